"""``conditional_after`` in limits, averages and plots, for every fitter."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

from lifelines_mable import (
    MABLEAFTFitter,
    MABLECompetingRisksFitter,
    MABLEFitter,
    MABLEPHFitter,
)
from lifelines_mable.sklearn import MABLERegressor

ENDS, TIMES = ["estimate", "lower", "upper"], np.array([0.3, 1.0])
WEIBULL = {"degree": 0, "time_transform": "weibull"}
CURVES = ["survival_function", "cumulative_density", "cumulative_hazard", "hazard", "density"]


@pytest.fixture(scope="module")
def ages():
    """Everyone enters after the age of 60."""
    rng = np.random.default_rng(0)
    x, entry = rng.integers(0, 2, 300), rng.uniform(60, 75, 300)
    age = 85 * ((entry / 85) ** 7 + rng.exponential(size=300) / np.exp(0.5 * x)) ** (1 / 7)
    right = np.where(age < entry + 15, age, np.inf)
    cause = np.where(np.isfinite(right), rng.integers(1, 3, 300), 0)
    table = {"left": np.minimum(age, entry + 15), "right": right, "entry": entry}
    return pd.DataFrame(table | {"x": x, "cause": cause})


@pytest.fixture(scope="module")
def late(ages):
    return MABLEPHFitter().fit(ages, "left", "right", entry_col="entry", formula="x")


@pytest.fixture(scope="module")
def late_causes(ages):
    fitter = MABLECompetingRisksFitter(**WEIBULL)
    return fitter.fit(ages, "left", "right", "cause", entry_col="entry")


def test_limits_after_a_landmark_have_a_closed_form(mixed):
    fitter = MABLEFitter(**WEIBULL).fit(mixed["left"], mixed["right"])
    scale, shape = fitter.summary["coef"]
    # The covariance of these two follows from their errors, and that of the log hazard at one time.
    errors = fitter.summary["se(coef)"].to_numpy()
    at_1 = np.log(fitter.predict_with_confidence("cumulative_hazard", [1.0])[ENDS].iloc[0])
    slopes = np.array([-shape / scale, -np.log(scale)])
    variance = ((at_1["upper"] - at_1["estimate"]) / stats.norm.isf(0.025)) ** 2
    covariance = np.diag(errors**2)
    covariance[[0, 1], [1, 0]] = (variance - slopes**2 @ errors**2) / (2 * slopes.prod())

    def log_hazard(scale, shape):
        return np.log(((TIMES + 1.5) / scale) ** shape - (1.5 / scale) ** shape)

    steps = 1e-6 * np.eye(2)
    slopes = [
        (log_hazard(*np.r_[scale, shape] + h) - log_hazard(*np.r_[scale, shape] - h)) / 2e-6
        for h in steps
    ]
    margins = stats.norm.isf(0.025) * np.sqrt(np.einsum("it,ij,jt->t", slopes, covariance, slopes))
    expected = np.exp(-np.exp(log_hazard(scale, shape) + np.outer([0, 1, -1], margins)))
    found = fitter.predict_with_confidence(times=TIMES, conditional_after=1.5)
    np.testing.assert_allclose(found[ENDS].T, expected, rtol=1e-6)


@pytest.mark.parametrize("arguments", [{}, {"cure": True}, {"strata": "x2"}, {"frailty_col": "g"}])
def test_limits_surround_the_conditional_predictions(Fitter, cured, arguments):
    df, after = cured.assign(g=cured.index // 5), np.array([0.0, 0.5, 1.5])
    fitter = Fitter(degree=6, time_transform="weibull")
    few = df[:3]
    fitter.fit(df, "left", "right", formula="x1", **arguments)
    expected = {
        "survival_function": fitter.predict_survival_function(few, TIMES, after),
        "density": fitter.predict_density(few, TIMES, after),
        "restricted_mean": [fitter.predict_restricted_mean(few, t, after) for t in TIMES],
    }
    for quantity, values in expected.items():
        found = fitter.predict_with_confidence(few, quantity, TIMES, conditional_after=after)
        np.testing.assert_allclose(found["estimate"], np.ravel(np.transpose(values)))
        assert ((found["lower"] < found["estimate"]) & (found["estimate"] < found["upper"])).all()
        plain = fitter.predict_with_confidence(few[:1], quantity, TIMES)
        np.testing.assert_allclose(found[ENDS][:2], plain[ENDS], rtol=1e-6)
        if quantity != "density":
            mean = fitter.predict_marginal(few, quantity, times=TIMES, conditional_after=after)
            np.testing.assert_allclose(
                mean["estimate"], np.mean(np.array(values), axis=1), rtol=1e-8
            )
            one = fitter.predict_marginal(few[2:], quantity, times=TIMES, conditional_after=1.5)
            np.testing.assert_allclose(one[ENDS], found[ENDS][4:], rtol=1e-6)
    found = fitter.predict_with_confidence(few, "percentile", p=0.9, conditional_after=after)
    np.testing.assert_allclose(found["estimate"], fitter.predict_percentile(few, 0.9, after))
    one = fitter.predict_marginal(few[2:], "percentile", p=0.9, conditional_after=1.5)
    np.testing.assert_allclose(one[ENDS], found[ENDS][2:], rtol=1e-6)


def test_a_hazard_after_a_landmark_is_that_at_the_later_time(late, ages):
    found = late.predict_with_confidence(ages[:2], "hazard", [5.0], conditional_after=70)
    later = late.predict_with_confidence(ages[:2], "hazard", [75.0])
    np.testing.assert_allclose(found[ENDS], later[ENDS])


def test_conditional_incidences_and_their_averages(late_causes, ages):
    asked, few = {"cause": 1, "times": [5, 10], "conditional_after": 70}, ages[:8]
    found = late_causes.predict_with_confidence(few, **asked)
    curves = late_causes.predict_cumulative_incidence(few, **asked)
    np.testing.assert_allclose(found["estimate"], curves.to_numpy().T.ravel())
    assert (found["upper"] - found["lower"]).between(0.02, 0.2).all()
    mean = late_causes.predict_marginal(few, **asked)
    np.testing.assert_allclose(mean["estimate"], curves.mean(axis=1))


def test_the_one_sample_fitter_and_the_regressor(mixed):
    fitter = MABLEFitter().fit(mixed["left"], mixed["right"])
    expected = fitter.predict(TIMES + 1).to_numpy() / fitter.predict(1.0)
    np.testing.assert_allclose(fitter.predict(TIMES, conditional_after=1), expected)
    for curve in CURVES:
        found = fitter.predict_with_confidence(curve, TIMES, conditional_after=1)["estimate"]
        np.testing.assert_allclose(
            getattr(fitter, f"{curve}_at_times")(TIMES, conditional_after=1), found
        )
    assert fitter.predict(
        fitter.percentile(0.5, conditional_after=1), conditional_after=1
    ) == pytest.approx(0.5)

    X = mixed[["x1", "x2"]]
    regressor = MABLERegressor(degree=0).fit(X, mixed[["left", "right"]])
    left = regressor.predict_median(X[:2], conditional_after=[1, 2])
    np.testing.assert_allclose(left, regressor.fitter_.predict_median(X[:2], [1, 2]))
    curves = regressor.predict_survival_function(X[:2], conditional_after=[1, 2])
    assert [curve(time) for curve, time in zip(curves, left, strict=True)] == pytest.approx(
        [0.5] * 2
    )


def drawings(late, late_causes, ages):
    one = MABLEFitter().fit(ages["left"], ages["right"], entry=ages["entry"])
    subject = pd.DataFrame({"x": [1]})
    return [
        (lambda **k: late.plot_survival_function(subject, **k), 1),
        (lambda **k: late.plot_partial_effects_on_outcome("x", [1], **k), 1),
        (lambda **k: late.plot_marginal(ages, {"x": [0, 1]}, **k), 1),
        (lambda **k: late.plot_marginal(ages, {"x": [0, 1]}, "difference", **k), 0),
        (lambda **k: late.plot_fit(ages, **k), 1),
        (lambda **k: late.plot_density(subject, **k), None),
        (lambda **k: late.plot_hazard(subject, **k), None),
        (lambda **k: late_causes.plot_cumulative_incidence(subject, **k), 0),
        (lambda **k: late_causes.plot_cumulative_incidence(ages, stacked=True, **k), 0),
        (lambda **k: late_causes.plot_survival_function(subject, **k), 1),
        (lambda **k: late_causes.plot_hazard(subject, **k), None),
        (lambda **k: late_causes.plot_marginal(subject, cause=2, **k), 0),
        (one.plot_survival_function, 1),
        (one.plot_cumulative_hazard, 0),
        (one.plot_fit, 1),
    ]


@pytest.mark.parametrize("after", [None, 70])
def test_plots_start_at_the_first_entry_or_the_landmark(late, late_causes, ages, after):
    for draw, first in drawings(late, late_causes, ages):
        ax = draw(ax=pyplot.subplots()[1], **({"conditional_after": after} if after else {}))
        times, values = ax.lines[0].get_xydata().T
        assert (times[0], times[-1]) == pytest.approx(
            (after or ages["entry"].min(), ages["left"].max())
        )
        assert first is None or values[0] == pytest.approx(first)
        pyplot.close("all")


def test_a_plot_draws_the_conditional_prediction(late, ages):
    subjects, start = pd.DataFrame({"x": [0, 1]}), ages["entry"].min()
    for times, after, expected in [
        ([70, 80], None, start),
        ([5, 10], 70, 70),
        ([5, 10], [65, 70], 0),
    ]:
        ax = late.plot_survival_function(
            subjects, times=times, ax=pyplot.subplots()[1], conditional_after=after
        )
        elapsed = np.array(times) - (start if after is None else 0)
        curves = late.predict_survival_function(
            subjects, elapsed, start if after is None else after
        )
        np.testing.assert_allclose(ax.lines[1].get_xydata().T, [elapsed + expected, curves[1]])
        assert "given no event" in ax.get_ylabel()


def test_the_fit_and_turnbulls_estimate_share_the_landmark(durations):
    fitter = MABLEAFTFitter(degree=0).fit_right_censoring(durations, "T", "E")
    whole, later = (
        [
            line.get_xydata().T
            for line in fitter.plot_fit(durations, ax=ax, conditional_after=after).lines
        ]
        for ax, after in zip(pyplot.subplots(2)[1], (0, 1.0), strict=True)
    )
    for before, after in zip(whole, later, strict=True):
        ratio = np.interp(2.0, *before) / np.interp(1.0, *before)
        assert np.interp(2.0, *after) == pytest.approx(ratio, abs=1e-3)
    with pytest.raises(ValueError, match="past the last inspection"):
        fitter.plot_fit(durations, conditional_after=99)
