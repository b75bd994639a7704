"""The summary's model check: of the spread, of a cure, and of effects that change with time.

It needs no table. A fit stores its linear predictor but no covariates, so the terms are tested with
the fit. Those score tests need no refit: as in Koenker's test of equal variances, they ask whether
the rows' scores for the one spread, or the one cure fraction, vary with the term.
"""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from itertools import compress

import numpy as np

from ..._typing import Floats, Ints
from ...engine.likelihood._log_likelihood import row_scores
from ...engine.likelihood._observations import Observations
from ...engine.likelihood._paths import Transitions
from ...engine.likelihood._transitions import ROUGH
from ...engine.model._effects import Covariates
from ...engine.model._strata import members, with_coefficients
from ...engine.solvers._assembly import make_problem
from ...engine.solvers._problem import NoEstimateError
from ...inputs._training import Data
from ...inputs.design.formula._matrix import DesignTerm
from ...inputs.outcome._groups import LabelledGroups
from .._refits import along_effects, computing
from .._result import Result, TermCheck
from ..covariance._sandwich import DEPENDENT, Sandwich, loss_of_precision, p_value
from ._advice import SUBJECTS
from ._alternatives import Alternatives, nested_checks, plain_terms
from ._residuals import hazard_as_seen
from ._time_check import time_tests

# All the tests together raise a false alarm about this often.
_LEVEL = 0.01
_FAULTS = {check: f"the {subject} depends on {{}}" for check, subject in SUBJECTS.items()}
_FAULTS["late events"] = "the share of long survivors depends on {}"
_FAULTS["time"] = "the effect of {} changes with time"
_FAULTS["any cure"] = "some subjects seem never to have the event"
# A large sample is thinned, but keeps at least this many rows, and this many with an event.
_ROWS, _EVENTS = 5000, 1000
# Each stratum keeps at least this many events, so that its baseline can still be fitted.
_EVENTS_IN_STRATUM = 100
# A random intercept keeps at least this many groups.
_GROUPS = 200


def model_check(result: Result) -> tuple[str, bool]:
    """Return the verdict as the summary words it, and whether the check failed."""
    if not result.convergence.converged:
        return "not run, as the fit did not converge", False
    eta = result.effects.eta[result.observations.weights > 0]
    has_effects = np.ptp(eta, axis=0).any() or result.effects.histories is not None
    found = _p_values(result) if has_effects and not result.transitions else {}
    terms = [each for each in (result.term_check, result.time_check) if each]
    faults = {_FAULTS[check].format("the covariates"): p * len(found) for check, p in found.items()}
    faults |= {_FAULTS[each.check].format(repr(each.term)): each.p for each in terms}
    # The linear predictor, the terms and time get equal shares of the level.
    faults = {fault: p * (len(terms) + bool(found)) for fault, p in faults.items()}
    if not faults:
        cause = "no larger model could be fitted. Call check_assumptions(df)"
        return f"not run, as {cause if has_effects else 'no covariate has an effect'}", False
    fault = min(faults, key=faults.__getitem__)
    if (time := result.time_check) and result.model.link.name == "ph":
        # A hazard ratio that changes sets off the other checks too.
        own = _FAULTS["time"].format(repr(time.term))
        fault = own if faults[own] < _LEVEL else fault
    if (p := min(faults[fault], 1.0)) < _LEVEL:
        return f"FAILED: {fault} (p={p:.2g})", True
    verdict = f"no problem found at level {_LEVEL} (p={p:.2g})"
    if result.term_check is None:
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


def with_term_check(result: Result, data: Data) -> Result:
    """Return the result with the most suspect of its terms, if they can be tested."""
    if not data.terms or result.model.transform.bounded or not result.convergence.converged:
        return result
    observations = thinned(data.observations, data.has_counts, data.stratum, data.groups)
    rows = np.flatnonzero(observations.weights)
    some = data._replace(observations=observations).take(rows)
    with computing(result.scale.size), np.errstate(all="ignore"):
        # With a random intercept, only groups have scores, and these tests need those of rows.
        found = [] if data.groups else list(_tests(result, data, some, rows))
        tests = time_tests(result, some, result.model)
        of_time = [(test.p, "time", _key(data, block, term)) for block, term, test in tests]
    return replace(result, term_check=_most_suspect(found), time_check=_most_suspect(of_time))


