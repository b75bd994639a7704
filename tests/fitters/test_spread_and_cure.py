"""Fitting with ``ancillary`` and ``cure``: reference values, other options, and refusals."""

import lifelines
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lifelines.datasets import load_gbsg2, load_rossi
from lifelines.exceptions import ConvergenceError, StatisticalWarning
from scipy import optimize, special, stats

from lifelines_mable import (
    MABLEAFTFitter,
    MABLEFitter,
    MABLEPHFitter,
    compare_models,
    k_fold_cross_validation,
    simulate,
)

WEIBULL = {"degree": 0, "time_transform": "weibull"}
BOTH = {"ancillary": True, "cure": True}
INTERCEPT = ("cure_", "Intercept")


def weibull_fit(df, Fitter=MABLEAFTFitter, penalizer=0.0, **arguments):
    return Fitter(penalizer=penalizer, **WEIBULL).fit(df, "left", "right", **arguments)


@pytest.mark.parametrize(
    ("family", "coef", "log_likelihood"),
    [
        ("weibull", [-0.71829, -0.59339], -140.44654),
        ("lognormal", [-0.66875, -0.72982], -141.28588),
    ],
)
def test_the_spread_is_survregs(cosmesis, family, coef, log_likelihood):
    fitter = MABLEAFTFitter(degree=0, time_transform=family)
    fitter.fit(cosmesis, "left", "right", ancillary=True)
    np.testing.assert_allclose(fitter.params_, coef, atol=1e-5)
    assert fitter.log_likelihood_ == pytest.approx(log_likelihood, abs=1e-5)


def test_the_cure_is_flexsurvcures():
    fitter, formula = MABLEAFTFitter(degree=0, time_transform="lognormal"), "horTh + np.log(pnodes)"
    with pytest.warns(StatisticalWarning, match="too short to identify the cure fraction: 17%"):
        fitter.fit_right_censoring(load_gbsg2(), "time", "cens", formula=formula, cure=True)
    expected = [
        [0.23455, -0.30690, -0.6080, 0.5792, -0.6319],
        [0.14708, 0.0684, 0.533, 0.5244, 0.2227],
    ]
    np.testing.assert_allclose([fitter.params_, fitter.standard_errors_], expected, atol=1e-4)
    assert fitter.log_likelihood_ == pytest.approx(-2572.42456, abs=1e-5)
    assert fitter.params_.index[2] == INTERCEPT


@pytest.mark.parametrize("form", ["true", "constructor", "formula", "table"])
def test_the_spread_is_lifelines(durations, form):
    extra = pd.DataFrame({"w": durations.index % 3, "x2": durations["x2"]})
    ancillary = {"true": True, "constructor": None, "formula": "x2", "table": extra}[form]
    arguments, passed = (durations, "T", "E"), {"ancillary": extra} if form == "table" else {}
    theirs = lifelines.WeibullAFTFitter(model_ancillary=form == "constructor")
    ours = MABLEAFTFitter(model_ancillary=form == "constructor", **WEIBULL)
    theirs.fit(*arguments, ancillary=ancillary)
    ours.fit_right_censoring(*arguments, ancillary=ancillary)
    for block, other, sign in (("gamma_", "lambda_", 1), ("sigma_", "rho_", -1)):
        found = ours.summary.loc[block].sort_index()
        expected = theirs.summary.loc[other].drop("Intercept").sort_index()
        np.testing.assert_allclose(sign * found["coef"], expected["coef"], atol=1e-3)
        np.testing.assert_allclose(found["se(coef)"], expected["se(coef)"], atol=1e-3)
    assert pytest.approx(theirs.AIC_, abs=1e-4) == ours.AIC_
    np.testing.assert_allclose(
        *(f.predict_survival_function(durations, [1, 3], **passed) for f in (ours, theirs)),
        atol=1e-3,
    )
    assert ours.concordance_index_ == pytest.approx(theirs.concordance_index_, abs=1e-3)
    statistics = (f.log_likelihood_ratio_test().test_statistic for f in (ours, theirs))
    assert next(statistics) == pytest.approx(next(statistics), abs=1e-3)


