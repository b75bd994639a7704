"""Profile limits and the test against the null model."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import ConvergenceWarning, StatisticalWarning
from scipy import stats

from lifelines_mable import MABLEAFTFitter, simulate
from lifelines_mable.inference.coefficients import _profile


def cohort(seed):
    """Two doses, under which 45% and 88% never have the event, seen every fourth month."""
    rng = np.random.default_rng(seed)
    dose = np.arange(300) % 2
    never = rng.random(300) < np.where(dose, 0.45, 0.88)
    right = np.where(never, np.inf, 4 * np.ceil(26 * rng.weibull(4, 300) / 4))
    return pd.DataFrame({"left": np.minimum(right - 4, 56), "right": right, "dose": dose})


@pytest.mark.parametrize("seed", range(3))
def test_profile_limits_on_a_plateau_lose_the_critical_likelihood(seed):
    df = cohort(seed)
    fitter = MABLEAFTFitter(degree=0).fit(df, "left", "right")
    chosen = MABLEAFTFitter(degree=fitter.degree_, time_transform=fitter.time_transform_)
    lower, upper = fitter.profile_confidence_intervals(df).iloc[0]
    assert lower + 0.01 < fitter.params_.item() < upper - 0.01
    for limit in (lower, upper):
        held = chosen.fit(df, "left", "right", fixed_params={"dose": limit})
        assert 2 * (fitter.log_likelihood_ - held.log_likelihood_) == pytest.approx(3.841, abs=1e-3)


def test_likelihood_ratio_against_a_fit_without_covariates(Fitter, two_modes):
    fitter = Fitter(degree=0, time_transform="lognormal")
    null = fitter.fit(two_modes, "left", "right", formula="1").log_likelihood_
    test = fitter.fit(two_modes, "left", "right").log_likelihood_ratio_test()
    assert test.degrees_freedom == 2
    assert test.test_statistic == pytest.approx(2 * (fitter.log_likelihood_ - null), abs=1e-5)


def test_profile_limits_of_a_normal_regression_have_a_closed_form():
    df = simulate.sample(20, stats.lognorm(1), seed=0)
    fitter = MABLEAFTFitter(degree=0, time_transform="lognormal").fit(df, "left", "right")
    margins = fitter.standard_errors_ * np.sqrt(20 * np.expm1(stats.chi2.isf(0.05, 1) / 20))
    expected = np.column_stack([fitter.params_ - margins, fitter.params_ + margins])
    np.testing.assert_allclose(fitter.profile_confidence_intervals(df), expected, atol=1e-5)


@pytest.mark.parametrize(
    "settings", [{"degree": 0, "time_transform": "weibull"}, {"degree": 6, "tau": 150}]
)
def test_profile_limits_lose_the_critical_likelihood(Fitter, cosmesis, settings):
    fitter = Fitter(**settings).fit(cosmesis, "left", "right")
    for limit in fitter.profile_confidence_intervals(cosmesis).iloc[0]:
        held = Fitter(**settings).fit(cosmesis, "left", "right", fixed_params={"treat": limit})
        assert 2 * (fitter.log_likelihood_ - held.log_likelihood_) == pytest.approx(
            3.8415, abs=1e-3
        )


def test_a_profile_limit_that_does_not_exist_is_infinite(mixed):
    df = mixed.assign(spared=np.isinf(mixed["right"]) & (mixed.index % 2 == 0))
    with pytest.warns(ConvergenceWarning, match="without bound"):
        fitter = MABLEAFTFitter(degree=0).fit(df, "left", "right", formula="spared")
    with pytest.warns(StatisticalWarning, match="does not bound"):
        lower, upper = fitter.profile_confidence_intervals(df).iloc[0]
    assert 0 < lower < fitter.params_.item() < upper == np.inf


def test_a_profile_limit_whose_refits_fail_is_nan(cosmesis, monkeypatch):
    fitter = MABLEAFTFitter(degree=0).fit(cosmesis, "left", "right")
    newton, estimate = _profile.newton, _profile.estimate

    def unconverged(*arguments):
        found = estimate(*arguments)
        return found._replace(solution=found.solution._replace(kkt_residual=1.0))

    monkeypatch.setattr(
        _profile, "newton", lambda *a: newton(*a)._replace(kkt_residual=1.0, stopped=False)
    )
    monkeypatch.setattr(_profile, "estimate", unconverged)
    with pytest.warns(ConvergenceWarning, match="could not be found, and is NaN"):
        assert fitter.profile_confidence_intervals(cosmesis).isna().all(axis=None)


def test_a_fit_that_a_refit_beats_is_called_a_local_maximum(cosmesis):
    fitter = MABLEAFTFitter(degree=0).fit(cosmesis, "left", "right")
    fitter._set_result(replace(fitter._result, log_likelihood=fitter.log_likelihood_ - 10))
    with pytest.warns(ConvergenceWarning, match="is a local maximum"):
        assert fitter.log_likelihood_ratio_test().test_statistic == 0
