"""Centring and scaling the design, and refusing covariates that cannot be told apart."""

from collections.abc import Hashable, Sequence

import numpy as np
from scipy import linalg

from .._messages import listing
from .._typing import Bools, Floats

# A covariate counts as collinear if the others explain all but this share of its variance.
_UNEXPLAINED = 1e-11
# Relative to its size, a covariate that varies less than this holds rounding error alone.
_ROUNDING = 1e-14


def mean_and_scale(
    matrix: Floats, weights: Floats, names: Sequence[Hashable]
) -> tuple[Floats, Floats]:
    """Return each column's weighted mean and standard deviation."""
    total = weights.sum()
    mean = weights @ matrix / total
    # lifelines scales its penalty by the sample standard deviation.
    count = total - 1 if total >= 2 else total
    scale = np.empty(mean.size)
    for j, column in enumerate(matrix.T):
        used = column[weights > 0]
        if np.ptp(used) <= _ROUNDING * abs(used[0]):
            raise ValueError(
                f"Covariate {names[j]!r} is constant: it is {used[0]:g} in every row. Drop it: "
                "the baseline already holds an intercept."
            )
        scale[j] = np.sqrt(weights @ (column - mean[j]) ** 2 / count)
    return mean, scale


def require_full_rank(covariance: Floats, checked: Bools, names: Sequence[Hashable]) -> None:
    """Name the first ``checked`` covariate that is a combination of earlier ones."""
    positions = np.flatnonzero(checked)
    root = np.zeros((positions.size, positions.size))
    for k, j in enumerate(positions.tolist()):
        shared = linalg.solve_triangular(root[:k, :k], covariance[positions[:k], j], trans="T")
        unexplained = covariance[j, j] - shared @ shared
        if unexplained < _UNEXPLAINED * covariance[j, j]:
            loadings = np.abs(linalg.solve_triangular(root[:k, :k], shared))
            others = [names[i] for i in positions[:k][loadings > 1e-4 * loadings.max()].tolist()]
            raise ValueError(
                f"Covariate {names[j]!r} is collinear with {listing(others)}: their effects "
                "cannot be told apart. Drop one of them, or set a penalizer."
            )
        root[:k, k], root[k, k] = shared, np.sqrt(unexplained)
