"""The data, arranged for the likelihood: distinct rows, in chunks of one kind."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._typing import Floats, Ints

# Rows in a chunk: enough to hide Python's overhead, few enough to stay in the cache.
_CHUNK_ROWS = 4096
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


@dataclass(frozen=True, eq=False)
class Sample:
    """Observations sorted by kind, and their covariates with one column for each row."""

    observations: Observations
    covariates: Floats
    kinds: Ints

    @property
    def size(self) -> int:
        """The number of distinct rows."""
        return self.kinds.size

    @cached_property
    def total_weight(self) -> float:
        """The sample size that the rows stand for."""
        return float(self.observations.weights.sum())

    @cached_property
    def chunks(self) -> list[Chunk]:
        """The informative rows."""
        return [self._chunk(kind, rows) for kind, rows in self._runs()]

    @cached_property
    def design_covariance(self) -> Floats:
        """The weighted covariance matrix of the covariates."""
        shares = self.observations.weights / self.total_weight
        mean = self.covariates @ shares
        covariance = np.zeros((mean.size, mean.size))
        for first in range(0, self.size, _CHUNK_ROWS):
            rows = slice(first, first + _CHUNK_ROWS)
            rooted = (self.covariates[:, rows] - mean[:, None]) * np.sqrt(shares[rows])
            covariance += rooted @ rooted.T
        return covariance

    def regress(self, design: Floats, values: Floats) -> Floats:
        """Return the weighted least-squares coefficients. Both have one column for each row."""
        weighted = design * self.observations.weights
        return np.linalg.lstsq(weighted @ design.T, weighted @ values.T, rcond=None)[0]

    def thinned(self, size: int) -> "Sample":
        """Return a systematic sample of about ``size`` rows, stratified by kind and time."""
        rows, counts = systematic_draw(self.observations.weights, size)
        observations = self.observations.take(rows)._replace(weights=counts)
        return Sample(observations, self.covariates.take(rows, axis=1), self.kinds[rows])

    def _runs(self) -> Iterator[tuple[Kind, slice]]:
        for kind in (Kind.DENSITY, Kind.ONE_SIDED, Kind.INTERVAL):
            start, stop = np.searchsorted(self.kinds, [kind, kind + 1])
            for first in range(start, stop, _CHUNK_ROWS):
                yield kind, slice(first, min(first + _CHUNK_ROWS, stop))

    def _chunk(self, kind: Kind, rows: slice) -> Chunk:
        lower, upper, entry, weights = self.observations.take(rows)
        covariates = self.covariates[:, rows]
        times: list[Floats]
        side: Floats | float = 1.0
        offset: Floats | float = 0.0
        if kind is Kind.DENSITY:
            width = upper - lower
            times = [lower + width / 2]
            offset = np.log(np.where(width > 0, width, 1.0)) - np.log(times[0])
        elif kind is Kind.ONE_SIDED:
            times = [np.where(lower > 0, lower, upper)]
            side = np.where(lower > 0, 1.0, -1.0)
        else:
            times = [lower, upper]
        late = np.flatnonzero(entry)
        entered = None
        if late.size:
            log_entry = np.log(entry[None, late])
            entered = Chunk(Kind.ONE_SIDED, late, log_entry, covariates[:, late], weights[late])
        positions = np.arange(rows.start, rows.stop)
        return Chunk(kind, positions, np.log(times), covariates, weights, side, offset, entered)


def arrange(observations: Observations, design: Floats) -> tuple[Sample, Ints]:
    """Sort the rows and merge equal ones into weights.

    Also returns each input row's place in the sample: -1 if its weight is zero.
    """
    lower, upper, entry, weights = observations
    kinds = classify(observations)
    # Equal rows get equal keys; rows that merely share a key are told apart below.
    key = np.zeros(lower.size)
    for position, column in enumerate(design.T):
        key += column / (position + np.pi)
    order = np.lexsort((key, entry, upper, lower, kinds))
    order = order[weights[order] > 0]

    repeats = np.arange(1, order.size)
    for column in (lower, upper, entry, *design.T):
        repeats = repeats[column[order[repeats]] == column[order[repeats - 1]]]
    is_first = np.ones(order.size, dtype=bool)
    is_first[repeats] = False
    places = np.full(lower.size, -1)
    places[order] = is_first.cumsum() - 1

    kept = order[is_first]
    totals = np.bincount(places[order], weights[order]).astype(float, copy=False)
    merged = observations.take(kept)._replace(weights=totals)
    return Sample(merged, design.T.take(kept, axis=1), kinds[kept]), places


def systematic_draw(weights: Floats, size: int) -> tuple[Ints, Floats]:
    """Return the rows that evenly spaced marks on the cumulative weight hit, and how often."""
    marks = (np.arange(size) + 0.5) * weights.sum() / size
    rows, counts = np.unique(np.searchsorted(weights.cumsum(), marks), return_counts=True)
    return rows, counts.astype(float)


def weighted_quantiles(values: Floats, weights: Floats, shares: Floats | float) -> Floats:
    """Return the least values by which these shares of the weight are reached."""
    order = np.argsort(values)
    reached = weights[order].cumsum()
    return values[order[np.searchsorted(reached, shares * reached[-1])]]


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
