"""Reading the cause of each event, among competing risks."""

import re
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from lifelines.exceptions import StatisticalWarning
from pandas.api.types import is_hashable

from ..._lock import uses_pandas
from ..._messages import listing, refuse_rows, warn
from ..._typing import Bools, Ints
from ...engine.likelihood._competing import NO_CAUSE
from ...engine.likelihood._observations import Observations
from ..table._columns import parse_cell, read_labels
from ..table._frames import get_column
from ..table._spelling import describe_twins, look, near_twins
from ._roles import OutcomeColumns

#: Every pair of causes adds to the work of a fit.
MAX_CAUSES = 10
#: A baseline has a location and a spread, and fewer events than this say little about either.
LEAST_EVENTS = 5
_NO_REAL_CAUSE = re.compile(r"censor.*|alive|no event|event.free|unknown|missing|\?", re.IGNORECASE)


class LabelledCauses(NamedTuple):
    """The place of each row's cause among the labels, or `NO_CAUSE`."""

    codes: Ints
    labels: pd.Index

    def number(self, cause: object) -> int:
        """Return the place of a cause that a user names."""
        if is_hashable(cause) and (found := _places([cause], self.labels)[0]) != NO_CAUSE:
            return int(found)
        known = ", ".join(map(repr, self.labels.tolist()))
        raise ValueError(f"cause must be one of {known}, not {cause!r}.")


def read_cause_labels(column: pd.Series) -> tuple[Ints, pd.Index, Bools]:
    """Return each row's place among the causes, those causes, and the rows that say 0.

    A blank cell has no cause, and neither has a 0, which is lifelines' code for no event.
    """
    codes, found = read_labels(column, optional=True)
    numbers = [parse_cell(label) for label in found.tolist()]
    is_cause = np.array([x is None or not (x == 0 or np.isnan(x)) for x in numbers], dtype=bool)
    # Missing cells make pandas read whole numbers as floats.
    labels = [int(x) if isinstance(x, float) and x.is_integer() else x for x in found[is_cause]]
    places = np.append(np.where(is_cause, is_cause.cumsum() - 1, NO_CAUSE), NO_CAUSE)
    is_zero = np.array([*(x == 0 for x in numbers), False])
    return places[codes], pd.Index(labels, name="cause", tupleize_cols=False), is_zero[codes]


@uses_pandas
def read_causes(
    df: pd.DataFrame, columns: OutcomeColumns, rows: Observations, known: pd.Index | None = None
) -> LabelledCauses:
    """Return the causes, checked against the bounds and against those ``known`` to a fit."""
    column, has_event = get_column(df, columns.cause), np.isfinite(rows.upper)
    codes, labels, is_zero = read_cause_labels(column)
    evidence = columns.upper if columns.censoring == "interval" else columns.event
    refuse_rows(
        (codes != NO_CAUSE) & ~has_event,
        column,
        f"names a cause, but {evidence!r} says that there was no event,",
        "Leave the cause of such a row empty, or write 0. If it had the event, correct the other.",
    )
    refuse_rows(
        is_zero & has_event,
        column,
        f"is 0, which means no event, but {evidence!r} says that there was one,",
        "Number the causes from 1, and leave an unknown cause empty. If there was no event, "
        "correct the other column.",
    )
    if known is None:
        return LabelledCauses(codes, labels)
    places = np.append(_places(labels.tolist(), known), NO_CAUSE)[codes]
    fix = f"Use one of {listing(known)}, or leave it empty if it is unknown."
    refuse_rows((codes != NO_CAUSE) & (places == NO_CAUSE), column, "has a new cause", fix)
    return LabelledCauses(places, known)


def check_new_causes(
    causes: LabelledCauses, column: pd.Series, rows: Observations, columns: OutcomeColumns
) -> None:
    """Warn of labels that may be misread, and refuse too few or too many causes or events."""
    codes, labels = causes
    if not isinstance(column.dtype, pd.CategoricalDtype):
        warn(*map(StatisticalWarning, _label_warnings(column.name, labels)))
    if len(labels) > MAX_CAUSES:
        raise ValueError(
            f"Column {column.name!r} has {len(labels):,} causes, {listing(labels)}, and the limit "
            f"is {MAX_CAUSES}. Merge the rare ones into one, such as 'other'."
        )
    if len(labels) < 2:
        found = f"only the cause {listing(labels)}" if len(labels) else "no cause"
        raise ValueError(
            f"Column {column.name!r} has {found}, and competing risks need two or more. For one "
            "kind of event, use MABLEPHFitter, MABLEAFTFitter or MABLEPOFitter."
        )
    # A weight below 1 does not make a row less than one subject.
    subjects = np.maximum(columns.subjects_in(rows), rows.weights > 0)
    is_rare = np.bincount(codes + 1, subjects, len(labels) + 1)[1:] < LEAST_EVENTS
    refuse_rows(
        np.append(is_rare, False)[codes],
        column,
        f"has a cause with fewer than {LEAST_EVENTS} events",
        "That is too few for a baseline of its own. Correct the label, or merge it with another "
        "cause. Do not drop those rows, which would bias the other causes.",
    )


def require_every_cause(causes: LabelledCauses, rows: Observations) -> None:
    """Refuse a resample that has lost all events of a cause."""
    totals = np.bincount(causes.codes + 1, rows.weights, len(causes.labels) + 1)[1:]
    if not totals.all():
        raise ValueError(f"The cause {listing(causes.labels[totals == 0])} has no event.")


def _label_warnings(name: Hashable, labels: pd.Index) -> Iterator[str]:
    yield from (describe_twins(name, twins, "causes") for twins in near_twins(labels))
    if suspect := [label for label in labels if _NO_REAL_CAUSE.fullmatch(look(label))]:
        yield (
            f"Column {name!r} has {listing(suspect)}, which was fitted as a cause of its own. If "
            "it means no event or an unknown cause, leave those cells empty. If not, say so with "
            '`.astype("category")`.'
        )


def _places(values: list[Hashable], labels: pd.Index) -> Ints:
    """Find causes in any spelling, and numbers whether they are stored as text or not."""

    def key(value: object) -> object:
        return look(value) if (number := parse_cell(value)) is None else number

    exact = {label: i for i, label in enumerate(labels.tolist())}
    alike = {key(label): i for label, i in exact.items()}
    return np.array([exact.get(v, alike.get(key(v), NO_CAUSE)) for v in values], dtype=int)
