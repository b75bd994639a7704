"""Bands start at 1, never turn back, and depend on nothing else that is asked."""

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import ConvergenceWarning
from scipy import stats

from lifelines_mable import MABLEAFTFitter, MABLECompetingRisksFitter, MABLEFitter, simulate

ENDS = ["estimate", "lower", "upper"]


@pytest.mark.usefixtures("at_the_maximum")
def test_the_band_of_the_cosmesis_data(cosmesis):
    fitter = MABLEAFTFitter().fit(cosmesis, "left", "right")
    months, subject = [0.01, 4, 10], pd.DataFrame({"treat": ["RT"]})
    lower = fitter.predict_with_confidence(subject, "survival_function", months)["lower"]
    np.testing.assert_allclose(lower, [0.9999, 0.943, 0.842], atol=1e-3)
    assert fitter.predict_with_confidence(subject, "restricted_mean", t=1)["lower"].item() > 0.99


@pytest.mark.parametrize("seed", range(4))
def test_a_band_of_few_rows_starts_at_1_and_never_rises(Fitter, seed):
    df = simulate.sample(25, stats.gamma(3, scale=0.6), simulate.inspections(3), seed=seed)
    fitter, times = Fitter().fit(df, "left", "right"), np.geomspace(1e-6, 1e3, 400)
    one = MABLEFitter().fit(df["left"], df["right"])
    for band in (
        fitter.predict_with_confidence(df[:1], "survival_function", times),
        fitter.predict_marginal(df, times=times),
        one.predict_with_confidence(times=times),
    ):
        assert band["lower"].iloc[0] > 0.995
        assert (np.diff(band[ENDS], axis=0) <= 1e-12).all()


def assert_alone_as_among_others(predict, subjects):
    among = predict(subjects, np.array([0.1, 1.0, 2.0, 30.0]))
    for i in range(len(subjects)):
        alone = predict(subjects.iloc[[i]], np.array([1.0]))
        np.testing.assert_allclose(alone[ENDS].iloc[0], among[ENDS].iloc[4 * i + 1], rtol=1e-6)
    return among.iloc[1::4]


@pytest.mark.parametrize("quantity", ["survival_function", "hazard", "restricted_mean"])
@pytest.mark.parametrize("is_separated", [False, True])
def test_a_subjects_limits_are_its_own(Fitter, mixed, quantity, is_separated):
    fitter, df = Fitter(), mixed.assign(spared=np.isinf(mixed["right"]) & (mixed.index % 2 == 0))
    if is_separated:
        with pytest.warns(ConvergenceWarning, match="without bound"):
            fitter.fit(df, "left", "right")
    else:
        fitter.fit(mixed, "left", "right")
    subjects = pd.DataFrame({"x1": [0, 0.9, 0], "x2": [1, -1, 1], "spared": [False, False, True]})
    found = assert_alone_as_among_others(
        lambda rows, times: fitter.predict_with_confidence(rows, quantity, times), subjects
    )
    assert (found["upper"] - found["lower"] > 1e-3).all()


@pytest.mark.parametrize("quantity", ["cumulative_incidence", "time_lost"])
@pytest.mark.usefixtures("at_the_maximum")
def test_so_they_are_beside_a_group_without_a_cause(quantity):
    laws, x = [stats.weibull_min(1.5, scale=2), stats.expon(scale=3)], np.arange(400) % 2
    design = {"coef": [[0.5], [0.0]], "covariates": pd.DataFrame({"x": x}), "seed": 0}
    df = simulate.competing_risks(400, laws, simulate.right_censoring(8), **design)
    df.loc[(df["cause"] == 2) & (df["x"] == 1), ["right", "cause"]] = np.inf, np.nan
    with pytest.warns(ConvergenceWarning, match="without bound"):
        fitter = MABLECompetingRisksFitter().fit(df, "left", "right", "cause")
    found = assert_alone_as_among_others(
        lambda rows, times: fitter.predict_with_confidence(rows, quantity, times, cause=2),
        pd.DataFrame({"x": [0, 1]}),
    )
    # The group that has the cause knows about as much as it would alone.
    alone = MABLECompetingRisksFitter().fit(df[x == 0].drop(columns="x"), "left", "right", "cause")
    expected = alone.predict_with_confidence(None, quantity, [1.0], cause=2)[ENDS].iloc[0]
    np.testing.assert_allclose(found[ENDS].iloc[0], expected, atol=0.02)
    assert found["upper"].iloc[1] > 0.01


@pytest.mark.parametrize("seed", range(4))
def test_a_diverging_coefficient_leaves_the_other_group_its_own_limits(seed):
    rng, x = np.random.default_rng(seed), np.arange(400) % 2
    times = rng.exponential([20, 40, 30], (400, 3))
    cause = (times.argmin(axis=1) + 1) % 3
    df = pd.DataFrame({"t": times.min(axis=1), "cause": cause * ((cause < 2) | (x == 0)), "x": x})
    fitter = MABLECompetingRisksFitter(degree=0, time_transform="weibull")

    def limits():
        return fitter.predict_with_confidence(df[:1], cause=2, times=[10, 20])[ENDS]

    fitter.fit_right_censoring(df, "t", "cause", fixed_params={(2, "x"): -30})
    expected = limits()
    with pytest.warns(ConvergenceWarning, match="without bound"):
        fitter.fit_right_censoring(df, "t", "cause")
    np.testing.assert_allclose(limits(), expected, rtol=1e-3)


@pytest.mark.parametrize("contrast", ["difference", "ratio"])
@pytest.mark.parametrize(
    ("quantity", "where"),
    [("survival_function", {"t": 24}), ("restricted_mean", {"t": 36}), ("percentile", {})],
)
def test_p_is_the_level_at_which_a_limit_reaches_no_effect(
    Fitter, cosmesis, contrast, quantity, where
):
    df = cosmesis.assign(age=cosmesis.index % 9)
    fitter, asked = Fitter().fit(df, "left", "right"), {"at": {"treat": ["RT", "RCT"]}, **where}
    found = fitter.predict_marginal(df, quantity, contrast=contrast, **asked).iloc[0]
    assert found.index[-1] == "p"
    edge = fitter.predict_marginal(df, quantity, contrast=contrast, alpha=found["p"], **asked)
    tolerance = 0.01 * (found["upper"] - found["lower"]) if quantity == "percentile" else 1e-8
    assert edge["upper"].item() == pytest.approx(float(contrast == "ratio"), abs=tolerance)
    assert "p" not in fitter.predict_marginal(df, quantity, **asked)


def test_the_p_of_a_ratio_of_medians_is_that_of_the_time_ratio(mixed):
    df = mixed.assign(arm=mixed.index % 2)
    fitter = MABLEAFTFitter(degree=0).fit(df, "left", "right")
    found = fitter.predict_marginal(df, "percentile", at={"arm": [0, 1]}, contrast="ratio")
    assert found["p"].item() == pytest.approx(fitter.summary["p"].iloc[-1], rel=1e-2)


def test_an_average_of_many_rows_has_the_limits_of_all_of_them(mixed):
    """Large tables are merged. Their limits must be those of a grid that is too small for that."""
    fitter = MABLEAFTFitter(degree=0).fit(mixed, "left", "right")
    found = [
        fitter.predict_marginal(pd.DataFrame({"x1": (np.arange(n) + 0.5) / n, "x2": 1}), t=[1, 2])
        for n in (500, 5000)
    ]
    np.testing.assert_allclose(*found, atol=1e-5)
