"""The one reader of dates. A date stands for its whole day, and a Period for its span."""

from collections.abc import Hashable, Iterable
from datetime import date, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._messages import refuse_rows
from ..._typing import Bools, Floats, Ints
from ._columns import factorize, parse_cell
from ._date_text import date_texts, is_day_first, parse_date

#: Dates are held as so many of these since 1970, which floats count exactly.
TICK = np.timedelta64(1, "us")
DAY = float(np.timedelta64(1, "D") / TICK)
_DATE_FIX = "Write dates as 2020-01-31, or convert them with `pd.to_datetime(..., format=...)`."
NUMBERS_OR_DATES = f"Write plain numbers or dates. {_DATE_FIX}"
# A column of numbers is searched for dates only if this many of its first rows spell them.
_FIRST_ROWS = 200
_EPOCH, _MICROSECOND = datetime(1970, 1, 1), timedelta(microseconds=1)


class Dates(NamedTuple):
    """The cells of a column. One that holds no date has its number in ``starts``, or NaN."""

    column: pd.Series
    starts: Floats
    #: The starts as a clock in their own time zone shows them. NaN where there is no date.
    local: Floats
    #: The length of a Period, or else of a day.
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

    def on_the_calendar(self) -> "Dates":
        """Return the dates as their own clocks show them."""
        return self._replace(starts=np.where(self.is_date, self.local, self.starts))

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
    texts = {name: date_texts(values) for name, (_, values) in cells.items()}
    day_first = is_day_first(texts, day_first)
    found = {
        name: _read_column(column, *cells[name], texts[name], day_first)
        for name, column in given.items()
    }
    example = next((each for each in found.values() if each.is_date.any()), None)
    for name, each in found.items():
        if example or texts[name]:
            refuse_rows(each.is_unreadable, each.column, "holds no valid date", _DATE_FIX)
        if example:
            _require_alike(each, example)
    if not any(each.is_timed for each in found.values()):
        # Calendar days count whole, even those on which the clocks change.
        found = {name: each.on_the_calendar() for name, each in found.items()}
    return DateColumns(found if example else {}, day_first)


def spells_dates(column: pd.Series) -> bool:
    """Tell whether the first rows of a column hold dates as text or as digits."""
    return bool(date_texts(factorize(column.head(_FIRST_ROWS).astype(object))[1].tolist()))


def with_parsed_dates(column: pd.Series, day_first: bool) -> pd.Series:
    """Convert dates that are text or digits, so that any subset of the rows reads the same."""
    codes, values = _distinct_cells(column)
    if not (texts := date_texts(values)):
        return column
    cells = np.array([*_parsed(values, texts, day_first), None], dtype=object)
    return pd.Series(cells[codes], column.index, object, column.name)


def _parsed(values: list[Any], texts: dict[Any, str], day_first: bool | None) -> list[Any]:
    """Return the values with their dates parsed. An impossible one is no number either."""
    return [parse_date(texts[v], day_first) or "invalid" if v in texts else v for v in values]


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
    if _holds_timestamps(column) or (column.dtype.kind in "biuf" and not spells_dates(column)):
        return np.empty(0, dtype=int), []
    codes, values = factorize(column.astype(object))
    return codes, values.tolist()


def _holds_timestamps(column: pd.Series) -> bool:
    return isinstance(column.dtype, np.dtype | pd.DatetimeTZDtype) and column.dtype.kind == "M"


def _read_column(
    column: pd.Series,
    codes: Ints,
    values: list[object],
    texts: dict[Any, str],
    day_first: bool | None,
) -> Dates:
    none = np.zeros(len(column), dtype=bool)
    if _holds_timestamps(column):
        times = pd.DatetimeIndex(column)
        ticks = _ticks(times), _ticks(times.tz_localize(None)), np.full(none.size, DAY)
        return Dates(column, *ticks, none, none, none | (times.tz is not None), none)
    if not values and column.dtype.kind in "biuf":
        numbers, nothing = column.to_numpy(float, na_value=np.nan), np.full(len(column), np.nan)
        return Dates(column, numbers, nothing, nothing, none, none, none, none)
    typed = _parsed(values, texts, day_first)
    cells = np.array([*map(_read_cell, typed), _read_cell(np.nan)])[codes].T
    return Dates._make([column, *cells[:3], *(cells[3:] > 0)])


def _ticks(times: pd.DatetimeIndex) -> Floats:
    return (times.to_numpy("M8[us]") - np.datetime64(0, "us")) / TICK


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
    start = local if offset is None else local - offset / _MICROSECOND
    return start, local, DAY, False, False, offset is not None, False


def _local_ticks(time: datetime) -> float:
    return (datetime.combine(time.date(), time.time()) - _EPOCH) / _MICROSECOND
