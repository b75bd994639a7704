"""The table below a plot that counts the subjects still under observation.

lifelines' own table needs event times, and draws on pyplot's current figure.
"""

from collections.abc import Iterable, Mapping
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.text import Annotation
from matplotlib.ticker import Formatter, Locator

from .._messages import read_switch
from .._typing import Bools, Floats
from ..engine.likelihood._observations import Observations
from ..inputs.outcome._roles import TRUNCATION, OutcomeColumns
from ._axes import as_text, make_room

# More groups than this would leave no room for the plot.
MAX_GROUPS = 10
# The table starts this many times the font's size below the axis.
_TOP = 4.4


class _Group(NamedTuple):
    """Some subjects under a label, and how many of them each row stands for."""

    label: str
    rows: Observations
    subjects: Floats
    #: Whether all events have their times, if only to the step that those were rounded to.
    is_exact: bool
    #: Marks the events that the curves show, if those are of some causes only.
    is_counted: Bools | bool
    #: Whether the fit had other subjects too, so that even a lone group needs its label.
    is_part: bool

    def counts(self, time: float) -> Floats:
        """Count those followed beyond a time, those censored by it, and the events found."""
        # At its entry everyone counts, even without any follow-up.
        has_left = (self.rows.last_seen <= time) & (self.rows.entry < time)
        has_event = np.isfinite(self.rows.upper)
        followed = (self.rows.entry <= time) & ~has_left
        events = has_left & has_event
        lines = [followed, has_left & ~has_event, events & self.is_counted]
        others = [] if self.is_counted is True else [events & ~self.is_counted]
        return np.array(lines + others) @ self.subjects

    def is_same(self, other: "_Group") -> bool:
        return self.label == other.label and all(map(np.array_equal, self.rows[:4], other.rows[:4]))


class _Counts(Formatter):
    """Writes a column of the table as the label of a tick, so that it follows the axis."""

    def __init__(self, groups: list[_Group]) -> None:
        self.groups = groups

    def __call__(self, x: float, pos: int | None = None) -> str:
        if x < 0:
            return ""
        if len(self.groups) == 1:
            return "\n".join(f"{count:,.0f}" for count in self.groups[0].counts(x))
        return "\n".join([" ", *(f"{group.counts(x)[0]:,.0f}" for group in self.groups)])

    @property
    def row_labels(self) -> list[str]:
        is_exact = all(group.is_exact for group in self.groups)
        title = "At risk" if is_exact else "Under observation"
        if len(self.groups) == 1:
            others = ["Other events"] * (self.groups[0].is_counted is not True)
            title += f", {as_text(self.groups[0].label)}" * self.groups[0].is_part
            return [title, "Censored", "Events" if is_exact else "Events found", *others]
        return [title, *(" ".join(as_text(group.label).split()) for group in self.groups)]


class _TicksOf(Locator):
    """Puts ticks wherever other axes have theirs."""

    def __init__(self, ax: Axes) -> None:
        self._ax = ax

    def __call__(self) -> Any:
        return self._ax.get_xticks()


def read_at_risk_counts(given: object, columns: OutcomeColumns) -> bool:
    """Return whether the counts are wanted. They are refused if subjects are missing."""
    is_wanted = read_switch("at_risk_counts", given)
    if is_wanted and columns.limit is not None:
        raise ValueError(
            f"at_risk_counts cannot be combined with {TRUNCATION}: those who have not yet had the "
            "event are missing from the table. Leave at_risk_counts out."
        )
    return is_wanted


def draw_at_risk_counts(
    ax: Axes,
    groups: Mapping[str, Observations],
    columns: OutcomeColumns,
    counted: Iterable[Bools | bool] = repeat(True),
    total: int = 0,
) -> None:
    """Count each group at the ticks of the time axis, below any groups that are there already.

    One group alone also gets its numbers of censored subjects and of events so far.
    """
    tables: list[Any] = [a for a in ax.child_axes if isinstance(a.xaxis.major.formatter, _Counts)]  # type: ignore[attr-defined]
    shown = [group for table in tables for group in table.xaxis.major.formatter.groups]
    for (label, rows), is_counted in zip(groups.items(), counted, strict=False):
        # Steps differ a little, as months do in days.
        step = 0.0 if columns.grid is None else 1.5 * columns.grid.step
        is_exact = bool(((rows.upper - rows.lower <= step) | np.isinf(rows.upper)).all())
        subjects = columns.subjects_in(rows)
        group = _Group(label, rows, subjects, is_exact, is_counted, subjects.size < total)
        # Rows that are there already now have the events of more curves.
        shown = [
            g._replace(is_counted=g.is_counted | is_counted) if group.is_same(g) else g
            for g in shown
        ]
        shown += [] if any(map(group.is_same, shown)) else [group]
    if len(shown) > MAX_GROUPS:
        raise ValueError(
            f"at_risk_counts has room for {MAX_GROUPS} groups, not {len(shown)}. Leave it out, "
            "and count fewer groups with add_at_risk_counts(df, ..., by=...)."
        )
    for earlier in tables:
        earlier.remove()

    table: Any = ax.secondary_xaxis("bottom")
    counts, size = _Counts(shown), 0.9 * rcParams["font.size"]
    table.spines["bottom"].set_visible(False)
    table.xaxis.set(major_locator=_TicksOf(ax), major_formatter=counts)
    table.minorticks_off()
    table.tick_params(length=0, pad=_TOP * size, labelsize=size)
    digits = max(len(f"{group.subjects.sum():,.0f}") for group in shown)
    offset = -size * (0.8 + 0.35 * digits), -size * _TOP
    text, style = "\n".join(counts.row_labels), {"ha": "right", "va": "top", "size": size}
    labels = Annotation(text, (0, 0), offset, ax.transAxes, "offset points", **style)  # type: ignore[arg-type]
    table.add_artist(labels).set_clip_on(False)
    # By default a line's height depends on its letters, and the rows would drift apart.
    for column in (labels, *(tick.label1 for tick in table.xaxis.get_major_ticks())):
        column.set_linespacing(1.3)
    make_room(ax)
