"""Reading single columns, as numbers, times, flags or labels."""

import re
from collections.abc import Callable, Sequence
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ..._messages import MissingValueError, check_size, listing, refuse_missing, refuse_rows
from ..._typing import Bools, Floats, Ints
from ._spelling import look, positions, tidy, usual_spellings

_UNIT_DAYS = {
    "seconds": (1 / 86400, 1 / 86400),
    "minutes": (1 / 1440, 1 / 1440),
    "hours": (1 / 24, 1 / 24),
    "days": (1, 1),
    "weeks": (7, 7),
    "months": (30.4, 30.5),
    "years": (365, 365.25),
}
# The words that pandas does not know, in days. Months and years have their mean length.
_LONG_UNITS = {"week": 7, "month": 365.25 / 12, "year": 365.25}
PLAIN_NUMBERS = "Write plain numbers, with a decimal point."

# Text that stands for an empty cell: what spreadsheets, R and pandas write for one.
_BLANKS = ("", "na", "n/a", "nan", "none", "null", "<na>")
_TRUTH_VALUES = {"true": "1", "false": "0"}
_CALENDAR_TYPES = ("datetime64", "datetime", "date", "time", "timedelta64", "timedelta", "period")


def as_column(values: object, name: str, size: int | None = None) -> pd.Series:
    """Return an argument that holds one value for each row as a named column."""
    _check_size_of_range(name, values := to_pandas(values))
    if isinstance(values, pd.DataFrame | np.ndarray) and values.shape[1:] == (1,):
        values = values.iloc[:, 0] if isinstance(values, pd.DataFrame) else values[:, 0]
    if np.ndim(values) != 1:  # type: ignore[arg-type]
        raise ValueError(f"{name} must be one-dimensional, with a value for each row.")
    column = pd.Series(values, name=name)  # type: ignore[call-overload]
    if column.empty or size not in (None, len(column)):
        raise ValueError(f"{name} has {len(column)} values. It needs {size or 'at least one'}.")
    return column


def _check_size_of_range(name: str, values: object) -> None:
    """Refuse a huge `range`, which takes no memory until it is read."""
    if isinstance(values, range):
        # NumPy makes an object of each value on the way to an array.
        check_size(8 * len(values), f"The {len(values):,} values of {name}", "Give fewer.")


def cell_type(column: pd.Series) -> str:
    """Return pandas' word for what the cells hold, whatever type stores them."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return cell_type(column.dtype.categories.to_series())
    kinds = {"b": "boolean", "i": "integer", "u": "integer", "f": "floating", "U": "string"}
    kinds |= {"m": "timedelta", "M": "datetime"}
    return kinds.get(column.dtype.kind) or types.infer_dtype(column)


def is_calendar(column: pd.Series) -> bool:
    """Tell whether a column holds dates, times of day or timedeltas."""
    return cell_type(column) in _CALENDAR_TYPES


def is_duration(column: pd.Series) -> bool:
    """Tell whether a column holds timedeltas, perhaps beside an open bound such as ``np.inf``."""
    if (kind := cell_type(column)).startswith("mixed"):
        return any(isinstance(cell, timedelta | np.timedelta64) for cell in column)
    return kind.startswith("timedelta")


def read_unit(unit: str | pd.Timedelta) -> np.timedelta64:
    """Return the length of a unit of time."""
    fix = 'Use one such as "ms", "min", "h", "days", "weeks", "months", "years" or "28D".'
    written = unit
    if isinstance(unit, str) and (parts := re.fullmatch(r"\s*([\d.]*)\s*([A-Za-z]+)\s*", unit)):
        count, word = parts[1] or "1", parts[2]
        if word in ("m", "MS", "Ms"):
            raise ValueError(f"unit={unit!r} could mean months, or a part of an hour. {fix}")
        days = _LONG_UNITS.get(word.lower().removesuffix("s"))
        written = count + word if days is None else f"{float(count) * days}D"
    try:
        # The unit is parsed in a list, because pandas' scalar parser triggers a deprecation in
        # NumPy 2.5.
        (length,) = pd.to_timedelta([written])
    except (TypeError, ValueError) as error:
        raise ValueError(f"unit={unit!r} is no length of time. {fix}") from error
    if not length.value > 0:
        raise ValueError(f"unit={unit!r} is not positive. {fix}")
    # Dividing by nanoseconds would overflow from 292 years on.
    return (length if length.nanoseconds else length.as_unit("us")).to_timedelta64()


def name_unit(unit: str) -> str:
    """Return a unit of time in words, such as "weeks"."""
    days = read_unit(unit) / np.timedelta64(1, "D")
    for name, (least, most) in _UNIT_DAYS.items():
        if least * (1 - 1e-9) <= days <= most * (1 + 1e-9):
            return name
    return f"units of {unit}"


def in_units(column: pd.Series, unit: str | pd.Timedelta = "D") -> pd.Series:
    """Return a column of timedeltas as numbers, and any other as it is."""
    if not is_duration(column):
        return column
    length = read_unit(unit)
    if column.dtype.kind == "m" and isinstance(column.dtype, np.dtype):
        return pd.Series(column.to_numpy() / length, column.index, name=column.name)
    codes, values = factorize(column.astype(object))
    spans = [isinstance(value, timedelta | np.timedelta64) for value in values]
    cells = zip(values, spans, strict=True)
    times = np.array(
        [pd.Timedelta(v) / length if span else parse_cell(v) for v, span in cells] + [None], float
    )
    bare = np.append(~(spans | np.isin(times[:-1], (0, np.inf, -np.inf))), False)
    refuse_rows(bare[codes], column, "mixes timedeltas with other values", "Convert those.")
    return pd.Series(times[codes], column.index, name=column.name)


def is_boolean(column: pd.Series) -> bool:
    """Tell whether a column holds True and False, as values or as words."""
    if (kind := cell_type(column)) != "string":
        return kind == "boolean"
    words = {look(value).lower() for value in factorize(column)[1]} - {""}
    return bool(words) and words <= set(_TRUTH_VALUES)


def is_blank(column: pd.Series) -> Bools:
    """Mark missing cells and cells of white space."""
    if column.dtype.kind not in "OU":
        return column.isna().to_numpy()
    try:
        codes, values = pd.factorize(column)
    except (TypeError, NotImplementedError):
        return column.isna().to_numpy()
    return blank_cells(codes, values)


def blank_cells(codes: Ints, values: pd.Index) -> Bools:
    """Do as `is_blank`, for a column that is already factorized."""
    return np.array([isinstance(v, str) and not tidy(v) for v in values.tolist()] + [True])[codes]


def factorize(column: pd.Series) -> tuple[Ints, pd.Index]:
    """Return each cell's position among the distinct values: -1 if it is missing."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array.codes.astype(int), column.dtype.categories
    try:
        return pd.factorize(column)
    except (TypeError, NotImplementedError):
        nested = np.array([not types.is_hashable(cell) for cell in column.astype(object)])
        fix = "Give each cell one value, as with `df.explode`, or drop the column."
        refuse_rows(nested, column, "holds lists or other collections", fix)
        raise


