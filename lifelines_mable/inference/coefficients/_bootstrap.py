"""The nonparametric bootstrap of a regression fit."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceError, ConvergenceWarning
from scipy import stats

from ..._messages import check_count, level, warn
from ..._parallel import run_tasks
from ..._progress import progress_bar
from ..._typing import Floats, Seed
from ...engine.model._strata import members
from ...inputs._training import Data, Options
from .._fit import prepare, solve
from .._result import Result
from ._wald import coefficient_errors, t_laws

# Each resample is a whole fit, so this many would take days.
_MAX_RESAMPLES = 1_000_000


@dataclass(frozen=True, eq=False)
class BootstrapResult:
    """The outcome of ``bootstrap``.

    Attributes
    ----------
    params : DataFrame
        The coefficients of each resample that succeeded, indexed by its number.
    summary : DataFrame
        For each coefficient, the estimate, the standard deviation of its draws and their
        percentile interval.
    choices : DataFrame
        The ``time_transform`` and ``degree`` that each of those resamples chose. With strata or
        transitions, these are tuples with an entry for each baseline. A smooth fit adds the size
        ``s`` of the prior.
    failures : Series
        Why each of the other resamples failed.
    """

    params: pd.DataFrame
    summary: pd.DataFrame
    choices: pd.DataFrame
    failures: pd.Series

    __module__ = "lifelines_mable"

    @property
    def n_failed(self) -> int:
        """The number of resamples that gave no converged fit."""
        return len(self.failures)


class _Draw(NamedTuple):
    coef: Floats
    time_transform: str | tuple[str, ...]
    degree: int | tuple[int, ...]
    s: float | tuple[float, ...] | None


def resample(
    result: Result,
    data: Data,
    n_resamples: int,
    seed: Seed,
    n_jobs: int | None,
    show_progress: bool,
) -> list[_Draw | str]:
    """Refit on resamples, each with a random stream of its own."""
    check_count("n_resamples", n_resamples, 2, _MAX_RESAMPLES)
    if np.bincount(data.unit_strata).max() < 2:
        raise ValueError(
            "Each stratum holds a single cluster, so every resample would be the table itself. "
            "Use confidence_intervals_, or refit without strata or without cluster_col."
        )
    seeds = np.random.default_rng(seed).integers(2**63, size=n_resamples)
    tasks = ((data, result.options, np.random.default_rng(each)) for each in seeds)
    with progress_bar(show_progress, "bootstrap", n_resamples, "resamples") as advance:
        return run_tasks(_refit, tasks, n_jobs, advance)


def tabulate_resamples(
    result: Result, outcomes: list[_Draw | str], estimate: pd.Series, alpha: float
) -> BootstrapResult:
    """Sum the resamples up, and warn of those that failed."""
    draws = {i: outcome for i, outcome in enumerate(outcomes) if isinstance(outcome, _Draw)}
    failures = pd.Series(
        {i: why for i, why in enumerate(outcomes) if i not in draws}, dtype=object, name="reason"
    )
    if len(failures):
        message = (
            f"{len(failures)} of {len(outcomes)} resamples failed, most often with: "
            f"{Counter(failures).most_common(1)[0][0]}"
        )
        if len(draws) < 2:
            raise ConvergenceError(f"{message} Merge rare levels, or set a penalizer, and refit.")
        message += (
            " They are left out, so the limits may be too narrow. See the result's `failures`."
        )
        warn(ConvergenceWarning(message))

    index = pd.Index(list(draws), name="resample")
    params = pd.DataFrame(np.array([draw.coef for draw in draws.values()]), index, estimate.index)
    choices = pd.DataFrame([draw[1:] for draw in draws.values()], index, _Draw._fields[1:])
    choices = choices.dropna(axis="columns")
    # Resamples of few units vary too little, so the percentiles move out (Hesterberg, 2015).
    shown, df = result.design.is_reported, t_laws(result)[0]
    tails = stats.norm.sf(np.sqrt(1 + 1 / df) * stats.t.isf(alpha / 2, df))[shown]
    ends = [np.quantile(own, [t, 1 - t]) for own, t in zip(params.to_numpy().T, tails, strict=True)]
    is_unsupported = np.isinf(coefficient_errors(result))[shown, None]
    lower, upper = np.where(is_unsupported, [-np.inf, np.inf], np.reshape(ends, (-1, 2))).T
    columns = {
        "coef": estimate,
        "se(coef)": params.std(),
        f"coef lower {level(alpha)}": lower,
        f"coef upper {level(alpha)}": upper,
    }
    return BootstrapResult(params, pd.DataFrame(columns), choices, failures)


def _refit(data: Data, options: Options, rng: np.random.Generator) -> _Draw | str:
    """Return one resample's estimates, or why there are none."""
    resampled = _resampled(data, rng)
    try:
        prepared = prepare(resampled, options)
        found = solve(prepared, resampled, options)
    except ValueError as error:
        return str(error)
    if found.unidentified is not None:
        cause = "a group has no events"
        cause += " or truncation hides the tail" * (data.columns.limit is not None)
        return f"The likelihood has no unique maximum, as when {cause}."
    if not found.converged:
        return "The fit did not converge."
    model = found.reported()
    forms = [(each.transform.name, each.degree) for each in model.strata]
    is_single = data.strata is None and data.transitions is None
    transform, degree = forms[0] if is_single else zip(*forms, strict=True)
    sizes = tuple(m.prior_size for m in model.strata) if data.transitions else model.prior_size
    size = sizes if options.settings.is_smooth else None
    coef = prepared.scaling.to_user(model.coef)[data.design.is_reported]
    return _Draw(coef, transform, degree, size)


def _resampled(data: Data, rng: np.random.Generator) -> Data:
    """Draw clusters, groups, the subjects that counts stand for, or weighted rows, by stratum."""
    weights, units, groups = data.observations.weights, data.units, data.groups
    by_count = data.clusters is None and groups is None and data.has_counts
    sizes = weights if by_count else 1.0 * (np.bincount(units, weights) > 0)
    drawn = np.zeros(sizes.size)
    for rows in members(data.unit_strata):
        drawn[rows] = rng.multinomial(int(sizes[rows].sum()), sizes[rows] / sizes[rows].sum())
    if groups is not None:
        # A group that is drawn twice is two groups, each with an intercept of its own.
        repeats = np.zeros(groups.weights.size)
        repeats[groups.codes] = drawn[units]
        groups = groups._replace(weights=groups.weights * repeats)
    observations = data.observations._replace(weights=drawn if by_count else weights * drawn[units])
    return data._replace(observations=observations, groups=groups)
