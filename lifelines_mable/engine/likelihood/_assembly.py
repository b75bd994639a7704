"""The log-likelihood of subjects whose covariates change, put together from its pieces."""

import numpy as np
from scipy import sparse

from ..._typing import Floats
from ..model._parameters import Model
from ..model._special import log1mexp
from ._chain_rule import ChainRule
from ._observations import Chunk, Kind
from ._pieces import PathChunk, Pieces
from ._rows import row_function
from ._tape import SecondOrder
from ._terms import BaselineTerms

_CHANCE_OF_EVENT = SecondOrder(log1mexp, 1, 1)


def path_values(chunk: PathChunk, model: Model, baseline: BaselineTerms) -> Floats:
    """Return each subject's log-likelihood."""
    groups = _groups(chunk, model)
    values = [row_function(group.rows, model, baseline).values() for group in groups]
    level, rise = _sums(chunk, groups, values)
    level[chunk.closed] += log1mexp(rise)
    return level


class PathRule:
    """The values and derivatives of a chunk's subjects, with the methods of `ChainRule`."""

    def __init__(self, chunk: PathChunk, model: Model, baseline: BaselineTerms) -> None:
        groups = _groups(chunk, model)
        rules = [ChainRule(group.rows, model, baseline) for group in groups]
        self.values, rise = _sums(chunk, groups, [rule.values for rule in rules])
        chance, first, second = _CHANCE_OF_EVENT(rise)
        self.values[chunk.closed] += chance
        slopes, self._bends = np.zeros((2, self.values.size))
        slopes[chunk.closed], self._bends[chunk.closed] = first[0], second[0, 0]
        # Each piece counts with the derivative of its subject's log-likelihood in it.
        self._parts = [
            (group, rule, group.pieces.level + group.pieces.rise * slopes[group.pieces.owners])
            for group, rule in zip(groups, rules, strict=True)
        ]

    def gradient(self, weights: Floats) -> Floats:
        """Return the weighted sum of `scores`, without forming them."""
        parts = (g.gradient(rule, pull * weights[g.pieces.owners]) for g, rule, pull in self._parts)
        return np.sum(list(parts), axis=0)

    def scores(self) -> Floats:
        """Return each subject's gradient, as a column."""
        return np.sum([self._by_subject(*part) for part in self._parts], axis=0)

    def hessian(self, weights: Floats) -> Floats:
        """Return the weighted sum of the subjects' Hessians."""
        parts = []
        for group, rule, pull in self._parts:
            parts.append(group.hessian(rule, pull * weights[group.pieces.owners]))
            # All pieces of the rises are in one group.
            if group.pieces.rise.any():
                rises = self._by_subject(group, rule, group.pieces.rise)
                parts.append((rises * (weights * self._bends)) @ rises.T)
        return np.sum(parts, axis=0)

    def _by_subject(self, group: "_Group", rule: ChainRule, factors: Floats) -> Floats:
        places = group.pieces.owners, np.arange(factors.size + 1)
        adding = sparse.csc_array((factors, *places), (self.values.size, factors.size))
        return (adding @ group.scores(rule).T).T


class _Group:
    """Pieces that are plain rows, each with the covariates of one episode."""

    def __init__(self, pieces: Pieces, design: Floats, model: Model) -> None:
        self.pieces, log_times = pieces, np.log(pieces.times)
        self.rows = self._as_rows(log_times, design.T.take(pieces.episodes, axis=1), -log_times)

    def _as_rows(self, log_times: Floats, covariates: Floats, offset: Floats) -> Chunk:
        kind, owners, _, _, signs, *_ = self.pieces
        return Chunk(kind, owners, log_times[None], covariates, signs, offset=offset)

    def gradient(self, rule: ChainRule, weights: Floats) -> Floats:
        return rule.gradient(weights)

    def scores(self, rule: ChainRule) -> Floats:
        return rule.scores()

    def hessian(self, rule: ChainRule, weights: Floats) -> Floats:
        return rule.hessian(weights)


class _AgedGroup(_Group):
    """Pieces at an age ``sum(exposure * exp(-eta))``, of which each episode has a share.

    The log age falls with the coefficients by the covariates' mean under those shares, and bends
    by their covariance. So a plain row with that mean has all but the bend.
    """

    def __init__(self, pieces: Pieces, design: Floats, model: Model) -> None:
        assert pieces.exposures is not None
        self.pieces, self._design, self._coef = pieces, design, model.layout.coef
        eta, self._exposures = design @ model.coef, pieces.exposures
        self._rates = np.exp(-eta)
        self._ages = self._exposures @ self._rates
        self._mean = (self._exposures @ (design * self._rates[:, None])).T / self._ages
        log_ages = np.log(self._ages)
        # A density also has the factor rate / age, with the rate of the last episode.
        offset, self._is_density = -log_ages - eta[pieces.episodes], pieces.kind is Kind.DENSITY
        self.rows = self._as_rows(log_ages + model.coef @ self._mean, self._mean, offset)

    def gradient(self, rule: ChainRule, weights: Floats) -> Floats:
        gradient = rule.gradient(weights)
        if self._is_density:
            gradient[self._coef] += self._offset_scores() @ weights
        return gradient

    def scores(self, rule: ChainRule) -> Floats:
        scores = rule.scores()
        if self._is_density:
            scores[self._coef] += self._offset_scores()
        return scores

    def hessian(self, rule: ChainRule, weights: Floats) -> Floats:
        hessian = rule.hessian(weights)
        by_log_age = -weights * (rule.by_location + self._is_density)
        by_episode = self._rates * (self._exposures.T @ (by_log_age / self._ages))
        hessian[self._coef, self._coef] += (self._design.T * by_episode) @ self._design
        hessian[self._coef, self._coef] -= (self._mean * by_log_age) @ self._mean.T
        return hessian

    def _offset_scores(self) -> Floats:
        return self._mean - self._design[self.pieces.episodes].T


def _groups(chunk: PathChunk, model: Model) -> list[_Group]:
    design = chunk.covariates.matrix
    if model.link.keeps_shape:
        return [_AgedGroup(pieces, design, model) for pieces in chunk.by_age]
    return [_Group(pieces, design, model) for pieces in chunk.by_hazard]


def _sums(chunk: PathChunk, groups: list[_Group], values: list[Floats]) -> tuple[Floats, Floats]:
    """Return every subject's level, and the rises of those that have one."""
    level, rise = chunk.log_widths.copy(), np.zeros(chunk.rows.size)
    for group, value in zip(groups, values, strict=True):
        level += np.bincount(group.pieces.owners, group.pieces.level * value, level.size)
        rise += np.bincount(group.pieces.owners, group.pieces.rise * value, level.size)
    return level, rise[chunk.closed]
