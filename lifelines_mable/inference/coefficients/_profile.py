"""The profile likelihood of one coefficient."""

from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import optimize

from ...engine._estimator import estimate
from ...engine._settings import Settings
from ...engine.model._parameters import Model
from ...engine.selection._parametric import with_cure_at
from ...engine.solvers._newton import newton
from ...engine.solvers._problem import NoEstimateError, Problem, Solution

# A limit that is more than this many natural units away is reported as infinite.
_FURTHEST = 30.0
# This stands for the likelihood ratio at a value that makes some row impossible.
_IMPOSSIBLE = 1e6


class Profile:
    """Refits with coefficient ``j`` held at a distance from its value in ``model``.

    Each starts from the nearest of those before it, or else from scratch under ``settings``.
    A limit is found to the share ``precision`` of the first step.
    """

    def __init__(
        self, problem: Problem, settings: Settings, model: Model, j: int, precision: float = 1e-6
    ) -> None:
        self._only, self._precision = np.arange(model.coef.size) == j, precision
        self._problem = replace(problem, held=problem.held | self._only)
        self._settings, self._top, self._models = settings, problem.value(model), {0.0: model}
        #: The most by which a refit's objective exceeds the model's.
        self.excess = 0.0
        #: Whether some refit did not converge.
        self.is_shaky = False

    def reach(self, critical: float, error: float, unit: float, bound: float = np.inf) -> float:
        """Return the distance at which the root of the likelihood ratio is ``critical``.

        The search goes in the direction of ``unit``, a move of about the baseline's width. The
        distance is ``bound`` if the ratio stays below that, and NaN if no refit converges.
        """
        step = min(critical * error or np.inf, abs(unit))
        furthest, fits = min(bound, _FURTHEST * abs(unit)), []

        @cache
        def surplus(distance: float) -> float:
            if not distance:
                return -critical
            fits.append(fit := self._refit(np.sign(unit) * distance))
            self.is_shaky |= not fit.is_settled
            self.excess = max(self.excess, fit.value - self._top)
            return np.sqrt(np.clip(2 * (self._top - fit.value), 0.0, _IMPOSSIBLE)) - critical

        near, far = 0.0, min(step, furthest)
        while surplus(far) < 0:
            if far == furthest:
                return bound
            near, far = far, min(1.5 * far, furthest)
        found = optimize.brentq(surplus, near, far, xtol=self._precision * step)
        return found if not found or any(fit.is_settled for fit in fits) else np.nan

    def _refit(self, move: float) -> Solution:
        problem, coef = self._problem, self._models[0.0].coef + move * self._only
        # A fit further out may have run off along another ridge.
        nearest = self._models[max((m for m in self._models if 0 <= m / move <= 1), key=abs)]
        start = replace(nearest, coef=np.where(problem.held, coef, nearest.coef))
        if (cure := nearest.effects(problem.sample.covariates).cure) is not None:
            # If the covariates are far from 0, moving the intercept alone would cure everyone or no
            # one.
            start = with_cure_at(problem, start, cure)
        free = problem.free(start, placement=not self._settings.is_linear)
        fit = newton(problem, start, free, lambda _, gain: gain < 100 * self._precision**2)
        if self._settings.is_linear or not fit.is_settled:
            with suppress(NoEstimateError):
                fresh = estimate(problem, self._settings, coef).solution
                fit = max(fit, fresh, key=lambda each: each.merit)
        if fit.is_settled:
            self._models[move] = fit.model
        return fit
