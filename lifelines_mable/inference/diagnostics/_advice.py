"""What the checks found, in plain lines, and the call to try next."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from ..._messages import listing
from ..._progress import counted, progress_bar
from ...engine.model._links import PH
from ...engine.model._step_terms import EFFECT
from ...inputs.design._blocks import CURE, SIGMA
from ...inputs.outcome._roles import TRUNCATION
from .._identifiability import lacks_follow_up
from .._result import Result
from ._alternatives import NESTED
from ._assumptions import Finding, Report

_ARGUMENTS = {"spread": "ancillary", "cure": "cure"}
SUBJECTS = {"spread": "spread of event times", "cure": "share who never have the event"}
# This penalty gives a group without events an estimate, and hardly moves the other coefficients.
_SMALL_PENALTY = 0.01


class Call(NamedTuple):
    """A fitter with its settings, and a fit method with its arguments after the table."""

    fitter: str
    settings: dict[str, Any]
    method: str
    columns: list[Any]
    arguments: dict[str, Any]

    def __str__(self) -> str:
        settings, named = (
            [f"{name}={value!r}" for name, value in each.items()]
            for each in (self.settings, self.arguments)
        )
        arguments = ["df", *map(repr, self.columns), *named]
        return f"{self.fitter}({', '.join(settings)}).{self.method}({', '.join(arguments)})"


def next_call(
    result: Result, report: Report, findings: list[Finding], has_spare_columns: bool
) -> Call:
    """Return the call for findings of one check. Spare columns must not become covariates."""
    columns, main, settings = result.columns, result.design.main, _settings(result)
    link, blocks = _next_model(result, findings)
    is_implied = columns.cluster is not None or columns.is_sampled
    arguments = {
        "formula": main.as_formula() if has_spare_columns else main.formula,
        "weights_col": columns.weights,
        "weights_type": None if columns.weights_type == "auto" else columns.weights_type,
        "entry_col": columns.entered if columns.id is None else columns.entry,
        "robust": (result.options.robust and not is_implied) or None,
        "cluster_col": columns.cluster,
        "frailty_col": columns.frailty,
        "entry_by": None if columns.entry_by == "member" else columns.entry_by,
        "fixed_params": _held(result, link) or None,
        "strata": list(columns.strata) or None,
        "id_col": columns.id,
        "start_col": None if columns.id is None else columns.start,
        "right_truncation_col": columns.limit,
        "origin_cols": columns.origin or None,
        "growth_rate": columns.growth_rate or None,
        "unit": None if columns.unit == "D" else columns.unit,
        "resolution": None if columns.resolution == "auto" else columns.resolution,
        **({} if result.transitions else blocks),
        "time_varying_effects": _changing(result, report, findings * (findings[0].check == "time")),
    }
    method = "fit" if columns.censoring == "interval" else f"fit_{columns.censoring}_censoring"
    fitter, positional = f"MABLE{link}Fitter", columns.responses[:2]
    if result.transitions is not None:
        fitter = "MABLECompetingRisksFitter" if columns.last is None else "MABLEIllnessDeathFitter"
        settings |= {"model": link.lower()} | (
            {"clock": "reset"} if result.transitions.resets else {}
        )
        positional, arguments["event_col"] = columns._replace(event=None).responses, columns.event
        worst = min(findings, key=lambda f: f.evidence)
        stratified = worst.term.variables if worst.term and worst.check != "time" else ()
        arguments |= _for_transitions(result, report, stratified)
    if columns.has_stops and columns.id is not None:
        method, positional = "fit_time_varying", positional[1:]
        arguments["stop_col"] = columns.duration
    given = {name: value for name, value in arguments.items() if value is not None}
    return Call(fitter, settings, method, positional, given)


def _settings(result: Result) -> dict[str, Any]:
    """Return the fitter's arguments, as far as another model can have them."""
    options, settings = result.options, result.options.settings
    found: dict[str, Any] = {}
    plain = result.design.is_effect & ~result.design.is_bend & ~result.design.is_step
    penalties = set(options.penalizer[plain].tolist())
    if options.shrunk[plain].any():
        found["penalizer"] = "auto"
    if len(penalties) == 1 and any(penalties):
        found["penalizer"] = penalties.pop()
        found |= {"l1_ratio": options.l1_ratio} if options.l1_ratio else {}
    if settings.is_linear:
        return found
    if (degrees := settings.degrees) is not None:
        found["degree"] = list(degrees) if len(degrees) > 1 else degrees[0]
    if settings.criterion != ("aic" if degrees == (0,) else "smooth"):
        found["degree_selection"] = settings.criterion
    if settings.transform is not None:
        found["time_transform"] = settings.transform.name
    return found


def _held(result: Result, link: str) -> dict[Any, float]:
    """Return ``fixed_params``. Under another link, only a main coefficient of 0 means the same."""
    options, is_same = result.options, link == result.model.link.name.upper()
    is_given = options.held & ~result.design.is_absorbed
    held = compress(zip(result.design.keys(""), options.start.tolist(), strict=True), is_given)
    return {
        (block, name) if block else name: value
        for (block, name), value in held
        if is_same or block == CURE or (block != SIGMA and value == 0)
    }


def _next_model(result: Result, findings: list[Finding]) -> tuple[str, dict[str, Any]]:
    """Return the name of the link, and the arguments ``ancillary`` and ``cure``."""
    check = findings[0].check
    link = str(findings[0].name) if check == "link" else result.model.link.name.upper()
    designs = {"ancillary": result.design.sigma, "cure": result.design.cure}
    terms = {name: [each.as_formula()] for name, each in designs.items() if each is not None}
    if check == "link":
        terms.pop("ancillary", None)
    elif check in NESTED:
        is_spread = check == "spread" and not result.transitions
        link = "AFT" if is_spread else link
        terms.setdefault(_ARGUMENTS[check], []).extend(f.term.formula for f in findings if f.term)
    return link, {name: _joined(formulas) for name, formulas in terms.items()}


