"""Finding spikes: times with far more events than any smooth hazard would give.

The search needs no fit. It compares each cell of a grid, or each exact time, with its neighbours.
"""

import numpy as np
from scipy import special

from ..._typing import Bools, Floats
from ..likelihood._observations import Observations
from ..likelihood._sample import weighted_quantiles

# A spike has at least this many times the hazard on either side of it, at this level for all cells.
_TOWERS, _LEVEL = 2.0, 0.005
# Visits make a grid if this share of the events lies in its cells, and it has so many of those.
_ON_GRID, _LEAST_CELLS = 0.9, 10
# Widths that agree to this share are equal, as months are when they are given in days.
_NEAR = 0.11


def find_spikes(rows: Observations, is_event: Bools, step: float | None) -> tuple[Floats, Floats]:
    """Return the times at which far more events come than on either side, and their numbers.

    The weights must count subjects. ``step`` is that of rounded times.
    """
    lower, upper, entry, weights, _ = rows
    is_event, widths = is_event & np.isfinite(upper) & (weights > 0), upper - lower
    if step is None:
        step = _step_of_visits(upper[is_event], widths[is_event], weights[is_event])
    in_cell = is_event & (np.abs(widths - step) <= _NEAR * step)
    times, places = np.unique(upper[in_cell], return_inverse=True)
    counts = np.bincount(places, weights[in_cell]).astype(float)
    found, ones = np.zeros(times.size, dtype=bool), np.ones(times.size)
    if counts.max(initial=0) < 2:
        return times[found], counts[found]
    # Those who have the event in a cell were at risk in it.
    spans = entry, np.where(np.isfinite(upper), lower + widths * 0.75, lower)
    cells = (np.searchsorted(times - step / 2, each) for each in spans)
    entered, left = (np.bincount(each, weights, times.size + 1) for each in cells)
    at_risk = np.maximum((entered - left).cumsum()[:-1], counts)
    empty = at_risk * (np.diff(times, prepend=entry.min()) / step - 1).clip(0) if step else ones
    while True:
        # Rows may come in batches, so a spike must also tower over the repeats of other times.
        before, after = (n for n, _ in _sides(np.array([counts - 1, ones]).clip(0) * ~found)[1:])
        p = _excess(counts - 1, ones, np.maximum(before, after), _reach(times.size))
        if step:
            p = np.maximum(p, _excess_hazard(counts, at_risk, empty, found))
        # A smooth hazard may be infinite at time 0, so the first cell needs no spike.
        if not (new := ~found & (p * times.size < _LEVEL) & (times > 1.5 * step)).any():
            return times[found], counts[found]
        found |= new


def _step_of_visits(upper: Floats, widths: Floats, weights: Floats) -> float:
    """Return the gap of a regular schedule that all subjects share, or 0."""
    step = float(weighted_quantiles(widths, weights, 0.5)) if widths.size else 0.0
    in_cell = np.abs(widths - step) <= _NEAR * step
    if not step or weights @ in_cell < _ON_GRID * weights.sum():
        return 0.0
    gaps = np.diff(np.unique(upper[in_cell])) / step
    return step if gaps.sum() >= _LEAST_CELLS and gaps.min() > 1 - _NEAR else 0.0


@np.errstate(all="ignore")
def _excess_hazard(events: Floats, at_risk: Floats, empty: Floats, found: Bools) -> Floats:
    """Test each cell against either side. ``empty`` is the exposure in the gap before it."""
    earlier, before, after = _sides(np.array([events * ~found, at_risk * ~found + empty]))
    before[1] += empty
    # Where nothing follows, the hazard may go on rising as it has done.
    rise = np.fmax((before[0] + 1) / before[1] / ((earlier[0] + 1) / earlier[1]), 1.0)
    after = np.where(after[1] > 0, after, [before[0], before[1] / rise])
    before = np.where(before[1] > 0, before, after)
    return np.maximum(_excess(events, at_risk, *before), _excess(events, at_risk, *after))


def _excess(events: Floats, exposure: Floats, others: Floats, theirs: Floats | int) -> Floats:
    """Return the binomial p-value of a rate that towers over that of some other events."""
    share = _TOWERS * exposure / (_TOWERS * exposure + theirs)
    return np.where(events > 0, special.betainc(events, others + 1, share), 1.0)


def _sides(lines: Floats) -> list[Floats]:
    """Return the sums over each cell's neighbours: further before it, before it, and after it."""
    size, totals = lines.shape[1], np.pad(lines.cumsum(axis=1), [(0, 0), (1, 0)])
    offsets = np.array([-2, -1, 0, 0, 1]) * _reach(size) + [0, 0, 0, 1, 1]
    ends = [totals[:, (np.arange(size) + each).clip(0, size)] for each in offsets]
    return [ends[k + 1] - ends[k] for k in (0, 1, 3)]


def _reach(size: int) -> int:
    return max(int(size**0.5), 2)
