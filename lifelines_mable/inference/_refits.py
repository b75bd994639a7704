"""What refits share: the fit's own form, and a problem made without the training table."""

from dataclasses import replace

import numpy as np

from .._typing import Floats, Ints
from ..engine._estimator import Settings
from ..engine.likelihood._observations import Observations
from ..engine.model._effects import Covariates, Effects
from ..engine.model._layout import Extras
from ..engine.selection._criteria import Form
from ..engine.solvers._problem import Problem
from ..engine.solvers._strata import make_problem
from ..inputs.design._time_trends import RiskSetMeans
from ._result import Result


def along_effects(
    observations: Observations, effects: Effects, trends: RiskSetMeans | None = None
) -> tuple[Problem, Floats, Ints]:
    """Return a problem whose covariates are linear predictors, with a cure's intercept beside them.

    Any ``trends`` follow the link's predictor, with coefficients of 0.
    Also returns the coefficients that give those predictors back, and the rows' places.
    """
    columns, coef = effects.by_episode.arrays, [1.0] * len(effects.arrays)
    if effects.cure is not None:
        columns[-1:] = np.ones(effects.size), effects.cure - effects.cure[0]
        coef.insert(-1, effects.cure[0])
    if trends is not None and effects.histories is not None:
        columns[1:1] = trends.at(effects.histories, effects.stratum).T
        coef[1:1] = [0.0] * len(trends.names)
    covariates = Covariates(np.column_stack(columns), effects.histories, effects.stratum)
    extras = Extras(int(effects.sigma is not None), 2 * (effects.cure is not None))
    none = np.zeros(len(coef))
    problem, places = make_problem(observations, covariates, (none, none, none > 0, extras))
    idle = np.count_nonzero(problem.sample.covariates, axis=1) == 0
    return replace(problem, held=idle), np.array(coef), places


def chosen_settings(result: Result) -> Settings:
    """Return settings that repeat a fit's transform, degree, prior and tau without a search."""
    settings, model = result.options.settings, result.model
    if settings.is_smooth:
        return replace(settings, transform=model.transform, size=model.prior_size)
    if len(model.strata) > 1:
        return replace(settings, forms=tuple(Form(m.transform, m.degree) for m in model.strata))
    return replace(settings, transform=model.transform, degrees=(model.degree,), tau=result.tau)
