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
    # Instants are compared by their repeats, as every time in the list has one event.
    events, exposures = (counts - 1).clip(0), np.ones(times.size)
    if not events.any():
        return times[:0], counts[:0]
    at_risk = exposures
    if step:
        middles, exits = (
            times - step / 2,
            np.where(np.isfinite(upper), lower + widths * 0.75, lower),
        )
        entered, left = (
            np.bincount(middles.searchsorted(t), weights, times.size + 1) for t in (entry, exits)
        )
        events, at_risk = counts, np.maximum((entered - left).cumsum()[:-1], counts)
        exposures = at_risk * np.diff(times, prepend=entry.min()).clip(step) / step
    found = np.zeros(times.size, dtype=bool)
    # A smooth hazard may be infinite at time 0, so the first cell needs no spike.
    is_later = times > 1.5 * step
    while (new := _towering(events, at_risk, exposures, found, bool(step)) & is_later).any():
        found |= new
    return times[found], counts[found]


def _step_of_visits(upper: Floats, widths: Floats, weights: Floats) -> float:
    """Return the gap of a regular schedule that all subjects share, or 0."""
    step = float(weighted_quantiles(widths, weights, 0.5)) if widths.size else 0.0
    in_cell = np.abs(widths - step) <= _NEAR * step
    if not step or weights @ in_cell < _ON_GRID * weights.sum():
        return 0.0
    gaps = np.diff(np.unique(upper[in_cell])) / step
    return step if gaps.sum() >= _LEAST_CELLS and gaps.min() > 1 - _NEAR else 0.0


@np.errstate(all="ignore")
def _towering(
    events: Floats, at_risk: Floats, exposures: Floats, found: Bools, is_grid: bool
) -> Bools:
    """Test each cell against its neighbours on each side, which the spikes ``found`` are not."""
    places, reach = np.arange(events.size), max(int(events.size**0.5), 2)
    plain = np.array([events * ~found, exposures - at_risk * found])
    totals = np.pad(plain.cumsum(axis=1), [(0, 0), (1, 0)])

    def between(first: int, last: int) -> Floats:
        ends = ((places + each).clip(0, events.size) for each in (last, first))
        return np.subtract(*(totals[:, each] for each in ends))

    earlier, before, after = between(-2 * reach, -reach), between(-reach, 0), between(1, reach + 1)
    if is_grid:
        before[1] += exposures - at_risk
        # Where nothing follows, the hazard may go on rising as it has done.
        rise = np.fmax((before[0] + 1) / before[1] / ((earlier[0] + 1) / earlier[1]), 1.0)
        after = np.where(after[1] > 0, after, [before[0], before[1] / rise])
        before = np.where(before[1] > 0, before, after)
    else:
        before[1] = after[1] = reach
    p = np.max(
        [
            special.betainc(events, n + 1, _TOWERS * at_risk / (_TOWERS * at_risk + exposure))
            for n, exposure in (before, after)
        ],
        axis=0,
    )
    return ~found & (events > 0) & (p * events.size < _LEVEL)
