"""Standard errors of predictions, by the delta method."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._typing import Floats, Ints
from ...engine.model._covariates import Covariates
from ...engine.model._parameters import Model
from ...engine.model._predictors import Effects

#: A prediction on an unbounded scale, from a model and linear predictors. Subjects run
#: along the last axis.
Prediction = Callable[[Model, Effects], Floats]

# Predictions involve roots and integrals, which autograd cannot follow. Central differences
# with this step, in natural units, are good to about eight digits.
_STEP = 1e-5


class Slopes(NamedTuple):
    """The derivatives of predictions in each effect, and in the baseline's estimated parameters."""

    #: Each with the place of its block's coefficients in `Model.vector`.
    by_effect: list[tuple[slice, Floats]]
    by_baseline: Floats
    #: The places of those parameters.
    estimated: Ints

    @np.errstate(invalid="ignore", over="ignore")
    def standard_errors(self, covariance: Floats, design: Floats) -> Floats:
        """Return the errors for these subjects. Slopes with one column serve all of them."""
        by_effect, by_baseline, estimated = self
        partners = by_baseline @ covariance[np.ix_(estimated, estimated)]
        variance = (by_baseline * partners).sum(axis=-1)
        for at, slope in by_effect:
            with_effect = design[:, at] @ covariance[at]
            others = 2 * np.einsum("...p,...p", by_baseline, with_effect[:, estimated])
            for there, other in by_effect:
                others = others + other * (with_effect[:, there] * design[:, there]).sum(axis=1)
            variance = variance + slope * others
        return _root(variance)


@np.errstate(invalid="ignore", over="ignore")
def standard_errors(
    predict: Prediction, model: Model, covariance: Floats, subjects: Covariates
) -> Floats:
    """Return the standard error of each prediction: inf where it has no derivative."""
    if subjects.paths is None:
        found = slopes(predict, model, covariance, subjects.effects(model))
        return found.standard_errors(covariance, subjects.matrix)

    # A path has no one linear predictor, so each coefficient is moved by itself.
    def along_paths(model: Model) -> Floats:
        return predict(model, subjects.effects(model))

    estimated = np.flatnonzero(covariance.diagonal())
    each = np.stack([parameter_slope(along_paths, model, i) for i in estimated.tolist()], axis=-1)
    return _root((each @ covariance[np.ix_(estimated, estimated)] * each).sum(axis=-1))


@np.errstate(invalid="ignore", over="ignore")
def slopes(predict: Prediction, model: Model, covariance: Floats, effects: Effects) -> Slopes:
    """Differentiate predictions at these linear predictors."""
    by_effect, blocks = [], [block for block in model.layout.blocks if not block.is_intercept]
    for k, block in enumerate(blocks):
        step = _STEP * (1.0 if k else model.link.unit(model.spread))
        shift = step * (np.arange(len(blocks)) == k)
        moved = (effects.with_arrays(map(np.add, effects.arrays, s)) for s in (shift, -shift))
        up, down = (predict(model, each) for each in moved)
        by_effect.append((block.place, _slope(up, down, step)))

    estimated = np.flatnonzero(covariance.diagonal() * model.mask(placement=True, weights=True))
    by_baseline = np.empty((*by_effect[0][1].shape, estimated.size))
    for column, i in enumerate(estimated.tolist()):
        by_baseline[..., column] = parameter_slope(lambda moved: predict(moved, effects), model, i)
    return Slopes(by_effect, by_baseline, estimated)


@np.errstate(invalid="ignore", over="ignore")
def parameter_slope(predict: Callable[[Model], Floats], model: Model, place: int) -> Floats:
    """Differentiate predictions in one parameter. A weight must be positive."""
    steps = _STEP * model.natural_units
    steps[model.layout.weights] = np.minimum(_STEP, model.weights / 2)
    move = steps * (np.arange(steps.size) == place)
    up, down = (predict(model.with_vector(model.vector + m)) for m in (move, -move))
    return _slope(up, down, steps[place])


def _root(variance: Floats) -> Floats:
    return np.sqrt(np.where(np.isfinite(variance), np.maximum(variance, 0.0), np.inf))


def _slope(up: Floats, down: Floats, step: float) -> Floats:
    # Equal infinities, such as the log cumulative hazard at time 0, do not move.
    return np.where(up == down, 0.0, up - down) / (2 * step)
