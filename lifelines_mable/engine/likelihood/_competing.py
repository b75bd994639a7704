"""The likelihood of competing risks, in which each cause has a baseline and its own coefficients.

Every row is a sum of products over the causes, all taken at one time. A product has the density of
at most one cause, and the survival functions of the others::

    no event                       the product without a density, which is survival, at left
    a cause at an exact time       the product with that cause's density
    a cause in an interval         the integral of that product
    any cause at an exact time     the sum of the products of all causes
    any cause in an interval       survival at left, less survival at right

An integral is the cause's own probability of the interval, which is exact, times the mean of the
others' survival under that cause's density. Only the mean takes a quadrature. If the whole integral
did, a fit could raise its likelihood by moving density onto the nodes.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg

from ..._typing import Bools, Floats, Ints
from ..model._effects import Covariates
from ..model._layout import Predictor
from ..model._parameters import Model
from ..numerics._gauss import Accuracy, NodeRuns, adaptive_rule
from ._expressions import Chunk, probabilities
from ._log_likelihood import evaluation
from ._observations import Kind, Observations, as_instants
from ._operations import (
    Evaluation,
    Expression,
    LogProbabilities,
    Part,
    across_baselines,
    log_sum_exp,
    signed_sum,
)
from ._sample import Sample, make_sample, split_by_cost, systematic_draw
from ._terms import Rows, Terms

#: The cause of a row that has no event, or an event of unknown cause.
NO_CAUSE = -1
#: The quadrature of a fit of all causes, and that of a search for one baseline.
FINE, ROUGH = Accuracy(1e-6, 5e-4), Accuracy(1e-3, 3e-3)
# The errors of merged rows add up, so they get a closer rule, until rounding allows no more.
_HEAVIEST = 1e4
# A subsample keeps this many rows of each cause, if there are so many.
_LEAST_ROWS = 200
# Nodes are placed for a chunk of rows at a time, on the guess that each needs this many.
_USUAL_NODES = 4


class Causes(NamedTuple):
    """The number of each row's cause, and the place of each cause's coefficients."""

    codes: Ints
    blocks: tuple[slice, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class CompetingSample(Sample):
    """Rows with their causes. The covariates of all causes lie side by side."""

    causes: Causes
    #: The nodes of the rows that are `integrated`. They stay put while a solver runs.
    rule: NodeRuns

    @cached_property
    def has_event(self) -> Bools:
        """Marks the rows with an event."""
        return np.isfinite(self.observations.upper)

    @cached_property
    def integrated(self) -> Bools:
        """Marks the rows that have a known cause in an interval."""
        return (self.causes.codes != NO_CAUSE) & (self.kinds != Kind.DENSITY)

    @cached_property
    def unknown(self) -> Bools:
        """Marks the rows that have an event of unknown cause."""
        return (self.causes.codes == NO_CAUSE) & self.has_event

    @cached_property
    def n_terms(self) -> int:
        """The number of terms that each baseline has."""
        return int(np.maximum(self.rule.counts, 1).sum())

    @cached_property
    def design_covariance(self) -> Floats:
        """The covariance of each cause's covariates, with 0 between causes."""
        whole = Sample(self.observations, self.covariates, self.kinds).design_covariance
        return linalg.block_diag(*(whole[block, block] for block in self.causes.blocks))

    def placed_for(self, model: Model, accuracy: Accuracy) -> Self:
        """Return the sample with a rule that is accurate near this model."""
        at, places, rules = evaluation(self, model, False), [], []
        for cause in range(len(self.causes.blocks)):
            own = np.flatnonzero(self.integrated & (self.causes.codes == cause))
            for rows in split_by_cost(own, np.full(own.size, _USUAL_NODES)):
                places.append(rows)
                rules.append(self._rule_of(cause, rows, at, accuracy))
        places.append(np.flatnonzero(~self.integrated))
        rules.append(NodeRuns.empty(places[-1].size))
        rule = NodeRuns._make(map(np.concatenate, zip(*rules, strict=True)))
        return replace(self, rule=rule.take(np.argsort(np.concatenate(places))))

    def thinned(self, size: int) -> Self:
        """Return about ``size`` rows, among which even a rare cause has enough."""
        weights, drawn = self.observations.weights, np.zeros(self.size)
        for code in np.unique(self.causes.codes):
            rows = np.flatnonzero(self.causes.codes == code)
            share = size * weights[rows].sum() / self.total_weight
            kept, counts = systematic_draw(weights[rows], max(round(share), _LEAST_ROWS))
            drawn[rows[kept]] = share * counts / counts.sum()
        return self._reweighted(np.flatnonzero(drawn), drawn[drawn > 0])

    def term(self, cause: int, is_density: bool, rows: Ints, log_times: Floats) -> Expression:
        """Return one cause's log survival, or its log density of log time, for these rows."""
        covariates = self.covariates[self.causes.blocks[cause]].take(rows, axis=1)
        kind = Kind.DENSITY if is_density else Kind.ONE_SIDED
        return partial(Terms, Rows(kind, log_times[None], covariates))

    def values(
        self, cause: int, is_density: bool, rows: Ints, log_times: Floats, at: Evaluation
    ) -> Floats:
        """Evaluate a `term` at the model of all causes."""
        own = at.of_baseline(cause, self.causes.blocks[cause])
        return self.term(cause, is_density, rows, log_times)(own).values

    def product(self, cause: int, rows: Ints, log_times: Floats) -> Expression:
        """Return the products over all causes that have the density of this one, if any."""
        blocks = self.causes.blocks
        factors = [self.term(each, each == cause, rows, log_times) for each in range(len(blocks))]
        return across_baselines(factors, blocks)

    def _reweighted(self, rows: Ints, weights: Floats) -> Self:
        causes, rule = self.causes._replace(codes=self.causes.codes[rows]), self.rule.take(rows)
        return replace(super()._reweighted(rows, weights), causes=causes, rule=rule)

    @np.errstate(divide="ignore")
    def _rule_of(self, cause: int, rows: Ints, at: Evaluation, accuracy: Accuracy) -> NodeRuns:
        def log_factors(owners: Ints, log_times: Floats) -> tuple[Floats, Floats]:
            others = [
                self.values(each, each == cause, rows[owners], log_times, at)
                for each in range(len(self.causes.blocks))
            ]
            return others.pop(cause), np.sum(others, axis=0)

        lower, upper, _, weights, _ = self.observations.take(rows)
        own = at.of_baseline(cause, block := self.causes.blocks[cause]).model
        centres = own.predictors(self.covariates[block, rows])[Predictor.LOCATION] + 0 * lower
        counts = weights.clip(1, _HEAVIEST)
        accuracy = Accuracy(accuracy.error / counts, accuracy.variation / np.sqrt(counts))
        return adaptive_rule(log_factors, np.log([lower, upper]), centres, own.spread, accuracy)

    def _chunks(self) -> Iterator[Chunk]:
        # The rows of a chunk have one cause and one form.
        forms = 3 * self.causes.codes + self.has_event + (self.kinds == Kind.DENSITY)
        is_informative = self.kinds != Kind.UNINFORMATIVE
        for form in np.unique(forms[is_informative]):
            own = np.flatnonzero(is_informative & (forms == form))
            for rows in split_by_cost(own, np.maximum(self.rule.counts[own], 1)):
                yield Chunk(rows, self.observations.weights[rows], partial(self._evaluate, rows))

    def _evaluate(self, rows: Ints, at: Evaluation) -> LogProbabilities:
        """Build the rows' expression anew, as keeping every node's covariates would fill memory."""
        entry = self.observations.entry[rows]
        late = np.flatnonzero(entry)
        entered = Part(self.product(NO_CAUSE, rows[late], np.log(entry[late])), late, -1.0)
        return signed_sum([Part(self._events(rows), np.arange(rows.size)), entered], rows.size)(at)

    def _events(self, rows: Ints) -> Expression:
        lower, upper, *_ = self.observations.take(rows)
        first, each = rows[0], np.arange(rows.size)
        cause = int(self.causes.codes[first])
        if not self.has_event[first]:
            return self.product(NO_CAUSE, rows, np.log(lower))
        if self.integrated[first]:
            return self._integrals(cause, rows)
        if self.kinds[first] == Kind.DENSITY:
            log_times, log_widths = log_instants(lower, upper)
            causes = range(len(self.causes.blocks)) if cause == NO_CAUSE else [cause]
            parts = [Part(self.product(c, rows, log_times), each, 1.0, log_widths) for c in causes]
        else:
            late, early = each[lower > 0], each[lower == 0]
            parts = [
                Part(signed_sum([], early.size), early),
                Part(self.product(NO_CAUSE, rows[late], np.log(lower[late])), late),
                Part(self.product(NO_CAUSE, rows, np.log(upper)), each, -1.0),
            ]
        return log_sum_exp(parts, rows.size)

    def _integrals(self, cause: int, rows: Ints) -> Expression:
        (lower, upper, *_), rule = self.observations.take(rows), self.rule.take(rows)
        blocks, owners, each = self.causes.blocks, rule.owners, np.arange(rows.size)

        def summed(nodes: Expression) -> Expression:
            return log_sum_exp([Part(nodes, owners, 1.0, rule.log_weights)], rows.size)

        subjects = Covariates(self.covariates[blocks[cause], rows].T)
        exact = probabilities(self.kinds[rows], lower, upper, subjects)
        by_rule = summed(self.term(cause, True, rows[owners], rule.log_times))
        correction = signed_sum([Part(exact, each), Part(by_rule, each, -1.0)], rows.size)
        alone = [correction if other == cause else None for other in range(len(blocks))]
        products = summed(self.product(cause, rows[owners], rule.log_times))
        parts = [Part(products, each), Part(across_baselines(alone, blocks), each)]
        return signed_sum(parts, rows.size)


def log_instants(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Return the log times of density rows, and what makes a density of log time their own."""
    middles, log_widths = as_instants(lower, upper)
    return np.log(middles), log_widths - np.log(middles)


def make_competing_sample(
    observations: Observations, design: Floats, causes: Causes, units: tuple[Floats, Floats] | None
) -> tuple[CompetingSample, Ints]:
    """Do as `make_sample`. The sample has no nodes until it is `placed_for` a model."""
    sample, places = make_sample(observations, design, None, units, None, causes.codes)
    codes = np.empty(sample.size, dtype=int)
    codes[places[places >= 0]] = causes.codes[places >= 0]
    rule = NodeRuns.empty(sample.size)
    rows = sample.observations, sample.covariates, sample.kinds
    return CompetingSample(*rows, causes=causes._replace(codes=codes), rule=rule), places
