"""Scores for predictions of interval-censored event times.

Arguments that have the same labels are matched by label, and others by position.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import integrate

from ._messages import MissingValueError, refuse_rows
from ._typing import Floats, Ints
from .inputs.outcome._bounds import read_bounds
from .inputs.outcome._calendar import Calendar, are_durations
from .inputs.outcome._roles import OutcomeColumns
from .inputs.table._alignment import aligned
from .inputs.table._columns import as_column, in_units, is_duration, read_numbers, read_weights

__all__ = [
    "ConcordanceCounts",
    "integrated_interval_brier_score",
    "interval_brier_score",
    "interval_concordance_counts",
    "interval_concordance_index",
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
    lower, upper, weights = _read_rows(given)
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
    ranks = np.unique(predicted, return_inverse=True)[1]

    # Sweep through time. A row is over at its upper bound, and is compared with all rows
    # that are over when it starts. At a tie, exact times start first and open bounds last.
    n = lower.size
    turns = np.concatenate([np.where(lower == upper, 0, 2), np.ones(n, dtype=int)])
    order = np.lexsort((turns, np.concatenate([lower, upper])))
    starting = np.where(order < n, weights[order % n], 0.0)
    over = weights[order % n] - starting
    concordant, discordant, tied = _count_by_rank(ranks[order % n], over, starting)
    return ConcordanceCounts(concordant, discordant, tied)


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

    A row's status at time ``t`` is unknown if ``lower < t < upper``. It then counts by its
    expected error, where it is event-free with the chance that its own curve gives it
    within its interval: ``q = (S(t) - S(upper)) / (S(lower) - S(upper))``, for an error of
    ``q (1 - S(t))**2 + (1 - q) S(t)**2``.

    That assumes that inspections are independent of the event time given the covariates,
    and that the curve has the right shape inside the interval. A model is thus its own
    judge on those rows, which flatters it, and more so the wider the intervals are.

    Parameters
    ----------
    lower, upper : array-like of shape (n,)
        The bounds, read as by ``fit``.
    survival : DataFrame
        Increasing times as the index and one column for each row, as returned by
        ``predict_survival_function``. Curves are interpolated linearly from ``S(0) = 1``.
        An upper bound past the last time counts as infinite, so include the largest one.
        Bounds that are timedeltas are counted in the unit that the fit noted in
        ``survival.attrs["unit"]``. Without that note they are counted in days, with a warning.
    weights : array-like of shape (n,), optional

    Returns
    -------
    Series
        Indexed by time. Lower is better; predicting one half for everyone scores 0.25.
    """
    if not isinstance(survival, pd.DataFrame):
        raise ValueError("survival must be a DataFrame with times as its index.")
    places = pd.Series(np.arange(survival.shape[1]), survival.columns)
    given = aligned({"lower": lower, "upper": upper, "survival": places, "weights": weights})
    unit = _unit_of(survival, as_column(lower, "lower"), as_column(upper, "upper"))
    lower, upper, weights = _read_rows(given, unit)
    times, curves = _read_curves(survival.iloc[:, given["survival"]], lower.size)
    t = times[:, None]
    at_lower, at_upper = (_interpolate(times, curves, bound) for bound in (lower, upper))
    mass = at_lower - at_upper
    # A curve that gives the interval no chance says nothing about where in it the event lies.
    chance = np.divide(curves - at_upper, mass, out=np.full(curves.shape, 0.5), where=mass > 0)
    alive = np.where(t >= upper, 0.0, np.where(t <= lower, 1.0, chance))
    errors = alive * (1 - curves) ** 2 + (1 - alive) * curves**2
    return pd.Series(errors @ weights / weights.sum(), survival.index, name="brier_score")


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


def _read_rows(given: dict[str, Any], unit: str = "D") -> tuple[Floats, Floats, Floats]:
    """Return the arguments ``lower``, ``upper`` and ``weights`` as numbers."""
    first = as_column(given["lower"], "lower")
    columns = [first, as_column(given["upper"], "upper", len(first))]
    df = pd.DataFrame({column.name: column.array for column in columns}, first.index)
    roles = OutcomeColumns(
        "interval", "lower", "upper", unit=unit if are_durations(columns) else None
    )
    bounds = read_bounds(Calendar(df, roles))
    if given["weights"] is None:
        return *bounds, np.ones(len(first))
    return *bounds, read_weights(as_column(given["weights"], "weights", len(first)))


def _unit_of(survival: pd.DataFrame, *bounds: pd.Series) -> str:
    """Return what the curves' times are counted in, if the bounds need to know."""
    are_timedeltas = any(map(is_duration, bounds))
    if is_duration(survival.index.to_series()):
        if not are_timedeltas:
            raise ValueError(
                "The times of survival are timedeltas, and the bounds are numbers of an unknown "
                "unit. Give both in one type."
            )
        return "D"
    if are_timedeltas and "unit" not in survival.attrs:
        raise ValueError(
            "The bounds are timedeltas, and the unit of the times in survival cannot be known. "
            'Say which it is, as in `survival.attrs["unit"] = "days"`, or give the bounds as '
            "numbers in that unit."
        )
    return survival.attrs.get("unit", "D")


def _times_of(index: pd.Index) -> Floats:
    return in_units(index.to_series()).to_numpy(dtype=float)


def _read_curves(survival: pd.DataFrame, n: int) -> tuple[Floats, Floats]:
    if survival.shape[1] != n or survival.empty:
        raise ValueError(f"survival must be a DataFrame with times as its index and {n} columns.")
    times, curves = _times_of(survival.index), survival.to_numpy(dtype=float)
    if not (np.isfinite(times).all() and times[0] >= 0 and (np.diff(times) > 0).all()):
        raise ValueError("The index of survival must hold finite, increasing times from 0 up.")
    if not (((curves >= 0) & (curves <= 1)).all() and (np.diff(curves, axis=0) <= 1e-12).all()):
        raise ValueError("The columns of survival must be curves that fall within [0, 1].")
    return times, curves


def _interpolate(times: Floats, curves: Floats, at: Floats) -> Floats:
    """Read each curve at its own time: 0 past the last one."""
    if times[0] > 0:
        times, curves = np.append(0.0, times), np.vstack([np.ones(at.size), curves])
    position = np.interp(at, times, np.arange(times.size))
    before, after = (
        curves[f(position).astype(int), np.arange(at.size)] for f in (np.floor, np.ceil)
    )
    return np.where(at > times[-1], 0.0, before + (after - before) * (position % 1))


def _count_by_rank(ranks: Ints, earlier: Floats, later: Floats) -> tuple[float, float, float]:
    """Sum ``earlier[i] * later[j]`` over ``i < j``, where rank i is below, above, at rank j.

    A pair is settled at the highest bit in which its ranks differ. Stable partitions by
    each bit keep the entries that agree so far together and in order.
    """

    def pairs(first: Floats, second: Floats, groups: Ints) -> float:
        before = first.cumsum() - first
        is_start = np.append(True, groups[1:] != groups[:-1])
        return float(second @ (before - before[is_start][is_start.cumsum() - 1]))

    below = above = 0.0
    for bit in reversed(range(int(ranks.max()).bit_length())):
        high, groups = (ranks >> bit) & 1 == 1, ranks >> (bit + 1)
        below += pairs(earlier * ~high, later * high, groups)
        above += pairs(earlier * high, later * ~high, groups)
        order = np.argsort(high, kind="stable")
        ranks, earlier, later = ranks[order], earlier[order], later[order]
    return below, above, pairs(earlier, later, ranks)
