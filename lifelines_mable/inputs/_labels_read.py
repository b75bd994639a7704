"""What a user should be told of a table's labels: which were merged, and which are stray."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._messages import listing
from ..engine.likelihood._observations import Observations
from .design._blocks import Blocks
from .outcome._causes import read_cause_labels
from .outcome._roles import OutcomeColumns
from .table._columns import factorize, read_labels
from .table._frames import get_column, with_headers
from .table._spelling import look

# A level with no more rows than this may well be a typo.
_STRAY = 2


class LabelsRead(NamedTuple):
    """Sentences for the summary, and for the message of a fit that fails."""

    merged: tuple[str, ...] = ()
    strays: str = ""


def describe_labels(
    df: pd.DataFrame, columns: OutcomeColumns, design: Blocks, rows: Observations
) -> LabelsRead:
    """Look at the columns of labels in the rows that a design was made from."""
    variables = {v.name: v for _, each, _ in design.parts() for v in each.variables if v.known}
    others = *columns.strata, columns.cause, columns.frailty, columns.cluster, columns.id
    df, merged, strays = with_headers(df, [*columns.names, *design.names]), [], []
    for name in dict.fromkeys([*variables, *(each for each in others if each is not None)]):
        codes, labels = read_labels(column := get_column(df, name), sort=False, optional=True)
        if name == columns.cause:
            codes, labels, _ = read_cause_labels(column, columns.censored)
        cells, values = factorize(column)
        if len(values) > len(labels):
            firsts = np.unique(cells, return_index=True)[1]
            pairs = ((values[cells[i]], labels[codes[i]]) for i in firsts if codes[i] >= 0)
            merged += [f"{a!r} as {b!r} in {name!r}" for a, b in pairs if look(a) != look(b)]
        if name in variables and variables[name].levels:
            counts = columns.subjects_in(rows) if len(df) == rows.lower.size else None
            is_stray = np.append(np.bincount(codes + 1, counts)[1:] <= _STRAY, False)[codes]
            if is_stray.any():
                strays.append(
                    f" Column {name!r} has the level {listing(labels[np.unique(codes[is_stray])])} "
                    f"only in rows {listing(df.index[is_stray])}: correct it if it is a typo, or "
                    "merge it with another."
                )
    return LabelsRead(tuple(merged), "".join(strays))
