"""What the limits of single subjects and of averages share: their scale, and their tightening."""

import numpy as np

from ..._typing import Floats
from ...engine.model._parameters import Model
from ...engine.model._transforms import LOGLOGISTIC, WEIBULL, TimeTransform

#: A restricted mean that is within this share of its horizon equals it, apart from rounding.
AT_HORIZON = 1e-9


def linear_scale(model: Model) -> TimeTransform:
    """Return the law through whose quantile function the model is linear at degree 0."""
    if model.extras.cure:
        # A cure model has no linear scale. On the plateau, the logit gives the cure's own limits.
        return LOGLOGISTIC
    if model.transform.bounded:
        # Guan's transform has no such scale either, and gets the log cumulative hazard.
        return WEIBULL
    return model.link.scale or model.transform


def around(centre: Floats, margin: Floats) -> list[Floats]:
    """Return symmetric limits, which are infinite where the margin is unknown."""
    return [
        np.where(np.isfinite(margin), centre + sign * margin, sign * np.inf) for sign in (-1, 1)
    ]


def tightened(log_times: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Make the limits of a distribution function rise with time, as it does itself.

    Where the data run out, the error can grow faster than the curve moves. But a lower limit also
    holds at all later times, and an upper limit at all earlier ones. Times run along the first
    axis. Callers add fixed times to the user's, so that the limits hardly depend on those.
    """
    order, band = np.argsort(log_times, axis=0, kind="stable"), np.empty((2, *lower.shape))
    lower, upper = (np.take_along_axis(each, order, axis=0) for each in (lower, upper))
    np.put_along_axis(band[0], order, np.maximum.accumulate(lower), axis=0)
    np.put_along_axis(band[1], order[::-1], np.minimum.accumulate(upper[::-1]), axis=0)
    return band[0], band[1]
