"""From data and options to a result: the one route that every fit and refit takes."""

from dataclasses import replace
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
from lifelines.exceptions import ConvergenceError
from scipy import linalg

from .._typing import Floats, Ints
from ..engine._estimator import Estimate, estimate_with_ridges, with_bias_step
from ..engine._settings import Settings
from ..engine.likelihood._log_likelihood import unit_log_likelihoods
from ..engine.model._strata import join_strata, members
from ..engine.selection._criteria import Progress, ignore_progress
from ..engine.selection._identifiability import StratumError
from ..engine.selection._ridges import with_first_ridges
from ..engine.solvers._assembly import make_problem
from ..engine.solvers._problem import NoEstimateError, Problem
from ..engine.solvers._transitions import PSEUDO_WEIGHT, Alone, TransitionProblem
from ..inputs._training import Data, Options
from ..inputs.design._blocks import Blocks
from ..inputs.design._scaling import (
    Scaling,
    mean_and_scale,
    require_full_rank,
    require_variation_within,
)
from ..inputs.design._strata import in_stratum
from ..inputs.outcome._groups import require_informative_groups
from ..inputs.outcome._observations import require_events
from ..inputs.table._columns import read_times
from ._fit_warnings import diagnose, unidentified_strata
from ._identifiability import (
    pivot_notes,
    require_events_for_effects,
    require_identified,
    short_follow_up,
)
from ._leverage import with_few_units
from ._refits import computing
from ._result import Convergence, Result
from .covariance._dispersion import dispersion
from .covariance._information import candidates_of, covariance_of
from .covariance._penalised_terms import effective_shares, penalised_tests
from .covariance._pooling import Candidate, pooled_coef_covariance, stretch
from .covariance._sandwich import sandwich_of


class Prepared(NamedTuple):
    """A problem for the engine, and the way back to the user's rows and scale."""

    problem: Problem
    places: Ints
    centre: Floats
    scaling: Scaling


def prepare(data: Data, options: Options) -> Prepared:
    """Standardise the design, merge equal rows and check that the effects can be told apart."""
    require_events(data.observations, data.columns)
    if data.strata is not None and data.stratum is not None:
        for i, rows in enumerate(members(data.stratum)):
            within = in_stratum(data.strata[i : i + 1])
            require_events(data.observations.take(rows), data.columns, within)
    if data.groups is not None:
        require_informative_groups(data.groups, data.observations, data.columns)
    require_events_for_effects(data, options)
    mean, scale = mean_and_scale(data.matrix, data.matrix_weights, data.design)
    centre = (mean if options.x0 is None else options.x0) * ~data.design.is_step
    scaling = Scaling.around(centre, scale, options.held, data.design)
    terms = *options.penalties, options.held, data.design.extras
    structure = data.groups and data.groups.numbered, data.transitions, options.settings.is_smooth
    problem, places = make_problem(
        data.observations, data.covariates, terms, (scaling.origin, scale), *structure
    )
    names, within = data.design.columns, " within strata" * bool(np.any(data.stratum))
    if within or data.transitions:
        plain = ~(options.held | data.design.is_step | data.design.is_bend)
        require_variation_within(problem.gram, plain, names, bool(within))
    require_full_rank(problem.gram, ~options.held & ~options.is_penalised, names, within)
    return Prepared(problem, places, centre, scaling)


def solve(
    prepared: Prepared, data: Data, options: Options, progress: Progress = ignore_progress
) -> Estimate:
    """Run the engine, and raise lifelines' error where there is no estimate."""
    start, settings = prepared.scaling.to_engine(options.start), options.settings
    try:
        found = estimate_with_ridges(prepared.problem, settings, start, options.shrunk, progress)
    except NoEstimateError as error:
        why = unidentified_strata(data, error.strata) if isinstance(error, StratumError) else error
        if data.transitions and error.transition is not None:
            why = f"The {data.transitions.name(error.transition)} cannot be fitted. {why}"
        raise ConvergenceError(str(why)) from None
    require_identified(found, data, options, prepared.scaling)
    return with_bias_step(found.problem or prepared.problem, found, options.settings)


def fit(
    data: Data, options: Options, progress: Progress = ignore_progress, timeline: object = None
) -> tuple[Result, list[Warning]]:
    """Return the result, and what its user must be warned of."""
    times = None
    if timeline is not None:
        times = np.unique(read_times(timeline, data.columns.unit, "timeline"))
    with computing(options.held.size):
        prepared = prepare(data, options)
        options = options._replace(settings=_own_settings(data, options, prepared))
        found = solve(prepared, data, options, progress)
        prepared = prepared._replace(problem=found.problem or prepared.problem)
        problem, places, _, scaling = prepared
        options = options._replace(ridge=np.where(options.shrunk, problem.l2, options.ridge))
        result = with_few_units(_result_of(data, options, prepared, found, times), data, problem)
        if (model := found.solution.model).prior_size:
            result = replace(result, log_likelihood=problem.exact_log_likelihood(model))
        if (pseudo := places[len(data.labels) :]).size:
            added = PSEUDO_WEIGHT * unit_log_likelihoods(problem.sample, model)[pseudo].sum()
            real = result.log_likelihood - added
            result = replace(result, log_likelihood=real, of_pseudo_subjects=added)
    short, notes = short_follow_up(found, data, options, scaling)
    result = replace(result, short_follow_up=short)
    return result, [*diagnose(result, found), *notes, *pivot_notes(problem, found, data.design)]


