"""What to tell the user about a fit, in terms of their data."""

from collections.abc import Iterator
from itertools import compress

import numpy as np
from lifelines.exceptions import ConvergenceWarning, StatisticalWarning

from .._messages import Note, listing, one_per_cause
from .._typing import Ints
from ..engine._estimator import Estimate
from ..engine.selection._criteria import DegreePath
from ..engine.selection._identifiability import ALL_UNSEEN, Unidentified
from ..inputs._training import Data
from ..inputs.design._strata import in_stratum
from ..inputs.options._baseline import MAX_DEGREE
from ._result import Result
from ._truncation import describe_tail, unseen_tail

# A fit that did not converge is assumed to be at most this far below its maximum.
_UNCONVERGED_SLACK = 2.0
# By chance, the linear transform loses this much log-likelihood in under 1% of samples.
_FAR_BELOW = 5.0
_NO_MAXIMUM = "The fit did not converge: the likelihood has no unique maximum."
_SPREAD_CAUSE = (
    "The data do not determine the spread of event times{}. That happens when all intervals "
    "share a common point, when all subjects were inspected at one time, when later inspections "
    "find no more events than early ones, or under complete separation of the rows with an "
    "event from those without, by time or by a covariate."
)
_SPREAD_FIX = (
    "Do not rely on the estimates. Check the bounds with plot_intervals, or use fewer covariates."
)


def diagnose(result: Result, found: Estimate) -> list[Warning]:
    """Return the warnings that a fit deserves: one for each cause of trouble."""
    unidentified, tails = found.unidentified, []
    for part in result.parts:
        tail = part.remembered(unseen_tail)
        if tail and (tail.is_unidentified or (unidentified and tail.most_unseen > ALL_UNSEEN)):
            tails.append(Note("tail", describe_tail(part, tail), part.where))
    hidden = one_per_cause(tails)
    if unidentified is None and not result.convergence.converged:
        return [_not_converged(result, found), *_variance_notes(result), *hidden]
    if unidentified is None:
        notes = *_optimum_notes(result, found), *_variance_notes(result)
        return [*notes, *hidden]
    names = listing(compress(result.design.columns, unidentified.coef))
    if not hidden:
        plain = result.is_smooth and not result.model.prior_size
        remark = " Until then, the baseline is left parametric." * plain
        if found.by_transition:
            each = zip(result.by_transition, found.by_transition, strict=True)
            named = " and the ".join(part.name for part, (_, own) in each if own.unidentified)
            remark = f" This concerns the {named}." * bool(named)
        return [ConvergenceWarning(_unidentified_message(unidentified, names) + remark)]
    involved = f" Do not rely on the coefficient of {names}." * bool(names)
    return [ConvergenceWarning(f"{_NO_MAXIMUM} {each}{involved}") for each in hidden]


def unidentified_strata(data: Data, strata: list[int]) -> str:
    """Say why these strata have no baseline."""
    assert data.strata is not None
    cause = _SPREAD_CAUSE.format(in_stratum(data.strata[strata]))
    if data.columns.limit is not None:
        cause += " Or right truncation leaves the tail unidentified: fit it alone to see."
    return f"{cause} Merge strata, or make the column a covariate."


def _unidentified_message(unidentified: Unidentified, names: str) -> str:
    if unidentified.spread or not names:
        involved = f" Covariates involved: {names}." if names else ""
        return f"{_NO_MAXIMUM} {_SPREAD_CAUSE.format('')}{involved} {_SPREAD_FIX}"
    return (
        f"{_NO_MAXIMUM} The coefficient of {names} can grow without bound: a group has no events "
        "or only left-censored rows, or the covariate causes complete separation. Do not rely on "
        "its estimate or standard error. Merge groups, drop the covariate or set a penalizer, "
        "such as penalizer=0.01."
    )


