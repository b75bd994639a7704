"""Time the fitters beside lifelines' Weibull fit, and record peak memory.

Run it alone, with the BLAS threads that the environment gives by default.
"""

import argparse
import io
import platform
import resource
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stdout
from functools import partial
from itertools import chain, product
from multiprocessing import get_context
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import competing_risks
import frailty
import illness_death
import joblib
import numpy as np
import pandas as pd
import study
from lifelines import WeibullAFTFitter
from lifelines.exceptions import StatisticalWarning
from threadpoolctl import threadpool_info

from lifelines_mable import MABLECompetingRisksFitter, MABLEIllnessDeathFitter, datasets, simulate
from lifelines_mable.engine.selection._spike_search import find_spikes

PARTS = (
    "inference",
    "terms",
    "illness",
    "causes",
    "frailty",
    "delays",
    "episodes",
    "strata",
    "marginal",
    "blocks",
    "default",
    "other",
    "memory",
)
BASELINES = ("Weibull 2", "gamma", "two modes", "skewed mixture")
#: The links, each with its numbers of covariates.
MODELS = (("aft", 2), ("aft", 20), ("ph", 2), ("po", 2))
#: The rounds at each number of rows.
ROUNDS = {200: 5, 10**3: 5, 10**4: 3, 10**5: 1, 10**6: 1}
#: The numbers of covariates and rows, and the rounds, of fits with a spread or a cure.
BLOCK_SIZES = (
    (2, 100, 5),
    (2, 1000, 5),
    (2, 10**4, 3),
    (2, 10**5, 1),
    (10, 1000, 5),
    (10, 10**5, 1),
)
MARGINAL_MODELS = ("aft", "ph", "po", "aft with spread and cure")
#: The numbers of subjects, and of episodes for each.
EPISODE_SIZES = ((20_000, 5), (20_000, 50))
#: The numbers of strata, and of rows in each.
STRATUM_SIZES = ((20, 100), (50, 200), (200, 30), (200, 100), (20, 500), (20, 5000))
#: Line lists: the unit of their times, their cases, and their widest window of exposure in days.
LINE_LISTS = (
    ("days", 10**5, 1),
    ("days", 10**5, 10),
    ("seconds", 10**4, 3),
    ("seconds", 10**4, 10),
)
#: Estimators other than the default, each with a number of rows.
OTHERS = (
    ("degree 10", {"degree": 10}, 1000),
    ("degree 10", {"degree": 10}, 100_000),
    ("the paper's estimator", {"time_transform": "linear"}, 1000),
)


def make_table(baseline: str, n: int, link: str = "aft", d: int = 2) -> pd.DataFrame:
    """Return mixed censoring in continuous time."""
    law, coef = study.BASELINES[baseline], study.spread_coef(d)
    return simulate.sample(n, law, simulate.inspections(), coef=coef, link=link, seed=2)


def fit_weibull(df: pd.DataFrame) -> WeibullAFTFitter:
    """Fit lifelines' model."""
    return WeibullAFTFitter().fit_interval_censoring(df, "left", "right")


def fit_ours(df: pd.DataFrame, link: str = "aft", **settings: Any) -> Any:
    """Fit our model, standard errors included."""
    fitter = study.FITTERS[link](**settings).fit(df, "left", "right")
    assert fitter.convergence_.converged
    assert np.isfinite(fitter.standard_errors_).all()
    return fitter


def timed(call: Callable[[], Any]) -> float:
    """Return the seconds of a call, and of the summary of any fitter that it returns."""
    start = time.perf_counter()
    getattr(call(), "summary", None)
    return time.perf_counter() - start


def race(theirs: Callable[[], Any], ours: Callable[[], Any], rounds: int) -> dict[str, float]:
    """Return the median times of interleaved calls, and their ratio."""
    lifelines, mable = np.median([(timed(theirs), timed(ours)) for _ in range(rounds)], axis=0)
    return {"lifelines": lifelines, "seconds": mable, "ratio": mable / lifelines}


def time_default(baseline: str, link: str, d: int, n: int, rounds: int) -> dict[str, Any]:
    """Return the time of the default fit, search included."""
    df, fits = make_table(baseline, n, link, d), []
    times = race(
        lambda: fit_weibull(df), lambda: fits.append(fit_ours(df, link)) or fits[-1], rounds
    )
    design = {"baseline": baseline, "link": link, "covariates": d, "n": n}
    return design | times | {"transform": fits[0].time_transform_, "degree": fits[0].degree_}


