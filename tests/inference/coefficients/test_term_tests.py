"""One test for each term."""

import numpy as np
import pandas as pd
import pytest
from lifelines import WeibullAFTFitter
from lifelines.datasets import load_gbsg2
from lifelines.exceptions import ConvergenceWarning, StatisticalWarning
from scipy import stats

from lifelines_mable import MABLEAFTFitter, MABLEPHFitter


def with_factor(df):
    return df.assign(g=np.array(list("abcd"))[df.index % 4])


def test_degree_zero_is_the_difference_of_two_fits_of_lifelines(durations):
    df, terms = with_factor(durations), ["g", "x1", "bs(u, df=3)"]
    df["u"] = np.sqrt(df.index % 11)

    def theirs(main, ancillary):
        formula, spread = (" + ".join(each) or "1" for each in (main, ancillary))
        fitter = WeibullAFTFitter().fit(df, "T", "E", formula=formula, ancillary=spread)
        return fitter.log_likelihood_

    fitter = MABLEAFTFitter(degree=0, time_transform="weibull")
    fitter.fit_right_censoring(df, "T", "E", formula=" + ".join(terms), ancillary="g")
    found = fitter.term_tests(df)
    assert found.index.names == ["param", "term"]
    assert list(found.index) == [*(("gamma_", term) for term in terms), ("sigma_", "g")]
    nulls = [theirs([t for t in terms if t != term], ["g"]) for term in terms] + [theirs(terms, [])]
    expected = 2 * (theirs(terms, ["g"]) - np.array(nulls))
    np.testing.assert_allclose(found["statistic"], expected, atol=1e-4)
    np.testing.assert_allclose(found["p"], stats.chi2.sf(expected, [3, 1, 3, 3]), rtol=1e-3)
    assert (found["df"].tolist(), set(found["test"])) == ([3, 1, 3, 3], {"likelihood ratio"})


def test_interactions_are_treated_as_by_drop1():
    """The figures are those of ``drop1`` on a fit of R's survreg."""
    df, formula = load_gbsg2(), "horTh * tgrade + bs(age, df=4) + log(pnodes) + menostat * tsize"
    fitter = MABLEAFTFitter(degree=0, time_transform="lognormal")
    found = fitter.fit_right_censoring(df, "time", "cens", formula=formula).term_tests(df)
    expected = {
        "bs(age, df=4)": (16.5575, 4),
        "log(pnodes)": (55.4751, 1),
        "horTh:tgrade": (2.2634, 2),
        "menostat:tsize": (0.1817, 1),
    }
    assert list(found.loc["gamma_"].index) == list(expected)
    np.testing.assert_allclose(found[["statistic", "df"]], list(expected.values()), atol=1e-4)


def test_at_degree_0_a_test_is_the_difference_of_two_fits(Fitter, two_modes):
    df, (fitter, null) = (
        with_factor(two_modes),
        [Fitter(degree=0, time_transform="weibull") for _ in "ab"],
    )
    for (_, term), statistic in fitter.fit(df, "left", "right").term_tests(df)["statistic"].items():
        null.fit(df.drop(columns=term), "left", "right")
        expected = 2 * (fitter.log_likelihood_ - null.log_likelihood_)
        assert statistic == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("settings", [{}, {"time_transform": "linear"}, {"tau": 100}])
def test_a_single_term_has_the_test_of_the_whole_model(Fitter, cosmesis, settings):
    fitter = Fitter(degree=4, **settings).fit(cosmesis, "left", "right")
    whole = fitter.log_likelihood_ratio_test()
    np.testing.assert_allclose(
        fitter.term_tests(cosmesis)[["statistic", "p"]],
        [[whole.test_statistic, whole.p_value]],
        rtol=1e-5,
    )


