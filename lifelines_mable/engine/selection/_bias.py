"""One step from the maximum, which removes most of its bias in a fit with many parameters.

The first-order bias is the inverse information V times the gradient of ``trace(V P'' / P) / 2``,
summed over the independent units (Kosmidis and Lunardon, 2024). With many parameters, curves are
too steep, and all coefficients too large by one factor. So the step is taken in those few
directions, and costs a pass for each, whatever the design's width.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._typing import Bools, Floats, Ints
from ..likelihood._log_likelihood import relative_hessian, summed_values
from ..likelihood._sample import Sample
from ..model._parameters import Model
from ..model._strata import JointModel, join_strata
from ..solvers._information import inverse_root
from ..solvers._problem import Problem, Solution

# A slope is measured over this many standard errors. A shorter one would magnify the error of a
# quadrature.
_NUDGE = 0.05
# The step is a mean over the rows or the groups, which so many of them give closely enough.
_ROWS, _GROUPS = 2000, 500


class BiasStep(NamedTuple):
    """A change of the coefficients, and a stretch of each baseline's log time about a point."""

    coef: Floats
    #: A row for each baseline: that point, its shift, and the logarithm of the stretch.
    baselines: Floats
    #: The step's length, in standard errors.
    length: float

    @classmethod
    def of_transitions(cls, steps: Sequence["BiasStep"]) -> "BiasStep":
        """Return the step of several transitions, from that of each."""
        coef, baselines, lengths = zip(*steps, strict=True)
        return cls(np.concatenate(coef), np.vstack(baselines), float(np.linalg.norm(lengths)))

    @classmethod
    def none(cls, model: Model) -> "BiasStep":
        """Return the step that leaves a model where it is."""
        return cls(np.zeros(model.coef.size), np.zeros((len(model.strata), 3)), 0.0)

    def __call__(self, model: Model) -> Model:
        """Move any candidate, as a stretch of time means the same in every family."""
        if not self.length:
            return model
        coef = model.coef + self.coef
        strata = [
            replace(
                own,
                coef=coef,
                location=float(point + shift + (own.location - point) * np.exp(stretch)),
                log_spread=float(own.log_spread + stretch),
            )
            for own, (point, shift, stretch) in zip(model.strata, self.baselines, strict=True)
        ]
        return JointModel.of(strata) if isinstance(model, JointModel) else join_strata(strata)


