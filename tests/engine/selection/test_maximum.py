"""The choice of a baseline, on plateaus and in large samples."""

import numpy as np
import pytest
from scipy import stats

from lifelines_mable import MABLEFitter, MABLEPHFitter, simulate

FAMILIES = {"weibull", "lognormal", "loglogistic"}


def test_families_are_ranked_rightly_under_proportional_hazards():
    law, censoring = simulate.LogNormalMixture(), simulate.inspections()
    df = simulate.sample(4000, law, censoring, link="ph", seed=1)
    chosen = MABLEPHFitter().fit(df, "left", "right")
    for family in FAMILIES - {chosen.time_transform_}:
        assert MABLEPHFitter(time_transform=family).fit(df, "left", "right").AIC_ > chosen.AIC_


def test_survival_at_the_last_inspection_is_the_share_still_dormant(seeds):
    fitter = MABLEFitter().fit(seeds["left"], seeds["right"], seeds["n"], timeline=[15])
    exact = stats.binomtest(30, 200).proportion_ci()
    assert fitter.predict(15) == pytest.approx(0.15, abs=0.015)
    np.testing.assert_allclose(fitter.confidence_interval_, [exact], atol=0.015)
