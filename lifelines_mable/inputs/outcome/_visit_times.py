"""The time of each visit since its subject's origin, from numbers, timedeltas or dates."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._messages import refuse_missing, refuse_rows
from ..._typing import Floats, Ints
from ..table._columns import in_units, read_numbers, read_unit, require_finite
from ..table._dates import DAY, NUMBERS_OR_DATES, TICK, Dates, read_dates
from ._ambiguous_times import refuse_numbers_like_dates
from ._calendar import are_durations

_BEFORE_ORIGIN = "has a visit before the origin", "Correct the time or the origin."


class VisitTimes(NamedTuple):
    """When each visit began, and the least and the most time that may have passed by then.

    The three differ only if the visit or the origin is a Period of several days.
    """

    elapsed: Floats
    least: Floats
    most: Floats


def read_visit_times(
    times: pd.Series, origins: pd.Series | None, subjects: Ints, unit: str | pd.Timedelta
) -> VisitTimes:
    """Count from the ``origins``. Without them, dates count from each subject's first visit."""
    columns, length = [times] if origins is None else [times, origins], read_unit(unit)
    has_unit = are_durations(columns)
    if not has_unit and (dates := read_dates(columns).by_name):
        origin = None if origins is None else dates[origins.name]
        ticks = _from_dates(dates[times.name], origin, subjects)
        return VisitTimes(*(np.array(ticks) / (length / TICK)))

    elapsed, *start = (_numbers(in_units(column, unit)) for column in columns)
    elapsed = elapsed - sum(start)
    if not has_unit:
        refuse_numbers_like_dates(columns, "origin_col" if origins is None else None)
        if length != read_unit("D"):
            raise ValueError(
                f"unit={unit!r} needs dates or timedeltas, and column {times.name!r} holds "
                "numbers. Divide them yourself, and leave unit out."
            )
    refuse_rows(elapsed < 0, times, *_BEFORE_ORIGIN)
    return VisitTimes(elapsed, elapsed, elapsed)


def _numbers(column: pd.Series) -> Floats:
    values = read_numbers(column, lambda _: NUMBERS_OR_DATES)
    return require_finite(values, column)


def _from_dates(visits: Dates, origins: Dates | None, subjects: Ints) -> VisitTimes:
    """Return the times in ticks."""
    for each in filter(None, (visits, origins)):
        refuse_missing(~each.is_date, each.column)
    if origins is None:
        first = pd.Series(visits.starts).groupby(subjects).transform("idxmin").to_numpy()
        origin, origin_slack = visits.starts[first], _further_days(visits)[first]
    else:
        origin, origin_slack = origins.starts, _further_days(origins)
    elapsed, ends = visits.starts - origin, visits.ends(visits.is_timed)
    refuse_rows((elapsed < 0) & (ends <= origin), visits.column, *_BEFORE_ORIGIN)
    least = np.maximum(elapsed - origin_slack, 0.0)
    return VisitTimes(np.maximum(elapsed, 0.0), least, elapsed + _further_days(visits))


def _further_days(dates: Dates) -> Floats:
    """Return the time from the first day of each Period to its last."""
    return np.where(dates.is_period, np.maximum(dates.lengths - DAY, 0.0), 0.0)
