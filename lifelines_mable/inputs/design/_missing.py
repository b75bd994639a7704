"""Missing covariates: one error that names all their columns, and the way to impute them."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pandas as pd

from ..._messages import MissingValueError, listing
from ..table._columns import is_blank, parse_numbers
from ..table._frames import without_spare_columns
from ..table._spelling import meant_name
from ._variables import Use
from .formula._matrix import column_uses


@contextmanager
def naming_all_missing(
    df: pd.DataFrame, sources: Iterable[object], outcome: Sequence[Hashable] = ()
) -> Iterator[None]:
    """Widen an error about one column to all those of the ``sources``: formulas, or names."""
    try:
        yield
    except MissingValueError:
        covariates = without_spare_columns(df, ()).columns.difference(outcome, sort=False)
        names = (meant_name(name, df.columns) for each in sources for name in _needed(each, df))
        rows = {name: _missing_rows(df[name]) for name in names if name in covariates}
        found = [
            f"Column {name!r} has missing values in row{'s' * (len(at) > 1)} {listing(at)}."
            for name, at in rows.items()
            if len(at)
        ]
        if not found:
            raise
        raise MissingValueError(
            f"{' '.join(found)} Impute them several times with scikit-learn's IterativeImputer, "
            'and `pool` the fits: the manual shows how, under "Missing values" (docs/missing.md). '
            "Or drop those rows with `df.dropna(subset=...)`, which can bias the results."
        ) from None


def _needed(source: object, df: pd.DataFrame) -> Iterable[Hashable]:
    if isinstance(source, str):
        return (n for n, use in column_uses(source, df.columns).items() if Use.COMPLETE in use)
    return source if isinstance(source, pd.Index | list) else ()


def _missing_rows(column: pd.Series) -> pd.Index:
    # Among numbers "NA" is missing, and among words it is a level.
    values, is_text = parse_numbers(column)
    return column.index[is_blank(column) if is_text.any() else np.isnan(values)]
