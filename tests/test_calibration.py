"""Scores at a horizon, against those of the event times that the intervals hide."""

import numpy as np
import pandas as pd
import pytest
from lifelines import WeibullAFTFitter
from lifelines.datasets import load_gbsg2
from lifelines.exceptions import ConvergenceWarning, StatisticalWarning
from matplotlib import pyplot
from scipy import stats
from sklearn.metrics import roc_auc_score
from sksurv.metrics import cumulative_dynamic_auc
from sksurv.util import Surv

from lifelines_mable import MABLEPHFitter, cross_val_predict, metrics, simulate

BOUNDS, WEIBULL = ("left", "right"), {"degree": 0, "time_transform": "weibull"}
VISITS = simulate.schedule([0.4, 1.7, 3])


def cohort(n, censoring=VISITS, wanes=False):
    """Return the bounds, the true cumulative hazards at time 1, and who outlasts that time."""
    rng = np.random.default_rng(0)
    hazard, spent = 0.4 * rng.lognormal(size=n), rng.exponential(size=n)
    times = np.where(wanes & (spent > hazard), 1 + (spent - hazard) / 0.4, spent / hazard)
    return censoring(times, rng), hazard, times > 1


def brier(bounds, survival, **arguments):
    return metrics.interval_brier_score(
        *bounds, pd.DataFrame([survival], [1.0]), **arguments
    ).item()


@pytest.mark.parametrize("model", [1, 4, 0.25, "constant", "noise"])
def test_the_brier_score_estimates_the_real_one(model):
    bounds, hazard, free = cohort(5000)
    survival = {"constant": 0.5 + 0 * hazard, "noise": np.exp(-hazard[::-1])}.get(model)
    survival = np.exp(-model * hazard) if survival is None else survival
    assert brier(bounds, survival) == pytest.approx(np.mean((free - survival) ** 2), abs=0.01)


def test_an_effect_that_wanes_does_not_make_a_right_model_look_wrong():
    bounds, hazard, _ = cohort(5000, simulate.schedule([0.5, 0.9, 1.2, 2, 4]), wanes=True)
    figures = metrics.calibration(*bounds, -np.expm1(-hazard), 1)
    np.testing.assert_allclose(figures, [1, 1, 0], atol=0.1)
    assert figures["integrated_calibration_index"] < 0.02


def test_a_score_does_not_depend_on_the_other_times():
    bounds, hazard, _ = cohort(150)
    times = np.array([0, 0.2, 1, 2.5])
    # These curves cross.
    curves = pd.DataFrame(np.exp(-hazard * times[:, None] ** (1 + np.arange(150) % 2)), times)
    scores = metrics.interval_brier_score(*bounds, curves)
    assert scores.tolist() == [
        metrics.interval_brier_score(*bounds, curves.loc[[t]]).item() for t in times
    ]
    assert metrics.integrated_interval_brier_score(*bounds, curves) == pytest.approx(
        np.diff(times) @ scores.rolling(2).mean().iloc[1:] / 2.5
    )


def test_known_outcomes_by_hand():
    bounds, risk = ([0, 1, 0.5, 2], [1, 3, 0.7, np.inf]), np.array([0.9, 0.4, 0.4, 0.1])
    assert brier(bounds, 1 - risk) == pytest.approx((0.01 + 0.16 + 0.36 + 0.01) / 4)
    assert brier(bounds, 1 - risk, weights=[3, 1, 0, 0]) == pytest.approx((0.03 + 0.16) / 4)
    assert metrics.interval_auc(*bounds, risk, 1) == 3.5 / 4


@pytest.mark.parametrize(
    "censoring", [VISITS, simulate.current_status(2), simulate.right_censoring(3)]
)
def test_the_auc_estimates_the_real_one(censoring):
    bounds, hazard, free = cohort(5000, censoring)
    assert metrics.interval_auc(*bounds, hazard, 1) == pytest.approx(
        roc_auc_score(~free, hazard), abs=0.02
    )


@pytest.mark.parametrize("t", [365, 1000, 1826])
def test_the_auc_of_right_censored_times_is_scikit_survivals(t):
    df = load_gbsg2()
    outcome, risk = (
        Surv.from_arrays(df["cens"], df["time"]),
        np.log(df["pnodes"]) - df["progrec"] / 200,
    )
    found = metrics.interval_auc(df["time"], df["time"].where(df["cens"] == 1), risk, t)
    assert found == pytest.approx(
        cumulative_dynamic_auc(outcome, outcome, risk, t)[0].item(), abs=0.01
    )


