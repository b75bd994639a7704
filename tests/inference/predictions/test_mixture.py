"""Limits are the quantiles of a mixture, whatever its shape."""

import numpy as np
import pytest
from scipy import stats

from lifelines_mable.inference.predictions._mixture import Mixture


@pytest.mark.parametrize("df", [None, 3.0])
@pytest.mark.parametrize("alpha", [1e-6, 0.05, 0.9])
@pytest.mark.parametrize("apart", [0.1, 3.0, 1000.0])
def test_each_tail_holds_half_of_alpha(apart, alpha, df):
    rng = np.random.default_rng(0)
    weights, centres = rng.dirichlet(np.full(5, 0.5), 500), rng.normal(0, apart, (500, 5))
    errors = rng.lognormal(0, 1.5, (500, 5))
    lower, upper = Mixture(weights, centres, errors, df and np.full((500, 1), df)).limits(alpha)
    laws = stats.t(df or np.inf, centres, errors)
    for tails in (laws.cdf(lower[:, None]), laws.sf(upper[:, None])):
        np.testing.assert_allclose((weights * tails).sum(axis=1), alpha / 2, rtol=1e-6)
