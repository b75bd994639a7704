"""What the checks found, in plain lines, and the call to try next."""

from collections.abc import Callable, Iterator

import numpy as np

from ..._messages import listing
from ..._progress import counted, progress_bar
from ...inputs.outcome._roles import TRUNCATION
from .._identifiability import lacks_follow_up
from .._result import Result
from ._alternatives import NESTED
from ._assumptions import Finding, Report
from ._next_call import Call, next_call

SUBJECTS = {"spread": "spread of event times", "cure": "share who never have the event"}
# This penalty gives a group without events an estimate, and hardly moves the other coefficients.
_SMALL_PENALTY = 0.01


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
    for check, subject in SUBJECTS.items():
        if terms := [each for each in flagged if each.check == check and each.term]:
            names = ", ".join(f"{each.name!r} (p={each.evidence:.2g})" for each in terms)
            yield f"The {subject} depends on {names}."
    for each in (each for each in flagged if each.term is None):
        if each.check == "cure":
            yield f"Some subjects seem never to have the event (p={each.evidence:.2g})."
        else:
            yield f"The {each.name} model has an AIC lower by {-each.comparison.aic_change:.1f}."

    changes, remedies = [], list(_remedies(flagged))
    with progress_bar(show_progress, "trying other models", len(remedies), "models") as advance:
        for findings in counted(remedies, advance):
            check, call = findings[0].check, next_call(result, findings, has_spare_columns)
            if check == "cure" and lacks_follow_up(result.observations):
                yield "No cure fraction can be fitted: there is no follow-up past the last events."
                continue
            if np.isnan(aic := aic_of(call)) and check in NESTED:
                yield f"The data do not determine the {check} in every group without a penalizer."
                call = call._replace(settings={"penalizer": _SMALL_PENALTY} | call.settings)
                aic = aic_of(call)
            if aic < result.aic:
                changes.append((aic - result.aic, str(call)))
    if not changes:
        yield "No refit that allows for one of these findings has a lower AIC. Keep this model."
        return
    # One fault often sets off the other checks too, so mend one at a time.
    change, best = min(changes)
    yield f"Try this next (AIC {change:+.1f}), and check again:"
    yield f"    {best}"


def _remedies(flagged: list[Finding]) -> Iterator[list[Finding]]:
    """Yield the findings that one refit takes up: all of a nested check, or one link."""
    for check in NESTED:
        if found := [each for each in flagged if each.check == check]:
            yield found
    yield from ([each] for each in flagged if each.check == "link")
