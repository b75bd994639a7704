"""A refit of held-out rows on their predicted risk (Austin, Harrell and van Klaveren, 2020).

It tells what risk the subjects with each prediction really have. So it also gives the chance of a
status that no inspection showed, which must never come from the model that is being judged.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceError, ConvergenceWarning
from scipy import special

from ..._messages import collected_warnings, warn
from ..._typing import Floats
from ...engine._settings import Settings
from ...engine.model._curves import cumulative_hazard
from ...engine.model._effects import Effects
from ...engine.model._links import LINKS
from ...inputs._added_terms import with_added_terms
from ...inputs._training import Data, Options, with_terms
from ...inputs.design._blocks import Blocks, learn_blocks
from ...inputs.outcome._observations import read_clusters
from ...inputs.outcome._roles import OutcomeColumns
from ...inputs.table._columns import read_times
from .._fit import fit
from .._new_data import NO_PREDICTION, Cases, read_cases, read_rows, read_subjects
from .._result import Result
from ..predictions._questions import Question
from ..predictions._subjects import limits_of_cases, predict_cases
from ._quick_check import with_term_check

# A risk of 0 or 1 has no log cumulative hazard, so it is moved this far inside.
_EDGE = 1e-6
# If proportional hazards fail at this level, the refit lets the prediction's effect change.
_LEVEL = 0.05


def calibration_figures(data: Data, risk: Floats, t: float) -> tuple[float, float, float]:
    """Return observed over expected, the slope, and the mean distance from the observed risk."""
    x, weights = _log_hazards(risk), data.observations.weights
    smooth, slope = _refit(data, x, t), np.nan
    if np.ptp(x[weights > 0]):
        # In a straight line under PH, this is the coefficient.
        ends = np.average(x, weights=weights) + np.array([-0.5, 0.5])
        line = _refit(data, x, t, "x")
        hazards = _hazards(line, line.effects_of(_cases(line, ends).covariates), t)
        slope = np.diff(np.log(hazards)).item()
    observed = weights @ (1 - _event_free(data, smooth, t))
    refitted = -np.expm1(-_hazards(smooth, smooth.effects, t))
    distance = np.average(np.abs(risk - refitted), weights=weights)
    return float(observed / (weights @ risk or np.nan)), slope, distance


def calibration_curve(data: Data, risk: Floats, t: float, alpha: float) -> tuple[Floats, Floats]:
    """Return the percentiles 1 to 99 of the predictions, and the risk there with its limits."""
    used = risk[data.observations.weights > 0]
    points = np.unique(np.quantile(used, np.arange(1, 100) / 100, method="inverted_cdf"))
    smooth, question = _refit(data, _log_hazards(risk), t), Question("cumulative_density", np.r_[t])
    with collected_warnings():
        return points, limits_of_cases(
            smooth, question, _cases(smooth, _log_hazards(points)), alpha
        )


def read_horizon(t: object, unit: str | None) -> float:
    """Return the time by which risks are judged."""
    if (times := read_times(t, unit, "t")).size != 1 or not 0 < times[0] < np.inf:
        raise ValueError(f"t must be one finite time after 0, not {t!r}.")
    return times.item()


def own_predictions(df: pd.DataFrame, t: float, result: Result) -> tuple[Data, Floats]:
    """Return the outcomes of a table as a fit reads them, and its risks by ``t``."""
    if result.has_paths:
        raise ValueError(f"plot_calibration {NO_PREDICTION}")
    (df, observations, _), columns = read_rows(result, df), result.columns
    unit = next((name for name in (columns.cluster, columns.frailty) if name in df), None)
    columns = columns._replace(id=None, start=None, strata=(), frailty=None, cluster=unit)
    outcome = observations, np.empty((len(df), 0)), Blocks(), columns, df.index
    cases = read_cases(result, read_subjects(result, df))
    risk = predict_cases(result, Question("cumulative_density", np.r_[t]), cases)[0]
    return Data(*outcome, read_clusters(df, columns), 0), risk


def statuses(data: Data, risks: Floats, times: Floats) -> Iterator[Floats]:
    """Yield each row's chance of being event-free at each time, given its bounds and its risk.

    Only the order of the risks counts, so one refit serves all times at which that is the same.
    """
    lower, upper, _, weights, _ = data.observations
    smooth, known = None, None
    for risk, t in zip(risks, times, strict=True):
        if not ((lower < t) & (t < upper) & (weights > 0)).any():
            yield 1.0 * (t < upper)
            continue
        places = np.unique(risk, return_inverse=True)[1]
        if smooth is None or not np.array_equal(places, known):  # type: ignore[arg-type]
            shares = np.bincount(places, weights / weights.sum())
            scores = special.ndtri((shares.cumsum() - shares / 2).clip(_EDGE, 1 - _EDGE))
            smooth, known = _refit(data, scores[places], times.max()), places
        yield _event_free(data, smooth, t)


def cases_and_controls(data: Data, risk: Floats, t: float) -> tuple[Floats, Floats]:
    """Return what each row counts for among those with the event by ``t``, and those without."""
    lower, upper, _, weights, _ = data.recorded or data.observations
    if (np.isfinite(upper) & (lower < upper)).any():
        (free,) = statuses(data, risk[None], np.array([t]))
        return weights * (1 - free), weights * free
    # With exact times, each case stands for the censored ones too (Uno et al., 2007).
    places = np.unique(lower, return_inverse=True)[1]
    ended, censored = (np.bincount(places, weights * each) for each in (1, np.isinf(upper)))
    later = np.append(ended[:0:-1].cumsum()[::-1], 0.0)
    followed = np.append(1.0, (later / np.maximum(later + censored, 1e-300)).cumprod())[places]
    lower, upper, *_ = data.observations
    cases = np.divide(weights, followed, out=0 * weights, where=(upper <= t) & (weights > 0))
    return cases, weights * (upper > t) * ((lower >= t) | np.isfinite(upper))


def _refit(data: Data, x: Floats, t: float, formula: str = "s(x)") -> Result:
    """Fit PH to the rows with ``x`` as their covariate, for use up to time ``t``."""
    rows = data.observations
    if t > (end := rows.last_seen[rows.weights > 0].max()):
        warn(
            f"Time {t:g} is past the last inspection, at {end:g}. The outcomes there are "
            "extrapolated, and cannot validate a prediction. Choose an earlier time."
        )
    formula = ("1", "x", formula)[min(np.unique(x[rows.weights > 0]).size, 3) - 1]
    try:
        result = _fit_on(data, pd.DataFrame({"x": x}), formula)
        is_sound = result.convergence.converged
    except ConvergenceError:
        result, is_sound = _fit_on(data, pd.DataFrame({"x": x}), "1"), False
    if not is_sound:
        message = (
            "The refit of the outcomes on the predictions did not converge, as when the events are "
            "few, or the predictions order them all. The result may be far off. Use more rows."
        )
        warn(ConvergenceWarning(message))
    return result


# A fit's other warnings are of coefficients that nobody sees, or repeat what the plot shows.
@collected_warnings()
def _fit_on(data: Data, table: pd.DataFrame, formula: str) -> Result:
    roles, weights = OutcomeColumns(data.columns.censoring), data.observations.weights
    matrix, design, _ = learn_blocks(table, formula, (None, None), roles, weights, lambda _: False)
    data, zeros = with_terms(data.with_design(matrix, design), table), np.zeros(matrix.shape[1])
    is_robust = data.clusters is not None or data.columns.is_sampled
    options = Options(Settings(LINKS["ph"]), zeros, 0.0, zeros, zeros > 0, robust=is_robust)
    result = fit(*(plain := with_added_terms(data, options, [])))[0]
    if (check := with_term_check(result, plain[0]).time_check) and check.p < _LEVEL:
        return fit(*with_added_terms(data, options, list(data.terms)))[0]
    return result


@np.errstate(all="ignore")
def _event_free(data: Data, smooth: Result, t: float) -> Floats:
    lower, upper, *_ = data.observations
    start, now, end = (_hazards(smooth, smooth.effects, times) for times in (lower, t, upper))
    chance = np.exp(start - now) * np.expm1(now - end) / np.expm1(start - end)
    # An interval without any chance says nothing about where in it the event lies.
    return np.select([t >= upper, t <= lower], [0.0, 1.0], np.nan_to_num(chance, nan=0.5))


def _log_hazards(risk: Floats) -> Floats:
    return np.log(-np.log1p(-risk.clip(_EDGE, 1 - _EDGE)))


def _cases(result: Result, x: Floats) -> Cases:
    return read_cases(result, read_subjects(result, pd.DataFrame({"x": x})))


def _hazards(result: Result, effects: Effects, times: Floats | float) -> Floats:
    return cumulative_hazard(result.model, np.full(effects.size, times), effects)
