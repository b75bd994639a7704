"""From data and options to a result: the one route that every fit and refit takes."""

from dataclasses import replace
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
from lifelines.exceptions import ConvergenceError
from scipy import linalg

from .._typing import Floats, Ints
from ..engine._estimator import Estimate, estimate, with_bias_step
from ..engine._settings import Settings
from ..engine.likelihood._competing import Causes
from ..engine.model._layout import NO_EXTRAS
from ..engine.model._strata import join_strata, members
from ..engine.selection._causes import CauseError
from ..engine.selection._criteria import Progress, ignore_progress
from ..engine.selection._identifiability import StratumError
from ..engine.solvers._assembly import make_problem
from ..engine.solvers._competing import CompetingProblem, OneCause
from ..engine.solvers._problem import NoEstimateError, Problem
from ..inputs._training import Data, Options
from ..inputs.design._blocks import Blocks, CauseBlocks
from ..inputs.design._scaling import (
    Scaling,
    mean_and_scale,
    require_full_rank,
    require_variation_within,
)
from ..inputs.design._strata import in_stratum
from ..inputs.outcome._causes import require_every_cause
from ..inputs.outcome._groups import require_informative_groups
from ..inputs.outcome._observations import require_events
from ..inputs.table._columns import read_times
from ._fit_warnings import diagnose, unidentified_strata
from ._identifiability import pivot_notes, require_identified, short_follow_up
from ._leverage import with_few_units
from ._refits import computing
from ._result import CompetingResult, Convergence, Result
from .covariance._dispersion import dispersion
from .covariance._information import candidates_of, covariance_of
from .covariance._pooling import Candidate, pooled_coef_covariance, stretch
from .covariance._sandwich import Sandwich, sandwich_of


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
    causes = None
    if data.causes is not None and isinstance(data.design, CauseBlocks):
        require_every_cause(data.causes, data.observations)
        causes = Causes(data.causes.codes, data.design.places)
    mean, scale = mean_and_scale(data.matrix, data.matrix_weights, data.design)
    centre = (mean if options.x0 is None else options.x0) * data.design.is_reported
    scaling = Scaling.around(centre, scale, options.held, data.design.extras)

    terms = *options.penalties, options.held, data.design.extras
    groups = data.groups and data.groups.numbered
    problem, places = make_problem(
        data.observations, data.covariates, terms, (scaling.origin, scale), groups, causes
    )
    names, within = data.design.columns, " within strata" * (len(problem.parts) > 1)
    if within:
        require_variation_within(problem.gram, ~options.held, names)
    require_full_rank(problem.gram, ~options.held & (options.penalizer == 0), names, within)
    return Prepared(problem, places, centre, scaling)


def solve(
    prepared: Prepared, data: Data, options: Options, progress: Progress = ignore_progress
) -> Estimate:
    """Run the engine, and raise lifelines' error where there is no estimate."""
    start = prepared.scaling.to_engine(options.start)
    try:
        found = estimate(prepared.problem, options.settings, start, progress)
    except StratumError as error:
        raise ConvergenceError(unidentified_strata(data, error.strata)) from None
    except CauseError as error:
        assert data.causes is not None
        label = data.causes.labels.tolist()[error.cause]
        raise ConvergenceError(f"The cause {label!r} cannot be fitted. {error}") from None
    except NoEstimateError as error:
        raise ConvergenceError(str(error)) from None
    require_identified(found, data, options, prepared.scaling)
    return with_bias_step(prepared.problem, found, options.settings)


def fit(
    data: Data, options: Options, progress: Progress = ignore_progress, timeline: object = None
) -> tuple[Result, list[Warning]]:
    """Return the result, and what its user must be warned of."""
    times = read_timeline(timeline, data)
    with computing(options.held.size):
        problem, places, _, scaling = prepared = prepare(data, options)
        sandwich = sandwich_of(data, options, places)
        if sandwich is not None and options.settings.is_smooth:
            start = scaling.to_engine(options.start)
            settings = with_dispersion(problem, options.settings, start, sandwich)
            options = options._replace(settings=settings)
        found = solve(prepared, data, options, progress)
        result = result_of(data, options, prepared, found, sandwich, times)
        result = with_few_units(result, data, problem)
        if (model := found.solution.model).prior_size:
            result = replace(result, log_likelihood=problem.exact_log_likelihood(model))
    short, notes = short_follow_up(found, data, options, scaling)
    result = replace(result, short_follow_up=short)
    return result, [*diagnose(result, found), *notes, *pivot_notes(problem, found, data.design)]


def read_timeline(timeline: object, data: Data) -> Floats | None:
    """Return the default times of predictions that a fit was given."""
    return (
        None if timeline is None else np.unique(read_times(timeline, data.columns.unit, "timeline"))
    )


