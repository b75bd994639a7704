import warnings

import numpy as np
import pytest
from lifelines.exceptions import StatisticalWarning
from scipy import stats

from lifelines_mable import MABLEAFTFitter, MABLEFitter, simulate
from lifelines_mable.engine.selection._guan import change_point_statistics


def test_change_point_statistic_by_hand():
    found = change_point_statistics(np.arange(4), np.array([0.0, 8, 9, 10]))
    expected = [3 * np.log(10 / 3) - np.log(8), 3 * np.log(10 / 3) - 2 * np.log(4.5), 0]
    np.testing.assert_allclose(found[1:], expected)


@pytest.mark.parametrize("path", [[0, 0, 0, 0], [0, 5, 5, 5], [0, 0, 0, 5]])
def test_change_point_survives_zero_gains(path):
    assert np.isfinite(change_point_statistics(np.arange(4), np.array(path, dtype=float))[1:]).all()


def test_search_finds_what_fitting_every_candidate_finds(two_modes):
    ladder, family = [*range(11), 12, 14, 17, 21, 25, 30], {"time_transform": "lognormal"}
    full = MABLEAFTFitter(degree=ladder, **family).fit(two_modes, "left", "right")
    assert full.degree_ == full.degree_path_["AIC"].idxmin()
    for criterion in ("aic", "bic"):
        quick = MABLEAFTFitter(degree_selection=criterion, **family).fit(two_modes, "left", "right")
        assert quick.degree_ == full.degree_path_[criterion.upper()].idxmin() > 4
        assert len(quick.degree_path_) < len(ladder)
    assert (np.diff(full.degree_path_["log_likelihood"]) > -1e-7).all()


def test_largest_candidate_is_announced(two_modes):
    with pytest.warns(StatisticalWarning, match="largest candidate degree, 8"):
        MABLEAFTFitter(degree=[0, 8]).fit(two_modes, "left", "right")


@pytest.mark.parametrize("seed", range(3))
def test_rounded_exact_times_do_not_pull_coefficients_to_zero(seed):
    df = simulate.sample(2000, stats.lognorm(0.5, scale=2), seed=seed)
    df["left"] = df["right"] = np.ceil(df["left"])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The largest candidate")
        instants = MABLEAFTFitter().fit(df, "left", "right", resolution=0)
    parametric = MABLEAFTFitter(degree=0).fit(df, "left", "right")
    np.testing.assert_allclose(instants.params_, parametric.params_, atol=0.05)
    default = MABLEAFTFitter().fit(df, "left", "right")
    np.testing.assert_allclose(default.params_, [0.5, -0.5], atol=0.05)


@pytest.mark.filterwarnings("ignore:The largest candidate")
def test_summary_says_when_tied_times_cap_the_degree(Fitter, capsys):
    df = simulate.sample(300, stats.lognorm(0.5, scale=2), seed=0)
    rounded = df.assign(left=np.ceil(df["left"]), right=np.ceil(df["right"]))
    for table, settings, capped in [(rounded, {}, 2), (rounded, {"degree": 1}, 0), (df, {}, 0)]:
        Fitter(**settings).fit(table, "left", "right", resolution=0).print_summary()
        MABLEFitter(**settings).fit(table["left"], table["right"], resolution=0).print_summary()
        assert capsys.readouterr().out.count("by tied exact times") == capped
