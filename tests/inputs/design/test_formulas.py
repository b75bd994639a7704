"""A formula means what it means in lifelines, and for each subject alone."""

import pickle
import traceback
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix
from formulaic.transforms import TRANSFORMS
from hypothesis import given
from hypothesis import strategies as st
from lifelines import WeibullAFTFitter
from lifelines.datasets import load_rossi
from lifelines.exceptions import StatisticalWarning
from lifelines.utils import k_fold_cross_validation as their_cross_validation

from lifelines_mable import MABLEAFTFitter, k_fold_cross_validation
from lifelines_mable.inputs.design.formula._analysis import STATEFUL


def table():
    df, rng = load_rossi(), np.random.default_rng(0)
    return df.assign(
        x=rng.normal(size=len(df)),
        site=rng.choice(["1", "2", "8", "10"], len(df)),
        arm=rng.choice(["A", "B"], len(df)),
        flag=df["paro"] == 1,
        wed=df["mar"] == 1,
        grade=pd.Categorical(rng.choice(list("cab"), len(df)), list("cab"), ordered=True),
        day=pd.Timestamp("2020") + pd.to_timedelta(rng.integers(0, 400, len(df)), "D"),
        gaps=np.where(rng.random(len(df)) < 0.2, np.nan, rng.normal(size=len(df))),
        **{"CD4+": 10 * df["age"], "CD4-": df["prio"], "CD4_": rng.normal(size=len(df))},
    )


DF = table()


def fit(formula, df=DF, fixed_params=None, **settings):
    fitter = MABLEAFTFitter(degree=0, time_transform="weibull", **settings)
    return fitter.fit_right_censoring(
        df, "week", "arrest", formula=formula, fixed_params=fixed_params
    )


def in_lifelines(formula, df=DF):
    return WeibullAFTFitter().fit(df, "week", "arrest", formula=formula)


def assert_each_row_stands_alone(fitter, df=DF):
    medians = fitter.predict_median(df)
    stored = pickle.loads(pickle.dumps(fitter))
    for rows in ([0], [431], [17, 5, 5], np.flatnonzero(df["age"] > 35)):
        np.testing.assert_allclose(stored.predict_median(df.iloc[rows]), medians.iloc[rows])
    assert fitter.predict_median(df.iloc[9]).item() == pytest.approx(medians.iloc[9])
    assert np.isfinite(fitter.median_survival_time_)


# Terms in one list would be collinear with each other.
TERMS = [
    [
        *("age", "log(age)", "center(age)", "standardize(age)", "bs(age, df=3)", "poly(age, 2)"),
        *("I(age - age.mean())", "I((age - np.mean(age)) / age.std())", "Q('age')", "age.abs()"),
        *("cr(age, df=3, constraints='center')", "np.maximum(age, np.full(len(age), 20))"),
        *("C(age // 25)", "I(age > age.median())", "I(center(age) * center(age) / 50)"),
        *("bs(age, knots=[age.median()], degree=1)", "age.clip(upper=age.quantile(0.9))"),
        *("C(np.digitize(age, np.percentile(age, [30, 60])))", "I(age - age.sum() / len(age))"),
    ],
    [
        "I(x * (site != '8'))",
        "x.map(lambda x: x * x)",
        "I(x * (site.values != '8'))",
        "I(x * np.isin(site, ['1', '8']))",
        "I(x * site.map(lambda s: s == '8'))",
        "np.where(flag, x, 0)",
    ],
    [
        *("site", "C(site)", "C(site, contr.treatment('2'))", "C(site, contr.sum)"),
        *("C(site, levels=['8', '10', '2', '1'])", "site.isin(['1', '10'])", "site.str.len()"),
        *("hashed(site, levels=2, spans_intercept=True)", "site.astype(int)", "C(site + arm)"),
    ],
    ["I(~flag)", "flag", "C(flag)", "I(flag + wed)", "I(flag & ~wed)"],
    ["I(fin | wexp)", "I(fin ^ wexp)", "C(fin) * wexp", "fin:wexp", "C(fin.astype(str))"],
    ["grade", "I(grade > 'a')", "I(grade.cat.codes)", "C(grade, contr.poly)"],
    ["I((day - day.min()).dt.days / 100)", "C(day.dt.year)"],
    ["gaps.fillna(0) + gaps.isna()", "gaps.fillna(gaps.mean())", "scale(`CD4-`)"],
    ["race", "arm.map({'A': 2.5, 'B': 0}):race"],
]


