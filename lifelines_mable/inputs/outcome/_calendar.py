"""Times that share a calendar with an uncertain origin, and how they count from that origin."""

from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._messages import MissingValueError, refuse_rows
from ..._typing import Bools, Floats
from ..table._columns import in_units, read_flags, read_numbers, read_unit, require_finite
from ..table._date_warnings import (
    compact_date_warnings,
    instant_day_warnings,
    midnight_warnings,
    serial_day_warnings,
    window_warnings,
)
from ..table._dates import NUMBERS_OR_DATES, TICK, DateColumns, read_dates
from ..table._frames import get_column
from ._roles import OutcomeColumns

_SWAP = "Swap or correct them."
#: What to say where a whole day may have been written as an instant.
WHOLE_DAYS = (
    "A number or a time of day is an instant. To mean a whole day, give a date, or its start and "
    "its end: day 3 runs from 3 to 4."
)
# The longest window for an origin, relative to the typical delay. Times count from its start, so in
# a longer one the event's own interval is lost in rounding. Where windows end just before their
# events, that delay means nothing, so the window must also dwarf the period of all the events.
_LONGEST_WINDOW, _LONGEST_PERIODS = 1e6, 1e3
# Under growth, origins this many e-foldings earlier than any delay reaches have no weight in
# floating point. Left in, they hide the few likely origins from the quadrature.
_NEGLIGIBLE = 36.0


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
        fix = "Give the widest window that is possible, such as from the start of the outbreak."
        for each in (earliest, latest):
            require_finite(each.starts, each.column, fix=fix)
        problem = f"has an earliest origin after the latest, {latest.column.name!r},"
        refuse_rows(latest.end_before(earliest), earliest.column, problem, _SWAP)
        self._earliest = earliest._replace(starts=self._first_origins(earliest, latest))
        #: The length of each origin's window.
        self.window = self[columns.origin[1]].ends

    def _first_origins(self, earliest: Moments, latest: Moments) -> Floats:
        """Return the start of each window, less any part that the growth rate rules out."""
        start, end, rate = earliest.starts, latest.ends, self._columns.growth_rate / self._unit
        last = self._moments[self._columns.bounds[-1]].ends
        last = np.where(np.isfinite(last), last, self._moments[self._columns.bounds[0]].ends)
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

    def __getitem__(self, name: Hashable) -> Moments:
        column, *times = self._moments[name]
        return Moments(column, *(np.array(times) - self._earliest.starts) / self._unit)

    def bounds(self) -> tuple[pd.Series, Floats, Floats]:
        """Return the upper bounds' column, and valid bounds with the open ones as 0 and inf."""
        columns = self._columns
        is_interval = columns.censoring == "interval"
        last = self[columns.upper if is_interval else columns.duration]
        lower, upper = self._intervals(last) if is_interval else self._durations(last)
        origin = self._earliest.column.name
        refuse_rows(
            (upper < 0) | ((upper == 0) & (last.starts < last.ends)),
            last.column,
            f"has an event that ends before its origin {origin!r} begins",
            "An event must follow its origin: correct one of them.",
        )
        problem = f"has an event at the very instant at which its origin {origin!r} begins"
        refuse_rows(upper == 0, last.column, problem, WHOLE_DAYS)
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
        end = np.fmin(upper.ends, np.inf)
        # Whoever is last seen on a date without the event has outlasted that date.
        outlasted = np.isinf(end) & self._columns.outlasts_date
        return np.where(outlasted, lower.ends, lower.starts), end

    def _durations(self, times: Moments) -> tuple[Floats, Floats]:
        require_finite(times.starts, times.column)
        seen = read_seen(self._df, self._columns)
        if self._columns.censoring == "right":
            return np.where(seen, times.starts, times.ends), np.where(seen, times.ends, np.inf)
        return np.where(seen, times.starts, 0.0), times.ends


def with_dates(df: pd.DataFrame, columns: OutcomeColumns) -> OutcomeColumns:
    """Note whether the training table's times are dates, and which of them have times of day."""
    dates, day_first = _dates(df, columns)
    timed = tuple(name for name, each in dates.items() if each.is_timed)
    return columns._replace(dated=bool(dates), timed=timed, day_first=day_first)


def time_warnings(df: pd.DataFrame, columns: OutcomeColumns) -> Iterator[str]:
    """Yield the signs that the training table's times mean something else than they are read as."""
    if columns.dated:
        yield from _date_warnings(df, columns)
    elif columns.unit is None:
        times = {name: get_column(df, name) for name in columns.times}
        event, origin = (
            [times[name] for name in each] for each in (columns.bounds, columns.origin)
        )
        yield from compact_date_warnings(times.values())
        if origin:
            yield from instant_day_warnings(event, origin)
        elif columns.entered is None:
            yield from serial_day_warnings(event, "each subject's origin as origin_cols")


def _date_warnings(df: pd.DataFrame, columns: OutcomeColumns) -> Iterator[str]:
    dates = _dates(df, columns).by_name
    closing = (columns.upper, columns.duration, columns.limit, *columns.origin[1:])
    for name in (name for name in columns.timed if name in closing):
        yield from midnight_warnings(dates[name])
    has_event = dates[columns.bounds[-1]].is_date
    if columns.censoring == "right":
        has_event = read_seen(df, columns)
    for names, rows in ((columns.bounds, has_event), (columns.origin, np.full(len(df), True))):
        yield from window_warnings({name: dates[name] for name in names}, rows)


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


def _dates(df: pd.DataFrame, columns: OutcomeColumns) -> DateColumns:
    return read_dates((get_column(df, name) for name in columns.times), columns.day_first)


def _read_moments(
    df: pd.DataFrame, columns: OutcomeColumns
) -> tuple[dict[Hashable, Moments], float]:
    """Return the time columns as they stand, and the length of the unit on their scale."""
    if columns.dated and columns.unit is not None and (dates := _dates(df, columns).by_name):
        moments = {
            name: Moments(each.column, each.starts, each.ends(name in columns.timed))
            for name, each in dates.items()
        }
        return moments, float(read_unit(columns.unit) / TICK)
    moments = {}
    for name in columns.times:
        column = get_column(df, name)
        counted = column if columns.unit is None else in_units(column, columns.unit)
        values = read_numbers(counted, lambda _: NUMBERS_OR_DATES)
        moments[name] = Moments(column, values, values)
    return moments, 1.0
