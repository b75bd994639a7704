"""The axis of time: its name, where the data end, and the numbers still under observation."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .._typing import Bools, Floats, Ints
from ..engine.likelihood._observations import Observations
from ..inference._result import Result
from ..inference.predictions._questions import Question
from ..inputs.outcome._roles import OutcomeColumns
from ..inputs.table._columns import name_unit, read_times
from ._at_risk import draw_at_risk_counts, read_at_risk_counts
from ._axes import as_text
from ._legend import explain

_PAST, _STRATUM_END = "past the last inspection", "last inspection in its stratum"


def time_label(columns: OutcomeColumns) -> str:
    """Name the time after its column if it has just one, and give any unit."""
    name = "time since the origin" if columns.origin else "time"
    is_named = isinstance(columns.duration, str) and columns.duration != "durations"
    if is_named and not (columns.origin or columns.has_stops):
        name = as_text(columns.duration)
    return name if columns.unit is None else f"{name} ({name_unit(columns.unit)})"


class Span(NamedTuple):
    """The times of a plot, and the survival that its curves are conditional on."""

    #: The argument ``conditional_after`` of its predictions, and their times, which count from it.
    after: object
    times: Floats
    #: That time on the axis. None if it differs between subjects: the axis counts from it.
    start: float | None

    @property
    def axis(self) -> Floats:
        """Where the times are drawn."""
        return self.times + (self.start or 0.0)

    def label(self, name: str) -> str:
        """Name a quantity with its condition."""
        if name == "hazard" or self.start == 0:
            return name
        return f"{name}\ngiven no event" + f" by time {self.start or 0:.4g}" * bool(self.start)


def read_span(result: Result, times: object, after: object) -> Span:
    """Read a plot's arguments. It starts at the first entry, unless it is given earlier times."""
    given = None if times is None else np.unique(result.times(times))
    if after is None:
        start: float | None = result.first_entry
        if given is not None:
            start = result.first_entry * bool(given.min(initial=np.inf) >= result.first_entry)
            given = given - start
        after, first = start or None, start or 0.0
    else:
        starts = np.unique(read_times(after, result.columns.unit, "conditional_after"))
        start, first = starts.item() if starts.size == 1 else None, starts.min(initial=np.inf)
    if given is None and result.timeline is not None and not start:
        given = result.timeline
    elif given is None:
        end = result.last_time if result.timeline is None else result.timeline.max(initial=0.0)
        # After an illness, each point takes an integral for each subject.
        n_points = 201 if result.columns.last is None else 67
        given = np.linspace(0, end - first if first < end else end, n_points)
    return Span(after, given, start)


def split_style(
    result: Result, span: Span, style: Mapping[str, Any]
) -> tuple[dict[str, Any], bool]:
    """Return the keywords for pandas, and the ``at_risk_counts`` that was among them."""
    since = " since conditional_after" * (span.start is None)
    style = {"xlabel": time_label(result.columns) + since, **style}
    at_risk = read_at_risk_counts(style.pop("at_risk_counts", False), result.columns)
    if at_risk and since:
        raise ValueError("at_risk_counts needs one conditional_after for all. Leave one out.")
    return style, at_risk


def annotate_time(
    ax: Axes,
    result: Result,
    span: Span,
    lines: Sequence[Line2D],
    groups: Mapping[str, Ints],
    strata: Ints | None = None,
    drawn: Sequence[Question] = (),
) -> Axes:
    """Mark where these curves, each of one of the ``strata``, pass the data. Count any groups."""
    if span.start is None:
        return ax
    end = _last_inspection(result.followed)
    curves = [np.asarray(line.get_xydata(), float).T for line in lines if len(line.get_xydata())]  # type: ignore[arg-type]
    times = np.concatenate([[], *(times[np.isfinite(times)] for times, _ in curves)])
    if (times > end).any():
        _shade(ax, max(end, times.min()), times.max())
    if strata is not None:
        ends = np.array([_last_inspection(part.followed) for part in result.parts])[strata]
        points = [
            (own, np.interp(own, times, values))
            for own, (times, values) in zip(ends, curves, strict=False)
            if times[0] <= own < min(end, times[-1])
        ]
        if points:
            x, y = np.transpose(points)
            side: Any = lines[0].axes
            explain(side, side.scatter(x, y, s=30, c="w", edgecolors="k", zorder=3), _STRATUM_END)
    if groups:
        rows, is_counted = _at_risk_of(result, drawn)
        counted = (is_counted is True or is_counted[own] for own in groups.values())  # type: ignore[index]
        each = {label: rows.take(own) for label, own in groups.items()}
        draw_at_risk_counts(ax, each, result.columns, counted, len(result.labels))
    return ax


def _at_risk_of(result: Result, drawn: Sequence[Question]) -> tuple[Observations, Bools | bool]:
    """Return the rows as long as they bear on these curves, and mark the events that those show."""
    rows, first, transitions = result.followed, result.observations, result.transitions
    if transitions is None:
        return rows, True
    numbers = [transitions.number(each.transition) for each in drawn if each.transition is not None]
    if {each.state for each in drawn} == {"healthy"} or (
        numbers and {*numbers} <= {*transitions.firsts}
    ):
        lower, upper = np.where(np.isfinite(first.upper), first[:2], rows[:2])
        rows = rows._replace(lower=lower, upper=upper)
    is_all = not numbers or {*numbers} >= {*transitions.firsts}
    return rows, is_all or np.asarray(transitions.events[numbers].any(axis=0))


def _shade(ax: Axes, start: float, stop: float) -> None:
    """Shade these times, apart from those that earlier curves have had shaded."""
    patches = [patch for patch in ax.patches if patch.get_gid() == _PAST]
    for first, last in (
        span.get_extents().transformed(ax.transData.inverted()).intervalx for span in patches
    ):
        if first <= start * (1 + 1e-9):
            start = max(start, last)
        elif last * (1 + 1e-9) >= stop:
            stop = min(stop, first)
    if stop > start * (1 + 1e-9):
        span = ax.axvspan(start, stop, color="0.5", alpha=0.15, lw=0, zorder=1.5, gid=_PAST)
        explain(ax, span, _PAST)


def _last_inspection(observations: Observations) -> float:
    return float(observations.last_seen[observations.weights > 0].max())
