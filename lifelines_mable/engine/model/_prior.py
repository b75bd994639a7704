"""The Gaussian prior on the log weights, which makes a baseline of high degree smooth."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import linalg, optimize, special

from ..._typing import Floats
from ..numerics._arrays import inner, transposed

# Variances below this share of the largest are raised to it, or they would magnify rounding error.
_LEAST_VARIANCE = 1e-7


@dataclass(frozen=True)
class Prior:
    """``log(weights) ~ Normal(0, size**2 * K)``, with a Matern correlation K between components.

    Adding a constant to the log weights changes nothing. Neither does a trend in them if there is
    a ``pivot``, because `weights` then sets that trend.
    """

    degree: int
    size: float
    #: Rows that overstate their information by this factor need a prior as much stronger.
    dispersion: float = 1.0
    #: The share of events before the location, if that is held. A spread stretches time about the
    #: location, so holding it gives the coefficients one meaning.
    pivot: float | None = None

    @cached_property
    def precision(self) -> Floats:
        """The inverse covariance of the log weights: 0 along the changes that have no effect."""
        unit, _ = _unit_precision(self.degree, self.pivot is not None)
        return unit * (self.dispersion / self.size**2)

    @cached_property
    def information(self) -> Floats:
        """The `precision`, made invertible by a curvature of 1 along the changes without effect."""
        return self.precision + _unit_precision(self.degree, self.pivot is not None)[1]

    def penalty(self, weights: Floats) -> Any:
        """Return minus the log density, up to a constant."""
        return inner(_centred_log(weights), self.pull(weights)) / 2

    def pull(self, weights: Floats) -> Floats:
        """Return the gradient of `penalty` in the log weights."""
        return _centred_log(weights) @ self.precision

    def weights(self, log_weights: Floats) -> Floats:
        """Return the weights, which sum to 1 and keep any pivot."""
        if self.pivot is not None:
            log_weights = np.apply_along_axis(self._tilted, -1, log_weights)
        weights = np.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
        return weights / weights.sum(axis=-1, keepdims=True)

    def jacobian(self, weights: Floats) -> Floats:
        """Differentiate `weights` by the log weights."""
        return weights[..., None] * self._relative_jacobian(weights)

    def curvature(self, weights: Floats, gradient: Floats) -> Floats:
        """Return what `weights` adds to a Hessian, given the gradient in the log weights."""
        relative = self._relative_jacobian(weights)
        return transposed(relative * gradient[..., None]) @ relative

    def _tilted(self, log_weights: Floats) -> Floats:
        """Add the linear trend that puts the pivot's share of events before the location."""
        trend, steepest = _positions(self.degree), (1 + np.ptp(log_weights)) * self.degree * 10

        def excess(slope: float) -> float:
            return special.softmax(log_weights + slope * trend) @ self._pivot_excess

        return log_weights + trend * optimize.brentq(excess, -steepest, steepest, xtol=1e-15)

    def _relative_jacobian(self, weights: Floats) -> Floats:
        jacobian, weights = np.eye(self.degree + 1), weights[..., None, :]
        if self.pivot is not None:
            excess, trend = weights * self._pivot_excess, _positions(self.degree)[:, None]
            jacobian = jacobian - trend * (excess / (excess @ trend))
        return jacobian - weights @ jacobian

    @cached_property
    def _pivot_excess(self) -> Floats:
        """Each component's share of events by the location, less the share that is wanted."""
        orders = np.arange(self.degree + 1)
        return special.betainc(orders + 1, self.degree + 1 - orders, self.pivot) - self.pivot


def _centred_log(weights: Floats) -> Floats:
    log_weights = np.log(weights)
    return log_weights - log_weights.sum(axis=-1, keepdims=True) / weights.shape[-1]


def _positions(degree: int) -> Floats:
    """Place the components on a normal scale, so that those in the tails lie far apart."""
    return special.ndtri((np.arange(degree + 1) + 0.5) / (degree + 1))


@lru_cache(32)
def _unit_precision(degree: int, without_trend: bool) -> tuple[Floats, Floats]:
    """Return the precision at size 1, and the projection onto the changes without effect."""
    positions = _positions(degree)
    distances = np.sqrt(3) * np.abs(positions[:, None] - positions)
    idle = np.array([np.ones(degree + 1), positions][: 1 + without_trend])
    shapes = linalg.null_space(idle)
    variances, axes = np.linalg.eigh(shapes.T @ ((1 + distances) * np.exp(-distances)) @ shapes)
    variances = np.maximum(variances, _LEAST_VARIANCE * variances.max(initial=0.0))
    root = shapes @ axes / np.sqrt(variances)
    return root @ root.T, np.eye(degree + 1) - shapes @ shapes.T
