"""The log-likelihoods of groups whose members share a normal random intercept.

Given the intercept, a group is a product of ordinary rows, in which the intercept's standard
deviation is the coefficient of a standard normal covariate. The likelihood is the mean of that
product over the covariate. With delayed entry, each member is divided by its own chance of
surviving to it, given the intercept. If the members enter together, the mean is divided instead,
by the mean chance that all survive.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from ..._typing import Bools, Floats, Ints
from ..model._effects import Covariates
from ..model._error_law import bandwidth, component_bandwidth
from ..model._frailty import shift_rate
from ..model._parameters import Model
from ..numerics._arrays import runs
from ..numerics._trapezoid import Nodes, integrate
from ._expressions import Chunk, probabilities
from ._observations import Kind, Observations, classify
from ._operations import (
    Evaluation,
    Expression,
    LogProbabilities,
    Part,
    across_strata,
    log_sum_exp,
    signed_sum,
)

#: The error allowed in a group's log-likelihood: at a maximum, and in a rough fit.
PRECISE, ROUGH = 1e-7, 3e-3
#: A model whose intercepts vary by more than this many natural units counts as impossible. It takes
#: thousands of nodes, and the members of a group would have all but equal times.
WIDEST = 25.0

# The first grid resolves the error's density to this, which is enough to see each of its modes.
_SCANNED = 3e-2
# Each row makes a term at every node, so a chunk has far fewer rows than one of plain rows.
_CHUNK_ROWS = 4096
# The search for the nodes evaluates about this many terms at once.
_BATCH = 2**15


class Groups(NamedTuple):
    """The groups of some rows."""

    #: Each row's group.
    codes: Ints
    #: How often each group counts. A row's weight is this times its weight within the group.
    weights: Floats
    #: Whether a group is seen only if all its members survive to their entries.
    enter_together: bool = False
    #: Each row's stratum, if the rows have different baselines.
    strata: Ints | None = None
    n_strata: int = 1
    tolerance: float = PRECISE

    def take(self, rows: Ints | slice) -> "Groups":
        """Return the groups of some of the rows. They keep their numbers."""
        strata = None if self.strata is None else self.strata[rows]
        return self._replace(codes=self.codes[rows], strata=strata)


class _Factors(NamedTuple):
    """An interval of each row, and the power of its probability in the group's product."""

    kinds: Ints
    lower: Floats
    upper: Floats
    powers: Floats
    is_counted: Bools


class _Members(NamedTuple):
    """The intervals of one kind and one stratum, in order of their group."""

    kind: Kind
    lower: Floats
    upper: Floats
    subjects: Covariates
    weights: Floats
    #: The first row of each group, and its number of rows.
    firsts: Ints
    counts: Ints

    def at_nodes(self, column: int, owners: Ints, points: Floats) -> Part:
        """Return each member at each node of its group, with the node in a column of the design."""
        nodes, ranks = runs(self.counts[owners])
        rows = self.firsts[owners][nodes] + ranks
        matrix, histories = self.subjects.matrix, self.subjects.histories
        episodes: Ints = rows
        if histories is not None:
            histories, episodes = histories.take(rows)
        columns = matrix.T.take(episodes, axis=1)
        columns[column] = points[nodes if histories is None else nodes[histories.owners]]
        bounds = np.full(rows.size, self.kind), self.lower[rows], self.upper[rows]
        terms = probabilities(*bounds, Covariates(columns.T, histories))
        return Part(terms, nodes, self.weights[rows])


