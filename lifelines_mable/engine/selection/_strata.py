"""The search for every stratum's baseline, at coefficients that all of them share."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..._typing import Floats
from ..model._links import Link
from ..model._strata import joined, with_coefficients
from ..model._transforms import FAMILIES, TimeTransform
from ..solvers._joint_strata import JointProblem
from ..solvers._newton import newton
from ..solvers._problem import Problem, Quadratic, Solution
from ..solvers._strata import StratifiedProblem, profile
from ._criteria import Search, count_parameters, degree_price
from ._parametric import first_guess, recast, refit

#: Chooses the baseline of the stratum with this number and problem, from these coefficients.
Chooser = Callable[[int, Problem, Floats], tuple[Solution, Search]]

# The strata are searched again while their new baselines move the coefficients by more than this
# much log-likelihood. That happens where the parametric fits have blurred the modes.
_MOVED, _MAX_ROUNDS = 2.0, 3


def fit_best_families(
    problem: Problem, link: Link, families: Sequence[tuple[TimeTransform, ...]], coef: Floats
) -> Solution:
    """Give each stratum the best of its ``families`` at ``coef``, and then fit them together."""
    guess = first_guess(problem, link, coef)
    if problem.sample.groups is not None:
        # Only without the random intercept can the strata be fitted apart.
        plain = fit_best_families(problem.independent(), link, families, coef * ~problem.is_frailty)
        coef = np.where(problem.is_frailty, guess.coef, plain.model.coef)
        return refit(problem, replace(plain.model, coef=coef))
    robust = problem.baselines(guess)
    strata = zip(robust, guess.strata, strict=True)
    start = joined([fit.model if fit.converged else own for fit, own in strata])
    start = replace(start, coef=guess.coef)
    others = (problem.baselines(recast(problem, start, family)) for family in FAMILIES[1:])
    best = [
        max((fit for fit in fits if fit.model.transform in allowed), key=lambda fit: fit.value)
        for allowed, *fits in zip(families, robust, *others, strict=True)
    ]
    return refit(problem, joined([fit.model for fit in best]))


def search_strata(
    problem: Problem, parametric: Solution, choose: Chooser, criterion: str
) -> tuple[Solution, tuple[Search, ...]]:
    """Choose the baselines by turns, and refit the coefficients after each round."""
    prices = np.array([degree_price(part, criterion) for part in problem.parts])
    rounds: list[tuple[Solution, list[Search]]] = []
    start = parametric
    while len(rounds) < _MAX_ROUNDS:
        rounds.append(_search_each(problem, start, choose))
        fit = rounds[-1][0]
        move, coef, start = fit.model.coef - start.model.coef, fit.model.layout.coef, fit
        if move @ fit.objective.information[coef, coef] @ move / 2 <= _MOVED:
            break

    def rank(fit: Solution) -> tuple[bool, float]:
        return fit.converged, fit.value - prices @ [each.degree for each in fit.model.strata]

    fit, searches = max(rounds, key=lambda each: rank(each[0]))
    degrees = (each.degree for each in fit.model.strata)
    return fit, tuple(_rebased(problem, fit, *each) for each in zip(searches, degrees, strict=True))


def _search_jointly(
    problem: JointProblem, start: Solution, choose: Chooser
) -> tuple[Solution, list[Search]]:
    """Search each stratum on the whole likelihood, with the other strata's baselines held."""
    models, coef, searches = list(start.model.strata), start.model.coef, []
    for stratum in range(len(models)):
        fit, search = choose(stratum, problem.given_others(stratum, joined(models)), coef)
        models[stratum], coef = fit.model, fit.model.coef if fit.converged else coef
        searches.append(search)
    model = with_coefficients(joined(models), coef, problem.extras)
    return newton(problem, model, problem.free(model)), searches


def _search_each(
    problem: Problem, start: Solution, choose: Chooser
) -> tuple[Solution, list[Search]]:
    """Search each stratum with the coefficients free, as far as the other strata let them be."""
    if isinstance(problem, JointProblem):
        return _search_jointly(problem, start, choose)
    assert isinstance(problem, StratifiedProblem)
    profiles = [_concave(profile(fit)) for fit in problem.baselines(start.model)]
    coef, models, searches = start.model.coef, [], []
    for stratum, part in enumerate(problem.parts):
        _, slopes, curvatures = zip(
            *(each.at(coef) for i, each in enumerate(profiles) if i != stratum), strict=True
        )
        others = Quadratic(coef, np.sum(slopes, axis=0), np.sum(curvatures, axis=0))
        fit, search = choose(stratum, problem.with_others(stratum, others), coef)
        if fit.converged:
            own = fit._replace(objective=part.derivatives(fit.model))
            coef, profiles[stratum] = fit.model.coef, _concave(profile(own))
        models.append(fit.model)
        searches.append(search)
    model = replace(joined(models), coef=coef)
    return newton(problem, model, problem.free(model)), searches


def _concave(quadratic: Quadratic) -> Quadratic:
    values, axes = np.linalg.eigh(quadratic.information)
    return quadratic._replace(information=axes * np.abs(values) @ axes.T)


def _rebased(problem: Problem, fit: Solution, search: Search, degree: int) -> Search:
    """Shift a stratum's path, so that its chosen degree has the figures of the whole fit."""
    path, total = search.path, problem.log_likelihood(fit)
    count, n = count_parameters(problem, fit.model), problem.sample.total_weight
    ends = {
        "log_likelihood": total,
        "aic": 2 * (count - total),
        "bic": np.log(n) * count - 2 * total,
    }
    shifted = {
        name: getattr(path, name) - getattr(path, name)[path.degrees == degree] + end
        for name, end in ends.items()
    }
    return search._replace(path=path._replace(**shifted))
