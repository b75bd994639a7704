"""A sample in which the likelihood of some rows is a weighted mean over several intervals."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np

from ..._typing import Floats, Ints
from ..model._effects import Covariates
from ..model._parameters import Model
from ..model._runs import items_of, log_totals, runs
from ._expressions import Chunk, given_seen, probabilities
from ._log_likelihood import evaluation
from ._observations import Kind, Observations, classify
from ._operations import Evaluation, LogProbabilities, Part, log_sum_exp
from ._sample import Sample, split_by_cost

# An interval with a smaller share of its row can lie far out in a tail, and says nothing about it.
_NEGLIGIBLE = 1e-6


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