@dataclass(frozen=True, eq=False)
class Integrals:
    """The expression of the log probability of each of some groups' intervals."""

    #: The groups' numbers in the sample.
    groups: Ints
    by_stratum: list[list[_Members]]
    tolerance: float

    def __call__(self, at: Evaluation) -> LogProbabilities:
        """Integrate. The nodes adapt to the model, so they are placed anew at each evaluation."""
        values, nodes = self.quadrature(at)
        if not at.with_derivatives:
            nodes = Nodes._make(column[:0] for column in nodes)
        products = self.products(at.model, nodes.owners, nodes.points)
        part = Part(products, nodes.owners, log_weights=nodes.log_weights)
        total = log_sum_exp([part], self.groups.size)(at)
        # These values include the nodes that are too slight to be differentiated.
        total.values = values
        return total

    def quadrature(self, at: Evaluation, refinement: float = 1.0) -> tuple[Floats, Nodes]:
        """Return the log probabilities and their nodes, whose shares are the groups' posteriors.

        A ``refinement`` makes the nodes closer, so that they can average one more member's curve.
        """
        model, at = at.model, at.values_only()
        spreads = np.array(list(map(self._spread_of_shifts, model.strata, self.by_stratum)))
        if not (spreads <= WIDEST).all():
            return np.full(self.groups.size, -np.inf), Nodes(self.groups[:0], *np.empty((3, 0)))

        def frequencies(tolerance: float) -> Floats:
            widths = np.array([_bandwidth(own, tolerance) for own in model.strata])
            return (widths[:, None] * spreads).max(axis=0)

        def log_integrand(owners: Ints, points: Floats) -> Floats:
            cuts = np.flatnonzero(np.diff(self._sizes[owners].cumsum() // _BATCH)) + 1
            batches = zip(np.split(owners, cuts), np.split(points, cuts), strict=True)
            return np.concatenate([self.products(model, *each)(at).values for each in batches])

        resolved = refinement * frequencies(self.tolerance)
        return integrate(log_integrand, frequencies(_SCANNED), resolved, self.tolerance)

    def products(self, model: Model, owners: Ints, points: Floats) -> Expression:
        """Return the log probability of each of these groups, given its standardised intercept."""
        nodes = model.layout.frailty, owners, points
        return across_strata(
            [
                signed_sum([each.at_nodes(*nodes) for each in members], owners.size)
                for members in self.by_stratum
            ]
        )

    @cached_property
    def _sizes(self) -> Ints:
        return np.sum([each.counts for members in self.by_stratum for each in members], axis=0)

    def _spread_of_shifts(self, model: Model, members: list[_Members]) -> Floats:
        """Return the intercept's standard deviation, in units of each group's least spread."""
        rates = np.zeros(self.groups.size)
        for each in members:
            own = np.abs(shift_rate(model, model.effects_of(each.subjects)))
            some = each.counts > 0
            rates[some] = np.maximum(rates[some], np.maximum.reduceat(own, each.firsts[some]))
        return rates * model.frailty_sd


def _bandwidth(model: Model, tolerance: float) -> float:
    """Return the frequency that a rule must resolve.

    At a maximum, the weights take up a ripple that fits the rule's own error. That ripple has about
    the square of a component's amplitude, and must not raise the frequency in turn.
    """
    least = component_bandwidth(model, np.sqrt(tolerance)) if tolerance <= PRECISE else 0.0
    return max(bandwidth(model, tolerance), least)


class GroupChunk(NamedTuple):
    """Whole groups: the probabilities of their rows, and of any entries that they make together."""

    seen: Integrals
    entered: Integrals

    def as_chunk(self, groups: Groups) -> Chunk:
        """Return the groups' log-likelihoods."""
        numbers = self.seen.groups
        parts = [
            Part(self.seen, np.arange(numbers.size)),
            Part(self.entered, np.searchsorted(numbers, self.entered.groups), -1.0),
        ]
        return Chunk(numbers, groups.weights[numbers], signed_sum(parts, numbers.size))


def group_chunks(
    observations: Observations, subjects: Covariates, groups: Groups
) -> Iterator[GroupChunk]:
    """Divide the rows into chunks that hold whole groups."""
    lower, upper, entry, weights, _ = observations
    order, within = np.argsort(groups.codes, kind="stable"), weights / groups.weights[groups.codes]
    firsts = np.unique(groups.codes[order], return_index=True)[1]
    cuts = firsts[np.unique(firsts // _CHUNK_ROWS, return_index=True)[1]]
    events = _Factors(classify(lower, upper), lower, upper, within, np.ones(order.size, bool))
    never = np.full(entry.size, np.inf)
    entries = _Factors(classify(entry, never), entry, never, within, entry > 0)
    own = [events] if groups.enter_together else [events, entries._replace(powers=-within)]
    for start, stop in pairwise([*cuts, order.size]):
        rows = order[start:stop]
        together = rows[entries.is_counted[rows] & groups.enter_together]
        yield GroupChunk(
            _integrals(own, subjects, groups, rows),
            _integrals([entries], subjects, groups, together),
        )


def _integrals(
    factors: list[_Factors], subjects: Covariates, groups: Groups, rows: Ints
) -> Integrals:
    """Return the integrals of the groups that have these rows, which are in order of group."""
    numbers, owners = np.unique(groups.codes[rows], return_inverse=True)
    strata = np.zeros(rows.size, dtype=int) if groups.strata is None else groups.strata[rows]

    def members(stratum: int) -> Iterator[_Members]:
        for (kinds, lower, upper, powers, counted), kind in product(factors, Kind):
            if (chosen := (strata == stratum) & (kinds[rows] == kind) & counted[rows]).any():
                own, counts = rows[chosen], np.bincount(owners[chosen], minlength=numbers.size)
                covariates, firsts = subjects[own], counts.cumsum() - counts
                covariates = replace(covariates, matrix=covariates.columns.T)
                yield _Members(
                    kind, lower[own], upper[own], covariates, powers[own], firsts, counts
                )

    return Integrals(numbers, [list(members(i)) for i in range(groups.n_strata)], groups.tolerance)
