"""Warnings about episodes, strata and groups that can be fitted, but may be misread."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from .._messages import listing
from ..engine._settings import Settings
from ..engine.model._links import Link
from ._training import Data, obstacle_to_trends
from .design._strata import few_events_per_stratum
from .design._time_trends import HARMFUL_SHARE, shared_trends
from .outcome._groups import group_warnings
from .table._spelling import describe_twins, near_twins

# Subjects are compared at this many times. A column must match this many stops to count as them.
_TIMES, _TELLING = 32, 3


def data_warnings(data: Data, settings: Settings) -> Iterator[str]:
    """Yield what to warn of. Raises a ValueError for episodes or groups that would be misread."""
    if data.columns.has_stops and data.columns.id is None:
        yield from _unjoined_episodes(data, settings.link)
    if data.histories is not None:
        # A column of stops may be a function of time, and either is a trend that all share.
        about_time = [*_stop_columns(data)] or [*_functions_of_time(data)]
        yield from about_time or _trend_warnings(data, settings)
    if data.strata is not None:
        yield from _stratum_warnings(data)
    if data.groups is not None:
        _require_intercepts_unexplained(data)
        yield from group_warnings(data.groups, data.observations, data.columns)


def _trend_warnings(data: Data, settings: Settings) -> Iterator[str]:
    """Warn of a trend in time that all subjects share, if the fit cannot allow for it."""
    if (fix := obstacle_to_trends(data.design, settings)) is None:
        return
    names = data.design.main.columns
    if trends := shared_trends(data.covariates, data.observations, names, HARMFUL_SHARE):
        yield (
            f"Much of covariate {listing(dict.fromkeys(trends.names))} is a trend in time that all "
            "subjects share. If the baseline's shape is not right, that trend stands in for it, "
            f"and can show an effect where there is none. {fix}, which allows for that."
        )


def _unjoined_episodes(data: Data, link: Link) -> Iterator[str]:
    rows, given = data.observations, data.observations.as_given
    # A row that is censored on a date has outlasted it, while the next one starts on that date.
    stops = np.array([rows.lower, given.lower])[:, np.isinf(rows.upper)]
    starts = given.entry[given.entry > 0]
    if data.columns.dated:
        starts, stops = starts.round(9), stops.round(9)
    if not np.isin(starts, stops).any():
        return
    cause = "Some rows start where others stop, but without id_col each row is a subject."
    fix = "Pass id_col or, for different subjects, use fit_right_censoring with entry_col."
    if link.keeps_shape or data.design.cure:
        model = "An AFT model" if link.keeps_shape else "A cure model"
        raise ValueError(f"{cause} {model} needs each subject's earlier episodes. {fix}")
    yield f"{cause} Numbers of subjects, robust errors and resamples are then wrong. {fix}"


def _stop_columns(data: Data) -> Iterator[str]:
    assert data.histories is not None
    inner = np.flatnonzero(np.isfinite(data.histories.ends))
    is_stop = (data.matrix[inner] == data.histories.ends[inner, None]).all(axis=0)
    for name in compress(
        data.design.columns, is_stop & data.design.is_effect & (inner.size >= _TELLING)
    ):
        yield (
            f"Covariate {name!r} is the time at which each episode stops, so the last one gives "
            "the outcome away. Drop it, choose covariates with `formula`, or use fit_time_varying."
        )


def _functions_of_time(data: Data) -> Iterator[str]:
    histories, observations = data.histories, data.observations
    assert histories is not None
    first, last = histories.within(observations.entry, observations.last_seen)
    is_shared, seen = np.ones(data.matrix.shape[1], dtype=bool), []
    for time in np.quantile(last, np.linspace(0, 1, _TIMES), method="lower"):
        values = data.matrix[(first < time) & (time <= last)]
        is_shared &= (values == values[:1]).all(axis=0)
        if not is_shared.any():
            return
        seen.append(values[:1])
    # A covariate that has a single value at all these times is only rare, and no function of time.
    follows_time = is_shared & np.diff(np.vstack(seen), axis=0).any(axis=0)
    for name in compress(data.design.columns, follows_time):
        yield (
            f"Covariate {name!r} seems to be the same for all subjects at any one time, so the "
            "baseline's shape can stand in for it, and its coefficient means nothing. Drop it."
        )


def _require_intercepts_unexplained(data: Data) -> None:
    """Refuse covariates that give each group a fixed effect, which would leave an sd of 0."""
    assert data.groups is not None
    main, subjects = slice(len(data.design.main.columns)), data.covariates
    values, firsts = subjects.at_start[:, main], np.unique(data.groups.codes, return_index=True)[1]
    by_group = values[firsts]
    is_shared = (values == by_group[data.groups.codes]).all(axis=0) & subjects.is_constant[main]
    if is_shared.sum() < firsts.size - 1:
        return
    if np.linalg.matrix_rank(by_group[1:, is_shared] - by_group[0, is_shared]) == firsts.size - 1:
        raise ValueError(
            f"The covariates {listing(compress(data.design.columns, is_shared))} give every group "
            f"of {data.columns.frailty!r} an effect of its own, so nothing is left for a random "
            "intercept. Drop them, or leave frailty_col out."
        )


def _stratum_warnings(data: Data) -> Iterator[str]:
    assert data.strata is not None
    for level, name in enumerate(data.strata.names):
        values = data.strata.unique(level)
        for twins in near_twins(values if values.dtype != "category" else ())[:1]:
            yield describe_twins(name, twins, "strata")
    if events := few_events_per_stratum(data.observations, data.columns, data.stratum):
        yield (
            f"The {len(data.strata)} strata have only {events:.3g} events each, on average. So "
            "many baselines can fit noise, which biases the coefficients. Merge strata, or make "
            "the column a covariate."
        )