@pytest.mark.usefixtures("as_if_many_units")
def test_all_blocks_with_entry_weights_and_clusters_against_a_direct_fit(cured):
    rng = np.random.default_rng(0)
    df = cured.assign(
        x1=cured["x1"] + 2, e=cured["left"] * rng.choice([0, 0.6], 300), w=rng.integers(1, 4, 300)
    ).assign(c=cured.index // 3)
    x = df[["x1", "x2"]].to_numpy()

    def rows(theta):
        law = stats.weibull_min(
            np.exp(-theta[8] - x @ theta[2:4]), 0, np.exp(theta[7] + x @ theta[:2])
        )
        share = special.expit(theta[4] + x @ theta[5:7])
        left, right, entry = ((1 - share) * law.sf(df[name]) for name in ("left", "right", "e"))
        return df["w"].to_numpy() * np.log(
            (left - right + share * np.isinf(df["right"])) / (share + entry)
        )

    def jacobian(function, theta):
        steps = 1e-4 * np.eye(9)
        return np.transpose([(function(theta + h) - function(theta - h)) / 2e-4 for h in steps])

    theta = optimize.minimize(lambda t: -rows(t).sum(), np.zeros(9), jac="3-point").x
    bread = np.linalg.inv(jacobian(lambda t: jacobian(rows, t).sum(axis=0), theta))
    influence = pd.DataFrame(jacobian(rows, theta)).groupby(df["c"]).sum().to_numpy() @ bread
    columns = {"entry_col": "e", "weights_col": "w", "weights_type": "counts", "cluster_col": "c"}
    fitter = weibull_fit(df, **BOTH, **columns)
    np.testing.assert_allclose(fitter.params_, theta[:7], atol=1e-5)
    np.testing.assert_allclose(
        fitter.variance_matrix_, (influence.T @ influence)[:7, :7], atol=1e-5
    )
    assert fitter.score(df) * df["w"].sum() == pytest.approx(rows(theta).sum())


def test_one_fraction_is_lifelines_mixture():
    law = stats.weibull_min(2, scale=2)
    df = simulate.sample(200, law, simulate.right_censoring(12), coef=(), cure=[-0.5], seed=0)
    arguments = df["left"], np.isfinite(df["right"])
    theirs = lifelines.MixtureCureFitter(lifelines.WeibullFitter()).fit(*arguments)
    ours = MABLEFitter(**WEIBULL).fit_right_censoring(*arguments, cure=True)
    found = ours.summary.loc[theirs.summary.index, ["coef", "se(coef)"]]
    np.testing.assert_allclose(found, theirs.summary[["coef", "se(coef)"]], atol=1e-3)
    assert ours.cured_fraction_ == pytest.approx(theirs.cured_fraction_, abs=1e-4)
    assert ours.predict_cure_fraction(3) == pytest.approx(ours.cured_fraction_ / ours.predict(3))
    limits = ours.summary.loc["cured_fraction_", ["coef lower 95%", "coef upper 95%"]]
    np.testing.assert_allclose(ours.confidence_interval_.iloc[-1], limits, atol=1e-6)
    assert compare_models([ours, theirs])["n_parameters"].tolist() == [3, 3]
    assert not hasattr(MABLEFitter(**WEIBULL).fit_right_censoring(*arguments), "cured_fraction_")


def test_the_search_finds_two_modes_beside_a_plateau(Fitter):
    link, truth = Fitter._link.name, [0.4, -0.4, -0.8, 0.5, -0.5]
    visits, law = simulate.inspections(12, 1.5, 0), simulate.LogNormalMixture()
    df = simulate.sample(800, law, visits, coef=truth[:2], cure=truth[2:], link=link, seed=0)
    fitter = Fitter().fit(df, "left", "right", cure=True)
    assert fitter.degree_ >= 4
    assert (np.abs(fitter.params_ - truth) < 3 * fitter.standard_errors_).all()


@given(st.floats(-3000, 3000), st.floats(0.01, 100), st.floats(1e-3, 1e3))
def test_units_and_origins_change_only_their_own_coefficients(cured, origin, unit, day):
    plain = weibull_fit(cured, **BOTH)
    moved = cured.assign(x1=cured["x1"] * unit + origin, left=cured["left"] * day)
    fitter = weibull_fit(moved := moved.assign(right=cured["right"] * day), **BOTH)
    expected = plain.params_ / np.where(plain.params_.index.get_level_values(1) == "x1", unit, 1)
    expected[INTERCEPT] -= origin * expected["cure_", "x1"]
    np.testing.assert_allclose(fitter.params_, expected, rtol=1e-5)
    np.testing.assert_allclose(
        fitter.predict_cure_fraction(moved), plain.predict_cure_fraction(cured), 1e-5
    )


@pytest.mark.parametrize("key", [INTERCEPT, ("cure_", "x1"), ("sigma_", "x2"), ("gamma_", "x1")])
def test_a_profile_limit_is_where_a_held_refit_loses_the_critical_amount(shifted_profile, key):
    df, fitter, limits = shifted_profile
    for end in limits.loc[key]:
        held = weibull_fit(df, fixed_params={key: end}, **BOTH)
        assert held.params_[key] == end
        assert 2 * (fitter.log_likelihood_ - held.log_likelihood_) == pytest.approx(
            3.8415, abs=2e-3
        )
    at_estimate = weibull_fit(df, fixed_params={key[0]: {key[1]: fitter.params_[key]}}, **BOTH)
    np.testing.assert_allclose(at_estimate.params_, fitter.params_, atol=1e-4)
    np.testing.assert_allclose(at_estimate.baseline_survival_, fitter.baseline_survival_, atol=1e-5)


@pytest.fixture(scope="module")
def shifted_profile(cured):
    df = cured.assign(x1=cured["x1"] + 30)
    fitter = weibull_fit(df, **BOTH)
    return df, fitter, fitter.profile_confidence_intervals(df)


@pytest.mark.parametrize(
    "held", [{}, {INTERCEPT: -0.5}, {("sigma_", "x2"): 0.3, ("cure_", "x1"): 1}]
)
def test_the_null_model_keeps_the_cure_fraction_and_what_is_held(cured, held):
    fitter = weibull_fit(cured, fixed_params=held, **BOTH)
    tested = fitter.params_.index.difference([INTERCEPT, *held])
    null = weibull_fit(cured, fixed_params=dict.fromkeys(tested, 0) | held, **BOTH)
    test = fitter.log_likelihood_ratio_test()
    assert test.degrees_freedom == len(tested)
    assert test.test_statistic == pytest.approx(2 * (fitter.log_likelihood_ - null.log_likelihood_))


def test_a_penalty_spares_the_intercept(cured):
    lasso = MABLEAFTFitter(penalizer=10.0, l1_ratio=1.0, **WEIBULL).fit(
        cured, "left", "right", **BOTH
    )
    alone = MABLEFitter(**WEIBULL).fit(cured["left"], cured["right"], cure="1")
    assert not lasso.params_.drop(INTERCEPT).any()
    assert special.expit(lasso.params_[INTERCEPT]) == pytest.approx(alone.cured_fraction_)
    one_block = weibull_fit(cured, penalizer=[0, 0, 1e6, 1e6, 0, 0, 0], **BOTH)
    np.testing.assert_allclose(
        one_block.params_.drop("sigma_"), weibull_fit(cured, cure=True).params_, 1e-4
    )


def test_the_bootstrap_refits_all_blocks_on_the_users_scale(cured):
    df = cured.assign(x1=cured["x1"] + 3)
    fitter = weibull_fit(df, **BOTH)
    draws = fitter.bootstrap(df, 40, seed=0).params
    np.testing.assert_allclose(draws.std(), fitter.standard_errors_, rtol=0.4)
    assert (np.abs(draws.mean() - fitter.params_) < 0.6 * fitter.standard_errors_).all()


def test_cross_validation_splits_a_table_of_ancillary_covariates(cured):
    def scores(df, **arguments):
        fitter = MABLEAFTFitter(**WEIBULL)
        return k_fold_cross_validation(
            fitter, df, "left", "right", 3, seed=0, fitter_kwargs=arguments
        )

    by_formula = scores(cured, formula="x1", ancillary="x2", cure="bs(x1, df=3)")
    by_table = scores(cured.drop(columns="x2"), ancillary=cured[["x2"]][::-1], cure="bs(x1, df=3)")
    np.testing.assert_allclose(by_table, by_formula)
    assert np.mean(scores(cured, **BOTH)) > np.mean(scores(cured)) + 0.1


def test_a_header_in_another_case_serves_all_blocks(cured):
    df = cured.rename(columns={"x2": "X2 "})
    found, expected = (weibull_fit(d, ancillary=d.iloc[:, 3:], cure="x2") for d in (df, cured))
    pd.testing.assert_series_equal(found.params_, expected.params_)
    assert found.score(df) == expected.score(cured)


def test_hazard_ratios_are_of_the_links_block(cured):
    fitter = weibull_fit(cured, MABLEPHFitter, cure=True)
    np.testing.assert_allclose(np.log(fitter.hazard_ratios_), fitter.params_["beta_"])


def _with_group(df, **columns):
    rows = df.index < 25
    changed = {name: df[name].mask(rows, value) for name, value in columns.items()}
    return df.assign(**changed, g=np.where(rows, "b", "a"))


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (
            {"right": 30.0, "left": 0.5},
            {"cure": "g", "formula": "x1"},
            r"to 0 where 'g\[T.b\]' is 1",
        ),
        (
            {"right": np.inf, "left": 9.0},
            {"cure": "g", "formula": "x1"},
            r"to 1 where 'g\[T.b\]' is 1",
        ),
        ({"right": np.inf, "left": 9.0}, {"cure": True}, r"runs to 1"),
        ({"right": 2.0, "left": 1.0}, {"ancillary": "g"}, r"spread of a group.*'g\[T.b\]'"),
        ({"right": 2.0, "left": 2.0}, {"ancillary": "g"}, r"spread of a group.*'g\[T.b\]'"),
    ],
)
def test_a_group_without_an_estimate_is_named_and_the_earlier_fit_stays(
    cured, change, arguments, message
):
    fitter = weibull_fit(cured)
    before, df = fitter.summary, _with_group(cured, **change)
    with pytest.raises(ConvergenceError, match=message):
        fitter.fit(df, "left", "right", **arguments)
    pd.testing.assert_frame_equal(fitter.summary, before)