def _key(data: Data, block: str, term: DesignTerm) -> Hashable:
    return (block, str(term.name)) if data.transitions else str(term.name)


def _most_suspect(tests: list[tuple[float, str, Hashable]]) -> TermCheck | None:
    if not (tests := [each for each in tests if not np.isnan(each[0])]):
        return None
    p, check, term = min(tests, key=lambda each: each[0])
    return TermCheck(check, term, min(p * len(tests), 1.0))


def thinned(
    observations: Observations,
    has_counts: bool,
    strata: Ints | None,
    groups: LabelledGroups | None = None,
) -> Observations:
    """Keep each subject, or each group, by chance. The seed is fixed, so the verdict is too."""
    used, weights = observations.weights > 0, observations.weights
    strata = np.zeros(used.size, dtype=int) if strata is None else strata
    events = np.bincount(strata, used & np.isfinite(observations.upper))
    shares = np.maximum(
        max(_ROWS / used.sum(), _EVENTS / events.sum()), _EVENTS_IN_STRATUM / events
    )
    if shares.min() >= 1:
        return observations
    rng = np.random.default_rng(0)
    if groups is not None:
        is_kept = rng.random(len(groups.labels)) < max(shares.max(), _GROUPS / len(groups.labels))
        return observations._replace(weights=weights * is_kept[groups.codes])
    counts = np.ceil(weights).astype(int) if has_counts else used
    kept = rng.binomial(counts, np.minimum(shares, 1.0)[strata])
    return observations._replace(weights=kept * weights / np.maximum(counts, 1))


def _tests(
    result: Result, data: Data, some: Data, rows: Ints
) -> Iterator[tuple[float, str, Hashable]]:
    """Yield the p-value, the check and the term of each test, on ``some`` of the ``rows``."""
    observations, covariates = some.observations, result.standardized(some.covariates)
    weights, transitions, layout = observations.weights, some.transitions, result.model.layout
    scores = _row_scores(result, observations, covariates, transitions)
    sandwich = Sandwich(weights, data.has_counts, some.clusters, np.arange(rows.size))
    centred = _centred_in_strata(covariates, weights)

    # A penalised coefficient counts as known, which errs on the safe side.
    is_estimated = np.ones(scores.shape[1], dtype=bool)
    is_estimated[layout.coef] = ~result.options.held & ~result.options.is_penalised
    # Each test has its check, the rows' scores, the covariates that act on those, and its terms.
    spreads, is_constant = scores[:, layout.log_spread :: 2].T, data.covariates.is_constant
    plain = (each for each in plain_terms(data) if is_constant[each[1].places].all())
    terms = {_key(data, block, term): term.places for block, term in plain}
    tests = [("spread", spreads[0], layout.sigma, terms)]
    if transitions:
        coef = np.arange(layout.coef.stop)
        usable = ~transitions.are_rare(data.observations.weights[rows])
        tests = [
            (
                "spread",
                own,
                layout.sigma,
                {n: at for n, at in terms.items() if at[0] in coef[block]},
            )
            for own, block in compress(zip(spreads, transitions.blocks, strict=True), usable)
        ]
    elif result.model.extras.cure:
        tests.append(("cure", scores[:, layout.cure.start], layout.cure, terms))
    elif "cure" in nested_checks(data.columns):
        late = _scores_for_late_events(result, observations, rows)
        tests.append(("late events", late, layout.cure, terms))
    for check, own, block, named in tests:
        new = _residuals(centred, centred[:, block], weights)
        # All strata share the slopes on these scores. Slopes of their own would overfit in small
        # strata, and the variance would be too low.
        nuisance = np.column_stack([scores[:, is_estimated], own])
        tested = _residuals(own[:, None] * new, nuisance, weights)
        for name, places in named.items():
            p = _test(own, new[:, places], tested[:, places], sandwich, result.options.robust)
            yield p, check, name