@np.errstate(all="ignore")
def bias_step(problem: Problem, fit: Solution) -> BiasStep:
    """Return the step from a converged fit. The weights and penalised coefficients stay."""
    model, count = fit.model, fit.model.coef.size
    free = ~problem.held & (problem.l1 + problem.l2 == 0) & ~problem.is_frailty
    size = count + 2 * len(model.strata)
    information = np.zeros((size, size))
    places = _places(problem, model)
    for among_all, own in zip(places, problem.baselines(model) or [fit], strict=True):
        at = _linear(own.model)
        information[np.ix_(among_all, among_all)] += own.objective.information[np.ix_(at, at)]
    moving = np.append(free, np.ones(size - count, dtype=bool))
    root = inverse_root(information, np.eye(size)[:, moving], drop_redundant=True)
    covariance = root @ root.T

    def along(step: Floats) -> BiasStep:
        points, length = [own.location for own in model.strata], np.sqrt(step @ information @ step)
        return BiasStep(step[:count], np.c_[points, step[count:].reshape(-1, 2)], float(length))

    def optimism(step: Floats) -> float:
        hessians = thinned.over_pieces(relative_hessian, along(step)(model))
        each = zip(hessians, linear, places, strict=True)
        return sum(np.vdot(covariance[np.ix_(a, a)], found[np.ix_(b, b)]) for found, b, a in each)

    directions = np.array([u / along(u).length for u in _directions(problem, model, free)])
    if not np.isfinite(directions).all():
        return BiasStep.none(model)
    thinned = problem.rough.with_samples(lambda sample: _thinned(sample, model))
    # In a relative Hessian, each baseline has one parameter fewer than its weights.
    linear = [_linear(own) for _, own in problem.pieces(model)]
    linear = [at - np.maximum(np.arange(at.size) - count, 0) // 2 for at in linear]
    slopes = np.array([optimism(_NUDGE * u) for u in directions]) - optimism(np.zeros(size))
    curvature = directions @ information @ directions.T
    step = -np.linalg.solve(curvature, slopes / _NUDGE / 2) @ directions
    # The slopes come from residuals, which the coefficients have shrunk.
    n = max(problem.sample.total_weight, problem.sample.size)
    step *= n / max(n - free.sum(), n / 2)
    # The series fails where the step rivals the error of all parameters together, and where the
    # likelihood falls faster than its curvature says, as it does near separation.
    step /= np.sqrt(np.hypot(1, along(step).length ** 2 / root.shape[1]))
    reached = sum(problem.over_pieces(summed_values, along(step)(model)))
    expected = along(step).length ** 2 / 2
    step *= expected / max(problem.log_likelihood(fit) - reached, expected)
    return along(step) if np.isfinite(step).all() else BiasStep.none(model)


def _directions(problem: Problem, model: Model, free: Bools) -> Iterator[Floats]:
    """Yield each block's coefficients by one factor, then all locations, and all log spreads."""
    count, layout = model.coef.size, model.layout
    blocks = np.zeros(count, dtype=int)
    blocks[layout.sigma], blocks[layout.cure] = 1, 2
    blocks[layout.cure][:1] = 3
    for block in np.unique(blocks[free & (model.coef != 0)]):
        yield np.append(model.coef * free * (blocks == block), np.zeros(2 * len(model.strata)))
    zeros, ones = np.zeros(len(model.strata)), np.ones(len(model.strata))
    moves = [(np.array([own.spread for own in model.strata]), zeros), (zeros, ones)]
    # A stratum's own parameters shrink its spread in inverse proportion to its events.
    rows = (part.sample.observations for part in problem.parts)
    scarcity = 1 / np.array([each.weights @ np.isfinite(each.upper) for each in rows])
    if not np.allclose(scarcity, scarcity[0], atol=0):
        moves.append((zeros, scarcity - scarcity.mean()))
    yield from (np.append(np.zeros(count), np.column_stack(each)) for each in moves)


def _places(problem: Problem, model: Model) -> list[Ints]:
    """Return where the coefficients, locations and log spreads of each piece lie among all."""
    count, baselines = model.coef.size, np.arange(2 * len(model.strata))
    own = np.split(baselines, len(problem.pieces(model)))
    return [np.append(np.arange(count), count + each) for each in own]


def _linear(model: Model) -> Ints:
    return np.flatnonzero(model.mask(coef=True, placement=True))


def _thinned(sample: Sample, model: Model) -> Sample:
    """Draw the rows by their leverage, so that rare events and rare levels are kept."""
    if sample.size <= _ROWS:
        return sample
    if sample.groups is not None:
        share = max(_ROWS / sample.size, _GROUPS / sample.groups.weights.size)
        return sample.with_share_of_groups(share) if share < 1 else sample
    rows, covariates = sample.observations, sample.covariates
    root = inverse_root(sample.design_covariance, np.eye(len(covariates)), drop_redundant=True).T
    whitened = root @ covariates - (root @ sample.design_mean)[:, None]
    leverages = len(root) + 1 + np.einsum("kn,kn->n", whitened, whitened)
    kinds = np.isfinite(rows.upper) + 2 * (rows.lower == 0)
    # In this order, the draw does not depend on how the covariates are coded.
    order = np.lexsort((model.coef @ covariates, rows.upper, rows.lower))
    return sample.drawn_by(leverages / np.bincount(kinds, rows.weights)[kinds], order, _ROWS)
