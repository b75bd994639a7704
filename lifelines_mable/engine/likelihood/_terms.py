"""Terms: the log probabilities of rows with constant covariates, and their derivatives.

Autograd differentiates a `Formula` in its few inputs. The chain rule then carries that to the
model's predictors, and matrix products carry it to each block of parameters. In the subscripts,
i and j are inputs, and p and q are predictors.

A term can hold a whole interval and a cure fraction. Those are log-sum-exps, but as one formula
they keep the plain fit fast.
"""

from dataclasses import replace
from functools import reduce
from itertools import combinations_with_replacement
from operator import iadd
from typing import NamedTuple

import numpy as np

from ..._typing import Floats, Ints
from ..model._layout import NO_EXTRAS, Block, Predictor, lay_out
from ..model._links import PO
from ..numerics._arrays import add_columns, transposed, weighted_squares
from ._formulas import Formula
from ._observations import Kind
from ._operations import Evaluation, LogProbabilities

# These are places in `Layout.predictors`. The later ones are inputs of the formula.
_LOCATION, _LOG_SPREAD = Predictor.LOCATION.value, Predictor.LOG_SPREAD.value


class Rows(NamedTuple):
    """Rows of one kind. Every array runs over them along its last axis.

    In a `Stack`, the arrays have one more axis, which runs over the strata.
    """

    kind: Kind
    #: An interval has two times, and any other row has one.
    log_times: Floats
    covariates: Floats
    #: For one-sided rows, 1 if the event came after the time, and -1 if it came before.
    side: Floats | float = 1.0
    #: For densities, what turns the log density of log time into the row's own.
    offset: Floats | float = 0.0
    #: Whether to ignore any cure fraction.
    is_susceptible: bool = False


