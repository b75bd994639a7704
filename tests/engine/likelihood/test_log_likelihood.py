"""The likelihood and its derivatives, against a direct formula differentiated as a whole."""

import autograd
import autograd.numpy as anp
import numpy as np
import pytest
from autograd.scipy.stats import norm
from scipy import special, stats

from lifelines_mable import simulate
from lifelines_mable.engine.likelihood._log_likelihood import (
    derivatives,
    log_likelihood,
    row_log_likelihoods,
    row_scores,
)
from lifelines_mable.engine.likelihood._observations import Observations
from lifelines_mable.engine.likelihood._sample import make_sample
from lifelines_mable.engine.model._effects import Covariates, Effects, Histories
from lifelines_mable.engine.model._layout import Extras
from lifelines_mable.engine.model._links import AFT, LINKS
from lifelines_mable.engine.model._parameters import Model
from lifelines_mable.engine.model._transforms import FAMILIES, TRANSFORMS

CDFS = {
    "weibull": lambda z: 1 - anp.exp(-anp.exp(z)),
    "loglogistic": lambda z: 1 / (1 + anp.exp(-z)),
    "lognormal": norm.cdf,
    "linear": anp.exp,
}


def direct_log_likelihood(vector, model, rows, design, histories=None):
    k = design.shape[1]
    coef, (location, log_spread), weights = vector[:k], vector[k : k + 2], vector[k + 2 :]
    weights, size = weights / anp.sum(weights), model.degree + 1
    cured = 0.0
    if k > 2:
        log_spread = log_spread + design[:, 2] * coef[2]
        cured = 1 / (1 + anp.exp(-design[:, 3:] @ coef[3:]))

    def survival(t, eta, log_spread=log_spread):
        shift = eta if model.link.name == "aft" else 0.0
        u = CDFS[model.transform.name]((anp.log(t) - location - shift) / anp.exp(log_spread))
        s = 1 - sum(
            weights[j] * special.comb(size, k) * u**k * (1 - u) ** (size - k)
            for j in range(size)
            for k in range(j + 1, size + 1)
        )
        if model.link.name == "ph":
            return s ** anp.exp(eta)
        return s / (s + (1 - s) * anp.exp(eta)) if model.link.name == "po" else s

    def time_varying(t, eta):
        owns = 1.0 * (histories.owners == np.arange(histories.size)[:, None])
        t, starts = t[histories.owners], np.maximum(histories.starts, 1e-30)
        until = anp.where(t <= starts, starts, anp.where(t <= histories.ends, t, histories.ends))
        if model.link.name == "aft":
            exposure = anp.dot(owns, (until - starts) * anp.exp(-eta))
            return survival(exposure, 0.0, (log_spread + 0 * eta)[histories.firsts])
        return anp.exp(anp.dot(owns, anp.log(survival(until, eta) / survival(starts, eta))))

    eta, exact = design[:, :2] @ coef[:2], rows.lower == rows.upper
    if histories is not None and k > 2:
        cured = cured[histories.firsts]
    curve = survival if histories is None else time_varying
    lower, upper, entry = (
        anp.where(t == 0, 1.0, anp.where(np.isinf(t), 0.0, curve(np.clip(t, 0.01, 9), eta)))
        for t in rows[:3]
    )
    density = -autograd.elementwise_grad(curve)(np.clip(rows.lower, 0.01, 9), eta)
    chance = (1 - cured) * anp.where(exact, density, lower - upper) + cured * np.isinf(rows.upper)
    return anp.dot(rows.weights, anp.log(chance / (cured + (1 - cured) * entry)))


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize(
    ("transform", "extras"),
    [*((name, Extras()) for name in TRANSFORMS), *((f.name, Extras(1, 2)) for f in FAMILIES)],
)
def test_value_gradient_and_hessian(link, transform, extras):
    rng = np.random.default_rng(0)
    df = simulate.sample(
        30, stats.uniform(0.3, 3), simulate.inspections(), coef=(0.2, -0.2), seed=rng
    )
    lower, upper, design = (
        df["left"].to_numpy(),
        df["right"].to_numpy(),
        df[["x1", "x2"]].to_numpy(),
    )
    rows = Observations(lower, upper, lower * rng.choice([0, 0.5], 30), rng.uniform(0.5, 2, 30))
    linear = transform == "linear"
    has_tail = linear and link != "aft"
    weights = rng.dirichlet(np.full(3 + has_tail, 4))
    place = (3.0, 0.0) if linear else (1.0, 0.1)
    coef = np.array([0.3, -0.2, 0.25, -0.7, 0.6])[: 2 + sum(extras)]
    design = np.c_[design, design[:, 1], np.ones(30), design[:, 0]][:, : coef.size]
    model = Model(LINKS[link], TRANSFORMS[transform], coef, *place, weights, has_tail, extras)
    assert_as_in_the_direct_formula(model, rows, design)


