"""Deciding from the training table how its outcome is read, and so that of any later table."""

import numpy as np
import pandas as pd

from ..._messages import check_choice
from ...engine.likelihood._observations import Observations
from ..table._columns import read_weights
from ..table._frames import get_column
from ._ambiguous_times import refuse_ambiguous_times
from ._calendar import with_unit
from ._causes import read_censored
from ._grid import find_grid
from ._observations import read_recorded
from ._roles import OutcomeColumns


def with_reading(df: pd.DataFrame, columns: OutcomeColumns, keeps_instants: bool) -> OutcomeColumns:
    """Settle what the weights, the times and the causes mean."""
    columns = with_weights_type(df, with_unit(df, columns))
    if columns.cause is not None:
        is_alone = columns.censoring == "right" and columns.event is None
        censored = read_censored(get_column(df, columns.cause), columns.censored, is_alone)
        columns = columns._replace(censored=censored)
    refuse_ambiguous_times(df, columns)
    return with_grid(df, columns, keeps_instants)


def with_grid(df: pd.DataFrame, columns: OutcomeColumns, keeps_instants: bool) -> OutcomeColumns:
    """Note the grid of the training table's exact times, as ``resolution`` asks."""
    step = None if isinstance(columns.resolution, str) else columns.resolution
    # Whole dates are never exact, so they need not be read once more to see that.
    if step == 0 or (step is None and keeps_instants) or (columns.dated and not columns.timed):
        return columns
    if columns.id is not None and not columns.has_stops:
        df = df[~get_column(df, columns.id).duplicated().to_numpy()]
    rows = read_recorded(df, columns._replace(entry=None) if columns.has_stops else columns)
    if step is None and rows.as_windows.origin.any():
        # An origin in a window spreads the ties out already.
        return columns
    if columns.last is not None:
        deaths = read_recorded(df, columns.of_deaths)
        rows = Observations._make([*map(np.append, rows[:4], deaths[:4]), None])
    counts = np.maximum(columns.subjects_in(rows), rows.weights > 0)
    return columns._replace(grid=find_grid(rows, counts, step))


def with_weights_type(df: pd.DataFrame, columns: OutcomeColumns) -> OutcomeColumns:
    """Decide what the training table's weights are: only whole numbers pass for counts."""
    check_choice("weights_type", columns.weights_type, ("auto", "counts", "sampling"))
    if columns.weights is None and columns.weights_type != "auto":
        raise ValueError(
            f"weights_type={columns.weights_type!r} needs weights. Give them, or leave it out."
        )
    if columns.weights is None or columns.weights_type != "auto":
        return columns
    if not ((weights := read_weights(get_column(df, columns.weights))) % 1).any():
        return columns
    # Counts that were computed, as from percentages, are whole up to rounding error.
    is_whole = np.allclose(weights, weights.round(), rtol=1e-12, atol=0)
    return columns._replace(weights_type="counts" if is_whole else "sampling")
