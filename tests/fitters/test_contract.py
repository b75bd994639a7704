"""What a script written for lifelines' AFT fitters relies on."""

import copy
import inspect
import subprocess
import sys
import warnings

import lifelines
import matplotlib
import numpy as np
import pandas as pd
import pytest
from lifelines.calibration import survival_probability_calibration
from lifelines.exceptions import StatisticalWarning
from lifelines.fitters import ParametricRegressionFitter

from lifelines_mable import MABLEAFTFitter, MABLEFitter

NEEDS_NO_FIT = {
    "fit_intercept",
    "model_ancillary",
    "force_no_intercept",
    "regressors",
    "strata",
    "label",
}
WITH_GAPS = {"degree_path_", "check_assumptions"}
ARGUMENTS = {
    "quantity": "hazard",
    "kind": "martingale",
    "covariates": "x1",
    "values": [0, 1],
    "t": 1.0,
    "n_draws": 2,
    "n_resamples": 2,
}


def public_names(Fitter):
    names = {name for name in dir(Fitter) if not name.startswith(("_", "fit"))}
    return sorted(names - NEEDS_NO_FIT)


def use(fitter, name, df):
    if not callable(member := getattr(fitter, name)):
        return member
    if name == "plot_covariate_groups":
        with pytest.warns(DeprecationWarning, match="deprecated"):
            return member("x1", [0, 1])
    known = {"df": df, **ARGUMENTS} | (
        {"quantity": "restricted_mean"} if "marginal" in name else {}
    )
    if name.endswith("_ratio"):
        known["at"] = {"x1": [0, 1]}
    return member(
        **{key: known[key] for key in inspect.signature(member).parameters if key in known}
    )


@pytest.mark.parametrize("formula", ["x1 + x2", "1"])
def test_every_public_member_works(Fitter, mixed, formula):
    df = mixed.head(40)
    fitter = Fitter(time_transform="weibull").fit(df, "left", "right", formula=formula)
    assert isinstance(fitter, ParametricRegressionFitter)
    for name in public_names(Fitter):
        if formula == "1" and name in ("plot_covariate_groups", "plot_partial_effects_on_outcome"):
            with pytest.raises(KeyError, match="no covariate 'x1'"):
                fitter.plot_partial_effects_on_outcome("x1", [0])
            continue
        if formula == "1" and name.endswith("_ratio"):
            with pytest.raises(KeyError, match="does not use"):
                use(fitter, name, df)
            continue
        if formula == "1" and name == "log_likelihood_ratio_test":
            with pytest.raises(ValueError, match="logrank_test"):
                use(fitter, name, df)
            continue
        if name == "predict_cure_fraction":
            with pytest.raises(ValueError, match="no cure fraction"):
                use(fitter, name, df)
            continue
        if name in ("frailty_sd_", "random_effects_", "plot_random_effects"):
            with pytest.raises(ValueError, match="no random intercept"):
                use(fitter, name, df)
            continue
        assert_works(fitter, name, df)


def test_every_public_member_works_with_a_random_intercept(clustered):
    df = clustered.head(80)
    fitter = MABLEAFTFitter(degree=0, time_transform="weibull")
    fitter.fit(df, "left", "right", frailty_col="group", timeline=[0.5, 2])
    for name in sorted(set(public_names(MABLEAFTFitter)) - {"predict_cure_fraction"}):
        assert_works(fitter, name, df)


def assert_works(fitter, name, df):
    value = use(fitter, name, df)
    if isinstance(value, pd.DataFrame | pd.Series | float) and name not in WITH_GAPS:
        assert not np.any(pd.isna(value)), name
    matplotlib.pyplot.close("all")


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_use_before_fit_says_so(Fitter, mixed):
    assert repr(Fitter()) == f"<lifelines_mable.{Fitter.__name__}>"
    assert not hasattr(Fitter(), "params_")
    for name in set(public_names(Fitter)) - {"plot_covariate_groups"}:
        with pytest.raises(ValueError, match="not fitted yet"):
            use(Fitter(), name, mixed)


@pytest.mark.parametrize(
    "method", ["fit_interval_censoring", "fit_left_censoring", "fit_right_censoring"]
)
def test_signatures_are_lifelines(Fitter, method):
    theirs = inspect.signature(
        getattr(lifelines.WeibullAFTFitter, method.replace("_right_censoring", ""))
    )
    ours = inspect.signature(getattr(Fitter, method))
    assert list(ours.parameters)[: len(theirs.parameters)] == list(theirs.parameters)


