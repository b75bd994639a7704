"""Laws of the time to an event, as `Linearised` curves: their interface, and that of subjects.

All limits are functions of a `Law`, so a new kind of model needs a law and nothing else.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import optimize

from ..._typing import Floats, Ints
from ...engine.likelihood._log_likelihood import time_scores
from ...engine.model import _curves as curves
from ...engine.model._effects import Covariates
from ...engine.model._means import has_infinite_mean
from ...engine.model._transforms import LOGLOGISTIC, WEIBULL, TimeTransform
from ...engine.numerics._chebyshev import running_integrals
from ...engine.numerics._special import LOG_LONGEST
from .._result import Result
from ._mixture import Linearised
from ._quantities import QUANTITIES, require_survivors

#: A band is tightened at these logits of G.
LANDMARKS = np.sinh(np.linspace(-4.5, 4.5, 41))
# An integral has about this many nodes.
_USUAL_NODES = 400


class Law(ABC):
    """The laws of some columns. Times have a column for each, or one for all."""

    result: Result
    #: Whether the distribution function is an integral over transitions, and whether it only rises.
    is_incidence, is_monotone = False, True

    @property
    @abstractmethod
    def landmarks(self) -> Floats:
        """Rising times that span each column's events."""

    @property
    @abstractmethod
    def known_until(self) -> Floats:
        """When each column's follow-up ended, if that was too soon to show its cure fraction."""

    @property
    @abstractmethod
    def breaks(self) -> Floats:
        """The times at which the model makes a hazard jump."""

    @abstractmethod
    def cumulative_hazard(self, times: Floats) -> Linearised:
        """Return ``-log S``."""

    @abstractmethod
    def rough_survival(self, times: Floats) -> Floats:
        """Return cheap curves that bend wherever this law's do, for placing quadrature nodes."""

    @property
    @abstractmethod
    def estimated(self) -> Self:
        """The law under the chosen candidate alone, without any gradient."""

    @property
    def scale(self) -> TimeTransform:
        """The family through whose quantile function the model is linear at degree 0."""
        model = self.result.model
        if model.extras.cure:
            # A cure model has no linear scale. On the plateau, the logit gives the cure's limits.
            return LOGLOGISTIC
        if model.transform.bounded or self.result.transitions:
            # Nor have these, which get the log cumulative hazard.
            return WEIBULL
        return model.link.scale or model.transform

    def mean(self, horizons: Floats) -> Linearised:
        """Return the area under survival up to each of a line of horizons."""

        def survival(times: Floats) -> Floats:
            return self.cumulative_hazard(times).decayed().array

        # The chance of a later state takes an integral for each node, and has fewer digits.
        tolerance = 1e-8 if self.result.columns.last is not None else 1e-11
        rule = self.rough_survival, horizons, tolerance, self.breaks
        found = Linearised(running_integrals(survival, *rule))
        return found.mapped(found.values.clip(0, horizons[:, None, None]), 1.0)

    def time_at(self, hazards: Floats) -> Floats:
        """Return when the chosen cumulative hazard reaches these values: inf if it never does."""

        def excess(log_time: float, hazard: float) -> float:
            found = self.estimated.cumulative_hazard(np.exp([[log_time]])).values.item()
            return 1.0 if found == np.inf else np.arctan2(found, hazard) - np.pi / 4

        def root(hazard: float) -> float:
            if hazard == np.inf or not excess(LOG_LONGEST, hazard) > 0:
                return np.inf
            if hazard == 0 or excess(-LOG_LONGEST, hazard) >= 0:
                return -np.inf
            return optimize.brentq(excess, -LOG_LONGEST, LOG_LONGEST, (hazard,), 1e-13, maxiter=200)

        return np.exp(np.reshape(list(map(root, hazards.ravel().tolist())), hazards.shape))


