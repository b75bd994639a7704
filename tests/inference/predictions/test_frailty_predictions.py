"""Predictions with a random intercept, against sums over intercepts and finite differences."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

from lifelines_mable import MABLEAFTFitter, MABLEPHFitter, simulate
from lifelines_mable.engine.likelihood._posteriors import posterior_moments, posterior_slopes
from lifelines_mable.engine.model import _curves as curves
from lifelines_mable.engine.model._effects import Covariates
from lifelines_mable.inference._random_effects import training_groups

WEIBULL = {"degree": 0, "time_transform": "weibull"}
SMOOTH = {"degree": 12, "degree_selection": "smooth", "time_transform": "lognormal"}
NODES, TIMES, ENDS = np.linspace(-9, 9, 721), [0.3, 1.0, 4.0], ["estimate", "lower", "upper"]


@pytest.fixture(scope="module")
def fitter(Fitter, clustered):
    fitter = Fitter(**SMOOTH).fit(clustered, "left", "right", frailty_col="group")
    assert fitter.degree_ > 0
    return fitter


def at_nodes(fitter, row, times, quantity="survival_function"):
    """Return a row's curve at each intercept, which is a move of x1, with a column for each."""
    moves = fitter.frailty_sd_ * NODES / fitter.params_.iloc[0]
    copies = pd.DataFrame({"x1": row["x1"] + moves, "x2": row["x2"]})
    return getattr(fitter, f"predict_{quantity}")(copies, times, frailty="typical").to_numpy()


def posterior(fitter, rows):
    logs = -(NODES**2) / 2
    for _, row in rows.iterrows():
        bounds = [row["left"], row["right"]]
        chances = np.subtract(*at_nodes(fitter, row, bounds))
        if row["left"] == row["right"]:
            chances = at_nodes(fitter, row, bounds, "density")[0]
        with np.errstate(divide="ignore"):
            logs = logs + np.log(np.abs(chances))
    return special.softmax(logs)


@pytest.mark.parametrize("frailty", ["marginal", "group"])
def test_curves_are_means_over_the_intercept(fitter, clustered, frailty):
    df, own = clustered.iloc[[9]], {"frailty": frailty}
    shares = posterior(fitter, clustered[8 : 12 if frailty == "group" else 8])
    survival, density = (
        at_nodes(fitter, df.iloc[0], TIMES, quantity) @ shares
        for quantity in ("survival_function", "density")
    )
    np.testing.assert_allclose(
        fitter.predict_survival_function(df, TIMES, **own)[9], survival, 1e-5
    )
    hazard = fitter.predict_hazard(df, times=TIMES, **own)[9]
    np.testing.assert_allclose(hazard, density / survival, 1e-5)
    after = fitter.predict_survival_function(df, [3.0], conditional_after=1.0, **own)
    assert after.iloc[0, 0] == pytest.approx(survival[2] / survival[1], rel=1e-5)
    assert fitter.predict_percentile(df, survival[1], **own).item() == pytest.approx(1, rel=1e-4)
    grid = np.linspace(0, 4, 801)
    area = integrate.simpson(at_nodes(fitter, df.iloc[0], grid) @ shares, x=grid)
    assert fitter.predict_restricted_mean(df, 4, **own).item() == pytest.approx(area, rel=1e-4)


def test_random_effects_are_posterior_moments(fitter, clustered):
    shares, intercepts = posterior(fitter, clustered[8:12]), fitter.frailty_sd_ * NODES
    mean = shares @ intercepts
    found = fitter.random_effects_.loc[2]
    np.testing.assert_allclose(found[["mean", "n_rows"]], [mean, 4], atol=1e-5)
    # In 40 groups, the other parameters add a little.
    assert 1 < found["sd"] / np.sqrt(shares @ (intercepts - mean) ** 2) < 1.2


def test_the_mean_gains_the_mean_of_a_log_normal_factor(clustered):
    fitter = MABLEAFTFitter(**WEIBULL).fit(clustered, "left", "right", frailty_col="group")
    marginal, typical = (
        fitter.predict_expectation(clustered[:2], frailty=each) for each in ("marginal", "typical")
    )
    np.testing.assert_allclose(marginal, typical * np.exp(fitter.frailty_sd_**2 / 2), rtol=1e-7)
    centre = clustered[["x1", "x2"]].mean().to_frame().T
    typical = fitter.predict_survival_function(centre, frailty="typical")
    np.testing.assert_allclose(fitter.baseline_survival_, typical, atol=1e-12)


@pytest.mark.parametrize("quantity", ["survival_function", "restricted_mean"])
def test_limits_are_the_delta_method_in_all_parameters(fitter, clustered, quantity):
    """Averages have analytic slopes on a lattice, and single subjects have other shortcuts."""
    df = clustered.iloc[[9]]
    single = fitter.predict_with_confidence(df, quantity, TIMES[1:])[ENDS]
    averaged = fitter.predict_marginal(df, quantity, times=TIMES[1:])[ENDS]
    np.testing.assert_allclose(single, averaged, rtol=5e-4)


def parameter_slope(function, model, place):
    step = 1e-5 * np.eye(model.vector.size)[place] * min(abs(model.vector[place]), 1)
    up, down = (function(model.with_vector(model.vector + each)) for each in (step, -step))
    return (up - down) / (2 * step[place])


