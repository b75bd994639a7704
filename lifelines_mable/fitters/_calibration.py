"""The columns that lifelines' ``survival_probability_calibration`` reads the outcome from."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..inference._result import Result
from ..inputs.table._spelling import meant_name

CALIBRATION = "lifelines.calibration.survival_probability_calibration"


@dataclass(frozen=True, eq=False)
class Header:
    """A key that finds a column in any spelling. pandas calls such a key with the table.

    lifelines copies the column into a table of its own, under this key.
    """

    name: Hashable

    def __call__(self, df: pd.DataFrame) -> Hashable:
        """Return the column's label in this table."""
        return self if self in df.columns else meant_name(self.name, df.columns)


def calibration_header(result: Result, role: str) -> Header:
    """Return the key of the "duration" or the "event", which in a fit of bounds are those."""
    columns, (lower, upper, *_) = result.columns, result.observations
    is_censored = ((lower < upper) & np.isfinite(upper)).any()
    if is_censored or columns.unit or columns.windows or columns.id is not None:
        raise ValueError(
            "lifelines' survival_probability_calibration needs exact or right-censored times, as "
            "plain numbers and without episodes, origins or right truncation. Use plot_fit."
        )
    if role == "duration":
        return Header(columns.bounds[0])
    # Without an event column every row is an event, and positive durations all count as true.
    is_flag = columns.censoring != "interval" and columns.event is not None
    return Header(columns.event if is_flag else columns.bounds[-1])
