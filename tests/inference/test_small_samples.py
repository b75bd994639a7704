"""The corrections for many parameters, few clusters or groups, late entry and short follow-up."""

import pickle

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import special, stats

from lifelines_mable import (
    MABLEAFTFitter,
    MABLECompetingRisksFitter,
    MABLEPHFitter,
    MABLEPOFitter,
    simulate,
)

LOG_NORMAL = {"degree": 0, "time_transform": "lognormal"}
GAMMA, VISITS = stats.gamma(3, scale=0.6), simulate.inspections(6, 1.5, exact_share=0)


def exact(log_times, **columns):
    return pd.DataFrame({"left": np.exp(log_times), "right": np.exp(log_times)} | columns)


def trial(count, size=12, sd=0.6, seed=0):
    """Normal log times. Half of the groups are in each arm, and each group has both doses."""
    rng, group = np.random.default_rng(seed), np.arange(count).repeat(size)
    arm, dose = group % 2, np.arange(group.size) % 2
    noise = rng.normal(0, sd, count)[group] + rng.normal(0, 0.5, group.size)
    return exact(0.5 * arm + 0.2 * dose + noise, arm=arm, dose=dose, group=group)


def summary_of(fitter, capsys):
    fitter.print_summary(style="ascii")
    return " ".join(capsys.readouterr().out.split())


# Many parameters


@pytest.mark.parametrize("seed", range(3))
def test_the_spread_of_a_normal_model_becomes_that_of_least_squares(seed, capsys):
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(rng.normal(size=(200, 20))).add_prefix("x")
    df = exact(0.1 * x.sum(axis=1) + rng.normal(size=200), **x)
    fitter = MABLEAFTFitter(time_transform="lognormal", degree=1, degree_selection="bic")
    fitter.fit(df, "left", "right")
    coef, (squares,), *_ = np.linalg.lstsq(np.c_[np.ones(200), x], np.log(df["left"]), rcond=None)
    times = [fitter.predict_percentile(x[:1], p).item() for p in special.ndtr([-1, 1])]
    # The maximum's is 5% lower.
    assert np.log(times[0] / times[1]) / 2 == pytest.approx(np.sqrt(squares / 179), rel=0.012)
    assert_allclose(fitter.params_, coef[1:], atol=0.005)
    at_maximum = -100 * (np.log(2 * np.pi * squares / 200) + 1) - np.log(df["left"]).sum()
    assert fitter.log_likelihood_ == pytest.approx(at_maximum, abs=1e-6)
    assert "se for bias" in summary_of(fitter, capsys)


def test_small_strata_inflate_hazard_ratios_only_at_degree_0():
    df = simulate.sample(1200, stats.weibull_min(2), link="ph", coef=(1.5, -1.5), seed=0)
    reference = MABLEPHFitter(degree=0).fit(df, "left", "right").params_
    df["site"] = np.arange(1200) // 15
    with pytest.warns(StatisticalWarning, match="Leave degree out"):
        plain = MABLEPHFitter(degree=0, time_transform="weibull").fit(
            df, "left", "right", strata="site"
        )
    corrected = MABLEPHFitter(time_transform="weibull").fit(df, "left", "right", strata="site")
    assert (plain.params_ / reference).mean() > 1.07
    assert (corrected.params_ / reference).mean() == pytest.approx(1, abs=0.03)


def test_likelihood_ratios_stay_those_of_the_maximum():
    df = simulate.sample(80, GAMMA, VISITS, link="ph", coef=(0.5, -0.5) * 3, seed=1)

    def ratios(fitter):
        fitter.fit(df, "left", "right")
        limits = fitter.profile_confidence_intervals(df).to_numpy().ravel()
        return np.r_[fitter.AIC_, fitter.term_tests(df)["statistic"], limits]

    expected = ratios(maximum := MABLEPHFitter(time_transform="weibull", degree=0))
    found = ratios(fitter := MABLEPHFitter(time_transform="weibull", degree_selection="bic"))
    assert (fitter.params_ / maximum.params_).max() < 0.96
    # Only the factor for the degrees of freedom sets the two apart.
    assert found[0] == pytest.approx(expected[0])
    assert_allclose(found[1:7] / expected[1:7], 72 / 80, rtol=0.03)
    assert_allclose(
        found[7:].reshape(-1, 2).mean(1), expected[7:].reshape(-1, 2).mean(1), atol=0.01
    )


