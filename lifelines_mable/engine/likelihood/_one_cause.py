"""The likelihood of competing risks as a function of one cause, with the others held.

Write P and S for the cause's own law, and W for the survival from all the others. Each row is then
a weighted mean of probabilities of plain intervals::

    this cause in (L, R]      W(R) P(L, R] + the integral of P(L, s] over -dW(s)
    another cause in (L, R]   the integral of S(s) over that cause's part of -dW(s)
    any cause in (L, R]       W(R) P(L, R] + (W(L) - W(R)) S(L)

So every search for a single baseline serves. No density of the cause is taken at a node, so a
search gains nothing by putting a spike there.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np

from ..._typing import Floats, Ints
from ..model._effects import Covariates
from ..model._parameters import Model
from ..numerics._arrays import items_of, log_totals, runs
from ..numerics._special import log1mexp
from ._competing import NO_CAUSE, CompetingSample, log_instants
from ._expressions import Chunk, given_seen, probabilities
from ._log_likelihood import evaluation
from ._observations import Kind, Observations, classify
from ._operations import Evaluation, LogProbabilities, Part, log_sum_exp
from ._sample import Sample, make_sample, split_by_cost

# An interval with a smaller share of its row can lie far out in a tail, and says nothing about it.
_NEGLIGIBLE = 1e-6
# Some intervals: the row that each belongs to, their bounds, and their log weights.
_Intervals = tuple[Ints, Floats, Floats, Floats]


class Mixtures(NamedTuple):
    """A run of weighted intervals for each row. That of a plain row is empty."""

    counts: Ints
    lower: Floats
    upper: Floats
    log_weights: Floats

    def take(self, rows: Ints) -> "Mixtures":
        """Return the intervals of some rows."""
        items = items_of(self.counts, rows)
        return Mixtures(self.counts[rows], *(column[items] for column in self[1:]))


@dataclass(frozen=True, eq=False, kw_only=True)
class MixedSample(Sample):
    """Plain rows, and then those with mixtures, whose own bounds serve only for starting values.

    As plain rows, the latter are `Kind.UNINFORMATIVE`.
    """

    mixtures: Mixtures

    @cached_property
    def n_terms(self) -> int:
        """The cost of one pass over the sample, counted in plain rows."""
        return int(np.maximum(self.mixtures.counts, 1).sum())

    @np.errstate(all="ignore")
    def over_posteriors(self, model: Model) -> tuple[Observations, Ints]:
        """Return plain rows that share each row's weight as its intervals share its likelihood.

        Also returns the row that each of them comes from.
        """
        counts, lower, upper, log_weights = self.mixtures
        owners, plain = runs(counts)[0], np.flatnonzero(counts == 0)
        subjects, logs = Covariates(self.covariates.T), log_weights.copy()
        at, kinds = evaluation(self, model, False), classify(lower, upper)
        for i in split_by_cost(np.arange(owners.size), np.ones_like(owners)):
            logs[i] += probabilities(kinds[i], lower[i], upper[i], subjects[owners[i]])(at).values
        shares = np.exp(logs - log_totals(logs, owners, self.size)[owners])
        kept = shares > _NEGLIGIBLE
        rows = self.observations.take(origins := np.append(plain, owners[kept]))
        rows.lower[plain.size :], rows.upper[plain.size :] = lower[kept], upper[kept]
        rows.weights[plain.size :] *= shares[kept]
        return rows, origins

    def _reweighted(self, rows: Ints, weights: Floats) -> Self:
        return replace(super()._reweighted(rows, weights), mixtures=self.mixtures.take(rows))

    def _chunks(self) -> Iterator[Chunk]:
        yield from super()._chunks()
        mixed = np.flatnonzero(self.mixtures.counts)
        for rows in split_by_cost(mixed, self.mixtures.counts[mixed]):
            expression = partial(self._evaluate, rows, self.mixtures.take(rows))
            yield Chunk(rows, self.observations.weights[rows], expression)

    def _evaluate(self, rows: Ints, mixtures: Mixtures, at: Evaluation) -> LogProbabilities:
        """Build the expression anew, as keeping all intervals' covariates would fill memory."""
        counts, lower, upper, log_weights = mixtures
        subjects, owners = Covariates(self.covariates[:, rows].T), runs(counts)[0]
        kinds, parts = classify(lower, upper), []
        for kind in Kind:
            own = np.flatnonzero(kinds == kind)
            terms = probabilities(kinds[own], lower[own], upper[own], subjects[owners[own]])
            parts.append(Part(terms, owners[own], log_weights=log_weights[own]))
        return given_seen(log_sum_exp(parts, rows.size), self.observations.take(rows), subjects)(at)


def censoring_others(sample: CompetingSample, cause: int) -> tuple[Sample, Ints]:
    """Return the rows with every other event censored at its middle, and their places there.

    That is exact for exact times. With intervals it is biased, and gives starting values.
    """
    covariates = sample.covariates[sample.causes.blocks[cause]]
    return make_sample(_censored(sample, cause), covariates.T)