class Terms(LogProbabilities):
    """The log probabilities of `Rows`."""

    def __init__(self, rows: Rows, at: Evaluation) -> None:
        model, baseline = at.model, at.baseline
        # A spline has the derivatives in the location and the log spread that all rows share.
        has_intercepts = baseline.is_exact or model.extras.sigma > 0
        layout = lay_out(model.link.predictor, model.coef.size, model.extras, has_intercepts)
        self._rows, self._layout, self._size = rows, layout, at.n_parameters
        predictors = model.predictors(rows.covariates)
        spread = np.exp(predictors[Predictor.LOG_SPREAD])
        z = (rows.log_times - predictors[Predictor.LOCATION]) / spread
        constant: Floats | float = 0.0
        if is_density := rows.kind is Kind.DENSITY:
            constant = rows.offset - predictors[Predictor.LOG_SPREAD]
            z = z if model.link.keeps_shape else z[[0, 0]]
        direct = tuple(each for each in layout.predictors if each >= Predictor.LINK)
        formula = Formula(rows.kind, model.link, len(z), direct, rows.is_susceptible)
        others = [predictors[each] for each in direct]
        others += [rows.side] * (rows.kind is Kind.ONE_SIDED)
        if not at.with_derivatives:
            inputs = (baseline.values(own, is_density and not i) for i, own in enumerate(z))
            self.values = formula.evaluate(*inputs, *others) + constant
            return
        first = baseline.log_density(z[0]) if is_density else baseline.logit(z[0])
        self._quantities = quantities = [first, *map(baseline.logit, z[1:])]
        inputs = (each.value for each in quantities)
        values, self._first, self._second = formula.differentiate(*inputs, *others)
        self.values, self._is_exact = values + constant, baseline.is_exact
        # Each quantity's slopes in the weights, with the formula's slope in that quantity.
        self._chain = [(q.slopes, slope) for q, slope in zip(quantities, self._first, strict=False)]
        # Under a rescaled time, a row's probability is linear in the weights.
        self._is_linear = model.link.keeps_shape and baseline.is_exact
        self._has_weights, self._has_stretch = model.n_weights > 1, is_density and has_intercepts

        # These are in the predictors of z. The others are inputs of the formula.
        self._z_jacobian = np.empty((len(z), len(layout.predictors) - len(direct), *values.shape))
        self._z_jacobian[:, :_LOG_SPREAD] = -1.0 / spread
        if has_intercepts:
            self._z_jacobian[:, _LOG_SPREAD] = -z
        each = zip(self._z_jacobian, quantities, strict=True)
        self._jacobian = np.array([own * quantity.slope for own, quantity in each])
        self._through_z = np.einsum("i...,ip...->p...", self._first[: len(z)], self._jacobian)

    @property
    def by_location(self) -> Floats:
        """Each row's derivative in the location."""
        return self._through_z[_LOCATION]

    def gradient(self, weights: Floats) -> Floats:
        """Return the weighted sum of the `scores`, without forming them."""
        predictors = (self._predictor_scores() * weights)[..., None, :]
        by_weights = sum(each.total(slope * weights) for each, slope in self._chain)
        blocks = self._layout.blocks
        by_blocks = [self._total(block, predictors[block.feeds])[..., 0] for block in blocks]
        return np.concatenate([*by_blocks, by_weights], axis=-1)

    def scores(self) -> Floats:
        """Return the gradient of each row, as a column."""
        return _joined(self._expand(self._predictor_scores()), self._weight_scores())

    def summed_scores(self, owners: Ints, factors: Floats, size: int) -> Floats:
        """Add up the scores of the weights first, if each sum's rows lie next to each other."""
        if (owners[1:] < owners[:-1]).any():
            return super().summed_scores(owners, factors, size)
        linear = add_columns(self._expand(self._predictor_scores()), owners, factors, size)
        if not self._has_weights:
            return linear
        sums = (each.summed(slope * factors, owners, size) for each, slope in self._chain)
        return _joined(linear, reduce(iadd, sums))

    def hessian(self, weights: Floats) -> Floats:
        """Return the weighted sum of the rows' Hessians."""
        hessian, at = self._chained(self._second, weights), self._layout.weights
        if self._has_weights and self._is_linear:
            hessian[..., at, at] = -weighted_squares(self._weight_scores(), weights)
        elif self._has_weights:
            hessian[..., at, at] = self._in_weights(self._second, weights)
        return hessian

    def relative_hessian(self, weights: Floats) -> Floats:
        """Return the weighted sum of ``P'' / P``.

        It is computed directly, because the scores of a zero weight can be huge. Their squares
        would cancel against the Hessian, and leave rounding error.
        """
        layout, by_inputs = self._layout, self._second + self._first * self._first[:, None]
        hessian = self._chained(by_inputs, weights)
        if self._has_weights and not self._is_linear:
            hessian[..., layout.weights, layout.weights] = self._in_weights(by_inputs, weights)
        if self._has_stretch:
            # A density also has the factor 1 / spread, which is not among the formula's inputs.
            stretch = np.zeros((len(layout.predictors), *weights.shape))
            stretch[_LOG_SPREAD] = 1.0
            own = self._expand(stretch * weights)
            by_linear = self._expand(self._predictor_scores() + stretch / 2) @ transposed(own)
            by_weights = sum(e.mixed(own * s[..., None, :], 0 * own) for e, s in self._chain)
            crossed = np.concatenate([by_linear, by_weights], axis=-2)
            hessian[..., layout.linear] -= crossed
            hessian[..., layout.linear, :] -= transposed(crossed)
        return hessian

    def _chained(self, by_inputs: Floats, weights: Floats) -> Floats:
        """Carry second derivatives in the inputs to all blocks but that of the weights alone."""
        linear, mixture = self._layout.linear, self._layout.weights
        pulled = self._in_predictors(by_inputs.swapaxes(0, 1)).swapaxes(0, 1)
        hessian = np.zeros((*weights.shape[:-1], *[self._size] * 2))
        second = self._predictor_hessian(pulled)
        second *= weights
        for k, block in enumerate(self._layout.blocks):
            onwards = slice(block.place.start, linear.stop)
            part = self._total(block, self._expand(second[block.feeds], first=k))
            hessian[..., onwards, block.place] = transposed(part)
            hessian[..., block.place, onwards] = part
        if self._has_weights:
            hessian[..., mixture, linear] = mixed = self._mixed_hessian(pulled, weights)
            hessian[..., linear, mixture] = transposed(mixed)
        return hessian

    def _predictor_scores(self) -> Floats:
        predictors = np.concatenate([self._through_z, self._first[len(self._quantities) :]])
        if self._has_stretch:
            predictors[_LOG_SPREAD] -= 1.0
        return predictors

    def _weight_scores(self) -> Floats:
        return reduce(iadd, (each.rows(slope) for each, slope in self._chain))

    def _in_predictors(self, by_inputs: Floats) -> Floats:
        """Carry the first axis of second derivatives from the inputs to the predictors."""
        count = len(self._quantities)
        through_z = np.einsum("ip...,iq...->pq...", self._jacobian, by_inputs[:count])
        return np.concatenate([through_z, by_inputs[count:]])

    def _expand(self, by_predictor: Floats, first: int = 0) -> Floats:
        """Turn each row's derivatives in the predictors into those in the blocks' parameters."""
        slopes, covariates = by_predictor[..., None, :], self._rows.covariates
        parts = [
            slopes[p] if is_intercept else covariates[..., at, :] * slopes[p]
            for _, p, at, is_intercept in self._layout.blocks[first:]
        ]
        return np.concatenate(parts, axis=-2) if len(parts) > 1 else parts[0]

    def _total(self, block: Block, slopes: Floats) -> Floats:
        """Sum derivatives in a block's predictor over the rows, into those in its parameters."""
        if block.is_intercept:
            return np.add.reduce(slopes, -1)[..., None, :]
        return self._rows.covariates[..., block.place, :] @ transposed(slopes)

    def _predictor_hessian(self, pulled: Floats) -> Floats:
        each = zip(self._z_jacobian, self._quantities, self._first, strict=False)
        bent = np.array([own * (quantity.curvature * slope) for own, quantity, slope in each])
        second, count = self._in_predictors(pulled), len(self._through_z)
        second[:count, :count] += np.einsum("ip...,iq...->pq...", bent, self._z_jacobian)
        if count > _LOG_SPREAD:
            # Differentiating z again, in the log spread, only changes its sign.
            second[_LOG_SPREAD, :count] -= self._through_z
            second[:, _LOG_SPREAD] = second[_LOG_SPREAD]
        return second

    def _mixed_hessian(self, pulled: Floats, weights: Floats) -> Floats:
        drifts, count = np.zeros(pulled[: len(self._chain)].shape), len(self._through_z)
        drifts[:, :count] = self._z_jacobian * (self._first[: len(drifts)] * weights)[:, None]
        each = zip(self._quantities, pulled, drifts, strict=False)
        parts = (q.slopes.mixed(self._expand(p * weights), self._expand(d)) for q, p, d in each)
        return reduce(iadd, parts)

    def _in_weights(self, by_inputs: Floats, weights: Floats) -> Floats | float:
        """Carry second derivatives in the quantities, and their own, to the block of weights."""
        parts = []
        for i, j in combinations_with_replacement(range(len(self._chain)), 2):
            (slopes, slope), bends = self._chain[i], by_inputs[i, j]
            if i == j and self._is_exact:
                # Where these cancel exactly, large slopes would magnify the rounding error.
                bends = bends + slope * self._quantities[i].bend
                bends[np.abs(bends) < 1e-12 * np.abs(slope)] = 0.0
            elif i == j:
                parts.append(slopes.bent(slope * weights))
            if bends.any():
                part = slopes.products(self._chain[j][0], bends * weights)
                parts.append(part if i == j else part + transposed(part))
        return sum(parts)


