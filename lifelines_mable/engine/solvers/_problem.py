"""What the solvers maximise, and how they know that they are done."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Bools, Floats, Ints
from ..likelihood._expressions import Chunk
from ..likelihood._groups import ROUGH
from ..likelihood._log_likelihood import (
    Derivatives,
    derivatives,
    evaluation,
    log_likelihood,
    row_scores,
)
from ..likelihood._operations import Evaluation
from ..likelihood._sample import Sample
from ..likelihood._transitions import FINE
from ..model._layout import NO_EXTRAS, Extras
from ..model._parameters import Model
from ..model._prior import Prior
from ..numerics._arrays import times_vector, transposed
from ..numerics._gauss import Accuracy

#: The optimality conditions hold to this, per observation. Estimates are then within about
#: as much of the optimum, and rounding in the gradient is still far below it.
TOLERANCE = 1e-7
#: The fields of a `Problem` after its sample.
Restraints = tuple[Floats, Floats, Bools, Extras]
#: Adds something up over chunks of rows: for a stack of strata, by stratum.
Total = Callable[[Iterable[Chunk], Evaluation], Any]


class NoEstimateError(Exception):
    """The data and settings admit no estimate. The message says why."""

    #: The number of the transition that has none, in a model of several.
    transition: int | None = None


class Point(NamedTuple):
    """A model, and the objective there."""

    model: Model
    objective: Derivatives

    def under(self, prior: Prior) -> "Point":
        """Return the point with its prior resized, which takes no pass over the rows."""
        model, (value, gradient, information) = self
        assert model.prior is not None
        at, gradient, information = model.layout.weights, gradient.copy(), information.copy()
        value += model.prior.penalty(model.weights) - prior.penalty(model.weights)
        gradient[at] += model.prior.pull(model.weights) - prior.pull(model.weights)
        information[at, at] += prior.precision - model.prior.precision
        return Point(replace(model, prior=prior), Derivatives(value, gradient, information))


@dataclass(frozen=True, eq=False)
class Problem:
    """Maximise ``loglik - n * sum(l1 * |coef| + l2 * coef**2 / 2)`` over what is not held."""

    sample: Sample
    l1: Floats
    l2: Floats
    held: Bools
    extras: Extras = NO_EXTRAS

    @property
    def parts(self) -> list["Problem"]:
        """The problem of each stratum."""
        return [self]

    def each_stratum(self, model: Model) -> Iterator[tuple["Problem", Model, int]]:
        """Yield each stratum's problem and model, and the first of its places among all units."""
        # Groups have the same numbers in all strata.
        sizes = (part.sample.size * (part.sample.groups is None) for part in self.parts)
        firsts = accumulate(sizes, initial=0)
        return zip(self.parts, model.strata, firsts, strict=False)

    def with_covariates(self, change: Callable[[Floats], Floats]) -> "Problem":
        """Do as `Sample.with_covariates`. The caller must adapt the other fields to them."""
        return self.with_samples(lambda sample: sample.with_covariates(change))

    def with_samples(self, change: Callable[[Sample], Sample]) -> "Problem":
        """Return the problem with a change made to its sample, and to that of each stratum."""
        return replace(self, sample=change(self.sample))

    @cached_property
    def rough(self) -> "Problem":
        """The problem with fewer quadrature nodes, for fits that stop short of their maximum."""
        return self if self.sample.groups is None else self.with_samples(_with_rough_rule)

    @property
    def rough_error(self) -> float:
        """The most by which the `rough` quadrature, if this problem has it, moves the objective."""
        groups = self.sample.groups
        return ROUGH * groups.weights.sum() if groups and groups.tolerance == ROUGH else 0.0

    def adapted_to(self, model: Model, accuracy: Accuracy = FINE) -> "Problem":
        """Return the problem with any fixed quadrature nodes placed for fits near this model."""
        return self

    @property
    def is_frailty(self) -> Bools:
        """Marks the standard deviation of any random intercept among the coefficients."""
        return self.extras.marks_frailty(self.held.size)

    def independent(self) -> "Problem":
        """Return the problem of independent rows, in which any random intercept is held at 0."""
        if self.sample.groups is None:
            return self
        plain = self.with_samples(lambda sample: replace(sample, groups=None))
        return replace(plain, held=self.held | self.is_frailty)

    def baselines(self, model: Model) -> list["Solution"]:
        """Return the fits of the baselines that the problem maximises over by itself, if any."""
        return []

    @cached_property
    def shares(self) -> Floats:
        """Each stratum's share of the total weight."""
        totals = np.array([part.sample.total_weight for part in self.parts])
        return totals / totals.sum()

    @cached_property
    def design_covariance(self) -> Floats:
        """The covariance of the covariates within strata. The baselines absorb that between."""
        each = [part.sample.design_covariance for part in self.parts]
        return np.tensordot(self.shares, each, 1)

    @cached_property
    def gram(self) -> Floats:
        """The matrix that gives a move of the coefficients its mean square effect on the rows."""
        main, sigma, cure = self.extras.places(self.held.size)
        gram = np.zeros_like(self.design_covariance)
        for at in (main, sigma):
            gram[at, at] = self.design_covariance[at, at]
        gram[self.is_frailty, self.is_frailty] = 1.0
        if self.extras.cure:
            # No baseline absorbs a difference in cure, so this block varies between strata too.
            gram[cure, cure] = self.sample.design_covariance[cure, cure]
            gram[cure.start, cure.start] = 1.0
        return gram

    @property
    def free_main(self) -> Bools:
        """Marks the link's own coefficients that are not held."""
        return ~self.held & (np.arange(self.held.size) < self.extras.places(self.held.size)[0].stop)

    def free(
        self, model: Model, *, coef: bool = True, placement: bool = True, weights: bool = True
    ) -> Bools:
        """Mark the entries of `Model.vector` that a solver may move: by default, all not held."""
        free = model.mask(~self.held & coef, placement, weights)
        for own, at in model.baselines:
            free[at] &= own.n_weights > 1
        return free

    def penalty(self, model: Model) -> float:
        """Return what the penalty and any priors take off the log-likelihood."""
        return self._coef_penalty(model) + model.prior_penalty

    def value(self, model: Model) -> float:
        """Return the objective."""
        return log_likelihood(self.sample, model) - self.penalty(model)

    def log_likelihood(self, solution: "Solution") -> float:
        """Return a solution's objective without the penalty."""
        return solution.value + self.penalty(solution.model)

    def exact_log_likelihood(self, model: Model) -> float:
        """Return the log-likelihood, free of the interpolation that large samples are fitted by."""
        return sum(log_likelihood(*each, exactly=True) for each in self.pieces(model))

    def pieces(self, model: Model) -> list[tuple[Sample, Model]]:
        """Return the samples whose log-likelihoods add up, each with its model."""
        return [(self.sample, model)]

    def over_pieces(self, total: Total, model: Model) -> list[Any]:
        """Return a total over the chunks of each of the `pieces`."""
        return [total(sample.chunks, evaluation(sample, own)) for sample, own in self.pieces(model)]

    def derivatives(self, model: Model) -> Derivatives:
        """Return the objective and its derivatives: at a kink, the steepest one-sided slope."""
        return self._objective(model, with_prior(model, self.of_rows(model)))

    def of_rows(self, model: Model) -> Derivatives:
        """Return the log-likelihood alone, and its derivatives in `Model.vector`."""
        return derivatives(self.sample, model)

    def at(self, model: Model) -> Point:
        """Return the point that a solver reaches by moving to this model."""
        return Point(model, self.derivatives(model))

    def scores(self, model: Model, directions: Floats) -> Iterator[tuple[Ints, Floats]]:
        """Yield places in the sample, and those rows' gradients along the columns given."""
        return ((rows, scores @ directions) for rows, scores in row_scores(self.sample, model))

    @cached_property
    def ridge_information(self) -> Floats:
        """The information on the coefficients that a ridge penalty adds."""
        return np.diag(self.sample.total_weight * self.l2)

    def kkt_residual(self, model: Model, gradient: Floats, free: Bools) -> float:
        """Return the largest violation of the optimality conditions, per observation.

        These are a zero gradient and, for the weights, Guan's Theorem 1: ``Psi_j <= 1``,
        with equality where ``p_j > 0``.
        """
        violations = gradient / self.sample.total_weight * model.natural_units
        for own, at in model.baselines:
            np.maximum(violations[at], 0.0, out=violations[at], where=own.weights <= 0)
        return float(np.abs(violations[free]).max(initial=0.0))

    def _objective(self, model: Model, of_sample: Derivatives) -> Derivatives:
        """Add the penalty."""
        value, gradient, information = of_sample
        n, coef = self.sample.total_weight, model.layout.coef
        smooth = gradient[coef] - n * self.l2 * model.coef
        kink = n * self.l1
        pull = np.where(model.coef == 0, np.clip(smooth, -kink, kink), kink * np.sign(model.coef))
        gradient[coef] = smooth - pull
        information[coef, coef] += self.ridge_information
        if sd := model.frailty_sd:
            # Near 0, a likelihood that rises with the standard deviation is convex in it, but
            # concave in the variance. This term, which is 0 at a maximum, takes the latter's shape.
            at = model.layout.frailty
            information[at, at] += max(gradient[at], 0.0) / sd
        return Derivatives(value - self._coef_penalty(model), gradient, information)

    def _coef_penalty(self, model: Model) -> float:
        per_row = self.l1 @ np.abs(model.coef) + self.l2 @ model.coef**2 / 2
        return self.sample.total_weight * float(per_row)


