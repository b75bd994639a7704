"""All that a fit is made from, read and checked: its `Data` and its `Options`."""

from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from lifelines.exceptions import StatisticalWarning

from .._messages import check_choice, warn
from .._typing import Bools, Floats, Ints
from ..engine._estimator import Settings
from ..engine.likelihood._observations import Observations
from ..engine.likelihood._sample import episode_weights
from ..engine.model._covariates import Covariates
from ..engine.model._paths import Paths
from ._blocks import Blocks
from ._calendar import time_warnings
from ._episodes import Grouped, group_with_outcome
from ._outcome import read_clusters, read_outcome, require_events, with_unit
from ._roles import OutcomeColumns
from ._spelling import meant_name
from ._strata import count_by_stratum, learn_strata, locate_strata, require_large_strata
from ._table import read_table
from .formula._matrix import column_uses


class Data(NamedTuple):
    """A table, read: valid rows and their covariates on the user's scale."""

    observations: Observations
    #: With a row for each episode of the ``paths``. All else has one for each subject.
    matrix: Floats
    design: Blocks
    columns: OutcomeColumns
    labels: pd.Index
    clusters: Ints | None
    n_blank_rows: int
    paths: Paths | None = None
    #: The labels of the strata, and each subject's place among them.
    strata: pd.Index | None = None
    stratum: Ints | None = None

    @property
    def covariates(self) -> Covariates:
        """The subjects as a model sees them."""
        return Covariates(self.matrix, self.paths, self.stratum)

    @property
    def matrix_weights(self) -> Floats:
        """The weight of each row of ``matrix``."""
        return episode_weights(self.observations, self.paths)

    @property
    def has_counts(self) -> bool:
        """Whether each weight stands for that many equal rows."""
        return self.columns.reads_counts(self.observations)

    @property
    def units(self) -> Ints:
        """Each row's cluster, or else its own number: what resamples and folds keep whole."""
        return np.arange(len(self.labels)) if self.clusters is None else self.clusters

    @property
    def unit_strata(self) -> Ints:
        """The stratum of each of the `units`: 0 for all, unless each lies within one."""
        units = self.units
        strata = np.zeros(units.max() + 1, dtype=int)
        if self.stratum is None:
            return strata
        strata[units] = self.stratum
        return strata * bool((strata[units] == self.stratum).all())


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


def read_training_table(
    df: pd.DataFrame, columns: OutcomeColumns, formula: str | None = None
) -> tuple[pd.DataFrame, Data]:
    """Return the rows of a new fit that its design is made from, and all but that design, read."""
    check_choice("weights_type", columns.weights_type, ("auto", "counts", "sampling"))
    if columns.weights is None and columns.weights_type != "auto":
        raise ValueError(
            f"weights_type={columns.weights_type!r} needs weights. Give them, or leave it out."
        )
    df, blank = read_table(df, columns.names)
    columns = with_unit(df, columns)
    warn(*map(StatisticalWarning, time_warnings(df, columns)))
    strata = learn_strata(df, columns.strata) if columns.strata else None
    grouped = group_with_outcome(df, columns, _covariate_names(df, columns, formula))
    data = read_data(grouped, columns, strata, int(blank.sum()))
    if strata is not None and data.stratum is not None:
        require_events(data.observations, columns)
        require_large_strata(strata, *count_by_stratum(data.observations, columns, data.stratum))
    return grouped.episodes, data


def read_data(
    grouped: Grouped, columns: OutcomeColumns, strata: pd.Index | None, n_blank_rows: int
) -> Data:
    """Read all but the covariates, as every fit and refit does."""
    episodes, df, paths = grouped
    observations, clusters = read_outcome(df, columns), read_clusters(df, columns)
    rows = observations, np.empty((len(episodes), 0)), Blocks(), columns, df.index.copy()
    return Data(*rows, clusters, n_blank_rows, paths, strata, locate_strata(df, strata))


def _covariate_names(
    df: pd.DataFrame, columns: OutcomeColumns, formula: str | None
) -> Iterator[Hashable]:
    """Yield the columns that the design will read."""
    if formula is None:
        yield from (name for name in df.columns if name not in columns.names)
    else:
        yield from (meant_name(name, df.columns) for name in column_uses(formula, df.columns))
