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
from ..model._effects import Effects
from ..model._parameters import Model
from ._baseline import BaselineTerms
from ._chain_rule import ChainRule
from ._observations import Kind, Spans, Windows, make_chunk
from ._quadrature import Means, Nodes, mean_over_origins

# The spans that are integrated at once.
_CHUNK_SPANS = 4096
# The logarithm of a share that counts for nothing, not even towards a weight that is 0.
_NEGLIGIBLE = -200.0


class WindowChunk(NamedTuple):
    """Some rows of a sample, with the distinct spans in the `Windows.ratio` of their likelihood."""

    rows: Ints
    weights: Floats
    #: For each row, the span of its event and below that the span of its selection.
    pairs: Ints
    spans: Spans
    #: A column for each span.
    covariates: Floats

    @property
    def counts(self) -> Floats:
        """The weight of the rows that share each span."""
        return np.bincount(self.pairs.ravel(), np.tile(self.weights, 2)).astype(float)

    def means(self, model: Model) -> Means:
        """Return the means of all the spans."""
        return mean_over_origins(model, self.spans, model.effects(self.covariates), self.counts)

    def by_row(self, of_spans: Floats) -> Floats:
        """Subtract each row's selection from its event. The spans are the last axis."""
        return of_spans[..., self.pairs[0]] - of_spans[..., self.pairs[1]]

    def by_span(self, weights: Floats) -> Floats:
        """Return each span's weight as an event, less its weight as a selection."""
        return np.bincount(self.pairs.ravel(), np.append(weights, -weights)).astype(float)


def window_chunks(windows: Windows, covariates: Floats, weights: Floats) -> Iterator[WindowChunk]:
    """Divide the rows into chunks. In whole days, thousands of rows share a few hundred spans."""
    ratio, size, first = windows.ratio, weights.size, 0
    profiles = np.tile(_number_alike(list(covariates), size), 2)
    numbers = _number_alike([*ratio, profiles], 2 * size).reshape(2, size)
    while first < size:
        count = _CHUNK_SPANS // 2
        while first + count < size and (
            np.unique(numbers[:, first : first + 2 * count]).size <= _CHUNK_SPANS
        ):
            count *= 2
        rows = np.arange(first, first := min(first + count, size))
        _, kept, pairs = np.unique(numbers[:, rows], return_index=True, return_inverse=True)
        places = np.append(rows, rows + size)[kept]
        spans = Spans._make(column[places] for column in ratio)
        columns = covariates.take(places % size, axis=1)
        yield WindowChunk(rows, weights[rows], pairs.reshape(2, -1), spans, columns)


def _number_alike(columns: list[Floats | Ints], size: int) -> Ints:
    """Give rows the same number where they agree in all the columns."""
    order = np.lexsort(columns) if columns else np.arange(size)
    is_new, numbers = np.zeros(size, dtype=bool), np.empty(size, dtype=int)
    for column in columns:
        is_new[1:] |= column[order[1:]] != column[order[:-1]]
    numbers[order] = is_new.cumsum()
    return numbers


class WindowRule:
    """The values and derivatives of a chunk's rows, with the methods of `ChainRule`."""

    def __init__(self, chunk: WindowChunk, model: Model, baseline: BaselineTerms) -> None:
        self._chunk, means = chunk, chunk.means(model)
        self.values = chunk.by_row(means.values)
        self._shape = means.values.size, model.vector.size - 1
        self._parts = []
        for kind, owners, lower, upper, shares in _weighted_rows(means.nodes, means.values.size):
            covariates = chunk.covariates.take(owners, axis=1)
            rows = make_chunk(kind, owners, lower, upper, covariates, shares)
            self._parts.append((ChainRule(rows, model, baseline), owners, shares))

    def gradient(self, weights: Floats) -> Floats:
        """Return the weighted sum of `scores`."""
        return self._span_scores @ self._chunk.by_span(weights)

    def scores(self) -> Floats:
        """Return each row's gradient, as a column."""
        return self._chunk.by_row(self._span_scores)

    def hessian(self, weights: Floats) -> Floats:
        """Return the weighted sum of the rows' Hessians."""
        signed = self._chunk.by_span(weights)
        hessian = -(self._span_scores * signed) @ self._span_scores.T
        for rule, owners, shares in self._parts:
            hessian += rule.relative_hessian(signed[owners] * shares)
        return hessian

    @cached_property
    def _span_scores(self) -> Floats:
        totals = np.zeros(self._shape)
        for rule, owners, shares in self._parts:
            columns = shares, owners, np.arange(owners.size + 1)
            totals += sparse.csc_array(columns, (len(totals), owners.size)) @ rule.scores().T
        return totals.T


@np.errstate(invalid="ignore")
def window_log_likelihoods(model: Model, windows: Windows, effects: Effects) -> Floats:
    """Return the log-likelihood of each of any number of rows: -inf if it is impossible."""
    values, count = np.empty(effects.size), _CHUNK_SPANS // 2
    for first in range(0, values.size, count):
        rows = np.arange(first, min(first + count, values.size))
        means = mean_over_origins(model, windows.take(rows).ratio, effects[np.tile(rows, 2)])
        values[rows] = np.subtract(*np.split(means.values, 2))
    return np.fmax(values, -np.inf)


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
