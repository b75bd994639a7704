"""Strata, against separate fits, a Weibull model with a spread for each, and invariances."""

import numpy as np
import pandas as pd
import pytest
from lifelines import WeibullAFTFitter
from lifelines.exceptions import ConvergenceError, ConvergenceWarning, StatisticalWarning

from lifelines_mable import (
    MABLEAFTFitter,
    MABLEPHFitter,
    k_fold_cross_validation,
    metrics,
)

WEIBULL = {"degree": 0, "time_transform": "weibull"}
ENDS = ["estimate", "lower", "upper"]


def fit(fitter, df, **arguments):
    return fitter.fit(df, "left", "right", **{"strata": "site"} | arguments)


@pytest.fixture
def twins(sites, as_if_many_units):
    """Weibull strata are a location and a spread for each."""
    df = sites.assign(g=sites.index // 3, w=1.0 + sites.index % 4, e=sites["left"] / 3)
    shared = {"cluster_col": "g", "weights_col": "w", "weights_type": "sampling", "entry_col": "e"}
    blocks = {"strata": None, "formula": "x1 + x2 + site", "ancillary": "site"}
    return df, *(fit(MABLEAFTFitter(**WEIBULL), df, **shared | each) for each in ({}, blocks))


def test_weibull_strata_are_lifelines_model_with_ancillary(sites):
    ours = fit(MABLEAFTFitter(**WEIBULL), sites)
    theirs = WeibullAFTFitter().fit_interval_censoring(
        sites, "left", "right", formula="x1 + x2 + site", ancillary="site"
    )
    columns = ["coef", "se(coef)"]
    expected = theirs.summary.loc["lambda_"].loc[["x1", "x2"], columns]
    np.testing.assert_allclose(ours.summary[columns], expected, atol=1e-4)
    assert pytest.approx(theirs.AIC_) == ours.AIC_


@pytest.mark.filterwarnings("ignore:Profile limits ignore robust")
def test_inference_with_weights_entry_and_clusters(twins):
    df, ours, other = twins
    pd.testing.assert_frame_equal(ours.summary, other.summary[:2], rtol=1e-4)
    assert ours.score(df) == pytest.approx(other.score(df))
    pd.testing.assert_frame_equal(
        *(f.compute_residuals(df, "deviance") for f in twins[1:]), atol=1e-5
    )
    pd.testing.assert_frame_equal(*(f.sample_event_times(df, 2, 0) for f in twins[1:]), rtol=1e-4)
    limits = (f.profile_confidence_intervals(df)[:2].to_numpy() for f in twins[1:])
    np.testing.assert_allclose(*limits, atol=1e-4)


@pytest.mark.parametrize("quantity", ["survival_function", "percentile", "restricted_mean"])
def test_predictions_and_averages(twins, quantity):
    df, when = twins[0][:12], {} if quantity == "percentile" else {"times": [1.0, 2.0]}
    for call in (
        lambda f: f.predict_with_confidence(df, quantity, **when),
        lambda f: f.predict_marginal(df, quantity, at={"x2": [-1, 1]}, contrast="ratio", **when),
        lambda f: f.predict_marginal(df, quantity, at={"site": [*"ac"]}, contrast="ratio", **when),
    ):
        ours, other = (call(f)[ENDS].to_numpy() for f in twins[1:])
        # The solvers agree to a share of an error. A median's limits span ten powers of ten here.
        widths = np.log(other[:, 2:] / other[:, 1:2])
        assert (np.abs(np.log(ours / other)) <= 1e-5 * np.maximum(widths, 10)).all()


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.usefixtures("as_if_many_units")
def test_strata_that_share_nothing_are_separate_fits(sites, robust):
    sites = sites.assign(**{site: sites["x2"] * (sites["site"] == site) for site in "abc"})
    whole = fit(
        MABLEAFTFitter(degree=0, time_transform="lognormal"),
        sites,
        formula="a + b + c",
        robust=robust,
    )
    total = 0.0
    for site, df in sites.groupby("site"):
        part = MABLEAFTFitter(degree=0, time_transform="lognormal").fit(
            df, "left", "right", formula=site, robust=robust
        )
        total += part.AIC_
        pd.testing.assert_frame_equal(
            whole.summary.loc[part.params_.index], part.summary, atol=1e-3
        )
        bands = (f.predict_with_confidence(df[:2], "hazard", [1])[ENDS] for f in (whole, part))
        np.testing.assert_allclose(*bands, rtol=1e-3)
    assert pytest.approx(total) == whole.AIC_


@pytest.mark.usefixtures("at_the_maximum")
def test_each_stratum_has_its_baseline(Fitter, sites, capsys):
    fitter = fit(Fitter(degree=10, degree_selection="aic"), sites)
    assert fitter.convergence_.converged
    assert fitter.score(sites) * 270 == pytest.approx(fitter.log_likelihood_)
    assert fitter.degree_path_["AIC"].groupby("site").min().tolist() == pytest.approx(
        [fitter.AIC_] * 3
    )
    centre = (
        sites[["x1", "x2"]].mean().to_frame().T.merge(pd.Series([*"abc"], name="site"), "cross")
    )
    assert fitter.baseline_survival_.columns.tolist() == [*"abc"]
    np.testing.assert_allclose(fitter.baseline_survival_, fitter.predict_survival_function(centre))
    assert fitter.median_survival_time_.index.tolist() == [*"abc"]
    fitter.print_summary(style="ascii")
    events = np.isfinite(sites["right"][sites["site"] == "b"]).sum()
    laws = {"weibull": "Weibull", "loglogistic": "log-logistic", "lognormal": "log-normal"}
    printed = " ".join(capsys.readouterr().out.split())
    assert f"stratum site=b = 90 rows, {events} events" in printed
    shape = "smoothly adjusted" if fitter.degree_["b"] else "as the data show no need"
    assert f"{laws[fitter.time_transform_['b']]}, {shape}" in printed
    assert "(chosen by AIC)" in printed


def test_one_stratum_changes_nothing(Fitter, two_modes):
    plain, df = Fitter().fit(two_modes, "left", "right"), two_modes.assign(site="only")
    one = fit(Fitter(), df)
    pd.testing.assert_frame_equal(one.summary, plain.summary, rtol=1e-9)
    assert (one.degree_["only"], one.AIC_) == (plain.degree_, plain.AIC_)
    assert one.concordance_index_ == plain.concordance_index_
    bands = (f.predict_with_confidence(df[:3], "survival_function", [1, 2]) for f in (one, plain))
    pd.testing.assert_frame_equal(*bands)


def test_an_aft_stratum_may_have_its_own_unit_of_time(sites):
    factor = np.where(sites["site"] == "b", 1000, 1)
    scaled = sites.assign(left=sites["left"] * factor, right=sites["right"] * factor)
    one, other = (fit(MABLEAFTFitter(), df) for df in (sites, scaled[::-1]))
    pd.testing.assert_frame_equal(one.summary, other.summary, rtol=1e-3)


@pytest.mark.parametrize("l1_ratio", [0, 1])
def test_a_penalty_counts_once(mixed, l1_ratio):
    doubled = pd.concat([mixed.assign(site=site) for site in "ab"])
    model = {"penalizer": 0.25, "l1_ratio": l1_ratio, "degree": 0}
    ours = fit(MABLEPHFitter(**model), doubled)
    pooled = MABLEPHFitter(**model).fit(doubled.drop(columns="site"), "left", "right")
    np.testing.assert_allclose(ours.params_, pooled.params_, atol=1e-6)
    np.testing.assert_allclose(ours.standard_errors_, pooled.standard_errors_, rtol=1e-4)


def test_likelihood_ratios_keep_the_strata(Fitter, sites):
    fitter = fit(Fitter(**WEIBULL), sites)
    for formula, found in [
        ("1", fitter.log_likelihood_ratio_test().test_statistic),
        ("x2", fitter.term_tests(sites)["statistic"].iloc[0]),
    ]:
        held = dict.fromkeys({"x1", "x2"} - {formula}, 0)
        null = fit(Fitter(**WEIBULL), sites, fixed_params=held)
        assert found == pytest.approx(2 * (fitter.log_likelihood_ - null.log_likelihood_))


def test_without_covariates_the_strata_are_separate(sites):
    fitter = MABLEAFTFitter(degree=0, time_transform="weibull")
    parts = [fitter.fit(df, "left", "right", formula="1").AIC_ for _, df in sites.groupby("site")]
    whole = fit(fitter, sites, formula="1")
    assert pytest.approx(sum(parts)) == whole.AIC_


def test_pairs_are_compared_within_strata(sites):
    fitter = fit(MABLEPHFitter(degree=0), sites)
    counts = sum(
        np.array(
            metrics.interval_concordance_counts(df["left"], df["right"], fitter.predict_median(df))
        )
        for _, df in sites.groupby("site")
    )
    assert fitter.concordance_index_ == pytest.approx(counts @ [1, 0, 0.5] / counts.sum())
    assert 0.5 < fitter.score(sites[sites["site"] == "c"], "concordance_index") < 1


def test_resamples_and_folds_keep_a_small_stratum(sites):
    df = pd.concat(
        [sites[sites["site"] == "a"], sites[sites["left"] == sites["right"]][:9].assign(site="z")]
    )
    fitter = fit(MABLEAFTFitter(degree=0), df)
    draws = fitter.bootstrap(df, 6, seed=0)
    assert draws.choices["degree"].tolist() == [(0, 0)] * 6
    scores = k_fold_cross_validation(
        fitter, df, "left", "right", 3, fitter_kwargs={"strata": "site"}, seed=0
    )
    assert np.isfinite(scores).all()


def test_several_columns_in_any_spelling(sites):
    df = sites.assign(half=pd.cut(sites.index % 2, 2))
    both = fit(MABLEPHFitter(degree=0), df, strata=["site", "half"])
    joined = fit(MABLEPHFitter(degree=0), sites.assign(site=df["site"] + df["half"].astype(str)))
    pd.testing.assert_frame_equal(both.summary, joined.summary, rtol=1e-5)
    assert both.strata == both.degree_.index.names == ["site", "half"]
    padded = df.assign(site=df["site"] + " ").rename(columns={"half": "Half"})
    pd.testing.assert_series_equal(both.predict_median(padded), both.predict_median(df))


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (lambda df: df["site"].where(df.index > 3, "z"), {}, "stratum 'z' of 'site' is too small"),
        (lambda df: np.isfinite(df["right"]), {}, "stratum False .* too small.* and 0"),
        (lambda df: df.index, {}, "270 strata, and the limit is 200.* cluster_col"),
        (lambda df: df["site"].where(df.index > 0), {}, "'site' has missing values in row 0"),
        (lambda df: df["x2"], {}, "'x2' is constant within every stratum"),
        (lambda df: df["site"], {"formula": "x1 + site"}, r"'site\[T.b\]'.* constant within"),
        (lambda df: df["x2"], {"formula": "x1 + I(x1 + x2)"}, "collinear with 'x1' within strata"),
        (lambda df: df["site"], {"strata": "sight"}, "'sight' is missing"),
    ],
)
def test_refusals(sites, change, arguments, message):
    with pytest.raises(ValueError, match=message):
        fit(MABLEAFTFitter(), sites.assign(site=change), **arguments)


