"""Whether the data determine a spread and a cure fraction, and what to say if they do not."""

from collections.abc import Iterator
from itertools import compress

import numpy as np
from lifelines.exceptions import ConvergenceError, StatisticalWarning
from scipy import special

from .._messages import listing
from .._typing import Bools, Floats, Ints
from ..engine._estimator import Estimate
from ..engine.likelihood._observations import Observations
from ..engine.likelihood._sample import weighted_quantiles
from ..engine.model import _curves as curves
from ..engine.model._effects import Effects
from ..engine.model._parameters import Model
from ..engine.solvers._problem import Problem
from ..inputs._training import Data, Options
from ..inputs.design._blocks import Blocks
from ..inputs.design._scaling import Scaling
from ._result import ShortGroup
from ._truncation import LAST_PART, LATE_EVENTS, UNSEEN

# A diverging cure fraction stops near a logit of 16, and no sample supports one beyond this.
_BOUNDARY = 11.0
# Follow-up is long enough if it outlasts this share of the events by this share of their span.
_LAST_EVENTS, _MARGIN = 0.99, 0.05
# A curve has not levelled off if this last part of follow-up keeps this share of the mean hazard.
_LAST_QUARTER, _KEPT = 0.25, 0.5
# A covariate of the spread counts as a main one if those explain this share of its variance.
_SPANNED = 0.9
# One warning names at most this many groups.
_NAMED = 5
_FIX = "Merge groups, take the covariate out of cure, or set a penalizer, such as penalizer=0.01."


def require_identified(found: Estimate, data: Data, options: Options, scaling: Scaling) -> None:
    """Refuse a fit whose spread or cure fraction means nothing."""
    model, layout = found.solution.model, found.solution.model.layout
    flat = np.zeros_like(options.held) if found.unidentified is None else found.unidentified.coef
    _refuse_effects(data, flat, "so few events")
    is_estimated = bool((data.design.is_intercept & ~options.held).any())
    is_short = is_estimated and lacks_follow_up(data.observations)
    if flat[layout.cure].any():
        cure = scaling.effects(data.covariates, model).cure
        assert cure is not None
        used = data.observations.weights > 0
        for end, rows in enumerate([used & (cure < -_BOUNDARY), used & (cure > _BOUNDARY)]):
            if rows.any() and not (rows == used).all():
                raise ConvergenceError(_group_message(end, rows, flat, data, is_short))
        if not is_short:
            is_zero = bool((cure[used] < -_BOUNDARY).all())
            raise ConvergenceError(_unidentified_cure_message(is_zero, flat, data))
    if is_short:
        raise ConvergenceError(
            f"The cure fraction is not identified: {_short_follow_up(data.observations)}. Those "
            "who never have the event cannot be told from those who have it later. Leave cure out."
        )
    if flat[layout.sigma].any():
        names = listing(compress(data.design.columns[layout.sigma], flat[layout.sigma]))
        raise ConvergenceError(
            f"The data do not determine the spread of a group: the coefficient of {names} can grow "
            "without bound. That happens when the group has no events, when its intervals share a "
            "common point, or when all its rows were inspected at one time. Merge groups, take the "
            "covariate out of ancillary, or set a penalizer."
        )


def require_events_for_effects(data: Data, options: Options) -> None:
    """Refuse the coefficients of a transition that nobody made."""
    if (transitions := data.transitions) is not None:
        is_empty = transitions.events @ data.observations.weights == 0
        is_empty = is_empty.repeat([at.stop - at.start for at in transitions.blocks])
        _refuse_effects(data, is_empty & ~options.held & ~options.is_penalised, "no events")


def _refuse_effects(data: Data, unknown: Bools, cause: str) -> None:
    """Refuse those of these coefficients that belong to a rare transition."""
    if (transitions := data.transitions) is None:
        return
    for k in np.flatnonzero(transitions.are_rare(data.observations.weights)).tolist():
        if names := list(compress(data.design.columns[(at := transitions.blocks[k])], unknown[at])):
            raise ConvergenceError(
                f"The coefficient of {listing(names)} has no estimate, as the "
                f"{transitions.name(k)} has {cause}. Give formula as a dict that leaves it out "
                'there, where "1" means no covariates. Or set a penalizer.'
            )


