"""From a sample to a fitted model: the parametric fit, the time transform, the degree."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._typing import Floats
from ._settings import Settings
from ._threads import serial_blas
from .likelihood._observations import Observations
from .model._parameters import Model
from .model._transforms import FAMILIES, LINEAR
from .selection._causes import CauseError, search_causes
from .selection._criteria import (
    Progress,
    Search,
    choose_degree,
    count_parameters,
    default_degrees,
    ignore_progress,
    raised_degree,
    smooth_degree,
    tabulate_path,
)
from .selection._degrees import DegreeSearch, fit_degrees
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
from .selection._parametric import fit_parametric, refit
from .selection._smoothing import REFERENCE_SIZE, Candidate, Smoothing
from .selection._strata import fit_best_families, search_strata
from .solvers._competing import CompetingProblem, OneCause
from .solvers._em import alternate
from .solvers._newton import newton
from .solvers._problem import NoEstimateError, Problem, Solution
from .solvers._support import inside_support

SOLVERS = {"newton": newton, "em": alternate}
# Guan's simulations choose among these degrees.
_PAPER_DEGREES = tuple(range(3, 26))
# The default tau is this multiple of the last rescaled bound, which leaves the coefficients room to
# move.
_TAU_MARGIN = 1.2
# The data tell two fits apart if their log-likelihoods differ by half the 95% point of chi-squared.
_CLEAR_LEAD = 1.92
_OUTLYING = (
    "The likelihood is zero at every degree: some rows lie too far in the tail of the time "
    "transform. Look for outlying times, or use the default time_transform."
)
_DIVERGED = (
    "The likelihood has no unique maximum, and the parametric fit that starts the search "
    "diverged. Fit with the default time_transform, whose warning names the cause."
)
_CAUSES_DIVERGED = (
    "The likelihood has no maximum: the causes' baselines diverge when they are fitted together. "
    "Merge rare causes, or use fewer covariates."
)


class Estimate(NamedTuple):
    """The chosen fit, and how it was chosen."""

    solution: Solution
    parametric: Solution
    #: The effective number of parameters.
    n_parameters: float
    #: The search for each stratum's baseline.
    searches: tuple[Search, ...]
    unidentified: Unidentified | None
    #: Other fits that the data cannot tell from the chosen one.
    close_fits: list[Model]
    #: The candidates that a smooth fit's limits are pooled over, with their weights, best first.
    pooled: tuple[tuple[float, Candidate], ...] = ()
    tau: float | None = None
    #: Whether the support is so short that it restricts the coefficients.
    cramped: bool = False
    #: For competing risks: each cause's problem with the others held, and its fit to that.
    by_cause: tuple[tuple[OneCause, "Estimate"], ...] = ()
    #: For competing risks: the problem with the quadrature nodes that the solution rests on.
    problem: Problem | None = None

    @property
    def converged(self) -> bool:
        """Whether the fit converged to a proper maximum."""
        return self.solution.converged and self.unidentified is None


def estimate(
    problem: Problem, settings: Settings, coef: Floats, progress: Progress = ignore_progress
) -> Estimate:
    """Fit the model, starting at ``coef``, which also gives the held coefficients."""
    with serial_blas(coef.size):
        if isinstance(problem, CompetingProblem):
            return _estimate_causes(problem, settings, coef, progress)
        if len(problem.parts) > 1:
            require_identified_strata(problem, settings.link, settings.families, coef)
        if settings.is_smooth:
            found = _estimate_smooth(problem, settings, coef, progress)
        elif len(problem.parts) > 1:
            found = _estimate_each_stratum(problem, settings, coef, progress)
        else:
            found = _estimate_by_criterion(problem, settings, coef, progress)
        unidentified = find_unidentified_cure(problem, found.solution) or found.unidentified
        unidentified = unidentified or find_unidentified_tail(problem, found.solution)
    return found._replace(unidentified=unidentified)


def _estimate_smooth(
    problem: Problem, settings: Settings, coef: Floats, progress: Progress
) -> Estimate:
    fits, parametric = _fit_families(problem, settings, coef)
    limits = [smooth_degree(part.sample, settings.step) for part in problem.parts]
    if unidentified := find_unidentified(problem, parametric):
        # Without a maximum there is no evidence to weigh.
        fits, limits = [parametric], [(0, False)] * len(limits)
    elif settings.degrees:
        limits = [(settings.degrees[0], False)] * len(limits)
    degrees = [degree for degree, _ in limits]
    smoothing = Smoothing(problem, degrees, settings.dispersion, parametric.model.spread)
    if settings.size is None:
        candidates = smoothing.fit_all(fits, SOLVERS[settings.solver], progress)
    else:
        candidates = [smoothing.fit_one(parametric, settings.size)]

    best, weights = candidates[0], smoothing.weights(candidates)
    pooled = tuple((w, each) for w, each in zip(weights, candidates, strict=True) if w)
    least = best.log_evidence - _CLEAR_LEAD
    close = [each.fit.model for each in candidates[1:] if each.log_evidence > least]
    tables = zip(smoothing.tabulate(candidates, weights), limits, strict=True)
    searches = tuple(Search(table, (degree,), capped) for table, (degree, capped) in tables)
    return Estimate(best.fit, parametric, best.n_parameters, searches, unidentified, close, pooled)


def _estimate_by_criterion(
    problem: Problem, settings: Settings, coef: Floats, progress: Progress
) -> Estimate:
    fits, parametric = _fit_families(problem, settings, coef)
    unidentified, base, tau = find_unidentified(problem, parametric), parametric.model, None
    if settings.transform is LINEAR:
        base, tau = _linear_base(problem, settings, base)
    solution, search = _choose_baseline(problem, settings, fits, base, unidentified, progress)
    least = solution.value - solution.model.degree - _CLEAR_LEAD
    close = [fit.model for fit in fits if fit.value > least]
    count = count_parameters(problem, solution.model)
    cramped = solution.resting or not np.array_equal(base.coef, parametric.model.coef)
    return Estimate(solution, parametric, count, (search,), unidentified, close, (), tau, cramped)


def _estimate_each_stratum(
    problem: Problem, settings: Settings, coef: Floats, progress: Progress
) -> Estimate:
    """Let a criterion choose a family and a degree for each stratum."""

    def choose(stratum: int, part: Problem, coef: Floats) -> tuple[Solution, Search]:
        def report(name: str, log_likelihood: float, converged: bool) -> None:
            progress(f"stratum {stratum + 1}: {name}", log_likelihood, converged)

        fits, best = _fit_families(part, own := settings.within(stratum), coef)
        return _choose_baseline(part, own, fits, best.model, None, report)

    families = [settings.within(stratum).families for stratum in range(len(problem.parts))]
    parametric = fit_best_families(problem, settings.link, families, coef)
    if not parametric.converged and coef[~problem.held].any():
        parametric = fit_best_families(problem, settings.link, families, coef * problem.held)
    unidentified = find_unidentified(problem, *with_identified_strata(problem, [parametric]))
    solution, searches = search_strata(problem, parametric, choose, settings.criterion)
    if not np.isfinite(solution.value):
        raise NoEstimateError(
            "The likelihood has no maximum: the strata's baselines diverge at the coefficients "
            "that they share. Merge strata, or use fewer covariates."
        )
    count = count_parameters(problem, solution.model)
    return Estimate(solution, parametric, count, searches, unidentified, [])


def _estimate_causes(
    problem: CompetingProblem, settings: Settings, coef: Floats, progress: Progress
) -> Estimate:
    """Let each cause choose its own baseline, beside the others."""
    blocks, by_cause = problem.sample.causes.blocks, {}

    def fit_cause(cause: int, part: OneCause, own: Settings, report: Progress) -> Estimate:
        try:
            return estimate(part.problem, own, coef[blocks[cause]], report)
        except NoEstimateError as error:
            raise CauseError(cause, str(error)) from None

    def parametric(cause: int, part: OneCause) -> Model:
        own = replace(settings.within(cause), criterion="smooth", degrees=(0,), size=0.0)
        return fit_cause(cause, part, own, ignore_progress).solution.model

    def start(cause: int, part: OneCause) -> Model:
        own = settings.within(cause)
        if own.size is None and own.degrees != (0,):
            # A wrong parametric shape in one cause would bend the baselines of the others.
            own = replace(own, criterion="smooth", degrees=None, size=REFERENCE_SIZE)
        return fit_cause(cause, part, own, ignore_progress).solution.model

    def choose(cause: int, part: OneCause) -> Model:
        def report(name: str, log_likelihood: float, converged: bool) -> None:
            progress(f"cause {cause + 1}: {name}", log_likelihood, converged)

        by_cause[cause] = part, (found := fit_cause(cause, part, settings.within(cause), report))
        return found.solution.model

    problem, solution = search_causes(problem, parametric, start, choose)
    each = [found for _, found in by_cause.values()]
    if not np.isfinite(solution.value):
        raise NoEstimateError(_CAUSES_DIVERGED)
    unidentified, flat = None, np.zeros_like(problem.held)
    for block, found in zip(blocks, each, strict=True):
        if found.unidentified is not None:
            flat[block] = found.unidentified.coef
            spread = found.unidentified.spread or (unidentified is not None and unidentified.spread)
            unidentified = Unidentified(flat, spread)
    return Estimate(
        solution,
        solution,
        sum(found.n_parameters for found in each),
        tuple(found.searches[0] for found in each),
        unidentified or find_unidentified_together(problem, solution),
        [],
        by_cause=tuple(by_cause.values()),
        problem=problem,
    )


def _fit_families(
    problem: Problem, settings: Settings, coef: Floats
) -> tuple[list[Solution], Solution]:
    """Return the parametric fits with the best first, and the best that the settings allow."""
    # A search over degrees starts from the best family, even if it is asked to fit another.
    families = settings.families if settings.degrees == (0,) or settings.is_smooth else FAMILIES
    fits = fit_parametric(problem, settings.link, families, coef)
    if not fits[0].converged and coef[~problem.held].any():
        fits = fit_parametric(problem, settings.link, families, coef * problem.held)
    fits = with_identified_strata(problem, fits)
    best = next(fit for fit in fits if fit.model.transform in settings.families)
    if best is not fits[0] and not best.converged:
        best = refit(problem, best.model)
    if not np.isfinite(best.value):
        require_spread(best.model)
        raise NoEstimateError(
            "The likelihood is zero at the held coefficients. Bring fixed_params closer to what "
            "the data support."
        )
    return fits, best


def _choose_baseline(
    problem: Problem,
    settings: Settings,
    parametric_fits: list[Solution],
    base: Model,
    unidentified: Unidentified | None,
    progress: Progress,
) -> tuple[Solution, Search]:
    """Fit the candidates, from ``base`` if the transform does not move, and return the best."""
    candidates, capped = settings.degrees or _PAPER_DEGREES, False
    if not (settings.degrees or settings.transform is LINEAR):
        candidates, capped = default_degrees(problem.sample, settings.step)
    no_spread = unidentified is not None and unidentified.spread
    if no_spread:
        candidates, capped = candidates[:1], False
    solver = SOLVERS[settings.solver]
    if no_spread or not settings.moves_transform:
        fits = fit_degrees(problem, base, candidates, solver, progress)
    else:
        in_full = bool(settings.degrees) or settings.criterion == "change_point"
        degree_search = DegreeSearch(problem, parametric_fits, solver, settings.criterion, progress)
        fits = degree_search.best_family(
            settings.families, candidates, in_full or settings.undersmooths
        )
    solution = fits[choose_degree(tabulate_path(problem, fits), settings.criterion)]
    if settings.undersmooths and settings.moves_transform and settings.degrees is None:
        raised = fits[raised_degree(solution.model.degree, candidates)]
        solution = raised if raised.converged else solution
    if not np.isfinite(solution.value):
        raise NoEstimateError(_OUTLYING if unidentified is None else _DIVERGED)
    return solution, Search(tabulate_path(problem, fits), candidates, capped)


# A diverging parametric fit overflows here, and ends in a likelihood of zero.
@np.errstate(over="ignore", invalid="ignore")
def _linear_base(problem: Problem, settings: Settings, parametric: Model) -> tuple[Model, float]:
    """Return the uniform baseline on [0, tau] at the parametric fit's coefficients, and tau."""
    if settings.open_ended:
        tau = _open_ended_tau(problem.sample.observations, settings)
        return Model(
            parametric.link, LINEAR, parametric.coef, np.log(tau), 0.0, np.full(2, 0.5), True
        ), tau

    rescaled = problem.sample.observations.last_seen * np.exp(
        -parametric.coef @ problem.sample.covariates
    )
    tau = settings.tau or _TAU_MARGIN * float(rescaled.max())
    uniform = replace(parametric, transform=LINEAR, location=np.log(tau), log_spread=0.0)
    return inside_support(problem, uniform), tau


def _open_ended_tau(observations: Observations, settings: Settings) -> float:
    last = float(observations.last_seen.max())
    at_last = observations.lower == last
    # Unless someone survives past tau, the baseline hazard is infinite there. Under PH or PO, an
    # exact time at tau would then have a density that is not differentiable, or even unbounded.
    all_exact = at_last.any() and (observations.upper[at_last] == last).all()
    on_pole = all_exact and not settings.link.keeps_shape
    tau = settings.tau or (_TAU_MARGIN * last if on_pole else last)
    if tau < last or (on_pole and tau == last):
        raise NoEstimateError(
            f"tau={tau:g} is too small: it must {'exceed' if on_pole else 'be at least'} the "
            f"largest finite bound, {last:g}. Raise it, or leave it out."
        )
    return tau
