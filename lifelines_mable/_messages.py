"""Errors that name the column, the rows and the fix."""

from collections.abc import Iterable
from itertools import islice

import numpy as np
import pandas as pd

from ._typing import Bools

_SHOWN = 5


class MissingColumnError(KeyError, ValueError):
    """A named column is absent. pandas and lifelines raise KeyError for that."""

    def __str__(self) -> str:
        return str(self.args[0])


class MissingValueError(ValueError, TypeError):
    """Cells are empty or infinite. lifelines raises TypeError for that."""


class OutsideRangeError(ValueError):
    """Values lie beyond the range of a spline."""


def listing(values: Iterable[object], total: int | None = None) -> str:
    """Return the first few values as text."""
    if total is None:
        values = list(values)
        total = len(values)
    plain = (v.item() if isinstance(v, np.generic) else v for v in islice(values, _SHOWN))
    shown = ", ".join(map(repr, plain))
    return shown if total <= _SHOWN else f"{shown} and {total - _SHOWN:,} more"


def refuse_rows(
    bad: Bools,
    column: pd.Series,
    problem: str,
    fix: str,
    show: bool = True,
    error: type[ValueError] = ValueError,
) -> None:
    """Raise an error about the ``bad`` rows, if there are any."""
    rows = np.flatnonzero(bad)
    if rows.size:
        first = column.iloc[rows[:_SHOWN]]
        where = f"row{'s' * (rows.size > 1)} {listing(first.index, rows.size)}"
        values = f" ({listing(first)})" if show else ""
        raise error(f"Column {column.name!r} {problem} in {where}{values}. {fix}")


def refuse_missing(missing: Bools, column: pd.Series) -> None:
    """Raise an error about empty cells, if there are any."""
    fix = "Fill them in, or drop those rows with `df.dropna(subset=...)`."
    refuse_rows(missing, column, "has missing values", fix, False, MissingValueError)