def test_cure_on_data_without_a_plateau(cosmesis, Fitter):
    with pytest.raises(ConvergenceError, match=r"runs to 0 where 'treat\[T.RCT\]' is 1"):
        Fitter().fit(cosmesis, "left", "right", cure=True)
    with pytest.raises(ConvergenceError, match=r"no follow-up past the last events .* at time 52"):
        Fitter(degree=0).fit_right_censoring(
            load_rossi(), "week", "arrest", formula="fin", cure="1"
        )
    with pytest.raises(ConvergenceError, match="no row is right-censored"):
        MABLEFitter(degree=0).fit_right_censoring([1, 2, 3, 5, 8], cure=True)


def test_a_penalty_or_a_held_intercept_gives_an_estimate(cured):
    df = _with_group(cured, right=30.0, left=0.5)
    assert weibull_fit(df, penalizer=0.01, cure="g").convergence_.converged
    held = {"cure": "1", "fixed_params": {INTERCEPT: -1}, "formula": "fin"}
    fitter = MABLEAFTFitter(**WEIBULL).fit_right_censoring(load_rossi(), "week", "arrest", **held)
    assert fitter.convergence_.converged


def test_a_spread_without_a_location_warns_if_the_baseline_bends():
    truth = {"coef": (0.3, 0.0), "ancillary": (0.0, 0.2), "seed": 0}
    df = simulate.sample(300, simulate.LogNormalMixture(), **truth)
    fitter = MABLEAFTFitter(degree=8, time_transform="lognormal")
    fitter.fit(df, "left", "right", ancillary="x2")
    with pytest.warns(StatisticalWarning, match="depends on 'x2', and the location does not"):
        fitter.fit(df, "left", "right", formula="x1", ancillary="x2")