def test_a_large_sample_keeps_its_rare_rows_when_it_is_thinned(monkeypatch):
    rng = np.random.default_rng(0)
    rare = np.arange(20_000) < 60
    times = rng.exponential(60 / np.exp(2.0 * rare))
    df = pd.DataFrame({"T": np.minimum(times, end := rng.uniform(0, 2, rare.size)), "rare": rare})
    df["E"] = times < end

    def coefficient(**settings):
        fitter = MABLEPHFitter(time_transform="weibull", **settings)
        return fitter.fit_right_censoring(df, "T", "E").params_.item()

    thinned, maximum = coefficient(degree_selection="bic"), coefficient(degree=0)
    monkeypatch.setattr("lifelines_mable.engine.selection._bias._ROWS", 10**6)
    assert thinned - maximum == pytest.approx(
        coefficient(degree_selection="bic") - maximum, rel=0.2
    )
    # The logarithm of a Poisson count k is too low by 1 / 2k.
    assert thinned - maximum == pytest.approx(0.5 / df["E"][rare].sum(), rel=0.3)


def test_near_separation_the_step_stays_short():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(60, 3))).add_prefix("x")
    df = simulate.sample(
        60, stats.fisk(5), simulate.current_status(), coef=(1, 1, 1), covariates=x, seed=rng
    )
    fitter, maximum = (
        MABLEPOFitter(degree=m, time_transform="loglogistic").fit(df, "left", "right")
        for m in (1, 0)
    )
    assert (fitter.params_ / maximum.params_).between(0.5, 0.9).all()


# Few clusters


@pytest.mark.parametrize("count", [6, 14])
def test_clustered_errors_are_the_jackknifes_and_refer_to_t(count, capsys):
    df = trial(count)
    fitter = MABLEAFTFitter(**LOG_NORMAL).fit(df, "left", "right", cluster_col="group")

    def least_squares(rows):
        design = np.c_[np.ones(len(rows)), rows[["arm", "dose"]]]
        return np.linalg.lstsq(design, np.log(rows["left"]), rcond=None)[0][1:]

    coef = least_squares(df)
    moves = np.array([least_squares(df[df["group"] != each]) - coef for each in range(count)])
    errors = np.sqrt((moves**2).sum(axis=0) * (count - 1) / count)
    p = 2 * stats.t.sf(np.abs(coef / errors), count - 1)
    assert_allclose(fitter.standard_errors_, errors, rtol=1e-5)
    assert_allclose(fitter.summary["p"], p, rtol=1e-4)
    assert_allclose(fitter.term_tests(df)["p"], p, rtol=1e-4)
    half = stats.t.isf(0.025, count - 1) * errors
    assert_allclose(fitter.confidence_intervals_, np.c_[coef - half, coef + half], rtol=1e-4)
    arms = fitter.predict_marginal(df, "percentile", at={"arm": [0, 1]}, contrast="ratio")
    assert_allclose(
        np.log(arms[["lower", "upper"]].iloc[0]), coef[0] + half[0] * np.array([-1, 1]), atol=0.02
    )
    text = summary_of(fitter, capsys)
    assert f"t with {count - 1} df" in text
    assert "robust Wald test" in text


