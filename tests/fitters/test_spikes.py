"""Spikes: many events at one time, beside a smooth hazard."""

import pickle

import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter
from lifelines.exceptions import StatisticalWarning
from scipy import integrate, stats

from lifelines_mable import (
    MABLEAFTFitter,
    MABLECompetingRisksFitter,
    MABLEFitter,
    MABLEIllnessDeathFitter,
    MABLEPHFitter,
    simulate,
)

WEIBULL = {"time_transform": "weibull"}
TIMES, BOTH = np.array([12, 35, 36, 60.0]), pd.DataFrame({"x": [0, 1]})


def loans(shares=(0.6, 0.6), n=1200, whole=False):
    """Of those who reach month 36, these shares end there, by ``x``. Follow-up ends at 90."""
    rng, x = np.random.default_rng(0), np.arange(n) % 2
    t = 40 * rng.weibull(1.5, n) * np.exp(0.3 * x)
    t = np.where((t > 36) & (rng.random(n) < np.take(shares, x)), 36, np.minimum(t, 90))
    return pd.DataFrame({"t": np.ceil(t) if whole else t, "seen": t < 90, "x": x})


def fit(df, fitter=None, **arguments):
    return (fitter or MABLEAFTFitter(**WEIBULL)).fit_right_censoring(df, "t", "seen", **arguments)


def kaplan_meier(df, times=TIMES):
    return KaplanMeierFitter().fit(df["t"], df["seen"]).predict(times).to_numpy()


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("shares", [(0.6, 0.6), (1.0, 0.0)])
def test_each_group_follows_kaplan_meier_on_both_sides(Fitter, shares, whole):
    fitter = fit(df := loans(shares, whole=whole), Fitter())
    assert fitter.spikes_["time"].tolist() == [36]
    expected = np.transpose([kaplan_meier(rows) for _, rows in df.groupby("x")])
    np.testing.assert_allclose(fitter.predict_survival_function(BOTH, TIMES), expected, atol=0.035)
    assert fitter.score(df) * len(df) == pytest.approx(fitter.log_likelihood_, abs=0.1)


def test_at_an_instant_the_likelihood_has_two_factors(capsys):
    df = loans()
    at_term, reach = df["t"] == 36, (df["t"] >= 36).sum()
    spiked = MABLEFitter(**WEIBULL).fit_right_censoring(df["t"], df["seen"])
    censored = MABLEFitter(**WEIBULL).fit_right_censoring(df["t"], df["seen"] & ~at_term)
    share = at_term.sum() / reach
    assert spiked.spikes_["probability"].item() == pytest.approx(share, abs=1e-3)
    expected = censored.predict(TIMES) * np.where(TIMES < 36, 1, 1 - share)
    np.testing.assert_allclose(spiked.predict(TIMES), expected, atol=2e-3)
    binomial = stats.bernoulli.logpmf(at_term[df["t"] >= 36], share).sum()
    assert spiked.log_likelihood_ == pytest.approx(censored.log_likelihood_ + binomial, abs=0.05)
    np.testing.assert_allclose(*(f.hazard_at_times(TIMES) for f in (spiked, censored)), rtol=0.01)
    spiked.print_summary(style="ascii")
    assert (
        f"spikes = {spiked.spikes_['probability'].item():.1%} at time 36" in capsys.readouterr().out
    )


