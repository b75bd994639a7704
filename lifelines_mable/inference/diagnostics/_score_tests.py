"""Score tests of whether the spread or the cure fraction depends on each term.

A fit keeps no covariates, so these tests are made with it, for the summary to report. They need
no refit: as in Koenker's test of equal variances, they ask whether the rows' scores for the one
spread, or the one cure fraction, vary with the term.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._typing import Floats, Ints
from ...engine._threads import serial_blas
from ...engine.likelihood._log_likelihood import row_scores
from ...engine.likelihood._observations import Observations
from ...engine.model import _curves as curves
from ...engine.model._effects import Covariates
from ...engine.solvers._strata import make_problem
from ...inputs._training import Data
from .._result import Result, TermCheck
from ..covariance._sandwich import DEPENDENT, Sandwich, loss_of_precision, p_value
from ._alternatives import NESTED, nested_checks

# A larger sample is thinned, but keeps so many rows, and so many of them with an event.
_ROWS, _EVENTS = 5000, 1000


def with_term_check(result: Result, data: Data) -> Result:
    """Return the result with the most suspect of its terms, if they can be tested."""
    if not data.terms or result.model.transform.bounded or not result.convergence.converged:
        return result
    with serial_blas(result.scale.size), np.errstate(all="ignore"):
        found = [each for each in _tests(result, data) if not np.isnan(each[0])]
    if not found:
        return result
    p, check, term = min(found)
    return replace(result, term_check=TermCheck(check, term, min(p * len(found), 1.0)))


def thinned(observations: Observations, has_counts: bool) -> Observations:
    """Keep each subject by chance, with a fixed seed: the same fit always gets the same line."""
    used, weights = observations.weights > 0, observations.weights
    share = max(_ROWS / used.sum(), _EVENTS / np.isfinite(observations.upper[used]).sum())
    if share >= 1:
        return observations
    kept = np.random.default_rng(0).binomial(weights.astype(int) if has_counts else used, share)
    return observations._replace(weights=kept * (1.0 if has_counts else weights))


def _tests(result: Result, data: Data) -> Iterator[tuple[float, str, str]]:
    """Yield the p-value, the check and the term of each test."""
    observations = thinned(data.observations, data.has_counts)
    rows, model = np.flatnonzero(observations.weights), result.model
    observations, covariates = observations.take(rows), result.standardized(data.covariates[rows])
    weights, scores = observations.weights, _row_scores(result, observations, covariates)
    clusters = None if data.clusters is None else data.clusters[rows]
    sandwich = Sandwich(weights, data.has_counts, clusters, np.arange(rows.size))

    # A penalised coefficient counts as known, which errs on the safe side.
    is_estimated = np.append(~result.options.held & (result.options.penalizer == 0), [True, True])
    for check in nested_checks(data.columns):
        block = getattr(model.layout, NESTED[check])
        if check == "spread" or model.extras.cure:
            own = scores[:, model.layout.log_spread if check == "spread" else block.start]
        else:
            check, own = "late events", _scores_for_late_events(result, observations, rows)
        known = np.column_stack([np.ones(rows.size), covariates.matrix[:, block]])
        nuisance = np.column_stack([scores[:, is_estimated], own])
        new = _residuals(covariates.matrix, known, weights)
        tested = _residuals(own[:, None] * new, nuisance, weights)
        for name, places in (data.terms or {}).items():
            p = _test(own, new[:, places], tested[:, places], sandwich, result.options.robust)
            yield p, check, name


def _row_scores(result: Result, observations: Observations, covariates: Covariates) -> Floats:
    """Return each row's derivatives in the coefficients, the location and the log spread."""
    model, none = result.model, np.zeros(result.scale.size)
    problem, places = make_problem(observations, covariates, (none, none, none > 0, model.extras))
    scores = np.zeros((problem.sample.size, model.layout.linear.stop))
    for rows, values in row_scores(problem.sample, model):
        scores[rows] = values[:, model.layout.linear]
    return scores[places] * (places >= 0)[:, None]


def _scores_for_late_events(result: Result, observations: Observations, rows: Ints) -> Floats:
    """Return scores for more survivors than the fit expects, in a fit without a cure fraction.

    That of a cure fraction itself is ``1 / S`` for a survivor, which has no finite variance. This
    one is ``F(T)**4``, as the row's bounds lead one to expect it, less its mean.
    """
    lower, upper, entry = (
        1 - curves.survival(result.model, time, result.effects[rows]) for time in observations[:3]
    )

    def mean_between(first: Floats, last: Floats | float) -> Floats:
        return np.mean([first**k * last ** (4 - k) for k in range(5)], axis=0)

    return mean_between(lower, upper) - mean_between(entry, 1.0)


def _residuals(values: Floats, known: Floats, weights: Floats) -> Floats:
    """Return what the ``known`` columns leave of others, by weighted least squares."""
    if not np.isfinite(values).all():
        return np.zeros(values.shape)
    weighted = known.T * weights
    sizes = np.sqrt(np.einsum("ij,ji->i", weighted, known))
    sizes[sizes == 0] = 1.0
    gram = weighted @ known / np.outer(sizes, sizes)
    slopes = np.linalg.lstsq(gram, weighted @ values / sizes[:, None], rcond=DEPENDENT)[0]
    return values - known @ (slopes / sizes[:, None])


def _test(own: Floats, term: Floats, tested: Floats, sandwich: Sandwich, robust: bool) -> float:
    """Test the scores ``own * term``, of which the nuisance scores have left ``tested``."""
    weights = sandwich.weights
    sizes, axes = np.linalg.eigh((term.T * weights) @ term / weights.sum())
    if not (df := int((kept := sizes > DEPENDENT).sum())):
        return np.nan
    term, tested = term @ axes[:, kept], tested @ axes[:, kept]
    variance, total = (tested.T * weights) @ tested, weights @ tested
    statistic = total @ np.linalg.pinv(variance) @ total
    # The scores are skewed, so a small group's own variance is often far too low. That of all
    # rows, which is Koenker's, sets a floor.
    pooled = np.average(own**2, weights=weights) * (term.T * weights) @ term
    statistic /= loss_of_precision((term.T * weights * own**2) @ term, pooled)
    if robust:
        clustered = sandwich.filling([(sandwich.places, tested)], df)
        statistic /= loss_of_precision(variance, clustered)
    return p_value(statistic, df, sandwich)
