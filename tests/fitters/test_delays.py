"""Fits with right truncation and an uncertain origin."""

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import ConvergenceError, ConvergenceWarning, StatisticalWarning
from scipy import optimize, stats

import lifelines_mable as mable
from lifelines_mable import MABLEAFTFitter, MABLEFitter, MABLEPHFitter, simulate

LOGNORMAL = {"degree": 0, "time_transform": "lognormal"}
TWO_MODES = simulate.LogNormalMixture((1.0, 2.1))
ORIGINS, SHARES = np.polynomial.legendre.leggauss(60)


def one_sample(df, **settings):
    origin = df["earliest"], df["latest"]
    return MABLEFitter(**settings).fit(
        df["left"], df["right"], origin=origin, right_truncation=df["limit"], growth_rate=0.1
    )


def chance_by(df, times, coef, location, log_spread):
    """The chance of an onset by these times, with the origin's integral taken directly."""
    earliest, latest, times = (np.c_[each] for each in (df["earliest"], df["latest"], times))
    last = np.clip(times, earliest, latest)
    origins = earliest + (last - earliest) * (ORIGINS + 1) / 2
    law = stats.lognorm(np.exp(log_spread), scale=np.exp(location + coef * np.c_[df["x1"]]))
    weights = np.exp(0.1 * origins) * (last - earliest) / 2
    total = (np.exp(0.1 * latest) - np.exp(0.1 * earliest)) / 0.1
    return (law.cdf(times - origins) * weights / total) @ SHARES


def direct_log_likelihood(df, *parameters):
    left, right, limit = (chance_by(df, df[c], *parameters) for c in ("left", "right", "limit"))
    entered = chance_by(df, df["entry"], *parameters) if "entry" in df else 0.0
    return np.log((right - left) / (limit - entered)).sum()


def parameters_of(fitter):
    median, upper = (
        fitter.predict_percentile(pd.DataFrame({"x1": [0.0]}), p=p).item()
        for p in stats.norm.sf([0, 1])
    )
    return fitter.params_.item(), np.log(median), np.log(np.log(upper / median))


def test_degree_0_is_the_maximum_of_the_direct_likelihood(cases, windows):
    df = cases.assign(entry=cases["left"] - cases.index % 3 * 4)
    fitter = MABLEAFTFitter(**LOGNORMAL).fit(df, "left", "right", entry_col="entry", **windows)
    best = optimize.minimize(lambda p: -direct_log_likelihood(df, *p), [0, 1.5, -0.5])
    assert fitter.log_likelihood_ == pytest.approx(-best.fun, abs=1e-5)
    assert fitter.score(df) == pytest.approx(-best.fun / 150, abs=1e-7)
    np.testing.assert_allclose(parameters_of(fitter), best.x, atol=1e-4)


def test_errors_and_profile_limits_come_from_the_direct_likelihood(cases, windows):
    fitter = MABLEAFTFitter(**LOGNORMAL).fit(cases, "left", "right", **windows)

    def loss(coef):
        start = parameters_of(fitter)[1:]
        best = optimize.minimize(lambda p: -direct_log_likelihood(cases, coef, *p), start)
        return 2 * (fitter.log_likelihood_ + best.fun)

    lower = fitter.profile_confidence_intervals(cases).iloc[0, 0]
    assert loss(lower) == pytest.approx(stats.chi2.isf(0.05, 1), abs=1e-3)
    assert fitter.log_likelihood_ratio_test().test_statistic == pytest.approx(loss(0.0), abs=1e-3)
    assert fitter.term_tests(cases)["statistic"].item() == pytest.approx(loss(0.0), abs=1e-3)
    step = fitter.standard_errors_.item() / 10
    bend = np.mean([loss(fitter.params_.item() + sign * step) for sign in (-1, 1)])
    assert bend == pytest.approx(0.01, rel=0.01)


def test_exact_times_under_truncation_are_weibull_by_the_closed_form():
    rng = np.random.default_rng(0)
    times, limits = 3 * rng.weibull(1.5, 300), rng.uniform(1, 9, 300)
    times, limits = times[times < limits], limits[times < limits]
    fitter = MABLEFitter(degree=0, time_transform="weibull")
    fitter.fit_right_censoring(times, right_truncation=limits)

    def loss(logs):
        law = stats.weibull_min(np.exp(logs[1]), scale=np.exp(logs[0]))
        return (law.logcdf(limits) - law.logpdf(times)).sum()

    best = optimize.minimize(loss, [1.0, 0.0])
    assert fitter.log_likelihood_ == pytest.approx(-best.fun, abs=1e-6)
    np.testing.assert_allclose(fitter.summary["coef"], np.exp(best.x), rtol=1e-4)


