"""The one reader of dates. A date stands for its whole day, and a Period for its span."""

from collections.abc import Hashable, Iterable
from datetime import date, datetime, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._messages import refuse_rows
from ..._typing import Bools, Floats, Ints
from ._columns import factorize, parse_cell
from ._date_text import Parts, has_short_year, is_day_first, join_date, split_dates

#: Dates are held as so many of these since 1970, which floats count exactly.
TICK = np.timedelta64(1, "us")
DAY = float(np.timedelta64(1, "D") / TICK)
_DATE_FIX = "Write dates as 2020-01-31, or convert them with `pd.to_datetime(..., format=...)`."
NUMBERS_OR_DATES = f"Write plain numbers or dates. {_DATE_FIX}"
_SHORT_YEAR_FIX = (
    "A year of two digits leaves the century and the order open. Write it in full, or convert the "
    'column with its format, as in `pd.to_datetime(column, format="%d/%m/%y")`.'
)
_EPOCH, _MICROSECOND = datetime(1970, 1, 1), timedelta(microseconds=1)


class Dates(NamedTuple):
    """The cells of a column. One that holds no date has its number in ``starts``, or NaN."""

    column: pd.Series
    starts: Floats
    #: The starts as a clock in their own time zone shows them. NaN where there is no date.
    local: Floats
    #: The length of a Period, or of a day that starts at midnight.
    lengths: Floats
    #: Whether a cell is a Period or has no time of day, so that it is certainly no instant.
    is_span: Bools
    is_period: Bools
    is_zoned: Bools
    is_unreadable: Bools

    @property
    def is_date(self) -> Bools:
        """Marks the cells that hold a date."""
        return ~np.isnan(self.local)

    @property
    def hours(self) -> Floats:
        """The time of day of each timestamp, in ticks. It is NaN for other cells."""
        return np.where(self.is_span, np.nan, self.local % DAY)

    @property
    def is_timed(self) -> bool:
        """Whether some cell has another time of day than midnight."""
        return bool((self.hours > 0).any())

    def ends(self, is_timed: bool) -> Floats:
        """Return when each cell ends. Unless ``is_timed``, midnight stands for its day."""
        has_length = self.is_span | ((self.hours == 0) & (not is_timed))
        return np.where(has_length, self.starts + self.lengths, self.starts)


class DateColumns(NamedTuple):
    """The columns of one call by name, and the order of day and month that they share."""

    by_name: dict[Hashable, Dates]
    day_first: bool | None


def read_dates(columns: Iterable[pd.Series], day_first: bool | None = None) -> DateColumns:
    """Read columns of times together. If none of them holds a date, none is returned.

    ``day_first`` is the order to assume where no cell shows it.
    """
    given = {column.name: column for column in columns}
    cells = {name: _distinct_cells(column) for name, column in given.items()}
    texts = {name: split_dates(values) for name, (_, values) in cells.items()}
    day_first = is_day_first(texts, day_first)
    found = {
        name: _read_column(column, *cells[name], texts[name], day_first)
        for name, column in given.items()
    }
    example = next((each for each in found.values() if each.is_date.any()), None)
    for name, each in found.items():
        unreadable = each.column[each.is_unreadable]
        if any(map(has_short_year, unreadable.head(1))):
            refuse_rows(each.is_unreadable, each.column, "holds no valid date", _SHORT_YEAR_FIX)
        if example or texts[name]:
            refuse_rows(each.is_unreadable, each.column, "holds no valid date", _DATE_FIX)
        if example:
            _require_alike(each, example)
    return DateColumns(found if example else {}, day_first)


def with_iso_text(column: pd.Series, day_first: bool) -> pd.Series:
    """Rewrite dates that are text with the year first, so that any subset reads the same."""
    codes, values = factorize(column.astype(object))
    texts = split_dates(values)
    cells = [str(join_date(texts[v], day_first)) if v in texts else v for v in values]
    rewritten = np.array([*cells, None], dtype=object)[codes]
    return pd.Series(rewritten, column.index, name=column.name) if texts else column


