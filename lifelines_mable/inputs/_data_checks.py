"""Errors and warnings for episodes, strata and groups that would or may be misread."""

from collections.abc import Iterator
from itertools import compress

import numpy as np
import pandas as pd

from .._messages import listing
from .._typing import Bools
from ..engine._settings import Settings
from ..engine.likelihood._observations import Observations
from ..engine.likelihood._sample import weighted_quantiles
from ..engine.selection._time_trends import HARMFUL_SHARE, NOTABLE_SHARE, shared_trends
from ._added_terms import obstacle_to_trends
from ._training import Data
from .design._strata import few_events_per_stratum
from .outcome._groups import group_warnings
from .outcome._transitions import hidden_illness_warnings
from .outcome._unjoined import refuse_unjoined_episodes

# Subjects are compared at this many times. A column must match this many stops to count as them.
_TIMES, _TELLING = 32, 3


def check_data(df: pd.DataFrame, data: Data, settings: Settings) -> Iterator[str]:
    """Yield what to warn of. Raises a ValueError for episodes or groups that would be misread."""
    rows, link = data.recorded or data.observations, settings.link
    # Episodes may stand as subjects where the hazard needs no past, and clusters join them.
    forgets_past = link.has_clock and not link.keeps_shape and data.design.cure is None
    may_chain = forgets_past and data.clusters is not None
    if data.groups is not None and not data.groups.enter_together:
        # A subject's recurrent events are a group. No link needs a past if the covariates stay.
        may_chain = forgets_past or _is_constant_in_groups(data)
    if data.columns.id is None and data.columns.has_stops and not may_chain:
        _refuse_chained_rows(rows)
    elif data.columns.id is None and not data.columns.has_stops:
        refuse_unjoined_episodes(df, data.columns, rows, may_chain)
    if data.histories is not None:
        _refuse_stop_columns(data)
        # A function of time is a trend that all share, too.
        yield from [*_functions_of_time(data)] or _trend_warnings(data, settings)
    if (
        settings.degrees == (0,)
        and data.strata is not None
        and (events := few_events_per_stratum(data.observations, data.columns, data.stratum))
    ):
        yield (
            f"The {len(data.strata)} strata have only {events:.3g} events each, on average. So "
            "many baselines can fit noise, which biases the coefficients at degree 0. Leave degree "
            "out, and the fit corrects for that."
        )
    if data.transitions is not None:
        yield from hidden_illness_warnings(data.transitions, rows, data.columns)
    if data.groups is not None:
        _require_intercepts_unexplained(data)
        yield from group_warnings(data.groups, data.observations, data.columns)


def _trend_warnings(data: Data, settings: Settings) -> Iterator[str]:
    """Warn of a trend in time that all subjects share, if the fit cannot allow for it."""
    if (fix := obstacle_to_trends(data.design, settings)) is None:
        return
    names = data.design.columns[: sum(len(own.columns) for _, own, _ in data.design.mains())]
    is_aft = settings.link.regresses_log_time and not settings.keeps_instants
    products = list(compress(names, _is_times_time(data))) if is_aft else []
    share = NOTABLE_SHARE if products else HARMFUL_SHARE
    if trends := shared_trends(data.covariates, data.observations, names, share):
        if products:
            raise ValueError(
                f"Covariate {listing(products)} is another one times time. Under AFT it stands in "
                "for the baseline's shape, and shows effects where there are none. Drop it, and "
                "name the other covariate in time_varying_effects."
            )
        yield (
            f"Much of covariate {listing(dict.fromkeys(trends.names))} is a trend in time that all "
            "subjects share. If the baseline's shape is not right, that trend stands in for it, "
            f"and can show an effect where there is none. {fix}, which allows for that."
        )


def _is_times_time(data: Data) -> Bools:
    """Mark the covariates that are, at any one time, other multiples of those that never change."""
    subjects, histories = data.covariates, data.histories
    assert histories is not None
    late = weighted_quantiles(starts := histories.starts, np.sign(starts), 0.75)
    rows = data.followed.last_seen >= late
    known = np.c_[subjects.at_start[:, subjects.is_constant], np.ones(subjects.size)][rows]
    changes = (subjects.at(np.nextafter(late, np.inf).item()) - subjects.at_start)[rows]
    rest = changes - known @ np.linalg.lstsq(known, changes, rcond=None)[0]
    found = (
        (rows.sum() > known.shape[1])
        & (rest.var(axis=0) < 1e-9 * changes.var(axis=0))
        & (np.ptp(changes, axis=0) > 1e-9 * np.abs(changes).max(axis=0))
    )
    for _, term in data.terms:
        found[term.places] |= data.columns.start in term.variables and len(term.variables) > 1
    return found


def _is_constant_in_groups(data: Data) -> bool:
    """Tell whether every group has the same covariates in all its rows, and none has a cure."""
    assert data.groups is not None
    firsts = np.unique(data.groups.codes, return_index=True)[1]
    values = data.covariates.at_start
    return data.design.cure is None and bool((values == values[firsts][data.groups.codes]).all())


def _refuse_chained_rows(rows: Observations) -> None:
    # A row that is censored on a date has outlasted it, while the next one starts on that date.
    stops = np.array([rows.lower, rows.as_given.lower])[:, np.isinf(rows.upper)]
    starts = rows.as_given.entry[rows.as_given.entry > 0]
    if np.isin(starts.round(9), stops.round(9)).any():
        raise ValueError(
            "Some rows start where others stop, but without id_col each row is a subject. Pass "
            "id_col or, for different subjects, use fit_right_censoring with entry_col."
        )


def _refuse_stop_columns(data: Data) -> None:
    assert data.histories is not None
    inner = np.flatnonzero(np.isfinite(data.histories.ends))
    grid = data.columns.grid
    values = data.matrix[inner] if grid is None else grid.started(data.matrix[inner])
    is_stop = (values == data.histories.ends[inner, None]).all(axis=0) & data.design.is_effect
    if is_stop.any() and inner.size >= _TELLING:
        raise ValueError(
            f"Covariate {listing(compress(data.design.columns, is_stop))} is the time at which "
            "each episode stops, so the last one gives the outcome away. Drop it, choose "
            "covariates with `formula`, or use fit_time_varying."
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