def time_blocks(baseline: str, block: str, d: int, n: int, rounds: int) -> dict[str, Any]:
    """Return the time of a fit with a spread or a cure, beside lifelines' with ``ancillary``."""
    law, coef = study.BASELINES[baseline], study.spread_coef(d)
    truth: dict[str, Any] = (
        {"ancillary": coef / 3} if block == "ancillary" else {"cure": [-1, *coef]}
    )
    censoring = simulate.inspections(8, 3.0, exact_share=0.3 * (block == "ancillary"))
    df, fits = simulate.sample(n, law, censoring, coef=coef, seed=2, **truth), []
    times = race(
        lambda: WeibullAFTFitter().fit_interval_censoring(df, "left", "right", ancillary=True),
        lambda: fits.append(study.FITTERS["aft"]().fit(df, "left", "right", **{block: True})),
        rounds,
    )
    assert fits[0].convergence_.converged
    design = {"baseline": baseline, "block": block, "covariates": d, "n": n}
    return design | times | {"transform": fits[0].time_transform_, "degree": fits[0].degree_}


def time_terms(baseline: str, link: str, seen: str, n: int, rounds: int) -> dict[str, Any]:
    """Return the times of penalised terms, and of the search for spikes, over the plain fit's."""
    censoring = simulate.inspections(exact_share=0) if seen == "visits" else simulate.exact(8)
    df = simulate.sample(
        n, study.BASELINES[baseline], censoring, coef=[0.5, -0.5, 0.3], link=link, seed=2
    )
    if seen == "days":
        df = df.assign(left=np.ceil(100 * df["left"]), right=np.ceil(100 * df["right"]))

    def fit(**arguments: Any) -> Any:
        return study.FITTERS[link]().fit(df, "left", "right", **arguments)

    rows = fit()._result.observations
    tasks = {
        "two smooth terms": lambda: fit(formula="s(x1) + x2 + s(x3)"),
        "one effect that changes": lambda: fit(time_varying_effects="x2"),
        "search for spikes": lambda: find_spikes(
            rows, rows.weights > 0, 1.0 if seen == "days" else None
        ),
    }
    ratios = {name: race(fit, task, rounds)["ratio"] for name, task in tasks.items()}
    return {"baseline": baseline, "link": link, "seen": seen, "n": n} | ratios


def time_others(baseline: str, rounds: int, max_rows: int) -> list[dict[str, Any]]:
    """Return the times of other estimators, and of 10,000 survival curves at 200 times."""
    rows = []
    for name, settings, n in OTHERS:
        df = make_table(baseline, min(n, max_rows))
        times = race(partial(fit_weibull, df), partial(fit_ours, df, **settings), rounds)
        rows.append({"task": name, "baseline": baseline, "n": len(df)} | times)
    df, grid = make_table(baseline, min(10_000, max_rows)), np.linspace(0.05, 8, 200)
    calls = (
        partial(fit(df).predict_survival_function, df, grid) for fit in (fit_weibull, fit_ours)
    )
    return [*rows, {"task": "curves", "baseline": baseline, "n": len(df)} | race(*calls, rounds)]


def time_cosmesis(rounds: int) -> dict[str, Any]:
    """Return the time of the default fit of the example data."""
    df = datasets.load_breast_cosmesis().assign(treat=lambda df: df["treat"].cat.codes)
    times = race(lambda: fit_weibull(df), lambda: fit_ours(df), rounds)
    return {"task": "default", "baseline": "cosmesis", "n": len(df)} | times


def time_inference(baseline: str, link: str, d: int, n: int, rounds: int) -> dict[str, Any]:
    """Return the times of the checks, and of 1,000 curves with limits, over that of the fit."""
    df, subjects = make_table(baseline, n, link, d), make_table(baseline, 1000, link, d)
    fit, times = partial(fit_ours, df, link), np.linspace(0.1, 5, 100)
    tasks = {
        "check_assumptions": lambda fitter: fitter.check_assumptions(df),
        "limits": lambda fitter: fitter.predict_with_confidence(subjects, times=times),
        "print_summary": lambda fitter: fitter.print_summary(),
    }
    design = {"baseline": baseline, "link": link, "covariates": d, "n": n}
    return design | after_fits(fit, tasks, rounds)


