"""The terms of a smooth baseline, as cubic splines through their values on a grid.

A baseline is a function of one variable. So the polynomials are evaluated once, at the knots, and a
pass over the rows then costs the same at any degree. The splines' own derivatives are used, so
they make a likelihood of their own that Newton's method converges on.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from ..._typing import Floats, Ints
from ..model._transforms import LOGLOGISTIC
from ..numerics._bernstein import clipped_logit
from ..numerics._special import INFINITE_LOGIT
from ._baseline import Baseline, Position, Quantity

# The knots are evenly spaced in ``asinh(logit / _WIDTH)``, over the range that `from_logit` allows.
# That puts about five knots in each standard deviation of a component.
_WIDTH, _SPACING, _EACH_SIDE = 2.0, 0.03, 196
_KNOTS = _WIDTH * np.sinh(_SPACING * np.arange(-_EACH_SIDE, _EACH_SIDE + 1))
# Each row holds the coefficients of one of the four cubic B-splines that cover a cell.
_B_SPLINES = np.array([[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]]) / 6
_PAIRS_OF_SPLINES, _FOUR = np.kron(_B_SPLINES, _B_SPLINES), np.arange(4)
_DERIVATIVE = np.diag([1.0, 2.0, 3.0], -1)
# This filter turns values into B-spline coefficients, so that the spline has no bias on average.
_FILTER = np.array([7, -68, 362, -68, 7]) / 240
_TO_COEFFICIENTS = sparse.diags_array(_FILTER, offsets=range(-2, 3), shape=(_KNOTS.size,) * 2)


class _Spline(NamedTuple):
    """A term's value, and the B-spline coefficients of its slopes."""

    #: A polynomial in the position within each cell, with the constant first.
    value: Floats
    by_weights: Floats


@dataclass(frozen=True, eq=False)
class InterpolatedSlopes:
    """`Slopes` that are sums of four B-splines. Those of a row begin at its cell."""

    #: The coefficients, with a column for each knot that the rows reach.
    table: Floats
    cells: Ints
    #: The powers of each row's position in its cell, and that position's derivative in ``z``.
    powers: Floats
    rate: Floats

    def total(self, loads: Floats) -> Floats:
        """Do as `Slopes.total`."""
        return self.table @ (self._splines @ loads.T)

    #: Do as `Slopes.totals`.
    totals = total

    def mixed(self, level: Floats, drift: Floats) -> Floats:
        """Do as `Slopes.mixed`."""
        drifts = self._by_knot(_B_SPLINES @ _DERIVATIVE) @ (drift * self.rate).T
        return self.total(level) + self.table @ drifts

    def rows(self, factors: Floats) -> Floats:
        """Do as `Slopes.rows`."""
        return self.summed(factors, np.arange(self.cells.size), self.cells.size)

    def summed(self, factors: Floats, owners: Ints, size: int) -> Floats:
        """Do as `Slopes.summed`, for owners in rising order. No row's slopes are formed."""
        values = (self._splines.data.reshape(-1, 4) * factors[:, None]).ravel()
        offsets = 4 * np.bincount(owners + 1, minlength=size + 1).cumsum(dtype=np.int32)
        by_owner = sparse.csr_array(
            (values, self._pattern[0], offsets), (size, self.table.shape[1])
        )
        return (by_owner @ self.table.T).T

    def products(self, other: "InterpolatedSlopes", loads: Floats) -> Floats:
        """Do as `Slopes.products`."""
        pairs = np.zeros((self.table.shape[1], other.table.shape[1]))
        # Rows that share both cells are summed first.
        keys = self.cells * pairs.shape[1] + other.cells
        is_used = np.bincount(keys) > 0
        used, places = np.flatnonzero(is_used), (is_used.cumsum() - 1)[keys]
        if other is self or np.array_equal(self.powers[1], other.powers[1]):
            higher = self.powers[1:] * self.powers[3]
            sums = [np.bincount(places, power * loads) for power in (*self.powers, *higher)]
            moments = np.array(sums)[_FOUR[:, None] + _FOUR]
        else:
            loaded = self.powers * loads
            moments = np.array([[np.bincount(places, a * b) for b in other.powers] for a in loaded])
        offsets = _FOUR[:, None] * pairs.shape[1] + _FOUR
        values = _PAIRS_OF_SPLINES @ moments.reshape(16, -1)
        np.add.at(pairs.ravel(), (offsets.reshape(16, 1) + used).ravel(), values.ravel())
        return self.table @ pairs @ other.table.T

    @cached_property
    def _splines(self) -> sparse.csc_array:
        return self._by_knot(_B_SPLINES)

    @cached_property
    def _pattern(self) -> tuple[Ints, Ints]:
        knots = np.stack([self.cells + k for k in range(4)], axis=1, dtype=np.int32).ravel()
        return knots, np.arange(0, knots.size + 1, 4, dtype=np.int32)

    def _by_knot(self, polynomials: Floats) -> sparse.csc_array:
        """Return four polynomials of each row's position, at the knots that they belong to."""
        values = (self.powers.T @ polynomials.T).ravel()
        return sparse.csc_array((values, *self._pattern), (self.table.shape[1], self.cells.size))


