"""A fit against its alternatives: a covariate in the spread or in the cure, and other links.

Nested ones keep the fit's family, degree and prior, so that only the added coefficients can gain.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._typing import Bools, Floats
from ...engine._estimator import estimate
from ...engine._settings import Settings
from ...engine.likelihood._log_likelihood import unit_log_likelihoods
from ...engine.model._links import Link
from ...engine.model._parameters import Model
from ...engine.model._strata import join_strata, with_coefficients
from ...engine.selection._criteria import count_parameters
from ...engine.selection._evidence import shape_df
from ...engine.selection._parametric import fit_parametric, with_cure_at
from ...engine.solvers._newton import maximize, newton
from ...engine.solvers._problem import NoEstimateError, Problem, Solution
from ...inputs._training import Data
from ...inputs.design.formula._matrix import DesignTerm
from ...inputs.outcome._roles import OutcomeColumns
from ..covariance._dispersion import score_design_effect
from ..covariance._sandwich import DEPENDENT, Sandwich, loss_of_precision, p_value

#: The checks whose models contain the fit's, and the block of coefficients that each adds to.
NESTED = {"spread": "sigma", "cure": "cure"}
# A new cure fraction starts at this logit. From a much lower one, Newton's method could not move.
_SOME_CURED = -3.0
# Only a spread that collapses to 0 changes a row's log spread by this much.
_COLLAPSED = 10.0
# A quick refit stops this far from its maximum. Near a boundary, the rest would take ten steps.
_ROUGH = 0.01
# Otherwise a refit stops this far from it, since the next step would change no digit that is shown.
_CLOSE = 1e-6
# A term that gains less log-likelihood leaves the baseline as it is, so no other maximum is sought.
_NOTABLE = 2.0


def nested_checks(columns: OutcomeColumns) -> list[str]:
    """Return the checks in `NESTED` that apply. Truncated data and transitions have no cure."""
    return ["spread"] if columns.has_transitions or columns.limit is not None else list(NESTED)


def plain_terms(data: Data) -> Iterator[tuple[str, DesignTerm]]:
    """Yield each block's terms without their bends, which would take the tests' power."""
    for block, term in data.terms:
        yield block, term._replace(places=[j for j in term.places if not data.design.is_bend[j]])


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

    Unless ``thorough``, the refits are rough.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        model: Model,
        sandwich: Sandwich | None,
        thorough: bool,
    ) -> None:
        self._sandwich, self._enough = sandwich, 0.0 if thorough else _ROUGH
        if settings.is_linear:
            settings, model = _unbounded_fit(problem, model)
        self._settings = settings
        self._null = _Fit(problem, maximize(problem, model, self._enough))

    @property
    def model(self) -> Model:
        """The fit that the alternatives are compared with."""
        return self._null.solution.model

    def add(self, check: str, places: Sequence[int]) -> Comparison | None:
        """Let the covariates at these places act on the "spread" or the "cure" too.

        They must not change in time. Those of the cure are tested against one fraction for all.
        Returns None if they act there already.
        """
        base, block = self._with_cure if check == "cure" else self._null, NESTED[check]
        smaller, place = base.solution.model, getattr(base.solution.model.layout, block)
        loadings = _new_directions(base, block, places)
        if not (count := len(loadings)):
            return None
        offsets = -loadings @ base.problem.sample.design_mean
        problem, start = _extended(base, block, loadings, offsets)
        is_at_boundary = check == "cure" and start.coef[place.start] < _SOME_CURED
        fits = [maximize(problem, start, _ROUGH if is_at_boundary else max(self._enough, _CLOSE))]
        if is_at_boundary:
            fits.append(_from_some_cured(problem, start, fits[0].peak))
        larger, null = _Fit(problem, max(fits, key=lambda fit: fit.merit)), base.solution
        added = np.zeros(start.coef.size, dtype=bool)
        added[place.stop : place.stop + count] = True
        if larger.solution.peak > null.peak + _NOTABLE or not larger.solution.is_settled:
            model = (larger := self._best(larger)).solution.model
            largest_effect = np.abs(model.coef[added] @ problem.sample.covariates[added]).max()
            if check == "spread" and largest_effect > _COLLAPSED and not larger.solution.converged:
                return Comparison(np.nan, count, np.nan, np.nan)
            # The larger model may have found a better baseline, which the smaller one can have too.
            start = with_coefficients(model, model.coef[~added], smaller.extras)
            null = max(null, maximize(base.problem, start, self._enough), key=lambda fit: fit.peak)
        return self._test(null.peak, larger, added)

    def any_cure(self) -> Comparison | None:
        """Add one cure fraction for all. Returns None if the fit has one."""
        if self._with_cure is self._null:
            return None
        model = self._with_cure.solution.model
        added = np.arange(model.coef.size) == model.layout.cure.start
        found = self._test(self._null.solution.peak, self._with_cure, added)
        # A cure fraction of 0 is a boundary, so under the null half of all samples gain nothing.
        return found._replace(p=found.p / 2 if found.statistic > 1e-3 else 1.0)

    def link(self, link: Link, dropped: Bools) -> tuple[float, float]:
        """Return another link's change in AIC, and its design effect in a robust fit.

        The covariates that are ``dropped`` belong to the fit's own link, and are left out.
        """
        fit = self._with_link(link, dropped)
        if fit is None:
            return np.nan, 1.0
        change = _aic(fit) - _aic(self._null)
        if self._sandwich is None:
            return change, 1.0
        (values, weights), (null_values, _) = map(_unit_values, (fit, self._null))
        gains = values - null_values
        gains -= np.average(gains, weights=weights)
        robust = self._sandwich.filling([(np.arange(gains.size), gains[:, None])], 1)
        return change, loss_of_precision(np.array([[weights @ gains**2]]), robust)

    @cached_property
    def _with_cure(self) -> _Fit:
        if self._null.problem.extras.cure:
            return self._null
        no_loadings = np.zeros((1, self._null.problem.held.size))
        problem, start = _extended(self._null, "cure", no_loadings, np.ones(1))
        start = with_cure_at(problem, start, _SOME_CURED)
        return self._best(_Fit(problem, maximize(problem, start, _ROUGH)))

    def _with_link(self, link: Link, dropped: Bools) -> _Fit | None:
        """Fit another link with the user's settings, as far as that link can have them."""
        problem, model = self._null.problem, self._null.solution.model
        kept, held = np.ones_like(problem.held), problem.held.copy()
        kept[dropped], kept[model.layout.sigma] = False, link.regresses_log_time
        # Only a coefficient that is held at 0 means the same under every link.
        held[model.layout.main] &= model.coef[model.layout.main] == 0
        problem = replace(
            problem.with_covariates(lambda columns: columns[kept]),
            l1=problem.l1[kept],
            l2=problem.l2[kept],
            held=held[kept],
            extras=problem.extras._replace(sigma=int(kept[model.layout.sigma].sum())),
        )
        with suppress(NoEstimateError):
            found = estimate(problem, replace(self._settings, link=link), (model.coef * held)[kept])
            if found.converged:
                return _Fit(found.problem or problem, found.solution)
        return None

    def _best(self, rough: _Fit) -> _Fit:
        """Finish a fit, or return a better one from scratch, which may find another maximum."""
        problem, form = rough.problem, rough.solution.model
        fits = [maximize(problem, rough.solution.point, self._enough)]
        if all(each.transform is form.transform for each in form.strata):
            coef = form.coef * problem.held
            (parametric,) = fit_parametric(problem, form.link, (form.transform,), coef)
            if parametric.value > fits[0].value:
                strata = zip(parametric.model.strata, form.strata, strict=True)
                raised = [replace(new.elevated(old.degree), prior=old.prior) for new, old in strata]
                fits.append(maximize(problem, join_strata(raised), self._enough))
        return _Fit(problem, max(fits, key=lambda fit: fit.merit))

    def _test(self, null_value: float, larger: _Fit, added: Bools) -> Comparison:
        """Return the likelihood ratio, over the design effect of a robust fit (Rao and Scott)."""
        statistic, df = max(2 * (larger.solution.peak - null_value), 0.0), int(added.sum())
        if self._sandwich is not None:
            statistic /= score_design_effect(
                larger.problem, larger.solution.model, added, self._sandwich
            )
        p = p_value(statistic, df, self._sandwich)
        return Comparison(statistic, df, p, _aic(larger) - _aic(self._null))


