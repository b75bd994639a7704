"""The cumulative exposure of subjects whose covariates change in time.

Survival depends on the exposure so far. Under AFT that is time itself, and under PH it is the
baseline's cumulative hazard: either is called the *clock*. Each episode multiplies the clock's
rate by a factor. So at any one time, a subject is as likely to have survived as one with some
constant ``eta``, and all the formulas for constant covariates apply.
"""

from collections.abc import Callable

import numpy as np

from ..._typing import Floats, Ints
from ..numerics._special import log1mexp
from ._effects import Effects
from ._links import Link

#: Returns the log of the clock, given log times and what is added to the log spread.
Clock = Callable[[Floats, Floats | None], Floats]


class CumulativeExposure:
    """The exposures of some subjects. Clocks, exposures and rates are logarithms throughout."""

    def __init__(self, link: Link, clock: Clock, effects: Effects) -> None:
        assert effects.time_varying is not None
        assert effects.subject is not None
        (histories, by_episode), subject = effects.time_varying, effects.subject
        # A batch holds only a few of all the subjects, and their numbers lie close together.
        first = subject.min(initial=histories.size)
        self._histories, episodes = histories.take(slice(first, subject.max(initial=0) + 1))
        self._link, self._clock, self._sigma = link, clock, effects.sigma
        self._subject, own = subject - first, by_episode[episodes]
        self._rates = -link.lateness(own.eta)
        self._log_starts = np.log(self._histories.starts)
        self._clocks = clock(self._log_starts, own.sigma)
        gains = self._rates + _log_rise(self._clocks, np.roll(self._clocks, -1))
        self._before = self._histories.log_totals_before(gains)

    def until(self, log_time: Floats) -> tuple[Floats, Floats]:
        """Return the constant ``eta`` with the same exposure by each time, and the current one."""
        at = self._histories.locate(self._subject, log_time, self._log_starts)
        clock = self._clock(log_time, self._sigma)
        gain = self._rates[at] + _log_rise(self._clocks[at], clock)
        mean_rate = np.logaddexp(self._before[at], gain) - clock
        return self._constant(at, mean_rate), self._link.lateness(-self._rates[at])

    def until_exposure(self, exposure: Floats) -> Floats:
        """Return the constant ``eta`` that reaches each exposure at the same time."""
        at = self._histories.locate(self._subject, exposure, self._before)
        passed = _log_rise(self._before[at], exposure) - self._rates[at]
        return self._constant(at, exposure - np.logaddexp(self._clocks[at], passed))

    def _constant(self, at: Ints, mean_rate: Floats) -> Floats:
        # At time 0 and at infinity, the mean rate tends to the episode's own.
        is_own = (self._log_starts[at] == -np.inf) | ~np.isfinite(mean_rate)
        return self._link.lateness(-np.where(is_own, self._rates[at], mean_rate))


def _log_rise(before: Floats, after: Floats) -> Floats:
    """Return ``log(exp(after) - exp(before))``, or -inf where nothing is gained."""
    return np.where(after > before, after + log1mexp(after - before), -np.inf)
