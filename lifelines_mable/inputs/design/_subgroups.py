"""Splitting rows into a few groups by their covariates, with labels that a user can read."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._typing import Floats, Ints
from ...engine.model._effects import Histories
from ...engine.model._strata import members
from ..table._columns import read_labels
from ..table._frames import get_column
from ..table._spelling import meant_name
from ._matrix import Design

ALL_ROWS = "all rows"
# A column with more values than this is cut into thirds, or has its rarer levels merged.
_FEW_VALUES = 5
# matplotlib's colours repeat after ten.
_MAX_COLOURS = 10


def few_groups(column: pd.Series, keep_levels: bool = False) -> tuple[Ints, list[str]]:
    """Group rows by value: many numbers or dates in thirds, and the rarer levels as one."""
    codes, levels = read_labels(column, optional=True)
    counts = np.bincount(codes[codes >= 0])
    if keep_levels or len(levels) <= _FEW_VALUES:
        return codes, list(map(str, levels))
    if levels.dtype.kind in "iufmM":
        thirds = (3 * (counts.cumsum() - counts / 2) / counts.sum()).astype(int)
        used, groups = np.unique(thirds, return_inverse=True)
        ends = (levels[thirds == third][[0, -1]] for third in used)
        text = ("{:.4g}" if levels.dtype.kind == "f" else "{}").format
        return np.append(groups, -1)[codes], [" to ".join(map(text, e.unique())) for e in ends]
    ranks = np.minimum(np.argsort(-counts, kind="stable").argsort(), _FEW_VALUES - 1)
    common = [str(levels[ranks == rank][0]) for rank in range(_FEW_VALUES - 1)]
    return np.append(ranks, -1)[codes], [*common, "others"]


def labels_by(df: pd.DataFrame, by: Hashable) -> tuple[Ints, pd.Index]:
    """Return each row's place among the values of a column, and those. Without one, all are 0."""
    if not pd.api.types.is_hashable(by):
        raise TypeError("by must be the name of one column. Join several in a new column first.")
    if by is None:
        return np.zeros(len(df), dtype=int), pd.Index([None])
    return read_labels(get_column(df, meant_name(by, df.columns)))


def rows_by(df: pd.DataFrame, by: Hashable, weights: Floats) -> dict[str, Ints]:
    """Return the rows with weight for each value of a column that a plot is split by."""
    codes, levels = labels_by(df, by)
    labels = [ALL_ROWS if by is None else f"{by}={level}" for level in levels]
    if len(labels) > _MAX_COLOURS:
        raise ValueError(
            f"Column {by!r} has {len(labels)} values, and a plot can tell {_MAX_COLOURS} apart. "
            f"Bin it, as with `pd.qcut(df[{by!r}], 3)`."
        )
    return rows_in(codes, labels, weights)


def rows_in(codes: Ints, labels: Sequence[Any], weights: Floats) -> dict[Any, Ints]:
    """Return the rows with weight in each group that has any."""
    found = (np.flatnonzero((codes == code) & (weights > 0)) for code in range(len(labels)))
    return {label: rows for label, rows in zip(labels, found, strict=True) if rows.size}


def read_factors(
    df: pd.DataFrame, names: Iterable[Hashable], histories: Histories | None
) -> pd.DataFrame:
    """Return the subjects' values of those columns that have few, and do not change in time."""
    found = {}
    for name in names:
        # A few rows show that most measurements have too many values.
        if df[name].dtype.kind in "iuf" and df[name].iloc[:100].nunique() > _MAX_COLOURS:
            continue
        codes, levels = read_labels(df[name], optional=True)
        own = codes if histories is None else codes[histories.firsts]
        is_constant = histories is None or (own.repeat(histories.lengths) == codes).all()
        if is_constant and len(levels) <= _MAX_COLOURS:
            found[name] = pd.Categorical.from_codes(own, levels.tolist())
    return pd.DataFrame(found, columns=pd.Index(list(found), tupleize_cols=False))


def design_groups(
    df: pd.DataFrame, design: Design, terms: Iterable[tuple[Hashable, ...]]
) -> dict[str, Ints]:
    """Return the rows of the groups that a design sets apart, each under its description.

    Each variable makes groups, and so does each combination of them in one of the ``terms``.
    """
    groups = {v.name: few_groups(get_column(df, v.name), bool(v.levels)) for v in design.variables}
    found = {}
    for names in filter(None, dict.fromkeys([*zip(design.names), *terms])):
        cells = np.zeros(len(df), dtype=int)
        for codes, labels in (groups[name] for name in names):
            cells = pd.factorize(cells * (len(labels) + 1) + codes + 1, sort=True)[0]
        for rows in members(cells):
            values = (
                (name, [*groups[name][1], "missing"][groups[name][0][rows[0]]]) for name in names
            )
            found[" and ".join(f"{name!r} is {value}" for name, value in values)] = rows
    return found
