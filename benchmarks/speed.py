"""Time the fitters beside lifelines' Weibull fit, and record peak memory. Run it alone."""

import argparse
import platform
import resource
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import study
from lifelines import WeibullAFTFitter
from lifelines.exceptions import StatisticalWarning

from lifelines_mable import MABLEAFTFitter, datasets, simulate

BASELINES = ("Weibull 2", "two modes")
#: The rounds at each number of rows.
ROUNDS = {10**2: 5, 10**3: 5, 10**4: 5, 10**5: 3, 10**6: 1}


def make_table(baseline: str, n: int, d: int) -> pd.DataFrame:
    """Return mixed censoring in continuous time."""
    coef = study.spread_coef(d)
    return simulate.sample(
        n, study.BASELINES[baseline][0], simulate.inspections(), coef=coef, seed=1
    )


def fit_weibull(df: pd.DataFrame) -> WeibullAFTFitter:
    """Fit lifelines' model."""
    return WeibullAFTFitter().fit_interval_censoring(df, "left", "right")


def fit_ours(df: pd.DataFrame, **settings: Any) -> MABLEAFTFitter:
    """Fit our model, standard errors included."""
    fitter = MABLEAFTFitter(**settings).fit(df, "left", "right")
    assert fitter.convergence_.converged
    assert np.isfinite(fitter.standard_errors_).all()
    return fitter


def interleaved(
    calls: dict[str, Callable[[], Any]], rounds: int
) -> tuple[dict[str, float], dict[str, Any]]:
    """Return each call's median time, and its result."""
    times, results = {name: [] for name in calls}, {}
    for _, name in product(range(rounds), calls):
        start = time.perf_counter()
        results[name] = calls[name]()
        times[name].append(time.perf_counter() - start)
    return {name: float(np.median(values)) for name, values in times.items()}, results


def against_lifelines(seconds: dict[str, float], name: str) -> str:
    """Return a time, and its ratio to lifelines'."""
    if name not in seconds:
        return ""
    return f"{seconds[name]:.3g} ({seconds[name] / seconds['lifelines']:.2f})"


def time_fits(baseline: str, d: int, n: int, rounds: int) -> dict[str, Any]:
    """Return one row of the table of fits."""
    df = make_table(baseline, n, d)
    calls = {
        "lifelines": lambda: fit_weibull(df),
        "degree 10": lambda: fit_ours(df, degree=10),
        "default": lambda: fit_ours(df),
    }
    if n <= 1000:
        calls["paper's"] = lambda: fit_ours(df, time_transform="linear")
    seconds, fits = interleaved(calls, rounds)
    return {
        "baseline": baseline,
        "covariates": d,
        "n": f"{n:,}",
        "lifelines": f"{seconds['lifelines']:.3g}",
        **{name: against_lifelines(seconds, name) for name in ("degree 10", "default", "paper's")},
        "degree chosen": fits["default"].degree_,
    }


def time_curves(baseline: str, rounds: int) -> dict[str, Any]:
    """Return the time of survival curves for 10,000 subjects at 200 times."""
    df, times = make_table(baseline, 10_000, 2), np.linspace(0.05, 8, 200)
    theirs, ours = fit_weibull(df), fit_ours(df)
    calls = {
        "lifelines": lambda: theirs.predict_survival_function(df, times),
        "default": lambda: ours.predict_survival_function(df, times),
    }
    return small_row(f"10,000 curves, {baseline} (degree {ours.degree_})", calls, rounds)


def small_row(task: str, calls: dict[str, Callable[[], Any]], rounds: int) -> dict[str, Any]:
    """Return one row of the table of other tasks."""
    seconds, _ = interleaved(calls, rounds)
    return {
        "task": task,
        "lifelines": f"{seconds['lifelines']:.3g}",
        "default": against_lifelines(seconds, "default"),
    }


def measure_alone(baseline: str, d: int, n: int) -> dict[str, Any]:
    """Return the time and the process's peak memory, table included, of one default fit."""
    df = make_table(baseline, n, d)
    seconds, fits = interleaved({"default": lambda: fit_ours(df)}, 1)
    return {
        "baseline": baseline,
        "covariates": d,
        "n": f"{n:,}",
        "seconds": f"{seconds['default']:.3g}",
        "degree chosen": fits["default"].degree_,
        "peak GB": f"{peak_bytes() / 1e9:.2f}",
    }


def peak_bytes() -> int:
    """Return this process's peak resident memory."""
    if sys.platform == "linux":
        # There, getrusage would start from the parent's peak.
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def main() -> None:
    """Print the tables: seconds, with the ratio to lifelines in brackets."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--max-rows", type=int, default=10**6)
    parser.add_argument("--ten-million", action="store_true", help="add one fit of that size")
    parser.add_argument("--quick", action="store_true", help="100 rows, and one round")
    arguments = parser.parse_args()
    # Some cases suit their estimator badly, and would say so at every round.
    warnings.filterwarnings("ignore", "The log-likelihood is|With fewer than", StatisticalWarning)
    print(f"{platform.machine()}, Python {platform.python_version()}, NumPy {np.__version__}\n")

    sizes = [n for n in ROUNDS if n <= (100 if arguments.quick else arguments.max_rows)]
    cases, rounds = list(product(BASELINES, (2, 20))), 1 if arguments.quick else 9
    study.print_table(
        [time_fits(*case, n, min(ROUNDS[n], rounds)) for case in cases for n in sizes]
    )
    cosmesis = datasets.load_breast_cosmesis().assign(treat=lambda df: df["treat"].cat.codes)
    calls = {"lifelines": lambda: fit_weibull(cosmesis), "default": lambda: fit_ours(cosmesis)}
    study.print_table(
        [small_row("cosmesis fit", calls, rounds), *(time_curves(b, rounds) for b in BASELINES)]
    )

    jobs = [(*case, sizes[-1]) for case in cases] + [
        ("Weibull 2", 2, 10**7)
    ] * arguments.ten_million
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        study.print_table([pool.submit(measure_alone, *job).result() for job in jobs])


if __name__ == "__main__":
    main()
