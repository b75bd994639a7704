"""What all plots share: their axes, curves with bands, and labels that stay text."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import cbook
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .._messages import TooLargeError
from .._typing import Floats

MAX_LEGEND, MAX_CURVES = 20, 10_000
# A band is cut off at this multiple of the highest curve, or it would flatten the curves.
_HEADROOM = 3.0

ERROR_BARS: dict[str, Any] = {
    "color": "k",
    "fmt": "s",
    "markerfacecolor": "white",
    "markeredgewidth": 1.25,
    "elinewidth": 1.25,
    "capsize": 3,
}
NO_EFFECT: dict[str, Any] = {"linestyle": "dashed", "linewidth": 1, "alpha": 0.65, "color": "k"}


def as_text(label: object) -> str:
    """Return a label that matplotlib neither reads as mathematics nor hides from a legend."""
    text = str(label)
    text = text.replace("$", r"\$") if text.count("$") > 1 else text
    return f" {text}" if text.startswith("_") else text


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
    names: Iterable[object],
    is_unbounded: bool,
    style: dict[str, Any],
) -> list[Line2D]:
    """Draw each column of ``values``, with the band between those of two more arrays."""
    drawn, named = len(ax.lines), pd.DataFrame(values, times, list(map(as_text, names)))
    named.plot(ax=ax, **{"legend": values.shape[1] <= MAX_LEGEND, **style})
    if band is not None:
        top = ax.get_ylim()[1]
        for line, lower, upper in zip(ax.lines[drawn:], band[0].T, band[1].T, strict=False):
            ax.fill_between(times, lower, upper, color=line.get_color(), alpha=0.25, linewidth=0)
        if is_unbounded:
            cut_off_band(ax, values, top)
    return list(ax.lines[drawn:])


def draw_beside(ax: Axes, label: str, fitted: Any, method: str, seen: Any) -> Axes:
    """Draw a fitted curve over a nonparametric one, in one colour. Each is times and values."""
    (line,) = ax.plot(*fitted, linewidth=2, zorder=3, label=f"{as_text(label)}: fitted")
    ax.plot(*seen, c=line.get_color(), lw=1, alpha=0.7, label=f"{as_text(label)}: {method}")
    ax.legend()
    return start_at_zero(ax)


def cut_off_band(ax: Axes, values: Floats, least: float) -> None:
    """Keep a band from flattening the curves of these values. The axis still reaches ``least``."""
    top = max(_HEADROOM * float(np.max(values, where=np.isfinite(values), initial=0.0)), least)
    if ax.get_ylim()[1] > top > 0 and ax.get_autoscaley_on():
        ax.set_ylim(0 if ax.get_yscale() == "linear" else None, top)  # type: ignore[arg-type]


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
    ax.set_yticks(rows, list(map(as_text, labels)))
    ax.set_ylim(-0.5, max(len(labels), 1) - 0.5)
