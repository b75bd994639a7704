"""A sample, condensed into a small table of what it says about the baseline alone.

The coefficients stay at those of a *guide* model, and times are rounded to a grid. In the
baseline's cumulative hazard H at the grid's edges, the log-likelihood is then about::

    sum(events * log(1 - exp(H[start] - H[end]))) - survivors @ H

Under a link that leaves time alone, and under a cure fraction, rows are weighted so that this has
the true gradient at the guide. The table only proposes starting points: no reported figure comes
from it.
"""

from typing import NamedTuple

import numpy as np

from ..._typing import Floats, Ints
from ..model._cure import cure_given_survival
from ..model._curves import logit
from ..model._links import Link
from ..model._parameters import Model
from ..model._predictors import Effects
from ..model._special import expit, log1mexp, softplus
from ..solve._problem import Problem
from ._constant_rows import constant_rows
from ._pivot import Pivot, find_pivot

# Rounding should blur less than sampling does, so the grid grows slowly with the sample.
_FEWEST_EDGES, _MOST_EDGES = 40, 100
# The rows that place the edges, and the rows that are counted at once.
_PLACING_ROWS, _COUNTING_ROWS = 4096, 2**14
# The share of the edges that are evenly spaced in log time, so that gaps and tails get some.
_EVEN_SHARE = 0.3
# The guide's logits are kept within this, so that the rows' weights stay finite.
_FAR = 50.0
# The events that one row counts as at most. Where the baseline all but rules out surviving an
# interval, the row's slope would take thousands, and they would punish any heavier tail.
_MOST_EVENTS = 2.0


