"""Subjects whose covariates change, taken apart into pieces that are like plain rows.

A piece is a log survival or a log density. A subject's log-likelihood is ``level``, plus
``log(1 - exp(-rise))`` if its event lies in an interval, and both are signed sums of its pieces.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._typing import Bools, Floats, Ints
from ..model._covariates import Covariates
from ..model._histories import Histories
from ._observations import Kind, Observations, as_instants


class Pieces(NamedTuple):
    """Pieces of one kind, sorted by subject, and the episodes and times that they are taken at."""

    kind: Kind
    owners: Ints
    episodes: Ints
    times: Floats
    #: Their signs in the two sums.
    level: Floats
    rise: Floats
    #: Under AFT, the time that each has spent in each episode.
    exposures: sparse.csr_array | None = None
    #: Under PH, the distinct times, and each piece's place among them.
    distinct: tuple[Floats, Ints] | None = None


@dataclass(frozen=True, eq=False)
class PathChunk:
    """Some rows of a sample, with their episodes."""

    rows: Ints
    observations: Observations
    is_density: Bools
    covariates: Covariates

    @property
    def weights(self) -> Floats:
        """The subjects' weights."""
        return self.observations.weights

    @cached_property
    def closed(self) -> Ints:
        """The subjects who have a ``rise``."""
        return np.flatnonzero(np.isfinite(self.observations.upper) & ~self.is_density)

    @cached_property
    def instants(self) -> tuple[Floats, Floats]:
        """Each subject's lower bound and 0 or, for a density, its time and its log width."""
        lower, upper, *_ = self.observations
        return as_instants(lower, np.where(self.is_density, upper, lower))

    @cached_property
    def by_age(self) -> list[Pieces]:
        """The pieces under AFT, where survival to a time depends on all episodes before it."""

        def with_exposures(pieces: Pieces) -> Pieces:
            parts = self._histories.overlaps(
                pieces.owners, np.zeros(pieces.times.size), pieces.times
            )
            shape = pieces.times.size, self._histories.starts.size
            spent = sparse.csr_array((parts.end - parts.start, (parts.span, parts.episode)), shape)
            return pieces._replace(exposures=spent)

        return list(map(with_exposures, self._pieces(cut=False)))

    @cached_property
    def by_hazard(self) -> list[Pieces]:
        """The pieces under PH, where each episode adds the rise of its own cumulative hazard."""
        return [
            pieces._replace(distinct=np.unique(pieces.times, return_inverse=True))
            for pieces in self._pieces(cut=True)
        ]

    @property
    def _histories(self) -> Histories:
        assert self.covariates.histories is not None
        return self.covariates.histories

    def _pieces(self, cut: bool) -> list[Pieces]:
        histories, (lower, upper, entry, *_), closed = (
            self._histories,
            self.observations,
            self.closed,
        )
        lived, _ = self.instants

        def episodes_at(subjects: Ints, times: Floats) -> Ints:
            return histories.locate(subjects, times, histories.starts)

        def survival(subjects: Ints, start: Floats, end: Floats, signs: Floats) -> list[Floats]:
            if cut:
                _, early, start, end = histories.overlaps(subjects, start, end)
                late = early
            else:
                early, late = episodes_at(subjects, start), episodes_at(subjects, end)
            return [_terms(late, end, signs), _terms(early, start, -signs)]

        # A density is a hazard times the survival that it is taken with, which then cancels.
        exact, level, rise = np.flatnonzero(self.is_density), *np.eye(2)
        ending = episodes_at(exact, lived[exact])
        terms = [
            *survival(np.arange(histories.size), entry, lived, level),
            *survival(closed, lower[closed], upper[closed], -rise),
            _terms(ending, lived[exact], -level),
        ]
        survivals = _merged(np.hstack(terms))
        groups = [
            (Kind.ONE_SIDED, survivals[:, survivals[-1] == 0]),
            (Kind.ONE_SIDED, survivals[:, survivals[-1] != 0]),
            (Kind.DENSITY, _terms(ending, lived[exact], level)),
        ]
        return [
            Pieces(
                kind, histories.owners[episodes.astype(int)], episodes.astype(int), times, *signs
            )
            for kind, (episodes, times, *signs) in groups
            if times.size
        ]


def _terms(episodes: Ints, times: Floats, signs: Floats) -> Floats:
    """Return a column for each term: its episode, its time and its two signs."""
    return np.vstack([episodes, times, np.outer(signs, np.ones(times.size))])


def _merged(terms: Floats) -> Floats:
    """Add the signs of equal terms. Drop those that cancel, and survival to time 0."""
    terms = terms[:, np.lexsort(terms[1::-1])]
    firsts = np.flatnonzero(np.append(True, np.diff(terms[:2]).any(axis=0)))
    terms = np.vstack([terms[:2, firsts], np.add.reduceat(terms[2:], firsts, axis=1)])
    return terms[:, (terms[1] > 0) & terms[2:].any(axis=0)]
