"""Observed against predicted risk."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._messages import level, warn_once
from .._typing import Floats
from ..inference.diagnostics._calibration import calibration_curve
from ..inputs._training import Data
from ._axes import NO_EFFECT, draw_curves, or_current
from ._legend import explain

# So few distinct predictions are drawn as points, since nobody lies between them.
_FEW = 10


def draw_calibration(
    data: Data, risk: Floats, t: float, alpha: float, ax: Axes | None, style: dict[str, Any]
) -> Axes:
    """Draw the curve with its band, the diagonal, and a mark for each percentile of the risks."""
    with warn_once():
        points, found = calibration_curve(data, risk, t, alpha)
    (estimate, *band), is_few, ax = found.swapaxes(1, 2), points.size <= _FEW, or_current(ax)
    own = {
        "xlabel": f"predicted risk by time {t:g}",
        "ylabel": f"observed risk ({level(alpha)} CI)",
    }
    style = own | {"style": "o" if is_few else "-"} | style
    (line,) = draw_curves(
        ax, points, estimate, None if is_few else band, ["observed"], False, style
    )
    side: Any = line.axes
    if is_few:
        side.vlines(points, *np.ravel(band).reshape(2, -1), line.get_color())
    rug = {"marker": "|", "color": line.get_color(), "transform": side.get_xaxis_transform()}
    side.scatter(points, np.full(points.size, 0.015), linewidths=0.8, **rug)
    explain(side, side.axline((0, 0), slope=1, **NO_EFFECT), "perfect calibration")
    return ax
