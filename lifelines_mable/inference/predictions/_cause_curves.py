"""What competing risks predict for subjects, and its derivatives in the parameters.

With H the cumulative hazards, F the incidence of some causes and G that of all, a change in one
cause moves F(t) by::

    S(t) dH(t) + the integral of dH over G,    if the cause is among those of F
    - the integral of dH over F,               for every cause
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import integrate

from ..._typing import Bools, Floats, Ints
from ...engine.likelihood._baseline import Baseline
from ...engine.likelihood._interpolation import InterpolatedBaseline
from ...engine.likelihood._log_likelihood import MANY_ROWS, weights_jacobian
from ...engine.likelihood._observations import Kind
from ...engine.likelihood._operations import Evaluation
from ...engine.likelihood._terms import Rows, Terms
from ...engine.model import _curves as curves
from ...engine.model._incidence import (
    Incidence,
    cumulative_incidence,
    from_log,
    increments,
    running_total,
)
from ...engine.model._parameters import Model
from ...engine.model._special import LOG_LONGEST

RATES = ("hazard", "cumulative_hazard")
AREAS = ("time_lost", "restricted_mean")
# Where survival is lower, nothing is left for a parameter to move, and its slope may overflow.
_EXTINCT = 1e-100


class Target(NamedTuple):
    """A quantity, the causes that it counts, and its times or horizons."""

    quantity: str
    counted: Bools
    times: Floats


class Moved(NamedTuple):
    """A quantity with a row for each time and a column for each subject, or one for their mean."""

    values: Floats
    #: The derivatives in the `Model.vector` of some causes, along a last axis.
    slopes: list[Floats]


@dataclass(frozen=True, eq=False)
class CauseCurves:
    """A quantity for a few subjects."""

    target: Target
    #: Each cause's model, and its covariates as rows on that model's scale.
    models: Sequence[Model]
    covariates: Sequence[Floats]
    #: If these are given, the subjects are summed with these weights.
    shares: Floats | None = None
    #: The time that each subject is known to have survived. `moved` takes none.
    after: Floats | None = None

    @np.errstate(all="ignore")
    def values(self) -> Floats:
        """Return the quantity."""
        quantity, counted, times = self.target
        if quantity in RATES:
            return self._rates(self.models)[counted].sum(axis=0).T
        if quantity == "survival_function":
            return self._summed(np.exp(-self._hazards(self.models, times).sum(axis=0)))
        _, incidence, moments, survival = (each[..., self._asked] for each in self._grid)
        incidence, moments = incidence[counted].sum(axis=0), moments[counted].sum(axis=0)
        if quantity == "restricted_mean":
            return self._summed(np.minimum(times * survival + moments, times))
        if quantity == "time_lost":
            return self._summed(np.maximum(times * incidence - moments, 0.0))
        return self._summed(np.minimum(incidence, 1.0))

    @np.errstate(all="ignore")
    def moved(self, causes: Sequence[int], model: Model | None = None) -> Moved:
        """Differentiate in some causes, or in one that has another model. Integrals are rough."""
        models = [model if model and k in causes else own for k, own in enumerate(self.models)]
        quantity, counted, _ = self.target
        if quantity in RATES:
            rates = self._rates(models) * counted[:, None, None]
            by_cause = [self._rate_slopes(k, models[k], rates[k]) for k in causes]
            return Moved(rates.sum(axis=0).T, by_cause)

        times, hazards = from_log(self._grid.log_times), self._hazards_on_grid.copy()
        for cause in causes if model else ():
            hazards[cause] = self._hazard(cause, models[cause], times)
        steps, survival = increments(hazards), np.exp(-hazards.sum(axis=0))
        own, every = steps[counted].sum(axis=0), steps.sum(axis=0)
        is_survival = quantity in ("survival_function", "restricted_mean")
        found = [self._summed(survival if is_survival else running_total(own))]
        for k in causes:
            loads = counted[k] * every - own, counted[k] * survival
            slopes = self._slopes(k, models[k], hazards[k], survival > _EXTINCT, *loads)
            found.append(-slopes if is_survival else slopes)
        if quantity in AREAS:
            found = [integrate.cumulative_trapezoid(f, times, axis=0, initial=0) for f in found]
        values, *by_survival_coefficients = (each[self._asked] for each in found)
        pairs = zip(causes, by_survival_coefficients, strict=True)
        return Moved(values, [each @ weights_jacobian(models[k]) for k, each in pairs])

    @cached_property
    def _grid(self) -> Incidence:
        return cumulative_incidence(
            lambda t: self._hazards(self.models, t), np.log(self.target.times)
        )

    @cached_property
    def _asked(self) -> Ints:
        log_times = np.log(self.target.times).clip(-LOG_LONGEST, LOG_LONGEST)
        return np.searchsorted(self._grid.log_times, log_times)

    @cached_property
    def _hazards_on_grid(self) -> Floats:
        return self._hazards(self.models, from_log(self._grid.log_times))

    def _hazards(self, models: Sequence[Model], times: Floats) -> Floats:
        return np.array([self._hazard(cause, model, times) for cause, model in enumerate(models)])

    def _hazard(self, cause: int, model: Model, times: Floats) -> Floats:
        """Return one cause's cumulative hazard, with a row for each subject."""
        effects = model.effects(self.covariates[cause].T)[:, None]
        if self.after is None:
            return curves.cumulative_hazard(model, times, effects)
        later = curves.cumulative_hazard(model, self.after[:, None] + times, effects)
        return np.maximum(later - curves.cumulative_hazard(model, self.after[:, None], effects), 0)

    def _rates(self, models: Sequence[Model]) -> Floats:
        quantity, _, times = self.target
        if quantity == "cumulative_hazard":
            return self._hazards(models, times)
        times = times if self.after is None else self.after[:, None] + times
        return np.exp(
            [
                curves.log_hazard(model, times, model.effects(covariates.T)[:, None])
                for model, covariates in zip(models, self.covariates, strict=True)
            ]
        )

    def _rate_slopes(self, cause: int, model: Model, rates: Floats) -> Floats:
        slopes = np.zeros((*rates.T.shape, model.vector.size))
        at, subjects = np.nonzero((rates.T > 0) & np.isfinite(rates.T))
        if at.size:
            rows = cause, model, np.log(self.target.times[at]), subjects
            scores = -self._terms(Kind.ONE_SIDED, *rows).scores()
            if self.target.quantity == "hazard":
                scores = rates[subjects, at] * (self._terms(Kind.DENSITY, *rows).scores() + scores)
            slopes[at, subjects] = scores.T @ weights_jacobian(model)
        return slopes

    def _slopes(
        self, cause: int, model: Model, hazard: Floats, alive: Bools, cells: Floats, ends: Floats
    ) -> Floats:
        """Integrate the slopes of a cumulative hazard over masses in the cells, and at the end."""
        n_subjects, n_times = hazard.shape
        width = n_subjects if self.shares is None else 1
        at, subjects = np.nonzero((alive & (hazard > 0)).T)
        if not at.size:
            return np.zeros((n_times, width, model.vector.size - 1))
        terms = self._terms(Kind.ONE_SIDED, cause, model, self._grid.log_times[at], subjects)
        owners = at * width + subjects % width

        def total(loads: Floats) -> Floats:
            factors = -loads[subjects, at] * (1.0 if self.shares is None else self.shares[subjects])
            sums = terms.summed_scores(owners, factors, n_times * width)
            return sums.T.reshape(n_times, width, -1)

        before, after = (np.pad(cells / 2, [(0, 0), side]) for side in [(1, 0), (0, 1)])
        passed = total(before + after)
        return passed.cumsum(axis=0) - passed + total(before + ends)

    def _terms(self, kind: Kind, cause: int, model: Model, log_times: Floats, rows: Ints) -> Terms:
        is_large = model.prior is not None and rows.size > MANY_ROWS
        baseline = InterpolatedBaseline(model) if is_large else Baseline(model)
        covariates = self.covariates[cause].T.take(rows, axis=1)
        return Terms(Rows(kind, log_times[None], covariates), Evaluation(model, baseline, True))

    def _summed(self, values: Floats) -> Floats:
        return values.T if self.shares is None else (self.shares @ values)[:, None]
