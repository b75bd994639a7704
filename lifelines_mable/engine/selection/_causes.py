"""The search for the baselines of competing risks: one cause at a time, and then all together."""

from collections.abc import Callable
from dataclasses import replace

from ..likelihood._competing import FINE, ROUGH
from ..model._parameters import Model
from ..numerics._gauss import Accuracy
from ..solvers._competing import CompetingProblem, OneCause, join_causes, split_causes
from ..solvers._newton import newton
from ..solvers._problem import NoEstimateError, Solution

#: Fits the cause of this number to its problem.
FitCause = Callable[[int, OneCause], Model]

# Starting values come from a subsample of this size.
_START_ROWS = 1500
# A rough fit stops when the next Newton step would gain less than this.
_ENOUGH = 0.2
# If moving all causes together gains this much, they were chosen beside others that were not yet at
# their best, and are chosen again.
_MOVED = 2.0
_MAX_ROUNDS = 3
# Nodes are placed anew if the fit has gained this much since they were placed.
_STALE = 1.0


class CauseError(NoEstimateError):
    """The cause of this number has no estimate."""

    def __init__(self, cause: int, reason: str) -> None:
        super().__init__(reason)
        self.cause = cause


def search_causes(
    problem: CompetingProblem, parametric: FitCause, start: FitCause, choose: FitCause
) -> tuple[CompetingProblem, Solution]:
    """Return the problem with its last nodes, and the maximum at the baselines of ``choose``.

    The objective is the joint log-likelihood less the priors. Each cause in turn is searched with
    the others held, which is block coordinate ascent, and `newton` then moves all together.
    The other causes begin at the fits of ``start``, which begin at the ``parametric`` ones.
    """
    if problem.is_separable:
        causes = range(len(problem.sample.causes.blocks))
        model: Model = join_causes([choose(cause, problem.of_cause(cause)) for cause in causes])
        return problem, newton(problem, model, problem.free(model))
    model = _first_fit(problem, parametric, start)
    for _ in range(_MAX_ROUNDS):
        problem, fit, gain = _fit_jointly(problem, _in_turn(problem, model, choose), FINE)
        model = fit.model
        if not gain > _MOVED:
            break
    for _ in range(_MAX_ROUNDS):
        if not gain > _STALE:
            break
        problem, fit, gain = _fit_jointly(problem, fit.model, FINE)
    return problem, newton(problem, fit.point, problem.free(model))


def _first_fit(problem: CompetingProblem, parametric: FitCause, start: FitCause) -> Model:
    """Fit a subsample, from parametric fits of each cause with the others censored."""
    blocks = problem.sample.causes.blocks
    if problem.sample.size > 2 * _START_ROWS:
        problem = replace(problem, sample=problem.sample.thinned(_START_ROWS))
    model = join_causes(
        [parametric(cause, problem.of_cause(cause)) for cause in range(len(blocks))]
    )
    return _in_turn(problem, _fit_jointly(problem, model, ROUGH)[1].model, start)


def _in_turn(problem: CompetingProblem, model: Model, fit_cause: FitCause) -> Model:
    """Fit one cause after another, each beside the latest fits of the others."""
    models = split_causes(model, problem.sample.causes.blocks)
    for cause in range(len(models)):
        models[cause] = fit_cause(cause, problem.of_cause(cause, join_causes(models)))
    return join_causes(models)


def _fit_jointly(
    problem: CompetingProblem, model: Model, accuracy: Accuracy
) -> tuple[CompetingProblem, Solution, float]:
    """Fit all causes roughly. Returns the problem with its new nodes, the fit, and its gain."""
    problem = problem.adapted_to(model, accuracy)
    start = problem.at(model)
    fit = newton(problem, start, problem.free(model), lambda _, gain: gain < _ENOUGH)
    return problem, fit, fit.value - start.objective.value