@pytest.mark.parametrize("link", ["aft", "ph"])
@pytest.mark.parametrize(("family", "degree"), list(zip(FAMILIES, (2, 3, 0), strict=True)))
@pytest.mark.parametrize("extras", [Extras(), Extras(1, 2)])
def test_time_varying_covariates(link, family, degree, extras):
    rng = np.random.default_rng(1)
    df = simulate.sample(40, stats.uniform(0.3, 3), simulate.inspections(), seed=rng)
    lower, upper = df["left"].to_numpy(), df["right"].to_numpy()
    rows = Observations(lower, upper, lower * rng.choice([0, 0.5, 1], 40), rng.uniform(0.5, 2, 40))
    # Some subjects have one episode, and some an episode that starts at a bound.
    starts = [
        np.unique([0, *rng.uniform(0, 3, i % 7), *lower[i : i + (i % 3 == 1)]]) for i in range(40)
    ]
    histories = Histories.of(
        np.repeat(np.arange(40), list(map(len, starts))), np.concatenate(starts)
    )
    weights = rng.dirichlet(np.full(degree + 1, 4))
    coef = np.array([0.3, -0.2, 0.25, -0.7, 0.6])[: 2 + sum(extras)]
    model = Model(LINKS[link], family, coef, 1.0, 0.1, weights, extras=extras)
    constant = np.c_[rng.normal(size=40), np.ones(40), rng.normal(size=40)][histories.owners]
    design = np.c_[rng.normal(size=(len(constant), 2)), constant][:, : coef.size]
    assert_as_in_the_direct_formula(model, rows, design, histories)


@pytest.mark.parametrize("link", ["aft", "ph"])
@pytest.mark.parametrize("weights", [[0.2, 0.5, 0.3], [1.0, 0, 0, 0, 0]])
def test_single_terms_agree_with_the_sums_that_they_stand_for(link, weights):
    """A plain row has its interval and cure in one term. Cut into episodes, it is a log-sum-exp."""
    lower, upper = np.array([[0, 1, 1, 1, 2, 1, 9], [2, 1, 1 + 1e-4, 3, np.inf, 1 + 1e-9, np.inf]])
    rows = Observations(lower, upper, lower / 3, np.arange(1.0, 8))
    design = np.c_[np.linspace(-1, 1, 7), np.ones(7), np.cos(np.arange(7))]
    coef, extras = np.array([0.3, -0.5, 0.4]), Extras(0, 2)
    model = Model(LINKS[link], FAMILIES[2], coef, 0.5, -0.2, np.array(weights), extras=extras)
    halves = Histories.of(np.arange(7).repeat(2), np.tile([0, 0.7], 7))
    plain = derivatives(make_sample(rows, design)[0], model)
    summed = derivatives(make_sample(rows, design.repeat(2, axis=0), halves)[0], model)
    for one, other in zip(plain, summed, strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-6, atol=1e-6)


def assert_as_in_the_direct_formula(model, rows, design, histories=None):
    sample, _ = make_sample(rows, design, histories)
    found = derivatives(sample, model)
    arguments = (model.vector, model, rows, design, histories)
    assert found.value == pytest.approx(direct_log_likelihood(*arguments), rel=1e-10)
    assert log_likelihood(sample, model) == pytest.approx(found.value, rel=1e-12)
    each = row_log_likelihoods(model, rows, model.effects_of(Covariates(design, histories)))
    assert rows.weights @ each == pytest.approx(found.value)
    np.testing.assert_allclose(
        found.gradient, autograd.grad(direct_log_likelihood)(*arguments), atol=1e-7
    )
    summed = sum(
        sample.observations.weights[at] @ scores for at, scores in row_scores(sample, model)
    )
    np.testing.assert_allclose(summed, found.gradient, atol=1e-9)

    # Only moves that keep the weights' sum matter.
    moves = np.eye(model.vector.size)[:, :-1]
    moves[-1, model.coef.size + 2 :] = -1
    hessian = autograd.hessian(direct_log_likelihood)(*arguments)
    np.testing.assert_allclose(
        moves.T @ found.information @ moves, -moves.T @ hessian @ moves, atol=1e-6
    )


@pytest.mark.parametrize(
    ("lower", "upper", "expected"),
    [
        (5000.0, 5001.0, -5000 + np.log1p(-np.exp(-1))),
        (5000.0, np.inf, -5000.0),
        (0.0, 1e-200, np.log(1e-200)),
        (1e-200, 3e-200, np.log(2e-200)),
        (1.0, 1 + 2.0**-40, -1 - 40 * np.log(2)),
    ],
)
@pytest.mark.parametrize("degree", [0, 7])
def test_no_probability_is_floored(lower, upper, expected, degree):
    exponential = Model(AFT, TRANSFORMS["weibull"], np.zeros(0), 0.0, 0.0, np.ones(1)).elevated(
        degree
    )
    rows = Observations(*np.array([[lower], [upper], [0.0], [1.0]]))
    assert log_likelihood(make_sample(rows, np.empty((1, 0)))[0], exponential) == pytest.approx(
        expected, rel=1e-10
    )
    assert row_log_likelihoods(exponential, rows, Effects(np.zeros(1)))[0] == pytest.approx(
        expected, rel=1e-10
    )


def test_equal_rows_merge_into_weights():
    rows = Observations(
        np.array([1.0, 2, 1, 1, 5]),
        np.array([2.0, 3, 2, 2, 6]),
        np.zeros(5),
        np.array([1.0, 1, 2, 1, 0]),
    )
    sample, places = make_sample(rows, np.array([[0.0], [0], [0], [1], [0]]))
    assert places.tolist() == [0, 2, 0, 1, -1]
    assert sample.observations.weights.tolist() == [3, 1, 1]
