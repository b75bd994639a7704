import numpy as np
import pytest
from lifelines import KaplanMeierFitter
from lifelines.exceptions import StatisticalWarning
from lifelines.fitters.npmle import npmle

from lifelines_mable.engine.likelihood._observations import Observations
from lifelines_mable.inference.diagnostics._turnbull import nonparametric_estimate, turnbull


@pytest.mark.parametrize("delayed", [False, True])
def test_is_kaplan_meier_on_right_censored_data(durations, delayed):
    rng = np.random.default_rng(0)
    times, seen = durations["T"].to_numpy(), durations["E"].to_numpy()
    entry, weights = (
        delayed * times * rng.choice([0, 0.6], times.size),
        rng.integers(1, 4, times.size),
    )
    found = turnbull(
        Observations(times, np.where(seen, times, np.inf), entry, weights.astype(float))
    )
    expected = KaplanMeierFitter().fit(times, seen, entry=entry, weights=weights)
    finite = np.isfinite(found.end)
    np.testing.assert_allclose(
        found.survival[finite], expected.predict(found.end[finite]), atol=1e-4
    )


def test_agrees_with_lifelines_on_intervals(cosmesis):
    rows = Observations(
        cosmesis["left"].to_numpy(), cosmesis["right"].to_numpy(), np.zeros(94), np.ones(94)
    )
    # lifelines reads intervals as closed on both sides.
    masses, intervals = npmle(np.nextafter(rows.lower, np.inf), rows.upper, tol=1e-7)
    ours = turnbull(rows)
    np.testing.assert_array_equal(ours.end, np.array(intervals)[:, 1])
    np.testing.assert_allclose(ours.survival, 1 - masses.cumsum(), atol=5e-3)


def test_all_intervals_overlap():
    found = turnbull(Observations(np.array([0.0, 1]), np.array([3.0, 2]), np.zeros(2), np.ones(2)))
    assert (found.start.tolist(), found.end.tolist(), found.survival.tolist()) == ([1], [2], [0])


def test_a_curve_that_ends_before_others_enter_warns():
    rows = Observations(
        np.array([0.0, 3, 4]), np.array([1.0, 5, 6]), np.array([0.0, 2, 2]), np.ones(3)
    )
    with pytest.warns(StatisticalWarning, match="falls to 0 at time 1"):
        nonparametric_estimate(rows)


def test_an_exact_zero_is_a_step_of_its_own():
    """It is the residual of an event at the very time of entry."""
    times = np.array([0.0, 0, 1, 2])
    found = turnbull(Observations(times, times, np.zeros(4), np.ones(4)))
    np.testing.assert_allclose(found.survival, [0.5, 0.25, 0], atol=1e-4)