def time_refits_of_causes(laws: str, design: str, n: int, rounds: int) -> dict[str, Any]:
    """Return the times of term tests and profile limits, over that of a fit of competing risks."""
    df = competing_risks.draw("ph", laws, competing_risks.DESIGNS[design], n, seed=2)
    fit = partial(MABLECompetingRisksFitter("ph").fit, df, "left", "right", "cause")
    tasks = {
        "term_tests": lambda fitter: fitter.term_tests(df),
        "profile limits": lambda fitter: fitter.profile_confidence_intervals(df),
    }
    return {"baselines": laws, "design": design, "n": n} | after_fits(fit, tasks, rounds)


def after_fits(
    fit: Callable[[], Any], tasks: dict[str, Callable[[Any], Any]], rounds: int
) -> dict[str, float]:
    """Return a fit's seconds, and each task's over those. Every round has a new fit to work on."""
    fits, seconds = [], []
    with redirect_stdout(io.StringIO()):
        for _ in range(rounds):
            first = timed(lambda: fits.append(fit()) or fits[-1])
            seconds.append([first, *(timed(partial(task, fits[-1])) for task in tasks.values())])
    own, *others = np.median(seconds, axis=0)
    return {"fit": own} | {name: each / own for name, each in zip(tasks, others, strict=True)}


def time_marginal(baseline: str, model: str, n: int, rounds: int) -> dict[str, Any]:
    """Return the time of two marginal curves with limits, over that of the rows' curves alone."""
    measured = in_new_process(_marginal_curves, baseline, model, n, rounds)
    return {"baseline": baseline, "model": model, "n": n} | measured


def _marginal_curves(baseline: str, model: str, n: int, rounds: int) -> dict[str, Any]:
    link, _, blocks = model.partition(" ")
    truth: dict[str, Any] = {"ancillary": (0, 0.2), "cure": (-1, 0.5, -0.5)} if blocks else {}
    censoring = simulate.inspections(8, 3.0, exact_share=0) if blocks else simulate.inspections()
    df = simulate.sample(n, study.BASELINES[baseline], censoring, link=link, seed=2, **truth)
    fitter = study.FITTERS[link]().fit(df, "left", "right", **dict.fromkeys(truth, True))
    at, times = {"x2": [-1, 1]}, np.linspace(0.05, 8, 100)
    marginal = partial(fitter.predict_marginal, df, at=at, times=times)
    marginal()
    peak = peak_bytes() / 1e9
    alone, seconds, ratio = race(
        lambda: [fitter.predict_survival_function(df.assign(x2=x2), times) for x2 in at["x2"]],
        marginal,
        rounds,
    ).values()
    form = {"transform": fitter.time_transform_, "degree": fitter.degree_}
    return form | {"curves alone": alone, "seconds": seconds, "ratio": ratio, "peak GB": peak}


def make_episodes(baseline: str, link: str, n: int, k: int) -> pd.DataFrame:
    """Return ``k`` episodes for each subject, which differ and all fall within its follow-up."""
    rng = np.random.default_rng(2)
    # The second covariate wavers too little to blur the times, so it can be cut at will.
    df = make_table(baseline, n, link).rename_axis("id").reset_index()
    df = df.take(np.arange(n).repeat(k))
    last = np.where(np.isfinite(df["right"]), df["right"], df["left"])
    starts = last * np.tile(np.arange(k) / k, n)
    return df.assign(start=starts, x2=df["x2"] + rng.normal(0, 0.01, n * k))


def time_episodes(baseline: str, link: str, n: int, k: int, rounds: int) -> dict[str, Any]:
    """Return the time and memory of a fit of paths, and the time of as many plain rows."""
    measured = in_new_process(_fit_episodes, baseline, link, n, k, rounds)
    return {"baseline": baseline, "link": link, "subjects": n, "episodes": k} | measured


def _fit_episodes(baseline: str, link: str, n: int, k: int, rounds: int) -> dict[str, Any]:
    df, fitter = make_episodes(baseline, link, n, k), study.FITTERS[link]()
    fit = partial(fitter.fit, df, "left", "right", id_col="id", start_col="start")
    tracemalloc.start()
    assert fit().convergence_.converged
    memory = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    plain = partial(fit_ours, make_table(baseline, n * k, link), link)
    rows, seconds, ratio = race(plain, fit, rounds).values()
    found = {"degree": fitter.degree_, "plain rows": rows, "seconds": seconds, "ratio": ratio}
    return found | {"MB": memory}


