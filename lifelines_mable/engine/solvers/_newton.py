"""Newton's method on all free parameters together."""

from collections.abc import Callable

import numpy as np

from ..._typing import Bools, Floats
from ..model._parameters import Model
from ._constrained_step import constrained_step
from ._problem import TOLERANCE, Point, Problem, Solution
from ._smooth_step import along_ridge, concave, shortened
from ._support import ESCAPE, crossings, touching

# A warm start needs 2 to 5. Reaching this means that the likelihood has no usable maximum.
_MAX_ITERATIONS = 100
_MAX_HALVINGS = 30
# The share of the predicted gain that a step must deliver.
_ARMIJO = 1e-4
# Per observation, the rounding error of the objective.
_NOISE = 1e-11
# In natural units. Where the likelihood is flat, a Newton step has no sensible length.
_MAX_MOVE = 4.0
# Relative to the information, the stiffness that holds a row at the end of the support.
_PIN = 1e9
# For each observation, the curvature that a step off a zero tail mass reckons with at most.
_STIFFEST = 1e4
# A component with this mean likelihood ratio, where the optimum has 1, is starved of weight.
_STARVED = 100.0

#: Told the objective and what the next step should gain, says whether to stop there.
Stop = Callable[[float, float], bool]


def newton(
    problem: Problem, start: Model | Point, free: Bools, stop: Stop | None = None
) -> Solution:
    """Maximise the objective over the ``free`` entries of the model's vector.

    A caller that needs only a rough fit can ``stop`` it early.
    """
    point = start if isinstance(start, Point) else problem.at(start)
    if not np.isfinite(point.objective.value):
        return Solution(*point, iterations=0, kkt_residual=np.inf)

    stopped = False
    for iteration in range(_MAX_ITERATIONS + 1):
        residual, pins = assess(problem, point, free)
        if iteration == _MAX_ITERATIONS:
            break
        better: Point | None
        try:
            if revived := _revive_weight(problem, point, free):
                better = revived
            elif residual > TOLERANCE:
                step = _direction(problem, point, free, pins)
                slope = float(point.objective.gradient @ step)
                if stop is not None and stop(point.objective.value, abs(slope) / 2):
                    stopped = True
                    break
                better = line_search(problem, point, step)
            else:
                better = _release(problem, point, free, pins)
        except (np.linalg.LinAlgError, RuntimeError):
            # A diverging fit can overflow the step's algebra. The residual reports it.
            break
        if better is None:
            break
        point = better
    return Solution(*point, iteration, residual, len(pins) > 0, stopped)


def assess(problem: Problem, point: Point, free: Bools) -> tuple[float, Floats]:
    """Return the KKT residual, and the directions in which a support's end pins coefficients.

    The residual leaves out the part of the gradient that those absorb.
    """
    coef, gradient = point.model.layout.coef, point.objective.gradient.copy()
    pins = touching(problem.sample, point.model) * free[coef]
    if len(pins := pins[pins.any(axis=1)]):
        gradient[coef] -= np.linalg.pinv(pins) @ (pins @ gradient[coef])
    return problem.kkt_residual(point.model, gradient, free), pins


def _direction(problem: Problem, point: Point, free: Bools, pins: Floats) -> Floats:
    model, (_, gradient, information) = point
    coef, linear, weights = model.layout.coef, model.layout.linear, model.layout.weights
    if is_smooth := model.prior is not None:
        information = concave(problem, point, free)
    else:
        information = information.copy()
        # Scaling all weights changes nothing, so charge for it: their sum then stays near 1.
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
    if is_smooth:
        return shortened(problem, model, step)
    move = np.abs(step / model.natural_units)[linear].max()
    return step * (_MAX_MOVE / max(move, _MAX_MOVE))


def line_search(problem: Problem, point: Point, step: Floats, strict: bool = False) -> Point | None:
    """Return the first acceptable point along a step, halving it as needed.

    Unless ``strict``, a loss within rounding error is acceptable: the last steps of a fit
    gain less than the objective can resolve.
    """
    model, (value, gradient, _) = point
    slope = gradient @ step
    noise = _NOISE * (problem.sample.total_weight + abs(value))
    floor = value + noise if strict else value - noise
    edges = crossings(problem.sample, model, step[model.layout.coef])
    length = 1.0
    for halvings in range(_MAX_HALVINGS):
        trial = along_ridge(problem, model, length * step)
        needed = floor + _ARMIJO * length * slope
        # The first trials usually succeed, so they skip the cheaper look at the value alone.
        if halvings < 2 or problem.value(trial) >= needed:
            reached = problem.at(trial)
            if reached.objective.value >= needed:
                return reached
        passed = edges[(edges < length) & (edges > length / 2)]
        length = passed.min(initial=length) if passed.size else length / 2
    return None


def _revive_weight(problem: Problem, point: Point, free: Bools) -> Point | None:
    """Give one observation's share to a component that a few rows in a tail depend on.

    A step can take all its weight, and Newton's method would only double it from there.
    """
    model, (value, gradient, _) = point
    n, weights = problem.sample.total_weight, model.layout.weights
    starved = weights.start + gradient[weights].argmax()
    # At the end of a bounded support, a steep slope is an edge.
    if model.transform.bounded or model.prior is not None:
        return None
    if not free[starved] or gradient[starved] < _STARVED * n:
        return None
    trial = model.with_vector(model.vector + (np.arange(free.size) == starved) / max(n, 10.0))
    revived = problem.at(trial)
    return revived if revived.objective.value > value else None


def _release(problem: Problem, point: Point, free: Bools, pins: Floats) -> Point | None:
    """Return a better point off the end of the support, if letting go of a pin finds one."""
    model = point.model
    for i, pin in enumerate(pins):
        step = _direction(problem, point, free, np.delete(pins, i, axis=0))
        shift = abs(pin @ step[model.layout.coef])
        # Creeping closer to the end gains a little too, but leaves later steps no room.
        if shift < ESCAPE:
            continue
        escaped = model.with_vector(model.vector + step * ESCAPE / shift)
        if problem.value(escaped) > point.objective.value and (
            better := line_search(problem, point, step, strict=True)
        ):
            return better
    return None
