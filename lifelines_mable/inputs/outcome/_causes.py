"""Reading the cause of each event, among competing risks."""

import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from ..._messages import listing, refuse_rows
from ..._typing import Bools, Ints
from ...engine.likelihood._observations import Observations
from ...engine.likelihood._paths import UNSEEN
from ..table._columns import factorize, find_labels, parse_cell, read_labels
from ..table._frames import get_column
from ..table._spelling import folded
from ._roles import OutcomeColumns

#: Every pair of causes adds to the work of a fit.
MAX_CAUSES = 10
_CENSORED = re.compile(r"((right|admin[a-z]*)[\W_]*)?cens(or|or+ed|oring)?(?![a-z])")
_NO_REAL_CAUSE = re.compile(r"alive|no.event|event.free|suspen[a-z]+|unknown|missing|\?|-[\d.]+")


def read_cause_labels(
    column: pd.Series, censored: Sequence[Hashable] | None
) -> tuple[Ints, pd.Index, Bools]:
    """Return each row's place among the causes, those causes, and the rows that say "no event".

    A blank cell has no cause. Neither has a 0, which is lifelines' code, or a ``censored`` label.
    """
    cells, values = factorize(column)
    keys, no_event = list(map(_key, values.tolist())), {0, *map(_key, censored or ())}
    is_censored = np.array([*(key in no_event for key in keys), False])[cells]
    is_blank = np.array([*(key != key for key in keys), True])[cells]
    places, named = np.full(cells.size, UNSEEN), ~(is_censored | is_blank)
    places[named], found = read_labels(column[named])
    # Missing cells make pandas read whole numbers as floats.
    labels = [int(x) if isinstance(x, float) and x.is_integer() else x for x in found]
    return places, pd.Index(labels, name="cause", tupleize_cols=False), is_censored


def read_censored(column: pd.Series, given: Any, is_alone: bool) -> tuple[Hashable, ...]:
    """Return the labels that mean no event. If the column ``is_alone``, nothing else says who."""
    named = () if given is None else tuple(given) if is_list_like(given) else (given,)
    codes, labels, _ = read_cause_labels(column, censored := (*named, "censored"))
    start, are_all_events = f"Column {column.name!r} has", is_alone and (codes != UNSEEN).all()
    if named and are_all_events:
        raise ValueError(f"{start} {listing(labels)}, and none of censored={list(named)!r}.")
    unclear = [x for x in labels if isinstance(key := _key(x), str) or key < 0]
    if not are_all_events:
        unclear = [x for x in unclear if _NO_REAL_CAUSE.fullmatch(folded(x))]
    if given is None and unclear:
        raise ValueError(
            f"{start} {listing(unclear)}, and each would be fitted as a cause"
            f"{', with no row censored' * bool(are_all_events)}. Name the labels that mean no "
            f"event, as in `censored=[{unclear[0]!r}]`. If none does, pass `censored=[]`. Leave "
            "the cell empty where an event's cause is unknown."
        )
    return censored


def read_causes(
    df: pd.DataFrame, columns: OutcomeColumns, rows: Observations, known: pd.Index | None = None
) -> tuple[Ints, pd.Index]:
    """Return each row's cause and their labels, checked against the bounds and those ``known``."""
    column, has_event = get_column(df, columns.cause), np.isfinite(rows.upper)
    codes, labels, is_censored = read_cause_labels(column, columns.censored)
    evidence = columns.upper if columns.censoring == "interval" else columns.event
    refuse_rows(
        (codes != UNSEEN) & ~has_event,
        column,
        f"names a cause, but {evidence!r} says that there was no event,",
        "If that label means no event, name it in `censored=[...]`. Otherwise leave the cause of "
        "such a row empty or, if it had the event, correct the other column.",
    )
    refuse_rows(
        is_censored & has_event,
        column,
        f"is 0, which means no event, or is censored, but {evidence!r} says that there was one,",
        "Number the causes from 1, and leave an unknown cause empty. If there was no event, "
        "correct the other column.",
    )
    if known is None and not 0 < len(labels) <= MAX_CAUSES:
        fix = "Merge the rare ones into one, such as 'other'." if len(labels) else "Fill them in."
        raise ValueError(
            f"Column {column.name!r} has {len(labels):,} causes ({listing(labels)}), and there "
            f"must be 1 to {MAX_CAUSES}. {fix}"
        )
    if known is None:
        return codes, labels
    places = np.append(find_labels(labels.tolist(), known.tolist()), UNSEEN)[codes]
    fix = f"Use one of {listing(known)}, or leave it empty if it is unknown."
    refuse_rows((codes != UNSEEN) & (places == UNSEEN), column, "has a new cause", fix)
    return places, known


def _key(label: object) -> Any:
    """Return a label as a number if it is one, and all spellings of "censored" as one."""
    if (number := parse_cell(label)) is not None:
        return number
    return "censored" if _CENSORED.match(text := folded(label)) else text