def _require_alike(dates: Dates, example: Dates) -> None:
    """Refuse all but empty cells, open bounds, and dates like the example's first."""
    other = example.column.name
    refuse_rows(
        np.isfinite(dates.starts) & ~dates.is_date,
        dates.column,
        f"holds numbers, where {other!r} holds dates,",
        "Give all times as dates, or all as numbers on one clock.",
    )
    refuse_rows(
        dates.is_date & (dates.is_zoned != example.is_zoned[example.is_date.argmax()]),
        dates.column,
        f"and the first date of {other!r} differ in having a time zone",
        "Give a zone to all dates, as with `.dt.tz_localize`, or to none.",
    )


def _distinct_cells(column: pd.Series) -> tuple[Ints, list[object]]:
    """Factorize a column, unless its type lets it be read as one array."""
    if column.dtype.kind in "biuf" or _holds_timestamps(column):
        return np.empty(0, dtype=int), []
    codes, values = factorize(column.astype(object))
    return codes, values.tolist()


def _holds_timestamps(column: pd.Series) -> bool:
    return isinstance(column.dtype, np.dtype | pd.DatetimeTZDtype) and column.dtype.kind == "M"


def _read_column(
    column: pd.Series,
    codes: Ints,
    values: list[object],
    texts: dict[str, Parts],
    day_first: bool | None,
) -> Dates:
    none = np.zeros(len(column), dtype=bool)
    if _holds_timestamps(column):
        times = pd.DatetimeIndex(column)
        return Dates(column, *_ticks(times), none, none, none | (times.tz is not None), none)
    if column.dtype.kind in "biuf":
        numbers, nothing = column.to_numpy(float, na_value=np.nan), np.full(len(column), np.nan)
        return Dates(column, numbers, nothing, nothing, none, none, none, none)
    typed = (
        join_date(texts[v], day_first) or v if isinstance(v, str) and v in texts else v
        for v in values
    )
    cells = np.array([*map(_read_cell, typed), _read_cell(np.nan)])[codes].T
    return Dates._make([column, *cells[:3], *(cells[3:] > 0)])


def _ticks(times: pd.DatetimeIndex) -> tuple[Floats, Floats, Floats]:
    """Return the starts, the local times, and the lengths of days, which a zone can change."""

    def count(times: pd.DatetimeIndex) -> Floats:
        return (times.to_numpy("M8[us]") - np.datetime64(0, "us")) / TICK

    local = times.as_unit("us").tz_localize(None)
    is_summer = np.ones(len(times), dtype=bool)
    tomorrow = (local + np.timedelta64(1, "D")).tz_localize(times.tz, is_summer, "shift_forward")
    return count(times), count(local), count(tomorrow) - count(times)


def _read_cell(value: object) -> tuple[float, ...]:
    """Return the fields of `Dates` after the column."""
    if isinstance(value, pd.Period):
        start, end = (_local_ticks(each.start_time) for each in (value, value + 1))
        return start, start, end - start, True, True, False, False
    value = pd.Timestamp(value) if isinstance(value, np.datetime64) else value
    if not isinstance(value, date) or value is pd.NaT:
        number = parse_cell(value)
        is_unreadable = number is None
        return np.nan if number is None else number, np.nan, np.nan, 0, 0, 0, is_unreadable
    if not isinstance(value, datetime):
        start = (value - _EPOCH.date()).days * DAY
        return start, start, DAY, True, False, False, False
    local, offset = _local_ticks(value), value.utcoffset()
    if offset is None:
        return local, local, DAY, False, False, False, False
    length = DAY if local % DAY else _ticks(pd.DatetimeIndex([value]))[2].item()
    return local - offset / _MICROSECOND, local, length, False, False, True, False


def _local_ticks(time: datetime) -> float:
    return (datetime.combine(time.date(), time.time()) - _EPOCH) / _MICROSECOND
