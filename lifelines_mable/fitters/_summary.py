"""The printed summary of a fit, as text, HTML and LaTeX."""

from collections.abc import Callable
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from lifelines import utils
from lifelines.statistics import StatisticalResult
from lifelines.utils.printer import Printer
from scipy import special

from .._lock import uses_pandas
from .._messages import level
from ..engine.model._curves import pivot_survival
from ..engine.model._frailty import kendalls_tau
from ..inference._result import Result
from ..inference._truncation import unseen_tail
from ..inference.coefficients._frailty import frailty_limits, frailty_test
from ..inference.coefficients._ratios import likelihood_ratio_test
from ..inference.diagnostics._quick_check import model_check
from ..inference.diagnostics._scoring import training_concordance
from ..inputs.design._strata import describe_strata, in_stratum
from ..inputs.outcome._observations import count_kinds

Lines = list[tuple[str, Any]]

_TEST_COLUMNS = ["cmp to", "z", "p", "-log2(p)"]
_LAWS = {"weibull": "Weibull", "loglogistic": "log-logistic", "lognormal": "log-normal"}
_LATEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "\n": " ",
    }
)


def baseline_lines(result: Result, decimals: int, *more: tuple[str, Any]) -> tuple[Lines, Lines]:
    """Return the lines that every fit has above and below its table."""
    above = [
        *_reading_and_choice(result, decimals),
        *more,
        ("log-likelihood", f"{result.log_likelihood:.{decimals}f}"),
        ("time fit was run", result.fitted_at),
    ]
    return above, [("AIC", f"{result.aic:.{decimals}f}"), ("BIC", f"{result.bic:.{decimals}f}")]


def regression_lines(
    result: Result, meanings: dict[str, str], alpha: float, decimals: int
) -> tuple[Lines, Lines]:
    """Add to `baseline_lines` what was fitted, and how good the fit is."""
    options = result.options
    lines: Lines = [(f"{role} col", f"'{name}'") for role, name in result.columns.roles.items()]
    if result.strata is not None:
        lines.append(("strata", ", ".join(f"'{name}'" for name in result.strata.names)))
    if options.penalizer.any():
        shown = result.design.is_reported & ~result.design.is_frailty
        each, spared = options.penalizer[shown], result.design.is_intercept[shown]
        penalizer = each.max() if (each == each.max() * ~spared).all() else each
        lines += [("penalizer", penalizer), ("l1 ratio", options.l1_ratio)]
    if options.robust:
        lines.append(("robust variance", True))
    if options.held.any():
        held = compress(result.design.columns, options.held)
        lines.append(("held fixed", ", ".join(map(str, held))))

    covariance = options.covariance
    if covariance == "joint" and round(result.inflation, 2) > 1:
        cause = "the degrees of freedom used" if options.settings.is_smooth else "a small sample"
        covariance += f", times {result.inflation:.2f} for {cause}"
    above, below = baseline_lines(
        result,
        decimals,
        ("covariance", covariance),
        *_meaning_lines(result, meanings),
        *_frailty_lines(result, alpha, decimals),
    )
    below += _test_lines(likelihood_ratio_test(result), decimals)
    if result.causes is not None:
        return lines + above, below
    check = ("model check", result.remembered(model_check))
    return lines + above, [("Concordance", _concordance(result, decimals)), *below, check]


def _concordance(result: Result, decimals: int) -> str:
    if result.effects.time_varying is not None:
        return "undefined (covariates change)"
    if np.isnan(concordance := result.remembered(training_concordance)):
        return "undefined (all intervals overlap)"
    return f"{concordance:.{decimals}f}{' within strata' * (len(result.parts) > 1)}"


def _meaning_lines(result: Result, meanings: dict[str, str]) -> Lines:
    """Say what ``exp(coef)`` is in each block."""
    (main, ratio), *others = meanings.items()
    model = result.model
    if model.extras.frailty and not model.link.regresses_log_time:
        ratio += " within a group (conditional on its intercept)"
    if not others or result.causes is not None:
        return [("exp(coef)", ratio)]
    if model.extras.sigma:
        # Where spreads differ, so does the ratio from one percentile to the next.
        shares = " or ".join(dict.fromkeys(f"{pivot_survival(each):.2f}" for each in model.strata))
        time = f"the baseline's time {np.exp(model.location):.4g}"
        ratio += f" at {time if len(model.strata) == 1 else 'one time in each stratum'}"
        ratio += f" (survival {shares})"
    if model.extras.cure:
        ratio += ", among the uncured"
    return [(f"exp(coef) of {block}", meaning) for block, meaning in [(main, ratio), *others]]


