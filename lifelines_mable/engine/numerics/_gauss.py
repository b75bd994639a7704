"""Adaptive Gauss-Legendre rules for many means over an interval of log time at once."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._typing import Floats, Ints
from ._arrays import items_of, log_totals, runs
from ._special import log1mexp, softplus

# A panel keeps the first of these orders that agrees with the next. If none does, it is halved.
_ORDERS = (1, 2, 3, 5, 8, 12)
_MAX_HALVINGS = 12
# An early tail that falls like exp(z) becomes a polynomial of this degree in the rule's variable.
_POWER = 3.0

_legendre = cache(special.roots_legendre)


class Accuracy(NamedTuple):
    """What is asked of a rule, for all rows or for each."""

    #: The relative error of the mean.
    error: Floats | float
    #: A bound on how much the function varies between nodes. A rule that is exact for a plain
    #: density can still miss the bends that a fit is about to try.
    variation: Floats | float


class NodeRuns(NamedTuple):
    """A run of nodes for each row."""

    counts: Ints
    log_times: Floats
    log_weights: Floats

    @classmethod
    def empty(cls, size: int) -> "NodeRuns":
        """Return no nodes for so many rows."""
        return cls(np.zeros(size, dtype=int), np.empty(0), np.empty(0))

    @property
    def owners(self) -> Ints:
        """The row of each node."""
        return runs(self.counts)[0]

    def take(self, rows: Ints) -> "NodeRuns":
        """Return the nodes of some rows."""
        items = items_of(self.counts, rows)
        return NodeRuns(self.counts[rows], self.log_times[items], self.log_weights[items])


@np.errstate(all="ignore")
def adaptive_rule(
    log_factors: Callable[[Ints, Floats], tuple[Floats, Floats]],
    log_bounds: Floats,
    centres: Floats,
    spread: float,
    accuracy: Accuracy,
) -> NodeRuns:
    """Place nodes for the mean of a function between each row's bounds.

    ``log_factors`` is given rows and log times, and returns the density to average over and the
    function. The rule's variable is log time after the row's centre, and a power of time before it.
    So a lower bound may be time 0, even where the density is infinite.
    """
    size, unit = centres.size, _POWER * spread
    most_error, most_variation = (np.broadcast_to(each, size) for each in accuracy)

    def evaluate(owners: Ints, panels: Floats, order: int) -> tuple[Floats, Floats, Floats]:
        """Return the nodes, the log integrals without and with the function, and its variation."""
        roots, weights = _legendre(order)
        halves = np.diff(panels) / 2
        variable = panels[:, :1] + halves * (roots + 1)
        log_slope = log1mexp(variable)
        log_times = centres[owners, None] + unit * (variable + log_slope)
        log_weights = np.log(unit * halves * weights) - log_slope
        factors = log_factors(owners.repeat(order), log_times.ravel())
        logs = log_weights + np.cumsum(factors, axis=0).reshape(2, -1, order)
        # SciPy's logsumexp takes three times as long on these arrays.
        peaks = logs.max(axis=-1)
        integrals = peaks + np.log(np.exp(logs - peaks[..., None]).sum(axis=-1))
        plain, tilted = np.exp(logs - integrals[..., None])
        nodes, variation = np.stack([log_times, log_weights], axis=-1), np.abs(tilted - plain)
        return nodes, np.fmax(integrals, -np.inf), variation.sum(axis=1)

    def with_panels(totals: Floats, owners: Ints, integrals: Floats) -> Floats:
        return np.logaddexp(totals, [log_totals(each, owners, size) for each in integrals])

    owners, panels = np.arange(size), softplus((log_bounds - centres) / unit).T
    settled, kept = np.full((2, size), -np.inf), []
    for halvings in range(_MAX_HALVINGS + 1):
        if halvings:
            first, middle, last = panels[:, 0], panels.mean(axis=1), panels[:, 1]
            owners, panels = owners.repeat(2), np.c_[first, middle, middle, last].reshape(-1, 2)
        nodes, coarse, _ = evaluate(owners, panels, _ORDERS[0])
        for order in _ORDERS[1:]:
            finer, fine, variation = evaluate(owners, panels, order)
            totals = with_panels(settled, owners, fine)[:, owners]
            # The mean is a ratio, so an error that its two integrals share cancels.
            errors = np.exp(coarse - totals) - np.exp(fine - totals)
            rough = np.fmax(np.abs(errors[1] - errors[0]), errors[0] ** 2) > most_error[owners]
            # The more of the law a panel holds, the more bends fit into it.
            variation *= np.exp(fine[1] - totals[1] + fine[0] / 2) / nodes.shape[1] ** 2
            rough |= variation > most_variation[owners]
            kept.append((owners[~rough], nodes[~rough]))
            settled = with_panels(settled, owners[~rough], fine[:, ~rough])
            owners, panels, nodes = owners[rough], panels[rough], finer[rough]
            if not (coarse := fine[:, rough]).size:
                return _in_runs(kept, size)
    return _in_runs([*kept, (owners, nodes)], size)


def _in_runs(panels: list[tuple[Ints, Floats]], size: int) -> NodeRuns:
    owners = np.concatenate([rows.repeat(nodes.shape[1]) for rows, nodes in panels])
    nodes = np.concatenate([nodes.reshape(-1, 2) for _, nodes in panels])
    return NodeRuns(
        np.bincount(owners, minlength=size), *nodes[np.argsort(owners, kind="stable")].T
    )
