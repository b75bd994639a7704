"""The limits of a smooth fit, against differences in every parameter of every candidate."""

from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

from lifelines_mable import MABLEAFTFitter, MABLEPHFitter, MABLEPOFitter, simulate
from lifelines_mable.engine.model._strata import join_strata

# A low degree keeps the differences quick.
SMOOTH = {"degree": 4}
TIMES, ARMS = np.array([0.8, 2.0]), {"x2": [-1, 1]}
FITS = {
    "aft": (MABLEAFTFitter, "mixed", {}),
    "ph": (MABLEPHFitter, "two_modes", {"robust": True}),
    "po": (MABLEPOFitter, "mixed", {}),
    "spread and cure": (MABLEAFTFitter, "cured", {"ancillary": "x2", "cure": "x1"}),
    "strata": (MABLEPHFitter, "sites", {"strata": "site"}),
    "episodes": (
        MABLEAFTFitter,
        "episodes",
        {"formula": "x1 + x2", "id_col": "id", "start_col": "start"},
    ),
}


def mixture_limits(fitter, compute):
    """Apply the definition to a function of a fitter."""
    result, moved, laws = fitter._result, copy(fitter), []

    def at(model):
        moved._set_result(replace(result, model=model, others=()))
        return compute(moved)

    def shifted(model, step):
        strata = [
            m.with_vector(m.vector + step[p])
            for m, p in zip(model.strata, model.places, strict=True)
        ]
        return join_strata(strata)

    for _, model, covariance in result.candidates:
        places = np.arange(model.places[-1][-1] + 1)
        variances, axes = np.linalg.eigh(covariance[np.ix_(places, places)])
        steps = 1e-5 * (axes * np.sqrt(np.abs(variances))).T[variances > 1e-12 * variances.max()]
        slopes = [(at(shifted(model, step)) - at(shifted(model, -step))) / 2e-5 for step in steps]
        laws.append((at(model), np.linalg.norm(slopes, axis=0)))
    weights = np.array([each.weight for each in result.candidates])

    def quantile(centres, errors, share):
        return optimize.brentq(
            lambda x: weights @ special.ndtr((x - centres) / errors) - share, -50, 50
        )

    return np.array(
        [[quantile(*law, s) for s in (0.025, 0.975)] for law in np.transpose(laws, (2, 1, 0))]
    )


def ends_of(limits, scale):
    return np.sort(scale(limits[["lower", "upper"]].to_numpy()), axis=1)


@pytest.mark.parametrize("name", FITS)
@pytest.mark.usefixtures("as_if_many_units")
def test_every_limit_is_a_quantile_of_the_mixture(name, request):
    Fitter, table, arguments = FITS[name]
    df = request.getfixturevalue(table)
    # Differences take long with episodes or strata, so there one family has to do.
    family = "lognormal" if name in ("episodes", "strata") else "auto"
    fitter = Fitter(**SMOOTH, time_transform=family).fit(df, "left", "right", **arguments)
    assert (fitter.degree_path_["weight"] > 0.05).sum() > 1
    subject, rows = df.iloc[[0]], df.head(12)
    if name == "episodes":
        subject = df[df["id"] == df["id"][df["start"].idxmax()]]
    family = {"weibull": stats.gumbel_l, "lognormal": stats.norm, "loglogistic": stats.logistic}
    law = stats.gumbel_l if Fitter is MABLEPHFitter else stats.logistic
    if name in ("aft", "episodes"):
        law = family[fitter.time_transform_]
    scales = {
        "survival_function": (lambda f: f.predict_survival_function(subject, TIMES), law.isf),
        "hazard": (lambda f: f.predict_hazard(subject, times=TIMES), np.log),
        "restricted_mean": (
            lambda f: f.predict_restricted_mean(subject, 2),
            lambda m: special.logit(m / 2),
        ),
    }
    if "cure" in arguments:
        scales["cure_fraction"] = lambda f: f.predict_cure_fraction(subject), special.logit

    def everything(fitter):
        arms = [
            fitter.predict_survival_function(rows.assign(x2=x), TIMES).mean(axis=1).to_numpy()
            for x in ARMS["x2"]
        ]
        singles = [scale(np.ravel(predict(fitter))) for predict, scale in scales.values()]
        return np.concatenate([*singles, np.arctanh(arms[1] - arms[0]), np.log(arms[1] / arms[0])])

    found = []
    for quantity, (_, scale) in scales.items():
        times = {"restricted_mean": [2], "cure_fraction": None}.get(quantity, TIMES)
        limits = fitter.predict_with_confidence(subject, quantity, times)
        found.append(ends_of(limits, scale))
    for contrast, scale in [("difference", np.arctanh), ("ratio", np.log)]:
        limits = fitter.predict_marginal(rows, at=ARMS, contrast=contrast, times=TIMES)
        found.append(ends_of(limits, scale))
    np.testing.assert_allclose(np.concatenate(found), mixture_limits(fitter, everything), atol=1e-5)