def test_calibration_finds_risks_that_are_too_high_and_too_extreme():
    bounds, hazard, free = cohort(3000)
    true, risk = -np.expm1(-hazard), -np.expm1(-4 * hazard**2)
    expected = (~free).mean() / risk.mean(), 0.5, np.abs(true - risk).mean()
    np.testing.assert_allclose(metrics.calibration(*bounds, risk, 1), expected, atol=0.03)
    ax = metrics.plot_calibration(*bounds, risk, 1)
    predicted, observed = ax.lines[0].get_data()
    truth = np.c_[predicted, -np.expm1(-np.sqrt(-np.log1p(-predicted.clip(max=1 - 1e-16)) / 4))][
        :90
    ]
    np.testing.assert_allclose(observed[:90], truth[:, 1], atol=0.04)
    assert ax.collections[0].get_paths()[0].contains_points(truth[1:]).mean() > 0.9


def test_counts_are_equal_rows():
    (lower, upper), hazard, _ = cohort(120)
    risk, counts = -np.expm1(-hazard), np.arange(120) % 3 + 1
    rows = (each.repeat(counts) for each in (lower, upper, risk))
    np.testing.assert_allclose(
        metrics.calibration(lower, upper, risk, 1, counts), metrics.calibration(*rows, 1), rtol=1e-3
    )


def test_one_risk_for_all_has_no_slope():
    bounds, _, free = cohort(1000, simulate.schedule([1, 2]))
    figures = metrics.calibration(*bounds, np.full(1000, 0.2), 1)
    assert figures.iloc[0] == pytest.approx((~free).mean() / 0.2)
    assert np.isnan(figures["slope"])


def test_a_fitter_plots_its_own_risks_and_knows_their_unit(mixed):
    spans = mixed.assign(
        **{c: pd.to_timedelta(7 * mixed[c].replace(np.inf, np.nan), "D") for c in BOUNDS}
    )
    fitter, axes = MABLEPHFitter(**WEIBULL).fit(spans, *BOUNDS, unit="7D"), pyplot.subplots(2)[1]
    risk = 1 - fitter.predict_survival_function(mixed, [2]).loc[2]
    fitter.plot_calibration(spans, pd.Timedelta(14, "D"), axes[0])
    metrics.plot_calibration(mixed["left"], mixed["right"], risk[::-1], 2, ax=axes[1])
    np.testing.assert_allclose(*(ax.lines[0].get_xydata() for ax in axes), atol=1e-4)
    scores = (metrics.interval_auc(df["left"], df["right"], risk, 2) for df in (spans, mixed))
    assert next(scores) == pytest.approx(next(scores), abs=1e-4)


def test_what_cannot_be_judged_is_said(episodes):
    bounds, hazard, _ = cohort(60)
    with pytest.raises(ValueError, match=r"'risk' is outside \[0, 1\]"):
        metrics.calibration(*bounds, hazard, 1)
    for t in (0, np.inf, [1, 2], "soon"):
        with pytest.raises(ValueError, match="t must be"):
            metrics.interval_auc(*bounds, hazard, t)
    with pytest.raises(ValueError, match="with and without the event"):
        metrics.interval_auc([1, 2], [3, 4], [0, 1], 0.5)
    with pytest.warns(StatisticalWarning, match="past the last inspection"):
        metrics.interval_auc(*bounds, hazard, 9)
    with pytest.warns(ConvergenceWarning, match="Use more rows"):
        brier(([0.5], [2]), [0.5])
    paths = {"id_col": "id", "start_col": "start"}
    with pytest.raises(ValueError, match="no prediction"):
        MABLEPHFitter(**WEIBULL).fit(episodes, *BOUNDS, **paths).plot_calibration(episodes, 1)
    with pytest.raises(ValueError, match="no prediction"):
        cross_val_predict(MABLEPHFitter(), episodes, *BOUNDS, [1], fitter_kwargs=paths)


def test_each_row_is_predicted_by_the_fit_that_left_it_out(mixed):
    df, fitter = mixed[:16].set_axis(list("abcdefgh") * 2), MABLEPHFitter(**WEIBULL)
    found = cross_val_predict(fitter, df, *BOUNDS, [1, 2], k=16, seed=0)
    assert found.columns.equals(df.index)
    assert not hasattr(fitter, "params_")
    for i in (0, 5, 15):
        fitter.fit(df[np.arange(16) != i], *BOUNDS)
        np.testing.assert_allclose(
            found.iloc[:, [i]], fitter.predict_survival_function(df.iloc[[i]], [1, 2])
        )


def test_held_out_curves_of_lifelines_weibull_model_are_ours():
    df = simulate.sample(60, stats.weibull_min(2), simulate.right_censoring(3), seed=0)
    ours, theirs = (
        cross_val_predict(f, df, *BOUNDS, [0.5, 1], 2, seed=1)
        for f in (MABLEPHFitter(**WEIBULL), WeibullAFTFitter())
    )
    pd.testing.assert_frame_equal(ours, theirs, atol=1e-3)
