"""From the derivatives of rows in their few inputs to those in the parameters.

The chain runs from the inputs to the model's list of predictors, and from each predictor to its
blocks. Indices: i, j inputs; p, q predictors; n rows.
"""

from itertools import combinations_with_replacement

import numpy as np

from ..._typing import Floats
from ..model._layout import DIRECT, Block, Predictor
from ..model._parameters import Model
from ._baseline import BaselineTerms
from ._observations import Chunk, Kind
from ._rows import row_function

# Places in `Layout.predictors`. The later ones are inputs of the rows, in the same order.
_LOCATION, _LOG_SPREAD = Predictor.LOCATION.value, Predictor.LOG_SPREAD.value


class ChainRule:
    """The values and derivatives of one chunk's rows."""

    def __init__(self, chunk: Chunk, model: Model, baseline: BaselineTerms) -> None:
        self._chunk, self._model, layout = chunk, model, model.layout
        rows, self._is_exact = row_function(chunk, model, baseline), baseline.is_exact
        self._terms = terms = rows.terms
        self.values, self._first, self._second = rows.differentiate()
        n_terms, n_inputs = len(terms), len(self._first)

        self._z_jacobian = np.zeros((n_terms, len(layout.predictors), self.values.size))
        self._z_jacobian[:, _LOCATION] = -1.0 / rows.spread
        self._z_jacobian[:, _LOG_SPREAD] = -rows.z
        self._jacobian = np.zeros((n_inputs, *self._z_jacobian.shape[1:]))
        for i, term in enumerate(terms):
            np.multiply(self._z_jacobian[i], term.slope, out=self._jacobian[i])
        for i in range(n_terms, n_inputs):
            self._jacobian[i, DIRECT][i - n_terms] = 1.0
        self._through_z = np.einsum("in,ipn->pn", self._first[:n_terms], self._jacobian[:n_terms])

    @property
    def by_location(self) -> Floats:
        """Each row's derivative in the location."""
        return self._through_z[_LOCATION]

    def gradient(self, weights: Floats) -> Floats:
        """Return the weighted sum of `scores`, without forming them."""
        predictors = self._predictor_scores() * weights
        by_weights = sum(
            term.slopes.total(slope * weights)
            for term, slope in zip(self._terms, self._first, strict=False)
        )
        by_blocks = [
            self._total(block, predictors[block.feeds]) for block in self._model.layout.blocks
        ]
        return np.concatenate([*by_blocks, by_weights])

    def scores(self) -> Floats:
        """Return each row's gradient, as a column."""
        return np.concatenate([self._expand(self._predictor_scores()), self._weight_scores(1.0)])

    def hessian(self, weights: Floats) -> Floats:
        """Return the sum of the rows' Hessians, by weights that may be negative."""
        hessian = self._chained(self._second, weights)
        at = self._model.layout.weights
        if self._model.weights.size > 1 and self._model.link.keeps_shape and self._is_exact:
            # A rescaled time leaves a row's likelihood P linear in the weights.
            rooted = self._weight_scores(np.sqrt(np.abs(weights)))
            # BLAS multiplies a matrix by its own transpose in half the time.
            signed = rooted if weights.min() >= 0 else rooted * np.sign(weights)
            hessian[at, at] = -(signed @ rooted.T)
        elif self._model.weights.size > 1:
            # (log P)'' = P''/P - score score'
            first = self._first[: len(self._terms)]
            hessian[at, at] = self._in_weights((self._bends() - first * first[:, None]) * weights)
        return hessian

    def relative_hessian(self, weights: Floats) -> Floats:
        """Do as `hessian` for ``P''/P``, where P is a row's likelihood.

        Adding the squares of the scores would cancel, as those in a weight of 0 can be huge.
        """
        layout = self._model.layout
        hessian = self._chained(self._second + self._first * self._first[:, None], weights)
        if not self._model.link.keeps_shape:
            hessian[layout.weights, layout.weights] = self._in_weights(self._bends() * weights)
        if self._chunk.kind is Kind.DENSITY:
            # The factor 1 / spread is no input.
            stretch = np.zeros(self._through_z.shape)
            stretch[_LOG_SPREAD] = 1.0
            own, scores = self._expand(stretch), self.scores()
            scores[layout.linear] += own / 2
            crossed = (own * weights) @ scores.T
            hessian[layout.linear] -= crossed
            hessian[:, layout.linear] -= crossed.T
        return hessian

    def _chained(self, by_inputs: Floats, weights: Floats) -> Floats:
        """Carry second derivatives in the inputs to all but the block of the weights alone."""
        linear, mixture = self._model.layout.linear, self._model.layout.weights
        pulled = np.einsum("ijn,jpn->ipn", by_inputs, self._jacobian)
        hessian = np.zeros((self._model.vector.size - 1,) * 2)
        second = self._predictor_hessian(pulled)
        second *= weights
        for k, block in enumerate(self._model.layout.blocks):
            onwards = slice(block.place.start, linear.stop)
            part = self._total(block, self._expand(second[block.feeds], first=k))
            hessian[onwards, block.place] = part.T
            hessian[block.place, onwards] = part
        if self._model.weights.size > 1:
            hessian[mixture, linear] = self._mixed_hessian(pulled, weights)
            hessian[linear, mixture] = hessian[mixture, linear].T
        return hessian

    def _predictor_scores(self) -> Floats:
        predictors = self._through_z.copy()
        predictors[DIRECT] = self._first[len(self._terms) :]
        if self._chunk.kind is Kind.DENSITY:
            predictors[_LOG_SPREAD] -= 1.0
        return predictors

    def _weight_scores(self, multiplier: Floats | float) -> Floats:
        first, *others = (
            term.slopes.rows(slope * multiplier)
            for term, slope in zip(self._terms, self._first, strict=False)
        )
        return sum(others, first)

    def _expand(self, by_predictor: Floats, first: int = 0) -> Floats:
        """Turn each row's derivatives in the predictors into those in the blocks."""
        parts = [
            by_predictor[p, None] if is_intercept else self._chunk.covariates[at] * by_predictor[p]
            for _, p, at, is_intercept in self._model.layout.blocks[first:]
        ]
        return np.concatenate(parts) if len(parts) > 1 else parts[0]

    def _total(self, block: Block, slopes: Floats) -> Floats:
        """Sum, over the rows, derivatives in a block's predictor into those in the block."""
        if block.is_intercept:
            return np.add.reduce(slopes, -1)[None]
        return self._chunk.covariates[block.place] @ slopes.T

    def _predictor_hessian(self, pulled: Floats) -> Floats:
        bends = np.array([term.curvature for term in self._terms]) * self._first[: len(self._terms)]
        second = np.einsum("ipn,iqn->pqn", pulled, self._jacobian)
        second += np.einsum("ipn,iqn->pqn", self._z_jacobian * bends[:, None], self._z_jacobian)
        # Differentiating z again, in the log spread, only flips its sign.
        second[_LOG_SPREAD] -= self._through_z
        second[:, _LOG_SPREAD] = second[_LOG_SPREAD]
        return second

    def _mixed_hessian(self, pulled: Floats, weights: Floats) -> Floats:
        first, *others = (
            term.slopes.mixed(
                self._expand(pulled[i] * weights),
                self._expand(self._z_jacobian[i] * (self._first[i] * weights)),
            )
            for i, term in enumerate(self._terms)
        )
        return sum(others, first)

    def _bends(self) -> Floats:
        """Return ``P''/P`` in the terms, with each term's own bend in the weights added."""
        first = self._first[: len(self._terms)]
        bends = self._second[: len(first), : len(first)] + first * first[:, None]
        for i, term in enumerate(self._terms):
            own = bends[i, i] + first[i] * term.bend
            # What is left of an exact cancellation would be magnified by the slopes.
            bends[i, i] = np.where(np.abs(own) < 1e-12 * np.abs(first[i]), 0.0, own)
        return bends

    def _in_weights(self, by_terms: Floats) -> Floats:
        """Sum second derivatives in the terms over the rows, into those in the weights."""
        size = self._model.weights.size - 1
        total = np.zeros((size, size))
        for i, j in combinations_with_replacement(range(len(self._terms)), 2):
            if by_terms[i, j].any():
                part = self._terms[i].slopes.products(self._terms[j].slopes, by_terms[i, j])
                total += part if i == j else part + part.T
        return total