def test_one_samples_median_has_the_t_interval_of_its_clusters_means():
    df = trial(7)
    fitter = MABLEAFTFitter(**LOG_NORMAL).fit(df, "left", "right", formula="1", cluster_col="group")
    means = np.log(df["left"]).groupby(df["group"]).mean()
    median = fitter.predict_with_confidence(df[:1], "percentile")[["lower", "upper"]].iloc[0]
    assert_allclose(np.log(median), stats.ttest_1samp(means, 0).confidence_interval(), rtol=1e-4)


@pytest.mark.parametrize("count", [2, 3])
def test_an_arm_of_one_cluster_supports_no_test(Fitter, count):
    df = trial(count, size=60, sd=2.0)
    with pytest.warns(StatisticalWarning, match="'arm'.* a single cluster determines it"):
        fitter = Fitter().fit(df, "left", "right", cluster_col="group")
    fitter = pickle.loads(pickle.dumps(fitter))
    assert fitter.summary["p"].iloc[0] == fitter.term_tests(df)["p"].iloc[0] == 1
    assert np.isinf(fitter.confidence_intervals_).all(axis=1).tolist() == [True, False]
    assert not fitter.log_likelihood_ratio_test().p_value < 1
    arms = fitter.predict_marginal(df, at={"arm": [0, 1]}, contrast="difference", times=[1.0])
    assert_allclose(arms[["lower", "upper"]].iloc[0], [-1, 1], atol=0.01)
    assert len(fitter.plot().collections) == 3


def test_a_level_of_one_row_leaves_the_other_rows_their_limits():
    df = trial(20).drop(columns="group").assign(rare=lambda d: d.index == 0)
    with pytest.warns(StatisticalWarning, match="a single row determines it"):
        fitter = MABLEAFTFitter(**LOG_NORMAL).fit(df, "left", "right", robust=True)
    others = MABLEAFTFitter(**LOG_NORMAL).fit(
        df[1:], "left", "right", formula="arm + dose", robust=True
    )
    found, expected = (f.predict_with_confidence(df[:2], "percentile") for f in (fitter, others))
    assert found[["lower", "upper"]].iloc[0].tolist() == [0, np.inf]
    assert_allclose(found.iloc[1], expected.iloc[1], rtol=0.01)


def test_a_stratum_of_one_cluster_has_no_limits_and_no_resamples():
    df = trial(4, size=30).drop(columns="arm")
    with pytest.warns(StatisticalWarning, match="baseline in stratum 0, 1, 2, 3"):
        fitter = MABLEAFTFitter().fit(df, "left", "right", strata="group", cluster_col="group")
    band = fitter.predict_with_confidence(df[:1], "survival_function", [1.0])
    assert band[["lower", "upper"]].iloc[0].tolist() == [0, 1]
    assert np.isfinite(fitter.confidence_intervals_).all(axis=None)
    with pytest.raises(ValueError, match="single cluster"):
        fitter.bootstrap(df)


def test_the_bootstrap_of_few_clusters_takes_wider_percentiles():
    df = trial(8).drop(columns="arm")
    fitter = MABLEAFTFitter(**LOG_NORMAL).fit(df, "left", "right", cluster_col="group")
    found = fitter.bootstrap(df, 30, seed=0)
    tail = stats.norm.sf(np.sqrt(8 / 7) * stats.t.isf(0.025, 7))
    assert_allclose(found.summary.iloc[0, 2:], found.params.iloc[:, 0].quantile([tail, 1 - tail]))