def _row_scores(
    result: Result, rows: Observations, covariates: Covariates, transitions: Transitions | None
) -> Floats:
    """Return each row's scores for the coefficients, and its baselines' locations and spreads."""
    model, none, found = result.model, np.zeros(result.scale.size), []
    restraints = none, none, none > 0, model.extras
    problem, places = make_problem(rows, covariates, restraints, transitions=transitions)
    for sample, own in problem.adapted_to(model, ROUGH).pieces(model):
        linear = np.flatnonzero(own.mask(coef=True, placement=True))
        units = np.where(linear < none.size, 1.0, own.natural_units[linear])
        found.append(scores := np.zeros((sample.size, linear.size)))
        for chunk, values in row_scores(sample, own):
            scores[chunk] = values[:, linear] * units
    coef, baselines = np.split(
        np.concatenate(found)[places[: covariates.size]], [none.size], axis=1
    )
    # A row has scores in only one of each transition's strata.
    baselines = baselines.reshape(len(coef), len(result.design.places) or 1, -1, 2).sum(axis=2)
    return np.hstack([coef, baselines.reshape(len(coef), -1)])


def _scores_for_late_events(result: Result, observations: Observations, rows: Ints) -> Floats:
    """Return scores for more survivors than the fit expects, in a fit without a cure fraction.

    The score of a cure fraction itself is ``1 / S`` for a survivor, which has no finite variance.
    This one is the expected value of ``F(T)**4`` within the row's bounds, less its mean.
    """
    windows = observations.as_windows
    from_0 = windows._replace(entry=np.zeros(rows.size))
    hazards = (hazard_as_seen(result.model, from_0, result.effects[rows], t) for t in windows[:3])
    lower, upper, entry = (-np.expm1(-hazard) for hazard in hazards)

    def mean_between(first: Floats, last: Floats | float) -> Floats:
        return np.mean([first**k * last ** (4 - k) for k in range(5)], axis=0)

    return mean_between(lower, upper) - mean_between(entry, 1.0)


def _centred_in_strata(subjects: Covariates, weights: Floats) -> Floats:
    """Return the first covariates less their mean in the stratum: exactly 0 if they equal it."""
    centred = subjects.at_start.copy()
    for rows in [slice(None)] if subjects.strata is None else members(subjects.strata):
        centred[rows] -= centred[rows][:1]
        centred[rows] -= np.average(centred[rows], axis=0, weights=weights[rows])
    return centred


def _residuals(values: Floats, known: Floats, weights: Floats) -> Floats:
    """Return what the ``known`` columns leave of others, by weighted least squares."""
    if not np.isfinite(values).all():
        return np.zeros(values.shape)
    sizes = np.sqrt(weights @ known**2)
    known = known / np.where(sizes > 0, sizes, 1.0)
    weighted = known.T * weights
    return values - known @ np.linalg.lstsq(weighted @ known, weighted @ values, DEPENDENT)[0]


def _test(own: Floats, term: Floats, tested: Floats, sandwich: Sandwich, robust: bool) -> float:
    """Test the scores ``own * term``, of which the nuisance scores have left ``tested``."""
    weights = sandwich.weights
    sizes, axes = np.linalg.eigh((term.T * weights) @ term / weights.sum())
    if not (df := int((kept := sizes > DEPENDENT).sum())):
        return np.nan
    term, tested = term @ axes[:, kept], tested @ axes[:, kept]
    variance, total = (tested.T * weights) @ tested, weights @ tested
    statistic = total @ np.linalg.pinv(variance) @ total
    # The scores are skewed, so a small group's own variance is often far too low. Koenker's
    # variance, pooled over all rows, is used as a floor.
    pooled = np.average(own**2, weights=weights) * (term.T * weights) @ term
    statistic /= loss_of_precision((term.T * weights * own**2) @ term, pooled)
    if robust:
        clustered = sandwich.filling([(sandwich.places, tested)], df)
        statistic /= loss_of_precision(variance, clustered)
    return p_value(statistic, df, sandwich)
