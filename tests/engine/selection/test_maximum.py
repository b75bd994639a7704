"""The default fit is a maximum in location, spread, weights and coefficients together."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

from lifelines_mable import MABLEAFTFitter, MABLEFitter, MABLEPHFitter, simulate

G = {"weibull": stats.gumbel_l.cdf, "lognormal": special.ndtr, "loglogistic": special.expit}


def baseline_cdf(times, family, location, log_spread, weights):
    with np.errstate(divide="ignore", over="ignore"):
        u = G[family]((np.log(times) - location) / np.exp(log_spread))
    j = np.arange(len(weights))
    return special.betainc(j + 1, len(weights) - j, u[..., None]) @ weights


def climb(log_likelihood, start, n_weights):
    """Maximise with SciPy. The last entries are weights, which need not sum to 1."""

    def loss(theta):
        weights = theta[-n_weights:] / theta[-n_weights:].sum()
        return -log_likelihood(theta[:-n_weights], weights)

    bounds = [(-9, 9)] * (len(start) - n_weights) + [(1e-12, 1)] * n_weights
    return -optimize.minimize(loss, start, method="L-BFGS-B", bounds=bounds).fun


@pytest.mark.parametrize("family", G)
def test_no_start_of_another_optimiser_gets_higher(seeds, family):
    bounds, counts = seeds[["left", "right"]].to_numpy().T, seeds["n"].to_numpy()

    def log_likelihood(theta, weights):
        lower, upper = baseline_cdf(bounds, family, *theta, weights)
        return counts @ np.log(np.maximum(upper - lower, 1e-300))

    rng = np.random.default_rng(0)
    starts = [[rng.uniform(1, 3), rng.uniform(-1.5, 0), *rng.dirichlet([1] * 5)] for _ in range(12)]
    best = max(climb(log_likelihood, start, 5) for start in starts)
    fitter = MABLEFitter(degree=4, time_transform=family).fit(*bounds, counts)
    assert fitter.log_likelihood_ == pytest.approx(best, abs=1e-3)


def test_a_regression_gains_nothing_from_moving_everything(Fitter):
    censoring = simulate.inspections(5, 1.0, exact_share=0)
    df = simulate.sample(300, simulate.LogNormalMixture(), censoring, seed=0)
    fitter = Fitter(degree=5).fit(df, "left", "right")
    result = fitter._result
    model, x = result.model, (result.matrix(df) - result.centre) / result.scale
    bounds = df[["left", "right"]].to_numpy().T

    def log_likelihood(theta, weights):
        ratio = np.exp(x @ theta[:2])
        times = bounds / ratio if Fitter is MABLEAFTFitter else bounds
        s = np.clip(1 - baseline_cdf(times, fitter.time_transform_, *theta[2:], weights), 0, 1)
        if Fitter is not MABLEAFTFitter:
            s = s**ratio if Fitter is MABLEPHFitter else s / (s + ratio * (1 - s))
        return np.log(np.maximum(s[0] - s[1] * np.isfinite(bounds[1]), 1e-300)).sum()

    assert climb(log_likelihood, model.vector, 6) == pytest.approx(fitter.log_likelihood_, abs=1e-5)


def test_the_search_ends_where_a_fit_of_its_choice_does(Fitter):
    df = simulate.sample(300, simulate.LogNormalMixture(), coef=(0.1, -0.1), seed=0)
    chosen = Fitter(degree_selection="aic", time_transform="weibull").fit(df, "left", "right")
    given = Fitter(degree=chosen.degree_, time_transform=chosen.time_transform_)
    given.fit(df, "left", "right")
    assert chosen.degree_ > 0
    assert given.log_likelihood_ == pytest.approx(chosen.log_likelihood_, abs=1e-6)


@pytest.mark.filterwarnings("ignore:The largest candidate degree")
def test_the_family_is_chosen_again_at_a_positive_degree():
    changed = 0
    for seed in range(3):
        law = simulate.Plateau(stats.weibull_min(5, scale=6), 0.3)
        df = simulate.sample(200, law, simulate.schedule(range(1, 16)), coef=(), seed=seed)
        chosen, parametric, *close_fits = (
            MABLEFitter(**{"degree": [0, 14]} | settings).fit(df["left"], df["right"])
            for settings in ({}, {"degree": 0}, *({"time_transform": family} for family in G))
        )
        assert pytest.approx(min(rival.AIC_ for rival in close_fits), abs=1e-4) == chosen.AIC_
        changed += chosen.time_transform_ != parametric.time_transform_
    assert changed


def test_families_are_ranked_rightly_under_proportional_hazards():
    law, censoring = simulate.LogNormalMixture(), simulate.inspections()
    df = simulate.sample(10_000, law, censoring, link="ph", seed=1)
    chosen = MABLEPHFitter().fit(df, "left", "right")
    for family in set(G) - {chosen.time_transform_}:
        assert MABLEPHFitter(time_transform=family).fit(df, "left", "right").AIC_ > chosen.AIC_


def test_survival_at_the_last_inspection_is_the_share_still_dormant(seeds):
    fitter = MABLEFitter().fit(seeds["left"], seeds["right"], seeds["n"], timeline=[15])
    exact = stats.binomtest(30, 200).proportion_ci()
    assert fitter.predict(15) == pytest.approx(0.15, abs=0.015)
    np.testing.assert_allclose(fitter.confidence_interval_, [exact], atol=0.015)


@pytest.mark.parametrize("share", [0.15, 0.3])
def test_limits_cover_a_plateau(share):
    law, days = simulate.Plateau(stats.lognorm(0.3, scale=4.5), share), range(1, 16)
    tables = (
        simulate.sample(200, law, simulate.schedule(days), coef=(), seed=s) for s in range(20)
    )
    limits = pd.concat(
        MABLEFitter().fit(df["left"], df["right"], timeline=[15]).confidence_interval_
        for df in tables
    )
    # Limits that cover 90% fail this once in a hundred times.
    assert ((limits.iloc[:, 0] < share) & (share < limits.iloc[:, 1])).sum() >= 15


def test_a_smooth_law_needs_few_parameters():
    df = simulate.sample(50_000, stats.gamma(3, scale=0.6), simulate.inspections(), seed=0)
    assert 4 < MABLEAFTFitter().fit(df, "left", "right").effective_df_ <= 4 + 10
