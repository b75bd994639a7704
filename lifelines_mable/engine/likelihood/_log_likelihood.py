"""The log-likelihood of a sample, with its gradient and Hessian, and that of new rows.

The weights are read as ``p / sum(p)``. So ``Psi`` in Guan's Theorem 1 is ``1 + gradient / n``.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._typing import Floats, Ints
from ..model._bernstein import triangle
from ..model._effects import Effects
from ..model._parameters import Model
from ..model._special import INFINITE_LOGIT
from ._baseline import Baseline
from ._interpolation import InterpolatedBaseline
from ._observations import Observations
from ._operations import Evaluation
from ._quadrature import batches_of, mean_over_origins
from ._sample import Sample

# With more rows than this, interpolating the baseline is faster than evaluating it.
_MANY_ROWS = 4000


class Derivatives(NamedTuple):
    """A function's value, gradient and negative Hessian, in the order of `Model.vector`."""

    value: float
    gradient: Floats
    information: Floats


# A trial point may give some row no chance. Its log-likelihood then comes back as -inf.
@np.errstate(all="ignore")
def log_likelihood(sample: Sample, model: Model, exactly: bool = False) -> float:
    """Return the weighted log-likelihood. Unless ``exactly``, it is that of `derivatives`."""
    at = Evaluation(model, Baseline(model) if exactly else _baseline(sample, model), False)
    totals = (float(weights @ expression(at).values) for _, weights, expression in sample.chunks)
    return _or_impossible(sum(totals))


@np.errstate(all="ignore")
def derivatives(sample: Sample, model: Model) -> Derivatives:
    """Return the weighted log-likelihood and its derivatives."""
    at = Evaluation(model, _baseline(sample, model), True)
    value, gradient, hessian = 0.0, np.zeros(at.n_parameters), np.zeros((at.n_parameters,) * 2)
    for _, weights, expression in sample.chunks:
        rows = expression(at)
        value += float(rows.values @ weights)
        gradient += rows.gradient(weights)
        hessian += rows.hessian(weights)
    return in_weights(model, value, gradient, hessian)


def in_weights(model: Model, value: float, gradient: Floats, hessian: Floats) -> Derivatives:
    """Restate derivatives in the survival coefficients as derivatives in the weights."""
    if not (np.isfinite(gradient).all() and np.isfinite(hessian).all()):
        value = -np.inf
    to_weights = _weights_jacobian(model)
    information = -to_weights.T @ hessian @ to_weights
    return Derivatives(_or_impossible(value), gradient @ to_weights, information)


def row_scores(sample: Sample, model: Model) -> Iterator[tuple[Ints, Floats]]:
    """Yield, chunk by chunk, places in the sample and those rows' unweighted gradients."""
    at, to_weights = Evaluation(model, Baseline(model), True), _weights_jacobian(model)
    for rows, _, expression in sample.chunks:
        with np.errstate(all="ignore"):
            scores = expression(at).scores()
        yield rows, scores.T @ to_weights


@np.errstate(invalid="ignore")
def row_log_likelihoods(model: Model, observations: Observations, effects: Effects) -> Floats:
    """Return the log-likelihood of any rows, from their linear predictors: -inf if impossible."""
    windows, values = observations.as_windows, np.empty(effects.size)
    for rows in batches_of(windows):
        means = mean_over_origins(model, windows.take(rows).ratio, effects[np.tile(rows, 2)])
        values[rows] = np.subtract(*np.split(means.values, 2))
    return np.fmax(values, -np.inf)


@np.errstate(all="ignore")
def quantile_slopes(model: Model, z: Floats) -> Floats:
    """Return how far each weight moves the baseline's quantiles at ``z``, along a last axis."""
    logit, start = Baseline(model).logit(z.ravel()), model.layout.weights.start
    moves = logit.slopes.rows(np.nan_to_num(-1 / logit.slope, posinf=0, neginf=0))
    return np.nan_to_num(moves.T @ _weights_jacobian(model)[start:, start:]).reshape(*z.shape, -1)


def _baseline(sample: Sample, model: Model) -> Baseline:
    """Interpolate a smooth baseline if the sample is large, and all its origins are known."""
    is_large = model.prior is not None and sample.n_terms > _MANY_ROWS
    is_plain = sample.observations.windows is None
    return InterpolatedBaseline(model) if is_large and is_plain else Baseline(model)


def _or_impossible(value: float) -> float:
    return float(value) if abs(value) < np.sqrt(INFINITE_LOGIT) else -np.inf


def _weights_jacobian(model: Model) -> Floats:
    """Differentiate the parameters with survival coefficients by those with weights."""
    start, size = model.layout.weights.start, model.weights.size
    counted = triangle(size, size - 1, -1).T
    jacobian = np.eye(start + size - 1, start + size)
    jacobian[start:, start:] = counted - (counted @ model.weights)[:, None]
    return jacobian
