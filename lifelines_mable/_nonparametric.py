"""What needs no model: Turnbull's estimate, and the log-rank test."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from lifelines.statistics import StatisticalResult
from scipy import stats

from ._messages import check_choice, warn_once
from .inference.diagnostics._logrank import logrank
from .inference.diagnostics._turnbull import nonparametric_estimate
from .inputs._training import Data, read_training_table
from .inputs.design._strata import read_strata_names
from .inputs.design._subgroups import labels_by, rows_in
from .inputs.options._arguments import Resolution, TableArguments

# A column with more values than this is a measurement, and its test would have no power.
_MAX_GROUPS = 200
_READING = "weights_col", "weights_type", "entry_col", "origin_cols", "unit", "resolution"


def turnbull(
    df: pd.DataFrame,
    lower_bound_col: Hashable,
    upper_bound_col: Hashable,
    by: Hashable = None,
    *,
    weights_col: Hashable = None,
    weights_type: str = "auto",
    entry_col: Hashable = None,
    origin_cols: Sequence[Hashable] | None = None,
    unit: str | pd.Timedelta = "D",
    resolution: Resolution = "auto",
) -> pd.DataFrame:
    """Return Turnbull's nonparametric estimate of survival, which the plots draw.

    With exact and right-censored times it is Kaplan and Meier's.

    Parameters
    ----------
    df, lower_bound_col, upper_bound_col, weights_col, weights_type, entry_col, origin_cols, unit
        As in `plot_intervals`. With late entry, survival is conditional on the first entry.
    resolution
        As in `MABLEAFTFitter.fit`.
    by : str, optional
        A column whose values each get an estimate.

    Returns
    -------
    DataFrame
        A row for each step, after any column ``by``. Survival falls by ``probability`` to
        ``survival``, at an unknown time in ``(start, end]``. Equal ends are an exact time. An
        infinite ``end`` holds the share who outlast all inspections.

    Examples
    --------
    >>> turnbull(pd.DataFrame({"left": [0, 1, 3], "right": [2, 2, None]}), "left", "right").round(2)
       start  end  probability  survival
    0    1.0  2.0         0.67      0.33
    1    3.0  inf         0.33      0.00
    """
    reading = weights_col, weights_type, entry_col, origin_cols, unit, resolution
    with warn_once():
        df, data = read_intervals(df, lower_bound_col, upper_bound_col, reading)
        (codes, levels), rows = labels_by(df, by), data.observations
        groups = rows_in(codes, range(len(levels)), rows.weights)
        steps = {k: nonparametric_estimate(rows.take(own)).steps for k, own in groups.items()}
    names = ["start", "end", "probability", "survival"]
    table = pd.DataFrame(np.hstack(list(steps.values())).T, columns=names)
    if by in names:
        raise ValueError(f"The result has a column {by!r} of its own. Rename that of the table.")
    if by is not None:
        table.insert(0, by, levels[[k for k, each in steps.items() for _ in each.T]])
    return table


def logrank_test(
    df: pd.DataFrame,
    lower_bound_col: Hashable,
    upper_bound_col: Hashable,
    by: Hashable,
    strata: Hashable | Sequence[Hashable] = None,
    weightings: str | None = None,
    *,
    cluster_col: Hashable = None,
    weights_col: Hashable = None,
    weights_type: str = "auto",
    entry_col: Hashable = None,
    origin_cols: Sequence[Hashable] | None = None,
    unit: str | pd.Timedelta = "D",
    resolution: Resolution = "auto",
) -> StatisticalResult:
    """Test that all groups have the same survival, with Sun's scores for intervals.

    The groups may be inspected on different schedules.

    Parameters
    ----------
    df, lower_bound_col, upper_bound_col
        As in `plot_intervals`.
    by : str
        The column of the groups, such as the arms of a trial.
    strata : str or list of str, optional
        Columns within whose combinations the groups are compared.
    weightings : {None, "wilcoxon"}, default None
        "wilcoxon" weights each time by the pooled survival, so early differences count more. That
        is Peto's version, which lifelines calls "peto".
    cluster_col, weights_col, weights_type, entry_col, origin_cols, unit, resolution
        As in `MABLEAFTFitter.fit`.

    Returns
    -------
    lifelines.statistics.StatisticalResult
        Its ``variance`` is "permutation", unless that is over 10% from the "information", which
        allows for different schedules. With clusters or sampling weights it is "robust".

    Examples
    --------
    >>> from lifelines_mable.datasets import load_breast_cosmesis
    >>> round(logrank_test(load_breast_cosmesis(), "left", "right", "treat").p_value, 4)
    0.0076
    """
    if weightings is not None:
        check_choice("weightings", weightings, ["wilcoxon"])
    reading = weights_col, weights_type, entry_col, origin_cols, unit, resolution
    with warn_once():
        df, data = read_intervals(df, lower_bound_col, upper_bound_col, reading, cluster_col)
        (groups, levels), rows = labels_by(df, by), data.observations
        if len(levels) > _MAX_GROUPS:
            problem = f"Column {by!r} has {len(levels):,} values, and the limit is {_MAX_GROUPS}."
            raise ValueError(f"{problem} Bin it, or fit it as a covariate.")
        cells = [np.zeros(len(df)), *(labels_by(df, each)[0] for each in read_strata_names(strata))]
        stratum = np.unique(cells, axis=1, return_inverse=True)[1].ravel()
        units = data.units if cluster_col is not None or not data.has_counts else None
        statistic, count, variance = logrank(rows, groups, stratum, units, bool(weightings))
    if not count:
        raise ValueError(
            f"The data cannot compare the values of {by!r}. The test needs two or more of them in "
            "one stratum, with times whose order is known. Check by, and leave it out of strata."
        )
    return StatisticalResult(
        float(stats.chi2.sf(statistic, count)),
        statistic,
        test_name=f"{'Wilcoxon' if weightings else 'log-rank'} test for intervals",
        degrees_of_freedom=count,
        null_distribution="chi squared",
        variance=variance,
    )


def read_intervals(
    df: pd.DataFrame, lower: Hashable, upper: Hashable, reading: Any, cluster: Hashable = None
) -> tuple[pd.DataFrame, Data]:
    """Read a table as a fit does, given the arguments in `_READING`. Origins widen intervals."""
    named = dict(zip(_READING, reading, strict=True))
    arguments = TableArguments(df, lower, upper, cluster_col=cluster, **named)
    df, data = read_training_table(arguments.df, arguments.columns("interval"))
    return df, data._replace(observations=data.observations._replace(windows=None))
