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
from ._identifiability import Flatness, flat_parameters
from ._parametric import fit_pilots

#: Chooses the baseline of the stratum with this number and problem, from these coefficients.
Chooser = Callable[[int, Problem, Floats], tuple[Solution, Search]]

# The strata are searched again while their new baselines move the coefficients by more than this
# much log-likelihood, as they do where the pilots have blurred the modes.
_MOVED, _MAX_SWEEPS = 2.0, 3


class StratumError(NoEstimateError):
    """The data do not determine the baselines of the strata with these numbers."""

    def __init__(self, strata: list[int]) -> None:
        super().__init__(strata)
        self.strata = strata


def pool_pilots(
    problem: StratifiedProblem,
    link: Link,
    families: Sequence[tuple[TimeTransform, ...]],
    coef: Floats,
) -> tuple[Solution, Flatness | None]:
    """Fit each stratum's best family together, and find what the data leave undetermined."""
    pilot = _pooled_pilot(problem, link, families, coef)
    return pilot, _find_flatness(problem, pilot)


def pool_each_family(
    problem: StratifiedProblem, link: Link, families: tuple[TimeTransform, ...], coef: Floats
) -> tuple[list[Solution], Flatness | None]:
    """Do as `pool_pilots` with one family for all strata, for each family. The best comes first."""
    pilots, errors = [], []
    for family in families:
        try:
            pilots.append(_pooled_pilot(problem, link, [(family,)] * len(problem.parts), coef))
        except StratumError as error:
            errors.append(error)
    if not pilots:
        raise errors[0]
    pilots.sort(key=lambda fit: -fit.value)
    return pilots, _find_flatness(problem, pilots[0])


def _pooled_pilot(
    problem: StratifiedProblem,
    link: Link,
    families: Sequence[tuple[TimeTransform, ...]],
    coef: Floats,
) -> Solution:
    if coef[~problem.held].any():
        with suppress(StratumError):
            if (pilot := _climb_from_pilots(problem, link, families, coef)).converged:
                return pilot
    return _climb_from_pilots(problem, link, families, coef * problem.held)


def _find_flatness(problem: StratifiedProblem, pilot: Solution) -> Flatness | None:
    flatness = None
    if not pilot.model.link.regresses_log_time and problem.free_main.any():
        # As in `find_flatness`, only a rescaled time has true intercepts.
        with suppress(StratumError):
            robust = [FAMILIES[:1]] * len(problem.parts)
            rescaled = _climb_from_pilots(problem, AFT, robust, np.zeros(problem.held.size))
            flatness = flat_parameters(problem, rescaled, problem.free(rescaled.model))
    return flatness or flat_parameters(problem, pilot, problem.free(pilot.model))


def search_strata(
    problem: StratifiedProblem, pilot: Solution, choose: Chooser, criterion: str
) -> tuple[Solution, tuple[Search, ...]]:
    """Choose the baselines by turns, and climb in the coefficients after each round."""
    prices = np.array([degree_price(part, criterion) for part in problem.parts])
    rounds: list[tuple[Solution, list[Search]]] = []
    start = pilot
    while len(rounds) < _MAX_SWEEPS:
        rounds.append(_sweep(problem, start, choose))
        fit = rounds[-1][0]
        move, coef, start = fit.model.coef - start.model.coef, fit.model.layout.coef, fit
        if move @ fit.objective.information[coef, coef] @ move / 2 <= _MOVED:
            break

    def rank(fit: Solution) -> tuple[bool, float]:
        return fit.converged, fit.value - prices @ [each.degree for each in fit.model.strata]

    fit, searches = max(rounds, key=lambda each: rank(each[0]))
    degrees = (each.degree for each in fit.model.strata)
    return fit, tuple(_rebased(problem, fit, *each) for each in zip(searches, degrees, strict=True))


def _climb_from_pilots(
    problem: StratifiedProblem,
    link: Link,
    families: Sequence[tuple[TimeTransform, ...]],
    coef: Floats,
) -> Solution:
    parts = (replace(part, held=np.ones_like(part.held)) for part in problem.parts)
    pilots = [fit_pilots(p, link, own, coef)[0] for p, own in zip(parts, families, strict=True)]
    _require_determined(problem, pilots)
    start = StratifiedModel.of([pilot.model for pilot in pilots])
    pilot = newton(problem, start, problem.free(start))
    _require_determined(problem, problem.baselines(pilot.model))
    return pilot


def _require_determined(problem: StratifiedProblem, pilots: list[Solution]) -> None:
    failed = [
        stratum
        for stratum, (part, fit) in enumerate(zip(problem.parts, pilots, strict=True))
        if not fit.converged or flat_parameters(part, fit, part.free(fit.model, coef=False))
    ]
    if failed:
        raise StratumError(failed)


def _sweep(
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
