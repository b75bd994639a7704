"""Time transforms: the distribution functions G that map time onto [0, 1].

Each is a function of the standardised log time ``z = (log t - location) / spread``.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from ..._typing import Floats
from ..numerics._special import cloglog_to_logit, logit_to_cloglog, softplus

# Up to this many standard deviations out, the normal tail probability keeps its full precision.
_NORMAL_REACH = 35.0


class TimeTransform(ABC):
    """A distribution function G of ``z``, with density g."""

    name: str
    #: Whether G reaches 1 at ``z = 0``, that is at the time tau.
    bounded = False
    #: Whether G behaves like a power of time near 0, and whether 1 - G does far out.
    power_head = True
    power_tail = False

    def __reduce__(self) -> str:
        # Transforms are told apart by identity, so a worker gets the global of this name.
        return self.name.upper()

    @abstractmethod
    def logit(self, z: Floats) -> Floats:
        """Return ``log(G / (1 - G))``."""

    def distribution(self, z: Floats) -> Floats:
        """Return G, to absolute precision."""
        return 1.0 - self.survival(z)

    @abstractmethod
    def survival(self, z: Floats) -> Floats:
        """Return ``1 - G``."""

    @abstractmethod
    def inverse_logit(self, logit: Floats) -> Floats:
        """Return the ``z`` at which G has this logit."""

    @abstractmethod
    def log_density(self, z: Floats) -> Floats:
        """Return ``log g``."""

    @abstractmethod
    def log_density_slopes(self, z: Floats) -> tuple[Floats, Floats | float]:
        """Return the first and second derivatives of ``log g``."""

    def log_hazard(self, z: Floats, logit: Floats) -> Floats:
        """Return ``log(g / (1 - G))``, given the logit at ``z``."""
        return self.log_density(z) + softplus(logit)

    def logit_slope(self, z: Floats, logit: Floats) -> Floats:
        """Return the derivative of the logit, ``g / (G (1 - G))``."""
        return np.exp(self.log_hazard(z, logit) + softplus(-logit))


class _Weibull(TimeTransform):
    name = "weibull"

    def logit(self, z: Floats) -> Floats:
        return cloglog_to_logit(z)

    def survival(self, z: Floats) -> Floats:
        return np.exp(-np.exp(z))

    def inverse_logit(self, logit: Floats) -> Floats:
        return logit_to_cloglog(logit)

    def log_density(self, z: Floats) -> Floats:
        return z - np.exp(z)

    def log_density_slopes(self, z: Floats) -> tuple[Floats, Floats]:
        hazard = np.exp(z)
        return 1.0 - hazard, -hazard

    def log_hazard(self, z: Floats, logit: Floats) -> Floats:
        return z


class _LogLogistic(TimeTransform):
    name = "loglogistic"
    power_tail = True

    def logit(self, z: Floats) -> Floats:
        return z

    def survival(self, z: Floats) -> Floats:
        return 1.0 / (1.0 + np.exp(z))

    def inverse_logit(self, logit: Floats) -> Floats:
        return logit

    def log_density(self, z: Floats) -> Floats:
        return z - 2.0 * softplus(z)

    def log_density_slopes(self, z: Floats) -> tuple[Floats, Floats]:
        slope = -np.tanh(z / 2.0)
        return slope, (slope**2 - 1.0) / 2.0

    def log_hazard(self, z: Floats, logit: Floats) -> Floats:
        return -softplus(-z)

    def logit_slope(self, z: Floats, logit: Floats) -> Floats:
        return np.ones_like(z)


class _LogNormal(TimeTransform):
    name = "lognormal"
    power_head = False

    def logit(self, z: Floats) -> Floats:
        # The tail probability is twice as fast as its logarithm, which is used only where it
        # underflows.
        distance = np.abs(z)
        tail = special.ndtr(-np.minimum(distance, _NORMAL_REACH))
        logit = np.asarray(np.log((1.0 - tail) / tail))
        if (far := distance > _NORMAL_REACH).any():
            logit[far] = -special.log_ndtr(-distance[far])
        return np.copysign(logit, z)

    def survival(self, z: Floats) -> Floats:
        return special.ndtr(-z)

    def inverse_logit(self, logit: Floats) -> Floats:
        return np.copysign(special.ndtri_exp(-softplus(np.abs(logit))), logit)

    def log_density(self, z: Floats) -> Floats:
        return -0.5 * (z**2 + np.log(2.0 * np.pi))

    def log_density_slopes(self, z: Floats) -> tuple[Floats, float]:
        return -z, -1.0


class _Linear(TimeTransform):
    """``G(t) = t / tau``: the location is ``log tau`` and the spread is 1."""

    name = "linear"
    bounded = True

    def logit(self, z: Floats) -> Floats:
        inside = np.minimum(z, 0.0)
        return inside - np.log(np.abs(np.expm1(inside)))

    def survival(self, z: Floats) -> Floats:
        return np.abs(np.expm1(np.minimum(z, 0.0)))

    def inverse_logit(self, logit: Floats) -> Floats:
        return -softplus(-logit)

    def log_density(self, z: Floats) -> Floats:
        # The slack keeps a time equal to tau inside, however its logarithm rounds.
        return np.where(z < 1e-13, z, -np.inf)

    def log_density_slopes(self, z: Floats) -> tuple[Floats, float]:
        return np.ones_like(z), 0.0

    def logit_slope(self, z: Floats, logit: Floats) -> Floats:
        return 1.0 + np.exp(logit)


LOGLOGISTIC, LOGNORMAL, WEIBULL, LINEAR = _LogLogistic(), _LogNormal(), _Weibull(), _Linear()
# The log-logistic comes first: outliers move it least, so its fit starts the others.
FAMILIES = (LOGLOGISTIC, LOGNORMAL, WEIBULL)
TRANSFORMS = {transform.name: transform for transform in (*FAMILIES, LINEAR)}
