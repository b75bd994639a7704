"""`s()` in a formula, and ``penalizer="auto"``."""

import pickle

import numpy as np
import pandas as pd
import pytest
from lifelines.datasets import load_gbsg2
from scipy import integrate, stats

from lifelines_mable import (
    MABLEAFTFitter,
    MABLECompetingRisksFitter,
    MABLEPHFitter,
    k_fold_cross_validation,
    simulate,
)
from lifelines_mable.inputs.design.formula._splines import smooth

WEIBULL = {"time_transform": "weibull"}
AGES = {"age": [55, 35, 45, 65, 75]}


def bowl(age):
    return 0.002 * (np.asarray(age) - 55.0) ** 2


@pytest.fixture(scope="module")
def df():
    """The log hazard is a bowl in women's ages, and straight in men's. Times are Weibull."""
    rng = np.random.default_rng(0)
    age, sex, arm = rng.uniform(30, 80, 900), np.arange(900) % 2, np.arange(900) // 450
    eta = np.where(sex, 0.02 * (age - 55), bowl(age)) - 0.5 * arm
    times = 2 * (rng.exponential(size=900) / np.exp(eta)) ** 0.5
    left, right = simulate.inspections(8, 1.0)(times, rng)
    columns = {"left": left, "right": right, "age": age, "sex": np.array(["F", "M"])[sex]}
    return pd.DataFrame(columns).assign(arm=arm, noise=rng.normal(size=900))


@pytest.fixture(scope="module")
def women(df):
    return df[df["sex"] == "F"]


def fit(df, formula="arm + s(age)", fitter=None, **arguments):
    fitter = fitter or MABLEPHFitter(**WEIBULL)
    return fitter.fit(df, "left", "right", formula=formula, **arguments)


def log_ratios(fitter, df, at=AGES):
    return np.log(fitter.predict_ratio(df, at)[["estimate", "lower", "upper"]])


def test_the_curves_agree_with_mgcv():
    trial = load_gbsg2()
    formula = "horTh + s(age) + s(pnodes)"
    fitter = MABLEPHFitter().fit_right_censoring(trial, "time", "cens", formula=formula)
    assert fitter.params_.index.tolist() == [("beta_", "horTh[T.yes]")]
    assert fitter.params_.item() == pytest.approx(-0.460, abs=0.02)
    assert fitter.standard_errors_.item() == pytest.approx(0.129, abs=0.005)
    np.testing.assert_allclose(fitter.smooth_terms_["effective_df"], [4.9, 3.3], atol=0.5)
    ages = log_ratios(fitter, trial, {"age": [50, 30, 40, 60, 70]})["estimate"]
    nodes = log_ratios(fitter, trial, {"pnodes": [1, 3, 5, 10, 20]})["estimate"]
    np.testing.assert_allclose(ages, [1.18, 0.13, 0.43, 0.16], atol=0.05)
    np.testing.assert_allclose(nodes, [0.31, 0.60, 1.18, 1.80], atol=0.05)


def test_the_squared_bends_are_the_curvature_and_the_ends_are_straight():
    rng, state = np.random.default_rng(0), {}
    x = rng.lognormal(size=80)
    smooth(x, 7, _state=state)
    grid, coef = np.linspace(x.min() - 2, x.max() + 2, 40_001), rng.normal(size=6)
    line, *_ = columns = list(smooth(grid, _state=state).values())
    second = np.diff(coef @ columns, 2) / (line[1] - line[0]) ** 2
    assert integrate.trapezoid(second**2, line[1:-1]) == pytest.approx(coef[1:] @ coef[1:], 1e-3)
    assert (
        np.abs(second[(grid[1:-1] < x.min() - 0.01) | (grid[1:-1] > x.max() + 0.01)]).max() < 1e-5
    )


def test_a_bowl_is_found_and_noise_is_not(Fitter, women, capsys):
    fitter = fit(women, "arm + s(age) + s(noise, k=6)", Fitter(**WEIBULL))
    bent, flat = fitter.smooth_terms_.iloc
    assert bent["p_linear"] < 1e-6 < 0.01 < min(flat["p"], flat["p_linear"])
    assert 1 < flat["effective_df"] < bent["effective_df"] < 6
    extra = fitter.effective_df_ - fit(women, "arm", Fitter(**WEIBULL)).effective_df_
    assert extra == pytest.approx(bent["effective_df"] + flat["effective_df"], abs=1.5)
    assert fitter.term_tests(women)["p"].iloc[1] == bent["p"]
    fitter.print_summary(style="ascii")
    printed = capsys.readouterr().out
    assert "against a straight line" in " ".join(printed.split())
    assert "s(age)[" not in printed


@pytest.mark.parametrize(("Fitter", "factor"), [(MABLEPHFitter, 1), (MABLEAFTFitter, -0.5)])
def test_the_band_holds_the_true_curve(women, Fitter, factor):
    found, truth = log_ratios(fit(women, fitter=Fitter()), women), factor * bowl(AGES["age"][1:])
    assert ((found["lower"] < truth) & (truth < found["upper"])).all()
    assert (found["upper"] - found["lower"]).max() < 1.2 * abs(factor)


