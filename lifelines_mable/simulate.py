"""Simulated regression data, from any baseline and under any kind of censoring.

Examples
--------
>>> from scipy import stats
>>> from lifelines_mable import simulate
>>> df = simulate.sample(200, stats.weibull_min(2, scale=2), simulate.inspections(2), seed=1)
>>> list(df.columns)
['left', 'right', 'x1', 'x2']
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special
from scipy.optimize import elementwise

from ._messages import check_choice, check_count, check_share, check_size, warn
from ._typing import Floats, Ints, Seed
from .engine.model._links import LINKS
from .engine.numerics._special import log1mexp, softplus
from .inputs.outcome._transitions import ILLNESS_DEATH
from .inputs.table._alignment import by_label
from .inputs.table._columns import as_column, read_labels, to_pandas

__all__ = [
    "Baseline",
    "Censoring",
    "LogNormalMixture",
    "Plateau",
    "competing_risks",
    "current_status",
    "exact",
    "illness_death",
    "inspections",
    "line_list",
    "right_censoring",
    "sample",
    "schedule",
]

#: Turns event times into their lower and upper bounds, given a random generator.
Censoring: TypeAlias = Callable[[Floats, np.random.Generator], tuple[Floats, Floats]]

# From here on, a probability is so close to 1 that half of its digits are lost.
_LATE_LOGIT = 18.0
# A simulated outbreak may have at most this many exposures for each case that is seen.
_MOST_EXPOSURES = 1000
# Drawing one row takes this many numbers at its peak, besides its covariates.
_FLOATS_PER_ROW = 12
_LOGITS = np.sinh(np.linspace(-4.2, 6.5, 8001))


class Baseline(Protocol):
    """A law of positive times: anything with a quantile function, as in `scipy.stats`.

    If it also has ``isf``, that gives the times too late for ``ppf`` to resolve.
    """

    def ppf(self, q: Floats, /) -> Floats:
        """Return the times by which the shares ``q`` have had the event."""


@dataclass(frozen=True)
class LogNormalMixture:
    """An equal mixture of log-normal laws. The default has two well-separated modes.

    Parameters
    ----------
    means : sequence of float, default (-0.4, 1.0)
        The mean log time of each component.
    sigma : float, default 0.25
        The standard deviation of log time in each component.
    """

    means: Sequence[float] = (-0.4, 1.0)
    sigma: float = 0.25

    def sf(self, t: ArrayLike, /) -> Floats:
        """Return the survival function at positive times ``t``."""
        return self._mirrored._cdf(-np.log(t))

    def ppf(self, q: ArrayLike, /) -> Floats:
        """Return the times by which the shares ``q`` have had the event."""
        shift = self.sigma * special.ndtri(np.asarray(q))
        bracket = (min(self.means) + shift - 1, max(self.means) + shift + 1)
        return np.exp(elementwise.find_root(lambda y, q: self._cdf(y) - q, bracket, args=(q,)).x)

    def isf(self, q: ArrayLike, /) -> Floats:
        """Return the times that the shares ``q`` outlive."""
        return 1 / self._mirrored.ppf(q)

    @property
    def _mirrored(self) -> "LogNormalMixture":
        """The law of ``1 / T``, whose early tail keeps the digits that T's late one loses."""
        return LogNormalMixture([-mean for mean in self.means], self.sigma)

    def _cdf(self, log_time: Floats) -> Floats:
        return np.mean([special.ndtr((log_time - m) / self.sigma) for m in self.means], axis=0)


@dataclass(frozen=True)
class Plateau:
    """A law in which some subjects never have the event.

    Parameters
    ----------
    baseline : Baseline
        The law of the others.
    survivors : float, default 0.3
        The share that never has the event.
    """

    baseline: Baseline
    survivors: float = 0.3

    def ppf(self, q: ArrayLike, /) -> Floats:
        """Return the times by which the shares ``q`` have had the event: inf on the plateau."""
        share = np.asarray(q) / (1 - self.survivors)
        return np.where(share < 1, self.baseline.ppf(np.minimum(share, 1)), np.inf)


