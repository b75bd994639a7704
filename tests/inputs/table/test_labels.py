"""Labels that differ by case or a closing full stop, and levels that are stray."""

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import ConvergenceWarning

from lifelines_mable import MABLEAFTFitter, intervals_from_visits


def fit(df, **arguments):
    return MABLEAFTFitter(degree=0, time_transform="weibull").fit(df, "left", "right", **arguments)


def retyped(column):
    column = column.mask(column.index % 5 == 1, column.str.upper())
    return column.mask(column.index % 7 == 2, column + ".")


@pytest.fixture
def df(mixed):
    return mixed.assign(
        site=np.resize(["east", "north", "west"], 150), ward=[f"w{i // 6}" for i in range(150)]
    )


@pytest.mark.parametrize(
    "arguments",
    [
        {"formula": "x1 + site"},
        {"formula": "x1 + C(site, Treatment('WEST'))"},
        {"formula": "x1 + I(site == 'North')"},
        {"formula": "x1", "ancillary": "site"},
        {"formula": "x1", "strata": "site"},
        {"formula": "x1", "cluster_col": "ward"},
        {"formula": "x1", "frailty_col": "ward"},
    ],
)
def test_spellings_are_one_label_in_the_fit_and_at_prediction(df, arguments, capsys):
    typed = df.assign(site=retyped(df["site"]), ward=retyped(df["ward"]))
    found, expected = fit(typed, **arguments), fit(df, **arguments)
    pd.testing.assert_frame_equal(found.summary, expected.summary)
    how = {"frailty": "group"} if "frailty_col" in arguments else {}
    for fitter in (found, expected):
        np.testing.assert_allclose(
            fitter.predict_median(typed, **how), expected.predict_median(df, **how)
        )
        fitter.print_summary(style="ascii")
        assert ("labels merged" in capsys.readouterr().out) == (fitter is found)


def test_the_summary_names_what_was_merged(df, capsys):
    df.loc[3, "site"] = "East"
    fit(df, formula="site").print_summary(style="ascii")
    assert "labels merged = 'East' as 'east' in 'site'\n" in capsys.readouterr().out


def test_the_order_of_rows_does_not_choose_the_spelling(df):
    df["site"] = np.resize(["a", "A", "b", "B", "b", "B"], 150)
    found, expected = (fit(each, formula="site").params_ for each in (df, df[::-1]))
    pd.testing.assert_series_equal(found, expected)


def test_categories_and_genotypes_are_taken_as_they_are(df):
    expected = fit(df, formula="site").params_
    genotypes = df["site"].map({"east": "AA", "north": "Aa", "west": "aa"})
    categories = genotypes.replace("aa", "b").astype("category")
    for column in (genotypes, categories):
        fitter = fit(df.assign(site=column), formula="site")
        np.testing.assert_allclose(fitter.params_, expected)
        with pytest.raises(ValueError, match="unseen in the fit"):
            fitter.predict_median(pd.DataFrame({"site": ["aA"]}))


def test_a_subject_is_one_in_any_spelling():
    visits = pd.DataFrame(
        {"id": ["p1", "P1", "p1", "p2"], "day": [1, 2, 3, 4], "ill": [0, 0, 1, 0]}
    )
    found = intervals_from_visits(visits, "id", "day", "ill")
    assert found.loc["p1"].tolist() == [2, 3]


@pytest.mark.parametrize("stray", ["aest", "wset"], ids=["the reference", "another level"])
def test_a_stray_level_that_stops_a_fit_is_named(df, stray):
    row = df.index[np.isinf(df["right"])][0]
    df.loc[row, "site"] = stray
    message = f"'site' has the level '{stray}' only in rows {row}:"
    with pytest.warns(ConvergenceWarning, match=message):
        fit(df, formula="site")
    for arguments in ({"formula": "site * x1"}, {"formula": "x1", "ancillary": "site"}):
        with pytest.raises(ValueError, match=message):
            fit(df, **arguments)
    with pytest.raises(ValueError, match=f"stratum '{stray}'"):
        fit(df, formula="x1", strata="site")