def result_of(
    data: Data,
    options: Options,
    prepared: Prepared,
    found: Estimate,
    sandwich: Sandwich | None,
    times: Floats | None,
) -> Result:
    """Return an estimate with its covariances, and all else that is kept of its fit."""
    (problem, _, centre, scaling), solution = prepared, found.solution
    candidates, inflation = candidates_of(problem, found, sandwich, data.observations.weights)
    pooled = candidates
    if options.covariance == "fixed_baseline":
        covariance = covariance_of(problem, solution, sandwich, fixed_baseline=True)
        pooled = [Candidate(1.0, found.reported(), covariance)]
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
        n_parameters=found.n_parameters,
        degree_paths=found.paths,
        degree_caps=found.caps,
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
    if data.groups is None:
        return result
    return replace(result, groups=data.groups, covariates=result.standardized(data.covariates))


def with_dispersion(
    problem: Problem, settings: Settings, start: Floats, sandwich: Sandwich
) -> Settings:
    """Allow for clusters and weights, whose noise a smooth baseline would take for its shape."""
    return replace(settings, dispersion=dispersion(problem, settings, start, sandwich))


def fit_competing(
    data: Data, options: Options, progress: Progress, timeline: object
) -> tuple[Result, list[Warning]]:
    """Return the result, and what its user must be warned of."""
    times = read_timeline(timeline, data)
    with computing(options.held.size):
        prepared = prepare(data, options)
        if options.robust and options.settings.is_smooth:
            options = _with_dispersions(data, options, prepared)
        found = solve(prepared, data, options, progress)
        parts = [
            _cause_result(cause, data, options, prepared, *each, times)
            for cause, each in enumerate(found.by_cause)
        ]
        whole = _whole_result(data, options, prepared, found, parts)
        result = with_few_units(whole, data, prepared.problem)
    return result, diagnose(result, found)


def _with_dispersions(data: Data, options: Options, prepared: Prepared) -> Options:
    problem, start, by_cause = prepared.problem, prepared.scaling.to_engine(options.start), []
    assert isinstance(problem, CompetingProblem)
    for cause, at in enumerate(problem.sample.causes.blocks):
        alone = problem.of_cause(cause)
        sandwich = sandwich_of(data, options, _places_in(alone, prepared))
        assert sandwich is not None
        by_cause.append(with_dispersion(alone.problem, options.settings, start[at], sandwich))
    return options._replace(settings=replace(options.settings, by_cause=tuple(by_cause)))


def _places_in(part: OneCause, whole: Prepared) -> Ints:
    return np.where(whole.places < 0, -1, part.places[whole.places])


def _cause_result(
    cause: int,
    data: Data,
    options: Options,
    whole: Prepared,
    part: OneCause,
    found: Estimate,
    times: Floats | None,
) -> Result:
    """Return one cause's fit with the others held, as if it were a plain fit."""
    assert isinstance(data.design, CauseBlocks)
    (label, design), at = data.design.by_cause[cause], data.design.places[cause]
    data = data._replace(matrix=data.matrix[:, at], design=Blocks(design), causes=None)
    options = options._replace(
        settings=options.settings.of_cause(cause),
        penalizer=options.penalizer[at],
        start=options.start[at],
        held=options.held[at],
    )
    scaling = Scaling.around(whole.centre[at], whole.scaling.scale[at], options.held, NO_EXTRAS)
    prepared = Prepared(part.problem, _places_in(part, whole), whole.centre[at], scaling)
    sandwich = sandwich_of(data, options, prepared.places)
    return replace(result_of(data, options, prepared, found, sandwich, times), cause=label)


def _whole_result(
    data: Data, options: Options, prepared: Prepared, found: Estimate, parts: list[Result]
) -> CompetingResult:
    assert found.problem is not None
    assert data.causes is not None
    assert isinstance(data.design, CauseBlocks)
    solution, scaling, places = found.solution, prepared.scaling, data.design.places
    model, count = found.reported(), options.held.size
    sandwich = sandwich_of(data, options, prepared.places)
    covariance = covariance_of(found.problem, solution, sandwich)
    widen = linalg.block_diag(*map(_widening, parts))
    offset = scaling.effects_by_block(data.matrix, model.coef * options.held, places)
    return CompetingResult.of(
        parts[0],
        parts,
        data.causes,
        options=options,
        centre=prepared.centre,
        scale=scaling.scale,
        model=model,
        covariance=covariance,
        coef_covariance=widen @ covariance[:count, :count] @ widen.T,
        log_likelihood=found.problem.exact_log_likelihood(solution.model),
        n_parameters=found.n_parameters,
        degree_paths=tuple(part.degree_paths[0] for part in parts),
        degree_caps=tuple(part.degree_caps[0] for part in parts),
        convergence=Convergence(found.converged, solution.iterations, solution.kkt_residual),
        effects=scaling.effects_by_block(data.matrix, model.coef, places),
        offset=offset if options.held.any() else None,
        others=(),
        inflation=1.0,
        bias_step=found.step.length if found.step else 0.0,
    )


def _widening(part: Result) -> Floats:
    """Return the matrix by which pooling stretches the errors of one cause's coefficients."""
    count = part.scale.size
    return stretch(part.covariance[:count, :count] / part.inflation, part.coef_covariance)
