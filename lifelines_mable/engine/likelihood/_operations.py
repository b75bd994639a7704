"""The operations that every row's log-likelihood is built from.

A *term* is the log of a probability or a density at one subject's time. A *signed sum* of logs is a
product or a ratio. A *log-sum-exp* is a sum, a difference or an integral. Each operation works on
whole arrays, and gets its derivatives from those of its parts.

Here a model's weights are stated as survival coefficients, which `Baseline` describes. So a
gradient has one entry fewer than `Model.vector` for each baseline.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial, reduce
from itertools import combinations
from operator import iadd
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._typing import Floats, Ints
from ..model._parameters import Model
from ..numerics._arrays import add_columns, weighted_squares
from ._baseline import Baseline


class Evaluation(NamedTuple):
    """The model at which an `Expression` is evaluated."""

    model: Model
    baseline: Baseline
    #: Without derivatives, the values alone are computed, which takes less time.
    with_derivatives: bool
    #: For a `JointModel`, the evaluation of each of its baselines.
    strata: tuple["Evaluation", ...] = ()

    @property
    def n_parameters(self) -> int:
        """The length of a gradient."""
        return self.model.vector.shape[-1] - (len(self.strata) or 1)

    def of_baseline(self, number: int, block: slice) -> "Evaluation":
        """Return that of one of the `strata`, whose model has only this block of coefficients."""
        own = self.strata[number]
        return own._replace(model=replace(own.model, coef=self.model.coef[block]))

    def values_only(self) -> "Evaluation":
        """Return the same evaluation without derivatives."""
        strata = tuple(each.values_only() for each in self.strata)
        return Evaluation(self.model, self.baseline, False, strata)


class LogProbabilities(ABC):
    """An array of log probabilities at one model, with their derivatives in its parameters.

    The methods take a weight for each value. Those weights may be negative.
    """

    values: Floats

    @abstractmethod
    def gradient(self, weights: Floats) -> Floats:
        """Return the weighted sum of the `scores`, without forming them."""

    @abstractmethod
    def scores(self) -> Floats:
        """Return the gradient of each value, as a column. Fortran's order is the fastest."""

    @abstractmethod
    def hessian(self, weights: Floats) -> Floats:
        """Return the weighted sum of the values' Hessians."""

    def relative_hessian(self, weights: Floats) -> Floats:
        """Return the weighted sum of ``P'' / P``, where P is each probability itself."""
        return self.hessian(weights) + weighted_squares(self.scores(), weights)

    def summed_scores(self, owners: Ints, factors: Floats, size: int) -> Floats:
        """Multiply the scores by their factors, and add up those that have the same owner."""
        return add_columns(self.scores(), owners, factors, size)


#: Log probabilities as a function of the model. It is built once for the data.
Expression: TypeAlias = Callable[[Evaluation], LogProbabilities]


class Part(NamedTuple):
    """Values that go into sums."""

    expression: Expression
    #: The number of the sum that each value goes into.
    owners: Ints
    signs: Floats | float = 1.0
    #: In a log-sum-exp, the logarithm of what each probability is multiplied by.
    log_weights: Floats | float = 0.0


def signed_sum(parts: Sequence[Part], size: int) -> Expression:
    """Return ``size`` products or ratios of probabilities. An empty product is 1."""
    parts = [part for part in parts if part.owners.size]
    is_whole = len(parts) == 1 and np.array_equal(parts[0].owners, np.arange(size))
    if is_whole and np.all(parts[0].signs == 1):
        return parts[0].expression
    return partial(_SignedSum, parts, size)


def log_sum_exp(parts: Sequence[Part], size: int) -> Expression:
    """Return ``size`` weighted sums or differences of probabilities."""
    return partial(_LogSumExp, [part for part in parts if part.owners.size], size)


def certain(size: int) -> Part:
    """Return a probability of 1 for each of ``size`` sums."""
    return Part(signed_sum([], size), np.arange(size))


def repeated(expression: Expression, places: Ints) -> Expression:
    """Return the values at these places, so that one evaluation can serve many rows."""
    return partial(_Repeated, expression, places)


def across_strata(expressions: Sequence[Expression]) -> Expression:
    """Return the products of an expression for each stratum, each under its own baseline."""
    if len(expressions) == 1:
        return expressions[0]
    return across_baselines(expressions, [slice(None)] * len(expressions))


def across_baselines(
    expressions: Sequence[Expression | None], blocks: Sequence[slice]
) -> Expression:
    """Do as `across_strata`, where each expression sees only its block of the coefficients.

    A baseline without an expression has no part in the products.
    """
    return partial(_AcrossBaselines, expressions, blocks)


class _Sum(LogProbabilities):
    """Sums whose derivative in each value of a part is a known factor."""

    _parts: list[tuple[LogProbabilities, Ints, Floats]]
    _n_parameters: int

    def gradient(self, weights: Floats) -> Floats:
        gradients = (part.gradient(own) for part, own in self._weighted_parts(weights))
        return sum(gradients, np.zeros(self._n_parameters))

    def scores(self) -> Floats:
        return self._scores

    def hessian(self, weights: Floats) -> Floats:
        hessians = (part.hessian(own) for part, own in self._weighted_parts(weights))
        return sum(hessians, np.zeros((self._n_parameters,) * 2))

    @cached_property
    def _scores(self) -> Floats:
        size = self.values.size
        scores = (part.summed_scores(owners, own, size) for part, owners, own in self._parts)
        return reduce(iadd, scores) if self._parts else np.zeros((self._n_parameters, size))

    def _weighted_parts(self, weights: Floats) -> list[tuple[LogProbabilities, Floats]]:
        return [(part, weights[owners] * factors) for part, owners, factors in self._parts]