def _from_some_cured(problem: Problem, model: Model, best: float) -> Solution:
    """Refit from a cure fraction well above 0, until it plainly runs back to a fit of the ``best``.

    On that way, all remaining steps gain twice what the next one expects.
    """
    start, free = with_cure_at(problem, model, _SOME_CURED), problem.free(model)
    return newton(problem, start, free, lambda now, gain: gain < _ROUGH or now + 2 * gain < best)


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


def _unit_values(fit: _Fit) -> tuple[Floats, Floats]:
    """Return the log-likelihood and the weight of each independent unit."""
    pieces = fit.problem.pieces(fit.solution.model)
    values = np.concatenate([unit_log_likelihoods(*each) for each in pieces])
    return values, np.concatenate([sample.unit_weights for sample, _ in pieces])


def _new_directions(fit: _Fit, block: str, places: Sequence[int]) -> Floats:
    """Return the combinations of covariates that add the ones at ``places`` to a block.

    They have unit variance, and are uncorrelated with each other and with what the block has.
    """
    problem, sample = fit.problem, fit.problem.sample
    # Each stratum has a spread of its own, whereas all strata share the cure's intercept.
    covariance = problem.design_covariance if block == "sigma" else sample.design_covariance
    known = np.zeros_like(problem.held)
    known[getattr(fit.solution.model.layout, block)] = True
    known &= ~problem.held & (covariance.diagonal() > DEPENDENT * sample.design_mean**2)
    shared, rest = covariance[known][:, places], np.eye(known.size)[places]
    rest[:, known] -= np.linalg.lstsq(covariance[known][:, known], shared, rcond=DEPENDENT)[0].T
    variances, axes = np.linalg.eigh(rest @ covariance @ rest.T)
    squares = sample.design_covariance.diagonal() + sample.design_mean**2
    kept = variances > DEPENDENT * squares[places].max(initial=0.0)
    return (axes[:, kept] / np.sqrt(variances[kept])).T @ rest


def _extended(fit: _Fit, block: str, loadings: Floats, offsets: Floats) -> tuple[Problem, Model]:
    """Add ``loadings @ covariates + offsets`` to the end of a block, with coefficients of 0."""
    problem, model, count = fit.problem, fit.solution.model, len(loadings)
    at = np.full(count, getattr(model.layout, block).stop)
    extras = problem.extras._replace(**{block: getattr(problem.extras, block) + count})
    l1, l2, coef = (np.insert(each, at, 0.0) for each in (problem.l1, problem.l2, model.coef))
    wider = problem.with_covariates(lambda x: np.insert(x, at, loadings @ x + offsets[:, None], 0))
    wider = replace(wider, l1=l1, l2=l2, held=np.insert(problem.held, at, False), extras=extras)
    return wider, with_coefficients(model, coef, extras)
