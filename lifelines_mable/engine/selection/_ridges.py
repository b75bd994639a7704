"""The sizes of ridges, from their marginal likelihood.

Smooth effects, effects that change with time and ``penalizer="auto"`` are all coefficients with a
normal prior of unknown variance. Near a fit the log-likelihood is quadratic, so the marginal
likelihood has a closed form (Wood, 2011). Half of the prior mass lies on no effect at all, and the
rest is uniform in the effective degrees of freedom. The ridge is that of their posterior mean.
"""

from dataclasses import replace

import numpy as np

from ..._typing import Floats, Ints
from ..solvers._information import net_directions
from ..solvers._newton import maximize
from ..solvers._problem import Problem, Solution

# The first fit gives each coefficient as much information as about this many events do.
_FIRST = 10.0
# Covariances take the ridge at this posterior quantile of the degrees of freedom. At the mean, they
# would take a curve for straight wherever the data cannot tell.
_LOOSE = 0.9
# The ridges have settled if no term's degrees of freedom change by more than this.
_SETTLED, _MAX_ROUNDS = 0.1, 8
# The grid of ridges has so many points, and reaches this far beyond the information on both sides.
_POINTS, _BEYOND = 300, 1e4
# A direction without any information gets this share of the largest.
_ROUNDING = 1e-12


def with_first_ridges(problem: Problem, shrunk: Ints) -> Problem:
    """Return the problem with a first guess for each ridge that is to be estimated."""
    return replace(problem, l2=np.where(shrunk, _FIRST / problem.sample.total_weight, problem.l2))


def tune_ridges(
    problem: Problem, fit: Solution, shrunk: Ints, dispersion: float
) -> tuple[Floats, Floats, Floats]:
    """Alternate between the ridges and the fit.

    Returns the ridges, the looser ones for covariances, and the coefficients.
    """
    n, at, loose = problem.sample.total_weight, np.flatnonzero(shrunk), problem.l2 * (shrunk > 0)
    terms = np.unique(shrunk[at])[:, None] == shrunk[at]
    for _ in range(_MAX_ROUNDS if np.isfinite(fit.value) else 0):
        (precision, pull), l2, change = quadratic_form(problem, fit, at), problem.l2.copy(), 0.0
        for own in terms:
            ridge = n * l2[at[own]][0]
            # These are the data's own information and their score at 0, with the others estimated.
            net = net_directions(precision, own, ~own)
            information, score = precision[own] @ net - ridge * np.eye(own.sum()), pull @ net
            sizes, axes = np.linalg.eigh(information / dispersion)
            # A likelihood that fits badly may be convex, and the ridge must outweigh that.
            least, sizes = -2 * sizes.min(), np.abs(sizes)
            sizes += _ROUNDING * (1 + sizes.max())
            both = dispersion * _ridges(sizes, (score / dispersion @ axes) ** 2 / sizes).clip(least)
            l2[at[own]], loose[at[own]] = both / n
            precision += np.diag(own * (both[0] - ridge))
            before, after = ((sizes / (sizes + r / dispersion)).sum() for r in (ridge, both[0]))
            change = max(change, abs(after - before))
        problem = replace(problem, l2=l2)
        if change < _SETTLED:
            break
        fit = maximize(problem, fit.model, _SETTLED)
    return problem.l2, loose, fit.model.coef


def quadratic_form(problem: Problem, fit: Solution, at: Ints) -> tuple[Floats, Floats]:
    """Return the information on some coefficients and their score at 0, net of all that is free."""
    others, (_, gradient, information) = problem.free(fit.model), fit.objective
    others[at] = False
    precision = information[at] @ (net := net_directions(information, at, others))
    return precision, precision @ fit.model.coef[at] + gradient @ net


def _ridges(sizes: Floats, squares: Floats) -> Floats:
    """Return the ridge and its looser one, from independent directions' information and z**2."""
    grid = np.geomspace(sizes.max() * _BEYOND, sizes.min() / _BEYOND, _POINTS)
    kept = sizes / (sizes + grid[:, None])
    evidence, df = (np.log1p(-kept) + kept * squares).sum(axis=1) / 2, kept.sum(axis=1)
    evidence = np.exp(evidence - evidence.max())
    shares = evidence * np.gradient(df) / sizes.size
    mean = shares @ df / (shares.sum() + evidence[0])
    loose = np.interp(_LOOSE, shares.cumsum() / shares.sum(), df)
    return np.exp(np.interp([mean, max(mean, loose)], df, np.log(grid)))
