"""The two baseline quantities that row likelihoods are made of, with their derivatives.

Both are built from polynomials ``Q = sum_k c_k b_k(u)``. In the logit ``y`` of ``u``,
``d b_k / dy = (k - degree * u) b_k``, so the derivatives of ``log Q`` are the mean and
the variance of ``k`` under the shares ``c_k b_k / Q``.

The free parameters here are the survival coefficients ``T_k = p_k + p_(k+1) + ...`` for
``k >= 1``. They move F and S by opposite amounts, so one derivative serves both tails.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Floats, Ints
from ..model._parameters import Model, cumulative_weights
from ..numerics._arrays import add_columns, transposed
from ..numerics._bernstein import basis, from_logit
from ..numerics._special import INFINITE_LOGIT

# This is added to every weight, so that the derivative in a zero weight stays finite. At a maximum,
# Guan's Theorem 1 shows that it changes the log-likelihood by at most n times as much.
_TRACE = 1e-100


class Slopes(NamedTuple):
    """A term's derivatives in ``T`` at each row, and the sums over rows that are made of them.

    With ``J = scale * basis``, and ``collect`` mapping rows of the basis to ``T``::

        dV/dT      = collect(J)
        d2V/dT dz  = collect(J * (k - centre)) * logit_slope
    """

    basis: Floats
    scale: Floats
    collect: Callable[[Floats], Floats]
    centre: Floats
    logit_slope: Floats

    def total(self, loads: Floats) -> Floats:
        """Return the sum over the rows of ``dV/dT`` times their loads."""
        return self.collect(self.basis @ (self.scale * loads)[..., None])[..., 0]

    def mixed(self, level: Floats, drift: Floats) -> Floats:
        """Return the sums of ``dV/dT * level + d2V/dT dz * drift``, for each line of those two."""
        centre, logit_slope, scale = (
            each[..., None, :] for each in (self.centre, self.logit_slope, self.scale)
        )
        drift, orders = drift * logit_slope, np.arange(self.basis.shape[-2])[:, None]
        loads, count = np.concatenate([level - drift * centre, drift], axis=-2), level.shape[-2]
        both = self.basis @ transposed(loads * scale)
        return self.collect(both[..., :count] + orders * both[..., count:])

    def rows(self, factors: Floats | float) -> Floats:
        """Return each row's ``dV/dT`` times its factor, as a column."""
        return self.collect(self.basis * (self.scale * factors)[..., None, :])

    def summed(self, factors: Floats, owners: Ints, size: int) -> Floats:
        """Return the sums of the `rows` that have the same owner."""
        return add_columns(self.rows(factors), owners, np.ones(owners.size), size)

    def products(self, other: "Slopes", loads: Floats) -> Floats:
        """Return the sum of the outer products with another ``dV/dT``, times the rows' loads."""
        return self.collect(self.basis @ transposed(other.rows(loads * self.scale)))


class Quantity(NamedTuple):
    """A baseline quantity V at each row, with its derivatives in ``z`` and ``T``."""

    value: Floats
    slope: Floats | float
    curvature: Floats | float
    #: The second derivative in ``T`` is ``bend * outer(dV/dT, dV/dT)``.
    bend: Floats | float
    #: This is `Slopes`, or for an interpolated baseline `InterpolatedSlopes`.
    slopes: Any


class Position(NamedTuple):
    """Where each ``z`` lies on the unit interval."""

    #: The logit of ``u``, clipped to the range in which the basis polynomials can be told apart.
    logit: Floats
    u: Floats
    complement: Floats
    overshoot: Floats
    logit_slope: Floats
    logit_curvature: Floats


