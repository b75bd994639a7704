"""Strata that share their coefficients. Solvers see the profile likelihood of those alone.

At any coefficients the baselines are separate problems, so the cost is linear in their number.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._typing import Bools, Floats, Ints
from ..likelihood._log_likelihood import Derivatives
from ..likelihood._observations import Observations
from ..likelihood._sample import Sample, make_sample
from ..model._effects import Covariates
from ..model._layout import Extras
from ..model._parameters import Model
from ..model._strata import StratifiedModel, members
from ._information import inverse_root
from ._newton import newton
from ._problem import Point, Problem, Quadratic, Solution


@dataclass(frozen=True, eq=False)
class StratifiedProblem(Problem):
    """A problem whose ``sample`` pools these strata. Its models are `StratifiedModel`."""

    samples: tuple[Sample, ...] = ()

    @cached_property
    def parts(self) -> list[Problem]:
        """The problem of each stratum, without the penalty."""
        none = np.zeros(self.held.size)
        return [Problem(sample, none, none, self.held) for sample in self.samples]

    def with_others(self, stratum: int, others: Quadratic) -> Problem:
        """Return the whole objective, with all strata but one given to second order."""
        sample = self.samples[stratum]
        scale = self.sample.total_weight / sample.total_weight
        return Problem(sample, scale * self.l1, scale * self.l2, self.held, others=others)

    @cached_property
    def gram(self) -> Floats:
        """The covariance within strata: their baselines absorb that between them."""
        total = np.sum([s.total_weight * s.design_covariance for s in self.samples], axis=0)
        return total / self.sample.total_weight

    def free(
        self, model: Model, *, coef: bool = True, placement: bool = True, weights: bool = True
    ) -> Bools:
        """Mark the coefficients that are not held. The baselines follow by themselves."""
        return model.mask(~self.held & coef)

    def at(self, model: Model) -> Point:
        """Return the model with every baseline at its maximum, and the profile there."""
        fits, coef, size = self.baselines(model), model.layout.coef, model.vector.size
        value, gradient = sum(fit.value for fit in fits), np.zeros(size)
        information = np.zeros((size, size))
        if np.isfinite(value):
            for _, slope, curvature in map(profile, fits):
                gradient[coef] += slope
                information[coef, coef] += curvature
        residual = max(fit.kkt_residual for fit in fits)
        model = StratifiedModel.of([fit.model for fit in fits], residual)
        return Point(model, self._objective(model, Derivatives(value, gradient, information)))

    def baselines(self, model: Model) -> list[Solution]:
        """Maximise each stratum's baseline at the model's coefficients."""
        fits = []
        for part, own in zip(self.parts, model.strata, strict=True):
            # The location takes up what the new coefficients do to the stratum's mean subject.
            move = own.link.lateness((model.coef - own.coef) @ part.sample.design_mean)
            location = own.location - float(move) * own.spread / own.link.unit(own.spread)
            start = replace(own, coef=model.coef, location=location)
            fits.append(newton(part, start, part.free(start, coef=False)))
        return fits

    def value(self, model: Model) -> float:
        """Return the objective."""
        return self.at(model).objective.value

    def derivatives(self, model: Model) -> Derivatives:
        """Return the objective and its derivatives."""
        return self.at(model).objective

    def kkt_residual(self, model: Model, gradient: Floats, free: Bools) -> float:
        """Return the largest violation, in the coefficients or in any baseline."""
        assert isinstance(model, StratifiedModel)
        return max(super().kkt_residual(model, gradient, free), model.residual)

    def scores(self, model: Model, directions: Floats) -> Iterator[tuple[Ints, Floats]]:
        """Do as `Problem.scores` in all parameters, with the strata's places end to end.

        The directions are a sparse matrix, and so is the one chunk of scores.
        """
        chunks, places, first = [], [], 0
        for part, own, at in zip(self.parts, model.strata, model.places, strict=True):
            moved = sparse.csr_array(directions[at])
            columns = np.unique(moved.indices)
            spread = sparse.eye_array(moved.shape[1], format="csr")[columns]
            for rows, scores in part.scores(own, moved[:, columns].toarray()):
                chunks.append(sparse.csr_array(scores) @ spread)
                places.append(first + rows)
            first += part.sample.size
        yield np.concatenate(places), sparse.vstack(chunks, format="csr")


def profile(fit: Solution) -> Quadratic:
    """Return how a stratum's objective depends on the coefficients, with its baseline following."""
    model, (_, gradient, information) = fit.model, fit.objective
    coef, baseline = model.layout.coef, model.mask(placement=True, weights=model.weights > 0)
    baseline[model.layout.weights][model.weights.argmax()] = model.prior is not None
    root = inverse_root(information, np.eye(baseline.size)[:, baseline], drop_redundant=True)
    shared = information[coef] @ root
    return Quadratic(model.coef, gradient[coef], information[coef, coef] - shared @ shared.T)


def make_problem(
    observations: Observations,
    covariates: Covariates,
    terms: tuple[Floats, Floats, Bools, Extras],
    units: tuple[Floats, Floats] | None = None,
) -> tuple[Problem, Ints]:
    """Return the problem of these subjects, and their places as its `Problem.scores` has them.

    ``terms`` are the fields of a problem after its sample, and ``units`` are as in `make_sample`.
    """
    sample, places = make_sample(observations, covariates.matrix, covariates.histories, units)
    if covariates.strata is None or not covariates.strata.any():
        return Problem(sample, *terms), places
    samples, first = [], 0
    for rows in members(covariates.strata):
        own = covariates[rows]
        part, within = make_sample(observations.take(rows), own.matrix, own.histories, units)
        places[rows], first = np.where(within < 0, -1, first + within), first + part.size
        samples.append(part)
    return StratifiedProblem(sample, *terms, samples=tuple(samples)), places