def lacks_follow_up(observations: Observations, end: float | None = None) -> bool:
    """Tell whether events are still coming at ``end``: by default, at the last survivor."""
    events = observations.take(
        np.flatnonzero(observations.weights * np.isfinite(observations.upper))
    )
    lower, upper, _, weights, _ = events
    end = _end_of_follow_up(observations) if end is None else end
    first = upper.min()
    late = weighted_quantiles(lower, weights, _LAST_EVENTS)
    last = upper[(upper > late) | (lower >= late)].min()
    if end - last > _MARGIN * (last - first):
        return False
    cut = end - LAST_PART * (end - first)
    return bool(end <= first or _share_after(events, cut) > LATE_EVENTS)


def pivot_notes(problem: Problem, found: Estimate, blocks: Blocks) -> Iterator[Warning]:
    """Warn of covariates that stretch time about a point which the baseline's shape has chosen."""
    model, covariance = found.solution.model, problem.design_covariance
    main, sigma = model.layout.main, model.layout.sigma
    may_be_parametric = not model.prior_size or not all(each.size for _, each in found.pooled)
    if not problem.extras.sigma or may_be_parametric:
        return
    shared = np.linalg.lstsq(covariance[main, main], covariance[main, sigma], rcond=None)[0]
    explained = (covariance[main, sigma] * shared).sum(axis=0) / covariance.diagonal()[sigma]
    if (alone := (explained < _SPANNED) & ~problem.held[sigma]).any():
        names = listing(name for _, name in compress(blocks.keys("")[sigma], alone))
        yield StatisticalWarning(
            f"The spread depends on {names}, and the location does not. The curves then cross at a "
            "time that the model assumes instead of estimating it, which biases sigma_. Add those "
            "covariates to the formula too."
        )


def short_follow_up(
    found: Estimate, data: Data, options: Options, scaling: Scaling
) -> tuple[tuple[ShortGroup, ...], list[Warning]]:
    """Return the groups whose cure fraction rests on a tail that nobody saw, and their warning."""
    model, observations = found.solution.model, data.observations
    free = ~options.held & (np.arange(options.held.size) >= model.layout.cure.start)
    if not free.any():
        return (), []
    fits = [(each, scaling.effects(data.covariates, each)) for each in (model, *found.close_fits)]

    def unseen_share(rows: Ints | slice, end: float) -> float:
        weights = observations.weights[rows]
        return max(_unseen_share(each, effects[rows], weights, end) for each, effects in fits)

    def short_group(rows: Ints | slice, end: float) -> ShortGroup:
        roots, membership = np.sqrt(observations.weights), np.zeros(free.size)
        columns = (data.covariates.at_start - scaling.origin) / scaling.scale
        columns, is_member = columns[:, free] * roots[:, None], np.zeros(roots.size)
        is_member[rows] = roots[rows]
        membership[free] = np.linalg.lstsq(columns, is_member, rcond=None)[0]
        return ShortGroup(membership, np.allclose(columns @ membership[free], is_member), end)

    end = _end_of_follow_up(observations)
    if free[model.layout.cure.start] and (share := unseen_share(slice(None), end)) > UNSEEN:
        message = (
            f"Follow-up is too short to identify the cure fraction: {share:.0%} of the events may "
            f"come after time {end:g}, when the last survivor was seen. The cure_ block rests on "
            "the assumed shape of that tail, so limits past that time reach 0. Report curves up to "
            "that time, which are sound."
        )
        return (short_group(slice(None), end),), [StatisticalWarning(message)]
    short = {}
    for name, rows in (data.cure_groups or {}).items():
        group = observations.take(rows := rows[observations.weights[rows] > 0])
        if 0 < np.isfinite(group.upper).sum() < rows.size:
            # In a group with few survivors, those who had the event later were followed too.
            end = float(group.lower.max())
            is_cut = lacks_follow_up(group, end) or _keeps_its_hazard(group)
            if is_cut or unseen_share(rows, end) > UNSEEN:
                short[name] = short_group(rows, end)
    if not short:
        return (), []
    named = [f"where {name} (until time {group.end:g})" for name, group in short.items()]
    more = f", and in {len(named) - _NAMED} more groups" * (len(named) > _NAMED)
    message = (
        f"Follow-up is too short to identify the cure fraction {', '.join(named[:_NAMED])}"
        f"{more}: events are still coming when it ends. Those who never have the event cannot "
        "be told from those who have it later, so do not rely on the estimate there, whose "
        "limits reach 0. Curves up to that time are sound."
    )
    return tuple(short.values()), [StatisticalWarning(message)]