def test_units_order_and_counts_change_nothing(women):
    expected = log_ratios(fit(pd.concat([women] * 2, ignore_index=True)), women)
    other = women.assign(age=1e4 - 365 * women["age"], n=2).iloc[::-1]
    at = {"age": [1e4 - 365 * age for age in AGES["age"]]}
    found = log_ratios(fit(other, weights_col="n"), other, at)
    np.testing.assert_allclose(found, expected, atol=2e-3)


@pytest.mark.parametrize("formula", ["s(age, by=sex)", "sex + s(age, by='sex')", "s(age):C(code)"])
def test_by_gives_each_level_its_own_smoothness(df, formula):
    df = df.assign(code=1 * (df["sex"] == "M"))
    fitter = fit(df, f"arm + {formula}" + " + code" * ("code" in formula))
    curved, straight = fitter.smooth_terms_.iloc
    assert len(fitter.params_) == 2
    assert curved["p_linear"] < 1e-6 < 0.01 < straight["p_linear"]
    found = log_ratios(fitter, df[df["sex"] == "M"], {"age": [35, 75]}).iloc[0]
    assert found["lower"] < 0.8 < found["upper"]


def test_copies_in_a_cluster_are_no_evidence_of_a_curve(women):
    copies = pd.concat([women.assign(c=women.index)] * 5, ignore_index=True)
    formula = "s(age) + s(noise)"
    plain, robust = fit(women, formula), fit(copies, formula, cluster_col="c")
    assert robust.smooth_terms_["effective_df"].iloc[1] < 2
    np.testing.assert_allclose(*(f.smooth_terms_.iloc[1, 1:] for f in (plain, robust)), atol=0.15)
    np.testing.assert_allclose(log_ratios(robust, women), log_ratios(plain, women), atol=0.08)


def test_each_cause_has_its_own_curve(women):
    rng = np.random.default_rng(1)
    first, second = (rng.exponential(size=450) / np.exp(e) for e in (bowl(women["age"]), 0))
    df = women.assign(t=np.minimum(first, second), cause=np.where(first < second, "a", "b"))
    both = MABLECompetingRisksFitter(**WEIBULL).fit_right_censoring(
        df, "t", "cause", formula="s(age)", censored=[]
    )
    alone = MABLEPHFitter(**WEIBULL)
    alone.fit_right_censoring(df.assign(seen=first < second), "t", "seen", formula="s(age)")
    assert both.smooth_terms_.index.tolist() == [("a", "s(age)"), ("b", "s(age)")]
    table = pickle.loads(pickle.dumps(both)).predict_ratio(df, AGES)
    assert table["cause"].tolist() == ["a", "b"] * 4
    expected = alone.predict_ratio(df, AGES)["estimate"]
    np.testing.assert_allclose(table["estimate"][::2], expected, rtol=0.02)


def test_a_spread_may_be_smooth_and_held_out_rows_lie_beyond_the_knots(women):
    fitter = fit(women, fitter=MABLEAFTFitter(**WEIBULL), ancillary="s(age, k=4)")
    assert fitter.smooth_terms_.index.get_level_values(0).tolist() == ["gamma_", "sigma_"]
    scores = [
        k_fold_cross_validation(
            MABLEPHFitter(degree=0),
            women,
            "left",
            "right",
            k=3,
            seed=0,
            fitter_kwargs={"formula": f},
        )
        for f in ("s(age)", "age")
    ]
    assert np.mean(scores[0]) > np.mean(scores[1])


@pytest.mark.parametrize(
    ("formula", "message"),
    [("s(arm)", "three distinct values"), ("s(age, k=2)", "k must"), ("s(sex)", "sex.*fails")],
)
def test_a_curve_that_cannot_be_made_is_refused(df, formula, message):
    with pytest.raises(ValueError, match=message):
        fit(df, formula)


def test_an_estimated_ridge_is_near_the_true_precision_and_lowers_the_error():
    coef = np.random.default_rng(0).normal(0, 0.15, 40)
    df = simulate.sample(300, stats.weibull_min(2), simulate.exact(5), coef=coef, link="ph", seed=0)
    auto = MABLEPHFitter(penalizer="auto", **WEIBULL).fit(df, "left", "right")
    plain = MABLEPHFitter(**WEIBULL).fit(df, "left", "right")
    assert np.linalg.norm(auto.params_ - coef) < 0.9 * np.linalg.norm(plain.params_ - coef)
    variance = np.mean((coef * df.iloc[:, 2:].std()) ** 2)
    assert 0.5 < 300 * auto.penalizer_.iloc[0] * variance < 2
    assert auto.effective_df_ < plain.effective_df_ - 3
    given = MABLEPHFitter(penalizer=auto.penalizer_, **WEIBULL).fit(df, "left", "right")
    np.testing.assert_allclose(given.params_, auto.params_, atol=1e-4)
    with pytest.raises(ValueError, match="Leave l1_ratio out"):
        MABLEPHFitter(penalizer="auto", l1_ratio=0.5).fit(df, "left", "right")
