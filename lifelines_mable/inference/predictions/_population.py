"""The mean curve of many subjects, and its derivatives in all parameters, in one pass.

Differences in each parameter, as for single subjects, would take two passes apiece.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._typing import Bools, Floats
from ...engine.model import _curves as curves
from ...engine.model._bernstein import basis, elevate, triangle
from ...engine.model._effects import Covariates, Effects
from ...engine.model._frailty import on_shared_lattice
from ...engine.model._parameters import Model, cumulative_weights
from ...engine.model._special import INFINITE_LOGIT, LOG_LONGEST, softplus
from ...engine.model._strata import members
from ...engine.model._transforms import LOGLOGISTIC
from .._result import Result
from ..covariance._information import estimated_weights
from ._batches import batches
from ._delta_method import Curve, parameter_slope, slopes

# Beyond this z, every G is 0 or 1 and has no density. An infinite one would make NaN.
_FAR = 1e3
# A mean curve's band is tightened at these logits of G. Each costs as much as one more time.
_LANDMARKS = np.sinh(np.linspace(-3.5, 3.5, 31))


class MeanCurve(NamedTuple):
    """A mean distribution function and its complement, each precise where it is small.

    For a `Population`, a first axis runs over the candidates of the fit.
    """

    incidence: Floats
    survival: Floats
    #: The incidence's derivatives in all parameters, with one row for each time.
    slopes: Floats


class Population:
    """Weighted subjects, in any strata and with any episodes."""

    def __init__(self, result: Result, covariates: Covariates, weights: Floats) -> None:
        strata = np.zeros(weights.size, int) if covariates.strata is None else covariates.strata
        self.n_parameters = max(int(each.model.places[-1][-1]) + 1 for each in result.candidates)
        self.n_candidates = len(result.candidates)
        self._candidates, self._groups = result.candidates, []
        for stratum, (part, rows) in enumerate(zip(result.parts, members(strata), strict=False)):
            if (rows := rows[weights[rows] > 0]).size:
                kind = _Constant if covariates.histories is None else _Changing
                subjects = covariates[rows], weights[rows] / weights[rows].sum()
                each = [kind(part, candidate.model, *subjects) for candidate in part.candidates]
                self._groups.append(_Group(stratum, weights[rows].sum() / weights.sum(), each))
        #: The `Result.parts` that the subjects are in.
        self.parts = [result.parts[group.stratum] for group in self._groups]
        #: The largest stratum's model, on whose scale the limits are computed.
        self.model = max(self._groups, key=lambda group: group.share).by_candidate[0].model

    @cached_property
    def landmarks(self) -> Floats:
        """Log times from before the earliest subject's events to after the latest one's."""
        chosen = (group.by_candidate[0] for group in self._groups)
        each = [_landmarks(subjects.model, subjects.effects) for subjects in chosen]
        return np.quantile(each, np.linspace(0, 1, _LANDMARKS.size)) if each[1:] else each[0]

    @np.errstate(all="ignore")
    def curve(self, log_times: Floats, with_slopes: bool = True) -> MeanCurve:
        """Return the mean curve at these times: without slopes, of the chosen candidate alone."""
        count = self.n_candidates if with_slopes else 1
        incidence, survival = np.zeros((2, count, log_times.size))
        slopes = np.zeros((count, log_times.size, self.n_parameters))
        for stratum, share, by_candidate in self._groups:
            for k, subjects in enumerate(by_candidate[:count]):
                own = subjects.curve(log_times, with_slopes)
                incidence[k] += share * own.incidence
                survival[k] += share * own.survival
                slopes[k][:, self._candidates[k].model.places[stratum]] += share * own.slopes
        return MeanCurve(incidence, survival, slopes)


class _Group(NamedTuple):
    """The subjects of one stratum, with their share of the weight, as each candidate sees them."""

    stratum: int
    share: float
    by_candidate: "list[_Changing | _Constant]"


class _Changing:
    """Subjects of one stratum whose covariates change. Their slopes are finite differences."""

    def __init__(
        self, result: Result, model: Model, covariates: Covariates, shares: Floats
    ) -> None:
        self.model, self._subjects, self._shares = model, result.standardized(covariates), shares
        self.effects = self._subjects.effects(model).by_episode

    def curve(self, log_times: Floats, with_slopes: bool) -> MeanCurve:
        def both_tails(model: Model) -> Floats:
            effects, total = self._subjects.effects(model), np.zeros((2, log_times.size))
            for batch in batches(log_times.size, effects.size):
                logits = curves.logit(model, log_times, effects[batch, None])
                total += self._shares[batch] @ special.expit([logits, -logits])
            return total

        model = self.model
        (incidence, survival), slopes = (
            both_tails(model),
            np.zeros((log_times.size, model.vector.size)),
        )
        for i in np.flatnonzero(_movable(model)).tolist() if with_slopes else ():
            rise, fall = parameter_slope(both_tails, model, i)
            slopes[:, i] = np.where(incidence < survival, rise, -fall)
        return MeanCurve(incidence, survival, slopes)


class _Constant:
    """Subjects of one stratum whose covariates never change. Those with equal effects are one."""

    def __init__(
        self, result: Result, model: Model, covariates: Covariates, shares: Floats
    ) -> None:
        self.model = model
        effects = result.scaling.effects(Covariates(covariates.matrix), model)
        self.effects, places = effects.distinct()
        self._shares = np.bincount(places, shares).astype(float)
        # Each subject's covariates on the model's scale, times its share.
        self._loads = np.empty((self.effects.size, result.scale.size))
        for j, column in enumerate(covariates.matrix.T):
            standardized = (column - result.scaling.origin[j]) / result.scale[j]
            self._loads[:, j] = np.bincount(places, shares * standardized)
        if model.frailty_sd:
            # Each subject is spread over the values of its intercept, which is then a covariate.
            self.effects, spread, with_nodes = on_shared_lattice(model, self.effects)
            self._loads = spread @ self._loads
            self._loads[:, model.layout.frailty] = with_nodes @ self._shares
            self.model, self._shares = model.conditional, spread @ self._shares

    def curve(self, log_times: Floats, with_slopes: bool) -> MeanCurve:
        model, layout, size = self.model, self.model.layout, log_times.size
        link = (_Rescaled if model.link.keeps_shape else _Shifted)(model, log_times)
        incidence, survival = np.zeros((2, size))
        slopes = np.zeros((size, model.vector.size))
        for batch in batches(size * (2 + model.degree // 16), self.effects.size):
            effects, shares, loads = self.effects[batch], self._shares[batch], self._loads[batch]
            cure = np.full(shares.size, -np.inf) if effects.cure is None else effects.cure
            cured, uncured = special.expit([cure, -cure])
            loads = loads * uncured[:, None]
            own, rest = link.add_slopes(slopes, effects[:, None], shares * uncured, loads)
            slopes[:, layout.cure] -= own.T @ (loads[:, layout.cure] * cured[:, None])
            incidence += (shares * uncured) @ own
            survival += (shares * uncured) @ rest + shares @ cured
        total = incidence + survival
        return MeanCurve(incidence / total, survival / total, slopes)


class _Rescaled:
    """Susceptible subjects whose law is the baseline's at another time."""

    def __init__(self, model: Model, log_times: Floats) -> None:
        self._model, self._log_times = model, log_times
        degree, weights = model.degree, model.weights
        below, above = cumulative_weights(weights, degree)
        density = (degree + 2) * elevate(weights[: degree + 1], degree + 1)
        self._polynomials = np.array([below, above, density])
        # A weight raises the coefficients of F after its own, and dilutes all the others.
        is_later = triangle(degree + 2, weights.size, -1) > 0
        self._to_weights = np.where(is_later, above[:, None], -below[:, None])

    def add_slopes(
        self, slopes: Floats, effects: Effects, shares: Floats, loads: Floats
    ) -> tuple[Floats, Floats]:
        """Add the subjects' part to ``slopes``, and return their F and S, with one in each row."""
        model, layout, transform = self._model, self._model.layout, self._model.transform
        z = np.clip(model.standardize(self._log_times, effects), -_FAR, _FAR)
        u, complement = transform.distribution(z).ravel(), transform.survival(z).ravel()
        values = basis(u, complement, model.degree + 1)
        incidence, survival, by_z = (self._polynomials @ values).reshape(3, *z.shape)
        by_z *= np.exp(transform.log_density(z))
        for block, own, slope in (
            (layout.main, layout.location, by_z / model.spread_of(effects)),
            (layout.sigma, layout.log_spread, by_z * z),
        ):
            slopes[:, block] -= slope.T @ loads[:, block]
            slopes[:, own] -= shares @ slope
        slopes[:, layout.weights] += (shares @ values.reshape(-1, *z.shape)).T @ self._to_weights
        return incidence, survival


