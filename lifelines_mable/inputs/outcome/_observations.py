"""Reading the outcome: bounds or durations, entry and truncation times, weights and clusters."""

import re
from collections.abc import Hashable
from functools import partial
from itertools import compress

import numpy as np
import pandas as pd
from lifelines.exceptions import StatisticalWarning

from ..._messages import MissingValueError, listing, refuse_rows, warn
from ..._typing import Floats, Ints
from ...engine.likelihood._observations import Observations, Windows
from ..table._columns import (
    PLAIN_NUMBERS,
    in_units,
    is_boolean,
    is_duration,
    parse_numbers,
    read_finite,
    read_labels,
    read_numbers,
    read_weights,
    require_finite,
)
from ..table._date_text import split_dates
from ..table._frames import get_column
from ..table._spelling import look
from ._calendar import WHOLE_DAYS, Calendar, read_seen, require_exact_flags, with_dates
from ._roles import OutcomeColumns

_BEFORE = re.compile(r"(?:<=?|≤)\s*(.+)")
_AFTER = re.compile(r"(?:>=?|≥)\s*(.+)|(.+?)\s*\+")
_NEGATIVE_FIX = "Times count from each subject's origin: correct them, or move the origin."
_AS_BOUNDS = (
    "For an event before {0}, give the lower bound 0 and the upper bound {0}.",
    "For an event after {0}, give the lower bound {0} and no upper bound.",
)
_AS_DURATIONS = (
    "For an event before {0}, give the duration {0} and the event 0 to fit_left_censoring.",
    "For an event after {0}, give the duration {0} and the event 0 to fit_right_censoring.",
)
_NOT_TRUNCATED = (
    "If subjects without an event are in the table, it is not truncated: leave "
    "right_truncation_col out."
)
_ZERO_FIX = (
    "An event time must be positive. For an event before the first inspection, give the "
    "bounds 0 and the time of that inspection."
)


def with_unit(df: pd.DataFrame, columns: OutcomeColumns) -> OutcomeColumns:
    """Note whether the training table's times are dates or timedeltas, which have a unit."""
    columns = with_dates(df, columns) if columns.origin else columns
    if columns.dated or are_durations([get_column(df, name) for name in columns.times]):
        return columns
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


def read_outcome(df: pd.DataFrame, columns: OutcomeColumns) -> Observations:
    """Return each row as an interval, cut at its entry and at its right truncation."""
    calendar = Calendar(df, columns) if columns.origin else None
    last_column, lower, upper = calendar.bounds() if calendar else _read_elapsed_bounds(df, columns)

    entry: Floats = np.zeros(len(df))
    if (name := columns.entered) is not None:
        column = get_column(df, name)
        if calendar:
            entry = np.maximum(require_finite(calendar[name].starts, column), 0.0)
        else:
            entry = read_elapsed(df, name, columns).copy()
        late = (entry > upper) | ((entry == upper) & (lower < upper))
        if columns.censoring == "right":
            late |= (entry > lower) & np.isinf(upper)
        refuse_rows(
            late,
            column,
            f"has an entry that is not before {last_column.name!r}",
            f"A subject must be free of the event at entry: correct one of them. {WHOLE_DAYS}",
        )
    lower = np.maximum(lower, entry)

    weights: Floats = np.ones(len(df))
    if columns.weights is not None:
        weights = _read_weights(get_column(df, columns.weights), columns.weights_type).copy()
    if not columns.windows:
        return Observations(lower, upper, entry, weights)

    limit, window = np.full(len(df), np.inf), calendar.window if calendar else np.zeros(len(df))
    if (name := columns.limit) is not None:
        limit = calendar[name].ends if calendar else read_numbers(_times(df, name, columns)).copy()
        _check_limits(get_column(df, name), limit, Observations(lower, upper, entry, weights))
    growth = np.full(len(df), columns.growth_rate)
    return Windows(lower, np.minimum(upper, limit), entry, limit, window, growth).observed(weights)


