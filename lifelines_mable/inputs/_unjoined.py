"""Recognising a table of episodes that is fitted as if each row were a subject."""

from collections.abc import Hashable, Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from .._typing import Floats, Ints
from ..engine.likelihood._observations import Observations
from ._columns import in_units, is_duration
from ._roles import OutcomeColumns

# The first rows of a table show whether a column can be a start, which spares most tables the rest.
_FIRST_ROWS = 2000
# Fewer subjects than this can have rows that look like episodes by chance.
_FEW_SUBJECTS = 5


def unjoined_episodes(
    df: pd.DataFrame, columns: OutcomeColumns, observations: Observations
) -> Iterator[str]:
    """Yield a warning if the rows look like episodes, and no ``id_col`` joins them."""
    if columns.id is not None or columns.has_stops or columns.origin:
        return
    for start, times in _possible_starts(df, columns, observations):
        for name, subjects in _possible_ids(df, columns, start, times):
            if fix := _fix(subjects, times, observations, columns.entry == start):
                subject = "" if name is None else f" with the same {name!r}"
                yield (
                    f"The rows look like episodes: those{subject} follow each other in {start!r}. "
                    "Without id_col each was fitted as a subject of its own, which can make the "
                    "estimates or their errors wrong. "
                    + fix.format(id="..." if name is None else repr(name), start=repr(start))
                )
                return


def _possible_starts(
    df: pd.DataFrame, columns: OutcomeColumns, observations: Observations
) -> Iterator[tuple[Hashable, Floats]]:
    """Yield the columns of times in which several rows start with their subject's follow-up."""
    entry = observations.entry[:_FIRST_ROWS]
    for name, column in df.items():
        if name in columns.responses or not (
            column.dtype.kind in "iuf" or is_duration(column.head())
        ):
            continue
        times = in_units(column, columns.unit or "D")
        first = times.head(_FIRST_ROWS).to_numpy(float, na_value=np.nan)
        if (first >= 0).all() and (first <= entry).any() and first.max() > first.min():
            yield name, times.to_numpy(float, na_value=np.nan)


def _possible_ids(
    df: pd.DataFrame, columns: OutcomeColumns, start: Hashable, times: Floats
) -> Iterator[tuple[Hashable, Ints]]:
    """Yield groupings of the rows: by a column, by the index, and by runs of rising starts."""
    others = (*columns.responses, columns.weights, start)
    labelled = [*df.items(), (df.index.name, df.index.to_flat_index())]
    for name, values in ((name, pd.Series(each, copy=False)) for name, each in labelled):
        if name is None or name not in others:
            # Cells such as lists cannot be labels.
            with suppress(TypeError, NotImplementedError):
                codes, labels = pd.factorize(values.head(_FIRST_ROWS))
                pairs = codes + 1j * times[:_FIRST_ROWS]
                if len(labels) < codes.size == pd.unique(pairs).size:
                    yield name, pd.factorize(values)[0]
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
