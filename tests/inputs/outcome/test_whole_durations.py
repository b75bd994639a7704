"""Exact times that were recorded in whole steps are intervals."""

import pickle
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lifelines import CoxPHFitter, KaplanMeierFitter, WeibullAFTFitter
from lifelines.exceptions import StatisticalWarning
from lifelines.utils import concordance_index, to_episodic_format

from lifelines_mable import (
    MABLEAFTFitter,
    MABLECompetingRisksFitter,
    MABLEFitter,
    MABLEPHFitter,
    add_at_risk_counts,
    compare_models,
)
from lifelines_mable.sklearn import MABLERegressor

WEIBULL = {"degree": 0, "time_transform": "weibull"}


def counted(n=400, steps=6, seed=0):
    """Durations in steps that have begun, for a log hazard ratio of 0.6."""
    rng = np.random.default_rng(seed)
    x, end = rng.normal(size=n), rng.integers(1, 2 * steps, n).clip(max=steps)
    t = np.ceil(0.6 * steps * rng.exponential(size=n) * np.exp(-0.6 * x))
    return pd.DataFrame({"x": x, "t": np.minimum(t, end), "seen": t <= end})


def as_bounds(df):
    bounds = {"left": df["t"] - df["seen"], "right": df["t"].where(df["seen"])}
    return df.drop(columns=["t", "seen"]).assign(**bounds)


def widths(times, **arguments):
    fitter = MABLEFitter(degree=1, time_transform="weibull")
    fitter.fit_right_censoring(times, **arguments)
    return (fitter.upper_bound - fitter.lower_bound).to_numpy()


@pytest.mark.parametrize("zero", [None, 0, 0.001])
@pytest.mark.parametrize("step", [1, 365.25, 1 / 12])
@pytest.mark.usefixtures("at_the_maximum")
def test_the_fit_is_that_of_intervals(Fitter, step, zero):
    df = counted(150)
    bounds = as_bounds(df) * [1, step, step]
    df["t"] = step * df["t"] if zero is None else (step * (df["t"] - 1)).replace(0, zero)
    found = Fitter().fit_right_censoring(df, "t", "seen")
    expected = Fitter().fit(bounds, "left", "right")
    pd.testing.assert_frame_equal(found.summary, expected.summary, rtol=1e-4)
    log_likelihood = expected.log_likelihood_ - df["seen"].sum() * np.log(step)
    assert found.log_likelihood_ == pytest.approx(log_likelihood)
    assert found.score(df) * len(df) == pytest.approx(log_likelihood)
    assert found.degree_path_["AIC"].sub(found.AIC_).abs().min() < 1e-6
    tests = (each.log_likelihood_ratio_test().test_statistic for each in (found, expected))
    assert next(tests) == pytest.approx(next(tests), rel=1e-4)


@pytest.mark.parametrize("completed", [0, 1])
def test_curves_and_tables_are_kaplan_and_meiers(completed):
    df = counted(3000)
    data, ends = (df["t"] - completed, df["seen"]), np.arange(1, 7)
    ours, theirs = MABLEFitter().fit_right_censoring(*data), KaplanMeierFitter().fit(*data)
    np.testing.assert_allclose(ours.predict(ends), theirs.predict(ends - completed), atol=0.01)
    pd.testing.assert_frame_equal(ours.event_table, theirs.event_table, check_dtype=False)
    assert ours.durations.equals(data[0].rename("durations"))
    assert ours.event_observed.tolist() == df["seen"].tolist()


def test_incidences_are_those_that_complete_data_count():
    rng = np.random.default_rng(0)
    first, second = rng.exponential(3, 1500), rng.weibull(2, 1500) * 4
    df = pd.DataFrame({"t": np.floor(np.minimum(first, second)), "cause": 1 + (second < first)})
    fitter = MABLECompetingRisksFitter().fit_right_censoring(df, "t", "cause")
    shares = [((df["t"] <= t) & (df["cause"] == 1)).mean() for t in range(4)]
    found = fitter.predict_cumulative_incidence(cause=1, times=[1, 2, 3, 4])
    np.testing.assert_allclose(found.squeeze(), shares, atol=0.015)
    assert fitter.score(df) * len(df) == pytest.approx(fitter.log_likelihood_)


