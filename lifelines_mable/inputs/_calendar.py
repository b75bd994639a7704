"""Times that share a calendar with an uncertain origin, and how they count from that origin."""

from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._messages import MissingValueError, listing, refuse_rows
from .._typing import Bools, Floats
from ._columns import in_units, read_flags, read_numbers, read_unit, require_finite
from ._dates import TICK, Dates, read_dates
from ._roles import OutcomeColumns
from ._table import get_column

_SWAP = "Swap or correct them."
_NO_NUMBER = "Write plain numbers, or dates as 2020-01-31, or convert them with `pd.to_datetime`."


class Moments(NamedTuple):
    """A column, and when each of its cells starts and ends. Only whole days have a length."""

    column: pd.Series
    starts: Floats
    ends: Floats

    def end_before(self, other: "Moments") -> Bools:
        """Mark the cells that are over when the other's start."""
        return (self.ends < other.starts) | (
            (self.ends == other.starts) & (self.starts < self.ends)
        )


class Calendar:
    """The time columns of a table, in its unit since each row's earliest origin."""

    def __init__(self, df: pd.DataFrame, columns: OutcomeColumns) -> None:
        self._df, self._columns = df, columns
        self._moments, self._unit = _read_moments(df, columns)
        earliest, latest = (self._moments[name] for name in columns.origin)
        for each in (earliest, latest):
            require_finite(each.starts, each.column)
        problem = f"has an earliest origin after the latest, {latest.column.name!r},"
        refuse_rows(latest.end_before(earliest), earliest.column, problem, _SWAP)
        self._earliest = earliest
        #: The length of each origin's window.
        self.window = self[columns.origin[1]].ends

    def __getitem__(self, name: Hashable) -> Moments:
        column, *times = self._moments[name]
        return Moments(column, *(np.array(times) - self._earliest.starts) / self._unit)

    def bounds(self) -> tuple[pd.Series, Floats, Floats]:
        """Return the upper bounds' column, and valid bounds with the open ones as 0 and inf."""
        columns = self._columns
        is_interval = columns.censoring == "interval"
        last = self[columns.upper if is_interval else columns.duration]
        lower, upper = self._intervals(last) if is_interval else self._durations(last)
        refuse_rows(
            upper <= 0,
            last.column,
            f"has an event that ends before its origin {self._earliest.column.name!r} begins",
            "An event must follow its origin: correct those rows, or drop them.",
        )
        return last.column, np.fmax(lower, 0.0), upper

    def _intervals(self, upper: Moments) -> tuple[Floats, Floats]:
        lower, name = self[self._columns.lower], upper.column.name
        refuse_rows(
            np.isnan(lower.starts) & np.isnan(upper.ends),
            lower.column,
            f"and column {name!r} are both missing",
            "Such a row says nothing about the event: give it a bound, or drop it.",
            show=False,
            error=MissingValueError,
        )
        fix = "Give the last time seen without the event."
        refuse_rows(lower.starts == np.inf, lower.column, "is infinite", fix)
        problem = f"has a lower bound above the upper bound {name!r}"
        refuse_rows(upper.end_before(lower), lower.column, problem, _SWAP)
        require_exact_flags(self._df, self._columns, lower.starts == upper.starts)
        return lower.starts, np.fmin(upper.ends, np.inf)

    def _durations(self, times: Moments) -> tuple[Floats, Floats]:
        require_finite(times.starts, times.column)
        seen = read_seen(self._df, self._columns)
        if self._columns.censoring == "right":
            return np.where(seen, times.starts, times.ends), np.where(seen, times.ends, np.inf)
        return np.where(seen, times.starts, 0.0), times.ends


def with_dates(df: pd.DataFrame, columns: OutcomeColumns) -> OutcomeColumns:
    """Note whether the training table's times are dates, and which of them have times of day."""
    dates = _dates(df, columns)
    timed = tuple(name for name, each in dates.items() if each.is_timed)
    return columns._replace(dated=bool(dates), timed=timed)


def midnight_doubts(df: pd.DataFrame, columns: OutcomeColumns) -> Iterator[str]:
    """Yield where the midnights of a column with times of day may stand for whole days."""
    closing = (columns.upper, columns.duration, columns.limit, *columns.origin[1:])
    for name in (name for name in columns.timed if name in closing):
        if (rows := read_dates(get_column(df, name)).doubtful_midnights).any():
            yield (
                f"Column {name!r} has times of day, so its midnights in rows "
                f"{listing(df.index[rows], rows.sum())} were read as instants. If they stand for "
                "whole days, give them as text such as 2020-01-31, or as `datetime.date`."
            )


def read_seen(df: pd.DataFrame, columns: OutcomeColumns) -> Bools:
    """Mark the rows whose event came at their duration."""
    if columns.event is None:
        return np.full(len(df), True)
    return read_flags(get_column(df, columns.event))


def require_exact_flags(df: pd.DataFrame, columns: OutcomeColumns, is_exact: Bools) -> None:
    """Refuse an event column that does not mark the rows with equal bounds."""
    if columns.event is not None:
        refuse_rows(
            read_seen(df, columns) != is_exact,
            get_column(df, columns.event),
            "disagrees with the bounds",
            "It must be 1 just where the bounds are equal. Correct it, or leave it out.",
        )


def _dates(df: pd.DataFrame, columns: OutcomeColumns) -> dict[Hashable, Dates]:
    """Return all the time columns if one of them holds a date, and otherwise none."""
    found = {name: read_dates(get_column(df, name)) for name in columns.times}
    if not (dated := [each for each in found.values() if each.is_date.any()]):
        return {}
    for each in found.values():
        each.require_dates(dated[0])
    return found


def _read_moments(
    df: pd.DataFrame, columns: OutcomeColumns
) -> tuple[dict[Hashable, Moments], float]:
    """Return the time columns as they stand, and the length of the unit on their scale."""
    if columns.dated and columns.unit is not None and (dates := _dates(df, columns)):
        moments = {
            name: Moments(each.column, each.starts, each.ends(name in columns.timed))
            for name, each in dates.items()
        }
        return moments, float(read_unit(columns.unit) / TICK)
    moments = {}
    for name in columns.times:
        column = get_column(df, name)
        counted = column if columns.unit is None else in_units(column, columns.unit)
        values = read_numbers(counted, lambda _: _NO_NUMBER)
        moments[name] = Moments(column, values, values)
    return moments, 1.0
