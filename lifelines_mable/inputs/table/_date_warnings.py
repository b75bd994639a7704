"""Signs that dates, or numbers in a column of times, do not mean what they are read as."""

import re
from collections.abc import Hashable, Iterable, Iterator, Mapping

import numpy as np
import pandas as pd

from ..._messages import listing
from ..._typing import Bools, Floats
from ._columns import parse_numbers
from ._dates import DAY, Dates

# A pattern counts if this share of the distinct values follow it, which allows for a few typos.
_NEARLY_ALL = 0.9
# Fewer distinct values than this follow a pattern too often by chance.
_FEW = 3
# If midnight is this many times as common as any other time of day, it may mean a whole day.
_HEAPED = 2
_YEAR, _MONTH, _DAY = r"(19|20)\d\d", r"(0[1-9]|1[0-2])", r"(0[1-9]|[12]\d|3[0-2])"
#: Dates that have lost their separators, by their format. Day 32 comes from adding 1 to a date.
_COMPACT = {
    "%Y%m%d": re.compile(_YEAR + _MONTH + _DAY),
    "%Y%m%d%H%M": re.compile(_YEAR + _MONTH + _DAY + r"\d{4}"),
    "%Y%m%d%H%M%S": re.compile(_YEAR + _MONTH + _DAY + r"\d{6}"),
    "%d%m%Y": re.compile(_DAY + _MONTH + _YEAR),
    "%m%d%Y": re.compile(_MONTH + _DAY + _YEAR),
    "%Y%m": re.compile("00" + _YEAR + _MONTH),
    "%G%V": re.compile("00" + _YEAR + r"(0[1-9]|[1-4]\d|5[0-4])"),
    "%y%m%d": re.compile(r"00[12]\d" + _MONTH + _DAY),
}
# Serial days since 1900, as in spreadsheets, for the years 1982 to 2064.
_SPREADSHEET_DAYS = 30_000, 60_000
# These also cover the days since 1960 or 1970 of SAS, Stata and R.
_SERIAL_DAYS = 10_000, 80_000
_FROM_SERIAL = '`pd.to_datetime(column, unit="D", origin="1899-12-30")`'
_AS_DAYS = 'If they do mean these very days, say so with `.dt.to_period("D")`.'


