"""Covariates before they are coded: their types, and the values that they may take."""

import re
from collections.abc import Hashable, Iterable, Sequence
from enum import Flag, auto
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._messages import listing, refuse_missing, refuse_rows
from ..._typing import Bools, Floats, Ints
from ..table._columns import (
    PLAIN_NUMBERS,
    blank_cells,
    cell_type,
    factorize,
    find_labels,
    is_boolean,
    is_calendar,
    parse_numbers,
    read_finite,
    read_labels,
)
from ..table._spelling import positions, tidy

# Numbers as people format them: "3,5", "1 200", "$40", "12%", and negatives as "(0.5)" or "0.5-".
_FORMATTED_NUMBER = re.compile(
    r"\s*(?:[-+\u2212]?[$€£]?\s*\d[\d.,'\s]*[%$€£]?|\(\d+\.\d+\)|\d+\.\d+-)\s*"
)
# Numbers stored as text are more likely measurements than codes, if there are more than this.
_MANY_CODES = 20


class Use(Flag):
    """What a design does with a column."""

    #: It is a term by itself.
    TERM = auto()
    #: It stands in ``C(...)``.
    LEVELS = auto()
    #: It is treated as text, or as a number.
    TEXT = auto()
    NUMBER = auto()
    #: It is compared with text.
    MATCHED = auto()
    #: A value between two of its whole numbers may mean nothing.
    DISCRETE = auto()
    #: Missing values are refused, because some expression does not say what they mean.
    COMPLETE = auto()


class Variable(NamedTuple):
    """A column that the covariates are made from."""

    name: Hashable
    #: Its type in the fit, which a formula also sees in any later table: "floating", "integer",
    #: "boolean", "string", "categorical", "ordered" or "calendar".
    kind: str
    #: The values that it may take, the reference first. None unless it makes dummies.
    levels: tuple[Any, ...] | None
    #: The median, or the most common value.
    typical: Any
    #: All its texts or categories, unless those are the levels.
    labels: tuple[Any, ...] | None = None

    @property
    def is_numeric(self) -> bool:
        """Whether the values are numbers."""
        return self.kind in ("floating", "integer", "boolean")

    @property
    def known(self) -> tuple[Any, ...]:
        """The texts, categories or levels of the fit."""
        return self.labels or self.levels or ()

    def read(self, column: pd.Series, optional: bool = False) -> Any:
        """Return a column as an array of the fit's type, checked against what the fit saw."""
        if self.kind == "calendar":
            refuse_missing(column.isna().to_numpy() & (not optional), column)
            return column.array
        if self.is_numeric:
            if self.levels is not None:
                self.codes(column)
            return self._numbers(column, optional)
        codes, values, found = locate(column, self.known, optional)
        if self.levels is not None:
            is_level = np.isin(found, find_labels(self.levels, self.known))
            refuse_unseen(~np.append(is_level, True)[codes], column, self.levels)
        if self.kind == "string":
            texts = (
                self.known[i] if i >= 0 else _text(v) for i, v in zip(found, values, strict=True)
            )
            return np.fromiter((*texts, np.nan), object)[codes]
        refuse_unseen(np.append(found < 0, False)[codes], column, self.known)
        categories = pd.Index(self.known, tupleize_cols=False)
        return pd.Categorical.from_codes(
            np.append(found, -1)[codes], categories, self.kind == "ordered"
        )

    def codes(self, column: pd.Series) -> Ints:
        """Return each row's position among the levels."""
        assert self.levels is not None
        codes, _, found = locate(column, self.levels)
        refuse_unseen(found[codes] < 0, column, self.levels)
        return found[codes]

    def unseen(self, values: Iterable[Any]) -> list[Any]:
        """Return those values that are none of the levels or texts, if the fit had any."""
        given = [value for value in values if pd.isna(value) is not True] if self.known else []
        found = find_labels(given, self.levels or self.known)
        return [value for value, place in zip(given, found, strict=True) if place < 0]

    def spelling(self, text: str) -> Any:
        """Return the known value that looks like ``text``, or None."""
        return (*self.known, None)[positions([text], self.known)[0]]

    def _numbers(self, column: pd.Series, optional: bool) -> np.ndarray:
        values = read_finite(column, optional)
        if self.kind == "boolean" and np.isin(values, (0, 1)).all():
            return values == 1
        if self.kind == "integer" and ((np.abs(values) < 2**63) & (values.round() == values)).all():
            return (column.to_numpy() if column.dtype.kind == "i" else values).astype(np.int64)
        return values