def test_other_refusals(sites):
    with pytest.raises(TypeError, match="name of a column"):
        fit(MABLEAFTFitter(), sites, strata=sites["site"])
    fitter = fit(MABLEAFTFitter(degree=0), sites)
    with pytest.raises(ValueError, match=r"stratum 'z' of 'site' was unseen .* rows 7 "):
        fitter.predict_median(sites.loc[[7]].assign(site="z"))


def test_what_the_data_leave_open_is_said(Fitter, sites):
    once = sites[sites["site"] == "c"].assign(left=lambda df: df.index % 2)
    once["right"] = np.where(once["left"], np.inf, 1.0)
    with pytest.raises(ConvergenceError, match="spread of event times in stratum 'c'"):
        fit(Fitter(), pd.concat([sites[sites["site"] != "c"], once]))
    immune = np.isinf(sites["right"]) & (sites.index % 2 == 0)
    with pytest.warns(ConvergenceWarning, match="'immune' can grow without bound"):
        assert not fit(Fitter(degree=0), sites.assign(immune=immune)).convergence_.converged


def test_a_stratum_that_the_coefficients_determine_exactly_is_named(sites):
    tight = sites[sites["site"] == "c"]
    middle = np.exp(0.5 * tight["x1"] - 0.5 * tight["x2"])
    df = pd.concat(
        [sites[sites["site"] == "a"], tight.assign(left=middle / 1.1, right=middle * 1.1)]
    )
    with pytest.raises(ConvergenceError, match="spread of event times in stratum 'c'"):
        fit(MABLEAFTFitter(time_transform="loglogistic"), df)


def test_doubtful_strata_warn(sites):
    with pytest.warns(StatisticalWarning, match="The 12 strata have only"):
        fit(MABLEAFTFitter(**WEIBULL), sites.assign(site=sites.index % 12))
    df = sites.assign(e=np.where(sites["site"] == "b", 0.5, 0)).query("right > e")
    fitter = fit(MABLEAFTFitter(**WEIBULL), df, entry_col="e")
    fitter.predict_median(df[df["site"] == "a"])
    with pytest.warns(StatisticalWarning, match=r"before time 0\.5 in stratum 'b'"):
        fitter.predict_median(df)
