"""A model with a baseline for each stratum, and coefficients that all strata share."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, wraps
from typing import Any, Self

import numpy as np

from ..._typing import Bools, Floats, Ints
from ._effects import Effects
from ._layout import Extras
from ._parameters import Model

Curve = Callable[[Model, Floats, Effects], Floats]


@dataclass(frozen=True, eq=False)
class StratifiedModel(Model):
    """The coefficients, as a model that solvers can move, with the strata's models beside them.

    It has no baseline itself: its location is NaN, and its spread only sets the natural units.
    """

    models: tuple[Model, ...] = ()
    #: The largest KKT residual of a stratum's baseline.
    residual: float = 0.0
    #: In a rough fit, each baseline is left where its next Newton step would gain less than this.
    slack: float = 0.0

    @classmethod
    def of(cls, models: Sequence[Model], residual: float = 0.0, slack: float = 0.0) -> Self:
        """Return the model that has these strata, at the coefficients of the first."""
        first, log_spread = models[0], float(np.mean([each.log_spread for each in models]))
        shared = first.link, first.transform, first.coef, np.nan, log_spread, np.ones(1)
        strata = tuple(models)
        return cls(*shared, extras=first.extras, models=strata, residual=residual, slack=slack)

    @property
    def strata(self) -> tuple[Model, ...]:
        """The model of each stratum."""
        return self.models

    @cached_property
    def conditional(self) -> Any:
        """The model given the random intercept, in all strata."""
        return with_coefficients(self, self.coef, self.extras._replace(frailty=False))


@dataclass(frozen=True, eq=False)
class JointModel(StratifiedModel):
    """Strata whose baselines a solver moves together. `vector` has the order of `places`."""

    @property
    def baselines(self) -> list[tuple[Model, slice]]:
        """Each stratum's model, and the place of its weights."""
        ends = (int(places[-1]) + 1 for places in self.places)
        return [
            (m, slice(end - m.n_weights, end)) for m, end in zip(self.models, ends, strict=True)
        ]

    @cached_property
    def vector(self) -> Floats:
        """The coefficients, and then each stratum's location, log spread and weights."""
        return self._end_to_end(self.coef, (each.vector for each in self.models))

    @cached_property
    def natural_units(self) -> Floats:
        """For each parameter, the change that moves ``z`` or a logit by about 1."""
        shared = join_strata(self.models).natural_units[self.layout.coef]
        return self._end_to_end(shared, (each.natural_units for each in self.models))

    def mask(
        self, coef: Bools | bool = False, placement: bool = False, weights: Bools | bool = False
    ) -> Bools:
        """Mark entries of `vector` by their block."""
        masks = [each.mask(coef, placement, weights) for each in self.models]
        return self._end_to_end(masks[0][self.layout.coef], masks)

    def with_vector(self, vector: Floats) -> Any:
        """Return the model at other parameters."""
        strata = zip(self.models, self.places, strict=True)
        return self.of([own.with_vector(vector[places]) for own, places in strata])

    def _end_to_end(self, shared: np.ndarray, by_stratum: Iterable[np.ndarray]) -> np.ndarray:
        return np.concatenate([shared, *(each[self.coef.size :] for each in by_stratum)])


def join_strata(models: Sequence[Model]) -> Model:
    """Do as `StratifiedModel.of`. A single stratum is a plain model."""
    return models[0] if len(models) == 1 else StratifiedModel.of(models)


def with_coefficients(model: Model, coef: Floats, extras: Extras) -> Model:
    """Return the same baselines with the coefficients of another design."""
    return join_strata([replace(own, coef=coef, extras=extras) for own in model.strata])


@dataclass(frozen=True, eq=False)
class ModelStack(Model):
    """Models that differ only in the values of their baselines' parameters.

    The location, the log spread, the weights and the `vector` have a row for each model.
    """

    location: Any
    log_spread: Any

    @classmethod
    def of(cls, models: Sequence[Model]) -> "ModelStack":
        """Return these models as a stack."""
        shared = {field.name: getattr(models[0], field.name) for field in fields(Model)}
        return cls(**shared).with_vector(np.array([each.vector for each in models]))

    @property
    def spread(self) -> Any:
        """Each model's unit of log time."""
        return np.exp(self.log_spread)

    @cached_property
    def vector(self) -> Floats:
        """All parameters of each model."""
        coef = np.tile(self.coef, (len(self.weights), 1))
        return np.hstack([coef, self.location, self.log_spread, self.weights])

    def with_vector(self, vector: Floats) -> Self:
        """Return a stack of other baselines. The coefficients stay as they are."""
        layout = self.layout
        location, log_spread = vector[:, layout.placement].T[..., None]
        weights = vector[:, layout.weights] / vector[:, layout.weights].sum(axis=1, keepdims=True)
        return replace(self, location=location, log_spread=log_spread, weights=weights)

    def __getitem__(self, i: int) -> Model:
        own = self.location.item(i), self.log_spread.item(i), self.weights[i]
        return Model(self.link, self.transform, self.coef, *own, False, self.extras, self.prior)


def members(strata: Ints) -> list[Ints]:
    """Return the subjects in each stratum, up to the last that has any."""
    return np.split(np.argsort(strata, kind="stable"), np.bincount(strata).cumsum()[:-1])


def by_stratum(curve: Curve) -> Curve:
    """Let an elementwise function of one baseline give each subject that of its stratum."""

    @wraps(curve)
    def dispatch(model: Model, at: Floats, effects: Effects) -> Floats:
        if not isinstance(model, StratifiedModel):
            return curve(model, at, effects)
        assert effects.stratum is not None
        values = np.empty(np.broadcast_shapes(np.shape(at), effects.eta.shape))
        at, subjects = np.broadcast_to(at, values.shape), effects.broadcast_to(values.shape)
        for stratum in np.unique(effects.stratum):
            own = subjects.stratum == stratum
            values[own] = curve(
                model.strata[stratum], at[own], replace(subjects[own], stratum=None)
            )
        return values

    return dispatch
