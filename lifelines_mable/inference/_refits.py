"""What refits share: the fit's own form, and a problem made without the training table."""

from dataclasses import replace

import numpy as np

from .._typing import Floats, Ints
from ..engine._estimator import Settings
from ..engine.likelihood._observations import Observations
from ..engine.likelihood._sample import arrange
from ..engine.model._layout import Extras
from ..engine.model._predictors import Effects
from ..engine.solve._problem import Problem
from ._result import Result


def along_effects(observations: Observations, effects: Effects) -> tuple[Problem, Floats, Ints]:
    """Return a problem whose covariates are linear predictors, with a cure's intercept beside them.

    Also returns the coefficients that give those predictors back, and the rows' places.
    """
    columns, coef = effects.arrays, [1.0] * len(effects.arrays)
    if effects.cure is not None:
        columns[-1:] = np.ones(effects.size), effects.cure - effects.cure[0]
        coef.insert(-1, effects.cure[0])
    sample, places = arrange(observations, np.column_stack(columns))
    extras = Extras(int(effects.sigma is not None), 2 * (effects.cure is not None))
    none, idle = np.zeros(len(coef)), np.count_nonzero(sample.covariates, axis=1) == 0
    return Problem(sample, none, none, idle, extras), np.array(coef), places


def chosen_settings(result: Result) -> Settings:
    """Return settings that repeat a fit's transform, degree and tau without a search."""
    settings, model = result.options.settings, result.model
    return replace(settings, transform=model.transform, degrees=(model.degree,), tau=result.tau)
