"""The search for the baselines of transitions, where one inspection leaves wide intervals."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.integrate import cumulative_trapezoid

from lifelines_mable import MABLECompetingRisksFitter, MABLEIllnessDeathFitter, simulate
from lifelines_mable.engine.likelihood._transitions import ROUGH
from lifelines_mable.engine.model._prior import Prior
from lifelines_mable.engine.solvers._newton import newton
from lifelines_mable.engine.solvers._transitions import join_transitions, split_transitions
from lifelines_mable.inference._fit import prepare
from lifelines_mable.inference._new_data import read_for_refits

LAWS = [stats.lognorm(0.6, scale=4), stats.lognorm(1.2, scale=6), stats.lognorm(0.9, scale=2.5)]


def test_many_rows_of_a_log_normal_cause_get_a_nearly_parametric_baseline():
    laws = [stats.gamma(3, scale=0.8), stats.lognorm(1.2, scale=3)]
    coef = [(0.8, 0), (0, -0.5)]
    df = simulate.competing_risks(10_000, laws, simulate.current_status(3.5), coef=coef, seed=2)
    fitter = MABLECompetingRisksFitter().fit(df, "left", "right", "cause")
    # The truth has eight parameters. Bending to the nodes of a quadrature takes many more.
    assert fitter.effective_df_ < 12


@pytest.mark.parametrize("k", [0, 2], ids=["illness", "death_ill"])
def test_a_flexible_candidate_gains_in_the_exact_likelihood_too(k):
    visit = simulate.current_status(8)
    df = simulate.illness_death(3000, LAWS, visit, follow_up=8, clock="reset", seed=0)
    fitter = MABLEIllnessDeathFitter(clock="reset", degree=0, time_transform="lognormal")
    result = fitter.fit(df, "left", "right", "last", "died")._result
    problem = prepare(read_for_refits(result, df), result.options).problem
    models = split_transitions(result.model, result.design.places)
    alone = problem.adapted_to(result.model, ROUGH).alone(k, result.model).problem
    models[k] = start = replace(models[k].elevated(40), prior=Prior(40, 2.0, 1.0, None))
    best = newton(alone, start, alone.free(start), lambda _, gain: gain < 0.1)

    before = join_transitions(models)
    after = join_transitions([*models[:k], best.model, *models[k + 1 :]])
    assert problem.adapted_to(after).value(after) > problem.adapted_to(before).value(before)


def test_a_sample_that_starts_from_a_tenth_of_its_rows_ends_at_the_maximum_for_all():
    laws = {"a": LAWS[0], "b": LAWS[1]}
    df = simulate.competing_risks(16_000, laws, simulate.current_status(5), seed=0)
    fitter = MABLECompetingRisksFitter(degree=0, time_transform="lognormal")
    fitter.fit(df[["left", "right", "cause"]], "left", "right", "cause")
    seen, visits = df["cause"], df["right"].where(df["left"] == 0, df["left"])

    def log_likelihood(parameters):
        # Independent log-normal times, integrated on a fine grid.
        grid, pairs = np.linspace(0, visits.max(), 20_001), np.exp(parameters).reshape(2, 2)
        a, b = (stats.lognorm(shape, scale=scale) for shape, scale in pairs)
        densities = a.pdf(grid) * b.sf(grid), b.pdf(grid) * a.sf(grid)
        chances = [
            np.interp(visits, grid, cumulative_trapezoid(d, grid, initial=0)) for d in densities
        ]
        return np.log(np.select([seen == "a", seen == "b"], chances, 1 - sum(chances))).sum()

    best = optimize.minimize(lambda p: -log_likelihood(p), np.log([0.6, 4, 1.2, 6]))
    assert fitter.log_likelihood_ == pytest.approx(-best.fun, abs=0.02)
