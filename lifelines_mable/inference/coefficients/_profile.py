"""The profile likelihood of one coefficient, on one side of its estimate."""

from dataclasses import replace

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
# As shares of the first step, these are a limit's precision and its least distance from the
# estimate.
_PRECISION, _LEAST = 1e-6, 1e-4
# The square root of the likelihood ratio must be this close to its critical value.
_MET = 1e-4
# The search moves on to a higher local maximum at most this many times.
_MAX_RIDGES = 20


class Profile:
    """Refits with coefficient ``j`` held at a distance from ``model``, whose value is ``top``.

    They go in the direction of ``unit``, which is a move of about the baseline's width.

    The likelihood can have many local maxima. Newton's method follows one out to the critical
    value, where a fit from scratch looks for a higher one to go on with.
    """

    def __init__(
        self, problem: Problem, settings: Settings, model: Model, top: float, j: int, unit: float
    ) -> None:
        only = np.arange(model.coef.size) == j
        self._problem = replace(problem, held=problem.held | only)
        self._settings, self._model, self._top = settings, model, top
        self._direction, self._unit = np.sign(unit) * only, abs(unit)
        self._ridge: dict[float, Solution | None] = {}
        #: The highest objective that a refit reached.
        self.highest = -np.inf
        #: Whether a refit that the limit rests on did not converge.
        self.shaky = False

    def reach(self, critical: float, guess: float) -> float:
        """Return the distance at which the root of the likelihood ratio is ``critical``.

        It is inf if the ratio stays below that, and NaN if the search fails.
        """
        step, near = min(guess, self._unit) or self._unit, 0.0
        if critical == 0:
            return 0.0
        for _ in range(_MAX_RIDGES):
            far = near + step / 4 if near else step
            while self._root(far) < critical:
                if far > _FURTHEST * self._unit:
                    return np.inf
                near, far = far, 1.5 * far
            near = optimize.brentq(
                lambda distance: self._root(distance) - critical, near, far, xtol=_PRECISION * step
            )
            if not self._settings.moves_transform:
                # At the end of a support the ratio may jump past its critical value.
                self.shaky = any(fit and not fit.converged for fit in self._ridge.values())
                break
            best = self._best_at(near)
            self._ridge = {near: best}
            if best is not None and best.converged and abs(self._root(near) - critical) < _MET:
                break
            if self._root(near) >= critical:
                return np.nan
        else:
            return np.nan
        return near if near > _LEAST * step else np.nan

    def _root(self, distance: float) -> float:
        if distance == 0:
            return 0.0
        if distance not in self._ridge:
            fit = self._along_ridge(distance) if self._settings.moves_transform else None
            self._ridge[distance] = fit if fit and fit.converged else self._from_scratch(distance)
        if (fit := self._ridge[distance]) is None:
            return _IMPOSSIBLE
        self.highest = max(self.highest, fit.value)
        return float(np.sqrt(np.clip(2 * (self._top - fit.value), 0.0, _IMPOSSIBLE)))

    def _best_at(self, distance: float) -> Solution | None:
        """Return the best of a fit from scratch and of fits that start at the nearest refits."""
        starts = sorted(self._ridge, key=lambda known: abs(known - distance))[:3]
        climbs = (self._climb(fit.model, distance) for d in starts if (fit := self._ridge[d]))
        fits = [fit for fit in (*climbs, self._from_scratch(distance)) if fit is not None]
        return max(fits, key=lambda fit: fit.merit, default=None)

    def _along_ridge(self, distance: float) -> Solution:
        inner = [known for known, fit in self._ridge.items() if fit and known < distance]
        previous = self._ridge[max(inner)] if inner else None
        return self._climb(self._model if previous is None else previous.model, distance)

    def _climb(self, start: Model, distance: float) -> Solution:
        held = self._model.coef + distance * self._direction
        cure = start.effects(self._problem.sample.covariates).cure if start.extras.cure else None
        start = replace(start, coef=np.where(self._problem.held, held, start.coef))
        if cure is not None:
            # If the covariates are far from 0, moving the intercept alone would cure everyone or no
            # one.
            start = with_cure_at(self._problem, start, cure)
        free = self._problem.free(start)
        return newton(self._problem, start, free)

    def _from_scratch(self, distance: float) -> Solution | None:
        coef = self._model.coef + distance * self._direction
        try:
            return estimate(self._problem, self._settings, coef).solution
        except NoEstimateError:
            return None
