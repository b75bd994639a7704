"""A fit against its alternatives: a covariate in the spread or in the cure, and other links.

Nested ones keep the fit's family, degree and prior, so that only the added coefficients can gain.
"""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._typing import Bools, Floats
from ...engine._estimator import Settings, estimate
from ...engine.likelihood._log_likelihood import row_log_likelihoods
from ...engine.model._links import Link
from ...engine.model._parameters import Model
from ...engine.model._transforms import LINEAR
from ...engine.selection._criteria import count_parameters
from ...engine.selection._evidence import shape_df
from ...engine.selection._parametric import fit_parametric, with_cure_at
from ...engine.solvers._newton import newton
from ...engine.solvers._problem import NoEstimateError, Problem, Solution
from ...inputs.outcome._roles import OutcomeColumns
from ..covariance._information import estimated_weights
from ..covariance._sandwich import (
    DEPENDENT,
    Sandwich,
    loss_of_precision,
    net_directions,
    outer_product,
    p_value,
)

#: The checks whose models hold the fit's, and the block that each adds to.
NESTED = {"spread": "sigma", "cure": "cure"}
# The logit of cure that a climb starts from, where the fit has none. Far lower it could not move.
_SOME_CURED = -3.0
# A change in a row's log spread that only a collapsing spread reaches.
_COLLAPSED = 10.0
# In log-likelihood, what a quick climb may leave. Near a boundary the rest takes ten more steps.
_ROUGH = 0.01
# A climb that gains this much is worth a search for the highest maximum, which takes far longer.
_PROMISING = 1.0


def nested_checks(columns: OutcomeColumns) -> list[str]:
    """Return the checks in `NESTED` whose models can be fitted to these columns."""
    return [check for check in NESTED if not (check == "cure" and columns.windows)]


class Comparison(NamedTuple):
    """How an alternative compares with the fit. What does not apply is NaN."""

    statistic: float
    df: float
    p: float
    aic_change: float


class _Fit(NamedTuple):
    problem: Problem
    solution: Solution


class Alternatives:
    """Refits of one problem, which ``model`` solves or nearly does.

    Unless ``thorough``, the climbs are rough, and the baseline is not searched anew.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        model: Model,
        sandwich: Sandwich | None,
        thorough: bool,
    ) -> None:
        self._sandwich, self._thorough = sandwich, thorough
        if settings.transform is LINEAR:
            settings, model = _unbounded_fit(problem, model)
        self._settings = replace(settings, solver="newton", frozen=False)
        self._null = _Fit(problem, self._climb(problem, model))

    def add(self, check: str, covariates: Floats) -> Comparison | None:
        """Let these covariates act on the "spread" or the "cure". None if they do already.

        Those of the cure are tested against one fraction for all.
        """
        base, block = self._with_cure if check == "cure" else self._null, NESTED[check]
        smaller, place = base.solution.model, getattr(base.solution.model.layout, block)
        if not len(new := _new_directions(base, block, covariates)):
            return None
        problem, start = _extended(base, block, new)
        starts = [start]
        if check == "cure" and start.coef[place.start] < _SOME_CURED:
            starts.append(with_cure_at(problem, start, _SOME_CURED))
        larger = self._best(base, problem, starts)

        model, added = larger.solution.model, np.zeros(start.vector.size, dtype=bool)
        added[place.stop : place.stop + len(new)] = True
        has_collapsed = check == "spread" and np.abs(model.vector[added] @ new).max() > _COLLAPSED
        if has_collapsed and not larger.solution.converged:
            return Comparison(np.nan, len(new), np.nan, np.nan)
        # The larger model may have come upon a better baseline, which the smaller can have too.
        again = self._climb(base.problem, smaller.with_vector(model.vector[~added]))
        return self._test(max(base.solution.value, again.value), larger, added)

    def any_cure(self) -> Comparison | None:
        """Add one cure fraction for all. None if the fit has one."""
        if self._with_cure is self._null:
            return None
        model = self._with_cure.solution.model
        added = np.arange(model.vector.size) == model.layout.cure.start
        found = self._test(self._null.solution.value, self._with_cure, added)
        # The null lies on the boundary, so half of its samples gain nothing.
        return found._replace(p=found.p / 2 if found.statistic > 1e-3 else 1.0)

    def link(self, link: Link) -> tuple[float, float]:
        """Return another link's change in AIC, and its design effect in a robust fit."""
        fit = self._under(link)
        if fit is None:
            return np.nan, 1.0
        change, weights = _aic(fit) - _aic(self._null), fit.problem.sample.observations.weights
        if self._sandwich is None:
            return change, 1.0
        gains = _row_values(fit) - _row_values(self._null)
        gains -= np.average(gains, weights=weights)
        robust = self._sandwich.filling([(np.arange(gains.size), gains[:, None])], 1)
        return change, loss_of_precision(np.array([[weights @ gains**2]]), robust)

    @cached_property
    def _with_cure(self) -> _Fit:
        if self._null.problem.extras.cure:
            return self._null
        problem, start = _extended(self._null, "cure", np.ones((1, self._null.problem.sample.size)))
        return self._best(self._null, problem, [with_cure_at(problem, start, _SOME_CURED)])

    def _under(self, link: Link) -> _Fit | None:
        """Fit another link with the user's settings, less what only the model's own can have."""
        problem, model = self._null.problem, self._null.solution.model
        kept, held = np.ones_like(problem.held), problem.held.copy()
        kept[model.layout.sigma] = link.regresses_log_time
        # Only a coefficient of 0 means the same.
        held[model.layout.main] &= model.coef[model.layout.main] == 0
        sample = replace(problem.sample, covariates=problem.sample.covariates[kept])
        extras = problem.extras._replace(sigma=int(kept[model.layout.sigma].sum()))
        problem = Problem(sample, problem.l1[kept], problem.l2[kept], held[kept], extras)
        with suppress(NoEstimateError):
            found = estimate(problem, replace(self._settings, link=link), (model.coef * held)[kept])
            if found.converged:
                return _Fit(problem, found.solution)
        return None

    def _best(self, base: _Fit, problem: Problem, starts: list[Model]) -> _Fit:
        """Climb from these starts, and from scratch: the smaller model may lie on another hill."""
        form, coef = starts[0], starts[0].coef * problem.held
        (parametric,) = fit_parametric(problem, form.link, (form.transform,), coef)
        fits = [self._climb(problem, start) for start in starts]
        if parametric.value > max(fit.value for fit in fits):
            start = replace(parametric.model.elevated(form.degree), prior=form.prior)
            fits.append(self._climb(problem, start))
        # Under a prior on the weights, the likelihood has too few maxima to be worth a search.
        is_searched = self._thorough and not self._settings.is_smooth
        if is_searched and max(fit.value for fit in fits) > base.solution.value + _PROMISING:
            settings = replace(self._settings, transform=form.transform, degrees=(form.degree,))
            with suppress(NoEstimateError):
                fits.append(estimate(problem, settings, coef).solution)
        return _Fit(problem, max(fits, key=lambda fit: fit.merit))

    def _climb(self, problem: Problem, start: Model) -> Solution:
        stop = None if self._thorough else lambda _, gain: gain < _ROUGH
        return newton(problem, start, problem.free(start), stop)

    def _test(self, null_value: float, larger: _Fit, added: Bools) -> Comparison:
        """Return the likelihood ratio, over the design effect of a robust fit (Rao and Scott)."""
        statistic, df = max(2 * (larger.solution.value - null_value), 0.0), int(added.sum())
        if self._sandwich is not None:
            statistic /= loss_of_precision(*_score_variances(larger, added, self._sandwich))
        p = p_value(statistic, df, self._sandwich)
        return Comparison(statistic, df, p, _aic(larger) - _aic(self._null))


