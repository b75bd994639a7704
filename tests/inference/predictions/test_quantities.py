from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from lifelines import WeibullAFTFitter
from lifelines.exceptions import StatisticalWarning
from scipy import integrate, stats

from lifelines_mable import MABLEAFTFitter, MABLEPHFitter, simulate

SUBJECTS = pd.DataFrame({"x1": [-0.5, 0.8], "x2": [1.0, -1.0]}, index=["a", "b"])
CURVES = ["survival_function", "cumulative_hazard", "hazard"]


@pytest.fixture(params=["weibull", "lognormal", "loglogistic"], scope="module")
def fitted(Fitter, request):
    df = simulate.sample(
        300, simulate.LogNormalMixture(), simulate.inspections(), coef=(0.2, -0.2), seed=2
    )
    return Fitter(degree=9, time_transform=request.param).fit(df, "left", "right")


def area(fitter, subject, start, end):
    def integrand(log_t):
        return (
            np.exp(log_t)
            * fitter.predict_survival_function(subject, np.exp(log_t)).iloc[:, 0].to_numpy()
        )

    edges = np.sinh(np.linspace(*np.arcsinh(np.log([start, end])), 60))
    return sum(integrate.fixed_quad(integrand, a, b, n=40)[0] for a, b in pairwise(edges))


@pytest.mark.parametrize("after", [None, [0.5, 2.0]])
def test_degree_zero_predicts_like_lifelines(durations, after):
    ours = MABLEAFTFitter(degree=0, time_transform="weibull").fit_right_censoring(
        durations, "T", "E"
    )
    theirs = WeibullAFTFitter().fit(durations, "T", "E")
    for name in [*CURVES, "median"]:
        keywords = {"conditional_after": after} | (
            {} if name == "median" else {"times": [0.5, 1.0, 2.0]}
        )
        found, expected = (
            getattr(f, f"predict_{name}")(SUBJECTS, **keywords) for f in (ours, theirs)
        )
        assert type(found) is type(expected)
        pd.testing.assert_frame_equal(pd.DataFrame(found), pd.DataFrame(expected), rtol=2e-3)
    pd.testing.assert_series_equal(
        ours.predict_expectation(SUBJECTS), theirs.predict_expectation(SUBJECTS), rtol=1e-3
    )
    np.testing.assert_array_equal(ours.timeline, theirs.timeline)


@pytest.mark.parametrize("after", [None, 0.7])
def test_curves_are_consistent(fitted, after):
    times, step = np.array([0.3, 1.0, 2.5]), 1e-6

    def curve(name, at=times):
        return getattr(fitted, f"predict_{name}")(
            SUBJECTS, times=at, conditional_after=after
        ).to_numpy()

    slope = (
        curve("survival_function", times - step) - curve("survival_function", times + step)
    ) / (2 * step)
    np.testing.assert_allclose(curve("density"), slope, rtol=1e-5, atol=1e-9)
    np.testing.assert_allclose(curve("hazard") * curve("survival_function"), curve("density"))
    np.testing.assert_allclose(np.exp(-curve("cumulative_hazard")), curve("survival_function"))
    for p in (1e-9, 0.5, 0.999):
        at = fitted.predict_percentile(SUBJECTS, p=p, conditional_after=after)
        np.testing.assert_allclose(np.diag(curve("survival_function", at)), p, rtol=1e-9)


def test_means_are_areas_under_the_curve(fitted):
    subject = SUBJECTS.iloc[[1]]
    assert fitted.predict_expectation(subject).item() == pytest.approx(
        area(fitted, subject, 1e-12, 1e99), rel=1e-7
    )
    assert fitted.predict_restricted_mean(subject, 2.0).item() == pytest.approx(
        area(fitted, subject, 1e-12, 2), rel=1e-7
    )
    left = (
        area(fitted, subject, 1.5, 1e99) / fitted.predict_survival_function(subject, 1.5).iloc[0, 0]
    )
    assert fitted.predict_expectation(subject, conditional_after=[1.5]).item() == pytest.approx(
        left, rel=1e-7
    )


def test_linear_transform_has_closed_forms(cosmesis):
    fitter = MABLEAFTFitter(tau=100, x0={"treat": "RCT"}, degree=6).fit(cosmesis, "left", "right")
    subject, p, j = pd.DataFrame({"treat": ["RCT"]}), fitter.baseline_weights_, np.arange(7)
    assert fitter.predict_expectation(subject).item() == pytest.approx(
        100 * p @ (j + 1) / 8, rel=1e-9
    )
    times = np.array([0, 20, 99, 100, 150])
    components = stats.beta(j + 1, 7 - j, scale=100)
    np.testing.assert_allclose(
        fitter.predict_density(subject, times)[0], components.pdf(times[:, None]) @ p, atol=1e-14
    )
    np.testing.assert_allclose(
        fitter.predict_survival_function(subject, times)[0],
        components.sf(times[:, None]) @ p,
        atol=1e-14,
    )
    expected = fitter.predict_survival_function(subject).to_numpy()
    np.testing.assert_allclose(fitter.baseline_survival_, expected)
    with pytest.raises(ValueError, match="no chance of surviving"):
        fitter.predict_median(subject, conditional_after=[120])


