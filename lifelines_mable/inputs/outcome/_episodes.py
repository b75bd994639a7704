"""Tables with a row for each episode: grouping them into subjects, and checking them."""

from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._messages import refuse_rows, refuse_subjects
from ..._typing import Bools, Floats, Ints
from ...engine.model._effects import Histories
from ..table._columns import read_ids, read_labels
from ..table._frames import get_column
from ._bounds import read_seen
from ._calendar import Calendar
from ._observations import read_outcome, read_recorded
from ._roles import EPISODES, ORIGINS, OutcomeColumns

# A gap or an overlap that is below this share of the time is only rounding error.
_ROUNDING = 1e-9
_ONE_VALUE = "It belongs to the subject: repeat one value in all of a subject's rows."
_OR_STOPS = " If it tells where each episode stops, use fit_time_varying."


class Grouped(NamedTuple):
    """A table by episode and by subject. Without histories, the two have the same rows."""

    episodes: pd.DataFrame
    subjects: pd.DataFrame
    histories: Histories | None = None


def group_with_outcome(
    df: pd.DataFrame, columns: OutcomeColumns, covariates: Iterable[Hashable], whole: bool = False
) -> Grouped:
    """Group a table that has the outcome. Unless ``whole``, drop episodes after follow-up."""
    if columns.id is None:
        return Grouped(df, df)
    # The outcome is checked while the rows have their own labels, so that an error can name them.
    read_outcome(df, columns._replace(entry=None) if columns.has_stops else columns)
    rows, ends = _Episodes(df, columns), columns.responses if columns.has_stops else []
    if columns.duration is not None and not columns.has_stops:
        rows.require_constant([columns.duration], _ONE_VALUE + _OR_STOPS)
    rows.require_constant(name for name in columns.names if name not in (columns.start, *ends))
    subjects = rows.subjects()
    if columns.has_stops:
        rows.require_chained(columns)
        for name in ends:
            subjects[name] = get_column(rows.df, name).array[rows.is_last]
    calendar, entry = Calendar(subjects, columns), read_recorded(subjects, columns).as_given.entry
    first = rows.starts[rows.is_first]
    refuse_subjects(
        (first > entry) & (first >= calendar.window),
        rows.ids,
        f"The first episode in {columns.start!r} starts after the subject's entry",
        "The covariates must be known from entry on, which without entry_col is time 0. Add an "
        "earlier episode, or give the first start as entry_col.",
    )
    # What was measured at the last visit, or on its date, cannot explain what that visit found.
    names = columns.bounds if columns.last is None else [columns.last]
    bounds = np.array([entry, *(calendar.read(name, None, -np.inf).starts for name in names)])
    last = bounds.max(axis=0, where=np.isfinite(bounds), initial=0.0)
    counts = whole | rows.is_first | (rows.starts < last[rows.owners])
    return rows.grouped(subjects, covariates, counts)


def group_for_prediction(
    df: pd.DataFrame, columns: OutcomeColumns, covariates: Iterable[Hashable], weighted: bool
) -> Grouped:
    """Group a table that has the fit's id and start columns. In any other, a row is a subject."""
    if columns.id is None or not len(df):
        return Grouped(df, df)
    if columns.id in df.columns and columns.start in df.columns:
        rows = _Episodes(df, _for_starts_alone(df, columns))
        optional = [*columns.origin, columns.frailty, *[columns.weights] * weighted]
        rows.require_constant([*columns.strata, *(name for name in optional if name in df.columns)])
        return rows.grouped(rows.subjects(), covariates, np.full(rows.starts.size, True))
    is_path = (columns.id in df.columns and not get_column(df, columns.id).is_unique) or (
        columns.start in df.columns and get_column(df, columns.start).nunique() > 1
    )
    if is_path:
        raise ValueError(
            f"The rows look like episodes, but a path needs both columns {columns.id!r} and "
            f"{columns.start!r}. Give both, or neither for subjects whose covariates never change."
        )
    return Grouped(df, df)


def _for_starts_alone(df: pd.DataFrame, columns: OutcomeColumns) -> OutcomeColumns:
    """Return the columns that give the starts. Without its origins, a table holds elapsed times."""
    has_origins = any(name in df.columns for name in columns.origin)
    columns = columns._replace(lower=None, upper=None, duration=None, entry=None, limit=None)
    return columns if has_origins else columns._replace(origin=())