def compact_date_warnings(columns: Iterable[pd.Series]) -> Iterator[str]:
    """Yield a warning if times are numbers such as 20240131."""
    found = {}
    for column in columns:
        values = _positive_values(column)
        # A median in the range of these formats spares most tables the search.
        if values.size and 1e5 < np.median(values) < 1e14 and (values % 1 == 0).all():
            values = np.unique(values)
            digits = [f"{value:08.0f}" for value in values[:: 1 + values.size // 1000]]
            for form, pattern in _COMPACT.items():
                if np.mean([bool(pattern.fullmatch(each)) for each in digits]) >= _NEARLY_ALL:
                    found[column.name] = form, values
                    break
    if found and np.unique(np.concatenate([v for _, v in found.values()])).size >= _FEW:
        form, values = next(iter(found.values()))
        fix = f'`pd.to_datetime(column, format="{form}")`'
        if form == "%Y%m":
            fix += ' and `.dt.to_period("M")`, unless they are years and weeks'
        elif form == "%G%V":
            fix = '`pd.to_datetime(column * 10 + 1, format="%G%V%u").dt.to_period("W")`'
        yield (
            f"The numbers in column {listing(found)} look like dates, such as {values[0]:.0f}, "
            f"but were read as plain numbers. If they are dates, convert them with {fix}."
        )


def serial_day_warnings(columns: list[pd.Series], origin_argument: str) -> Iterator[str]:
    """Yield a warning if times without an origin look like a spreadsheet's dates."""
    if _are_serial_days(columns, *_SPREADSHEET_DAYS):
        yield (
            f"The numbers in column {listing(each.name for each in columns)} look like a "
            "spreadsheet's serial dates, but were read as times since each subject's origin. If "
            f"they are dates, convert them with {_FROM_SERIAL}, and give {origin_argument}."
        )


def instant_day_warnings(event: list[pd.Series], origin: list[pd.Series]) -> Iterator[str]:
    """Yield a warning if serial days have equal bounds, which make an instant of a whole day."""
    if not _are_serial_days([*event, *origin], *_SERIAL_DAYS):
        return
    widths, windows = (
        parse_numbers(pair[-1])[0] - parse_numbers(pair[0])[0] for pair in (event, origin)
    )
    # Beside events that are known to a day, half a day's error in the origin matters too.
    if (widths == 0).any() or ((windows == 0).any() and (widths == 1).mean() > 0.5):
        names = dict.fromkeys(each.name for each in (*event, *origin))
        yield (
            f"The numbers in column {listing(names)} look like serial dates, and equal bounds were "
            "read as instants, not as whole days. Add 1 to each upper bound, latest origin and "
            f"truncation time, or convert a spreadsheet's dates with {_FROM_SERIAL}."
        )


def midnight_warnings(dates: Dates) -> Iterator[str]:
    """Yield a warning if a column with times of day has more midnights than chance would give."""
    rows, hours = dates.hours == 0, dates.hours
    others = np.unique(hours[hours > 0], return_counts=True)[1]
    if 0 < _HEAPED * others.max(initial=0) < rows.sum():
        yield (
            f"Column {dates.column.name!r} has times of day, so its midnights in rows "
            f"{listing(dates.column.index[rows], rows.sum())} were read as instants. If they stand "
            "for whole days, give them as text such as 2020-01-31, or as `datetime.date`."
        )


def window_warnings(pair: Mapping[Hashable, Dates], rows: Bools) -> Iterator[str]:
    """Yield a warning if the first and last days of these rows' windows follow a pattern."""
    days = np.array(
        [
            np.where(each.is_period | (each.is_timed & ~each.is_span), np.nan, each.local / DAY)
            for each in pair.values()
        ]
    )[:, rows]
    start, widths = f"dates of column {listing(pair)}", days[-1] - days[0]
    widths = widths[~np.isnan(widths)]
    if period := _named_period(np.unique(days[~np.isnan(days)])):
        yield f"The {start} {period} {_AS_DAYS}"
    elif widths.size >= _FEW and widths.all() and (widths == 1).mean() > 0.5:
        yield (
            f"In the {start}, {'every' if (widths == 1).all() else 'nearly every'} upper date is "
            "one day after the lower. Both days count in full, so those windows are two days long. "
            "If one day is meant, subtract `pd.Timedelta(days=1)` from all dates that end a window "
            f"or truncate it. {_AS_DAYS}"
        )


def _named_period(days: Floats) -> str | None:
    """Say which weeks, months or years these distinct days seem to stand for, if any."""
    if days.size < _FEW:
        return None
    dates = pd.DatetimeIndex(days.astype("M8[D]").astype("M8[s]"))
    read = "and each was read as that one day. If it stands for its whole"
    if day := _usual(np.where(dates.is_month_end & (dates.day.min() > 27), 31, dates.day)):
        unit, code = ("year", "Y") if _usual(dates.month.to_numpy()) else ("month", "M")
        which = {1: "the first", 31: "the last day"}.get(day, f"day {day}")
        return f'fall on {which} of the month, {read} {unit}, write `.dt.to_period("{code}")`.'
    if weekday := _usual(dates.weekday.to_numpy() + 1):
        names = "Monday Tuesday Wednesday Thursday Friday Saturday Sunday".split()  # noqa: SIM905
        before, same = (f'"W-{names[weekday - i][:3].upper()}"' for i in (2, 1))
        return (
            f"fall on one weekday, {names[weekday - 1]}, {read} week, write "
            f"`.dt.to_period({before})` for weeks that start on that day, or {same} for weeks "
            "that end on it."
        )
    return None


def _usual(values: np.ndarray) -> int:
    """Return the positive value that nearly all of these have, or else 0."""
    counts = np.bincount(values)
    return int(counts.argmax()) if counts.max() >= _NEARLY_ALL * values.size else 0


def _positive_values(column: pd.Series) -> Floats:
    values = parse_numbers(column)[0]
    return values[(values > 0) & np.isfinite(values)]


def _are_serial_days(columns: list[pd.Series], least: float, most: float) -> bool:
    values = np.concatenate(list(map(_positive_values, columns)))
    if not (values.size and least < values.min() and values.max() < most):
        return False
    # Round numbers are more likely counts of cycles or kilometres at planned inspections.
    return bool((values % 1 == 0).all() and (values % 10).any())
