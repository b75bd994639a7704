"""Covariates that change: reference values, invariances, and the subject as the unit."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lifelines import CoxTimeVaryingFitter
from lifelines.datasets import load_stanford_heart_transplants
from lifelines.exceptions import StatisticalWarning
from lifelines.utils import add_covariate_to_timeline, to_long_format

from lifelines_mable import (
    MABLEAFTFitter,
    MABLEPHFitter,
    MABLEPOFitter,
    k_fold_cross_validation,
)

PATHS = {"id_col": "id", "start_col": "start"}
WEIBULL = {"degree": 0, "time_transform": "weibull"}
HEART = load_stanford_heart_transplants()


def fit(fitter, df, **arguments):
    return fitter.fit(df, "left", "right", **PATHS | {"formula": "x1 + x2"} | arguments)


def by_month():
    last = HEART.groupby("id")[["stop", "event"]].transform("last")
    left = np.where(last["event"], 30 * np.ceil(last["stop"] / 30) - 30, last["stop"])
    right = np.where(last["event"], left + 30, np.inf)
    return HEART.drop(columns=["stop", "event"]).assign(left=left, right=right)


@pytest.mark.parametrize(
    ("Model", "coef", "errors", "exact", "monthly"),
    [
        (
            MABLEAFTFitter,
            [-0.05682, 0.21174, 1.40101, -0.04397],
            [0.02499, 0.13206, 0.67475, 0.45126],
            -489.58128,
            [0.14784, 0.49210, -235.06385],
        ),
        (
            MABLEPHFitter,
            [0.03220, -0.11547, -0.75615, -0.10233],
            [0.01396, 0.06933, 0.36505, 0.31615],
            -489.53392,
            [-0.19866, 0.35345, -234.95154],
        ),
    ],
)
def test_weibull_reference_values(Model, coef, errors, exact, monthly):
    fitter = Model(**WEIBULL).fit_time_varying(HEART, "event", id_col="id")
    found = [*fitter.params_, *fitter.standard_errors_, fitter.log_likelihood_]
    np.testing.assert_allclose(found, [*coef, *errors, exact], atol=1e-4)
    fitter.fit(by_month(), "left", "right", **PATHS)
    found = [fitter.params_.iloc[-1], fitter.standard_errors_.iloc[-1], fitter.log_likelihood_]
    np.testing.assert_allclose(found, monthly, atol=1e-4)


def test_the_flexible_fit_is_close_to_coxs():
    ours = MABLEPHFitter().fit_time_varying(HEART, "event", id_col="id")
    cox = CoxTimeVaryingFitter().fit(HEART, "event", id_col="id")
    assert ((ours.params_["beta_"] - cox.params_).abs() < 0.3 * cox.standard_errors_).all()


@given(seed=st.integers(0, 1000), Model=st.sampled_from([MABLEAFTFitter, MABLEPHFitter]))
def test_order_cuts_and_late_episodes_change_nothing(seed, Model):
    rng, df = np.random.default_rng(seed), by_month().iloc[:90]
    extra = df.sample(40, random_state=seed).assign(start=lambda df: df["start"] + 0.25)
    last = df.drop_duplicates("id")
    late = last.assign(start=last["right"].where(np.isfinite, last["left"]) + 400, age=np.nan)
    other = pd.concat([df, extra, late]).assign(unused=lambda df: rng.random(len(df)))
    one, two = (
        fit(Model(degree=0), each, formula="bs(age, df=3) + transplant")
        for each in (df, other.sample(frac=1, random_state=seed))
    )
    pd.testing.assert_frame_equal(one.summary, two.summary, rtol=1e-6)
    assert pytest.approx(two.BIC_, abs=1e-6) == one.BIC_
    pd.testing.assert_frame_equal(one.baseline_survival_, two.baseline_survival_, rtol=1e-6)


def test_constant_paths_are_the_plain_fit(PathFitter, two_modes, assert_same_fit):
    rows = two_modes.assign(id=two_modes.index, start=0.0)
    plain, df = (
        PathFitter().fit(two_modes, "left", "right"),
        pd.concat([rows, rows.assign(start=1)]),
    )
    assert_same_fit(fit(PathFitter(), df), plain, rtol=1e-9)
    # A change too small to matter takes the other way through the likelihood.
    nudged = fit(PathFitter(), df.assign(x1=df["x1"] + 1e-9 * df["start"]))
    assert nudged.log_likelihood_ == pytest.approx(plain.log_likelihood_, abs=1e-5)
    np.testing.assert_allclose(nudged.params_, plain.params_, atol=1e-5)


def test_an_episode_at_the_upper_bound_has_no_effect(PathFitter, episodes, assert_same_fit):
    found = episodes[np.isfinite(episodes["right"])].drop_duplicates("id")
    df = pd.concat([episodes, found.assign(start=found["right"], x1=50.0)])
    assert_same_fit(
        fit(PathFitter(degree=1, time_transform="weibull"), df),
        fit(PathFitter(degree=1, time_transform="weibull"), episodes),
        rtol=1e-9,
    )


@pytest.mark.usefixtures("as_if_many_units")
def test_hazards_along_a_path_are_rows_with_delayed_entry():
    histories = MABLEPHFitter(**WEIBULL).fit_time_varying(HEART, "event", id_col="id", robust=True)
    rows = MABLEPHFitter(**WEIBULL).fit_right_censoring(
        HEART, "stop", "event", entry_col="start", cluster_col="id"
    )
    pd.testing.assert_frame_equal(histories.summary, rows.summary, rtol=1e-5)
    by_row = rows.compute_residuals(HEART, "martingale").groupby(HEART["id"]).sum()
    pd.testing.assert_frame_equal(
        histories.compute_residuals(HEART, "martingale"), by_row, atol=1e-5
    )
    tests = (each.log_likelihood_ratio_test().test_statistic for each in (histories, rows))
    assert next(tests) == pytest.approx(next(tests))
    assert pytest.approx(6 * (np.log(103) - 2)) == histories.BIC_ - histories.AIC_


def test_a_late_first_start_is_entry_with_the_first_covariates_before_it(PathFitter):
    df = HEART.assign(start=HEART["start"].where(HEART["start"] > 0, 0.5))
    late = PathFitter(**WEIBULL).fit_time_varying(df, "event", id_col="id")
    known = PathFitter(**WEIBULL).fit_time_varying(
        HEART.assign(e=0.5), "event", id_col="id", entry_col="e"
    )
    assert late.log_likelihood_ == pytest.approx(known.log_likelihood_)
    assert (late.entry == 0.5).all()
    assert late.score(df) * 103 == pytest.approx(late.log_likelihood_)


def test_lifelines_long_format_with_a_measurement_at_the_event(durations):
    base = to_long_format(durations.assign(id=durations.index), "T")
    times = np.r_[np.zeros(150), durations["T"] / 2, durations["T"]]
    doses = np.random.default_rng(0).normal(size=450)
    measured = pd.DataFrame({"id": np.tile(range(150), 3), "time": times, "dose": doses})
    df = add_covariate_to_timeline(base, measured, "id", "time", "E")
    last = df.drop_duplicates("id", keep="last")
    df = pd.concat([df.assign(E=False), last.assign(start=last["stop"], dose=9.0)])
    ours = MABLEPHFitter(degree=0).fit_time_varying(df, "E", id_col="id")
    fewer = add_covariate_to_timeline(base, measured[:300].copy(), "id", "time", "E")
    expected = MABLEPHFitter(degree=0).fit_time_varying(fewer, "E", id_col="id")
    pd.testing.assert_frame_equal(ours.summary, expected.summary)


def test_timedeltas_are_days():
    df = HEART.assign(**{name: pd.to_timedelta(HEART[name], "D") for name in ("start", "stop")})
    fitter = MABLEAFTFitter(**WEIBULL).fit_time_varying(df, "event", id_col="id")
    assert fitter.log_likelihood_ == pytest.approx(-489.58128)
    pd.testing.assert_series_equal(fitter.predict_median(df), fitter.predict_median(HEART))


def test_counts_entry_and_strata_together(PathFitter, episodes, assert_same_fit):
    number = episodes["id"].str[1:].astype(int)
    df = episodes.assign(w=1 + number % 2, e=episodes["left"] * (number % 3 == 0) / 2)
    twins = pd.concat([df, df[df["w"] == 2].assign(id=lambda df: df["id"] + "'")])
    shared = {"entry_col": "e", "strata": "site", "robust": True}
    counted = fit(
        PathFitter(**WEIBULL),
        df,
        weights_col="w",
        weights_type="counts",
        **shared,
    )
    copied = fit(PathFitter(**WEIBULL), twins, **shared)
    pd.testing.assert_frame_equal(counted.summary, copied.summary, rtol=1e-5)
    assert counted.score(df) * 180 == pytest.approx(counted.log_likelihood_)
    clustered = fit(PathFitter(**WEIBULL), twins, cluster_col="id", **shared)
    pd.testing.assert_frame_equal(clustered.summary, copied.summary, rtol=1e-5)


def test_refits_hold_coefficients_along_paths(PathFitter, episodes):
    fitter = fit(PathFitter(**WEIBULL), episodes)

    def ratio(fixed):
        held = fit(PathFitter(**WEIBULL), episodes, fixed_params=fixed)
        return 2 * (fitter.log_likelihood_ - held.log_likelihood_)

    upper = fitter.profile_confidence_intervals(episodes).iloc[0, 1]
    assert ratio({"x1": upper}) == pytest.approx(3.8415, abs=1e-3)
    assert fitter.term_tests(episodes)["statistic"].iloc[0] == pytest.approx(ratio({"x1": 0}))
    offset = fit(PathFitter(**WEIBULL), episodes, fixed_params={"x1": 0.3})
    assert offset.log_likelihood_ratio_test().test_statistic == pytest.approx(
        ratio({"x1": 0.3, "x2": 0}) - ratio({"x1": 0.3})
    )


def test_resamples_and_folds_keep_subjects_whole(mixed):
    rows = mixed.assign(id=mixed.index, start=0.0)
    df = pd.concat([rows, rows.assign(start=0.5, x1=rows["x1"] + 1e-9)], ignore_index=True)
    plain, histories = (
        MABLEAFTFitter(degree=0).fit(mixed, "left", "right"),
        MABLEAFTFitter(degree=0),
    )
    pd.testing.assert_frame_equal(
        fit(histories, df).bootstrap(df, 3, seed=0).params, plain.bootstrap(mixed, 3, seed=0).params
    )
    np.testing.assert_allclose(
        k_fold_cross_validation(histories, df, "left", "right", 3, seed=0, fitter_kwargs=PATHS),
        k_fold_cross_validation(plain, mixed, "left", "right", 3, seed=0),
    )


def test_the_summary_counts_subjects_and_states_what_aft_assumes(capsys):
    df = HEART.assign(start=HEART["start"].where(HEART["start"] > 0, 0.5))
    fitter = MABLEAFTFitter(degree=0).fit_time_varying(df, "event", id_col="id")
    fitter.print_summary(style="ascii")
    printed = capsys.readouterr().out
    for line in ("observations = 103", "change in = 69 subjects", "hold since time 0"):
        assert line in printed
    assert not hasattr(fitter, "concordance_index_")


def changed(df, row, **values):
    df = df.astype(dict.fromkeys(values, float))
    df.loc[row, list(values)] = list(values.values())
    return df


@pytest.mark.parametrize(
    ("values", "arguments", "message"),
    [
        ({"start": 0}, {}, "duplicate starts for subjects 4"),
        ({"left": 20}, {}, "'left' differs between episodes for subjects 4"),
        ({"right": np.inf}, {}, "'right' differs between episodes for subjects 4"),
        ({"g": 2}, {"weights_col": "g"}, "'g' differs between episodes for subjects 4"),
        ({"g": 2}, {"cluster_col": "g"}, "'g' differs between episodes for subjects 4"),
        ({"g": 2}, {"entry_col": "g"}, "'g' differs between episodes for subjects 4"),
        ({"g": 2}, {"strata": "g"}, "'g' differs between episodes for subjects 4"),
        ({"id": 0}, {}, "starts after the subject's entry for subjects 0"),
        ({"start": -1}, {}, "'start' has negative times in row 5"),
        ({"start": np.nan}, {}, "'start' has missing values in row 5"),
        ({"id": np.nan}, {}, "'id' has missing values in row 5"),
        ({"age": np.nan}, {}, "'age' has missing values in row 5"),
        ({}, {"start_col": None}, "id_col and start_col go together"),
        ({"g": 2}, {"cure": "g"}, "'g' of cure changes between episodes for subjects 4"),
        ({"age": 2}, {"ancillary": True}, "'age' of ancillary changes .* subjects 4"),
    ],
)
def test_refusals(values, arguments, message):
    with pytest.raises(ValueError, match=message):
        fit(
            MABLEAFTFitter(),
            changed(by_month().assign(g=1), 5, **values),
            formula="age",
            **arguments,
        )


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"stop": 37}, "overlap for subjects 4"),
        ({"stop": 35}, "leave a gap for subjects 4"),
        ({"event": 1}, "event before the last episode for subjects 4"),
        ({"start": 40}, "not before 'stop' in row 4"),
    ],
)
def test_refusals_of_the_long_format(values, message):
    with pytest.raises(ValueError, match=message):
        MABLEPHFitter().fit_time_varying(changed(HEART, 4, **values), "event", id_col="id")


@pytest.mark.parametrize(
    ("fitter", "message"),
    [(MABLEPOFitter(), "PO model: .*survival jump"), (MABLEPHFitter(tau=9), "id_col.* linear")],
)
def test_models_that_refuse_the_long_format(fitter, message):
    with pytest.raises(ValueError, match=message):
        fitter.fit_time_varying(HEART, "event", id_col="id")


def test_stops_given_as_durations_point_to_the_long_format():
    with pytest.raises(ValueError, match=r"'stop' differs between episodes.* use fit_time_varying"):
        MABLEPHFitter().fit_right_censoring(HEART, "stop", "event", **PATHS)


def test_methods_that_need_one_row_for_a_subject(episodes):
    fitter = fit(MABLEPHFitter(degree=0), episodes)
    with pytest.raises(ValueError, match="plot_fit cannot be combined with time-varying"):
        fitter.plot_fit(episodes)
    with pytest.raises(ValueError, match="concordance cannot be combined with time-varying"):
        fitter.score(episodes, "concordance_index")


def test_episodes_without_ids_are_refused_unless_clusters_join_their_hazards(PathFitter):
    with pytest.raises(ValueError, match="without id_col each row is a subject"):
        PathFitter().fit_time_varying(HEART.drop(columns="id"), "event")
    with pytest.raises(ValueError, match="without id_col each row is a subject"):
        PathFitter().fit_time_varying(HEART, "event", cluster_col="id", cure="1")
    fitter = MABLEPHFitter(**WEIBULL).fit_time_varying(HEART, "event", cluster_col="id")
    assert fitter.log_likelihood_ == pytest.approx(-489.53392)


def test_covariates_that_give_the_outcome_or_the_time_away(mixed):
    with pytest.raises(ValueError, match="'stop' is the time at which each episode stops"):
        fit(MABLEPHFitter(**WEIBULL), by_month().assign(stop=HEART["stop"]), formula=None)
    df = pd.concat(mixed.assign(id=mixed.index, start=visit, visit=visit) for visit in range(3))
    with pytest.warns(StatisticalWarning, match="'visit' seems to be the same for all subjects"):
        fit(MABLEPHFitter(**WEIBULL), df, formula=None)
    brief = df[df["visit"] < 2].assign(start=lambda df: df["start"] * 1e-3)
    rare = brief.assign(visit=(brief["id"] == 3) & (brief["start"] == 0))
    fit(MABLEPHFitter(penalizer=0.1, **WEIBULL), rare, formula=None)


def test_a_cures_intercept_is_not_taken_for_the_time_at_which_episodes_stop(cured):
    df = cured.rename_axis("id").reset_index()
    df = pd.concat([df.assign(start=0.0), df.assign(start=1.0, x1=df["x1"] + df["id"] % 3 - 1)])
    fitter = MABLEAFTFitter(degree=0, time_transform="weibull")
    fitter.fit(df, "left", "right", id_col="id", start_col="start", cure="1")
    assert fitter.convergence_.converged