def _read_elapsed_bounds(
    df: pd.DataFrame, columns: OutcomeColumns
) -> tuple[pd.Series, Floats, Floats]:
    """Do as `Calendar.bounds`, for times that count from a known origin."""
    if columns.censoring != "interval":
        last_column = _times(df, columns.duration, columns)
        return last_column, *_read_durations(last_column, df, columns)
    last_column = _times(df, columns.upper, columns)
    lower, upper = read_bounds(_times(df, columns.lower, columns), last_column)
    require_exact_flags(df, columns, lower == upper)
    return last_column, lower, upper


def _check_limits(column: pd.Series, limit: Floats, rows: Observations) -> None:
    lower, upper, entry, *_ = rows
    fix = "Give the time by which an event had to come, or inf for a row that was not truncated."
    refuse_rows(np.isnan(limit), column, "has missing values", fix, False, MissingValueError)
    too_early = (limit < lower) | ((limit == lower) & (lower < upper))
    is_open = np.isinf(upper) & np.isfinite(limit)
    problem = "has a truncation time before the event"
    refuse_rows(too_early & is_open, column, problem, _NOT_TRUNCATED)
    fix = f"A row is seen only if its event came by that time: correct one of them. {WHOLE_DAYS}"
    refuse_rows(too_early, column, problem, fix)
    fix = f"That leaves no time in which the event could be seen. {WHOLE_DAYS}"
    refuse_rows(limit == entry, column, "has a truncation time that equals the entry", fix)
    if is_open.any():
        message = (
            f"Rows {listing(column.index[is_open], is_open.sum())} are right-censored, and their "
            f"events were taken to have come by {column.name!r}. {_NOT_TRUNCATED}"
        )
        warn(StatisticalWarning(message))


def read_elapsed(df: pd.DataFrame, name: Hashable, columns: OutcomeColumns) -> Floats:
    """Return a complete column of times since the origin."""
    times = read_finite(column := _times(df, name, columns))
    refuse_rows(times < 0, column, "has negative times", _NEGATIVE_FIX)
    return times


def _times(df: pd.DataFrame, name: Hashable, columns: OutcomeColumns) -> pd.Series:
    column = get_column(df, name)
    return column if columns.unit is None else in_units(column, columns.unit)


def _read_weights(column: pd.Series, weights_type: str) -> Floats:
    weights = read_weights(column)
    if weights_type == "counts":
        fix = "Correct them, or pass weights_type='sampling'."
        refuse_rows(weights % 1 != 0, column, "has counts that are not whole", fix)
    if weights_type == "sampling":
        # The sum is the sample size in the choice of degree. This one is Kish's: the number of
        # equally weighted rows that would give a mean as precise.
        shares = weights / weights.max()
        return shares * (shares.sum() / (shares @ shares))
    return weights


def read_bounds(lower_column: pd.Series, upper_column: pd.Series) -> tuple[Floats, Floats]:
    """Return valid bounds, with the open ones as 0 and inf."""
    if is_boolean(upper_column):
        raise _flag_error(lower_column, upper_column, "holds True or False")
    advise = partial(_advice, *_AS_BOUNDS)
    lower, upper = (read_numbers(column, advise) for column in (lower_column, upper_column))
    refuse_rows(
        np.isnan(lower) & np.isnan(upper),
        lower_column,
        f"and column {upper_column.name!r} are both missing",
        "Such a row says nothing about the event: give it a bound, or drop it.",
        show=False,
        error=MissingValueError,
    )
    lower = np.where(np.isnan(lower) | np.isneginf(lower), 0.0, lower)
    upper = np.where(np.isnan(upper), np.inf, upper)
    refuse_rows(lower < 0, lower_column, "has negative times", _NEGATIVE_FIX)
    refuse_rows(upper < 0, upper_column, "has negative times", _NEGATIVE_FIX)
    refuse_rows(
        np.isinf(lower), lower_column, "is infinite", "Give the last time seen without the event."
    )

    reversed_rows = lower > upper
    flags = (0, 1, 2) if reversed_rows.mean() > 0.5 else (0, 1)
    if reversed_rows.any() and np.isin(upper, flags).all():
        raise _flag_error(lower_column, upper_column, f"lies below {lower_column.name!r}")
    refuse_rows(
        reversed_rows,
        lower_column,
        f"has a lower bound above the upper bound {upper_column.name!r}",
        "Swap or correct them. If no event was seen, leave the upper bound empty or inf.",
    )
    refuse_rows(upper == 0, upper_column, "puts an event at exactly time 0", _ZERO_FIX, show=False)
    return lower, upper