def time_strata(baseline: str, count: int, n: int, rounds: int) -> dict[str, Any]:
    """Return the time of a default fit with strata, and that of the same rows without them."""
    df, fitter = make_table(baseline, count * n), study.FITTERS["aft"]()
    fit = partial(fitter.fit, df.assign(site=df.index % count), "left", "right", strata="site")
    plain, seconds, ratio = race(partial(fit_ours, df), fit, rounds).values()
    design = {"baseline": baseline, "strata": count, "rows in each": n}
    return design | {"plain fit": plain, "seconds": seconds, "ratio": ratio}


def make_cases(delay: str, times: str, n: int, max_window: int) -> pd.DataFrame:
    """Return a line list with two covariates: in whole days and groups, or with no rows alike."""
    law, rng = study.DELAYS[delay], np.random.default_rng(2)
    ticks = 1 if times == "days" else 86_400
    df = simulate.line_list(
        n,
        SimpleNamespace(ppf=lambda q: ticks * law.ppf(q)),
        growth_rate=study.LINE_LIST["growth_rate"] / ticks,
        days=40 * ticks,
        max_window=max_window * ticks,
        coef=(0, 0.2),
        seed=rng,
    )
    if times == "days":
        return df.assign(x1=np.sign(df["x1"]))
    df.iloc[:, :5] /= ticks
    # The onset's window is about a day wide, and lies anywhere around it.
    before, after = rng.random((2, n))
    return df.assign(left=(df["left"] - before).clip(lower=0), right=df["right"] + after)


def time_delays(delay: str, times: str, n: int, max_window: int, rounds: int) -> dict[str, Any]:
    """Return the time and memory of a line list's fit, and the times of its cases as plain rows."""
    measured = in_new_process(_fit_cases, delay, times, n, max_window, rounds)
    return {"delay": delay, "times": times, "n": n, "widest window": max_window} | measured


def _fit_cases(delay: str, times: str, n: int, max_window: int, rounds: int) -> dict[str, Any]:
    df, fitter = make_cases(delay, times, n, max_window), study.FITTERS["aft"]()
    fit = partial(fitter.fit, df, "left", "right", **study.LINE_LIST)
    assert fit().convergence_.converged
    peak, plain = peak_bytes() / 1e9, study.as_plain_delays(df)
    beside = race(partial(fit_weibull, plain), fit, rounds)
    ours, _, ratio = race(partial(fit_ours, plain), fit, rounds).values()
    found = {"plain fit": ours, "ratio to plain": ratio, "peak GB": peak}
    return {"degree": fitter.degree_} | beside | found


def time_frailty(baseline: str, link: str, multiple: float, n: int, rounds: int) -> dict[str, Any]:
    """Return the time and the peak memory of a fit to groups of 4, beside the plain default fit."""
    design = {"baseline": baseline, "link": link, "sd over spread": multiple, "n": n}
    return design | in_new_process(_fit_groups, baseline, link, multiple, n, rounds)


