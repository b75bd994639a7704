"""Comparing fitters: by information criteria, and by cross-validation."""

from collections.abc import Hashable, Iterable, Mapping
from copy import deepcopy
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd
from autograd.misc import flatten
from lifelines import CoxPHFitter
from lifelines.fitters import BaseFitter, ParametricRegressionFitter, ParametricUnivariateFitter
from lifelines.utils import CensoringType

from ._messages import check_choice, check_count, collected_warnings, warn, warn_once
from ._parallel import run_tasks
from ._progress import progress_bar
from ._typing import Bools, Floats, Ints, Seed
from .fitters._base import FittedBaseline
from .fitters._competing import MABLECompetingRisksFitter
from .fitters._illness_death import MABLEIllnessDeathFitter
from .inference.diagnostics._scoring import SCORING_METHODS
from .inputs._training import Data, read_training_table
from .inputs.design.formula._syntax import with_extended_splines
from .inputs.options._arguments import CauseArguments, IllnessArguments, TableArguments
from .inputs.outcome._observations import read_recorded
from .inputs.outcome._roles import OutcomeColumns
from .inputs.table._columns import read_ids
from .inputs.table._dates import with_parsed_dates
from .inputs.table._frames import read_table, without_spare_columns
from .metrics import interval_concordance_index

# lifelines has one reading of exact times and of weights, whose scale its estimates ignore.
_OURS_ALONE = ("weights_type", "resolution")
_OF_TRANSITIONS = (
    (MABLECompetingRisksFitter, CauseArguments, {"cause_col": "cause"}),
    (MABLEIllnessDeathFitter, IllnessArguments, {"last_col": "last", "died_col": "died"}),
)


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


def k_fold_cross_validation(
    fitter: BaseFitter | list[BaseFitter],
    df: pd.DataFrame,
    lower_bound_col: Hashable,
    upper_bound_col: Hashable,
    k: int = 5,
    scoring_method: str = "log_likelihood",
    seed: Seed = None,
    *,
    fitter_kwargs: Mapping[str, Any] | None = None,
    n_jobs: int | None = None,
    show_progress: bool = False,
) -> list[float] | list[list[float]]:
    """Score a regression fitter on held-out, interval-censored rows.

    Right-censored rows, strata and causes are spread evenly over the folds. A cluster stays in one
    fold, and so do a group of ``frailty_col`` and a subject's episodes.
    A ``bs`` spline is continued to held-out values beyond its range.

    Parameters
    ----------
    fitter : fitter or list of fitters
        From this package, or lifelines' parametric ones. Copies are fitted, all on the same folds.
    df : DataFrame
    lower_bound_col, upper_bound_col : str
    k : int, default 5
        The number of folds.
    scoring_method : {"log_likelihood", "concordance_index"}, default "log_likelihood"
    seed : int or Generator, optional
        One seed gives one result, whatever ``n_jobs`` is.
    fitter_kwargs : dict, optional
        Passed to ``fit_interval_censoring``, such as ``formula``, ``cure``, ``strata``,
        ``cluster_col``, ``frailty_col``, or ``id_col`` and ``start_col``. Competing risks need
        their ``cause_col`` here, and illness and death their ``last_col`` and ``died_col``.
    n_jobs : int, optional
        The number of joblib workers: -1 for all. By default one, or as
        `joblib.parallel_config` says. Each distinct warning of the folds is issued once.
    show_progress : bool, default False
        Whether to show a progress bar.

    Returns
    -------
    list of float
        The score of each fold; higher is better. For a list of fitters, one such list each.
    """
    check_count("k", k, 2)
    check_choice("scoring_method", scoring_method, SCORING_METHODS)
    kwargs = dict(fitter_kwargs or {})
    for name in ("formula", "ancillary", "cure"):
        if name in kwargs:
            kwargs[name] = _with_extended_splines(kwargs[name])
    fitters = fitter if isinstance(fitter, list | tuple) else [fitter]
    record: type[TableArguments] = TableArguments
    for kind, own, needed in _OF_TRANSITIONS:
        if any(isinstance(each, kind) for each in fitters):
            record = own
            if not needed.keys() <= kwargs.keys():
                raise ValueError(f"Name the outcome's other columns, as in fitter_kwargs={needed}.")
    declared = {name: kwargs[name] for name in kwargs.keys() & signature(record).parameters}
    arguments = record(df, lower_bound_col, upper_bound_col, **declared)
    with collected_warnings() as notes:
        table, columns = arguments.table, arguments.columns("interval")
        # Each fitter has its own reading of event flags and of weights.
        data = read_training_table(table, columns._replace(event=None, weights_type="auto"))[1]
        df = without_spare_columns(read_table(table, columns.names).df, columns.names)
        columns = data.columns
        if columns.day_first is not None:
            # A fold may lack the days above 12 that tell the order.
            df = df.copy(deep=False)
            for column in columns.times:
                df[column] = with_parsed_dates(df[column], columns.day_first)
        subjects = slice(None) if columns.id is None else read_ids(df[columns.id], sort=False)[0]
        if isinstance(ancillary := arguments.ancillary, pd.DataFrame):
            kwargs["ancillary"] = df.loc[:, df.columns.isin(ancillary.columns)]
        own = ~df.columns.isin(table.columns[arguments.df.shape[1] :])
    folds = _assign_folds(data, k, np.random.default_rng(seed))[subjects]
    tasks = (
        (each, df, own, folds == fold, columns, scoring_method, kwargs)
        for each in fitters
        for fold in range(k)
    )
    is_foreign = not all(isinstance(each, FittedBaseline) for each in fitters)
    bar = progress_bar(show_progress, "cross-validation", k * len(fitters), "folds")
    with warn_once(), bar as advance:
        warn(*notes)
        scores = run_tasks(_score_fold, tasks, n_jobs, advance, calls_lifelines=is_foreign)
    return [scores[i : i + k] for i in range(0, len(scores), k)] if fitters is fitter else scores