def _read_starts(df: pd.DataFrame, columns: OutcomeColumns) -> Floats:
    """Return the time from its subject's origin to each episode's start."""
    calendar = Calendar(df, columns)
    refuse_rows(
        ~calendar.is_known,
        get_column(df, (*columns.origin, columns.start)[0]),
        "starts a window",
        f"But {EPISODES} cannot be combined with {ORIGINS}: it would be unknown how long after "
        "the origin they change. Give each origin as one date or one instant, in both columns.",
    )
    return calendar.starts(columns.start)


class _Episodes:
    """A table's rows in order of their start, and its subjects in order of first appearance."""

    def __init__(self, df: pd.DataFrame, columns: OutcomeColumns) -> None:
        owners, self.ids = read_ids(get_column(df, columns.id), sort=False)
        starts, self._grid = _read_starts(df, columns), columns.grid
        order = np.lexsort((starts, owners))
        # On a calendar, an episode can be over by the time of the origin.
        has_next = (np.diff(owners[order]) == 0) & (np.diff(starts[order]) > 0)
        is_over = has_next & (starts[order][1:] <= 0)
        order = order[~np.append(is_over, False)]
        self.df, self.owners, self.starts = df.take(order), owners[order], starts[order]
        self.is_first = np.append(True, np.diff(self.owners) > 0)
        self.is_last = np.roll(self.is_first, -1)
        self._refuse(
            ~self.is_first & ~_differs(self.starts),
            f"Column {columns.start!r} has duplicate starts",
            "Keep one row for each start.",
        )

    def subjects(self) -> pd.DataFrame:
        """Return each subject's first row, labelled by its id."""
        return self.df.take(np.flatnonzero(self.is_first)).set_axis(self.ids)

    def require_constant(self, names: Iterable[Hashable], fix: str = _ONE_VALUE) -> None:
        """Refuse columns that differ within a subject."""
        for name in names:
            self._refuse(self._changes(name), f"Column {name!r} differs between episodes", fix)

    def require_chained(self, columns: OutcomeColumns) -> None:
        """Refuse episodes that do not start where the last one stopped, or follow the event."""
        stops = np.roll(Calendar(self.df, columns).starts(columns.duration), 1)
        lags = np.where(self.is_first, 0.0, self.starts - stops)
        where = f"Episodes from {columns.start!r} to {columns.duration!r}"
        fix = "Each must start where the one before it stops."
        self._refuse(lags < -_ROUNDING * stops, f"{where} overlap", fix)
        self._refuse(lags > _ROUNDING * stops, f"{where} leave a gap", fix)
        self._refuse(
            read_seen(self.df, columns) & ~self.is_last,
            f"Column {columns.responses[1]!r} marks an event before the last episode",
            "A subject has one event: drop the episodes after it. For recurrent events, name the "
            "subject in frailty_col and leave id_col out.",
        )

    def grouped(
        self, subjects: pd.DataFrame, covariates: Iterable[Hashable], counts: Bools
    ) -> Grouped:
        """Keep the episodes that count, and join those with equal covariates."""
        is_new = self.is_first.copy()
        for name in covariates:
            is_new |= self._changes(name)
        kept = np.flatnonzero(is_new & counts)
        starts = self.starts[kept] if self._grid is None else self._grid.started(self.starts[kept])
        histories = Histories.of(self.owners[kept], starts) if kept.size > len(self.ids) else None
        return Grouped(self.df.take(kept), subjects, histories)

    def _changes(self, name: Hashable) -> Bools:
        column = get_column(self.df, name)
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
            values = column.to_numpy()
        else:
            values = read_labels(column, sort=False, optional=True)[0]
        return _differs(values) & ~self.is_first

    def _refuse(self, episodes: Bools, problem: str, fix: str) -> None:
        refuse_subjects(np.bincount(self.owners, episodes) > 0, self.ids, problem, fix)


def _differs(values: Floats | Ints) -> Bools:
    """Mark the values that are not the one before them. Missing ones are equal."""
    before = np.roll(values, 1)
    return (values != before) & ~(np.isnan(values) & np.isnan(before))
