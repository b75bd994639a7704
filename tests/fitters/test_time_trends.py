"""Covariates whose trend in time all subjects share, such as age times the episode's start."""

import pickle

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxTimeVaryingFitter
from lifelines.exceptions import StatisticalWarning
from lifelines.utils import to_episodic_format
from pandas.testing import assert_frame_equal

from lifelines_mable import MABLEAFTFitter, MABLEPHFitter

NAMES = ["age", "trend"]


def long_table(seed):
    """The hazards are proportional, on a Gompertz baseline that no family follows."""
    rng = np.random.default_rng(seed)
    age, end = rng.normal(50, 8, 200), rng.uniform(3, 12, 200)
    times = 3 * np.log1p(10 * rng.exponential(size=200) * np.exp(-0.04 * (age - 50)))
    subjects = pd.DataFrame({"T": np.minimum(times, end), "E": times < end, "age": age})
    df = to_episodic_format(subjects, "T", "E", time_gaps=1.0)
    return df.assign(trend=df["age"] * df["start"], site=df["id"] % 2)


def fit(df, fitter=None, **arguments):
    fitter = fitter or MABLEPHFitter()
    return fitter.fit_time_varying(df, "E", id_col="id", formula="age + trend", **arguments)


@pytest.fixture(scope="module")
def df():
    return long_table(0)


@pytest.fixture(scope="module", params=[{}, {"strata": "site"}], ids=["plain", "strata"])
def fitter(df, request):
    return fit(df, MABLEPHFitter(time_transform="weibull"), **request.param)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("covariate", ["age x start", "cumulative dose"])
def test_the_estimate_and_its_error_are_close_to_those_of_a_cox_model(seed, covariate):
    df = long_table(seed)
    if covariate == "cumulative dose":
        doses = pd.Series(np.random.default_rng(seed).gamma(4, 0.25, len(df)), df.index)
        df["trend"] = doses.groupby(df["id"]).cumsum()
    cox = CoxTimeVaryingFitter().fit(df[["id", "start", "stop", "E", *NAMES]], "E", id_col="id")
    found, expected = (each.summary.iloc[-1] for each in (fit(df), cox))
    assert found["coef"] == pytest.approx(expected["coef"], abs=0.5 * expected["se(coef)"])
    assert found["se(coef)"] == pytest.approx(expected["se(coef)"], rel=0.1)


def test_changes_at_each_subjects_own_times():
    df = long_table(0)
    jitter = np.random.default_rng(0).uniform(0, 0.9, len(df))
    df["end"] = df.groupby("id")["stop"].transform("max")
    df["E"] = df.groupby("id")["E"].transform("max")
    df["start"] += jitter * (df["start"] > 0)
    df = df[df["start"] < df["end"]].copy()
    df["stop"] = df.groupby("id")["start"].shift(-1).fillna(df["end"])
    df["E"] = df["E"] * (df["stop"] == df["end"])
    df["trend"] = df["age"] * df["start"]
    cox = CoxTimeVaryingFitter().fit(df[["id", "start", "stop", "E", *NAMES]], "E", id_col="id")
    assert fit(df).summary["z"].iloc[-1] == pytest.approx(cox.summary["z"].iloc[-1], abs=0.5)


def test_only_the_users_coefficients_are_reported(fitter, df, capsys):
    tables = [
        fitter.summary,
        fitter.variance_matrix_,
        fitter.hazard_ratios_,
        fitter.term_tests(df),
        fitter.bootstrap(df, 2, seed=0).summary,
    ]
    assert all(table.index.get_level_values(-1).tolist() == NAMES for table in tables)
    assert len(fitter.plot().get_yticklabels()) == 2
    fitter.print_summary(style="ascii")
    assert "the mean of 'trend' over those at risk" in capsys.readouterr().out


