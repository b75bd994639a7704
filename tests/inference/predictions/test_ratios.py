"""`predict_ratio` and `plot_ratio`."""

import numpy as np
import pandas as pd
import pytest
from lifelines.datasets import load_gbsg2
from lifelines.exceptions import StatisticalWarning
from scipy import stats

from lifelines_mable import MABLEPHFitter

WEIBULL = {"degree": 0, "time_transform": "weibull"}
ARMS = {"horTh": ["no", "yes"]}
FIGURES = ["estimate", "lower", "upper", "p"]


@pytest.fixture(scope="module")
def trial():
    return load_gbsg2().assign(site=lambda df: df.index % 9, group=lambda df: df.index // 30)


def fit(df, formula, Fitter=MABLEPHFitter, **arguments):
    return Fitter(**WEIBULL).fit_right_censoring(df, "time", "cens", formula=formula, **arguments)


@pytest.mark.parametrize("arguments", [{}, {"cluster_col": "site"}, {"frailty_col": "group"}])
def test_one_coefficient_gives_the_summary(Fitter, trial, arguments):
    fitter = fit(trial, "horTh + age", Fitter, **arguments)
    found, row = fitter.predict_ratio(trial, ARMS), fitter.summary.iloc[0]
    assert found.columns.tolist() == ["horTh", *FIGURES]
    expected = row[["exp(coef)", "exp(coef) lower 95%", "exp(coef) upper 95%", "p"]]
    np.testing.assert_allclose(found[FIGURES].iloc[0], expected)


def test_the_change_is_averaged_over_the_rows_with_their_weights(trial):
    df = trial.assign(n=1 + trial.index % 3)
    fitter = fit(df, "horTh * age", weights_col="n")
    own, _, slope = fitter.params_
    found = fitter.predict_ratio(df, ARMS, times=[1, 2])
    assert found["time"].tolist() == [1, 2]
    np.testing.assert_allclose(
        np.log(found["estimate"]), own + slope * np.average(df["age"], 0, df["n"])
    )


def test_subgroups_of_strata_are_their_own_fits(trial):
    fitter = fit(trial, "horTh * tgrade", strata="tgrade")
    assert len(fitter.params_) == 3
    found = fitter.predict_ratio(trial, ARMS, by="tgrade")
    alone = pd.concat(fit(rows, "horTh").summary for _, rows in trial.groupby("tgrade"))
    assert found["tgrade"].tolist() == ["I", "II", "III"]
    np.testing.assert_allclose(found[["estimate", "p"]], alone[["exp(coef)", "p"]], rtol=1e-4)
    precisions = alone["se(coef)"] ** -2
    cochran = precisions @ (alone["coef"] - np.average(alone["coef"], 0, precisions)) ** 2
    np.testing.assert_allclose(found["p_interaction"], stats.chi2.sf(cochran, 2), rtol=1e-4)
    nested = fit(trial, "horTh:tgrade", strata="tgrade").predict_ratio(trial, ARMS, by="tgrade")
    pd.testing.assert_frame_equal(nested, found, rtol=1e-4)
    assert fitter.term_tests(trial)["df"].tolist() == [2]


def test_each_column_makes_its_own_subgroups_and_needs_its_interaction(trial):
    fitter = fit(trial, "horTh * age + menostat")
    with pytest.warns(StatisticalWarning, match=r"Put horTh \* menostat in the formula"):
        found = fitter.predict_ratio(trial, ARMS, by=["age", "Menostat"])
    assert found["age"].notna().tolist() == [True] * 3 + [False] * 2
    assert found["menostat"].dropna().tolist() == ["Post", "Pre"]
    np.testing.assert_allclose(
        found["p_interaction"], [fitter.summary["p"].iloc[-1]] * 3 + [np.nan] * 2
    )


@pytest.mark.parametrize(
    ("at", "by", "message"),
    [
        ({"horTh": ["no"]}, None, "two or more values"),
        ({"tgrade": ["I", "II"]}, None, "a baseline of its own"),
        ({"age": [1, 2]}, None, "does not use"),
        (ARMS, "horTh", "a column twice"),
        (ARMS, "absent", "'absent'"),
    ],
)
def test_refusals_say_why(trial, at, by, message):
    with pytest.raises((KeyError, ValueError), match=message):
        fit(trial, "horTh * tgrade", strata="tgrade").predict_ratio(trial, at, by)


def test_a_forest_has_its_numbers_and_labels_that_stay_text(trial):
    df = trial.assign(g=np.where(trial["age"] > 50, "$a$", "b"))
    fitter = fit(df, "horTh * g")
    ax, table = fitter.plot_ratio(df, ARMS, by="g"), fitter.predict_ratio(df, ARMS, by="g")
    assert (ax.get_xscale(), ax.get_xlabel()) == (
        "log",
        "hazard ratio (95% CI)\nhorTh=yes vs horTh=no",
    )
    assert [text.get_text() for text in ax.get_yticklabels()] == ["g=b", r"g=\$a\$"]
    np.testing.assert_allclose(ax.lines[0].get_xdata().astype(float), table["estimate"][::-1])
    assert (
        ax.child_axes[0].get_yticklabels()[1].get_text().startswith(f"{table['estimate'][0]:.2f} (")
    )


@pytest.mark.parametrize(
    ("asked", "along"),
    [({"at": {"age": [50, *range(30, 80, 5)]}}, "age"), ({"at": ARMS, "times": [9, 99]}, "time")],
)
def test_many_values_or_times_make_a_curve_with_a_band(trial, asked, along):
    fitter = fit(trial, "horTh + s(age)", time_varying_effects="horTh")
    ax, table = fitter.plot_ratio(trial, **asked), fitter.predict_ratio(trial, **asked)
    assert (ax.get_yscale(), ax.get_xlabel(), len(ax.collections)) == ("log", along, 1)
    np.testing.assert_allclose(ax.lines[0].get_xydata(), table[[along, "estimate"]])