def read_labels(
    column: pd.Series, sort: bool = True, optional: bool = False, unused: bool = False
) -> tuple[Ints, pd.Index]:
    """Factorize a column, with all spellings of a level as one.

    Blank cells are refused unless they are ``optional``. A categorical keeps its order, its
    differences of case, and on request its ``unused`` categories.
    """
    (codes, values), in_order = factorize(column), isinstance(column.dtype, pd.CategoricalDtype)
    counts = np.bincount(codes + 1, minlength=len(values) + 1)[1:]
    if values.dtype.kind in "OU" and any(isinstance(value, str) for value in values):
        spellings = usual_spellings(values.tolist(), counts.tolist(), fold=not in_order)
        values = pd.Index([None if s == "" else s for s in spellings], object, tupleize_cols=False)
    kept = np.flatnonzero((counts > 0) | unused)
    merged = np.full(len(values) + 1, -1)
    merged[kept], levels = pd.factorize(values[kept], sort=sort and not in_order)
    codes = merged[codes]
    if not optional:
        refuse_missing(codes < 0, column)
    return codes, levels


def read_ids(column: pd.Series, sort: bool) -> tuple[Ints, pd.Index]:
    """Do as `read_labels`, with the labels named and typed like the column."""
    codes, labels = read_labels(column, sort)
    labels = labels.rename(column.name)
    if labels.dtype != column.dtype and labels.isin(column).all():
        labels = labels.astype(column.dtype)
    return codes, labels


def find_labels(values: Sequence[Any], known: Sequence[Any], fold: bool = True) -> Ints:
    """Do as `positions`, and find codes such as "8" whether stored as text or as numbers."""
    found = np.array(positions(values, known, fold), dtype=int)
    if missed := np.flatnonzero(found < 0).tolist():
        numbers = {(parse_cell(v), isinstance(v, str)): i for i, v in enumerate(known)}
        others = ((parse_cell(values[i]), not isinstance(values[i], str)) for i in missed)
        found[missed] = [-1 if key[0] is None else numbers.get(key, -1) for key in others]
    return found


def parse_numbers(column: pd.Series) -> tuple[Floats, Bools]:
    """Return a column as floats, NaN where it is empty, and the cells that hold no number."""
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=float, na_value=np.nan), np.zeros(len(column), dtype=bool)
    codes, values = factorize(column)
    parsed = [*map(parse_cell, values.tolist()), np.nan]
    return np.array(parsed, dtype=float)[codes], np.array([x is None for x in parsed])[codes]


