"""What users see of penalised terms and of spikes, in place of their coefficients."""

from collections.abc import Hashable

import numpy as np

from ..._typing import Floats
from ...engine.model._spikes import Spikes
from .._result import Result


def penalised_table(
    result: Result, main: str, kind: str
) -> dict[tuple[str, Hashable], list[float]]:
    """Return each term's effective df, and its p-values for no effect and for no bends."""
    terms, shares = result.design.penalised(main), result.coef_df * ~result.options.held
    return {
        (block, term.name): [shares[term.plain + term.bends].sum(), *row[1:]]
        for (block, term), row in zip(terms, result.term_statistics, strict=True)
        if term.kind == kind
    }


def spike_table(result: Result) -> Floats:
    """Return the times of one baseline's spikes, and the chances of its subject at risk there."""
    if (spikes := Spikes.of(result.baseline)) is None:
        return np.empty((2, 0))
    return np.array([spikes.times, -np.expm1(-spikes.sizes)])[:, spikes.sizes > 0]
