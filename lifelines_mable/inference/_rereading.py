"""Reading a later table as a fit read its own: for predictions, for checks and for refits."""

from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from .._lock import uses_pandas
from .._messages import listing
from .._typing import Floats
from ..engine.likelihood._log_likelihood import row_log_likelihoods
from ..engine.likelihood._observations import Observations
from ..engine.model._predictors import Effects
from ..inputs._blocks import with_ancillary
from ..inputs._columns import read_times
from ..inputs._outcome import OutcomeColumns, read_outcome
from ..inputs._table import Table, read_table, require_frame, with_headers
from ..inputs._training import Data, read_data
from ._result import Result

Subjects: TypeAlias = pd.DataFrame | pd.Series


class Rows(NamedTuple):
    """A table as a fit reads it, with its outcomes and linear predictors."""

    df: pd.DataFrame
    observations: Observations
    effects: Effects


@uses_pandas
def read_subjects(result: Result, df: Subjects, ancillary: object = None) -> Table:
    """Read a table of covariates, with more in ``ancillary``. A Series is one subject."""
    df, ancillary = (
        each.to_frame().T.infer_objects() if isinstance(each, pd.Series) else each
        for each in (df, ancillary)
    )
    if ancillary is not None and ancillary is not False:
        if result.design.sigma is None:
            raise ValueError("ancillary was given, but the fit has none. Leave it out, or refit.")
        df = with_ancillary(*(require_frame(each, allow_empty=True) for each in (df, ancillary)))
    n_rows, n_columns = require_frame(df, allow_empty=True).shape
    # In a table of covariates alone, a blank row may well be a subject with missing values.
    if n_rows > 1 and (n_columns > len(result.design.names) or result.n_blank_rows):
        return read_table(df, result.headers)
    return Table(with_headers(df, result.headers), np.zeros(n_rows, dtype=bool))


def read_conditional_after(result: Result, subjects: Table, after: object) -> Floats:
    """Return the time that each subject is known to have survived."""
    df, blank = subjects
    if blank.any() and np.asarray(after).shape == blank.shape:
        after = np.asarray(after)[~blank]
    starts = read_times(after, result.columns.unit, "conditional_after")
    if starts.size not in (1, len(df)):
        raise ValueError(f"conditional_after has {starts.size} values for {len(df)} subjects.")
    return np.broadcast_to(starts, len(df))


@uses_pandas
def read_rows(result: Result, df: pd.DataFrame) -> Rows:
    """Read a table that has the outcome too."""
    df = read_table(df, result.headers).df
    return Rows(df, read_outcome(df, _columns_in(result, df)), result.effects_in(df))


def read_possible_rows(result: Result, df: pd.DataFrame) -> Rows:
    """Do as `read_rows`, and refuse rows to which the fit gives no chance."""
    rows = read_rows(result, df)
    impossible = np.isinf(row_log_likelihoods(result.model, rows.observations, rows.effects))
    if impossible.any():
        raise ValueError(no_chance_message(rows.df.index[impossible]))
    return rows


def no_chance_message(labels: pd.Index) -> str:
    """Say why these rows are impossible."""
    return (
        f"The model gives no chance to rows {listing(labels, len(labels))}: they lie beyond the "
        "end of its support. Raise tau, or use the default time_transform."
    )


@uses_pandas
def read_for_refits(result: Result, df: pd.DataFrame) -> Data:
    """Read the training table again, and refuse any other."""
    table = read_table(df, result.headers)
    data = read_data(table, _columns_in(result, table.df))
    matrix = result.matrix(table.df)

    def fingerprint(rows: Observations, effects: Effects) -> list[float]:
        values = np.where(rows.weights > 0, row_log_likelihoods(result.model, rows, effects), 0.0)
        return [rows.weights.sum(), float(rows.weights @ values)]

    found = fingerprint(data.observations, result.effects_of(matrix))
    if not np.allclose(found, fingerprint(result.observations, result.effects), rtol=1e-7):
        raise ValueError(
            "This is not the table that the model was fitted on. Pass that table, or refit."
        )
    return data._replace(matrix=matrix, design=result.design)


def _columns_in(result: Result, df: pd.DataFrame) -> OutcomeColumns:
    """Return the fit's columns. Without the one of the weights, these are 1."""
    columns = result.columns
    return columns if columns.weights in df.columns else columns._replace(weights=None)
