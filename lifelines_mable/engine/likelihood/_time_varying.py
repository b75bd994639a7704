"""The probabilities of intervals, for subjects whose covariates change in time.

Under AFT, survival depends on the cumulative exposure, so a term's time is a sum over episodes.
Under PH, log survival is a signed sum of terms, two for each episode. Both assume that the subject
is susceptible. Spikes are added afterwards, and then a cure fraction is mixed in.
"""

from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._typing import Bools, Floats, Ints
from ..model._effects import Covariates, Histories
from ..model._links import PH
from ..model._spikes import NO_GAIN, WIDTH, passed
from ._observations import Kind, as_instants, term_times
from ._operations import (
    Evaluation,
    Expression,
    LogProbabilities,
    Part,
    add_columns,
    certain,
    log_sum_exp,
    signed_sum,
)
from ._terms import CureLogits, Rows, Terms, baseline_survival

# The hazard at an instant within a spike is taken from the chance of this share of the spike.
_SLIVER = 1e-10


class Intervals(NamedTuple):
    """One interval ``(lower, upper]`` for each subject, and the subjects' episodes."""

    kinds: Ints
    lower: Floats
    upper: Floats
    #: The covariates, with a row for each episode.
    design: Floats
    histories: Histories

    def take(self, rows: Ints) -> "Intervals":
        """Return some of the subjects."""
        histories, episodes = self.histories.take(rows)
        bounds = self.kinds[rows], self.lower[rows], self.upper[rows]
        return Intervals(*bounds, self.design[episodes], histories)

    def episodes_at(self, rows: Ints, times: Floats) -> Ints:
        """Return the episodes that these subjects are in at these times."""
        return self.histories.locate(rows, times, self.histories.starts)


def time_varying_probabilities(
    kinds: Ints, lower: Floats, upper: Floats, subjects: Covariates
) -> Expression:
    """Return the log probability of each subject's interval, under any link.

    Under PO, a subject has the hazard of one who always had its present covariates. Only spikes and
    score tests need that.
    """
    assert subjects.histories is not None
    intervals = Intervals(kinds, lower, upper, subjects.matrix, subjects.histories)

    @cache
    def expression(rescales_time: bool, has_cure: bool) -> Expression:
        susceptible = partial(_with_spikes, _by_exposure if rescales_time else _by_hazard)
        return _with_cure(susceptible, intervals) if has_cure else susceptible(intervals)

    return lambda at: expression(at.model.link.keeps_shape, at.model.extras.cure > 0)(at)


def _with_cure(susceptible: Callable[[Intervals], Expression], intervals: Intervals) -> Expression:
    """Return ``P / (1 + odds)`` for an event, and ``(P + odds) / (1 + odds)`` for a survivor."""
    size, is_open = intervals.kinds.size, np.isinf(intervals.upper)
    everyone, survivors, events = np.arange(size), *map(np.flatnonzero, (is_open, ~is_open))

    def odds(rows: Ints) -> Part:
        covariates = intervals.design[intervals.histories.firsts[rows]].T
        return Part(partial(CureLogits, covariates), np.arange(rows.size))

    waiting = Part(susceptible(intervals.take(survivors)), np.arange(survivors.size))
    parts = [
        Part(susceptible(intervals.take(events)), events),
        Part(log_sum_exp([waiting, odds(survivors)], survivors.size), survivors),
        Part(log_sum_exp([certain(size), odds(everyone)], size), everyone, -1.0),
    ]
    return signed_sum(parts, size)


@np.errstate(divide="ignore")
def _with_spikes(smooth: Callable[[Intervals], Expression], intervals: Intervals) -> Expression:
    """Multiply by the chance of outliving earlier spikes, and add that of ending at one within."""
    kinds, lower, upper, design, histories = intervals
    at = histories.spikes[histories.spikes > 0]
    gains = design[at] - design[at - 1]
    if not (is_own := (np.abs(gains) > NO_GAIN).any(axis=1)).any():
        return smooth(intervals)
    gains, owners, times = gains[is_own], histories.owners[at[is_own]], histories.starts[at[is_own]]
    before, until = (passed(np.log(bound[owners]), times) for bound in (lower, upper))
    is_instant = (lower == upper)[owners] & (before % 1 > 0)
    within = np.where(is_instant, _SLIVER, (until - before) * np.isfinite(upper[owners]))

    def outlived(shares: Floats, places: Ints) -> Part:
        some = shares > 0
        return Part(partial(_SpikeTerms, gains[some].T, shares[some]), places[owners[some]])

    is_hit = np.bincount(owners, within, kinds.size) > 0
    missed, hit = np.flatnonzero(~is_hit), np.flatnonzero(is_hit)
    own, each = intervals.take(hit), np.arange(hit.size)
    none = Part(signed_sum([outlived(within, is_hit.cumsum() - 1)], hit.size), each, -1.0)
    alive = own._replace(kinds=0 * each + Kind.ONE_SIDED, lower=own.upper, upper=own.upper + np.inf)
    factors = smooth(alive), log_sum_exp([certain(hit.size), none], hit.size)
    ended = signed_sum([Part(factor, each) for factor in factors], hit.size)
    per_time = np.where(own.lower == own.upper, -np.log(_SLIVER * WIDTH * own.upper), 0.0)
    either = log_sum_exp([Part(smooth(own), each), Part(ended, each, 1.0, per_time)], hit.size)
    parts = [Part(smooth(intervals.take(missed)), missed), Part(either, hit)]
    return signed_sum([*parts, outlived(before, np.arange(kinds.size))], kinds.size)