class _Shifted:
    """Susceptible subjects whose law is a function of the baseline's at the same time."""

    def __init__(self, model: Model, log_times: Floats) -> None:
        scale, curve, origin = model.link.scale, Curve(log_times, LOGLOGISTIC), Effects(np.zeros(1))
        assert scale is not None
        self._model = model
        self._logit = np.clip(curve(model, origin), -INFINITE_LOGIT, INFINITE_LOGIT)
        self._by_eta = scale.logit_slope(scale.inverse_logit(self._logit), self._logit)
        found = slopes(curve, model, _movable(model), origin)
        self._by_baseline = np.zeros((log_times.size, model.vector.size))
        is_inside = np.abs(self._logit[:, None]) < INFINITE_LOGIT
        self._by_baseline[:, found.estimated] = np.where(is_inside, found.by_baseline, 0.0)

    def add_slopes(
        self, slopes: Floats, effects: Effects, shares: Floats, loads: Floats
    ) -> tuple[Floats, Floats]:
        """Do as `_Rescaled.add_slopes`."""
        link, main, logit = self._model.link, self._model.layout.main, self._logit
        hazard = softplus(link.logit(logit, effects.eta))
        by_logit = np.exp(link.log_hazard_ratio(logit, effects.eta) - hazard - softplus(-logit))
        slopes[:, main] += self._by_eta[:, None] * (by_logit.T @ loads[:, main])
        slopes += self._by_baseline * (shares @ by_logit)[:, None]
        return -np.expm1(-hazard), np.exp(-hazard)


def _movable(model: Model) -> Bools:
    return model.mask(True, True, estimated_weights(model))


def _landmarks(model: Model, effects: Effects) -> Floats:
    eta = np.linspace(effects.eta.min(), effects.eta.max(), _LANDMARKS.size)
    widest = effects.with_arrays([eta, *(array.max() for array in effects.arrays[1:])])
    log_times = model.log_time(model.transform.inverse_logit(_LANDMARKS), widest)
    return np.clip(np.nan_to_num(log_times), -LOG_LONGEST, LOG_LONGEST)
