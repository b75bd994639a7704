"""The smooth baseline: each family under priors of several sizes, weighed by their evidence."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._typing import Floats
from ..model._parameters import Model
from ..model._prior import Prior
from ..model._stratified import StratifiedModel
from ..solve._newton import newton
from ..solve._problem import Problem, Solution, Solver
from ._criteria import DegreePath, Progress, count_parameters, tabulate_fits
from ._evidence import complexity

#: The sizes of the prior, each with its relative probability before the data are seen. Few laws
#: are exactly parametric: with equal probabilities, limits in the tails cover too little.
SIZES = {0.0: 1, 0.5: 3, 1.0: 8, 2.0: 8, 4.0: 8, 8.0: 8}
# What a Newton step may still gain: in a fit that is only ranked, and in one that is pooled.
_RANKED, _POOLED = 2e-2, 1e-5
# A candidate with a smaller share of the evidence changes no limit visibly, and is not pooled.
_LEAST_WEIGHT = 0.005
# In log evidence, how far behind the best a rough fit can be and still end up with that share.
_CONTENDS = 6.0


class Candidate(NamedTuple):
    """One family under one size of the prior."""

    fit: Solution
    size: float
    log_evidence: float
    #: The effective number of all its parameters.
    n_parameters: float


class Smoothing:
    """The candidates of one problem, with these degrees for its strata.

    ``dispersion`` is the factor by which dependent or weighted rows overstate their information.
    ``pilot`` is the best parametric fit.
    """

    def __init__(
        self, problem: Problem, degrees: Sequence[int], dispersion: float, pilot: Model
    ) -> None:
        self._problem, self._degrees = problem, degrees
        self._dispersion, self._spread = dispersion, pilot.spread

    def fit_all(
        self, pilots: list[Solution], solver: Solver, progress: Progress
    ) -> list[Candidate]:
        """Return the candidates with the best first, which ``solver`` has taken to its maximum."""
        found: list[Candidate] = []
        for pilot in pilots:
            self._ascend(pilot, found, progress)
        least = max(each.log_evidence for each in found) - _CONTENDS
        found = [self._refined(each) if each.log_evidence > least else each for each in found]
        best, *others = sorted(found, key=lambda c: (not c.fit.is_settled, -c.log_evidence))
        fit = solver(self._problem, best.fit.model, self._problem.free(best.fit.model))
        # The last digits of the maximum must not change the ranking.
        return [best._replace(fit=fit), *others]

    def fit_one(self, pilot: Solution, size: float) -> Candidate:
        """Fit one candidate to its maximum, by way of the smaller sizes."""
        model = pilot.model
        for smaller in (each for each in SIZES if 0 < each < size):
            model = self._climb(self._with_prior(model, smaller), _RANKED).model
        model = self._with_prior(model, size) if size else model
        return self._weigh(newton(self._problem, model, self._problem.free(model)), size)

    def tabulate(self, candidates: list[Candidate], stratum: int) -> DegreePath:
        """Tabulate the candidates by size, with the degrees of one stratum."""
        rows = sorted(
            zip(candidates, pool_weights(candidates), strict=True),
            key=lambda row: (row[0].size, row[0].fit.model.transform.name),
        )
        fits = [each.fit for each, _ in rows]
        degrees = np.array([fit.model.strata[stratum].degree for fit in fits])
        counts = np.array([each.n_parameters for each, _ in rows])
        return tabulate_fits(self._problem, fits, degrees, counts)._replace(
            converged=np.array([fit.is_settled for fit in fits]),
            transforms=[fit.model.transform.name for fit in fits],
            sizes=np.array([each.size for each, _ in rows]),
            weights=np.array([weight for _, weight in rows]),
        )

    def _ascend(self, pilot: Solution, found: list[Candidate], progress: Progress) -> None:
        """Add a family's candidates, each started from the last, until they fall far behind."""
        fit, before = pilot, -np.inf
        for size in SIZES if any(self._degrees) else [0.0]:
            if size:
                fit = self._climb(self._with_prior(fit.model, size), _RANKED)
            found.append(last := self._weigh(fit, size))
            name = f"{fit.model.transform.name} transform, s = {size:3g}"
            progress(name, self._problem.log_likelihood(fit), fit.is_settled)
            least = max(each.log_evidence for each in found) - _CONTENDS
            if last.log_evidence <= min(before, least):
                return
            before = last.log_evidence

    def _refined(self, candidate: Candidate) -> Candidate:
        if candidate.fit.converged or not candidate.fit.stopped:
            return candidate
        return self._weigh(self._climb(candidate.fit.model, _POOLED), candidate.size)

    def _climb(self, start: Model, enough: float) -> Solution:
        free, enough = self._problem.free(start), enough * self._dispersion
        return newton(self._problem, start, free, lambda _, gain: gain < enough)

    def _weigh(self, fit: Solution, size: float) -> Candidate:
        count = count_parameters(self._problem, fit.model)
        if not np.isfinite(fit.value):
            return Candidate(fit, size, -np.inf, count)
        occam, shape_df = complexity(self._problem, fit, self._spread)
        log_evidence = fit.value / self._dispersion + occam + np.log(SIZES[size])
        return Candidate(fit, size, log_evidence, count + shape_df)

    def _with_prior(self, model: Model, size: float) -> Model:
        """Return the same laws at the full degree, under a prior of this size."""
        # Where spreads differ, coefficients compare subjects at the location, so its percentile
        # is held where the parametric model has it.
        pivot = model.transform.distribution(np.zeros(1)).item() if model.extras.sigma else None
        strata = [
            replace(each.elevated(degree), prior=Prior(degree, size, self._dispersion, pivot))
            if degree
            else each
            for each, degree in zip(model.strata, self._degrees, strict=True)
        ]
        return StratifiedModel.of(strata) if len(strata) > 1 else strata[0]


def pool_weights(candidates: list[Candidate]) -> Floats:
    """Return each candidate's share of the evidence: 0 if that is slight, or its fit failed."""
    log_evidence = np.array([each.log_evidence for each in candidates])
    log_evidence[1:][[not each.fit.is_settled for each in candidates[1:]]] = -np.inf
    shares = special.softmax(log_evidence)
    shares[1:] *= shares[1:] >= _LEAST_WEIGHT
    return shares / shares.sum()