def parse_cell(value: object) -> float | None:
    """Return the number in a cell: NaN if it is empty, and None if it holds something else."""
    if isinstance(value, str):
        text = tidy(value).lower()
        if text in _BLANKS:
            return np.nan
        # Python would read the label "1_2" as 12.
        value = None if "_" in text else _TRUTH_VALUES.get(text, text)
    try:
        return float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return None


def read_numbers(column: pd.Series, advise: Callable[[pd.Series], str] | None = None) -> Floats:
    """Return a column as floats, with NaN for empty cells. ``advise`` sees the unreadable ones."""
    if is_calendar(column):
        refuse_rows(
            column.notna().to_numpy(),
            column,
            "holds dates or timedeltas",
            "Convert them to numbers in one unit, as in `(date - origin) / pd.Timedelta(1, 'D')`, "
            "or build the table with `intervals_from_visits`. Bounds may be dates if you give "
            "origin_cols.",
        )
    values, unreadable = parse_numbers(column)
    if unreadable.any():
        fix = PLAIN_NUMBERS if advise is None else advise(column[unreadable])
        refuse_rows(unreadable, column, "holds text that is no number", fix)
    return values


def require_finite(
    values: Floats, column: pd.Series, optional: bool = False, fix: str | None = None
) -> Floats:
    """Return the values of a column, if all are finite or else empty and ``optional``."""
    if not optional:
        refuse_missing(np.isnan(values), column, fix)
    fix = fix or "Correct them, or drop those rows."
    refuse_rows(np.isinf(values), column, "has infinite values", fix, error=MissingValueError)
    return values


def read_finite(column: pd.Series, optional: bool = False) -> Floats:
    """Return a column that must be complete, unless it is ``optional``, as floats."""
    return require_finite(read_numbers(column), column, optional)


def read_weights(column: pd.Series) -> Floats:
    """Return a column of case weights."""
    weights = read_finite(column)
    refuse_rows(weights < 0, column, "has negative weights", "Weights must be 0 or more.")
    if not weights.any():
        raise ValueError(
            f"Column {column.name!r} is 0 in every row. Some weights must be positive, as a zero "
            "leaves its row out."
        )
    return weights


def read_flags(column: pd.Series) -> Bools:
    """Return a column of 0 and 1, or of booleans."""
    values, unreadable = parse_numbers(column)
    refuse_rows(
        ~np.isin(values, (0, 1)),
        column,
        "is missing or neither 0 nor 1",
        "Use 1 or True where the event has happened, and 0 or False where it has not.",
        error=MissingValueError if (np.isnan(values) & ~unreadable).any() else ValueError,
    )
    return values == 1


def read_times(times: object, unit: str | None, name: str = "times") -> Floats:
    """Return times as a new one-dimensional array. Timedeltas need a fit that has a ``unit``."""
    _check_size_of_range(name, times)
    given = np.atleast_1d(np.asarray(times))
    if unit is not None and given.ndim == 1:
        given = in_units(pd.Series(given, name=name), unit).to_numpy()
    try:
        values = given.astype(float)
    except (TypeError, ValueError):
        values = None
    if values is None or given.dtype.kind in "bmM" or np.squeeze(values).ndim > 1:
        raise ValueError(
            f"{name} must be a number or a list of numbers, in the unit of the bounds."
        )
    if not (values >= 0).all():
        raise ValueError(f"{name} must be 0 or more, not {listing(values[~(values >= 0)])}.")
    return values.ravel()


def to_pandas(given: Any) -> Any:
    """Return a polars or pyarrow table as a DataFrame, and a column of theirs as a pandas array.

    The array has no labels, so it is matched by position. pandas' own Arrow columns of categories
    or timestamps take the usual types, and anything else is returned as it is.
    """
    if isinstance(given, pd.Series):
        return _with_usual_type(given)
    if not isinstance(given, pd.DataFrame):
        if not hasattr(type(given), "to_pandas"):
            return given
        converted = given.to_pandas()
        return converted.array if isinstance(converted, pd.Series) else converted
    if places := [i for i, dtype in enumerate(given.dtypes) if _needs_conversion(dtype)]:
        given = given.copy(deep=False)
        for place in places:
            given.isetitem(place, _with_usual_type(given.iloc[:, place]).array)
    return given


def _needs_conversion(dtype: object) -> bool:
    return isinstance(dtype, pd.ArrowDtype) and dtype.name.startswith(("dictionary", "timestamp"))


def _with_usual_type(column: pd.Series) -> pd.Series:
    if not _needs_conversion(column.dtype):
        return column
    values = column.array.__arrow_array__().to_pandas().array
    return pd.Series(values, column.index, name=column.name)
