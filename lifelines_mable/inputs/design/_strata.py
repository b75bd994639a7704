"""Reading strata: the groups of rows that each get a baseline of their own."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from pandas.api.types import is_hashable, is_list_like

from ..._messages import listing
from ..._typing import Floats, Ints
from ...engine.likelihood._observations import Observations
from ..outcome._roles import OutcomeColumns
from ..table._columns import read_ids
from ..table._frames import get_column
from ._scenarios import Scenario, describe
from ._variables import locate

#: Each stratum costs at least two parameters. With more strata than this, most would be too small.
MAX_STRATA = 200
# With fewer events than this in the mean stratum, the baselines overfit and bias the effects.
_FEW_EVENTS = 20
# Fewer subjects or events than these cannot identify a baseline's location and spread.
_LEAST_SUBJECTS, _LEAST_EVENTS = 6, 3


def read_strata_names(strata: object) -> tuple[Hashable, ...]:
    """Return the columns that the argument ``strata`` names."""
    if strata is None:
        return ()
    is_list = is_list_like(strata) and not isinstance(strata, set | dict | pd.Series | pd.DataFrame)
    names = list(strata) if is_list else [strata]  # type: ignore[call-overload]
    if not all(map(is_hashable, names)):
        raise TypeError(
            f"strata must be the name of a column or a list of names, not {type(strata).__name__}."
        )
    return tuple(dict.fromkeys(names))


def learn_strata(df: pd.DataFrame, names: tuple[Hashable, ...]) -> pd.Index:
    """Return the strata that have rows, in order: a MultiIndex for several columns."""
    codes, levels = zip(*(read_ids(get_column(df, name), sort=True) for name in names), strict=True)
    found = pd.DataFrame(dict(enumerate(codes))).drop_duplicates().to_numpy().T
    if found.shape[1] > MAX_STRATA:
        raise ValueError(
            f"strata={listing(names)} makes {found.shape[1]:,} strata, and the limit is "
            f"{MAX_STRATA}: each needs enough rows for a baseline of its own. For many groups of "
            "dependent rows, use cluster_col. Or merge them into fewer strata."
        )
    if len(names) == 1:
        return levels[0]
    return pd.MultiIndex(levels, found[:, np.lexsort(found[::-1])], names=names)


def locate_strata(df: pd.DataFrame, strata: pd.Index | None) -> Ints | None:
    """Return each row's place among a fit's strata, if it has any."""
    if strata is None:
        return None
    known = strata if isinstance(strata, pd.MultiIndex) else pd.MultiIndex.from_arrays([strata])
    columns = [get_column(df, name) for name in known.names]
    located = (locate(c, level.tolist()) for c, level in zip(columns, known.levels, strict=True))
    rows = pd.MultiIndex.from_arrays([found[codes] for codes, _, found in located])
    places = pd.MultiIndex.from_arrays(list(map(np.int64, known.codes))).get_indexer(rows)
    if (unseen := places < 0).any():
        cells = zip(*(column[unseen].tolist() for column in columns), strict=True)
        values = dict.fromkeys(cell if len(cell) > 1 else cell[0] for cell in cells)
        raise ValueError(
            f"The stratum {listing(values)} of {listing(known.names)} was unseen in the fit, so "
            f"rows {listing(df.index[unseen], unseen.sum())} have no baseline. Use one of the "
            f"strata {listing(strata)}."
        )
    return places


def count_by_stratum(
    observations: Observations, columns: OutcomeColumns, codes: Ints
) -> tuple[Floats, Floats]:
    """Return each stratum's number of subjects, and of events. Only counts stand for several."""
    _, upper, _, weights, _ = observations
    weights = weights if columns.reads_counts(observations) else np.sign(weights)
    subjects, events = (np.bincount(codes, w) for w in (weights, weights * np.isfinite(upper)))
    return subjects.astype(float), events.astype(float)


def require_large_strata(strata: pd.Index, subjects: Floats, events: Floats) -> None:
    """Refuse strata that are too small for a baseline."""
    small = np.flatnonzero((subjects < _LEAST_SUBJECTS) | (events < _LEAST_EVENTS))
    if small.size and len(strata) > 1:
        raise ValueError(
            f"The stratum {listing(strata[small])} of {listing(strata.names)} is too small for a "
            f"baseline of its own, which needs {_LEAST_SUBJECTS} subjects and {_LEAST_EVENTS} "
            f"events: {listing(strata[small[:1]])} has {subjects[small[0]]:g} and "
            f"{events[small[0]]:g}. Merge small strata, or make the column a covariate."
        )


def few_events_per_stratum(
    observations: Observations, columns: OutcomeColumns, stratum: Ints | None
) -> float | None:
    """Return the strata's mean number of events, if it is so low that their baselines overfit."""
    events = np.zeros(1) if stratum is None else count_by_stratum(observations, columns, stratum)[1]
    return float(events.mean()) if events.size > 1 and events.mean() < _FEW_EVENTS else None


def in_stratum(strata: pd.Index | None) -> str:
    """Return the words that place a message in these strata, if there are any."""
    return "" if strata is None else f" in stratum {listing(strata)}"


def stratum_values(strata: pd.Index) -> list[Scenario]:
    """Return what each stratum has in its columns."""
    rows = strata if isinstance(strata, pd.MultiIndex) else zip(strata, strict=True)
    return [dict(zip(strata.names, row, strict=True)) for row in rows]


def describe_strata(strata: pd.Index) -> list[str]:
    """Return a label for each stratum."""
    return list(map(describe, stratum_values(strata)))