def _changing(result: Result, report: Report, findings: list[Finding]) -> Any:
    """Return ``time_varying_effects``: the fit's own, and the terms of these findings."""
    named: list[Any] = [(b, t.name) for b, t in result.design.penalised() if t.kind == EFFECT]
    named += [("" if f.transition is None else f.transition, f.name) for f in findings]
    formulas: dict[Any, list[str | None]] = {}
    for block, term in report.terms:
        if (block, term.name) in named:
            formulas.setdefault(block, []).append(term.formula)
    joined = {block: _joined(each) for block, each in formulas.items()}
    return (joined if result.transitions else joined.get("")) or None


def _for_transitions(result: Result, report: Report, more: Iterable[Hashable]) -> dict[str, Any]:
    """Return the arguments of a fit of transitions, with ``more`` columns among its strata."""
    columns = result.columns
    strata = list(dict.fromkeys([*columns.strata, *more]))
    kept = [(block, t.formula) for block, t in report.terms if not set(t.variables) <= set(strata)]
    joined = {k: _joined([f for b, f in kept if b == k]) for k, _, _ in result.design.parts()}
    formulas = {label: None if each is True else each for label, each in joined.items()}
    formula = formulas if len(distinct := set(formulas.values())) > 1 else distinct.pop()
    # If no row is censored, even an empty list of such labels has to be given.
    is_complete = columns.cause is not None and np.isfinite(result.observations.upper).all()
    censored = list((columns.censored or ())[:-1]) or ([] if is_complete else None)
    return {"formula": formula, "strata": strata or None, "censored": censored}


def _joined(formulas: list[str | None]) -> str | bool:
    if None in formulas:
        # No formula can name a column whose name is not text.
        return True
    return " + ".join(each for each in dict.fromkeys(formulas) if each and each != "1") or "1"


def advise(
    result: Result,
    report: Report,
    threshold: float,
    has_spare_columns: bool,
    aic_of: Callable[[Call], float],
    show_progress: bool,
) -> Iterator[str]:
    """Yield the lines that `check_assumptions` prints.

    ``aic_of`` makes a call, and returns NaN if that has no estimate. Only a call that has lowered
    the AIC is advised, so advice can never lead in a circle.
    """
    if result.model.transform.bounded:
        yield "The checks use the default time_transform: the linear one has no spread or cure."
    if result.columns.limit is not None:
        yield f"No cure fraction is tested: it cannot be combined with {TRUNCATION}."
    if report.untested:
        yield f"No spread or cure is tested for {listing(report.untested)}, which changes in time."
    if not (flagged := report.flagged):
        yield f"No check speaks against this model at level {threshold:g}."
        return
    is_ph = result.model.link is PH
    sentences = {check: f"The {subject} depends on {{}}." for check, subject in SUBJECTS.items()}
    fault = "test of proportional hazards fails" if is_ph else "effect changes with time"
    sentences["time"] = f"The {fault} for {{}}."
    for check, sentence in sentences.items():
        if terms := [each for each in flagged if each.check == check and each.term]:
            names = ", ".join(
                f"{each.name!r}{_where(each)} (p={each.evidence:.2g})" for each in terms
            )
            yield sentence.format(names)
    for each in (each for each in flagged if each.term is None):
        if each.check == "cure":
            yield f"Some subjects seem never to have the event (p={each.evidence:.2g})."
        else:
            yield f"The {each.name} model has an AIC lower by {-each.comparison.aic_change:.1f}."

    changes, remedies = [], list(_remedies(flagged, result.model.link.has_clock))
    with progress_bar(show_progress, "trying other models", len(remedies), "models") as advance:
        for findings in counted(remedies, advance):
            check, call = findings[0].check, next_call(result, report, findings, has_spare_columns)
            if check == "cure" and lacks_follow_up(result.observations):
                yield "No cure fraction can be fitted: there is no follow-up past the last events."
                continue
            if np.isnan(aic := aic_of(call)) and check in NESTED and result.transitions:
                yield "Cut the worst of those into a few groups, and give that column as strata."
                return
            if np.isnan(aic) and check in NESTED:
                yield f"The data do not determine the {check} in every group without a penalizer."
                call = call._replace(settings={"penalizer": _SMALL_PENALTY} | call.settings)
                aic = aic_of(call)
            if aic < result.aic:
                changes.append((not (is_ph and check == "time"), aic - result.aic, str(call)))
    if not changes:
        yield "No refit that allows for one of these findings has a lower AIC. Keep this model."
        return
    # One fault often sets off the other checks too, so mend one at a time.
    _, change, best = min(changes)
    if (least := min(each[1:] for each in changes))[1] != best:
        yield f"The next call keeps hazard ratios. The lowest AIC ({least[0]:+.1f}) has {least[1]}."
    yield f"Try this next (AIC {change:+.1f}), and check again:"
    yield f"    {best}"


def _where(finding: Finding) -> str:
    return "" if finding.transition is None else f" for {finding.transition!r}"


def _remedies(flagged: list[Finding], may_change: bool) -> Iterator[list[Finding]]:
    """Yield the findings that one refit takes up: all of one check of terms, or one link."""
    if not may_change:
        # Odds ratios cannot change with time, and a spread is the nearest remedy.
        flagged = [f._replace(check="spread") if f.check == "time" else f for f in flagged]
    for check in (*NESTED, "time"):
        if found := [each for each in flagged if each.check == check]:
            yield found
    yield from ([each] for each in flagged if each.check == "link")
