"""The binned likelihood: what a large sample says about the baseline alone, at little cost.

The coefficients stay at those of a reference model, and times are rounded to a grid. In the
baseline's cumulative hazard H at the grid's edges, the log-likelihood is then about::

    sum(events * log(1 - exp(H[start] - H[end]))) - survivors @ H

Under PH or PO, and with a cure fraction, the rows are weighted so that this has the true gradient
at the reference model. With a random intercept, each row is spread over its group's posterior, as
in an EM step, and so is a row of transitions over its paths. It only ranks baselines and starts
their fits. No reported figure comes from it.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._typing import Floats, Ints
from ..likelihood._baseline import Baseline
from ..likelihood._log_likelihood import Derivatives, in_weights
from ..likelihood._observations import Observations
from ..likelihood._operations import Evaluation
from ..likelihood._posteriors import posteriors
from ..likelihood._sample import CHUNK_ROWS, Sample
from ..likelihood._terms import baseline_survival
from ..likelihood._transitions import TransitionSample
from ..model._curves import cumulative_hazard, held_constant, logit
from ..model._effects import Effects
from ..model._layout import NO_EXTRAS
from ..model._links import Link, cure_given_survival
from ..model._parameters import Model
from ..numerics._special import expit, log1mexp, softplus
from ..solvers._problem import Problem

# With fewer rows, a pass over them costs little more than one over the bins.
_LARGE = 2500
# Binning should blur the times less than sampling error does, so the grid grows with the sample.
_FEWEST_EDGES, _MOST_EDGES = 40, 200
# So many rows are used to place the edges.
_PLACING_ROWS = 4096
# This share of the edges is evenly spaced in log time, so that gaps and tails get some too.
_EVEN_SHARE = 0.3
# The reference model's logits are clipped to this, so that the rows' weights stay finite.
_FAR = 50.0
# One row counts as at most this many events. If the baseline makes it almost impossible to survive
# an interval, matching the row's slope would take thousands, which would rule out any heavier tail.
_MOST_EVENTS = 2.0


class Bins(NamedTuple):
    """Weights of survival to each edge, and of events between pairs of edges."""

    #: Log times of the baseline subject. The first is -inf.
    edges: Floats
    survivors: Floats
    start: Ints
    end: Ints
    events: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class BinnedProblem(Problem):
    """A problem in the baseline alone. Its objective differs from the rows' by a constant."""

    bins: Bins

    @np.errstate(all="ignore")
    def of_rows(self, model: Model) -> Derivatives:
        """Return the binned log-likelihood and its derivatives, which are 0 in the coefficients."""
        _, survivors, start, end, events = self.bins
        bare, size = replace(model, coef=np.empty(0), extras=NO_EXTRAS), survivors.size
        rule = baseline_survival(self.bins.edges[1:], Evaluation(model, Baseline(model), True))
        hazard, slopes = np.append(0.0, -rule.values), rule.scores()
        rises = hazard[end] - hazard[start]
        odds = 1 / np.expm1(rises)
        pulls = events * odds
        by_log_survival = survivors + np.bincount(start, pulls, size)
        by_log_survival -= np.bincount(end, pulls, size)
        ties = np.zeros((size, size))
        ties[start, end] = ties[end, start] = pulls * (1 + odds)
        ties.flat[:: size + 1] = -ties.sum(axis=1)
        hessian = rule.hessian(by_log_survival[1:]) + slopes @ ties[1:, 1:] @ slopes.T
        value = log1mexp(rises) @ events - hazard @ survivors

        found, own = in_weights(bare, value, slopes @ by_log_survival[1:], hessian), model.coef.size
        gradient, information = np.zeros(model.vector.size), np.zeros((model.vector.size,) * 2)
        gradient[own:], information[own:, own:] = found.gradient, found.information
        return Derivatives(found.value, gradient, information)

    def value(self, model: Model) -> float:
        """Return the objective."""
        return self.derivatives(model).value