def test_a_point_origin_and_no_limit_are_the_plain_fit(Fitter, mixed, assert_same_fit):
    plain, origin = Fitter().fit(mixed, "left", "right"), mixed.index - 50.0
    df = mixed.assign(o=origin, limit=np.inf, left=mixed.left + origin, right=mixed.right + origin)
    windows = {"origin_cols": ("o", "o"), "right_truncation_col": "limit", "growth_rate": 0.3}
    with pytest.warns(StatisticalWarning, match="growth_rate has no effect"):
        assert_same_fit(Fitter().fit(df, "left", "right", **windows), plain, rtol=1e-6)
    # These rows do go through the quadrature.
    near = df.assign(late=origin + 1e-9, limit=1e200, right=df["right"].clip(upper=1e200))
    fitter = Fitter().fit(near, "left", "right", **windows | {"origin_cols": ("o", "late")})
    np.testing.assert_allclose(fitter.params_, plain.params_, atol=1e-6)
    assert fitter.log_likelihood_ == pytest.approx(plain.log_likelihood_, abs=1e-5)


@pytest.mark.parametrize("link", ["aft", "ph", "po"])
def test_the_search_finds_two_modes_and_the_effect(link, windows):
    df = simulate.line_list(1500, TWO_MODES, max_window=3, coef=[0.4], link=link, seed=0)
    df["x1"] = df["x1"].round(1)
    fitter = getattr(mable, f"MABLE{link.upper()}Fitter")().fit(df, "left", "right", **windows)
    assert abs(fitter.params_.item() - 0.4) < 3 * fitter.standard_errors_.item()
    times = [2.0, 3, 5, 8, 12]
    curve = fitter.predict_survival_function(pd.DataFrame({"x1": [0.0]}), times)
    np.testing.assert_allclose(curve[0], TWO_MODES.sf(times), atol=0.05)


def test_the_default_search_is_as_good_as_fitting_every_degree():
    df = simulate.line_list(400, TWO_MODES, max_window=2, seed=0)
    assert one_sample(df).AIC_ < one_sample(df, degree=[3, 6, 9]).AIC_ + 1


def test_counts_are_repeated_rows_and_the_calendar_can_move(cases, windows, assert_same_fit):
    counted = cases.assign(n=1 + cases.index % 3)
    repeated = cases.loc[cases.index.repeat(counted["n"])]
    repeated.iloc[:, :5] -= 10_000
    assert_same_fit(
        MABLEPHFitter(degree=2, time_transform="weibull").fit(
            counted, "left", "right", weights_col="n", **windows
        ),
        MABLEPHFitter(degree=2, time_transform="weibull").fit(repeated, "left", "right", **windows),
    )


@pytest.mark.usefixtures("at_the_maximum")
def test_strata_without_shared_effects_are_separate_fits(cases, windows):
    df = cases.assign(x1=cases["x1"] > 0)
    fitter = MABLEAFTFitter(degree=1, time_transform="weibull").fit(
        df, "left", "right", strata="x1", **windows
    )
    apart = sum(
        one_sample(part, degree=1, time_transform="weibull").log_likelihood_
        for _, part in df.groupby("x1")
    )
    assert fitter.log_likelihood_ == pytest.approx(apart, abs=1e-5)
    assert fitter.score(df) == pytest.approx(apart / 150)


def test_the_checks_find_a_spread_and_repeat_the_windows(windows, capsys):
    laws = {0: stats.lognorm(0.25, scale=5), 1: stats.lognorm(0.6, scale=6)}
    df = pd.concat(simulate.line_list(200, law, seed=g).assign(g=g) for g, law in laws.items())
    fitter = MABLEAFTFitter(**LOGNORMAL).fit(df, "left", "right", **windows)
    assert set(fitter.check_assumptions(df)["check"]) == {"spread", "time", "link"}
    printed = capsys.readouterr().out
    assert "No cure fraction is tested" in printed
    advised = eval(printed.splitlines()[-1], vars(mable), {"df": df})
    assert advised.params_["sigma_", "g"] == pytest.approx(np.log(0.6 / 0.25), abs=0.3)
    assert mable.compare_models([fitter, advised])["AIC"].diff().iloc[1] < -20


