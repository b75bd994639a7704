"""Predictions along paths, against sums and integrals of the predictions for plain rows."""

from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from lifelines_mable import MABLEAFTFitter, MABLEPHFitter

PATH = pd.DataFrame({"id": "p", "start": [0, 0.6, 1.5], "x1": [0.5, -1, 2], "x2": [1, 1, -1]})
TABLE = pd.concat([PATH, PATH[1:2].assign(id="c", start=0)], ignore_index=True).iloc[[2, 3, 0, 1]]
TIMES = np.array([0, 0.3, 0.6, 1.0, 1.5, 2.5])


@pytest.fixture
def fitter(PathFitter, episodes):
    fitter = PathFitter(degree=2, time_transform="weibull")
    return fitter.fit(
        episodes.drop(columns="site"), "left", "right", id_col="id", start_col="start"
    )


def cumulative_hazard(fitter, t):
    rows, starts = PATH[["x1", "x2"]], PATH["start"].to_numpy()
    until = np.clip(t, starts, [*starts[1:], np.inf])
    if isinstance(fitter, MABLEAFTFitter):
        age = (until - starts) @ np.exp(-rows @ fitter.params_["gamma_"])
        return fitter.predict_cumulative_hazard(0 * rows[:1], times=[age]).iloc[0, 0]
    ends = (fitter.predict_cumulative_hazard(rows, times=each) for each in (until, starts))
    return np.trace(next(ends)) - np.trace(next(ends))


def test_the_last_episode_decides_whether_a_mean_may_be_infinite(episodes):
    """A log-logistic tail has no mean once its power, times the hazard ratio, is at most 1."""
    df, arguments = episodes.drop(columns="site"), {"id_col": "id", "start_col": "start"}
    fitter = MABLEPHFitter(degree=0, time_transform="loglogistic")
    fitter.fit(df, "left", "right", **arguments, fixed_params={"x1": 1})
    subject = pd.DataFrame({"id": 0, "start": [0, 0.5], "x1": [-3, 1], "x2": 0})
    limits = fitter.predict_with_confidence(subject, "expectation")
    assert np.isfinite(limits[["estimate", "lower", "upper"]]).all(axis=None)


def test_curves(fitter):
    expected = np.array([cumulative_hazard(fitter, t) for t in TIMES])
    survival = fitter.predict_survival_function(TABLE, TIMES)
    assert survival.columns.tolist() == ["p", "c"]
    np.testing.assert_allclose(survival["p"], np.exp(-expected))
    np.testing.assert_allclose(fitter.predict_cumulative_hazard(PATH, times=TIMES)["p"], expected)
    plain = fitter.predict_survival_function(PATH.loc[1, ["x1", "x2"]], TIMES)
    np.testing.assert_allclose(survival["c"], plain[1])
    # At a start, the hazard is still that of the episode before it.
    slopes = (expected[1:] - [cumulative_hazard(fitter, t - 1e-7) for t in TIMES[1:]]) / 1e-7
    np.testing.assert_allclose(fitter.predict_hazard(PATH, times=TIMES[1:])["p"], slopes, rtol=1e-5)
    density = fitter.predict_density(PATH, TIMES[1:])["p"]
    np.testing.assert_allclose(density, slopes * np.exp(-expected[1:]), rtol=1e-5)
    assert fitter.predict_survival_function(PATH, [np.inf]).iloc[0, 0] == 0


@pytest.mark.parametrize("after", [0.0, 0.6, 1.0])
def test_percentiles_and_means(fitter, after):
    def survival(t):
        return fitter.predict_survival_function(PATH, t, conditional_after=after)["p"].to_numpy()

    spent = cumulative_hazard(fitter, after + 1) - cumulative_hazard(fitter, after)
    assert survival([1]) == pytest.approx(np.exp(-spent))
    for p in (1, 0.99, 0.7, 0.1):
        time = fitter.predict_percentile(PATH, p=p, conditional_after=after)
        assert survival(time) == pytest.approx(p)
    grid = np.linspace(0, 40, 40_001)
    areas = integrate.cumulative_trapezoid(survival(grid), grid, initial=0)
    mean = fitter.predict_restricted_mean(TABLE, 2, after)["p"]
    assert mean == pytest.approx(areas[2000], rel=1e-6)
    assert fitter.predict_expectation(TABLE, after)["p"] == pytest.approx(areas[-1], rel=1e-6)