def test_each_block_has_its_own_terms(cured):
    def fit(**changes):
        blocks = {"formula": "x1 * x2", "cure": "x1 + x2", "ancillary": "x2"} | changes
        fitter = MABLEAFTFitter(degree=0, time_transform="weibull")
        return fitter.fit(cured, "left", "right", **blocks)

    full = fit()
    nulls = {
        ("gamma_", "x1:x2"): fit(formula="x1 + x2"),
        ("sigma_", "x2"): fit(ancillary=None),
        ("cure_", "x1"): fit(cure="x2"),
        ("cure_", "x2"): fit(cure="x1"),
    }
    expected = {key: 2 * (full.log_likelihood_ - f.log_likelihood_) for key, f in nulls.items()}
    assert full.term_tests(cured)["statistic"].to_dict() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("settings", "arguments"),
    [
        ({}, {"weights_col": "w", "weights_type": "sampling"}),
        ({}, {"cluster_col": "c"}),
        ({}, {"robust": True}),
        ({"penalizer": 0.05}, {}),
    ],
)
def test_wald_tests_stand_in(cured, settings, arguments):
    df = with_factor(cured).assign(w=1 + cured.index % 3, c=cured.index // 2)
    fitter = MABLEPHFitter(degree=0, **settings)
    fitter.fit(df, "left", "right", formula="x1 + g", cure="g", **arguments)
    found = fitter.term_tests(df)
    assert set(found["test"]) == {"Wald"}
    assert found["p"]["beta_", "x1"] == pytest.approx(fitter.summary["p"]["beta_", "x1"])
    for block in ("beta_", "cure_"):
        keys = [(block, f"g[T.{level}]") for level in "bcd"]
        coef, covariance = fitter.params_[keys], fitter.variance_matrix_.loc[keys, keys]
        expected = coef @ np.linalg.solve(covariance, coef)
        assert found["statistic"][block, "g"] == pytest.approx(expected)


def test_counts_keep_the_likelihood_ratio(mixed):
    df = mixed.assign(n=mixed.index % 3)
    repeated = mixed.loc[df.index.repeat(df["n"])]
    pd.testing.assert_frame_equal(
        MABLEAFTFitter(degree=0).fit(df, "left", "right", weights_col="n").term_tests(df),
        MABLEAFTFitter(degree=0).fit(repeated, "left", "right").term_tests(repeated),
    )


def test_held_coefficients_are_not_tested(mixed):
    df, held = with_factor(mixed), {"x1": 0.5, "g[T.b]": 0.2, "x1:x2": 0}

    def fit(held):
        fitter = MABLEAFTFitter(degree=0, time_transform="weibull")
        return fitter.fit(df, "left", "right", formula="x1 * x2 + g", fixed_params=held)

    found = fit(held).term_tests(df).loc["gamma_"]
    assert found["df"].to_dict() == {"x2": 1, "g": 2}
    loss = fit(held).log_likelihood_ - fit(held | {"g[T.c]": 0, "g[T.d]": 0}).log_likelihood_
    assert found["statistic"]["g"] == pytest.approx(2 * loss)


def test_any_names_and_no_terms(mixed):
    df = mixed.rename(columns={"x1": ("a", 1), "x2": 7})
    found = MABLEAFTFitter(degree=0).fit(df, "left", "right").term_tests(df)
    assert list(found.index) == [("gamma_", ("a", 1)), ("gamma_", 7)]
    empty = MABLEAFTFitter(degree=0).fit(mixed, "left", "right", formula="1").term_tests(mixed)
    assert (len(empty), list(empty)) == (0, list(found))


def test_what_cannot_be_trusted_says_so(mixed):
    df = with_factor(mixed).assign(c=mixed.index // 50)
    fitter = MABLEAFTFitter(degree=0).fit(df, "left", "right", cluster_col="c")
    with pytest.warns(StatisticalWarning, match=r"\('gamma_', 'g'\) are NaN"):
        assert fitter.term_tests(df)["p"].isna().tolist() == [False, False, True]
    with pytest.raises(ValueError, match="not the table"):
        fitter.term_tests(df.head(100))

    df = mixed.assign(spared=np.isinf(mixed["right"]) & (mixed.index % 2 == 0))
    with pytest.warns(ConvergenceWarning):
        fitter.fit(df, "left", "right")
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        fitter.term_tests(df)