class _SpikeTerms(LogProbabilities):
    """The log chances of outliving shares of spikes, whose covariates are columns."""

    def __init__(self, covariates: Floats, shares: Floats, at: Evaluation) -> None:
        self.values = -shares * np.exp(at.model.coef @ covariates)
        self._slopes = np.pad(covariates, [(0, at.n_parameters - len(covariates)), (0, 0)])

    def gradient(self, weights: Floats) -> Floats:
        return self._slopes @ (weights * self.values)

    def scores(self) -> Floats:
        return self._slopes * self.values

    def hessian(self, weights: Floats) -> Floats:
        return (self.scores() * weights) @ self._slopes.T


def _by_exposure(intervals: Intervals) -> Expression:
    kinds, lower, upper, design, histories = intervals

    def terms(kind: Kind, rows: Ints, lower: Floats, upper: Floats) -> Expression:
        (times,), side, log_width = term_times(kind, lower, upper)
        spent = histories.overlaps(rows, np.zeros(rows.size), times)
        # Many episodes belong to other rows, or come too late to count.
        used, places = np.unique(spent.episode, return_inverse=True)
        shape, last = (rows.size, used.size), used.searchsorted(intervals.episodes_at(rows, times))
        durations = sparse.csr_array((spent.end - spent.start, (spent.span, places)), shape)
        own = _Exposures(kind, design[used], durations, last, side, log_width)
        return partial(_ExposureTerms, own)

    parts = []
    for kind in (Kind.DENSITY, Kind.ONE_SIDED):
        if (rows := np.flatnonzero(kinds == kind)).size:
            parts.append(Part(terms(kind, rows, lower[rows], upper[rows]), rows))
    if size := (rows := np.flatnonzero(kinds == Kind.INTERVAL)).size:
        bounds = np.append(lower[rows], upper[rows])
        survivals = terms(Kind.ONE_SIDED, np.tile(rows, 2), bounds, np.full(2 * size, np.inf))
        difference = Part(survivals, np.tile(np.arange(size), 2), np.repeat([1.0, -1.0], size))
        parts.append(Part(log_sum_exp([difference], size), rows))
    return signed_sum(parts, kinds.size)


def _by_hazard(intervals: Intervals) -> Expression:
    kinds, lower, upper, design, histories = intervals
    is_exact, everyone = kinds == Kind.DENSITY, np.arange(kinds.size)

    def survival(rows: Ints, start: Floats, end: Floats, has_density: Bools) -> Part:
        """Return the log probability of surviving from ``start`` to ``end``."""
        owners, episodes, first, last = histories.overlaps(rows, start, end)
        # A density's own term holds the survival to its time, so that is left out here.
        kept = np.append(first > 0, ~(has_density[owners] & (last == end[owners])))
        signs, spans = np.repeat([-1.0, 1.0], owners.size), np.tile(np.arange(owners.size), 2)
        times, places = np.unique(np.append(first, last)[kept], return_inverse=True)
        ends = sparse.csr_array((signs[kept], (spans[kept], places)), (owners.size, times.size))
        terms = partial(_hazard_terms, design[episodes].T, np.log(times), ends)
        return Part(terms, owners if times.size else owners[:0])

    lived, log_widths = as_instants(lower, np.where(is_exact, upper, lower))
    exact, closed = np.flatnonzero(is_exact), np.flatnonzero(np.isfinite(upper) & ~is_exact)
    covariates, log_times = design[intervals.episodes_at(exact, lived[exact])], np.log(lived[exact])
    offset = log_widths[exact] - log_times
    densities = Rows(Kind.DENSITY, log_times[None], covariates.T.copy(), 1.0, offset, True)

    size = closed.size
    no_event = signed_sum([survival(closed, lower[closed], upper[closed], is_exact[closed])], size)
    event = log_sum_exp([certain(size), Part(no_event, np.arange(size), -1.0)], size)
    until_lower = survival(everyone, np.zeros(kinds.size), lived, is_exact)
    parts = [until_lower, Part(partial(Terms, densities), exact), Part(event, closed)]
    return signed_sum(parts, kinds.size)


class _Exposures(NamedTuple):
    """Rows of one kind, with the time that each has spent in each episode."""

    kind: Kind
    design: Floats
    durations: sparse.csr_array
    last_episodes: Ints
    side: Floats | float
    log_width: Floats | float


