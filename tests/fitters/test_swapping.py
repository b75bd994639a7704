"""What scripts for lifelines' Cox and one-sample fitters rely on."""

import pickle

import lifelines
import numpy as np
import pandas as pd
import pytest
from lifelines.datasets import load_rossi
from lifelines.plotting import add_at_risk_counts, rmst_plot

from lifelines_mable import MABLEAFTFitter, MABLEFitter, MABLEPHFitter, compare_models


@pytest.fixture(scope="module")
def rossi_ph():
    return MABLEPHFitter().fit_right_censoring(load_rossi(), "week", "arrest")


def test_partial_hazards_are_those_of_the_cox_model(rossi_ph):
    df = load_rossi()
    cox = lifelines.CoxPHFitter().fit(df, "week", "arrest")
    pd.testing.assert_series_equal(rossi_ph.hazard_ratios_, cox.hazard_ratios_, rtol=0.02)
    for name in ("predict_partial_hazard", "predict_log_partial_hazard"):
        ours, theirs = (getattr(fitter, name)(df.iloc[::-9]) for fitter in (rossi_ph, cox))
        pd.testing.assert_series_equal(ours, theirs, rtol=0.03, atol=0.03)


@pytest.mark.parametrize("settings", [{}, {"x0": {"treat": "RT"}, "degree": 4}])
def test_the_partial_hazard_multiplies_the_baseline(cosmesis, settings):
    fitter = MABLEPHFitter(**settings).fit(cosmesis, "left", "right", timeline=[10, 30])
    np.testing.assert_allclose(
        np.outer(fitter.baseline_cumulative_hazard_, fitter.predict_partial_hazard(cosmesis)),
        fitter.predict_cumulative_hazard(cosmesis),
    )


def test_plot_of_hazard_ratios(rossi_ph, mixed):
    ax, row = rossi_ph.plot(["fin"], hazard_ratios=True), rossi_ph.summary.loc["beta_", "fin"]
    np.testing.assert_allclose(
        ax.collections[0].get_segments()[0][:, 0],
        row[["exp(coef) lower 95%", "exp(coef) upper 95%"]],
    )
    assert list(ax.lines[-1].get_xdata()) == [1, 1]
    assert ax.get_xlabel() == "hazard ratio (95% CI)"
    with pytest.raises(ValueError, match=r"needs MABLEPHFitter.*time ratio"):
        MABLEAFTFitter(degree=0).fit(mixed, "left", "right").plot(hazard_ratios=True)


def test_the_constructor_takes_lifelines_defaults(Fitter):
    assert Fitter(0.05, 0.0, 0.0, True, False).fit_intercept
    with pytest.raises(ValueError, match="fit_intercept=False"):
        Fitter(fit_intercept=False)


@pytest.mark.parametrize("family", ["Weibull", "LogNormal", "LogLogistic"])
def test_the_one_sample_summary_is_lifelines_at_degree_zero(durations, family):
    ours, theirs = (
        fitter.fit_right_censoring(durations["T"], durations["E"])
        for fitter in (
            MABLEFitter(degree=0, time_transform=family.lower()),
            getattr(lifelines, f"{family}Fitter")(),
        )
    )
    pd.testing.assert_frame_equal(ours.summary, theirs.summary, rtol=5e-3)


def test_the_one_sample_summary_has_a_row_for_each_parameter(two_modes, capsys):
    fitter = MABLEFitter(time_transform="linear").fit(two_modes["left"], two_modes["right"])
    weights = fitter.baseline_weights_[1:]
    assert pytest.approx(2 * len(fitter.summary) - 2 * fitter.log_likelihood_) == fitter.AIC_
    np.testing.assert_array_equal(fitter.summary["coef"][-weights.size :], weights)
    for style in ("ascii", "html", "latex"):
        fitter.print_summary(3, style, ["coef", "p"], note="mine")
        printed = capsys.readouterr().out
        assert all(part in printed for part in (f"{weights.max():.3f}", "mine", "AIC"))


def test_the_error_of_a_weight_is_binomial():
    # At degree 0 the linear transform has one free weight: the share that outlives tau.
    fitter = MABLEFitter(degree=0, time_transform="linear")
    row = fitter.fit([0, 2, 4], [2, 4, np.inf], weights=[35, 35, 30]).summary.loc["mass_beyond_tau"]
    assert row[["coef", "se(coef)"]].tolist() == pytest.approx([0.3, np.sqrt(0.21 / 100)], 1e-5)


def test_lifelines_plots_read_the_label(durations):
    fitter, named = (
        pickle.loads(pickle.dumps(f.fit_right_censoring(durations["T"], durations["E"])))
        for f in (MABLEFitter(), MABLEFitter(label="arm A"))
    )
    ax = rmst_plot(fitter, named, t=2)
    assert "RMST(MABLE_estimate) -\n   RMST(arm A)" in ax.texts[0].get_text()
    add_at_risk_counts(fitter, ax=ax)
    assert "MABLE_estimate" in ax.figure.axes[-1].get_xticklabels()[0].get_text()
    assert compare_models([fitter, named]).index.tolist() == ["MABLEFitter", "arm A"]


def test_plots_against_the_nonparametric_estimate(durations):
    times = np.sort(durations["T"])
    fitter = MABLEFitter().fit_right_censoring(times)
    fitted, seen = fitter.plot_qq().lines[0].get_data()
    np.testing.assert_allclose(seen.astype(float), times)
    np.testing.assert_allclose(fitter.predict(fitted), 1 - (np.arange(150) + 0.5) / 150, atol=1e-4)
    at, survival = fitter.plot_fit().lines[-2].get_data()
    np.testing.assert_allclose(survival, fitter.predict(at))