def test_predictions_ignore_the_timeline(Fitter, mixed):
    coarse = Fitter().fit(mixed, "left", "right", timeline=[0.2, 0.1])
    assert coarse.predict_survival_function(SUBJECTS).index.tolist() == [0.1, 0.2]
    expected = Fitter().fit(mixed, "left", "right")
    assert coarse.mean_survival_time_ == expected.mean_survival_time_ > 1
    assert coarse.median_survival_time_ == expected.median_survival_time_ > 1


def test_shapes(Fitter, mixed):
    fitter = Fitter().fit(mixed, "left", "right")
    assert fitter.predict_survival_function(SUBJECTS.loc["a"], 1.0).columns.tolist() == ["a"]
    assert fitter.predict_median(SUBJECTS.iloc[[0, 0]]).index.tolist() == ["a", "a"]
    assert fitter.predict_expectation(SUBJECTS.iloc[:0]).empty
    assert fitter.predict_percentile(SUBJECTS, p=1).tolist() == [0, 0]
    assert fitter.predict_percentile(SUBJECTS, p=0).tolist() == [np.inf, np.inf]
    baseline = fitter.predict_hazard(mixed.mean().to_frame().T)
    np.testing.assert_allclose(fitter.baseline_hazard_, baseline)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: f.predict_survival_function(SUBJECTS, [-1]), "0 or more"),
        (lambda f: f.predict_hazard(SUBJECTS, times=[np.nan]), "0 or more"),
        (lambda f: f.predict_density(SUBJECTS, pd.to_timedelta([1], "D")), "list of numbers"),
        (lambda f: f.predict_median(SUBJECTS, conditional_after=[1, 2, 3]), "3 values for 2"),
        (lambda f: f.predict_percentile(SUBJECTS, p=50), "between 0 and 1"),
        (lambda f: f.predict_with_confidence(SUBJECTS, "mode"), "quantity must be"),
    ],
)
def test_bad_arguments(mixed, call, message):
    with pytest.raises(ValueError, match=message):
        call(MABLEAFTFitter().fit(mixed, "left", "right"))


def test_heavy_tail_has_no_mean():
    df = simulate.sample(300, stats.fisk(0.7), seed=0)
    fitter = MABLEAFTFitter(degree=0, time_transform="loglogistic").fit(df, "left", "right")
    with pytest.warns(StatisticalWarning, match="tail is too heavy"):
        assert np.isinf(fitter.predict_expectation(SUBJECTS)).all()


def test_mass_beyond_tau_is_not_invented():
    df = simulate.sample(
        300, simulate.Plateau(stats.uniform(0, 4), 0.6), simulate.exact(5), link="ph", seed=0
    )
    fitter = MABLEPHFitter(time_transform="linear", degree=4).fit(df, "left", "right")
    subject = SUBJECTS.loc["a"]
    assert (fitter.tau_, fitter.baseline_weights_.size) == (5, 6)
    for predict in (fitter.predict_median, fitter.predict_expectation):
        with pytest.warns(StatisticalWarning, match="do not reach") as caught:
            assert predict(subject).item() == np.inf
        assert caught[0].filename == __file__
    with pytest.warns(StatisticalWarning, match="after tau=5"):
        fitter.predict_survival_function(subject, [6])
    assert fitter.predict_restricted_mean(subject, 5).item() == pytest.approx(
        area(fitter, subject, 1e-12, 5)
    )


def test_exact_time_never_sits_on_the_pole_of_the_hazard():
    df = simulate.sample(300, stats.uniform(0, 4), link="ph", seed=0)
    fitter = MABLEPHFitter(time_transform="linear", degree=25).fit(df, "left", "right")
    assert fitter.tau_ > df["right"].max()
    assert (abs(fitter.params_ - [0.5, -0.5]) < 3 * fitter.standard_errors_).all()
    with pytest.raises(ValueError, match="must exceed"):
        MABLEPHFitter(tau=df["right"].max()).fit(df, "left", "right")


@pytest.mark.parametrize("quantity", [*CURVES, "percentile", "expectation", "restricted_mean"])
def test_limits_are_tidy_and_in_range(fitted, quantity):
    times = [0, 1e-12, 1, 3, 1e3, 1e12]
    timed = quantity not in ("percentile", "expectation")
    table = fitted.predict_with_confidence(SUBJECTS, quantity, times if timed else None)
    assert table.columns.tolist() == ["subject", *["time"] * timed, "estimate", "lower", "upper"]
    assert table["subject"].tolist() == np.repeat(["a", "b"], 6 if timed else 1).tolist()
    top = {"survival_function": 1, "restricted_mean": table.get("time")}.get(quantity, np.inf)
    assert ((table["lower"] >= 0) & table["estimate"].between(table["lower"], table["upper"])).all()
    assert (table["upper"] <= top).all()
    wide, narrow = (
        fitted.predict_with_confidence(SUBJECTS, quantity, [1.0] if timed else None, alpha=a)
        for a in (0.05, 0.5)
    )
    assert ((wide["lower"] < narrow["lower"]) & (narrow["upper"] < wide["upper"])).all()


