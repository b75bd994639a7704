"""Transitions as one problem, and as a problem for each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._typing import Floats, Ints
from ..likelihood._observations import Observations
from ..likelihood._paths import UNSEEN, Transitions
from ..likelihood._transitions import FINE, TransitionSample
from ..model._effects import Covariates, Histories
from ..model._parameters import Model
from ..model._strata import JointModel, join_strata, members
from ..numerics._gauss import Accuracy
from ._problem import Point, Problem
from ._strata import StratifiedProblem, make_plain_problem

#: The weight of a pseudo-subject. For a constant hazard, half an event is Jeffreys' prior.
PSEUDO_WEIGHT = 0.5


class Alone(NamedTuple):
    """The problem of one transition, and the place in it of each row of the whole problem."""

    problem: Problem
    places: Ints


@dataclass(frozen=True, eq=False)
class TransitionProblem(Problem):
    """All transitions together. The models are `JointModel`, by transition and then by stratum."""

    sample: TransitionSample

    @cached_property
    def design_covariance(self) -> Floats:
        """The covariance of each transition's covariates within strata, with 0 between those."""
        numbers = range(len(self.sample.transitions.blocks))
        return linalg.block_diag(*(self.alone(k).problem.design_covariance for k in numbers))

    def adapted_to(self, model: Model, accuracy: Accuracy = FINE) -> "TransitionProblem":
        """Return the problem with its quadrature nodes placed for fits near this model."""
        return replace(self, sample=self.sample.placed_for(self._joint(model), accuracy))

    def at(self, model: Model) -> Point:
        """Return the point that a solver reaches by moving to this model."""
        return super().at(self._joint(model))

    def alone(self, k: int, others: Model | None = None) -> Alone:
        """Return one transition's problem: with the ``others`` held, or else at face value."""
        at, sample = self.sample.transitions.blocks[k], self.sample
        terms = self.l1[at], self.l2[at], self.held[at], self.extras
        if others is None or sample.is_separable:
            return Alone(*make_plain_problem(*sample.at_face_value(k), terms))
        sample = sample.holding(k, others).in_cells(k)
        if len(strata := members(sample.strata)) == 1:
            return Alone(Problem(sample, *terms), strata[0])
        samples = tuple(sample.reweighted(rows, sample.unit_weights[rows]) for rows in strata)
        return Alone(StratifiedProblem(sample, *terms, samples), np.concatenate(strata).argsort())

    def _joint(self, model: Model) -> JointModel:
        # A refit changes the coefficients of the whole, and not those of each baseline.
        return join_transitions(split_transitions(model, self.sample.transitions.blocks))


def join_transitions(models: Sequence[Model]) -> JointModel:
    """Return the model of all transitions, with their coefficients end to end."""
    coef = np.concatenate([each.coef for each in models])
    return JointModel.of([replace(own, coef=coef) for each in models for own in each.strata])


def split_transitions(model: Model, blocks: Sequence[slice]) -> list[Model]:
    """Undo `join_transitions`."""
    size = len(model.strata) // len(blocks)
    return [
        join_strata([replace(own, coef=model.coef[at]) for own in model.strata[k * size :][:size]])
        for k, at in enumerate(blocks)
    ]


def with_pseudo_subjects(
    rows: Observations, subjects: Covariates, transitions: Transitions, is_smooth: bool
) -> tuple[Observations, Covariates, Transitions]:
    """Add half an event to each baseline that has few, so that it has a maximum even without any.

    The pseudo-subject enters at its event, which is in the middle of the time at risk. So it adds
    one log hazard to the likelihood. It has the mean covariates of the real events.

    A smooth fit counts only certain events. Every death without an illness may have followed one
    that nobody saw, and the maximum then has no hazard at all.
    """
    strata = np.zeros(subjects.size, dtype=int) if subjects.strata is None else subjects.strata
    is_counted = (transitions.codes != UNSEEN) | (not is_smooth)
    legs, added = transitions.legs(rows).at_face_value(), []
    for (k, events), stratum in product(enumerate(transitions.events), range(transitions.n_strata)):
        if transitions.are_rare(is_counted * (weights := rows.weights * (strata == stratum)))[k]:
            lower, upper, entry = legs.seen_by(k, transitions)
            exits = np.where(np.isinf(upper), lower, lower / 2 + upper / 2)
            time = np.average(exits + entry, weights=weights * (exits - entry + 1e-300)) / 2
            weights = weights * events if (weights * events).any() else weights
            added.append((k, stratum, time, np.average(subjects.at_start, 0, weights)))
    if not added:
        return rows, subjects, transitions
    codes, more, times, matrix = map(np.array, zip(*added, strict=True))
    pseudo = times, times, times, np.full(times.size, PSEUDO_WEIGHT)
    ends = [times, np.where(np.isin(codes, transitions.follows), np.inf, times)]
    if (histories := subjects.histories) is not None:
        owners = np.append(histories.owners, histories.size + np.arange(times.size))
        histories = Histories.of(owners, np.append(histories.starts, times))
    return (
        Observations._make([*map(np.append, rows[:4], pseudo), None]),
        Covariates(np.vstack([subjects.matrix, matrix]), histories, np.append(strata, more)),
        replace(
            transitions,
            codes=np.append(transitions.codes, codes),
            ends=np.hstack([transitions.ends, ends]),
        ),
    )
