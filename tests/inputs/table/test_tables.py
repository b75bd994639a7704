import pickle
import tracemalloc
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from lifelines_mable import MABLEAFTFitter, MABLEFitter, k_fold_cross_validation, metrics


@pytest.fixture
def clean(cosmesis):
    return cosmesis.assign(
        treat=(cosmesis["treat"] == "RCT").astype(float), age=40.0 + cosmesis.index % 9
    )


def opened(df, lower, upper):
    df = df.astype(object)
    df.loc[df["left"] == 0, "left"] = lower
    df.loc[df["right"] == np.inf, "right"] = upper
    return df


def setting(column, value, rows=(3, 7)):
    def change(df):
        df = df.astype({column: object})
        df.loc[list(rows), column] = value
        return df.infer_objects()

    return change


SAME = {
    "nan": lambda df: opened(df, np.nan, np.nan).astype(float),
    "none": lambda df: opened(df, None, None),
    "pd.NA": lambda df: opened(df, pd.NA, pd.NA),
    "-inf": lambda df: opened(df, -np.inf, np.inf).astype(float),
    "text": lambda df: opened(df, " ", "Inf").astype(str),
    "blank text": lambda df: opened(df, "", "").astype("string"),
    "categorical bounds": lambda df: df.astype({"left": "category"}),
    "float32": lambda df: df.astype("float32"),
    "integers": lambda df: df.astype({"left": "uint8", "age": "int8"}),
    "nullable": lambda df: df.replace(np.inf, np.nan).convert_dtypes(),
    "arrow": lambda df: df.replace(np.inf, np.nan).convert_dtypes(dtype_backend="pyarrow"),
    "arrow text": lambda df: df.astype(str).convert_dtypes(dtype_backend="pyarrow"),
    "bool": lambda df: df.astype({"treat": bool}),
    "nullable bool": lambda df: df.astype({"treat": "boolean"}),
    "object bool": lambda df: df.astype({"treat": bool}).astype(object),
    "levels": lambda df: df.assign(treat=df["treat"].map({0: "a", 1: "b"})),
    "unused level": lambda df: df.assign(treat=pd.Categorical(df["treat"], [5, 0, 1])),
    "duplicated index": lambda df: df.set_axis([0] * len(df)),
    "multiindex": lambda df: df.set_index([df.index // 9, df.index % 2]),
}


@pytest.mark.parametrize("formula", [None, "treat + age"])
@pytest.mark.parametrize("form", SAME)
def test_same_fit_as_the_clean_table(Fitter, clean, form, formula, assert_same_fit):
    df = SAME[form](clean)
    found = Fitter(degree=0).fit(df, "left", "right", formula=formula)
    expected = Fitter(degree=0).fit(clean, "left", "right")
    assert_same_fit(found, expected)
    assert repr(found) == repr(expected)
    np.testing.assert_allclose(found.predict_median(df), expected.predict_median(clean))


@pytest.mark.parametrize(
    ("names", "formula"),
    [
        (["left end", "r.1", "thérapie", "age (y)"], None),
        (["left end", "r.1", "thérapie", "age (y)"], "thérapie + `age (y)`"),
        (["l", "r", "t.x", "age y"], "t.x + I(`age y`)"),
        (["l", "r", "C", "scale"], "C + scale"),
        (["l", "r", "t", "age"], "1 + t + age.abs()"),
        ([0, 1, 2, 3], None),
    ],
)
def test_column_names(Fitter, clean, names, formula, assert_same_fit):
    found = Fitter().fit(clean.set_axis(names, axis=1), *names[:2], formula=formula)
    assert_same_fit(found, Fitter().fit(clean, "left", "right"))


REFUSED = {
    "reversed": (setting("left", 99), {}, r"'left'.*above.*rows 3, 7.*Swap"),
    "negative": (setting("left", -1), {}, r"'left' has negative times in rows 3, 7"),
    "infinite lower": (setting("left", np.inf), {}, r"'left' is infinite in rows 3, 7"),
    "exact zero": (setting("right", 0, [0]), {}, r"'right'.*time 0 in row 0"),
    "no bounds": (
        lambda df: df.reindex(range(95)).fillna({"age": 1}),
        {},
        "both missing in row 94",
    ),
    "comma": (setting("left", "3,5"), {}, r"'left'.*no number in rows 3, 7 \('3,5'"),
    "greater": (setting("right", ">60"), {}, r"'right'.*no number.*'>60'.*no upper bound"),
    "dates": (
        lambda df: df.assign(left=pd.Timestamp("2020")),
        {},
        r"'left' holds dates.*rows 0, 1",
    ),
    "timedeltas": (
        lambda df: df.assign(left=pd.to_timedelta(df["left"], "D")),
        {},
        "'right' holds numbers, where 'left' holds timedeltas",
    ),
    "date covariate": (
        lambda df: df.assign(day=pd.Timestamp("2020").date()),
        {},
        "'day' holds dates",
    ),
    "missing": (setting("age", np.nan), {}, r"'age' has missing values in rows 3, 7"),
    "missing level": (lambda df: df.assign(g=["a", None] * 47), {}, r"'g' has missing.*42 more"),
    "infinite": (setting("age", np.inf), {}, r"'age' has infinite values in rows 3, 7"),
    "stray text": (setting("age", "4O"), {}, r"'age' looks numeric.*rows 3, 7.*category"),
    "decimal commas": (
        lambda df: df.assign(age=[f"{i},5" for i in df.index]),
        {},
        "'age' looks numeric",
    ),
    "weights": (lambda df: df.assign(w=-1), {"weights_col": "w"}, "'w' has negative weights"),
    "zero weights": (lambda df: df.assign(w=0), {"weights_col": "w"}, "'w' is 0 in every row"),
    "entry": (lambda df: df.assign(e=6), {"entry_col": "e"}, r"'e'.*not before 'right' in rows 0"),
    "cluster": (lambda df: df.assign(c=None), {"cluster_col": "c"}, "'c' has missing"),
    "lists": (lambda df: df.assign(z=[[1, 2]] * 94), {}, "'z' holds lists.*rows 0, 1.*explode"),
    "list cluster": (lambda df: df.assign(c=[[1]] * 94), {"cluster_col": "c"}, "'c' holds lists"),
    "constant": (lambda df: df.assign(k=0.1), {}, "'k' is constant"),
    "one level": (lambda df: df.assign(k="a"), {}, "'k' is constant"),
    "collinear": (lambda df: df.assign(k=2 - df["age"] / 3), {}, "'k' is collinear with 'age':"),
    "identifier": (lambda df: df.assign(id="p" + df.index.astype(str)), {}, "'id'.*identifier"),
    "empty": (lambda df: df.head(0), {}, "empty"),
    "no event": (lambda df: df.assign(right=np.inf), {}, "no event at all"),
    "all left-censored": (lambda df: df.assign(left=0, right=5), {}, "every row left-censored"),
    "twice": (lambda df: df[["left", "right", "age", "age"]], {}, "2 columns named 'age'"),
    "unknown": (lambda df: df.rename(columns={"left": "lft"}), {}, "'left' is missing.*'lft'"),
    "unknown in formula": (lambda df: df, {"formula": "agee"}, "'agee' is missing.*'age'"),
    "unknown in call": (lambda df: df, {"formula": "log(agee)"}, "agee"),
    "syntax": (lambda df: df, {"formula": "age (y"}, "cannot be read"),
    "response": (lambda df: df, {"formula": "left ~ age"}, "covariates only"),
    "outcome in formula": (lambda df: df, {"formula": "left + age"}, "part of the outcome"),
    "invalid term": (lambda df: df, {"formula": "log(age - 40)"}, "infinite in rows 0, 9"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_error_names_column_rows_and_fix(Fitter, clean, case):
    change, keywords, message = REFUSED[case]
    with pytest.raises(ValueError, match=message):
        Fitter().fit(change(clean), "left", "right", **keywords)


@pytest.mark.parametrize("formula", [None, "id", "C(number)", "a:b"])
def test_identifier_is_refused_before_memory_is_taken(formula):
    n = np.arange(20_000)
    df = pd.DataFrame({"left": 1, "right": 2, "id": [f"p{i}" for i in n], "number": n})
    df = df.assign(a=pd.Categorical(n % 90), b=pd.Categorical(n % 91))
    tracemalloc.start()
    with pytest.raises(ValueError, match="limit is 1,000"):
        MABLEAFTFitter().fit(df, "left", "right", formula=formula)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6


def test_penalizer_admits_collinear_covariates(clean):
    coef = (
        MABLEAFTFitter(penalizer=0.1)
        .fit(clean.assign(copy=clean["treat"]), "left", "right")
        .params_
    )
    assert coef["gamma_", "copy"] == pytest.approx(coef["gamma_", "treat"])


@pytest.mark.parametrize("formula", [None, "treat + age + stage", "treat * age + C(stage)"])
class TestPrediction:
    @pytest.fixture
    def fitted(self, Fitter, cosmesis, formula):
        df = cosmesis.assign(age=40.0 + cosmesis.index % 9, stage=(cosmesis.index % 4 % 3 + 1) * 10)
        df = (
            df
            if "C(" in str(formula)
            else df.assign(stage=pd.Categorical(df["stage"], [30, 10, 20]))
        )
        return Fitter(degree=0).fit(df, "left", "right", formula=formula), df

    def test_a_subject_is_coded_alike_in_any_form(self, fitted):
        fitter, df = fitted
        expected = fitter.predict_median(df)[[93, 2]]
        for dtype in (int, float, "category"):
            subjects = df.loc[[93, 2]].astype({"treat": str, "stage": int}).astype({"stage": dtype})
            pd.testing.assert_series_equal(fitter.predict_median(subjects.iloc[:, ::-1]), expected)

    @pytest.mark.parametrize(
        ("change", "message"),
        [
            (setting("treat", "CT"), r"'treat' has a level unseen.*rows 3, 7.*'RT', 'RCT'"),
            (setting("stage", 40), r"'stage' has a level unseen"),
            (setting("age", np.nan), r"'age' has missing values in rows 3, 7"),
            (lambda df: df.drop(columns="age"), "'age' is missing"),
        ],
    )
    def test_refusals(self, fitted, change, message):
        fitter, df = fitted
        with pytest.raises(ValueError, match=message):
            fitter.predict_survival_function(change(df))


def test_formula_keeps_what_it_learnt(clean):
    fitter = MABLEAFTFitter().fit(clean, "left", "right", formula="bs(age, df=4) + center(treat)")
    np.testing.assert_allclose(
        fitter.predict_median(clean.tail(2)), fitter.predict_median(clean).tail(2)
    )
    with pytest.raises(ValueError, match="formula"):
        fitter.predict_median(clean.assign(age=99))


def test_partial_x0_takes_the_mean_of_the_rest(clean, assert_same_fit):
    partial, full = (
        MABLEAFTFitter(degree=5, x0=x0).fit(clean, "left", "right")
        for x0 in ({"treat": 1}, {"treat": 1, "age": clean["age"].mean()})
    )
    assert_same_fit(partial, full)


@pytest.mark.parametrize(
    "form",
    [
        lambda s: s,
        lambda s: s.astype("timedelta64[s]"),
        lambda s: s.astype("duration[ms][pyarrow]"),
        lambda s: s.astype(object).where(s.notna(), np.inf),
    ],
)
def test_timedeltas_are_days(clean, form, capsys):
    days = clean.assign(entry=clean["left"] / 2 * (clean.index % 2))
    times = days[["left", "right", "entry"]].replace(np.inf, np.nan)
    spans = days.assign(**{name: form(times[name] * timedelta(days=1)) for name in times})

    def results(df, week):
        keywords = {"entry_col": "entry"}
        fitter = MABLEAFTFitter(degree=0).fit(df, "left", "right", timeline=[week], **keywords)
        fitter = pickle.loads(pickle.dumps(fitter))
        return np.r_[
            fitter.predict_survival_function(df, conditional_after=df["left"]).iloc[0],
            fitter.predict_restricted_mean(df, week),
            k_fold_cross_validation(fitter, df, "left", "right", 2, seed=0, fitter_kwargs=keywords),
            metrics.interval_concordance_index(df["left"], df["right"], fitter.predict_median(df)),
            MABLEFitter().fit(df["left"], df["right"]).predict(week),
        ]

    np.testing.assert_allclose(results(spans, timedelta(hours=168)), results(days, 7))
    MABLEFitter().fit(spans["left"], spans["right"]).print_summary()
    assert "time unit = days" in capsys.readouterr().out


def test_timedeltas_are_refused_where_the_unit_is_unknown(clean):
    fitter, week = MABLEAFTFitter(degree=0).fit(clean, "left", "right"), pd.Timedelta(7, "D")
    with pytest.raises(ValueError, match="'left' holds dates or timedeltas"):
        fitter.score(clean.assign(left=week))
    with pytest.raises(ValueError, match="in the unit of the bounds"):
        fitter.predict_survival_function(clean, [week])
    with pytest.raises(ValueError, match=r"mixes timedeltas with other values in row 1 \(3\)"):
        MABLEFitter().fit_right_censoring(pd.Series([week, 3], dtype=object))
