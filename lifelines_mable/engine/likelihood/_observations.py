"""What was seen of each subject, and the forms that its likelihood can take."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..._typing import Floats, Ints

# An interval this narrow, relative to the range of log times, counts as its width times the
# density at its middle. The error of that is 1e-12, where subtracting would lose more to rounding.
_NARROW = 1e-6


class Spans(NamedTuple):
    """Stretches ``(lower, upper]`` of a calendar, on which each origin lies in ``[0, origin]``.

    There its density is proportional to ``exp(growth * time)``.
    """

    lower: Floats
    upper: Floats
    origin: Floats
    growth: Floats

    def take(self, rows: Ints) -> "Spans":
        """Return some of the spans."""
        return Spans._make(column[rows] for column in self)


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
    def as_windows(self) -> Windows:
        """The rows in their most general form. Plain ones have a known origin and no limit."""
        if self.windows is not None:
            return self.windows
        never, none = (np.broadcast_to(value, self.lower.shape) for value in (np.inf, 0.0))
        return Windows(self.lower, self.upper, self.entry, never, none, none)

    @property
    def as_given(self) -> "Observations":
        """The rows as plain ones that count from their earliest origin."""
        return Observations(*self.as_windows[:3], self.weights)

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


def term_times(
    kind: Kind, lower: Floats, upper: Floats
) -> tuple[Floats, Floats | float, Floats | float]:
    """Return the times at which rows of one kind are evaluated, their sides and their log widths.

    The side of a one-sided row is 1 if the event came after the time, and -1 if it came before.
    """
    if kind is Kind.DENSITY:
        middle, log_width = as_instants(lower, upper)
        return middle[None], 1.0, log_width
    if kind is Kind.ONE_SIDED:
        return np.where(lower > 0, lower, upper)[None], np.where(lower > 0, 1.0, -1.0), 0.0
    return np.array([lower, upper]), 1.0, 0.0
