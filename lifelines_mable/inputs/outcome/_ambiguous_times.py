"""Refusing dates, and numbers in a column of times, that have two readings which differ."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..._messages import listing, refuse_rows
from ..._typing import Bools, Floats
from ..table._columns import parse_numbers
from ..table._date_text import DAY_OF_MONTH, MONTH, NEARLY_ALL, YEAR, as_timestamps, for_each
from ..table._dates import DAY, Dates
from ..table._frames import get_column
from ._bounds import read_seen
from ._calendar import read_date_columns
from ._roles import OutcomeColumns

# Fewer distinct values than this follow a pattern too often by chance. One weekday takes one more.
_FEW = 3
# If midnight is this many times as common as any other time of day, it may mean a whole day.
_HEAPED = 2
_WEEK = r"(0[1-9]|[1-4]\d|5[0-3])"
#: The dates that six digits may spell, and the code that reads each.
_SIX_DIGITS = {
    YEAR + MONTH: 'pd.to_datetime(c, format="%Y%m").dt.to_period("M")',
    YEAR + _WEEK: 'pd.to_datetime(c * 10 + 1, format="%G%V%u").dt.to_period("W")',
    r"[12]\d" + MONTH + DAY_OF_MONTH: 'pd.to_datetime(c, format="%y%m%d")',
}
# Serial days since 1900, as in spreadsheets, for the years 1982 to 2064.
_SPREADSHEET_DAYS = 30_000, 60_000
# These also cover the days since 1960 or 1970 of SAS, Stata and R.
_SERIAL_DAYS = 10_000, 80_000
_FROM_SERIAL = 'pd.to_datetime(c.replace(np.inf, np.nan), unit="D", origin="1899-12-30")'
_WEEKDAYS = "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"


def refuse_ambiguous_times(df: pd.DataFrame, columns: OutcomeColumns) -> None:
    """Raise an error that gives the line for each reading, if there are two."""
    if columns.dated:
        _refuse_ambiguous_dates(df, columns)
    elif columns.unit is None and columns.resolution == "auto":
        event, origin = ([get_column(df, n) for n in ns] for ns in (columns.bounds, columns.origin))
        has_start = origin or columns.entered is not None
        refuse_numbers_like_dates([*event, *origin], None if has_start else "origin_cols")
        if origin:
            _refuse_instant_days(event, origin)


def _refuse_ambiguous_dates(df: pd.DataFrame, columns: OutcomeColumns) -> None:
    dates, everyone = read_date_columns(df, columns).by_name, np.full(len(df), True)
    closing = (columns.upper, columns.duration, columns.limit, *columns.origin[1:])
    for name in columns.timed:
        if name in closing and columns.resolution == "auto":
            _refuse_heaped_midnights(dates[name])
    bounds, origin = ([dates[name] for name in names] for names in (columns.bounds, columns.origin))
    days = _calendar_days(bounds, everyone if len(bounds) > 1 else read_seen(df, columns))
    _refuse_patterns(bounds, days, columns.day_first)
    # Inspections on a schedule explain origins that are on one too.
    if not _named_period(_calendar_days(bounds[-1:], everyone)):
        _refuse_patterns(origin, _calendar_days(origin, everyone), columns.day_first)


def refuse_numbers_like_dates(columns: list[pd.Series], missing_origin: str | None) -> None:
    """Refuse numbers such as 202405 and, without an origin, a spreadsheet's serial dates."""
    values, names = _whole_numbers(columns), [column.name for column in columns]
    codes = []
    if values.size and values.min() > 1e5 and values.max() < 1e6:
        digits = [f"{value:.0f}" for value in np.unique(values)]
        shares = (np.mean([bool(re.fullmatch(p, d)) for d in digits]) for p in _SIX_DIGITS)
        found = zip(_SIX_DIGITS.values(), shares, strict=True)
        codes = [code for code, share in found if share >= NEARLY_ALL and len(digits) >= _FEW]
    elif missing_origin and _are_serial_days(values, *_SPREADSHEET_DAYS):
        codes = [_FROM_SERIAL]
    if codes:
        origin = f", and give {missing_origin}" if missing_origin else ""
        raise ValueError(
            f"The numbers in column {listing(names)} look like dates, such as {values[0]:.0f}. If "
            f"they are, run {' or '.join(for_each(names, code) for code in codes)}{origin}. If "
            f"they are plain numbers, count them in thousands: {for_each(names, 'c / 1000')}."
        )


