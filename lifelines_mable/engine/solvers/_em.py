"""Guan's alternating algorithm: EM for the weights, Newton for the coefficients."""

import numpy as np

from ..._typing import Bools, Floats
from ..likelihood._log_likelihood import row_scores
from ..model._parameters import Model
from ._newton import assess, line_search, newton
from ._problem import TOLERANCE, Point, Problem, Solution

_MAX_ALTERNATIONS = 500
_MAX_CYCLES = 3000
# EM only multiplies weights, so none reaches zero or leaves it. Below this, one counts as zero.
_NEGLIGIBLE = 1e-10


def alternate(problem: Problem, start: Model | Point, free: Bools) -> Solution:
    """Maximise the objective by turns over the weights and the ``free`` coefficients.

    The objective is the log-likelihood under the linear transform, less any penalty on the
    coefficients. These are steps 0 to 3 in section 2 of Guan (2019), arXiv:1911.07087.
    """
    point = start if isinstance(start, Point) else problem.at(start)
    others = free & ~point.model.mask(weights=True)
    if not np.isfinite(point.objective.value):
        return Solution(*point, iterations=0, kkt_residual=np.inf)

    for iteration in range(_MAX_ALTERNATIONS + 1):
        residual, pins = assess(problem, point, free)
        if residual <= TOLERANCE or iteration == _MAX_ALTERNATIONS:
            break
        if (free & ~others).any():
            model, step = point.model, np.zeros(free.size)
            weights = _profile_weights(problem, model, max(residual / 20, TOLERANCE / 2))
            step[model.layout.weights] = weights - model.weights
            point = line_search(problem, point, step) or point
        point = newton(problem, point.model, others).point
    return Solution(*point, iteration, residual, resting=len(pins) > 0)


def _profile_weights(problem: Problem, model: Model, tolerance: float) -> Floats:
    """Iterate ``p <- p * Psi`` at fixed coefficients.

    In the AFT model ``1 + score`` is the ratio of a row's likelihood under each component
    to its likelihood now. Other links and delayed entry give no mixture. Their scores are
    shrunk into one with the same gradient, and the caller's line search does the rest.
    """
    positions, chunks = zip(*row_scores(problem.sample, model), strict=True)
    scores = np.concatenate([chunk[:, model.layout.weights] for chunk in chunks])
    shrink = np.maximum(-scores.min(axis=1), 1.0)
    components = np.maximum(1.0 + scores / shrink[:, None], 0.0)
    shares = problem.sample.observations.weights[np.concatenate(positions)] * shrink
    tolerance *= problem.sample.total_weight / shares.sum()
    return _mixture_weights(components, shares / shares.sum(), model.weights, tolerance)


def _mixture_weights(
    components: Floats, shares: Floats, weights: Floats, tolerance: float
) -> Floats:
    """Run EM with SQUAREM extrapolation (Varadhan and Roland, 2008)."""

    def psi(p: Floats) -> Floats:
        return (shares / (components @ p)) @ components

    def value(p: Floats) -> float:
        return float(shares @ np.log(components @ p))

    for _ in range(_MAX_CYCLES):
        ratio = psi(weights)
        negligible = weights < _NEGLIGIBLE
        if np.where(negligible, ratio - 1, np.abs(ratio - 1)).max() <= tolerance:
            break
        weights = np.maximum(weights, _NEGLIGIBLE / 1000)
        # Extrapolating the logarithms keeps the weights positive.
        first = np.log(np.maximum(ratio, _NEGLIGIBLE))
        once = weights * ratio
        twice = once * (again := psi(once))
        change = np.log(np.maximum(again, _NEGLIGIBLE)) - first
        reach = np.sqrt((weights @ first**2) / max(weights @ change**2, 1e-300))
        plain = value(twice)
        while reach > 1:
            leap = weights * np.exp(np.clip(2 * reach * first + reach**2 * change, -5, 5))
            leap *= psi(leap)
            if value(leap) >= plain:
                twice = leap
                break
            reach /= 4
        weights = twice
    return np.where(weights < _NEGLIGIBLE, 0.0, weights)