@pytest.mark.parametrize(
    ("fitter", "arguments", "message"),
    [
        (MABLEAFTFitter(), {"cure": "0 + x1"}, "drops the intercept"),
        (MABLEAFTFitter(), {"cure": "left"}, "'left' is part of the outcome"),
        (MABLEAFTFitter(), {"cure": "age"}, "'age' is missing"),
        (MABLEAFTFitter(), {"cure": "x1 + I(2 * x1)"}, r"\('cure_', .* is collinear"),
        (MABLEAFTFitter(), {"cure": ["x1"]}, "cure must be True, a formula"),
        (MABLEAFTFitter(), {"cure": 0.3}, "cure must be True, a formula"),
        (MABLEAFTFitter(), {"ancillary": pd.DataFrame({"w": [1, 2]})}, "must have the rows of df"),
        (MABLEAFTFitter(), {"ancillary": pd.DataFrame({"x1": np.arange(300)})}, "'x1' differs"),
        (MABLEAFTFitter(), {"fixed_params": {INTERCEPT: 0}}, "The coefficients are 'x1', 'x2'"),
    ],
)
def test_refusals(cured, fitter, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fitter.fit(cured, "left", "right", **arguments)


def test_refusals_outside_a_regression_fit(cured):
    with pytest.raises(ValueError, match="ancillary cannot be combined with the PH model"):
        MABLEPHFitter(model_ancillary=True)
    with pytest.raises(ValueError, match="this fitter has none"):
        MABLEFitter().fit(cured["left"], cured["right"], cure="x1")
    with pytest.raises(ValueError, match="ancillary was given, but the fit has none"):
        weibull_fit(cured).predict_median(cured, ancillary=cured)


@pytest.mark.parametrize(
    ("cure", "group"),
    [
        ("lot", "'lot' is a"),
        ("depth", "'depth' is 3"),
        ("shelf * tray", "'shelf' is 0 and 'tray' is 0"),
    ],
)
def test_follow_up_is_judged_in_each_group_of_the_cure(cure, group):
    """One lot has no dormant seeds, but it is slow, and its count stops early."""
    rng, lot = np.random.default_rng(1), np.repeat(np.arange(4), 100)
    is_slow, end = lot == 0, np.where(lot == 0, 10, 25)
    times = np.where(is_slow, 12 * rng.weibull(2, 400), rng.gamma(9, 0.5, 400))
    times[~is_slow & (rng.random(400) < 0.25)] = np.inf
    df = pd.DataFrame({"left": np.minimum(np.floor(times), end), "slow": is_slow})
    df["right"] = np.where(times > end, np.inf, df["left"] + 1)
    df = df.assign(lot=np.array(list("abcd"))[lot], depth=3 - lot, shelf=lot // 2, tray=lot % 2)
    with pytest.warns(
        StatisticalWarning, match=f"too short.* where {group} .until time 10"
    ) as found:
        MABLEAFTFitter(degree=0).fit(df, "left", "right", formula="slow", cure=cure)
    assert str(found[0].message).count("where") == 1