class _SignedSum(_Sum):
    def __init__(self, parts: list[Part], size: int, at: Evaluation) -> None:
        self.values, self._parts, self._n_parameters = np.zeros(size), [], at.n_parameters
        for expression, owners, signs, _ in parts:
            part = expression(at)
            self.values += np.bincount(owners, signs * part.values, size)
            self._parts.append((part, owners, np.full(owners.size, signs)))


class _LogSumExp(_Sum):
    """Each part counts with its share of the sum. The Hessian adds the scores' covariance."""

    def __init__(self, parts: list[Part], size: int, at: Evaluation) -> None:
        evaluated, peaks = [part.expression(at) for part in parts], np.full(size, -np.inf)
        logs = [each.values + part.log_weights for each, part in zip(evaluated, parts, strict=True)]
        for part, own in zip(parts, logs, strict=True):
            np.maximum.at(peaks, part.owners, own)
        # Summed as its distance from the peak, a narrow difference keeps its digits.
        distances, counts = np.zeros((2, size))
        for (_, owners, signs, _), own in zip(parts, logs, strict=True):
            distances += np.bincount(owners, signs * np.expm1(own - peaks[owners]), size)
            counts += np.bincount(owners, np.full(owners.size, signs), size)
        totals = distances + counts
        self.values, self._n_parameters = peaks + np.log(totals), at.n_parameters
        self._parts = [
            (each, owners, signs * np.exp(own - peaks[owners]) / totals[owners])
            for each, (_, owners, signs, _), own in zip(evaluated, parts, logs, strict=True)
        ]

    def hessian(self, weights: Floats) -> Floats:
        if sum(owners.size for _, owners, _ in self._parts) == self.values.size:
            # Each sum has one value, whose scores do not vary.
            return super().hessian(weights)
        return self.relative_hessian(weights) - weighted_squares(self._scores, weights)

    def relative_hessian(self, weights: Floats) -> Floats:
        hessians = (part.relative_hessian(own) for part, own in self._weighted_parts(weights))
        return sum(hessians, np.zeros((self._n_parameters,) * 2))


class _Repeated(LogProbabilities):
    def __init__(self, expression: Expression, places: Ints, at: Evaluation) -> None:
        self._distinct, self._places = expression(at), places
        self.values = self._distinct.values[places]

    def gradient(self, weights: Floats) -> Floats:
        return self._distinct.gradient(self._totals(weights))

    def scores(self) -> Floats:
        return self._distinct.scores()[:, self._places]

    def hessian(self, weights: Floats) -> Floats:
        return self._distinct.hessian(self._totals(weights))

    def _totals(self, weights: Floats) -> Floats:
        return np.bincount(self._places, weights, self._distinct.values.size).astype(float)


class _AcrossBaselines(LogProbabilities):
    def __init__(
        self, expressions: Sequence[Expression | None], blocks: Sequence[slice], at: Evaluation
    ) -> None:
        self._parts, self._n_parameters = [], at.n_parameters
        coef, start = np.arange(at.model.coef.size), at.model.coef.size
        for number, (expression, block) in enumerate(zip(expressions, blocks, strict=True)):
            stop = start + at.strata[number].n_parameters - coef.size
            if expression is not None:
                part = expression(at.of_baseline(number, block))
                self._parts.append((part, np.r_[coef[block], start:stop]))
            start = stop
        self.values = np.sum([part.values for part, _ in self._parts], axis=0)

    def gradient(self, weights: Floats) -> Floats:
        return self._placed(lambda part: part.gradient(weights))

    def scores(self) -> Floats:
        return self._placed(lambda part: part.scores())

    def summed_scores(self, owners: Ints, factors: Floats, size: int) -> Floats:
        return self._placed(lambda part: part.summed_scores(owners, factors, size))

    def hessian(self, weights: Floats) -> Floats:
        hessian = np.zeros((self._n_parameters,) * 2)
        for part, places in self._parts:
            hessian[np.ix_(places, places)] += part.hessian(weights)
        return hessian

    def relative_hessian(self, weights: Floats) -> Floats:
        # No factor's scores are squared, for the reason given in `Terms.relative_hessian`.
        hessian = np.zeros((self._n_parameters,) * 2)
        scores = [(part.scores(), places) for part, places in self._parts]
        for (first, rows), (second, columns) in combinations(scores, 2):
            hessian[np.ix_(rows, columns)] += (first * weights) @ second.T
        hessian += hessian.T
        for part, places in self._parts:
            hessian[np.ix_(places, places)] += part.relative_hessian(weights)
        return hessian

    def _placed(self, of_part: Callable[[LogProbabilities], Floats]) -> Floats:
        """Add up the parts' derivatives, each at its place among all parameters."""
        found = [(of_part(part), places) for part, places in self._parts]
        total = np.zeros((self._n_parameters, *found[0][0].shape[1:]), order="F")
        for own, places in found:
            # The coefficients and the baseline are two slices, which are far faster than a list.
            cut = np.count_nonzero(places - places[0] == np.arange(places.size))
            total[places[0] : places[0] + cut] += own[:cut]
            if cut < places.size:
                total[places[cut] : places[-1] + 1] += own[cut:]
        return total
