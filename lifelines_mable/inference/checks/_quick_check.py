"""The summary's model check: whether a spread or a cure follows the link's linear predictor.

That needs no table, and one covariate however many the fit has.
"""

from dataclasses import replace

import numpy as np

from ...engine._threads import serial_blas
from ...engine.likelihood._observations import Observations
from ...engine.solve._problem import NoEstimateError
from .._refits import along_effects
from .._result import Result
from .._sandwich import Sandwich
from ._advice import SUBJECTS
from ._alternatives import Alternatives, nested_checks

# The three tests together raise a false alarm about this often.
_LEVEL = 0.01
# A larger sample is thinned, but keeps so many rows, and so many of them with an event.
_ROWS, _EVENTS = 5000, 1000
_FAULTS = {check: f"the {subject} varies" for check, subject in SUBJECTS.items()}
_FAULTS["any cure"] = "some seem never to have the event"


def model_check(result: Result) -> str:
    """Return the verdict, as the summary words it."""
    if structure := result.columns.structure:
        return f"not run, as it cannot be combined with {structure[0]}"
    if not result.convergence.converged:
        return "not run, as the fit did not converge"
    if not np.ptp(result.effects.eta[result.observations.weights > 0]):
        return "not run, as no covariate has an effect"
    if result.columns.cluster is not None and result.clusters is None:
        return "not run, as an earlier release did not store the clusters"
    if not (found := _p_values(result)):
        return "not run, as no larger model can be fitted along the linear predictor"
    check = min(found, key=found.__getitem__)
    if (p := min(found[check] * len(found), 1.0)) >= _LEVEL:
        return f"quiet along the linear predictor (p={p:.2g}); single covariates are untested"
    return f"FAILED: {_FAULTS[check]} (p={p:.2g}). Call check_assumptions(df)."


def _p_values(result: Result) -> dict[str, float]:
    has_counts = result.columns.reads_counts(result.observations)
    rows, sandwich = _thinned(result.observations, has_counts), None
    problem, coef, places = along_effects(rows, result.effects)
    if result.options.robust:
        sandwich = Sandwich(rows.weights, has_counts, result.clusters, places)
    model, eta = (
        replace(result.model, coef=coef, extras=problem.extras),
        problem.sample.covariates[:1],
    )
    with serial_blas(coef.size):
        try:
            alternatives = Alternatives(problem, result.options.settings, model, sandwich, False)
        except NoEstimateError:
            return {}
        tests = {check: alternatives.add(check, eta) for check in nested_checks(result.columns)}
        if "cure" in tests:
            tests["any cure"] = alternatives.any_cure()
    return {check: test.p for check, test in tests.items() if test and not np.isnan(test.p)}


def _thinned(observations: Observations, has_counts: bool) -> Observations:
    """Keep each subject by chance, with a fixed seed: the same fit always gets the same line."""
    used, weights = observations.weights > 0, observations.weights
    share = max(_ROWS / used.sum(), _EVENTS / np.isfinite(observations.upper[used]).sum())
    if share >= 1:
        return observations
    kept = np.random.default_rng(0).binomial(weights.astype(int) if has_counts else used, share)
    return observations._replace(weights=kept * (1.0 if has_counts else weights))
