"""The law of a model's error, and how closely a quadrature must sample it.

Under each link, an event has come by a time if an *error* is below that time's *threshold*. Under
AFT the threshold is ``z``, and the error has the baseline's law. Under PH or PO the threshold is
the log cumulative hazard or the log odds, and the error has a Gumbel or a logistic law.
"""

from functools import lru_cache

import numpy as np
from scipy import fft, special

from ..._typing import Floats
from ..numerics._special import softplus
from ._links import AFT
from ._mixture import baseline_log_hazard, baseline_logit
from ._parameters import Model
from ._transforms import TimeTransform

#: The relative error of a predicted probability.
TOLERANCE = 1e-10
# The error's law is tabulated out to these logits of the time transform.
_TAILS = np.array([-35.0, 35.0])


def error_law(model: Model) -> Model:
    """Return a model whose ``z`` has the law of the error."""
    if (scale := model.link.scale) is None:
        return model
    return _standard_law(scale)


def error_grid(law: Model) -> Floats:
    """Return errors that cover the law, with several in each component's standard deviation."""
    first, last = law.transform.inverse_logit(_TAILS)
    return np.arange(first, last, 0.3 / np.sqrt(law.degree + 9))


def log_distribution(law: Model, errors: Floats) -> Floats:
    """Return log F under an `error_law`."""
    return -softplus(-baseline_logit(law, errors))


def log_survival(law: Model, errors: Floats) -> Floats:
    """Return log S under an `error_law`."""
    return -softplus(baseline_logit(law, errors))


def log_density(law: Model, errors: Floats) -> Floats:
    """Return log f under an `error_law`."""
    return np.fmax(baseline_log_hazard(law, errors) + log_survival(law, errors), -np.inf)


def lattice_step(model: Model, spread_of_shifts: float) -> float:
    """Return the step of a trapezoid rule over normal shifts of the threshold."""
    of_normal = np.sqrt(-2 * np.log(TOLERANCE)) / spread_of_shifts
    return float(2 * np.pi / np.hypot(bandwidth(model, TOLERANCE), of_normal))


def bandwidth(model: Model, tolerance: float) -> float:
    """Return the frequency from which the Fourier transform of the error's density is this small.

    A narrow mode raises it, however wide the whole law is.
    """
    law = error_law(model)
    frequencies, amplitudes = _spectrum(law)
    return float(frequencies[np.flatnonzero(amplitudes > tolerance)[-1]] + frequencies[1])


def component_bandwidth(model: Model, tolerance: float) -> float:
    """Do as `bandwidth` for the narrowest component of the error's law, taken as normal."""
    if not (degree := (law := error_law(model)).degree):
        return 0.0
    u = np.arange(1, degree + 2) / (degree + 2)
    slopes = np.exp(law.transform.log_density(law.transform.inverse_logit(special.logit(u))))
    widths = np.sqrt(u * (1 - u) / (degree + 3)) / slopes
    return float(np.sqrt(-2 * np.log(tolerance)) / widths.min())


@lru_cache(2)
def _standard_law(family: TimeTransform) -> Model:
    return Model(AFT, family, np.empty(0), 0.0, 0.0, np.ones(1))


@lru_cache(64)
@np.errstate(all="ignore")
def _spectrum(law: Model) -> tuple[Floats, Floats]:
    errors = error_grid(law)
    masses = np.diff(special.expit(baseline_logit(law, errors)), prepend=0.0, append=1.0)
    size = fft.next_fast_len(masses.size, real=True)
    frequencies = 2 * np.pi * fft.rfftfreq(size, errors[1] - errors[0])
    return frequencies, np.fmin(np.abs(fft.rfft(masses, size)), 1.0)