def test_conditional_after_goes_by_id_in_a_series(fitter):
    by_id = fitter.predict_median(TABLE, conditional_after=pd.Series({"c": 0.2, "p": 1.0}))
    pd.testing.assert_series_equal(by_id, fitter.predict_median(TABLE, conditional_after=[1, 0.2]))
    with pytest.raises(ValueError, match="4 values for 2 subjects"):
        fitter.predict_median(TABLE, conditional_after=[1, 1, 1, 1])


@pytest.mark.parametrize(
    "quantity", ["survival_function", "hazard", "density", "percentile", "restricted_mean"]
)
def test_a_constant_path_beside_another_has_the_limits_of_a_plain_row(fitter, quantity):
    times = None if quantity == "percentile" else TIMES[1:]
    together = fitter.predict_with_confidence(TABLE, quantity, times).set_index("subject")
    alone = fitter.predict_with_confidence(PATH.loc[1, ["x1", "x2"]], quantity, times)
    np.testing.assert_allclose(together.loc[["c"]], alone.drop(columns="subject"), rtol=1e-5)


def test_limits_follow_numerical_derivatives(fitter):
    # The mixture of several candidates has its own test.
    result, fitter, moved, slopes = (
        replace(fitter._result, others=()),
        copy(fitter),
        copy(fitter),
        [],
    )
    fitter._set_result(result)
    model = result.model
    for step in 1e-6 * np.eye(model.vector.size)[result.covariance.diagonal() > 0]:
        ends = []
        for vector in (model.vector + step, model.vector - step):
            moved._set_result(replace(result, model=model.with_vector(vector)))
            ends.append(np.log(cumulative_hazard(moved, 2.0)))
        slopes.append((ends[0] - ends[1]) / 2e-6)
    known = np.ix_(*[result.covariance.diagonal() > 0] * 2)
    margin = stats.norm.isf(0.025) * np.sqrt(slopes @ result.covariance[known] @ slopes)
    expected = cumulative_hazard(fitter, 2.0) * np.exp([0, -margin, margin])
    found = fitter.predict_with_confidence(PATH, "cumulative_hazard", [2.0])
    np.testing.assert_allclose(found.iloc[0, 2:].astype(float), expected, rtol=1e-5)


@pytest.mark.parametrize("quantity", ["survival_function", "percentile", "restricted_mean"])
def test_the_average_of_one_path_is_that_path(fitter, quantity):
    when = {} if quantity == "percentile" else {"times": [1.0, 2.0]}
    alone = fitter.predict_with_confidence(PATH, quantity, **when).drop(columns="subject")
    pd.testing.assert_frame_equal(fitter.predict_marginal(PATH, quantity, **when), alone, rtol=1e-4)


def test_averages_count_subjects_and_set_whole_paths(fitter):
    found = fitter.predict_marginal(TABLE, at={"x2": [3]}, times=TIMES)["estimate"]
    expected = fitter.predict_survival_function(TABLE.assign(x2=3), TIMES).mean(axis=1)
    np.testing.assert_allclose(found, expected)


def test_imputed_times_follow_the_path_after_follow_up(fitter):
    draws = fitter.sample_event_times(PATH.assign(left=0.3, right=np.inf), 2000, seed=0).loc["p"]
    shares = fitter.predict_survival_function(PATH, draws - 0.3, conditional_after=0.3)["p"]
    assert stats.kstest(shares, "uniform").pvalue > 0.01


@pytest.mark.parametrize("missing", ["id", "start"])
def test_half_a_path_is_refused(fitter, missing):
    with pytest.raises(ValueError, match="needs both columns 'id' and 'start'"):
        fitter.predict_median(PATH.drop(columns=missing))
