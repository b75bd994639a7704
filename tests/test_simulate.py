import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning
from scipy import stats

from lifelines_mable import simulate

WEIBULL = stats.weibull_min(2, scale=2)


@pytest.mark.parametrize("baseline", [WEIBULL, simulate.LogNormalMixture()])
@pytest.mark.parametrize("link", ["aft", "ph", "po"])
def test_times_follow_the_model(baseline, link):
    df = simulate.sample(5000, baseline, link=link, seed=0)
    ratio, s = np.exp(0.5 * (df["x1"] - df["x2"])), baseline.sf(df["left"])
    survival = {
        "aft": baseline.sf(df["left"] / ratio),
        "ph": s**ratio,
        "po": s / (s + ratio * (1 - s)),
    }
    assert stats.kstest(survival[link], "uniform").pvalue > 0.001


@pytest.mark.parametrize("baseline", [WEIBULL, simulate.LogNormalMixture()])
def test_low_hazard_reaches_far_into_the_tail(baseline):
    covariates = pd.DataFrame({"x": np.ones(2000)})
    df = simulate.sample(2000, baseline, coef=[-4], covariates=covariates, link="ph", seed=0)
    assert stats.kstest(baseline.sf(df["left"]) ** np.exp(-4), "uniform").pvalue > 0.001


def test_mixture_keeps_its_late_tail():
    mixture, times = simulate.LogNormalMixture(), np.array([0.5, 3, 30, 300])
    expected = sum(stats.lognorm(0.25, scale=np.exp(m)).sf(times) for m in (-0.4, 1)) / 2
    np.testing.assert_allclose(mixture.sf(times), expected, rtol=1e-10)
    np.testing.assert_allclose(mixture.isf(expected), times, rtol=1e-10)


@pytest.mark.parametrize(
    ("censoring", "exact_share"),
    [(simulate.current_status(), 0), (simulate.inspections(5, 1.0), 0.3), (simulate.exact(), 1)],
)
def test_bounds_hold_the_time(censoring, exact_share):
    times = simulate.sample(5000, WEIBULL, seed=0)["left"]
    df = simulate.sample(5000, WEIBULL, censoring, seed=0)
    assert times.between(df["left"], df["right"]).all()
    assert (df["left"] == df["right"]).mean() == pytest.approx(exact_share, abs=0.02)


def test_plateau():
    plateau = simulate.Plateau(WEIBULL, 0.3)
    df = simulate.sample(5000, plateau, simulate.right_censoring(1e6), seed=0)
    assert np.isinf(df["right"]).mean() == pytest.approx(0.3, abs=0.02)
    with pytest.raises(ValueError, match="follow_up"):
        simulate.sample(100, plateau, seed=0)


def test_schedule_gives_the_visits_on_either_side():
    bounds = simulate.schedule([4, 1, 2])(np.array([0.5, 2, 2.5, 9, np.inf]), None)
    np.testing.assert_array_equal(bounds, [[0, 1, 2, 4, 4], [1, 2, 4, np.inf, np.inf]])


@pytest.mark.parametrize("times", [[], [0, 1], [1, np.inf], [np.nan]])
def test_schedule_needs_real_visits(times):
    with pytest.raises(ValueError, match="positive, finite times"):
        simulate.schedule(times)


def test_a_spread_and_a_cure_fraction_have_their_laws():
    group = pd.DataFrame({"x": np.ones(20_000)})
    truth = {"coef": [0.3], "ancillary": [-0.5], "cure": [-1.0, 0.4]}
    df = simulate.sample(20_000, WEIBULL, simulate.exact(1e9), covariates=group, seed=0, **truth)
    seen = np.isfinite(df["right"])
    assert 1 - seen.mean() == pytest.approx(1 / (1 + np.exp(0.6)), abs=0.01)
    law = stats.weibull_min(2 * np.exp(0.5), scale=2 * np.exp(0.3))
    assert stats.kstest(df["left"][seen], law.cdf).pvalue > 0.01


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"ancillary": [1.0]}, "each of the 2 covariates"),
        ({"cure": [1.0, 1.0]}, "each of the 2 covariates"),
        ({"cure": 0.3}, "starts with an intercept"),
        ({"ancillary": [1.0, 1.0], "link": "ph"}, "cannot be combined"),
        ({"pivot": 2.0}, "belongs to ancillary"),
    ],
)
def test_wrong_blocks(arguments, message):
    with pytest.raises(ValueError, match=message):
        simulate.sample(9, WEIBULL, **arguments)


def test_exact_times_beside_a_cure_warn():
    with pytest.warns(StatisticalWarning, match="exact_share=0"):
        simulate.sample(9, WEIBULL, simulate.inspections(), cure=[0.0])


@pytest.mark.parametrize("growth_rate", [0.2, 0.0, -0.05])
def test_a_line_list_has_the_exposures_and_delays_of_the_cases_seen(growth_rate):
    law, grid = stats.lognorm(0.5, scale=5), np.arange(0.005, 20, 0.01)
    df = simulate.line_list(20_000, law, growth_rate=growth_rate, days=20, max_window=3, seed=0)
    assert set(df["latest"] - df["earliest"]) == {1, 2, 3}
    assert (df["right"] - df["left"] == 1).all()
    assert (df["earliest"] < df["right"]).all()
    onsets = np.cumsum([np.exp(growth_rate * grid) @ law.pdf(day - grid) for day in grid])
    found = df["right"].value_counts(normalize=True).reindex(range(1, 21), fill_value=0).cumsum()
    np.testing.assert_allclose(found, onsets[99::100] / onsets[-1], atol=0.012)


def test_a_line_list_without_cases_is_refused():
    with pytest.raises(ValueError, match="Hardly any case"):
        simulate.line_list(5, stats.uniform(50, 1))


def test_groups_share_a_normal_intercept():
    truth = {"groups": np.arange(40_000) % 20_000, "frailty_sd": 2.0}
    df = simulate.sample(40_000, stats.lognorm(1), coef=(), seed=0, **truth)
    pairs = np.log(df["left"].to_numpy()).reshape(2, -1)
    np.testing.assert_allclose(np.cov(pairs), [[5, 4], [4, 5]], rtol=0.03)
    assert df["group"].tolist() == truth["groups"].tolist()
    with pytest.raises(ValueError, match="frailty_sd belongs to groups"):
        simulate.sample(4, stats.lognorm(1), frailty_sd=1)
    with pytest.raises(ValueError, match="groups"):
        simulate.sample(4, stats.lognorm(1), groups=[1, 2], frailty_sd=1)


def test_exponential_causes_share_the_events_by_their_rates():
    laws, x = (
        {"a": stats.expon(), "b": stats.expon(scale=0.5)},
        pd.DataFrame({"x": np.ones(40_000)}),
    )
    coef = {"b": [0.0], "a": [np.log(4)]}
    df = simulate.competing_risks(len(x), laws, coef=coef, covariates=x, unknown_share=0.25, seed=0)
    assert list(df) == ["left", "right", "cause", "x"]
    assert df["left"].mean() == pytest.approx(1 / 6, rel=0.02)
    shares = df["cause"].fillna("unknown").value_counts(normalize=True)
    np.testing.assert_allclose(shares[["a", "b", "unknown"]], [0.5, 0.25, 0.25], atol=0.01)
    censored = simulate.competing_risks(50, list(laws.values()), simulate.exact(0.3), seed=0)
    assert censored["cause"].isna().equals(np.isinf(censored["right"]))
    with pytest.raises(ValueError, match="coefficients for each of"):
        simulate.competing_risks(9, laws, coef=(0.5, -0.5))