class _ExposureTerms(Terms):
    """AFT terms at the cumulative exposure, ``sum(durations * exp(-eta))``.

    The log exposure's gradient is minus the mean of the covariates, weighted by the episodes'
    shares of it. Its Hessian is their covariance. So a row with those mean covariates has the
    right gradient, and only the covariance has to be added to its Hessian.
    """

    def __init__(self, rows: _Exposures, at: Evaluation) -> None:
        self._main = main = at.model.layout.main
        self._design, self._durations = rows.design[:, main], rows.durations
        self._rates = np.exp(-(self._design @ at.model.coef[main]))
        self._exposures = rows.durations @ self._rates
        means = (rows.durations @ (rows.design * self._rates[:, None])).T / self._exposures
        self._means, self._is_density = means[main], rows.kind is Kind.DENSITY
        log_times = np.log(self._exposures) + at.model.coef[main] @ self._means
        # A density is also multiplied by the last episode's rate, over the exposure.
        offset = np.log(self._rates[rows.last_episodes] / self._exposures) + rows.log_width
        self._last_episodes = rows.last_episodes
        super().__init__(Rows(rows.kind, log_times[None], means, rows.side, offset, True), at)

    def gradient(self, weights: Floats) -> Floats:
        gradient = super().gradient(weights)
        if self._is_density:
            gradient[self._main] += self._offset_scores @ weights
        return gradient

    def summed_scores(self, owners: Ints, factors: Floats, size: int) -> Floats:
        return LogProbabilities.summed_scores(self, owners, factors, size)

    def scores(self) -> Floats:
        scores = super().scores()
        if self._is_density:
            scores[self._main] += self._offset_scores
        return scores

    def hessian(self, weights: Floats) -> Floats:
        return self._with_covariance(super().hessian(weights), weights)

    def relative_hessian(self, weights: Floats) -> Floats:
        if self._is_density:
            return LogProbabilities.relative_hessian(self, weights)
        return self._with_covariance(super().relative_hessian(weights), weights)

    @property
    def _offset_scores(self) -> Floats:
        return self._means - self._design[self._last_episodes].T

    def _with_covariance(self, hessian: Floats, weights: Floats) -> Floats:
        by_log_exposure = -weights * (self.by_location + self._is_density)
        by_episode = self._rates * (self._durations.T @ (by_log_exposure / self._exposures))
        hessian[self._main, self._main] += (self._design.T * by_episode) @ self._design
        hessian[self._main, self._main] -= (self._means * by_log_exposure) @ self._means.T
        return hessian


def _hazard_terms(
    covariates: Floats, log_times: Floats, ends: sparse.csr_array, at: Evaluation
) -> LogProbabilities:
    """Return the log chances of outliving spans, whose ``ends`` are -1 and 1 among the times."""
    if not at.model.extras.sigma and at.model.link is PH:
        return _HazardTerms(covariates, baseline_survival(log_times, at), ends, at)
    # These subjects' log survival is no multiple of the baseline's.
    spans, places = ends.tocoo().coords
    rows = Rows(Kind.ONE_SIDED, log_times[None, places], covariates[:, spans], is_susceptible=True)
    return signed_sum([Part(partial(Terms, rows), spans, ends.data)], ends.shape[0])(at)


class _HazardTerms(LogProbabilities):
    """What the baseline's log survival changes by, times each hazard ratio.

    One episode ends where the next starts, so the baseline is needed at half as many times.
    """

    def __init__(
        self, covariates: Floats, baseline: Terms, ends: sparse.csr_array, at: Evaluation
    ) -> None:
        if at.model.extras.cure:
            covariates = covariates.copy()
            covariates[at.model.layout.cure] = 0.0
        self._covariates, self._rates = covariates, np.exp(at.model.coef @ covariates)
        self._baseline, self._ends = baseline, ends
        self.values = self._rates * (ends @ baseline.values)

    def gradient(self, weights: Floats) -> Floats:
        by_coef = self._covariates @ (weights * self.values)
        return np.append(by_coef, self._baseline.gradient(self._by_time(weights)))

    def scores(self) -> Floats:
        by_baseline = (self._ends @ self._baseline_scores).T * self._rates
        return np.vstack([self._covariates * self.values, by_baseline])

    def summed_scores(self, owners: Ints, factors: Floats, size: int) -> Floats:
        by_coef = add_columns(self._covariates, owners, factors * self.values, size)
        n = owners.size
        sums = sparse.csr_array((factors * self._rates, (owners, np.arange(n))), (size, n))
        return np.hstack([by_coef.T, sums @ self._ends @ self._baseline_scores]).T

    def hessian(self, weights: Floats) -> Floats:
        loads = self._covariates * (weights * self._rates)
        mixed = (self._ends.T @ loads.T).T @ self._baseline_scores
        by_coef = (self._covariates * (weights * self.values)) @ self._covariates.T
        by_baseline = self._baseline.hessian(self._by_time(weights))
        return np.block([[by_coef, mixed], [mixed.T, by_baseline]])

    @cached_property
    def _baseline_scores(self) -> Floats:
        return np.ascontiguousarray(self._baseline.scores().T)

    def _by_time(self, weights: Floats) -> Floats:
        return self._ends.T @ (weights * self._rates)