@pytest.mark.usefixtures("as_if_many_units")
def test_limits_count_the_uncertainty_of_the_sd(clustered):
    fitter = MABLEPHFitter(**WEIBULL).fit(clustered, "left", "right", frailty_col="group")
    result, subject = fitter._result, clustered[:1]
    covariates = result.standardized(Covariates(result.matrix(subject)))

    def log_hazard(model):
        return curves.log_hazard(model, np.array([4.0]), model.effects_of(covariates))

    slopes = np.concatenate([parameter_slope(log_hazard, result.model, i) for i in range(5)])
    assert abs(slopes[2]) > 0.1
    error = np.sqrt(slopes @ result.covariance[:5, :5] @ slopes)
    estimate, _, upper = fitter.predict_with_confidence(subject, "hazard", [4])[ENDS].iloc[0]
    assert np.log(upper / estimate) == pytest.approx(stats.norm.isf(0.025) * error, rel=1e-5)


def test_an_average_is_the_mean_of_marginal_curves(clustered):
    arguments = {"frailty_col": "group", "ancillary": "x2", "strata": "site", "formula": "x1 + x2"}
    df = clustered.assign(site=clustered.index % 2)
    fitter = MABLEAFTFitter(**WEIBULL).fit(df, "left", "right", **arguments)
    found = fitter.predict_marginal(df, times=TIMES)["estimate"]
    np.testing.assert_allclose(found, fitter.predict_survival_function(df, TIMES).mean(axis=1))


def test_a_posterior_mean_moves_with_the_parameters(fitter):
    sample, model = training_groups(fitter._result, fitter._result.model, np.arange(3))
    for place, found in enumerate(posterior_slopes(sample, model).T[:7]):
        expected = parameter_slope(lambda moved: posterior_moments(sample, moved)[0], model, place)
        np.testing.assert_allclose(found, expected, rtol=2e-3, atol=2e-4)


def test_a_large_known_group_has_the_limits_of_a_fixed_effect():
    truth = {"groups": np.arange(3000) // 200, "frailty_sd": 1.0}
    df = simulate.sample(3000, stats.weibull_min(2), seed=0, **truth)
    random = MABLEAFTFitter(**WEIBULL).fit(df, "left", "right", frailty_col="group")
    fixed = MABLEAFTFitter(**WEIBULL).fit(df, "left", "right", formula="x1 + x2 + C(group)")
    found = random.predict_with_confidence(df[::700], "percentile", frailty="group")[ENDS]
    expected = fixed.predict_with_confidence(df[::700], "percentile")[ENDS]
    np.testing.assert_allclose(found, expected, rtol=0.01)


def test_imputed_times_follow_the_posterior_of_their_group(fitter, clustered):
    df = clustered[:4].assign(left=[0.0, 0.0, 0.2, 0.5], right=[np.inf, np.inf, 0.4, 0.9])
    draws = fitter.sample_event_times(df, 4000, seed=0)
    assert (draws.gt(df["left"], axis=0) & draws.le(df["right"], axis=0)).all(axis=None)
    first, second = (at_nodes(fitter, df.iloc[i], [1.0])[0] for i in (0, 1))
    shares, is_late = posterior(fitter, df), draws.iloc[:2] > 1
    assert is_late.iloc[0].mean() == pytest.approx(first @ shares, abs=0.025)
    assert is_late.all().mean() == pytest.approx(first * second @ shares, abs=0.025)


def test_residuals_allow_for_the_entries_of_mates(clustered):
    fitter = MABLEAFTFitter(**WEIBULL).fit(
        clustered.assign(entry=0.0),
        "left",
        "right",
        frailty_col="group",
        entry_col="entry",
        entry_by="group",
    )
    df = clustered[:2].assign(entry=[0.5, 3.0], left=[1.0, 4.0], right=[2.0, np.inf])
    mates = special.softmax(-(NODES**2) / 2) * at_nodes(fitter, df.iloc[1], [3.0])[0]
    entered, *bounds = at_nodes(fitter, df.iloc[0], [0.5, 1.0, 2.0]) @ mates
    found = fitter.compute_residuals(df, "cox_snell").iloc[0]
    np.testing.assert_allclose(found, -np.log(bounds / entered), rtol=1e-5)


def test_groups_that_cannot_be_predicted_are_refused(fitter, clustered, mixed):
    with pytest.raises(ValueError, match=r"'group' has a group that the fit has not seen in row 1"):
        fitter.predict_median(clustered[:2].assign(group=[0, 99]), frailty="group")
    with pytest.raises(ValueError, match="group"):
        fitter.predict_median(mixed, frailty="group")
    with pytest.raises(ValueError, match="group"):
        fitter.score(mixed)
    with pytest.raises(ValueError, match="frailty must be one of"):
        fitter.predict_median(mixed, frailty="conditional")
    plain = MABLEAFTFitter(**WEIBULL).fit(mixed, "left", "right")
    with pytest.raises(ValueError, match="Fit with frailty_col"):
        plain.predict_median(mixed, frailty="typical")
    assert not hasattr(plain, "random_effects_")
