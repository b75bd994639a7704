"""Each group's random intercept, with an error that counts all that is estimated."""

import numpy as np
import pandas as pd
from scipy import stats

from ..._typing import Floats
from ...engine.likelihood._posteriors import posterior_moments, posterior_slopes
from ...engine.model._parameters import Model
from .._random_effects import training_groups
from .._refits import computing
from .._result import Result
from ._frailty import frailty_limits, with_sd

# Limits at this alpha lie one standard error out. Two such points average a quadratic exactly.
_ONE_ERROR = 2 * stats.norm.sf(1)


def tabulate_random_effects(result: Result) -> pd.DataFrame:
    """Return the table that users get."""
    assert result.groups is not None
    means, errors = result.remembered(_means_and_errors)
    sizes = result.groups.sizes(result.observations, result.columns).astype(int)
    columns = {"mean": means, "sd": errors, "n_rows": sizes}
    return pd.DataFrame(columns, result.groups.labels.copy(), copy=True)


def _means_and_errors(result: Result) -> tuple[Floats, Floats]:
    """Add what the other parameters move the means by, and average over the intercepts' sd.

    The delta method would fail for the sd, because at 0 nothing moves with it.
    """
    assert result.groups is not None
    model, every = result.model, np.arange(result.groups.weights.size)
    sds = frailty_limits(result, _ONE_ERROR)
    sds = np.nan_to_num(sds, nan=model.frailty_sd, posinf=model.frailty_sd)

    def moments(model: Model) -> tuple[Floats, Floats]:
        return posterior_moments(*training_groups(result, model, every))

    with computing(result.scale.size):
        means, _ = moments(model)
        own = [v + (m - means) ** 2 for m, v in (moments(with_sd(model, sd)) for sd in sds)]
        slopes = posterior_slopes(*training_groups(result, model, every))
    slopes[:, model.layout.frailty] = 0.0
    shared = (slopes @ result.covariance * slopes).sum(axis=1)
    if (law := result.few_units) is not None:
        # The overall level has a t law. With this factor, normal limits at 95% allow for that.
        shared *= (1 + law.excess) * (stats.t.isf(0.025, law.df) / stats.norm.isf(0.025)) ** 2
    return means, np.sqrt(np.mean(own, axis=0) + shared)
