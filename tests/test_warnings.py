"""One cause gives one warning."""

import warnings

import numpy as np
import pytest
from scipy import stats

from lifelines_mable import MABLEAFTFitter, MABLEPHFitter, k_fold_cross_validation, simulate

BOUNDS = "left", "right"


def only_warning(call, *arguments, **keywords):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call(*arguments, **keywords)
    (message,) = (str(each.message) for each in caught)
    return message


def test_many_small_strata():
    df = simulate.sample(400, stats.weibull_min(2), simulate.exact(), coef=[1.5, -1.5], seed=0)
    fit = MABLEPHFitter(degree=0).fit
    assert "only 10 events each" in only_warning(
        fit, df.assign(s=df.index % 40), *BOUNDS, strata="s"
    )


def test_late_entry_in_several_strata(sites):
    df = sites.assign(left=sites["left"] + 1, right=sites["right"] + 1)
    df["entry"] = df["site"].map({"a": 0.7, "b": 0.8, "c": 0.9})
    fitter = MABLEAFTFitter(degree=0).fit(df, *BOUNDS, strata="site", entry_col="entry")
    for predict in (fitter.predict_survival_function, fitter.predict_marginal):
        message = only_warning(predict, df, times=[2])
        assert all(f"in stratum '{site}'" in message for site in "abc")


def test_a_contrast_of_percentiles_that_do_not_exist(cured):
    average = MABLEAFTFitter(degree=0).fit(cured, *BOUNDS, cure=True).predict_marginal
    asked = {"at": {"x2": [-1, 1]}, "contrast": "difference", "p": 0.01}
    assert "cure fraction" in only_warning(average, cured, "percentile", **asked)


def test_a_covariate_that_is_the_time(episodes):
    df = episodes.drop_duplicates("id").loc[lambda d: d.index.repeat(12)].reset_index(drop=True)
    df["start"] = df["visit"] = df.groupby("id").cumcount() / 2
    arguments = {"formula": "visit", "id_col": "id", "start_col": "start"}
    message = only_warning(MABLEAFTFitter(degree=0).fit, df, *BOUNDS, **arguments)
    assert "'visit' seems to be the same for all subjects" in message


def test_folds_that_differ_by_their_figures_alone(mixed):
    df = mixed.assign(w=1 + mixed.index % 7)
    fitter, arguments = (
        MABLEAFTFitter(degree=0),
        {"fitter_kwargs": {"weights_col": "w", "robust": True}},
    )
    message = only_warning(k_fold_cross_validation, fitter, df, *BOUNDS, 3, seed=0, **arguments)
    assert "read as counts" in message
    assert message.endswith("with other figures.")


def test_different_covariates_keep_their_own_warnings(mixed):
    df = mixed.astype({"x1": str}).assign(x3=(mixed["x1"] ** 2).astype(str))
    fitter, arguments = MABLEAFTFitter(degree=0), {"fitter_kwargs": {"formula": "x1 + x3"}}
    with warnings.catch_warnings(record=True, action="always") as caught:
        k_fold_cross_validation(fitter, df, *BOUNDS, 3, seed=0, **arguments)
    assert [str(each.message)[:11] for each in caught] == ["Column 'x1'", "Column 'x3'"]


@pytest.mark.parametrize("robust", [False, True])
def test_the_tests_of_a_fit_that_did_not_converge(cosmesis, robust):
    df = cosmesis.assign(late=np.isinf(cosmesis["right"]) & (cosmesis["left"] > 40))
    fitter = MABLEAFTFitter()
    assert "'late'" in only_warning(fitter.fit, df, *BOUNDS, robust=robust)
    assert "did not converge" in only_warning(fitter.term_tests, df)
