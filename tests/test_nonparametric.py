import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lifelines import KaplanMeierFitter
from lifelines.datasets import load_gbsg2
from lifelines.statistics import multivariate_logrank_test
from scipy import stats

from lifelines_mable import MABLEPHFitter, logrank_test, plot_intervals, simulate, turnbull

BOUNDS = "left", "right"


def statistic(df, by="treat", **arguments):
    return logrank_test(df, *BOUNDS, by, **arguments).test_statistic


def unequal_follow_up(seed=0):
    law, ends = stats.weibull_min(1.3, scale=12), {"a": 8, "b": 60}
    arms = (
        simulate.sample(150, law, simulate.right_censoring(end), coef=(), seed=[seed, end]).assign(
            arm=arm
        )
        for arm, end in ends.items()
    )
    return pd.concat(arms, ignore_index=True)


@pytest.mark.parametrize(
    ("weightings", "z", "p"), [(None, 2.6684, 0.007622), ("wilcoxon", 2.1672, 0.030223)]
)
def test_reference_values(cosmesis, weightings, z, p):
    test = logrank_test(cosmesis, *BOUNDS, "treat", weightings=weightings)
    assert test.test_statistic**0.5 == pytest.approx(z, abs=1e-4)
    assert test.p_value == pytest.approx(p, abs=1e-6)
    assert (test.degrees_of_freedom, test.variance) == (1, "permutation")


def test_unequal_follow_up_gets_the_usual_variance_of_exact_times():
    """That corrects each risk set for its size, and ours has one factor for all of them."""
    df = unequal_follow_up().iloc[np.r_[:60, 150:230]]
    test = logrank_test(df, *BOUNDS, "arm")
    usual = multivariate_logrank_test(df["left"], df["arm"], np.isfinite(df["right"]))
    assert test.variance == "information"
    assert test.test_statistic == pytest.approx(usual.test_statistic, rel=0.05)


def test_three_groups_agree_with_lifelines():
    df = load_gbsg2()
    df = df.assign(left=df["time"], right=df["time"].where(df["cens"] == 1))
    test, usual = (
        logrank_test(df, *BOUNDS, "tgrade"),
        multivariate_logrank_test(df["time"], df["tgrade"], df["cens"]),
    )
    assert test.degrees_of_freedom == 2
    assert test.test_statistic == pytest.approx(usual.test_statistic, rel=1e-3)


def test_late_entry_agrees_with_counting_those_at_risk():
    df = unequal_follow_up(1)
    df["entry"] = np.where(df["arm"] == "b", df.index % 7, 0.0)
    df = df[df["left"] > df["entry"]]
    events = df[np.isfinite(df["right"])]
    shares = np.array(
        [(df["arm"][(df["entry"] < t) & (t <= df["left"])] == "a").mean() for t in events["left"]]
    )
    expected = ((events["arm"] == "a") - shares).sum() ** 2 / (shares @ (1 - shares))
    assert statistic(df, "arm", entry_col="entry") == pytest.approx(expected, rel=0.05)


def test_arms_far_apart_in_current_status_data_differ():
    """The observed information alone is negative in some of these."""
    arms, law = pd.DataFrame({"arm": [0, 1] * 200}), stats.weibull_min(1.3, scale=12)
    for seed in range(60):
        df = simulate.sample(
            400, law, simulate.current_status(24), coef=[2], covariates=arms, seed=seed
        )
        assert 40 < statistic(df, "arm") < 800


