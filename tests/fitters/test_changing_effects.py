"""``time_varying_effects``, and the check "time"."""

import numpy as np
import pandas as pd
import pytest
from lifelines.datasets import load_gbsg2
from scipy import integrate

import lifelines_mable as mable
from lifelines_mable import (
    MABLEAFTFitter,
    MABLECompetingRisksFitter,
    MABLEPHFitter,
    MABLEPOFitter,
    simulate,
)

WEIBULL = {"time_transform": "weibull"}
ARMS, BOTH = {"arm": [0, 1]}, pd.DataFrame({"arm": [0, 1], "z": 0.0})


def exposure(times, arm):
    """The drug divides an exponential hazard, or the pace, by 3 from time 1 on."""
    return 0.4 * (np.minimum(times, 1) + np.maximum(times - 1, 0) / 3**arm)


@pytest.fixture(scope="module")
def df():
    rng = np.random.default_rng(0)
    arm, z, spent = np.arange(1000) % 2, rng.normal(size=1000), rng.exponential(size=1000) / 0.4
    times = np.where(spent < 1, spent, 1 + (spent - 1) * 3**arm)
    left, right = simulate.inspections(12, 0.8)(times, rng)
    return pd.DataFrame({"left": left, "right": right, "arm": arm, "z": z})


def fit(df, fitter=None, changing="arm", **arguments):
    fitter = fitter or MABLEPHFitter(**WEIBULL)
    return fitter.fit(df, "left", "right", time_varying_effects=changing, **arguments)


@pytest.fixture(scope="module")
def fitter(df, PathFitter):
    return fit(df, PathFitter(**WEIBULL))


def test_a_delayed_effect_and_each_arm_are_within_their_limits(fitter, df):
    times, sign = np.array([0.3, 2.5, 4]), 1 if isinstance(fitter, MABLEPHFitter) else -1
    found, truth = fitter.predict_ratio(df, ARMS, times=times), 3.0 ** (-sign * (times > 1))
    assert ((found["lower"] < truth) & (truth < found["upper"])).all()
    assert found["p"].iloc[1] < 0.01 < found["p"].iloc[0]
    curves = fitter.predict_with_confidence(BOTH, times=times, alpha=0.01)
    truth = np.exp(-exposure(curves["time"], curves["subject"]))
    assert ((curves["lower"] < truth) & (truth < curves["upper"])).all()
    assert fitter.time_varying_effects_["p_constant"].item() < 1e-4


def test_the_coefficient_is_the_mean_over_the_events(df):
    exact = df[df["left"] == df["right"]]
    fitter = fit(exact)
    over_time = np.log(fitter.predict_ratio(exact, ARMS, times=exact["left"])["estimate"])
    assert over_time.std() > 0
    assert fitter.params_.iloc[0] == pytest.approx(over_time.mean(), abs=1e-10)
    assert fitter.predict_ratio(exact, ARMS)["estimate"].item() == pytest.approx(
        np.exp(over_time.mean())
    )


def test_the_ratio_is_that_of_the_predicted_hazards(df):
    fitter, times = fit(df), [0.2, 1.1, 3, 50]
    hazards = fitter.predict_hazard(BOTH, times=times)
    found = fitter.predict_ratio(df, ARMS, times=times)["estimate"]
    np.testing.assert_allclose(found, hazards[1] / hazards[0])


def test_predictions_agree_with_one_another(fitter, df):
    grid = np.linspace(0, 4, 4001)
    curves = fitter.predict_survival_function(BOTH, grid)
    means = fitter.predict_with_confidence(BOTH, "restricted_mean", t=4)["estimate"]
    np.testing.assert_allclose(means, integrate.trapezoid(curves, grid, axis=0), rtol=1e-5)
    average = fitter.predict_marginal(df, times=[2])["estimate"].item()
    assert average == pytest.approx(fitter.predict_survival_function(df, [2]).mean(axis=None))
    assert fitter.score(df) * len(df) == pytest.approx(fitter.log_likelihood_, abs=0.1)
    assert fitter.concordance_index_ == pytest.approx(fitter.score(df, "concordance_index"))
    assert fitter.plot_fit(df, by="arm").lines


