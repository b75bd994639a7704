"""The log-likelihood of a sample, with its gradient and Hessian, and that of new rows.

The weights are read as ``p / sum(p)``. So ``Psi`` in Guan's Theorem 1 is ``1 + gradient / n``.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from ..._typing import Floats, Ints
from ..model._effects import Covariates, Effects
from ..model._parameters import Model
from ..model._strata import JointModel
from ..numerics._arrays import inner, times_vector, transposed
from ..numerics._bernstein import triangle
from ..numerics._special import INFINITE_LOGIT, LOG_LONGEST
from ._baseline import Baseline
from ._expressions import Chunk
from ._groups import Groups
from ._interpolation import InterpolatedBaseline
from ._observations import Observations
from ._operations import Evaluation
from ._quadrature import batches_of, mean_over_origins
from ._sample import Sample, make_sample

#: With more rows than this, interpolating the baseline is faster than evaluating it.
MANY_ROWS = 4000


class Derivatives(NamedTuple):
    """A function's value, gradient and negative Hessian, in the order of `Model.vector`."""

    #: For a `ModelStack`, all three have an entry for each model.
    value: Any
    gradient: Floats
    information: Floats


def log_likelihood(sample: Sample, model: Model, exactly: bool = False) -> float:
    """Return the weighted log-likelihood. Unless ``exactly``, it is that of `derivatives`."""
    return summed_values(sample.chunks, evaluation(sample, model, exactly=exactly))


# A trial point may give some row no chance. Its log-likelihood then comes back as -inf.
@np.errstate(all="ignore")
def summed_values(chunks: Iterable[Chunk], at: Evaluation) -> Any:
    """Do as `summed_derivatives`, for the values alone."""
    at = at.values_only()
    return _or_impossible(sum(inner(rows(at).values, weights) for _, weights, rows in chunks))


def derivatives(sample: Sample, model: Model) -> Derivatives:
    """Return the weighted log-likelihood and its derivatives."""
    return summed_derivatives(sample.chunks, evaluation(sample, model))


@np.errstate(all="ignore")
def summed_derivatives(chunks: Iterable[Chunk], at: Evaluation) -> Derivatives:
    """Return the total of the chunks' log-likelihoods: for a stack, that of each stratum."""
    shape, size = at.model.weights.shape[:-1], at.n_parameters
    value, gradient, hessian = (np.zeros((*shape, *[size] * order)) for order in range(3))
    for _, weights, expression in chunks:
        rows = expression(at)
        value += inner(rows.values, weights)
        gradient += rows.gradient(weights)
        hessian += rows.hessian(weights)
    return in_weights(at.model, value, gradient, hessian)


def relative_hessian(chunks: Iterable[Chunk], at: Evaluation) -> Any:
    """Return the total of ``P'' / P`` over the chunks' units: for a stack, that of each stratum."""
    return sum(expression(at).relative_hessian(weights) for _, weights, expression in chunks)


def in_weights(model: Model, value: Any, gradient: Floats, hessian: Floats) -> Derivatives:
    """Restate derivatives in the survival coefficients as derivatives in the weights."""
    is_finite = np.isfinite(gradient).all(axis=-1) & np.isfinite(hessian).all(axis=(-2, -1))
    to_weights = weights_jacobian(model)
    back = transposed(to_weights)
    value = _or_impossible(np.where(is_finite, value, np.nan))
    return Derivatives(value, times_vector(back, gradient), -back @ hessian @ to_weights)


def row_scores(sample: Sample, model: Model) -> Iterator[tuple[Ints, Floats]]:
    """Yield, chunk by chunk, places in the sample and those units' unweighted gradients."""
    at, to_weights = evaluation(sample, model, exactly=True), weights_jacobian(model)
    for rows, _, expression in sample.chunks:
        with np.errstate(all="ignore"):
            scores = expression(at).scores()
        yield rows, scores.T @ to_weights


def time_scores(
    models: Sequence[Model], subjects: Covariates, times: Floats, is_density: bool
) -> Iterator[Floats]:
    """Yield each model's gradients of log S or log f, for a row of the subjects' times each.

    These are the scores of rows that are censored or exact there, each in a group of its own.
    """
    lower = np.minimum(times, np.exp(LOG_LONGEST)).ravel()
    lower = np.maximum(lower, np.exp(-LOG_LONGEST)) if is_density else lower
    upper, ones = lower if is_density else np.full(lower.size, np.inf), np.ones(lower.size)
    rows = subjects[np.tile(np.arange(subjects.size), len(times))]
    groups = Groups(np.arange(ones.size), ones) if models[0].extras.frailty else None
    observations = Observations(lower, upper, 0 * ones, ones)
    sample, places = make_sample(observations, rows.matrix, rows.histories, None, groups)
    for model in models:
        scores = np.zeros((ones.size, model.vector.size))
        for units, values in row_scores(sample, model):
            scores[units] = values
        yield scores[places].reshape(*times.shape, -1)


@np.errstate(all="ignore")
def unit_log_likelihoods(sample: Sample, model: Model) -> Floats:
    """Return the unweighted log-likelihood of each of the sample's units."""
    at, values = evaluation(sample, model, False, True), np.zeros(sample.unit_weights.size)
    for units, _, expression in sample.chunks:
        values[units] = np.fmax(expression(at).values, -np.inf)
    return values


@np.errstate(invalid="ignore")
def row_log_likelihoods(model: Model, observations: Observations, effects: Effects) -> Floats:
    """Return the log-likelihood of any rows, from their linear predictors: -inf if impossible."""
    windows, values = observations.as_windows, np.empty(effects.size)
    for rows in batches_of(windows):
        means = mean_over_origins(model, windows.take(rows).ratio, effects[np.tile(rows, 2)])
        values[rows] = np.subtract(*np.split(means.values, 2))
    return np.fmax(values, -np.inf)


def evaluation(
    sample: Sample, model: Model, with_derivatives: bool = True, exactly: bool = False
) -> Evaluation:
    """Interpolate a smooth baseline if the sample is large, and all its origins are known."""
    is_large = model.prior is not None and sample.n_terms > MANY_ROWS
    is_interpolated = is_large and sample.observations.windows is None and not exactly
    strata = model.strata if isinstance(model, JointModel) else ()
    return Evaluation(
        model,
        InterpolatedBaseline(model) if is_interpolated else Baseline(model),
        with_derivatives,
        tuple(evaluation(sample, own, with_derivatives, exactly) for own in strata),
    )


def _or_impossible(value: Any) -> Any:
    value = np.where(np.abs(value) < INFINITE_LOGIT**0.5, value, -np.inf)
    return value if value.ndim else value.item()


def weights_jacobian(model: Model) -> Floats:
    """Differentiate the parameters with survival coefficients by those with weights."""
    if isinstance(model, JointModel):
        own = slice(model.coef.size, None)
        blocks = (weights_jacobian(each)[own, own] for each in model.strata)
        return linalg.block_diag(np.eye(model.coef.size), *blocks)
    start, size = model.layout.weights.start, model.n_weights
    counted = triangle(size, size - 1, -1).T
    jacobian = np.empty((*model.weights.shape[:-1], start + size - 1, start + size))
    jacobian[:] = np.eye(start + size - 1, start + size)
    jacobian[..., start:, start:] = counted - counted @ model.weights[..., None]
    return jacobian
