"""The two models of transitions, and reading a table's rows for either."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api.types import is_hashable

from ..._messages import listing, refuse_rows
from ...engine.likelihood._observations import Observations
from ...engine.likelihood._paths import START, UNSEEN, Transitions
from ..table._columns import find_labels, read_unit
from ._calendar import Calendar
from ._causes import read_causes
from ._observations import read_outcome
from ._roles import OutcomeColumns

ILLNESS, DEATH_HEALTHY = 0, 1
#: The transitions of illness and death, each with the one that it follows.
ILLNESS_DEATH = {"illness": START, "death_healthy": START, "death_ill": ILLNESS}
STATES = ("healthy", "ill", "dead")
#: Solvers hold the information on all baselines in one matrix.
MAX_BASELINES = 60


@dataclass(frozen=True, eq=False, kw_only=True)
class LabelledTransitions(Transitions):
    """Transitions with their labels, which are named "cause" or "transition"."""

    labels: pd.Index

    def number(self, label: object) -> int:
        """Return the place of a transition that a user names."""
        if is_hashable(label) and (found := find_labels([label], self.labels.tolist())[0]) >= 0:
            return int(found)
        known = ", ".join(map(repr, self.labels.tolist()))
        raise ValueError(f"{self.labels.name} must be one of {known}, not {label!r}.")

    def name(self, k: int) -> str:
        """Return what a message calls a transition."""
        return f"{self.labels.name} {self.labels.tolist()[k]!r}"


def read_transitions(
    df: pd.DataFrame, columns: OutcomeColumns, rows: Observations, known: pd.Index | None = None
) -> LabelledTransitions | None:
    """Return what a table tells of any transitions. Causes must be among those ``known``."""
    if columns.cause is not None:
        codes, labels = read_causes(df, columns, rows, known)
        follows, ends = (START,) * len(labels), np.array(rows[:2])
        return LabelledTransitions(follows=follows, codes=codes, ends=ends, labels=labels)
    if columns.last is None:
        return None
    calendar, (start, stop, *_) = Calendar(df, columns), read_outcome(df, columns.of_deaths)
    last = calendar.read(columns.last)
    for name in columns.bounds:
        times = calendar.read(name, None, -np.inf)
        refuse_rows(
            last.end_before(times) & np.isfinite(times.starts),
            times.column,
            f"is after the death or the last news in {columns.last!r}",
            "No visit or onset can be later than that: correct one of them.",
        )
    refuse_rows(
        (columns.clock == "reset") & (rows.lower == stop) & (rows.upper == stop),
        last.column,
        "has a death at the very instant of the onset",
        "With clock='reset' no time would pass between them. If the illness was found at the "
        "death, give the last visit without it as the lower bound.",
    )
    # Someone who was healthy at a visit on the day of the death has died healthy.
    codes = np.select(
        [np.isfinite(rows.upper), rows.lower >= stop], [ILLNESS, DEATH_HEALTHY], UNSEEN
    )
    return LabelledTransitions(
        follows=tuple(ILLNESS_DEATH.values()),
        resets=columns.clock == "reset",
        has_paths=columns.id is not None,
        codes=codes,
        ends=np.array(
            [np.where(codes == DEATH_HEALTHY, start, np.maximum(start, rows.lower)), stop]
        ),
        labels=pd.Index(list(ILLNESS_DEATH), name="transition"),
    )


def hidden_illness_warnings(
    transitions: LabelledTransitions, recorded: Observations, columns: OutcomeColumns
) -> Iterator[str]:
    """Point to the illness-death model if one cause is dated, and another is found at visits."""
    day = read_unit("D") / read_unit(columns.unit or "D") if columns.dated else 0.0
    is_dated, events = recorded.upper - recorded.lower <= 1.5 * day, transitions.events
    is_common = ~transitions.are_rare(recorded.weights) & (columns.cause is not None)
    dated, found = (is_common & ~(events & each).any(axis=1) for each in (~is_dated, is_dated))
    if dated.any() and found.any():
        yield (
            f"The cause {listing(transitions.labels[dated])} always has an exact time, and "
            f"{listing(transitions.labels[found])} never has. If the latter can come unseen "
            "between the last visit and the former, as an illness can before a death, this fit "
            "makes it too rare and biases its coefficients. Use MABLEIllnessDeathFitter."
        )


def log_widths(
    columns: OutcomeColumns, recorded: Observations, transitions: Transitions | None
) -> float:
    """Return the weighted sum of the log widths that a grid gives exact times, deaths included."""
    if columns.grid is None:
        return 0.0
    lower, upper, _, weights, _ = recorded.as_given
    counts = 1.0 * (lower == upper)
    if transitions and transitions.has_later:
        counts += np.isfinite(transitions.ends[1])
    return float(weights @ counts * np.log(columns.grid.step))
