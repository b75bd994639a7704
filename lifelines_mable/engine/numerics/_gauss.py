"""Adaptive Gauss-Legendre rules for many means over an interval of log time at once."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._typing import Bools, Floats, Ints
from ._arrays import log_totals
from ._special import log1mexp, softplus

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
    #: A panel keeps the first of these orders that agrees with the next. Else it is halved.
    orders: tuple[int, ...] = (1, 2, 3, 5, 8, 12)


@np.errstate(all="ignore")
def adaptive_rule(
    log_factors: Callable[[Ints, Floats], Floats],
    log_bounds: Floats,
    centres: Floats,
    spreads: Floats,
    is_steep: Bools,
    accuracy: Accuracy,
) -> tuple[Ints, Floats, Floats]:
    """Return the rows, log times and log weights of nodes for a mean between each row's bounds.

    ``log_factors`` is given rows and log times, and returns three lines: the density to average
    over, its product with the function, and any second density whose integral is known, or -inf.

    The rule's variable is log time after the row's centre, and a power of time before it. So a
    lower bound may be time 0, even where the density is infinite. If a row ``is_steep``, its nodes
    crowd at the upper bound, where the function may then be infinite.
    """
    size, units, powers = centres.size, _POWER * spreads, np.where(is_steep, _POWER, 1.0)
    bottoms, tops = softplus((log_bounds - centres) / units)
    most_error, most_variation = (np.broadcast_to(each, size) for each in accuracy[:2])

    def evaluate(owners: Ints, panels: Floats, order: int) -> tuple[Floats, Floats, Floats]:
        """Return the nodes, the three log integrals, and the function's variation."""
        roots, weights = _legendre(order)
        unit, power, top, width = (e[owners, None] for e in (units, powers, tops, tops - bottoms))
        halves = np.diff(panels) / 2
        gaps = panels[:, :1] + halves * (roots + 1)
        variable = top - width * gaps**power
        log_slope = log1mexp(variable)
        log_times = centres[owners, None] + unit * (variable + log_slope)
        stretch = unit * width * halves * power * gaps ** (power - 1)
        log_weights = np.log(stretch * weights) - log_slope
        logs = log_factors(owners.repeat(order), log_times.ravel()).reshape(3, -1, order)
        logs += log_weights
        # SciPy's logsumexp takes three times as long on these arrays.
        peaks = logs.max(axis=-1)
        integrals = peaks + np.log(np.exp(logs - peaks[..., None]).sum(axis=-1))
        plain, tilted, _ = np.exp(logs - integrals[..., None])
        nodes, variation = np.stack([log_times, log_weights], axis=-1), np.abs(tilted - plain)
        return nodes, np.fmax(integrals, -np.inf), variation.sum(axis=1)

    def with_panels(totals: Floats, owners: Ints, integrals: Floats) -> Floats:
        return np.logaddexp(totals, [log_totals(each, owners, size) for each in integrals])

    owners, panels = np.arange(size), np.tile([0.0, 1.0], (size, 1))
    settled, kept = np.full((3, size), -np.inf), []
    for halvings in range(_MAX_HALVINGS + 1):
        if halvings:
            halved = np.c_[panels, panels.mean(axis=1)][:, [0, 2, 2, 1]]
            owners, panels = owners.repeat(2), halved.reshape(-1, 2)
        nodes, coarse, _ = evaluate(owners, panels, accuracy.orders[0])
        for order in accuracy.orders[1:]:
            finer, fine, variation = evaluate(owners, panels, order)
            totals = with_panels(settled, owners, fine)[:, owners]
            # The mean is a ratio, so an error that its integrals share cancels.
            first, both, second = np.nan_to_num(np.exp(coarse - totals) - np.exp(fine - totals))
            errors = np.fmax(np.abs(both - first - second), first**2 + second**2)
            # The more of the law a panel holds, the more bends fit into it.
            variation *= np.exp(fine[1] - totals[1] + fine[0] / 2) / nodes.shape[1] ** 2
            rough = (errors > most_error[owners]) | (variation > most_variation[owners])
            kept.append((owners[~rough], nodes[~rough]))
            settled = with_panels(settled, owners[~rough], fine[:, ~rough])
            owners, panels, nodes = owners[rough], panels[rough], finer[rough]
            if not (coarse := fine[:, rough]).size:
                return _listed(kept)
    return _listed([*kept, (owners, nodes)])


def _listed(panels: list[tuple[Ints, Floats]]) -> tuple[Ints, Floats, Floats]:
    owners = np.concatenate([rows.repeat(nodes.shape[1]) for rows, nodes in panels])
    log_times, log_weights = np.concatenate([nodes.reshape(-1, 2) for _, nodes in panels]).T
    return owners, log_times, log_weights
