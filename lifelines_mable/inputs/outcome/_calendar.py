"""A table's columns of times, counted from each row's origin in the unit of the fit."""

from collections.abc import Callable, Hashable
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._messages import listing, refuse_rows
from ..._typing import Bools, Floats
from ..table._columns import (
    in_units,
    is_duration,
    parse_numbers,
    read_numbers,
    read_unit,
    require_finite,
)
from ..table._dates import DAY, NUMBERS_OR_DATES, TICK, DateColumns, read_dates, spells_dates
from ..table._frames import get_column
from ._roles import OutcomeColumns

#: What to say where a whole day may have been written as an instant.
WHOLE_DAYS = (
    "A number or a time of day is an instant. To mean a whole day, give a date, or its start and "
    "its end: day 3 runs from 3 to 4."
)
# Times count from the start of the origin's window, so in a huge window the event's own interval
# would be lost in rounding. A window is refused if it is longer than both of these multiples: of
# the typical delay, and of the period over which all the events came.
_LONGEST_WINDOW, _LONGEST_PERIODS = 1e6, 1e3
# Under growth, origins whose log density is this much lower have no weight in floating point.
# If they were kept, the quadrature would miss the few likely origins among them.
_NEGLIGIBLE = 36.0


class Times(NamedTuple):
    """A column, and when each of its cells starts and ends. Only dates have a length."""

    column: pd.Series
    starts: Floats
    ends: Floats

    def end_before(self, other: "Times") -> Bools:
        """Mark the cells that are over when the other's start."""
        is_touching = (self.ends == other.starts) & (self.starts < self.ends)
        return (self.ends < other.starts) | is_touching


class Calendar:
    """Reads times since each row's earliest origin. Without an origin, times count from 0."""

    def __init__(self, df: pd.DataFrame, columns: OutcomeColumns) -> None:
        self.df, self.columns = df, columns
        is_dated = columns.dated and columns.unit is not None and bool(columns.origin)
        self._dates = read_date_columns(df, columns).by_name if is_dated else {}
        self._unit = float(read_unit(columns.unit or "D") / TICK) if self._dates else 1.0
        self._origins: Floats | float = 0.0
        #: The length of each origin's window.
        self.window = np.zeros(len(df))
        #: Marks the origins that are one instant or one date.
        self.is_known = np.full(len(df), True)
        if columns.origin:
            self._read_origins(*map(self._as_written, columns.origin))

    def read(
        self,
        name: Hashable,
        advise: Callable[[pd.Series], str] | None = None,
        open_bound: float = np.nan,
    ) -> Times:
        """Return a column's times. ``advise`` is shown any unreadable cells.

        Without an origin, negative times other than the ``open_bound`` are refused.
        """
        column, starts, ends = times = self._as_written(name, advise)
        if self.columns.origin:
            return Times(column, *(np.array([starts, ends]) - self._origins) / self._unit)
        fix = "Times count from each subject's origin: correct them, or move the origin."
        refuse_rows((starts < 0) & (starts != open_bound), column, "has negative times", fix)
        return times

    def starts(self, name: Hashable) -> Floats:
        """Return when each cell of a complete column starts."""
        column, starts, _ = self.read(name)
        return require_finite(starts, column)

    def _as_written(
        self, name: Hashable, advise: Callable[[pd.Series], str] | None = None
    ) -> Times:
        column, columns = get_column(self.df, name), self.columns
        if self._dates:
            return Times(
                column, self._dates[name].starts, self._dates[name].ends(name in columns.timed)
            )
        counted = column if columns.unit is None else in_units(column, columns.unit)
        values = read_numbers(counted, (lambda _: NUMBERS_OR_DATES) if columns.origin else advise)
        return Times(column, values, values)

    def _read_origins(self, earliest: Times, latest: Times) -> None:
        fix = "Give the widest window that is possible, such as from the start of the outbreak."
        for each in (earliest, latest):
            require_finite(each.starts, each.column, fix=fix)
        problem = f"has an earliest origin after the latest, {latest.column.name!r},"
        refuse_rows(latest.end_before(earliest), earliest.column, problem, "Swap or correct them.")
        self.is_known = (earliest.starts == latest.starts) & (latest.ends - latest.starts <= DAY)
        self._origins = earliest.starts
        if self.columns.has_transitions:
            fix = "Transitions take a known origin: give one date or instant, in both columns."
            refuse_rows(~self.is_known, earliest.column, "starts a window", fix)
            # No time then is more than half a day off, and none is biased.
            self._origins = (earliest.starts + latest.ends) / 2
            return
        if not self.is_known.all() and set(self.columns.bounds) <= set(self.df.columns):
            self._origins = self._plausible_origins(earliest, latest.ends)
        self.window = (latest.ends - self._origins) / self._unit

    def _plausible_origins(self, earliest: Times, end: Floats) -> Floats:
        """Return the start of each window, less any part that the growth rate rules out."""
        start, rate = earliest.starts, self.columns.growth_rate / self._unit
        first, last = (self._as_written(self.columns.bounds[i]).ends for i in (0, -1))
        last = np.where(np.isfinite(last), last, first)
        delays = np.fmin(np.abs(last - start), np.abs(last - end))
        delays = delays[np.isfinite(delays) & (delays > 0)]
        if delays.size:
            period = np.ptp(last[np.isfinite(last)])
            longest = max(_LONGEST_WINDOW * np.median(delays), _LONGEST_PERIODS * period)
            refuse_rows(
                np.fmin(end, last) - start > longest,
                earliest.column,
                f"starts an origin's window that is over {_LONGEST_WINDOW:,.0f} times as long as "
                "the typical delay",
                "If the start is unknown, give the earliest time that is plausible, such as the "
                "start of the outbreak.",
            )
        if rate > 0:
            reach = delays.max(initial=0.0) + _NEGLIGIBLE / rate
            start = np.maximum(start, np.fmin(end, last) - reach)
        return start