class InterpolatedBaseline(Baseline):
    """The terms of one model, for many rows."""

    is_exact = False

    def logit(self, z: Floats) -> Quantity:
        """Return the logit of the baseline distribution function."""
        at = self._locate(z, self._model.transform.log_density_slopes(z)[0])
        quantity = _interpolate(self._logit_spline, at)
        # The bend is F less S.
        value = quantity.value + at.overshoot
        return quantity._replace(value=value, bend=np.tanh(quantity.value / 2))

    def logit_values(self, z: Floats) -> Floats:
        """Do as `Baseline.logit_values`."""
        logit = np.minimum(self._model.transform.logit(z), INFINITE_LOGIT)
        cells, t = _cells(inner := clipped_logit(logit))
        c0, c1, c2, c3 = (each.take(cells) for each in self._logit_spline.value)
        return c0 + t * (c1 + t * (c2 + t * c3)) + (logit - inner)

    def log_density(self, z: Floats) -> Quantity:
        """Return the logarithm of the baseline density of ``z``."""
        transform = self._model.transform
        first, second = transform.log_density_slopes(z)
        quantity = _interpolate(self._density_spline, self._locate(z, first))
        return quantity._replace(
            value=quantity.value + transform.log_density(z),
            slope=quantity.slope + first,
            curvature=quantity.curvature + second,
        )

    @cached_property
    def _on_knots(self) -> Baseline:
        # In this family, z is the logit.
        return Baseline(replace(self._model, transform=LOGLOGISTIC))

    @cached_property
    def _logit_spline(self) -> _Spline:
        return _spline(self._on_knots.logit(_KNOTS), 0.0)

    @cached_property
    def _density_spline(self) -> _Spline:
        return _spline(self._on_knots.log_density(_KNOTS), LOGLOGISTIC.log_density(_KNOTS))


def _spline(quantity: Quantity, offset: Floats | float) -> _Spline:
    table = np.vstack([quantity.value - offset, quantity.slopes.rows(1.0)]) @ _TO_COEFFICIENTS
    return _Spline(_B_SPLINES.T @ sliding_window_view(table[0], 4).T, table[1:])


def _cells(logits: Floats) -> tuple[Ints, Floats]:
    """Return the cell of each clipped logit, and its position in that cell."""
    place = np.arcsinh(np.fmax(logits, _KNOTS[2]) / _WIDTH) / _SPACING + (_EACH_SIDE - 1)
    cells = place.astype(np.intp)
    return cells, place - cells


def _interpolate(spline: _Spline, at: Position) -> Quantity:
    y, powers = at.logit, np.ones((4, at.logit.size))
    root = np.sqrt(y * y + _WIDTH**2)
    cells, powers[1] = _cells(y)
    np.multiply(powers[1], powers[1], out=powers[2])
    np.multiply(powers[2], powers[1], out=powers[3])
    # The chain rule needs the first two derivatives of the place on the grid with respect to z.
    rate = at.logit_slope / (_SPACING * root)
    change = at.logit_curvature / (_SPACING * root) - rate * at.logit_slope * y / root**2

    (c0, c1, c2, c3), t = spline.value.take(cells, axis=1), powers[1]
    slope = c1 + t * (2 * c2 + 3 * t * c3)
    first, last = cells.min(), cells.max() + 4
    return Quantity(
        value=c0 + t * (c1 + t * (c2 + t * c3)),
        slope=slope * rate,
        curvature=(2 * c2 + 6 * t * c3) * rate**2 + slope * change,
        bend=-1.0,
        slopes=InterpolatedSlopes(spline.by_weights[:, first:last], cells - first, powers, rate),
    )
