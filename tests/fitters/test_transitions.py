"""What competing risks and illness-death share: rare transitions, checks, strata and dates."""

import re

import numpy as np
import pandas as pd
import pytest
from lifelines import AalenJohansenFitter, KaplanMeierFitter
from lifelines.exceptions import ConvergenceError, StatisticalWarning
from matplotlib import pyplot
from scipy import stats

import lifelines_mable
from lifelines_mable import (
    MABLECompetingRisksFitter,
    MABLEIllnessDeathFitter,
    MABLEPHFitter,
    intervals_from_visits,
    simulate,
)

WEIBULL = {"degree": 0, "time_transform": "weibull"}
ENDS, OUTCOME = ["estimate", "lower", "upper"], ("left", "right", "last", "died")
CAUSES = {"a": stats.weibull_min(2, scale=3), "b": stats.gamma(1.5, scale=4)}
LAWS = [stats.gamma(2.5, scale=1.3), stats.expon(scale=9), stats.expon(scale=2)]
VISITS = simulate.inspections(8, 1.5, exact_share=0)


def durations(n, **arguments):
    df = simulate.competing_risks(n, CAUSES, simulate.right_censoring(8), **arguments)
    return df.rename(columns={"left": "t"}).drop(columns="right")


@pytest.fixture(scope="module")
def causes():
    df = durations(200, coef=[(0.5, 0), (0, -0.5)], seed=1)
    return df, MABLECompetingRisksFitter().fit_right_censoring(df, "t", "cause")


@pytest.fixture(scope="module")
def illness():
    df = simulate.illness_death(300, LAWS, VISITS, follow_up=6, coef=[(0.5, 0)] * 3, seed=1)
    return df, MABLEIllnessDeathFitter().fit(df, *OUTCOME)


def test_one_cause_alone_is_a_plain_fit(mixed):
    df = mixed.assign(cause=np.where(np.isfinite(mixed["right"]), "wear", ""))
    alone = MABLECompetingRisksFitter().fit(df, "left", "right", "cause")
    plain = MABLEPHFitter().fit(mixed, "left", "right")
    np.testing.assert_allclose(alone.summary, plain.summary, rtol=1e-4)
    found = alone.predict_with_confidence(df[:2], cause="wear", times=[1, 2])
    expected = plain.predict_with_confidence(df[:2], "cumulative_density", [1, 2])
    np.testing.assert_allclose(found[ENDS], expected[ENDS], rtol=2e-3)


@pytest.mark.parametrize("count", [1, 2, 4])
@pytest.mark.parametrize("robust", [False, True])
def test_a_rare_cause_has_wide_limits_and_leaves_the_others_alone(count, robust):
    times = np.r_[np.random.default_rng(count).uniform(0, 10, 24 + count), np.full(26 - count, 10)]
    df = pd.DataFrame({"t": times, "cause": np.repeat([1, 2, 0], [24, count, 26 - count])})
    fitter = MABLECompetingRisksFitter().fit_right_censoring(df, "t", "cause", robust=robust)
    common, rare = (fitter.predict_with_confidence(cause=c, times=[10]).iloc[0] for c in (1, 2))
    assert common["estimate"] == pytest.approx(24 / 50, abs=0.02)
    # Half an event more than were seen.
    assert rare["estimate"] == pytest.approx((count + 0.5) / 50, rel=0.15)
    assert rare["lower"] < count / 50 < 2 * count / 50 < rare["upper"] < 0.3
    assert fitter.degree_[2] == 0
    assert fitter.score(df) * 50 == pytest.approx(fitter.log_likelihood_, abs=0.2)


def test_only_a_coefficient_without_an_estimate_is_refused(causes):
    df = causes[0].copy()
    df.loc[df.index[df["x2"] > 0][:3], "cause"] = "c"
    fit = MABLECompetingRisksFitter(**WEIBULL).fit_right_censoring
    with pytest.raises(ConvergenceError, match=r"of \('c', 'x2'\) has no estimate.*cause 'c'"):
        fit(df, "t", "cause")
    fitter = fit(df, "t", "cause", formula={"a": "x1 + x2", "b": "x1 + x2", "c": "x1"})
    assert 0.7 < fitter.standard_errors_["c", "x1"] < 3
    ratio = fitter.log_likelihood_ratio_test().test_statistic
    none = MABLECompetingRisksFitter(**WEIBULL).fit_right_censoring(df, "t", "cause", formula="1")
    assert ratio == pytest.approx(2 * (fitter._result.objective - none._result.objective))


