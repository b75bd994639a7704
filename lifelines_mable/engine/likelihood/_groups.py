"""The values and derivatives of pieces, from those of plain rows."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._typing import Floats, Ints
from ..model._links import AFT
from ..model._parameters import Model
from ._baseline import BaselineTerms
from ._chain_rule import ChainRule
from ._observations import Chunk, Kind
from ._rows import row_function
from ._time_varying import PathChunk, Pieces


def groups_of(chunk: PathChunk, model: Model, baseline: BaselineTerms) -> list["Group"]:
    """Return the groups of a chunk's pieces, at one model."""
    shared = chunk.covariates.matrix, model, baseline
    if model.link.keeps_shape:
        return [_Aged(pieces, *shared) for pieces in chunk.by_age]
    return [(Group if p.kind is Kind.DENSITY else _Scaled)(p, *shared) for p in chunk.by_hazard]


class Group:
    """Pieces that are plain rows, each with the covariates of one episode."""

    def __init__(
        self, pieces: Pieces, design: Floats, model: Model, baseline: BaselineTerms
    ) -> None:
        self.pieces, self._design, self._model, self._baseline = pieces, design, model, baseline
        self._coef = model.layout.coef

    def values(self, quick: bool = False) -> Floats:
        """Return each piece's value: ``quick`` if no derivatives will be asked for."""
        return row_function(*self._rows, self._baseline).values() if quick else self._rule.values

    def gradient(self, weights: Floats) -> Floats:
        """Return the weighted sum of the pieces' gradients."""
        return self._rule.gradient(weights)

    def by_subject(self, factors: Floats, n_subjects: int) -> Floats:
        """Do as `gradient` for each subject, as a column."""
        return self._added(self._scores(), factors, np.arange(factors.size), n_subjects)

    def hessian(self, weights: Floats) -> Floats:
        """Return the weighted sum of the pieces' Hessians."""
        return self._rule.hessian(weights)

    @cached_property
    def _covariates(self) -> Floats:
        return self._design.T.take(self.pieces.episodes, axis=1)

    @cached_property
    def _rule(self) -> ChainRule:
        return ChainRule(*self._rows, self._baseline)

    @property
    def _rows(self) -> tuple[Chunk, Model]:
        log_times = np.log(self.pieces.times)
        return self._chunk(log_times, self._covariates, -log_times), self._model

    def _scores(self) -> Floats:
        return self._rule.scores()

    def _added(self, values: Floats, factors: Floats, columns: Ints, n_subjects: int) -> Floats:
        """Sum, for each subject, its pieces' ``columns`` of the values times their factors."""
        ends = np.append(0, np.bincount(self.pieces.owners, minlength=n_subjects).cumsum())
        return (
            sparse.csr_array((factors, columns, ends), (n_subjects, values.shape[1])) @ values.T
        ).T

    def _chunk(self, log_times: Floats, covariates: Floats, offset: Floats | float = 0.0) -> Chunk:
        rows, weights = np.arange(log_times.size), np.ones(log_times.size)
        return Chunk(self.pieces.kind, rows, log_times[None], covariates, weights, offset=offset)


class _Scaled(Group):
    """Log survivals under PH: the baseline's, times ``exp(eta)``.

    One episode ends where the next starts, so the pieces share their times.
    """

    def values(self, quick: bool = False) -> Floats:
        return self._rates * super().values(quick)[self._places]

    def gradient(self, weights: Floats) -> Floats:
        by_coef = self._covariates @ (weights * self.values())
        return np.append(by_coef, super().gradient(self._by_time(weights)))

    def by_subject(self, factors: Floats, n_subjects: int) -> Floats:
        own = self._covariates, factors * self.values(), np.arange(factors.size), n_subjects
        shared = self._baseline_scores, factors * self._rates, self._places, n_subjects
        return np.vstack([self._added(*own), self._added(*shared)])

    def hessian(self, weights: Floats) -> Floats:
        by_baseline, loads = super().hessian(self._by_time(weights)), self._covariates * weights
        mixed = np.reshape([self._by_time(load) for load in loads], (-1, self._times.size))
        mixed = mixed @ self._baseline_scores.T
        by_coef = (loads * self.values()) @ self._covariates.T
        return np.block([[by_coef, mixed], [mixed.T, by_baseline]])

    @property
    def _times(self) -> Floats:
        assert self.pieces.distinct is not None
        return self.pieces.distinct[0]

    @property
    def _places(self) -> Ints:
        assert self.pieces.distinct is not None
        return self.pieces.distinct[1]

    @cached_property
    def _rates(self) -> Floats:
        return np.exp(self._model.coef @ self._covariates)

    @cached_property
    def _baseline_scores(self) -> Floats:
        return self._scores()

    @property
    def _rows(self) -> tuple[Chunk, Model]:
        # Without coefficients all links agree, and this one has the simplest derivatives.
        bare = replace(self._model, link=AFT, coef=np.empty(0))
        return self._chunk(np.log(self._times), np.empty((0, self._times.size))), bare

    def _by_time(self, weights: Floats) -> Floats:
        return np.bincount(self._places, weights * self._rates).astype(float, copy=False)


class _Aged(Group):
    """Pieces at an age ``sum(exposure * exp(-eta))``, of which each episode has a share.

    The log age falls with the coefficients by the covariates' mean under those shares, and bends
    by their covariance. So a plain row with that mean has all but the bend.
    """

    def __init__(
        self, pieces: Pieces, design: Floats, model: Model, baseline: BaselineTerms
    ) -> None:
        super().__init__(pieces, design, model, baseline)
        assert pieces.exposures is not None
        self._exposures, self._is_density = pieces.exposures, pieces.kind is Kind.DENSITY
        self._rates = np.exp(-(design @ model.coef))
        self._ages = self._exposures @ self._rates
        self._mean = (self._exposures @ (design * self._rates[:, None])).T / self._ages

    def gradient(self, weights: Floats) -> Floats:
        gradient = super().gradient(weights)
        if self._is_density:
            gradient[self._coef] += (self._mean - self._covariates) @ weights
        return gradient

    def _scores(self) -> Floats:
        scores = super()._scores()
        if self._is_density:
            scores[self._coef] += self._mean - self._covariates
        return scores

    def hessian(self, weights: Floats) -> Floats:
        hessian = super().hessian(weights)
        by_log_age = -weights * (self._rule.by_location + self._is_density)
        by_episode = self._rates * (self._exposures.T @ (by_log_age / self._ages))
        hessian[self._coef, self._coef] += (self._design.T * by_episode) @ self._design
        hessian[self._coef, self._coef] -= (self._mean * by_log_age) @ self._mean.T
        return hessian

    @property
    def _rows(self) -> tuple[Chunk, Model]:
        # A density also has the factor rate / age, with the rate of the last episode.
        offset = np.log(self._rates[self.pieces.episodes] / self._ages)
        log_times = np.log(self._ages) + self._model.coef @ self._mean
        return self._chunk(log_times, self._mean, offset), self._model