def _with_extended_splines(given: Any) -> Any:
    if isinstance(given, Mapping):
        return {cause: _with_extended_splines(formula) for cause, formula in given.items()}
    return with_extended_splines(given) if isinstance(given, str) else given


def _assign_folds(data: Data, k: int, rng: np.random.Generator) -> Ints:
    events = np.bincount(data.units, np.isfinite(data.observations.upper))
    if k > events.size:
        raise ValueError(
            f"k={k} folds need at least as many rows, groups or clusters, not {events.size}."
        )
    causes = np.zeros(events.size, dtype=int)
    if data.transitions is not None:
        made = data.transitions.events
        np.maximum.at(causes, data.units, 2 ** np.arange(len(made)) @ made)
    order = np.lexsort((rng.permutation(events.size), causes, events, data.unit_strata))
    return (order.argsort() % k)[data.units]


def _score_fold(
    fitter: Any,
    df: pd.DataFrame,
    own: Bools,
    held_out: Bools,
    columns: OutcomeColumns,
    method: str,
    kwargs: dict[str, Any],
) -> float:
    """Fit the table's ``own`` columns, which leave out those of ``ancillary`` alone."""
    fitter, train, test = deepcopy(fitter), df.loc[~held_out, own], df[held_out]
    if isinstance(kwargs.get("ancillary"), pd.DataFrame):
        kwargs = kwargs | {"ancillary": kwargs["ancillary"][~held_out]}
    if not isinstance(fitter, FittedBaseline):
        kwargs = {key: value for key, value in kwargs.items() if key not in _OURS_ALONE}
    fitter.fit_interval_censoring(train, columns.lower, columns.upper, **kwargs)
    if isinstance(fitter, FittedBaseline):
        return float(fitter.score(test, scoring_method=method))  # type: ignore[attr-defined]
    lower, upper, _, weights, _ = read_recorded(test, columns)
    if method == "concordance_index":
        return interval_concordance_index(lower, upper, fitter.predict_median(test), weights)
    # lifelines clips open bounds in a fit, but not in a score, where they make a spline NaN.
    test = test.copy()
    test[columns.lower], test[columns.upper] = np.clip([lower, upper], 1e-20, 1e25)
    return float(fitter.score(test))
