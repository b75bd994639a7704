"""What the summary of a fit says: how the rows were read, what was fitted, and what to do."""

from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._messages import level, listing
from ..engine.model._curves import pivot_survival
from ..engine.model._frailty import kendalls_tau
from ..engine.model._step_terms import EFFECT, TREND
from ..inference._result import Result
from ..inference._truncation import unseen_tail
from ..inference.coefficients._frailty import frailty_limits, frailty_test
from ..inference.coefficients._penalised import penalised_table, spike_table
from ..inference.coefficients._ratios import likelihood_ratio_test
from ..inference.diagnostics._quick_check import model_check
from ..inference.diagnostics._scoring import training_concordance
from ..inputs.design._matrix import SMOOTH
from ..inputs.design._strata import describe_strata, in_stratum
from ..inputs.outcome._observations import count_kinds
from ..inputs.table._columns import name_unit

# The summary lists this many merged labels.
_SHOWN = 10
_MODELS = {
    "aft": "accelerated failure time",
    "ph": "proportional hazards",
    "po": "proportional odds",
}
Lines = list[tuple[str, Any]]

_LAWS = {"weibull": "Weibull", "loglogistic": "log-logistic", "lognormal": "log-normal"}
_CRITERIA = {"aic": "AIC", "bic": "BIC", "change_point": "the change-point rule"}


class Summary(NamedTuple):
    """The lines above and below the table of parameters, and what the user should act on."""

    above: Lines
    below: Lines
    actions: list[str]


def one_sample_summary(result: Result, fitter: str, decimals: int) -> Summary:
    """Return the summary of a fit without covariates."""
    above = [("model", f"one distribution of event times ({fitter})")]
    above += [*_data_lines(result, decimals), *baseline_lines(result, decimals)]
    if not result.model.transform.bounded:
        above.append(("parameters below", "that family's, under lifelines' names"))
    if result.others:
        note = "below ignore the choice of baseline. The limits of its curves allow for it."
        above.append(("standard errors", note))
    above += _small_sample_lines(result)
    above.append(("time fit was run", result.fitted_at))
    return Summary(above, [*_fit_lines(result, decimals), _convergence(result)], [*result.warnings])


def regression_summary(
    result: Result, fitter: str, meanings: dict[str, str], alpha: float, decimals: int
) -> Summary:
    """Return the summary of a fit with coefficients. ``meanings`` has each block's ratio."""
    model = "competing risks, " * (result.columns.cause is not None)
    model += "illness and death, " * (result.columns.last is not None)
    model += _MODELS[result.model.link.name]
    above = [
        ("model", f"{model} ({fitter})"),
        *_argument_lines(result),
        *_data_lines(result, decimals),
        *baseline_lines(result, decimals),
        *_frailty_lines(result, alpha, decimals),
        ("standard errors", _standard_errors(result)),
        *_small_sample_lines(result),
        ("time fit was run", result.fitted_at),
        *_meaning_lines(result, meanings),
    ]
    below = _penalised_lines(result, "" if result.transitions else next(iter(meanings)))
    below += [*_fit_lines(result, decimals), *_test_lines(result, decimals)]
    # The fit's warnings may have scrolled away, or been filtered out.
    actions = list(result.warnings)
    verdict, has_failed = result.remembered(model_check)
    below += [] if result.transitions else [("Concordance", _concordance(result, decimals))]
    if (check := result.time_check) and result.model.link.name == "ph":
        text = f"p={check.p:.2g} for {check.term!r}, the worst term, allowing for their number"
        below.append(("test of proportional hazards", text))
    if has_failed:
        actions.append(
            "The model check failed, so the coefficients and curves may be far off. Call "
            "check_assumptions(df), which says what to fit instead."
        )
    return Summary(above, [*below, _convergence(result), ("model check", verdict)], actions)


def _argument_lines(result: Result) -> Lines:
    options = result.options
    lines: Lines = [(f"{role} col", f"'{name}'") for role, name in result.columns.roles.items()]
    if result.strata is not None:
        lines.append(("strata", ", ".join(f"'{name}'" for name in result.strata.names)))
    shown = result.design.is_reported & ~result.design.is_frailty
    if options.penalizer[shown].any():
        each, spared = options.penalizer[shown], result.design.is_intercept[shown]
        penalizer = each.max() if (each == each.max() * ~spared).all() else each
        lines += [("penalizer", penalizer), ("l1 ratio", options.l1_ratio)]
    if sizes := dict.fromkeys(options.ridge[shown & (options.shrunk > 0)]):
        lines.append(("penalizer", ", ".join(f"{each:.3g}" for each in sizes) + " (estimated)"))
    if held := list(compress(result.design.columns, options.held & ~result.design.is_absorbed)):
        lines.append(("held fixed", ", ".join(map(str, held))))
    return lines


