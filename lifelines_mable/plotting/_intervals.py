"""The data themselves: a segment for each subject, beside Turnbull's estimate."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .._typing import Ints
from ..engine.likelihood._observations import Observations
from ..engine.likelihood._sample import systematic_draw
from ..inference.diagnostics._turnbull import nonparametric_estimate
from ..inputs.outcome._roles import OutcomeColumns
from ._axes import as_text, start_at_zero
from ._time_axis import time_label

# More segments than this would merge into one area.
_MAX_SEGMENTS = 400
# Lines this many points wide, shared out among the subjects, leave a gap between neighbours.
_INK = 150.0
_FAINT = 0.3


def plot_data(
    groups: Mapping[str, Observations], columns: OutcomeColumns, left: Axes, right: Axes
) -> None:
    """Draw the groups' intervals on the ``left``, and their estimates on the ``right``."""
    subjects = {label: _subjects(each, columns) for label, each in groups.items()}
    total = sum(each.weights.sum() for each in subjects.values())
    share, end = min(_MAX_SEGMENTS / total, 1.0), max(g.last_seen.max() for g in groups.values())
    start = min(each.entry.min() for each in groups.values())
    edge = end + (0.04 * (end - start) or 1.0)
    drawn, width = 0, min(_INK / (share * total), 2.5)
    for number, label in enumerate(groups):
        shown = subjects[label].take(_in_order(subjects[label], share))
        _draw_segments(left, shown, drawn + 1, edge, f"C{number}", width)
        drawn += shown.lower.size
        corners = nonparametric_estimate(groups[label]).corners(groups[label].entry.min())
        right.plot(*corners, color=f"C{number}", label=as_text(label))
    name = "subjects, in order of time" if share == 1 else f"{drawn} of {total:,.0f} subjects"
    left.set(ylabel=name, ylim=(drawn + 1 + drawn / 100, -drawn / 100), yticks=[])
    _explain(left, list(groups.values()))
    right.set(ylabel="survival function (Turnbull's estimate)")
    start_at_zero(right)
    if len(groups) > 1:
        right.legend()
    for ax in (left, right):
        ax.set(xlabel=time_label(columns), xlim=(start, edge))


def _subjects(rows: Observations, columns: OutcomeColumns) -> Observations:
    """Return the rows with the number of segments that each should have as their weights."""
    return rows if columns.reads_counts(rows) else rows._replace(weights=np.ones(rows.lower.size))


def _in_order(rows: Observations, share: float) -> Ints:
    """Pick a share of the subjects evenly: events by their middles, and then the censored."""
    is_open = np.isinf(rows.upper)
    order = np.lexsort([rows.lower, rows.lower + rows.last_seen, is_open])
    size = max(round(share * rows.weights.sum()), 1)
    drawn, counts = systematic_draw(rows.weights[order], size)
    return order[drawn].repeat(counts.astype(int))


def _draw_segments(
    ax: Axes, rows: Observations, first: int, edge: float, colour: str, width: float
) -> None:
    lower, upper, entry, *_ = rows
    heights, is_open, is_exact = first + np.arange(lower.size), np.isinf(upper), lower == upper
    is_interval = ~is_open & ~is_exact
    ax.hlines(heights[is_interval], lower[is_interval], upper[is_interval], colour, lw=width)
    ax.hlines(heights[is_open], lower[is_open], edge, colour, lw=width, alpha=_FAINT)
    ax.scatter(lower[is_exact], heights[is_exact], max(2 * width, 2) ** 2, colour, linewidths=0)
    ax.scatter(
        entry[entry > 0], heights[entry > 0], max(2 * width, 2) ** 2, "k", marker="|", lw=0.8
    )


def _explain(ax: Axes, groups: list[Observations]) -> None:
    """Add a legend of the kinds of row that there are."""
    lower, upper, entry = np.hstack([each[:3] for each in groups])
    kinds = [
        ((lower < upper) & np.isfinite(upper), Line2D([], [], label="event in this interval")),
        (lower == upper, Line2D([], [], ls="", marker=".", label="event at this time")),
        (np.isinf(upper), Line2D([], [], alpha=_FAINT, label="no event by the last inspection")),
        (entry > 0, Line2D([], [], ls="", marker="|", label="entry")),
    ]
    handles = [handle for rows, handle in kinds if rows.any()]
    for handle in handles:
        handle.set_color("k")
    place: dict[str, Any] = {
        "loc": "lower center",
        "bbox_to_anchor": (0.5, 1.0),
        "borderaxespad": 0.1,
    }
    ax.legend(handles=handles, ncols=2, frameon=False, fontsize="small", **place)
