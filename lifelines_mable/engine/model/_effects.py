"""Subjects as a model sees them: their covariates, and the linear predictors that those give."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Bools, Floats, Ints
from ._layout import Extras


class Overlaps(NamedTuple):
    """The parts ``(start, end]`` that spans of time have in single episodes."""

    span: Ints
    episode: Ints
    start: Floats
    end: Floats


@dataclass(frozen=True, eq=False)
class Histories:
    """Episodes, by subject and then by time. Each lasts from just after its start to the next's.

    A subject's first episode starts at 0, and the last one never ends.
    """

    starts: Floats
    #: Subject ``i`` has the episodes from ``offsets[i]`` to before ``offsets[i + 1]``.
    offsets: Ints

    @classmethod
    def of(cls, owners: Ints, starts: Floats) -> "Histories":
        """Return the histories of sorted episodes, with each first one extended back to 0."""
        offsets, starts = np.append(0, np.bincount(owners).cumsum()), starts.copy()
        starts[offsets[:-1]] = 0.0
        return cls(starts, offsets)

    @property
    def size(self) -> int:
        """The number of subjects."""
        return self.offsets.size - 1

    @property
    def firsts(self) -> Ints:
        """Each subject's first episode."""
        return self.offsets[:-1]

    @cached_property
    def lengths(self) -> Ints:
        """Each subject's number of episodes."""
        return np.diff(self.offsets)

    @cached_property
    def owners(self) -> Ints:
        """Each episode's subject."""
        return np.repeat(np.arange(self.size), self.lengths)

    @cached_property
    def ends(self) -> Floats:
        """Each episode's last time."""
        ends = np.roll(self.starts, -1)
        ends[self.offsets[1:] - 1] = np.inf
        return ends

    @property
    def are_alike(self) -> bool:
        """Whether all subjects' episodes start at the same times."""
        return np.array_equal(self.starts, np.tile(self.starts[: self.lengths[0]], self.size))

    @cached_property
    def spikes(self) -> Ints:
        """A row for each subject: its episodes that have no length, and then zeros."""
        found = np.flatnonzero(self.starts == self.ends)
        counts = np.bincount(self.owners[found], minlength=self.size)
        table = np.zeros((self.size, counts.max(initial=0)), dtype=int)
        table[np.arange(table.shape[1]) < counts[:, None]] = found
        return table

    def take(self, subjects: Ints | slice) -> tuple["Histories", Ints]:
        """Return the histories of some subjects, and the places of their episodes here."""
        lengths = self.lengths[subjects]
        offsets = np.append(0, lengths.cumsum())
        episodes = np.repeat(self.firsts[subjects] - offsets[:-1], lengths) + np.arange(offsets[-1])
        return Histories(self.starts[episodes], offsets), episodes

    def locate(self, subjects: Ints, values: Floats, at_starts: Floats) -> Ints:
        """Return the episodes in which a rising quantity, such as time, reaches these values."""
        later = np.searchsorted(_pairs(self.owners, at_starts), _pairs(subjects, values))
        return np.clip(later - 1, self.firsts[subjects], self.offsets[subjects + 1] - 1)

    def within(self, start: Floats, end: Floats) -> tuple[Floats, Floats]:
        """Cut each episode to its subject's span. One outside it ends no later than it starts."""
        return np.maximum(self.starts, start[self.owners]), np.minimum(self.ends, end[self.owners])

    def overlaps(self, subjects: Ints, start: Floats, end: Floats) -> Overlaps:
        """Cut each span ``(start, end]`` of a subject where its episodes change."""
        histories, episodes = self.take(subjects)
        start, end = histories.within(start, end)
        kept = np.flatnonzero(start < end)
        return Overlaps(histories.owners[kept], episodes[kept], start[kept], end[kept])

    def shares(self, start: Floats, end: Floats) -> Floats:
        """Return each episode's share of its subject's span. An instant has one episode."""
        shares, subjects = np.zeros(self.starts.size), np.arange(self.size)
        parts, instants = self.overlaps(subjects, start, end), subjects[start >= end]
        shares[parts.episode] = (parts.end - parts.start) / (end - start)[parts.span]
        shares[self.locate(instants, end[instants], self.starts)] = 1.0
        return shares

    def log_totals_before(self, log_amounts: Floats) -> Floats:
        """Return the logarithm of what the subject's earlier episodes add up to."""
        # One running sum over all subjects would lose the digits of a subject with small amounts.
        rank = np.arange(self.starts.size) - self.firsts[self.owners]
        totals, reach = np.where(rank > 0, np.roll(log_amounts, 1), -np.inf), 1
        while (later := np.flatnonzero(rank > reach)).size:
            totals[later] = np.logaddexp(totals[later], totals[later - reach])
            reach *= 2
        return totals