def test_nobody_dies_after_the_illness_is_found(illness):
    df = illness[0].assign(died=lambda d: d["died"] & np.isinf(d["right"]))
    with pytest.raises(ConvergenceError, match=r"'x1'\), \('death_ill', 'x2'\) has no estimate"):
        MABLEIllnessDeathFitter().fit(df, *OUTCOME)
    formula = {"illness": "x1", "death_healthy": "1", "death_ill": "1"}
    fitter = MABLEIllnessDeathFitter().fit(df, *OUTCOME, formula=formula)
    band = fitter.predict_with_confidence(df[:1], transition="death_ill", times=[6]).iloc[0]
    assert band["estimate"] < 0.01 < band["upper"] < 0.2


def advised_fit(fitter, df, capsys):
    capsys.readouterr()
    table = fitter.check_assumptions(df)
    call = capsys.readouterr().out.splitlines()[-1]
    return table, eval(call, vars(lifelines_mable) | {"df": df})


def test_crossing_hazards_fail_the_check_and_the_advice_mends_them(capsys):
    rng, x = np.random.default_rng(0), np.arange(800) % 2
    first = np.where(x, rng.weibull(0.5, 800) * 20, rng.weibull(2, 800) * 5)
    t = np.minimum(np.minimum(first, rng.exponential(10, 800)), 8)
    df = pd.DataFrame({"t": t, "cause": np.select([t == 8, t == first], [0, 1], 2), "x": x})
    df["z"] = rng.normal(size=800)
    fitter = MABLECompetingRisksFitter().fit_right_censoring(df, "t", "cause")
    fitter.print_summary(style="ascii")
    assert "FAILED: the effect of (1, 'x') changes with time" in capsys.readouterr().out
    table, advised = advised_fit(fitter, df, capsys)
    assert table.sort_values("p").iloc[0][["check", "term", "cause"]].tolist() == ["spread", "x", 1]
    assert advised.time_varying_effects_.index.tolist() == [(1, "x")]
    asked = {"cause": 1, "at": {"x": [0, 1]}, "contrast": "difference", "times": [1]}
    found = advised.predict_marginal(df, **asked).iloc[0]
    seen = ((df["cause"] == 1) & (df["t"] <= 1)).groupby(x).mean().diff().iloc[1]
    assert 0 < found["lower"] < seen < found["upper"]


def test_the_check_finds_the_transition_whose_hazards_cross(capsys):
    arms = [
        simulate.illness_death(200, [*LAWS[:2], law], VISITS, follow_up=6, clock="reset", seed=arm)
        for arm, law in enumerate(stats.weibull_min(k, scale=2) for k in (0.7, 2.5))
    ]
    df = pd.concat(arms, keys=["A", "B"], names=["arm"]).reset_index("arm").reset_index(drop=True)
    fitter = MABLEIllnessDeathFitter(clock="reset", **WEIBULL).fit(df, *OUTCOME)
    table, advised = advised_fit(fitter, df, capsys)
    assert set(table.loc[table["p"] < 1e-6, "transition"]) == {"death_ill"}
    assert (advised.time_varying_effects_.index.tolist(), advised.clock) == (
        [("death_ill", "arm")],
        "reset",
    )
    # The hazards cross in the time since the onset.
    early, late = advised.predict_ratio(
        df, {"arm": ["A", "B"]}, times=[0.1, 3], transition="death_ill"
    ).iloc
    assert early["upper"] < 1 < late["lower"]
    assert advised.AIC_ < fitter.AIC_ - 10


def test_a_sound_fit_passes_the_checks(illness, capsys):
    df, fitter = illness
    fitter.print_summary(style="ascii")
    assert "no problem found" in capsys.readouterr().out
    robust = MABLEIllnessDeathFitter(**WEIBULL).fit(df, *OUTCOME, formula="x1", robust=True)
    table = robust.check_assumptions(df, advice=False)
    assert table["check"].tolist() == ["spread"] * 3 + ["time"] * 3 + ["link"] * 2
    other = MABLEIllnessDeathFitter("po", **WEIBULL).fit(df, *OUTCOME, formula="x1")
    assert table["AIC_change"].iloc[-1] == pytest.approx(other.AIC_ - robust.AIC_, abs=1e-3)


def test_a_dated_cause_beside_one_found_at_visits_points_to_illness_and_death(illness):
    df, is_dead = illness[0], illness[0]["died"] & np.isinf(illness[0]["right"])
    first = pd.DataFrame({end: df[end].mask(is_dead, df["last"]) for end in OUTCOME[:2]})
    first["cause"] = np.select([is_dead, np.isfinite(df["right"])], ["death", "relapse"], "")
    with pytest.warns(StatisticalWarning, match="'death' always .* MABLEIllnessDeathFitter"):
        MABLECompetingRisksFitter(**WEIBULL).fit(first, "left", "right", "cause")