def test_limits_of_a_log_normal_mean_have_a_closed_form():
    df = simulate.sample(400, stats.lognorm(0.8), coef=(), seed=0)
    fitter = MABLEAFTFitter(degree=0, time_transform="lognormal").fit(df, "left", "right")
    mean, variance = np.log(df["left"]).mean(), np.log(df["left"]).var(ddof=0)
    margin = stats.norm.isf(0.025) * np.sqrt((variance + variance**2 / 2) / 400)
    found = fitter.predict_with_confidence(df.head(1), "expectation")[
        ["estimate", "lower", "upper"]
    ]
    np.testing.assert_allclose(
        found, [np.exp(mean + variance / 2 + np.array([0, -margin, margin]))], rtol=1e-6
    )


def test_limits_count_the_baseline_under_the_papers_covariance(cosmesis):
    tables = [
        MABLEAFTFitter(tau=100, x0={"treat": "RCT"}, degree=6, covariance=covariance)
        .fit(cosmesis, "left", "right")
        .predict_with_confidence(cosmesis.tail(1), "survival_function", [20])
        for covariance in ("joint", "fixed_baseline")
    ]
    pd.testing.assert_frame_equal(*tables)
    assert (tables[0]["upper"] - tables[0]["lower"]).item() > 0.15


def test_limits_of_a_percentile_follow_the_band_of_the_curve(fitted):
    subject = SUBJECTS.loc["a"]
    median = fitted.predict_with_confidence(subject, "percentile").iloc[0]
    band = fitted.predict_with_confidence(subject, "survival_function", median["estimate"]).iloc[0]
    found = fitted.predict_survival_function(subject, [median["lower"], median["upper"]])
    # If survival may be lower there, the median may be earlier: by as much on the linear scale.
    family = {"beta_": "loglogistic", "gamma_": fitted.time_transform_}[fitted.params_.index[0][0]]
    family = "weibull" if hasattr(fitted, "hazard_ratios_") else family
    law = {"weibull": stats.gumbel_l, "lognormal": stats.norm, "loglogistic": stats.logistic}[
        family
    ]
    mirrored = law.sf(2 * law.median() - law.isf([band["lower"], band["upper"]]))
    np.testing.assert_allclose(found["a"], mirrored, rtol=1e-6)


def test_band_falls_through_the_end_of_a_support(cosmesis):
    fitter = MABLEAFTFitter(tau=100, x0={"treat": "RCT"}, degree=6).fit(cosmesis, "left", "right")
    band = fitter.predict_with_confidence(
        cosmesis.tail(1), "survival_function", np.arange(0, 300, 5)
    )
    assert (band[["lower", "upper"]].diff().iloc[1:] <= 0).all(axis=None)
    assert band["upper"][21] > 0 == band["estimate"][21]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f, df: f.predict_survival_function(df), r"400,000 subjects.*the limit is.*times="),
        (lambda f, df: f.predict_hazard(df, conditional_after=1), "limit.*times="),
        (lambda f, df: f.predict_with_confidence(df, "density"), "limit.*times="),
        (lambda f, df: f.plot_survival_function(df[:10_000]), "limit.*times="),
        (lambda f, df: f.sample_event_times(df, 10**6), "400,000,000,000 numbers.*n_draws"),
    ],
)
def test_too_large_a_result_is_refused(mixed, call, message):
    fitter = MABLEAFTFitter(degree=0).fit(mixed, "left", "right", timeline=np.arange(10**6))
    with pytest.raises(ValueError, match=message) as caught:
        call(fitter, mixed.iloc[np.arange(400_000) % len(mixed)])
    assert isinstance(caught.value, MemoryError)


@pytest.mark.parametrize("entry", [0, 0.4])
def test_a_plotted_mean_curve_is_the_weighted_mean_of_predictions(Fitter, two_modes, entry):
    df = two_modes.round({"x1": 2}).assign(w=two_modes.index % 4, e=entry).query("right > e")
    fitter = Fitter(degree=3, time_transform="weibull")
    fitter.fit(df, "left", "right", weights_col="w", entry_col="e")
    times, mean = fitter.plot_fit(df).lines[0].get_data()
    each = fitter.predict_survival_function(df, times - entry, conditional_after=entry)
    np.testing.assert_allclose(mean, np.average(each, axis=1, weights=df["w"]), rtol=1e-12)
