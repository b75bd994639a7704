"""Hard but valid data: a converged fit, or the statistical cause."""

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import ConvergenceError, ConvergenceWarning, StatisticalWarning
from scipy import stats

from lifelines_mable import MABLEAFTFitter, MABLEPHFitter, simulate

WEIBULL = stats.weibull_min(2, scale=2)
VISITS = np.linspace(1, 3, 150)


def with_row(df, lower, upper):
    return pd.concat([df, df.head(1).assign(left=lower, right=upper)])


def on_grid(df, bound):
    steps = np.floor(simulate.sample(len(df), WEIBULL, covariates=df[["x1", "x2"]], seed=0)["left"])
    return df.assign(left=bound(steps), right=bound(steps + 1))


def status(df, happened, times=VISITS):
    return df.assign(left=np.where(happened, 0, times), right=np.where(happened, times, np.inf))


FITTABLE = {
    "no exact row": lambda df: df[df["left"] < df["right"]],
    "one grid": lambda df: on_grid(df, lambda steps: steps),
    "decades": lambda df: df.assign(left=10.0 ** (df.index % 3), right=10.0 ** (df.index % 3 + 1)),
    "current status": lambda df: simulate.sample(150, WEIBULL, simulate.current_status(), seed=0),
    "five rows": lambda df: pd.DataFrame(
        {"left": [0, 1, 2, 4, 6], "right": [1, 3, 2, 5, np.inf], "x": [0, 1, 0, 1, 0]}
    ),
    "far interval": lambda df: with_row(df, 1e9, 1e9 + 1),
    "early interval": lambda df: with_row(df, 1e-12, 2e-12),
    "narrow interval": lambda df: with_row(df, 1, 1 + 1e-12),
    "95% censored": lambda df: simulate.sample(600, WEIBULL, simulate.right_censoring(0.6), seed=0),
    "no covariates": lambda df: df[["left", "right"]],
}
UNDETERMINED = {
    "common point": (lambda df: df.assign(left=VISITS / 4, right=VISITS), "common point"),
    "one interval": (lambda df: df.assign(left=1, right=2), "common point"),
    "one inspection time": (lambda df: status(df, df.index % 2, 2.0), "at one time"),
    "separation": (lambda df: status(df, df["x1"] > 0), "separation"),
    "no events in a group": (
        lambda df: df.mask(df["x2"] > 0, status(df, False), axis=0),
        "'x2'.*no events",
    ),
}


@pytest.mark.parametrize("case", FITTABLE)
def test_converges(Fitter, mixed, case):
    df = FITTABLE[case](mixed)
    fitter = Fitter().fit(df, "left", "right")
    assert fitter.convergence_.converged
    assert np.isfinite(fitter.summary).all(axis=None)
    # The step for bias leaves the maximum, but stays near it.
    assert -1e-6 < fitter.log_likelihood_ - fitter.score(df) * len(df) < 1


@pytest.mark.parametrize("case", UNDETERMINED)
def test_names_the_cause(Fitter, mixed, case, capsys):
    make, cause = UNDETERMINED[case]
    with pytest.warns(ConvergenceWarning, match=cause):
        fitter = Fitter().fit(make(mixed), "left", "right")
    assert not fitter.convergence_.converged
    fitter.print_summary()
    assert "NOT CONVERGED" in capsys.readouterr().out
    assert fitter.plot_fit(make(mixed)).lines


def test_penalizer_cures_a_group_without_events(Fitter, mixed):
    df = UNDETERMINED["no events in a group"][0](mixed)
    assert Fitter(penalizer=0.1).fit(df, "left", "right").convergence_.converged


def test_equal_exact_times_have_no_estimate(Fitter, mixed):
    with pytest.raises(ConvergenceError, match="no spread"):
        Fitter().fit(mixed.assign(left=2, right=2), "left", "right")


def test_life_table_reproduces_its_shares(Fitter):
    counts = np.array([3000, 500, 400, 3100, 3000])
    table = pd.DataFrame({"left": range(5), "right": [1, 2, 3, 4, np.inf], "n": counts})
    fitter = Fitter(degree=60).fit(table, "left", "right", weights_col="n")
    found = fitter.predict_survival_function(table.head(1), [1, 2, 3, 4])[0]
    np.testing.assert_allclose(found, 1 - counts.cumsum()[:4] / 10_000, atol=1e-3)


def test_far_outlier_barely_moves_the_coefficients(mixed):
    clean, dirty = (
        MABLEAFTFitter().fit(df, "left", "right") for df in (mixed, with_row(mixed, 1e9, 2e9))
    )
    assert (abs(dirty.params_ - clean.params_) < clean.standard_errors_).all()


def test_unsuitable_linear_transform_is_announced(mixed):
    with pytest.warns(StatisticalWarning, match="below that of a plain"):
        MABLEAFTFitter(tau=500, degree=5).fit(mixed, "left", "right")


@pytest.mark.parametrize(
    "baseline", [stats.weibull_min(8, scale=80), simulate.LogNormalMixture((4.2, 4.5), 0.06)]
)
def test_age_as_the_time_scale(baseline):
    errors = []
    for seed in range(8):
        df = simulate.sample(3000, baseline, coef=(0.05, -0.05), seed=seed)
        df["entry"] = np.random.default_rng(seed + 1).uniform(60, 75, 3000)
        df = df[df["left"] > df["entry"]]
        fitter = MABLEAFTFitter().fit(df, "left", "right", entry_col="entry")
        errors.append((fitter.params_ - [0.05, -0.05]) / fitter.standard_errors_)
    assert (np.abs(np.mean(errors, axis=0)) < 3 / np.sqrt(8)).all()
    origin, times = pd.DataFrame({"x1": [0], "x2": [0]}), np.array([5, 15, 25])
    found = fitter.predict_survival_function(origin, times, conditional_after=65)[0]
    np.testing.assert_allclose(found, baseline.sf(65 + times) / baseline.sf(65), atol=0.05)
    with pytest.warns(StatisticalWarning, match="Nobody was observed before time 60"):
        fitter.predict_median(origin)


def test_entry_inside_an_interval_cuts_it(Fitter, mixed, assert_same_fit):
    df = mixed.assign(entry=np.minimum(mixed["right"] / 2, 0.5))
    cut = df.assign(left=df[["left", "entry"]].max(axis=1))
    assert (cut["left"] > df["left"]).any()
    assert_same_fit(
        *(Fitter().fit(table, "left", "right", entry_col="entry") for table in (df, cut))
    )


def test_tail_mass_can_leave_zero(cosmesis):
    fitter = MABLEPHFitter(time_transform="linear").fit(cosmesis, "left", "right")
    assert fitter.degree_path_["converged"].all()
