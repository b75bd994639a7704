"""Inverting an information matrix in which some parameters may be redundant."""

import numpy as np

from ..._typing import Bools, Floats, Ints

# If the information is scaled to a unit diagonal, a smaller eigenvalue marks a redundant direction.
_REDUNDANT = 1e-9
# No eigenvalue counts as less. A larger variance would drown all others in rounding error, even in
# the limits of subjects who have nothing to do with its direction.
_LEAST = 1e-12


def inverse_root(information: Floats, directions: Floats, drop_redundant: bool = False) -> Floats:
    """Return combinations of ``directions`` that have unit information and are uncorrelated.

    One without any information is dropped, or else made as long as rounding allows.
    """
    matrix = directions.T @ information @ directions
    scale = np.sqrt(np.abs(matrix.diagonal()))
    scale[scale < np.finfo(float).eps] = 1.0
    values, axes = np.linalg.eigh(matrix / np.outer(scale, scale))
    kept = values > _REDUNDANT if drop_redundant else slice(None)
    return (directions / scale) @ axes[:, kept] / np.sqrt(np.maximum(values[kept], _LEAST))


def net_directions(information: Floats, tested: Bools | Ints, others: Bools) -> Floats:
    """Return a direction for each tested parameter, less what the others can absorb of it."""
    scale = np.sqrt(np.abs(information.diagonal()[others]))[:, None]
    scale[scale < np.finfo(float).eps] = 1.0
    known, shared = (information[others][:, at] / scale for at in (others, tested))
    directions = np.eye(others.size)[:, tested]
    directions[others] -= np.linalg.lstsq(known / scale.T, shared, _REDUNDANT)[0] / scale
    return directions
