"""The summary's model check: whether a spread or a cure follows the linear predictor, or a term.

It needs no table. The terms were tested with the fit, and the linear predictor is stored with it.
"""

from dataclasses import replace

import numpy as np

from ...engine.model._strata import with_coefficients
from ...engine.solvers._problem import NoEstimateError
from .._refits import along_effects, computing
from .._result import Result
from ..covariance._sandwich import Sandwich
from ._advice import SUBJECTS
from ._alternatives import Alternatives, nested_checks
from ._score_tests import thinned

# All the tests together raise a false alarm about this often.
_LEVEL = 0.01
_FAULTS = {check: f"the {subject} depends on {{}}" for check, subject in SUBJECTS.items()}
_FAULTS["late events"] = "the share of long survivors depends on {}"
_FAULTS["any cure"] = "some subjects seem never to have the event"


def model_check(result: Result) -> tuple[str, bool]:
    """Return the verdict as the summary words it, and whether the check failed."""
    if not result.convergence.converged:
        return "not run, as the fit did not converge", False
    eta = result.effects.eta[result.observations.weights > 0]
    has_effects = np.ptp(eta) > 0 or result.effects.histories is not None
    found, term = _p_values(result) if has_effects else {}, result.term_check
    faults = {_FAULTS[check].format("the covariates"): p * len(found) for check, p in found.items()}
    if term is not None:
        # The terms and the linear predictor get half of the level each.
        faults[_FAULTS[term.check].format(repr(term.term))] = term.p
        faults = {fault: p * (1 + bool(found)) for fault, p in faults.items()}
    if not faults:
        cause = "no larger model could be fitted. Call check_assumptions(df)"
        return f"not run, as {cause if has_effects else 'no covariate has an effect'}", False
    fault = min(faults, key=faults.__getitem__)
    if (p := min(faults[fault], 1.0)) < _LEVEL:
        return f"FAILED: {fault} (p={p:.2g})", True
    verdict = f"no problem found at level {_LEVEL} (p={p:.2g})"
    if term is None:
        verdict += ", but single covariates were not tested: check_assumptions(df) tests them"
    return verdict, False


def _p_values(result: Result) -> dict[str, float]:
    has_counts = result.columns.reads_counts(result.observations)
    effects, sandwich = result.effects, None
    rows = thinned(result.observations, has_counts, effects.stratum, result.groups)
    # A predictor that changes in time is tested by its first value, in a column that is held at 0.
    first = None if effects.histories is None else effects.eta[effects.histories.owners, None]
    problem, coef, places = along_effects(result, rows, effects, first)
    tested = int(first is not None)
    problem = replace(problem, held=problem.held | ((np.arange(coef.size) == 1) & bool(tested)))
    if result.options.robust:
        sandwich = Sandwich(rows.weights, has_counts, result.clusters, places).by_group(
            result.groups
        )
    model = with_coefficients(result.model, coef, problem.extras)
    with computing(coef.size):
        try:
            alternatives = Alternatives(problem, result.options.settings, model, sandwich, False)
        except NoEstimateError:
            return {}
        tests = {
            check: alternatives.add(check, [tested]) for check in nested_checks(result.columns)
        }
        if "cure" in tests:
            tests["any cure"] = alternatives.any_cure()
    return {check: test.p for check, test in tests.items() if test and not np.isnan(test.p)}