def test_the_coding_of_a_term_changes_nothing(df):
    df = df.assign(g=np.where(df["arm"], "drug", np.where(df["z"] > 0, "a", "b")))
    one, other = (
        fit(df, changing="G", formula=formula).predict_ratio(df, {"g": ["a", "drug"]}, times=[1, 3])
        for formula in ("g", "C(g, contr.sum)")
    )
    pd.testing.assert_frame_equal(one, other, rtol=1e-3)


def test_a_cause_with_exact_times_equals_its_own_fit(df):
    exact = df[df["left"] == df["right"]].assign(cause=lambda d: np.where(d.index % 5, "a", "b"))
    both = MABLECompetingRisksFitter(**WEIBULL)
    fit(exact, both, {"a": "arm"}, cause_col="cause", formula="arm")
    alone = fit(exact.assign(right=exact["right"].where(exact["cause"] == "a")), formula="arm")
    one = both.predict_ratio(exact, ARMS, times=[0.5, 3], cause="a").drop(columns="cause")
    pd.testing.assert_frame_equal(one, alone.predict_ratio(exact, ARMS, times=[0.5, 3]), rtol=0.02)
    total = sum(both.predict_cumulative_incidence(BOTH, cause, [0.7, 3]) for cause in "ab")
    np.testing.assert_allclose(total + both.predict_survival_function(BOTH, [0.7, 3]), 1)


@pytest.mark.parametrize(
    ("fitter", "changing", "message"),
    [
        (MABLEPOFitter(), "arm", "survival jump"),
        (MABLEPHFitter(tau=20), "arm", "wrong tau"),
        (MABLEPHFitter(), "arm + w", "names 'w', which is no term.*'arm', 'z'"),
        (MABLEPHFitter(), ["arm"], "must be a formula"),
    ],
)
def test_refusals_say_why(df, fitter, changing, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fit(df, fitter, changing)


def test_the_advice_keeps_hazard_ratios(df, capsys):
    plain = fit(df, changing=None)
    plain.print_summary(style="ascii")
    printed = " ".join(capsys.readouterr().out.split())
    assert "test of proportional hazards = p=" in printed
    assert "FAILED: the effect of 'arm' changes with time" in printed
    plain.check_assumptions(df)
    *found, call = capsys.readouterr().out.splitlines()
    assert any("test of proportional hazards fails for 'arm'" in line for line in found)
    advised = eval(call, vars(mable) | {"df": df})
    assert isinstance(advised, MABLEPHFitter)
    assert advised.time_varying_effects_.index.tolist() == [("beta_", "arm")]
    table = advised.check_assumptions(df, advice=False)
    assert table.loc[table["check"] == "time", "term"].tolist() == ["z"]


def test_the_check_agrees_with_cox_zph():
    trial, formula = load_gbsg2(), "horTh + tgrade + np.log(pnodes) + menostat"
    fitter = MABLEPHFitter().fit_right_censoring(trial, "time", "cens", formula=formula)
    table = fitter.check_assumptions(trial, advice=False).query("check == 'time'")
    assert table["df"].tolist() == [1, 2, 1, 1]
    np.testing.assert_allclose(np.log(table["p"]), np.log([0.66, 0.0032, 0.16, 0.028]), atol=1)


def test_the_check_of_true_aft_models_keeps_its_rows_and_its_level():
    """On sharp modes, the observed information is often near 0, or below it."""
    law, visits, found = simulate.LogNormalMixture(), simulate.inspections(5, 2.5), []
    for seed in range(20):
        df = simulate.sample(80, law, visits, coef=[0.3] * 5, seed=seed)
        table = MABLEAFTFitter().fit(df, "left", "right").check_assumptions(df, advice=False)
        found += table.query("check == 'time'")["p"].tolist()
    assert len(found) == 100
    assert min(found) > 0.05 / 100


@pytest.mark.parametrize("arguments", [{}, {"strata": "g"}, {"frailty_col": "group"}])
def test_the_summary_of_any_fit_tests_time(Fitter, df, arguments, capsys):
    df = df.assign(g=df["z"] > 0, group=df.index // 10)
    fitter = fit(df, Fitter(degree=0, **WEIBULL), None, formula="arm", **arguments)
    assert fitter._result.time_check.p < 0.01
    fitter.print_summary(style="ascii")
    assert ("test of proportional hazards" in capsys.readouterr().out) == (Fitter is MABLEPHFitter)