def _frailty_lines(result: Result, alpha: float, decimals: int) -> Lines:
    """Describe the groups, and how much they differ."""
    if result.groups is None:
        return []
    sizes = result.groups.sizes(result.observations, result.columns)
    sizes, sd = sizes[sizes > 0], f"{result.model.frailty_sd:.{decimals}f}"
    span = " to ".join(dict.fromkeys(f"{size:.10g}" for size in (sizes.min(), sizes.max())))
    lines: Lines = [("number of groups", f"{sizes.size} ({span} members each)")]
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


@uses_pandas
def _test_lines(test: StatisticalResult, decimals: int) -> Lines:
    if not test.degrees_freedom:
        return []
    statistic, surprise = test.test_statistic, abs(utils.quiet_log2(test.p_value))
    return [
        ("log-likelihood ratio test", f"{statistic:.{decimals}f} on {test.degrees_freedom} df"),
        ("-log2(p) of ll-ratio test", f"{surprise:.{decimals}f}"),
    ]


def _weights_lines(result: Result, decimals: int) -> Lines:
    columns, label = result.columns, "weights read as"
    if columns.weights is None:
        return []
    if columns.is_sampled:
        size = f"{result.observations.weights.sum():.{decimals}f}"
        return [(label, "sampling weights"), ("effective sample size", size)]
    if columns.reads_counts(result.observations):
        return [(label, "counts of equal rows")]
    reading = "sampling weights" if result.options.robust else "fractional counts"
    return [(label, f"{reading}, with their sum as the sample size")]


def _reading_and_choice(result: Result, decimals: int) -> Lines:
    convergence = result.convergence
    counts = count_kinds(result.observations, result.columns)
    total = sum(counts.values())
    lines: Lines = [*_weights_lines(result, decimals), ("number of observations", f"{total:.10g}")]
    if result.n_blank_rows:
        lines.append(("blank rows skipped", result.n_blank_rows))
    lines.append(("number of events observed", f"{total - counts['right-censored']:.10g}"))
    lines += [(kind, f"{count:.10g}") for kind, count in counts.items()]

    lines += [*_time_lines(result), *_truncation_lines(result), *_episode_lines(result)]
    if result.causes is not None:
        lines += _cause_lines(result)
    else:
        describe = _choice_lines if result.strata is None else _strata_lines
        lines += [*describe(result, decimals), *_smoothness_lines(result)]
    status = "converged" if convergence.converged else "NOT CONVERGED"
    return [*lines, ("convergence", f"{status} (KKT residual {convergence.kkt_residual:.0e})")]


def _time_lines(result: Result) -> Lines:
    columns = result.columns
    lines: Lines = []
    if columns.unit is not None:
        lines.append(("time unit", "days" if columns.unit == "D" else columns.unit))
    if columns.dated:
        lines.append(("dates", "one without a time of day stands for that whole day"))
    if columns.day_first is not None:
        lines.append(("order in dates", "day, month" if columns.day_first else "month, day"))
    if columns.timed:
        lines.append(("midnight is an instant in", ", ".join(f"'{c}'" for c in columns.timed)))
    if columns.origin:
        law = f"weighted by exp({columns.growth_rate:g} t)" if columns.growth_rate else "uniform"
        lines.append(("origin", f"{law} in its window"))
    return lines


@uses_pandas
def _truncation_lines(result: Result) -> Lines:
    if result.columns.limit is None:
        return []
    windows, counts = result.observations.windows, result.columns.subjects_in(result.observations)
    count = 0 if windows is None else counts @ np.isfinite(windows.limit)
    lines: Lines = [("right-truncated", f"{count:.10g}")]
    for part in result.parts:
        if tail := part.remembered(unseen_tail):
            text = f"{tail.limit:g}, with {tail.unseen:.1%} of the fit beyond it"
            text += ": TAIL NOT IDENTIFIED" * tail.is_unidentified
            lines.append((f"largest limit{in_stratum(part.strata)}", text))
    return lines


