"""Competing risks: against a direct likelihood, separate fits and the Aalen-Johansen estimate."""

import pickle
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lifelines import AalenJohansenFitter
from lifelines.exceptions import ConvergenceWarning, StatisticalWarning
from scipy import special, stats

from lifelines_mable import (
    MABLEAFTFitter,
    MABLECompetingRisksFitter,
    MABLEPHFitter,
    MABLEPOFitter,
    compare_models,
    k_fold_cross_validation,
    simulate,
)
from lifelines_mable.engine.likelihood._transitions import FINE, ROUGH
from lifelines_mable.engine.model._prior import Prior
from lifelines_mable.engine.numerics._gauss import Accuracy
from lifelines_mable.engine.solvers._transitions import join_transitions, split_transitions
from lifelines_mable.inference._fit import prepare
from lifelines_mable.inference._new_data import read_for_refits
from lifelines_mable.inference._refits import at_maximum

WEIBULL = {"degree": 0, "time_transform": "weibull"}
# The second hazard is infinite at 0.
LAWS = {"a": stats.weibull_min(2, scale=2.5), "b": stats.weibull_min(0.7, scale=6)}
SHAPES = {"a": simulate.LogNormalMixture(), "b": stats.gamma(2, scale=2)}
COEF = [(0.5, 0.0), (0.0, -0.5)]
VISITS = simulate.inspections(3, 1.5, exact_share=0.2)
ENDS = ["estimate", "lower", "upper"]


def fit(df, model="ph", settings=WEIBULL, **arguments):
    fitter = MABLECompetingRisksFitter(model, **settings)
    return fitter.fit(df, "left", "right", "cause", **{"formula": "x1 + x2"} | arguments)