def _own_settings(data: Data, options: Options, prepared: Prepared) -> Settings:
    """Return the settings as these data need them: with transitions, for each of those."""
    (problem, places, _, scaling), settings = prepared, options.settings
    if isinstance(problem, TransitionProblem) and data.transitions:
        # The shape of a rare transition stays parametric, and its limits pool the families.
        each = [
            replace(settings, degrees=(0,))
            if is_rare
            else _own_settings(*as_plain_fit(k, data, options, prepared, problem.alone(k)))
            for k, is_rare in enumerate(data.transitions.are_rare(data.observations.weights))
        ]
        return replace(settings, by_transition=tuple(each))
    if (sandwich := sandwich_of(data, options, places)) is None or not settings.is_smooth:
        return settings
    # A smooth baseline would take the noise of clusters and weights for its shape.
    start = scaling.to_engine(options.start)
    problem = with_first_ridges(problem, options.shrunk)
    return replace(settings, dispersion=dispersion(problem, settings, start, sandwich))


def as_plain_fit(
    k: int, data: Data, options: Options, whole: Prepared, alone: Alone
) -> tuple[Data, Options, Prepared]:
    """Return one transition's part of a fit, as if it were the only kind of event."""
    at, design = data.design.places[k], Blocks(list(data.design.parts())[k][1])
    options = options._replace(
        settings=options.settings.of_transition(k),
        penalizer=options.penalizer[at],
        start=options.start[at],
        held=options.held[at],
        ridge=options.ridge[at],
        shrunk=options.shrunk[at],
    )
    scaling = Scaling.around(whole.centre[at], whole.scaling.scale[at], options.held, design)
    places = np.where(whole.places < 0, -1, alone.places[whole.places])
    data = data._replace(matrix=data.matrix[:, at], design=design, transitions=None)
    return data, options, Prepared(alone.problem, places, whole.centre[at], scaling)


def _result_of(
    data: Data, options: Options, prepared: Prepared, found: Estimate, times: Floats | None
) -> Result:
    """Return an estimate with its covariances, and all else that is kept of its fit."""
    (problem, places, centre, scaling), solution = prepared, found.solution
    sandwich = sandwich_of(data, options, places)
    candidates, inflation = candidates_of(problem, found, sandwich, data.observations.weights)
    shares = effective_shares(problem, solution, options.shrunk)
    pooled = candidates
    if options.covariance == "fixed_baseline":
        covariance = covariance_of(problem, solution, sandwich, fixed_baseline=True)
        pooled = [Candidate(1.0, found.reported(), covariance)]
    if data.transitions is None:
        # Only solvers need the strata in one vector.
        candidates = [each._replace(model=join_strata(each.model.strata)) for each in candidates]
    model = candidates[0].model
    held = replace(model, coef=model.coef * options.held)
    result = Result(
        options=options,
        design=data.design,
        columns=data.columns,
        centre=centre,
        scale=scaling.scale,
        model=model,
        covariance=candidates[0].covariance,
        coef_covariance=pooled_coef_covariance(problem, pooled),
        log_likelihood=problem.log_likelihood(solution),
        n_parameters=found.n_parameters - (1 - shares).sum(),
        coef_df=shares,
        term_statistics=penalised_tests(problem, solution, sandwich, data.design, inflation),
        degree_paths=tuple(path.with_fewer((1 - shares).sum(), problem) for path in found.paths),
        tau=found.tau,
        convergence=Convergence(found.converged, solution.iterations, solution.kkt_residual),
        fitted_at=datetime.now(UTC).strftime("%Y-%m-%d %H:%M:%S UTC"),
        observations=data.observations,
        recorded=data.recorded and data.recorded.as_given,
        labels=data.labels,
        clusters=data.clusters,
        effects=scaling.effects(data.covariates, model),
        offset=scaling.effects(data.covariates, held) if options.held.any() else None,
        timeline=times,
        n_blank_rows=data.n_blank_rows,
        strata=data.strata,
        others=tuple(candidates[1:]),
        inflation=inflation,
        bias_step=found.step.length if found.step else 0.0,
    )
    if data.transitions is not None:
        parts = []
        for k, (alone, own) in enumerate(found.by_transition):
            at = data.design.places[k]
            own = own._replace(loose=found.loose if found.loose is None else found.loose[at])
            part = _result_of(*as_plain_fit(k, data, options, prepared, alone), own, times)
            parts.append(replace(part, name=data.transitions.name(k)))
        widen = linalg.block_diag(*map(_widening, parts))
        return replace(
            result,
            coef_covariance=widen @ result.coef_covariance @ widen.T,
            transitions=data.transitions,
            by_transition=tuple(parts),
        )
    if data.groups is None:
        return result
    return replace(result, groups=data.groups, covariates=result.standardized(data.covariates))


def _widening(part: Result) -> Floats:
    """Return the matrix by which pooling stretches the errors of one transition's coefficients."""
    at = np.ix_(*[np.arange(part.scale.size)] * 2)
    return stretch(part.covariance[at] / part.inflation, part.coef_covariance)
