"""Recognising a table of episodes that is fitted as if each row were a subject."""

from collections.abc import Hashable, Iterator
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._typing import Floats, Ints
from ...engine.likelihood._observations import Observations
from ..table._columns import in_units, is_calendar, is_duration
from ..table._dates import spells_dates
from ._calendar import Calendar
from ._roles import OutcomeColumns

# The first rows of a table show whether a column can be a start, which spares most tables the rest.
_FIRST_ROWS = 2000
# Fewer subjects than this can have rows that look like episodes by chance.
_FEW_SUBJECTS = 5


class _Labels(NamedTuple):
    """A column or the index, the codes of its first rows, and the most rows that share one."""

    name: Hashable
    values: pd.Series
    codes: Ints
    most: int


def refuse_unjoined_episodes(
    df: pd.DataFrame, columns: OutcomeColumns, rows: Observations, may_chain: bool
) -> None:
    """Refuse rows that look like episodes. If they ``may_chain``, each may enter at its start."""
    labels = cache(lambda: list(_repeated_labels(df, columns)))
    for start, times in _possible_starts(df, columns, rows.entry[:_FIRST_ROWS]):
        if may_chain and start == columns.entry:
            return
        for name, subjects in _possible_ids(labels(), start, times, rows.upper):
            if fix := _fix(subjects, times, rows, columns.entry == start):
                subject = "" if name is None else f" with the same {name!r}"
                raise ValueError(
                    f"The rows look like episodes: those{subject} follow each other in {start!r}. "
                    "Without id_col each would be fitted as a subject of its own. "
                    + fix.format(id="..." if name is None else repr(name), start=repr(start))
                    + f" If they are different subjects, drop or rescale {start!r}."
                )


def _possible_starts(
    df: pd.DataFrame, columns: OutcomeColumns, entry: Floats
) -> Iterator[tuple[Hashable, Floats]]:
    """Yield the columns of times in which several rows start with their subject's follow-up."""
    holds_times = _holds_dates if columns.dated else _holds_numbers
    for name, column in df.items():
        # A column that cannot be read as times is no start.
        with suppress(ValueError):
            if name in (*columns.responses, *columns.origin) or not holds_times(column):
                continue
            if columns.origin:
                starts = Calendar(df, columns._replace(start=name)).starts(name)
                times = pd.Series(np.maximum(starts, 0.0))
            else:
                times = in_units(column, columns.unit or "D")
            first = times.head(_FIRST_ROWS).to_numpy(float, na_value=np.nan)
            if (first >= 0).all() and (first <= entry).any() and first.max() > first.min():
                yield name, times.to_numpy(float, na_value=np.nan)


def _holds_dates(column: pd.Series) -> bool:
    return is_calendar(column.head()) or spells_dates(column)


def _holds_numbers(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf" or is_duration(column.head())


def _repeated_labels(df: pd.DataFrame, columns: OutcomeColumns) -> Iterator[_Labels]:
    """Yield the columns, and the index, in which some of the first rows share a value."""
    for name, each in [*df.items(), (df.index.name, df.index.to_flat_index())]:
        if name is None or name not in (*columns.responses, columns.weights):
            values = pd.Series(each, copy=False)
            # Cells such as lists cannot be labels.
            with suppress(TypeError, NotImplementedError):
                codes, labels = pd.factorize(values.head(_FIRST_ROWS))
                if len(labels) < codes.size:
                    yield _Labels(name, values, codes, int(np.bincount(codes + 1).max()))


def _possible_ids(
    labels: list[_Labels], start: Hashable, times: Floats, upper: Floats
) -> Iterator[tuple[Hashable, Ints]]:
    """Yield groupings of the rows: by a column, by the index, and by runs of rising starts.

    Every column of 0 and 1 is a possible start, so the first rows must rule most groupings out.
    """
    first = times[:_FIRST_ROWS]
    n_starts = pd.unique(first).size
    for name, values, codes, most in labels:
        has_room = most <= n_starts and (name is None or name != start)
        if has_room and pd.unique(codes + 1j * first).size == codes.size:
            yield name, pd.factorize(values)[0]
    earlier = np.flatnonzero(np.diff(first) > 0)
    if np.isinf(upper[earlier]).all() or (upper[earlier] == upper[earlier + 1]).all():
        yield None, np.append(0, (np.diff(times) <= 0).cumsum())


def _fix(subjects: Ints, starts: Floats, observations: Observations, is_entry: bool) -> str | None:
    """Return what to do if each subject's rows are episodes, in either of the two forms."""
    order = np.lexsort((starts, subjects))
    lower, upper, entry, weights, _ = observations.take(order)
    starts, is_later = starts[order], np.append(False, np.diff(subjects[order]) == 0)
    later = np.flatnonzero(is_later)
    if np.unique(subjects[order][later]).size < _FEW_SUBJECTS:
        return None
    if np.isinf(upper[later - 1]).all() and np.allclose(starts[later], lower[later - 1], atol=0):
        return "Use fit_time_varying, with id_col={id} and start_col={start}."
    repeats = all((each[later] == each[later - 1]).all() for each in (lower, upper, weights))
    begins = (starts <= entry)[~is_later].all() and not is_entry
    return "Pass id_col={id} and start_col={start}." if repeats and begins else None