@pytest.fixture(scope="module")
def rows():
    """Every kind of row, with entries, counts and clusters."""
    df = simulate.competing_risks(160, LAWS, VISITS, coef=COEF, unknown_share=0.15, seed=1)
    entry = df["left"] / 2 * (df.index % 3 == 0)
    return df.assign(entry=entry, n=1 + df.index % 2, family=df.index // 4)


@pytest.fixture(scope="module")
def shaped():
    return simulate.competing_risks(250, SHAPES, VISITS, coef=COEF, unknown_share=0.1, seed=2)


@pytest.fixture(scope="module")
def smooth(shaped):
    return fit(shaped, settings={})


def direct(link, vector, x):
    """Return Weibull causes' hazards and their survival, as functions of a time for each row.

    The vector has the coefficients of both causes, and then each one's log scale and log spread.
    """
    eta = vector[:4].reshape(2, 2) @ x.T
    scale, spread = np.exp(vector[4:].reshape(2, 2, 1)).swapaxes(0, 1)

    def both(t):
        t = t[..., None, :]
        spent = (t / scale / np.exp(eta * (link == "aft"))) ** (1 / spread)
        hazard = spent / spread / np.maximum(t, 1e-300)
        if link == "ph":
            spent, hazard = spent * np.exp(eta), hazard * np.exp(eta)
        if link == "po":
            odds = np.expm1(spent) * np.exp(eta)
            spent, hazard = np.log1p(odds), hazard * np.exp(eta + spent) / (1 + odds)
        return hazard, np.exp(-spent.sum(axis=-2))

    return both


def direct_incidence(both, lower, upper, moment=lambda t: 1.0):
    nodes, weights = (each[:, None] for each in special.roots_sh_legendre(60))
    t = lower + (upper - lower) * nodes**6
    hazard, survival = both(t)
    masses = 6 * nodes**5 * weights * (upper - lower) * survival * moment(t)
    return (hazard * masses[:, None]).sum(axis=0)


def direct_rows(link, vector, df):
    left, right, entry = df[["left", "right", "entry"]].to_numpy().T
    both, end = (
        direct(link, vector, df[["x1", "x2"]].to_numpy()),
        np.where(right < np.inf, right, left),
    )
    hazard, survival = both(left)
    by_cause = np.where(left == right, hazard * survival, direct_incidence(both, left, end))
    events = (by_cause * [df["cause"] != "b", df["cause"] != "a"]).sum(axis=0)
    return np.log(np.where(right < np.inf, events, survival) / both(entry)[1])


def vector_of(fitter):
    """Return the fit's parameters for covariates that count from their training means."""
    placements = [(m.location, m.log_spread) for m in fitter._result.model.strata]
    return np.r_[fitter.params_, np.ravel(placements)]


def gradient(function, at, step=1e-5):
    return (
        np.array([function(at + m) - function(at - m) for m in step * np.eye(at.size)]) / step / 2
    )


@pytest.mark.parametrize("link", ["ph", "aft", "po"])
@pytest.mark.usefixtures("as_if_many_units")
def test_against_a_direct_likelihood_and_a_numerical_delta_method(rows, link):
    df = rows.assign(**{x: rows[x] - np.average(rows[x], weights=rows["n"]) for x in ("x1", "x2")})
    arguments = {"entry_col": "entry", "weights_col": "n", "weights_type": "counts"}
    fitter, counts = fit(df, link, **arguments), df["n"].to_numpy()
    vector = vector_of(fitter)
    by_row = partial(direct_rows, link, df=df)
    scores = gradient(by_row, vector)
    covariance = np.linalg.inv(-gradient(partial(gradient, by_row), vector, 1e-4) @ counts)
    assert fitter.log_likelihood_ == pytest.approx(counts @ direct_rows(link, vector, df), abs=1e-4)
    assert fitter.score(df) * counts.sum() == pytest.approx(fitter.log_likelihood_, abs=1e-4)
    assert np.abs(covariance @ scores @ counts).max() < 1e-5
    np.testing.assert_allclose(fitter.variance_matrix_, covariance[:4, :4], atol=2e-6)

    totals = pd.DataFrame((scores * counts).T).groupby(df["family"]).sum().to_numpy()
    sandwich = covariance @ totals.T @ totals @ covariance
    clustered = fit(df, link, cluster_col="family", **arguments)
    np.testing.assert_allclose(clustered.variance_matrix_, sandwich[:4, :4], atol=4e-6)

    def margin(function):
        slopes = gradient(function, vector)
        return stats.norm.isf(0.025) * np.sqrt(
            np.einsum("i...,ij,j...", slopes, covariance, slopes)
        )

    def cloglog(p):
        return np.log(-np.log1p(-p))

    x = df[["x1", "x2"]].to_numpy()
    for t in (0.05, 1.0, 4.0):

        def incidence(v, x=x[:3], moment=lambda t: 1.0, t=t):
            return direct_incidence(direct(link, v, x), 0 * x[:, 0], t, moment)

        def lost(v, t=t):
            return incidence(v, moment=lambda s: t - s)[1] / t

        def hazard(v, t=t):
            return direct(link, v, x[:3])(np.full(3, t))[0][0]

        def difference(v):
            low, high = (incidence(v, np.c_[x[:, 0], 0 * x[:, 0] + x2])[1] for x2 in (-1, 1))
            return np.average(high - low, weights=counts)

        def any_event(v):
            return incidence(v).sum(axis=0)

        def check(found, function, scale):
            np.testing.assert_allclose(found["estimate"], function(vector), rtol=1e-5, atol=1e-8)
            width = np.abs(scale(found["upper"]) - scale(found["lower"])) / 2
            np.testing.assert_allclose(width, margin(lambda v: scale(function(v))), rtol=0.01)

        def limits(quantity, cause=None, t=t):
            return fitter.predict_with_confidence(df[:3], quantity, [t], cause=cause)[ENDS]

        check(limits(None, "b"), lambda v: incidence(v)[1], cloglog)
        check(limits("time_lost", "b") / t, lost, special.logit)
        check(limits("hazard", "a"), hazard, np.log)
        if t > 0.05:
            check(1 - limits("survival_function"), any_event, cloglog)
        asked = {"at": {"x2": [-1, 1]}, "contrast": "difference", "times": [t]}
        check(fitter.predict_marginal(df, cause="b", **asked), difference, np.arctanh)


@pytest.mark.usefixtures("as_if_many_units")
@pytest.mark.parametrize(
    ("link", "Fitter", "arguments"),
    [
        ("ph", MABLEPHFitter, {"entry_col": "entry"}),
        ("aft", MABLEAFTFitter, {"cluster_col": "family"}),
        ("po", MABLEPOFitter, {"weights_col": "n"}),
    ],
)
def test_with_exact_times_it_equals_the_separate_fits(link, Fitter, arguments):
    df = simulate.competing_risks(200, SHAPES, simulate.right_censoring(8), coef=COEF, seed=3)
    df = df.assign(
        entry=df["left"] / 2 * (df.index % 9 == 0), n=1 + df.index % 2, family=df.index // 4
    )
    formulas, joint, apart = {"a": "x1 + x2", "b": "x2"}, MABLECompetingRisksFitter(link), []
    joint.fit_right_censoring(df, "left", "cause", formula=formulas, **arguments)
    for cause, formula in formulas.items():
        own = df.assign(event=df["cause"] == cause)
        apart.append(
            alone := Fitter().fit_right_censoring(
                own, "left", "event", formula=formula, **arguments
            )
        )
        np.testing.assert_allclose(joint.summary.loc[cause], alone.summary, rtol=1e-4, atol=1e-6)
        assert list(joint.summary) == list(alone.summary)
        np.testing.assert_allclose(
            joint.predict_with_confidence(df[:2], "hazard", [0.5, 2], cause=cause)[ENDS],
            alone.predict_with_confidence(df[:2], "hazard", [0.5, 2])[ENDS],
            rtol=1e-4,
        )
    assert joint.log_likelihood_ == pytest.approx(sum(each.log_likelihood_ for each in apart))
    assert joint.effective_df_ == pytest.approx(sum(each.effective_df_ for each in apart))


def test_without_covariates_it_follows_aalen_and_johansen():
    laws = [*SHAPES.values(), stats.gompertz(0.05, scale=1.5)]
    df = simulate.competing_risks(2000, laws, simulate.right_censoring(8), seed=4)
    df, times = df.drop(columns="right").fillna(0), np.linspace(0.2, 3.5, 12)
    fitter = MABLECompetingRisksFitter().fit_right_censoring(df, "left", "cause")
    assert fitter.causes_ == [1, 2, 3]
    for cause in fitter.causes_:
        reference = AalenJohansenFitter(calculate_variance=False).fit(
            df["left"], df["cause"], cause
        )
        expected = reference.cumulative_density_.iloc[:, 0].asof(times).to_numpy()
        found = fitter.predict_cumulative_incidence(cause=cause, times=times)[0]
        # The two estimates differ by less than the limits of either allow.
        assert (
            np.abs(found - expected) < 2 * np.sqrt(expected * (1 - expected) / 2000) + 1e-3
        ).all()


def test_current_status_is_free_of_the_bias_of_censoring_the_other_cause():
    df = simulate.competing_risks(
        1500, LAWS, simulate.current_status(4), coef=[(1.5,), (0,)], seed=5
    )
    censored = df.assign(right=df["right"].where(df["cause"] == "b", np.inf))
    naive = MABLEPHFitter(**WEIBULL).fit(censored, "left", "right", formula="x1")
    assert abs(fit(df, formula="x1").summary.loc[("b", "x1"), "z"]) < 2 < naive.summary["z"].item()


def test_the_smooth_fit_is_a_maximum_under_a_much_finer_quadrature(smooth, shaped):
    result = smooth._result
    problem = prepare(read_for_refits(result, shaped), result.options).problem
    top = at_maximum(result, problem.adapted_to(result.model)).model
    finer = problem.adapted_to(top, Accuracy(FINE.error / 1e4, FINE.variation / 30))
    _, slopes, information = finer.derivatives(top)
    free = finer.free(top)
    assert smooth.convergence_.converged
    assert slopes[free] @ np.linalg.solve(information[free][:, free], slopes[free]) < 1e-4
    assert finer.exact_log_likelihood(top) == pytest.approx(smooth.log_likelihood_, abs=1e-4)

    # One cause's problem, with the others held, has the slopes of the whole.
    for cause, own in enumerate(split_transitions(top, result.design.places)):
        _, slopes, information = (
            problem.adapted_to(top, ROUGH).alone(cause, top).problem.derivatives(own)
        )
        free = own.mask(True, True, own.n_weights > 1)
        assert slopes[free] @ np.linalg.solve(information[free][:, free], slopes[free]) < 0.02


def test_the_information_is_the_derivative_of_the_gradient(smooth, shaped):
    result = smooth._result
    model = result.model
    problem = prepare(read_for_refits(result, shaped), result.options).problem.adapted_to(model)
    direction = np.random.default_rng(0).normal(size=model.vector.size) * 1e-5
    for _, at in model.baselines:
        direction[at] = (direction[at] - model.vector[at] @ direction[at]) * model.vector[at]
    up, down = (problem.of_rows(model.with_vector(model.vector + s * direction)) for s in (1, -1))
    _, slopes, information = problem.of_rows(model)
    assert (up.value - down.value) / 2 == pytest.approx(slopes @ direction, rel=1e-4)
    curvature = (down.gradient - up.gradient) @ direction / 2
    assert curvature == pytest.approx(direction @ information @ direction, rel=1e-4)


def test_the_rule_resolves_bends_that_a_weibull_fit_does_not_show():
    """A rule that only suits the present curves gives a smooth fit something to gain."""
    cs = simulate.current_status()
    df = simulate.competing_risks(6000, LAWS, cs, coef=COEF, link="aft", seed=0)
    result = fit(df, "aft")._result
    problem = prepare(read_for_refits(result, df), result.options).problem
    model = join_transitions(
        [
            replace(m.elevated(40), prior=Prior(40, 2.0, 1.0, None))
            for m in split_transitions(result.model, result.design.places)
        ]
    )
    rules = (FINE, FINE._replace(variation=np.inf), Accuracy(1e-9, 3e-5))
    ours, lax, exact = (problem.adapted_to(model, each).derivatives(model) for each in rules)

    def false_gain(rule):
        error = rule.gradient - exact.gradient
        return abs(error @ np.linalg.solve(exact.information, error)) / 2

    assert false_gain(ours) < 0.01 < false_gain(lax)


@given(st.floats(-3, 3), st.floats(0, 5), st.floats(1e-3, 50))
def test_incidences_and_survival_add_up(smooth, x1, after, horizon):
    subject, times = pd.DataFrame({"x1": [x1, 0], "x2": 1}), [0, horizon / 2, horizon, np.inf]
    a, b = (smooth.predict_cumulative_incidence(subject, c, times, after) for c in "ab")
    np.testing.assert_allclose(a + b + smooth.predict_survival_function(subject, times, after), 1)
    assert (np.diff([a, b], axis=1) >= 0).all()
    lost = sum(smooth.predict_time_lost(subject, c, horizon, after) for c in "ab")
    np.testing.assert_allclose(
        lost + smooth.predict_restricted_mean(subject, horizon, after), horizon
    )
    start, later = smooth.predict_cumulative_incidence(
        subject, "a", [after, after + horizon]
    ).to_numpy()
    survival = smooth.predict_survival_function(subject, [after]).iloc[0]
    np.testing.assert_allclose(a.loc[horizon] * survival, later - start, atol=1e-7)


def test_the_incidence_grows_by_the_hazard_times_survival(smooth, shaped):
    few, times = shaped[:3], np.linspace(0.3, 4, 2001)
    rate = smooth.predict_hazard(few, "a", times) * smooth.predict_survival_function(few, times)
    ends = smooth.predict_cumulative_incidence(few, "a", times[[0, -1]]).to_numpy()
    np.testing.assert_allclose(np.trapezoid(rate, times, axis=0), ends[1] - ends[0], rtol=1e-5)
    total = smooth.predict_cumulative_hazard(few, times=times)
    np.testing.assert_allclose(np.exp(-total), smooth.predict_survival_function(few, times))


@pytest.mark.parametrize(
    ("quantity", "cause"),
    [(None, "b"), (None, None), ("time_lost", "a"), ("restricted_mean", None)],
)
def test_an_average_is_that_of_its_rows_in_any_order(smooth, shaped, quantity, cause):
    asked = {"quantity": quantity, "cause": cause, "times": [0, 0.5, 2, 30]}
    each = smooth.predict_with_confidence(shaped[:4], **asked)
    assert (each[["lower", "estimate", "upper"]].diff(axis=1).iloc[:, 1:] >= 0).all(axis=None)
    one, four = (smooth.predict_marginal(shaped[:n], **asked) for n in (1, 4))
    np.testing.assert_allclose(one[ENDS], each[ENDS][:4], rtol=5e-3, atol=1e-9)
    np.testing.assert_allclose(four["estimate"], each.groupby("time")["estimate"].mean(), atol=1e-7)
    many = pd.concat([shaped, shaped.assign(x1=-shaped["x1"])])
    np.testing.assert_allclose(*(smooth.predict_marginal(t, **asked) for t in (many, many[::-1])))


@pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
def test_the_fit_ignores_the_unit_of_time_the_order_of_rows_and_how_counts_are_written(rows):
    settings = {"time_transform": "lognormal"}
    counted = fit(rows, "aft", settings, weights_col="n", entry_col="entry")
    repeated = rows.loc[rows.index.repeat(rows["n"])][::-1]
    repeated = repeated.assign(**{name: 7 * repeated[name] for name in ("left", "right", "entry")})
    other = fit(repeated, "aft", settings, entry_col="entry")
    np.testing.assert_allclose(other.summary, counted.summary, rtol=1e-3, atol=1e-4)
    np.testing.assert_allclose(
        other.predict_with_confidence(rows[:2], cause="a", times=[7])[ENDS],
        counted.predict_with_confidence(rows[:2], cause="a", times=[1])[ENDS],
        rtol=1e-3,
    )


def test_tests_and_profile_limits_agree_with_refits(rows):
    fitter = fit(rows)

    def ratio(**arguments):
        return 2 * (fitter.log_likelihood_ - fit(rows, **arguments).log_likelihood_)

    tests = fitter.term_tests(rows)
    assert tests.index.names == ["cause", "term"]
    without = ratio(formula={"a": "x1 + x2", "b": "x1"})
    assert tests.loc[("b", "x2"), "statistic"] == pytest.approx(without, abs=1e-3)
    overall = fitter.log_likelihood_ratio_test().test_statistic
    assert overall == pytest.approx(ratio(formula="1"), abs=1e-3)
    upper = fitter.profile_confidence_intervals(rows).loc["a", "x1"].iloc[1]
    assert ratio(fixed_params={("a", "x1"): upper}) == pytest.approx(3.8415, abs=2e-3)
    with pytest.raises(ValueError, match="not the table"):
        fitter.term_tests(rows.assign(cause=rows["cause"].map({"a": "b", "b": "a"})))


def test_penalties_shrink_and_select(rows):
    plain, ridge = (fit(rows, settings=WEIBULL | {"penalizer": p}).params_ for p in (0, 0.5))
    assert 0 < np.linalg.norm(ridge) < 0.7 * np.linalg.norm(plain)
    lasso = fit(rows, settings=WEIBULL | {"penalizer": [0, 9, 9, 0], "l1_ratio": 1.0})
    same = fit(rows, formula={"a": "x1", "b": "x2"})
    np.testing.assert_allclose(
        lasso.params_, np.insert(same.params_.to_numpy(), 1, [0, 0]), atol=1e-5
    )
    assert set(lasso.term_tests(rows)["test"]) == {"Wald"}


def test_resamples_and_folds(rows):
    fitter = fit(rows, cluster_col="family")
    found = fitter.bootstrap(rows, 30, seed=0)
    assert found.choices.loc[0, "time_transform"] == ("weibull", "weibull")
    np.testing.assert_allclose(found.summary["se(coef)"], fitter.standard_errors_, rtol=0.5)
    arguments = {"cause_col": "cause", "formula": {"a": "bs(x1, df=3)", "b": "x2"}}
    scores = k_fold_cross_validation(
        fitter, rows, "left", "right", 3, seed=0, fitter_kwargs=arguments
    )
    assert fitter.score(rows) - 0.2 < np.mean(scores) < fitter.score(rows)
    with pytest.raises(ValueError, match="cause_col"):
        k_fold_cross_validation(fitter, rows, "left", "right")
    assert len(compare_models([fitter, fit(rows, "aft")])) == 2
    with pytest.raises(ValueError, match="different data"):
        compare_models([fitter, MABLEPHFitter(degree=0).fit(rows, "left", "right", formula="x1")])


def test_a_given_degree_improves_on_the_parametric_fit(shaped):
    flexible = fit(shaped, settings={"degree": 4, "time_transform": "weibull"})
    assert flexible.degree_.to_dict() == {"a": 4, "b": 4}
    assert flexible.log_likelihood_ > fit(shaped).log_likelihood_ + 5
    found = flexible.predict_with_confidence(shaped[:1], cause="a", times=[1])
    assert 0 < (found["upper"] - found["lower"]).item() < 0.3


def test_ten_causes():
    laws = [stats.weibull_min(1.5, scale=8)] * 10
    df = simulate.competing_risks(400, laws, VISITS, unknown_share=0.1, seed=6)
    fitter = fit(df, formula=None)
    shares = [fitter.predict_cumulative_incidence(None, c, [2.0]).iloc[0, 0] for c in range(1, 11)]
    np.testing.assert_allclose(
        shares, stats.weibull_min(1.5, scale=8 / 10 ** (2 / 3)).cdf(2) / 10, atol=0.045
    )


def test_the_summary_and_a_stored_copy(smooth, shaped, capsys):
    other = pickle.loads(pickle.dumps(smooth))
    pd.testing.assert_frame_equal(other.summary, smooth.summary)
    pd.testing.assert_frame_equal(other.degree_path_, smooth.degree_path_)
    assert other.summary.index.names == ["cause", "covariate"]
    pd.testing.assert_frame_equal(
        *(f.predict_marginal(shaped[:5], cause="a", times=[1]) for f in (other, smooth))
    )
    for style in ("ascii", "html", "latex"):
        other.print_summary(style=style)
    printed, count = capsys.readouterr().out, (shaped["cause"] == "b").sum()
    assert f"cause 'b' = {count} events; " in printed
    assert "events of unknown cause" in printed


def test_one_inspection_time_does_not_identify_the_baselines():
    df = simulate.competing_risks(200, LAWS, simulate.schedule([2]), seed=7)
    with pytest.warns(ConvergenceWarning, match="no unique maximum"):
        assert not fit(df, formula=None).convergence_.converged


def test_a_group_without_events_of_one_cause_is_named(rows):
    df = rows[rows["cause"].notna() | np.isinf(rows["right"])]
    df = df.assign(g=(df["cause"] != "b") & (df.index % 2 == 0))
    with pytest.warns(ConvergenceWarning, match=r"coefficient of \('b', 'g'\) can grow"):
        fit(df, formula="g")


def test_a_prediction_from_before_the_first_entry_warns(rows):
    late = rows[rows["left"] > 0.6].assign(entry=0.5)
    fitter = fit(late, entry_col="entry")
    with pytest.warns(StatisticalWarning, match="Nobody was observed before time 0.5"):
        fitter.predict_cumulative_incidence(late[:1], "a", [2])
    assert fitter.predict_cumulative_incidence(late[:1], "a", [2], 0.5).iloc[0, 0] > 0


@pytest.mark.parametrize(
    ("settings", "arguments", "name"),
    [
        ({"time_transform": "linear"}, {}, "linear transform"),
        ({"tau": 9}, {}, "`tau`"),
        ({"x0": {"x1": 0}, "time_transform": "weibull"}, {}, "x0"),
        ({"covariance": "fixed_baseline"}, {}, "covariance"),
        ({}, {"cure": True}, "cure"),
        ({}, {"ancillary": "x1"}, "ancillary"),
        ({}, {"frailty_col": "family"}, "frailty_col"),
        ({}, {"right_truncation_col": "right"}, "right_truncation_col"),
    ],
)
def test_other_options_are_refused_by_name(rows, settings, arguments, name):
    with pytest.raises(ValueError, match="cannot be combined with") as caught:
        fit(rows, settings=settings, **arguments)
    assert name in str(caught.value)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f, df: f.predict_cumulative_incidence(df), "one of 'a', 'b', not None"),
        (lambda f, df: f.predict_hazard(df, [1, 2]), "cause must be one of"),
        (lambda f, df: f.predict_cumulative_incidence(cause="a"), "with the columns"),
        (lambda f, df: f.predict_marginal(df, "survival_function", cause="a"), "takes no cause"),
        (lambda f, df: f.predict_marginal(df, "hazard", cause="a"), "quantity must be"),
        (lambda f, df: f.predict_time_lost(df, "a", np.inf), "finite horizon"),
        (lambda f, df: f.predict_survival_function(df, [1], np.inf), "no chance of surviving"),
        (lambda f, df: f.score(df, "concordance_index"), "concordance cannot be combined"),
        (lambda f, df: f.score(df.replace({"cause": {"a": "c"}})), "has a new cause"),
        (lambda f, df: fit(df, formula={"a": "x1"}), "no entry for the cause 'b'"),
        (lambda f, df: fit(df, formula={"a": "x1", "c": "x1"}), "not 'c'"),
        (lambda f, df: fit(df, formula="cause"), "part of the outcome"),
        (lambda f, df: fit(df, fixed_params={"x1": 0}), "several causes or transitions have"),
        (lambda f, df: MABLECompetingRisksFitter().fit(df, "left", "right"), "cause_col must"),
        (lambda f, df: MABLECompetingRisksFitter().summary, "not fitted"),
    ],
)
def test_a_request_without_a_meaning_is_refused(smooth, shaped, call, message):
    with pytest.raises(ValueError, match=message):
        call(smooth, shaped)
