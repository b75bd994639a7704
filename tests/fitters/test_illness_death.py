"""Illness and death: against a direct likelihood, separate fits, closed forms and invariances."""

import pickle
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, special, stats

from lifelines_mable import (
    MABLEIllnessDeathFitter,
    MABLEPHFitter,
    compare_models,
    k_fold_cross_validation,
    simulate,
)

WEIBULL = {"degree": 0, "time_transform": "weibull"}
OUTCOME = ("left", "right", "last", "died")
TRANSITIONS = ["illness", "death_healthy", "death_ill"]
STATES, ENDS = ["healthy", "ill", "dead"], ["estimate", "lower", "upper"]
# The last hazard is infinite at 0.
LAWS = [stats.weibull_min(k, scale=s) for k, s in [(1.8, 3), (1.3, 7), (0.7, 3)]]
SHAPES = [stats.gamma(2.5, scale=1.3), stats.gompertz(0.3, scale=4), stats.lognorm(0.9, scale=2)]
COEF = [(0.5, 0.0), (-0.4, 0.0), (0.0, -0.5)]


def draw(n, laws=LAWS, exact_share=0.15, **arguments):
    visits = simulate.inspections(6, 1.6, exact_share)
    return simulate.illness_death(n, laws, visits, **{"follow_up": 5, "coef": COEF} | arguments)


def fit(df, model="ph", clock="forward", settings=WEIBULL, **arguments):
    fitter = MABLEIllnessDeathFitter(model, clock, **settings)
    return fitter.fit(df, *OUTCOME, **{"formula": "x1"} | arguments)


