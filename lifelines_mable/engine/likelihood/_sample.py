"""The data, arranged for the likelihood: distinct rows, in chunks of one kind."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from ..._typing import Floats, Ints
from ..model._effects import Covariates, Histories
from ._expressions import Chunk, from_known_origins, from_uncertain_origins
from ._groups import GroupChunk, Groups, group_chunks
from ._observations import Kind, Observations, classify

#: This many rows, or episodes, in a chunk hide Python's overhead, and still fit in the cache.
CHUNK_ROWS, _CHUNK_EPISODES = 16_384, 32_768
# A row with an uncertain origin costs about as much as this many plain rows, and one with a random
# intercept as this many.
_NODES, _GROUP_NODES = 10, 20
# This is added to the kind of a subject whose covariates change, so that those are sorted last.
_CHANGING = len(Kind)


@dataclass(frozen=True, eq=False)
class Sample:
    """Observations sorted by kind, and their covariates with one column for each row."""

    observations: Observations
    #: A covariate that changes is averaged over follow-up here, which is enough for starting
    #: values.
    covariates: Floats
    kinds: Ints
    #: The covariates of every episode, if any subject has several.
    episodes: Covariates | None = None
    #: The groups that share a random intercept.
    groups: Groups | None = None

    @property
    def size(self) -> int:
        """The number of distinct rows."""
        return self.kinds.size

    @property
    def subjects(self) -> Covariates:
        """The covariates, with any episodes."""
        return self.episodes or Covariates(self.covariates.T)

    @cached_property
    def n_terms(self) -> int:
        """The cost of one pass over the sample, counted in plain rows."""
        if self.groups is not None:
            return _GROUP_NODES * len(self.subjects.matrix)
        n_uncertain = int(np.count_nonzero(self.observations.as_windows.origin))
        return len(self.subjects.matrix) + _NODES * n_uncertain

    @cached_property
    def total_weight(self) -> float:
        """The sample size that the rows stand for."""
        return float(self.observations.weights.sum())

    @property
    def unit_weights(self) -> Floats:
        """The weights of the independent units, which are the groups or else the rows."""
        return self.observations.weights if self.groups is None else self.groups.weights

    @cached_property
    def group_chunks(self) -> list[GroupChunk]:
        """The integrals over the groups' intercepts."""
        assert self.groups is not None
        return list(group_chunks(self.observations, self.subjects, self.groups))

    @cached_property
    def chunks(self) -> list[Chunk]:
        """The log-likelihoods of the informative units."""
        return list(self._chunks())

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
        for first in range(0, shares.size, CHUNK_ROWS):
            rows = slice(first, first + CHUNK_ROWS)
            rooted = (columns[:, rows] - mean[:, None]) * np.sqrt(shares[rows])
            covariance += rooted @ rooted.T
        return covariance

    def regress(self, design: Floats, values: Floats) -> Floats:
        """Return the weighted least-squares coefficients. Both have one column for each row."""
        weighted = design * self.observations.weights
        return np.linalg.lstsq(weighted @ design.T, weighted @ values.T, rcond=None)[0]

    def with_covariates(self, change: Callable[[Floats], Floats]) -> "Sample":
        """Return the same rows with other covariates, which are a linear ``change`` of these."""
        episodes = self.episodes and replace(self.episodes, matrix=change(self.episodes.columns).T)
        return replace(self, covariates=change(self.covariates), episodes=episodes)

    def as_plain(self, with_entries: bool = True) -> "Sample":
        """Return the observations as independent rows, without any paths."""
        rows = self.observations._replace(entry=self.observations.entry * with_entries)
        return make_sample(rows, self.subjects.matrix, self.subjects.histories)[0]

    def thinned(self, size: int) -> "Sample":
        """Return a systematic sample of about ``size`` rows, stratified by kind and time."""
        weights, groups = self.observations.weights, self.groups
        if groups is None:
            rows, counts = systematic_draw(weights, size)
        else:
            # Groups stay whole.
            drawn = np.zeros(groups.weights.size)
            kept, counts = systematic_draw(groups.weights, max(size * drawn.size // self.size, 1))
            drawn[kept] = counts
            rows = np.flatnonzero(drawn[groups.codes])
            counts = weights[rows] * drawn[groups.codes[rows]] / groups.weights[groups.codes[rows]]
            groups = groups.take(rows)._replace(weights=drawn)
        return replace(self.reweighted(rows, counts), groups=groups)

    def with_share_of_groups(self, share: float) -> "Sample":
        """Return some of the groups, weighted to stand for all of them."""
        some = self.thinned(int(share * self.size))
        assert some.groups is not None
        factor, rows = self.total_weight / some.total_weight, some.observations
        groups = some.groups._replace(weights=factor * some.groups.weights)
        rows = rows._replace(weights=factor * rows.weights)
        return replace(some, observations=rows, groups=groups)

    def drawn_by(self, priorities: Floats, order: Ints, size: int) -> Self:
        """Return at most ``size`` independent rows, weighted to stand for all of them."""
        weights = self.observations.weights
        chances = np.minimum(size * priorities * weights / (priorities @ weights), 1.0)
        count = int(np.ceil(chances.sum() - 1e-6))
        rows = np.sort(order[systematic_draw(chances[order], count)[0]])
        return self.reweighted(rows, weights[rows] / chances[rows])

    def reweighted(self, rows: Ints, weights: Floats) -> Self:
        """Return some of the rows, in order, with these weights."""
        return replace(
            self,
            observations=self.observations.take(rows)._replace(weights=weights),
            covariates=self.covariates.take(rows, axis=1),
            kinds=self.kinds[rows],
            episodes=None if self.episodes is None else self.episodes[rows],
        )

    def _chunks(self) -> Iterator[Chunk]:
        if self.groups is not None:
            yield from (each.as_chunk(self.groups) for each in self.group_chunks)
        elif self.observations.as_windows.origin.any():
            yield from from_uncertain_origins(self.observations, self.subjects)
        else:
            for rows, subjects in self._runs():
                observations, kinds = self.observations.take(rows), self.kinds[rows] % _CHANGING
                expression = from_known_origins(kinds, observations, subjects)
                yield Chunk(np.arange(rows.start, rows.stop), observations.weights, expression)

    def _runs(self) -> Iterator[tuple[slice, Covariates]]:
        """Yield rows of one kind with constant covariates, and then those with episodes."""
        for kind in (Kind.DENSITY, Kind.ONE_SIDED, Kind.INTERVAL):
            start, stop = np.searchsorted(self.kinds, [kind, kind + 1])
            for first in range(start, stop, CHUNK_ROWS):
                rows = slice(first, min(first + CHUNK_ROWS, stop))
                yield rows, Covariates(self.covariates[:, rows].T)
        if (histories := self.subjects.histories) is not None:
            start, stop = np.searchsorted(self.kinds, [_CHANGING, _CHANGING + Kind.UNINFORMATIVE])
            firsts = histories.firsts[start:stop]
            cuts = np.unique((firsts - firsts[:1]) // _CHUNK_EPISODES, return_index=True)[1]
            for first, last in pairwise([*(start + cuts), stop]):
                yield slice(first, last), self.subjects[first:last]


def make_sample(
    observations: Observations,
    design: Floats,
    histories: Histories | None = None,
    units: tuple[Floats, Floats] | None = None,
    groups: Groups | None = None,
    keys: Sequence[Floats | Ints] = (),
) -> tuple[Sample, Ints]:
    """Sort the rows and merge equal ones into weights. ``units`` are an origin and a scale.

    Rows that differ in any of the ``keys`` stay apart. Also returns the place of each input row,
    or of its group: -1 if the row's weight is zero.
    """
    lower, upper, entry, weights, windows = observations
    kinds, typical = classify(lower, upper, entry), design
    times = *keys, lower, upper, entry, *(windows or ())
    if groups is not None:
        times += (groups.codes,) if groups.strata is None else (groups.codes, groups.strata)
    if histories is not None:
        kinds[histories.lengths > 1] += _CHANGING
        shares = histories.shares(entry, observations.last_seen)
        typical = np.add.reduceat(design * shares[:, None], histories.firsts)
    # Sorting by this key puts equal rows next to each other. Rows that only share a key are told
    # apart below.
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
    if groups is not None:
        places, groups = np.where(places < 0, -1, groups.codes), groups.take(kept)
        has_rows = np.bincount(groups.codes, minlength=groups.weights.size) > 0
        groups = groups._replace(weights=groups.weights * has_rows)
    return Sample(merged, standardized(typical, kept), kinds[kept], episodes, groups), places


def split_by_cost(rows: Ints, n_terms: Ints) -> list[Ints]:
    """Divide rows that have so many terms each into chunks."""
    cuts = np.flatnonzero(np.diff((n_terms.cumsum() - n_terms) // CHUNK_ROWS)) + 1
    return np.split(rows, cuts) if rows.size else []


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