def assert_is_lifelines(formula):
    ours, theirs = fit(formula), in_lifelines(formula)
    expected = theirs.params_["lambda_"].drop("Intercept")
    assert ours.params_["gamma_"].index.tolist() == expected.index.tolist()
    assert 0 <= round(ours.log_likelihood_ - theirs.log_likelihood_, 6) < 1e-3
    errors = theirs.standard_errors_["lambda_"].drop("Intercept")
    assert (abs(ours.params_["gamma_"] - expected) < 0.05 * errors).all()
    assert_each_row_stands_alone(ours)


@pytest.mark.parametrize("term", [term for terms in TERMS for term in terms])
def test_each_term_is_as_in_lifelines(term):
    assert_is_lifelines(term)


@given(st.lists(st.sampled_from(TERMS), min_size=2, max_size=4, unique_by=id), st.data())
def test_sums_of_terms_are_as_in_lifelines(groups, data):
    assert_is_lifelines(" + ".join(data.draw(st.sampled_from(terms)) for terms in groups))


def test_every_stateful_transform_of_formulaic_is_known():
    marked = {name for name, f in TRANSFORMS.items() if hasattr(f, "__is_stateful_transform__")}
    assert marked | {"s"} == {*STATEFUL, "Q"}


def test_a_mean_is_that_of_the_training_table():
    assert fit("I(age - age.mean())").predict_median(DF.head(1)).item() == pytest.approx(
        112, abs=0.05
    )


@pytest.mark.parametrize(
    ("formula", "plain"),
    [
        ("scale(`CD4+`) + scale(`CD4-`) + scale(CD4_)", "scale(age) + scale(prio) + scale(CD4_)"),
        ("I(scale(`CD4+`) - scale(`CD4-`))", "I(scale(age) - scale(prio))"),
        ("I(center(`CD4-`) * center(`CD4-`))", "I((prio - prio.mean()) ** 2)"),
        ("scale(Q('CD4+')) + np.maximum(`x`, 0)", "scale(age) + x.clip(0)"),
        ("arm.map({'A': 2.5, 'B': 0})", "I(2.5 * (arm == 'A'))"),
        # lifelines fails on these, or overflows.
        ("I(age.abs() ** -1) + I(flag.abs() - wed)", "I(1 / age) + I(paro - mar)"),
        ("I(`CD4+`.abs() ** 9 / 1e9)", "np.power(age, 9)"),
        ("np.where(age > 25, 'old', 'young')", "I(age <= 25)"),
        ("C(site, contr.treatment(2))", "C(site.astype(int), contr.treatment(2))"),
        ("I(x * site) + log(site)", "I(x * site.astype(int)) + log(site.astype(int))"),
    ],
)
def test_two_spellings_of_one_model(formula, plain, assert_same_fit):
    seed = np.random.get_state()[1:3]  # noqa: NPY002
    fitter = fit(formula)
    assert_same_fit(fitter, fit(plain))
    assert_each_row_stands_alone(fitter)
    np.testing.assert_equal(np.random.get_state()[1:3], seed)  # noqa: NPY002


def test_similar_names_have_their_own_scale():
    assert fit("scale(`CD4+`) + scale(`CD4-`)").params_.iloc[0] == pytest.approx(0.3030, abs=5e-5)


@pytest.mark.parametrize(
    "term",
    [
        "age.rank()",
        "I(lag(age).fillna(20))",
        "x.cumsum()",
        "I(age - age.groupby(arm).transform('mean'))",
        "I(site.astype('category').cat.codes)",
        "site.map(site.value_counts())",
        "x.map(lambda value: value - x.mean())",
    ],
)
def test_a_term_that_mixes_rows_holds_for_the_training_table_alone(term):
    fitter = pickle.loads(pickle.dumps(fit(term)))
    assert fitter.score(DF) * len(DF) == pytest.approx(fitter.log_likelihood_)
    assert fitter.bootstrap(DF, 2, seed=0).n_failed == 0
    other = DF.assign(age=DF["age"] % 7, x=DF["x"] ** 2, site=DF["site"].replace("1", "8"))
    for df in (DF.head(1), DF.head(300), other):
        with pytest.raises(ValueError, match=r"depends on the other rows.*`center`"):
            fitter.predict_median(df)


