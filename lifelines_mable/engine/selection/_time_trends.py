"""The trend in time that all subjects' covariates share: their mean over those at risk.

A Cox model cancels such a trend, as in ``age * start``. With a smooth baseline it would act as one
more parameter of the baseline's shape, and any misfit there would pass for an effect. So the mean
joins the model as a nuisance term, and the coefficient rests on differences between subjects.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..._typing import Bools, Floats, Ints
from ..likelihood._observations import Observations
from ..model._effects import Covariates
from ..model._step_terms import TREND, StepTerm
from ..model._strata import members

#: A misfit of the baseline by z standard errors moves a coefficient by z times the root of the
#: trend's share in its information. From the first share on, that can raise a test's level by a
#: point, which is worth a nuisance term. From the second on it is worth a warning.
NOTABLE_SHARE, HARMFUL_SHARE = 0.05, 0.25
# Beyond this share a covariate is the same for all subjects, and its mean would be a copy of it.
_ALL_SHARED = 1 - 1e-6
# The mean changes at so many quantiles of the event times, at as many evenly spaced times, and
# wherever the covariates of at least this share of those at risk change together.
_STEPS, _TOGETHER = 24, 0.25


class _RiskSets(NamedTuple):
    """Episodes, each at risk in ``(first, last]``, with standardised covariates."""

    first: Floats
    last: Floats
    weights: Floats
    matrix: Floats

    def take(self, rows: Ints) -> "_RiskSets":
        """Return some of the episodes."""
        return _RiskSets._make(column[rows] for column in self)

    def places(self, times: Floats) -> list[Ints]:
        """Return, for each episode, the range of these sorted times at which it is at risk."""
        return [np.searchsorted(times, each, side="right") for each in (self.first, self.last)]

    def totals(self, times: Floats, values: Floats) -> Floats:
        """Return the sums of columns of ``values`` over those at risk at each time."""
        size, shape = self.first.size, (times.size + 1, self.first.size)
        enter, leave = (
            sparse.csr_array((np.ones(size), (place, np.arange(size))), shape)
            for place in self.places(times)
        )
        return ((enter - leave) @ values).cumsum(axis=0)[:-1]

    def means(self, times: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the mean covariates, the weight and the number of those at risk at each time."""
        own = np.column_stack([np.ones(self.first.size), self.weights])
        count, weight = self.totals(times, own).T
        weight = np.where(count > 0, weight, np.inf)
        sums = self.totals(times, self.matrix * self.weights[:, None])
        return sums / weight[:, None], weight, np.maximum(count, 1)


def shared_trends(
    covariates: Covariates, observations: Observations, names: Sequence[Hashable], share: float
) -> StepTerm | None:
    """Return the means that hold this ``share`` of a covariate's information, if there are any.

    The covariates are the first columns of the design, which have these ``names``. Each mean is of
    a combination of them, and is named after the largest part of that.
    """
    if (histories := covariates.histories) is None:
        return None
    matrix, (lower, upper, entry, weights, _) = covariates.matrix[:, : len(names)], observations
    strata = np.zeros(histories.size, int) if covariates.strata is None else covariates.strata
    first, last = histories.within(entry, observations.last_seen)
    used = np.flatnonzero((first < last) & (weights[histories.owners] > 0))
    later = np.flatnonzero(histories.starts > 0)
    changes = (matrix[later] != matrix[later - 1]).any(axis=0)
    has_event = np.isfinite(upper) & (weights > 0)
    if not (used.size and changes.any() and has_event.any()):
        return None
    spreads = matrix[used].std(axis=0)
    matrix = (matrix - matrix[used].mean(axis=0)) / np.where(spreads > 0, spreads, np.inf)
    everyone = _RiskSets(first, last, weights[histories.owners], matrix).take(used)
    groups = [everyone.take(rows) for rows in members(strata[histories.owners][used])]

    times, moments = (lower + observations.last_seen) / 2, np.zeros((2, len(names), len(names)))
    for risk_sets, rows in zip(groups, members(strata), strict=False):
        if (rows := rows[has_event[rows]]).size:
            moments += _variation(risk_sets, times[rows], weights[rows])
    # The data show the baseline only at their distinct bounds, and its family uses two of those.
    room = np.unique(np.r_[0.0, lower, observations.last_seen]).size - 3
    if not (
        directions := _directions(moments[0], moments[1], changes, share)[:, : max(room, 0)]
    ).size:
        return None

    starts = _step_starts(everyone, histories.starts[later], times[has_event])
    middles = (starts + np.append(starts[1:], max(last.max(), starts[-1]))) / 2
    values = np.zeros((strata.max() + 1, starts.size, directions.shape[1]))
    for own, risk_sets in zip(values, groups, strict=False):
        means, weight, _ = risk_sets.means(middles)
        # Where nobody is at risk, the nearest earlier step goes on, or else the first one.
        if (seen := np.flatnonzero(np.isfinite(weight))).size:
            nearest = np.searchsorted(seen, np.arange(starts.size), side="right") - 1
            own[:] = means[seen[np.maximum(nearest, 0)]] @ directions
    largest = np.abs(directions * changes[:, None]).argmax(axis=0)
    return StepTerm(TREND, tuple(names[j] for j in largest), starts, values)


