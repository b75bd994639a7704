"""The pairs of options that are refused together. All other pairs work."""

from itertools import compress

from ...engine._settings import Settings
from ..outcome._roles import (
    EPISODES,
    FRAILTY,
    ORIGINS,
    STRATA,
    TRANSITIONS,
    TRUNCATION,
    OutcomeColumns,
)

_LINEAR = "the linear transform, which `tau`, `x0` and 'change_point' also select"
_OTHER_TRANSFORM = "Leave those out, or name another time_transform."
_NOT_PROPORTIONAL = "if spreads differ, hazards and odds are not proportional. Use MABLEAFTFitter."
_CHANGING = "time_varying_effects"
_NOT_BUILT = "this release has no such model."

#: Why each pair is refused, and what to do. The manual's table of options must agree with this.
REFUSED = {
    ("ancillary", "the PH model"): _NOT_PROPORTIONAL,
    ("ancillary", "the PO model"): _NOT_PROPORTIONAL,
    (EPISODES, "the PO model"): (
        "proportional odds compare the whole time so far, so a change of covariates would make "
        "survival jump, even upwards. Use MABLEAFTFitter or MABLEPHFitter."
    ),
    (_CHANGING, "the PO model"): (
        "proportional odds compare the whole time so far, so a change of the effect would make "
        "survival jump, even upwards. Use MABLEAFTFitter or MABLEPHFitter."
    ),
    (_CHANGING, _LINEAR): (
        "it fixes the time scale before the fit, so an effect that changes with time could stand "
        f"in for a wrong tau. {_OTHER_TRANSFORM}"
    ),
    ("cure", TRUNCATION): (
        "only subjects who had the event are in the table, so the cure fraction cancels out of the "
        "likelihood. Leave cure out, and the fit describes those who have the event."
    ),
    (EPISODES, TRUNCATION): (
        "the chance of being in the table depends on the covariates up to the truncation time, and "
        "they are not known after the event. Use each subject's covariates at its origin."
    ),
    ("ancillary", _LINEAR): f"it has no spread for covariates to change. {_OTHER_TRANSFORM}",
    ("cure", _LINEAR): (
        f"events at or after tau cannot be told from events that never come. {_OTHER_TRANSFORM}"
    ),
    (STRATA, _LINEAR): (
        "it takes one end of the support as known, and each stratum's end would rest on its few "
        f"latest rows. {_OTHER_TRANSFORM}"
    ),
    (EPISODES, _LINEAR): (
        "it fixes the time scale before the fit, so a covariate that changes with time could stand "
        f"in for a wrong tau. {_OTHER_TRANSFORM}"
    ),
    (TRUNCATION, _LINEAR): (
        f"tau is set from the latest events, and truncation hides those. {_OTHER_TRANSFORM}"
    ),
    (ORIGINS, _LINEAR): (
        "tau is set from the longest delays, and origins in windows leave their lengths unknown. "
        f"{_OTHER_TRANSFORM}"
    ),
    (FRAILTY, _LINEAR): (
        "it takes one end of the support as known, and a normal intercept has no bound. "
        f"{_OTHER_TRANSFORM}"
    ),
    (FRAILTY, TRUNCATION): (
        "a group's chance of being seen depends on members who are missing from the table, and "
        "their number is unknown. Use cluster_col."
    ),
    (FRAILTY, ORIGINS): (
        "the members of a group may share their unknown origin, which would pass for a random "
        "intercept. Use cluster_col."
    ),
    (TRANSITIONS, _LINEAR): (
        f"a cause whose support ends would leave nobody for the others. {_OTHER_TRANSFORM}"
    ),
    (TRANSITIONS, "cure"): (
        "a cause's own baseline can already level off, and a cure from one cause cannot be told "
        "from an earlier event of another. Leave cure out."
    ),
    (TRANSITIONS, "ancillary"): f"{_NOT_BUILT} Give the groups whose spreads differ as strata.",
    (TRANSITIONS, FRAILTY): f"{_NOT_BUILT} Use cluster_col.",
    (TRANSITIONS, TRUNCATION): f"{_NOT_BUILT} Fit the time to any event with MABLEAFTFitter.",
}


def refuse_combinations(
    settings: Settings,
    ancillary: bool,
    cure: bool,
    columns: OutcomeColumns | None = None,
    changes: bool = False,
) -> None:
    """Raise a ValueError that gives the reason, if two of a fit's options do not combine."""
    given = {f"the {settings.link.name.upper()} model", *(columns.options if columns else ())}
    if (
        (is_linear := settings.is_linear)
        and columns
        and columns.id is None
        and settings.link.has_clock
    ):
        # Without ids, lifelines' long format is a table of subjects with delayed entry.
        given.discard(EPISODES)
    flags = ancillary, cure, is_linear, changes
    given.update(compress(("ancillary", "cure", _LINEAR, _CHANGING), flags))
    for (first, second), reason in REFUSED.items():
        if first in given and second in given:
            raise ValueError(f"{first} cannot be combined with {second}: {reason}")