def test_the_bootstrap_and_cross_validation_keep_the_windows(cases, windows):
    fitter = MABLEAFTFitter(**LOGNORMAL).fit(cases, "left", "right", **windows)
    draws = fitter.bootstrap(cases, 40, seed=0)
    assert draws.params.mean().item() == pytest.approx(fitter.params_.item(), abs=0.04)
    assert draws.params.std().item() == pytest.approx(fitter.standard_errors_.item(), rel=0.35)
    scores = mable.k_fold_cross_validation(
        fitter, cases, "left", "right", seed=0, fitter_kwargs=windows
    )
    assert 0 < fitter.score(cases) - np.mean(scores) < 0.05
    with pytest.raises(ValueError, match="not the table"):
        fitter.bootstrap(cases.assign(limit=41), 2)
    untruncated = windows | {"right_truncation_col": None, "formula": "x1"}
    with pytest.raises(ValueError, match="different data"):
        mable.compare_models([fitter, MABLEAFTFitter().fit(cases, "left", "right", **untruncated)])


def test_residuals_are_the_hazards_of_onset_among_those_seen(cases, windows):
    fitter = MABLEAFTFitter(**LOGNORMAL).fit(cases, "left", "right", **windows)
    left, right, limit = (
        chance_by(cases, cases[c], *parameters_of(fitter)) for c in ("left", "right", "limit")
    )
    found = np.exp(-fitter.compute_residuals(cases, "cox_snell"))
    np.testing.assert_allclose(found.T, 1 - np.array([left, right]) / limit, atol=1e-6)
    assert abs(fitter.compute_residuals(cases, "martingale").mean().item()) < 0.1
    assert np.isfinite(fitter.compute_residuals(cases, "deviance")).all(axis=None)


def test_an_event_exactly_at_its_limit_has_an_infinite_residual(mixed):
    df = mixed.query("left == right").assign(limit=30.0).reset_index(drop=True)
    df.loc[0, "limit"] = df.loc[0, "left"]
    fitter = MABLEAFTFitter(degree=0).fit(df, "left", "right", right_truncation_col="limit")
    with pytest.warns(StatisticalWarning, match="rows 0 are infinite"):
        assert fitter.compute_residuals(df, "deviance").iloc[0, 0] == -np.inf
    assert np.isfinite(fitter.plot_residuals(df).lines[0].get_xydata()).all()


@pytest.mark.parametrize(
    ("latest", "left", "right"), [(30, 12, 13), (6, 4, 4), (1, 0, 1), (8, 3, np.inf), (0, 2, 9)]
)
def test_imputed_delays_follow_their_posterior(cases, windows, latest, left, right):
    fitter = MABLEAFTFitter(**LOGNORMAL).fit(cases, "left", "right", **windows)
    row = {"earliest": 0, "latest": latest, "left": left, "right": right, "limit": np.inf, "x1": 0}
    df = pd.concat([cases.head(3), pd.DataFrame([row]), cases.tail(2)])
    draws = fitter.sample_event_times(df, 4000, seed=0).iloc[3]
    _, location, log_spread = parameters_of(fitter)
    delays = np.linspace(1e-3, 80, 80_000)
    first, last = (np.clip(end - delays, 0, latest + 1e-9) for end in (left, right + 1e-3))
    masses = stats.lognorm(np.exp(log_spread), scale=np.exp(location)).pdf(delays)
    reached = np.cumsum(masses * (np.exp(0.1 * last) - np.exp(0.1 * first)))
    assert stats.kstest(np.interp(draws, delays, reached / reached[-1]), "uniform").pvalue > 1e-3
    assert draws.between(left - latest, right).all()
    assert draws.is_unique


def test_the_plot_of_the_fit_expects_what_was_seen(cases, windows):
    fitter = MABLEAFTFitter(**LOGNORMAL).fit(cases, "left", "right", **windows)
    times, fitted = fitter.plot_fit(cases).lines[0].get_xydata()[30]
    limit, by_then = (
        chance_by(cases, np.minimum(cases["earliest"] + time, 40), *parameters_of(fitter))
        for time in (np.inf, times)
    )
    assert fitted == pytest.approx(np.mean(1 - by_then / limit), abs=2e-3)
    with pytest.raises(ValueError, match=r"plot_qq .* right truncation"):
        one_sample(cases, degree=0).plot_qq()


