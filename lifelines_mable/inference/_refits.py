"""What refits share: the fit's own form, and a problem made without the training table."""

from dataclasses import replace

import numpy as np

from .._typing import Floats, Ints
from ..engine._estimator import Settings
from ..engine.likelihood._observations import Observations
from ..engine.model._effects import Covariates, Effects
from ..engine.model._layout import Extras
from ..engine.model._parameters import Model
from ..engine.solvers._assembly import make_problem
from ..engine.solvers._problem import Problem
from ._result import Result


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
    problem, places = make_problem(
        observations, covariates, terms, None, groups and groups.numbered
    )
    return problem, coef, places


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
    if settings.is_smooth:
        return replace(settings, transform=model.transform, size=model.prior_size)
    return replace(settings.with_forms_of(model), tau=result.tau)