class LifeTable(NamedTuple):
    """Weights of survival to each edge, and of events between pairs of edges."""

    #: Log times of the baseline subject. The first is -inf.
    edges: Floats
    survivors: Floats
    start: Ints
    end: Ints
    events: Floats
    #: The guide's coefficients, and its cumulative hazard at the edges.
    coef: Floats
    guide_hazard: Floats
    pivot: Pivot

    def rises(self, hazard: Floats) -> Floats:
        """Return the rise of the cumulative hazard over each cell. Edges are the last axis."""
        return hazard[..., self.end] - hazard[..., self.start]

    @np.errstate(all="ignore")
    def log_likelihood(self, hazard: Floats) -> Floats:
        """Return the table's log-likelihood: -inf for a curve that makes it impossible."""
        values = log1mexp(self.rises(hazard)) @ self.events - hazard @ self.survivors
        return np.where(np.isfinite(values), values, -np.inf)

    def gauss_newton(self, hazard: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        """Return the gradient and the curvature along some ``slopes`` of each curve's hazard."""
        odds = 1 / np.expm1(self.rises(hazard))
        pulls, ties = np.zeros((2, *hazard.shape, hazard.shape[1]))
        pulls[:, self.start, self.end] = pull = self.events * odds
        ties[:, self.start, self.end] = ties[:, self.end, self.start] = pull * (1 + odds)
        ones = np.ones(hazard.shape[1])
        by_hazard = ones @ pulls - pulls @ ones - self.survivors
        gradient = slopes @ by_hazard[..., None]
        information = (slopes * (ties @ ones)[:, None] - slopes @ ties) @ slopes.swapaxes(1, 2)
        return gradient[..., 0], information


@np.errstate(all="ignore")
def tabulate(problem: Problem, guide: Model) -> LifeTable:
    """Condense the sample at the guide's coefficients."""
    link, (observations, effects) = guide.link, constant_rows(problem.sample, guide)
    times = baseline_log_times(guide, np.array(observations[:3]), effects)
    edges = place_edges(times, observations.weights, effects.size)
    size, logits = edges.size, logit(guide, edges, Effects(np.zeros(1)))
    near = np.clip(logits, -_FAR, _FAR)
    survivors, events = np.zeros(size), np.zeros(size * size)
    for first in range(0, effects.size, _COUNTING_ROWS):
        rows = slice(first, first + _COUNTING_ROWS)
        weights, subjects = observations.weights[rows], effects[rows]
        lower, upper, entry = times[:, rows]
        closed, late = np.flatnonzero(upper < np.inf), np.flatnonzero(entry > -np.inf)
        start = _nearest(edges, lower)
        start[closed], end = _cells(edges, lower[closed], upper[closed], start[closed])
        entered = np.minimum(_nearest(edges, entry[late]), start[late])

        exposure, eta = _exposure(link, near[start], subjects), subjects.eta[closed]
        count, exposure[closed] = _event_weights(link, near[start[closed]], near[end], eta)
        unseen = _exposure(link, near[entered], subjects[late])
        survivors += np.bincount(start, weights * exposure, size)
        survivors -= np.bincount(entered, weights[late] * unseen, size)
        events += np.bincount(start[closed] * size + end, weights[closed] * count, size * size)
    cells = np.flatnonzero(events)
    start, end = np.divmod(cells, size)
    guidance = guide.coef, softplus(logits), find_pivot(problem, guide)
    return LifeTable(edges, survivors, start, end, events[cells], *guidance)


def baseline_log_times(guide: Model, times: Floats, effects: Effects) -> Floats:
    """Return the log times at which the baseline subject has these subjects' ``z``."""
    log_times = np.log(times)
    log_times -= guide.link.time_shift(effects.eta)
    if effects.sigma is None:
        return log_times
    return guide.location + (log_times - guide.location) * np.exp(-effects.sigma)


def place_edges(all_times: Floats, all_weights: Floats, n: float) -> Floats:
    """Spread the edges for ``n`` rows over the times, more densely at the ends than quantiles."""
    finite = np.isfinite(all_times)
    # The tails decide between families, so the earliest and the latest time always count.
    ends = all_times.min(where=finite, initial=np.inf), all_times.max(where=finite, initial=-np.inf)
    step = -(-all_weights.size // _PLACING_ROWS)
    bounds, rows = np.nonzero(finite[:, ::step])
    times, places = np.unique(np.append(all_times[bounds, rows * step], ends), return_inverse=True)
    weights = np.bincount(
        places, np.append(step * all_weights[rows * step], [all_weights.min()] * 2)
    )
    shares = (weights.cumsum() - weights / 2) / weights.sum()
    ranks = (1 - _EVEN_SHARE) * np.arcsin(np.sqrt(shares)) * 2 / np.pi
    ranks += _EVEN_SHARE * (times - times[0]) / (np.ptp(times) or 1.0)
    count = int(np.clip(3 * np.cbrt(n), _FEWEST_EDGES, _MOST_EDGES))
    edges = np.append(-np.inf, np.interp(np.linspace(ranks[0], ranks[-1], count), ranks, times))

    # An edge moves to the mean of its times, so a schedule of visits is not rounded at all.
    nearest = _nearest(edges, times)
    totals = np.bincount(nearest, weights, edges.size)
    edges = np.where(totals > 0, np.bincount(nearest, weights * times, edges.size) / totals, edges)
    # One more at each end makes a cell for the first and the last exact time.
    margin = (np.ptp(times) or 1.0) / count
    return np.unique(np.append(edges, [times[0] - margin, times[-1] + margin]))


def _nearest(edges: Floats, times: Floats) -> Ints:
    return np.searchsorted((edges[:-1] + edges[1:]) / 2, times)


def _cells(edges: Floats, lower: Floats, upper: Floats, start: Ints) -> tuple[Ints, Ints]:
    """Round intervals to the grid. One that would vanish gets the cell that holds it."""
    end = _nearest(edges, upper)
    later = ((lower + upper) / 2 > edges[end]) & (end < edges.size - 1)
    vanished = start == end
    return start - (vanished & ~later), end + (vanished & later)


def _hazard_ratio(link: Link, logits: Floats, eta: Floats) -> Floats:
    return np.exp(np.broadcast_to(link.log_hazard_ratio(logits, eta), eta.shape))


def _exposure(link: Link, logits: Floats, effects: Effects) -> Floats:
    """Return the slope of survivors' cumulative hazard in the baseline's."""
    ratio = _hazard_ratio(link, logits, effects.eta)
    if effects.cure is None:
        return ratio
    return ratio * expit(-cure_given_survival(link.logit(logits, effects.eta), effects.cure))


def _event_weights(link: Link, lower: Floats, upper: Floats, eta: Floats) -> tuple[Floats, Floats]:
    """Return the events and survivors that give rows their own slopes in H at both bounds."""
    if link.keeps_shape:
        return np.ones(eta.size), np.ones(eta.size)
    before, after = _hazard_ratio(link, lower, eta), _hazard_ratio(link, upper, eta)
    odds = np.expm1(softplus(link.logit(upper, eta)) - softplus(link.logit(lower, eta)))
    events = after * np.expm1(softplus(upper) - softplus(lower)) / odds
    survivors = before - (after - before) / odds
    events = np.fmin(events, _MOST_EVENTS)
    return np.where(odds > 0, events, 1.0), np.where(odds > 0, survivors, before)
