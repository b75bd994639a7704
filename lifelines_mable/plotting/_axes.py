"""What all plots share: their axes, and labels that stay text."""

from typing import Any

from matplotlib.axes import Axes

ERROR_BARS: dict[str, Any] = {
    "color": "k",
    "fmt": "s",
    "markerfacecolor": "white",
    "markeredgewidth": 1.25,
    "elinewidth": 1.25,
    "capsize": 3,
}


def as_text(label: object) -> str:
    """Return a label that matplotlib neither reads as mathematics nor hides from a legend."""
    text = str(label)
    text = text.replace("$", r"\$") if text.count("$") > 1 else text
    return f" {text}" if text.startswith("_") else text


def label_curves(ax: Axes, quantity: str) -> Axes:
    """Name the axes of a plot of curves."""
    ax.set(xlabel="timeline", ylabel=quantity.replace("_", " "))
    return ax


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