@cache
def table(clock):
    """Every kind of row, with entries, counts and clusters. Some illness is found at the end."""
    df = draw(240, clock=clock, seed=1)
    df = df.assign(entry=df["left"] / 2 * (df.index % 3 == 0), n=1 + df.index % 2)
    at_end = (df.index % 7 == 0) & np.isfinite(df["right"]) & (df["left"] < df["right"])
    df["x1"] -= np.average(df["x1"], weights=df["n"])
    return df.assign(right=df["right"].mask(at_end, df["last"]), family=df.index // 3)


@pytest.fixture(scope="module")
def rows():
    return table("forward")


@pytest.fixture(scope="module")
def shaped():
    return draw(250, SHAPES, 0, seed=2)


@pytest.fixture(scope="module")
def smooth(shaped):
    return fit(shaped, settings={}, formula="x1 + x2")


class Direct:
    """Weibull transitions. The vector has 3 coefficients, then log scales and log spreads."""

    def __init__(self, link, clock, vector, x):
        self.link, self.resets, self.eta = link, clock == "reset", np.outer(vector[:3], x)
        self.scale, self.spread = np.exp(vector[3:].reshape(3, 2).T)

    def of(self, k, t):
        """Return a transition's hazard and survival."""
        eta, link, t = self.eta[k], self.link, np.maximum(t, 1e-300)
        spent = (t / self.scale[k] / np.exp(eta * (link == "aft"))) ** (1 / self.spread[k])
        hazard = spent / self.spread[k] / t
        if link == "ph":
            spent, hazard = spent * np.exp(eta), hazard * np.exp(eta)
        if link == "po":
            odds = np.expm1(spent) * np.exp(eta)
            spent, hazard = np.log1p(odds), hazard * np.exp(eta + spent) / (1 + odds)
        return hazard, np.exp(-spent)

    def healthy(self, t):
        return self.of(0, t)[1] * self.of(1, t)[1]

    def through(self, onset, since, died):
        hazard, alive = self.of(2, since if self.resets else onset + since)
        alive = alive / (1 if self.resets else self.of(2, onset)[1])
        return self.healthy(onset) * self.of(0, onset)[0] * alive * np.where(died, hazard, 1)

    def ill(self, lower, upper, last, died=False):
        nodes, weights = (each[:, None] for each in special.roots_sh_legendre(80))
        early = (upper - lower) * special.betainc(4, 4, nodes)
        masses = weights * stats.beta.pdf(nodes, 4, 4) * (upper - lower)
        return (masses * self.through(upper - early, last - upper + early, died)).sum(axis=0)


def direct_rows(link, clock, df, vector):
    model = Direct(link, clock, vector, df["x1"])
    left, right, last, died, entry = df[[*OUTCOME, "entry"]].to_numpy(float).T
    ill = model.ill(left, np.minimum(right, last), last, died)
    ill = np.where(left == right, model.through(left, last - left, died), ill)
    healthy = model.healthy(last) * np.where(died, model.of(1, last)[0], 1) * np.isinf(right)
    return np.log((ill + healthy) / model.healthy(entry))


def vector_of(fitter):
    placements = [(m.location, m.log_spread) for m in fitter._result.model.strata]
    return np.r_[fitter.params_, np.ravel(placements)]


def gradient(function, at, step=1e-5):
    moves = step * np.eye(at.size)
    return np.array([function(at + m) - function(at - m) for m in moves]) / step / 2


@pytest.mark.parametrize(
    ("link", "clock"), [("ph", "forward"), ("ph", "reset"), ("aft", "forward"), ("po", "reset")]
)
@pytest.mark.usefixtures("as_if_many_units")
def test_against_a_direct_likelihood_and_a_numerical_delta_method(link, clock):
    arguments = {"entry_col": "entry", "weights_col": "n", "weights_type": "counts"}
    rows, counts = table(clock), table(clock)["n"].to_numpy()
    fitter, by_row = fit(rows, link, clock, **arguments), partial(direct_rows, link, clock, rows)
    scores = gradient(by_row, vector := vector_of(fitter))
    covariance = np.linalg.inv(-gradient(partial(gradient, by_row), vector, 1e-4) @ counts)
    assert fitter.log_likelihood_ == pytest.approx(counts @ by_row(vector), abs=2e-4)
    assert fitter.score(rows) * counts.sum() == pytest.approx(fitter.log_likelihood_, abs=2e-4)
    assert np.abs(covariance @ scores @ counts).max() < 1e-4
    np.testing.assert_allclose(fitter.variance_matrix_, covariance[:3, :3], atol=1e-5)

    totals = pd.DataFrame((scores * counts).T).groupby(rows["family"]).sum().to_numpy()
    clustered = fit(rows, link, clock, cluster_col="family", **arguments).variance_matrix_
    sandwich = covariance @ totals.T @ totals @ covariance
    np.testing.assert_allclose(clustered, sandwich[:3, :3], atol=2e-5)

    def states(v, x=rows["x1"][:2], after=0.5, end=3.0):
        model = Direct(link, clock, v, x)
        healthy, ill = (
            each / model.healthy(after) for each in (model.healthy(end), model.ill(after, end, end))
        )
        return dict(zip(STATES, (healthy, ill, 1 - healthy - ill), strict=True))

    def check(found, function, scale):
        np.testing.assert_allclose(found["estimate"], function(vector), rtol=1e-6)
        slopes = gradient(lambda v: scale(function(v)), vector)
        margin = 1.96 * np.sqrt(np.einsum("i...,ij,j...", slopes, covariance, slopes))
        width = np.abs(scale(found["upper"]) - scale(found["lower"])) / 2
        np.testing.assert_allclose(width, margin, rtol=0.01)

    asked = {"times": [2.5], "conditional_after": 0.5}
    for state in STATES:
        found = fitter.predict_with_confidence(rows[:2], state=state, **asked)
        failed = (lambda p: 1 - p) if state == "healthy" else (lambda p: p)
        check(found, lambda v, s=state: states(v)[s], lambda p, f=failed: np.log(-np.log1p(-f(p))))
    contrast = {"at": {"x1": [0, 1]}, "contrast": "difference", "state": "ill"}
    found = fitter.predict_marginal(rows[:1], **contrast, **asked)
    check(found, lambda v: np.diff(states(v, [0, 1])["ill"]), np.arctanh)


@pytest.mark.parametrize("clock", ["forward", "reset"])
def test_with_every_onset_seen_it_equals_three_separate_fits(clock):
    df = simulate.illness_death(250, SHAPES, follow_up=5, coef=COEF, clock=clock, seed=3)
    df["site"], is_ill = df.index % 2, np.isfinite(df["right"])
    onset = df["left"] * (clock == "reset")
    after = df.assign(t=df["last"] - onset, e=df["died"], entry=df["left"] - onset)
    tables = [
        df.assign(t=df["left"], e=is_ill, entry=0),
        df.assign(t=df["left"], e=df["died"] & ~is_ill, entry=0),
        after[is_ill],
    ]
    shared = {"formula": "x1 + x2", "strata": "site"}
    joint = fit(df, clock=clock, **shared)
    apart = [
        MABLEPHFitter(**WEIBULL).fit_right_censoring(each, "t", "e", entry_col="entry", **shared)
        for each in tables
    ]
    np.testing.assert_allclose(joint.summary, pd.concat([f.summary for f in apart]), rtol=1e-3)
    assert joint.log_likelihood_ == pytest.approx(sum(f.log_likelihood_ for f in apart))
    hazard = joint.predict_with_confidence(df[:2], "hazard", [2], transition="death_ill")
    expected = apart[2].predict_with_confidence(df[:2], "hazard", [2], conditional_after=0)
    np.testing.assert_allclose(hazard[ENDS], expected[ENDS], rtol=1e-3)


def test_constant_hazards_give_the_matrix_exponential():
    rates = np.array([0.3, 0.1, 0.6])
    df = draw(4000, [stats.expon(scale=1 / r) for r in rates], 0, coef=None, seed=4)
    generator = np.array([[-0.4, 0.3, 0.1], [0, -0.6, 0.6], [0, 0, 0]])
    found = fit(df, settings={}, formula=None).predict_state_probabilities(times=[1, 2, 4])
    expected = [linalg.expm(generator * t)[0] for t in (1, 2, 4)]
    # The largest standard error is 0.008.
    np.testing.assert_allclose(found[STATES], expected, atol=0.02)


def test_a_treatment_that_lengthens_life_after_the_onset_has_no_effect_on_illness():
    laws = [stats.gamma(2, scale=2.5), stats.expon(scale=15), stats.expon(scale=1)]
    visits, coef = simulate.schedule([2, 4, 6, 8]), [(0, 0), (0, 0), (0, -0.8)]
    df = simulate.illness_death(1000, laws, visits, follow_up=8, coef=coef, seed=5)
    censored = MABLEPHFitter().fit(df, "left", "right", formula="x2").summary["z"].item()
    found = fit(df, settings={}, formula="x2").summary.loc[("illness", "x2"), "z"]
    assert abs(found) < 2 < 4 < censored


@given(st.floats(-3, 3), st.floats(0, 4), st.floats(1e-3, 30))
def test_states_incidences_and_times_add_up(smooth, x1, after, horizon):
    subject, times = pd.DataFrame({"x1": [x1], "x2": 1}), [0, horizon / 2, horizon, np.inf]
    healthy, ill, dead = smooth.predict_state_probabilities(subject, times, after)[STATES].T.values
    onset, direct, later = (
        smooth.predict_cumulative_incidence(subject, each, times, after)[0] for each in TRANSITIONS
    )
    alive = smooth.predict_survival_function(subject, times, after)[0]
    np.testing.assert_allclose([1 - onset - direct, onset - later], [healthy, ill], atol=1e-7)
    np.testing.assert_allclose([direct + later, 1 - alive], [dead, dead], atol=1e-7)
    assert (healthy[0], ill[0], ill[-1]) == (1, 0, 0)
    assert (np.diff([dead, later]) >= -1e-8).all()


def test_the_time_in_a_state_is_the_area_under_its_curve(smooth, shaped):
    times, few = np.linspace(0, 4, 401), shaped[:2]
    curves = smooth.predict_state_probabilities(few, times, 0.5).groupby("subject")[STATES]
    found = smooth.predict_time_in_states(few, 4, 0.5)
    np.testing.assert_allclose(found, [np.trapezoid(c, times, axis=0) for _, c in curves], 1e-4)
    np.testing.assert_allclose(smooth.predict_restricted_mean(few, 4, 0.5), 4 - found["dead"])
    for state in STATES:
        asked = {"state": state, "t": 4, "conditional_after": 0.5}
        band = smooth.predict_with_confidence(few[:1], "time_in_state", **asked).iloc[0]
        assert band["lower"] < found[state][0] == pytest.approx(band["estimate"], rel=1e-6)
        assert 0 < band["upper"] - band["estimate"] < 0.5


def test_the_band_of_the_ill_falls_again(rows):
    band = fit(rows).predict_with_confidence(rows[:1], state="ill", times=[0, 3, 8])
    assert band["upper"][0] == 0
    assert (band[ENDS].iloc[2] < band[ENDS].iloc[1]).all()


@pytest.mark.parametrize("asked", [{"state": "ill"}, {}, {"transition": "death_ill"}])
def test_an_average_over_strata_is_that_of_its_rows(rows, asked):
    fitter, asked = fit(rows, strata="n"), asked | {"times": [1, 3]}
    each = fitter.predict_with_confidence(rows[:4], **asked)
    second, four = (fitter.predict_marginal(df, **asked) for df in (rows[1:2], rows[:4]))
    np.testing.assert_allclose(second[ENDS], each[ENDS][2:4], rtol=1e-4)
    np.testing.assert_allclose(four["estimate"], each.groupby("time")["estimate"].mean())


@pytest.mark.parametrize("settings", [WEIBULL, {"time_transform": "lognormal"}])
def test_strata_without_covariates_are_separate_fits(rows, settings):
    joint = fit(rows, settings=settings, formula="1", strata="n")
    assert joint.degree_.index.names == ["transition", "n"]
    assert joint.convergence_.converged
    if settings is WEIBULL:
        apart = [fit(each, formula="1") for _, each in rows.groupby("n")]
        assert joint.log_likelihood_ == pytest.approx(sum(f.log_likelihood_ for f in apart), 1e-6)
        found, expected = (
            f.predict_with_confidence(rows[1:2], state="dead", times=[2]) for f in (joint, apart[1])
        )
        np.testing.assert_allclose(found[ENDS], expected[ENDS], rtol=1e-4)


@pytest.mark.parametrize(("link", "clock"), [("ph", "forward"), ("aft", "reset"), ("ph", "reset")])
def test_episodes_against_a_direct_likelihood(link, clock):
    df = draw(200, clock=clock, exact_share=0, seed=6).assign(id=lambda d: d.index, start=0.0)
    change = np.random.default_rng(6).uniform(0.2, 4, len(df))
    episodes = pd.concat([df, df.assign(start=change, x1=df["x2"])])
    fitter = fit(episodes, link, clock, id_col="id", start_col="start")
    left, right, last, died = df[list(OUTCOME)].to_numpy(float).T
    before, after = (df[x].to_numpy() - fitter._result.centre[0] for x in ("x1", "x2"))
    coef, (scale, spread) = fitter.params_, np.exp(vector_of(fitter)[3:].reshape(3, 2).T)

    def of(k, t, switch):
        switch = np.maximum(switch, 0)
        rates = np.exp(coef.iloc[k] * np.array([before, after]) * (1 if link == "ph" else -1))
        power = 1 / spread[k] if link == "ph" else 1
        early, whole = ((each / scale[k]) ** power for each in (np.minimum(t, switch), t))
        exposure = rates[0] * early + rates[1] * (whole - early)
        rate = np.where(t > switch, rates[1], rates[0]) * power * whole / np.maximum(t, 1e-300)
        spent = exposure ** (1 / spread[k] / power)
        return spent / spread[k] / power * rate / np.maximum(exposure, 1e-300), np.exp(-spent)

    def ill(lower, upper):
        nodes, weights = (each[:, None] for each in special.roots_sh_legendre(80))
        u = upper - (upper - lower) * special.betainc(4, 4, nodes)
        zero = u * (clock == "reset")
        (onset, free), (hazard, alive) = of(0, u, change), of(2, last - zero, change - zero)
        alive = alive / of(2, u - zero, change - zero)[1] * np.where(died, hazard, 1)
        masses = weights * stats.beta.pdf(nodes, 4, 4) * (upper - lower)
        return (masses * onset * free * of(1, u, change)[1] * alive).sum(axis=0)

    end, (hazard, alive) = np.minimum(right, last), of(1, last, change)
    healthy = of(0, last, change)[1] * alive * np.where(died, hazard, 1) * np.isinf(right)
    total = healthy + ill(left, change.clip(left, end)) + ill(change.clip(left, end), end)
    assert fitter.log_likelihood_ == pytest.approx(np.log(total).sum(), abs=2e-4)
    assert fitter.score(episodes) * len(df) == pytest.approx(fitter.log_likelihood_, abs=2e-4)
    # A path that has changed long ago is a subject with its last covariates.
    asked = {"state": "ill", "times": [1], "conditional_after": 4}
    path, constant = (
        fitter.predict_with_confidence(each, **asked)[ENDS]
        for each in (episodes[episodes["id"] == 0], pd.DataFrame({"x1": df["x2"][:1]}))
    )
    assert link == "aft" or np.allclose(path, constant, rtol=1e-4)


@pytest.mark.parametrize("clock", ["forward", "reset"])
def test_rounded_deaths_against_a_direct_likelihood(clock):
    visits = simulate.schedule([1, 2, 3, 4, 5])
    df = simulate.illness_death(150, LAWS, visits, follow_up=5, coef=COEF, clock=clock, seed=7)
    df = df.assign(last=np.ceil(2 * df["last"]) / 2, x1=df["x1"] - df["x1"].mean(), entry=0)
    fitter, vector = (f := fit(df, clock=clock, resolution=0.5)), vector_of(f)
    nodes, weights = special.roots_sh_legendre(40)
    # The chance of a death in its half year, divided by that step, is its mean density there.
    dated = (df.assign(last=df["last"] - df["died"] * (1 - x**3) / 2) for x in nodes)
    mean = 3 * nodes**2 * weights @ [np.exp(direct_rows("ph", clock, d, vector)) for d in dated]
    assert fitter.log_likelihood_ == pytest.approx(np.log(mean).sum(), abs=2e-4)
    assert fitter.score(df) * len(df) == pytest.approx(fitter.log_likelihood_, abs=2e-4)
    assert fit(df, clock=clock, settings={})._result.columns.grid.step == pytest.approx(0.5)


@pytest.mark.parametrize("clock", ["forward", "reset"])
def test_dates_give_what_their_durations_give(clock):
    df = table(clock).query("left < right")
    born = pd.Timestamp("2001-02-03") + pd.to_timedelta(df.index * 11, "D")
    dates = {
        name: (born + pd.to_timedelta(365.25 * df[name].replace(np.inf, np.nan) + 0.5, "D"))
        for name in OUTCOME[:3]
    }
    dated = df.assign(born=born, **{k: v.dt.strftime("%d/%m/%Y") for k, v in dates.items()})
    found = fit(dated, clock=clock, origin_cols=("born", "born"), unit="365.25D")
    np.testing.assert_allclose(found.params_, fit(df, clock=clock).params_, atol=0.01)
    assert found.score(dated) * len(df) == pytest.approx(found.log_likelihood_, abs=1e-3)
    with pytest.raises(ValueError, match="Transitions take a known origin"):
        fit(dated.assign(by=born + np.timedelta64(9, "D")), origin_cols=("born", "by"))


def test_tests_and_profile_limits_agree_with_refits(rows):
    fitter = fit(rows)

    def ratio(**arguments):
        return 2 * (fitter.log_likelihood_ - fit(rows, **arguments).log_likelihood_)

    tests = fitter.term_tests(rows)
    assert tests.index.names == ["transition", "term"]
    without = ratio(formula=dict.fromkeys(TRANSITIONS, "x1") | {"death_ill": "1"})
    assert tests.loc[("death_ill", "x1"), "statistic"] == pytest.approx(without, abs=1e-3)
    overall = fitter.log_likelihood_ratio_test().test_statistic
    assert overall == pytest.approx(ratio(formula="1"), abs=1e-3)
    upper = fitter.profile_confidence_intervals(rows).loc["illness", "x1"].iloc[1]
    assert ratio(fixed_params={("illness", "x1"): upper}) == pytest.approx(3.8415, abs=2e-3)
    with pytest.raises(ValueError, match="not the table"):
        fitter.term_tests(rows.assign(died=~rows["died"]))


def test_penalties_resamples_and_folds(rows):
    fitter, ridge = fit(rows), fit(rows, settings=WEIBULL | {"penalizer": 0.5})
    assert np.linalg.norm(ridge.params_) < 0.5 * np.linalg.norm(fitter.params_)
    found = fitter.bootstrap(rows, 15, seed=0).summary["se(coef)"]
    np.testing.assert_allclose(found.iloc[::2], fitter.standard_errors_.iloc[::2], rtol=0.5)
    named = {"last_col": "last", "died_col": "died", "formula": "x1"}
    scores = k_fold_cross_validation(fitter, rows, "left", "right", 3, seed=0, fitter_kwargs=named)
    assert fitter.score(rows) - 0.2 < np.mean(scores) < fitter.score(rows)
    with pytest.raises(ValueError, match="'last_col': 'last'"):
        k_fold_cross_validation(fitter, rows, "left", "right")
    assert compare_models([fitter, fit(rows, clock="reset")])["n_parameters"].tolist() == [9, 9]
    with pytest.raises(ValueError, match="different data"):
        compare_models([fitter, fit(rows.assign(last=rows["last"] + 1))])


def test_the_summary_and_a_stored_copy(smooth, shaped, capsys):
    other = pickle.loads(pickle.dumps(smooth))
    pd.testing.assert_frame_equal(other.summary, smooth.summary)
    assert other.summary.index.names == ["transition", "covariate"]
    pd.testing.assert_frame_equal(
        *(f.predict_with_confidence(shaped[:1], state="ill", times=[1]) for f in (other, smooth))
    )
    other.print_summary(style="ascii")
    count = (shaped["died"] & np.isinf(shaped["right"])).sum()
    assert f"'death_healthy' = {count} died and were never found ill" in capsys.readouterr().out


def test_a_death_that_other_paths_can_explain_keeps_its_hazard():
    """A search from a rough guess lost it, with a steep hazard of death just after the onset."""
    laws = [simulate.LogNormalMixture((0.6, 2.2), 0.6), stats.lognorm(1.1, scale=12), LAWS[2]]
    visits = simulate.inspections(30, 1.0, 0)
    df = simulate.illness_death(400, laws, visits, follow_up=8, clock="reset", seed=1)
    fitter = fit(df, clock="reset", settings={}, formula=None)
    band = fitter.predict_with_confidence(
        None, "cumulative_hazard", [8], transition="death_healthy"
    )
    assert band["lower"].item() < -laws[1].logsf(8) < band["upper"].item() < 0.8


def test_if_no_death_needs_a_direct_path_its_hazard_is_small_and_has_limits():
    laws = [SHAPES[0], stats.expon(scale=1e6), stats.expon(scale=1)]
    df = draw(200, laws, 0, coef=None, seed=0)
    assert (df["died"] & np.isinf(df["right"])).sum() > 20
    fitter = fit(df, settings={}, formula=None)
    band = fitter.predict_with_confidence(transition="death_healthy", times=[5]).iloc[0]
    assert band["lower"] < 0.005
    assert band["estimate"] < 0.05 < band["upper"] < 0.5


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"right": 9.0}, r"'right' is after the death or the last news in 'last' in row 3 "),
        ({"left": 9.0, "right": np.inf}, r"'left' is after the death .* in row 3 "),
        ({"last": np.nan}, r"'last' has missing values in row 3"),
        ({"died": 2}, r"'died' is missing or neither 0 nor 1 in row 3 "),
        (
            {"entry": 9.0, "right": np.inf},
            r"'entry' has an entry that is not before 'last' in row 3",
        ),
        ({"left": 1, "right": 1, "last": 1, "died": 1}, "very instant of the onset in row 3 "),
    ],
)
def test_rows_that_cannot_be_are_named(rows, change, message):
    df = rows.astype(float).assign(entry=0.0)
    df.loc[3, list(change)] = list(change.values())
    with pytest.raises(ValueError, match=message):
        fit(df, clock="reset", entry_col="entry")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f, df: f.predict_cumulative_incidence(df), "transition must be one of 'illness'"),
        (lambda f, df: f.predict_hazard(df), "transition must be one of"),
        (lambda f, df: f.predict_cumulative_hazard(df, "death_ill"), "from time 0 means nothing"),
        (lambda f, df: f.predict_marginal(df, state="sick"), "state must be one of"),
        (lambda f, df: f.predict_marginal(df, "time_in_state", t=2), "needs a state"),
        (lambda f, df: f.predict_marginal(df, "hazard", state="ill"), "quantity must be one of"),
        (lambda f, df: f.predict_marginal(df, state="ill", transition="illness"), "no transition"),
        (lambda f, df: f.predict_hazard(df, "illness", transition="illness"), "Leave one out"),
        (lambda f, df: f.predict_time_in_states(df, np.inf), "finite horizon"),
        (lambda f, df: f.score(df, "concordance_index"), "concordance cannot be combined"),
        (lambda f, df: fit(df, clock="back"), "clock must be one of"),
        (lambda f, df: fit(df, formula="last"), "part of the outcome"),
        (lambda f, df: fit(df, formula={"illness": "x1"}), "no entry for the transition"),
        (lambda f, df: fit(df, cure=True), "cannot be combined with cure"),
        (lambda f, df: fit(df.assign(s=df.index % 21), strata="s"), "limit is 60|too small"),
        (lambda f, df: MABLEIllnessDeathFitter().fit(df, "left", "right"), "takes four columns"),
    ],
)
def test_a_request_without_a_meaning_is_refused(smooth, shaped, call, message):
    with pytest.raises(ValueError, match=message):
        call(smooth, shaped)