@pytest.mark.parametrize(
    "change",
    [
        {"site": int, "fin": float, "flag": int, "grade": str},
        {"site": "category", "fin": str, "flag": str, "grade": "category"},
        {"site": float, "fin": "Int8", "flag": "boolean", "grade": "string[pyarrow]"},
    ],
)
def test_a_later_table_is_seen_in_the_types_of_the_fit(change):
    fitter = fit("I(x * (site != '8')) + C(site) + I(fin | wexp) + I(~flag) + I(grade > 'a')")
    subjects = DF.head(4).astype({"grade": str}).astype(change)
    np.testing.assert_allclose(fitter.predict_median(subjects), fitter.predict_median(DF)[:4])


def test_a_file_read_as_text_has_numbers_where_the_formula_wants_them(assert_same_fit):
    formula = "prio + log(age) + I(x * (site != '8')) + I(~flag) + I(fin | wexp) + arm"
    assert_same_fit(fit(formula, DF.astype(str)), fit(formula))


def test_a_whole_number_may_later_have_a_fraction():
    fitter = fit("age.abs()")
    low, middle, high = fitter.predict_median(pd.DataFrame({"age": [30, 30.5, 31]}))
    assert middle == pytest.approx(np.sqrt(low * high))


def test_text_in_a_formula_matches_any_spelling_of_a_level(assert_same_fit):
    padded = DF.assign(arm=" " + DF["arm"])
    for formula in ("I(arm == 'A')", "I(arm == ' A')", "C(arm, contr.treatment(' B'))"):
        assert_same_fit(fit(formula, padded), fit("I(arm == 'A')"))


def test_doubtful_types_get_a_warning(assert_same_fit):
    with pytest.raises(ValueError, match="'site' holds numbers, which never equal"):
        fit("I(x * (site != '8'))", DF.astype({"site": int}))
    with pytest.warns(StatisticalWarning, match="'age' holds many numbers as text"):
        assert_same_fit(fit("age", DF.astype({"age": str})), fit("age"))


@pytest.mark.parametrize("term", ["cr(age, df=4)", "cc(age, df=3)", "hashed(site, levels=9)"])
def test_columns_that_add_up_to_the_intercept_lose_one(term):
    full = model_matrix(f"0 + {term}", DF).loc[:, lambda m: m.any()]
    columns = pd.DataFrame(full.to_numpy()[:, 1:]).assign(week=DF["week"], arrest=DF["arrest"])
    fitter = fit(term)
    assert fitter.log_likelihood_ == pytest.approx(fit(None, columns).log_likelihood_)
    assert_each_row_stands_alone(fitter)
    for whole in (fit(term, penalizer=0.1), fit(term, fixed_params={full.columns[0]: 0})):
        assert whole.params_["gamma_"].index.tolist() == full.columns.tolist()


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        (
            "bs(age, df=4)",
            {"age": 50},
            r"'age' lies outside.* 17 to 44, in rows 0, 1.*extrapolation=",
        ),
        ("bs(log(`CD4+`), df=4)", {"CD4+": 1}, r"CD4\+.*outside.*5.1358 to"),
        ("cr(age, df=4, extrapolation='raise')", {"age": 1}, "'age' lies outside"),
        ("C(age // 25)", {"age": 50}, r"age // 25.* has a level unseen in the fit in rows 0, 1"),
        ("I(grade > 'a')", {"grade": "d"}, "'grade' has a level unseen"),
        ("arm.map({'A': 2.5, 'B': 0})", {"arm": "C"}, "missing or infinite in rows 0, 1"),
        ("I(x > 0)", {"x": np.nan}, "'x' has missing values"),
    ],
)
def test_refusals_at_prediction(formula, change, message):
    fitter = fit(formula)
    with pytest.raises(ValueError, match=message):
        fitter.predict_median(DF.head(2).assign(**change))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("gaps.fillna(0) + I(gaps > 0)", "'gaps' has missing values"),
        ("C(site, levels=['1', '2'])", "'site' has another level in rows"),
        ("arm.map({'A': 'a'})", "missing in rows"),
        ("C(age > 99)", "is constant"),
        ("I(day - day.min())", "dates or timedeltas"),
        ("age.head()", "one value for each row"),
        ("sqrt(age)", "no function 'sqrt'"),
    ],
)
def test_refusals_at_the_fit(formula, message):
    with warnings.catch_warnings(action="ignore"), pytest.raises(ValueError, match=message):
        fit(formula)


