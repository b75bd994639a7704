"""The terms of a smooth baseline, as cubic splines through their values on a grid.

A baseline is a function of one variable. So the polynomials and all their derivatives are evaluated
once, at the knots, and a pass over the rows then costs the same at any degree. Unless the rows have
spreads of their own, that goes for the derivatives in the location and the log spread too.
"""

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, sparse

from ..._typing import Floats, Ints
from ..model._parameters import Model
from ._baseline import Baseline, Quantity

# The knots are evenly spaced in ``asinh(logit / _WIDTH)``. That puts about five in each standard
# deviation of a component.
_WIDTH, _SPACING = 2.0, 0.03
# On either side of 0 there are as many times so many knots as the rows need, up to this logit.
_REACH, _FARTHEST = 128, 3e6
# Each row holds the coefficients of one of the four cubic B-splines that cover a cell.
_B_SPLINES = np.array([[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]]) / 6
_PAIRS_OF_SPLINES, _FOUR = np.kron(_B_SPLINES, _B_SPLINES), np.arange(4)
# This filter turns values into B-spline coefficients, so that the spline has no bias on average.
_FILTER = np.array([7, -68, 362, -68, 7]) / 240


class _Spline:
    """One quantity of a baseline on the knots."""

    def __init__(self, model: Model, is_density: bool, reach: int) -> None:
        logits = _WIDTH * np.sinh(_SPACING * np.arange(-reach, reach + 1))
        z, exact = model.transform.inverse_logit(logits), Baseline(model)
        self._exact = exact.log_density(z) if is_density else exact.logit(z)
        self._is_density, self._own = is_density, slice(2 if model.extras.sigma else 0, None)
        self._z_jacobian = -np.array([np.full(z.size, 1 / model.spread), z])
        #: A polynomial in the position within each cell, with the constant first.
        self.value = _B_SPLINES.T @ sliding_window_view(_filtered(self._exact.value), 4).T

    @cached_property
    def slopes(self) -> Floats:
        """The B-spline coefficients of the derivative in each parameter, with a row for each."""
        by_placement = self._z_jacobian * self._exact.slope - [[0.0], [self._is_density]]
        return _filtered(np.vstack([by_placement, self._exact.slopes.rows(1.0)])[self._own].T)

    def hessian(self, loads: Floats) -> Floats:
        """Return the sum of the B-spline coefficients' Hessians, times their loads."""
        _, slope, curvature, bend, slopes = self._exact
        loaded = self._z_jacobian * (loads := _filtered(loads))
        first, second = loaded @ slope
        placement = (loaded * curvature) @ self._z_jacobian.T - [[0.0, first], [first, second]]
        mixed, weights = slopes.mixed(0 * loaded, loaded), slopes.products(slopes, bend * loads)
        both = np.vstack([np.hstack([placement, mixed.T]), np.hstack([mixed, weights])])
        return both[self._own, self._own]


class InterpolatedSlopes:
    """`Slopes` that are sums of four B-splines. Those of a row begin at its cell.

    Each row has a position in its cell and, if its ``z`` can move, that position's derivative.
    """

    def __init__(self, spline: _Spline, cells: Ints, t: Floats, rate: Floats | None) -> None:
        self._spline, self._cells, self._t, self._rate = spline, cells, t, rate
        # In order of their cells, the rows are summed four times as fast.
        self._order = np.argsort(cells.astype(np.int16), kind="stable")
        self._used = np.flatnonzero(counts := np.bincount(cells))
        self._starts, self._sorted = (counts.cumsum() - counts)[self._used], t[self._order]
        self._table = spline.slopes[self._used + _FOUR[:, None]]

    def total(self, loads: Floats) -> Floats:
        """Do as `Slopes.total`."""
        return np.tensordot(_B_SPLINES @ self._moments(loads, 4), self._table)

    def bent(self, loads: Floats) -> Floats:
        """Return the sum of the rows' second derivatives in the parameters, times their loads."""
        knots, totals = self._used + _FOUR[:, None], _B_SPLINES @ self._moments(loads, 4)
        by_knot = np.bincount(knots.ravel(), totals.ravel(), len(self._spline.slopes))
        return self._spline.hessian(by_knot.astype(float))

    def mixed(self, level: Floats, drift: Floats) -> Floats:
        """Do as `Slopes.mixed`."""
        totals = _B_SPLINES @ self._moments(level, 4)
        if self._rate is not None:
            totals += (_B_SPLINES * _FOUR)[:, 1:] @ self._moments(drift * self._rate, 3)
        return np.tensordot(totals, self._table).T

    def rows(self, factors: Floats) -> Floats:
        """Do as `Slopes.rows`."""
        return self.summed(factors, np.arange(self._t.size), self._t.size)

    def summed(self, factors: Floats, owners: Ints, size: int) -> Floats:
        """Do as `Slopes.summed`, for owners in rising order. No row's slopes are formed."""
        values, table = _powers(self._t, factors, 4).T @ _B_SPLINES.T, self._spline.slopes
        knots = np.stack([self._cells + k for k in range(4)], axis=1, dtype=np.int32).ravel()
        offsets = 4 * np.bincount(owners + 1, minlength=size + 1).cumsum(dtype=np.int32)
        return (sparse.csr_array((values.ravel(), knots, offsets), (size, len(table))) @ table).T

    def products(self, other: "InterpolatedSlopes", loads: Floats) -> Floats:
        """Do as `Slopes.products`."""
        if other is self or np.array_equal(self._t, other._t):
            pairs = _PAIRS_OF_SPLINES @ self._moments(loads, 7)[(_FOUR[:, None] + _FOUR).ravel()]
            loaded = pairs.T.reshape(-1, 4, 4) @ other._table.swapaxes(0, 1)
            return np.tensordot(self._table.swapaxes(0, 1), loaded, ((0, 1), (0, 1)))
        first, second = (e._spline.slopes[e._used[0] : e._used[-1] + 4] for e in (self, other))
        # Rows that share both cells are summed first.
        keys = (self._cells - self._used[0]) * len(second) + (other._cells - other._used[0])
        is_used = np.bincount(keys) > 0
        used, places = np.flatnonzero(is_used), (is_used.cumsum() - 1)[keys]
        loaded = _powers(other._t, _powers(self._t, loads, 4), 4).reshape(16, -1)
        values = _PAIRS_OF_SPLINES @ np.array([np.bincount(places, each) for each in loaded])
        knots = (_FOUR[:, None] * len(second) + _FOUR).reshape(16, 1) + used
        pairs = np.bincount(knots.ravel(), values.ravel(), len(first) * len(second))
        return first.T @ pairs.reshape(len(first), -1) @ second

    def _moments(self, loads: Floats, count: int) -> Floats:
        """Return each cell's sums of the loads, times the first powers of the rows' positions."""
        loaded = _powers(self._sorted, loads.take(self._order, axis=-1), count)
        return np.add.reduceat(loaded, self._starts, axis=-1)


