"""A model with a baseline for each stratum, and coefficients that all strata share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import wraps

import numpy as np

from ..._typing import Floats, Ints
from ._effects import Effects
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

    @classmethod
    def of(cls, models: Sequence[Model], residual: float = 0.0) -> "StratifiedModel":
        """Return the model of these strata, at the coefficients of the first."""
        first, log_spread = models[0], float(np.mean([each.log_spread for each in models]))
        shared = first.link, first.transform, first.coef, np.nan, log_spread, np.ones(1)
        return cls(*shared, models=tuple(models), residual=residual)

    @property
    def strata(self) -> tuple[Model, ...]:
        """The model of each stratum."""
        return self.models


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