def _keeps_its_hazard(observations: Observations) -> bool:
    """Tell whether the hazard at the end of follow-up is still near its mean.

    Unlike a share of the events, this shows a long tail, and allows for dropouts.
    """
    lower, upper, entry, weights, _ = observations
    closed = np.isfinite(upper)
    exits = np.where(closed, lower / 2 + upper / 2, lower)
    cut = exits.max() - _LAST_QUARTER * (exits.max() - entry.min())
    at_risk = weights @ (exits - np.maximum(entry, cut)).clip(0) / (weights @ (exits - entry))
    return bool(_share_after(observations.take(np.flatnonzero(closed)), cut) > _KEPT * at_risk)


def _share_after(events: Observations, cut: float) -> float:
    """Return the share of events after a time, with each spread evenly over its interval."""
    lower, upper, _, weights, _ = events
    width = upper - lower
    after = np.divide(upper - cut, width, out=1.0 * (upper >= cut), where=width > 0).clip(0, 1)
    return float(np.average(after, weights=weights))


def _unseen_share(model: Model, effects: Effects, weights: Floats, end: float) -> float:
    assert effects.cure is not None
    waiting = curves.survival(model, np.array([end]), effects.susceptible)
    return float(np.average(waiting, weights=weights * special.expit(-effects.cure)))


def _end_of_follow_up(observations: Observations) -> float:
    lower, upper, _, weights, _ = observations
    return float(lower[np.isinf(upper) & (weights > 0)].max(initial=0.0))


def _short_follow_up(observations: Observations) -> str:
    end = _end_of_follow_up(observations)
    cause = f"events are still coming at time {end:g}, when the last survivor is seen"
    cause = cause if end else "no row is right-censored"
    return f"there is no follow-up past the last events ({cause})"


def _group_message(end: int, rows: Bools, flat: Bools, data: Data, is_short: bool) -> str:
    involved = flat & ~data.design.is_intercept
    values = data.covariates.at_start[rows][:, involved]
    names = [name for _, name in compress(data.design.keys(""), involved)]
    shared = [f"{n!r} is {v[0]:g}" for n, v in zip(names, values.T, strict=True) if np.ptp(v) == 0]
    group = f"where {' and '.join(shared)}" if shared else f"at one end of {listing(names)}"
    cause = ("no row there stays free of the event for long enough", "no row there has an event")
    also = f" Besides, {_short_follow_up(data.observations)}." if is_short else ""
    labels = listing(data.labels[rows], rows.sum())
    return (
        f"The cure fraction runs to {end} {group}, in rows {labels}: "
        f"{cause[end]}. Its coefficients would be infinite.{also} {_FIX}"
    )


def _unidentified_cure_message(is_zero: bool, flat: Bools, data: Data) -> str:
    if is_zero:
        return (
            "The cure fraction runs to 0 for all rows, a boundary on which its coefficients are "
            "infinite. Either everyone has the event in the end, or follow-up is too short to show "
            "a plateau. Leave cure out."
        )
    names = listing(compress(data.design.columns, flat))
    return (
        f"The data do not determine the cure fraction: {names} can take any value. A group has no "
        f"events, so that its fraction runs to 1, or no follow-up past its last events. {_FIX}"
    )