def _pairs(first: Ints, second: Floats) -> np.ndarray:
    """Return complex numbers, which NumPy orders by their first part and then their second."""
    pairs = np.empty(np.broadcast_shapes(first.shape, second.shape), dtype=complex)
    pairs.real, pairs.imag = first, second
    return pairs


class TimeVarying(NamedTuple):
    """The subjects' covariate histories, and the linear predictors of each episode."""

    histories: Histories
    episodes: "Effects"


class Posteriors(NamedTuple):
    """The laws of groups' random intercepts, with a row for each. Unused nodes have no share."""

    intercepts: Floats
    shares: Floats


@dataclass(frozen=True, eq=False)
class Effects:
    """The linear predictors of some subjects, in arrays of one shape. None is an absent block."""

    #: The link's linear predictor. If it changes in time, this is its value in the first episode.
    eta: Floats
    #: What is added to the log spread.
    sigma: Floats | None = None
    #: The logit of never having the event.
    cure: Floats | None = None
    #: Which baseline each subject has.
    stratum: Ints | None = None
    #: Each subject's number in `time_varying`, which is shared whole by any selection of subjects.
    subject: Ints | None = None
    time_varying: TimeVarying | None = None
    #: Each subject's row in `posteriors`. Without these, a random intercept has its normal law.
    group: Ints | None = None
    posteriors: Posteriors | None = None

    @classmethod
    def of_blocks(cls, extras: Extras, n_coef: int, total: Callable[[slice], Floats]) -> "Effects":
        """Return the ``total`` of each block, which is told the place of its coefficients."""
        main, *others = extras.places(n_coef)
        sigma, cure = (total(at) if at.stop > at.start else None for at in others)
        return cls(total(main), sigma, cure)

    @property
    def size(self) -> int:
        """The number of subjects."""
        return self.eta.size

    @property
    def arrays(self) -> list[Floats]:
        """The predictors that the model has."""
        return [array for array in (self.eta, self.sigma, self.cure) if array is not None]

    @property
    def by_episode(self) -> "Effects":
        """The linear predictors of all episodes. This undoes `along`."""
        varying = self.time_varying
        return self.with_arrays(self.arrays) if varying is None else varying.episodes

    @property
    def histories(self) -> Histories | None:
        """The covariate histories, if any covariate changes."""
        return None if self.time_varying is None else self.time_varying.histories

    @property
    def susceptible(self) -> "Effects":
        """The same subjects, given that they have the event some day."""
        return replace(self, cure=None)

    def along(self, histories: Histories | None, strata: Ints | None) -> "Effects":
        """Return the subjects whose episodes these are the effects of, in their strata."""
        if histories is None:
            return replace(self, stratum=strata)
        varying, numbers = TimeVarying(histories, self), np.arange(histories.size)
        return replace(
            self[histories.firsts], stratum=strata, subject=numbers, time_varying=varying
        )

    def held_at(self, eta: Floats) -> "Effects":
        """Return subjects with these spreads and cure fractions, whose ``eta`` never changes."""
        constant = replace(self, eta=eta, stratum=None, subject=None, time_varying=None)
        return constant.broadcast_to(eta.shape)

    def shifted(self, intercepts: Floats) -> "Effects":
        """Return the subjects in the shape of these intercepts, which add to ``eta`` for ever."""
        wide = self.broadcast_to(intercepts.shape)
        if wide.time_varying is None or wide.subject is None:
            return replace(wide, eta=wide.eta + intercepts)
        histories, places = wide.time_varying.histories.take(wide.subject.ravel())
        episodes = wide.time_varying.episodes[places].shifted(intercepts.ravel()[histories.owners])
        numbers = np.arange(intercepts.size).reshape(intercepts.shape)
        return replace(episodes.along(histories, None)[numbers], stratum=wide.stratum)

    def with_arrays(self, arrays: Iterable[Floats]) -> "Effects":
        """Return other subjects from their `arrays`, without episodes, strata or groups."""
        eta, *others = arrays
        sigma, cure = (a if a is None else others.pop(0) for a in (self.sigma, self.cure))
        return Effects(eta, sigma, cure)

    def __getitem__(self, index: Any) -> "Effects":
        return self._map(lambda array: array[index])

    def broadcast_to(self, shape: tuple[int, ...]) -> "Effects":
        """Return the subjects, repeated to this shape."""
        return self._map(lambda array: np.broadcast_to(array, shape))

    def ravel(self) -> "Effects":
        """Return the subjects in one line."""
        return self._map(np.ravel)

    def _map(self, change: Callable[[Any], Any]) -> "Effects":
        others = (self.sigma, self.cure, self.stratum, self.subject, self.group)
        sigma, cure, stratum, subject, group = (None if a is None else change(a) for a in others)
        eta, varying = change(self.eta), self.time_varying
        return Effects(eta, sigma, cure, stratum, subject, varying, group, self.posteriors)