def refuse_unseen(unseen: Bools, column: pd.Series, levels: Sequence[Any]) -> None:
    """Refuse the rows with a level that has no coefficient."""
    fix = f"Use one of the levels {listing(levels)}."
    refuse_rows(unseen, column, "has a level unseen in the fit", fix)


def learn_variable(column: pd.Series, weights: Floats, use: Use) -> Variable:
    """Decide what a column is, given what the design does with it."""
    optional, as_levels = Use.COMPLETE not in use, Use.LEVELS in use
    kind = _kind(column, use)
    if kind == "calendar":
        known = column.dropna().sort_values()
        middle_date = known.iloc[len(known) // 2] if len(known) else None
        return Variable(column.name, kind, None, middle_date)

    variable = Variable(column.name, kind, None, None)
    if variable.is_numeric and not as_levels:
        values = read_finite(column, optional)
        if optional:
            values, weights = values[~np.isnan(values)], weights[~np.isnan(values)]
        middle = _middle(values, weights) if values.size else np.full(2, np.nan)
        is_whole = kind != "floating" and Use.DISCRETE in use
        return variable._replace(typical=float(middle[0] if is_whole else middle.mean()))

    source = pd.Series(variable.read(column), column.index) if variable.is_numeric else column
    codes, found = read_labels(source, optional=optional, unused=True)
    labels = tuple(found.tolist())
    totals = np.bincount(codes + 1, weights, len(labels) + 1)[1:]
    typical = labels[totals.argmax()] if labels else None
    if not (as_levels or Use.TERM in use):
        return Variable(column.name, kind, None, typical, labels)
    levels = tuple(labels[i] for i in np.flatnonzero(np.bincount(codes + 1)[1:]))
    return Variable(column.name, kind, levels, typical, None if levels == labels else labels)


def _kind(column: pd.Series, use: Use) -> str:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return "ordered" if column.dtype.ordered else "categorical"
    if is_calendar(column):
        # As a term it is read as a number, and refused with advice.
        return "floating" if Use.TERM in use and Use.LEVELS not in use else "calendar"
    if not _holds_numbers(column, use):
        return "string"
    if is_boolean(column):
        return "boolean"
    if (stored := cell_type(column)) == "string" and use & (Use.DISCRETE | Use.LEVELS):
        return "integer" if (parse_numbers(column)[0] % 1 == 0).all() else "floating"
    return "integer" if stored == "integer" else "floating"


def _holds_numbers(column: pd.Series, use: Use) -> bool:
    if column.dtype.kind in "biuf":
        return True
    is_text = cell_type(column) == "string"
    if is_text and Use.TEXT in use:
        return False
    values, unreadable = parse_numbers(column)
    if Use.LEVELS in use:
        return not np.isnan(values).any() and (Use.NUMBER in use or not is_text)
    if unreadable.any():
        if use & (Use.TERM | Use.NUMBER):
            _refuse_stray_text(column, values, unreadable)
        return False
    if Use.NUMBER in use or not is_text:
        return True
    return Use.TERM in use and bool(np.isnan(values).any() or np.unique(values).size > _MANY_CODES)


def _refuse_stray_text(column: pd.Series, values: Floats, unreadable: Bools) -> None:
    words = column[unreadable].astype(str).value_counts()
    formatted = [word for word in words.index if _FORMATTED_NUMBER.fullmatch(word)]
    numbers = np.isfinite(values).sum() + words[formatted].sum()
    distinct = np.unique(values[np.isfinite(values)]).size + len(formatted)
    if 2 * numbers > len(column) or distinct > len(words) - len(formatted):
        refuse_rows(
            unreadable,
            column,
            "looks numeric, but holds text that is no number",
            f'{PLAIN_NUMBERS} If these are levels, convert it with `.astype("category")`.',
        )


def locate(
    column: pd.Series, known: Sequence[Any], optional: bool = False
) -> tuple[Ints, list[Any], Ints]:
    """Return the cells' codes, the values that those stand for, and their places in ``known``."""
    codes, values = factorize(column)
    blank = blank_cells(codes, values)
    if not optional:
        refuse_missing(blank, column)
    fold = not isinstance(column.dtype, pd.CategoricalDtype)
    return np.where(blank, -1, codes), values.tolist(), find_labels(values.tolist(), known, fold)


def _text(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return tidy(str(value))


def _middle(values: Floats, weights: Floats) -> Floats:
    """Return the two values whose mean is the weighted median."""
    if np.ptp(weights) == 0:
        places = [(values.size - 1) // 2, values.size // 2]
        return np.partition(values, places)[places]
    order = np.argsort(values)
    cumulative = weights[order].cumsum()
    return values[
        order[[cumulative.searchsorted(cumulative[-1] / 2, s) for s in ("left", "right")]]
    ]