def _standard_errors(result: Result) -> str:
    options = result.options
    if options.covariance == "fixed_baseline":
        text = "take the baseline as known, which makes them too small"
    elif result.is_smooth and any(
        part.model.degree or part.others for part in result.baseline_fits
    ):
        text = "allow for not knowing the baseline's shape"
    else:
        text = "take the baseline's family and degree as known"
    text += ", but ignore the bias from the penalizer" * bool(options.penalizer.any())
    by_cluster = "" if result.columns.cluster is None else " by cluster"
    return f"are robust{by_cluster}, and {text}" if options.robust else text


def _small_sample_lines(result: Result) -> Lines:
    done = [f"estimates moved {result.bias_step:.2f} se for bias"] * bool(result.bias_step)
    if (law := result.few_units) is not None:
        df = f"t with {round(law.df, 1):.10g} df"
        between = f"{df} between groups, at {np.sqrt(1 + law.excess):.2f} times the se"
        done.append(f"leverage, and {df}" if result.options.robust else between)
    return [("small-sample corrections", "; ".join(done))] * bool(done)


def _fit_lines(result: Result, decimals: int) -> Lines:
    label = "effective parameters" if result.is_smooth else "parameters"
    return [
        ("log-likelihood", f"{result.reported_log_likelihood:.{decimals}f}"),
        (label, f"{round(result.n_parameters, 1):g}"),
        ("AIC", f"{result.aic:.{decimals}f}"),
        ("BIC", f"{result.bic:.{decimals}f}"),
    ]


def _convergence(result: Result) -> tuple[str, str]:
    return "convergence", "converged" if result.convergence.converged else "NOT CONVERGED"


def _test_lines(result: Result, decimals: int) -> Lines:
    test = likelihood_ratio_test(result)
    statistic, count, p = test.test_statistic, test.degrees_freedom, test.p_value
    if not count:
        return []
    text = f"{statistic:.{decimals}f} on {round(count, 1):g} df (p={p:.2g})"
    is_naive = result.options.robust and test.null_distribution != "F"
    text += ", against no effect of the covariates" + " (not robust)" * is_naive
    return [(test.test_name, text)]


def _concordance(result: Result, decimals: int) -> str:
    if result.has_paths:
        return "undefined (covariates change)"
    if np.isnan(concordance := result.remembered(training_concordance)):
        return "undefined (all intervals overlap)"
    return f"{concordance:.{decimals}f}{' within strata' * (len(result.parts) > 1)}"


def _meaning_lines(result: Result, meanings: dict[str, str]) -> Lines:
    """Say what ``exp(coef)`` is in each block."""
    (main, ratio), *others = meanings.items()
    model = result.model
    if model.extras.frailty and not model.link.regresses_log_time:
        ratio += " within a group"
    if model.extras.sigma:
        # Where spreads differ, so does the ratio from one percentile to the next.
        shares = " or ".join(dict.fromkeys(f"{pivot_survival(each):.2f}" for each in model.strata))
        ratio += f" at the time when survival is {shares}"
    ratio += ", among the uncured" * bool(model.extras.cure)
    ratio += f" (above 1: {'later' if model.link.regresses_log_time else 'earlier'} events)"
    if model.extras.frailty:
        others.append(("frailty_", "the same ratio, for a group one sd above the average"))
    if not others or result.transitions:
        return [("exp(coef)", ratio)]
    return [(f"exp(coef) of {block}", meaning) for block, meaning in [(main, ratio), *others]]


def _frailty_lines(result: Result, alpha: float, decimals: int) -> Lines:
    """Describe the groups, and how much they differ."""
    if result.groups is None:
        return []
    sizes = result.groups.sizes(result.observations, result.columns)
    sizes, sd = sizes[sizes > 0], f"{result.model.frailty_sd:.{decimals}f}"
    span = " to ".join(dict.fromkeys(f"{size:.10g}" for size in (sizes.min(), sizes.max())))
    lines: Lines = [("number of groups", f"{sizes.size} ({span} members each)")]
    if result.observations.entry.any():
        who = "all members of a group" if result.groups.enter_together else "each member by itself"
        lines.append(("survived to entry", who))
    statistic, p = result.remembered(frailty_test)
    if np.isnan(p):
        lines.append(("random intercept's sd", f"{sd} (held)"))
    else:
        ends = " to ".join(f"{end:.{decimals}f}" for end in frailty_limits(result, alpha))
        lines.append(("random intercept's sd", f"{sd} ({level(alpha)} CI {ends})"))
        lines.append(("test of sd = 0", f"likelihood ratio {statistic:.{decimals}f} (p={p:.2g})"))
    taus = [kendalls_tau(each) for each in result.model.strata]
    tau = " to ".join(dict.fromkeys(f"{each:.{decimals}f}" for each in (min(taus), max(taus))))
    sigma, cure, _ = result.model.extras
    tau += f" between two{' uncured' * bool(cure)} members of a group"
    return [*lines, ("Kendall's tau", tau + ", at the mean spread" * bool(sigma))]


