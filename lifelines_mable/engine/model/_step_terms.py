"""Terms that are step functions of time: shared trends, effects that change, and spikes.

Each is a few more columns of the design. Every subject's episodes are cut at the steps, so the
likelihood and the curves treat those columns as any other covariates that change.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._typing import Floats, Ints
from ..numerics._arrays import runs
from ._effects import Covariates, Histories

TREND, EFFECT, SPIKE = "trend", "effect", "spike"


class StepTerm(NamedTuple):
    """Step functions, each times some combinations of a subject's covariates."""

    kind: str
    #: What each function is called or, for an effect that changes, the term that has it.
    names: tuple[Hashable, ...]
    #: Where the steps start, with the first at 0. A spike is a step that ends where it starts.
    starts: Floats
    #: By stratum, step and function. A single stratum stands for all.
    values: Floats
    #: A column for each combination: its constant, then its loading on each covariate.
    loadings: Floats | None = None

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.values.shape[-1] * (1 if self.loadings is None else self.loadings.shape[1])

    def within(self, stratum: int) -> "StepTerm":
        """Return the term of one stratum."""
        return self._replace(values=self.values[[min(stratum, len(self.values) - 1)]])

    def at(self, histories: Histories, strata: Ints | None, matrix: Floats) -> Floats:
        """Return the columns in episodes that each lie within a step, and have these covariates."""
        starts, is_spike = histories.starts, histories.starts == histories.ends
        if self.kind != SPIKE:
            # A spike differs from the episode before it in its own columns alone.
            starts = np.where(is_spike, np.roll(starts, 1), starts)
        steps = np.searchsorted(self.starts, starts, side="right") - 1
        own = 0 if strata is None or len(self.values) == 1 else strata[histories.owners]
        values = self.values[own, steps]
        if self.kind == SPIKE:
            values = values * (is_spike & (self.starts[steps] == starts))[:, None]
        if self.loadings is None:
            return values
        factors = self.loadings[0] + matrix[:, : len(self.loadings) - 1] @ self.loadings[1:]
        return (values[:, :, None] * factors[:, None]).reshape(-1, self.width)


#: A term, the place of the first covariate that it reads, and that of its own first column.
Placed = tuple[StepTerm, int, int]


def with_steps(covariates: Covariates, terms: Sequence[Placed], ends: Floats | None) -> Covariates:
    """Cut the episodes at the steps up to the subjects' ``ends``, and fill the terms' columns."""
    if not terms or not (size := covariates.size):
        return covariates
    histories = covariates.histories or Histories(np.zeros(size), np.arange(size + 1))
    cuts, stops = np.unique(np.concatenate([[0], *(t.starts for t, *_ in terms)])), histories.ends
    if ends is not None:
        stops = np.minimum(stops, np.nextafter(ends, np.inf)[histories.owners])
    first = np.searchsorted(cuts, histories.starts, side="right")
    episodes, rank = runs(1 + np.maximum(np.searchsorted(cuts, stops) - first, 0))
    starts = np.maximum(cuts[first[episodes] - 1 + rank], histories.starts[episodes])
    cut = Histories.of(histories.owners[episodes], starts)
    if spikes := [term.starts for term, *_ in terms if term.kind == SPIKE]:
        kept, is_spike = runs(1 + np.isin(cut.ends, np.concatenate(spikes)))
        starts = np.where(is_spike, cut.ends[kept], cut.starts[kept])
        cut, episodes = Histories.of(cut.owners[kept], starts), episodes[kept]
    matrix = covariates.matrix[episodes]
    for term, source, place in terms:
        matrix[:, place : place + term.width] = term.at(cut, covariates.strata, matrix[:, source:])
    return replace(covariates, matrix=matrix, histories=cut)
