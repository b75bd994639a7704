"""What was seen of each subject, and the forms that its likelihood can take."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..._typing import Floats, Ints

# An interval this narrow, relative to the range of log times, counts as its width times the
# density at its middle. That errs by the square of this; subtracting would err by 1e-16 over it.
_NARROW = 1e-6


class Spans(NamedTuple):
    """Stretches ``(lower, upper]`` of a calendar, on which each origin lies in ``[0, origin]``.

    There its density is proportional to ``exp(growth * time)``.
    """

    lower: Floats
    upper: Floats
    origin: Floats
    growth: Floats


class Windows(NamedTuple):
    """The `Spans` of events, which were seen only because they came in ``(entry, limit]``."""

    lower: Floats
    upper: Floats
    entry: Floats
    limit: Floats
    origin: Floats
    growth: Floats

    @property
    def ratio(self) -> Spans:
        """The numerators of all rows' likelihoods, and then their denominators."""
        event, selection = (self.lower, self.upper), (self.entry, self.limit)
        shared = self.origin, self.growth
        return Spans(*map(np.append, (*event, *shared), (*selection, *shared)))

    def take(self, rows: Ints | slice) -> "Windows":
        """Return some of the rows."""
        return Windows(*(column[rows] for column in self))

    def observed(self, weights: Floats) -> "Observations":
        """Return the rows with these windows: plain ones, if those say as much."""
        lower, entry = (np.maximum(time - self.origin, 0.0) for time in (self.lower, self.entry))
        is_plain = not self.origin.any() and np.isinf(self.limit).all()
        return Observations(lower, self.upper, entry, weights, None if is_plain else self)


class Observations(NamedTuple):
    """Valid rows ``(lower, upper]``, with ``entry <= lower``. Equal bounds are exact."""

    lower: Floats
    upper: Floats
    entry: Floats
    weights: Floats
    #: With right truncation or an uncertain origin, the likelihood reads these. The times above are
    #: then the widest that any origin allows.
    windows: Windows | None = None

    @property
    def as_given(self) -> "Observations":
        """The rows as plain ones that count from their earliest origin."""
        return self if self.windows is None else Observations(*self.windows[:3], self.weights)

    @property
    def last_seen(self) -> Floats:
        """Each row's largest finite bound."""
        return np.where(np.isfinite(self.upper), self.upper, self.lower)

    def take(self, rows: Ints | slice) -> "Observations":
        """Return some of the rows."""
        windows = self.windows and self.windows.take(rows)
        lower, upper, entry, weights = (column[rows] for column in self[:4])
        return Observations(lower, upper, entry, weights, windows)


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


def classify(lower: Floats, upper: Floats, entry: Floats | float = 0.0) -> Ints:
    """Return each row's `Kind`."""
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


def make_chunk(
    kind: Kind, rows: Ints, lower: Floats, upper: Floats, covariates: Floats, weights: Floats
) -> Chunk:
    """Return rows of one kind, as if all had entered at time 0."""
    if kind is Kind.DENSITY:
        middle, log_width = as_instants(lower, upper)
        log_times = np.log([middle])
        return Chunk(kind, rows, log_times, covariates, weights, offset=log_width - log_times[0])
    if kind is Kind.ONE_SIDED:
        log_times, side = (
            np.log([np.where(lower > 0, lower, upper)]),
            np.where(lower > 0, 1.0, -1.0),
        )
        return Chunk(kind, rows, log_times, covariates, weights, side)
    return Chunk(kind, rows, np.log([lower, upper]), covariates, weights)