@dataclass(frozen=True, eq=False)
class SubjectLaw(Law):
    """Subjects with one baseline, given survival to ``after``, which becomes time 0."""

    result: Result
    #: The covariates on the model's scale.
    covariates: Covariates
    after: Floats
    has_gradients: bool = True

    def __getitem__(self, rows: Ints | slice) -> Self:
        return replace(self, covariates=self.covariates[rows], after=self.after[rows])

    @cached_property
    def estimated(self) -> Self:
        """The law under the chosen candidate alone, without any gradient."""
        return replace(self, has_gradients=False)

    @property
    def shape(self) -> tuple[int, int]:
        """The lengths of the last two axes of a `Linearised`."""
        sizes = [each.model.vector.size for each in self.result.candidates]
        return (len(sizes), 1 + max(sizes)) if self.has_gradients else (1, 1)

    def cost(self, n_times: int) -> int:
        """Return the size of one subject's arrays, on the scale of `batches`."""
        episodes = -(-len(self.covariates.matrix) // self.after.size)
        n_times += _USUAL_NODES * self.is_incidence
        return n_times * max(math.prod(self.shape) // 16, episodes if self.has_gradients else 1)

    @property
    def landmarks(self) -> Floats:
        """Each subject's times at `LANDMARKS`."""
        model = self.result.model
        z = model.transform.inverse_logit(LANDMARKS[:, None])
        log_times = np.minimum(model.log_time(z, model.effects_of(self.covariates)), LOG_LONGEST)
        return np.maximum(np.exp(log_times) - self.after, 0.0)

    @property
    def known_until(self) -> Floats:
        """The earliest end of a group with short follow-up that each subject is nearest to."""
        ends = np.full(self.after.size, np.inf)
        for membership, _, end in self.result.short_follow_up:
            np.minimum(ends, end, out=ends, where=self.covariates.at_start @ membership > 0.5)
        return np.maximum(ends - self.after, 0.0)

    @property
    def breaks(self) -> Floats:
        """The times of the design's steps, on each subject's clock."""
        return (self.result.design.breaks[:, None] - np.unique(self.after)).ravel()

    @property
    def predictors(self) -> list[Floats]:
        """All that sets each subject's curve, in natural units."""
        model = self.result.model
        # Subjects who share their steps have a predictor for each.
        arrays = model.effects(self.covariates.matrix.T).arrays
        eta, *others = (each.reshape(self.after.size, -1).T for each in arrays)
        starts = np.log(self.after).clip(-LOG_LONGEST) / model.spread
        return [*eta / model.link.unit(model.spread), *(each[0] for each in others), starts]

    def cumulative_hazard(self, times: Floats) -> Linearised:
        """Return ``-log S``."""
        found = self._values("cumulative_hazard", times)
        self._add_scores(found, -1, times)
        if self.after.any():
            self._add_scores(found, 1, np.zeros((1, 1)))
        found.array[np.isinf(found.values), 1:] = 0.0
        return found

    def rate(self, name: str, times: Floats) -> Linearised:
        """Return the "hazard" or the "density"."""
        found = self._values(name, times)
        self._add_scores(found, 1, times, is_density=True)
        self._add_scores(found, -1, times if name == "hazard" else np.zeros((1, 1)))
        found.array[found.values == 0, 1:] = 0.0
        return found.mapped(found.values, found.values)

    def rough_survival(self, times: Floats) -> Floats:
        """Return the mean over the candidates, which has the heaviest of their tails."""
        return np.exp(-self._values("cumulative_hazard", times, 1).values).mean(axis=-1)

    def mean(self, horizons: Floats) -> Linearised:
        """Do as `Law.mean`. A tail that is too heavy makes the mean infinite."""
        found = super().mean(horizons)
        for k, (_, model, _) in enumerate(self.result.candidates[: self.shape[0]]):
            effects = model.effects_of(self.covariates)
            is_infinite = has_infinite_mean(model, effects) | (effects.cure is not None)
            found.values[np.isinf(horizons)[:, None] & is_infinite, k] = np.inf
        return found

    def time_at(self, hazards: Floats) -> Floats:
        """Do as `Law.time_at`, for all subjects at once."""
        model = self.result.model
        effects = model.effects_of(self.covariates)
        spent = curves.cumulative_hazard(model, self.after, effects)
        return np.maximum(curves.time_at(model, spent + hazards, effects) - self.after, 0.0)

    def _values(self, name: str, times: Floats, width: int | None = None) -> Linearised:
        """Return a quantity with a gradient of 0."""
        array = np.zeros((len(times), self.after.size, self.shape[0], width or self.shape[1]))
        after = self.after if self.after.any() else None
        for k, (_, model, _) in enumerate(self.result.candidates[: self.shape[0]]):
            effects = model.effects_of(self.covariates)
            if after is not None and not k:
                require_survivors(model, after, effects)
            array[..., k, 0] = QUANTITIES[name](model, times, effects, after)
        return Linearised(array)

    def _add_scores(
        self, to: Linearised, sign: int, times: Floats, is_density: bool = False
    ) -> None:
        models = [each.model for each in self.result.candidates]
        found = time_scores(models, self.covariates, times + self.after, is_density)
        for k, scores in enumerate(found if self.has_gradients else ()):
            to.array[..., k, 1 : 1 + scores.shape[-1]] += sign * scores


def pooled_landmarks(times: Floats) -> Floats:
    """Return as many times as there are `LANDMARKS`, evenly spaced in each column's order."""
    return np.quantile(times, np.linspace(0, 1, LANDMARKS.size), axis=0, method="nearest")
