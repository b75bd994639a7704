"""Files as spreadsheets save them, read with a plain `pandas.read_csv`."""

import io
import unicodedata

import numpy as np
import pandas as pd
import pytest
from lifelines import WeibullAFTFitter

from lifelines_mable import (
    MABLEAFTFitter,
    MABLEFitter,
    intervals_from_visits,
    k_fold_cross_validation,
)


@pytest.fixture
def lines(cosmesis):
    treat = cosmesis["treat"].astype(str).replace({"RCT": "Théra"})
    df = cosmesis.assign(treat=treat, stage=cosmesis.index % 3, old=cosmesis.index % 4 == 0)
    return df.to_csv(index=False, lineterminator="\n").splitlines()


def read(lines):
    return pd.read_csv(io.StringIO("\n".join(lines)))


def fit(df, **keywords):
    return MABLEAFTFitter(degree=0).fit(df, "left", "right", **keywords)


def respelled(old, new, step=7):
    return lambda lines: [
        line.replace(old, new) if i % step == 0 else line for i, line in enumerate(lines)
    ]


SAVED = {
    "blank rows": lambda lines: [*lines[:9], ",,,,", *lines[9:], ",,,,", " , , ,,"],
    "spare column": lambda lines: [f"{line}," for line in lines],
    "both": lambda lines: [f"{line},," for line in [*lines, ",,,,"]],
    "padded level": respelled("Théra", " Théra "),
    "all padded": respelled("Théra", " Théra", 1),
    "no-break space": respelled("RT", "RT\xa0"),
    "zero-width space": respelled("RT", "\u200bRT"),
    "decomposed": respelled("é", unicodedata.normalize("NFD", "é")),
    "full width": respelled("RT", "\uff32\uff34"),
    "bounds in capitals": lambda lines: ["LEFT,Right ,treat,stage,old", *lines[1:]],
}
HEADERS = {
    "capitals": lambda lines: [lines[0].upper(), *lines[1:]],
    "space after commas": lambda lines: [line.replace(",", ", ") for line in lines],
}


@pytest.mark.parametrize("formula", [None, "treat + C(stage) + old"])
@pytest.mark.parametrize("form", SAVED)
def test_gives_the_clean_result(lines, form, formula):
    clean, df = read(lines), read(SAVED[form](lines))
    original = df.copy()
    found, expected = fit(df, formula=formula), fit(clean, formula=formula)
    pd.testing.assert_frame_equal(found.summary, expected.summary)
    for fitter, table in [(found, df), (found, clean), (expected, df)]:
        np.testing.assert_allclose(fitter.predict_median(table), expected.predict_median(clean))
    pd.testing.assert_frame_equal(df, original)


@pytest.mark.parametrize("formula", [None, "treat + log(stage + 1) + old"])
@pytest.mark.parametrize("form", HEADERS)
def test_headers_match_loosely(lines, form, formula, assert_same_fit):
    clean, df = read(lines), read(HEADERS[form](lines))
    found, expected = fit(df, formula=formula), fit(clean, formula=formula)
    assert_same_fit(found, expected)
    assert found.score(clean) == pytest.approx(expected.score(df))
    assert len(found.plot_partial_effects_on_outcome("stage", [0, 2]).lines) == 3


def test_an_exact_header_wins_and_is_never_lent(lines):
    df = read(lines).rename(columns={"old": "Stage"})
    fitter = fit(df)
    assert fitter.params_["gamma_"].index.tolist() == ["treat[T.Théra]", "stage", "Stage"]
    with pytest.raises(KeyError, match="'stage' is missing"):
        fitter.predict_median(df.drop(columns="stage"))
    with pytest.raises(KeyError, match="any of 'stage', 'Stage'"):
        fit(df, weights_col="STAGE")


CALLS = {
    "curves": lambda f, df: f.predict_survival_function(df, [5], conditional_after=df["stage"]),
    "covariates alone": lambda f, df: f.predict_median(df[["treat", "stage", "old"]]),
    "limits": lambda f, df: f.predict_with_confidence(df, "percentile")["lower"],
    "score": lambda f, df: f.score(df),
    "residuals": lambda f, df: f.compute_residuals(df, "deviance"),
    "draws": lambda f, df: f.sample_event_times(df, 2, seed=0),
    "profile": lambda f, df: f.profile_confidence_intervals(df),
    "bootstrap": lambda f, df: f.bootstrap(df, 2, seed=0).params,
    "folds": lambda f, df: k_fold_cross_validation(f, df, "left", "right", 2, seed=0),
    "plot_fit": lambda f, df: f.plot_fit(df, by="treat").lines[-1].get_ydata(),
    "plot_residuals": lambda f, df: f.plot_residuals(df).lines[-2].get_ydata(),
    "plot curves": lambda f, df: f.plot_hazard(df, times=[5]).lines[-1].get_ydata(),
}


@pytest.mark.parametrize("call", CALLS)
def test_every_method_takes_the_blank_rows_again(lines, call):
    found, expected = (
        CALLS[call](fit(df), df) for df in (read(SAVED["blank rows"](lines)), read(lines))
    )
    np.testing.assert_allclose(found, expected)


