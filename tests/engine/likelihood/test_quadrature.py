"""Right truncation and uncertain origins, against SciPy's quadrature and differences."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from lifelines_mable.engine.likelihood._log_likelihood import (
    derivatives,
    log_likelihood,
    row_log_likelihoods,
    row_scores,
)
from lifelines_mable.engine.likelihood._observations import Windows
from lifelines_mable.engine.likelihood._sample import make_sample
from lifelines_mable.engine.model import _curves as curves
from lifelines_mable.engine.model._effects import Effects
from lifelines_mable.engine.model._layout import Extras
from lifelines_mable.engine.model._links import AFT, LINKS
from lifelines_mable.engine.model._parameters import Model
from lifelines_mable.engine.model._transforms import FAMILIES, LOGNORMAL, WEIBULL

INF = np.inf
#: lower, upper, entry, limit and the origin's window, in medians of the delay.
ROWS = np.array(
    [
        (1.0, 1.2, 0, INF, 0.2),
        (0.0, 0.2, 0, 0.2, 0.2),
        (0.2, 0.4, 0, 3.0, 0.2),
        (0.5, 2.0, 0.3, 2.5, 1.0),
        (5.0, 5.2, 0, 7.0, 10.0),
        (11.0, 11.2, 4.0, INF, 10.0),
        (0.0, 12.0, 0, 14.0, 10.0),
        (3.0, 3.0, 0, 3.0, 10.0),
        (1.5, 1.5, 1.5, 4.0, 0.5),
        (0.7, INF, 0.1, INF, 2.0),
        (4.0, INF, 0, INF, 0.3),
        (6.0, 6.5, 0, 8.0, 0.1),
        (0.5, 0.8, 0.2, 1.0, 0.0),
        (0.5, 0.5, 0, 0.9, 0.0),
        (0.0, INF, 0, INF, 1.0),
    ]
)


def observed(rows, growth):
    return Windows(*rows.T, np.full(len(rows), growth)).observed(np.linspace(0.5, 2, len(rows)))


def mean_chance(law, lower, upper, window, growth):
    """Average over the origin with QUADPACK, which is told of the kinks."""

    def chance(origin):
        if lower == upper:
            return law.pdf(lower - origin) if origin < lower else 0.0
        if law.sf(lower - origin) < 0.5:
            return law.sf(lower - origin) - law.sf(upper - origin)
        return law.cdf(upper - origin) - law.cdf(lower - origin)

    if window == 0:
        return chance(0.0)
    cuts = np.unique(np.clip([0, lower - 1, lower, upper - 1, upper, window], 0, window))
    parts = (
        integrate.quad(lambda o: chance(o) * np.exp(growth * o), *ends, epsabs=0, epsrel=1e-9)[0]
        for ends in pairwise(cuts)
    )
    return sum(parts) / (np.expm1(growth * window) / growth if growth else window)


@pytest.mark.parametrize(
    ("family", "spread", "law", "growth"),
    [
        (LOGNORMAL, 0.5, stats.lognorm(0.5), 0.0),
        (LOGNORMAL, 0.08, stats.lognorm(0.08), 1.0),
        (WEIBULL, 2.0, stats.weibull_min(0.5), -0.7),
        (WEIBULL, 0.4, stats.weibull_min(2.5), 0.0),
        (FAMILIES[0], 0.7, stats.fisk(1 / 0.7), 0.3),
    ],
)
def test_each_row_against_adaptive_quadrature(family, spread, law, growth):
    model = Model(AFT, family, np.zeros(0), 0.0, np.log(spread), np.ones(1))
    found = row_log_likelihoods(model, observed(ROWS, growth), Effects(np.zeros(len(ROWS))))
    expected = [
        mean_chance(law, *row[:2], row[4], growth) / mean_chance(law, *row[2:], growth)
        for row in ROWS
    ]
    np.testing.assert_allclose(found, np.log(expected), rtol=0, atol=1e-7)


@given(st.integers(0, 10_000), st.sampled_from(list(LINKS)), st.sampled_from(FAMILIES))
def test_no_mode_hides_from_the_nodes(seed, link, family):
    """Under a uniform origin, an exact time has the chance of an interval of delays."""
    rng = np.random.default_rng(seed)
    weights = np.zeros(rng.integers(3, 120))
    weights[rng.choice(weights.size, 3, replace=False)] = rng.dirichlet(np.ones(3))
    model = Model(LINKS[link], family, np.zeros(0), 0.0, rng.uniform(-1.5, 0), weights)
    times, window = rng.uniform(0.5, 14, 20), rng.uniform(0.1, 12, 20)
    rows = observed(np.c_[times, times, np.zeros(20), np.full(20, INF), window], 0.0)
    effects = Effects(rng.normal(0, 0.4, 20))
    expected = row_log_likelihoods(model, rows._replace(windows=None), effects) - np.log(window)
    found = row_log_likelihoods(model, rows, effects)
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-7)


@pytest.mark.parametrize(
    ("link", "family", "degree", "extras", "growth"),
    [
        ("aft", FAMILIES[0], 0, Extras(), 0.0),
        ("aft", LOGNORMAL, 3, Extras(1), 0.4),
        ("ph", WEIBULL, 2, Extras(), -0.4),
        ("po", LOGNORMAL, 2, Extras(), 0.0),
        ("ph", LOGNORMAL, 2, Extras(0, 1), 0.2),
    ],
)
def test_derivatives_against_differences(link, family, degree, extras, growth):
    rng = np.random.default_rng(0)
    weights, coef = rng.dirichlet(np.full(degree + 1, 4)), np.array([0.3, -0.2])
    model = Model(LINKS[link], family, coef, 0.2, -0.5, weights, extras=extras)
    sample, _ = make_sample(observed(ROWS, growth), rng.normal(size=(len(ROWS), 2)))
    found = derivatives(sample, model)
    assert found.value == pytest.approx(log_likelihood(sample, model), rel=1e-12)
    summed = sum(sample.observations.weights[at] @ each for at, each in row_scores(sample, model))
    np.testing.assert_allclose(summed, found.gradient, atol=1e-9)

    # Only moves that keep the weights' sum matter.
    moves, step = np.eye(model.vector.size)[:, :-1], 1e-4
    moves[-1, 4:] = -1
    for move in moves.T:
        up, down = (
            derivatives(sample, model.with_vector(model.vector + h * move)) for h in (step, -step)
        )
        slope, bend = (up.value - down.value) / (2 * step), (up[1] - down[1]) / (2 * step)
        assert found.gradient @ move == pytest.approx(slope, rel=1e-4, abs=1e-4)
        np.testing.assert_allclose(move @ found.information @ moves, -bend @ moves, 1e-3, 1e-3)


def test_weights_of_zero_have_a_true_slope_and_a_sound_curvature():
    model = Model(AFT, LOGNORMAL, np.zeros(0), 0.0, -0.7, np.eye(9)[4])
    sample, _ = make_sample(observed(ROWS[[4, 6, 7]] * [1, 1, 1, INF, 1], 0.0), np.empty((3, 0)))
    found, moved = (
        derivatives(sample, model),
        model.with_vector(model.vector + 1e-6 * np.eye(11)[-1]),
    )
    slope = (log_likelihood(sample, moved) - found.value) / 1e-6
    assert found.gradient[-1] == pytest.approx(slope, rel=1e-3)
    # The chances are linear in the weights, so their information is the squared scores.
    ((_, scores),) = row_scores(sample, model)
    squares = scores[:, 2:].T * sample.observations.weights @ scores[:, 2:]
    np.testing.assert_allclose(found.information[2:, 2:], squares, atol=1e-9)


@pytest.mark.parametrize("window", [1e-7, 1e-12, 1e-300])
def test_a_vanishing_window_is_a_known_origin(window):
    model = Model(AFT, WEIBULL, np.zeros(0), 0.0, 0.0, np.ones(1))
    rows = observed(np.array([(2.0, 3.0, 1.0, 4.0, window)]), 0.5)
    chances = -np.diff(curves.survival(model, np.array([[2.0, 3], [1, 4]]), Effects(np.zeros(1))))
    found = row_log_likelihoods(model, rows, Effects(np.zeros(1)))
    assert found == pytest.approx(np.log(chances[0] / chances[1]), abs=1e-10)


@pytest.mark.parametrize("limit", [1e3, 1e12, 1e200])
def test_a_far_limit_is_no_limit(limit):
    model = Model(AFT, WEIBULL, np.zeros(0), 0.0, 0.0, np.ones(1))
    rows = observed(np.array([(2.0, 3, 0, limit, 1), (2, 3, 0, INF, 1)]), 0.5)
    far, none = row_log_likelihoods(model, rows, Effects(np.zeros(2)))
    assert far == pytest.approx(none, abs=1e-10)


def test_rows_merge_only_if_their_windows_agree():
    rows = np.array([(0.0, 2, 0, 5, 1), (0, 2, 0, 5, 1), (0, 2, 0, 6, 1), (0.5, 2, 0, 5, 1)])
    assert make_sample(observed(rows, 0.0), np.empty((4, 0)))[1].tolist() == [0, 0, 1, 2]


@pytest.mark.parametrize("jitter", [0.0, 0.1])
def test_rows_that_share_spans_keep_their_own_likelihood(jitter):
    """With jitter, only half of the rows share any, and they fill several chunks."""
    rng, n = np.random.default_rng(0), 9000
    delay, wait, window = rng.integers([[0], [0], [1]], [[12], [30], [6]], (3, n))
    lower = delay + jitter * rng.random(n) * (delay > 5)
    rows = observed(np.c_[lower, lower + 1, np.zeros(n), delay + wait + 2, window], 0.1)
    sample, _ = make_sample(rows, rng.integers(0, 2, (n, 2)).astype(float))
    assert len(sample.chunks) == (2 if jitter else 1)

    model = Model(AFT, LOGNORMAL, np.array([0.3, -0.2]), 1.5, -0.5, np.array([0.5, 0.1, 0.4]))
    alone = row_log_likelihoods(model, sample.observations, model.effects(sample.covariates))
    found = derivatives(sample, model)
    assert found.value == pytest.approx(sample.observations.weights @ alone, rel=1e-9)
    summed = sum(sample.observations.weights[at] @ each for at, each in row_scores(sample, model))
    np.testing.assert_allclose(summed, found.gradient, atol=1e-7)


def test_the_gradient_of_a_shared_span_is_close_in_total():
    weights = np.eye(26)[[0, 8, 13, 22]].mean(axis=0)
    model = Model(AFT, LOGNORMAL, np.zeros(0), 0.5, -1.0, weights)
    rows = observed(np.array([(day, day + 1.0, 0, 9, 1) for day in range(5)]), 0.05)
    sample, _ = make_sample(rows._replace(weights=np.full(5, 2e4)), np.empty((5, 0)))
    step = 1e-6 * np.eye(model.vector.size)[0]
    up, down = (log_likelihood(sample, model.with_vector(model.vector + h)) for h in (step, -step))
    assert derivatives(sample, model).gradient[0] == pytest.approx((up - down) / 2e-6, abs=1e-3)