@pytest.mark.parametrize(
    "formula",
    [
        *("bs(age, df=50000)", "poly(age, 5000)", "poly(age, degree=5000, raw=True)"),
        *("cr(x, 20000)", "bs(age, knots=np.linspace(18, 40, 9000))", "bs(age, degree=4000)"),
        *("hashed(site, 10**6)", "C(age, levels=range(9000))", "scale(bs(age, df=50000))"),
        "bs(x, df=200):bs(age, df=200)",
    ],
)
def test_a_wide_term_is_refused_before_it_is_built(formula):
    tracemalloc.start()
    with pytest.raises(ValueError, match="limit is 1,000"):
        fit(formula)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6


@pytest.mark.parametrize("Model", [MABLEAFTFitter, WeibullAFTFitter])
def test_cross_validation_continues_a_spline(Model, mixed):
    df = mixed.replace({"left": {0: 1e-3}}).rename(columns={"x1": "bs(x)"})
    low, high = df["bs(x)"].agg(["min", "max"])
    found, expected = (
        k_fold_cross_validation(
            Model(), df, "left", "right", 3, seed=0, fitter_kwargs={"formula": f}
        )
        for f in (
            "bs(`bs(x)`, df=4) + x2",
            f"bs(`bs(x)`, df=4, lower_bound={low}, upper_bound={high}) + x2",
        )
    )
    np.testing.assert_allclose(found, expected, rtol=1e-3)


def test_lifelines_cross_validation_continues_a_spline_with_a_warning():
    def scores(formula):
        keywords = {"k": 3, "seed": 0, "fitter_kwargs": {"formula": formula}}
        return their_cross_validation(MABLEAFTFitter(degree=0), DF, "week", "arrest", **keywords)

    with pytest.warns(StatisticalWarning, match="extends a spline.*'x' lies outside"):
        found = scores("bs(x, df=4)")
    assert found == pytest.approx(scores("bs(x, df=4, extrapolation='extend')"))


def test_a_table_without_subjects():
    assert fit("bs(age, df=3) + C(site) + x.rank()").predict_median(DF.head(0)).empty


def test_a_formula_that_needs_all_rows_still_fits(two_modes):
    formula = "C(x1.rank() // 101) + I(x2.to_numpy().reshape(300, 1).sum(axis=1))"
    fitter = MABLEAFTFitter(degree=0).fit(two_modes, "left", "right", formula=formula)
    assert len(fitter.params_) == 3


@pytest.mark.parametrize(
    ("term", "argument"),
    [
        ("(1|site)", "frailty_col='site'"),
        ("(1 + x | `site`)", "frailty_col='site'"),
        ("frailty(site, distribution='gaussian')", "frailty_col='site'"),
        ("frailty.gamma(site)", "frailty_col='site'"),
        ("cluster(site)", "cluster_col='site'"),
        ("strata(site)", "strata='site'"),
    ],
)
def test_the_special_terms_of_r_name_our_argument(term, argument):
    with pytest.raises(ValueError, match=argument):
        fit(f"x + {term}")


@pytest.mark.parametrize("formula", ["x +* age", "x + (age", "x age", "x + `age", "x ~ ~ age"])
def test_no_message_holds_colour_codes(formula):
    with pytest.raises(ValueError, match="formula") as error:
        fit(formula)
    assert "\x1b" not in "".join(traceback.format_exception(error.value))
