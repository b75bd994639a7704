"""Covariates before they are coded: numbers or levels, and the values that they may take."""

import re
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Floats, Ints
from ._columns import (
    PLAIN_NUMBERS,
    blank_cells,
    factorize,
    is_calendar,
    parse_numbers,
    read_finite,
    read_labels,
)
from ._errors import listing, refuse_missing, refuse_rows
from ._spelling import look

# Numbers as people format them: "3,5", "1 200", "$40", "12%".
_FORMATTED_NUMBER = re.compile(r"\s*[-+]?[$€£]?\s*\d[\d.,'\s]*[%$€£]?\s*")


class Variable(NamedTuple):
    """A column that the covariates are made from."""

    name: Hashable
    numeric: bool
    #: The values that it may take, the reference first. None for a continuous variable.
    levels: tuple[Any, ...] | None
    #: The median, or the most common level.
    typical: Any

    def read(self, column: pd.Series) -> "Floats | pd.Categorical":
        """Return the column's values, checked against what the fit saw."""
        if self.levels is None:
            return read_finite(column)
        codes = self.codes(column)
        if self.numeric:
            return np.array(self.levels)[codes]
        return pd.Categorical.from_codes(codes, pd.Index(self.levels, tupleize_cols=False))

    def codes(self, column: pd.Series) -> Ints:
        """Return each row's position among the levels."""
        assert self.levels is not None
        codes, values = factorize(pd.Series(read_finite(column)) if self.numeric else column)
        refuse_missing(blank_cells(codes, values), column)
        position = {look(v): i for i, v in enumerate(self.levels)}
        position |= {level: i for i, level in enumerate(self.levels)}
        found = [position.get(value, position.get(look(value), -1)) for value in values]
        codes = np.array(found, dtype=int)[codes]
        fix = f"Use one of the levels {listing(self.levels)}."
        refuse_rows(codes < 0, column, "has a level unseen in the fit", fix)
        return codes


def learn_variable(column: pd.Series, weights: Floats, as_levels: bool = False) -> Variable:
    """Decide what a column is. ``as_levels`` says that the user asked for levels."""
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    numeric = not is_categorical and _holds_numbers(column, as_levels)
    if numeric and not as_levels:
        return Variable(column.name, True, None, _median(read_finite(column), weights))

    source = column
    if numeric and column.dtype.kind not in "biuf":
        source = pd.to_numeric(pd.Series(read_finite(column)), downcast="integer")
    codes, values = read_labels(source)
    levels = tuple(values.tolist())
    return Variable(column.name, numeric, levels, levels[np.bincount(codes, weights).argmax()])


def _holds_numbers(column: pd.Series, as_levels: bool) -> bool:
    if column.dtype.kind in "biuf" or is_calendar(column):
        return not (as_levels and is_calendar(column))
    values, unreadable = parse_numbers(column)
    if not unreadable.any():
        return not (as_levels and np.isnan(values).any())
    if not as_levels:
        words = column[unreadable].astype(str)
        formatted = [word for word in words.unique() if _FORMATTED_NUMBER.fullmatch(word)]
        numbers = np.isfinite(values).sum() + words.isin(formatted).sum()
        distinct = np.unique(values[np.isfinite(values)]).size + len(formatted)
        if 2 * numbers > len(column) or distinct > words.nunique() - len(formatted):
            refuse_rows(
                unreadable,
                column,
                "looks numeric, but holds text that is no number",
                f'{PLAIN_NUMBERS} If these are levels, convert it with `.astype("category")`.',
            )
    return False


def _median(values: Floats, weights: Floats) -> float:
    if np.ptp(weights) == 0:
        return float(np.median(values))
    order = np.argsort(values)
    cumulative = weights[order].cumsum()
    middle = [np.searchsorted(cumulative, cumulative[-1] / 2, side) for side in ("left", "right")]
    return float(values[order[middle]].mean())
