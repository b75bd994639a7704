"""What the checks found, in plain lines, and the call to try next."""

from collections.abc import Iterator

import numpy as np

from .._determination import lacks_follow_up
from .._result import Result
from ._assumptions import Finding, Report

SUBJECTS = {"spread": "spread of event times", "cure": "share who never have the event"}
_ARGUMENTS = {"spread": "ancillary", "cure": "cure"}


def advise(result: Result, report: Report, threshold: float) -> Iterator[str]:
    """Yield the lines that `check_assumptions` prints."""
    if result.model.transform.bounded:
        yield "The checks use the default time_transform: the linear one has no spread or cure."
    if windows := result.columns.windows:
        yield f"No cure fraction is tested: it cannot be combined with {windows[0]}."
    if not (flagged := report.flagged):
        yield f"No check speaks against this model at level {threshold:g}."
        return
    for check, subject in SUBJECTS.items():
        if terms := [each for each in flagged if each.check == check and each.term]:
            names = ", ".join(f"{each.name!r} (p={each.evidence:.2g})" for each in terms)
            yield f"The {subject} depends on {names}."
    for each in (each for each in flagged if each.term is None):
        if each.check == "cure":
            yield f"Some subjects seem never to have the event (p={each.evidence:.2g})."
        else:
            yield f"The {each.name} model has an AIC lower by {-each.comparison.aic_change:.1f}."

    is_short = lacks_follow_up(result.observations)
    for remedy in report.remedies:
        check = remedy.findings[0].check
        if check == "cure" and is_short:
            yield "No cure fraction can be fitted: there is no follow-up past the last events."
        elif np.isnan(remedy.aic_change):
            yield f"The data do not determine the {check} in every group. With a penalizer, try:"
            yield f"    {_call(result, remedy.findings)}"
            return
        else:
            # One fault often sets off the other checks too, so mend one at a time.
            change = f"{remedy.aic_change:+.1f}"
            yield f"Try this next, with your own settings (AIC {change}), and check again:"
            yield f"    {_call(result, remedy.findings)}"
            return


def _call(result: Result, findings: list[Finding]) -> str:
    """Return the call that takes up these findings of one check."""
    link, blocks = _next_model(result, findings)
    columns, is_interval = result.columns, result.columns.censoring == "interval"
    named = {
        "formula": result.design.main.formula,
        "weights_col": columns.weights,
        "weights_type": None if columns.weights_type == "auto" else columns.weights_type,
        "entry_col": columns.entered,
        "cluster_col": columns.cluster,
        "right_truncation_col": columns.limit,
        "origin_cols": columns.origin or None,
        "growth_rate": columns.growth_rate or None,
        "unit": None if columns.unit == "D" else columns.unit,
        **blocks,
    }
    arguments = ["df", *map(repr, columns.responses[:2])]
    arguments += [f"{name}={value!r}" for name, value in named.items() if value is not None]
    method = "fit" if is_interval else f"fit_{columns.censoring}_censoring"
    return f"MABLE{link}Fitter().{method}({', '.join(arguments)})"


def _next_model(result: Result, findings: list[Finding]) -> tuple[object, dict[str, str | bool]]:
    """Return the name of the link, and the arguments ``ancillary`` and ``cure``."""
    check, link = findings[0].check, findings[0].name
    designs = {"ancillary": result.design.sigma, "cure": result.design.cure}
    terms = {name: [each.as_formula()] for name, each in designs.items() if each is not None}
    if check == "link":
        terms.pop("ancillary", None)
    else:
        link = "AFT" if check == "spread" else result.model.link.name.upper()
        terms.setdefault(_ARGUMENTS[check], []).extend(f.term.formula for f in findings if f.term)
    return link, {name: _joined(formulas) for name, formulas in terms.items()}


def _joined(formulas: list[str | None]) -> str | bool:
    if None in formulas:
        # No formula can name a column whose name is not text.
        return True
    return " + ".join(each for each in formulas if each and each != "1") or "1"