class Baseline:
    """The terms of one model. What does not depend on the rows is computed once."""

    is_exact = True

    def __init__(self, model: Model) -> None:
        self._model = model
        degree, weights = model.degree, model.weights + _TRACE
        powers = np.arange(degree + 2.0) ** np.arange(3)[:, None]
        below, above = cumulative_weights(weights[..., None, :], degree)
        self._distribution_moments = np.concatenate([powers * below, powers * above], axis=-2)
        self._density_moments = powers[:, :-1] * weights[..., None, : degree + 1]

    def logit(self, z: Floats) -> Quantity:
        """Return the logit of the baseline distribution function."""
        model = self._model
        at = self._locate(z, model.transform.log_density_slopes(z)[0])
        if model.n_weights == 1:
            return _parametric(at.logit + at.overshoot, at.logit_slope, at.logit_curvature)
        polynomials = basis(at.u, at.complement, model.degree + 1)
        moments = self._distribution_moments @ polynomials
        cdf, cdf_mean, cdf_variance = _mean_and_variance(moments[..., :3, :])
        sf, sf_mean, sf_variance = _mean_and_variance(moments[..., 3:, :])
        slope = cdf_mean - sf_mean
        # Far out, the baseline's logit runs parallel to G's, or levels off at the tail mass.
        overshoot = np.minimum(at.overshoot, 0.0) if model.has_tail else at.overshoot
        return Quantity(
            value=np.log(cdf / sf) + overshoot,
            slope=slope * at.logit_slope,
            curvature=(cdf_variance - sf_variance) * at.logit_slope**2 + slope * at.logit_curvature,
            bend=cdf - sf,
            slopes=Slopes(
                polynomials,
                scale=-1.0 / (cdf * sf),
                collect=lambda rows: rows[..., 1 : model.n_weights, :],
                centre=cdf_mean + sf_mean - (model.degree + 1) * at.u,
                logit_slope=at.logit_slope,
            ),
        )

    def values(self, z: Floats, is_density: bool) -> Floats:
        """Return the values of `logit` or of `log_density` alone."""
        if is_density:
            return self.log_density(z).value
        model, logit = self._model, np.minimum(self._model.transform.logit(z), INFINITE_LOGIT)
        if model.n_weights == 1:
            return logit
        inner, u, complement = from_logit(logit)
        both = self._distribution_moments[..., ::3, :] @ basis(u, complement, model.degree + 1)
        overshoot = np.minimum(logit - inner, 0.0) if model.has_tail else logit - inner
        return np.log(both[..., 0, :] / both[..., 1, :]) + overshoot

    def log_density(self, z: Floats) -> Quantity:
        """Return the logarithm of the baseline density of ``z``."""
        degree, transform = self._model.degree, self._model.transform
        first, second = transform.log_density_slopes(z)
        if self._model.n_weights == 1:
            return _parametric(transform.log_density(z), first, second)
        at = self._locate(z, first)
        polynomials = basis(at.u, at.complement, degree)
        total, mean, variance = _mean_and_variance(self._density_moments @ polynomials)
        slope = mean - degree * at.u
        curvature = variance - degree * at.u * at.complement
        return Quantity(
            value=transform.log_density(z) + np.log((degree + 1) * total),
            slope=first + slope * at.logit_slope,
            curvature=second + curvature * at.logit_slope**2 + slope * at.logit_curvature,
            bend=-1.0,
            slopes=Slopes(polynomials, 1.0 / total, self._difference, mean, at.logit_slope),
        )

    def _difference(self, rows: Floats) -> Floats:
        steps = rows[..., 1:, :] - rows[..., :-1, :]
        return np.concatenate([steps, -rows[-1:]]) if self._model.has_tail else steps

    def _locate(self, z: Floats, log_density_slope: Floats) -> Position:
        transform = self._model.transform
        logit = np.minimum(transform.logit(z), INFINITE_LOGIT)
        inner, u, complement = from_logit(logit)
        slope = transform.logit_slope(z, logit)
        curvature = slope * (log_density_slope + slope * (u - complement))
        ended = logit == INFINITE_LOGIT
        slope[ended] = curvature[ended] = 0.0
        return Position(inner, u, complement, logit - inner, slope, curvature)


def _parametric(value: Floats, slope: Floats, curvature: Floats | float) -> Quantity:
    """Return a quantity of a baseline without any free weight."""
    none = Slopes(value[..., None, :][..., :0, :], value, np.asarray, value, value)
    return Quantity(value, slope, curvature, 0.0, none)


def _mean_and_variance(moments: Floats) -> tuple[Floats, Floats, Floats]:
    total, first, second = moments.swapaxes(0, -2)
    mean = first / total
    return total, mean, second / total - mean**2