def _unbounded_fit(problem: Problem, linear: Model) -> tuple[Settings, Model]:
    """Return the parametric or the smooth fit, whichever has the lower AIC, with its settings.

    It is checked in place of the linear transform, which can have neither a spread nor a cure.
    """
    both = Settings(linear.link, degrees=(0,), criterion="aic"), Settings(linear.link)
    fits = ((each, estimate(problem, each, linear.coef).solution) for each in both)
    settings, fit = min(fits, key=lambda pair: _aic(_Fit(problem, pair[1])))
    return settings, fit.model


def _aic(fit: _Fit) -> float:
    problem, solution = fit
    count = count_parameters(problem, solution.model) + shape_df(problem, solution)
    return 2 * count - 2 * problem.log_likelihood(solution)


def _row_values(fit: _Fit) -> Floats:
    sample, model = fit.problem.sample, fit.solution.model
    return row_log_likelihoods(model, sample.observations, model.effects(sample.covariates))


def _score_variances(fit: _Fit, tested: Bools, sandwich: Sandwich) -> tuple[Floats, Floats]:
    """Return how the tested scores vary, net of the others: in independent rows, and in units."""
    problem, model = fit.problem, fit.solution.model
    outer, others = outer_product(problem, model), problem.free(model) & ~tested
    others[model.layout.weights] &= estimated_weights(model)
    directions = net_directions(outer, tested, others)
    return directions.T @ outer @ directions, sandwich.of_scores(problem, model, directions)


def _new_directions(fit: _Fit, block: str, covariates: Floats) -> Floats:
    """Return uncorrelated covariates of unit variance, for what the block does not yet span."""
    sample, place = fit.problem.sample, getattr(fit.solution.model.layout, block)
    known = np.vstack([sample.covariates[place][~fit.problem.held[place]], np.ones(sample.size)])
    shares = sample.observations.weights / sample.total_weight
    rest = covariates - sample.regress(known, covariates).T @ known
    variances, axes = np.linalg.eigh((rest * shares) @ rest.T)
    kept = variances > DEPENDENT * (covariates**2 @ shares).max(initial=0.0)
    return (axes[:, kept] / np.sqrt(variances[kept])).T @ rest


def _extended(fit: _Fit, block: str, covariates: Floats) -> tuple[Problem, Model]:
    """Put these covariates at the end of a block: free, and so far without effect."""
    problem, model, count = fit.problem, fit.solution.model, len(covariates)
    at = np.full(count, getattr(model.layout, block).stop)
    extras = problem.extras._replace(**{block: getattr(problem.extras, block) + count})
    columns = np.insert(problem.sample.covariates, at, covariates, axis=0)
    l1, l2, coef = (np.insert(each, at, 0.0) for each in (problem.l1, problem.l2, model.coef))
    held, sample = np.insert(problem.held, at, False), replace(problem.sample, covariates=columns)
    return Problem(sample, l1, l2, held, extras), replace(model, coef=coef, extras=extras)
