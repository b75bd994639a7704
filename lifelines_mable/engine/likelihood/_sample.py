"""The data, arranged for the likelihood: distinct rows, in chunks of one kind."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from ..._typing import Floats, Ints
from ..model._covariates import Covariates
from ..model._histories import Histories
from ._observations import Chunk, Kind, Observations, classify, make_chunk
from ._origins import WindowChunk, window_chunks
from ._time_varying import PathChunk

# Rows in a chunk: enough to hide Python's overhead, few enough to stay in the cache.
_CHUNK_ROWS, _CHUNK_EPISODES = 8192, 8192
# About the plain rows that one costs whose origin is uncertain.
_NODES = 10
# Added to the kind of a subject whose covariates change, which sorts those last.
_CHANGING = len(Kind)

AnyChunk: TypeAlias = Chunk | PathChunk | WindowChunk


@dataclass(frozen=True, eq=False)
class Sample:
    """Observations sorted by kind, and their covariates with one column for each row."""

    observations: Observations
    #: Those that change are averaged over follow-up here, which serves for starting values.
    covariates: Floats
    kinds: Ints
    #: The covariates of every episode, if any subject has several.
    episodes: Covariates | None = None

    @property
    def size(self) -> int:
        """The number of distinct rows."""
        return self.kinds.size

    @property
    def n_episodes(self) -> int:
        """What a pass over the sample costs, in rows."""
        if (windows := self.observations.windows) is not None:
            return self.size + _NODES * int(np.count_nonzero(windows.origin))
        return self.size if self.episodes is None else len(self.episodes.matrix)

    @cached_property
    def total_weight(self) -> float:
        """The sample size that the rows stand for."""
        return float(self.observations.weights.sum())

    @cached_property
    def chunks(self) -> list[AnyChunk]:
        """The informative rows."""
        if (windows := self.observations.windows) is not None:
            return list(window_chunks(windows, self.covariates, self.observations.weights))
        return [*(self._chunk(kind, rows) for kind, rows in self._runs()), *self._path_chunks()]

    @cached_property
    def design_mean(self) -> Floats:
        """The weighted mean of the covariates."""
        return self.covariates @ (self.observations.weights / self.total_weight)

    @cached_property
    def design_covariance(self) -> Floats:
        """The weighted covariance matrix of the covariates."""
        mean, columns, weights = self.design_mean, self.covariates, self.observations.weights
        if self.episodes is not None:
            columns = self.episodes.matrix.T
            weights = episode_weights(self.observations, self.episodes.histories)
        shares, covariance = weights / self.total_weight, np.zeros((mean.size, mean.size))
        for first in range(0, shares.size, _CHUNK_ROWS):
            rows = slice(first, first + _CHUNK_ROWS)
            rooted = (columns[:, rows] - mean[:, None]) * np.sqrt(shares[rows])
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
        episodes = None if self.episodes is None else self.episodes[rows]
        return Sample(observations, self.covariates.take(rows, axis=1), self.kinds[rows], episodes)

    def _runs(self) -> Iterator[tuple[Kind, slice]]:
        for kind in (Kind.DENSITY, Kind.ONE_SIDED, Kind.INTERVAL):
            start, stop = np.searchsorted(self.kinds, [kind, kind + 1])
            for first in range(start, stop, _CHUNK_ROWS):
                yield kind, slice(first, min(first + _CHUNK_ROWS, stop))

    def _chunk(self, kind: Kind, rows: slice) -> Chunk:
        lower, upper, entry, weights, _ = self.observations.take(rows)
        covariates = self.covariates[:, rows]
        late = np.flatnonzero(entry)
        entered = None
        if late.size:
            log_entry = np.log(entry[None, late])
            entered = Chunk(Kind.ONE_SIDED, late, log_entry, covariates[:, late], weights[late])
        positions = np.arange(rows.start, rows.stop)
        return make_chunk(kind, positions, lower, upper, covariates, weights)._replace(
            entry=entered
        )

    def _path_chunks(self) -> Iterator[PathChunk]:
        if self.episodes is None or self.episodes.histories is None:
            return
        start, stop = np.searchsorted(self.kinds, [_CHANGING, _CHANGING + Kind.UNINFORMATIVE])
        firsts = self.episodes.histories.firsts[start:stop]
        cuts = np.unique((firsts - firsts[:1]) // _CHUNK_EPISODES, return_index=True)[1]
        for first, last in pairwise([*(start + cuts), stop]):
            rows = np.arange(first, last)
            is_density = self.kinds[rows] == _CHANGING + Kind.DENSITY
            yield PathChunk(rows, self.observations.take(rows), is_density, self.episodes[rows])


def make_sample(
    observations: Observations,
    design: Floats,
    histories: Histories | None = None,
    units: tuple[Floats, Floats] | None = None,
) -> tuple[Sample, Ints]:
    """Sort the rows and merge equal ones into weights. ``units`` are an origin and a scale.

    Also returns each input row's place in the sample: -1 if its weight is zero.
    """
    lower, upper, entry, weights, windows = observations
    kinds, typical = classify(lower, upper, entry), design
    times = lower, upper, entry, *(windows or ())
    if histories is not None:
        kinds[histories.lengths > 1] += _CHANGING
        shares = histories.shares(entry, observations.last_seen)
        typical = np.add.reduceat(design * shares[:, None], histories.firsts)
    # Equal rows get equal keys; rows that merely share a key are told apart below.
    key = np.zeros(lower.size)
    for position, column in enumerate(typical.T):
        key += column / (position + np.pi)
    order = np.lexsort((key, *times[::-1], kinds))
    order = order[weights[order] > 0]
    repeats = np.arange(1, np.count_nonzero(kinds[order] < _CHANGING))
    for column in (*times, *typical.T):
        repeats = repeats[column[order[repeats]] == column[order[repeats - 1]]]
    is_first = np.ones(order.size, dtype=bool)
    is_first[repeats] = False
    places = np.full(lower.size, -1)
    places[order] = is_first.cumsum() - 1
    kept = order[is_first]
    totals = np.bincount(places[order], weights[order]).astype(float, copy=False)
    merged = observations.take(kept)._replace(weights=totals)

    def standardized(matrix: Floats, rows: Ints) -> Floats:
        columns = matrix.T.take(rows, axis=1)
        if units is not None:
            columns -= units[0][:, None]
            columns /= units[1][:, None]
        return columns

    episodes = None
    if histories is not None:
        histories, rows = histories.take(kept)
        episodes = Covariates(standardized(design, rows).T, histories)
    return Sample(merged, standardized(typical, kept), kinds[kept], episodes), places


def episode_weights(observations: Observations, histories: Histories | None) -> Floats:
    """Share each subject's weight among its episodes, by their time under observation."""
    if histories is None:
        return observations.weights
    shares = histories.shares(observations.entry, observations.last_seen)
    return observations.weights[histories.owners] * shares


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
