"""Refusing terms that make no column, or too many, before any is built."""

import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple, Self

from ..._messages import check_size, listing

#: More columns than this almost always come from an identifier that was taken for levels.
MAX_COLUMNS = 1000
# In a table this short, levels that all differ need not be identifiers.
_FEW_ROWS = 10


class Width(NamedTuple):
    """The least number of columns that a factor makes."""

    name: Hashable
    columns: int
    levels: Sequence[Any] = ()

    @classmethod
    def of_levels(cls, name: Hashable, levels: Sequence[Any]) -> Self:
        """Return the width of dummies."""
        return cls(name, len(levels) - 1, levels)


def require_few_columns(count: int, fix: str = "Simplify the formula.", cause: str = "") -> None:
    """Refuse a design that is too wide."""
    if count > MAX_COLUMNS:
        raise ValueError(
            f"{cause}The design would have {count:,} columns; the limit is {MAX_COLUMNS:,}. {fix}"
        )


def require_sound_terms(terms: list[list[Width]], n_rows: int) -> None:
    """Refuse constant levels, identifiers, and products of factors that are too wide."""
    coded = [factor for term in terms for factor in term if factor.levels]
    for name, _, levels in coded:
        if len(levels) == 1:
            raise ValueError(
                f"Covariate {name!r} is constant: it is {listing(levels)} in every row. Drop it."
            )
    widest = max(coded, key=lambda factor: factor.columns, default=None)
    # Levels that no smaller term accounts for keep their reference, so a product has all its cells.
    cells = (math.prod(len(factor.levels) or factor.columns for factor in term) for term in terms)
    count = sum(math.prod(factor.columns for factor in term) for term in terms if term)
    require_few_columns(
        count := max(count, max(cells, default=0) - 1),
        "Drop identifiers, pass them as cluster_col, or choose fewer terms with `formula`.",
        "" if widest is None else f"Column {widest.name!r} has {len(widest.levels):,} levels. ",
    )
    request = f"{n_rows:,} rows with {count:,} columns"
    check_size(n_rows * count, request, "Use fewer covariates, or a sample of the rows.")
    for name, _, levels in coded:
        if len(levels) == n_rows > _FEW_ROWS:
            raise ValueError(
                f"Column {name!r} has a different level in every row, like an identifier. Drop "
                "it, or choose covariates with `formula`."
            )