def exact(follow_up: float = np.inf) -> Censoring:
    """Observe every event when it happens.

    Parameters
    ----------
    follow_up : float, default inf
        The end of the study. Later events are right-censored there.

    Returns
    -------
    Censoring
    """
    _require_positive(follow_up=follow_up)
    return lambda times, rng: _watched_until(times, follow_up)


def right_censoring(max_time: float) -> Censoring:
    """Follow each subject until a time that is uniform on ``(0, max_time)``.

    Parameters
    ----------
    max_time : float

    Returns
    -------
    Censoring
    """
    _require_positive(max_time=max_time)
    return lambda times, rng: _watched_until(times, rng.uniform(0, max_time, times.size))


def current_status(max_time: float = 3.66) -> Censoring:
    """Inspect each subject once, at a time that is uniform on ``(0, max_time)``.

    Parameters
    ----------
    max_time : float, default 3.66

    Returns
    -------
    Censoring
    """
    _require_positive(max_time=max_time)
    return inspections(1, max_time, exact_share=0.0)


def inspections(k: int = 2, max_gap: float = 2.5, exact_share: float = 0.3) -> Censoring:
    """Inspect each subject ``k`` times. The defaults are case 2 of Guan (2019).

    Parameters
    ----------
    k : int, default 2
        The number of inspections.
    max_gap : float, default 2.5
        The waits for each inspection are uniform on ``(0, max_gap)``.
    exact_share : float, default 0.3
        The chance that an event is observed exactly instead, whenever it happens.
        With a `Plateau` baseline or a cure fraction that makes censoring informative: set it to 0.

    Returns
    -------
    Censoring
    """
    _require_positive(k=k, max_gap=max_gap)
    check_share("exact_share", exact_share)
    return partial(_inspect, k=k, max_gap=max_gap, exact_share=exact_share)


def schedule(times: Sequence[float]) -> Censoring:
    """Inspect everyone at the same times, as in a daily count of germinated seeds.

    Parameters
    ----------
    times : sequence of float
        The times of the inspections.

    Returns
    -------
    Censoring
    """
    visits = np.unique(np.asarray(times, dtype=float))
    if not (visits.size and (visits > 0).all() and np.isfinite(visits).all()):
        raise ValueError(f"times must hold positive, finite times, not {times!r}.")
    return lambda events, rng: _between(events, visits)