def test_pairs_as_strata_give_the_sign_test():
    times = np.random.default_rng(0).exponential([1, 2], (40, 2))
    df = pd.DataFrame({"left": times.ravel(), "right": times.ravel(), "arm": [0, 1] * 40})
    wins = (times[:, 0] < times[:, 1]).sum()
    found = statistic(df.assign(pair=df.index // 2), "arm", strata="pair")
    assert found == pytest.approx((2 * wins - 40) ** 2 / 40, rel=1e-3)


def test_strata_have_their_own_clocks_and_those_with_one_arm_add_nothing(cosmesis):
    slower = cosmesis.assign(left=3 * cosmesis["left"], right=3 * cosmesis["right"])
    df = pd.concat([cosmesis, slower, cosmesis[:9]], keys=[("a", 0), ("a", 1), ("b", 0)])
    found = statistic(df.reset_index(), strata=["level_0", "level_1"])
    assert found == pytest.approx(2 * statistic(cosmesis), rel=1e-4)


@given(st.integers(0, 10**6))
def test_counts_are_equal_rows_in_any_order_and_under_any_labels(seed):
    rng = np.random.default_rng(seed)
    df = simulate.sample(30, stats.gamma(2), simulate.inspections(), seed=rng)
    df = df.assign(g=df.index % 3, n=rng.integers(0, 4, 30))
    rows = df.loc[df.index.repeat(df["n"])].sample(frac=1, random_state=rng)
    expected = statistic(rows.assign(g=-rows["g"]), "g")
    assert statistic(df, "g", weights_col="n") == pytest.approx(expected, rel=1e-3, abs=1e-4)


def test_sampling_weights_have_no_scale_and_copies_in_a_cluster_add_nothing(cosmesis):
    df = cosmesis.assign(w=0.5 + cosmesis.index % 3, c=cosmesis.index)
    assert statistic(df, weights_col="w") == pytest.approx(
        statistic(df.assign(w=df["w"] / 77), weights_col="w")
    )
    once = logrank_test(df, *BOUNDS, "treat", cluster_col="c")
    assert statistic(pd.concat([df] * 3), cluster_col="c") == pytest.approx(once.test_statistic)
    assert once.variance == "robust"
    assert once.test_statistic == pytest.approx(2.6684**2, rel=0.05)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"by": "one"}, "two or more"),
        ({"by": "treat", "strata": "treat"}, "leave it out of strata"),
        ({"by": "gaps"}, "'gaps' has missing values in row 0"),
        ({"by": "row"}, "limit is 200"),
        ({"by": "treat", "weightings": "tarone"}, "'wilcoxon'"),
    ],
)
def test_refusals(cosmesis, arguments, message):
    df = pd.concat([cosmesis] * 3, ignore_index=True)
    df = df.assign(one=1, gaps=df["treat"].shift(), row=df.index)
    with pytest.raises(ValueError, match=message):
        logrank_test(df, *BOUNDS, **arguments)


def test_a_fit_without_coefficients_names_the_test_to_use(cosmesis):
    fitter = MABLEPHFitter(degree=0).fit(cosmesis, *BOUNDS, strata="treat")
    with pytest.raises(ValueError, match=r"logrank_test\(df, 'left', 'right', 'treat'\)"):
        fitter.log_likelihood_ratio_test()


def test_turnbull_is_what_the_plots_draw(cosmesis):
    table, lines = (
        turnbull(cosmesis, *BOUNDS, "treat"),
        plot_intervals(cosmesis, *BOUNDS, "treat")[1].lines,
    )
    for line, (_, own) in zip(lines, table.groupby("treat", sort=False), strict=True):
        np.testing.assert_allclose(
            np.interp(own["end"], *line.get_data()), own["survival"], atol=1e-8
        )
        assert own["probability"].sum() == pytest.approx(1)
        assert (own["probability"] > 1e-3).all()


def test_turnbull_is_kaplan_meier_on_exact_times(durations):
    df = durations.assign(right=durations["T"].where(durations["E"] > 0), w=1 + durations.index % 3)
    table = turnbull(df, "T", "right", weights_col="w").query("start == end")
    expected = KaplanMeierFitter().fit(df["T"], df["E"], weights=df["w"]).predict(table["end"])
    assert len(table) == df["E"].sum()
    np.testing.assert_allclose(table["survival"], expected, atol=1e-4)