def _flag_error(lower: pd.Series, upper: pd.Series, evidence: str) -> ValueError:
    return ValueError(
        f"Column {upper.name!r} {evidence}, and looks like an event indicator instead of an upper "
        f"bound. For durations and events, use fit_right_censoring with {lower.name!r} and "
        f"{upper.name!r}."
    )


def _advice(before: str, after: str, unreadable: pd.Series) -> str:
    """Say how to write the limits among these cells, such as ``<0.5`` and ``>60``."""
    cells, advice = list(map(look, unreadable.unique())), [PLAIN_NUMBERS]
    if split_dates(cells):
        return "These look like dates, which need each subject's origin: give origin_cols too."
    for pattern, text in ((_BEFORE, before), (_AFTER, after)):
        if found := next(filter(None, map(pattern.fullmatch, cells)), None):
            advice.append(text.format("".join(found.groups(""))))
    return " ".join(advice)


def _read_durations(
    column: pd.Series, df: pd.DataFrame, columns: OutcomeColumns
) -> tuple[Floats, Floats]:
    advise = partial(_advice, *_AS_DURATIONS)
    durations = require_finite(read_numbers(column, advise), column).copy()
    refuse_rows(durations < 0, column, "has negative times", _NEGATIVE_FIX)
    seen = read_seen(df, columns)
    if columns.censoring == "right":
        lower, upper = durations, np.where(seen, durations, np.inf)
    else:
        lower, upper = np.where(seen, durations, 0.0), durations
    refuse_rows(upper == 0, column, "puts an event at exactly time 0", _ZERO_FIX, show=False)
    return lower, upper


def read_clusters(df: pd.DataFrame, columns: OutcomeColumns) -> Ints | None:
    """Return each row's cluster, numbered from 0."""
    if columns.cluster is None:
        return None
    column = get_column(df, columns.cluster)
    codes, labels = read_labels(column, sort=False)
    if len(labels) < 2:
        raise ValueError(
            f"Column {column.name!r} holds one cluster, and needs many. Leave cluster_col out."
        )
    return codes


def require_events(observations: Observations, columns: OutcomeColumns, within: str = "") -> None:
    """Refuse data that bound the event times on one side only. ``within`` names a part of them."""
    lower, upper, _, weights, _ = observations.as_given
    where = " and ".join(map(repr, columns.responses))
    if not np.isfinite(upper[weights > 0]).any():
        raise ValueError(
            f"The data have no event at all{within}: {where} make every row right-censored. "
            "Check the coding of those columns. A fit needs some rows with a finite upper bound."
        )
    if not lower[weights > 0].any():
        raise ValueError(
            f"Nobody was seen before the event{within}: {where} make every row left-censored. "
            "Check the coding of those columns. A fit needs some rows with a positive lower bound."
        )


def count_kinds(observations: Observations, columns: OutcomeColumns) -> dict[str, float]:
    """Return the number of subjects in each kind of row."""
    (lower, upper, *_), counts = observations.as_given, columns.subjects_in(observations)
    exact, right = lower == upper, np.isinf(upper)
    left = (lower == 0) & ~right
    kinds = {
        "exact": exact,
        "left-censored": left,
        "interval-censored": ~(exact | left | right),
        "right-censored": right,
    }
    return {kind: float(counts @ rows) for kind, rows in kinds.items()}
