"""Reading single columns, and saying what is wrong with them."""

import difflib
from collections.abc import Hashable, Iterable
from itertools import islice

import numpy as np
import pandas as pd
from pandas.api import types

from .._typing import Bools, Floats, Ints

_FILL_OR_DROP = "Fill them in, or drop those rows with `df.dropna(subset=...)`."
PLAIN_NUMBERS = "Write plain numbers, with a decimal point."

_SHOWN = 5
# Text that stands for an empty cell: what spreadsheets, R and pandas write for one.
_BLANKS = ("", "na", "n/a", "nan", "none", "null", "<na>")
_TRUTH_VALUES = {"true": "1", "false": "0"}
_CALENDAR_TYPES = ("datetime64", "datetime", "date", "time", "timedelta64", "timedelta", "period")


class MissingColumnError(KeyError, ValueError):
    """A named column is absent. pandas and lifelines raise KeyError for that."""

    def __str__(self) -> str:
        return str(self.args[0])


def listing(values: Iterable[object], total: int | None = None) -> str:
    """Return the first few values as text."""
    if total is None:
        values = list(values)
        total = len(values)
    plain = (v.item() if isinstance(v, np.generic) else v for v in islice(values, _SHOWN))
    shown = ", ".join(map(repr, plain))
    return shown if total <= _SHOWN else f"{shown} and {total - _SHOWN:,} more"


def refuse_rows(bad: Bools, column: pd.Series, problem: str, fix: str, show: bool = True) -> None:
    """Raise a ValueError that names the column, the ``bad`` rows and the fix, if there are any."""
    rows = np.flatnonzero(bad)
    if rows.size:
        first = column.iloc[rows[:_SHOWN]]
        where = f"row{'s' * (rows.size > 1)} {listing(first.index, rows.size)}"
        values = f" ({listing(first)})" if show else ""
        raise ValueError(f"Column {column.name!r} {problem} in {where}{values}. {fix}")


def require_frame(df: object, allow_empty: bool = False) -> pd.DataFrame:
    """Return ``df`` if it is a DataFrame with rows."""
    if not isinstance(df, pd.DataFrame):
        raise TypeError(f"Expected a pandas DataFrame, not {type(df).__name__}.")
    if len(df) == 0 and not allow_empty:
        raise ValueError("The table is empty: it has no rows. Check the steps that filtered it.")
    return df


def get_column(df: pd.DataFrame, name: Hashable) -> pd.Series:
    """Return the one column of this name."""
    if not isinstance(name, Hashable):
        raise TypeError(f"Expected the name of a column, not a {type(name).__name__}.")
    if name not in df.columns:
        close = difflib.get_close_matches(str(name), map(str, df.columns), n=1)
        hint = f"Did you mean {close[0]!r}?" if close else f"It has {listing(df.columns)}."
        raise MissingColumnError(f"Column {name!r} is missing from the table. {hint}")
    column = df[name]
    if isinstance(column, pd.DataFrame):
        raise ValueError(
            f"The table has {column.shape[1]} columns named {name!r}. Rename or drop all but one."
        )
    return column


def as_column(values: object, name: str, size: int | None = None) -> pd.Series:
    """Return an argument that holds one value for each row as a named column."""
    if isinstance(values, pd.DataFrame | np.ndarray) and values.shape[1:] == (1,):
        values = values.iloc[:, 0] if isinstance(values, pd.DataFrame) else values[:, 0]
    if np.ndim(values) != 1:  # type: ignore[arg-type]
        raise ValueError(f"{name} must be one-dimensional, with a value for each row.")
    column = pd.Series(values, name=name)  # type: ignore[call-overload]
    if column.empty or size not in (None, len(column)):
        raise ValueError(f"{name} has {len(column)} values. It needs {size or 'at least one'}.")
    return column


def is_calendar(column: pd.Series) -> bool:
    """Tell whether a column holds dates, times of day or timedeltas."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return is_calendar(column.dtype.categories.to_series())
    return column.dtype.kind in "mM" or types.infer_dtype(column) in _CALENDAR_TYPES


def is_blank(column: pd.Series) -> Bools:
    """Mark missing cells and cells of white space."""
    codes, values = _factorize(column)
    return np.array([isinstance(v, str) and not v.strip() for v in values] + [True])[codes]


def require_complete(column: pd.Series) -> pd.Series:
    """Return a column of labels if none is blank."""
    refuse_rows(is_blank(column), column, "has missing values", _FILL_OR_DROP, show=False)
    return column


def _factorize(column: pd.Series) -> tuple[Ints, pd.Index]:
    try:
        return pd.factorize(column)
    except (TypeError, NotImplementedError):
        nested = np.array([not types.is_hashable(cell) for cell in column.astype(object)])
        fix = "Give each cell one value, as with `df.explode`, or drop the column."
        refuse_rows(nested, column, "holds lists or other collections", fix)
        raise


def parse_numbers(column: pd.Series) -> tuple[Floats, Bools]:
    """Return a column as floats, NaN where it is empty, and the cells that hold no number."""
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=float, na_value=np.nan), np.zeros(len(column), dtype=bool)
    codes, values = _factorize(column.astype(object))
    parsed = [*map(_parse_cell, values), np.nan]
    return np.array(parsed, dtype=float)[codes], np.array([x is None for x in parsed])[codes]


def _parse_cell(value: object) -> float | None:
    if isinstance(value, str):
        text = value.strip().lower()
        if text in _BLANKS:
            return np.nan
        # Python would read the label "1_2" as 12.
        value = None if "_" in text else _TRUTH_VALUES.get(text, text)
    try:
        return float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return None


def read_numbers(column: pd.Series, text_fix: str = PLAIN_NUMBERS) -> Floats:
    """Return a column as floats, with NaN for empty cells."""
    if is_calendar(column):
        refuse_rows(
            column.notna().to_numpy(),
            column,
            "holds dates or timedeltas",
            "Convert them to numbers in one unit, as in `(date - origin) / pd.Timedelta(days=1)`, "
            "or build the table with `intervals_from_visits`.",
        )
    values, unreadable = parse_numbers(column)
    refuse_rows(unreadable, column, "holds text that is no number", text_fix)
    return values


def read_finite(column: pd.Series) -> Floats:
    """Return a column that must be complete, as floats."""
    values = read_numbers(column)
    refuse_rows(np.isnan(values), column, "has missing values", _FILL_OR_DROP, show=False)
    refuse_rows(
        np.isinf(values), column, "has infinite values", "Correct them, or drop those rows."
    )
    return values


def read_weights(column: pd.Series) -> Floats:
    """Return a column of case weights."""
    weights = read_finite(column)
    refuse_rows(weights < 0, column, "has negative weights", "Weights must be 0 or more.")
    if not weights.any():
        raise ValueError(
            f"Column {column.name!r} is 0 in every row. Some weights must be positive."
        )
    return weights


def read_flags(column: pd.Series) -> Bools:
    """Return a column of 0 and 1, or of booleans."""
    values, _ = parse_numbers(column)
    refuse_rows(
        ~np.isin(values, (0, 1)),
        column,
        "is missing or neither 0 nor 1",
        "Use 1 or True where the event has happened, and 0 or False where it has not.",
    )
    return values == 1
