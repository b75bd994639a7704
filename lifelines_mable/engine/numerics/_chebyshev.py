"""Integrals over time up to any number of ends, from one piecewise Chebyshev series.

The panels lie on a fixed grid of log time, and each is halved by its own error. So an integral does
not depend on the other ends.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from ..._typing import Floats
from ._special import LOG_LONGEST

# No node lies on an edge, where the integrand may jump.
_NODES = chebyshev.chebpts1(25)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, _NODES.size - 1))
_TO_INTEGRAL = chebyshev.chebint(_TO_COEFFICIENTS, lbnd=-1)
_EDGES = np.arange(-LOG_LONGEST, LOG_LONGEST + 1, 4.0)
# Only a kink needs more halvings, and only a curve with a kink for each subject needs more panels.
_MAX_HALVINGS, _MAX_PANELS = 20, 200


def running_integrals(
    integrand: Callable[[Floats], Floats],
    survival: Callable[[Floats], Floats],
    ends: Floats,
    tolerance: float,
    breaks: Floats,
) -> Floats:
    """Integrate from time 0 to each of ``ends``, which may be infinite.

    Both functions take a column of times, and have those along their first axis. ``survival`` is
    cheap, and as smooth as the integrand. A panel is halved until the last coefficients of
    ``survival`` are within the tolerance. The integrand may jump at the ``breaks``.
    """
    with np.errstate(divide="ignore"):
        log_ends = np.log(ends).clip(-LOG_LONGEST, LOG_LONGEST)
    edges, breaks = _span(survival, log_ends, ends, tolerance), np.log(breaks[breaks > 0])
    panels = _refined(survival, np.union1d(edges, breaks.clip(edges[0], edges[-1])), tolerance)
    times, halves = _times_in(panels), np.diff(panels) / 2
    values = integrand(times.reshape(-1, 1))
    shape, values = values.shape[1:], values.reshape(*times.shape, -1)
    values = values * (times * halves)[..., None]
    before = np.insert((_TO_INTEGRAL.sum(axis=0) @ values).cumsum(axis=0), 0, 0.0, axis=0)
    found = np.empty((ends.size, values.shape[-1]))
    places = np.searchsorted(panels[:-1, 1], log_ends)
    for i in np.unique(places):
        within = np.clip((log_ends[places == i] - panels[i, 0]) / halves[i] - 1, -1, 1)
        weights = chebyshev.chebvander(within, _NODES.size) @ _TO_INTEGRAL
        found[places == i] = before[i] + weights @ values[i]
    found[ends == 0] = 0.0
    return found.reshape(ends.size, *shape)


def _span(
    survival: Callable[[Floats], Floats], log_ends: Floats, ends: Floats, tolerance: float
) -> Floats:
    """Return the edges from before any event or area that counts, to after the last of them."""
    edges = _EDGES[: max(int(np.searchsorted(_EDGES, log_ends.max(initial=0.0))), 1) + 1]
    alive = survival(np.exp(edges)[:, None])
    start = min(edges[alive.min(axis=1) > 0.5].max(initial=edges[0]), edges[-2])
    start = log_ends[ends > 0].min(initial=start) + np.log(tolerance / 10)
    is_early = (edges <= start) & (alive.min(axis=1) > 1 - tolerance)
    areas = alive * np.exp(edges)[:, None]
    last = edges[(areas >= tolerance * areas.max(axis=0)).any(axis=1)].max(initial=edges[0])
    last = log_ends[np.isfinite(ends)].max(initial=last)
    return edges[max(np.count_nonzero(is_early) - 1, 0) : np.searchsorted(edges, last) + 2]


def _refined(survival: Callable[[Floats], Floats], edges: Floats, tolerance: float) -> Floats:
    """Return the ends of panels on which the survival functions are resolved, in order."""
    panels, added = np.column_stack([edges[:-1], edges[1:]]), 0
    for _ in range(_MAX_HALVINGS):
        values = survival(_times_in(panels).reshape(-1, 1)).reshape(len(panels), _NODES.size, -1)
        left, right = panels[np.abs(_TO_COEFFICIENTS[-3:] @ values).max(axis=(1, 2)) > tolerance].T
        edges, middle = np.append(edges, (left + right) / 2), (left + right) / 2
        panels = np.column_stack([left, middle, middle, right]).reshape(-1, 2)
        if not middle.size or (added := added + middle.size) > _MAX_PANELS:
            break
    edges = np.sort(edges)
    return np.column_stack([edges[:-1], edges[1:]])


def _times_in(panels: Floats) -> Floats:
    return np.exp(panels[:, :1] + np.diff(panels) / 2 * (_NODES + 1))
