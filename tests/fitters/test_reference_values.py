"""Figures from R (mable 4.1.1, survival, icenReg 2.0.16) and from lifelines, with our signs."""

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter, LogLogisticAFTFitter, LogNormalAFTFitter, WeibullAFTFitter
from lifelines.datasets import load_rossi
from lifelines.exceptions import ConvergenceError, StatisticalWarning

from lifelines_mable import MABLEAFTFitter, MABLEFitter, MABLEPHFitter, MABLEPOFitter, simulate

PAPER = {"tau": 100, "x0": {"treat": "RCT"}}
MABLE_PATH = [
    *(-149.195919, -147.122313, -146.805263, -144.818686, -143.395154, -143.152935, -143.089246),
    *(-142.963504, -142.948600, -142.918673, -142.830835, -142.795664, -142.774834),
]


@pytest.mark.parametrize("solver", ["newton", "em"])
def test_papers_estimator_matches_mable(cosmesis, solver):
    fitter = MABLEAFTFitter(
        **PAPER, degree=range(1, 14), covariance="fixed_baseline", solver=solver
    )
    fitter.fit(cosmesis, "left", "right")
    assert (fitter.degree_, fitter.time_transform_, fitter.tau_) == (6, "linear", 100)
    assert fitter.params_.item() == pytest.approx(-0.57792, abs=1e-3)
    assert fitter.standard_errors_.item() == pytest.approx(0.13889, abs=1e-3)
    assert fitter.log_likelihood_ == pytest.approx(-143.15294, abs=1e-4)
    np.testing.assert_allclose(
        fitter.baseline_weights_, [0.10502, 0.81462, 0.08036, 0, 0, 0, 0], atol=1e-3
    )
    assert (fitter.degree_path_["log_likelihood"] - MABLE_PATH).between(-1e-6, 2e-4).all()
    assert fitter.convergence_.converged
    assert fitter.convergence_["kkt_residual"] <= 1e-7


def test_change_point_holds_over_more_degrees(cosmesis):
    assert MABLEAFTFitter(**PAPER, degree=range(1, 31)).fit(cosmesis, "left", "right").degree_ == 6


def test_effect_printed_in_the_paper(cosmesis):
    fitter = MABLEAFTFitter(tau=61, x0={"treat": "RCT"}, degree=3, covariance="fixed_baseline")
    summary = fitter.fit(cosmesis, "left", "right").summary
    np.testing.assert_allclose(summary[["coef", "se(coef)"]], [[-0.572, 0.134]], atol=1e-3)


@pytest.mark.parametrize(("x0", "tau"), [("RCT", 100), ("RCT", 200), ("RT", 150), ("RT", 200)])
def test_settings_that_break_mable(cosmesis, x0, tau):
    fitter = MABLEAFTFitter(tau=tau, x0={"treat": x0}).fit(cosmesis, "left", "right")
    assert fitter.convergence_.converged
    assert -0.645 < fitter.params_.item() < -0.525
    assert fitter.standard_errors_.item() == pytest.approx(0.18, abs=0.015)


def test_small_tau_is_announced(cosmesis):
    with pytest.warns(StatisticalWarning, match="tau=61 is too small"):
        MABLEAFTFitter(tau=61, x0={"treat": "RT"}).fit(cosmesis, "left", "right")
    with pytest.raises(ConvergenceError, match=r"tau=30 is too small.*exceed 46"):
        MABLEAFTFitter(tau=30, x0={"treat": "RT"}).fit(cosmesis, "left", "right")


@pytest.mark.parametrize("settings", [{}, {"degree": 5}, PAPER])
@pytest.mark.parametrize("start", [-3.0, 2.0])
def test_starting_points_agree(cosmesis, settings, start, assert_same_fit):
    fitter = MABLEAFTFitter(**settings).fit(cosmesis, "left", "right", initial_point=[start])
    assert_same_fit(fitter, MABLEAFTFitter(**settings).fit(cosmesis, "left", "right"), rtol=1e-4)


def test_an_impossible_start_is_abandoned(Fitter, mixed, assert_same_fit):
    found = Fitter().fit(mixed, "left", "right", initial_point={"x1": 900, "x2": -900})
    assert_same_fit(found, Fitter().fit(mixed, "left", "right"))


def test_solvers_agree(Fitter, two_modes):
    newton, em = (
        Fitter(degree=6, time_transform="lognormal", solver=s).fit(two_modes, "left", "right")
        for s in ("newton", "em")
    )
    assert em.log_likelihood_ == pytest.approx(newton.log_likelihood_, abs=1e-6)
    np.testing.assert_allclose(em.params_, newton.params_, atol=1e-4)


@pytest.mark.parametrize(
    ("Model", "transform", "expected", "tolerance"),
    [
        (MABLEAFTFitter, "weibull", (-0.567551, 0.175730, -143.3208), 1e-5),
        (MABLEAFTFitter, "loglogistic", (-0.487307, 0.195127, -145.5851), 1e-5),
        (MABLEAFTFitter, "lognormal", (-0.421001, 0.203190, -146.6223), 1e-5),
        # icenReg differentiates numerically.
        (MABLEPHFitter, "weibull", (0.91638, 0.28293, -143.3208), 2e-4),
        (MABLEPOFitter, "loglogistic", (0.97535, 0.39904, -145.5851), 2e-4),
    ],
)
def test_degree_zero_is_the_parametric_model(cosmesis, Model, transform, expected, tolerance):
    fitter = Model(degree=0, time_transform=transform).fit(cosmesis, "left", "right")
    np.testing.assert_allclose(fitter.summary[["coef", "se(coef)"]], [expected[:2]], atol=tolerance)
    assert fitter.log_likelihood_ == pytest.approx(expected[2], abs=1e-4)


