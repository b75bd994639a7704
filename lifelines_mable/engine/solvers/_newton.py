"""Newton's method on all free parameters together."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ..._typing import Bools, Floats
from ..likelihood._log_likelihood import Derivatives, summed_derivatives
from ..model._parameters import Model
from ..model._strata import JointModel, ModelStack
from ..numerics._arrays import inner, solve_definite
from ._problem import TOLERANCE, Point, Problem, Solution, with_prior
from ._stack import Stack
from ._steps import along_ridge, concave, constrained_step, excess_length
from ._support import ESCAPE, crossings, touching

# A good start needs 2 to 5 iterations. A fit that needs this many has no usable maximum.
_MAX_ITERATIONS = 100
_MAX_HALVINGS, _FEW_HALVINGS = 30, 6
# A step is accepted if it delivers this share of the gain that its slope predicts.
_ARMIJO = 1e-4
# This is the objective's rounding error for each observation.
_NOISE = 1e-11
# Where an adaptive quadrature changes its nodes, the objective jumps by up to this for each.
_JUMP = 1e-7
# A step is cut to this many natural units, because on a flat likelihood it could have any length.
_MAX_MOVE = 4.0
# A row at the end of the support is held there by a curvature this many times the information.
_PIN = 1e9
# When the mass beyond tau is 0, its curvature per observation is capped at this.
_STIFFEST = 1e4

#: This gets the objective and the next step's expected gain, and tells whether to stop there.
Stop = Callable[[float, float], bool]


def newton(
    problem: Problem, start: Model | Point, free: Bools, stop: Stop | None = None
) -> Solution:
    """Maximise the objective over the ``free`` entries of the model's vector.

    The objective is the log-likelihood less the priors and the penalty of `Problem`. Each step
    maximises its quadratic model, within the bounds of free weights and lasso coefficients, and is
    halved until it meets Armijo's condition (Nocedal and Wright, Numerical Optimization, 2006,
    chapters 3 and 18). A caller that needs only a rough fit can ``stop`` it early.
    """
    point = start if isinstance(start, Point) else problem.at(start)
    if not np.isfinite(point.objective.value):
        return Solution(*point, iterations=0, kkt_residual=np.inf)

    for iteration in range(_MAX_ITERATIONS + 1):
        residual, pins = assess(problem, point, free)
        if iteration == _MAX_ITERATIONS:
            break
        better: Point | None
        try:
            if revived := _revive_frailty(problem, point, free):
                better = revived
            elif residual > TOLERANCE:
                # Strata that are left short have a residual, even if no coefficient is free.
                step = _direction(problem, point, free, pins) if free.any() else 0.0 * free
                gain = abs(float(point.objective.gradient @ step)) / 2
                is_enough = stop is not None and stop(point.objective.value, gain)
                # If a rough quadrature's error hides the gain, shorter steps would only crawl.
                tries = _FEW_HALVINGS if gain < problem.rough_error else _MAX_HALVINGS
                better = None if is_enough else line_search(problem, point, step, tries=tries)
                if is_enough or (better is None and tries == _FEW_HALVINGS):
                    return Solution(*point, iteration, residual, len(pins) > 0, True, gain)
            else:
                better = _release(problem, point, free, pins)
        except (np.linalg.LinAlgError, RuntimeError):
            # A diverging fit can overflow the step's algebra. The residual reports it.
            break
        if better is None:
            break
        point = better
    return Solution(*point, iteration, residual, len(pins) > 0)


def maximize(problem: Problem, start: Model | Point, enough: float = 0.0) -> Solution:
    """Move all that is not held, until the next step would gain less than ``enough``."""
    free = problem.free(start.model if isinstance(start, Point) else start)
    return newton(problem, start, free, lambda _, gain: gain < enough)


@np.errstate(all="ignore")
def newton_stacked(
    parts: list[Problem], stack: Stack, starts: list[Model], enough: float
) -> list[Solution]:
    """Do as `newton` for the baselines of a stack of strata, at fixed coefficients.

    The objective is each stratum's own. The baselines must be parametric or smooth, so that no
    parameter has a bound. A stratum stops when its next step would gain less than ``enough``.
    """
    form, totals = ModelStack.of(starts), stack.total_weights
    free, vectors = parts[0].free(starts[0], coef=False), form.vector.copy()
    own = slice(form.layout.location, form.layout.location + np.count_nonzero(free))
    objective = with_prior(form, stack.totals(summed_derivatives, np.arange(len(starts)), form))
    values, gradients, informations = objective

    def residuals() -> Floats:
        slopes = np.abs(gradients * form.with_vector(vectors).natural_units)[:, free]
        return np.where(np.isfinite(values), slopes.max(axis=1) / totals, np.inf)

    def point(i: int) -> Point:
        return Point(models[i], Derivatives(values[i], gradients[i], informations[i]))

    active, iterations = np.isfinite(values), np.zeros(len(starts), dtype=int)
    left = np.zeros(len(starts))
    for _ in range(_MAX_ITERATIONS):
        models, active = form.with_vector(vectors), active & (residuals() > TOLERANCE)
        if not (rows := np.flatnonzero(active)).size:
            break
        iterations[rows] += 1
        steps: Floats = np.zeros_like(vectors)
        steps[rows, own] = solve_definite(informations[rows, own, own], gradients[rows, own])
        steps = shortened(parts[0], models, steps)
        for i in np.flatnonzero(np.isnan(steps).any(axis=1)).tolist():
            # Away from a maximum the information has to be repaired, one stratum at a time.
            with suppress(np.linalg.LinAlgError):
                steps[i] = _direction(parts[i], point(i), free, np.empty(0))
        slopes = inner(gradients, steps)
        left += np.where(np.abs(slopes) < 2 * enough, np.abs(slopes) / 2, 0.0)
        active &= np.isfinite(slopes) & (left == 0)
        rows, gains = np.flatnonzero(active), _ARMIJO * slopes
        floors = values - _rounding_error(values, totals)
        for length in 0.5 ** np.arange(_MAX_HALVINGS):
            if not rows.size:
                break
            here = form.with_vector(vectors[rows])
            trial = along_ridge(totals[rows, None], here, length * steps[rows])
            reached = with_prior(trial, stack.totals(summed_derivatives, rows, trial))
            better = reached.value >= (floors + length * gains)[rows]
            for old, new in zip((vectors, *objective), (trial.vector, *reached), strict=True):
                old[rows[better]] = new[better]
            rows = rows[~better]
        active[rows] = False
    models, ends = form.with_vector(vectors), zip(iterations, residuals(), left, strict=True)
    return [Solution(*point(i), n, kkt, False, bool(g), g) for i, (n, kkt, g) in enumerate(ends)]


def assess(problem: Problem, point: Point, free: Bools) -> tuple[float, Floats]:
    """Return the KKT residual, and the covariates of the rows that rest at the support's end.

    The coefficients cannot move along those covariates, so the residual leaves that part out.
    """
    coef, gradient = point.model.layout.coef, point.objective.gradient.copy()
    pins = touching(problem.sample, point.model) * free[coef]
    if len(pins := pins[pins.any(axis=1)]):
        gradient[coef] -= np.linalg.pinv(pins) @ (pins @ gradient[coef])
    return problem.kkt_residual(point.model, gradient, free), pins


def _direction(problem: Problem, point: Point, free: Bools, pins: Floats) -> Floats:
    model, (_, gradient, information) = point
    coef = model.layout.coef
    if is_smooth := model.has_prior:
        information = concave(problem, point, free)
    else:
        information = information.copy()
        # Scaling all weights changes nothing. A penalty on that keeps their sum near 1.
        for _, weights in model.baselines:
            information[weights, weights] += problem.sample.total_weight
    if model.has_tail and model.tail_mass == 0:
        # A power of the tail mass has infinite curvature at 0, which would hold it there.
        information[-1, -1] = min(abs(information[-1, -1]), _STIFFEST * problem.sample.total_weight)
    if len(pins):
        stiffness = _PIN * np.abs(information[coef, coef]).max()
        information[coef, coef] += stiffness * np.linalg.pinv(pins) @ pins

    # Within one step a lasso coefficient keeps its sign, so it is bounded like a weight.
    bounded, signs = model.mask(coef=problem.l1 > 0, weights=not is_smooth), np.ones(free.size)
    leaning = np.sign(np.where(model.coef == 0, gradient[coef], model.coef))
    signs[coef] = np.where(bounded[coef], leaning, 1.0)
    moving = free & (signs != 0)

    step = np.zeros(free.size)
    step[moving] = constrained_step(
        (signs * gradient)[moving],
        (signs[:, None] * signs * information)[moving][:, moving],
        (signs * model.vector)[moving],
        bounded[moving],
    )
    step *= signs
    return shortened(problem, model, step)


def shortened(problem: Problem, model: Model, step: Floats) -> Floats:
    """Cut a step to the length at which the quadratic model may still hold."""
    return step / np.maximum(_excess_length(problem, model, step), 1.0)[..., None]


def _excess_length(problem: Problem, model: Model, step: Floats) -> Floats:
    if isinstance(model, JointModel):
        strata = zip(model.strata, model.places, strict=True)
        return np.array([_excess_length(problem, own, step[at]) for own, at in strata]).max(axis=0)
    if model.prior is not None:
        return excess_length(problem, model, step)
    return np.abs(step / model.natural_units)[..., model.layout.linear].max(axis=-1) / _MAX_MOVE


def line_search(
    problem: Problem, point: Point, step: Floats, strict: bool = False, tries: int = _MAX_HALVINGS
) -> Point | None:
    """Return the first acceptable point along a step, halving it as needed.

    The last steps of a fit gain less than the objective can resolve. So unless ``strict``, a loss
    within rounding error is acceptable. So is one within `_JUMP`, if the slope has fallen by half
    (as in Hager and Zhang, SIAM Journal on Optimization, 2005, section 4).
    """
    model, (value, gradient, _) = point
    slope = gradient @ step
    noise = _rounding_error(value, problem.sample.total_weight)
    floor = value + noise if strict else value - noise
    lowest = np.inf if strict else value - _JUMP * problem.sample.total_weight
    edges = crossings(problem.sample, model, step[model.layout.coef])
    length = 1.0
    for halvings in range(tries):
        trial = along_ridge(problem.sample.total_weight, model, length * step)
        needed = floor + _ARMIJO * length * slope
        # The first trials usually succeed, so their derivatives are computed without a check.
        if halvings < 2 or problem.value(trial) >= needed:
            _, (height, slopes, _) = reached = problem.at(trial)
            if height >= needed or (height >= lowest and abs(slopes @ step) < slope / 2):
                return reached
        passed = edges[(edges < length) & (edges > length / 2)]
        length = passed.min(initial=length) if passed.size else length / 2
    return None


def _rounding_error(value: Floats | float, total_weight: Floats | float) -> Floats:
    return _NOISE * (total_weight + np.abs(value))


def _revive_frailty(problem: Problem, point: Point, free: Bools) -> Point | None:
    """Move a random intercept's standard deviation off 0, if that is no maximum.

    The slope there is always 0, so Newton's method would stay.
    """
    model, at = point.model, point.model.layout.frailty
    if not model.extras.frailty or model.frailty_sd or not free[at]:
        return None
    if point.objective.information[at, at] >= 0:
        return None
    step = model.natural_units * (np.arange(free.size) == at) / 2
    return line_search(problem, point, step, strict=True)


def _release(problem: Problem, point: Point, free: Bools, pins: Floats) -> Point | None:
    """Return a better point, if one is found by letting a row leave the end of the support."""
    model = point.model
    for i, pin in enumerate(pins):
        step = _direction(problem, point, free, np.delete(pins, i, axis=0))
        shift = abs(pin @ step[model.layout.coef])
        # A tiny move towards the end would also gain a little, but would leave later steps no room.
        if shift < ESCAPE:
            continue
        escaped = model.with_vector(model.vector + step * ESCAPE / shift)
        if problem.value(escaped) > point.objective.value and (
            better := line_search(problem, point, step, strict=True)
        ):
            return better
    return None
