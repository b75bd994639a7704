"""Standard errors of predictions, by the delta method in each candidate."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._typing import Bools, Floats, Ints
from ...engine.likelihood._log_likelihood import quantile_slopes
from ...engine.model import _curves as curves
from ...engine.model._effects import Covariates, Effects
from ...engine.model._frailty import mean_given_event
from ...engine.model._parameters import Model
from ...engine.model._special import log1mexp, softplus
from ...engine.model._transforms import TimeTransform
from ..covariance._pooling import Candidate, pooled_errors

#: A prediction on an unbounded scale, from a model and linear predictors. Subjects run
#: along the last axis.
Prediction = Callable[[Model, Effects], Floats]

# Predictions involve roots and integrals, which autograd cannot follow. Central differences
# with this step, in natural units, are good to about eight digits.
_STEP = 1e-5
# To average over the events, a mean divides them at these logits of G.
_GRID = 2 * np.sinh(np.linspace(-5.7, 5.7, 601))


class OfQuantiles(ABC):
    """A `Prediction` that the weights change only by moving the baseline's quantiles.

    To it, a weight is like the location. That spares a smooth baseline 40 pairs of differences.
    """

    @abstractmethod
    def __call__(self, model: Model, effects: Effects) -> Floats:
        """Return the prediction."""

    @abstractmethod
    def moves(self, model: Model, effects: Effects) -> Floats:
        """Return the shift in ``z`` that each weight amounts to, along a last axis."""


@dataclass(frozen=True)
class Curve(OfQuantiles):
    """The distribution function at fixed times, through the quantile function of ``scale``."""

    log_times: Floats
    scale: TimeTransform

    def __call__(self, model: Model, effects: Effects) -> Floats:
        """Return the curve."""
        return self.scale.inverse_logit(curves.logit(model, self.log_times, effects))

    def moves(self, model: Model, effects: Effects) -> Floats:
        """Return the moves at the curve's own times."""
        z = model.standardize(self.log_times, effects)
        if model.frailty_sd and model.link.keeps_shape:
            # Each intercept reads the baseline at another place.
            return mean_given_event(model, partial(quantile_slopes, model), z, effects)
        return quantile_slopes(model, z)


@dataclass(frozen=True)
class Mean(OfQuantiles):
    """A function of the mean life up to each horizon."""

    horizons: Floats
    of_mean: Callable[[Model, Floats, Effects], Floats]

    def __call__(self, model: Model, effects: Effects) -> Floats:
        """Return the function's values."""
        return self.of_mean(model, self.horizons, effects)

    @np.errstate(all="ignore")
    def moves(self, model: Model, effects: Effects) -> Floats:
        """Average the moves over the events before the horizon, each weighted by its time."""
        z, subjects = model.transform.inverse_logit(_GRID), effects.susceptible[:, None]
        moves, averages = quantile_slopes(model, (z[1:] + z[:-1]) / 2), []
        # Where an intercept stretches time, it decides whether an event comes before the horizon.
        sd = model.frailty_sd * model.link.keeps_shape
        for horizon in self.horizons.ravel():
            log_times = np.minimum(model.log_time(z, subjects), np.inf if sd else np.log(horizon))
            logits = curves.logit(model.conditional if sd else model, log_times, subjects)
            before, after = logits[:, :-1], logits[:, 1:]
            log_masses = log1mexp(after - before) - softplus(before) - softplus(-after)
            middles = (log_times[..., 1:] + log_times[..., :-1]) / 2
            if sd:
                log_masses = log_masses + special.log_ndtr((np.log(horizon) - middles) / sd - sd)
            log_loads = np.fmax(log_masses + middles, -np.inf)
            averages.append(np.nan_to_num(special.softmax(log_loads, axis=1)) @ moves)
        return np.array(averages)