@dataclass(frozen=True, eq=False)
class Covariates:
    """A design with a row for each subject or, with histories, for each episode."""

    matrix: Floats
    histories: Histories | None = None
    #: Each subject's stratum.
    strata: Ints | None = None

    @property
    def size(self) -> int:
        """The number of subjects."""
        return len(self.matrix) if self.histories is None else self.histories.size

    @property
    def columns(self) -> Floats:
        """The transposed matrix, with each covariate's values next to each other in memory."""
        columns = self.matrix.T
        return columns if columns.strides[1] == columns.itemsize else columns.copy()

    @property
    def at_start(self) -> Floats:
        """Each subject's covariates in its first episode."""
        return self.matrix if self.histories is None else self.matrix[self.histories.firsts]

    def at(self, time: float) -> Floats:
        """Return each subject's covariates at a time."""
        if (histories := self.histories) is None:
            return self.matrix
        return self.matrix[histories.locate(np.arange(self.size), np.array(time), histories.starts)]

    @property
    def is_constant(self) -> Bools:
        """Marks the covariates that change in time for no subject."""
        return np.logical_not(self.changes().any(axis=0))

    def changes(self) -> Bools:
        """Mark the covariates that change in time, with a row for each subject."""
        if (histories := self.histories) is None:
            return np.broadcast_to(False, self.matrix.shape)
        differs = self.matrix != self.at_start[histories.owners]
        return np.logical_or.reduceat(differs, histories.firsts)

    def __getitem__(self, subjects: Ints | slice) -> "Covariates":
        strata = None if self.strata is None else self.strata[subjects]
        if self.histories is None:
            return Covariates(self.matrix[subjects], None, strata)
        histories, rows = self.histories.take(subjects)
        return Covariates(self.matrix[rows], histories, strata)

    def since(self, origins: Floats) -> "Covariates":
        """Return the subjects with their episodes counted from these times."""
        if (histories := self.histories) is None:
            return self
        kept = np.flatnonzero(histories.ends > origins[histories.owners])
        owners = histories.owners[kept]
        later = Histories.of(owners, histories.starts[kept] - origins[owners])
        return Covariates(self.matrix[kept], later, self.strata)
