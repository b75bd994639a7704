"""Groups that cannot show a random intercept, or that it would misread."""

import numpy as np
import pandas as pd
import pytest
from lifelines.datasets import load_recur
from lifelines.exceptions import ConvergenceError, StatisticalWarning

from lifelines_mable import MABLEAFTFitter, MABLEPHFitter

WEIBULL = {"degree": 0, "time_transform": "weibull"}
ROWS = np.arange(160)


def fit(df, **arguments):
    arguments = {"formula": "x1 + x2", "frailty_col": "group"} | arguments
    return MABLEAFTFitter(**WEIBULL).fit(df, "left", "right", **arguments)


@pytest.mark.parametrize(
    ("columns", "arguments", "message"),
    [
        ({"group": np.where(ROWS == 7, np.nan, ROWS // 4)}, {}, "'group' has missing .* row 7"),
        ({"group": np.where(ROWS == 7, " ", "a")}, {}, "'group' has missing .* row 7"),
        ({"group": "a"}, {}, "'group' holds a single group"),
        ({"group": ROWS}, {}, "Every group in column 'group' has one row"),
        ({"n": ROWS % 4 == 0}, {"weights_col": "n"}, "has one row"),
        ({"ward": ROWS % 20}, {"cluster_col": "ward"}, "of 'group' lie in several clusters"),
        ({"group": ROWS // 8}, {"strata": "group"}, "holds a single group|both"),
        ({}, {"fixed_params": {("frailty_", "sd"): -1}}, "must not be negative"),
        ({}, {"formula": "x1 + C(group)"}, "give every group of 'group' an effect of its own"),
        ({}, {"frailty_col": "herd"}, "herd"),
    ],
)
def test_refusals(clustered, columns, arguments, message):
    with pytest.raises(ValueError, match=message):
        fit(clustered.assign(**columns), **arguments)


def test_other_refusals(clustered):
    with pytest.raises(TypeError, match="one column"):
        fit(clustered, frailty_col=["group", "x2"])
    many = pd.concat([clustered] * 31, keys=range(31), names=["site"]).reset_index("site")
    with pytest.raises(ValueError, match="31 strata, and with frailty_col the limit is 30"):
        fit(many, strata="site")


def test_recurrent_events_on_one_clock_cannot_enter_together():
    arguments = {"entry_col": "TIME0", "frailty_col": "ID", "formula": "AGE", "entry_by": "group"}
    with pytest.raises(ValueError, match="'TIME0' mostly starts a row where another one ends"):
        MABLEPHFitter().fit_right_censoring(load_recur(), "TIME1", "CENSOR", **arguments)


def test_members_that_are_copies_have_no_maximum(clustered):
    exact = clustered[clustered["left"] == clustered["right"]].assign(group=lambda df: df.index)
    with pytest.raises(ConvergenceError, match="explains all variation"):
        fit(pd.concat([exact, exact]))


@pytest.mark.parametrize(
    ("columns", "arguments", "message"),
    [
        ({"group": np.maximum(ROWS, 5)}, {}, "Only 5 rows share their group"),
        ({"w": 1 + ROWS % 2}, {"weights_col": "w", "weights_type": "sampling"}, "differ within"),
    ],
)
def test_warnings(clustered, columns, arguments, message):
    with pytest.warns(StatisticalWarning, match=message):
        fit(clustered.assign(**columns), **arguments)


def test_labels_are_read_as_other_categories_are(clustered):
    text = [f"cow {group}{' ' * (row % 2)}" for row, group in enumerate(clustered["group"])]
    df = clustered.assign(group=text)
    padded, plain, before = fit(df, formula=None), fit(clustered), df.copy()
    pd.testing.assert_series_equal(padded.params_, plain.params_)
    pd.testing.assert_series_equal(
        padded.predict_median(df[:9], frailty="group"),
        plain.predict_median(clustered[:9], frailty="group"),
    )
    pd.testing.assert_frame_equal(df, before)


def test_a_group_without_weight_keeps_the_law_of_a_new_one(clustered):
    fitter = fit(
        clustered.assign(n=ROWS >= 4), weights_col="n", cluster_col="group", weights_type="counts"
    )
    mean, sd, n_rows = fitter.random_effects_.loc[0]
    np.testing.assert_allclose([mean, n_rows], 0, atol=1e-5)
    assert 1 < sd / fitter.frailty_sd_ < 1.05
    own, new = (
        fitter.predict_median(clustered[:1], frailty=each) for each in ("group", "marginal")
    )
    np.testing.assert_allclose(own, new, rtol=1e-5)