def test_blank_rows_are_counted(lines, capsys):
    df = read([*lines, ",,,,", ",,,,"])
    for fitter in (fit(df), MABLEFitter().fit(df["left"], df["right"])):
        fitter.print_summary()
        assert "blank rows skipped = 2" in capsys.readouterr().out
        assert len(fitter.weights) == 94


def test_a_new_subject_without_values_is_no_blank_row(lines):
    with pytest.raises(ValueError, match="missing values in row 1"):
        fit(read(lines), formula="stage + old").predict_median(
            pd.DataFrame({"stage": [1, None], "old": [1, None]})
        )


def test_folds_of_lifelines_fitters_get_the_clean_table(lines):
    def scores(df):
        df = df.replace({"left": {0: 1e-3}, "LEFT": {0: 1e-3}}).drop(columns="treat")
        return k_fold_cross_validation(WeibullAFTFitter(), df, "left", "right", 2, seed=0)

    messy = SAVED["both"](SAVED["bounds in capitals"](lines))
    assert scores(read(messy)) == pytest.approx(scores(read(lines)))


def test_clusters_and_subjects_ignore_padding(lines):
    df = read(lines).assign(family=[f"f{i // 2}" for i in range(94)])
    padded = df.assign(family=df["family"] + ["", " "] * 47)
    pd.testing.assert_frame_equal(*(fit(t, cluster_col="family").summary for t in (df, padded)))
    visits = read(["ID,Day,sick ,sex,", "a,3,0,f,", ",,,,", "a ,9,1,f ,"])
    assert intervals_from_visits(visits, "id", "day", "sick").to_dict("index") == {
        "a": {"left": 3, "right": 9, "sex": "f"}
    }


def test_a_saved_index_is_no_covariate_and_other_values_need_a_header(lines):
    df = read(lines).sample(frac=1, random_state=0)
    pd.testing.assert_series_equal(fit(read(df.to_csv().split())).params_, fit(df).params_)
    with pytest.raises(ValueError, match="'Unnamed: 7' has values but no header"):
        fit(df.assign(**{"Unnamed: 7": df.index % 3}))


def separated(separator):
    return lambda lines: [line.replace(",", separator) for line in lines]


HINTS = {
    "semicolons": (separated(";"), "sep=';'"),
    "tabs": (separated("\t"), r"sep='\\t'"),
    "title": (lambda lines: ["Trial 7,,,,", ",,,,", *lines], "skiprows="),
    "short title": (lambda lines: ["Trial 7", "", *lines], "skiprows="),
    "title and semicolons": (lambda lines: ["Trial", *separated(";")(lines)], "skiprows=.*sep=';'"),
    "named blank column": (lambda lines: [f"{lines[0]},note", *lines[1:]], "'note' has missing"),
    "below": (lambda lines: [*lines, "<0.5,,RT,0,True"], "before 0.5, give the lower bound 0 and"),
    "at most": (lambda lines: [*lines, "0,≤ 2,RT,0,True"], "before 2, .* upper bound 2.$"),
    "above": (lambda lines: [*lines, "1,>48,RT,0,True"], "after 48, .* 48 and no upper bound.$"),
    "plus": (lambda lines: [*lines, "48+,,RT,0,True"], "after 48, "),
    "no limit": (lambda lines: [*lines, "soon,,RT,0,True"], "with a decimal point.$"),
}


@pytest.mark.parametrize("case", HINTS)
def test_the_hint_fits_the_cause(lines, case):
    change, message = HINTS[case]
    with pytest.raises(ValueError, match=message):
        fit(read(change(lines)))


def test_a_limit_among_durations():
    with pytest.raises(ValueError, match=r"before 0\.5.*fit_left_censoring"):
        MABLEFitter().fit_right_censoring(["<0.5", "2", "3"])


@pytest.mark.parametrize("column", ["T", "E", "x1", "w"])
@pytest.mark.parametrize("caught", [TypeError, ValueError])
def test_missing_values_are_caught_either_way(durations, column, caught):
    df = durations.assign(w=1.0).astype(float)
    df.loc[3, column] = np.nan
    with pytest.raises(caught, match=f"'{column}'.*missing.*row 3"):
        MABLEAFTFitter().fit_right_censoring(df, "T", "E", weights_col="w")


@pytest.mark.parametrize("dtype", [bool, "boolean", object, str])
@pytest.mark.parametrize("flags", [[True, True, True], [True, False, True]])
def test_booleans_are_no_upper_bound(flags, dtype):
    with pytest.raises(ValueError, match="fit_right_censoring"):
        MABLEFitter().fit([0.2, 0.5, 0.7], pd.Series(flags).astype(dtype))


@pytest.mark.parametrize("negative", ["\u2212{}", "({})", "{}-"])
def test_negative_numbers_in_another_notation_are_not_taken_for_levels(mixed, negative):
    cells = [f"{x:.3f}" if x > 0.2 else negative.format(f"{0.2 - x:.3f}") for x in mixed["x1"]]
    with pytest.raises(ValueError, match="'x1' looks numeric, but holds text"):
        MABLEAFTFitter().fit(mixed.assign(x1=cells), "left", "right")
