"""Standard errors of predictions, by the delta method."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._typing import Floats, Ints
from ...engine.model._parameters import Model

#: A prediction on an unbounded scale, from a model and linear predictors. Subjects run
#: along the last axis.
Prediction = Callable[[Model, Floats], Floats]

# Predictions involve roots and integrals, which autograd cannot follow. Central differences
# with this step, in natural units, are good to about eight digits.
_STEP = 1e-5


class Slopes(NamedTuple):
    """The derivatives of predictions in ``eta``, and in the baseline's estimated parameters."""

    by_eta: Floats
    by_baseline: Floats
    #: The places of those parameters in `Model.vector`.
    estimated: Ints

    @np.errstate(invalid="ignore", over="ignore")
    def standard_errors(self, covariance: Floats, design: Floats) -> Floats:
        """Return the errors for these subjects. Slopes with one column serve all of them."""
        by_eta, by_baseline, estimated = self
        n_coef = design.shape[1]
        with_eta = design @ covariance[:n_coef]
        variance = by_eta**2 * (with_eta[:, :n_coef] * design).sum(axis=1)
        variance += 2 * by_eta * np.einsum("...p,...p", by_baseline, with_eta[:, estimated])
        partners = by_baseline @ covariance[np.ix_(estimated, estimated)]
        variance += (by_baseline * partners).sum(axis=-1)
        return np.sqrt(np.where(np.isfinite(variance), np.maximum(variance, 0.0), np.inf))


def standard_errors(
    predict: Prediction, model: Model, covariance: Floats, design: Floats
) -> Floats:
    """Return the standard error of each prediction: inf where it has no derivative."""
    found = slopes(predict, model, covariance, design @ model.coef)
    return found.standard_errors(covariance, design)


@np.errstate(invalid="ignore", over="ignore")
def slopes(predict: Prediction, model: Model, covariance: Floats, eta: Floats) -> Slopes:
    """Differentiate predictions at these linear predictors."""
    step = _STEP * model.link.unit(model.spread)
    by_eta = _slope(predict(model, eta + step), predict(model, eta - step), step)

    steps = _STEP * model.natural_units
    steps[model.layout.weights] = np.minimum(_STEP, model.weights / 2)
    estimated = np.flatnonzero(covariance.diagonal() * model.mask(placement=True, weights=True))
    by_baseline = np.empty((*by_eta.shape, estimated.size))
    for column, i in enumerate(estimated):
        move = steps[i] * (np.arange(steps.size) == i)
        up, down = (predict(model.with_vector(model.vector + m), eta) for m in (move, -move))
        by_baseline[..., column] = _slope(up, down, steps[i])
    return Slopes(by_eta, by_baseline, estimated)


def _slope(up: Floats, down: Floats, step: float) -> Floats:
    # Equal infinities, such as the log cumulative hazard at time 0, do not move.
    return np.where(up == down, 0.0, up - down) / (2 * step)
