"""The Newton step: the maximum of a quadratic model, with some variables kept non-negative."""

import numpy as np
from scipy import linalg, optimize

from ..._typing import Bools, Floats
from ..model._stacking import solve_definite

# This share of the diagonal is added, because polynomials of a high degree are nearly collinear.
_RIDGE = 1e-11


def constrained_step(gradient: Floats, information: Floats, x: Floats, bounded: Bools) -> Floats:
    """Maximise ``gradient @ step - step @ information @ step / 2``.

    ``x + step`` stays non-negative where ``bounded``. A triangular factor eliminates the
    other variables, which leaves non-negative least squares (Lawson and Hanson, 1974).
    """
    if not bounded.any():
        # A smooth or parametric fit has no bounds, and near its maximum needs no repair either.
        step = solve_definite(information + np.diag(_RIDGE * information.diagonal()), gradient)
        if np.isfinite(step).all():
            return step
    at_bound = bounded & (x == 0)
    order = np.argsort(bounded.astype(int) + at_bound, kind="stable")
    diagonal = np.abs(information.diagonal()[order])
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    scaled = information[order][:, order] / (scale[:, None] * scale)
    root = _convex_root(scaled, int(np.count_nonzero(~at_bound)))
    target = _solve(root, gradient[order] / scale, transposed=True)

    split = x.size - np.count_nonzero(bounded)
    step = np.zeros(x.size)
    landed = np.empty(0)
    if split < x.size:
        corner, start = root[split:, split:], (x[order] * scale)[split:]
        landed = optimize.nnls(corner, target[split:] + corner @ start, maxiter=50 * x.size)[0]
        step[split:] = landed - start
    step[:split] = _solve(root[:split, :split], (target - root @ step)[:split])
    step /= scale
    # Written this way, a variable that lands on its bound is exactly zero.
    step[split:] = landed / scale[split:] - x[order[split:]]
    return step[np.argsort(order)]


def _convex_root(matrix: Floats, interior: int) -> Floats:
    """Return an upper-triangular R such that R'R is the matrix, made positive definite.

    The variables off their bounds come first and are repaired on their own. Their block is
    definite near an optimum, so convergence stays quadratic whatever the rest does.
    """
    root = np.zeros_like(matrix)
    head, tail = slice(interior), slice(interior, None)
    root[head, head] = _root(matrix[head, head])
    root[head, tail] = _solve(root[head, head], matrix[head, tail], transposed=True)
    root[tail, tail] = _root(matrix[tail, tail] - root[head, tail].T @ root[head, tail])
    return root


def _root(matrix: Floats) -> Floats:
    try:
        return np.linalg.cholesky(matrix + _RIDGE * np.eye(len(matrix))).T
    except np.linalg.LinAlgError:
        curvatures, axes = np.linalg.eigh(matrix)
        floor = max(_RIDGE, np.finfo(float).eps * np.abs(curvatures).max())
        return linalg.qr(
            (axes * np.sqrt(np.abs(curvatures) + floor)).T, mode="r", check_finite=False
        )[0]


def _solve(root: Floats, right: Floats, transposed: bool = False) -> Floats:
    # At these sizes, solve_triangular spends most of its time on checking arguments.
    if not right.size:
        return right
    solution, singular = linalg.lapack.dtrtrs(root, right, trans=transposed)
    if singular:
        raise np.linalg.LinAlgError("The factor is singular.")
    return solution