class PredictionSlopes(NamedTuple):
    """The derivatives of predictions in each effect, and in the baseline's estimated parameters.

    The standard deviation of a random intercept counts among those.
    """

    #: Each with the place of its block's coefficients in `Model.vector`.
    by_effect: list[tuple[slice, Floats]]
    by_baseline: Floats
    #: The places of those parameters.
    estimated: Ints

    @np.errstate(invalid="ignore", over="ignore")
    def variances(self, covariance: Floats, design: Floats) -> Floats:
        """Return the variances for these subjects. Slopes with one column serve all of them."""
        by_effect, by_baseline, estimated = self
        partners = by_baseline @ covariance[np.ix_(estimated, estimated)]
        variance = (by_baseline * partners).sum(axis=-1)
        for at, slope in by_effect:
            with_effect = design[:, at] @ covariance[at]
            linked = with_effect[:, estimated]
            others = 2 * np.einsum("...p,...p", by_baseline, linked, optimize=True)
            for there, other in by_effect:
                others = others + other * (with_effect[:, there] * design[:, there]).sum(axis=1)
            variance = variance + slope * others
        return variance


@np.errstate(invalid="ignore", over="ignore")
def with_errors(
    predict: Prediction, candidates: Sequence[Candidate], subjects: Covariates
) -> tuple[Floats, Floats]:
    """Return the first candidate's predictions, and their errors: inf without a derivative."""
    estimates = [predict(model, subjects.effects(model)) for _, model, _ in candidates]
    variances = [_variances(predict, model, own, subjects) for _, model, own in candidates]
    return estimates[0], pooled_errors(candidates, estimates, variances)


def _variances(
    predict: Prediction, model: Model, covariance: Floats, subjects: Covariates
) -> Floats:
    if subjects.histories is None:
        found = slopes(predict, model, covariance.diagonal() != 0, subjects.effects(model))
        return found.variances(covariance, subjects.matrix)

    # A subject with episodes has no single linear predictor, so each parameter is moved by itself.
    def time_varying(model: Model) -> Floats:
        return predict(model, subjects.effects(model))

    estimated = np.flatnonzero(covariance.diagonal())
    each = np.stack([parameter_slope(time_varying, model, i) for i in estimated.tolist()], axis=-1)
    return (each @ covariance[np.ix_(estimated, estimated)] * each).sum(axis=-1)


@np.errstate(invalid="ignore", over="ignore")
def slopes(
    predict: Prediction, model: Model, is_estimated: Bools, effects: Effects
) -> PredictionSlopes:
    """Differentiate predictions at these linear predictors."""
    by_effect, blocks = [], [block for block in model.layout.blocks if not block.is_intercept]
    for k, block in enumerate(blocks):
        step = _STEP * (1.0 if k else model.link.unit(model.spread))
        shift = step * (np.arange(len(blocks)) == k)
        moved = (effects.with_arrays(map(np.add, effects.arrays, s)) for s in (shift, -shift))
        up, down = (predict(model, each) for each in moved)
        by_effect.append((block.place, _slope(up, down, step)))

    is_estimated = is_estimated | (model.prior is not None)
    is_frailty = model.extras.marks_frailty(model.coef.size)
    estimated = np.flatnonzero(is_estimated & model.mask(is_frailty, True, True))
    by_baseline = np.empty((*by_effect[0][1].shape, estimated.size))
    has_moves = isinstance(predict, OfQuantiles) and model.prior is not None
    location, weights = np.searchsorted(
        estimated, [model.layout.location, model.layout.weights.start]
    )
    for column, i in enumerate(estimated[: weights if has_moves else None].tolist()):
        by_baseline[..., column] = parameter_slope(lambda moved: predict(moved, effects), model, i)
    if has_moves and isinstance(predict, OfQuantiles):
        by_z = by_baseline[..., location] * model.spread_of(effects)
        by_baseline[..., weights:] = by_z[..., None] * predict.moves(model, effects)
    return PredictionSlopes(by_effect, by_baseline, estimated)


@np.errstate(invalid="ignore", over="ignore")
def parameter_slope(predict: Callable[[Model], Floats], model: Model, place: int) -> Floats:
    """Differentiate predictions in one parameter. A weight must be positive."""
    steps = _STEP * model.natural_units
    steps[model.layout.weights] = np.minimum(_STEP, model.weights / 2)
    if model.prior is not None:
        # These weights can be tiny, and vary in proportion to their size.
        steps[model.layout.weights] = _STEP * model.weights
    move = steps * (np.arange(steps.size) == place)
    up, down = (predict(model.with_vector(model.vector + m)) for m in (move, -move))
    return _slope(up, down, steps[place])


def _slope(up: Floats, down: Floats, step: float) -> Floats:
    # Equal infinities, such as the log cumulative hazard at time 0, do not move.
    return np.where(up == down, 0.0, up - down) / (2 * step)
