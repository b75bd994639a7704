"""The area under curves up to any number of times, from one piecewise Chebyshev fit."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from ..._typing import Floats

_NODES = chebyshev.chebpts2(25)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, _NODES.size - 1))
# A panel is at most this wide in log time, and the first one starts this far before any event.
_WIDTH, _LEAD = 4.0, 28.0
# A panel is split until its last Chebyshev coefficients are below this share of the area so far.
_TOLERANCE = 1e-11
# Only a curve with a kink for each of many subjects needs more splits, and those errors cancel.
_MAX_SPLITS = 100


def running_areas(curves: Callable[[Floats], Floats], start: float, ends: Floats) -> Floats:
    """Integrate over time up to each of ``ends``. All times here are finite logarithms.

    ``curves`` gives a row for each time. Its first column is a survival function that is near 1
    until ``start``, and decides how fine the panels are.
    """

    def fit(panels: Floats) -> Floats:
        halves = np.diff(panels) / 2
        log_times = panels[:, :1] + halves * (_NODES + 1)
        values = curves(log_times.ravel()).reshape(*log_times.shape, -1)
        return _TO_COEFFICIENTS @ (values * (halves * np.exp(log_times))[..., None])

    first, last = min(start, ends.min()) - _LEAD, ends.max()
    edges = np.linspace(first, last, 2 + int((last - first) / _WIDTH))
    panels = np.column_stack([edges[:-1], edges[1:]])
    series = fit(panels)
    while True:
        integrals = chebyshev.chebint(series, lbnd=-1, axis=1)
        areas = integrals.sum(axis=1).cumsum(axis=0)
        rough = np.abs(series[:, -3:, 0]).max(axis=1) > _TOLERANCE * areas[:, 0]
        if not rough.any() or len(panels) > edges.size + _MAX_SPLITS:
            break
        left, right = panels[rough].T
        halves = np.c_[left, (left + right) / 2, (left + right) / 2, right].reshape(-1, 2)
        panels = np.concatenate([panels[~rough], halves])
        order = np.argsort(panels[:, 0])
        panels, series = panels[order], np.concatenate([series[~rough], fit(halves)])[order]

    found = np.empty((ends.size, series.shape[-1]))
    places = np.searchsorted(panels[:, 1], ends)
    for i in np.unique(places):
        within = 2 * (ends[places == i] - panels[i, 0]) / np.ptp(panels[i]) - 1
        found[places == i] = chebyshev.chebval(within, integrals[i]).T + (areas[i - 1] if i else 0)
    return found
