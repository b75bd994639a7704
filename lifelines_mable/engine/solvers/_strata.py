"""Strata that share their coefficients. Solvers see the profile likelihood of those alone.

At any coefficients the baselines are separate problems, so the cost is linear in their number.
The objective is their maxima's sum, and its information a Schur complement: this is variable
projection (Golub and Pereyra, 1973), with `newton` at both levels.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cache, cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from ..._typing import Bools, Floats, Ints
from ..likelihood._groups import Groups
from ..likelihood._log_likelihood import Derivatives
from ..likelihood._observations import Observations
from ..likelihood._sample import CHUNK_ROWS, Sample, make_sample
from ..model._effects import Covariates
from ..model._parameters import Model
from ..model._strata import JointModel, ModelStack, StratifiedModel, members
from ..numerics._arrays import solve_definite
from ._information import inverse_root
from ._newton import newton, newton_stacked
from ._problem import Point, Problem, Restraints, Solution, Total
from ._stack import Stack, can_stack

#: Solvers hold the information on all baselines in one matrix, whose algebra grows with the cube
#: of their number.
MAX_JOINT_STRATA = 30


@dataclass(frozen=True, eq=False)
class ProblemWithStrata(Problem):
    """A problem whose ``sample`` pools these strata."""

    samples: tuple[Sample, ...] = ()

    @cached_property
    def parts(self) -> list[Problem]:
        """The problem of each stratum, without the penalty."""
        none = np.zeros(self.held.size)
        return [Problem(sample, none, none, self.held, self.extras) for sample in self.samples]

    def with_samples(self, change: Callable[[Sample], Sample]) -> Problem:
        """Change the samples of all strata."""
        return replace(self, sample=change(self.sample), samples=tuple(map(change, self.samples)))


@dataclass(frozen=True, eq=False)
class StratifiedProblem(ProblemWithStrata):
    """Strata of independent rows. The models are `StratifiedModel`."""

    def free(
        self, model: Model, *, coef: bool = True, placement: bool = True, weights: bool = True
    ) -> Bools:
        """Mark the coefficients that are not held. The baselines follow by themselves."""
        return model.mask(~self.held & coef)

    def pieces(self, model: Model) -> list[tuple[Sample, Model]]:
        """Return each stratum's sample and model."""
        return list(zip(self.samples, model.strata, strict=True))

    def over_pieces(self, total: Total, model: Model) -> list[Any]:
        """Do as `Problem.over_pieces`, with small strata side by side."""
        found: dict[int, Any] = {}
        for group in _groups(self.samples, model.strata):
            own = [model.strata[i] for i in group]
            if len(group) == 1 or self._stack(group).is_truncated:
                totals = [self.parts[i].over_pieces(total, model.strata[i])[0] for i in group]
            else:
                totals = self._stack(group).totals(total, np.arange(len(own)), ModelStack.of(own))
            found.update(zip(group, totals, strict=True))
        return [found[i] for i in range(len(found))]

    def at(self, model: Model) -> Point:
        """Return the model with every baseline at its maximum, and the profile there."""
        fits, coef, size = self.baselines(model), model.layout.coef, model.vector.size
        value, gradient = sum(fit.value for fit in fits), np.zeros(size)
        information = np.zeros((size, size))
        if np.isfinite(value):
            profile = np.sum([profiled(fit) for fit in fits], axis=0)
            information[coef, coef], gradient[coef] = profile[:, :-1], profile[:, -1]
        residual, strata = max(fit.kkt_residual for fit in fits), [fit.model for fit in fits]
        self._solved[model := StratifiedModel.of(strata, residual, _slack(model))] = fits
        return Point(model, self._objective(model, Derivatives(value, gradient, information)))

    def baselines(self, model: Model) -> list[Solution]:
        """Maximise each stratum's baseline at the model's coefficients."""
        if model in self._solved:
            return self._solved[model]
        starts = [
            with_mean_subject_held(part, own, model.coef)
            for part, own, _ in self.each_stratum(model)
        ]
        fits, slack = dict[int, Solution](), _slack(model)
        for group in _groups(self.samples, starts):
            parts, own = [self.parts[i] for i in group], [starts[i] for i in group]
            if len(group) == 1:
                free = parts[0].free(own[0], coef=False)
                found = [newton(parts[0], own[0], free, lambda _, gain: gain < slack)]
            else:
                found = newton_stacked(parts, self._stack(group), own, slack)
            fits.update(zip(group, found, strict=True))
        return [fits[i] for i in range(len(starts))]

    @cached_property
    def _solved(self) -> WeakKeyDictionary[Model, list[Solution]]:
        """The baselines of the models that `at` has returned, for as long as those are in use."""
        return WeakKeyDictionary()

    @cached_property
    def _stack(self) -> Callable[[tuple[int, ...]], Stack]:
        samples = self.samples
        return cache(lambda group: Stack.of([samples[i] for i in group]))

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
        chunks, places = [], []
        for (part, own, first), at in zip(self.each_stratum(model), model.places, strict=True):
            moved = sparse.csr_array(directions[at])
            columns = np.unique(moved.indices)
            spread = sparse.eye_array(moved.shape[1], format="csr")[columns]
            for rows, scores in part.scores(own, moved[:, columns].toarray()):
                chunks.append(sparse.csr_array(scores) @ spread)
                places.append(first + rows)
        yield np.concatenate(places), sparse.vstack(chunks, format="csr")