def is_worth_binning(problem: Problem) -> bool:
    """Tell whether a problem is large, and has one baseline that bins can describe."""
    sample, extras = problem.sample, problem.extras
    # A cure, a random intercept or a path depends on a whole history, which bins do not keep.
    has_paths = isinstance(sample, TransitionSample)
    needs_history = (extras.cure or has_paths or sample.groups) and sample.episodes is not None
    has_spikes = (histories := sample.subjects.histories) and histories.spikes.size
    is_plain = not (sample.observations.windows or extras.sigma or needs_history or has_spikes)
    # Paths add to the cost of a row, but not to what bins can tell from it.
    n_rows = sample.size if has_paths else sample.n_terms
    return is_plain and len(problem.parts) == 1 and n_rows > _LARGE


def binned(problem: Problem, reference: Model) -> BinnedProblem:
    """Return the problem of the baseline at the reference model's coefficients."""
    bins, held = _tabulate(problem, reference), np.ones_like(problem.held)
    return BinnedProblem(problem.sample, problem.l1, problem.l2, held, problem.extras, bins=bins)


@np.errstate(all="ignore")
def _tabulate(problem: Problem, reference: Model) -> Bins:
    observations, effects = _constant_rows(problem.rough.sample, reference)
    link, reference = reference.link, reference.conditional
    times = np.log(observations[:3])
    times -= link.time_shift(effects.eta)
    n_rows = effects.size if problem.sample.groups is None else problem.sample.size
    edges = _place_edges(times, observations.weights, n_rows)
    size, logits = edges.size, logit(reference, edges, Effects(np.zeros(1)))
    near = np.clip(logits, -_FAR, _FAR)
    survivors, events = np.zeros(size), np.zeros(size * size)
    for first in range(0, effects.size, CHUNK_ROWS):
        rows = slice(first, first + CHUNK_ROWS)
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
    return Bins(edges, survivors, start, end, events[cells])


@np.errstate(all="ignore")
def _constant_rows(sample: Sample, reference: Model) -> tuple[Observations, Effects]:
    """Return rows with constant covariates that say as much about the baseline as the sample."""
    if sample.groups is not None:
        return _over_posteriors(sample, sample.groups.codes, reference)
    if isinstance(sample, TransitionSample):
        sample = sample.over_posteriors(reference)
    if sample.episodes is None:
        return sample.observations, reference.effects(sample.covariates)
    lower, upper, entry, weights, _ = sample.observations
    effects, origin = reference.effects_of(sample.episodes), Effects(np.zeros(sample.size))
    bounds = np.array([lower, upper, entry])
    if reference.link.keeps_shape:
        lower, upper, entry = bounds * np.exp(
            -held_constant(reference, np.log(bounds), effects).eta
        )
        return Observations(lower, upper, entry, weights), origin

    # Each episode that was survived becomes a row, and so does the interval, at its mean hazard
    # ratio.
    assert effects.time_varying is not None
    histories, eta = effects.time_varying.histories, effects.by_episode.eta
    closed = np.flatnonzero(np.isfinite(upper))
    lived = histories.overlaps(np.arange(sample.size), entry, lower)
    survived = lived.end, np.full(lived.end.size, np.inf), lived.start, weights[lived.span]
    ended = sample.observations._replace(entry=lower).take(closed)
    own, plain = (
        np.diff(cumulative_hazard(reference, bounds[:2, closed], each[closed]), axis=0)[0]
        for each in (effects, origin)
    )
    mean, last = np.log(own / plain), eta[histories.locate(closed, ended.upper, histories.starts)]
    rows = Observations._make([*map(np.append, survived, ended[:4]), None])
    return rows, Effects(np.append(eta[lived.episode], np.where(np.isfinite(mean), mean, last)))


def _over_posteriors(sample: Sample, codes: Ints, reference: Model) -> tuple[Observations, Effects]:
    """Return each row at each node of its group's intercept, with that share of its weight."""
    intercepts, shares = (each[codes] for each in posteriors(sample, reference, 1.0))
    rows, nodes = np.nonzero(shares)
    weights = sample.observations.weights[rows] * shares[rows, nodes]
    effects = reference.effects(sample.covariates)[rows].shifted(intercepts[rows, nodes])
    return sample.observations.take(rows)._replace(weights=weights), effects


def _place_edges(all_times: Floats, all_weights: Floats, n: float) -> Floats:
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
    # One more edge at each end makes a cell for the first and the last exact time.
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
