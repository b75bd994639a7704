"""The life table of rows with right truncation or an uncertain origin.

The chance of a span is the baseline's masses between the edges times a *kernel*. Spans with much
the same kernel are one group, and the log-likelihood is about::

    events @ log(event_kernels @ masses) - selected @ log(selection_kernels @ masses)

Under a link that leaves time alone, a bounded term gives that the true gradient at the guide.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._typing import Floats, Ints
from ..likelihood._origin_means import WindowChunk
from ..likelihood._quadrature import Nodes, finer_nodes
from ..model._curves import logit
from ..model._parameters import Model
from ..model._predictors import Effects
from ..model._special import softplus
from ..solve._problem import Problem
from ._life_table import baseline_log_times, place_edges
from ._pivot import Pivot, find_pivot

# The guide's logits are kept within this, so that its masses can be divided by.
_FAR = 200.0
# Relative to the time, the width that an instant is given.
_INSTANT = 1e-4
# The classes of the kernels' widths: so many for each doubling, up to a number.
_PER_DOUBLING, _WIDTHS = 2, 16
# The parts that a panel is cut into at most, to trace a kernel.
_MOST_PARTS = 16


class KernelTable(NamedTuple):
    """Groups of spans, with the methods of a `LifeTable`."""

    edges: Floats
    #: A row for each edge, and a column for each group: those of events, then those of selections.
    kernels: Floats
    #: The weight of the rows that have each group's event, and each group's selection.
    pairs: Floats
    #: What the kernels leave of the gradient in the cumulative hazard.
    pull: Floats
    coef: Floats
    guide_hazard: Floats
    pivot: Pivot

    @property
    def events(self) -> Floats:
        """The weight of each group of events."""
        return self.pairs.sum(axis=1)

    @property
    def _signed(self) -> Floats:
        return np.append(self.events, -self.pairs.sum(axis=0))

    @np.errstate(all="ignore")
    def log_likelihood(self, hazard: Floats) -> Floats:
        """Do as `LifeTable.log_likelihood`."""
        values = np.log(_masses(hazard) @ self.kernels) @ self._signed
        values += np.tanh(hazard - self.guide_hazard) @ self.pull
        return np.where(np.isfinite(values), values, -np.inf)

    def gauss_newton(self, hazard: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        """Do as `LifeTable.gauss_newton`, with the rows' squared scores as the curvature."""
        falls = np.diff(np.exp(-hazard)[:, None] * slopes, append=0.0)
        scores = falls @ self.kernels / (_masses(hazard) @ self.kernels)[:, None]
        pull = self.pull / np.cosh(hazard - self.guide_hazard) ** 2
        gradient = scores @ self._signed + (slopes @ pull[..., None])[..., 0]
        events, selections = np.split(scores, [len(self.pairs)], axis=-1)
        crossed = events @ self.pairs @ selections.swapaxes(1, 2)
        squares = (scores * np.abs(self._signed)) @ scores.swapaxes(1, 2)
        return gradient, squares - crossed - crossed.swapaxes(1, 2)


@np.errstate(all="ignore")
def tabulate_kernels(problem: Problem, guide: Model) -> KernelTable:
    """Condense the sample at the guide's coefficients."""
    sample, (lower, upper, _, weights, _) = problem.sample, problem.sample.observations
    times = np.array([lower, lower / 2 + upper / 2, upper])
    log_times = baseline_log_times(guide, times, guide.effects(sample.covariates))
    # Unlike visits, whole days are not on the grid: an uncertain origin smears them.
    edges = place_edges(log_times, weights, max(sample.size, sample.total_weight))
    logits = np.clip(logit(guide, edges, Effects(np.zeros(1))), -_FAR, _FAR)
    hazard, size = softplus(logits), edges.size * _WIDTHS
    sums, pull, groups = np.zeros((2 * size, edges.size)), np.zeros(edges.size), []
    for chunk in sample.chunks:
        assert isinstance(chunk, WindowChunk)
        kernels, slopes = _kernels(chunk, guide, edges, logits)
        groups.append(_groups(kernels * _masses(hazard))[chunk.pairs] + np.array([[0], [size]]))
        members = np.tile(chunk.weights, 2), (groups[-1].ravel(), chunk.pairs.ravel())
        sums += sparse.csr_array(members, (len(sums), len(kernels))) @ kernels
        pull += chunk.by_span(chunk.weights) @ slopes

    used, places = zip(*(np.unique(g, return_inverse=True) for g in np.hstack(groups)), strict=True)
    pairs = sparse.coo_array((weights, places)).toarray()
    guidance = guide.coef, hazard, find_pivot(problem, guide)
    return KernelTable(edges, sums[np.concatenate(used)].T, pairs, pull, *guidance)