def test_likelihood_ratios_keep_the_nuisance_term(fitter, df):
    z, test = fitter.params_.to_numpy(), fitter.log_likelihood_ratio_test()
    wald = z @ np.linalg.solve(fitter.variance_matrix_, z)
    assert (test.degrees_freedom, test.test_statistic) == (2, pytest.approx(wald, rel=0.1))
    found = fitter.term_tests(df)["statistic"]
    np.testing.assert_allclose(found, fitter.summary["z"] ** 2, rtol=0.1, atol=0.02)


def test_profile_limits_are_near_walds(df):
    fitter = fit(df)
    gaps = fitter.profile_confidence_intervals(df) - fitter.confidence_intervals_
    assert (gaps.abs().max(axis=1) < 0.15 * fitter.standard_errors_).all()


def test_predictions_have_the_likelihood_of_the_fit(fitter, df):
    """Each episode is predicted as a subject whose covariates never change."""
    rows, own = df.drop(columns=["id", "start"]), np.arange(len(df))
    times, places = np.unique(df[["start", "stop"]], return_inverse=True)
    start, stop = places.reshape(-1, 2).T
    spent = fitter.predict_cumulative_hazard(rows, times=times).to_numpy()
    hazards = fitter.predict_hazard(rows, times=times).to_numpy()[stop, own]
    total = np.log(hazards[df["E"] == 1]).sum() - (spent[stop, own] - spent[start, own]).sum()
    assert total == pytest.approx(fitter.score(df) * 200)
    assert 0 < fitter.log_likelihood_ - total < 0.1
    residuals = fitter.compute_residuals(df, "martingale")
    assert residuals.sum().item() == pytest.approx(
        df["E"].sum() - (spent[stop, own] - spent[start, own]).sum()
    )


def test_the_baseline_holds_the_shared_trend(fitter):
    subjects = pd.DataFrame({"age": [45, 55], "trend": [100, 300], "site": [0, 1]})
    expected = fitter.baseline_cumulative_hazard_.to_numpy()
    expected = expected * fitter.predict_partial_hazard(subjects).to_numpy()
    np.testing.assert_allclose(fitter.predict_cumulative_hazard(subjects), expected, rtol=1e-9)


def test_limits_averages_and_storage(fitter, df):
    histories = df[df["id"] < 3]
    band = fitter.predict_with_confidence(histories, "survival_function", [4])
    assert (band["upper"] - band["lower"]).between(0.02, 0.4).all()
    mean = fitter.predict_marginal(histories, times=[4])["estimate"].item()
    assert mean == pytest.approx(band["estimate"].mean())
    stored = pickle.loads(pickle.dumps(fitter))
    assert_frame_equal(stored.predict_with_confidence(histories, "survival_function", [4]), band)


def test_penalties_and_held_coefficients_are_the_users(df):
    fitter = fit(df, MABLEPHFitter(penalizer=[1e6, 0.0]), fixed_params={"trend": 0.001})
    assert fitter.params_.tolist() == pytest.approx([0, 0.001], abs=1e-6)


@pytest.mark.parametrize(
    ("fitter", "fix"),
    [(MABLEPHFitter(degree=0), "Leave degree out"), (MABLEAFTFitter(degree=0), "MABLEPHFitter")],
)
def test_a_fit_that_cannot_cancel_the_trend_warns(df, fitter, fix):
    with pytest.warns(StatisticalWarning, match=f"'trend' is a trend in time.*{fix}"):
        fit(df, fitter)


def test_a_covariate_times_time_is_refused_under_aft(df):
    with pytest.raises(
        ValueError, match=r"'trend' is another one times time.*time_varying_effects"
    ):
        fit(df, MABLEAFTFitter())
    # At the subjects' own visits, only the formula tells.
    first = df.drop_duplicates("id", keep="last").set_index("id").loc[df["id"]].set_axis(df.index)
    starts = df["start"] * np.random.default_rng(0).uniform(0.97, 1, len(df))
    visits = df.assign(start=starts, T=first["stop"], E=first["E"])
    with pytest.raises(ValueError, match="'age:start' is another one times time"):
        MABLEAFTFitter().fit_right_censoring(
            visits, "T", "E", formula="age + age:start", id_col="id", start_col="start"
        )
