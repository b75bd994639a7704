"""All that a fit is made from, read and checked: its `Data` and its `Options`."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._messages import check_choice
from .._typing import Bools, Floats, Ints
from ..engine._estimator import Settings
from ..engine.likelihood._sample import Observations
from ._design import Design
from ._outcome import WEIGHTS_TYPES, OutcomeColumns


class Data(NamedTuple):
    """A table, read: valid rows and their covariates on the user's scale."""

    observations: Observations
    matrix: Floats
    design: Design
    columns: OutcomeColumns
    labels: pd.Index
    clusters: Ints | None = None
    n_blank_rows: int = 0

    @property
    def has_counts(self) -> bool:
        """Whether each weight stands for that many equal rows."""
        return self.columns.reads_counts(self.observations)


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

    @classmethod
    def without_covariates(cls, settings: Settings, robust: bool) -> "Options":
        """Return the options of a one-sample fit."""
        return cls(settings, np.zeros(0), 0.0, np.zeros(0), np.zeros(0, dtype=bool), robust=robust)


def check_weights_type(columns: OutcomeColumns) -> None:
    """Refuse an unknown reading of the weights, or one without weights."""
    check_choice("weights_type", columns.weights_type, WEIGHTS_TYPES)
    if columns.weights is None and columns.weights_type != "auto":
        raise ValueError(
            f"weights_type={columns.weights_type!r} needs weights. Give them, or leave it out."
        )
