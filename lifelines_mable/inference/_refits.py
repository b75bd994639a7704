"""What refits share: the fit's own form, and a problem made without the training table."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from .._lock import pandas_lock
from .._typing import Floats, Ints
from ..engine._settings import Settings
from ..engine._threads import serial_blas
from ..engine.likelihood._log_likelihood import row_log_likelihoods, unit_log_likelihoods
from ..engine.likelihood._observations import Observations
from ..engine.likelihood._paths import Transitions
from ..engine.likelihood._transitions import make_transition_sample
from ..engine.model._effects import Covariates, Effects
from ..engine.model._layout import Extras
from ..engine.model._parameters import Model
from ..engine.model._strata import JointModel
from ..engine.solvers._assembly import make_problem
from ..engine.solvers._newton import maximize
from ..engine.solvers._problem import Problem, Solution
from ._result import Result


@contextmanager
def computing(n_coef: int) -> Iterator[None]:
    """Work on arrays alone: beside other threads, and with BLAS limited to suit the design."""
    with pandas_lock(False), serial_blas(n_coef):
        yield


def at_maximum(result: Result, problem: Problem, enough: float = 0.0) -> Solution:
    """Return the fit that likelihood ratios start from, which has taken no step for its bias."""
    with computing(result.scale.size):
        if not result.bias_step:
            return Solution(*problem.at(result.model), iterations=0, kkt_residual=0.0)
        return maximize(problem, result.model, enough)


def along_effects(
    result: Result, observations: Observations, effects: Effects, others: Floats | None = None
) -> tuple[Problem, Floats, Ints]:
    """Return a problem of the fit's subjects, with the covariates of `as_covariates`.

    Also returns the coefficients that give the predictors back, and the rows' places.
    """
    covariates, coef, extras = as_covariates(result.model, effects, others)
    held = np.count_nonzero(covariates.matrix, axis=0) == 0
    held[extras.marks_frailty(coef.size)] = result.options.held[result.design.is_frailty]
    terms, groups = (np.zeros(coef.size), np.zeros(coef.size), held, extras), result.groups
    transitions = result.transitions and _one_column_each(result.transitions)
    structure = groups and groups.numbered, transitions, result.is_smooth
    problem, places = make_problem(observations, covariates, terms, None, *structure)
    return problem, coef, places


def log_likelihoods(
    result: Result, observations: Observations, effects: Effects, transitions: Transitions | None
) -> Floats:
    """Return the log-likelihood of any rows, from their linear predictors: -inf if impossible."""
    if transitions is None:
        return row_log_likelihoods(result.model, observations, effects)
    # A sample leaves out rows without weight, which need a value too.
    rows = observations._replace(weights=np.maximum(observations.weights, 1.0))
    covariates, coef, _ = as_covariates(result.model, effects)
    model = JointModel.of([replace(own, coef=coef) for own in result.model.strata])
    transitions = replace(_one_column_each(transitions), n_strata=len(result.parts))
    sample, places = make_transition_sample(rows, covariates, transitions)
    return unit_log_likelihoods(sample.placed_for(model), model)[places]


def _one_column_each(transitions: Transitions) -> Transitions:
    blocks = tuple(slice(k, k + 1) for k in range(len(transitions.follows)))
    return replace(transitions, blocks=blocks)


def as_covariates(
    model: Model, effects: Effects, others: Floats | None = None
) -> tuple[Covariates, Floats, Extras]:
    """Return linear predictors as covariates, and the coefficients that give them back.

    The columns of ``others``, with a row for each episode, follow the link's own predictor. A
    random intercept and a cure's intercept have their own columns.
    """
    episodes = effects.by_episode
    columns = [*np.atleast_2d(episodes.eta.T), *episodes.arrays[1:]]
    coef = [1.0] * len(columns)
    if episodes.cure is not None:
        columns[-1:] = np.ones(episodes.size), episodes.cure - episodes.cure[0]
        coef.insert(-1, episodes.cure[0])
    if model.extras.frailty:
        columns[1:1], coef[1:1] = [np.zeros(episodes.size)], [model.frailty_sd]
    if others is not None:
        columns[1:1], coef[1:1] = others.T, [0.0] * others.shape[1]
    covariates = Covariates(np.column_stack(columns), effects.histories, effects.stratum)
    sizes = int(effects.sigma is not None), 2 * (effects.cure is not None)
    return covariates, np.array(coef), Extras(*sizes, model.extras.frailty)


def chosen_settings(result: Result) -> Settings:
    """Return settings that repeat a fit's transform, degree, prior and tau without a search."""
    settings, model = result.options.settings, result.model
    if result.transitions is not None:
        return replace(settings, by_transition=tuple(map(chosen_settings, result.by_transition)))
    if settings.is_linear:
        return replace(settings, degrees=(model.degree,), tau=result.tau, solver="newton")
    return replace(settings, transform=model.transform, size=model.prior_size)
