"""The derivatives in the log weights, against differences of the objective itself."""

import numpy as np
import pytest

from lifelines_mable import simulate
from lifelines_mable.engine.likelihood._observations import Observations
from lifelines_mable.engine.model._effects import Covariates
from lifelines_mable.engine.model._layout import NO_EXTRAS
from lifelines_mable.engine.model._links import AFT, LINKS
from lifelines_mable.engine.model._parameters import Model
from lifelines_mable.engine.model._prior import Prior
from lifelines_mable.engine.model._transforms import FAMILIES
from lifelines_mable.engine.selection._binned_likelihood import binned
from lifelines_mable.engine.solvers._assembly import make_problem
from lifelines_mable.engine.solvers._newton import newton
from lifelines_mable.engine.solvers._steps import along_ridge


def problem_and_model(n, link, family, pivot=None):
    df = simulate.sample(n, simulate.LogNormalMixture(), simulate.inspections(), seed=0)
    rows = Observations(*df[["left", "right"]].to_numpy().T, np.zeros(n), np.ones(n))
    terms = np.zeros(2), np.zeros(2), np.zeros(2, bool), NO_EXTRAS
    problem, _ = make_problem(rows, Covariates(df[["x1", "x2"]].to_numpy()), terms)
    prior = Prior(20, 2.0, pivot=pivot)
    weights = prior.weights(np.sin(np.linspace(0, 7, 21)))
    return problem, Model(link, family, np.array([0.4, -0.4]), 0.4, -0.3, weights, prior=prior)


def assert_derivatives(problem, model, step):
    _, gradient, information = problem.derivatives(model)
    # The changes without effect have a curvature only to make the matrix invertible.
    at, h = model.layout.weights, 1e-3
    information[at, at] -= model.prior.information - model.prior.precision
    down, middle, up = (problem.value(model.moved(k * h * step)) for k in (-1, 0, 1))
    assert (up - down) / (2 * h) == pytest.approx(gradient @ step, rel=1e-4)
    assert (2 * middle - up - down) / h**2 == pytest.approx(step @ information @ step, rel=1e-3)


@pytest.mark.parametrize("link", LINKS.values())
@pytest.mark.parametrize(("n", "pivot"), [(100, None), (100, 0.63), (5000, None)])
def test_derivatives_of_exact_and_of_interpolated_rows(link, n, pivot):
    rng = np.random.default_rng(0)
    for family in FAMILIES:
        step = np.append(rng.normal(0, 0.3, 4), np.cos(np.linspace(0, rng.uniform(3, 9), 21)))
        assert_derivatives(*problem_and_model(n, link, family, pivot), step)


@pytest.mark.parametrize("link", LINKS.values())
def test_bins_have_derivatives_of_their_own_and_nearly_the_rows_gradient(link):
    problem, model = problem_and_model(5000, link, FAMILIES[0])
    step, bins = np.r_[0, 0, 0.2, -0.3, np.cos(np.linspace(0, 5, 21))], binned(problem, model)
    assert_derivatives(bins, model, step)
    rough, exact = (each.derivatives(model).gradient[2:] for each in (bins, problem))
    np.testing.assert_allclose(rough, exact, atol=0.03 * np.abs(exact).max())


def test_a_corrected_step_stays_on_the_ridge():
    problem, model = problem_and_model(5000, AFT, FAMILIES[1])
    model, (_, _, information) = newton(problem, model, problem.free(model)).point
    # The weights follow a move of the location as well as a straight line can.
    step = np.r_[0, 0, 0.05, 0, -0.05 * np.linalg.solve(information[4:, 4:], information[4:, 2])]
    predicted = problem.value(model) + problem.derivatives(model).gradient @ step
    straight, corrected = (
        problem.value(m) for m in (model.moved(step), along_ridge(5000, model, step))
    )
    assert abs(corrected - predicted) < abs(straight - predicted) / 3
