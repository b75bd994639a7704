"""Legends: adding entries without losing the settings that the user gave them."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes


@contextmanager
def keeping_legend(ax: Axes) -> Iterator[None]:
    """Let a block make a new legend, as pandas does, and then move its entries into the old one."""
    old: Any = ax.get_legend()
    yield
    if old is not None and (new := ax.get_legend()) not in (None, old):
        title, font = old.get_title().get_text(), old.get_title().get_fontproperties()
        # matplotlib has no public way to change the entries, or to read where a legend was put.
        old._init_legend_box(new.legend_handles, [text.get_text() for text in new.get_texts()])  # type: ignore[union-attr]
        old.set_loc(old._loc)
        old.set_title(title, font)
        ax.legend_ = old


def explain(ax: Axes, mark: Artist, label: str) -> None:
    """Name a mark in any legend, unless one like it is there already."""
    if label in ax.get_legend_handles_labels()[1]:
        return
    mark.set_label(label)
    ax = ax if ax.get_legend() else getattr(ax, "right_ax", getattr(ax, "left_ax", ax))
    if (legend := ax.get_legend()) is not None:
        handles: list[Any] = [*legend.legend_handles, mark]
        with keeping_legend(ax):
            ax.legend(handles, [*(text.get_text() for text in legend.get_texts()), label])
