"""Competing risks as one problem, and as a problem for each cause."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._typing import Ints
from ..likelihood._competing import FINE, ROUGH, CompetingSample
from ..likelihood._log_likelihood import log_likelihood
from ..likelihood._one_cause import censoring_others, holding_others
from ..model._parameters import Model
from ..model._strata import JointModel
from ..numerics._gauss import Accuracy
from ._problem import Point, Problem


class OneCause(NamedTuple):
    """The problem of one cause, and the place in it of each row of the whole problem."""

    problem: Problem
    places: Ints


@dataclass(frozen=True, eq=False)
class CompetingProblem(Problem):
    """All causes together. The models are `JointModel`, with a stratum for each cause."""

    sample: CompetingSample

    @property
    def is_separable(self) -> bool:
        """Whether the likelihood has a factor for each cause, as it has with exact times."""
        return not (self.sample.integrated | self.sample.unknown).any()

    def adapted_to(self, model: Model, accuracy: Accuracy = FINE) -> "CompetingProblem":
        """Return the problem with its quadrature nodes placed for fits near this model."""
        return replace(self, sample=self.sample.placed_for(model, accuracy))

    def at(self, model: Model) -> Point:
        """Return the point that a solver reaches by moving to this model."""
        # A refit changes the coefficients of the whole, and not those of each cause.
        return super().at(join_causes(split_causes(model, self.sample.causes.blocks)))

    def exact_log_likelihood(self, model: Model) -> float:
        """Return the log-likelihood, free of interpolation."""
        return log_likelihood(self.sample, model, exactly=True)

    def of_cause(self, cause: int, others: Model | None = None) -> OneCause:
        """Return one cause's problem: with the ``others`` held at a model, or else censored."""
        if others is None:
            sample, places = censoring_others(self.sample, cause)
        else:
            sample, places = holding_others(self.sample.placed_for(others, ROUGH), cause, others)
        at = self.sample.causes.blocks[cause]
        return OneCause(Problem(sample, self.l1[at], self.l2[at], self.held[at]), places)


def join_causes(models: Sequence[Model]) -> JointModel:
    """Return the model of all causes, with their coefficients end to end."""
    coef = np.concatenate([each.coef for each in models])
    return JointModel.of([replace(each, coef=coef) for each in models])


def split_causes(model: Model, blocks: Sequence[slice]) -> list[Model]:
    """Undo `join_causes`."""
    return [replace(own, coef=model.coef[at]) for own, at in zip(model.strata, blocks, strict=True)]
