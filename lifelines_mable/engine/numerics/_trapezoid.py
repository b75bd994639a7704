"""Many integrals over a standard normal variable at once, by an adaptive trapezoid rule.

Gauss-Hermite quadrature assumes one peak, and a baseline with two modes can give several. The
trapezoid rule assumes none. Its error is the integrand's Fourier transform at ``2 pi / step``,
which falls exponentially with that frequency. So each integrand is scanned on a coarse grid, and
then evaluated where it is not negligible, at a step that its curvature calls for.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._typing import Bools, Floats, Ints
from ._arrays import runs

#: Returns the logarithm of the integrands with these numbers, at these points.
LogIntegrand = Callable[[Ints, Floats], Floats]

# Curvature that a coarse grid shows beside a cliff is far too high, so one round divides the step
# by at most this.
_ZOOM = 6.0
# A new step is this share of the longest that would do, so that the next round will accept it.
_SAFETY = 0.94
# Steps are rounded down to one of this many in each factor of 2.
_STEPS_IN_OCTAVE = 8
# With a node at 0, all integrands that peak near 0 would come out too large, and their errors would
# add up. A quarter of a step aside, the error is odd in the place of the peak, so they cancel.
_PHASE = 0.25
# Only a model that is far from fitting the data needs more rounds or more nodes than these.
_MAX_ROUNDS, _MAX_NODES = 24, 2048


class Nodes(NamedTuple):
    """The nodes that carry the integrals, in order of the integral and then of the point."""

    owners: Ints
    points: Floats
    #: The logarithm of the step times the normal density.
    log_weights: Floats
    #: Each node's share of its integral.
    shares: Floats


class _Grids(NamedTuple):
    """Evenly spaced points for the integrals that are not yet accurate."""

    owners: Ints
    first: Floats
    step: Floats
    size: Ints

    @classmethod
    def covering(cls, owners: Ints, start: Floats, end: Floats, step: Floats) -> "_Grids":
        """Return multiples of rounded steps, moved by `_PHASE` of a step.

        A slight change in an integrand then seldom moves its nodes. If it did, the error would
        change with it, and Newton's method could circle its maximum for ever.
        """
        step = np.exp2(np.floor(np.log2(step) * _STEPS_IN_OCTAVE + 1e-6) / _STEPS_IN_OCTAVE)
        first, last = np.floor(start / step - _PHASE + 1e-6), np.ceil(end / step - _PHASE - 1e-6)
        return cls(owners, (first + _PHASE) * step, step, (last - first).astype(int) + 1)

    def take(self, rows: Bools) -> "_Grids":
        return _Grids._make(column[rows] for column in self)


@np.errstate(all="ignore")
def integrate(
    log_integrand: LogIntegrand, scanned: Floats, resolved: Floats, tolerance: float
) -> tuple[Floats, Nodes]:
    """Return the logarithm of each integrand's mean under the standard normal law, and the nodes.

    The first grid of each integral resolves the frequency ``scanned``, which must be high enough
    that no peak can hide between its points. The last grid resolves at least ``resolved``.
    """
    # The normal density and its Fourier transform both fall to the tolerance at this distance.
    reach = np.sqrt(-2 * np.log(tolerance))
    step = np.maximum(_SAFETY * 2 * np.pi / np.hypot(scanned, reach), 2 * reach / _MAX_NODES)
    grids = _Grids.covering(np.arange(step.size), -reach - step, reach + step, step)
    log_means, found = np.empty(step.size), []
    for rounds_left in reversed(range(_MAX_ROUNDS)):
        scan = _Scan(log_integrand, grids, tolerance)
        is_done, next_grids = scan.next_grids(resolved[grids.owners])
        is_done |= not rounds_left
        log_means[grids.owners], nodes = scan.results(is_done)
        found.append(nodes)
        if is_done.all():
            break
        grids = next_grids.take(~is_done)
    columns = list(map(np.concatenate, zip(*found, strict=True)))
    order = np.argsort(columns[0], kind="stable")
    return log_means, Nodes._make(column[order] for column in columns)


class _Scan:
    """The integrands on their grids, which lie end to end."""

    def __init__(self, log_integrand: LogIntegrand, grids: _Grids, tolerance: float) -> None:
        self._grids, self._starts = grids, grids.size.cumsum() - grids.size
        self._ends = self._starts + grids.size - 1
        self._grid, self._rank = grid, rank = runs(grids.size)
        self._points = grids.first[grid] + rank * grids.step[grid]
        logs = np.fmax(log_integrand(grids.owners[grid], self._points), -np.inf)
        logs -= self._points**2 / 2
        self._peaks = np.maximum.reduceat(logs, self._starts)
        self._logs = logs = np.fmax(logs - self._peaks[grid], -(np.finfo(float).max ** 0.5))

        rises = np.diff(logs, prepend=0.0, append=0.0)
        bends = np.maximum(rises[:-1] - rises[1:], 0.0)
        bends[self._starts] = bends[self._ends] = 0.0
        self._curvatures = bends / grids.step[grid] ** 2
        # Under a narrow peak, the Hessian is a small difference of large terms. So the tolerance
        # shrinks with the peak's variance.
        sharpness = np.maximum.reduceat(self._curvatures * (logs == 0), self._starts)
        depths = np.log(np.clip(sharpness, 1.0, 1 / np.finfo(float).eps) / tolerance)
        # A parabola rises above its highest node by at most an eighth of its second difference.
        is_summit = (rises[:-1] > 0) & (rises[1:] <= 0)
        #: How far the log integrand lies above the level at which it is negligible.
        self._heights = logs + depths[grid] + is_summit * bends / 8

    def next_grids(self, resolved: Floats) -> tuple[Bools, _Grids]:
        """Mark the integrals that are accurate, and return better grids for the others."""
        (owners, first, step, count), counts = self._grids, self._heights > 0
        lowest = np.minimum.reduceat(np.where(counts, self._rank, _MAX_NODES * 2), self._starts)
        highest = np.maximum.reduceat(np.where(counts, self._rank, 0), self._starts)
        before, after = self._overhang(self._starts, 1), self._overhang(self._ends, -1)
        start = first + step * np.maximum(lowest - 1, 0) - before
        width = first + step * np.minimum(highest + 1, count - 1) + after - start

        # Near each node the integrand is like a normal curve, whose transform is one too.
        heights = np.maximum(self._heights, 0.0)
        squares = np.maximum.reduceat(2 * self._curvatures * heights, self._starts)
        needed = 2 * np.pi / np.sqrt(squares + resolved**2)
        is_fine = (step <= needed) | (count >= _MAX_NODES)
        is_done = (is_fine & (before + after == 0)) | np.isinf(self._peaks)
        # While the peak lies beyond an end, the grid travels and does not grow.
        travels = (self._logs[self._starts] == 0) | (self._logs[self._ends] == 0)
        finest = width / np.where(travels, count - 1, _MAX_NODES)
        step = np.maximum(np.clip(_SAFETY * needed, step / _ZOOM, step), finest)
        return is_done, _Grids.covering(owners, start, start + width, step)

    def results(self, is_done: Bools) -> tuple[Floats, Nodes]:
        """Return the logarithms of all integrals, and the nodes of those that are done."""
        terms, scales = np.exp(self._logs), np.log(self._grids.step / np.sqrt(2 * np.pi))
        totals = np.add.reduceat(terms, self._starts)
        kept = np.flatnonzero(is_done[self._grid] & (self._heights > 0))
        grid, points = self._grid[kept], self._points[kept]
        log_weights, shares = scales[grid] - points**2 / 2, terms[kept] / totals[grid]
        nodes = Nodes(self._grids.owners[grid], points, log_weights, shares)
        return self._peaks + np.log(totals) + scales, nodes

    def _overhang(self, ends: Ints, inwards: int) -> Floats:
        """Return how far beyond these ends the integrands may still count."""
        _, _, step, count = self._grids
        heights = self._heights[ends]
        slopes = (self._logs[ends] - self._logs[ends + inwards]) / step
        # The normal density alone bends the log integrand down this much.
        distance = slopes + np.sqrt(slopes**2 + 2 * heights)
        return np.where(heights > 0, np.clip(distance, 0.0, 2 * step * count) + step, 0.0)
