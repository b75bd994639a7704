import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning
from scipy import stats

from lifelines_mable import MABLEAFTFitter, MABLECompetingRisksFitter, MABLEPHFitter, pool, simulate

BOUNDS, WEIBULL = ("left", "right"), {"degree": 0, "time_transform": "weibull"}
LIMITS, ARMS = ["estimate", "lower", "upper"], {"x2": [-1, 1]}


@pytest.fixture
def tables(mixed):
    rng, df = np.random.default_rng(0), mixed.assign(g=np.resize(["a", "b", "c"], 150))
    return [
        df.assign(
            x1=df["x1"] + rng.normal(0, 0.4, 150), g=np.where(rng.random(150) < 0.1, "a", df["g"])
        )
        for _ in range(5)
    ]


def fit_all(tables, **arguments):
    return [MABLEPHFitter(**WEIBULL).fit(each, *BOUNDS, **arguments) for each in tables]


def twice(fit):
    return pool([fit, copy.copy(fit)])


def test_coefficients_follow_rubin_and_barnard(tables):
    fits = fit_all(tables)
    coef, errors = (np.array([f.summary[name] for f in fits]) for name in ("coef", "se(coef)"))
    between = 1.2 * coef.var(axis=0, ddof=1)
    total, full = (errors**2).mean(axis=0) + between, 150 - 4
    old, observed = (
        4 / (between / total) ** 2,
        (full + 1) / (full + 3) * full * (1 - between / total),
    )
    law = stats.t(old * observed / (old + observed), coef.mean(axis=0), total**0.5)
    summary = pool(fits).summary
    assert list(summary)[:-2] == list(fits[0].summary)
    np.testing.assert_allclose(summary[["df", "coef", "se(coef)"]].T, law.args)
    np.testing.assert_allclose(summary.filter(regex="^coef .* 95%").T, law.interval(0.95))
    np.testing.assert_allclose(summary["exp(coef) upper 95%"], np.exp(law.isf(0.025)))
    np.testing.assert_allclose(summary["p"], 2 * np.minimum(law.cdf(0), law.sf(0)))


def test_a_term_gets_the_summarys_test_or_d1_whatever_its_coding(tables):
    fits = fit_all(tables)
    tests = pool(fits).term_tests(tables).loc["beta_"]
    assert tests.loc["x1", "p"] == pytest.approx(pool(fits).summary.loc[("beta_", "x1"), "p"])
    coef = np.array([f.params_.iloc[2:] for f in fits])
    precision = np.linalg.inv(np.mean([f.variance_matrix_.iloc[2:, 2:] for f in fits], axis=0))
    rise = 1.2 * np.trace(np.cov(coef.T) @ precision) / 2
    assert tests.loc["g", "statistic"] == pytest.approx(
        coef.mean(0) @ precision @ coef.mean(0) / 2 / (1 + rise)
    )
    other = pool(fit_all(tables, formula="x1 + x2 + C(g, contr.sum)")).term_tests(tables[0])
    np.testing.assert_allclose(other["p"], tests["p"], rtol=1e-4)


@pytest.mark.parametrize(
    "ask",
    [
        lambda f, df: f.predict_with_confidence(df[:2], times=[0, 1, 9]),
        lambda f, df: f.predict_with_confidence(df[:2], "percentile", p=0.9, alpha=0.2),
        lambda f, df: f.predict_with_confidence(df[:2], "restricted_mean", t=2),
        lambda f, df: f.predict_marginal(df, at=ARMS, contrast="difference", t=2),
        lambda f, df: f.predict_marginal(df, at=ARMS, contrast="ratio", t=2),
        lambda f, df: f.predict_ratio(df, ARMS, by="g"),
        lambda f, df: f.predict_survival_function(df[:2], [1, 2]),
    ],
)
def test_equal_fits_pool_to_themselves(tables, ask):
    (fit,) = fit_all(tables[:1], formula="x1 + x2 * g")
    pd.testing.assert_frame_equal(ask(twice(fit), tables[0]), ask(fit, tables[0]), atol=1e-4)


def test_a_smooth_term_of_equal_fits_keeps_its_test(tables):
    (fit,) = fit_all(tables[:1], formula="s(x1, k=4) + x2")
    found, own = (each.term_tests(tables[0]).iloc[0] for each in (twice(fit), fit))
    assert (found["test"], found["p"]) == ("D2", pytest.approx(own["p"], rel=1e-4))