@pytest.mark.parametrize("arguments", [{}, {"cure": "1"}, {"frailty_col": "g"}])
def test_percentiles_and_means_agree_with_the_curve(Fitter, arguments):
    df = loans(n=300).assign(g=lambda d: d.index // 6)
    if "cure" in arguments:
        df = pd.concat([df[df["seen"]], df.head(80).assign(t=400.0, seen=False)], ignore_index=True)
    fitter = fit(df, Fitter(degree=3, **WEIBULL), formula="x", **arguments)
    fitter, subject = pickle.loads(pickle.dumps(fitter)), BOTH.head(1)
    early, before, after, late = fitter.predict_survival_function(subject, [12, 35.99, 36, 60])[0]
    found = [
        fitter.predict_percentile(subject, p).item() for p in (early, before / 2 + after / 2, late)
    ]
    np.testing.assert_allclose(found, [12, 36, 60], rtol=1e-5)
    grid = np.sort(np.append(np.linspace(0, 60, 601), 35.999))
    area = integrate.trapezoid(fitter.predict_survival_function(subject, grid)[0], grid)
    mean = fitter.predict_with_confidence(subject, "restricted_mean", t=60).iloc[0]
    assert mean["estimate"] == pytest.approx(area, rel=1e-4)
    assert 0.85 * area < mean["lower"] < area < mean["upper"] < 1.15 * area


def test_months_given_as_intervals_give_the_same_fit():
    df = loans(whole=True)
    bounds = df.assign(left=df["t"] - df["seen"], right=df["t"].where(df["seen"]))
    other = MABLEAFTFitter(**WEIBULL).fit(bounds, "left", "right", formula="x")
    pd.testing.assert_frame_equal(other.summary, fit(df).summary, rtol=1e-4)
    pd.testing.assert_frame_equal(other.spikes_, fit(df).spikes_, rtol=1e-4)


def test_an_interval_may_hold_a_spike():
    df = loans()
    is_vague = df["seen"] & (df.index % 3 > 0)
    right = df["t"].where(df["seen"]).mask(is_vague, np.ceil(df["t"] / 15) * 15)
    bounds = df.assign(left=df["t"].mask(is_vague, right - 15), right=right)
    vague = MABLEAFTFitter(**WEIBULL).fit(bounds, "left", "right", formula="x")
    curves = (each.predict_survival_function(BOTH, TIMES) for each in (vague, fit(df)))
    np.testing.assert_allclose(*curves, atol=0.02)


def test_each_stratum_has_its_own_spikes():
    df = loans((0.5, 0.0))
    df.loc[(df["x"] == 1) & (df["t"] > 60) & (df.index % 4 == 1), ["t", "seen"]] = 60.0, True
    fitter = fit(df, MABLEPHFitter(**WEIBULL), strata="x")
    assert fitter.spikes_["time"].to_dict() == {(0, 0): 36, (1, 0): 60}
    expected = np.transpose([kaplan_meier(rows) for _, rows in df.groupby("x")])
    np.testing.assert_allclose(fitter.predict_survival_function(BOTH, TIMES), expected, atol=0.03)


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("only_at_term", [False, True])
def test_loans_that_end_at_their_term_among_competing_risks(whole, only_at_term):
    df = loans((0.8, 0.8), 800)
    paid = np.where(df["x"] | (df.index % 3 > 0), 36.0, 90.0) if only_at_term else df["t"]
    t = np.minimum(paid, default := np.random.default_rng(1).exponential(150, 800))
    df = df.assign(t=np.ceil(t) if whole else t, cause=np.select([t == default, t < 90], [1, 2], 0))
    fitter = MABLECompetingRisksFitter(**WEIBULL).fit_right_censoring(df, "t", "cause", formula="x")
    for cause in (1, 2):
        found = fitter.predict_marginal(df, times=TIMES, cause=cause)
        seen = [((df["t"] <= time) & (df["cause"] == cause)).mean() for time in TIMES]
        np.testing.assert_allclose(found["estimate"], seen, atol=0.025)
    total = sum(fitter.predict_cumulative_incidence(BOTH, cause, TIMES) for cause in (1, 2))
    np.testing.assert_allclose(total + fitter.predict_survival_function(BOTH, TIMES), 1, atol=1e-7)


def test_deaths_may_have_a_spike_beside_an_unseen_illness():
    laws = [stats.weibull_min(1.5, scale=scale) for scale in (6, 8, 3)]
    df = simulate.illness_death(300, laws, simulate.inspections(8, 1.0, 0), follow_up=4, seed=0)
    ends = (df["last"] > 2) & (df.index % 2 == 0) & np.isinf(df["right"])
    df.loc[ends, ["left", "last", "died"]] = 1.9, 2.0, True
    fitter = MABLEIllnessDeathFitter(**WEIBULL).fit(
        df, "left", "right", "last", "died", formula="1"
    )
    assert fitter.spikes_["time"].to_dict() == {("death_healthy", 0): 2}
    expected = kaplan_meier(df.rename(columns={"last": "t", "died": "seen"}), [1.99, 2])
    np.testing.assert_allclose(
        fitter.predict_survival_function(times=[1.99, 2])[0], expected, atol=0.03
    )


@pytest.mark.parametrize("step", [0.001, 0.05, 0.5])
@pytest.mark.parametrize("shape", [0.3, 1, 8])
@pytest.mark.parametrize("copies", [1, 30])
def test_a_smooth_law_has_none_even_in_batches(shape, step, copies):
    t = np.random.default_rng(0).weibull(shape, 3000 // copies).repeat(copies) * 3
    fitter = MABLEFitter(degree=1, **WEIBULL)
    assert fitter.fit_right_censoring(np.ceil(t.clip(max=3) / step), t < 3).spikes_.empty


def test_a_parametric_fit_has_none():
    assert fit(loans(), MABLEAFTFitter(degree=0)).spikes_.empty


def test_uneven_heaps_that_hold_all_events_are_visits(capsys):
    visits, df = np.array([0, 7, 14, 30, 45, 90]), loans((0, 0))
    at = visits.searchsorted(df["t"])
    bounds = df.assign(left=visits[at - df["seen"]], right=np.where(df["seen"], visits[at], np.inf))
    fitter = fit(df.assign(t=visits[at]))
    other = MABLEAFTFitter(**WEIBULL).fit(bounds, "left", "right", formula="x")
    pd.testing.assert_frame_equal(fitter.summary, other.summary, rtol=1e-4)
    fitter.print_summary(style="ascii")
    assert "exact times read as = visits" in capsys.readouterr().out


def test_terms_that_hold_nearly_all_events_are_still_spikes():
    rng = np.random.default_rng(0)
    term = rng.choice([12, 36, 60], 1000)
    t = np.minimum(np.ceil(rng.exponential(500, 1000)), term)
    fitter = fit(df := pd.DataFrame({"t": t, "seen": True, "term": term}), formula="C(term)")
    assert fitter.spikes_["time"].tolist() == [12, 36, 60]
    found = fitter.predict_survival_function(pd.DataFrame({"term": [36]}), [12, 35, 36])[0]
    np.testing.assert_allclose(found, kaplan_meier(df[term == 36], [12, 35, 36]), atol=0.03)


@pytest.mark.parametrize("time", [1, 2])
def test_a_heap_in_the_first_days_leaves_the_rest_of_the_curve_alone(time):
    rng, df = np.random.default_rng(1), loans((0, 0), whole=True)
    df.loc[rng.random(len(df)) < 0.3, ["t", "seen"]] = time, True
    times, fitter = [time, 5, 12, 35, 60], fit(df, MABLEAFTFitter())
    expected = np.transpose([kaplan_meier(rows, times) for _, rows in df.groupby("x")])
    np.testing.assert_allclose(fitter.predict_survival_function(BOTH, times), expected, atol=0.035)


def test_too_many_spikes_warn():
    rng = np.random.default_rng(0)
    t = np.where(rng.random(3000) < 0.5, rng.integers(1, 31, 3000) * 30, rng.uniform(0, 930, 3000))
    with pytest.warns(StatisticalWarning, match="Only the 24 largest of 30 spikes"):
        MABLEFitter(degree=1, **WEIBULL).fit_right_censoring(t)
