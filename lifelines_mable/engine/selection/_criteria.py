"""The degree of a smooth baseline, and the table of the fits that a baseline is chosen from."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._typing import Bools, Floats, Ints
from ..likelihood._sample import Sample
from ..model._parameters import Model
from ..solvers._problem import Problem, Solution

#: This is called with a description of each fit, its log-likelihood, and whether it converged.
Progress = Callable[[str, float, bool], None]

# A smooth baseline has this degree up to this many rows. It then grows slowly, up to the ceiling.
_SMOOTH_DEGREE, _SMOOTH_ROWS, _SMOOTH_CEILING = 40, 10_000, 100


class DegreePath(NamedTuple):
    """The fits that a baseline was chosen from, by increasing degree."""

    degrees: Ints
    log_likelihood: Floats
    aic: Floats
    bic: Floats
    change_point: Floats
    converged: Bools
    #: For a smooth baseline: each fit's family, the size of its prior, and its weight in limits.
    transforms: list[str] | None = None
    sizes: Floats | None = None
    weights: Floats | None = None

    def with_fewer(self, count: float, problem: Problem) -> "DegreePath":
        """Return the table of fits that have so many parameters fewer."""
        bic = self.bic - count * np.log(problem.sample.total_weight)
        return self._replace(aic=self.aic - 2 * count, bic=bic)


def ignore_progress(*_: object) -> None:
    """Report nothing."""


def smooth_degree(sample: Sample) -> int:
    """Return the degree of a smooth baseline."""
    growth = max(sample.total_weight / _SMOOTH_ROWS, 1.0) ** 0.1
    return int(min(round(_SMOOTH_DEGREE * growth), _SMOOTH_CEILING))


def count_parameters(problem: Problem, model: Model) -> int:
    """Count the free coefficients, locations and spreads, and the weights that have no prior."""
    placement = 0 if model.transform.bounded else 2
    weights = sum(each.weights.size - 1 for each in model.strata if each.prior is None)
    return int(np.count_nonzero(~problem.held)) + placement * len(model.strata) + weights


def tabulate_fits(
    problem: Problem, fits: Sequence[Solution], counts: Sequence[float]
) -> DegreePath:
    """Tabulate any fits, which have these numbers of parameters."""
    log_likelihood = np.array([problem.log_likelihood(fit) for fit in fits])
    return DegreePath(
        np.array([fit.model.degree for fit in fits]),
        log_likelihood,
        aic=2 * np.array(counts) - 2 * log_likelihood,
        bic=np.log(problem.sample.total_weight) * np.array(counts) - 2 * log_likelihood,
        change_point=np.full(len(fits), np.nan),
        converged=np.array([fit.converged for fit in fits]),
    )
