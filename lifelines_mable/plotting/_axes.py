"""What all plots share: their axes, curves with bands, and labels that stay text."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import cbook
from matplotlib.axes import Axes
from matplotlib.layout_engine import PlaceHolderLayoutEngine, TightLayoutEngine
from matplotlib.lines import Line2D
from pandas.api.types import is_list_like

from .._messages import TooLargeError
from .._typing import Floats
from ._legend import keeping_legend

MAX_LEGEND, MAX_CURVES = 20, 10_000
# A band is cut off at this multiple of the highest curve, or it would flatten the curves.
_HEADROOM = 3.0
# A row's label goes on to a new line after this many letters, to leave room for the plot.
_LABEL_WIDTH = 30

ERROR_BARS: dict[str, Any] = {
    "color": "k",
    "fmt": "s",
    "markerfacecolor": "white",
    "markeredgewidth": 1.25,
    "elinewidth": 1.25,
    "capsize": 3,
}
NO_EFFECT: dict[str, Any] = {"linestyle": "dashed", "linewidth": 1, "alpha": 0.65, "color": "k"}


class GivenLabel(str):
    """What the user passed to a plot as ``label``. Unlike text from data, it may be mathtext."""


def as_text(label: object) -> str:
    """Return a label that matplotlib neither reads as mathematics nor hides from a legend."""
    if isinstance(label, GivenLabel):
        return label
    text = str(label)
    text = text.replace("$", r"\$") if text.count("$") > 1 else text
    return f" {text}" if text.startswith("_") else text


def with_label(names: Sequence[object], style: dict[str, Any]) -> list[Any]:
    """Take ``label`` out of the style: it names one curve, precedes several, or lists them."""
    if (label := style.pop("label", None)) is None:
        return list(names)
    if not is_list_like(label):
        style.setdefault("legend", len(names) <= MAX_LEGEND and not str(label).startswith("_"))
        texts = [f"{label}: " + str(name).replace("$", r"\$") for name in names]
        label = [label] if len(names) == 1 else texts
    if len(labels := list(map(GivenLabel, label))) != len(names):
        raise ValueError(f"label has {len(labels)} entries. Give one, or {len(names)}.")
    return labels


def drawn_on(ax: Axes, style: dict[str, Any]) -> Axes:
    """Return the axes whose vertical scale the curves will have: with ``secondary_y``, a twin."""
    if style.get("secondary_y") is not True:
        return ax
    # pandas makes the twin, so that its later plots and legends know of it.
    if not hasattr(ax, "right_ax"):
        with keeping_legend(ax):
            pd.Series([np.nan]).plot(ax=ax, secondary_y=True, color="none").lines[-1].remove()
    ax.set_xlabel(style.get("xlabel", ax.get_xlabel()))
    return getattr(ax, "right_ax", ax)


def make_room(ax: Axes) -> None:
    """Lay a figure out anew if the labels do not fit, and it has no layout engine to do so."""
    figure: Any = ax.figure.figure
    engine, others = figure.get_layout_engine(), figure.axes
    is_idle = isinstance(engine, PlaceHolderLayoutEngine) and engine.adjust_compatible
    if not ((engine is None or is_idle) and all(each.get_subplotspec() for each in others)):
        return
    box: Any = ax.get_tightbbox()
    neighbours = [each.bbox for each in others if not each.bbox.overlaps(ax.bbox)]
    if figure.bbox.count_contains(box.corners()) < 4 or box.count_overlaps(neighbours):
        TightLayoutEngine().execute(figure)


def start_at_zero(ax: Axes) -> Axes:
    """Let the vertical axis start at 0, unless the user has set its limits or its scale."""
    if ax.lines and ax.get_yscale() == "linear":
        ax.lines[-1].sticky_edges.y.append(0.0)  # type: ignore[union-attr]
        ax.update_datalim([(0.0, 0.0)], updatex=False)
        ax.autoscale_view(scalex=False)
    return ax


def dashes(number: int) -> Any:
    """Return a line style that differs for each number, and is solid for 0."""
    return ("-", "--", ":")[number] if number < 3 else (0, (6, 1.5, *(1, 1.5) * (number - 2)))


def require_few_curves(count: int) -> None:
    """Refuse a plot that would take hours to draw."""
    if count > MAX_CURVES:
        raise TooLargeError(
            f"The plot would have {count:,} curves, and the limit is {MAX_CURVES:,}. Plot a sample "
            "of them, or their average with plot_marginal."
        )


def or_current(ax: Axes | None) -> Axes:
    """Return the axes, or else the current ones."""
    if ax is not None:
        return ax
    # Importing pyplot chooses a backend, which a program that never plots should be spared.
    from matplotlib import pyplot

    return pyplot.gca()


def new_panels(count: int) -> list[Axes]:
    """Return so many axes in a new figure, in rows of three."""
    from matplotlib import pyplot

    rows, columns = -(-count // 3), min(count, 3)
    figure = pyplot.figure(figsize=(4.5 * columns, 3.8 * rows), layout="constrained")
    return [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def draw_curves(
    ax: Axes,
    times: Floats,
    values: Floats,
    band: Sequence[Floats] | None,
    names: Sequence[object],
    is_unbounded: bool,
    style: dict[str, Any],
) -> list[Line2D]:
    """Draw each column of ``values``, with the band between those of two more arrays."""
    style, side = dict(style), drawn_on(ax, style)
    named = pd.DataFrame(values, times, list(map(as_text, with_label(names, style))))
    side.set_ylabel(style.pop("ylabel", side.get_ylabel()))
    earlier = {line for each in ax.figure.axes for line in each.lines}
    with keeping_legend(ax):
        named.plot(ax=side, **{"legend": values.shape[1] <= MAX_LEGEND, **style})
    lines: Any = [line for each in ax.figure.axes for line in each.lines if line not in earlier]
    if len({line.axes for line in lines}) > 1:
        # secondary_y named some of the curves.
        lines.sort(key=lambda line: list(named).index(line.get_label().removesuffix(" (right)")))
    if band is not None:
        top, shade = side.get_ylim()[1], {"alpha": 0.25, "linewidth": 0}
        for line, lower, upper in zip(lines, band[0].T, band[1].T, strict=False):
            line.axes.fill_between(times, lower, upper, color=line.get_color(), **shade)
        if is_unbounded:
            cut_off_band(side, values, top)
    return lines


def draw_beside(ax: Axes, label: str, fitted: Any, method: str, seen: Any) -> Axes:
    """Draw a fitted curve over a nonparametric one, in one colour. Each is times and values."""
    (line,) = ax.plot(*fitted, linewidth=2, zorder=3, label=f"{as_text(label)}: fitted")
    ax.plot(*seen, c=line.get_color(), lw=1, alpha=0.7, label=f"{as_text(label)}: {method}")
    with keeping_legend(ax):
        ax.legend()
    return start_at_zero(ax)


def cut_off_band(ax: Axes, values: Floats, least: float) -> None:
    """Keep a band from flattening the curves of these values. The axis still reaches ``least``."""
    top = max(_HEADROOM * float(np.max(values, where=np.isfinite(values), initial=0.0)), least)
    # On a log axis, a band that nears 0 flattens them too.
    floor = float(np.min(values, where=values > 0, initial=top)) / _HEADROOM
    if ax.get_ylim()[1] > top > 0 and ax.get_autoscaley_on():
        ax.set_ylim(0 if ax.get_yscale() == "linear" else max(floor, ax.get_ylim()[0]), top)


@np.errstate(invalid="ignore")
def draw_intervals(
    ax: Axes, labels: list[str], values: Floats, null: float | None, style: dict[str, Any]
) -> None:
    """Draw the rows of ``values``, estimates and their two limits, from the bottom up.

    An infinite limit is an arrow at the edge.
    """
    rows = np.arange(len(labels))
    margins = np.nan_to_num(np.abs(values[1:] - values[0]), posinf=0.0)
    bars = ax.errorbar(
        values[0], rows, xerr=margins, **ERROR_BARS | cbook.normalize_kwargs(style, Line2D)
    )
    if null is not None:
        ax.axvline(null, **NO_EFFECT)
    edges = ax.get_xlim()
    for edge, is_open, marker in zip(edges, np.isinf(values[1:]), "<>", strict=True):
        if is_open.any():
            color = bars.lines[0].get_color()
            ax.hlines(
                rows[is_open], values[0, is_open], edge, color, linewidth=ERROR_BARS["elinewidth"]
            )
            ax.plot(np.full(is_open.sum(), edge), rows[is_open], marker, color=color, clip_on=False)
            ax.set_xlim(edges)
    lines = (textwrap.wrap(str(label), _LABEL_WIDTH, replace_whitespace=False) for label in labels)
    ax.set_yticks(rows, ["\n".join(map(as_text, each)) for each in lines])
    ax.set_ylim(-0.5, max(len(labels), 1) - 0.5)
