"""The derivatives of rows that are a ratio of two means over their origin.

The gradient of a log mean is that of its plain rows, weighted by their shares in the mean. Its
Hessian adds the covariance of their scores under those shares.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._typing import Floats, Ints
from ..model._parameters import Model
from ..model._predictors import Effects
from ._chain_rule import ChainRule
from ._observations import Kind, Spans, Windows, make_chunk
from ._quadrature import Means, Nodes, mean_over_origins
from ._terms import BaselineTerms

#: The rows that are integrated at once.
CHUNK_WINDOWS = 2048
# The logarithm of a share that counts for nothing, not even towards a weight that is 0.
_NEGLIGIBLE = -200.0


class WindowChunk(NamedTuple):
    """Some rows of a sample, with the `Windows.ratio` of their likelihood."""

    rows: Ints
    spans: Spans
    covariates: Floats
    weights: Floats

    def means(self, model: Model) -> Means:
        """Return the means of all the spans."""
        return mean_over_origins(model, self.spans, model.effects(np.tile(self.covariates, 2)))


class WindowRule:
    """The values and derivatives of a chunk's rows, with the methods of `ChainRule`."""

    def __init__(self, chunk: WindowChunk, model: Model, baseline: BaselineTerms) -> None:
        means, size = chunk.means(model), chunk.rows.size
        self.values, self._n_parameters = log_ratios(means.values), model.vector.size - 1
        self._parts = []
        for kind, owners, lower, upper, shares in _weighted_rows(means.nodes, 2 * size):
            covariates = chunk.covariates.take(owners % size, axis=1)
            rows = make_chunk(kind, owners, lower, upper, covariates, shares)
            self._parts.append((ChainRule(rows, model, baseline), owners, shares))

    def gradient(self, weights: Floats) -> Floats:
        """Return the weighted sum of `scores`."""
        return self._span_scores @ np.append(weights, -weights)

    def scores(self) -> Floats:
        """Return each row's gradient, as a column."""
        return np.subtract(*np.hsplit(self._span_scores, 2))

    def hessian(self, weights: Floats) -> Floats:
        """Return the weighted sum of the rows' Hessians."""
        signed = np.append(weights, -weights)
        hessian = -(self._span_scores * signed) @ self._span_scores.T
        for rule, owners, shares in self._parts:
            hessian += rule.relative_hessian(signed[owners] * shares)
        return hessian

    @cached_property
    def _span_scores(self) -> Floats:
        totals = np.zeros((2 * self.values.size, self._n_parameters))
        for rule, owners, shares in self._parts:
            columns = shares, owners, np.arange(owners.size + 1)
            totals += sparse.csc_array(columns, (len(totals), owners.size)) @ rule.scores().T
        return totals.T


@np.errstate(invalid="ignore")
def window_log_likelihoods(model: Model, windows: Windows, effects: Effects) -> Floats:
    """Return the log-likelihood of each of any number of rows: -inf if it is impossible."""
    values = np.empty(effects.size)
    for first in range(0, values.size, CHUNK_WINDOWS):
        rows = np.arange(first, min(first + CHUNK_WINDOWS, values.size))
        means = mean_over_origins(model, windows.take(rows).ratio, effects[np.tile(rows, 2)])
        values[rows] = log_ratios(means.values)
    return np.fmax(values, -np.inf)


def log_ratios(values: Floats) -> Floats:
    """Return each row's log-likelihood, from the log chances of its `Windows.ratio`."""
    return np.subtract(*np.split(values, 2))


def _weighted_rows(
    nodes: list[Nodes], n_spans: int
) -> Iterator[tuple[Kind, Ints, Floats, Floats, Floats]]:
    """Yield each kind, with the spans, bounds and shares of its rows."""
    peaks, totals = np.full(n_spans, -np.inf), np.zeros(n_spans)
    for each in nodes:
        np.maximum.at(peaks, each.owners, each.log_terms.max(axis=0))
    groups: dict[Kind, list[tuple[np.ndarray, ...]]] = {}
    for kind, owners, lower, upper, _, log_terms in nodes:
        relative = log_terms - peaks[owners]
        terms, kept = np.exp(relative), relative > _NEGLIGIBLE
        totals += np.bincount(owners, terms.sum(axis=0), n_spans)
        if kind is not Kind.UNINFORMATIVE and kept.any():
            arrays = np.broadcast_to(owners, kept.shape), lower, upper, terms
            groups.setdefault(kind, []).append(tuple(array[kept] for array in arrays))
    for kind, parts in groups.items():
        owners, lower, upper, terms = map(np.concatenate, zip(*parts, strict=True))
        yield kind, owners, lower, upper, terms / totals[owners]