def test_competing_risks_get_the_correction_of_each_cause():
    laws = [GAMMA, stats.weibull_min(1.5, scale=3)]
    df = simulate.competing_risks(240, laws, coef=[(0.5, 0), (0, 0.5)], seed=0)
    df = df.assign(site=np.arange(240) // 30, T=df["left"])
    asked = {"formula": "x1 + x2", "cluster_col": "site"}
    both = MABLECompetingRisksFitter().fit(df, "left", "right", "cause", **asked)
    first = MABLEPHFitter().fit_right_censoring(df.assign(E=df["cause"] == 1), "T", "E", **asked)
    assert_allclose(both.summary.iloc[:2, :3], first.summary.iloc[:, :3], rtol=1e-3)
    assert_allclose(both.confidence_intervals_[:2], first.confidence_intervals_, atol=0.005)


# Few groups


@pytest.mark.parametrize("count", [4, 8])
def test_a_covariate_of_the_groups_gets_the_t_test_of_their_means(count):
    df = trial(count, sd=1.0)
    fitter = MABLEAFTFitter(**LOG_NORMAL).fit(df, "left", "right", frailty_col="group")
    means = np.log(df["left"]).groupby(df["group"]).mean()
    test = stats.ttest_ind(means[1::2], means[::2])
    assert fitter.summary["p"].iloc[0] == pytest.approx(test.pvalue, rel=1e-3)
    assert fitter.term_tests(df)["p"].iloc[0] == pytest.approx(test.pvalue, rel=1e-3)
    for limits in (fitter.confidence_intervals_, fitter.profile_confidence_intervals(df)):
        assert_allclose(limits.iloc[0], test.confidence_interval(), rtol=1e-3)
    # Within groups, the law stays normal, in predictions too.
    dose = fitter.summary.iloc[1]
    assert dose["p"] == pytest.approx(2 * stats.norm.sf(abs(dose["z"])), rel=1e-3)
    doses = fitter.predict_marginal(df, "percentile", at={"dose": [0, 1]}, contrast="ratio")
    assert stats.norm.isf(doses["p"].item() / 2) == pytest.approx(abs(dose["z"]), rel=0.05)


def test_a_large_groups_intercept_is_as_uncertain_as_the_overall_level():
    df = trial(8, size=200, sd=1.0)
    fitter = MABLEAFTFitter(**LOG_NORMAL).fit(
        df, "left", "right", formula="dose", frailty_col="group"
    )
    means = np.log(df["left"]).groupby(df["group"]).mean()
    assert_allclose(
        1.96 * fitter.random_effects_["sd"], stats.t.isf(0.025, 7) * means.sem(), rtol=0.01
    )


def test_intercepts_have_limits_where_their_sd_is_estimated_at_0():
    df = exact(np.tile(stats.norm.ppf(np.arange(0.05, 1, 0.1)), 8), group=np.arange(80) // 10)
    fitter = MABLEAFTFitter(**LOG_NORMAL).fit(df, "left", "right", frailty_col="group")
    assert fitter.frailty_sd_ == 0
    assert fitter.random_effects_["sd"].between(0.05, 0.3).all()


def test_plot_fit_draws_each_groups_own_curve():
    df = trial(4, size=80, sd=1.5)
    fitter = MABLEAFTFitter(**LOG_NORMAL).fit(
        df, "left", "right", formula="dose", frailty_col="group"
    )
    lines = fitter.plot_fit(df, by="group").lines
    for group, line in enumerate(lines[::2]):
        times, fitted = line.get_data()
        seen = (df["left"][df["group"] == group].to_numpy() > times[:, None]).mean(axis=1)
        assert np.abs(fitted - seen).max() < 0.12
    times, fitted = fitter.plot_fit(df, ax=pyplot.figure().gca()).lines[0].get_data()
    assert_allclose(fitted, fitter.predict_survival_function(df, times).mean(axis=1), atol=1e-6)


# Late entry


def recruited(n_groups, size):
    rng, group = np.random.default_rng(0), np.arange(n_groups).repeat(20 * size)
    truth = {"coef": [0.5], "link": "ph", "groups": group, "frailty_sd": 0.7}
    df = simulate.sample(group.size, stats.weibull_min(2), seed=rng, **truth)
    df["entry"] = rng.uniform(0, 1, len(df))
    return df[df["left"] > df["entry"]].groupby("group").head(size)


def test_each_member_is_divided_by_its_own_survival_to_entry():
    df, nodes = recruited(40, 10), np.linspace(-8, 8, 801)
    fitter = MABLEPHFitter(degree=0, time_transform="weibull")
    fitter.fit(df, "left", "right", entry_col="entry", frailty_col="group")

    def typical(predict, column):
        return np.diag(predict(df, times=df[column], frailty="typical"))[:, None]

    risks, prior = np.exp(fitter.frailty_sd_ * nodes), special.softmax(-(nodes**2) / 2)
    spent = typical(fitter.predict_cumulative_hazard, "left") - typical(
        fitter.predict_cumulative_hazard, "entry"
    )
    rows = np.log(typical(fitter.predict_hazard, "left") * risks) - spent * risks
    groups = pd.DataFrame(rows).groupby(df["group"].to_numpy()).sum()
    assert fitter.log_likelihood_ == pytest.approx(special.logsumexp(groups, 1, prior).sum())
    residuals = fitter.compute_residuals(df, "cox_snell")["lower"]
    assert_allclose(residuals, -np.log(np.exp(-spent * risks) @ prior), rtol=1e-4)
    band = fitter.predict_with_confidence(0 * df[:1], "survival_function", [1.0], frailty="typical")
    assert band["lower"].item() < np.exp(-1) < band["upper"].item()
    assert abs(fitter.random_effects_["mean"].mean()) < 0.01


@pytest.mark.parametrize("days", [False, True])
def test_recurrent_events_on_one_clock_give_the_ratio_of_their_counts(Fitter, days):
    rng, rows = np.random.default_rng(0), []
    for subject in range(150):
        rate = 1.5 * np.exp(-1.0 * (subject % 2) + rng.normal(0, 0.6))
        times = np.sort(rng.uniform(0, 300, rng.poisson(rate)))
        stops = np.unique(np.append(np.ceil(times) if days else times, 301.0))
        own = {"start": np.append(0, stops[:-1]), "stop": stops, "event": stops < 301}
        rows.append(pd.DataFrame(own | {"id": subject, "treated": subject % 2}))
    df = pd.concat(rows, ignore_index=True)
    fitter = Fitter(degree=0).fit_right_censoring(
        df, "stop", "event", entry_col="start", frailty_col="id"
    )
    counts = df.groupby("treated")["event"].sum()
    sign = -1 if Fitter is MABLEAFTFitter else 1
    if Fitter.__name__ != "MABLEPOFitter":
        assert sign * fitter.params_.iloc[0] == pytest.approx(
            np.log(counts[1] / counts[0]), abs=0.2
        )
    long = Fitter(degree=0)
    if Fitter is MABLEPHFitter:
        long.fit_time_varying(df, "event", frailty_col="id")
        assert_allclose(long.params_, fitter.params_, atol=1e-5)
    with pytest.raises(ValueError, match="leave entry_by out"):
        long.fit_right_censoring(
            df, "stop", "event", entry_col="start", frailty_col="id", entry_by="group"
        )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"entry_by": "group"}, "needs frailty_col"), ({"entry_by": "twin"}, "'member', 'group'")],
)
def test_entry_by_is_checked(mixed, arguments, message):
    with pytest.raises(ValueError, match=message):
        MABLEAFTFitter().fit(mixed, "left", "right", **arguments)


