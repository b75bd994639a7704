"""Cross-validation: the scores and the predictions of held-out rows."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from copy import deepcopy
from functools import partial
from inspect import signature
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from lifelines.fitters import BaseFitter
from numpy.typing import ArrayLike

from ._messages import check_choice, check_count, collected_warnings, warn, warn_once
from ._parallel import run_tasks
from ._progress import progress_bar
from ._typing import Bools, Floats, Ints, Seed
from .fitters._base import FittedBaseline
from .fitters._competing import MABLECompetingRisksFitter
from .fitters._illness_death import MABLEIllnessDeathFitter
from .inference._new_data import NO_PREDICTION
from .inference.diagnostics._scoring import SCORING_METHODS
from .inputs._training import Data, read_training_table
from .inputs.design.formula._syntax import with_extended_splines
from .inputs.options._arguments import CauseArguments, IllnessArguments, TableArguments
from .inputs.outcome._observations import read_recorded
from .inputs.outcome._roles import OutcomeColumns
from .inputs.table._columns import read_ids, read_times
from .inputs.table._dates import with_parsed_dates
from .inputs.table._frames import read_table, without_spare_columns
from .metrics import interval_concordance_index

# lifelines has one reading of exact times and of weights, whose scale its estimates ignore.
_OURS_ALONE = ("weights_type", "resolution")
_OF_TRANSITIONS = (
    (MABLECompetingRisksFitter, CauseArguments, {"cause_col": "cause"}),
    (MABLEIllnessDeathFitter, IllnessArguments, {"last_col": "last", "died_col": "died"}),
)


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
    check_choice("scoring_method", scoring_method, SCORING_METHODS)
    fitters = fitter if isinstance(fitter, list | tuple) else [fitter]
    table = _read_folds(fitters, df, lower_bound_col, upper_bound_col, k, seed, fitter_kwargs)
    scores = table.map(partial(_score, scoring_method), fitters, n_jobs, show_progress)
    return [scores[i : i + k] for i in range(0, len(scores), k)] if fitters is fitter else scores


def cross_val_predict(
    fitter: BaseFitter,
    df: pd.DataFrame,
    lower_bound_col: Hashable,
    upper_bound_col: Hashable,
    times: ArrayLike,
    k: int = 5,
    seed: Seed = None,
    *,
    fitter_kwargs: Mapping[str, Any] | None = None,
    n_jobs: int | None = None,
    show_progress: bool = False,
) -> pd.DataFrame:
    """Predict each row's survival from a fit that has not seen it, for the scores in `metrics`.

    Parameters
    ----------
    fitter, df, lower_bound_col, upper_bound_col, k, seed, fitter_kwargs, n_jobs, show_progress
        As in `k_fold_cross_validation`, which makes the same folds from the same seed. Covariates
        that change in time are refused.
    times : array-like
        When to predict.

    Returns
    -------
    DataFrame
        As from ``predict_survival_function``: a row for each time, and a column for each row.
    """
    if times is None or isinstance(fitter, list | tuple):
        raise ValueError("cross_val_predict takes one fitter, and the times at which to predict.")
    if (fitter_kwargs or {}).get("id_col") is not None:
        raise ValueError(f"cross_val_predict {NO_PREDICTION}")
    table = _read_folds([fitter], df, lower_bound_col, upper_bound_col, k, seed, fitter_kwargs)
    times = read_times(times, table.columns.unit)
    parts = table.map(partial(_predict, times), [fitter], n_jobs, show_progress)
    places = table.folds.argsort(kind="stable").argsort()
    curves = pd.DataFrame(np.hstack(parts)[:, places], times, table.df.index)
    curves.attrs = parts[0].attrs
    return curves


class _Folds(NamedTuple):
    """A table, each row's fold, and the arguments that fit it."""

    df: pd.DataFrame
    #: Marks the columns that are not those of ``ancillary`` alone.
    own: Bools
    folds: Ints
    columns: OutcomeColumns
    kwargs: dict[str, Any]
    #: The warnings of reading the table.
    notes: list[Warning]

    def map(
        self, judge: Callable[..., Any], fitters: Sequence[Any], n_jobs: int | None, show: bool
    ) -> list[Any]:
        """Fit each fitter without each fold, and ``judge`` it on that one."""
        tasks = list(product([judge], fitters, range(self.folds.max() + 1)))
        is_foreign = not all(isinstance(each, FittedBaseline) for each in fitters)
        with warn_once(), progress_bar(show, "cross-validation", len(tasks), "folds") as advance:
            warn(*self.notes)
            return run_tasks(self._judged, tasks, n_jobs, advance, calls_lifelines=is_foreign)

    def _judged(self, judge: Callable[..., Any], fitter: Any, fold: int) -> Any:
        (df, own, folds, columns, kwargs, _), fitter = self, deepcopy(fitter)
        if isinstance(kwargs.get("ancillary"), pd.DataFrame):
            kwargs = kwargs | {"ancillary": kwargs["ancillary"][folds != fold]}
        if not isinstance(fitter, FittedBaseline):
            kwargs = {key: value for key, value in kwargs.items() if key not in _OURS_ALONE}
        fitter.fit_interval_censoring(df.loc[folds != fold, own], *columns.bounds, **kwargs)
        return judge(fitter, df[folds == fold], columns)


def _read_folds(
    fitters: Sequence[Any],
    df: Any,
    lower: Hashable,
    upper: Hashable,
    k: int,
    seed: Seed,
    given: Any,
) -> _Folds:
    check_count("k", k, 2)
    kwargs = dict(given or {})
    for name in ("formula", "ancillary", "cure"):
        if name in kwargs:
            kwargs[name] = _with_extended_splines(kwargs[name])
    record: type[TableArguments] = TableArguments
    for kind, own, needed in _OF_TRANSITIONS:
        if any(isinstance(each, kind) for each in fitters):
            record = own
            if not needed.keys() <= kwargs.keys():
                raise ValueError(f"Name the outcome's other columns, as in fitter_kwargs={needed}.")
    declared = {name: kwargs[name] for name in kwargs.keys() & signature(record).parameters}
    arguments = record(df, lower, upper, **declared)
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
    return _Folds(df, own, folds, columns, kwargs, notes)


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


def _predict(times: Floats, fitter: Any, test: pd.DataFrame, _: OutcomeColumns) -> pd.DataFrame:
    return fitter.predict_survival_function(test, times=times)


def _score(method: str, fitter: Any, test: pd.DataFrame, columns: OutcomeColumns) -> float:
    if isinstance(fitter, FittedBaseline):
        return float(fitter.score(test, scoring_method=method))  # type: ignore[attr-defined]
    lower, upper, _, weights, _ = read_recorded(test, columns)
    if method == "concordance_index":
        return interval_concordance_index(lower, upper, fitter.predict_median(test), weights)
    # lifelines clips open bounds in a fit, but not in a score, where they make a spline NaN.
    test = test.copy()
    test[columns.lower], test[columns.upper] = np.clip([lower, upper], 1e-20, 1e25)
    return float(fitter.score(test))
