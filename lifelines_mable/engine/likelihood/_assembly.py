"""The log-likelihood of subjects whose covariates change, put together from its pieces."""

import numpy as np

from ..._typing import Floats
from ..model._parameters import Model
from ..model._special import log1mexp
from ._autodiff import SecondOrder
from ._baseline import BaselineTerms
from ._groups import Group, groups_of
from ._time_varying import PathChunk

_CHANCE_OF_EVENT = SecondOrder(log1mexp, 1, 1)


def path_values(chunk: PathChunk, model: Model, baseline: BaselineTerms) -> Floats:
    """Return each subject's log-likelihood."""
    groups = groups_of(chunk, model, baseline)
    level, rise = _sums(chunk, groups, [group.values(quick=True) for group in groups])
    level[chunk.closed] += log1mexp(rise)
    return level


class PathRule:
    """The values and derivatives of a chunk's subjects, with the methods of `ChainRule`."""

    def __init__(self, chunk: PathChunk, model: Model, baseline: BaselineTerms) -> None:
        groups = groups_of(chunk, model, baseline)
        self.values, rise = _sums(chunk, groups, [group.values() for group in groups])
        chance, first, second = _CHANCE_OF_EVENT(rise)
        self.values[chunk.closed] += chance
        slopes, self._bends = np.zeros((2, self.values.size))
        slopes[chunk.closed], self._bends[chunk.closed] = first[0], second[0, 0]
        # Each piece counts with the derivative of its subject's log-likelihood in it.
        self._pulls = [
            (g, g.pieces.level + g.pieces.rise * slopes[g.pieces.owners]) for g in groups
        ]

    def gradient(self, weights: Floats) -> Floats:
        """Return the weighted sum of `scores`, without forming them."""
        parts = [group.gradient(pull * weights[group.pieces.owners]) for group, pull in self._pulls]
        return np.sum(parts, axis=0)

    def scores(self) -> Floats:
        """Return each subject's gradient, as a column."""
        return np.sum(
            [group.by_subject(pull, self.values.size) for group, pull in self._pulls], axis=0
        )

    def hessian(self, weights: Floats) -> Floats:
        """Return the weighted sum of the subjects' Hessians."""
        parts = []
        for group, pull in self._pulls:
            parts.append(group.hessian(pull * weights[group.pieces.owners]))
            # All pieces of the rises are in one group.
            if group.pieces.rise.any():
                rises = group.by_subject(group.pieces.rise, self.values.size)
                parts.append((rises * (weights * self._bends)) @ rises.T)
        return np.sum(parts, axis=0)


def _sums(chunk: PathChunk, groups: list[Group], values: list[Floats]) -> tuple[Floats, Floats]:
    """Return every subject's level, and the rises of those that have one."""
    _, log_widths = chunk.instants
    level, rise = log_widths.copy(), np.zeros(chunk.rows.size)
    for group, value in zip(groups, values, strict=True):
        level += np.bincount(group.pieces.owners, group.pieces.level * value, level.size)
        rise += np.bincount(group.pieces.owners, group.pieces.rise * value, level.size)
    return level, rise[chunk.closed]
