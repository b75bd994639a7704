"""What was seen of each subject, and the forms that its likelihood can take."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..._typing import Floats, Ints

# An interval this narrow, relative to the range of log times, counts as its width times the
# density at its middle. That errs by the square of this; subtracting would err by 1e-16 over it.
_NARROW = 1e-6


class Observations(NamedTuple):
    """Valid rows ``(lower, upper]``, with ``entry <= lower``. Equal bounds are exact."""

    lower: Floats
    upper: Floats
    entry: Floats
    weights: Floats

    @property
    def last_seen(self) -> Floats:
        """Each row's largest finite bound."""
        return np.where(np.isfinite(self.upper), self.upper, self.lower)

    def take(self, rows: Ints | slice) -> "Observations":
        """Return some of the rows."""
        return Observations(*(column[rows] for column in self))


class Kind(IntEnum):
    """The forms that a row's likelihood takes."""

    DENSITY = 0
    ONE_SIDED = 1
    INTERVAL = 2
    UNINFORMATIVE = 3


class Chunk(NamedTuple):
    """Rows of one kind. Arrays run over the rows along their last axis."""

    kind: Kind
    rows: Ints
    log_times: Floats
    covariates: Floats
    weights: Floats
    #: One-sided rows: 1 if the event came after the time, -1 if before.
    side: Floats | float = 1.0
    #: Density rows: turns the density of log time into that of time, or into a probability.
    offset: Floats | float = 0.0
    #: The chance of surviving until entry, which divides these rows' likelihood.
    entry: "Chunk | None" = None


def classify(observations: Observations) -> Ints:
    """Return each row's `Kind`."""
    lower, upper, entry, _ = observations
    positive = lower[lower > 0]
    log_range = np.log(positive.max()) - np.log(positive.min()) if positive.size else 0.0
    unit = log_range if 0 < log_range < 1 else 1.0
    kinds = np.full(lower.size, Kind.INTERVAL, dtype=np.int8)
    kinds[(lower == 0) | np.isinf(upper)] = Kind.ONE_SIDED
    kinds[upper - lower <= _NARROW * unit * lower] = Kind.DENSITY
    kinds[(lower == entry) & np.isinf(upper)] = Kind.UNINFORMATIVE
    return kinds


def as_instants(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Return the middles of density rows, and their log widths: 0 for an exact time."""
    width = upper - lower
    return lower + width / 2, np.log(np.where(width > 0, width, 1.0))
