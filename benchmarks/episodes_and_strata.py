"""Bias and coverage with a treatment that starts between visits, and with strata."""

from collections.abc import Iterator
from itertools import cycle, product
from typing import Any

import numpy as np
import pandas as pd
import study

from lifelines_mable import simulate

N = 500
EPISODES = {"id_col": "id", "start_col": "start"}
VISITS = simulate.inspections(6, 1.5, exact_share=0)
#: The strata take these baselines by turns.
LAWS = ("Weibull 2", "two modes", "log-normal")
#: The numbers of strata and of rows in each, and their share of the replicates.
STRATA = {(12, 50): 0.2, (3, 200): 0.3}
#: Survival is predicted at this time, for a subject at x1 = 0 whose treatment starts at 1.
HORIZON = 2.0
PATH = pd.DataFrame({"id": 0, "start": [0.0, 1.0], "x1": 0.0, "treated": [0, 1]})
_HAZARDS = np.geomspace(1e-12, 30, 4000)


def along_paths(
    baseline: str, link: str, starts: np.ndarray, eta: np.ndarray, hazards: np.ndarray
) -> np.ndarray:
    """Return when subjects reach cumulative hazards. Each has a row of ``starts`` and ``eta``."""
    times = np.append(0, study.BASELINES[baseline].ppf(-np.expm1(-_HAZARDS)))
    table = np.append(0, _HAZARDS)
    clocks = starts if link == "aft" else np.interp(starts, times, table)
    goals = np.interp(hazards, table, times) if link == "aft" else hazards
    rates = np.exp(-eta if link == "aft" else eta)
    ages = np.insert((rates[:, :-1] * np.diff(clocks)).cumsum(axis=1), 0, 0.0, axis=1)
    at = np.arange(len(starts)), (ages < goals[:, None]).sum(axis=1) - 1
    clock = clocks[at] + (goals - ages[at]) / rates[at]
    return clock if link == "aft" else np.interp(clock, table, times)


def episode_table(
    baseline: str,
    link: str,
    starts: np.ndarray,
    covariates: dict[str, np.ndarray],
    censoring: simulate.Censoring,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Return all episodes of subjects whose two covariates have the effects `study.TRUE_COEF`."""
    values = np.broadcast_arrays(*covariates.values())
    eta, (n, k) = np.tensordot(study.TRUE_COEF, values, 1), starts.shape
    left, right = censoring(along_paths(baseline, link, starts, eta, rng.exponential(size=n)), rng)
    subjects = {"id": np.arange(n), "left": left, "right": right}
    table = {name: column.repeat(k) for name, column in subjects.items()} | {
        "start": starts.ravel()
    }
    return pd.DataFrame(
        table | {name: v.ravel() for name, v in zip(covariates, values, strict=True)}
    )


def _treatment(link: str, baseline: str, rng: np.random.Generator) -> dict[str, Any]:
    starts = np.column_stack([np.zeros(N), rng.uniform(0, 4, N)])
    covariates = {"x1": rng.uniform(-1, 1, (N, 1)), "treated": np.array([[0, 1]])}
    df = episode_table(baseline, link, starts, covariates, VISITS, rng)
    fitter, warned = study.try_fit(df, link, EPISODES)
    if fitter is None:
        return {"failed": True}
    hazards = np.geomspace(1e-3, 20, 2000)
    path = np.tile([[0.0, 1.0]], (hazards.size, 1))
    times = along_paths(baseline, link, path, path * study.TRUE_COEF[1], hazards)
    truth = np.exp(-np.interp(HORIZON, times, hazards))
    band = fitter.predict_with_confidence(PATH, "survival_function", [HORIZON]).iloc[0]
    return _estimates(fitter, warned) | {"survival": band["lower"] <= truth <= band["upper"]}


def _stratified(link: str, count: int, n: int, rng: np.random.Generator) -> dict[str, Any]:
    parts = (
        simulate.sample(n, study.BASELINES[law], VISITS, link=link, seed=rng).assign(site=site)
        for site, law in zip(range(count), cycle(LAWS), strict=False)
    )
    fitter, warned = study.try_fit(pd.concat(parts), link, {"strata": "site"})
    return {"failed": True} if fitter is None else _estimates(fitter, warned)


def _estimates(fitter: Any, warned: bool) -> dict[str, Any]:
    errors, limits = fitter.params_.to_numpy() - study.TRUE_COEF, fitter.confidence_intervals_
    found: dict[str, Any] = {"failed": False, "warned": warned}
    for j, (lower, upper) in enumerate(limits.to_numpy()):
        found |= {f"error {j}": errors[j], f"se {j}": fitter.standard_errors_.iloc[j]}
        found[f"covered {j}"] = lower <= study.TRUE_COEF[j] <= upper
    return found


def replicate(cell: study.Cell, rng: np.random.Generator) -> dict[str, Any]:
    """Return the coefficients' errors, and whether limits cover."""
    design, *rest = cell
    return (_treatment if design == "treatment" else _stratified)(*rest, rng)


def summarise(cell: study.Cell, draws: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """Yield a row for each coefficient."""
    design, link, *rest = cell
    fits, is_treated = draws[~draws["failed"]], design == "treatment"
    for j, name in enumerate(("x1", "treated" if is_treated else "x2")):
        yield {
            "design": rest[0] if is_treated else f"{rest[0]} strata of {rest[1]}",
            "link": link,
            "coefficient": name,
            "replicates": len(draws),
            "failed": len(draws) - len(fits),
            "warned, %": 100 * fits["warned"].mean(),
            "bias / se": fits[f"error {j}"].mean() / fits[f"se {j}"].mean(),
            "sd / se": fits[f"error {j}"].std() / fits[f"se {j}"].mean(),
            "coverage, %": 100 * fits[f"covered {j}"].mean(),
            "coverage of survival, %": 100 * fits["survival"].mean() if is_treated else np.nan,
        }


if __name__ == "__main__":
    arguments = study.parse_arguments(__doc__, replicates=1000)
    cells = [("strata", link, *size) for size, link in product(STRATA, study.FITTERS)]
    # The quick mode takes every seventh cell from the end, and so gets one of each design.
    cells[2:2] = product(["treatment"], ("aft", "ph"), ("Weibull 2", "two modes"))
    results = study.run(replicate, cells, arguments, lambda cell: STRATA.get(cell[2:], 1))
    rows = [row for cell, draws in results.items() for row in summarise(cell, draws)]
    study.report("episodes_and_strata", rows, ["design", "link", "coefficient"], arguments)
