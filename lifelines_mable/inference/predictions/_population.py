"""The mean curve of many subjects, and its derivatives in all parameters, in one pass.

Differences in each parameter, as for single subjects, would take two passes apiece.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._typing import Floats
from ...engine.model import _curves as curves
from ...engine.model._bernstein import basis, elevate, triangle
from ...engine.model._parameters import Model, cumulative_weights
from ...engine.model._predictors import Effects
from ...engine.model._special import INFINITE_LOGIT, softplus
from .._covariance import ACTIVE_WEIGHT
from .._result import Result
from ._delta_method import parameter_slope
from ._memory import batches

# Beyond this z, every G is 0 or 1 and has no density. An infinite one would make NaN.
_FAR = 1e3


class MeanCurve(NamedTuple):
    """A mean distribution function and its complement, each precise where it is small."""

    incidence: Floats
    survival: Floats
    #: Of the incidence in `Model.vector`, with one row for each time.
    slopes: Floats


@dataclass(frozen=True, eq=False)
class Population:
    """Weighted subjects. Those with equal effects are one."""

    model: Model
    effects: Effects
    shares: Floats
    #: Each subject's covariates on the model's scale, times its share.
    loads: Floats

    @classmethod
    def of(cls, result: Result, matrix: Floats, weights: Floats) -> "Population":
        """Return the rows of a `Result.matrix`."""
        matrix, shares = matrix[weights > 0], weights[weights > 0] / weights.sum()
        effects, places = result.effects_of(matrix).distinct()
        loads = np.empty((effects.size, matrix.shape[1]))
        for j, column in enumerate(matrix.T):
            standardized = (column - result.scaling.origin[j]) / result.scale[j]
            loads[:, j] = np.bincount(places, shares * standardized)
        return cls(result.model, effects, np.bincount(places, shares).astype(float), loads)

    @np.errstate(all="ignore")
    def curve(self, log_times: Floats) -> MeanCurve:
        """Return the mean curve at these times."""
        model, layout, size = self.model, self.model.layout, log_times.size
        link = (_Rescaled if model.link.keeps_shape else _Shifted)(model, log_times)
        incidence, survival = np.zeros((2, size))
        slopes = np.zeros((size, model.vector.size))
        for batch in batches(size * (2 + model.degree // 16), self.effects.size):
            effects, shares, loads = self.effects[batch], self.shares[batch], self.loads[batch]
            cure = np.full(shares.size, -np.inf) if effects.cure is None else effects.cure
            cured, uncured = special.expit([cure, -cure])
            loads = loads * uncured[:, None]
            own, rest = link.add_slopes(slopes, effects[:, None], shares * uncured, loads)
            slopes[:, layout.cure] -= own.T @ (loads[:, layout.cure] * cured[:, None])
            incidence += (shares * uncured) @ own
            survival += (shares * uncured) @ rest + shares @ cured
        total = incidence + survival
        return MeanCurve(incidence / total, survival / total, slopes)


class _Rescaled:
    """Susceptible subjects whose law is the baseline's at another time."""

    def __init__(self, model: Model, log_times: Floats) -> None:
        self._model, self._log_times = model, log_times
        degree, weights = model.degree, model.weights
        below, above = cumulative_weights(weights, degree)
        density = (degree + 2) * elevate(weights[: degree + 1], degree + 1)
        self._polynomials = np.array([below, above, density])
        # A weight raises the coefficients of F after its own, and dilutes all the others.
        is_later = triangle(degree + 2, weights.size, -1) > 0
        self._to_weights = np.where(is_later, above[:, None], -below[:, None])

    def add_slopes(
        self, slopes: Floats, effects: Effects, shares: Floats, loads: Floats
    ) -> tuple[Floats, Floats]:
        """Add the subjects' part to ``slopes``, and return their F and S, with one in each row."""
        model, layout, transform = self._model, self._model.layout, self._model.transform
        z = np.clip(model.standardize(self._log_times, effects), -_FAR, _FAR)
        u, complement = transform.distribution(z).ravel(), transform.survival(z).ravel()
        values = basis(u, complement, model.degree + 1)
        incidence, survival, by_z = (self._polynomials @ values).reshape(3, *z.shape)
        by_z *= np.exp(transform.log_density(z))
        for block, own, slope in (
            (layout.main, layout.location, by_z / model.spread_of(effects)),
            (layout.sigma, layout.log_spread, by_z * z),
        ):
            slopes[:, block] -= slope.T @ loads[:, block]
            slopes[:, own] -= shares @ slope
        slopes[:, layout.weights] += (shares @ values.reshape(-1, *z.shape)).T @ self._to_weights
        return incidence, survival


class _Shifted:
    """Susceptible subjects whose law is a function of the baseline's at the same time."""

    def __init__(self, model: Model, log_times: Floats) -> None:
        def logit(model: Model, effects: Effects) -> Floats:
            values = curves.logit(model, log_times, effects)
            return np.clip(values, -INFINITE_LOGIT, INFINITE_LOGIT)

        origin, scale = Effects(np.zeros(1)), model.link.scale
        assert scale is not None
        self._model, self._logit = model, logit(model, origin)
        self._by_eta = scale.logit_slope(scale.inverse_logit(self._logit), self._logit)
        self._by_baseline = np.zeros((log_times.size, model.vector.size))
        movable = model.mask(placement=True, weights=model.weights > ACTIVE_WEIGHT)
        for i in np.flatnonzero(movable).tolist():
            self._by_baseline[:, i] = parameter_slope(logit, model, origin, i)

    def add_slopes(
        self, slopes: Floats, effects: Effects, shares: Floats, loads: Floats
    ) -> tuple[Floats, Floats]:
        """Do as `_Rescaled.add_slopes`."""
        link, main, logit = self._model.link, self._model.layout.main, self._logit
        hazard = softplus(link.logit(logit, effects.eta))
        by_logit = np.exp(link.log_hazard_ratio(logit, effects.eta) - hazard - softplus(-logit))
        slopes[:, main] += self._by_eta[:, None] * (by_logit.T @ loads[:, main])
        slopes += self._by_baseline * (shares @ by_logit)[:, None]
        return -np.expm1(-hazard), np.exp(-hazard)
