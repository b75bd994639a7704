"""All that a fit is made from, read and checked: its `Data` and its `Options`."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._messages import check_choice
from .._typing import Bools, Floats, Ints
from ..engine._estimator import Settings
from ..engine.likelihood._observations import Observations
from ._blocks import Blocks
from ._outcome import OutcomeColumns, read_clusters, read_outcome, with_unit
from ._table import Table, read_table


class Data(NamedTuple):
    """A table, read: valid rows and their covariates on the user's scale."""

    observations: Observations
    matrix: Floats
    design: Blocks
    columns: OutcomeColumns
    labels: pd.Index
    clusters: Ints | None
    n_blank_rows: int

    @property
    def has_counts(self) -> bool:
        """Whether each weight stands for that many equal rows."""
        return self.columns.reads_counts(self.observations)

    @property
    def units(self) -> Ints:
        """Each row's cluster, or else its own number: what resamples and folds keep whole."""
        return np.arange(len(self.labels)) if self.clusters is None else self.clusters


class Options(NamedTuple):
    """All that a fit needs besides its data. Arrays run over the design columns."""

    settings: Settings
    penalizer: Floats
    l1_ratio: float
    #: The starting coefficients, and the values of those that are ``held``.
    start: Floats
    held: Bools
    #: The covariates of the baseline subject. None stands for their mean.
    x0: Floats | None = None
    covariance: str = "joint"
    robust: bool = False


def read_training_table(df: pd.DataFrame, columns: OutcomeColumns) -> tuple[pd.DataFrame, Data]:
    """Return the table of a new fit without its blank rows, and all but its covariates, read."""
    check_choice("weights_type", columns.weights_type, ("auto", "counts", "sampling"))
    if columns.weights is None and columns.weights_type != "auto":
        raise ValueError(
            f"weights_type={columns.weights_type!r} needs weights. Give them, or leave it out."
        )
    table = read_table(df, columns.names)
    return table.df, read_data(table, with_unit(table.df, columns))


def read_data(table: Table, columns: OutcomeColumns) -> Data:
    """Read all but the covariates, as every fit and refit does."""
    df, blank = table
    observations, clusters = read_outcome(df, columns), read_clusters(df, columns)
    matrix = np.empty((len(df), 0))
    return Data(
        observations, matrix, Blocks(), columns, df.index.copy(), clusters, int(blank.sum())
    )