def sample(
    n: int,
    baseline: Baseline,
    censoring: Censoring | None = None,
    *,
    coef: Sequence[float] = (0.5, -0.5),
    covariates: pd.DataFrame | None = None,
    link: str = "aft",
    seed: Seed = None,
    ancillary: Sequence[float] | None = None,
    pivot: float | None = None,
    cure: Sequence[float] | None = None,
    groups: ArrayLike | None = None,
    frailty_sd: float = 0.0,
) -> pd.DataFrame:
    """Draw a censored sample from a regression model.

    Parameters
    ----------
    n : int
        The number of rows.
    baseline : Baseline
        The law of the event time when all covariates are 0.
    censoring : Censoring, optional
        From `exact` (the default), `right_censoring`, `current_status`, `inspections` or
        `schedule`.
    coef : sequence of float, default (0.5, -0.5)
        The true coefficients, with the signs of the link's fitter. Here and below, a Series is
        matched to the covariates by name.
    covariates : DataFrame, optional
        ``n`` rows, with a numeric column for each coefficient. By default ``x1``, ``x3``, ...
        are uniform on (-1, 1), and ``x2``, ``x4``, ... are -1 or 1.
    link : {"aft", "ph", "po"}, default "aft"
        Accelerated failure time, proportional hazards or proportional odds.
    seed : int, sequence of int or Generator, optional
        Passed to `numpy.random.default_rng`.
    ancillary : sequence of float, optional
        What each covariate adds to the log spread: the ``sigma_`` block of the AFT model.
    pivot : float, optional
        The baseline time that a spread stretches log time about, and at which ``exp(coef)`` is
        the time ratio. By default the ``scale=`` of a SciPy law, as in a fit of that family, and
        otherwise the median.
    cure : sequence of float, optional
        The ``cure_`` block: an intercept, and then nothing or one coefficient for each covariate.
    groups : array-like of shape (n,), optional
        Each row's group, by position. ``numpy.arange(n) // 4`` makes groups of 4.
    frailty_sd : float, default 0.0
        The standard deviation of the normal intercept that a group adds to its linear predictors.

    Returns
    -------
    DataFrame
        The columns ``left`` and ``right``, then the covariates, and then any ``group``.
    """
    rng = np.random.default_rng(seed)
    covariates = _covariates(covariates, n, len(coef), ["group"] * (groups is not None), rng)

    values = covariates.to_numpy(dtype=float)
    coef = by_label(coef, covariates.columns, "coef")
    ancillary = by_label(ancillary, covariates.columns, "ancillary")
    cure = by_label(cure, pd.Index(["Intercept", *covariates.columns]), "cure")
    eta = values @ np.asarray(coef, dtype=float)
    if groups is not None:
        labels = as_column(groups, "groups", n)
        eta += _intercepts(read_labels(labels)[0], frailty_sd, rng)
        covariates = covariates.assign(group=labels.array)
    elif frailty_sd:
        raise ValueError("frailty_sd belongs to groups. Give both, or leave it out.")
    times = _baseline_times(baseline, link, eta, rng)
    if ancillary is not None:
        if not LINKS[link].regresses_log_time:
            raise ValueError(f"ancillary cannot be combined with link={link!r}. Use 'aft'.")
        pivot = _natural_pivot(baseline) if pivot is None else pivot
        _require_positive(pivot=pivot)
        times = pivot * (times / pivot) ** np.exp(_effects("ancillary", values, ancillary))
    elif pivot is not None:
        raise ValueError("pivot belongs to ancillary. Give both, or leave it out.")
    times = times * np.exp(LINKS[link].time_shift(eta))
    if cure is not None:
        times[rng.logistic(size=n) < _cure_logits(values, cure, censoring)] = np.inf
    bounds = pd.DataFrame(_censored(times, censoring, rng), index=covariates.index)
    return pd.concat([bounds, covariates], axis=1)


def competing_risks(
    n: int,
    baselines: Mapping[Hashable, Baseline] | Sequence[Baseline],
    censoring: Censoring | None = None,
    *,
    coef: Mapping[Hashable, Sequence[float]] | Sequence[Sequence[float]] | None = None,
    covariates: pd.DataFrame | None = None,
    link: str = "ph",
    unknown_share: float = 0.0,
    seed: Seed = None,
) -> pd.DataFrame:
    """Draw a censored sample in which each subject has the first of several events.

    Parameters
    ----------
    n : int
        The number of rows.
    baselines : dict or sequence of Baseline
        For each cause, the law whose hazard it has when all covariates are 0. The keys label the
        causes. Those of a sequence are numbered from 1.
    censoring : Censoring, optional
        As in `sample`.
    coef : dict or sequence, optional
        The coefficients of each cause, one for every covariate. By default there are none.
    covariates, seed
        As in `sample`.
    link : {"ph", "aft", "po"}, default "ph"
        How the covariates act on each cause.
    unknown_share : float, default 0.0
        The chance that an event's cause is not recorded.

    Returns
    -------
    DataFrame
        The columns ``left``, ``right`` and ``cause``, and then the covariates. The cause is missing
        where there was no event, or where it is unknown.
    """
    check_share("unknown_share", unknown_share)
    laws = dict(baselines) if isinstance(baselines, Mapping) else dict(enumerate(baselines, 1))
    rng = np.random.default_rng(seed)
    covariates, etas = _predictors(n, list(laws), coef, covariates, ["cause"], rng)
    latent = [_event_times(*each, link, rng) for each in zip(laws.values(), etas, strict=True)]
    bounds = _censored(np.min(latent, axis=0), censoring, rng)
    is_known = np.isfinite(bounds["right"]) & (rng.random(n) >= unknown_share)
    causes = pd.Series(list(laws)).take(np.argmin(latent, axis=0)).where(is_known)
    outcome = pd.DataFrame(bounds | {"cause": causes.array}, covariates.index)
    return pd.concat([outcome, covariates], axis=1)


