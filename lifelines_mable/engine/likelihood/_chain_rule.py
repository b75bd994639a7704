"""From the derivatives of rows in their few inputs to those in the parameters."""

from itertools import combinations_with_replacement

import numpy as np

from ..._typing import Floats
from ..model._parameters import Model
from ._rows import row_function
from ._sample import Chunk, Kind
from ._terms import BaselineTerms


class ChainRule:
    """The chain rule for one chunk. Indices: i, j inputs; p, q predictors; n rows."""

    def __init__(self, chunk: Chunk, model: Model, baseline: BaselineTerms) -> None:
        self._chunk, self._model = chunk, model
        rows = row_function(chunk, model, baseline)
        self._terms = terms = rows.terms
        self.values, self._first, self._second = rows.differentiate()

        self._z_jacobian = np.empty((len(terms), 3, self.values.size))
        self._z_jacobian[:, 0] = -model.link.keeps_shape / model.spread
        self._z_jacobian[:, 1] = -1.0 / model.spread
        self._z_jacobian[:, 2] = -rows.z
        self._jacobian = self._z_jacobian * np.array([term.slope for term in terms])[:, None]
        self._through_z = np.einsum("in,ipn->pn", self._first[: len(terms)], self._jacobian)
        if not model.link.keeps_shape:
            eta_jacobian = np.zeros_like(self._jacobian[:1])
            eta_jacobian[0, 0] = 1.0
            self._jacobian = np.concatenate([self._jacobian, eta_jacobian])

    def gradient(self) -> Floats:
        """Return the weighted sum of `scores`, without forming them."""
        weights = self._chunk.weights
        predictors = self._predictor_scores() * weights
        by_weights = sum(
            term.collect(term.basis @ (term.scale * slope * weights))
            for term, slope in zip(self._terms, self._first, strict=False)
        )
        by_coef = self._chunk.covariates @ predictors[0]
        return np.concatenate([by_coef, predictors[1:].sum(axis=1), by_weights])

    def scores(self) -> Floats:
        """Return each row's gradient, as a column."""
        return np.concatenate([self._expand(self._predictor_scores()), self._weight_scores(1.0)])

    def hessian(self) -> Floats:
        """Return the weighted sum of the rows' Hessians."""
        start, size = self._model.layout.weights.start, self._model.vector.size - 1
        pulled = np.einsum("ijn,jpn->ipn", self._second, self._jacobian)
        hessian = np.empty((size, size))
        hessian[:start, :start] = self._predictor_hessian(pulled)
        if size > start:
            hessian[start:, start:] = self._weights_hessian()
            hessian[start:, :start] = self._mixed_hessian(pulled)
            hessian[:start, start:] = hessian[start:, :start].T
        return hessian

    def _predictor_scores(self) -> Floats:
        predictors = self._through_z.copy()
        if not self._model.link.keeps_shape:
            predictors[0] += self._first[-1]
        if self._chunk.kind is Kind.DENSITY:
            predictors[2] -= 1.0
        return predictors

    def _weight_scores(self, multiplier: Floats | float) -> Floats:
        first, *others = (
            term.collect(term.basis * (term.scale * slope * multiplier))
            for term, slope in zip(self._terms, self._first, strict=False)
        )
        return sum(others, first)

    def _expand(self, predictors: Floats) -> Floats:
        """Turn derivatives in the predictors into derivatives in their parameters."""
        return np.concatenate([self._chunk.covariates * predictors[0], predictors[1:]])

    def _predictor_hessian(self, pulled: Floats) -> Floats:
        bends = np.array([term.curvature for term in self._terms]) * self._first[: len(self._terms)]
        second = np.einsum("ipn,iqn->pqn", pulled, self._jacobian)
        second += np.einsum("ipn,iqn->pqn", self._z_jacobian * bends[:, None], self._z_jacobian)
        # Differentiating z again, in the log spread, only flips its sign.
        second[2] -= self._through_z
        second[:2, 2] = second[2, :2]
        second *= self._chunk.weights
        top = self._chunk.covariates @ self._expand(second[0]).T
        bottom = np.concatenate([top[:, -2:].T, second[1:, 1:].sum(axis=-1)], axis=1)
        return np.concatenate([top, bottom])

    def _mixed_hessian(self, pulled: Floats) -> Floats:
        parts = []
        for i, term in enumerate(self._terms):
            weights = self._chunk.weights * term.scale
            drift = self._z_jacobian[i] * (self._first[i] * term.logit_slope * weights)
            level = pulled[i] * weights - drift * term.centre
            orders = np.arange(len(term.basis))[:, None]
            summed = term.basis @ self._expand(level).T + orders * (
                term.basis @ self._expand(drift).T
            )
            parts.append(term.collect(summed))
        return sum(parts[1:], parts[0])

    def _weights_hessian(self) -> Floats:
        """Use ``(log P)'' = P''/P - score score'``: a rescaled time leaves P linear."""
        rooted = self._weight_scores(np.sqrt(self._chunk.weights))
        hessian = -(rooted @ rooted.T)
        if self._model.link.keeps_shape:
            return hessian
        slopes = [term.collect(term.basis * term.scale) for term in self._terms]
        for i, j in combinations_with_replacement(range(len(slopes)), 2):
            bend = self._second[i, j] + self._first[i] * self._first[j]
            if i == j:
                bend += self._first[i] * self._terms[i].bend
                # What is left of an exact cancellation would be magnified by the slopes.
                bend[np.abs(bend) < 1e-12 * np.abs(self._first[i])] = 0.0
            part = (slopes[i] * (bend * self._chunk.weights)) @ slopes[j].T
            hessian += part if i == j else part + part.T
        return hessian
