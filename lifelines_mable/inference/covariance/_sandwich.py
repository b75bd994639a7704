"""How the scores of independent units vary, whatever the model says that they should."""

from collections.abc import Iterable
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np
from scipy import sparse, stats

from ..._typing import Floats, Ints
from ...engine.likelihood._log_likelihood import row_scores
from ...engine.model._parameters import Model
from ...engine.solvers._problem import Problem
from ...engine.solvers._transitions import PSEUDO_WEIGHT
from ...inputs._training import Data, Options
from ...inputs.outcome._groups import LabelledGroups

#: A direction is linearly dependent on others if they leave less than this share of its variance.
DEPENDENT = 1e-9


class Sandwich(NamedTuple):
    """The input rows of a robust fit, or its groups, and their places in the sample."""

    weights: Floats
    has_counts: bool
    clusters: Ints | None
    places: Ints

    def by_group(self, groups: LabelledGroups | None) -> "Sandwich":
        """Return the sandwich of any groups, given that of their rows."""
        if groups is None:
            return self
        used = np.flatnonzero(self.places >= 0)
        places, firsts = np.unique(self.places[used], return_index=True)
        clusters = None if self.clusters is None else self.clusters[used[firsts]]
        return self._replace(weights=groups.weights[places], clusters=clusters, places=places)

    def filling(self, chunks: Iterable[tuple[Ints, Floats]], size: int) -> Floats:
        """Return the sum of squares of the units' totals, given ``size`` values for each place.

        A single sparse chunk gives a sparse sum.
        """
        used = self.places >= 0
        places, weights = self.places[used], self.weights[used]
        if self.clusters is None:
            # A count stands for that many independent rows, any other weight for one.
            squares = np.bincount(places, weights if self.has_counts else weights**2)
            return _sum_of_squares(chunks, squares.astype(float))
        members = sparse.csc_array((weights, (self.clusters[used], places)))
        sums = np.zeros((members.shape[0], size))
        for rows, values in chunks:
            part = members[:, rows].tocsr()
            if sparse.issparse(values):
                totals = part @ values
                return totals.T @ totals
            touched = np.flatnonzero(np.diff(part.indptr))
            sums[touched] += part[touched] @ values
        return sums.T @ sums

    def of_scores(self, problem: Problem, model: Model, directions: Floats) -> Floats:
        """Return the `filling` of the scores along ``directions``."""
        return self.filling(problem.scores(model, directions), directions.shape[1])


def sandwich_of(data: Data, options: Options, places: Ints) -> Sandwich | None:
    """Return the sandwich of a fit, if it is robust."""
    return sandwich_of_rows(data, places) if options.robust else None


def sandwich_of_rows(data: Data, places: Ints) -> Sandwich:
    """Return the sandwich of these rows, or of their groups."""
    # Any pseudo-subjects follow the rows, and join the first cluster.
    more = 0, places.size - len(data.labels)
    weights = np.pad(data.observations.weights, more, constant_values=PSEUDO_WEIGHT)
    clusters = None if data.clusters is None else np.pad(data.clusters, more)
    return Sandwich(weights, data.has_counts, clusters, places).by_group(data.groups)


def outer_product(problem: Problem, model: Model) -> Floats:
    """Return the sum of squares of the units' scores, which estimates the information."""
    sample = problem.sample
    return _sum_of_squares(row_scores(sample, model), sample.unit_weights)


def design_effect(independent: Floats, robust: Floats) -> float:
    """Return the mean ratio of two covariances of the same quantities."""
    return float(np.trace(np.linalg.pinv(independent) @ robust)) / len(robust)


def loss_of_precision(independent: Floats, robust: Floats) -> float:
    """Return the `design_effect`, but at least 1. A smaller one may rest on a single cluster."""
    return max(design_effect(independent, robust), 1.0)


def p_value(statistic: float, df: float, sandwich: Sandwich | None) -> float:
    """Return the p-value of a chi-squared statistic: with clusters, from an F law."""
    if sandwich is None or sandwich.clusters is None:
        return float(stats.chi2.sf(statistic, df))
    return float(stats.f.sf(statistic, df, sandwich.clusters.max(), scale=df))


def _sum_of_squares(chunks: Iterable[tuple[Ints, Floats]], weights: Floats) -> Floats:
    """Return the weighted sum of the outer products of each place's values."""
    rooted = (values * np.sqrt(weights[rows])[:, None] for rows, values in chunks)
    return reduce(add, (each.T @ each for each in rooted))