def _episode_lines(result: Result) -> Lines:
    if result.columns.id is None:
        return []
    histories, observations = result.effects.histories, result.observations
    changes = (
        np.zeros(result.effects.size, dtype=bool) if histories is None else histories.lengths > 1
    )
    count = sum(count_kinds(observations.take(np.flatnonzero(changes)), result.columns).values())
    lines: Lines = [("covariates change in", f"{count:.10g} subjects")]
    if (trends := result.design.trends) is not None:
        # The means cut every subject's history into episodes, so those no longer show who changes.
        names = ", ".join(f"'{name}'" for name in dict.fromkeys(trends.names))
        lines = [("part of the baseline", f"the mean of {names} over those at risk")]
    needs_history = result.model.link.keeps_shape or result.model.extras.cure
    if needs_history and observations.entry.any():
        lines.append(("before a first episode", "its covariates are taken to hold since time 0"))
    return lines


def _choice_lines(result: Result, decimals: int) -> Lines:
    model = result.model
    lines: Lines = [("time transform", model.transform.name)]
    if result.tau is not None:
        lines.append(("tau", f"{result.tau:g}"))
    if model.has_tail:
        lines.append(("mass beyond tau", f"{model.tail_mass:.{decimals}f}"))
    lines += _cure_lines(result, decimals)
    lines.append(("degree", _degree(result)))
    if (cap := result.degree_caps[0]) is not None:
        lines.append(("degree capped at", _cap(cap)))
    return lines


def _cure_lines(result: Result, decimals: int) -> Lines:
    if result.effects.cure is None:
        return []
    cured = np.average(special.expit(result.effects.cure), weights=result.observations.weights)
    return [("mean cure fraction", f"{cured:.{decimals}f}")]


@uses_pandas
def _strata_lines(result: Result, decimals: int) -> Lines:
    assert result.strata is not None
    lines: Lines = []
    for label, part in zip(describe_strata(result.strata), result.parts, strict=True):
        counts = count_kinds(part.observations, part.columns)
        total, unit = sum(counts.values()), "rows" if result.columns.id is None else "subjects"
        text = f"{total:.10g} {unit}, {total - counts['right-censored']:.10g} events, "
        text += f"{part.model.transform.name} transform, degree {_degree(part)}"
        if (cap := part.degree_caps[0]) is not None:
            text += f", capped at {_cap(cap)}"
        lines.append((f"stratum {label}", text))
    return lines + _cure_lines(result, decimals)


def _cause_lines(result: Result) -> Lines:
    """Count each cause's events, and say what its baseline is."""
    assert result.causes is not None
    codes, rows = result.causes.codes, result.observations
    events = result.columns.subjects_in(rows) * np.isfinite(rows.upper)
    unknown, *counts = np.bincount(codes + 1, events)
    lines: Lines = [("events of unknown cause", f"{unknown:.10g}")] if unknown else []
    for part, count in zip(result.parts, counts, strict=True):
        shape = f"{part.model.transform.name} transform, degree {_degree(part)}"
        if part.options.settings.is_smooth:
            shape = _shape(part)
        if (cap := part.degree_caps[0]) is not None:
            shape += f", degree capped at {_cap(cap)}"
        lines.append((f"cause {part.cause!r}", f"{count:.10g} events; {shape}"))
    if result.options.settings.is_smooth:
        pooled = " and ".join(str(len(part.candidates)) for part in result.parts)
        lines.append(("effective parameters", f"{result.n_parameters:.1f}"))
        lines.append(("errors and limits", f"pooled over {pooled} candidate baselines, by cause"))
    return lines


def _smoothness_lines(result: Result) -> Lines:
    """Say what a smooth fit is, and how flexible."""
    settings = result.options.settings
    if not settings.is_smooth:
        return []
    count = len(result.candidates)
    pooled = f"pooled over {count} candidate baselines that fit the data"
    lines: Lines = [
        ("baseline", _shape(result)),
        ("effective parameters", f"{result.n_parameters:.1f}"),
        ("errors and limits", pooled if count > 1 else "of this baseline alone"),
    ]
    if settings.dispersion > 1:
        lines.append(("design effect on shape", f"{settings.dispersion:.1f}"))
    return lines