def _variation(risk_sets: _RiskSets, times: Floats, weights: Floats) -> Floats:
    """Return two sums of squares over the events: within their risk sets, and between those.

    The second leaves out what the family's location and spread can follow, and sampling noise.
    """
    times, places = np.unique(times, return_inverse=True)
    means, at_risk, count = risk_sets.means(times)
    events = np.bincount(places, weights).astype(float) * np.isfinite(at_risk)

    def within(shares: Floats) -> Floats:
        running = np.append(0.0, (shares / at_risk).cumsum())
        enter, leave = risk_sets.places(times)
        matrix, exposures = risk_sets.matrix, risk_sets.weights * (running[leave] - running[enter])
        return (matrix.T * exposures) @ matrix - (means.T * shares) @ means

    roots = np.sqrt(events)[:, None]
    family = roots * np.column_stack([np.ones(times.size), np.log(times)])
    rest = roots * means - family @ np.linalg.lstsq(family, roots * means, rcond=None)[0]
    # The noise rests on the few last subjects, and often reaches twice its mean.
    noise = 2 * within(events / count)
    return np.array([within(events), rest.T @ rest - noise])


def _directions(within: Floats, between: Floats, changes: Bools, share: float) -> Floats:
    """Return the combinations of covariates whose trend matters, the worst first.

    Each is of the changing covariates, less what the others explain of them within risk sets.
    """
    fixed, net = ~changes, np.eye(changes.size)[:, changes]
    net[fixed] = -np.linalg.lstsq(within[fixed][:, fixed], within[fixed][:, changes], rcond=None)[0]
    sizes, axes = linalg.eigh(net.T @ (within + between) @ net)
    kept = sizes > 1e-9 * max(sizes.max(), 0.0)
    if not kept.any():
        return np.empty((changes.size, 0))
    unit = net @ axes[:, kept] / np.sqrt(sizes[kept])
    shares, axes = linalg.eigh(unit.T @ between @ unit)
    chosen = (unit @ axes[:, (shares > share) & (shares < _ALL_SHARED)])[:, ::-1]
    return chosen / np.linalg.norm(chosen, axis=0)


def _step_starts(risk_sets: _RiskSets, changes: Floats, event_times: Floats) -> Floats:
    """Choose among the times at which covariates change. All of them would cost n squared."""
    times, counts = np.unique(changes, return_counts=True)
    at_risk = risk_sets.totals(times, np.ones((risk_sets.first.size, 1)))[:, 0]
    chosen = counts >= np.maximum(_TOGETHER * at_risk, 2)
    # Quantiles alone leave long steps where events are rare, and the trend goes on within those.
    shares = np.arange(1, _STEPS) / _STEPS
    evenly = np.quantile([event_times.min(), event_times.max()], shares)
    marks = np.append(np.quantile(event_times, shares), evenly)
    chosen[np.minimum(np.searchsorted(times, marks), times.size - 1)] = True
    return np.append(0.0, times[chosen])