def _slack(model: Model) -> float:
    assert isinstance(model, StratifiedModel)
    return model.slack


def with_mean_subject_held(part: Problem, model: Model, coef: Floats) -> Model:
    """Return a stratum's model at new coefficients, with its mean subject's times unchanged."""
    if coef is model.coef:
        return model
    main, link = model.layout.main, model.link
    move = link.lateness((coef - model.coef)[main] @ part.sample.design_mean[main])
    location = model.location - float(move) * model.spread / link.unit(model.spread)
    return replace(model, coef=coef, location=location)


def _groups(samples: Sequence[Sample], models: Sequence[Model]) -> Iterator[tuple[int, ...]]:
    """Yield the strata in groups that can be stacked, and each of the others by itself."""
    alike = defaultdict(list)
    for i, (sample, model) in enumerate(zip(samples, models, strict=True)):
        is_unbounded = model.prior is not None or model.degree == 0
        alike[(model.transform, model.prior) if is_unbounded and can_stack(sample) else i].append(i)
    for strata in alike.values():
        # Strata of about the same size need little padding.
        strata.sort(key=lambda i: -samples[i].size)
        while strata:
            count = max(CHUNK_ROWS // samples[strata[0]].size, 1)
            yield tuple(strata[:count])
            strata = strata[count:]


def profiled(fit: Solution) -> Floats:
    """Return a stratum's information on the coefficients, and in a last column their gradient.

    Both are for a baseline that follows the coefficients.
    """
    model, (_, gradient, information) = fit.point
    baseline = model.mask(placement=True, weights=model.weights > 0)
    baseline[model.layout.weights][model.weights.argmax()] = model.prior is not None
    coef, known = model.layout.coef, information[baseline][:, baseline]
    shared = (both := np.column_stack([information[:, coef], gradient]))[baseline]
    if not np.isfinite(moves := solve_definite(known, shared)).all():
        root = inverse_root(known, np.eye(len(known)), drop_redundant=True)
        moves = root @ (root.T @ shared)
        # Without a maximum in sight, there is no telling where the baseline would go.
        moves[:, -1] = 0.0
    return both[coef] - shared[:, coef].T @ moves


@dataclass(frozen=True, eq=False)
class JointProblem(ProblemWithStrata):
    """Strata with a random intercept. The models are `JointModel`."""

    def independent(self) -> Problem:
        """Return the problem of independent rows, whose strata can be fitted apart."""
        plain = super().independent()
        return StratifiedProblem(**{each.name: getattr(plain, each.name) for each in fields(plain)})

    def free(
        self, model: Model, *, coef: bool = True, placement: bool = True, weights: bool = True
    ) -> Bools:
        """Mark the entries of `JointModel.vector` that a solver may move."""
        return super().free(self._joint(model), coef=coef, placement=placement, weights=weights)

    def at(self, model: Model) -> Point:
        """Return the point that a solver reaches by moving to this model."""
        return super().at(self._joint(model))

    def value(self, model: Model) -> float:
        """Return the objective."""
        return super().value(self._joint(model))

    def pieces(self, model: Model) -> list[tuple[Sample, Model]]:
        """Return the one sample, with a model that has all baselines."""
        return super().pieces(self._joint(model))

    def _joint(self, model: Model) -> JointModel:
        """Accept any model with strata, whose own coefficients may be newer than theirs."""
        strata = self.each_stratum(model)
        return JointModel.of(
            [with_mean_subject_held(part, own, model.coef) for part, own, _ in strata]
        )


def make_plain_problem(
    observations: Observations,
    covariates: Covariates,
    terms: Restraints,
    units: tuple[Floats, Floats] | None = None,
    groups: Groups | None = None,
) -> tuple[Problem, Ints]:
    """Do as `make_problem` for one kind of event."""
    strata = covariates.strata
    by_stratum = members(strata) if strata is not None and strata.any() else []
    pooled = groups and groups._replace(strata=strata, n_strata=len(by_stratum) or 1)
    sample, places = make_sample(
        observations, covariates.matrix, covariates.histories, units, pooled
    )
    if not by_stratum:
        return Problem(sample, *terms), places
    samples, first = [], 0
    for rows in by_stratum:
        own, own_groups = covariates[rows], groups and groups.take(rows)
        part, within = make_sample(
            observations.take(rows), own.matrix, own.histories, units, own_groups
        )
        if groups is None:
            places[rows], first = np.where(within < 0, -1, first + within), first + part.size
        samples.append(part)
    kind = StratifiedProblem if groups is None else JointProblem
    return kind(sample, *terms, samples=tuple(samples)), places
