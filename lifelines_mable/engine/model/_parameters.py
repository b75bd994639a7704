"""One point in parameter space."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._typing import Floats
from ._bernstein import elevate
from ._links import Link
from ._transforms import TimeTransform


@dataclass(frozen=True, eq=False)
class Model:
    """A link, a time transform and values for all their parameters.

    Gradients and covariances follow the order of `vector`: the coefficients, the
    location, the log spread, the weights. If ``has_tail``, the last weight is the mass
    beyond tau.
    """

    link: Link
    transform: TimeTransform
    coef: Floats
    location: float
    log_spread: float
    weights: Floats
    has_tail: bool = False

    @property
    def degree(self) -> int:
        """The degree of the baseline's density polynomial."""
        return self.weights.size - 1 - self.has_tail

    @property
    def spread(self) -> float:
        """The unit of log time."""
        return float(np.exp(self.log_spread))

    @property
    def tail_mass(self) -> float:
        """The baseline probability of outliving tau."""
        return float(self.weights[-1]) if self.has_tail else 0.0

    @property
    def first_weight(self) -> int:
        """Where the weights start in `vector`."""
        return self.coef.size + 2

    @property
    def vector(self) -> Floats:
        """All parameters, in one array."""
        return np.concatenate([self.coef, [self.location, self.log_spread], self.weights])

    @property
    def natural_units(self) -> Floats:
        """For each parameter before the weights, a change that moves ``z`` by about 1."""
        coef_unit = self.link.unit(self.spread)
        return np.append(np.full(self.coef.size, coef_unit), [self.spread, 1.0])

    def with_vector(self, vector: Floats) -> Self:
        """Return the model at other parameters, with the weights scaled to sum to 1."""
        n_coef = self.coef.size
        weights = vector[self.first_weight :]
        return replace(
            self,
            coef=vector[:n_coef],
            location=float(vector[n_coef]),
            log_spread=float(vector[n_coef + 1]),
            weights=weights / weights.sum(),
        )

    def elevated(self, degree: int) -> Self:
        """Return the same distribution, written with a higher degree."""
        body, tail = np.split(self.weights, [self.degree + 1])
        return replace(self, weights=np.append(elevate(body, degree), tail))

    def standardize(self, log_time: Floats, eta: Floats) -> Floats:
        """Return ``z``, the argument of the time transform."""
        return (log_time - (self.location + self.link.time_shift(eta))) / self.spread

    def log_time(self, z: Floats, eta: Floats) -> Floats:
        """Undo `standardize`."""
        return self.location + self.spread * z + self.link.time_shift(eta)


def cumulative_weights(weights: Floats, degree: int) -> tuple[Floats, Floats]:
    """Return the Bernstein coefficients, of degree ``degree + 1``, of F and of S."""
    below = np.concatenate([[0.0], weights.cumsum()])
    above = np.concatenate([weights[::-1].cumsum()[::-1], [0.0]])
    return below[: degree + 2], above[: degree + 2]
