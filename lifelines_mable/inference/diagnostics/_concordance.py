"""Counting the pairs of intervals whose order is certain, in O(n log n)."""

import numpy as np

from ..._typing import Floats, Ints


def count_pairs(
    lower: Floats, upper: Floats, predicted: Floats, weights: Floats
) -> tuple[float, float, float]:
    """Return the weight of those pairs that the predicted times order rightly, wrongly, or not."""
    ranks = np.unique(predicted, return_inverse=True)[1]

    # Sweep through time. A row is over at its upper bound, and is compared with all rows
    # that are over when it starts. At a tie, exact times start first and open bounds last.
    n = lower.size
    turns = np.concatenate([np.where(lower == upper, 0, 2), np.ones(n, dtype=int)])
    order = np.lexsort((turns, np.concatenate([lower, upper])))
    starting = np.where(order < n, weights[order % n], 0.0)
    over = weights[order % n] - starting
    return _count_by_rank(ranks[order % n], over, starting)


def _count_by_rank(ranks: Ints, earlier: Floats, later: Floats) -> tuple[float, float, float]:
    """Sum ``earlier[i] * later[j]`` over ``i < j``, where rank i is below, above, at rank j.

    A pair is settled at the highest bit in which its ranks differ. Stable partitions by
    each bit keep the entries that agree so far together and in order.
    """

    def pairs(first: Floats, second: Floats, groups: Ints) -> float:
        before = first.cumsum() - first
        is_start = np.append(True, groups[1:] != groups[:-1])
        return float(second @ (before - before[is_start][is_start.cumsum() - 1]))

    below = above = 0.0
    for bit in reversed(range(int(ranks.max()).bit_length())):
        high, groups = (ranks >> bit) & 1 == 1, ranks >> (bit + 1)
        below += pairs(earlier * ~high, later * high, groups)
        above += pairs(earlier * high, later * ~high, groups)
        order = np.argsort(high, kind="stable")
        ranks, earlier, later = ranks[order], earlier[order], later[order]
    return below, above, pairs(earlier, later, ranks)