# Short follow-up


def lots(sigma, seed=0):
    """A fifth of the fast lot never germinates. All the slow lot would, but its test ends at 12."""
    rng, slow = np.random.default_rng(seed), np.arange(400) >= 200
    times = rng.lognormal(np.where(slow, 2.3, 1.1), np.where(slow, sigma, 0.3))
    times[~slow & (rng.random(400) < 0.2)] = np.inf
    days, end = np.floor(times), np.where(slow, 12, 20)
    bounds = {"left": np.minimum(days, end), "right": np.where(days < end, days + 1, np.inf)}
    return pd.DataFrame(bounds | {"lot": np.where(slow, "slow", "fast")})


@pytest.fixture(scope="module")
def germination():
    with pytest.warns(StatisticalWarning, match="'lot' is slow .* limits reach 0"):
        return MABLEAFTFitter().fit(lots(0.7), "left", "right", cure=True)


def test_a_cure_fraction_after_short_follow_up_may_be_anything_below_the_last_survival(germination):
    fitter, both = pickle.loads(pickle.dumps(germination)), pd.DataFrame({"lot": ["fast", "slow"]})
    fast, slow = fitter.predict_with_confidence(both, "cure_fraction")[
        ["lower", "upper"]
    ].to_numpy()
    assert 0.1 < fast[0] < 0.2 < fast[1] < 0.3
    band = fitter.predict_with_confidence(both[1:], "survival_function", [12, 13])
    assert slow.tolist() == [0, band["upper"][0]] == band[["lower", "upper"]].iloc[1].tolist()
    assert band["lower"][0] > 0.25
    row = fitter.summary.loc["cure_"].iloc[1]
    assert (row["coef lower 95%"], row["p"]) == (-np.inf, 1)
    assert np.isfinite(fitter.confidence_intervals_.to_numpy()).sum() == 5


