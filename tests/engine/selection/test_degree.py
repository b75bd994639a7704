import numpy as np
import pytest
from lifelines.exceptions import StatisticalWarning
from scipy import stats

from lifelines_mable import MABLEAFTFitter, MABLEFitter, simulate


def test_the_change_point_statistic_is_the_papers(cosmesis):
    path = MABLEAFTFitter(tau=100, degree=range(1, 9)).fit(cosmesis, "left", "right").degree_path_
    gains, q = np.diff(path["log_likelihood"]).cumsum(), np.arange(1, 7)
    after = (7 - q) * np.log((gains[-1] - gains[:-1]) / (7 - q))
    expected = 7 * np.log(gains[-1] / 7) - q * np.log(gains[:-1] / q) - after
    np.testing.assert_allclose(path["change_point_statistic"].iloc[1:], [*expected, 0])


@pytest.mark.filterwarnings("ignore:The largest candidate degree")
@pytest.mark.parametrize("counts", [(30, 30, 30), (20, 30, 40), (25, 40, 25)])
def test_the_change_point_survives_gains_of_zero(counts):
    """Three intervals show two probabilities, which some low degree already fits exactly."""
    fitter = MABLEFitter(tau=3, degree=range(9)).fit([0, 1, 2], [1, 2, 3], weights=counts)
    assert np.diff(fitter.degree_path_["log_likelihood"])[-1] == pytest.approx(0, abs=1e-8)
    assert np.isfinite(fitter.degree_path_["change_point_statistic"].iloc[1:]).all()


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
    with pytest.warns(StatisticalWarning, match="Most exact times are tied"):
        instants = MABLEAFTFitter().fit(df, "left", "right", resolution=0)
    parametric = MABLEAFTFitter(degree=0).fit(df, "left", "right")
    np.testing.assert_allclose(instants.params_, parametric.params_, atol=0.05)
    default = MABLEAFTFitter().fit(df, "left", "right")
    np.testing.assert_allclose(default.params_, [0.5, -0.5], atol=0.05)


def test_tied_instants_get_a_parametric_baseline_and_a_warning(Fitter):
    df = simulate.sample(300, stats.lognorm(0.5, scale=2), seed=0)
    rounded = df.assign(left=np.ceil(df["left"]), right=np.ceil(df["right"]))
    with pytest.warns(StatisticalWarning, match="Most exact times are tied"):
        assert Fitter().fit(rounded, "left", "right", resolution=0).degree_ == 0
    assert Fitter(degree=1).fit(df, "left", "right", resolution=0).degree_path_.index.max() == 1
