"""Exact times that were recorded in whole steps, such as days or years: finding their grid."""

from fractions import Fraction
from math import lcm
from typing import NamedTuple

import numpy as np

from ..._typing import Bools, Floats
from ...engine.likelihood._observations import Observations, Windows

# Steps are rounded too, as when months are given in days. A time within this share of a step is on
# the grid, and so few rows may be off it. It takes this many events to rule out chance.
_NEAR, _STRAYS, _LEAST_EVENTS = 0.1, 0.1, 10
# A heap has so many events, which resampling cannot give, and a share that a baseline can resolve.
_HEAP, _HEAP_SHARE = 8, 0.03
# A grid with more steps than this differs from instants by nothing that a fit could show.
_MOST_STEPS = 100_000
# A stand-in for 0 is a fraction, and at most this share of the last time.
_STAND_IN = 0.04


class Grid(NamedTuple):
    """How times were rounded. An event at ``t`` lies in the step that ends at ``moved(t)``."""

    step: float
    #: What the table writes for 0, if an event is there. Times then count completed steps.
    zero: float | None = None
    #: Whether subjects are at risk in the step in which they enter, as some have the event there.
    enters_within: bool = False
    #: The few times that hold nearly all events, if they are uneven. Each ends a step of its own.
    heaps: tuple[float, ...] = ()

    def moved(self, times: Floats) -> Floats:
        """Return the end of the step that each time stands for."""
        return times if self.zero is None else np.where(times == self.zero, 0, times) + self.step

    def started(self, times: Floats) -> Floats:
        """Do as `moved` for times that open an interval, among which 0 is the origin itself."""
        return np.where(times > 0, self.moved(times), times)

    def intervals(self, rows: Observations) -> Observations:
        """Return the rows that these recorded ones stand for."""
        lower, upper, entry, limit, *origins = rows.as_windows
        # A later table may have an event at 0 where the training table had none.
        end = np.where(upper > 0, self.moved(upper), self.step)
        start = np.where(np.isinf(upper), self.moved(lower), self.started(lower))
        # Steps that are rounded must still meet, or Turnbull's estimate would use their overlap.
        edges, before = np.union1d(0, end[lower == upper]), end - self.step
        edge = edges[np.maximum(edges.searchsorted(before + _NEAR * self.step) - 1, 0)]
        before = np.where(edge > before - _NEAR * self.step, edge, before)
        if self.heaps:
            marks = np.append(0.0, self.moved(np.array(self.heaps)))
            before = np.where(np.isin(end, marks), marks[marks.searchsorted(end) - 1], before)
        start = np.where(lower == upper, before, start)
        is_within = self.enters_within | (entry == upper)
        entry = np.maximum(self.started(entry) - is_within * self.step / 2, 0.0)
        times = np.maximum(start, entry), end, entry, self.moved(limit)
        return Windows(*times, *origins).observed(rows.weights)


def find_grid(rows: Observations, counts: Floats, step: float | None) -> Grid | None:
    """Return the grid of the exact times, if they have one. Its ``step`` may be given."""
    lower, upper, entry, *_ = rows.as_given
    is_exact = (lower == upper) & (counts > 0)
    times, places = np.unique(upper[is_exact], return_inverse=True)
    totals = np.bincount(places, counts[is_exact]).astype(float)
    if not times.size:
        return None
    is_tiny = bool(times[0] == 0 or times[0] < min(1.0, _STAND_IN * times[-1]))
    # Events at many other times show that the heaps are spikes, and no visits.
    heaps = times[is_heap(totals)]
    heaps = heaps[: heaps.size * (2 * heaps.size >= times.size)]
    is_auto = step is None
    if step is None:
        # Among inspections, a few events at 0 must not change what all other times mean.
        is_tiny &= bool(times.size > 1 and 2 * totals.sum() > counts @ np.isfinite(upper))
        if not (is_tiny if times[0] == 0 else totals.max() >= 2):
            return None
        rest, totals = times[int(is_tiny) :], totals[int(is_tiny) :]
        # A few events share a long step by chance, so the other bounds must share it too.
        are_few = totals.sum() < _LEAST_EVENTS or rest.size < 3
        others = np.setdiff1d([lower, upper] if are_few else rest, [0, np.inf, times[0] * is_tiny])
        step = None if are_few else _usual_step(rest, totals)
        if not (step := step or _common_divisor(others)) or (others.size < 2 and not is_tiny):
            return None
    # Half a unit stands in too, unless 0.5, 1.5 and 2.5 are a grid of their own.
    is_half = times[0] == 0.5 and step == 1 and not (times[1:2] % 1).any()
    zero = float(times[0]) if is_tiny and (times[0] <= _NEAR * step or is_half) else None
    is_uneven = is_auto and heaps.size > 2 and np.median(np.diff(heaps)) > 1.5 * step
    enters_within = bool((is_exact & (entry == upper) & (entry > 0)).any())
    return Grid(step, zero, enters_within, tuple(heaps.tolist()) * bool(is_uneven))


def is_heap(totals: Floats) -> Bools:
    """Mark the distinct times that have many of the events."""
    return totals >= max(_HEAP, _HEAP_SHARE * totals.sum())


def _usual_step(times: Floats, totals: Floats) -> float | None:
    """Return the longest step that suits nearly all events: of the commonest times, or of more."""
    # Any two times lie on some grid, so the two commonest are no evidence.
    others = np.argsort(totals)[:-2]
    for least in (totals.max() / 4, 2, 0):
        if (gaps := np.diff(chosen := times[totals >= least])).size < 2:
            continue
        multiples = np.round(gaps / gaps[gaps < 1.5 * gaps.min()].mean())
        step = float(np.ptp(chosen) / multiples.sum())
        steps = (times[others] - chosen[0]) / step
        is_off = np.abs(steps - steps.round()) > _NEAR
        if np.average(is_off, weights=totals[others]) <= _STRAYS:
            return step if times[-1] / step < _MOST_STEPS else None
    return None


def _common_divisor(times: Floats) -> float | None:
    """Return the longest step of which all times are multiples."""
    shares, count = times / times.max(), 1
    while (off := shares[np.abs(shares * count - np.round(shares * count)) > 1e-6]).size:
        finer = lcm(count, Fraction(off[0]).limit_denominator(_MOST_STEPS).denominator)
        if not count < finer <= _MOST_STEPS:
            return None
        count = finer
    return float(times.max() / count)
