"""The log-rank test for intervals: Sun's (1996) scores, from the pooled Turnbull estimate.

A score is the derivative of a row's log-likelihood as the logits of all steps' hazards move. Their
permutation variance (Fay and Shaw, 2010) needs groups that are inspected alike. The information
that is left once the hazards are estimated does not.
"""

import numpy as np
from scipy import linalg

from ..._typing import Floats, Ints
from ...engine.likelihood._observations import Observations
from ...engine.model._strata import members
from ...engine.numerics._arrays import add_columns
from ._turnbull import steps_before, turnbull

# Two variances within this share of each other give levels between 4% and 6.2%.
_ALIKE = 0.1
# The hazards are profiled out in at most so many runs of steps: fewer, if rows times runs would
# pass so many numbers.
_RUNS, _NUMBERS = 100, 10**7
# Anything smaller is rounding error.
_NONE = 1e-9


def logrank(
    rows: Observations, groups: Ints, strata: Ints, units: Ints | None, is_wilcoxon: bool
) -> tuple[float, int, str]:
    """Return the statistic, its degrees of freedom, and the name of its variance.

    Given the independent ``units``, the variance is a sandwich.
    """
    is_in = np.eye(groups.max() + 1)[groups]
    residuals, variances = np.zeros(is_in.shape), np.zeros((2, *[is_in.shape[1]] * 2))
    for own in (each[rows.weights[each] > 0] for each in members(strata)):
        if np.unique(groups[own]).size > 1:
            residuals[own], *both = _within_stratum(rows.take(own), is_in[own], is_wilcoxon)
            variances += both
    sizes, axes = linalg.eigh(variances[0])
    # In these directions the permutation variance is 1.
    axes = axes[:, sizes > _NONE * sizes.max()] / np.sqrt(sizes[sizes > _NONE * sizes.max()])
    information, net = axes.T @ variances[1] @ axes, (residuals @ axes).T
    # Far from the null it can fall below 0, so it is kept above half the scores' sum of squares.
    gaps, short = np.linalg.eigh(rows.weights * net @ net.T / 2 - information)
    variance, name = information + short * gaps.clip(0) @ short.T, "information"
    if units is not None:
        totals = add_columns(net, units, rows.weights, units.max() + 1)
        variance, name = totals @ totals.T, "robust"
    ratios, directions = np.linalg.eigh(variance)
    if units is None and (np.abs(ratios - 1) <= _ALIKE).all():
        ratios, name = np.ones(ratios.size), "permutation"
    z = (net @ rows.weights @ directions)[ratios > _NONE]
    return float(z**2 @ (1 / ratios[ratios > _NONE])), z.size, name


@np.errstate(divide="ignore", invalid="ignore")
def _within_stratum(
    rows: Observations, is_in: Floats, is_wilcoxon: bool
) -> tuple[Floats, Floats, Floats]:
    """Return each row's net score for each group, and the two variances of their sums."""
    estimate, weights = turnbull(rows), rows.weights
    before = np.append(1.0, estimate.survival[:-1])
    steps = np.flatnonzero(estimate.survival < before * (1 - _NONE))
    hazards, survival = 1 - (estimate.survival / before)[steps], np.r_[1, estimate.survival[steps]]
    first, last, entered = steps_before(estimate.end[steps], rows)
    odds = np.nan_to_num(survival[last] / (survival[first] - survival[last]), posinf=0.0)[:, None]
    count = min(steps.size, _RUNS, max(_NUMBERS // weights.size, 10))
    runs = np.arange(steps.size)[:, None] * count // steps.size == np.arange(count)
    emphasis = before[steps] if is_wilcoxon else 1.0

    def along(moves: Floats) -> tuple[Floats, Floats]:
        """Return the change of the hazard within each interval, and the score, run by run."""
        reached = np.pad((moves[:, None] * runs).cumsum(axis=0), [(1, 0), (0, 0)])
        within = reached[last] - reached[first]
        return within, odds * within - reached[first] + reached[entered]

    (within, scores), bends = along(emphasis * hazards), odds * (1 + odds)
    curved = along(emphasis**2 * hazards * (1 - hazards))[1]
    # This is each row's information between one run and all runs together.
    shared = bends * within * within.sum(axis=1, keepdims=True) - curved
    inverse = linalg.pinvh((weights * (bends * within).T) @ within - np.diag(weights @ curved))
    by_group, total = (weights * is_in.T) @ shared, scores.sum(axis=1)
    information = np.diag(by_group.sum(axis=1)) - by_group @ inverse @ by_group.T
    # Each row helped to estimate the hazards. With exact times, this is the usual n / (n - 1).
    leverage = weights @ (shared @ inverse * shared).sum(axis=1) / by_group.sum()
    sizes, n = weights @ is_in, weights.sum()
    spread = weights @ (total - weights @ total / n) ** 2 / (n - 1)
    permutation = spread * (np.diag(sizes) - np.outer(sizes, sizes) / n)
    residuals = is_in * total[:, None] - scores @ inverse @ by_group.T
    return residuals, permutation, np.nan_to_num(information / (1 - leverage))