def test_causes_take_dates(causes):
    df = causes[0].assign(
        start=lambda d: pd.Timestamp("2020-01-01") + pd.to_timedelta(d.index, "D")
    )
    df["end"] = df["start"] + pd.to_timedelta(np.round(100 * df.pop("t")), "D")
    fitter = MABLECompetingRisksFitter()
    fitter.fit_right_censoring(df, "end", "cause", origin_cols=("start", "start"))
    np.testing.assert_allclose(fitter.params_, causes[1].params_, atol=0.02)


def test_causes_take_strata_and_episodes_as_separate_fits_do(causes):
    df = causes[0].assign(id=lambda d: d.index, site=lambda d: d.index % 2)
    early, late = df.assign(start=0.0, stop=df["t"] / 2, cause=None), df.assign(stop=df["t"])
    long = pd.concat([early, late.assign(start=df["t"] / 2, x1=df["x2"] / 2 + df["x1"])])
    shared = {"id_col": "id", "strata": "site", "formula": "x1"}
    joint = MABLECompetingRisksFitter("aft", **WEIBULL).fit_time_varying(long, "cause", **shared)
    alone = lifelines_mable.MABLEAFTFitter(**WEIBULL)
    alone.fit_time_varying(long.assign(event=long["cause"] == "a"), "event", **shared)
    np.testing.assert_allclose(joint.summary.loc["a"], alone.summary, rtol=1e-4)


def test_the_plot_of_the_fit_has_aalen_and_johansen_s_estimate(causes):
    df, fitter = causes
    lines = {line.get_label(): line.get_xydata() for line in fitter.plot_fit(df).lines}
    codes = df["cause"].map({"a": 1, "b": 2}).fillna(0)
    expected = AalenJohansenFitter(calculate_variance=False).fit(df["t"], codes, 2)
    times = np.linspace(0.3, 4, 9)
    drawn = np.interp(times, *lines["b, all rows: nonparametric"].T)
    np.testing.assert_allclose(
        drawn, expected.cumulative_density_.iloc[:, 0].asof(times), atol=1e-4
    )
    np.testing.assert_allclose(np.interp(times, *lines["b, all rows: fitted"].T), drawn, atol=0.04)


def test_the_plot_of_overall_survival_allows_for_healthy_late_entrants():
    df = simulate.illness_death(3000, LAWS, VISITS, follow_up=7, seed=2)
    df = df.assign(entry=df.index % 5.0).query("left >= entry")
    fitter = MABLEIllnessDeathFitter(**WEIBULL).fit(df, *OUTCOME, entry_col="entry")
    fitted, drawn = (line.get_xydata() for line in fitter.plot_fit(df).lines)
    times = [1.0, 3.0, 5.0, 6.9]
    expected = KaplanMeierFitter().fit(df["last"], df["died"], entry=df["entry"]).predict(times)
    np.testing.assert_allclose(np.interp(times, *drawn.T), expected, atol=1e-4)
    np.testing.assert_allclose(np.interp(times, *fitted.T), expected, atol=0.025)
    cohort = fitter.predict_survival_function(times=times)[0]
    assert np.abs(cohort - expected).max() > 0.025


def at_risk(ax, time):
    counts = ax.child_axes[0].xaxis.major.formatter
    return dict(zip(counts.row_labels, map(int, counts(time).split()), strict=True))


def test_the_row_of_events_counts_what_is_drawn(causes, illness):
    df, fitter = causes
    ax = fitter.plot_marginal(df, cause="b", t=[1, 3], at_risk_counts=True)
    by_then = df.loc[df["t"] <= 3, "cause"].value_counts()
    assert list(at_risk(ax, 3).values())[2:] == [by_then["b"], by_then["a"]]
    fitter.plot_cumulative_incidence(df, "a", [1, 3], stacked=True, at_risk_counts=True)
    assert at_risk(ax, 3)["Events"] == by_then.sum()
    df, fitter = illness
    ax = fitter.plot_marginal(df, t=[1, 3], ax=pyplot.subplots()[1], at_risk_counts=True)
    assert at_risk(ax, 3)["Events"] == (df["died"] & (df["last"] <= 3)).sum()


