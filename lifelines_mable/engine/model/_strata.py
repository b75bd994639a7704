"""A model with a baseline for each stratum, and coefficients that all strata share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, wraps
from typing import Any, Self

import numpy as np

from ..._typing import Floats, Ints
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

    @property
    def strata(self) -> tuple[Model, ...]:
        """The model of each stratum."""
        return self.models


def joined(models: Sequence[Model], residual: float = 0.0) -> Model:
    """Return the model that has these strata, at the coefficients of the first."""
    if len(models) == 1:
        return models[0]
    first, log_spread = models[0], float(np.mean([each.log_spread for each in models]))
    shared = first.link, first.transform, first.coef, np.nan, log_spread, np.ones(1)
    return StratifiedModel(*shared, extras=first.extras, models=tuple(models), residual=residual)


def with_coefficients(model: Model, coef: Floats, extras: Extras) -> Model:
    """Return the same baselines with the coefficients of another design."""
    return joined([replace(own, coef=coef, extras=extras) for own in model.strata])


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
