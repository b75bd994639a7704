"""Directions in which the likelihood has no maximum: it is flat, or rises for ever."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._typing import Bools, Floats
from ..likelihood._groups import WIDEST
from ..model._curves import survival
from ..model._links import AFT, Link
from ..model._parameters import Model
from ..model._transforms import FAMILIES, TimeTransform
from ..solvers._problem import NoEstimateError, Problem, Solution
from ._parametric import first_guess, fit_parametric, recast

# A direction is examined if its information per observation, in natural units, is below this.
# Ordinary data give 0.01 to 1.
_SUSPECT = 1e-4
# A total information this small means a standard error of 30 natural units, so it counts as none.
_NONE = 1e-3
# Around any real maximum, a move this long loses at least _LOSS of log-likelihood.
_STRIDE = 10.0
_LOSS = 1e-2
# A parameter is involved in a flat direction if it has at least this share of the largest part.
_INVOLVED = 0.1
# Only a diverging fit reaches a spread of log time this small.
_COLLAPSED = 1e-8
# A fit that did not converge is blamed on a covariate whose effect on the log spread exceeds this.
_DIVERGED = 1.0
#: If this share of the events lies beyond the truncation, the data cannot tell how many more do.
ALL_UNSEEN = 0.99


class Unidentified(NamedTuple):
    """The parameters that the data leave undetermined."""

    coef: Bools
    spread: bool


class StratumError(NoEstimateError):
    """The data do not identify the baselines of the strata with these numbers."""

    def __init__(self, strata: list[int]) -> None:
        super().__init__(strata)
        self.strata = strata


def require_identified_strata(
    problem: Problem, link: Link, families: Sequence[TimeTransform], coef: Floats
) -> None:
    """Raise `StratumError` unless each stratum's own rows identify the baseline in some family.

    The shared coefficients must not do that for it, so only the held ones are used.
    """
    coef, problem = coef * (problem.held & ~problem.is_frailty), problem.independent()
    guess, failed = first_guess(problem, link, coef), set(range(len(problem.parts)))
    for family in families:
        failed &= set(_unidentified_strata(problem, recast(problem, guess, family)))
        if not failed:
            return
    raise StratumError(sorted(failed))


def with_identified_strata(problem: Problem, fits: list[Solution]) -> list[Solution]:
    """Return the parametric fits in which the data identify every stratum's baseline.

    Raises
    ------
    StratumError
        If there is no such fit.
    """
    failures = [_unidentified_strata(problem, fit.model) for fit in fits]
    if all(failures):
        raise StratumError(failures[0])
    return [fit for fit, failed in zip(fits, failures, strict=True) if not failed]


def _unidentified_strata(problem: Problem, model: Model) -> list[int]:
    return [
        i
        for i, (part, fit) in enumerate(zip(problem.parts, problem.baselines(model), strict=False))
        if not fit.converged or _flat_directions(part, fit, part.free(fit.model, coef=False))
    ]


def find_unidentified(problem: Problem, parametric: Solution) -> Unidentified | None:
    """Examine a parametric fit, apart from its cure. A higher degree would identify no more.

    Raises
    ------
    NoEstimateError
        If the likelihood is unbounded.
    """
    model, layout = parametric.model, parametric.model.layout
    free = problem.free(model, weights=False)
    free[layout.cure] = False
    free[layout.coef] &= ~problem.is_frailty
    least_unit = min(model.link.unit(each.spread) for each in model.strata)
    if not parametric.is_settled and model.frailty_sd > WIDEST / 2 * least_unit:
        raise NoEstimateError(
            "The likelihood has no maximum: the members of each group agree so closely that the "
            "random intercept explains all variation. Look for repeated rows, keep one row for "
            "each group, or use cluster_col in place of frailty_col."
        )
    if not model.link.regresses_log_time:
        # Only the AFT model has a true intercept. In the others, the family's shape can keep a
        # coefficient finite although the data do not.
        start = np.where(np.arange(model.coef.size) < layout.main.stop, 0.0, model.coef)
        plain, rows = problem.independent(), problem.sample.observations
        if rows.windows is None and rows.entry[rows.lower > 0].all():
            # If all enter late, a hazard like 1 / t leaves an AFT model alone without a maximum.
            plain = plain.with_samples(lambda sample: sample.as_plain(with_entries=False))
        (aft,) = fit_parametric(plain, AFT, FAMILIES[:1], start)
        found = None if _unidentified_strata(plain, aft.model) else find_unidentified(plain, aft)
        return found or _flat_directions(problem, parametric, free)
    diverged = np.zeros_like(problem.held)
    if not parametric.is_settled:
        sigma = np.abs(model.coef[layout.sigma]) * free[layout.sigma]
        diverged[layout.sigma] = sigma > max(_DIVERGED, _INVOLVED * sigma.max(initial=0.0))
    if diverged.any():
        return Unidentified(diverged, spread=True)
    if parametric.is_settled or not free[layout.log_spread]:
        return _flat_directions(problem, parametric, free)
    require_spread(model)
    return Unidentified(diverged, spread=True)


def require_spread(model: Model) -> None:
    """Raise `NoEstimateError` if the spread of a diverged fit has collapsed."""
    if model.spread < _COLLAPSED:
        raise NoEstimateError(
            "The likelihood has no maximum: the event times have no spread, because they are all "
            "equal or the covariates determine them exactly. Give rounded times as intervals, or "
            "use fewer covariates."
        )


def find_unidentified_cure(problem: Problem, fit: Solution) -> Unidentified | None:
    """Examine the cure of the chosen fit: unlike the rest, it depends on the baseline's tail."""
    if not problem.extras.cure:
        return None
    cure = np.zeros(fit.model.vector.size, dtype=bool)
    cure[fit.model.layout.cure] = True
    return _flat_directions(problem, fit, problem.free(fit.model) & cure)


