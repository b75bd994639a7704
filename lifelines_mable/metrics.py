"""Scores for predictions of interval-censored event times.

Arguments that have the same labels are matched by label, and others by position.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy import integrate

from ._messages import MissingValueError, check_alpha, refuse_rows, warn_once
from ._typing import Floats
from .inference.diagnostics._calibration import (
    calibration_figures,
    cases_and_controls,
    read_horizon,
    statuses,
)
from .inference.diagnostics._concordance import count_pairs
from .inputs._training import Data, read_data
from .inputs.outcome._bounds import read_bounds
from .inputs.outcome._calendar import Calendar, are_durations
from .inputs.outcome._episodes import Grouped
from .inputs.outcome._reading import with_grid, with_weights_type
from .inputs.outcome._roles import OutcomeColumns
from .inputs.table._alignment import aligned
from .inputs.table._columns import (
    as_column,
    in_units,
    is_duration,
    read_finite,
    read_numbers,
    read_weights,
)
from .plotting._calibration import draw_calibration

__all__ = [
    "ConcordanceCounts",
    "calibration",
    "integrated_interval_brier_score",
    "interval_auc",
    "interval_brier_score",
    "interval_concordance_counts",
    "interval_concordance_index",
    "plot_calibration",
]


class ConcordanceCounts(NamedTuple):
    """The pairs whose order is certain, by how the predictions order them."""

    concordant: float
    discordant: float
    tied: float


def interval_concordance_counts(
    lower: ArrayLike, upper: ArrayLike, predicted_times: ArrayLike, weights: ArrayLike | None = None
) -> ConcordanceCounts:
    """Count the pairs behind `interval_concordance_index`, which has the same parameters.

    Returns
    -------
    ConcordanceCounts
    """
    given = {"lower": lower, "upper": upper, "predicted_times": predicted_times, "weights": weights}
    given = aligned(given)
    df, roles = _as_table(given)
    (lower, upper), weights = read_bounds(Calendar(df, roles)), read_weights(df["weights"])
    column = as_column(given["predicted_times"], "predicted_times", lower.size)
    predicted = read_numbers(in_units(column))
    refuse_rows(
        np.isnan(predicted),
        column,
        "has missing values",
        "Predict every row.",
        False,
        MissingValueError,
    )
    return ConcordanceCounts(*count_pairs(lower, upper, predicted, weights))


def interval_concordance_index(
    lower: ArrayLike, upper: ArrayLike, predicted_times: ArrayLike, weights: ArrayLike | None = None
) -> float:
    """Return the share of pairs that the predictions put in the right order, in O(n log n).

    A pair counts if its order is certain: one interval ``(lower, upper]`` ends no later
    than the other begins. Two equal exact times are no pair. Tied predictions count a half.
    On right-censored data this is `lifelines.utils.concordance_index`.

    Parameters
    ----------
    lower, upper : array-like of shape (n,)
        The bounds, read as by ``fit``.
    predicted_times : array-like of shape (n,)
        Anything that grows with the event time, such as predicted medians.
    weights : array-like of shape (n,), optional
        A pair counts by the product of its weights.

    Returns
    -------
    float
        1 for a perfect order, 0.5 for chance. Wide intervals leave only the easy pairs, so
        compare values on the same data only.

    Raises
    ------
    ZeroDivisionError
        If no pair has a certain order, as in lifelines.

    Examples
    --------
    >>> interval_concordance_index([0, 2, 5], [2, 6, np.inf], [1.0, 9.0, 4.0])
    1.0
    """
    counts = interval_concordance_counts(lower, upper, predicted_times, weights)
    if sum(counts) == 0:
        raise ZeroDivisionError("No pair of rows has a certain order: all intervals overlap.")
    return (counts.concordant + counts.tied / 2) / sum(counts)


def interval_brier_score(
    lower: ArrayLike, upper: ArrayLike, survival: pd.DataFrame, weights: ArrayLike | None = None
) -> pd.Series:
    """Return the mean squared error of predicted survival curves, at each of their times.

    A row's status at time ``t`` is unknown if ``lower < t < upper``. It then counts by its expected
    error, under a smooth refit of the intervals on the ranks of the predictions for ``t``. So no
    model is its own judge, and no score depends on the other times. Inspections must be
    independent of the event time, given the prediction. Nobody may enter late.

    Each time at which the curves are in a new order takes a refit, so give few if they cross.

    Parameters
    ----------
    lower, upper : array-like of shape (n,)
        The bounds, read as by ``fit``.
    survival : DataFrame
        Increasing times as the index and one column for each row, as returned by
        ``predict_survival_function`` and `cross_val_predict`. Bounds that are timedeltas are
        counted in the unit that those note in ``survival.attrs["unit"]``.
    weights : array-like of shape (n,), optional
        Read as ``weights_col`` is by ``fit``.

    Returns
    -------
    Series
        Indexed by time. Lower is better; predicting one half for everyone scores 0.25.
    """
    if not isinstance(survival, pd.DataFrame):
        raise ValueError("survival must be a DataFrame with times as its index.")
    places = pd.Series(np.arange(survival.shape[1]), survival.columns)
    given = aligned({"lower": lower, "upper": upper, "survival": places, "weights": weights})
    data, times = _read_outcomes(given, survival.index, survival)
    curves = _read_curves(survival.iloc[:, given["survival"]], times, len(data.labels))
    with warn_once():
        each = zip(statuses(data, -curves, times), curves, strict=True)
        errors = (free * (1 - curve) ** 2 + (1 - free) * curve**2 for free, curve in each)
        scores = [np.average(error, weights=data.observations.weights) for error in errors]
    return pd.Series(scores, survival.index, name="brier_score")


def integrated_interval_brier_score(
    lower: ArrayLike, upper: ArrayLike, survival: pd.DataFrame, weights: ArrayLike | None = None
) -> float:
    """Average `interval_brier_score`, which has the same parameters, over the curves' times.

    Returns
    -------
    float
        The trapezoidal integral, divided by the range of times.
    """
    scores = interval_brier_score(lower, upper, survival, weights)
    times = _times_of(scores.index)
    if times.size < 2:
        raise ValueError("An integrated score needs curves at two times or more.")
    return float(integrate.trapezoid(scores.to_numpy(), times) / np.ptp(times))


def interval_auc(
    lower: ArrayLike, upper: ArrayLike, risk: ArrayLike, t: float, weights: ArrayLike | None = None
) -> float:
    """Return the chance that a subject with the event by ``t`` has a higher risk than one without.

    This is the area under the cumulative/dynamic ROC curve. Tied risks count a half. A row whose
    status is unknown counts on both sides, by the chances of `interval_brier_score`. If all rows
    are exact or right-censored, it is Uno's estimator, as in scikit-survival. That needs censoring
    that does not depend on the risk.

    Parameters
    ----------
    lower, upper, t, weights
        As in `calibration`.
    risk : array-like of shape (n,)
        The predicted chance of the event by ``t``, or any score that grows with it.

    Returns
    -------
    float
        1 for a perfect order, 0.5 for chance.

    Examples
    --------
    >>> interval_auc([0, 1, 4, 6], [2, 3, 8, np.inf], [0.9, 0.3, 0.4, 0.1], t=3)
    0.75
    """
    data, risk, t = _read_risks(lower, upper, risk, t, weights, are_chances=False)
    places = np.unique(risk, return_inverse=True)[1]
    cases, controls = (np.bincount(places, each) for each in cases_and_controls(data, risk, t))
    if not (cases.any() and controls.any()):
        raise ValueError(f"The AUC needs rows with and without the event by t={t:g}. Change t.")
    return float(cases @ (controls.cumsum() - controls / 2) / (cases.sum() * controls.sum()))


def calibration(
    lower: ArrayLike, upper: ArrayLike, risk: ArrayLike, t: float, weights: ArrayLike | None = None
) -> pd.Series:
    """Compare predicted risks by a horizon with those that are observed.

    The intervals are refitted under PH on a smooth function of the predicted log cumulative hazard.
    Its effect may change with time if the test of proportional hazards fails. The assumptions are
    those of `interval_brier_score`.

    Parameters
    ----------
    lower, upper : array-like of shape (n,)
        The bounds, read as by ``fit``.
    risk : array-like of shape (n,)
        The predicted chance of the event by ``t``, such as ``1 - survival.loc[t]``.
    t : float or Timedelta
        The horizon.
    weights : array-like of shape (n,), optional
        Read as ``weights_col`` is by ``fit``.

    Returns
    -------
    Series
        ``observed_over_expected`` is above 1 if the risks are too low. ``slope`` is that of a
        straight line in place of the smooth function: below 1 if the risks are too extreme, and NaN
        if all are equal. ``integrated_calibration_index`` is the mean distance between the
        predicted and the observed risk.
    """
    with warn_once():
        figures = calibration_figures(*_read_risks(lower, upper, risk, t, weights))
    names = ["observed_over_expected", "slope", "integrated_calibration_index"]
    return pd.Series(figures, names, name="calibration")


def plot_calibration(
    lower: ArrayLike,
    upper: ArrayLike,
    risk: ArrayLike,
    t: float,
    weights: ArrayLike | None = None,
    *,
    alpha: float = 0.05,
    ax: Axes | None = None,
    **kwargs: Any,
) -> Axes:
    """Do as `MABLEAFTFitter.plot_calibration` for any risks, with the arguments of `calibration`.

    Returns
    -------
    Axes
    """
    check_alpha(alpha)
    return draw_calibration(*_read_risks(lower, upper, risk, t, weights), alpha, ax, kwargs)


def _as_table(given: dict[str, Any], unit: str = "D") -> tuple[pd.DataFrame, OutcomeColumns]:
    """Return the arguments ``lower``, ``upper`` and any ``weights`` as the columns of a table."""
    first, weights = as_column(given["lower"], "lower"), given["weights"]
    given = given | {"weights": np.ones(len(first)) if weights is None else weights}
    arrays = {n: as_column(given[n], n, len(first)).array for n in ("lower", "upper", "weights")}
    df, roles = pd.DataFrame(arrays, first.index), OutcomeColumns("interval", "lower", "upper")
    is_spans = are_durations([df["lower"], df["upper"]])
    return df, roles._replace(weights="weights", unit=unit if is_spans else None)


def _read_outcomes(
    given: dict[str, Any], times: pd.Index, predictions: object
) -> tuple[Data, Floats]:
    """Return the rows as a fit would read them, and the times of the predictions in their unit."""
    bounds = (as_column(given[name], name) for name in ("lower", "upper"))
    df, roles = _as_table(given, _unit_of(times, getattr(predictions, "attrs", {}), *bounds))
    roles = with_grid(df, with_weights_type(df, roles), keeps_instants=False)
    return read_data(Grouped(df, df, None), roles, None, 0), _times_of(times)


def _read_risks(
    lower: Any, upper: Any, risk: Any, t: Any, weights: Any, are_chances: bool = True
) -> tuple[Data, Floats, float]:
    given = aligned({"lower": lower, "upper": upper, "risk": risk, "weights": weights})
    read_horizon(t, "D")
    data, times = _read_outcomes(given, pd.Index(np.ravel(t)), risk)
    values = read_finite(column := as_column(given["risk"], "risk", len(data.labels)))
    fix = "Give each row's chance of the event by t, as in `1 - survival.loc[t]`."
    refuse_rows(((values < 0) | (values > 1)) & are_chances, column, "is outside [0, 1]", fix)
    return data, values, times.item()


def _unit_of(times: pd.Index, attrs: dict[str, str], *bounds: pd.Series) -> str:
    """Return what the predictions' times are counted in, if the bounds need to know."""
    are_timedeltas = any(map(is_duration, bounds))
    if is_duration(times.to_series()):
        if not are_timedeltas:
            raise ValueError(
                "The predictions are for timedeltas, and the bounds are numbers of an unknown "
                "unit. Give both in one type."
            )
        return "D"
    if are_timedeltas and "unit" not in attrs:
        raise ValueError(
            "The bounds are timedeltas, and the unit of the predictions' times cannot be known. "
            'Give those as timedeltas, or say which it is, as in `survival.attrs["unit"] = "days"`.'
        )
    return attrs.get("unit", "D")


def _times_of(index: pd.Index) -> Floats:
    return in_units(index.to_series()).to_numpy(dtype=float)


def _read_curves(survival: pd.DataFrame, times: Floats, n: int) -> Floats:
    if survival.shape[1] != n or survival.empty:
        raise ValueError(f"survival must be a DataFrame with times as its index and {n} columns.")
    curves = survival.to_numpy(dtype=float)
    if not (np.isfinite(times).all() and times[0] >= 0 and (np.diff(times) > 0).all()):
        raise ValueError("The index of survival must hold finite, increasing times from 0 up.")
    if not (((curves >= 0) & (curves <= 1)).all() and (np.diff(curves, axis=0) <= 1e-12).all()):
        raise ValueError("The columns of survival must be curves that fall within [0, 1].")
    return curves
