"""Links: how the linear predictor ``eta`` turns the baseline into a subject's law.

Distribution functions come and go as logits. Autograd differentiates these functions,
so a new link needs no derivatives.
"""

from collections.abc import Callable
from typing import NamedTuple

from ..._typing import Floats
from ._special import cloglog_to_logit, logit_to_cloglog, softplus
from ._transforms import TRANSFORMS, TimeTransform


class Link(NamedTuple):
    """A regression model, as a map from the baseline's logit of F and ``eta``.

    ``logit`` gives the subject's logit of F, and ``-eta`` must undo it. A link that
    ``rescales_time`` acts on the baseline's argument instead, and leaves its value alone.
    ``scale`` is the law through whose quantile function ``eta`` shifts F: None for G's own.
    """

    name: str
    logit: Callable[[Floats, Floats], Floats]
    log_hazard_ratio: Callable[[Floats, Floats], Floats | float]
    scale: TimeTransform | None
    rescales_time: bool = False

    def __reduce__(self) -> tuple[object, ...]:
        # A copy of these functions would call primitives that have lost their derivatives.
        return _named, (self.name,)


AFT = Link(
    "aft",
    logit=lambda baseline, eta: baseline,
    log_hazard_ratio=lambda baseline, eta: 0.0,
    scale=None,
    rescales_time=True,
)
PH = Link(
    "ph",
    logit=lambda baseline, eta: cloglog_to_logit(logit_to_cloglog(baseline) + eta),
    log_hazard_ratio=lambda baseline, eta: eta,
    scale=TRANSFORMS["weibull"],
)
PO = Link(
    "po",
    logit=lambda baseline, eta: baseline + eta,
    log_hazard_ratio=lambda baseline, eta: softplus(-baseline) - softplus(-baseline - eta),
    scale=TRANSFORMS["loglogistic"],
)
LINKS = {link.name: link for link in (AFT, PH, PO)}


def _named(name: str) -> Link:
    return LINKS[name]
