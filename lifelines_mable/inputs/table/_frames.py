"""A table as a spreadsheet leaves it: blank rows, spare columns, and headers to match."""

import difflib
import re
from collections.abc import Hashable, Iterable
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._messages import MissingColumnError, listing
from ..._typing import Bools
from ._columns import is_blank, to_pandas
from ._spelling import look, meant_name, similar_names

_SEPARATORS = ";\t|,"
# A misplaced header is looked for in this many rows.
_TITLE_ROWS = 20
# What `pandas.read_csv` calls a column without a header.
_UNNAMED = re.compile(r"(Unnamed: \d+)?")


class Table(NamedTuple):
    """A table without its blank rows, and where those were."""

    df: pd.DataFrame
    blank: Bools


def as_frame(given: object, allow_empty: bool = False) -> pd.DataFrame:
    """Return a pandas, polars or pyarrow table with rows as a DataFrame."""
    if not isinstance(df := to_pandas(given), pd.DataFrame):
        fix = " Call its `collect()` first." * hasattr(type(given), "collect")
        raise TypeError(
            f"Expected a pandas DataFrame, or a polars or pyarrow table, not "
            f"{type(given).__name__}.{fix}"
        )
    if len(df) == 0 and not allow_empty:
        raise ValueError("The table is empty: it has no rows. Check the steps that filtered it.")
    return df


def read_table(df: pd.DataFrame, names: Iterable[Hashable]) -> Table:
    """Return the rows that hold anything, with headers spelled as in ``names``."""
    df = with_headers(as_frame(df), names)
    # In a single column, a blank row cannot be told from a missing value.
    blank = _blank_rows(df) if df.shape[1] > 1 else np.zeros(len(df), dtype=bool)
    return Table(_without_rows(df, blank), blank)


def with_headers(df: pd.DataFrame, names: Iterable[Hashable]) -> pd.DataFrame:
    """Give each absent name to the one spare column that has it in another case or padding."""
    wanted = dict.fromkeys(name for name in names if isinstance(name, str))
    absent = [name for name in wanted if name not in df.columns]
    if not absent:
        return df
    spare = [header for header in df.columns if header not in wanted]
    renamed = {meant_name(name, spare): name for name in absent}
    if renamed.keys().isdisjoint(spare):
        return df
    df = df.copy(deep=False)
    df.columns = [renamed.get(header, header) for header in df.columns]
    return df


def _without_rows(df: pd.DataFrame, blank: Bools) -> pd.DataFrame:
    """Drop blank rows, and undo their turning integers into floats and booleans into objects."""
    if not blank.any():
        return df
    df = df.take(np.flatnonzero(~blank)).infer_objects()
    for position, (_, column) in enumerate(list(df.items())):
        if (
            column.dtype == np.float64
            and ((column.abs() < 2**53) & (column.round() == column)).all()
        ):
            df.isetitem(position, column.to_numpy(dtype=np.int64))
    return df


def is_unnamed(name: Hashable) -> bool:
    """Tell whether a column had no header in its file."""
    return isinstance(name, str) and _UNNAMED.fullmatch(look(name)) is not None


def without_spare_columns(df: pd.DataFrame, kept: Iterable[Hashable]) -> pd.DataFrame:
    """Drop the columns without a header that are empty, or that hold a saved index."""

    def is_spare(column: pd.Series) -> bool:
        is_index = column.name == "Unnamed: 0" and column.dtype.kind != "f" and column.is_unique
        return bool(is_index or is_blank(column).all())

    spare = [is_unnamed(name) and name not in kept and is_spare(c) for name, c in df.items()]
    return df.loc[:, ~np.array(spare)] if any(spare) else df


def get_column(df: pd.DataFrame, name: Hashable) -> pd.Series:
    """Return the one column of this name."""
    if not isinstance(name, Hashable):
        raise TypeError(f"Expected the name of a column, not a {type(name).__name__}.")
    if name not in df.columns:
        raise MissingColumnError(f"Column {name!r} is missing from the table. {_hint(df, name)}")
    column = df[name]
    if isinstance(column, pd.DataFrame):
        raise ValueError(
            f"The table has {column.shape[1]} columns named {name!r}. Rename or drop all but one."
        )
    return column


def _blank_rows(df: pd.DataFrame) -> Bools:
    blank = np.ones(len(df), dtype=bool)
    # Numbers are the quickest to test, and one full column settles it.
    numbers = (column for _, column in df.items() if column.dtype.kind in "biuf")
    others = (column for _, column in df.items() if column.dtype.kind not in "biuf")
    for column in chain(numbers, others):
        blank[blank] = is_blank(column if blank.all() else column[blank])
        if not blank.any():
            break
    # A table with no value at all is refused for its missing values.
    return blank & ~blank.all()


def _hint(df: pd.DataFrame, name: Hashable) -> str:
    """Say why a column may be missing."""
    if len(similar := similar_names(name, df.columns)) > 1:
        return f"It could be any of {listing(similar)}: give its exact name."
    top = df.head(_TITLE_ROWS)
    # Below a title with fewer cells than the header, pandas takes the first columns for the index.
    cells = [*top.to_numpy().ravel(), *top.index.to_frame().to_numpy().ravel()]
    hints, lines = [], list(df.columns)
    below = [cell for cell in cells if similar_names(name, _fields(cell))]
    if len(below) == 1:
        lines = below
        hints.append(
            "The name is in a cell, so a title seems to stand above the header: pass the number "
            "of lines before the header to `pandas.read_csv` as `skiprows=`."
        )
    if df.shape[1] == 1 and len(_fields(lines[0])) > 1:
        separator = max(_SEPARATORS, key=str(lines[0]).count)
        hints.append(
            f"The table is one column, headed {lines[0]!r}: pass `sep={separator!r}` to "
            "`pandas.read_csv`."
        )
    if hints:
        return " ".join(hints)
    close = similar or difflib.get_close_matches(str(name), map(str, df.columns), n=1)
    return f"Did you mean {close[0]!r}?" if close else f"It has {listing(df.columns)}."


def _fields(line: object) -> list[Hashable]:
    """Split a cell that may be a whole line of the file."""
    parts = re.split(f"[{_SEPARATORS}]", line) if isinstance(line, str) else []
    return [part.strip(' "') for part in parts]
