"""What a fit with a spread or a cure fraction predicts, against closed forms and quadrature."""

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning
from scipy import integrate, special, stats

from lifelines_mable import MABLEAFTFitter, MABLEPHFitter, MABLEPOFitter, metrics, simulate

SUBJECTS = pd.DataFrame({"x1": [-0.8, 0.9, 0.2], "x2": [1.0, -1.0, 1.0]})
TIMES = np.array([0.3, 1.0, 2.5, 6.0, 40.0])
FITS = {
    "both": (MABLEAFTFitter, "lognormal", {"ancillary": True, "cure": True}),
    "ph": (MABLEPHFitter, "weibull", {"cure": True}),
    "po": (MABLEPOFitter, "loglogistic", {"cure": "x2"}),
}


@pytest.fixture(scope="module", params=FITS)
def bent(request, cured):
    Fitter, family, arguments = FITS[request.param]
    return Fitter(degree=3, time_transform=family).fit(cured, "left", "right", **arguments)


@pytest.fixture(scope="module")
def weibull(cured):
    fitter = MABLEAFTFitter(degree=0, time_transform="weibull")
    return fitter.fit(cured, "left", "right", ancillary=True, cure=True)


def closed_form(result, vector):
    """Return the cure fractions of the subjects, and the laws of the others."""
    x = ((result.matrix(SUBJECTS) - result.scaling.origin) / result.scale).T
    shape, scale = np.exp(-vector[8] - vector[2:4] @ x[2:4]), np.exp(vector[7] + vector[:2] @ x[:2])
    return special.expit(vector[4:7] @ x[4:]), stats.weibull_min(shape, 0, scale)


def test_limits_are_the_delta_methods(weibull):
    result, t = weibull._result, TIMES[:3, None]
    scales = {
        "cure_fraction": (lambda c, law: special.logit(c)[None], special.expit),
        "survival_function": (lambda c, law: -special.logit((1 - c) * law.cdf(t)), special.expit),
        "hazard": (lambda c, law: np.log(law.pdf(t) / (c / (1 - c) + law.sf(t))), np.exp),
    }
    for quantity, (there, back) in scales.items():
        vector, steps = result.model.vector, 1e-5 * np.eye(10)
        up, down = ([there(*closed_form(result, vector + s * h)) for h in steps] for s in (1, -1))
        slopes = np.subtract(up, down) / 2e-5
        errors = np.sqrt(np.einsum("i...,ij,j...", slopes, result.covariance, slopes))
        centre = there(*closed_form(result, vector))
        expected = [back(centre + k * 1.959964 * errors).T.ravel() for k in (0, -1, 1)]
        times = None if quantity == "cure_fraction" else t[:, 0]
        found = weibull.predict_with_confidence(SUBJECTS, quantity, times)
        # A band is also tightened where it would turn back.
        tolerance = {"atol": 1e-3} if quantity == "survival_function" else {"rtol": 1e-4}
        # The head of a survival curve has a scale of its own.
        past = (expected[0] < 0.99) | (quantity != "survival_function")
        found, expected = found[["estimate", "lower", "upper"]][past].T, np.array(expected)[:, past]
        np.testing.assert_allclose(found, expected, **tolerance)


def test_curves_agree_with_each_other(bent):
    survival, share = (
        bent.predict_survival_function(SUBJECTS, TIMES),
        bent.predict_cure_fraction(SUBJECTS),
    )
    up, down = (
        bent.predict_survival_function(SUBJECTS, TIMES + h).to_numpy() for h in (1e-5, -1e-5)
    )
    density = (down - up) / 2e-5
    np.testing.assert_allclose(bent.predict_density(SUBJECTS, TIMES), density, atol=1e-8)
    np.testing.assert_allclose(
        bent.predict_hazard(SUBJECTS, times=TIMES), density / survival, atol=1e-7
    )
    np.testing.assert_allclose(
        bent.predict_cumulative_hazard(SUBJECTS, times=TIMES), -np.log(survival), 1e-7
    )
    np.testing.assert_allclose(
        bent.predict_survival_function(SUBJECTS, [0, np.inf]), [[1] * 3, share]
    )
    np.testing.assert_allclose(bent.predict_cure_fraction(SUBJECTS, 2.5), share / survival.loc[2.5])
    assert not bent.predict_hazard(SUBJECTS, times=[np.inf]).gt(1e-200).any(axis=None)


@pytest.mark.parametrize("after", [0.0, 1.5, 60.0])
def test_a_restricted_mean_is_the_area(bent, after):
    times = np.linspace(0, 20, 4001)
    area = integrate.simpson(
        bent.predict_survival_function(SUBJECTS, times, after), x=times, axis=0
    )
    np.testing.assert_allclose(bent.predict_restricted_mean(SUBJECTS, 20, after), area, rtol=1e-6)


