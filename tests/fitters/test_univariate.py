import lifelines
import numpy as np
import pytest
from lifelines import KaplanMeierFitter, WeibullFitter
from lifelines.exceptions import StatisticalWarning
from lifelines.fitters import UnivariateFitter
from lifelines.utils import restricted_mean_survival_time

from lifelines_mable import MABLEAFTFitter, MABLEFitter

QUANTITIES = ["survival_function", "cumulative_density", "cumulative_hazard", "hazard", "density"]


@pytest.mark.parametrize("method", ["fit_right_censoring", "fit_left_censoring"])
def test_degree_zero_is_lifelines_weibull(durations, method):
    ours, theirs = (
        getattr(fitter, method)(durations["T"], durations["E"], timeline=[0.5, 1, 3], label="a")
        for fitter in (MABLEFitter(degree=0, time_transform="weibull"), WeibullFitter())
    )
    assert isinstance(ours, UnivariateFitter)
    for name in QUANTITIES:
        np.testing.assert_allclose(
            getattr(ours, f"{name}_"), getattr(theirs, f"{name}_"), rtol=1e-3
        )
        np.testing.assert_allclose(
            *(getattr(f, f"{name}_at_times")(2.0) for f in (ours, theirs)), rtol=1e-3
        )
    assert ours.confidence_interval_.columns.tolist() == ["a_lower_0.95", "a_upper_0.95"]
    np.testing.assert_allclose(
        ours.confidence_interval_, theirs.confidence_interval_survival_function_, atol=0.01
    )
    assert ours.percentile(0.2) == pytest.approx(theirs.percentile(0.2), rel=1e-3)
    assert restricted_mean_survival_time(ours, 2) == pytest.approx(
        restricted_mean_survival_time(theirs, 2), rel=1e-3
    )


def test_equals_a_regression_without_covariates(two_modes):
    df = two_modes[["left", "right"]].assign(
        w=two_modes.index % 3, entry=two_modes["left"] * (two_modes.index % 2) / 2
    )
    alone = MABLEFitter().fit(df["left"].tolist(), df["right"].to_numpy(), df["w"], df["entry"])
    regression = MABLEAFTFitter().fit(df, "left", "right", weights_col="w", entry_col="entry")
    assert (
        alone.degree_,
        alone.AIC_,
        alone.median_survival_time_,
        alone.mean_survival_time_,
    ) == pytest.approx(
        (
            regression.degree_,
            regression.AIC_,
            regression.median_survival_time_,
            regression.mean_survival_time_,
        )
    )
    left = alone.conditional_time_to_event_.iloc[:, 0]
    np.testing.assert_allclose(alone.predict(left.index + left), alone.predict(left.index) / 2)


def test_shares_axes_and_arithmetic_with_kaplan_meier(durations):
    ours = MABLEFitter().fit_right_censoring(durations["T"], durations["E"])
    theirs = KaplanMeierFitter().fit(durations["T"], durations["E"])
    ax = theirs.plot_survival_function()
    assert ours.plot(ax=ax, show_censors=True, at_risk_counts=True) is ax
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [
        "KM_estimate",
        "MABLE_estimate",
    ]
    assert ours.subtract(theirs).abs().max().item() < 0.1


@pytest.mark.parametrize("name", QUANTITIES)
def test_plots(cosmesis, name):
    fitter = MABLEFitter().fit(cosmesis["left"], cosmesis["right"])
    ax = getattr(fitter, f"plot_{name}")()
    np.testing.assert_allclose(ax.lines[0].get_ydata(), getattr(fitter, f"{name}_").iloc[:, 0])
    with pytest.raises(ValueError, match="no event table"):
        _ = fitter.event_table


def test_unreached_times_are_reported(cosmesis):
    rows = cosmesis[cosmesis["treat"] == "RT"]
    fitter = MABLEFitter(degree=6, time_transform="linear").fit(rows["left"], rows["right"])
    assert fitter.predict(fitter.median_survival_time_) == pytest.approx(0.5)
    with pytest.warns(StatisticalWarning, match="tau=48"):
        assert fitter.percentile(0.2) == fitter.mean_survival_time_ == np.inf


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2], [2]), "upper_bound has 1 values"),
        (([], []), "at least one"),
        (([3, 2, 5], [1, 0, 1]), "fit_right_censoring"),
        (([3, 2], [2, 5]), "'lower_bound'.*row 0"),
        (([[1, 2]], [[3, 4]]), "one-dimensional"),
    ],
)
def test_bad_input(arguments, message):
    fitter = MABLEFitter(label="kept")
    with pytest.raises(ValueError, match=message):
        fitter.fit(*arguments, label="new")
    assert fitter.label == "kept"
    with pytest.raises(ValueError, match="not fitted"):
        fitter.plot()


def test_subtract_and_divide_compare_survival_functions(durations):
    data = durations["T"], durations["E"]
    ours = MABLEFitter(degree=0, time_transform="weibull").fit_right_censoring(*data)
    weibull, steps = lifelines.WeibullFitter().fit(*data), lifelines.KaplanMeierFitter().fit(*data)
    np.testing.assert_allclose(ours.subtract(weibull), 0, atol=1e-4)
    np.testing.assert_allclose(ours.divide(weibull), 1, atol=1e-2)
    at = data[0][0]
    assert ours.subtract(steps)["diff"][at] == pytest.approx(ours.predict(at) - steps.predict(at))
    with pytest.raises(TypeError, match="no single survival function"):
        ours.subtract(lifelines.NelsonAalenFitter().fit(*data))