def read_date_columns(df: pd.DataFrame, columns: OutcomeColumns) -> DateColumns:
    """Read the columns of times that a table has as dates. If none holds a date, return none."""
    names = (name for name in columns.times if name in df.columns)
    return read_dates((get_column(df, name) for name in names), columns.day_first)


def with_unit(df: pd.DataFrame, columns: OutcomeColumns) -> OutcomeColumns:
    """Note whether the training table's times are dates or timedeltas, which have a unit."""
    times = [get_column(df, name) for name in columns.times]
    if columns.origin:
        dates, day_first = read_date_columns(df, columns)
        timed = tuple(name for name, each in dates.items() if each.is_timed)
        columns = columns._replace(dated=bool(dates), timed=timed, day_first=day_first)
    if columns.dated or are_durations(times):
        return columns
    if dated := [column.name for column in times if not columns.origin and spells_dates(column)]:
        raise ValueError(
            f"The times in column {listing(dated)} look like dates, which need each subject's "
            "origin: give origin_cols too."
        )
    if columns.unit not in (None, "D"):
        raise ValueError(
            f"unit={columns.unit!r} needs times that are timedeltas, or dates beside origin_cols. "
            "Numbers stay in the unit that they have: leave unit out."
        )
    return columns._replace(unit=None)


def are_durations(times: list[pd.Series]) -> bool:
    """Tell whether columns of times hold timedeltas, and refuse numbers of no unit beside those."""
    durations = list(map(is_duration, times))
    if not any(durations):
        return False
    for column in compress(times, np.logical_not(durations)):
        values = parse_numbers(column)[0]
        refuse_rows(
            np.isfinite(values) & (values != 0),
            column,
            f"holds numbers, where {times[durations.index(True)].name!r} holds timedeltas,",
            "Give all times in one type, as with `pd.to_timedelta(..., unit=...)`.",
        )
    return True