def _joined(linear: Floats, by_weights: Floats) -> Floats:
    """Stack scores in Fortran's order, which sparse products take and give."""
    scores = np.empty((len(linear) + len(by_weights), linear.shape[1]), order="F")
    return np.concatenate([linear, by_weights], out=scores)


def baseline_survival(log_times: Floats, at: Evaluation) -> Terms:
    """Return the baseline's log survival, with derivatives in the baseline's parameters alone."""
    # Without coefficients all links agree, and this one needs no derivatives in z.
    model = replace(at.model, link=PO, coef=np.empty(0), extras=NO_EXTRAS)
    rows = Rows(Kind.ONE_SIDED, log_times[None], np.empty((0, log_times.size)))
    return Terms(rows, at._replace(model=model))


class CureLogits(LogProbabilities):
    """The log odds of cure, for rows with these covariates as columns."""

    def __init__(self, covariates: Floats, at: Evaluation) -> None:
        cure = at.model.layout.cure
        self.values = at.model.coef[cure] @ covariates[cure]
        self._scores = np.zeros((at.n_parameters, self.values.size))
        self._scores[cure] = covariates[cure]

    def gradient(self, weights: Floats) -> Floats:
        """Return the weighted sum of the `scores`."""
        return self._scores @ weights

    def scores(self) -> Floats:
        """Return the covariates of the cure, at its place among the parameters."""
        return self._scores

    def hessian(self, weights: Floats) -> Floats:
        """Return zeros, as the log odds are linear in the coefficients."""
        return np.zeros((len(self._scores),) * 2)
