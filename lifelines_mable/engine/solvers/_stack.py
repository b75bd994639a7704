"""Small strata side by side, so that one pass over the arrays evaluates them all.

A pass over a hundred rows is nearly all Python's overhead. In a stack, every array has a line for
each stratum. Short lines are padded with rows of weight 0.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Floats, Ints
from ..likelihood._baseline import Baseline
from ..likelihood._expressions import Chunk, plain_rows
from ..likelihood._log_likelihood import MANY_ROWS
from ..likelihood._observations import Kind, classify
from ..likelihood._operations import Evaluation
from ..likelihood._sample import Sample
from ..likelihood._terms import Terms
from ..model._parameters import Model
from ._problem import Total


class _Padded(NamedTuple):
    """Intervals of one kind. The first axis of each array runs over the strata."""

    lower: Floats
    upper: Floats
    weights: Floats
    covariates: Floats


class Stack(NamedTuple):
    """The rows of several samples."""

    by_kind: dict[Kind, _Padded]
    total_weights: Floats

    @classmethod
    def of(cls, samples: Sequence[Sample]) -> "Stack":
        """Return the stack of samples that `can_stack`."""
        tables = list(map(_intervals, samples))
        by_kind = {}
        for kind in (Kind.DENSITY, Kind.ONE_SIDED, Kind.INTERVAL):
            chosen = [table[:, table[0] == kind] for table in tables]
            if width := max(each.shape[1] for each in chosen):
                padded = np.array([_filler(table, kind) for table in tables])[..., None]
                padded = padded.repeat(width, axis=-1)
                for line, rows in zip(padded, chosen, strict=True):
                    line[:, : rows.shape[1]] = rows
                by_kind[kind] = _Padded(padded[:, 1], padded[:, 2], padded[:, 3], padded[:, 4:])
        return cls(by_kind, np.array([sample.total_weight for sample in samples]))

    @property
    def is_truncated(self) -> bool:
        """Whether some rows are split into two terms, so that a term is no longer a subject."""
        return any((padded.weights < 0).any() for padded in self.by_kind.values())

    def totals(self, total: Total, strata: Ints, models: Model) -> Any:
        """Return a total for each of some strata, whose models are a `ModelStack`."""
        chunks = []
        for kind, padded in self.by_kind.items():
            lower, upper, weights, covariates = (array[strata] for array in padded)
            terms = partial(Terms, plain_rows(kind, lower, upper, covariates))
            chunks.append(Chunk(strata, weights, terms))
        return total(chunks, Evaluation(models, Baseline(models), True))


def can_stack(sample: Sample) -> bool:
    """Tell whether a sample is small, and its log-likelihood is a sum of single terms."""
    return type(sample) is Sample and sample.n_terms == sample.size <= MANY_ROWS


def _intervals(sample: Sample) -> Floats:
    """Return a column for each term: its kind, its bounds, its signed weight and its covariates."""
    lower, upper, entry, limit, *_ = sample.observations.as_windows
    weights, covariates = sample.observations.weights, sample.covariates
    kinds = sample.kinds % len(Kind)
    seen = np.where(kinds == Kind.UNINFORMATIVE, kinds, classify(entry, limit))
    events = np.vstack([kinds, lower, upper, weights, covariates])
    return np.hstack([events, np.vstack([seen, entry, limit, -weights, covariates])])


def _filler(intervals: Floats, kind: Kind) -> Floats:
    """Return a column of weight 0, at a time where the stratum's terms are finite."""
    known = np.flatnonzero(intervals[1] > 0)
    filler = intervals[:, known[np.argsort(intervals[1, known])[known.size // 2]]].copy()
    filler[2] = filler[1] * {Kind.DENSITY: 1.0, Kind.ONE_SIDED: np.inf, Kind.INTERVAL: 1.01}[kind]
    filler[3] = 0.0
    return filler