@pytest.fixture
def still_rising():
    """Exact times whose density grows like a power, and faster, up to every limit."""
    rng = np.random.default_rng(0)
    limits = rng.uniform(2, 8, 200)
    times = np.log1p(rng.random(200) * np.expm1(0.4 * limits)) / 0.4
    return pd.DataFrame({"time": times, "limit": limits})


@pytest.mark.parametrize(
    ("family", "degree"), [("auto", None), ("weibull", 0), ("loglogistic", 0), ("lognormal", 3)]
)
def test_a_fit_that_runs_off_says_so(still_rising, family, degree, capsys):
    times, limits = still_rising.to_numpy().T
    fitter = MABLEFitter(degree=degree, time_transform=family)
    with pytest.warns(ConvergenceWarning, match=r"tail unidentified.*Still determined") as caught:
        fitter.fit(times, times, right_truncation=limits)
    assert not fitter.convergence_.converged
    median = float(str(caught[0].message).split()[-1].rstrip("."))
    assert median == pytest.approx(np.log1p(np.expm1(0.4 * 8) / 2) / 0.4, rel=0.25)
    fitter.print_summary()
    assert "TAIL NOT IDENTIFIED" in capsys.readouterr().out
    with pytest.warns(StatisticalWarning, match="tail unidentified"):
        fitter.predict(3.0)


def test_a_group_that_runs_off_is_named(still_rising):
    times = np.random.default_rng(0).weibull(1.5, 2000)
    df = pd.concat([still_rising.assign(g=1), pd.DataFrame({"time": times, "limit": 8, "g": 0})])
    arguments = {"duration_col": "time", "right_truncation_col": "limit"}
    with pytest.warns(ConvergenceWarning, match=r"tail unidentified.*coefficient of 'g'"):
        MABLEAFTFitter(degree=0).fit(df, **arguments)
    with pytest.raises(ConvergenceError, match=r"stratum 1.*tail unidentified"):
        MABLEAFTFitter(degree=0).fit(df, strata="g", **arguments)


def test_a_true_maximum_with_much_beyond_the_limit_warns():
    df = simulate.line_list(500, stats.lognorm(0.5, scale=5), days=7, seed=0)
    with pytest.warns(StatisticalWarning, match="largest limit, 7,"):
        assert one_sample(df, **LOGNORMAL).convergence_.converged


@pytest.mark.parametrize("count", [1, 5])
def test_a_percentile_beyond_the_fifth_longest_delay_warns(count, windows):
    df = simulate.line_list(200, stats.lognorm(0.5, scale=5), seed=0).assign(count=count)
    aft = MABLEAFTFitter(**LOGNORMAL).fit(df, "left", "right", weights_col="count", **windows)
    fifth = np.sort(np.repeat(df["right"] - df["earliest"], count))[-5]
    share = aft.predict_survival_function(df[:1], [fifth]).iloc[0, 0]
    assert aft.predict_percentile(df[:1], p=1.01 * share).item() < fifth
    with pytest.warns(StatisticalWarning, match=f"last {share:.1%} of events rest on fewer than 5"):
        aft.predict_with_confidence(df[:1], "percentile", p=0.99 * share)


def test_the_mean_of_a_tail_that_is_too_heavy_warns():
    df = simulate.line_list(500, stats.gamma(2.5, scale=2.2), growth_rate=0.25, seed=0)
    arguments = {"origin_cols": ("earliest", "latest"), "right_truncation_col": "limit"}
    aft = MABLEAFTFitter(degree=0, time_transform="loglogistic")
    aft.fit(df, "left", "right", growth_rate=0.25, **arguments)
    with pytest.warns(StatisticalWarning, match="This expectation depends on them"):
        assert aft.predict_expectation(df[:1]).item() > 1.15 * 2.5 * 2.2


def test_the_other_fit_methods_refuse_what_truncation_rules_out(cases):
    with pytest.raises(ValueError, match=r"time-varying.*right_truncation_col"):
        MABLEPHFitter().fit_time_varying(cases, "x1", right_truncation_col="limit")
    with pytest.raises(ValueError, match="cure cannot be combined with right truncation"):
        MABLEFitter().fit(cases["left"], cases["right"], right_truncation=40, cure=True)