@pytest.mark.filterwarnings("ignore:.*infinite")
def test_all_that_lies_past_a_short_follow_up_holds_the_truth(germination):
    slow, law = pd.DataFrame({"lot": ["slow"]}), stats.lognorm(0.7, scale=np.exp(2.3))
    for asked, truth in [
        ({"quantity": "percentile", "p": 0.1}, law.isf(0.1)),
        ({"quantity": "expectation"}, law.mean()),
        ({"quantity": "restricted_mean", "t": 60}, law.expect(lambda t: min(t, 60))),
        ({"quantity": "hazard", "times": [30]}, law.pdf(30) / law.sf(30)),
        (
            {"quantity": "survival_function", "times": [20], "conditional_after": 10},
            law.sf(30) / law.sf(10),
        ),
    ]:
        found = germination.predict_with_confidence(slow, **asked).iloc[0]
        assert found["lower"] <= truth <= found["upper"], asked
    at = {"lot": ["fast", "slow"]}
    found = germination.predict_marginal(slow, at=at, contrast="difference", times=[6, 40])
    assert found["p"][0] < 1e-6
    assert found["lower"][1] < law.sf(40) - 0.2 < found["upper"][1]


def test_a_long_tail_counts_as_short_follow_up():
    # Under a tenth of this lot's events come in the last fifth of its follow-up.
    with pytest.warns(StatisticalWarning, match="'lot' is slow"):
        MABLEAFTFitter().fit(lots(1.2), "left", "right", cure=True)


def test_a_small_cure_fraction_that_was_followed_long_keeps_its_limits():
    law, asked = stats.weibull_min(2), {"coef": (0, 0), "cure": (-2.0, 0, -1.0), "seed": 0}
    df = simulate.sample(600, law, simulate.exact(3.0), **asked)
    fitter = MABLEAFTFitter().fit(df, "left", "right", cure="x2")
    assert (fitter.predict_with_confidence(df[:9], "cure_fraction")["lower"] > 0.02).all()


# A time ratio where spreads differ


def test_a_time_ratio_allows_for_a_median_across_the_gap_between_two_modes():
    law, truth = simulate.LogNormalMixture(), {"ancillary": (0.3,), "pivot": 1.0, "coef": (0.0,)}
    x = pd.DataFrame({"x": np.resize([-1.0, 1.0], 300)})
    # The median of log time is 0.3 at x = 0.
    expected = 0.3 * np.sinh(0.3)
    for seed in range(12):
        df = simulate.sample(300, law, covariates=x, seed=seed, **truth)
        fitter = MABLEAFTFitter(time_transform="lognormal").fit(df, "left", "right", ancillary=True)
        gamma = fitter.summary.loc["gamma_"].iloc[0]
        assert abs(gamma["coef"] - expected) < 3 * gamma["se(coef)"]
