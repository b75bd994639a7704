"""A share who never have the event: ``S = c + (1 - c) * S_susceptible``, with ``cure = logit c``.

Each function is precise however close either share is to 0 or 1.
"""

import numpy as np

from ..._typing import Floats
from ._special import log1mexp, softplus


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
