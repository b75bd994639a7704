"""Signs that the training table's times mean something other than what they are read as."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..table._date_warnings import (
    compact_date_warnings,
    instant_day_warnings,
    midnight_warnings,
    serial_day_warnings,
    window_warnings,
)
from ..table._frames import get_column
from ._bounds import read_seen
from ._calendar import read_date_columns
from ._roles import OutcomeColumns


def time_warnings(df: pd.DataFrame, columns: OutcomeColumns) -> Iterator[str]:
    """Yield a warning for each such sign."""
    if columns.dated:
        yield from _date_warnings(df, columns)
    elif columns.unit is None:
        times = {name: get_column(df, name) for name in columns.times}
        event, origin = (
            [times[name] for name in each] for each in (columns.bounds, columns.origin)
        )
        yield from compact_date_warnings(times.values())
        if origin:
            yield from instant_day_warnings(event, origin)
        elif columns.entered is None:
            yield from serial_day_warnings(event, "each subject's origin as origin_cols")


def _date_warnings(df: pd.DataFrame, columns: OutcomeColumns) -> Iterator[str]:
    dates = read_date_columns(df, columns).by_name
    closing = (columns.upper, columns.duration, columns.limit, *columns.origin[1:])
    for name in (name for name in columns.timed if name in closing):
        yield from midnight_warnings(dates[name])
    has_event = dates[columns.bounds[-1]].is_date
    if columns.censoring == "right":
        has_event = read_seen(df, columns)
    for names, rows in ((columns.bounds, has_event), (columns.origin, np.full(len(df), True))):
        yield from window_warnings({name: dates[name] for name in names}, rows)