def illness_death(
    n: int,
    baselines: Mapping[str, Baseline] | Sequence[Baseline],
    censoring: Censoring | None = None,
    *,
    follow_up: ArrayLike = np.inf,
    coef: Mapping[Hashable, Sequence[float]] | Sequence[Sequence[float]] | None = None,
    covariates: pd.DataFrame | None = None,
    link: str = "ph",
    clock: str = "forward",
    seed: Seed = None,
) -> pd.DataFrame:
    """Draw a sample in which an illness is found only at visits, and deaths have exact times.

    Parameters
    ----------
    n : int
        The number of rows.
    baselines : dict or sequence of Baseline
        For "illness", "death_healthy" and "death_ill", in that order or under those keys: the law
        whose hazard the transition has when all covariates are 0.
    censoring : Censoring, optional
        The visits, as in `sample`. They end with the death. By default every onset is seen.
    follow_up : float or array-like of shape (n,), default inf
        The last news of a survivor.
    coef, covariates, link, seed
        As in `competing_risks`.
    clock : {"forward", "reset"}, default "forward"
        Whether "death_ill" runs on the study's time, or on the time since the onset.

    Returns
    -------
    DataFrame
        The columns ``left``, ``right``, ``last`` and ``died``, and then the covariates.
    """
    check_choice("clock", clock, ("forward", "reset"))
    _require_positive(follow_up=np.min(follow_up))
    names, rng = list(ILLNESS_DEATH), np.random.default_rng(seed)
    laws = [baselines.get(name) for name in names] if isinstance(baselines, Mapping) else baselines
    if len(baselines) != len(names) or None in laws:
        raise ValueError(f"baselines must hold a law for each of {names}.")
    covariates, etas = _predictors(n, names, coef, covariates, ["last", "died"], rng)
    onset, healthy = (_event_times(laws[k], etas[k], link, rng) for k in (0, 1))
    ill = _event_times(laws[2], etas[2], link, rng, onset if clock == "forward" else None)
    death = np.where(onset < healthy, ill + (onset if clock == "reset" else 0.0), healthy)
    last = np.minimum(death, follow_up)
    # The same visits bound the end of follow-up and the onset.
    until = _censored(last, censoring, deepcopy(rng))["left"]
    left, right = (censoring or exact())(onset, rng)
    outcome = {"left": np.minimum(left, until), "right": np.where(right <= last, right, np.inf)}
    table = pd.DataFrame(outcome | {"last": last, "died": death <= last}, covariates.index)
    return pd.concat([table, covariates], axis=1)


