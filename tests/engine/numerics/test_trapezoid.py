"""The adaptive trapezoid rule, against integrals in closed form."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from lifelines_mable.engine.numerics._trapezoid import integrate


@given(centre=st.floats(-30, 30), log_width=st.floats(-8, 3))
def test_a_peak_of_any_width_is_found_anywhere(centre, log_width):
    law, none = stats.norm(centre, np.exp(log_width)), np.zeros(1)
    (found,), nodes = integrate(lambda _, points: law.logpdf(points), none, none, 1e-7)
    assert found == pytest.approx(stats.norm.logpdf(centre, 0, np.hypot(1, law.std())), abs=1e-6)
    assert nodes.shares @ nodes.points == pytest.approx(centre / (1 + law.var()), abs=1e-5)
    assert nodes.points.size < 100


@given(centres=st.lists(st.floats(-3, 3), min_size=2, max_size=4), width=st.floats(0.02, 1))
def test_several_peaks_all_count(centres, width):
    def log_integrand(_, points):
        return special.logsumexp(stats.norm.logpdf(points[:, None], centres, width), axis=1)

    frequency = np.array([1 / width])
    (found,), _ = integrate(log_integrand, 2.6 * frequency, 5.7 * frequency, 1e-7)
    expected = special.logsumexp(stats.norm.logpdf(centres, 0, np.hypot(1, width)))
    assert found == pytest.approx(expected, abs=1e-6)


def test_an_integrand_that_falls_off_a_cliff():
    """A trial step of a fit can make one, whose curvature overflows."""

    def log_integrand(_, points):
        return -np.exp(200 * (points - 1))

    found, _ = integrate(log_integrand, np.array([50.0]), np.array([185.0]), 1e-8)
    assert np.exp(found[0]) == pytest.approx(stats.norm.cdf(1 - np.euler_gamma / 200), abs=1e-4)
