"""Turning the outcome's columns into valid intervals. All validation of bounds happens here."""

import re
from functools import partial

import numpy as np
import pandas as pd

from ..._messages import MissingValueError, refuse_rows
from ..._typing import Bools, Floats
from ..table._columns import PLAIN_NUMBERS, is_boolean, read_flags, require_finite
from ..table._frames import get_column
from ..table._spelling import look
from ._calendar import Calendar, Times
from ._causes import read_cause_labels
from ._roles import OutcomeColumns

_BEFORE = re.compile(r"(?:<=?|≤)\s*(.+)")
_AFTER = re.compile(r"(?:>=?|≥)\s*(.+)|(.+?)\s*\+")
_AS_BOUNDS = (
    "For an event before {0}, give the lower bound 0 and the upper bound {0}.",
    "For an event after {0}, give the lower bound {0} and no upper bound.",
)
_AS_DURATIONS = (
    "For an event before {0}, give the duration {0} and the event 0 to fit_left_censoring.",
    "For an event after {0}, give the duration {0} and the event 0 to fit_right_censoring.",
)


def read_bounds(calendar: Calendar) -> tuple[Floats, Floats]:
    """Return each row's interval since its earliest origin, with open bounds as 0 and inf."""
    columns = calendar.columns
    lower, upper, last = (_intervals if columns.censoring == "interval" else _durations)(calendar)
    if columns.origin:
        refuse_rows(
            (upper < 0) | ((upper == 0) & (last.starts < last.ends)),
            last.column,
            f"has an event that ends before its origin {columns.origin[0]!r} begins",
            "An event must follow its origin: correct one of them.",
        )
    return np.fmax(lower, 0.0), upper


def read_seen(df: pd.DataFrame, columns: OutcomeColumns) -> Bools:
    """Mark the rows whose event came at their duration."""
    if columns.event is None and columns.cause is not None and columns.censoring == "right":
        return read_cause_labels(get_column(df, columns.cause), columns.censored)[0] >= 0
    if columns.event is None:
        return np.full(len(df), True)
    return read_flags(get_column(df, columns.event))


def _intervals(calendar: Calendar) -> tuple[Floats, Floats, Times]:
    df, columns, advise = calendar.df, calendar.columns, partial(_advice, *_AS_BOUNDS)
    if is_boolean(get_column(df, columns.upper)):
        raise _flag_error(columns, "holds True or False")
    lower = calendar.read(columns.lower, advise, -np.inf)
    upper = calendar.read(columns.upper, advise)
    refuse_rows(
        np.isnan(lower.starts) & np.isnan(upper.ends),
        lower.column,
        f"and column {columns.upper!r} are both missing",
        "Such a row says nothing about the event: give it a bound, or drop it.",
        show=False,
        error=MissingValueError,
    )
    fix = "Give the last time seen without the event."
    refuse_rows(lower.starts == np.inf, lower.column, "is infinite", fix)

    is_reversed, end = upper.end_before(lower), np.fmin(upper.ends, np.inf)
    if is_reversed.any() and np.isin(end, (0, 1, 2) if is_reversed.mean() > 0.5 else (0, 1)).all():
        raise _flag_error(columns, f"lies below {columns.lower!r}")
    refuse_rows(
        is_reversed,
        lower.column,
        f"has a lower bound above the upper bound {columns.upper!r}",
        "Swap or correct them. If no event was seen, leave the upper bound empty or inf.",
    )
    if columns.event is not None:
        refuse_rows(
            read_seen(df, columns) != (lower.starts == upper.starts),
            get_column(df, columns.event),
            "disagrees with the bounds",
            "It must be 1 just where the bounds are equal. Correct it, or leave it out.",
        )
    # A subject who is last seen on a date without the event has outlasted that date.
    return np.where(np.isinf(end), lower.ends, lower.starts), end, upper


def _durations(calendar: Calendar) -> tuple[Floats, Floats, Times]:
    times = calendar.read(calendar.columns.duration, partial(_advice, *_AS_DURATIONS))
    require_finite(times.starts, times.column)
    seen, (_, starts, ends) = read_seen(calendar.df, calendar.columns), times
    if calendar.columns.censoring == "right":
        return np.where(seen, starts, ends), np.where(seen, ends, np.inf), times
    return np.where(seen, starts, 0.0), ends.copy(), times


def _flag_error(columns: OutcomeColumns, evidence: str) -> ValueError:
    return ValueError(
        f"Column {columns.upper!r} {evidence}, and looks like an event indicator instead of an "
        f"upper bound. For durations and events, use fit_right_censoring with {columns.lower!r} "
        f"and {columns.upper!r}."
    )


def _advice(before: str, after: str, unreadable: pd.Series) -> str:
    """Say how to write the limits among these cells, such as ``<0.5`` and ``>60``."""
    cells, advice = list(map(look, unreadable.unique())), [PLAIN_NUMBERS]
    for pattern, text in ((_BEFORE, before), (_AFTER, after)):
        if found := next(filter(None, map(pattern.fullmatch, cells)), None):
            advice.append(text.format("".join(found.groups(""))))
    return " ".join(advice)