def find_unidentified_together(problem: Problem, fit: Solution) -> Unidentified | None:
    """Examine transitions, of which each may seem identified while the others are held."""
    return _flat_directions(problem, fit, problem.free(fit.model, weights=False))


def find_unidentified_tail(problem: Problem, fit: Solution) -> Unidentified | None:
    """Tell whether the chosen fit has run off beyond the times of right truncation."""
    for part, model in zip(problem.parts, fit.model.strata, strict=True):
        if (windows := part.sample.observations.windows) is not None:
            effects = model.effects(part.sample.covariates)
            if survival(model, windows.limit, effects).min() > ALL_UNSEEN:
                return Unidentified(np.zeros_like(problem.held), spread=False)
    return None


def _flat_directions(problem: Problem, parametric: Solution, free: Bools) -> Unidentified | None:
    """Examine the ``free`` entries of a fit's vector, apart from penalised coefficients."""
    model, layout, n = parametric.model, parametric.model.layout, problem.sample.total_weight
    free[layout.coef] &= (problem.l1 == 0) & (problem.l2 == 0)
    if not free.any():
        return None
    units = model.natural_units[free]
    information = parametric.objective.information[np.ix_(free, free)] * np.outer(units, units)

    # Measured against the design's own spread, correlated covariates do not look flat.
    gram = np.eye(free.size)
    gram[layout.coef, layout.coef] = problem.gram
    curvatures, axes = linalg.eigh(information, gram[np.ix_(free, free)])

    def is_flat(curvature: float, axis: Floats) -> bool:
        if curvature > _SUSPECT * n:
            return False
        stride = np.zeros(free.size)
        stride[free] = _STRIDE * axis * units
        ends = (problem.value(model.with_vector(model.vector + s)) for s in (stride, -stride))
        return curvature < _NONE * n / problem.sample.size or max(ends) > parametric.value - _LOSS

    flat = axes[:, [is_flat(*pair) for pair in zip(curvatures, axes.T, strict=True)]]
    if not flat.size:
        return None
    involved = np.zeros_like(free)
    involved[free] = (np.abs(flat) > _INVOLVED * np.abs(flat).max(axis=0)).any(axis=1)
    log_spreads = [weights.start - 1 for _, weights in model.baselines]
    return Unidentified(involved[layout.coef], bool(involved[log_spreads].any()))