def _with_rough_rule(sample: Sample) -> Sample:
    return replace(sample, groups=sample.groups and sample.groups._replace(tolerance=ROUGH))


# A trial point may have a weight that has underflowed to 0. Its value comes back as -inf.
@np.errstate(all="ignore")
def with_prior(model: Model, in_weights: Derivatives) -> Derivatives:
    """Restate derivatives in the log weights and add their prior, if the model has one."""
    value, gradient, information = in_weights
    for own, at in model.baselines:
        if (prior := own.prior) is None:
            continue
        back = transposed(jacobian := prior.jacobian(weights := own.weights))
        gradient[..., at] = times_vector(back, gradient[..., at])
        information[..., at] = information[..., at] @ jacobian
        information[..., at, :] = back @ information[..., at, :]
        information[..., at, at] += prior.information - prior.curvature(weights, gradient[..., at])
        gradient[..., at] -= prior.pull(weights)
        value = np.fmax(value - prior.penalty(weights), -np.inf)
    return Derivatives(value, gradient, information)


class Solution(NamedTuple):
    """Where a solver stopped."""

    model: Model
    objective: Derivatives
    iterations: int
    kkt_residual: float
    #: Whether the end of a bounded support holds the coefficients back.
    resting: bool = False
    #: Whether the solver stopped early, because its caller asked only for a rough fit.
    stopped: bool = False
    #: What its next step was then expected to gain.
    gain: float = 0.0

    @property
    def point(self) -> Point:
        """The model and the objective, from which a solver can go on."""
        return Point(self.model, self.objective)

    @property
    def value(self) -> float:
        """The objective."""
        return self.objective.value

    @property
    def peak(self) -> float:
        """The objective that the maximum is expected to have."""
        return self.value + self.gain

    @property
    def converged(self) -> bool:
        """Whether the optimality conditions hold."""
        return self.kkt_residual <= TOLERANCE

    @property
    def is_settled(self) -> bool:
        """Whether the fit is as close to a maximum as its caller asked."""
        return self.converged or self.stopped

    @property
    def merit(self) -> float:
        """The objective, with a bonus that ranks a converged fit above one barely higher."""
        return self.value + 1e-3 * self.converged


#: Maximises a problem from a start, over the marked entries of the model's vector.
Solver = Callable[[Problem, Model | Point, Bools], Solution]