def test_all_ways_to_fit_agree(Fitter, durations, assert_same_fit):
    times, seen, covariates = durations["T"], durations["E"] == 1, durations[["x1", "x2"]]
    bounds = covariates.assign(left=times, right=times.where(seen))
    expected = Fitter().fit(bounds, "left", "right")
    assert_same_fit(Fitter().fit_right_censoring(durations, "T", "E"), expected)
    assert_same_fit(Fitter().fit(durations, duration_col="T", event_col="E"), expected)
    assert_same_fit(
        Fitter().fit_interval_censoring(bounds.assign(E=seen), "left", "right", "E"), expected
    )
    expected.fit(covariates.assign(left=times.where(seen), right=times), "left", "right")
    assert_same_fit(Fitter().fit_left_censoring(durations, "T", "E"), expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f, df: f.fit(df, "T", "E"), "fit_right_censoring"),
        (lambda f, df: f.fit(df, "T"), "fit_right_censoring"),
        (lambda f, df: f.fit(df, "T", event_col="E"), "fit_right_censoring"),
        (lambda f, df: f.fit_right_censoring(df, "T", "E", fit_intercept=False), "intercept"),
        (lambda f, df: f.fit_right_censoring(df, "T", "E", fit_options={"a": 1}), "optimiser"),
        (
            lambda f, df: f.fit_right_censoring(df, "T", "E", initial_point=np.zeros(4)),
            "each of the 2",
        ),
        (lambda f, df: f.fit_right_censoring(df, "T", "E", fixed_params={"age": 1}), "'x1', 'x2'"),
    ],
)
def test_refusals(Fitter, durations, call, message):
    with pytest.raises(ValueError, match=message):
        call(Fitter(), durations)


