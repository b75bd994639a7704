"""Fits that the end of a bounded support holds back."""

import numpy as np
import pytest
from lifelines.exceptions import ConvergenceError, StatisticalWarning
from scipy import optimize, stats

from lifelines_mable import MABLEAFTFitter, simulate

ORIGIN = {"x1": 0, "x2": 0}


# In these samples, an exact time stalls the solver if it is let creep up to the end.
@pytest.mark.parametrize("seed", [1, 35, 56])
@pytest.mark.filterwarnings("ignore:tau=12 is too small")
def test_every_degree_converges(seed):
    df = simulate.sample(30, stats.weibull_min(2, scale=2), simulate.right_censoring(2), seed=seed)
    path = (
        MABLEAFTFitter(tau=12, x0=ORIGIN, degree=range(3, 16)).fit(df, "left", "right").degree_path_
    )
    assert path["converged"].all()
    assert (path["log_likelihood"].diff().dropna() > -1e-6).all()


@pytest.mark.parametrize("seed", range(4))
def test_a_constrained_optimiser_finds_nothing_better(seed):
    df = simulate.sample(30, stats.beta(4, 1), seed=seed)
    with pytest.warns(StatisticalWarning, match="holds the coefficients back"):
        fitter = MABLEAFTFitter(tau=1, x0=ORIGIN, degree=6).fit(df, "left", "right")
    times, x, j = df["left"].to_numpy(), df[["x1", "x2"]].to_numpy(), np.arange(7)

    def loss(theta):
        eta = x @ theta[:2]
        u = np.minimum(times * np.exp(-eta), 1)
        return -np.sum(np.log(stats.beta.pdf(u[:, None], j + 1, 7 - j) @ theta[2:]) - eta)

    found = np.append(fitter.params_, fitter.baseline_weights_)
    assert -loss(found) == pytest.approx(fitter.log_likelihood_, abs=1e-8)
    best = optimize.minimize(
        loss,
        found,
        method="SLSQP",
        # Ten times the true coefficients. Unbounded, the line search can overflow the loss.
        bounds=[(-5, 5)] * 2 + [(0, 1)] * 7,
        constraints=[
            {"type": "eq", "fun": lambda theta: theta[2:].sum() - 1},
            {"type": "ineq", "fun": lambda theta: x @ theta[:2] - np.log(times)},
        ],
    )
    assert best.success
    # The fit stops 1e-6 short of the end, in log time.
    assert -best.fun == pytest.approx(fitter.log_likelihood_, abs=1e-3)


def test_diverging_parametric_fit_is_not_blamed_on_outliers():
    df = simulate.sample(
        25, stats.weibull_min(0.6, scale=2), simulate.current_status(), seed=[0, 25]
    )
    with pytest.raises(ConvergenceError, match="no unique maximum"):
        MABLEAFTFitter(time_transform="linear").fit(df, "left", "right")
