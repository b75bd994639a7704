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


@pytest.mark.parametrize("criterion", ["aic", "bic"])
@pytest.mark.parametrize("table", ["two_modes", "mixed"])
def test_a_criterion_chooses_and_weighs_the_smooth_candidates(Fitter, criterion, table, request):
    fitter = Fitter(degree_selection=criterion).fit(request.getfixturevalue(table), "left", "right")
    path = fitter.degree_path_
    loss, weights = path[criterion.upper()].to_numpy(), path["weight"].to_numpy()
    assert getattr(fitter, f"{criterion.upper()}_") == pytest.approx(loss.min())
    shares = np.exp((loss.min() - loss) / 2)
    np.testing.assert_allclose(weights[weights > 0] / weights.max(), shares[weights > 0])
    assert (weights > 0).sum() > 1
    assert set(path.index) == {0, 40}


def test_a_given_degree_is_that_of_a_smooth_fit(two_modes, assert_same_fit):
    given, among, named = (
        MABLEAFTFitter(**settings).fit(two_modes, "left", "right")
        for settings in ({"degree": 12}, {"degree": range(13)}, {"degree": 12, "solver": "em"})
    )
    assert given.degree_ == 12
    assert given.effective_df_ < 2 + 2 + 12
    assert_same_fit(given, among)
    assert_same_fit(given, named)
    forty, default = (MABLEAFTFitter(degree=d).fit(two_modes, "left", "right") for d in (40, None))
    assert_same_fit(forty, default)


def test_the_change_point_rule_selects_the_linear_transform(cosmesis, assert_same_fit):
    by_rule = MABLEAFTFitter(degree_selection="change_point").fit(cosmesis, "left", "right")
    assert_same_fit(by_rule, MABLEAFTFitter(time_transform="linear").fit(cosmesis, "left", "right"))
    other = MABLEAFTFitter(degree_selection="change_point", time_transform="weibull")
    with pytest.warns(StatisticalWarning, match="'change_point' has no effect"):
        other.fit(cosmesis, "left", "right")
    assert_same_fit(other, MABLEAFTFitter(time_transform="weibull").fit(cosmesis, "left", "right"))


def test_largest_candidate_is_announced(seeds):
    fitter = MABLEFitter(degree=[1, 12], degree_selection="aic", time_transform="linear")
    with pytest.warns(StatisticalWarning, match="largest candidate degree, 12"):
        fitter.fit(seeds["left"], seeds["right"], seeds["n"])


@pytest.mark.parametrize("seed", range(3))
def test_rounded_exact_times_do_not_pull_coefficients_to_zero(seed):
    df = simulate.sample(2000, stats.lognorm(0.5, scale=2), seed=seed)
    df["left"] = df["right"] = np.ceil(df["left"])
    instants = MABLEAFTFitter().fit(df, "left", "right", resolution=0)
    parametric = MABLEAFTFitter(degree=0).fit(df, "left", "right")
    np.testing.assert_allclose(instants.params_, parametric.params_, atol=0.05)
    default = MABLEAFTFitter().fit(df, "left", "right")
    np.testing.assert_allclose(default.params_, [0.5, -0.5], atol=0.05)


def test_summary_says_when_tied_times_cap_the_degree(Fitter, capsys):
    df = simulate.sample(300, stats.lognorm(0.5, scale=2), seed=0)
    rounded = df.assign(left=np.ceil(df["left"]), right=np.ceil(df["right"]))
    for table, settings, capped in [(rounded, {}, 2), (rounded, {"degree": 1}, 0), (df, {}, 0)]:
        Fitter(**settings).fit(table, "left", "right", resolution=0).print_summary()
        MABLEFitter(**settings).fit(table["left"], table["right"], resolution=0).print_summary()
        assert capsys.readouterr().out.count("by tied exact times") == capped
