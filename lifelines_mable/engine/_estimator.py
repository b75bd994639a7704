"""From a sample to a fitted model: the parametric fit, the time transform, the degree."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._typing import Floats, Ints
from ._settings import Settings
from ._threads import serial_blas
from .model._parameters import Model
from .selection._bias import BiasStep, bias_step
from .selection._criteria import (
    DegreePath,
    Progress,
    count_parameters,
    ignore_progress,
    smooth_degree,
    tabulate_fits,
)
from .selection._guan import PAPER_DEGREES, choose_degree, fit_degrees, uniform_start
from .selection._identifiability import (
    Unidentified,
    find_unidentified,
    find_unidentified_cure,
    find_unidentified_tail,
    find_unidentified_together,
    require_identified_strata,
    require_spread,
    with_identified_strata,
)
from .selection._parametric import fit_parametric
from .selection._ridges import tune_ridges, with_first_ridges
from .selection._smoothing import REFERENCE_SIZE, ScoredFit, Smoothing
from .selection._transitions import search_transitions
from .solvers._em import alternate
from .solvers._newton import maximize, newton
from .solvers._problem import NoEstimateError, Problem, Solution
from .solvers._transitions import Alone, TransitionProblem

SOLVERS = {"newton": newton, "em": alternate}
# The data tell two fits apart if their log-likelihoods differ by half the 95% point of chi-squared.
_CLEAR_LEAD = 1.92
# With more rows, ridges are tuned on one flexible candidate. With fewer, that would follow noise.
_SEARCHED_TWICE = 2500
# glibc heeds no array above 32 MiB. This one is never written to, so it takes no memory.
_LARGE_ARRAY = 4_000_000
_OUTLYING = (
    "The likelihood is zero at every degree: some rows lie too far in the tail of the time "
    "transform. Look for outlying times, or use the default time_transform."
)
_DIVERGED = (
    "The likelihood has no unique maximum, and the parametric fit that starts the search "
    "diverged. Fit with the default time_transform, whose warning names the cause."
)
_DIVERGED_TOGETHER = (
    "The likelihood has no maximum: the baselines diverge when they are fitted together. Use "
    "fewer covariates or strata, or merge rare causes."
)


class Estimate(NamedTuple):
    """The chosen fit, and how it was chosen."""

    solution: Solution
    parametric: Solution
    #: The effective number of parameters.
    n_parameters: float
    #: The fits that each stratum's baseline was chosen from.
    paths: tuple[DegreePath, ...]
    unidentified: Unidentified | None
    #: Other fits that the data cannot tell from the chosen one.
    close_fits: tuple[Model, ...] = ()
    #: The candidates that a smooth fit's limits are pooled over, with their weights, best first.
    pooled: tuple[tuple[float, ScoredFit], ...] = ()
    tau: float | None = None
    #: Whether the support is so short that it restricts the coefficients.
    cramped: bool = False
    #: For transitions: each one's problem with the others held, and its fit to that.
    by_transition: tuple[tuple[Alone, "Estimate"], ...] = ()
    #: The problem with the quadrature nodes and the estimated ridges that the solution rests on.
    problem: Problem | None = None
    #: The weaker ridges that covariances take in place of the estimated ones, and 0 elsewhere.
    loose: Floats | None = None
    #: The move from the maximum to what is reported. Refits for likelihood ratios have none.
    step: BiasStep | None = None

    def reported(self, model: Model | None = None) -> Model:
        """Return the chosen model, or another candidate, after any step."""
        model = model or self.solution.model
        return model if self.step is None else self.step(model)

    @property
    def converged(self) -> bool:
        """Whether the fit converged to a proper maximum."""
        return self.solution.converged and self.unidentified is None


def estimate(
    problem: Problem, settings: Settings, coef: Floats, progress: Progress = ignore_progress
) -> Estimate:
    """Fit the model, starting at ``coef``, which also gives the held coefficients."""
    # glibc hands freed arrays back to the system until it has seen a larger one. Fetching their
    # pages again for every chunk of rows would take up to a quarter of a fit.
    np.empty(_LARGE_ARRAY)
    with serial_blas(coef.size):
        if isinstance(problem, TransitionProblem):
            return _estimate_transitions(problem, settings, coef, progress)
        if len(problem.parts) > 1:
            require_identified_strata(problem, settings.link, settings.families, coef)
        fits = _fit_families(problem, settings, coef)
        route = _estimate_linear if settings.is_linear else _estimate_parametric
        route = _estimate_smooth if settings.is_smooth else route
        found = route(problem, settings, fits, progress)
        unidentified = find_unidentified_cure(problem, found.solution) or found.unidentified
        unidentified = unidentified or find_unidentified_tail(problem, found.solution)
    return found._replace(unidentified=unidentified)


def estimate_with_ridges(
    problem: Problem, settings: Settings, coef: Floats, shrunk: Ints, progress: Progress
) -> Estimate:
    """Do as `estimate`, with a ridge of estimated size for each positive number in ``shrunk``.

    The sizes are tuned on the best candidate of a first search, and all candidates then share them.
    """
    if not shrunk.any():
        return estimate(problem, settings, coef, progress)
    dispersion = max(each.dispersion for each in (settings, *settings.by_transition))
    is_searched = problem.sample.size <= _SEARCHED_TWICE and not settings.is_linear
    problem = with_first_ridges(problem, shrunk)
    first = estimate(problem, settings if is_searched else _one_candidate(settings), coef)
    with serial_blas(coef.size):
        l2, loose, start = tune_ridges(first.problem or problem, first.solution, shrunk, dispersion)
    problem = replace(problem, l2=l2)
    found = estimate(problem, settings, start if first.converged else coef, progress)
    return found._replace(problem=found.problem or problem, loose=loose)


def _one_candidate(settings: Settings) -> Settings:
    own = Settings(settings.link) if settings.is_linear else settings
    size = REFERENCE_SIZE * (own.degrees != (0,))
    return replace(own, size=size, by_transition=tuple(map(_one_candidate, own.by_transition)))


def with_bias_step(problem: Problem, found: Estimate, settings: Settings) -> Estimate:
    """Add the step of a smooth fit. The others stay at the maximum, where other software is."""
    if not settings.is_smooth or settings.degrees == (0,):
        return found
    if not found.by_transition:
        solution = found.solution
        step = bias_step(problem, solution) if found.converged else BiasStep.none(solution.model)
        return found._replace(step=step)
    each = tuple(
        (alone, with_bias_step(alone.problem, own, settings.of_transition(k)))
        for k, (alone, own) in enumerate(found.by_transition)
    )
    steps = [own.step or BiasStep.none(own.solution.model) for _, own in each]
    return found._replace(by_transition=each, step=BiasStep.of_transitions(steps))


def _estimate_smooth(
    problem: Problem, settings: Settings, fits: list[Solution], progress: Progress
) -> Estimate:
    parametric = fits[0]
    degrees = [smooth_degree(part.sample) for part in problem.parts]
    if unidentified := find_unidentified(problem, parametric):
        # Without a maximum there is no evidence to weigh.
        fits, degrees = [parametric], [0] * len(degrees)
    elif settings.degrees:
        degrees = [settings.degrees[-1]] * len(degrees)
    spread = parametric.model.spread
    smoothing = Smoothing(problem, degrees, settings.dispersion, spread, settings.criterion)
    if settings.size is None:
        ranked = smoothing.fit_all(fits, progress)
    else:
        ranked = [smoothing.fit_one(parametric, settings.size)]
    best, weights = ranked[0], smoothing.weights(ranked)
    return Estimate(
        best.fit,
        parametric,
        best.n_parameters,
        smoothing.tabulate(ranked, weights),
        unidentified,
        tuple(each.fit.model for each in ranked[1:] if each.score > best.score - _CLEAR_LEAD),
        tuple((w, each) for w, each in zip(weights, ranked, strict=True) if w),
    )


def _estimate_parametric(
    problem: Problem, _: Settings, fits: list[Solution], progress: Progress
) -> Estimate:
    for fit in fits:
        name = f"{fit.model.transform.name} transform, degree   0"
        progress(name, problem.log_likelihood(fit), fit.is_settled)
    best = next((fit for fit in fits if fit.converged), fits[0])
    count, n_strata = count_parameters(problem, best.model), len(problem.parts)
    paths = (tabulate_fits(problem, [best], [count]),) * n_strata
    close = tuple(fit.model for fit in fits if fit.value > best.value - _CLEAR_LEAD)
    unidentified = find_unidentified(problem, fits[0])
    return Estimate(best, fits[0], count, paths, unidentified, close)


def _estimate_linear(
    problem: Problem, settings: Settings, fits: list[Solution], progress: Progress
) -> Estimate:
    parametric, degrees = fits[0], settings.degrees or PAPER_DEGREES
    if (unidentified := find_unidentified(problem, parametric)) and unidentified.spread:
        degrees = degrees[:1]
    base, tau = uniform_start(problem, parametric.model, settings.tau, settings.open_ended)
    fits = fit_degrees(problem, base, degrees, SOLVERS[settings.solver], progress)
    best, path = choose_degree(problem, fits, settings.criterion)
    if not np.isfinite(best.value):
        raise NoEstimateError(_OUTLYING if unidentified is None else _DIVERGED)
    count = count_parameters(problem, best.model)
    cramped = best.resting or not np.array_equal(base.coef, parametric.model.coef)
    return Estimate(best, parametric, count, (path,), unidentified, tau=tau, cramped=cramped)


def _estimate_transitions(
    problem: TransitionProblem, settings: Settings, coef: Floats, progress: Progress
) -> Estimate:
    """Let each transition choose its own baseline, beside the others."""
    blocks, chosen = problem.sample.transitions.blocks, {}
    own = list(map(settings.of_transition, range(len(blocks))))

    def fit_alone(k: int, alone: Alone, settings: Settings, report: Progress) -> Estimate:
        try:
            return estimate(alone.problem, settings, coef[blocks[k]], report)
        except NoEstimateError as error:
            error.transition = k
            raise

    def parametric(k: int, alone: Alone) -> Model:
        plain = replace(own[k], criterion="aic", degrees=(0,))
        return fit_alone(k, alone, plain, ignore_progress).solution.model

    def choose(k: int, alone: Alone) -> Model:
        def report(name: str, log_likelihood: float, converged: bool) -> None:
            progress(f"transition {k + 1}: {name}", log_likelihood, converged)

        chosen[k] = alone, (found := fit_alone(k, alone, own[k], report))
        return found.solution.model

    dispersions = [None if each.degrees == (0,) else each.dispersion for each in own]
    problem, solution = search_transitions(problem, dispersions, parametric, choose)
    each = [found for _, found in chosen.values()]
    if not np.isfinite(solution.value):
        raise NoEstimateError(_DIVERGED_TOGETHER)
    unidentified, flat, spread = None, np.zeros_like(problem.held), False
    for block, found in zip(blocks, each, strict=True):
        if found.unidentified is not None:
            flat[block], spread = found.unidentified.coef, spread or found.unidentified.spread
            unidentified = Unidentified(flat, spread)
    return Estimate(
        solution,
        solution,
        sum(found.n_parameters for found in each),
        tuple(path for found in each for path in found.paths),
        unidentified or find_unidentified_together(problem, solution),
        by_transition=tuple(chosen.values()),
        problem=problem,
    )


def _fit_families(problem: Problem, settings: Settings, coef: Floats) -> list[Solution]:
    """Return the parametric fits, with the best first."""
    fits = fit_parametric(problem, settings.link, settings.families, coef)
    if not fits[0].is_settled and coef[~problem.held].any():
        fits = fit_parametric(problem, settings.link, settings.families, coef * problem.held)
    if not settings.is_smooth:
        least = fits[0].peak - _CLEAR_LEAD
        fits = [maximize(problem, f.model) if f.stopped and f.peak > least else f for f in fits]
        fits.sort(key=lambda fit: -fit.value)
    fits = with_identified_strata(problem, fits)
    if not np.isfinite(fits[0].value):
        require_spread(fits[0].model)
        raise NoEstimateError(
            "The likelihood is zero at the held coefficients. Bring fixed_params closer to what "
            "the data support."
        )
    return fits
