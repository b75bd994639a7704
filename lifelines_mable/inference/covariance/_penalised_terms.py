"""The degrees of freedom of penalised terms, and their tests.

A test must not depend on the estimated ridge, which has already looked at the data. So it takes the
term's score at 0, weighs smooth directions above rough ones by a fixed ridge, and refers the sum of
squares to its own law: a weighted sum of chi-squares (Zhang and Lin, 2003).
"""

import numpy as np
from scipy import linalg

from ..._typing import Floats, Ints
from ...engine.selection._ridges import quadratic_form
from ...engine.solvers._information import inverse_root, net_directions
from ...engine.solvers._problem import Problem, Solution
from ...inputs.design._blocks import Blocks
from ._information import covariance_of
from ._sandwich import Sandwich, p_value

# The fixed ridge halves the direction at this quantile of their information. That leaves 2 to 4
# degrees of freedom, which is where most real curves are.
_HALVED = 0.8


def effective_shares(problem: Problem, fit: Solution, shrunk: Ints) -> Floats:
    """Return the share of a parameter that each coefficient counts as."""
    shares = np.ones(problem.held.size)
    if (at := np.flatnonzero(shrunk)).size:
        root = inverse_root(quadratic_form(problem, fit, at)[0], np.eye(at.size))
        shares[at] -= problem.ridge_information[at, at] * (root**2).sum(axis=1)
    return shares.clip(0)


@np.errstate(all="ignore")
def penalised_tests(
    problem: Problem, fit: Solution, sandwich: Sandwich | None, design: Blocks, inflation: float
) -> Floats:
    """Return a row for each term: a statistic and its p for no effect, and p for no bends."""
    found = np.full((len(terms := design.penalised()), 3), np.nan)
    robust = covariance_of(problem, fit, sandwich) if sandwich and terms else None
    for row, (_, term) in zip(found, terms, strict=True):
        at = np.array([j for j in term.plain + term.bends if not problem.held[j]], dtype=int)
        if not (is_bend := np.isin(at, term.bends)).any():
            continue
        precision, score = quadratic_form(problem, fit, at)
        information = precision - problem.ridge_information[np.ix_(at, at)]
        variance = information if robust is None else precision @ robust[np.ix_(at, at)] @ precision
        net = net_directions(information, is_bend, ~is_bend)
        sizes, axes = np.linalg.eigh(net.T @ information @ net)
        bends = net @ axes / np.sqrt(np.abs(sizes) + np.quantile(np.abs(sizes), _HALVED))
        plain = inverse_root(information, np.eye(at.size)[:, ~is_bend])
        score /= np.sqrt(inflation)
        row[:2] = _test(score, variance, np.hstack([plain, bends]), sandwich)
        row[2] = _test(score, variance, bends, sandwich)[1]
    return found


def _test(
    score: Floats, variance: Floats, directions: Floats, sandwich: Sandwich | None
) -> tuple[float, float]:
    """Match three moments of the sum of squares to a chi-squared law (Pearson, 1959)."""
    statistic = ((score @ directions) ** 2).sum()
    if not np.isfinite(statistic):
        return np.nan, np.nan
    weights = linalg.eigvalsh(directions.T @ variance @ directions).clip(0)
    first, second, third = (np.sum(weights**power) for power in (1, 2, 3))
    df = second**3 / third**2
    return statistic, p_value((statistic - first) * np.sqrt(df / second) + df, df, sandwich)