def _kernels(
    chunk: WindowChunk, guide: Model, edges: Floats, logits: Floats
) -> tuple[Floats, Floats]:
    """Return each span's kernel, scaled to a chance of 1, and what that leaves of its slopes."""
    effects, hazard = guide.effects(chunk.covariates), softplus(logits)
    # A few nodes make a comb of a kernel. In a span that many rows share, that is no mere noise.
    parts = np.clip(np.sqrt(chunk.counts), 1, _MOST_PARTS).astype(int)
    covered = _covered(
        finer_nodes(guide, chunk.spans, effects, parts), guide, effects, edges, hazard
    )
    eta = np.zeros((1, 1)) if guide.link.keeps_shape else effects.eta[:, None]
    own = softplus(guide.link.logit(logits, eta))
    chances = (covered * _masses(own)).sum(axis=1, keepdims=True)
    # A span that the grid gives no chance says nothing here.
    covered = np.where(chances > 0, covered / chances, 1.0)
    kernels = covered * np.nan_to_num(_masses(own) / _masses(hazard), nan=1.0, posinf=1.0)
    falls = np.exp(guide.link.log_hazard_ratio(logits, eta) - own)
    slopes = np.exp(-hazard) * np.diff(kernels, prepend=0.0) - falls * np.diff(covered, prepend=0.0)
    return kernels, slopes * (edges > -np.inf)


def _covered(
    nodes: list[Nodes], guide: Model, effects: Effects, edges: Floats, hazard: Floats
) -> Floats:
    """Return the share of the guide's mass after each edge that each span's origins cover."""
    steps, rises = np.zeros(effects.size * (edges.size + 1)), np.diff(hazard, append=np.inf)
    for _, owners, lower, upper, log_weights, _ in nodes:
        weights = np.exp(log_weights) / np.where(lower == upper, lower, 1.0)
        bounds = np.array([lower, upper * (1 + _INSTANT * (lower == upper))])
        times = baseline_log_times(guide, bounds, effects[owners])
        cells = np.searchsorted(edges, times, "right") - 1
        reached = softplus(logit(guide, times, Effects(np.zeros(1)))) - hazard[cells]
        passed = np.clip(np.nan_to_num(np.expm1(-reached) / np.expm1(-rises[cells])), 0.0, 1.0)
        places, signed = owners * (edges.size + 1) + cells, np.array([weights, -weights])
        steps += np.bincount(places.ravel(), (signed * (1 - passed)).ravel(), steps.size)
        steps += np.bincount(places.ravel() + 1, (signed * passed).ravel(), steps.size)
    covered = steps.reshape(effects.size, -1).cumsum(axis=1)[:, :-1]
    # What the running sum leaves beyond a span is rounding error.
    return covered * (covered > 1e-9 * covered.max(axis=1, keepdims=True))


def _groups(shares: Floats) -> Ints:
    """Class spans by the mean and the deviation of the cell that their event lies in."""
    cells = np.arange(shares.shape[1])
    mean = shares @ cells
    width = _PER_DOUBLING * np.log2(1 + np.sqrt(np.abs(shares @ cells**2 - mean**2)))
    classes = np.fmin(mean.round(), cells[-1]) * _WIDTHS + np.fmin(width, _WIDTHS - 1)
    return classes.astype(int)


def _masses(hazard: Floats) -> Floats:
    """Return the chance of an event between each edge and the next, or after the last."""
    return np.exp(-hazard) * -np.expm1(-np.maximum(np.diff(hazard, append=np.inf), 0.0))