def _shape(result: Result) -> str:
    settings, strata = result.options.settings, result.model.strata
    law = _LAWS[result.model.transform.name]
    shape = f"{law}, as the data show no need to bend it"
    if size := result.model.prior_size:
        extra = result.n_parameters - np.count_nonzero(~result.options.held) - 2 * len(strata)
        shape = f"{law}, bent smoothly by {extra:.1f} effective parameters (s = {size:g})"
    elif settings.degrees == (0,) or 0 in result.degree_caps or not result.convergence.converged:
        shape = law
    return shape


def _degree(result: Result) -> str:
    settings = result.options.settings
    if settings.is_smooth:
        return str(result.model.degree)
    criterion = {"aic": "AIC", "bic": "BIC", "change_point": "change point"}[settings.criterion]
    if (chosen := result.criterions_degree) != result.model.degree:
        return f"{result.model.degree} (raised from {criterion}'s {chosen}, as covariates change)"
    searched = settings.degrees is None or len(settings.degrees) > 1
    return f"{result.model.degree}{f' (chosen by {criterion})' * searched}"


def _cap(degree: int) -> str:
    return f"{degree} by tied exact times: if they are rounded, give them as intervals"


class SummaryPrinter(Printer):
    """lifelines' layout, with every name escaped and the limits shown at any ``alpha``."""

    def to_ascii(self) -> str:
        """Return the summary as text."""
        cells = self._cells()
        tables = [cells]
        if cells.shape[1] > 7:
            tests = cells.columns.isin(_TEST_COLUMNS)
            tables = [cells.loc[:, ~tests], cells.loc[:, tests]]
        body = "\n\n".join(table.rename(columns=" {}".format).to_string() for table in tables)
        headers = (f"{self.justify(label)} = {value}" for label, value in self.headers)
        footers = (f"{label} = {value}" for label, value in self.footers)
        return "\n".join(
            [
                repr(self.model),
                *headers,
                "",
                "---",
                body if len(cells) else "no covariates",
                "---",
                *footers,
                "",
            ]
        )

    def to_html(self) -> str:
        """Return the summary as three HTML tables."""
        header, footer = (
            pd.Series(dict(lines), dtype=object).to_frame().to_html(header=False)
            for lines in (self._titled_headers(), self.footers)
        )
        return f"{header}{self._cells().to_html(col_space=12, index_names=False)}<br>{footer}"

    def to_latex(self) -> str:
        """Return the summary as three LaTeX tables."""
        cells = self._cells()
        if len(cells.index.get_level_values(0).unique()) > 1 and cells.index.nlevels > 1:
            cells.index = pd.Index([f"{block}: {name}" for block, name in cells.index])
        cells.index = cells.index.get_level_values(-1)
        body = [(cells.index.name or "parameter", *cells.columns), *cells.itertuples()]
        tables = [
            _tabular(self._titled_headers(), "ll"),
            _tabular(body, "l" + "r" * cells.shape[1]),
            _tabular(self.footers, "ll"),
        ]
        return "\n\n".join(tables)

    def _titled_headers(self) -> Lines:
        return [("model", f"lifelines_mable.{type(self.model).__name__}"), *self.headers]

    def _cells(self) -> pd.DataFrame:
        table = self.model._printed_table()
        if self.columns is not None:
            table = table[table.columns.intersection(self.columns)]
        return pd.DataFrame(
            {name: table[name].map(self._formatter(name)) for name in table}, table.index
        )

    def _formatter(self, column: str) -> Callable[[float], str]:
        if column == "p":
            return utils.format_p_value(self.decimals)
        return (utils.format_exp_floats if "exp(" in column else utils.format_floats)(self.decimals)


def _tabular(rows: list[Any], alignment: str) -> str:
    # The braces stop a leading [ or * from being read as an option of the line break before it.
    lines = (" & ".join(str(cell).translate(_LATEX) for cell in row) for row in rows)
    body = "".join(f"{'{}' * line.startswith(('[', '*'))}{line} \\\\\n" for line in lines)
    return f"\\begin{{tabular}}{{{alignment}}}\n{body}\\end{{tabular}}"