@np.errstate(all="ignore")
def holding_others(sample: CompetingSample, cause: int, model: Model) -> tuple[Sample, Ints]:
    """Return the rows as one cause sees them beside the model's others, and their places there."""
    is_mixed = sample.integrated | sample.unknown
    observations, mixed = _censored(sample, cause), np.flatnonzero(is_mixed)
    covariates = sample.covariates[sample.causes.blocks[cause]]
    unmixed = observations._replace(weights=observations.weights * ~is_mixed)
    plain, places = make_sample(unmixed, covariates.T)
    places[mixed] = plain.size + np.arange(mixed.size)

    others = _Others(sample, cause, evaluation(sample, model, False))
    chunks = split_by_cost(mixed, np.maximum(sample.rule.counts[mixed], 1))
    found = (intervals for rows in chunks for intervals in others.intervals(rows))
    rows, lower, upper, logs = map(np.concatenate, zip(*found, strict=True))
    kept = np.flatnonzero((logs > -np.inf) & (upper > 0))
    kept = kept[np.argsort(rows[kept], kind="stable")]
    owners, size = places[rows[kept]], plain.size + mixed.size
    logs = logs[kept] - log_totals(logs[kept], owners, size)[owners]
    both = zip(plain.observations[:4], observations.take(mixed)[:4], strict=True)
    return MixedSample(
        Observations._make([*map(np.concatenate, both), None]),
        np.hstack([plain.covariates, covariates[:, mixed]]),
        np.append(plain.kinds, np.full(mixed.size, Kind.UNINFORMATIVE)),
        mixtures=Mixtures(np.bincount(owners, minlength=size), lower[kept], upper[kept], logs),
    ), places


def _censored(sample: CompetingSample, cause: int) -> Observations:
    lower, upper, *_ = rows = sample.observations
    is_other = sample.has_event & (sample.causes.codes != cause)
    lower, upper = (
        np.where(is_other, lower / 2 + upper / 2, lower),
        np.where(is_other, np.inf, upper),
    )
    return rows._replace(lower=lower, upper=upper)


@dataclass(frozen=True)
class _Others:
    """All causes but one, at one model."""

    sample: CompetingSample
    cause: int
    at: Evaluation

    def intervals(self, rows: Ints) -> Iterator[_Intervals]:
        """Yield the intervals that these rows are weighted means of."""
        codes, is_exact = self.sample.causes.codes[rows], self.sample.kinds[rows] == Kind.DENSITY
        for code in np.unique(codes[~is_exact]).tolist():
            yield from self._in_intervals(rows[~is_exact & (codes == code)], code)
        if (rows := rows[is_exact]).size:
            lower, upper, *_ = self.sample.observations.take(rows)
            log_times, log_widths = log_instants(lower, upper)
            yield rows, lower, upper, self._log_survival(rows, log_times)
            yield _outlived(rows, log_times, log_widths + self._log_density(rows, log_times))

    def _in_intervals(self, rows: Ints, code: int) -> Iterator[_Intervals]:
        rule = self.sample.rule.take(rows)
        owners, log_times = rule.owners, rule.log_times
        if code not in (self.cause, NO_CAUSE):
            logs = rule.log_weights + self._log_density(rows[owners], log_times, code)
            yield _outlived(rows[owners], log_times, logs)
            return
        lower, upper, *_ = self.sample.observations.take(rows)
        before = np.where(lower > 0, self._log_survival(rows, np.log(lower)), 0.0)
        after = self._log_survival(rows, np.log(upper))
        log_falls = before + log1mexp(np.maximum(before - after, 0.0))
        yield rows, lower, upper, after
        if code == NO_CAUSE:
            yield _outlived(rows, np.log(lower), log_falls)
            return
        # The nodes were placed for another integrand, so they are scaled to the true total.
        logs = rule.log_weights + self._log_density(rows[owners], log_times)
        logs += (log_falls - log_totals(logs, owners, rows.size))[owners]
        yield rows[owners], lower[owners], np.exp(log_times), logs

    def _log_survival(self, rows: Ints, log_times: Floats) -> Floats:
        return np.sum([self._term(each, False, rows, log_times) for each in self._causes], axis=0)

    def _log_density(self, rows: Ints, log_times: Floats, of: int | None = None) -> Floats:
        """Return the log density of the first of their events: of any cause, or ``of`` one."""
        survivals = {each: self._term(each, False, rows, log_times) for each in self._causes}
        densities = [
            self._term(cause, True, rows, log_times)
            + sum(value for each, value in survivals.items() if each != cause)
            for cause in (self._causes if of is None else [of])
        ]
        return np.logaddexp.reduce(densities)

    def _term(self, cause: int, is_density: bool, rows: Ints, log_times: Floats) -> Floats:
        return self.sample.values(cause, is_density, rows, log_times, self.at)

    @property
    def _causes(self) -> list[int]:
        return [each for each in range(len(self.sample.causes.blocks)) if each != self.cause]


def _outlived(rows: Ints, log_times: Floats, log_weights: Floats) -> _Intervals:
    return rows, np.exp(log_times), np.full(rows.size, np.inf), log_weights
