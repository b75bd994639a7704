"""The search for the baselines of transitions: one at a time, and then all together."""

from collections.abc import Callable
from dataclasses import replace

from ..likelihood._transitions import ROUGH
from ..model._parameters import Model
from ..model._prior import Prior
from ..model._strata import join_strata
from ..solvers._newton import maximize
from ..solvers._problem import Solution
from ..solvers._transitions import Alone, TransitionProblem, join_transitions, split_transitions
from ._smoothing import REFERENCE_SIZE

#: Fits the transition of this number to its problem.
FitAlone = Callable[[int, Alone], Model]
#: The dispersion of each transition's prior, or None for a parametric baseline.
Dispersions = list[float | None]

# Starting values come from a subsample of this size.
_START_ROWS = 1500
# The baselines beside which transitions first choose their own have this degree.
_FIRST_DEGREE = 20
# A rough fit stops when the next Newton step would gain less than this.
_ENOUGH = 0.2
# If moving all transitions together gains this much, they were chosen beside others that were not
# yet at their best, and are chosen again.
_MOVED = 2.0
_MAX_ROUNDS = 3
# Nodes are placed anew if the fit has gained this much since they were placed.
_STALE = 1.0


def search_transitions(
    problem: TransitionProblem, dispersions: Dispersions, parametric: FitAlone, choose: FitAlone
) -> tuple[TransitionProblem, Solution]:
    """Return the problem with its last nodes, and the maximum at the baselines of ``choose``.

    The objective is the joint log-likelihood less the priors. Each transition in turn is searched
    with the others held, which is block coordinate ascent, and `newton` then moves all together.
    The others begin at a smooth joint fit, which begins at the ``parametric`` fits.
    A large sample begins instead at the baselines that a tenth of it chooses.
    """
    if problem.sample.is_separable:
        models = [choose(k, problem.alone(k)) for k in range(len(dispersions))]
        return maximize_adapting(problem, join_transitions(models))
    blocks, tenth = problem.sample.transitions.blocks, problem.sample.size // 10
    if is_large := tenth > _START_ROWS:
        # Beside others that fit only a few rows, a baseline would bend to make up for their errors.
        some = replace(problem, sample=problem.sample.thinned(tenth))
        model = search_transitions(some, dispersions, parametric, choose)[1].model
        model = _fit_jointly(problem := problem.adapted_to(model), model)[0].model
    else:
        model = _first_fit(problem, dispersions, parametric)
    for _ in range(_MAX_ROUNDS):
        # Over many rows, the errors of rough nodes add up to more than the candidates differ by.
        placed = problem if is_large else problem.adapted_to(model, ROUGH)
        for k in range(len(models := split_transitions(model, blocks))):
            models[k] = choose(k, placed.alone(k, join_transitions(models)))
        # On rough nodes, a joint fit of many rows would bend its densities to suit them.
        problem, fit = maximize_adapting(problem, model := join_transitions(models))
        if not fit.value - problem.value(model) > _MOVED:
            break
        model = fit.model
    return problem, fit


def maximize_adapting(
    problem: TransitionProblem, model: Model
) -> tuple[TransitionProblem, Solution]:
    """Return the maximum at this model's kind of baselines, and the problem with nodes for it."""
    for _ in range(_MAX_ROUNDS):
        fit, gain = _fit_jointly(problem := problem.adapted_to(model), model)
        model = fit.model
        if not gain > _STALE:
            break
    return problem, maximize(problem, fit.point)


def _first_fit(problem: TransitionProblem, dispersions: Dispersions, parametric: FitAlone) -> Model:
    """Fit a subsample, from parametric fits of each transition at face value."""
    if problem.sample.size > 2 * _START_ROWS:
        problem = replace(problem, sample=problem.sample.thinned(_START_ROWS))
    models = [parametric(k, problem.alone(k)) for k in range(len(dispersions))]
    for k, dispersion in enumerate(dispersions):
        if dispersion is not None:
            # A wrong parametric shape in one transition would bend the baselines of the others.
            prior, own = Prior(_FIRST_DEGREE, REFERENCE_SIZE, dispersion), models[k].strata
            models[k] = join_strata([replace(m.elevated(prior.degree), prior=prior) for m in own])
    model: Model = join_transitions(models)
    for _ in range(2):
        # The first nodes suit only the fits at face value.
        model = _fit_jointly(problem.adapted_to(model, ROUGH), model)[0].model
    return model


def _fit_jointly(problem: TransitionProblem, model: Model) -> tuple[Solution, float]:
    """Fit all transitions roughly. Returns the fit and its gain."""
    fit = maximize(problem, start := problem.at(model), _ENOUGH)
    return fit, fit.value - start.objective.value