def test_weibull_median_limits(cosmesis):
    fitter = MABLEAFTFitter(degree=0, time_transform="weibull").fit(cosmesis, "left", "right")
    found = fitter.predict_with_confidence(pd.DataFrame({"treat": ["RT", "RCT"]}), "percentile")
    expected = [[39.342, 30.150, 51.334], [22.303, 18.006, 27.627]]
    np.testing.assert_allclose(found[["estimate", "lower", "upper"]], expected, atol=1e-3)


def test_proportional_hazards_matches_mable(cosmesis):
    fitter = MABLEPHFitter(degree=4, tau=60, x0={"treat": "RT"}).fit(cosmesis, "left", "right")
    assert fitter.params_.item() == pytest.approx(0.891, abs=1e-3)
    assert fitter.log_likelihood_ == pytest.approx(-142.965, abs=5e-4)


@pytest.mark.parametrize(
    ("group", "degree", "tau", "log_likelihood", "tail"),
    [("RT", 6, 48, -63.803, 0.415), ("RCT", 3, 60, -75.964, 0)],
)
def test_one_sample_matches_mable(cosmesis, group, degree, tau, log_likelihood, tail):
    rows = cosmesis[cosmesis["treat"] == group]
    fitter = MABLEFitter(degree=degree, tau=tau).fit(rows["left"], rows["right"])
    assert fitter.log_likelihood_ == pytest.approx(log_likelihood, abs=5e-4)
    assert fitter.baseline_weights_[-1] == pytest.approx(tail, abs=2e-3)


def test_default_proportional_hazards_is_close_to_cox():
    rossi = load_rossi()
    cox = CoxPHFitter().fit(rossi, "week", "arrest")
    ours = MABLEPHFitter().fit_right_censoring(rossi, "week", "arrest")
    assert (abs(ours.params_["beta_"] - cox.params_) < cox.standard_errors_ / 4).all()


@pytest.mark.parametrize(
    ("Theirs", "transform", "block"),
    [
        (WeibullAFTFitter, "weibull", "lambda_"),
        (LogNormalAFTFitter, "lognormal", "mu_"),
        (LogLogisticAFTFitter, "loglogistic", "alpha_"),
    ],
)
@pytest.mark.parametrize("method", ["fit_right_censoring", "fit_left_censoring"])
def test_degree_zero_matches_lifelines(durations, Theirs, transform, block, method):
    rng = np.random.default_rng(0)
    df = durations.assign(
        w=rng.integers(1, 4, 150), start=durations["T"] * rng.choice([0, 0.5], 150)
    )
    keywords = {"weights_col": "w", "formula": "x1 + x2"}
    if method == "fit_right_censoring":
        keywords["entry_col"] = "start"
    ours = getattr(MABLEAFTFitter(degree=0, time_transform=transform), method)(
        df, "T", "E", **keywords
    )
    theirs = getattr(Theirs(), method)(df, "T", "E", **keywords)
    assert ours.log_likelihood_ == pytest.approx(theirs.log_likelihood_, abs=1e-4)
    assert pytest.approx(theirs.AIC_, abs=1e-3) == ours.AIC_
    expected = theirs.summary.loc[block].loc[["x1", "x2"], ["coef", "se(coef)"]]
    np.testing.assert_allclose(ours.summary[["coef", "se(coef)"]], expected, atol=5e-4)
    statistics = (fitter.log_likelihood_ratio_test().test_statistic for fitter in (ours, theirs))
    assert next(statistics) == pytest.approx(next(statistics), abs=1e-3)


@pytest.mark.parametrize("l1_ratio", [0.0, 0.5])
def test_penalty_is_on_lifelines_scale(durations, l1_ratio):
    penalty = np.array([0.3, 0.1])
    ours = MABLEAFTFitter(0.05, penalty, l1_ratio, degree=0, time_transform="weibull")
    ours.fit_right_censoring(durations, "T", "E")
    theirs = WeibullAFTFitter(penalizer=np.append(penalty, 0), l1_ratio=l1_ratio).fit(
        durations, "T", "E"
    )
    np.testing.assert_allclose(ours.params_, theirs.params_["lambda_"][["x1", "x2"]], atol=2e-3)


def test_each_link_recovers_its_coefficients(Fitter):
    link = {MABLEAFTFitter: "aft", MABLEPHFitter: "ph", MABLEPOFitter: "po"}[Fitter]
    df = simulate.sample(
        3000, simulate.LogNormalMixture(), simulate.inspections(), link=link, seed=4
    )
    fitter = Fitter().fit(df, "left", "right")
    assert fitter.degree_ > 5
    assert (fitter.standard_errors_ < 0.08).all()
    assert (abs(fitter.params_ - [0.5, -0.5]) < 3 * fitter.standard_errors_).all()