def _weights_lines(result: Result, decimals: int) -> Lines:
    columns, label = result.columns, "weights read as"
    if columns.weights is None:
        return []
    if columns.is_sampled:
        size = f"{result.observations.weights.sum():.{decimals}f}"
        return [(label, "sampling weights"), ("effective sample size", size)]
    is_counts = columns.reads_counts(result.observations)
    return [(label, "counts of equal rows" if is_counts else "sampling weights")]


def _data_lines(result: Result, decimals: int) -> Lines:
    counts = count_kinds(result.as_recorded, result.columns)
    total = round(sum(counts.values()), decimals)
    counts = {kind: round(count, decimals) for kind, count in counts.items()}
    lines: Lines = [*_weights_lines(result, decimals), ("number of observations", f"{total:.10g}")]
    if result.n_blank_rows:
        lines.append(("blank rows skipped", result.n_blank_rows))
    if merged := result.merged:
        more = f", and {len(merged) - _SHOWN:,} more" * (len(merged) > _SHOWN)
        lines.append(("labels merged", ", ".join(merged[:_SHOWN]) + more))
    lines.append(("number of events observed", f"{total - counts['right-censored']:.10g}"))
    lines += [(kind, f"{count:.10g}") for kind, count in counts.items()]
    return [*lines, *_time_lines(result), *_truncation_lines(result), *_episode_lines(result)]


def _time_lines(result: Result) -> Lines:
    columns = result.columns
    lines: Lines = []
    if columns.unit is not None:
        lines.append(("time unit", name_unit(columns.unit)))
    if (grid := columns.grid) is not None:
        step = f"{grid.step:.4g}"
        text = f"whole steps of {step}: an event at t lies in (t - {step}, t]"
        if grid.zero is not None:
            text = f"completed steps of {step}: an event at t lies in (t, t + {step}]"
            text += f", and {grid.zero:g} stands for 0" * bool(grid.zero)
        if grid.heaps:
            text = f"visits: an event at one of {listing(grid.heaps)} came since the one before"
        lines.append(("exact times read as", text + "; entries are mid-step" * grid.enters_within))
    if columns.dated:
        lines.append(("dates", "a date without a time of day stands for that whole day"))
    if columns.day_first is not None:
        lines.append(("order in dates", "day, month" if columns.day_first else "month, day"))
    if columns.timed:
        lines.append(("midnight is an instant in", ", ".join(f"'{c}'" for c in columns.timed)))
    if columns.origin:
        law = f"weighted by exp({columns.growth_rate:g} t)" if columns.growth_rate else "uniform"
        lines.append(("origin", f"{law} in its window"))
    return lines


def _truncation_lines(result: Result) -> Lines:
    if result.columns.limit is None:
        return []
    windows, counts = result.observations.windows, result.columns.subjects_in(result.observations)
    count = 0 if windows is None else counts @ np.isfinite(windows.limit)
    lines: Lines = [("right-truncated", f"{count:.10g}")]
    for part in result.parts:
        if tail := part.remembered(unseen_tail):
            text = f"{tail.limit:g}, after which the fit puts {tail.unseen:.1%} of events"
            text += ": TAIL NOT IDENTIFIED" * tail.is_unidentified
            lines.append((f"latest truncation{in_stratum(part.strata)}", text))
    return lines


def _episode_lines(result: Result) -> Lines:
    if result.columns.id is None:
        return []
    histories, observations = result.effects.histories, result.observations
    changes = np.empty(0) if histories is None else histories.lengths > 1
    count = sum(count_kinds(observations.take(np.flatnonzero(changes)), result.columns).values())
    lines: Lines = [("covariates change in", f"{count:.10g} subjects")]
    # Steps cut every subject's history into episodes, so those no longer show who changes.
    lines *= not result.design.steps
    for trend in (term for term in result.design.main.steps if term.kind == TREND):
        names = ", ".join(f"'{name}'" for name in dict.fromkeys(trend.names))
        lines.append(("baseline includes", f"the mean of {names} over those at risk"))
    needs_history = result.model.link.keeps_shape or result.model.extras.cure
    if needs_history and observations.entry.any():
        lines.append(("before a first episode", "its covariates are taken to hold since time 0"))
    return lines