def test_plots_of_the_states_show_their_predictions(illness):
    df, fitter = illness
    expected = fitter.predict_state_probabilities(df[:3], [1, 4]).groupby("time").mean()
    ax = fitter.plot_state_probabilities(df[:3], times=[1, 4])
    drawn = np.diff([[0, 0], *(line.get_ydata() for line in ax.lines)], axis=0)
    np.testing.assert_allclose(drawn.T, expected[["healthy", "ill", "dead"]], atol=1e-8)
    ax.clear()
    fitter.plot_state_probabilities(df[:1], "ill", [1, 4], ax=ax)
    band = fitter.predict_with_confidence(df[:1], state="ill", times=[1, 4])
    heights = ax.collections[0].get_paths()[0].vertices[:, 1]
    np.testing.assert_allclose(np.unique(heights), np.unique(band[["lower", "upper"]]))


@pytest.mark.parametrize("model", ["causes", "illness"])
def test_the_degree_path_needs_no_argument(model, request):
    fitter = request.getfixturevalue(model)[1]
    *lines, chosen = fitter.plot_degree_path().lines
    assert len(lines) == len(chosen.get_xdata()) == len(fitter.degree_)
    np.testing.assert_allclose([line.get_ydata().sum() for line in lines], 1)


@pytest.fixture
def visits():
    table = {"id": [1, 1, 1, 2, 2, 3], "day": [0, 30, 60, 0, 40, 20], "ill": [0, 1, 1, 0, 0, 0]}
    ends = {"end": [None, None, 90, 55, 55, None], "dead": [None, None, 1, 1, 1, 0]}
    return pd.DataFrame(table | ends)


def read(visits, **arguments):
    return intervals_from_visits(
        visits, "id", "day", "ill", last_col="end", died_col="dead", **arguments
    )


def test_visits_and_deaths_make_the_table(visits):
    expected = pd.DataFrame(
        [(0, 30, 90, True), (40, np.inf, 55, True), (20, np.inf, 20, False)], columns=OUTCOME
    )
    np.testing.assert_array_equal(found := read(visits[::-1]), expected)
    assert tuple(found) == OUTCOME
    start = pd.Timestamp("2024-01-05")
    days = {n: start + pd.to_timedelta(visits[n], "D") for n in ("day", "end")}
    dated = visits.assign(start=start, day=days["day"], end=days["end"].dt.strftime("%d %b %Y"))
    np.testing.assert_array_equal(read(dated, origin_col="start"), expected)
    np.testing.assert_array_equal(read(dated.drop(columns="start"))[:2], expected[:2])
    # A value that is measured after the onset starts an episode too.
    episodes = read(visits[:5].assign(dose=[1, 2, 3, 1, 1]), time_varying=True)
    assert episodes.query("id == 1")[["start", "last", "dose"]].to_numpy().tolist() == [
        [0, 90, 1],
        [30, 90, 2],
        [60, 90, 3],
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"end": [None, None, 50, 55, 55, None]}, "'end' is before a visit for subjects 1"),
        ({"end": [90, 90, 90, None, None, None]}, "'end' is missing for subjects 2"),
        ({"dead": [0, 0, 1, 1, 1, 0]}, "'dead' changes between visits for subjects 1"),
    ],
)
def test_impossible_ends_are_named(visits, change, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        read(visits.assign(**change))


@pytest.mark.parametrize("link", ["ph", "aft", "po"])
def test_simulated_deaths_on_the_forward_clock_have_their_law(link):
    law, x = stats.gamma(2, scale=2), pd.DataFrame({"x": np.ones(4000)})
    asked = {"coef": [[0], [0], [0.7]], "covariates": x, "link": link, "seed": 0}
    df = simulate.illness_death(4000, [*LAWS[:2], law], **asked).query("right < inf")
    survival = {
        "ph": lambda t: law.sf(t) ** np.exp(0.7),
        "aft": lambda t: law.sf(t / np.exp(0.7)),
        "po": lambda t: 1 / (1 + np.exp(0.7) * law.cdf(t) / law.sf(t)),
    }[link]
    assert stats.kstest(survival(df["last"]) / survival(df["right"]), "uniform").pvalue > 0.01


def test_a_late_entry_with_a_falling_hazard_is_no_sign_of_separation():
    rng = np.random.default_rng(0)
    entry, x = rng.uniform(1, 4, 400), rng.integers(0, 2, 400)
    t = (entry**0.25 + rng.exponential(size=400) / 6 / np.exp(0.5 * x)) ** 4
    df = pd.DataFrame({"t": t.clip(max=8), "e": t < 8, "entry": entry, "x": x})
    fitter = MABLEPHFitter().fit_right_censoring(df, "t", "e", entry_col="entry")
    assert fitter.params_.item() == pytest.approx(0.5, abs=0.25)
