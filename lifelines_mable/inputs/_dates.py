"""Reading a column of dates, in which one without a time of day stands for that whole day."""

import re
from contextlib import suppress
from datetime import date, datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._messages import refuse_rows
from .._typing import Bools, Floats
from ._columns import factorize, parse_cell
from ._spelling import tidy

#: Dates are held as so many of these since 1970, which floats count exactly.
TICK = np.timedelta64(1, "us")
_DAY = np.timedelta64(1, "D") / TICK
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d.*)?")
_FIX = "Write dates as 2020-01-31, or convert them with `pd.to_datetime(..., format=...)`."
# Midnights that are this many times as common as any other time of day may stand for none.
_HEAPED = 2


class Dates(NamedTuple):
    """The cells of a column. One that holds no date has its number in ``starts``, or NaN."""

    column: pd.Series
    starts: Floats
    #: The time of day, and the ticks in a day that starts at midnight.
    hours: Floats
    lengths: Floats
    is_date: Bools
    #: Whether a cell is written without a time of day, and whether with a time zone.
    is_bare: Bools
    is_zoned: Bools
    is_unreadable: Bools

    @property
    def is_timed(self) -> bool:
        """Whether some cell has another time of day than midnight."""
        return bool((self.hours > 0).any())

    @property
    def doubtful_midnights(self) -> Bools:
        """Marks the midnights among times of day, if there are more than chance would give."""
        midnights = (self.hours == 0) & ~self.is_bare
        others = np.unique(self.hours[self.hours > 0], return_counts=True)[1]
        return midnights & (0 < _HEAPED * others.max(initial=0) < midnights.sum())

    def ends(self, is_timed: bool) -> Floats:
        """Return when each cell ends. Unless ``is_timed``, midnight stands for its day."""
        is_day = self.is_bare | ((self.hours == 0) & (not is_timed))
        return np.where(is_day, self.starts + self.lengths, self.starts)

    def require_dates(self, example: "Dates") -> None:
        """Refuse all but empty cells, open bounds, and dates like the example's first."""
        column, other = self.column, example.column.name
        refuse_rows(self.is_unreadable, column, "holds no valid date", _FIX)
        refuse_rows(
            np.isfinite(self.starts) & ~self.is_date,
            column,
            f"holds numbers, where {other!r} holds dates,",
            "Give all times as dates, or all as numbers on one clock.",
        )
        refuse_rows(
            self.is_date & (self.is_zoned != example.is_zoned[example.is_date.argmax()]),
            column,
            f"and the first date of {other!r} differ in having a time zone",
            "Give a zone to all dates, as with `.dt.tz_localize`, or to none.",
        )


def read_dates(column: pd.Series) -> Dates:
    """Read a column that may hold dates, as values or as ISO 8601 text."""
    none = np.zeros(len(column), dtype=bool)
    is_zoned = isinstance(column.dtype, pd.DatetimeTZDtype)
    if is_zoned or (isinstance(column.dtype, np.dtype) and column.dtype.kind == "M"):
        times = _ticks(pd.DatetimeIndex(column))
        return Dates(column, *times, column.notna().to_numpy(), none, none | is_zoned, none)
    if column.dtype.kind in "biuf":
        numbers, nothing = column.to_numpy(float, na_value=np.nan), np.full(len(column), np.nan)
        return Dates(column, numbers, nothing, nothing, none, none, none, none)
    codes, values = factorize(column.astype(object))
    cells = np.array([*map(_read_cell, values.tolist()), _read_cell(np.nan)])[codes].T
    return Dates._make([column, *cells[:3], *(cells[3:] > 0)])


def _ticks(times: pd.DatetimeIndex) -> tuple[Floats, Floats, Floats]:
    """Return the starts, the times of day, and the lengths of days, which a zone can change."""

    def count(times: pd.DatetimeIndex) -> Floats:
        return (times.to_numpy("M8[us]") - np.datetime64(0, "us")) / TICK

    local = times.as_unit("us").tz_localize(None)
    is_summer = np.ones(len(times), dtype=bool)
    tomorrow = (local + np.timedelta64(1, "D")).tz_localize(times.tz, is_summer, "shift_forward")
    return count(times), count(local) % _DAY, count(tomorrow) - count(times)


def _read_cell(value: object) -> tuple[float, ...]:
    """Return the fields of `Dates` after the column."""
    is_bare = isinstance(value, date) and not isinstance(value, datetime)
    if isinstance(value, str) and (found := _ISO_DATE.fullmatch(tidy(value))):
        with suppress(ValueError):
            value, is_bare = pd.Timestamp(found[0]), found[1] is None
    elif isinstance(value, pd.Period) and value.freqstr == "D":
        value, is_bare = value.start_time, True
    if not isinstance(value, date | np.datetime64):
        number = parse_cell(value)
        return np.nan if number is None else number, np.nan, np.nan, 0, 0, 0, number is None
    stamp = pd.Timestamp(value).as_unit("us")
    start, local = (each.asm8.astype(np.int64) for each in (stamp, stamp.tz_localize(None)))
    return start, local % _DAY, _DAY, 1, is_bare, stamp.tz is not None, 0