def test_predictions_are_means_whose_limits_count_the_spread_between_fits(tables):
    fits, subject = fit_all(tables), tables[0][:1].assign(x1=3.0)
    pooled = pickle.loads(pickle.dumps(pool(fits)))
    found = pooled.predict_with_confidence(subject, times=[2]).iloc[0]
    each = pd.concat(f.predict_with_confidence(subject, times=[2]) for f in fits).mean()
    assert found["estimate"] == pytest.approx(each["estimate"])
    assert found["estimate"] == pooled.predict_survival_function(subject, [2]).iloc[0, 0]
    assert found["upper"] - found["lower"] > 1.05 * (each["upper"] - each["lower"])
    # The summary's t law also counts the rows, which changes little.
    ratio, row = pooled.predict_ratio(tables, {"x1": [0, 1]}), pooled.summary.iloc[0]
    np.testing.assert_allclose(ratio[LIMITS].iloc[0], row.filter(like="exp("), rtol=0.01)


def test_competing_risks_and_a_random_intercept_are_pooled_too(clustered):
    df = simulate.competing_risks(80, [stats.gamma(2)] * 2, coef=[[1], [0]], seed=0)
    fit = MABLECompetingRisksFitter(**WEIBULL).fit(df, *BOUNDS, "cause")
    incidences = (f.predict_with_confidence(df[:1], cause=1, t=2) for f in (twice(fit), fit))
    pd.testing.assert_frame_equal(*incidences)
    assert len(twice(fit).term_tests(df)) == 2
    fit = MABLEAFTFitter(**WEIBULL).fit(clustered, *BOUNDS, frailty_col="group")
    np.testing.assert_allclose(twice(fit).summary.iloc[:, :5], fit.summary.iloc[:, :5], atol=0.01)


def test_one_fitter_may_fit_the_tables_in_turn_but_not_in_a_list(tables, capsys):
    fitter = MABLEPHFitter(**WEIBULL)
    pooled = pool(fitter.fit(each, *BOUNDS) for each in tables)
    pd.testing.assert_frame_equal(pooled.summary, pool(fit_all(tables)).summary)
    pooled.print_summary(4, "ascii")
    assert f"{pooled.summary['se(coef)'].iloc[0]:.4f}" in capsys.readouterr().out
    with pytest.warns(StatisticalWarning, match="in the list twice"):
        pool([fitter.fit(each, *BOUNDS) for each in tables])


def test_a_later_refit_leaves_the_pool_alone(tables):
    pooled = pool(fits := fit_all(tables))
    before = pooled.summary
    fits[0].fit(tables[1], *BOUNDS)
    pd.testing.assert_frame_equal(pooled.summary, before)


def test_fits_of_other_models_or_tables_are_refused(tables):
    (fit,), df = fit_all(tables[:1]), tables[1]
    for others, message in [
        ([], "two or more"),
        ([MABLEPHFitter()], "not fitted"),
        ([MABLEAFTFitter(**WEIBULL).fit(df, *BOUNDS)], "kind of model"),
        (fit_all([df], formula="x1"), "coefficients"),
        (fit_all([df[1:]]), "number of rows"),
    ]:
        with pytest.raises(ValueError, match=message):
            pool([fit, *others])
    with pytest.raises(ValueError, match="5 tables"):
        twice(fit).predict_median(tables)
    with pytest.raises(ValueError, match="different subjects"):
        twice(fit).predict_median([df, df[::-1]])


@pytest.mark.parametrize(
    "arguments", [{}, {"formula": "np.log(x1 + 9) + g", "cure": "x2"}, {"formula": "x1 * g + x2"}]
)
def test_the_error_names_every_column_with_gaps(tables, arguments):
    df = tables[0].astype({"x2": str})
    df.loc[[3, 8], "x1"], df.loc[5, "x2"], df.loc[7, "g"] = np.nan, "NA", " "
    with pytest.raises(ValueError, match=r"IterativeImputer.*pool") as caught:
        MABLEAFTFitter().fit(
            df.assign(x2=pd.to_numeric(df["x2"], "coerce")) if arguments else df,
            *BOUNDS,
            **arguments,
        )
    for name, rows in {"x1": "rows 3, 8", "x2": "row 5", "g": "row 7"}.items():
        assert f"'{name}' has missing values in {rows}." in str(caught.value)


def test_the_error_spares_columns_that_may_have_gaps_and_serves_predictions_too(tables):
    df, formula = tables[0], "x1 + g + I(x2.fillna(0))"
    gaps = df.assign(x1=df["x1"].shift(), g=df["g"].shift(), x2=df["x2"].shift(), unused=np.nan)
    (fit,) = fit_all([df], formula=formula)
    for call in (fit.predict_median, lambda df: fit_all([df], formula=formula)):
        with pytest.raises(ValueError, match=r"^Column 'x1' [^']* 'g' [^']* Impute"):
            call(gaps)
