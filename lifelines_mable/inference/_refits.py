"""What refits share: the fit's own form, and a problem made without the training table."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from .._lock import pandas_lock
from .._typing import Floats, Ints
from ..engine._settings import Settings
from ..engine._threads import serial_blas
from ..engine.likelihood._competing import Causes
from ..engine.likelihood._log_likelihood import row_log_likelihoods, unit_log_likelihoods
from ..engine.likelihood._observations import Observations
from ..engine.model._effects import Covariates, Effects
from ..engine.model._layout import NO_EXTRAS, Extras
from ..engine.model._parameters import Model
from ..engine.solvers._assembly import make_problem
from ..engine.solvers._competing import join_causes
from ..engine.solvers._newton import newton
from ..engine.solvers._problem import Problem
from ..inputs.outcome._causes import LabelledCauses
from ._result import Result


@contextmanager
def computing(n_coef: int) -> Iterator[None]:
    """Work on arrays alone: beside other threads, and with BLAS limited to suit the design."""
    with pandas_lock(False), serial_blas(n_coef):
        yield


def at_maximum(result: Result, problem: Problem) -> Model:
    """Return the model that likelihood ratios start from, which has taken no step for its bias."""
    if not result.bias_step:
        return result.model
    with computing(result.scale.size):
        return newton(problem, result.model, problem.free(result.model)).model


def along_effects(
    result: Result, observations: Observations, effects: Effects, others: Floats | None = None
) -> tuple[Problem, Floats, Ints]:
    """Return a problem of the fit's subjects, with the covariates of `as_covariates`.

    Also returns the coefficients that give the predictors back, and the rows' places.
    """
    if result.causes is not None:
        return _along_causes(observations, effects, result.causes.codes)
    covariates, coef, extras = as_covariates(result.model, effects, others)
    held = np.count_nonzero(covariates.matrix, axis=0) == 0
    held[extras.marks_frailty(coef.size)] = result.options.held[result.design.is_frailty]
    terms, groups = (np.zeros(coef.size), np.zeros(coef.size), held, extras), result.groups
    problem, places = make_problem(
        observations, covariates, terms, None, groups and groups.numbered
    )
    return problem, coef, places


def _along_causes(
    observations: Observations, effects: Effects, codes: Ints
) -> tuple[Problem, Floats, Ints]:
    coef = np.ones(effects.eta.shape[1])
    terms = 0 * coef, 0 * coef, coef > 0, NO_EXTRAS
    causes = Causes(codes, tuple(slice(i, i + 1) for i in range(coef.size)))
    problem, places = make_problem(observations, Covariates(effects.eta), terms, causes=causes)
    return problem, coef, places


def log_likelihoods(
    result: Result, observations: Observations, effects: Effects, causes: LabelledCauses | None
) -> Floats:
    """Return the log-likelihood of any rows, from their linear predictors: -inf if impossible."""
    if causes is None:
        return row_log_likelihoods(result.model, observations, effects)
    # A sample leaves out rows without weight, which need a value too.
    rows = observations._replace(weights=np.maximum(observations.weights, 1.0))
    problem, coef, places = _along_causes(rows, effects, causes.codes)
    model = join_causes([replace(own, coef=coef[:1]) for own in result.model.strata])
    return unit_log_likelihoods(problem.adapted_to(model).sample, model)[places]


def as_covariates(
    model: Model, effects: Effects, others: Floats | None = None
) -> tuple[Covariates, Floats, Extras]:
    """Return linear predictors as covariates, and the coefficients that give them back.

    The columns of ``others``, with a row for each episode, follow the link's own predictor. A
    random intercept and a cure's intercept have their own columns.
    """
    episodes = effects.by_episode
    columns, coef = episodes.arrays, [1.0] * len(episodes.arrays)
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
    if result.causes is not None:
        return replace(settings, by_cause=tuple(map(chosen_settings, result.parts)))
    if settings.is_linear:
        return replace(settings, degrees=(model.degree,), tau=result.tau, solver="newton")
    return replace(settings, transform=model.transform, size=model.prior_size)
