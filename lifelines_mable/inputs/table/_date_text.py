"""Dates that are written as text or as digits, and whether their day or their month comes first."""

import re
from collections.abc import Hashable, Iterable, Mapping
from datetime import date, time
from typing import Any

import numpy as np
import pandas as pd

from ..._messages import listing
from ._columns import parse_cell
from ._spelling import look

#: A pattern counts if this share of the distinct values follow it, which allows for a few typos.
NEARLY_ALL = 0.9
YEAR, MONTH, DAY_OF_MONTH = r"(?:19|20)\d\d", r"(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])"
_COMPACT = re.compile(rf"{YEAR}{MONTH}{DAY_OF_MONTH}(\d{{4}}|\d{{6}})?")
_YEAR_LAST = re.compile(rf"({DAY_OF_MONTH})({DAY_OF_MONTH})({YEAR})")
# pandas would fill in what a date lacks, and take "today" and "12:30" from the clock.
_COMPLETE = re.compile(
    r"\d[-/. ]+\d\d?[-/. ]+\d|\d[^\d:]*[a-z]{3}\D*\d|[a-z]{3}\D*\d+[^\d:]+\d|^\d{8}(t|\s|$|\d{4})"
)
_EITHER_ORDER = re.compile(r"((?:[a-z]+\W+)?)(\d\d?)[-/. ]+(\d\d?)[-/. ]+(?=(\d+))")


def date_texts(cells: Iterable[Any]) -> dict[Any, str]:
    """Return the text of those distinct cells of one column that may spell a date."""
    cells = [cell for cell in cells if isinstance(cell, str | int | float)]
    numbers = {cell: parse_cell(cell) for cell in cells}
    words = {cell: look(cell).lower() for cell in cells if numbers[cell] is None}
    found = {cell: text for cell, text in words.items() if _COMPLETE.search(text)}
    digits = {cell: f"{x:08.0f}" for cell, x in numbers.items() if x and 0 < x < np.inf}
    whole = {cell: text for cell, text in digits.items() if float(text) == numbers[cell]}
    forms = (
        {cell: text for cell, text in whole.items() if _COMPACT.fullmatch(text)},
        {c: "/".join(m.groups()) for c, text in whole.items() if (m := _YEAR_LAST.fullmatch(text))},
    )
    spelled = max(forms, key=len)
    return found | spelled if found or len(spelled) >= NEARLY_ALL * len(digits) else found


def is_day_first(texts: Mapping[Hashable, dict[Any, str]], default: bool | None) -> bool | None:
    """Decide the order of day and month from the `date_texts` of all columns.

    The ``default`` holds unless a cell shows the order. Without either, dates that could be read
    both ways are refused.
    """
    examples: dict[bool, str] = {}
    unclear: dict[Hashable, Any] = {}
    for name, cells in texts.items():
        matches = {cell: m for cell, text in cells.items() if (m := _EITHER_ORDER.match(text))}
        fields = np.array([m.groups()[1:] for m in matches.values()], dtype=int).reshape(-1, 3)
        if matches and (fields[:, 1:] <= (12, 31)).all() and np.ptp(fields, axis=0).argmax() == 2:
            # Years vary less than days do.
            lines = (f'`pd.to_datetime(column, format="{f}")`' for f in ("%y/%m/%d", "%d/%m/%y"))
            raise ValueError(
                f"Column {name!r} has years of two digits, which may come first, as in "
                f"{next(iter(matches))!r}. Give their format, as in {' or '.join(lines)}."
            )
        for cell, (first, second, _) in zip(matches, fields.tolist(), strict=True):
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
        example = next(iter(unclear.values()))
        lines = (for_each(unclear, as_timestamps(example, order)) for order in (True, False))
        raise ValueError(
            f"The order of day and month is ambiguous in column {listing(unclear)}, as in "
            f"{example!r}: no day is above 12. If the day comes first, run {next(lines)}. If the "
            f"month does, run {next(lines)}."
        )
    return next(iter(examples), default)


def parse_date(text: str, day_first: bool | None) -> date | None:
    """Return the date, as a timestamp if it has a time of day. None if there is no such date."""
    if day_first and (parts := _EITHER_ORDER.match(text)):
        text = parts.expand(r"\1\3/\2/") + text[parts.end() :]
    try:
        # pandas would take UTC+9 to lie west of Greenwich, as POSIX does.
        found = pd.Timestamp(re.sub(r"(UTC|GMT)(?=[+-])", "", text.upper()))
    except (ValueError, OverflowError):
        return None
    return found if ":" in text or found.time() != time() or found.tz else found.date()


def as_timestamps(cell: object, day_first: bool | None) -> str:
    """Return the code that converts a column ``c`` whose dates are written like this cell."""
    if parse_cell(cell) is None:
        return f'pd.to_datetime(c, format="mixed"{", dayfirst=True" * bool(day_first)})'
    form = {None: "mixed", True: "%d%m%Y", False: "%m%d%Y"}[day_first]
    return f'pd.to_datetime(c.astype(float).map("{{:08.0f}}".format, "ignore"), format="{form}")'


def for_each(names: Iterable[Hashable], code: str) -> str:
    """Return the line that replaces each of these columns by ``code``, which calls it ``c``."""
    table = f"df[{list(dict.fromkeys(names))!r}]"
    return f"`{table} = {table}.apply(lambda c: {code})`"
