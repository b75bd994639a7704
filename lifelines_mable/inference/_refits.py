"""What refits share: the fit's own form, and a problem made without the training table."""

from dataclasses import replace

import numpy as np

from .._typing import Floats, Ints
from ..engine._estimator import Settings
from ..engine.likelihood._observations import Observations
from ..engine.model._effects import Covariates, Effects
from ..engine.model._layout import Extras
from ..engine.solvers._problem import Problem
from ..engine.solvers._strata import make_problem
from ._result import Result


def along_effects(
    observations: Observations, effects: Effects, others: Floats | None = None
) -> tuple[Problem, Floats, Ints]:
    """Return a problem whose covariates are linear predictors, with a cure's intercept beside them.

    The columns of ``others``, with a row for each episode, follow the link's own predictor.
    Also returns the coefficients that give the predictors back, and the rows' places.
    """
    episodes = effects.by_episode
    columns, coef = episodes.arrays, [1.0] * len(episodes.arrays)
    if episodes.cure is not None:
        columns[-1:] = np.ones(episodes.size), episodes.cure - episodes.cure[0]
        coef.insert(-1, episodes.cure[0])
    if others is not None:
        columns[1:1], coef[1:1] = others.T, [0.0] * others.shape[1]
    covariates = Covariates(np.column_stack(columns), effects.histories, effects.stratum)
    extras = Extras(int(effects.sigma is not None), 2 * (effects.cure is not None))
    none = np.zeros(len(coef))
    problem, places = make_problem(observations, covariates, (none, none, none > 0, extras))
    is_zero = np.count_nonzero(covariates.matrix, axis=0) == 0
    return replace(problem, held=is_zero), np.array(coef), places


def chosen_settings(result: Result) -> Settings:
    """Return settings that repeat a fit's transform, degree, prior and tau without a search."""
    settings, model = result.options.settings, result.model
    if settings.is_smooth:
        return replace(settings, transform=model.transform, size=model.prior_size)
    return replace(settings.with_forms_of(model), tau=result.tau)