def test_no_frailty_comes_from_ties():
    df = counted(200, 4).assign(group=lambda df: df.index // 4)
    fitter = MABLEPHFitter().fit_right_censoring(df, "t", "seen", frailty_col="group")
    expected = MABLEPHFitter().fit(as_bounds(df), "left", "right", frailty_col="group")
    pd.testing.assert_frame_equal(fitter.summary, expected.summary)


def test_other_software_is_matched_unless_a_resolution_is_given():
    df, fitter = counted(), MABLEAFTFitter(**WEIBULL)
    instants = WeibullAFTFitter().fit(df, "t", "seen").log_likelihood_
    assert fitter.fit_right_censoring(df, "t", "seen").log_likelihood_ == pytest.approx(instants)
    intervals = fitter.fit(as_bounds(df), "left", "right").log_likelihood_
    with pytest.raises(ValueError, match=r"exactly time 0 in rows.*resolution=1"):
        fitter.fit_right_censoring(df.assign(t=df["t"] - 1), "t", "seen")
    for table in (df, df.assign(t=df["t"] - 1)):
        fitter.fit_right_censoring(table, "t", "seen", resolution=1)
        assert fitter.log_likelihood_ == pytest.approx(intervals)
    spans = df.assign(t=pd.to_timedelta(7 * df["t"], "D"))
    fitter.fit_right_censoring(spans, "t", "seen", unit="W", resolution=timedelta(days=7))
    assert fitter.log_likelihood_ == pytest.approx(intervals)


def test_a_fine_grid_compares_with_instants():
    df = counted(steps=300).query("t > 1").assign(t=lambda df: df["t"] / 10)
    fits = [
        WeibullAFTFitter().fit(df, "t", "seen"),
        MABLEAFTFitter(**WEIBULL).fit_right_censoring(df, "t", "seen", resolution=0.1),
    ]
    assert np.ptp(compare_models(fits)["log_likelihood"]) < 0.01 * df["seen"].sum()
    expected = concordance_index(df["t"], fits[1].predict_median(df), df["seen"])
    assert fits[1].concordance_index_ == fits[1].score(df, "concordance_index") == expected


@given(st.floats(1e-4, 1e4), st.sampled_from([3, 12, 80]), st.integers(0, 99))
def test_the_step_is_found_in_any_unit(step, steps, seed):
    times = step * counted(120, steps, seed).query("seen")["t"]
    np.testing.assert_allclose(widths(times), step)


@pytest.mark.parametrize(
    ("write", "step"),
    [
        (lambda t: np.round(30.44 * t), 30.44),
        (lambda t: np.round(t / 12, 2), 1 / 12),
        (lambda t: t + 64.5, 1),
        (lambda t: t.mask(t.index < 3, t + 0.4), 1),
        (lambda t: (t - 1).replace(0, 0.5), 1),
    ],
    ids=["months in days", "months in years", "ages", "strays", "half a day"],
)
def test_grids_as_they_are_written(write, step):
    fitter = MABLEFitter(degree=1).fit_right_censoring(write(counted(steps=20)["t"]))
    cells = np.unique(np.c_[fitter.lower_bound, fitter.upper_bound][3:], axis=0)
    np.testing.assert_allclose(np.diff(cells), step, rtol=0.1)
    np.testing.assert_array_equal(cells[1:, 0], cells[:-1, 1])


def test_times_without_ties_or_without_a_grid_are_instants():
    times = np.random.default_rng(0).weibull(2, 60)
    for each in (np.arange(1, 40), times.repeat(2)):
        assert not widths(each).any()
    assert not widths(np.minimum(times, 1))[times < 1].any()
    with pytest.warns(StatisticalWarning, match="Most exact times are tied"):
        assert not widths(counted()["t"], resolution=0).any()
    assert widths(np.arange(1, 40), weights=np.full(39, 2)).all()


def test_a_few_exact_times_do_not_change_what_inspections_mean(cosmesis):
    df = cosmesis.copy()
    df.loc[:3, ["left", "right"]] = [[12, 12], [12, 12], [24, 24], [36, 36]]
    fitter = MABLEAFTFitter().fit(df, "left", "right")
    assert fitter.lower_bound.tolist() == [11, 11, 23, 35, *df["left"][4:]]
    df.loc[4, ["left", "right"]] = 0
    with pytest.raises(ValueError, match="exactly time 0 in row 4"):
        fitter.fit(df, "left", "right")


@pytest.mark.parametrize("completed", [0, 1])
def test_entries_episodes_and_truncation_count_as_events_do(completed):
    df = (
        counted()
        .query("t > 1 or x > 0")
        .assign(entry=lambda df: 2.0 * ((df["t"] > 2) & (df["x"] < 0)))
    )
    fitter = MABLEPHFitter(**WEIBULL)

    def recorded(table, *opening):
        table = table.assign(**{name: (table[name] - completed).clip(lower=0) for name in opening})
        return table.assign(t=table["t"] - completed)

    expected = fitter.fit(as_bounds(df), "left", "right", entry_col="entry").AIC_
    fitter.fit_right_censoring(recorded(df, "entry"), "t", "seen", entry_col="entry", resolution=1)
    assert pytest.approx(expected) == fitter.AIC_

    first = df.drop(columns="entry").assign(id=df.index, start=0)
    episodes, joined = pd.concat([first, first.assign(start=3, x=-df["x"])]), {"id_col": "id"}
    expected = fitter.fit(as_bounds(episodes), "left", "right", start_col="start", **joined).AIC_
    table = recorded(episodes, "start")
    fitter.fit_right_censoring(table, "t", "seen", start_col="start", resolution=1, **joined)
    assert pytest.approx(expected) == fitter.AIC_

    cases, limited = (
        df.query("seen").drop(columns="entry").assign(by=6),
        {"right_truncation_col": "by"},
    )
    expected = fitter.fit(as_bounds(cases), "left", "right", **limited).AIC_
    fitter.fit_right_censoring(recorded(cases, "by"), "t", "seen", resolution=1, **limited)
    assert pytest.approx(expected) == fitter.AIC_


def test_ages_at_which_subjects_enter_and_die():
    rng = np.random.default_rng(0)
    entry, death = rng.uniform(60, 80, 6000), 60 + rng.exponential(5, 6000)
    entry, death = (np.floor(each[death > entry]) for each in (entry, death))
    fitter = MABLEFitter().fit_right_censoring(death, entry=entry)
    assert fitter.hazard_at_times(np.arange(62, 72)).mean() == pytest.approx(0.2, rel=0.06)


def test_the_long_format_is_a_cox_model():
    df = counted(steps=30).astype({"seen": int})
    long = to_episodic_format(df, "t", "seen", time_gaps=5)
    found = MABLEPHFitter().fit_time_varying(long, "seen", id_col="id").params_.item()
    assert found == pytest.approx(CoxPHFitter().fit(df, "t", "seen").params_.item(), abs=0.02)


def test_a_heap_among_days_does_not_pull_a_time_ratio_to_1():
    rng, x = np.random.default_rng(0), np.arange(600) % 2
    days = rng.lognormal(5 + 0.4 * x, 0.7)
    t = np.where(rng.random(600) < 0.7, 90 * np.round(days / 90).clip(1), np.ceil(days))
    fitter = MABLEAFTFitter().fit_right_censoring(pd.DataFrame({"t": t, "x": x}), "t")
    # The heaps are spikes, so the ratio rests on the other 30% of the events.
    lower, upper = fitter.confidence_intervals_.iloc[0]
    assert 0 < lower < 0.4 < upper
    assert fitter.spikes_["time"].tolist()[:3] == [90, 180, 270]


@pytest.mark.usefixtures("at_the_maximum")
def test_later_tables_are_read_as_the_first(capsys):
    df = counted(150).assign(t=lambda df: df["t"] - 1)
    fitter = pickle.loads(pickle.dumps(MABLEAFTFitter().fit_right_censoring(df, "t", "seen")))
    parts = [df[df["t"] == 0], df[df["t"] > 0]]
    assert sum(len(p) * fitter.score(p) for p in parts) == pytest.approx(fitter.log_likelihood_)
    statistic = fitter.log_likelihood_ratio_test().test_statistic
    assert fitter.term_tests(df)["statistic"].item() == pytest.approx(statistic, rel=1e-3)
    fitter.print_summary(style="ascii")
    printed = capsys.readouterr().out
    assert all(line in printed for line in ("lies in (t, t + 1]", "observations = 150\n"))
    bounds = df.assign(upper=df["t"].where(df["seen"]))
    regressor = MABLERegressor().fit(df[["x"]], bounds[["t", "upper"]])
    np.testing.assert_allclose(regressor.predict(df[["x"]]), fitter.predict_median(df))
    table = add_at_risk_counts(bounds, "t", "upper").child_axes[0].xaxis.major.formatter
    assert (table.row_labels[0], table(0).split()[0]) == ("At risk", "150")


@pytest.mark.parametrize("resolution", [-1, np.inf, "days", None, True])
def test_a_resolution_that_is_no_step_is_refused(resolution):
    with pytest.raises(ValueError, match="resolution must be"):
        widths([1, 2, 3], resolution=resolution)
