"""Reading the outcome: bounds or durations, entry and truncation times, weights and clusters."""

import numpy as np
import pandas as pd

from ..._messages import MissingValueError, refuse_rows
from ..._typing import Floats, Ints
from ...engine.likelihood._observations import Observations, Windows
from ..table._columns import read_labels, read_weights
from ..table._frames import get_column
from ._bounds import read_bounds
from ._calendar import WHOLE_DAYS, Calendar
from ._roles import OutcomeColumns

_NOT_TRUNCATED = (
    "If subjects without an event are in the table, it is not truncated: leave "
    "right_truncation_col out. If the event did come by that time, give it as the upper bound."
)


def read_outcome(df: pd.DataFrame, columns: OutcomeColumns) -> Observations:
    """Return the rows that a fit takes: as recorded, or with rounded times as intervals."""
    rows = read_recorded(df, columns)
    if columns.grid is not None:
        return columns.grid.intervals(rows)
    fix = (
        "If times count completed units, give the unit's length, as in `resolution=1`. For an "
        "event before the first inspection, give the bounds 0 and the time of that inspection. "
    )
    column, problem = get_column(df, columns.bounds[-1]), "puts an event at exactly time 0"
    refuse_rows(rows.upper == 0, column, problem, fix + WHOLE_DAYS * bool(columns.origin), False)
    return rows


def read_recorded(df: pd.DataFrame, columns: OutcomeColumns) -> Observations:
    """Return each row's bounds, cut at its entry and at its right truncation."""
    calendar = Calendar(df, columns)
    lower, upper = read_bounds(calendar)

    entry: Floats = np.zeros(len(df))
    if (name := columns.entered) is not None:
        entry = np.maximum(calendar.starts(name), 0.0)
        late = (entry > upper) | ((entry == upper) & (lower < upper))
        if columns.censoring == "right":
            late |= (entry > lower) & np.isinf(upper)
        refuse_rows(
            late,
            get_column(df, name),
            f"has an entry that is not before {columns.bounds[-1]!r}",
            f"A subject must be free of the event at entry: correct one of them. {WHOLE_DAYS}",
        )
    rows = Observations(np.maximum(lower, entry), upper, entry, np.ones(len(df)))
    if columns.weights is not None:
        weights = _read_weights(get_column(df, columns.weights), columns.weights_type)
        rows = rows._replace(weights=weights.copy())
    if not columns.windows:
        return rows

    limit = np.full(len(df), np.inf)
    if columns.limit is not None:
        column, _, limit = calendar.read(columns.limit)
        _check_limits(column, limit, rows)
    times = rows.lower, np.minimum(upper, limit), entry, limit.copy()
    growth = np.full(len(df), columns.growth_rate)
    return Windows(*times, calendar.window, growth).observed(rows.weights)


def _check_limits(column: pd.Series, limit: Floats, rows: Observations) -> None:
    lower, upper, entry, *_ = rows
    fix = "Give the time by which an event had to come, or inf for a row that was not truncated."
    refuse_rows(np.isnan(limit), column, "has missing values", fix, False, MissingValueError)
    too_early = (limit < lower) | ((limit == lower) & (lower < upper))
    is_open = np.isinf(upper) & np.isfinite(limit)
    refuse_rows(is_open, column, "has a truncation time, though no event was seen,", _NOT_TRUNCATED)
    problem = "has a truncation time before the event"
    fix = f"A row is seen only if its event came by that time: correct one of them. {WHOLE_DAYS}"
    refuse_rows(too_early, column, problem, fix)
    fix = f"That leaves no time in which the event could be seen. {WHOLE_DAYS}"
    refuse_rows(limit == entry, column, "has a truncation time that equals the entry", fix)


def _read_weights(column: pd.Series, weights_type: str) -> Floats:
    weights = read_weights(column)
    if weights_type == "sampling":
        # The weights' sum serves as the sample size, so it is set to Kish's effective size. That
        # is the number of equally weighted rows that would give a mean of the same precision.
        shares = weights / weights.max()
        return shares * (shares.sum() / (shares @ shares))
    return weights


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
    left = (lower == 0) & ~right & ~exact
    kinds = ("exact", "left-censored", "interval-censored", "right-censored")
    rows = exact, left, ~(exact | left | right), right
    return {kind: float(counts @ each) for kind, each in zip(kinds, rows, strict=True)}