class InterpolatedBaseline(Baseline):
    """The terms of one model, for many rows."""

    is_exact = False

    def __init__(self, model: Model) -> None:
        self._model, self._splines = model, dict[tuple[bool, int], _Spline]()

    def logit(self, z: Floats) -> Quantity:
        """Return the logit of the baseline distribution function."""
        return self._interpolate(z, is_density=False)

    def log_density(self, z: Floats) -> Quantity:
        """Return the logarithm of the baseline density of ``z``."""
        return self._interpolate(z, is_density=True)

    def values(self, z: Floats, is_density: bool) -> Floats:
        """Do as `Baseline.values`."""
        spline, cells, t = self._place(self._logits(z), is_density)
        c0, c1, c2, c3 = spline.value.take(cells, axis=1)
        return c0 + t * (c1 + t * (c2 + t * c3))

    def _logits(self, z: Floats) -> Floats:
        return np.fmin(np.fmax(self._model.transform.logit(z), -_FARTHEST), _FARTHEST)

    def _place(self, logits: Floats, is_density: bool) -> tuple[_Spline, Ints, Floats]:
        """Return a spline that covers the logits, each one's cell, and its position in that."""
        place = np.arcsinh(logits / _WIDTH) / _SPACING
        reach = _REACH * int((np.abs(place).max(initial=0.0) + _FILTER.size) / _REACH + 1)
        if (is_density, reach) not in self._splines:
            self._splines[is_density, reach] = _Spline(self._model, is_density, reach)
        cells = (place := place + (reach - 1)).astype(np.intp)
        return self._splines[is_density, reach], cells, place - cells

    def _interpolate(self, z: Floats, is_density: bool) -> Quantity:
        model, y = self._model, self._logits(z)
        spline, cells, t = self._place(y, is_density)
        c0, c1, c2, c3 = spline.value.take(cells, axis=1)
        value = c0 + t * (c1 + t * (c2 + t * c3))
        if not (model.link.keeps_shape or model.extras.sigma):
            return Quantity(value, 0.0, 0.0, 0.0, InterpolatedSlopes(spline, cells, t, None))
        # The chain rule needs the first two derivatives of the place with respect to z.
        if (is_far := np.abs(y) == _FARTHEST).any():
            z = np.where(is_far, model.transform.inverse_logit(y), z)
        by_z = model.transform.logit_slope(z, y)
        rate = by_z / (_SPACING * np.sqrt(square := y * y + _WIDTH**2))
        change = model.transform.log_density_slopes(z)[0] + by_z * (np.tanh(y / 2) - y / square)
        slope = (c1 + t * (2 * c2 + 3 * t * c3)) * rate
        curvature = (2 * c2 + 6 * t * c3) * rate**2 + slope * change
        return Quantity(value, slope, curvature, 0.0, InterpolatedSlopes(spline, cells, t, rate))


def _powers(t: Floats, loads: Floats, count: int) -> Floats:
    """Return the loads times the first powers of ``t``, along an axis before the last."""
    loaded = np.empty((*loads.shape[:-1], count, t.size))
    loaded[..., 0, :] = loads
    for k in range(1, count):
        np.multiply(loaded[..., k - 1, :], t, out=loaded[..., k, :])
    return loaded


def _filtered(values: Floats) -> Floats:
    return np.ascontiguousarray(ndimage.correlate1d(values, _FILTER, axis=0, mode="constant"))
