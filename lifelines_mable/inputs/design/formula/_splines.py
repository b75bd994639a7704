"""The basis of ``s(x)``: a natural cubic spline, whose curvature is a plain sum of squares.

The first column is a straight line. The others are bends, whose squared coefficients add up to the
integral of the squared second derivative. So a ridge on those smooths the curve.
"""

from typing import Any

import numpy as np
from scipy import interpolate, linalg

from ...._messages import check_count
from ...._typing import Floats


def smooth(data: Any, k: int = 10, *, _state: dict[str, Any]) -> dict[int, Floats]:
    """Return the columns of a spline with ``k`` knots, which is straight beyond the outer ones."""
    values = np.asarray(data, dtype=float)
    if not _state:
        check_count("k", k, 3)
        _state.update(_learn(np.unique(values[np.isfinite(values)]), k))
    line = (values - _state["centre"]) / _state["scale"]
    bends = _bends(line, _state["knots"]) - np.vander(line, 2) @ _state["lines"]
    return dict(enumerate([line, *bends.T]))


def _learn(distinct: Floats, k: int) -> dict[str, Any]:
    if distinct.size < 3:
        raise ValueError("A curve needs three distinct values or more. Leave s() out.")
    centre, scale = distinct.mean(), distinct.std()
    line = (distinct - centre) / scale
    knots = np.quantile(line, np.linspace(0, 1, min(k, distinct.size)))
    # Bends without any slope of their own leave all of that to the first column.
    lines = np.linalg.lstsq(np.vander(line, 2), _bends(line, knots), rcond=None)[0]
    return {"centre": centre, "scale": scale, "knots": knots, "lines": lines}


def _bends(line: Floats, knots: Floats) -> Floats:
    """Integrate orthonormal broken lines twice. They are 0 at the outer knots and beyond."""
    gaps = np.diff(knots)
    squares = np.diag((gaps[1:] + gaps[:-1]) / 3) + np.diag(gaps[1:-1] / 6, 1)
    heights = np.pad(np.linalg.inv(linalg.cholesky(squares)), [(2, 2), (0, 0)])
    padded = np.r_[knots[0] - 1, knots, knots[-1] + 1]
    return interpolate.make_interp_spline(padded, heights, k=1).antiderivative(2)(line)
