"""Dates as people type them, and whether their day or their month comes first.

pandas' parser is not used: it reads "today" from the clock, and guesses the order cell by cell.
"""

import re
from collections.abc import Hashable, Iterable, Mapping
from datetime import date, datetime, timedelta, timezone
from typing import TypeAlias

from ..._messages import listing
from ._spelling import look

#: The named parts of a date. "first" and "second" are its day and month, in an unknown order.
Parts: TypeAlias = dict[str, str]

_MONTHS = "january february march april may june july august september october november december"
_YEAR, _DAY = r"(?P<year>\d{4})", r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_MONTH_NAME, _GAP = r"(?P<name>[a-z]{3,9})\.?", r"[-/, ]*"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_TIME_OF_DAY = (
    r"(?:(?:t|,? +)(?P<hour>\d\d?)"
    r"(?::?(?P<minute>\d\d)(?::?(?P<seconds>\d\d(?:[.,]\d+)?))?)? *(?:(?P<half>[ap])\.?m\.?)? *"
    r"(?P<utc>z|utc|gmt)?(?:(?P<sign>[+-])(?P<east_hours>\d\d?)(?::?(?P<east_minutes>\d\d))?)?)?"
)
*_FORMS, _COMPACT = (
    re.compile(_WEEKDAY + form + _TIME_OF_DAY)
    for form in (
        _YEAR + r"(?P<mark>[-/.]) ?(?P<month>\d\d?)(?P=mark) ?(?P<day>\d\d?)\.?",
        r"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<second>\d\d?)(?P=mark) ?" + _YEAR,
        _DAY + _GAP + _MONTH_NAME + _GAP + _YEAR,
        _MONTH_NAME + _GAP + _DAY + "[-/, ]+" + _YEAR,
        _YEAR + _GAP + _MONTH_NAME + _GAP + _DAY,
        _YEAR + r"(?P<month>\d\d)(?P<day>\d\d)",
    )
)
_SHORT_YEAR = re.compile(
    rf"\d\d?([-/. ])(\d\d?|{'|'.join(month[:3] for month in _MONTHS.split())})\1\d\d\b.*"
)


def split_dates(cells: Iterable[object]) -> dict[str, Parts]:
    """Return the parts of those cells of one column that are dates written as text."""
    texts = {cell: look(cell).lower() for cell in cells if isinstance(cell, str)}
    found = {cell: parts for cell, text in texts.items() if (parts := _split(text, _FORMS))}
    if found:
        # By itself, 20240131 may be a number. Among other dates it is a date.
        others = (cell for cell in texts if cell not in found)
        found |= {cell: parts for cell in others if (parts := _split(texts[cell], [_COMPACT]))}
    return found


def has_short_year(cell: object) -> bool:
    """Tell whether a cell is a date whose century is missing, such as 31/01/24."""
    return _SHORT_YEAR.fullmatch(look(cell).lower()) is not None


def is_day_first(dates: Mapping[Hashable, dict[str, Parts]], default: bool | None) -> bool | None:
    """Decide the order of day and month from the `split_dates` of all columns.

    The ``default`` holds unless a cell shows the order. Without either, dates that could be read
    both ways are refused.
    """
    examples: dict[bool, str] = {}
    unclear: dict[Hashable, str] = {}
    for name, cells in dates.items():
        for cell, parts in ((cell, parts) for cell, parts in cells.items() if "first" in parts):
            first, second = int(parts["first"]), int(parts["second"])
            if (first > 12) != (second > 12):
                examples.setdefault(first > 12, f"{cell!r} in column {name!r}")
            elif first != second and first <= 12:
                unclear.setdefault(name, cell)
    if len(examples) == 2:
        raise ValueError(
            f"The dates disagree on the order of day and month: {examples[True]} has the day "
            f"first, and {examples[False]} has the month first. Correct them, or convert each "
            'column with `pd.to_datetime(column, format="%d/%m/%Y")` or `format="%m/%d/%Y"`.'
        )
    if unclear and not examples and default is None:
        table = f"df[{list(unclear)!r}]"
        raise ValueError(
            f"The order of day and month is ambiguous in column {listing(unclear)}, as in "
            f"{next(iter(unclear.values()))!r}: no day is above 12. If the day comes first, run "
            f"`{table} = {table}.apply(pd.to_datetime, dayfirst=True)`. If the month does, "
            "write dayfirst=False there."
        )
    return next(iter(examples), default)


def join_date(parts: Parts, day_first: bool | None) -> date | None:
    """Return the date, as a datetime if it has a time of day. None if there is no such date."""
    month, day = parts.get("month"), parts.get("day")
    if "first" in parts:
        day, month = (parts[key] for key in ("first", "second")[:: 1 if day_first else -1])
    try:
        found = date(int(parts["year"]), int(month or _month_number(parts["name"])), int(day or 0))
        return _with_time_of_day(found, parts) if "hour" in parts else found
    except ValueError:
        return None


def _split(text: str, forms: Iterable[re.Pattern[str]]) -> Parts | None:
    match = next(filter(None, (form.fullmatch(text) for form in forms)), None)
    return match and {name: part for name, part in match.groupdict().items() if part}


def _month_number(name: str) -> int:
    return [month.startswith(name) for month in _MONTHS.split()].index(True) + 1


def _with_time_of_day(day: date, parts: Parts) -> datetime:
    hour, zone = int(parts["hour"]), None
    if "half" in parts and hour <= 12:
        hour = hour % 12 + 12 * (parts["half"] == "p")
    if "utc" in parts or "sign" in parts:
        minutes = 60 * int(parts.get("east_hours", 0)) + int(parts.get("east_minutes", 0))
        zone = timezone(timedelta(minutes=-minutes if parts.get("sign") == "-" else minutes))
    seconds, fraction = divmod(float(parts.get("seconds", "0").replace(",", ".")), 1)
    clock = hour, int(parts.get("minute", 0)), int(seconds)
    return datetime(day.year, day.month, day.day, *clock, tzinfo=zone) + timedelta(seconds=fraction)
