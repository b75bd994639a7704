"""Comparing fitters by information criteria."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from autograd.misc import flatten
from lifelines import CoxPHFitter
from lifelines.fitters import BaseFitter, ParametricRegressionFitter, ParametricUnivariateFitter
from lifelines.utils import CensoringType

from ._typing import Floats
from .fitters._base import FittedBaseline


def compare_models(fitters: Iterable[BaseFitter] | Mapping[Hashable, BaseFitter]) -> pd.DataFrame:
    """Tabulate fits of the same data.

    Parameters
    ----------
    fitters : list or dict
        Fitted models from this package, or lifelines' parametric ones, its spline Cox model among
        them. The keys of a dict name the rows; otherwise labels or class names do.

    Returns
    -------
    DataFrame
        ``log_likelihood``, ``n_parameters``, ``AIC`` and ``BIC``, in the order given. Every
        parameter counts, the baseline's too, so BIC can differ from lifelines' ``BIC_``. A smooth
        baseline counts its effective parameters. No log-likelihood includes a penalty.

    Raises
    ------
    ValueError
        If the outcomes differ, or a fitter has no full likelihood, as in Cox's model.
    """
    named = dict(fitters) if isinstance(fitters, Mapping) else _by_name(list(fitters))
    if not named:
        raise ValueError("compare_models needs at least one fitter.")
    rows, reference = {}, None
    for name, fitter in named.items():
        if isinstance(fitter, CoxPHFitter) and hasattr(fitter, "_model"):
            # With a spline or piecewise baseline, this is a parametric fitter.
            fitter = fitter._model
        log_likelihood, count = _likelihood_and_count(name, fitter)
        outcome = _outcome_digest(fitter)
        reference = outcome if reference is None else reference
        is_same = outcome.shape == reference.shape
        if not (is_same and np.allclose(outcome, reference, rtol=1e-5, atol=1e-9 * reference[1])):
            raise ValueError(
                f"{name!r} and {next(iter(named))!r} were fitted to different data, so their "
                "likelihoods cannot be compared. Use the same rows, weights, entry times, "
                "truncation, origins, causes and deaths."
            )
        deviance = -2 * log_likelihood
        aic, bic = deviance + 2 * count, deviance + count * np.log(outcome[0])
        rows[name] = log_likelihood, count, aic, bic
    columns = ["log_likelihood", "n_parameters", "AIC", "BIC"]
    index = pd.Index(list(rows), name="model", tupleize_cols=False)
    return pd.DataFrame(list(rows.values()), index, columns)


def _by_name(fitters: list[BaseFitter]) -> dict[Hashable, BaseFitter]:
    names = [
        getattr(fitter, "__dict__", {}).get("_label") or type(fitter).__name__ for fitter in fitters
    ]
    return {
        f"{name} ({names[: i + 1].count(name)})" if names.count(name) > 1 else name: fitter
        for i, (name, fitter) in enumerate(zip(names, fitters, strict=True))
    }


def _likelihood_and_count(name: Hashable, fitter: BaseFitter) -> tuple[float, float]:
    if isinstance(fitter, FittedBaseline):
        return fitter.log_likelihood_, fitter._result.n_parameters
    if not isinstance(fitter, ParametricRegressionFitter | ParametricUnivariateFitter):
        raise ValueError(
            f"{name!r} has no full likelihood to compare. Use parametric or MABLE fitters."
        )
    if not hasattr(fitter, "log_likelihood_"):
        raise ValueError(f"{name!r} is not fitted yet. Call `fit` first.")
    penalty = 0.0
    if isinstance(fitter, ParametricRegressionFitter):
        # lifelines takes the penalty on the standardised coefficients off its log-likelihood.
        as_blocks = flatten(fitter._initial_point_dicts[0])[1]
        penalty = fitter._add_penalty(as_blocks((fitter.params_ * fitter._norm_std).to_numpy()), 0)
    return float(fitter.log_likelihood_ + penalty * np.sum(fitter.weights)), len(fitter.summary)


def _outcome_digest(fitter: Any) -> Floats:
    """Return sums that ignore row order, merged rows and a 0 nudged up to suit lifelines."""
    recorded = fitter._result.as_recorded if isinstance(fitter, FittedBaseline) else None
    if recorded is not None:
        lower, upper, *_ = recorded.as_given
    elif CensoringType.is_interval_censoring(fitter):
        lower, upper = np.asarray(fitter.lower_bound, float), np.asarray(fitter.upper_bound, float)
    else:
        times, seen = np.asarray(fitter.durations, float), np.asarray(fitter.event_observed, bool)
        is_right = CensoringType.is_right_censoring(fitter)
        lower = np.where(seen | is_right, times, 0.0)
        upper = np.where(seen | (not is_right), times, np.inf)
    weights = np.asarray(fitter.weights, float)
    entered = getattr(fitter, "entry", None) if recorded is None else recorded.as_given.entry
    entry = np.zeros(lower.size) if entered is None else np.asarray(entered, float)
    # lifelines stores an open upper bound as 1e25.
    closed = upper < 1e20
    sums = [np.ones(lower.size), lower + np.where(closed, upper, 0.0), lower, entry, closed]
    windows = fitter._result.observations.windows if isinstance(fitter, FittedBaseline) else None
    if isinstance(fitter, FittedBaseline) and (transitions := fitter._result.transitions):
        # Sorted, the sums of the causes do not depend on their labels.
        each = (np.sort(transitions.events @ (weights * each)) for each in sums[:2])
        deaths = transitions.has_later * transitions.ends[0]
        return np.concatenate([np.array([*sums, deaths]) @ weights, *each])
    if windows is None:
        return np.append(np.array(sums) @ weights, [0.0, 0.0])
    grid = fitter._result.columns.grid
    limit = windows.limit - (0.0 if grid is None or grid.zero is None else grid.step)
    return np.array([*sums, np.nan_to_num(limit, posinf=0.0), windows.origin]) @ weights
