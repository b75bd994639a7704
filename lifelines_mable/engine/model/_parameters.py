"""A model: a link and a time transform, with values for all their parameters."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np

from ..._typing import Bools, Floats, Ints
from ..numerics._bernstein import elevate
from ._effects import Covariates, Effects
from ._layout import NO_EXTRAS, Extras, Layout, Predictor, lay_out
from ._links import Link
from ._prior import Prior
from ._transforms import TimeTransform

# In natural units, a random intercept this small adds a millionth to the variance, and counts as 0.
_LEAST_FRAILTY = 1e-3


@dataclass(frozen=True, eq=False)
class Model:
    """A link, a time transform and values for all their parameters.

    Gradients and covariances follow the `layout` of `vector`. If ``has_tail``, the last
    weight is the mass beyond tau. With a ``prior``, solvers move the logarithms of the weights, so
    their steps and derivatives are in those.
    """

    link: Link
    transform: TimeTransform
    coef: Floats
    location: float
    log_spread: float
    weights: Floats
    has_tail: bool = False
    extras: Extras = NO_EXTRAS
    prior: Prior | None = None

    @property
    def degree(self) -> int:
        """The degree of the baseline's density polynomial."""
        return self.n_weights - 1 - self.has_tail

    @property
    def n_weights(self) -> int:
        """The number of weights, with that of any tail."""
        return self.weights.shape[-1]

    @property
    def spread(self) -> float:
        """The unit of log time."""
        return float(np.exp(self.log_spread))

    @property
    def tail_mass(self) -> float:
        """The baseline probability of outliving tau."""
        return float(self.weights[-1]) if self.has_tail else 0.0

    @property
    def frailty_sd(self) -> float:
        """The standard deviation of the random intercept: 0 if there is none."""
        return abs(float(self.coef[self.layout.main][-1])) if self.extras.frailty else 0.0

    @cached_property
    def conditional(self) -> Self:
        """The model given the random intercept, which is then a covariate like any other."""
        return replace(self, extras=self.extras._replace(frailty=False))

    @property
    def baselines(self) -> list[tuple["Model", slice]]:
        """Each baseline whose parameters are in `vector`, and the place of its weights."""
        return [(self, self.layout.weights)]

    @property
    def has_prior(self) -> bool:
        """Whether any weights in `vector` have a prior."""
        return any(own.prior is not None for own, _ in self.baselines)

    @property
    def strata(self) -> tuple["Model", ...]:
        """The model of each stratum."""
        return (self,)

    @property
    def prior_size(self) -> float:
        """The size of the prior, which all strata share: 0 if there is none."""
        return next((each.prior.size for each in self.strata if each.prior), 0.0)

    @property
    def prior_penalty(self) -> float:
        """What the priors of all strata take off the log-likelihood."""
        return sum(each.prior.penalty(each.weights) for each in self.strata if each.prior)

    @cached_property
    def places(self) -> list[Ints]:
        """Where each stratum's `vector` lies among all parameters: coefficients, then baselines."""
        coef, sizes = np.arange(self.coef.size), (s.vector.size - s.coef.size for s in self.strata)
        ends = np.cumsum([coef.size, *sizes])
        return [np.append(coef, np.arange(start, end)) for start, end in pairwise(ends)]

    @cached_property
    def layout(self) -> Layout:
        """The named blocks of `vector`."""
        return lay_out(self.link.predictor, self.coef.size, self.extras)

    @cached_property
    def vector(self) -> Floats:
        """All parameters, in one array that callers leave as it is."""
        return np.concatenate([self.coef, [self.location, self.log_spread], self.weights])

    @cached_property
    def natural_units(self) -> Floats:
        """For each parameter, the change that moves ``z`` or a logit by about 1."""
        layout, spread, units = self.layout, self.spread, np.ones(self.vector.shape)
        units[..., layout.main], units[..., [layout.location]] = self.link.unit(spread), spread
        return units

    def mask(
        self, coef: Bools | bool = False, placement: bool = False, weights: Bools | bool = False
    ) -> Bools:
        """Mark entries of `vector` by their block."""
        layout, mask = self.layout, np.empty(self.vector.size, dtype=bool)
        mask[layout.coef], mask[layout.placement], mask[layout.weights] = coef, placement, weights
        return mask

    def with_vector(self, vector: Floats) -> Self:
        """Return the model at other parameters, with the weights scaled to sum to 1."""
        layout = self.layout
        return replace(
            self,
            coef=vector[layout.coef],
            location=float(vector[layout.location]),
            log_spread=float(vector[layout.log_spread]),
            weights=vector[layout.weights] / vector[layout.weights].sum(),
        )

    def moved(self, step: Floats) -> Self:
        """Return the model after a solver's step."""
        vector, weights = self.vector + step, self.layout.weights
        if self.prior is not None:
            vector[..., weights] = self.prior.weights(np.log(self.weights) + step[..., weights])
        if self.extras.frailty:
            # The likelihood is even in the standard deviation, and its maximum may be exactly 0.
            at = self.layout.frailty
            sd = np.abs(vector[..., at])
            vector[..., at] = sd * (sd > _LEAST_FRAILTY * self.natural_units[..., at])
        return self.with_vector(vector)

    def elevated(self, degree: int) -> Self:
        """Return the same distribution, written with a higher degree."""
        body, tail = np.split(self.weights, [self.degree + 1])
        return replace(self, weights=np.append(elevate(body, degree), tail))

    def predictors(self, covariates: Floats) -> defaultdict[Predictor, Any]:
        """Return each predictor at these rows, which are columns. It may be one number for all."""
        values: defaultdict[Predictor, Any] = defaultdict(float)
        values[Predictor.LOCATION], values[Predictor.LOG_SPREAD] = self.location, self.log_spread
        for predictor, _, at, is_intercept in self.layout.blocks:
            if not is_intercept:
                values[predictor] = self.coef[at] @ covariates[..., at, :] + values[predictor]
        return values

    def effects(self, covariates: Floats) -> Effects:
        """Return what the coefficients make of these rows, which are columns."""
        coef = self.coef
        return Effects.of_blocks(self.extras, coef.size, lambda at: coef[at] @ covariates[at])

    def effects_of(self, subjects: Covariates) -> Effects:
        """Return what the coefficients make of subjects on the model's scale."""
        return self.effects(subjects.matrix.T).along(subjects.histories, subjects.strata)

    def spread_of(self, effects: Effects) -> Floats | float:
        """Return each subject's unit of log time."""
        return self.spread if effects.sigma is None else np.exp(self.log_spread + effects.sigma)

    def standardize(self, log_time: Floats, effects: Effects) -> Floats:
        """Return ``z``, the argument of the time transform."""
        location = self.location + self.link.time_shift(effects.eta)
        return (log_time - location) / self.spread_of(effects)

    def log_time(self, z: Floats, effects: Effects) -> Floats:
        """Undo `standardize`."""
        return self.location + self.spread_of(effects) * z + self.link.time_shift(effects.eta)


def cumulative_weights(weights: Floats, degree: int) -> tuple[Floats, Floats]:
    """Return the Bernstein coefficients, of degree ``degree + 1``, of F and of S."""
    below, above = np.zeros((2, *weights.shape[:-1], weights.shape[-1] + 1))
    weights.cumsum(axis=-1, out=below[..., 1:])
    weights[..., ::-1].cumsum(axis=-1, out=above[..., -2::-1])
    return below[..., : degree + 2], above[..., : degree + 2]