@pytest.mark.parametrize(
    "settings",
    [
        *({"degree": bad} for bad in (-1, 2.5, True, "3", [], 501, range(10**12))),
        *(
            {name: "other"}
            for name in ("degree_selection", "time_transform", "covariance", "solver")
        ),
        {"tau": 0},
        {"tau": 9, "time_transform": "weibull"},
        {"l1_ratio": 2},
        {"penalizer": -1},
        {"penalizer": [1, 2, 3]},
        {"x0": {"age": 1}},
    ],
)
def test_bad_settings_are_named(mixed, settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        MABLEAFTFitter(**settings).fit(mixed, "left", "right")


# lifelines draws its calibration curve up to a probability of 1, and takes log(0) there.
@pytest.mark.filterwarnings(r"ignore::RuntimeWarning:lifelines\..*")
def test_lifelines_cross_validation_and_calibration(Fitter, durations):
    fitter = Fitter()
    scores = lifelines.utils.k_fold_cross_validation(
        fitter, durations, "T", "E", 3, "concordance_index", seed=0
    )
    assert np.mean(scores) > 0.7
    _, error, _ = survival_probability_calibration(
        fitter.fit_right_censoring(durations, "T", "E"), durations, 2
    )
    assert error < 0.1


@pytest.mark.filterwarnings(r"ignore::RuntimeWarning:(lifelines|pandas|autograd)\..*")
def test_lifelines_calibration_finds_the_outcome_of_any_right_censored_fit(durations, mixed):
    def error(fitter, df):
        return survival_probability_calibration(fitter, df, 2)[1]

    def fit(df, *columns):
        return MABLEAFTFitter(degree=0).fit_right_censoring(df, *columns, formula="x1 + x2")

    assert error(fit(durations, "T", "E"), durations) < 0.02
    bounds = durations.assign(upper=durations["T"].where(durations["E"] == 1, np.inf))
    fitter = MABLEAFTFitter(degree=0).fit(bounds, "T", "upper", formula="x1 + x2")
    # lifelines smooths bounds with another optimiser, so the error is not the very same.
    later = bounds.assign(T=2 * bounds["T"], upper=2 * bounds["upper"])
    assert error(fitter, bounds) < 0.02 < 0.2 < error(fitter, later)
    of_intervals = MABLEAFTFitter(degree=0).fit(mixed, "left", "right")
    assert (of_intervals.duration_col, of_intervals.event_col) == (None, None)


def test_information_criteria_count_the_baseline(Fitter, mixed):
    fitter = Fitter(degree=4, time_transform="weibull").fit(mixed, "left", "right")
    deviance, count = -2 * fitter.log_likelihood_, fitter.effective_df_
    assert 2 + 2 <= count < 2 + 2 + 4
    assert pytest.approx((deviance + 2 * count, deviance + count * np.log(150))) == (
        fitter.AIC_,
        fitter.BIC_,
    )


def snapshot(fitter):
    test = fitter.log_likelihood_ratio_test()
    return (
        fitter.summary.to_csv(),
        fitter.concordance_index_,
        test.test_statistic,
        fitter.duration_col,
        repr(fitter),
    )


def test_refit_leaves_nothing_stale(Fitter, durations, cosmesis):
    fitter = Fitter().fit_right_censoring(durations, "T", "E", timeline=[1], robust=True)
    snapshot(fitter)
    assert snapshot(fitter.fit(cosmesis, "left", "right")) == snapshot(
        Fitter().fit(cosmesis, "left", "right")
    )
    assert fitter.timeline.size > 1


def test_failed_refit_leaves_the_fit_whole(Fitter, durations, mixed):
    fitter = Fitter().fit_right_censoring(durations, "T", "E")
    before = snapshot(fitter)
    with pytest.raises(ValueError, match="constant"):
        fitter.fit(mixed.assign(x1=1), "left", "right")
    with pytest.raises(StatisticalWarning):
        fitter.fit(mixed, "left", "right", cluster_col="x2", formula="x1 + x2")
    assert snapshot(fitter) == before
    assert lifelines.utils.CensoringType.is_right_censoring(fitter)


def test_fit_shares_nothing_with_the_caller(Fitter, durations):
    df = durations.assign(w=1.0, entry=0.0)
    original = df.copy()
    fitter = Fitter().fit_right_censoring(df, "T", "E", weights_col="w", entry_col="entry")
    pd.testing.assert_frame_equal(df, original)
    df.iloc[:] = 7
    for values in (fitter.params_, fitter.baseline_weights_, fitter.weights, fitter.timeline):
        values[:] = 7
    expected = Fitter().fit_right_censoring(original, "T", "E", weights_col="w", entry_col="entry")
    assert snapshot(fitter) == snapshot(expected)


def test_no_global_state_changes(Fitter, mixed):
    def state():
        seed = np.random.get_state()[1].tolist()  # noqa: NPY002
        return list(warnings.filters), np.geterr(), seed, dict(matplotlib.rcParams)

    before = state()
    fitter = Fitter().fit(mixed, "left", "right", formula="x1 + C(x2)")
    fitter.print_summary()
    fitter.bootstrap(mixed, 2)
    fitter.plot_fit(mixed.head(30))
    fitter.compute_residuals(mixed, "deviance")
    assert state() == before


def test_first_fit_in_a_process_is_silent():
    code = """
import warnings, lifelines_mable as m
warnings.simplefilter("error")
df = m.simulate.sample(80, m.simulate.LogNormalMixture(), m.simulate.inspections(), seed=0)
for Fitter in (m.MABLEAFTFitter, m.MABLEPHFitter, m.MABLEPOFitter):
    Fitter(degree=2, time_transform="weibull").fit(df, "left", "right")
"""
    assert not subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout


@pytest.mark.filterwarnings("ignore:The largest candidate degree")
def test_progress_shows_each_degree(cosmesis, capsys):
    MABLEAFTFitter(degree=[4, 5, 6], tau=100).fit(cosmesis, "left", "right", show_progress=True)
    assert capsys.readouterr().out.count("log-likelihood -14") == 3


def test_degrees_from_a_generator_serve_every_fit(cosmesis):
    fitter = MABLEAFTFitter(degree=(2 * k for k in range(3)), time_transform="weibull")
    for each in (copy.deepcopy(fitter), fitter, fitter):
        assert each.fit(cosmesis, "left", "right").degree_path_.index.max() == 4
    alone = MABLEFitter(degree=iter([1, 3]), time_transform="weibull").fit(
        cosmesis["left"], cosmesis["right"]
    )
    assert alone.degree_path_.index.max() == 3