def test_the_limits_of_a_mean_count_the_candidates_whose_mean_is_infinite(mixed):
    fitter, subject = MABLEAFTFitter(**SMOOTH).fit(mixed, "left", "right"), mixed.head(1)
    limits = fitter.predict_with_confidence(subject, "expectation")
    expected = mixture_limits(fitter, lambda f: np.log(f.predict_expectation(subject).to_numpy()))
    np.testing.assert_allclose(ends_of(limits, np.log), expected, atol=1e-5)

    # Here the log-logistic candidates fit well, and have an infinite mean.
    df = simulate.sample(80, stats.weibull_min(0.5), simulate.right_censoring(2), seed=0)
    fitter = MABLEAFTFitter().fit(df, "left", "right")
    _, estimate, lower, upper = fitter.predict_with_confidence(df.head(1), "expectation").iloc[0]
    assert 0 < lower < estimate < upper == np.inf


def test_a_candidate_whose_cure_fraction_runs_to_zero_is_not_pooled():
    visits = simulate.inspections(12, 2.0, exact_share=0)
    df = simulate.sample(1500, stats.weibull_min(0.6, scale=2), visits, cure=[-2.5], seed=722)
    fitter, weibull = (
        MABLEAFTFitter(**settings).fit(df, "left", "right", cure="1")
        for settings in ({}, {"degree": 0, "time_transform": "weibull"})
    )
    assert (fitter.standard_errors_ < 3 * weibull.standard_errors_).all()


@pytest.mark.usefixtures("at_the_maximum")
def test_copies_within_clusters_do_not_bend_the_baseline(Fitter, mixed):
    once = Fitter().fit(mixed, "left", "right", robust=True)
    copies = pd.concat([mixed.assign(id=mixed.index)] * 6)
    clustered = Fitter().fit(copies, "left", "right", cluster_col="id")
    np.testing.assert_allclose(clustered.params_, once.params_, rtol=1e-4)
    # Only the correction for degrees of freedom counts the copies.
    np.testing.assert_allclose(clustered.standard_errors_, once.standard_errors_, rtol=0.03)
    assert (
        Fitter().fit(copies.drop(columns="id"), "left", "right").effective_df_
        > once.effective_df_ + 2
    )


def test_clusters_of_independent_rows_change_only_the_errors(Fitter, two_modes):
    plain = Fitter().fit(two_modes, "left", "right")
    paired = Fitter().fit(
        two_modes.assign(id=two_modes.index // 2), "left", "right", cluster_col="id"
    )
    pd.testing.assert_series_equal(paired.params_, plain.params_)
    ratios = paired.standard_errors_ / plain.standard_errors_
    assert ((ratios > 0.7) & (ratios < 1.4) & (ratios != 1)).all()


@pytest.mark.usefixtures("at_the_maximum")
def test_likelihood_ratios_agree_with_the_pooled_errors(Fitter):
    df = simulate.sample(1500, stats.gamma(3), simulate.inspections(), coef=(0.06,), seed=0)
    fitter = Fitter().fit(df, "left", "right")
    wald, error = fitter.summary["z"].item() ** 2, fitter.standard_errors_.item()
    assert fitter.log_likelihood_ratio_test().test_statistic == pytest.approx(wald, rel=0.03)
    assert fitter.term_tests(df)["statistic"].item() == pytest.approx(wald, rel=0.03)
    np.testing.assert_allclose(
        fitter.profile_confidence_intervals(df), fitter.confidence_intervals_, atol=0.05 * error
    )


def test_a_profile_limit_is_where_the_test_of_that_value_rejects(two_modes):
    df = two_modes.drop(columns="x1")
    _, upper = MABLEAFTFitter().fit(df, "left", "right").profile_confidence_intervals(df).iloc[0]
    scale = np.exp(-upper * df["x2"])
    shifted = df.assign(left=df["left"] * scale, right=df["right"] * scale)
    test = MABLEAFTFitter().fit(shifted, "left", "right").log_likelihood_ratio_test()
    assert test.p_value == pytest.approx(0.05, abs=1e-3)