def _refuse_instant_days(event: list[pd.Series], origin: list[pd.Series]) -> None:
    """Refuse serial days with equal bounds, which may be instants or whole days."""
    if not _are_serial_days(_whole_numbers([*event, *origin]), *_SERIAL_DAYS):
        return
    widths, windows = (
        parse_numbers(pair[-1])[0] - parse_numbers(pair[0])[0] for pair in (event, origin)
    )
    # Beside events that are known to a day, half a day's error in the origin matters too.
    if (widths == 0).any() or ((windows == 0).any() and (widths == 1).mean() > 0.5):
        names = dict.fromkeys(each.name for each in (*event, *origin))
        raise ValueError(
            f"The numbers in column {listing(names)} look like serial dates, and some bounds are "
            f"equal. If each is a whole day, run {for_each(names, _FROM_SERIAL)}, and do so for "
            "any other column of times. If they are instants, pass `resolution=0`."
        )


def _refuse_heaped_midnights(dates: Dates) -> None:
    """Refuse a column with times of day that has more midnights than chance would give."""
    rows, hours = dates.hours == 0, dates.hours
    others = np.unique(hours[hours > 0], return_counts=True)[1]
    refuse_rows(
        rows & (0 < _HEAPED * others.max(initial=0) < rows.sum()),
        dates.column,
        "has times of day, but is at midnight",
        "If those stand for whole days, give them as text such as 2020-01-31, or as "
        "`datetime.date`. If they are instants, pass `resolution=0`.",
    )


def _calendar_days(pair: Sequence[Dates], rows: Bools) -> Floats:
    """Return the first and the last day of those rows' windows that are made of plain dates."""
    ends = (pair[0], pair[-1])
    is_plain = (~e.is_period & (e.is_span | (not e.is_timed)) for e in ends)
    days = np.where(list(is_plain), [each.local / DAY for each in ends], np.nan)[:, rows]
    return days[:, ~np.isnan(days).any(axis=0)]


def _named_period(days: Floats) -> tuple[str, list[str]] | None:
    """Say what these days have in common, and which periods they may then stand for."""
    if (days := np.unique(days)).size < _FEW:
        return None
    dates = pd.DatetimeIndex(days.astype("M8[D]").astype("M8[s]"))
    if day := _usual(np.where(dates.is_month_end & (dates.day.min() > 27), 31, dates.day)):
        which = {1: "the first", 31: "the last day"}.get(day, f"day {day}")
        return f"{which} of the month", ["Y" if _usual(dates.month.to_numpy()) else "M"]
    if days.size > _FEW and (weekday := _usual(dates.weekday.to_numpy() + 1)):
        weeks = [f"W-{_WEEKDAYS[weekday - i][:3].upper()}" for i in (2, 1)]
        return f"a {_WEEKDAYS[weekday - 1]}", weeks
    return None


def _refuse_patterns(pair: Sequence[Dates], days: Floats, day_first: bool | None) -> None:
    """Refuse single dates that may name longer periods, and windows that may exclude their end."""
    names, widths = [each.column.name for each in pair], days[1] - days[0]
    if widths.size < _FEW:
        return
    parsed = as_timestamps(pair[-1].column[pair[-1].is_date].iloc[0], day_first)

    def as_periods(frequency: str) -> str:
        return for_each(names, f'{parsed}.dt.to_period("{frequency}")')

    start = f"In column {listing(dict.fromkeys(names))}, nearly all or all"
    if (widths == 0).mean() >= NEARLY_ALL and (period := _named_period(days[0])):
        common, (first, *last) = period
        span = {"Y": "its year", "M": "its month"}.get(first, "the week that it starts")
        raise ValueError(
            f"{start} dates fall on {common}. If each stands for {span}, run {as_periods(first)}. "
            + "".join(f"If for the week that it ends, run {as_periods(each)}. " for each in last)
            + f"If they mean those very days, run {as_periods('D')}."
        )
    if widths.all() and (widths == 1).mean() >= NEARLY_ALL:
        earlier = for_each(names[-1:], f'{parsed} - pd.Timedelta(1, "D")')
        raise ValueError(
            f"{start} upper dates are one day after the lower. If such a window is one day long, "
            f"run {earlier}, and do so for any other date that ends a window or truncates it. If "
            f"both days count, run {as_periods('D')}."
        )


def _usual(values: np.ndarray) -> int:
    """Return the positive value that nearly all of these have, or else 0."""
    counts = np.bincount(values)
    return int(counts.argmax()) if counts.max() >= NEARLY_ALL * values.size else 0


def _whole_numbers(columns: list[pd.Series]) -> Floats:
    """Return the positive and finite values, or none unless all of those are whole."""
    values = np.concatenate([parse_numbers(column)[0] for column in columns])
    values = values[(values > 0) & np.isfinite(values)]
    return values if (values == values.round()).all() else values[:0]


def _are_serial_days(values: Floats, least: float, most: float) -> bool:
    # Round numbers are more likely counts of cycles or kilometres at planned inspections.
    is_inside = values.size and least < values.min() and values.max() < most
    return bool(is_inside and (values % 10).any())
