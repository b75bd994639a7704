"""Spikes: hazards that are added at single times, under any link.

A spike is an episode without any length. What its linear predictor gains over the episode before it
is the logarithm of the cumulative hazard that it adds, and without any gain it adds none. So
neither the link's coefficients nor a random intercept act on it.
"""

from typing import NamedTuple

import numpy as np

from ..._typing import Floats
from ._effects import Effects

#: A spike's hazard is spread over so much log time before it, so that every law keeps a density.
WIDTH = 1e-5
#: A smaller gain is rounding error.
NO_GAIN = 1e-10


class Spikes(NamedTuple):
    """The times of subjects' spikes, and the hazards that they add, along a last axis."""

    times: Floats
    sizes: Floats

    @classmethod
    def of(cls, effects: Effects) -> "Spikes | None":
        """Return the subjects' spikes, if there are any."""
        if effects.time_varying is None or not effects.time_varying.histories.spikes.size:
            return None
        histories, episodes = effects.time_varying
        at = histories.spikes[effects.subject]
        gains = (episodes.eta[at] - episodes.eta[at - 1]) * (at > 0)
        sizes = np.where(np.abs(gains) > NO_GAIN, np.exp(gains), 0.0)
        return cls(np.where(at > 0, histories.starts[at], 1.0), sizes)

    def cumulative_hazard(self, log_time: Floats) -> Floats:
        """Return what they have added by these times."""
        return (self.sizes * passed(log_time[..., None], self.times)).sum(axis=-1)

    def log_hazard(self, log_time: Floats) -> Floats:
        """Return the log of the hazard that they add, which is over at their own times."""
        shares = passed(log_time[..., None], self.times)
        return np.log((self.sizes * (shares % 1 > 0)).sum(axis=-1) / WIDTH) - log_time


def passed(log_time: Floats, spikes: Floats) -> Floats:
    """Return the share of the spikes at some times that is over."""
    return np.clip((log_time - np.log(spikes)) / WIDTH + 1, 0.0, 1.0)


def onset(spikes: Floats) -> Floats:
    """Return when the spikes at these times begin."""
    return spikes * np.exp(-WIDTH)