def _not_converged(result: Result, found: Estimate) -> Warning:
    """Warn of a fit that stopped short of its maximum, where other diagnoses would mean nothing."""
    where, fixes = f" at degree {result.model.degree}" * (not result.is_smooth), []
    if result.options.settings.degrees != (0,):
        fixes.append("a parametric baseline (degree=0)" if result.is_smooth else "a lower degree")
    if (result.design.is_effect & ~result.options.held).any():
        fixes += ["fewer covariates", "a penalizer, such as penalizer=0.01"]
    cause = "The data may be too few or too coarse for this model."
    cause += f" Try {', or '.join(fixes)}." if fixes else " Check the bounds with plot_intervals."
    return ConvergenceWarning(
        f"The fit did not converge{where}: it stopped short of the likelihood's maximum, so do not "
        f"rely on its estimates or limits. {_cramped(result) if found.cramped else cause}"
    )


def _cramped(result: Result) -> str:
    return (
        f"tau={result.tau:g} is too small: no event can come after it, which holds the "
        "coefficients back. Raise tau, or use the default time_transform."
    )


def _optimum_notes(result: Result, found: Estimate) -> Iterator[Warning]:
    """Warn of what held Guan's estimator back."""
    if result.tau is None:
        return
    (path,), degree = result.degree_paths, result.model.degree
    if (degrees := _failed_contenders(path, result.options.settings.criterion)).size:
        yield ConvergenceWarning(
            f"Degrees {listing(degrees)} did not converge, and were left out of the choice. The "
            f"fit at degree {degree} converged, but one of those may be better. Compare it with "
            "the default, which takes no degree."
        )
    if found.cramped:
        yield StatisticalWarning(_cramped(result))
    elif (shortfall := found.parametric.value - found.solution.value) > _FAR_BELOW:
        yield StatisticalWarning(
            f"The log-likelihood is {shortfall:.1f} below that of a plain "
            f"{found.parametric.model.transform.name} model, so this fit describes the data badly. "
            f"Either tau={result.tau:g} is too small or too large, or the linear transform does "
            "not suit these data. Leave time_transform, tau and x0 out."
        )
    elif path.degrees[0] < degree == path.degrees[-1]:
        yield StatisticalWarning(
            f"The largest candidate degree, {degree}, was chosen, so the baseline may miss a part "
            "of the shape. Offer higher degrees, as in "
            f"degree=range({min(2 * degree + 1, MAX_DEGREE) + 1})."
        )


def _failed_contenders(path: DegreePath, criterion: str) -> Ints:
    """Return the degrees that did not converge, and might have been chosen if they had."""
    if criterion == "change_point":
        return path.degrees[~path.converged]
    loss = path.aic if criterion == "aic" else path.bic
    least = loss[path.converged].min(initial=np.inf)
    close = (loss < least + 2 * _UNCONVERGED_SLACK) | np.isinf(loss)
    return path.degrees[~path.converged & close]


def _variance_notes(result: Result) -> Iterator[Warning]:
    has_counts = result.columns.reads_counts(result.observations)
    is_guess = result.columns.weights_type == "auto" and result.observations.weights.max() > 1
    if result.options.robust and has_counts and is_guess:
        yield StatisticalWarning(
            f"The weights in {result.columns.weights!r} are whole numbers, and were read as counts "
            f"of {result.observations.weights.sum():,.0f} subjects. If they are survey weights, "
            "the standard errors are far too small: pass weights_type='sampling'. If they are "
            "counts, pass weights_type='counts'."
        )
    if result.few_units is None or not (unsupported := result.few_units.unsupported).any():
        return
    count, unit = result.scale.size, "row" if result.groups is None else "group"
    unit = unit if result.clusters is None else "cluster"
    subjects = [listing(compress(result.design.columns, unsupported[:count]))]
    if unsupported[count:].any():
        strata = result.strata
        if strata is not None:
            strata = strata[unsupported[count:].reshape(-1, len(strata)).any(axis=0)]
        subjects.append(f"the baseline{in_stratum(strata)}")
    given = "robust" if result.clusters is None else "cluster_col"
    fix = "" if result.columns.is_sampled else f" If the rows are independent, leave {given} out."
    yield StatisticalWarning(
        f"The variance of {' and of '.join(filter(None, subjects))} cannot be estimated: a single "
        f"{unit} determines it, and one {unit} cannot show how they differ. So those limits are "
        f"infinite, and no test rejects.{fix}"
    )
