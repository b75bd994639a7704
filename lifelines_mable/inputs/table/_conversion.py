"""Tables and columns of other libraries, as pandas objects."""

from typing import Any

import pandas as pd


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
