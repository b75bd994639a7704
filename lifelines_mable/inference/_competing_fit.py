"""From data with causes to the result of competing risks."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from .._typing import Floats, Ints
from ..engine._estimator import Estimate
from ..engine.model._layout import NO_EXTRAS
from ..engine.selection._criteria import Progress
from ..engine.solvers._competing import CompetingProblem, OneCause
from ..inputs._training import Data, Options
from ..inputs.design._blocks import Blocks
from ..inputs.design._causes import CauseBlocks
from ..inputs.design._scaling import Scaling
from ._fit import Prepared, prepare, read_timeline, result_of, solve, with_dispersion
from ._fit_warnings import diagnose
from ._refits import computing
from ._result import CompetingResult, Convergence, Result
from .covariance._information import covariance_of
from .covariance._pooling import stretch
from .covariance._sandwich import sandwich_of


def fit_competing(
    data: Data, options: Options, progress: Progress, timeline: object
) -> tuple[CompetingResult, list[Warning]]:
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
        result = _whole_result(data, options, prepared, found, parts)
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
    model, count = solution.model, options.held.size
    covariance = covariance_of(found.problem, solution, sandwich_of(data, options, prepared.places))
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
        log_likelihood=found.problem.exact_log_likelihood(model),
        n_parameters=found.n_parameters,
        degree_paths=tuple(part.degree_paths[0] for part in parts),
        degree_caps=tuple(part.degree_caps[0] for part in parts),
        convergence=Convergence(found.converged, solution.iterations, solution.kkt_residual),
        effects=scaling.effects_by_block(data.matrix, model.coef, places),
        offset=offset if options.held.any() else None,
        others=(),
        inflation=1.0,
    )


def _widening(part: Result) -> Floats:
    """Return the matrix by which pooling stretches the errors of one cause's coefficients."""
    count = part.scale.size
    return stretch(part.covariance[:count, :count] / part.inflation, part.coef_covariance)