def test_what_lies_beyond_the_plateau_is_infinite(bent):
    share = bent.predict_cure_fraction(SUBJECTS)
    with pytest.warns(StatisticalWarning, match="levels off at their cure fraction"):
        times = bent.predict_percentile(SUBJECTS, p=0.4)
    assert np.isinf(times).tolist() == (share > 0.4).tolist() == [False, True, False]
    reached = bent.predict_survival_function(SUBJECTS, times)
    np.testing.assert_allclose(np.diag(reached), np.maximum(share, 0.4))
    with pytest.warns(StatisticalWarning, match="levels off at their cure fraction"):
        assert np.isinf(bent.predict_expectation(SUBJECTS)).all()
    with pytest.warns(StatisticalWarning, match="levels off"):
        limits = bent.predict_with_confidence(SUBJECTS, "percentile", p=share[1] - 0.01)
    assert 0 < limits.loc[1, "lower"] < limits.loc[1, "upper"] == np.inf


def test_a_band_falls_and_ends_at_the_limits_of_the_cure_fraction(bent):
    band = bent.predict_with_confidence(
        SUBJECTS.head(1), "survival_function", np.geomspace(0.01, 1e4, 60)
    )
    share = bent.predict_with_confidence(SUBJECTS.head(1), "cure_fraction")
    assert (band[["lower", "upper"]].diff().dropna() <= 0).all(axis=None)
    assert band["lower"].iloc[-1] == pytest.approx(share["lower"].item(), abs=1e-4)
    assert share["estimate"].item() < band["upper"].iloc[-1] <= share["upper"].item() + 1e-6


@pytest.mark.parametrize("quantity", ["hazard", "density"])
def test_the_limits_of_a_rate_fade_on_the_plateau(weibull, quantity):
    upper = weibull.predict_with_confidence(SUBJECTS.iloc[[1]], quantity, [8, 12, 16, 40])["upper"]
    assert upper.is_monotonic_decreasing
    assert upper.iloc[-1] < 1e-6


def test_a_mean_is_infinite_for_the_subjects_whose_spread_makes_it_so():
    df = simulate.sample(400, stats.fisk(1.2), ancillary=(0.0, 0.6), seed=0)
    fitter = MABLEAFTFitter(degree=0, time_transform="loglogistic").fit(
        df, "left", "right", ancillary=True
    )
    median, late = (fitter.predict_percentile(SUBJECTS, p=p) for p in (0.5, special.expit(-1)))
    with pytest.warns(StatisticalWarning, match="tail is too heavy"):
        means = fitter.predict_expectation(SUBJECTS)
    assert np.isinf(means).tolist() == [True, False, True]
    assert means[1] == pytest.approx(median[1] / np.sinc(np.log(late[1] / median[1])))


def test_draws_are_cured_as_often_as_survivors_are(bent):
    rows = SUBJECTS.assign(left=[2.0, 1.0, 14.0], right=[np.inf, 2.0, 15.0])
    with pytest.warns(StatisticalWarning, match="the subject is cured"):
        draws = bent.sample_event_times(rows, 4000, seed=0)
    assert np.isinf(draws.loc[0]).mean() == pytest.approx(
        bent.predict_cure_fraction(rows, 2)[0], abs=0.03
    )
    start, middle, end = bent.predict_survival_function(rows, [1, 1.5, 2])[1]
    assert (draws.loc[1] < 1.5).mean() == pytest.approx((start - middle) / (start - end), abs=0.03)
    # Far out on the plateau, the draws still spread over their interval.
    assert draws.loc[2].between(14, 15).all()
    assert draws.loc[2].nunique() == 4000


def test_residuals_are_the_cumulative_hazard_with_its_plateau(bent, cured):
    rows = cured[np.isinf(cured["right"])].head(5)
    hazard = np.diag(bent.predict_cumulative_hazard(rows, times=rows["left"]))
    np.testing.assert_allclose(bent.compute_residuals(rows, "martingale")["martingale"], -hazard)
    assert -1e-6 < bent.log_likelihood_ - bent.score(cured) * len(cured) < 0.2


def test_concordance_counts_the_cure_where_medians_are_infinite(cured):
    fitter = MABLEAFTFitter(degree=0).fit(cured, "left", "right", formula="1", cure="x1 + x2")
    bounds = cured["left"], cured["right"]
    expected = metrics.interval_concordance_index(*bounds, fitter.predict_cure_fraction(cured))
    assert fitter.concordance_index_ == fitter.score(cured, "concordance_index") == expected


def test_summaries_and_plots_name_the_blocks(weibull, capsys):
    weibull.print_summary(style="ascii")
    weibull.print_summary(style="latex")
    printed = capsys.readouterr().out
    for line in ("survival is 0.37, among the uncured", "odds ratio of cure", r"sigma\_: x2 &"):
        assert line in printed
    labels = [text.get_text() for text in weibull.plot(columns="x2").get_yticklabels()]
    assert labels == ["gamma_: x2", "sigma_: x2", "cure_: x2"]
    ax = weibull.plot(parameter="cure_", ax=weibull.plot().figure.add_subplot())
    np.testing.assert_allclose(ax.lines[0].get_xdata(), weibull.params_["cure_"].iloc[::-1])
    assert ax.get_xlabel() == "log(odds ratio of cure) (95% CI)"
