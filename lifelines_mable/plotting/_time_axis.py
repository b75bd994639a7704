"""The axis of time: its name, where the data end, and the numbers still under observation."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .._typing import Ints
from ..engine.likelihood._observations import Observations
from ..inference._result import Result
from ..inputs.design._strata import describe_strata
from ..inputs.outcome._roles import OutcomeColumns
from ..inputs.table._columns import name_unit
from ._at_risk import draw_at_risk_counts, read_at_risk_counts
from ._axes import as_text

_PAST, _STRATUM_END = "past the last inspection", "last inspection in its stratum"


def time_label(columns: OutcomeColumns) -> str:
    """Name the time after its column if it has just one, and give any unit."""
    name = "time since the origin" if columns.origin else "time"
    is_named = isinstance(columns.duration, str) and columns.duration != "durations"
    if is_named and not (columns.origin or columns.has_stops):
        name = as_text(columns.duration)
    return name if columns.unit is None else f"{name} ({name_unit(columns.unit)})"


def split_style(result: Result, style: Mapping[str, Any]) -> tuple[dict[str, Any], bool]:
    """Return the keywords for pandas, and the ``at_risk_counts`` that was among them."""
    style = {"xlabel": time_label(result.columns), **style}
    at_risk = read_at_risk_counts(style.pop("at_risk_counts", False), result.columns)
    return style, at_risk


def annotate_time(
    ax: Axes,
    result: Result,
    lines: Sequence[Line2D],
    at_risk: bool,
    strata: Ints | None = None,
    label: str = "all rows",
) -> Axes:
    """Mark where these curves, each of one of the ``strata``, pass the data. Add any table."""
    end = _last_inspection(result.observations)
    curves = [np.asarray(line.get_xydata(), float).T for line in lines if len(line.get_xydata())]  # type: ignore[arg-type]
    times = np.concatenate([[], *(times[np.isfinite(times)] for times, _ in curves)])
    if (times > end).any():
        _shade(ax, max(end, times.min()), times.max())
    if strata is not None:
        ends = np.array([_last_inspection(part.observations) for part in result.parts])[strata]
        points = [
            (own, np.interp(own, times, values))
            for own, (times, values) in zip(ends, curves, strict=False)
            if times[0] <= own < min(end, times[-1])
        ]
        if points:
            x, y = np.transpose(points)
            _explain(ax, ax.scatter(x, y, s=30, c="w", edgecolors="k", zorder=3), _STRATUM_END)
    if at_risk:
        groups = {label: result.observations}
        if result.strata is not None:
            parts = (part.observations for part in result.parts)
            groups = dict(zip(describe_strata(result.strata), parts, strict=True))
        draw_at_risk_counts(ax, groups, result.columns)
    return ax


def _shade(ax: Axes, start: float, stop: float) -> None:
    """Shade these times, apart from those that earlier curves have had shaded."""
    spans = [patch for patch in ax.patches if patch.get_gid() == _PAST]
    for first, last in (
        span.get_extents().transformed(ax.transData.inverted()).intervalx for span in spans
    ):
        if first <= start * (1 + 1e-9):
            start = max(start, last)
        elif last * (1 + 1e-9) >= stop:
            stop = min(stop, first)
    if stop > start * (1 + 1e-9):
        span = ax.axvspan(start, stop, color="0.5", alpha=0.15, lw=0, zorder=1.5, gid=_PAST)
        _explain(ax, span, _PAST)


def _last_inspection(observations: Observations) -> float:
    return float(observations.last_seen[observations.weights > 0].max())


def _explain(ax: Axes, mark: Artist, label: str) -> None:
    """Name a mark in the legend, unless one like it is there already."""
    if label in ax.get_legend_handles_labels()[1]:
        return
    mark.set_label(label)
    if (legend := ax.get_legend()) is not None:
        handles: list[Any] = [*legend.legend_handles, mark]
        labels = [*(text.get_text() for text in legend.get_texts()), label]
        ax.legend(handles, labels, title=legend.get_title().get_text() or None)