def line_list(
    n: int,
    baseline: Baseline,
    *,
    growth_rate: float = 0.1,
    days: int = 40,
    max_window: int = 1,
    coef: Sequence[float] = (),
    link: str = "aft",
    seed: Seed = None,
) -> pd.DataFrame:
    """Draw the cases of an outbreak that have begun by its last day, with times in whole days.

    Parameters
    ----------
    n : int
        The number of cases.
    baseline : Baseline
        The law of the delay from exposure to onset, in days.
    growth_rate : float, default 0.1
        Exposures come at a rate proportional to ``exp(growth_rate * day)``.
    days : int, default 40
        The length of the outbreak so far.
    max_window : int, default 1
        An exposure is known to a window of 1 up to this many days, and an onset to its day.
    coef, link, seed
        As in `sample`. By default there are no covariates.

    Returns
    -------
    DataFrame
        The exposure's window ``earliest`` and ``latest``, the onset's ``left`` and ``right``, the
        end of the last day as ``limit``, and then the covariates.
    """
    for name, count in {"n": n, "days": days, "max_window": max_window}.items():
        check_count(name, count, 1)
    if not np.isfinite(growth_rate):
        raise ValueError(f"growth_rate must be finite, not {growth_rate}.")
    rng, size, rate = np.random.default_rng(seed), 2 * n, abs(growth_rate)
    while True:
        cases = sample(size, baseline, exact(days), coef=coef, link=link, seed=rng)
        shares = rng.random(size)
        lags = -np.log1p(shares * np.expm1(-rate * days)) / rate if rate else shares * days
        exposures = days - lags if growth_rate > 0 else lags
        onsets = exposures + cases["right"].to_numpy()
        if (seen := np.flatnonzero(onsets < days)[:n]).size == n:
            break
        if (size := 2 * size) > _MOST_EXPOSURES * n:
            raise ValueError(f"Hardly any case has begun after days={days}. Raise that.")
    widths = rng.integers(1, max_window + 1, n)
    earliest, left = np.floor(exposures[seen]) - rng.integers(widths), np.floor(onsets[seen])
    times = {"earliest": np.maximum(earliest, 0.0), "latest": earliest + widths}
    times |= {"left": left, "right": left + 1, "limit": np.full(n, float(days))}
    return pd.concat([pd.DataFrame(times), cases.iloc[seen, 2:].reset_index(drop=True)], axis=1)


def _covariates(
    given: Any, n: int, count: int, taken: list[str], rng: np.random.Generator, n_laws: int = 0
) -> pd.DataFrame:
    _require_positive(n=n)
    check_size(int(n) * (_FLOATS_PER_ROW + n_laws + 2 * count), f"{n:,} rows", "Lower n.")
    if given is None:
        values = rng.uniform(-1, 1, (n, count))
        values[:, 1::2] = np.sign(values[:, 1::2])
        return pd.DataFrame(values, columns=[f"x{j + 1}" for j in range(count)])
    if (table := to_pandas(given)).shape != (n, count):
        raise ValueError(f"covariates must have shape {(n, count)}, not {table.shape}.")
    for name in table.columns.intersection(taken):
        raise ValueError(f"The sample has a column {name!r} of its own. Rename that covariate.")
    return table


def _predictors(
    n: int,
    labels: list[Any],
    coef: Any,
    covariates: Any,
    taken: list[str],
    rng: np.random.Generator,
) -> tuple[pd.DataFrame, list[Floats]]:
    """Return the covariates, and each transition's linear predictor."""
    if coef is None:
        coef = np.zeros((len(labels), 0 if covariates is None else covariates.shape[1]))
    if not isinstance(coef, Mapping) and len(coef) == len(labels):
        coef = dict(zip(labels, coef, strict=True))
    is_matched = isinstance(coef, Mapping) and coef.keys() == set(labels)
    if not (is_matched and set(map(np.ndim, coef.values())) == {1}):
        raise ValueError(f"coef must hold a sequence of coefficients for each of {labels}.")
    covariates = _covariates(covariates, n, max(map(len, coef.values())), taken, rng, len(labels))
    values, names = covariates.to_numpy(dtype=float), covariates.columns
    etas = [_effects(repr(each), values, by_label(coef[each], names, "coef")) for each in labels]
    return covariates, etas


def _event_times(
    law: Any, eta: Floats, link: str, rng: np.random.Generator, after: Floats | None = None
) -> Floats:
    """Draw the subjects' times, given that they come ``after`` others."""
    times = _baseline_times(law, link, eta, rng)
    linked, stretch = LINKS[link].logit, np.exp(LINKS[link].time_shift(eta))
    if after is None:
        return times * stretch
    # A law need only have quantiles, so its survival is read off a table of those.
    reached = np.interp(after / stretch, _times_at(law, _LOGITS), _LOGITS)
    hazards = softplus(linked(reached, eta)) + rng.exponential(size=eta.size)
    return np.maximum(_times_at(law, linked(hazards + log1mexp(hazards), -eta)) * stretch, after)


