"""Links and cure: how the linear predictors turn the baseline into a subject's law.

All that differs between the accelerated failure time model and the others is answered here.
Autograd differentiates these functions, so a new link needs no derivatives.

A cure makes ``S = c + (1 - c) * S_susceptible``, with ``cure = logit c``. Its functions are precise
however close either share is to 0 or 1.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._typing import Floats
from ..numerics._special import cloglog_to_logit, log1mexp, logit_to_cloglog, softplus
from ._layout import Predictor
from ._transforms import LOGLOGISTIC, WEIBULL, TimeTransform


@dataclass(frozen=True, eq=False)
class Link:
    """A model in which ``eta`` shifts F through the quantile function of ``scale``, at any time.

    ``logit`` maps the baseline's logit of F and ``eta`` to the subject's. ``-eta`` must undo it.
    """

    name: str
    logit: Callable[[Floats, Floats], Floats]
    log_hazard_ratio: Callable[[Floats, Floats], Floats | float]
    #: The law whose quantile function makes the model linear. None means the time transform's own.
    scale: TimeTransform | None
    #: Whether ``eta`` multiplies the rate of a cumulative exposure, so that it may change in time.
    has_clock: bool = True

    #: The predictor that the main coefficients add to.
    predictor = Predictor.LINK
    #: Whether a subject's law is the baseline's at another time, and so linear in the weights.
    keeps_shape = False
    #: Whether a bounded support ends at another time for each subject.
    moves_support = False
    #: Whether the model is a regression of log time, with the location as its intercept.
    regresses_log_time = False

    def __reduce__(self) -> str:
        # A worker process must get the global of this name, because a copy would lose autograd's
        # rules.
        return self.name.upper()

    def time_shift(self, eta: Floats) -> Floats | float:
        """Return what ``eta`` adds to log time."""
        return 0.0

    def level_shift(self, eta: Floats) -> Floats:
        """Return the part of ``eta`` that `time_shift` leaves to act on F."""
        return eta - self.time_shift(eta)

    def lateness(self, eta: Floats) -> Floats:
        """Return ``eta`` with the sign at which a larger value means a later event."""
        return self.time_shift(eta) - self.level_shift(eta)

    def unit(self, spread: Any) -> Any:
        """Return a change in ``eta`` that moves a subject by about the baseline's width."""
        return 1.0


class _TimeScaleLink(Link):
    """A model in which ``eta`` acts on the baseline's argument, and leaves its value alone."""

    predictor = Predictor.LOCATION
    keeps_shape = moves_support = regresses_log_time = True

    def time_shift(self, eta: Floats) -> Floats:
        return eta

    def unit(self, spread: Any) -> Any:
        return spread


AFT = _TimeScaleLink(
    "aft",
    logit=lambda baseline, eta: baseline,
    log_hazard_ratio=lambda baseline, eta: 0.0,
    scale=None,
)
PH = Link(
    "ph",
    logit=lambda baseline, eta: cloglog_to_logit(logit_to_cloglog(baseline) + eta),
    log_hazard_ratio=lambda baseline, eta: eta,
    scale=WEIBULL,
)
PO = Link(
    "po",
    logit=lambda baseline, eta: baseline + eta,
    log_hazard_ratio=lambda baseline, eta: softplus(-baseline) - softplus(-baseline - eta),
    scale=LOGLOGISTIC,
    has_clock=False,
)
LINKS = {link.name: link for link in (AFT, PH, PO)}


def log_chance_of_event(susceptible: Floats, cure: Floats) -> Floats:
    """Return the log-likelihood of an event, given a susceptible subject's."""
    return susceptible - softplus(cure)


def log_survival(susceptible: Floats, cure: Floats) -> Floats:
    """Return ``log S``, given a susceptible subject's."""
    return softplus(susceptible - cure) - softplus(-cure)


def cure_given_survival(logit: Floats, cure: Floats) -> Floats:
    """Return the logit of cure among the survivors, given the susceptible's logit of F."""
    return cure + softplus(logit)


def to_overall_logit(logit: Floats, cure: Floats) -> Floats:
    """Return the logit of F, given a susceptible subject's."""
    return -np.logaddexp(cure, softplus(cure) - logit)


def to_susceptible_logit(logit: Floats, cure: Floats) -> Floats:
    """Undo `to_overall_logit`: inf from the plateau on."""
    gap = -(logit + cure)
    return np.where(gap > 0, logit + softplus(cure) - log1mexp(gap), np.inf)
