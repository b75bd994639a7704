"""The profile likelihood of one coefficient."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._typing import Bools, Floats
from ...engine._estimator import estimate
from ...engine._settings import Settings
from ...engine.model._parameters import Model
from ...engine.selection._parametric import with_cure_at
from ...engine.solvers._information import net_directions
from ...engine.solvers._newton import newton, shortened
from ...engine.solvers._problem import NoEstimateError, Problem, Solution
from ...engine.solvers._steps import along_ridge

# A limit that is more than this many natural units away is reported as infinite.
_FURTHEST = 30.0
# No search takes more refits than this.
_MAX_REFITS = 60


class Profile:
    """Refits with coefficient ``j`` held at a distance from its value at the ``top``.

    Each starts where the nearest one before it points to, or else from scratch under ``settings``.
    The root of the likelihood ratio is nearly linear, so Newton's method finds a limit in one or
    two refits (Venzon and Moolgavkar, 1988), to about the share ``precision`` of its distance.
    """

    def __init__(
        self, problem: Problem, settings: Settings, top: Solution, j: int, precision: float = 1e-6
    ) -> None:
        self._only, self._precision = np.arange(top.model.coef.size) == j, precision
        self._problem = replace(problem, held=problem.held | self._only)
        self._settings, self._top, self._fits = settings, top, {0.0: top}
        #: The most by which a refit's objective exceeds the model's.
        self.excess = 0.0
        #: Whether some refit did not converge.
        self.is_shaky = False

    @np.errstate(all="ignore")
    def reach(self, critical: float, error: float, unit: float, bound: float = np.inf) -> float:
        """Return the distance at which the root of the likelihood ratio is ``critical``.

        The search goes in the direction of ``unit``, a move of about the baseline's width. The
        distance is ``bound`` if the ratio stays below that, and NaN if no refit converges.
        """
        step = min(critical * error or np.inf, abs(unit))
        furthest = min(bound, _FURTHEST * abs(unit))
        near, far, distance, has_settled = 0.0, np.inf, min(step, furthest), False
        for _ in range(_MAX_REFITS if furthest else 0):
            fit = self._refit(np.sign(unit) * distance)
            self.is_shaky |= not fit.is_settled
            has_settled |= fit.is_settled
            self.excess = max(self.excess, fit.value - self._top.peak)
            root = np.sqrt(max(2 * (self._top.peak - fit.peak), 0.0))
            if root < critical and distance == furthest:
                return bound
            near, far = (distance, far) if root < critical else (near, distance)
            slope = -np.sign(unit) * fit.objective.gradient @ self._path(fit) / root
            move, most = (critical - root) / slope, min(far, 1.5 * distance, furthest)
            # Where the profile is flat, the slope of its root is a ratio of rounding errors.
            is_sound = fit.is_settled and root > critical / 10 and near <= distance + move <= most
            if is_sound:
                distance += move
            else:
                distance = most if np.isinf(far) else (near + far) / 2
            if (move**2 / step if is_sound else far - near) < self._precision * step:
                break
        return distance if has_settled or not furthest else np.nan

    def _free(self, model: Model) -> Bools:
        return self._problem.free(model, placement=not self._settings.is_linear)

    def _path(self, fit: Solution) -> Floats:
        """Return how the parameters follow the coefficient. Those with a bound stay as they are."""
        model, others = fit.model, self._free(fit.model)
        others &= ~model.mask(self._problem.l1 > 0, weights=not model.has_prior)
        information = np.nan_to_num(fit.objective.information, posinf=0.0, neginf=0.0)
        return net_directions(information, model.mask(self._only), others)[:, 0]

    def _refit(self, move: float) -> Solution:
        problem, coef = self._problem, self._top.model.coef + move * self._only
        # A fit further out may have run off along another ridge.
        nearest = min((m for m in self._fits if 0 <= m / move <= 1.5), key=lambda m: abs(m - move))
        model, step = self._fits[nearest].model, (move - nearest) * self._path(self._fits[nearest])
        model = along_ridge(problem.sample.total_weight, model, shortened(problem, model, step))
        start = replace(model, coef=np.where(problem.held, coef, model.coef))
        if (cure := model.effects(problem.sample.covariates).cure) is not None:
            # If the covariates are far from 0, moving the intercept alone would cure everyone or no
            # one.
            start = with_cure_at(problem, start, cure)
        fit = newton(problem, start, self._free(start), lambda _, gain: gain < 10 * self._precision)
        if self._settings.is_linear or not fit.is_settled:
            with suppress(NoEstimateError):
                fresh = estimate(problem, self._settings, coef).solution
                fit = max(fit, fresh, key=lambda each: each.merit)
        if fit.is_settled:
            self._fits[move] = fit
        return fit
