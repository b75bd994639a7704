"""The log-likelihood of a sample, with its gradient and Hessian.

Weights are read as ``p / sum(p)``, so Theorem 1's ``Psi`` is ``1 + gradient / n``.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._typing import Floats, Ints
from ..model import _curves as curves
from ..model._bernstein import triangle
from ..model._cure import log_chance_of_event, log_survival
from ..model._effects import Effects
from ..model._parameters import Model
from ..model._special import INFINITE_LOGIT, log1mexp, softplus
from ._assembly import PathRule, path_values
from ._baseline import BaselineTerms
from ._chain_rule import ChainRule
from ._interpolation import InterpolatedTerms
from ._observations import Chunk, Kind, Observations, as_instants, classify
from ._origins import WindowChunk, WindowRule, window_log_likelihoods
from ._rows import row_function
from ._sample import AnyChunk, Sample
from ._time_varying import PathChunk

# With more rows than this, interpolating the baseline is faster than evaluating it.
_MANY_ROWS = 4000


class Derivatives(NamedTuple):
    """A function's value, gradient and negative Hessian, in the order of `Model.vector`."""

    value: float
    gradient: Floats
    information: Floats


# Trial points may lie outside the model's support. Their log-likelihood comes back as -inf.
@np.errstate(all="ignore")
def log_likelihood(sample: Sample, model: Model, exactly: bool = False) -> float:
    """Return the weighted log-likelihood: unless ``exactly``, that which `derivatives` gives."""
    baseline = BaselineTerms(model) if exactly else _terms_for(sample, model)
    total = sum(
        sign * float(chunk.weights @ _values(chunk, model, baseline))
        for sign, chunk in _signed_chunks(sample)
    )
    return _or_impossible(total)


@np.errstate(all="ignore")
def derivatives(sample: Sample, model: Model) -> Derivatives:
    """Return the weighted log-likelihood and its derivatives."""
    baseline = _terms_for(sample, model)
    size = model.vector.size - 1
    value, gradient, hessian = 0.0, np.zeros(size), np.zeros((size, size))
    for sign, chunk in _signed_chunks(sample):
        rows = _rule(chunk, model, baseline)
        value += sign * float(rows.values @ chunk.weights)
        gradient += sign * rows.gradient(chunk.weights)
        hessian += sign * rows.hessian(chunk.weights)
    return in_weights(model, value, gradient, hessian)


def in_weights(model: Model, value: float, gradient: Floats, hessian: Floats) -> Derivatives:
    """Restate in the weights derivatives that are in the survival coefficients."""
    if not (np.isfinite(gradient).all() and np.isfinite(hessian).all()):
        value = -np.inf
    to_weights = _weights_jacobian(model)
    information = -to_weights.T @ hessian @ to_weights
    return Derivatives(_or_impossible(value), gradient @ to_weights, information)


def row_scores(sample: Sample, model: Model) -> Iterator[tuple[Ints, Floats]]:
    """Yield, chunk by chunk, positions in the sample and those rows' unweighted gradients."""
    baseline = BaselineTerms(model)
    to_weights = _weights_jacobian(model)
    for chunk in sample.chunks:
        with np.errstate(all="ignore"):
            scores = _rule(chunk, model, baseline).scores()
            if isinstance(chunk, Chunk) and chunk.entry is not None:
                entry = ChainRule(chunk.entry, model, baseline)
                scores[:, chunk.entry.rows] -= entry.scores()
        yield chunk.rows, scores.T @ to_weights


@np.errstate(all="ignore")
def quantile_slopes(model: Model, z: Floats) -> Floats:
    """Return how far each weight moves the baseline's quantiles at ``z``, along a last axis."""
    term, start = BaselineTerms(model).logit(z.ravel()), model.layout.weights.start
    moves = term.slopes.rows(np.nan_to_num(-1 / term.slope, posinf=0, neginf=0))
    return np.nan_to_num(moves.T @ _weights_jacobian(model)[start:, start:]).reshape(*z.shape, -1)


def _terms_for(sample: Sample, model: Model) -> BaselineTerms:
    """Interpolate a smooth baseline, if that pays. Windows take their values from exact curves."""
    pays = model.prior is not None and sample.n_episodes > _MANY_ROWS
    if pays and sample.observations.windows is None:
        return InterpolatedTerms(model)
    return BaselineTerms(model)


def _values(chunk: AnyChunk, model: Model, baseline: BaselineTerms) -> Floats:
    if isinstance(chunk, WindowChunk):
        return chunk.by_row(chunk.means(model).values)
    if isinstance(chunk, PathChunk):
        return path_values(chunk, model, baseline)
    return row_function(chunk, model, baseline).values()


def _rule(
    chunk: AnyChunk, model: Model, baseline: BaselineTerms
) -> ChainRule | PathRule | WindowRule:
    if isinstance(chunk, WindowChunk):
        return WindowRule(chunk, model, baseline)
    if isinstance(chunk, PathChunk):
        return PathRule(chunk, model, baseline)
    return ChainRule(chunk, model, baseline)


def _signed_chunks(sample: Sample) -> Iterator[tuple[float, AnyChunk]]:
    for chunk in sample.chunks:
        yield 1.0, chunk
        if isinstance(chunk, Chunk) and chunk.entry is not None:
            yield -1.0, chunk.entry


def _or_impossible(value: float) -> float:
    return float(value) if abs(value) < np.sqrt(INFINITE_LOGIT) else -np.inf


def _weights_jacobian(model: Model) -> Floats:
    """Differentiate the parameters with survival coefficients by those with weights."""
    start, size = model.layout.weights.start, model.weights.size
    counted = triangle(size, size - 1, -1).T
    jacobian = np.eye(start + size - 1, start + size)
    jacobian[start:, start:] = counted - (counted @ model.weights)[:, None]
    return jacobian


@np.errstate(all="ignore")
def row_log_likelihoods(model: Model, observations: Observations, effects: Effects) -> Floats:
    """Return the log-likelihood of each row, fitted or new: -inf if it is impossible."""
    lower, upper, entry, _, windows = observations
    if windows is not None:
        return window_log_likelihoods(model, windows, effects)
    susceptible, is_open = effects.susceptible, np.isinf(upper)
    start, end = (curves.logit(model, np.log(bound), susceptible) for bound in (lower, upper))
    values = np.where(is_open, 0.0, log1mexp(end - start) - softplus(-end)) - softplus(start)

    exact = classify(lower, upper, entry) == Kind.DENSITY
    middle, log_width = as_instants(lower[exact], upper[exact])
    values[exact] = curves.log_density(model, middle, susceptible[exact]) + log_width
    if (cure := effects.cure) is not None:
        values = np.where(is_open, log_survival(values, cure), log_chance_of_event(values, cure))
    values += curves.cumulative_hazard(model, entry, effects)
    return np.where(np.isnan(values), -np.inf, values)
