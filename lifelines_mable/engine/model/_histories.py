"""Covariate histories: the episodes within which a subject's covariates stay the same."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._typing import Floats, Ints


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
