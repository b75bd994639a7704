"""A Series with the rows' labels goes by label, and anything else by position."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal
from scipy import stats

from lifelines_mable import MABLEAFTFitter, MABLEFitter, metrics, simulate


def shuffled(values):
    return values.sample(frac=1, random_state=1)


@pytest.mark.parametrize("name", ["upper_bound", "weights", "entry", "right_truncation", "origin"])
def test_the_arguments_of_a_one_sample_fit(cases, name):
    given = {
        "upper_bound": cases["right"],
        "weights": cases["latest"] % 3 + 1,
        "entry": cases["left"] - 3,
        "right_truncation": cases["limit"] + cases["left"] % 4,
        "origin": cases[["earliest", "latest"]],
    }
    expected, found = (
        MABLEFitter(degree=0).fit(cases["left"], **each).log_likelihood_
        for each in (given, given | {name: shuffled(given[name])})
    )
    assert found == expected


def test_other_labels_and_plain_arrays_go_by_position(durations):
    df = shuffled(durations)
    expected = MABLEFitter(degree=0).fit_right_censoring(df["T"], df["E"].sort_index()).AIC_
    for times, seen in [(df["T"], df["E"].set_axis(df.index + 1)), (df["T"].to_numpy(), df["E"])]:
        found = MABLEFitter(degree=0).fit_right_censoring(times, seen).AIC_
        assert found == expected


def test_repeated_labels_in_another_order_are_refused(durations):
    df = durations.set_axis(durations.index // 2)
    with pytest.raises(ValueError, match=r"event_observed .* labels repeat.*to_numpy"):
        MABLEFitter(degree=0).fit_right_censoring(df["T"], df["E"][::-1])


@pytest.mark.parametrize("labels", [list("abc"), pd.MultiIndex.from_arrays([[1, 1, 2], [1, 2, 1]])])
def test_conditional_after(mixed, labels):
    fitter = MABLEAFTFitter(degree=0).fit(mixed, "left", "right")
    df, after = mixed[:3].set_axis(labels), pd.Series([0.0, 1.0, 2.0], labels)
    for method in (fitter.predict_median, fitter.predict_expectation):
        expected = method(df, conditional_after=[0, 1, 2])
        for given in (after[::-1], after[::-1].to_frame(), after.reset_index(drop=True)):
            assert_series_equal(method(df, conditional_after=given), expected)


def test_conditional_after_beside_a_blank_row(mixed):
    fitter = MABLEAFTFitter(degree=0).fit(mixed, "left", "right")
    df, after = mixed[:4].reindex([0, 500, 1, 2]), pd.Series([3.0, 2.0, 9.0, 1.0], [2, 1, 500, 0])
    expected = fitter.predict_median(mixed[:3], conditional_after=[1, 2, 3])
    assert_series_equal(fitter.predict_median(df, conditional_after=after), expected)


def test_a_penalizer_goes_by_the_names_of_the_coefficients(mixed):
    def fit(penalizer):
        return MABLEAFTFitter(penalizer=penalizer, degree=0).fit(mixed, "left", "right").params_

    expected = fit([0.0, 5.0])
    assert_series_equal(fit(pd.Series({"x2": 5.0, "x1": 0.0})), expected)
    assert_series_equal(fit(pd.Series([0.0, 5.0], expected.index)[::-1]), expected)


def test_partial_effects_and_simulated_coefficients_go_by_name(mixed):
    fitter = MABLEAFTFitter(degree=0).fit(mixed, "left", "right")
    ax = fitter.plot_partial_effects_on_outcome(["x1", "x2"], pd.DataFrame({"x2": [1], "x1": [0]}))
    assert ax.lines[0].get_label() == "x1=0, x2=1"
    found, expected = (
        simulate.sample(20, stats.expon(), coef=coef, seed=0)
        for coef in (pd.Series({"x2": 2.0, "x1": 1.0}), [1, 2])
    )
    assert_frame_equal(found, expected)


def test_metrics(mixed):
    fitter, weights = MABLEAFTFitter(degree=0).fit(mixed, "left", "right"), mixed["x1"].abs()

    def scores(order):
        lower, upper, df = mixed["left"], order(mixed["right"]), order(mixed)
        curves = fitter.predict_survival_function(df, [1, 2, 9])
        return [
            metrics.interval_concordance_index(
                lower, upper, fitter.predict_median(df), order(weights)
            ),
            metrics.integrated_interval_brier_score(lower, upper, curves, order(weights)),
        ]

    np.testing.assert_allclose(scores(shuffled), scores(lambda values: values))