def _baseline_times(baseline: Baseline, link: str, eta: Floats, rng: np.random.Generator) -> Floats:
    """Draw event times, which an accelerated failure time model has yet to stretch."""
    check_choice("link", link, LINKS)
    times = _times_at(baseline, LINKS[link].logit(rng.logistic(size=eta.size), -eta))
    if not (times >= 0).all():
        raise ValueError("The baseline must be a law of positive times.")
    return times


def _censored(
    times: Floats, censoring: Censoring | None, rng: np.random.Generator
) -> dict[str, Floats]:
    left, right = (censoring or exact())(times, rng)
    if np.isinf(left).any():
        raise ValueError("Some subjects never have the event: give `exact` a finite follow_up.")
    return {"left": left, "right": right}


def _effects(name: str, covariates: Floats, coef: Sequence[float]) -> Floats:
    if np.shape(coef) != (count := covariates.shape[1],):
        raise ValueError(
            f"{name} needs a coefficient for each of the {count} covariates: {coef!r}."
        )
    return covariates @ np.asarray(coef, dtype=float)


def _intercepts(codes: Ints, sd: float, rng: np.random.Generator) -> Floats:
    if not 0 <= sd < np.inf:
        raise ValueError(f"frailty_sd must be finite and not negative, not {sd}.")
    return sd * rng.normal(size=codes.max() + 1)[codes]


def _natural_pivot(baseline: Baseline) -> float:
    if hasattr(baseline, "kwds"):
        return float(baseline.kwds.get("scale", 1.0))
    return float(baseline.ppf(np.array([0.5]))[0])


def _cure_logits(
    covariates: Floats, cure: Sequence[float], censoring: Censoring | None
) -> Floats | float:
    if np.ndim(cure) != 1 or not len(cure):
        raise ValueError(f"cure must be a sequence that starts with an intercept, not {cure!r}.")
    if isinstance(censoring, partial) and censoring.keywords.get("exact_share"):
        warn(
            "With cure, `inspections` sees some events exactly however late, but never sees a "
            "cure. That biases any fit of the sample: pass exact_share=0."
        )
    intercept, *slopes = cure
    return intercept + (_effects("After its intercept, cure", covariates, slopes) if slopes else 0)


def _times_at(baseline: Baseline, logits: Floats) -> Floats:
    """Return the times at which the baseline's distribution function has these logits."""
    late = logits > _LATE_LOGIT
    if not (late.any() and hasattr(baseline, "isf")):
        return baseline.ppf(special.expit(logits))
    times = np.empty(logits.size)
    times[~late] = baseline.ppf(special.expit(logits[~late]))
    times[late] = baseline.isf(np.maximum(special.expit(-logits[late]), np.finfo(float).tiny))
    return times


def _watched_until(times: Floats, end: Floats | float) -> tuple[Floats, Floats]:
    return np.minimum(times, end), np.where(times <= end, times, np.inf)


def _between(times: Floats, visits: Floats) -> tuple[Floats, Floats]:
    passed = np.searchsorted(visits, times)
    return np.append(0.0, visits)[passed], np.append(visits, np.inf)[passed]


def _inspect(
    times: Floats, rng: np.random.Generator, k: int, max_gap: float, exact_share: float
) -> tuple[Floats, Floats]:
    request = f"{times.size:,} rows with {k:,} inspections each"
    check_size(3 * int(k) * times.size, request, "Lower n or k.")
    visits = rng.uniform(0, max_gap, (k, times.size)).cumsum(axis=0)
    lower = np.where(visits < times, visits, 0.0).max(axis=0)
    upper = np.where(visits >= times, visits, np.inf).min(axis=0)
    seen = (rng.random(times.size) < exact_share) & np.isfinite(times)
    return np.where(seen, times, lower), np.where(seen, times, upper)


def _require_positive(**values: float) -> None:
    for name, value in values.items():
        if not value > 0:
            raise ValueError(f"{name} must be positive, not {value}.")
