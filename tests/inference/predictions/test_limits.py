"""Limits for curves and percentiles, and the caveats that come with them."""

import numpy as np
import pandas as pd
import pytest
from lifelines import LogLogisticAFTFitter, LogNormalAFTFitter, WeibullAFTFitter
from lifelines.exceptions import StatisticalWarning
from scipy import stats

from lifelines_mable import MABLEAFTFitter, MABLEFitter, MABLEPHFitter, MABLEPOFitter, simulate


def arrhenius(celsius):
    return 11605 / (np.asarray(celsius) + 273.15)


@pytest.fixture
def life_test():
    """An invented accelerated life test, in hours."""
    ends = [168, 500, 1000, 2000, np.inf]
    counts = {125: [0, 0, 0, 40], 150: [0, 0, 1, 39], 175: [0, 1, 15, 24], 200: [7, 21, 11, 1]}
    rows = [
        (ends[i], ends[i + 1], n, arrhenius(celsius))
        for celsius, failures in counts.items()
        for i, n in enumerate(failures)
        if n
    ]
    return pd.DataFrame(rows, columns=["left", "right", "n", "x"])


@pytest.mark.parametrize(
    ("Model", "family", "expected"),
    [
        (MABLEAFTFitter, "lognormal", (616_660, 138_394, 2_747_732)),
        (MABLEAFTFitter, "weibull", (425_652, 79_252, 2_286_130)),
        (MABLEPHFitter, "weibull", (425_652, 79_252, 2_286_130)),
    ],
)
def test_percentile_far_from_the_data_has_survregs_limits(life_test, Model, family, expected):
    fitter = Model(degree=0, time_transform=family).fit(life_test, "left", "right", weights_col="n")
    found = fitter.predict_with_confidence(
        pd.DataFrame({"x": arrhenius([55])}), "percentile", p=0.99
    )
    np.testing.assert_allclose(found[["estimate", "lower", "upper"]], [expected], rtol=1e-4)


@pytest.mark.parametrize(
    ("Model", "family", "Theirs", "law", "sign"),
    [
        (MABLEAFTFitter, "lognormal", LogNormalAFTFitter, stats.norm, -1),
        (MABLEAFTFitter, "loglogistic", LogLogisticAFTFitter, stats.logistic, 1),
        (MABLEAFTFitter, "weibull", WeibullAFTFitter, stats.gumbel_l, 1),
        (MABLEPHFitter, "weibull", WeibullAFTFitter, stats.gumbel_l, 1),
        (MABLEPOFitter, "loglogistic", LogLogisticAFTFitter, stats.logistic, 1),
    ],
)
def test_band_at_degree_zero_is_symmetric_in_z(durations, Model, family, Theirs, law, sign):
    """``sign`` is that of lifelines' last parameter in the log of 1 / spread."""
    ours = Model(degree=0, time_transform=family).fit_right_censoring(durations, "T", "E")
    theirs = Theirs().fit(durations, "T", "E")
    subject, times = pd.DataFrame({"x1": [4.0], "x2": [-1.0]}), np.geomspace(2, 60, 7)
    x, (*coef, last) = np.array([4, -1, 1]), theirs.params_
    z = (np.log(times) - x @ coef) * np.exp(sign * last)
    slopes = np.column_stack([np.tile(-x * np.exp(sign * last), (7, 1)), sign * z])
    margin = 1.959964 * np.sqrt(np.diag(slopes @ theirs.variance_matrix_.to_numpy() @ slopes.T))
    found = ours.predict_with_confidence(subject, "cumulative_hazard", times)
    expected = -law.logsf([z - margin, z + margin]).T
    np.testing.assert_allclose(found[["lower", "upper"]], expected, rtol=1e-2)


def test_limits_of_a_survival_curve_never_rise(Fitter, cosmesis):
    fitter = Fitter(degree=3, time_transform="weibull").fit(cosmesis, "left", "right")
    subject, times = pd.DataFrame({"treat": ["RT"]}), np.geomspace(0.01, 1000, 200)

    def band(times):
        limits = fitter.predict_with_confidence(subject, "survival_function", times)
        return limits[["lower", "upper"]].to_numpy()

    assert (np.diff(band(times), axis=0) <= 0).all()
    one_by_one = np.vstack([band([time]) for time in times[::20]])
    np.testing.assert_allclose(one_by_one, band(times)[::20], atol=1e-3)


@pytest.fixture
def late_entry():
    df = simulate.sample(600, stats.weibull_min(8, scale=85), coef=(0.05, -0.05), seed=0)
    df["entry"] = np.random.default_rng(1).uniform(50, 65, 600)
    return df[df["left"] > df["entry"]]


@pytest.mark.parametrize("degree", [0, 2])
def test_survival_before_the_first_entry_is_announced(Fitter, late_entry, degree):
    fitter = Fitter(degree=degree).fit(late_entry, "left", "right", entry_col="entry")
    for times, after in [([45], None), ([70], None), ([3], 42)]:
        with pytest.warns(StatisticalWarning, match="Nobody was observed before time 50"):
            fitter.predict_survival_function(late_entry.head(1), times, conditional_after=after)
    # Warnings are errors here, so these two come without one.
    fitter.predict_survival_function(late_entry.head(1), [10], conditional_after=55)
    fitter.predict_hazard(late_entry.head(1), times=[70])


def test_one_sample_survival_before_the_first_entry_is_announced(late_entry):
    fitter = MABLEFitter(degree=0)
    fitter.fit(late_entry["left"], late_entry["right"], entry=late_entry["entry"])
    with pytest.warns(StatisticalWarning, match="Nobody was observed before time 50"):
        fitter.predict(45)
