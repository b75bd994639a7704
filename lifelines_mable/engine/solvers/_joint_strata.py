"""Strata that share groups. A group's likelihood ties their baselines, so all move together."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace

import numpy as np

from ..._typing import Bools
from ..likelihood._log_likelihood import Derivatives, derivatives, log_likelihood
from ..likelihood._sample import Sample
from ..model._parameters import Model
from ..model._strata import JointModel
from ._problem import Point, Problem
from ._strata import ProblemWithStrata, StratifiedProblem, carried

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

    def given_others(self, stratum: int, model: Model) -> Problem:
        """Return the whole objective, with the baselines of all strata but one held."""
        sample = self.samples[stratum]
        scale = self.sample.total_weight / sample.total_weight
        terms = scale * self.l1, scale * self.l2, self.held, self.extras
        return _OneStratum(sample, *terms, whole=self, models=model.strata, stratum=stratum)

    def _joint(self, model: Model) -> JointModel:
        """Accept any model with strata, whose own coefficients may be newer than theirs."""
        strata = self.each_stratum(model)
        return JointModel.of([carried(part, own, model.coef) for part, own, _ in strata])


@dataclass(frozen=True, eq=False, kw_only=True)
class _OneStratum(Problem):
    """A problem in the coefficients and one baseline, on the likelihood of all strata."""

    whole: Problem
    models: tuple[Model, ...]
    stratum: int

    def with_samples(self, change: Callable[[Sample], Sample]) -> Problem:
        return replace(self, sample=change(self.sample), whole=self.whole.with_samples(change))

    def of_rows(self, model: Model) -> Derivatives:
        joint = self._with_others(model)
        value, gradient, information = derivatives(self.whole.sample, joint)
        own = joint.places[self.stratum]
        return Derivatives(value, gradient[own], information[np.ix_(own, own)])

    def value(self, model: Model) -> float:
        return log_likelihood(self.whole.sample, self._with_others(model)) - self.penalty(model)

    def _with_others(self, model: Model) -> JointModel:
        models = [replace(each, coef=model.coef) for each in self.models]
        models[self.stratum] = model
        return JointModel.of(models)
