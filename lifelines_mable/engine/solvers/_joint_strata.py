"""Strata that share groups. A group's likelihood ties their baselines, so all move together."""

from dataclasses import dataclass, fields

from ..._typing import Bools
from ..likelihood._log_likelihood import log_likelihood
from ..model._parameters import Model
from ..model._strata import JointModel
from ._problem import Point, Problem
from ._strata import ProblemWithStrata, StratifiedProblem, with_mean_subject_held

#: Solvers hold the information on all baselines in one matrix, whose algebra grows with the cube
#: of their number.
MAX_JOINT_STRATA = 30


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

    def exact_log_likelihood(self, model: Model) -> float:
        """Return the log-likelihood, free of interpolation."""
        return log_likelihood(self.sample, self._joint(model), exactly=True)

    def _joint(self, model: Model) -> JointModel:
        """Accept any model with strata, whose own coefficients may be newer than theirs."""
        strata = self.each_stratum(model)
        return JointModel.of(
            [with_mean_subject_held(part, own, model.coef) for part, own, _ in strata]
        )
