"""How a subject ages along a path, and the constant ``eta`` that would have aged it as much.

A clock runs at the rate ``exp(-lateness(eta))`` of the current episode, and survival depends on
the age that it shows. The clock is time under AFT, and the baseline's cumulative hazard under PH.
"""

from collections.abc import Callable

import numpy as np

from ..._typing import Floats, Ints
from ._effects import Effects
from ._links import Link
from ._special import log1mexp


class CumulativeExposure:
    """The ages of some subjects. Clocks, ages and rates are logarithms throughout."""

    def __init__(self, link: Link, clock: Callable[[Floats], Floats], effects: Effects) -> None:
        time_varying, subject = effects.time_varying, effects.subject
        assert time_varying is not None
        assert subject is not None
        # A batch has a few of the course's subjects, and they lie close together.
        first = subject.min(initial=time_varying.histories.size)
        self._histories, episodes = time_varying.histories.take(
            slice(first, subject.max(initial=0) + 1)
        )
        self._link, self._clock, self._subject = link, clock, subject - first
        self._rates = -link.lateness(time_varying.eta[episodes])
        self._log_starts = np.log(self._histories.starts)
        self._clocks = clock(self._log_starts)
        gains = self._rates + _log_rise(self._clocks, np.roll(self._clocks, -1))
        self._ages = self._histories.log_totals_before(gains)

    def until(self, log_time: Floats) -> tuple[Floats, Floats]:
        """Return the ``eta`` that stands for the path up to each time, and that at the time."""
        at = self._histories.locate(self._subject, log_time, self._log_starts)
        clock = self._clock(log_time)
        age = np.logaddexp(self._ages[at], self._rates[at] + _log_rise(self._clocks[at], clock))
        return self._constant(at, age - clock), self._link.lateness(-self._rates[at])

    def until_age(self, age: Floats) -> Floats:
        """Return the ``eta`` that stands for the path up to each age."""
        at = self._histories.locate(self._subject, age, self._ages)
        clock = np.logaddexp(self._clocks[at], _log_rise(self._ages[at], age) - self._rates[at])
        return self._constant(at, age - clock)

    def _constant(self, at: Ints, mean_rate: Floats) -> Floats:
        # At time 0 and at infinity the mean rate is a limit: the episode's own.
        is_own = (self._log_starts[at] == -np.inf) | ~np.isfinite(mean_rate)
        return self._link.lateness(-np.where(is_own, self._rates[at], mean_rate))


def _log_rise(before: Floats, after: Floats) -> Floats:
    """Return ``log(exp(after) - exp(before))``: -inf where nothing is gained."""
    return np.where(after > before, after + log1mexp(after - before), -np.inf)
