"""The search for every stratum's baseline, at coefficients that all of them share."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._typing import Floats
from ..model._links import AFT, Link
from ..model._strata import StratifiedModel
from ..model._transforms import FAMILIES, TimeTransform
from ..solvers._newton import newton
from ..solvers._problem import NoEstimateError, Problem, Quadratic, Solution
from ..solvers._strata import StratifiedProblem, profile
from ._criteria import Search, count_parameters, degree_price
from ._identifiability import Unidentified, unidentified_parameters
from ._parametric import fit_parametric

#: Chooses the baseline of the stratum with this number and problem, from these coefficients.
Chooser = Callable[[int, Problem, Floats], tuple[Solution, Search]]

# The strata are searched again while their new baselines move the coefficients by more than this
# much log-likelihood, as they do where the parametric fits have blurred the modes.
_MOVED, _MAX_ROUNDS = 2.0, 3


class StratumError(NoEstimateError):
    """The data do not determine the baselines of the strata with these numbers."""

    def __init__(self, strata: list[int]) -> None:
        super().__init__(strata)
        self.strata = strata


def fit_best_families(
    problem: StratifiedProblem,
    link: Link,
    families: Sequence[tuple[TimeTransform, ...]],
    coef: Floats,
) -> tuple[Solution, Unidentified | None]:
    """Fit each stratum's best family together, and find what the data leave undetermined."""
    parametric = _fit_together(problem, link, families, coef)
    return parametric, _find_unidentified(problem, parametric)


def fit_each_family(
    problem: StratifiedProblem, link: Link, families: tuple[TimeTransform, ...], coef: Floats
) -> tuple[list[Solution], Unidentified | None]:
    """Fit each family to all strata together, and return the fits with the best first."""
    parametric_fits, errors = [], []
    for family in families:
        try:
            parametric_fits.append(
                _fit_together(problem, link, [(family,)] * len(problem.parts), coef)
            )
        except StratumError as error:
            errors.append(error)
    if not parametric_fits:
        raise errors[0]
    parametric_fits.sort(key=lambda fit: -fit.value)
    return parametric_fits, _find_unidentified(problem, parametric_fits[0])


def _fit_together(
    problem: StratifiedProblem,
    link: Link,
    families: Sequence[tuple[TimeTransform, ...]],
    coef: Floats,
) -> Solution:
    if coef[~problem.held].any():
        with suppress(StratumError):
            if (parametric := _climb_from(problem, link, families, coef)).converged:
                return parametric
    return _climb_from(problem, link, families, coef * problem.held)


def _find_unidentified(problem: StratifiedProblem, parametric: Solution) -> Unidentified | None:
    unidentified = None
    if not parametric.model.link.regresses_log_time and problem.free_main.any():
        # As in `find_unidentified`, only a rescaled time has true intercepts.
        with suppress(StratumError):
            robust = [FAMILIES[:1]] * len(problem.parts)
            rescaled = _climb_from(problem, AFT, robust, np.zeros(problem.held.size))
            unidentified = unidentified_parameters(problem, rescaled, problem.free(rescaled.model))
    return unidentified or unidentified_parameters(
        problem, parametric, problem.free(parametric.model)
    )


def search_strata(
    problem: StratifiedProblem, parametric: Solution, choose: Chooser, criterion: str
) -> tuple[Solution, tuple[Search, ...]]:
    """Choose the baselines by turns, and climb in the coefficients after each round."""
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


def _climb_from(
    problem: StratifiedProblem,
    link: Link,
    families: Sequence[tuple[TimeTransform, ...]],
    coef: Floats,
) -> Solution:
    parts = (replace(part, held=np.ones_like(part.held)) for part in problem.parts)
    parametric_fits = [
        fit_parametric(p, link, own, coef)[0] for p, own in zip(parts, families, strict=True)
    ]
    _require_identified(problem, parametric_fits)
    start = StratifiedModel.of([parametric.model for parametric in parametric_fits])
    parametric = newton(problem, start, problem.free(start))
    _require_identified(problem, problem.baselines(parametric.model))
    return parametric


def _require_identified(problem: StratifiedProblem, parametric_fits: list[Solution]) -> None:
    failed = [
        stratum
        for stratum, (part, fit) in enumerate(zip(problem.parts, parametric_fits, strict=True))
        if not fit.converged or unidentified_parameters(part, fit, part.free(fit.model, coef=False))
    ]
    if failed:
        raise StratumError(failed)


def _search_each(
    problem: StratifiedProblem, start: Solution, choose: Chooser
) -> tuple[Solution, list[Search]]:
    """Search each stratum with the coefficients free, as far as the other strata let them be."""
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
    joined = replace(StratifiedModel.of(models), coef=coef)
    return newton(problem, joined, problem.free(joined)), searches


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
