"""Arrays that hold a run of items for each row, and linear algebra on stacks of arrays.

Small strata are fitted as a stack along a first axis, so the code that fits a baseline uses the
latter.
"""

import numpy as np
from scipy import linalg, sparse

from ..._typing import Floats, Ints


def runs(counts: Ints) -> tuple[Ints, Ints]:
    """Lay runs of these lengths end to end, and return each item's run and its rank in it."""
    numbers = np.repeat(np.arange(counts.size), counts)
    return numbers, np.arange(numbers.size) - (counts.cumsum() - counts)[numbers]


@np.errstate(invalid="ignore", divide="ignore")
def log_totals(log_values: Floats, owners: Ints, size: int) -> Floats:
    """Return the logarithm of each row's sum, given the row that each item belongs to."""
    peaks = np.full(size, np.finfo(float).min)
    np.maximum.at(peaks, owners, log_values)
    return peaks + np.log(np.bincount(owners, np.exp(log_values - peaks[owners]), size))


def transposed(matrices: Floats) -> Floats:
    """Return the transpose of each matrix."""
    return matrices.swapaxes(-1, -2)


def times_vector(matrices: Floats, vectors: Floats) -> Floats:
    """Return the product of each matrix with its vector."""
    return (matrices @ vectors[..., None])[..., 0]


def inner(first: Floats, second: Floats) -> Floats:
    """Return the inner product of each pair of vectors."""
    return first @ second if first.ndim == 1 else np.einsum("sn,sn->s", first, second)


def weighted_squares(columns: Floats, weights: Floats) -> Floats:
    """Return the weighted sum of the outer products of each matrix's columns."""
    if weights.min(initial=0.0) < 0:
        return columns * weights[..., None, :] @ transposed(columns)
    # BLAS multiplies a matrix by its own transpose in half the time.
    rooted = columns * np.sqrt(weights)[..., None, :]
    return rooted @ transposed(rooted)


def solve_definite(matrices: Floats, vectors: Floats) -> Floats:
    """Solve each linear system: NaN where its matrix is not positive definite."""
    if matrices.ndim > 2:
        return np.array(list(map(solve_definite, matrices, vectors)))
    _, solution, failed = linalg.lapack.dposv(matrices, vectors)
    return np.full(vectors.shape, np.nan) if failed else solution


def add_columns(columns: Floats, owners: Ints, factors: Floats, size: int) -> Floats:
    """Return, for each of ``size`` owners, the sum of its columns times their factors."""
    matrix = sparse.csc_array((factors, owners, np.arange(owners.size + 1)), (size, owners.size))
    return (matrix @ columns.T).T