def _fit_groups(baseline: str, link: str, multiple: float, n: int, rounds: int) -> dict[str, Any]:
    truth = {"groups": np.arange(n) // 4, "frailty_sd": frailty.true_sd(link, baseline, multiple)}
    law, fitter = study.BASELINES[baseline], study.FITTERS[link]()
    df = simulate.sample(n, law, simulate.inspections(), link=link, seed=2, **truth)
    plain = partial(fit_ours, df.drop(columns="group"), link)
    # The first fit in a process also records the derivatives' formulas.
    plain()
    times = race(plain, partial(fitter.fit, df, "left", "right", frailty_col="group"), rounds)
    assert fitter.convergence_.converged
    return {"plain fit": times.pop("lifelines")} | times | {"peak GB": peak_bytes() / 1e9}


def time_causes(laws: str, design: str, link: str, n: int, rounds: int) -> dict[str, Any]:
    """Return the time and the peak memory of competing risks, beside a fit of any event."""
    case = {"baselines": laws, "design": design, "link": link, "n": n}
    return case | in_new_process(_fit_causes, laws, design, link, n, rounds)


def _fit_causes(laws: str, design: str, link: str, n: int, rounds: int) -> dict[str, Any]:
    df = competing_risks.draw(link, laws, competing_risks.DESIGNS[design], n, seed=2)
    plain, fitter = (
        partial(fit_ours, df.drop(columns="cause"), link),
        MABLECompetingRisksFitter(link),
    )
    plain()
    times = race(plain, partial(fitter.fit, df, "left", "right", "cause"), rounds)
    assert fitter.convergence_.converged
    return {"plain fit": times.pop("lifelines")} | times | {"peak GB": peak_bytes() / 1e9}


def time_illness(cell: study.Cell, n: int, rounds: int) -> dict[str, Any]:
    """Return the time and the peak memory of illness and death, beside a PH fit of the illness."""
    case = dict(zip(("baselines", "clock", "visits"), cell, strict=True)) | {"n": n}
    return case | in_new_process(_fit_illness, cell, n, rounds)


def _fit_illness(cell: study.Cell, n: int, rounds: int) -> dict[str, Any]:
    df, fitter = illness_death.draw(cell, n, seed=2), MABLEIllnessDeathFitter(clock=cell[1])
    plain = partial(fit_ours, df.drop(columns=["last", "died"]), "ph")
    plain()
    times = race(plain, partial(fitter.fit, df, "left", "right", "last", "died"), rounds)
    assert fitter.convergence_.converged
    return {"plain fit": times.pop("lifelines")} | times | {"peak GB": peak_bytes() / 1e9}


def in_new_process(measure: Callable[..., dict[str, Any]], *arguments: Any) -> dict[str, Any]:
    """Measure where nothing earlier has raised the peak of the memory."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(measure, *arguments).result()


def measure_memory(baseline: str, link: str, d: int, n: int) -> dict[str, Any]:
    """Return the time and the peak memory, table included, of a default fit in a new process."""
    measured = in_new_process(_fit_once, baseline, link, d, n)
    return {"baseline": baseline, "link": link, "covariates": d, "n": n} | measured


def _fit_once(baseline: str, link: str, d: int, n: int) -> dict[str, Any]:
    df, start = make_table(baseline, n, link, d), time.perf_counter()
    degree = fit_ours(df, link).degree_
    return {"seconds": time.perf_counter() - start, "degree": degree, "peak GB": peak_bytes() / 1e9}


def peak_bytes() -> int:
    """Return this process's peak resident memory."""
    if sys.platform == "linux":
        # There, getrusage would start from the parent's peak.
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def main() -> None:
    """Measure everything. Finished measurements are kept, so a run can be resumed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--max-rows", type=int, default=10**6)
    parser.add_argument("--rounds", type=int, default=5, help="the most calls of each fit")
    parser.add_argument("--ten-million", action="store_true", help="add one fit of that size")
    parser.add_argument("--only", choices=PARTS, help="the one part to measure")
    parser.add_argument("--quick", action="store_true", help="200 rows, once; save nothing")
    parser.add_argument(
        "--cache", type=Path, default=Path(__file__).parent / ".cache", help="empty it to time anew"
    )
    arguments = parser.parse_args()
    # Some cases suit their estimator badly, and would say so at every round.
    warnings.filterwarnings("ignore", "The log-likelihood is", StatisticalWarning)
    threads = max(pool["num_threads"] for pool in threadpool_info())
    print(f"Python {platform.python_version()}, NumPy {np.__version__}, {threads} BLAS threads\n")

    quick, keys = arguments.quick, ["baseline", "link", "covariates", "n"]
    folder = None if quick else study.cache_folder(arguments.cache) / f"{threads} threads"
    kept = joblib.Memory(folder, verbose=0).cache
    max_rows, rounds, few = (200, 1, 1) if quick else (arguments.max_rows, arguments.rounds, None)
    sizes, baselines = [n for n in ROUNDS if n <= max_rows], BASELINES[-1 if quick else 0 :]
    parts = [arguments.only] if arguments.only else PARTS

    if "illness" in parts:
        cells = illness_death.CELLS
        # The quickest and the slowest kinds of fit also get more rows.
        sized = [*product(cells, [1000]), *product((cells[0], cells[3]), (10**4, 10**5))]
        rows = [
            kept(time_illness)(cell, min(n, max_rows), min(rounds, 3 if n == 1000 else 1))
            for cell, n in sized[:few]
        ]
        study.report("speed_with_illness", rows, ["n", "baselines", "clock", "visits"], arguments)

    if "causes" in parts:
        two_causes = [*product(list(competing_risks.LAWS)[:2], competing_risks.DESIGNS)]
        rows = [
            kept(time_causes)(*case, link, min(n, max_rows), min(rounds, 3 if n < 10**5 else 1))
            for (link, n), case in [
                *product([("ph", 10**4), ("aft", 10**4), ("ph", 10**5)], two_causes)
            ][:few]
        ]
        study.report("speed_with_causes", rows, ["n", "baselines", "design", "link"], arguments)

    if "inference" in parts:
        checked = [*product(BASELINES[:3], ("aft", "ph"), (2, 10), (500, 10**4))][:few]
        rows = [
            kept(time_inference)(*case, min(n, max_rows), min(rounds, 3)) for *case, n in checked
        ]
        study.report("speed_of_inference", rows, keys, arguments)
        refitted = [*product(list(competing_risks.LAWS)[:2], competing_risks.DESIGNS, (500, 10**4))]
        rows = [
            kept(time_refits_of_causes)(*case, min(n, max_rows), 1) for *case, n in refitted[:few]
        ]
        study.report("speed_of_refits_of_causes", rows, ["n", "baselines", "design"], arguments)

    if "terms" in parts:
        termed = [*product(("Weibull 2", "two modes"), ("aft", "ph"), ("visits", "exact", "days"))]
        rows = [
            kept(time_terms)(*case, min(10**4, max_rows), min(rounds, 3)) for case in termed[:few]
        ]
        study.report("speed_with_terms", rows, ["baseline", "link", "seen"], arguments)

    if "frailty" in parts:
        grouped = [
            *product(frailty.BASELINES, ["aft"], frailty.MULTIPLES, [10**4]),
            *product(frailty.BASELINES, ["ph"], [0.5], [10**4]),
            *product(frailty.BASELINES, ["aft"], [1.5], [10**5]),
        ]
        rows = [
            kept(time_frailty)(*case, min(n, max_rows), min(rounds, 3 if n < 10**5 else 1))
            for *case, n in grouped[:few]
        ]
        study.report("speed_with_frailty", rows, ["n", *keys[:2], "sd over spread"], arguments)

    if "delays" in parts:
        rows = [
            kept(time_delays)(delay, times, min(n, max_rows), window, min(rounds, 3))
            for delay, (times, n, window) in [*product(study.DELAYS, LINE_LISTS)][:few]
        ]
        study.report("speed_with_delays", rows, ["times", "n", "widest window", "delay"], arguments)

    if "episodes" in parts:
        paths = [*product(("Weibull 2", "two modes"), ("aft", "ph"), EPISODE_SIZES)]
        rows = [
            kept(time_episodes)(baseline, link, min(n, max_rows), k, min(rounds, 3))
            for baseline, link, (n, k) in paths[:few]
        ]
        study.report("speed_with_episodes", rows, [*keys[:2], "subjects", "episodes"], arguments)

    if "strata" in parts:
        stratified = [*product(STRATUM_SIZES, ("Weibull 2", "two modes"))][:few]
        rows = [kept(time_strata)(b, *size, min(rounds, 3)) for size, b in stratified]
        study.report("speed_with_strata", rows, ["strata", "rows in each", "baseline"], arguments)

    if "marginal" in parts:
        averaged = [*product(("Weibull 2", "two modes"), MARGINAL_MODELS)][:few]
        rows = [kept(time_marginal)(*case, min(10**5, max_rows), rounds) for case in averaged]
        study.report("speed_of_marginal_curves", rows, ["baseline", "model", "n"], arguments)

    if "blocks" in parts:
        blocks = product(BLOCK_SIZES, baselines, ("ancillary", "cure"))
        rows = [
            kept(time_blocks)(baseline, block, d, n, min(turns, rounds))
            for (d, n, turns), baseline, block in blocks
            if n <= max_rows
        ]
        study.report("speed_with_spread_or_cure", rows, ["baseline", "block", *keys[2:]], arguments)

    if "default" in parts:
        cases = product(sizes, baselines, MODELS)
        rows = [kept(time_default)(b, *model, n, min(ROUNDS[n], rounds)) for n, b, model in cases]
        study.report("speed", rows, keys, arguments)

    if "other" in parts:
        tasks = (kept(time_others)(b, rounds, max_rows) for b in ("Weibull 2", "two modes"))
        rows = [*chain.from_iterable(tasks), kept(time_cosmesis)(rounds)]
        study.report("speed_of_other_tasks", rows, ["task", "baseline", "n"], arguments)

    if "memory" in parts:
        jobs = [(b, "aft", 20, sizes[-1]) for b in baselines]
        jobs += [(baselines[-1], "ph", 20, sizes[-1])]
        jobs += [("Weibull 2", "aft", 2, 10**7)] * arguments.ten_million
        study.report("memory", [kept(measure_memory)(*job) for job in jobs], keys, arguments)


if __name__ == "__main__":
    main()
