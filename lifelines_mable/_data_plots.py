"""Plots of a table of intervals, which need no model."""

from collections.abc import Hashable, Sequence

import pandas as pd
from lifelines.fitters import BaseFitter
from matplotlib.axes import Axes

from ._messages import warn_once
from ._nonparametric import read_intervals
from .engine.likelihood._observations import Observations
from .inputs.design._subgroups import rows_by
from .inputs.options._arguments import Resolution
from .inputs.outcome._roles import OutcomeColumns
from .plotting._at_risk import draw_at_risk_counts
from .plotting._axes import new_panels, or_current
from .plotting._intervals import plot_data


def plot_intervals(
    df: pd.DataFrame,
    lower_bound_col: Hashable,
    upper_bound_col: Hashable,
    by: Hashable = None,
    *,
    weights_col: Hashable = None,
    weights_type: str = "auto",
    entry_col: Hashable = None,
    origin_cols: Sequence[Hashable] | None = None,
    unit: str | pd.Timedelta = "D",
    resolution: Resolution = "auto",
    axes: Sequence[Axes] | None = None,
) -> list[Axes]:
    """Plot each subject's interval as a segment, beside Turnbull's nonparametric estimate.

    The estimate slopes where the data tell how far survival falls, but not when. It does not allow
    for right truncation. Of more than 400 subjects, 400 evenly spaced ones get a segment, and the
    estimate still uses all.

    Parameters
    ----------
    df : DataFrame
        One row for each subject. Of a table of episodes, pass ``df.drop_duplicates(id_col)``.
    lower_bound_col, upper_bound_col : str
        As in `MABLEAFTFitter.fit`.
    by : str, optional
        A column with up to ten values, which each get a colour and an estimate.
    weights_col, weights_type, entry_col, origin_cols, unit, resolution
        As in `MABLEAFTFitter.fit`. With an uncertain origin, an interval runs from the shortest to
        the longest possible delay.
    axes : pair of Axes, optional
        Where to draw the segments and the estimate. By default in a new figure.

    Returns
    -------
    list of Axes
        Those of the segments, and those of the estimate.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from lifelines_mable.datasets import load_breast_cosmesis
    >>> panels = Figure().subplots(1, 2)
    >>> _, curves = plot_intervals(load_breast_cosmesis(), "left", "right", "treat", axes=panels)
    >>> [line.get_label() for line in curves.lines]
    ['treat=RT', 'treat=RCT']
    """
    if axes is not None and (isinstance(axes, Axes) or len(axes) != 2):
        raise ValueError("axes must be a pair, as from `fig, axes = plt.subplots(1, 2)`.")
    reading = weights_col, weights_type, entry_col, origin_cols, unit, resolution
    with warn_once():
        groups, columns = _read_groups(df, lower_bound_col, upper_bound_col, reading, by)
        panels = new_panels(2) if axes is None else list(axes)
        plot_data(groups, columns, *panels)
    return panels


def add_at_risk_counts(
    df: pd.DataFrame,
    lower_bound_col: Hashable = None,
    upper_bound_col: Hashable = None,
    by: Hashable = None,
    *,
    weights_col: Hashable = None,
    weights_type: str = "auto",
    entry_col: Hashable = None,
    origin_cols: Sequence[Hashable] | None = None,
    unit: str | pd.Timedelta = "D",
    resolution: Resolution = "auto",
    ax: Axes | None = None,
) -> Axes:
    """Add a table below a plot, of the subjects still under observation at each tick.

    A subject is under observation from entry until the inspection that finds the event, or else
    until the last one. Some of those counted have therefore had an event that is not yet found.
    With exact times, these are the usual numbers at risk.

    Parameters
    ----------
    df, lower_bound_col, upper_bound_col, weights_col, weights_type, entry_col, origin_cols, unit
        As in `plot_intervals`. A row with a sampling weight counts once.
    resolution
        As in `MABLEAFTFitter.fit`.
    by : str, optional
        A column with up to ten values, which each get a row. Without it, the table also counts the
        censored subjects and the events so far.
    ax : Axes, optional
        By default the current axes. If they have a table already, it gets more rows.

    Returns
    -------
    Axes
    """
    if lower_bound_col is None or upper_bound_col is None or isinstance(df, BaseFitter):
        raise TypeError(
            "This function takes a table and its bounds, as in add_at_risk_counts(df, 'left', "
            "'right', by='arm'). For fitters, call each one's plot with at_risk_counts=True."
        )
    reading = weights_col, weights_type, entry_col, origin_cols, unit, resolution
    groups, columns = _read_groups(df, lower_bound_col, upper_bound_col, reading, by)
    draw_at_risk_counts(ax := or_current(ax), groups, columns)
    return ax


def _read_groups(
    df: pd.DataFrame, lower: Hashable, upper: Hashable, reading: object, by: Hashable
) -> tuple[dict[str, Observations], OutcomeColumns]:
    df, data = read_intervals(df, lower, upper, reading)
    rows = data.observations
    return {k: rows.take(v) for k, v in rows_by(df, by, rows.weights).items()}, data.columns
