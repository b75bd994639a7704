"""The plots of competing risks show what the fitter predicts."""

import numpy as np
import pytest
from scipy import stats

from lifelines_mable import MABLECompetingRisksFitter, simulate

TIMES = [0, 1, 2.5]


@pytest.fixture(scope="module")
def df():
    laws = {"$a$": stats.gamma(3), "_b": stats.gamma(2, scale=2)}
    return simulate.competing_risks(120, laws, simulate.inspections(), coef=[[1], [0]], seed=1)


@pytest.fixture(scope="module")
def fitter(df):
    fitter = MABLECompetingRisksFitter(degree=0, time_transform="weibull")
    return fitter.fit(df, "left", "right", "cause")


def labels(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_curves_have_bands_and_labels_that_stay_text(fitter, df):
    ax = fitter.plot_cumulative_incidence(df[:2], times=TIMES)
    assert labels(ax) == [r"\$a\$: 0", r"\$a\$: 1", " _b: 0", " _b: 1"]
    expected = fitter.predict_with_confidence(df[1:2], cause="_b", times=TIMES)
    np.testing.assert_allclose(ax.lines[3].get_ydata(), expected["estimate"], atol=1e-7)
    top = ax.collections[3].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx(expected["upper"].max(), rel=1e-2)


def test_stacked_areas_leave_the_mean_survival_above_them(fitter, df):
    ax = fitter.plot_cumulative_incidence(df, times=TIMES, stacked=True)
    survival = fitter.predict_survival_function(df, TIMES).mean(axis=1)
    np.testing.assert_allclose(ax.lines[-1].get_ydata(), 1 - survival, atol=1e-7)
    assert ax.get_ylabel() == "cumulative incidence, mean of 120 rows"


@pytest.mark.parametrize(
    ("draw", "label"),
    [
        (lambda f, df: f.plot(hazard_ratios=True), "cause-specific hazard ratio (95% CI)"),
        (lambda f, df: f.plot("x1", "_b"), "log(cause-specific hazard ratio) (95% CI)"),
        (lambda f, df: f.plot_hazard(df[:1], "_b", ci_show=False), "hazard"),
        (lambda f, df: f.plot_survival_function(df[:2]), "survival function"),
        (lambda f, df: f.plot_marginal(df[:9], cause="_b"), "cumulative incidence of _b"),
    ],
)
def test_the_axes_name_what_is_drawn(fitter, df, draw, label):
    ax = draw(fitter, df)
    assert label in (ax.get_xlabel(), ax.get_ylabel())