def baseline_lines(result: Result, decimals: int) -> Lines:
    """Describe the one baseline, or that of each stratum or transition."""
    if result.transitions is not None:
        return [*_strata_lines(result), *_transition_lines(result), *_spike_lines(result)]
    model, lines = result.model, _strata_lines(result)
    if result.strata is None or result.is_smooth:
        lines.append(("baseline" + "s" * (len(model.strata) > 1), _shape(result)))
    lines += _spike_lines(result)
    if result.tau is not None:
        lines.append(("tau", f"{result.tau:g}"))
    if model.has_tail:
        lines.append(("baseline survival at tau", f"{model.tail_mass:.{decimals}f}"))
    if result.effects.cure is not None:
        cured = np.average(special.expit(result.effects.cure), weights=result.observations.weights)
        lines.append(("mean cure fraction", f"{cured:.{decimals}f}"))
    return lines


def _spike_lines(result: Result) -> Lines:
    lines: Lines = []
    for part in result.baseline_fits if result.design.spikes.size else ():
        if spikes := [f"{share:.1%} at time {time:g}" for time, share in spike_table(part).T]:
            text = f"{', '.join(spikes)}, of average subjects who are at risk then"
            lines.append((f"spikes{part.where}", text))
    return lines


def _penalised_lines(result: Result, main: str) -> Lines:
    """Describe the terms that bend or change with time, whose coefficients are in no table."""
    lines: Lines = []
    for kind, plain in ((SMOOTH, "a straight line"), (EFFECT, "a constant effect")):
        for (block, name), (df, p, p_plain) in penalised_table(result, main, kind).items():
            label = f"{block}: " * (block != main) + f"{name}{' over time' * (kind == EFFECT)}"
            text = f"{df:.1f} df; against no effect p={p:.2g}, against {plain} p={p_plain:.2g}"
            lines.append((label, text + "; its coef is the mean over events" * (kind == EFFECT)))
    return lines


def _strata_lines(result: Result) -> Lines:
    if result.strata is None:
        return []
    lines: Lines = []
    for label, part in zip(describe_strata(result.strata), result.parts, strict=True):
        counts = count_kinds(part.observations, part.columns)
        total, unit = sum(counts.values()), "rows" if result.columns.id is None else "subjects"
        text = f"{total:.10g} {unit}, {total - counts['right-censored']:.10g} events"
        own = "" if result.is_smooth or result.transitions else f"; {_shape(part)}"
        lines.append((f"stratum {label}", text + own))
    return lines


def _transition_lines(result: Result) -> Lines:
    transitions, subjects = result.transitions, result.columns.subjects_in(result.observations)
    assert transitions is not None
    unknown = subjects @ (np.isfinite(transitions.ends[1]) & ~transitions.events.any(axis=0))
    lines: Lines = [("events of unknown cause", f"{unknown:.10g}")] if unknown else []
    words = ["events"] * len(result.by_transition)
    if transitions.has_later:
        words = ["found ill", "died and were never found ill", "died after being found ill"]
        since = "the onset" if transitions.resets else "time 0"
        lines.append(("clock after the onset", f"{result.columns.clock}: time counts from {since}"))
    counts = transitions.events @ subjects
    for part, count, word in zip(result.by_transition, counts, words, strict=True):
        lines.append((part.name, f"{count:.10g} {word}; {_shape(part)}"))
    return lines


def _shape(result: Result) -> str:
    settings, model = result.options.settings, result.model
    law = _LAWS.get(model.transform.name)
    chosen = f" (chosen by {_CRITERIA.get(settings.criterion)})" * (settings.criterion in _CRITERIA)
    if not result.is_smooth:
        degree = f"degree {model.degree}{chosen * (result.degree_paths[0].degrees.size > 1)}"
        if law is None:
            return f"Bernstein polynomial in t / tau, of {degree}"
        return (
            f"{law}, {'adjusted by a Bernstein polynomial of' if model.degree else 'at'} {degree}"
        )
    if model.prior_size:
        extra = result.n_parameters - result.coef_df @ ~result.options.held - 2 * len(model.strata)
        return f"{law}, smoothly adjusted to the data ({extra:.1f} extra parameters){chosen}"
    is_forced = settings.degrees == (0,)
    is_chosen = result.convergence.converged and not is_forced
    return f"{law}, as the data show no need to adjust it{chosen}" if is_chosen else str(law)
