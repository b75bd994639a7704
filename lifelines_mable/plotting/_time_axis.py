"""The axis of time: its name, where the data end, and the numbers still under observation."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .._messages import read_switch
from .._typing import Ints
from ..engine.likelihood._observations import Observations
from ..inference._result import Result
from ..inputs.design._strata import describe_strata
from ..inputs.outcome._roles import OutcomeColumns
from ..inputs.table._columns import name_unit
from ._at_risk import draw_at_risk_counts, require_countable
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
    if at_risk := read_switch("at_risk_counts", style.pop("at_risk_counts", False)):
        require_countable(result.columns)
    return style, at_risk


def annotate_time(
    ax: Axes, result: Result, lines: Sequence[Line2D], at_risk: bool, strata: Ints | None = None
) -> Axes:
    """Mark where these curves, each of one of the ``strata``, pass the data. Add any table."""
    end = _last_inspection(result.observations)
    curves = [np.asarray(line.get_xydata(), float).T for line in lines]
    furthest = max(times.max(where=np.isfinite(times), initial=0.0) for times, _ in curves)
    span = max(end, min(times.min() for times, _ in curves)), furthest
    name = "past {:g} to {:g}".format(*span)
    if furthest > end and not any(patch.get_gid() == name for patch in ax.patches):
        _explain(ax, ax.axvspan(*span, color="0.5", alpha=0.15, lw=0, zorder=1.5, gid=name), _PAST)
    if strata is not None:
        ends = np.array([_last_inspection(part.observations) for part in result.parts])[strata]
        points = [
            (own, np.interp(own, times, values))
            for own, (times, values) in zip(ends, curves, strict=False)
            if times[0] <= own < min(end, times[-1])
        ]
        if points:
            x, y = np.transpose(points)
            marks = ax.scatter(x, y, s=30, c="w", edgecolors="k", zorder=3)
            _explain(ax, marks, _STRATUM_END)
    if at_risk:
        labels = [""] if result.strata is None else describe_strata(result.strata)
        parts = [result] if result.strata is None else result.parts
        groups = {label: part.observations for label, part in zip(labels, parts, strict=True)}
        draw_at_risk_counts(ax, groups, result.columns)
    return ax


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
