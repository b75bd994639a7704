"""Show that a change leaves results alone: record varied fits at two commits, and compare.

PYTHONPATH=<a checkout of the old commit> python benchmarks/same_results.py before.pkl
python benchmarks/same_results.py after.pkl --against before.pkl

It fails if a number or the kind of a warning differs. Printed lines that differ are listed.
"""

import argparse
import io
import pickle
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import study
from matplotlib.figure import Figure

import lifelines_mable as mable
from lifelines_mable import simulate

TOLERANCE = 1e-6
TIMES = [0.3, 1.0, 2.5, 6.0]
CURVES = ("survival_function", "cumulative_density", "cumulative_hazard", "hazard", "density")
EPISODES, STRATA = {"id_col": "id", "start_col": "start"}, {"strata": "region"}
ORIGINS, TRUNCATED = {"origin_cols": ("earliest", "latest")}, {"right_truncation_col": "limit"}
OUTBREAK = ORIGINS | TRUNCATED | {"growth_rate": 0.1}
#: The link ("none" for one sample), the baseline, the rows, and the arguments of both calls.
CASES: dict[str, tuple[str, str, int, dict[str, Any], dict[str, Any]]] = {
    "default": ("aft", "Weibull 2", 100, {}, {}),
    "two modes": ("aft", "two modes", 400, {}, {}),
    "hazards": ("ph", "skewed mixture", 300, {}, {"entry_col": "entry"}),
    "odds": ("po", "two modes", 250, {}, {"cluster_col": "site"}),
    "bic": ("po", "two modes", 150, {"degree": [0, 2], "degree_selection": "bic"}, {}),
    "plateau": ("aft", "plateau", 300, {}, {"weights_col": "count", "weights_type": "counts"}),
    "survey": ("ph", "gamma", 200, {}, {"weights_col": "w", "weights_type": "sampling"}),
    "lasso": ("aft", "gamma", 150, {"penalizer": 0.1, "l1_ratio": 0.5}, {"formula": "x1 * x2"}),
    "spline": ("po", "log-normal", 200, {"degree": 0}, {"formula": "bs(x1, df=3) + C(x2)"}),
    "held": ("ph", "two modes", 200, {"time_transform": "weibull"}, {"fixed_params": {"x1": 0.4}}),
    "paper": ("aft", "Weibull 2", 80, {"tau": 9, "covariance": "fixed_baseline"}, {}),
    "em": ("aft", "Weibull 2", 60, {"degree": 4, "time_transform": "linear", "solver": "em"}, {}),
    "tail": ("ph", "plateau", 150, {"degree": range(2, 7), "x0": {"x2": 1}}, {"robust": True}),
    "spread": ("aft", "two modes", 300, {}, {"ancillary": True}),
    "cure": ("ph", "plateau", 300, {}, {"cure": "x2", "entry_col": "entry"}),
    "spread and cure": ("aft", "plateau", 300, {}, {"ancillary": "x2", "cure": True}),
    "strata": ("aft", "two modes", 400, {}, STRATA),
    "robust strata": ("ph", "gamma", 300, {}, STRATA | {"cluster_col": "site"}),
    "many strata": ("po", "gamma", 1500, {}, {"strata": "town", "entry_col": "entry"}),
    "parametric strata": ("aft", "gamma", 300, {"degree": 0}, STRATA),
    "strata by aic": ("ph", "two modes", 1000, {"degree": [0, 2]}, STRATA),
    "episodes": ("aft", "two modes", 200, {}, EPISODES | {"entry_col": "entry"}),
    "hazards in episodes": ("ph", "gamma", 200, {}, EPISODES | {"cluster_col": "site"}),
    "shared trend": ("ph", "two modes", 80, {}, EPISODES | {"formula": "x2 + I(start**2)"}),
    "episodes in strata": ("aft", "Weibull 2", 200, {"degree": 0}, EPISODES | STRATA),
    "truncated": ("ph", "gamma", 200, {}, TRUNCATED | {"entry_col": "entry"}),
    "origins": ("po", "gamma", 100, {"time_transform": "lognormal"}, ORIGINS),
    "outbreak": ("aft", "Weibull 2", 1000, {"degree": 0}, OUTBREAK | STRATA),
    "dates": ("aft", "gamma", 1000, {}, ORIGINS | {"unit": "W", "ancillary": "x2"}),
    "large": ("aft", "two modes", 40_000, {}, {}),
    "large odds": ("po", "gamma", 40_000, {}, {}),
    "large episodes": ("ph", "two modes", 4000, {}, EPISODES),
    "one sample": ("none", "two modes", 300, {}, {"entry": "entry", "weights": "count"}),
    "one sample, cure": ("none", "plateau", 300, {}, {"cure": True}),
    "one sample, linear": ("none", "plateau", 150, {"time_transform": "linear"}, {}),
}
#: Samples of this size skip the methods that refit many times.
MANY_ROWS = 1000


class Record(NamedTuple):
    """All that one case gave."""

    numbers: dict[str, np.ndarray]
    lines: list[str]
    warning_kinds: list[str]


def make_table(link: str, baseline: str, n: int, arguments: dict[str, Any]) -> pd.DataFrame:
    """Return every kind of row, with columns for the options of a fit."""
    rng, law = np.random.default_rng(n), study.BASELINES[baseline]
    seen = simulate.inspections(exact_share=0.0 if baseline == "plateau" else 0.3)
    if "cure" in arguments or "right_truncation_col" in arguments:
        seen = simulate.inspections(20, 1.5, exact_share=0.0)
    df = simulate.sample(n, law, seen, link=link.replace("none", "aft"), seed=rng)
    extra = {"count": rng.integers(1, 4, n), "w": rng.uniform(0.5, 3, n), "site": np.arange(n) // 4}
    extra |= {"region": np.arange(n) * 3 // n, "town": np.sqrt(np.arange(n) + 400).astype(int)}
    df = df.assign(entry=df["left"] * rng.choice([0.1, 0.5], n), **extra)
    df = df.assign(earliest=0.0, latest=rng.choice([0, 0.3, 1], n))
    df = df.assign(limit=df["right"] + rng.uniform(0, 8, n))
    if "unit" in arguments:
        for name in ("left", "right", "earliest", "latest"):
            days = np.floor(7 * df[name].replace(np.inf, np.nan))
            df[name] = pd.Timestamp("2024-03-01") + pd.to_timedelta(days + df["site"], unit="D")
    if "id_col" in arguments:
        df = df.rename_axis("id").reset_index().take(np.arange(n).repeat(3))
        starts = np.tile([0, 1, 2], n) * rng.uniform(0.3, 1, n).repeat(3)
        df = df.assign(start=starts, x1=df["x1"] + rng.normal(0, 0.3, 3 * n))
    return df


def predictions(fitter: Any, df: pd.DataFrame) -> Iterator[tuple[str, Any]]:
    """Yield a regression's predictions and their limits."""
    few, has_cure = df.head(6), "cure_" in fitter.params_
    for quantity in (*CURVES, "percentile", "expectation", "restricted_mean", "cure_fraction"):
        times = None if quantity in ("percentile", "expectation", "cure_fraction") else TIMES
        if has_cure or quantity != "cure_fraction":
            yield quantity, fitter.predict_with_confidence(few, quantity, times)
    yield "conditional curve", fitter.predict_survival_function(few, TIMES, conditional_after=0.5)
    yield "conditional mean", fitter.predict_restricted_mean(few, 2.0, conditional_after=0.2)
    at = {"at": {"x2": [-1, 1]}, "times": TIMES}
    yield "marginal", fitter.predict_marginal(df.head(60), **at)
    yield "contrast", fitter.predict_marginal(df.head(60), contrast="difference", **at)


def regression_results(
    fitter: Any, df: pd.DataFrame, arguments: dict[str, Any]
) -> Iterator[tuple[str, Any]]:
    """Yield the estimates, limits, predictions and checks of a regression."""
    yield "covariance", fitter.fit(df, "left", "right", **arguments).variance_matrix_
    yield from predictions(fitter, df)
    yield "residuals", fitter.compute_residuals(df, "deviance")
    yield "draws", fitter.sample_event_times(df, 2, seed=0)
    yield "score", fitter.score(df)
    yield "null model", fitter.log_likelihood_ratio_test().test_statistic
    if "id_col" not in arguments:
        yield "concordance", fitter.concordance_index_
        yield "plot_fit", drawn(lambda ax: fitter.plot_fit(df.head(300), "x2", ax))
    if len(fitter.weights) >= MANY_ROWS:
        return
    yield "plot_residuals", drawn(lambda ax: fitter.plot_residuals(df, ax))
    yield "term tests", fitter.term_tests(df)["statistic"]
    yield "bootstrap", fitter.bootstrap(df, 2, seed=0).params
    options = {"seed": 0, "fitter_kwargs": arguments}
    yield "folds", mable.k_fold_cross_validation(fitter, df, "left", "right", 2, **options)
    if not arguments.keys() & {*EPISODES, *STRATA, *ORIGINS}:
        yield "profile", fitter.profile_confidence_intervals(df)
        checks = fitter.check_assumptions(df)
        # If a group's cure fraction runs to 0, its design effect is a ratio of rounding errors.
        is_stable = (checks["check"] != "cure") | (not fitter.robust)
        yield "checks", np.append(checks["statistic"][is_stable], checks["AIC_change"])


def one_sample_results(
    fitter: Any, df: pd.DataFrame, arguments: dict[str, Any]
) -> Iterator[tuple[str, Any]]:
    """Yield the curves, limits and checks of a one-sample fit."""
    given = {key: df.get(value, value) for key, value in arguments.items()}
    fitter.fit(df["left"], df["right"], **given)
    for curve in CURVES:
        yield curve, getattr(fitter, f"{curve}_")
        yield f"limits of {curve}", getattr(fitter, f"confidence_interval_{curve}_")
    yield "median and mean", [fitter.median_survival_time_, fitter.mean_survival_time_]
    yield "time left", fitter.conditional_time_to_event_
    yield "plot_fit", drawn(fitter.plot_fit)
    yield "plot_qq", drawn(fitter.plot_qq)


def drawn(plot: Callable[[Any], Any]) -> np.ndarray:
    """Return the points of a plot's lines."""
    return np.concatenate([line.get_xydata() for line in plot(Figure().subplots()).lines])


def record(name: str) -> Record:
    """Return all numbers of one case, and its printed summary and warnings."""
    link, baseline, n, settings, arguments = CASES[name]
    df = make_table(link, baseline, n, arguments)
    fitter = study.FITTERS.get(link, mable.MABLEFitter)(**settings)
    with warnings.catch_warnings(record=True) as caught, redirect_stdout(io.StringIO()) as printed:
        warnings.simplefilter("always")
        if link == "none":
            results = dict(one_sample_results(fitter, df, arguments))
        else:
            results = dict(regression_results(fitter, df, {"formula": "x1 + x2"} | arguments))
        results["summary"] = fitter.summary
        results["weights"] = np.hstack(list(fitter.baseline_weights_))
        results["candidates"] = fitter.degree_path_.select_dtypes([float, bool])
        fitter.print_summary()
    text = re.sub(r"time fit was run.*", "", printed.getvalue())
    return Record(
        {key: np.asarray(result, dtype=float).ravel() for key, result in results.items()},
        [*text.splitlines(), *(str(each.message) for each in caught)],
        [each.category.__name__ for each in caught],
    )


def difference(old: np.ndarray, new: np.ndarray) -> float:
    """Return the largest difference, relative where values exceed 1."""
    if old.shape != new.shape:
        return np.inf
    moved = (old != new) & ~(np.isnan(old) & np.isnan(new))
    gaps = np.abs(new[moved] - old[moved]) / np.abs(old[moved]).clip(1)
    return float(np.nan_to_num(gaps, nan=np.inf).max(initial=0))


def compare(name: str, old: Record, new: Record) -> bool:
    """Print how two records of a case differ, and tell whether they agree."""
    gaps = {key: difference(values, new.numbers[key]) for key, values in old.numbers.items()}
    count, worst = sum(each.size for each in new.numbers.values()), max(gaps, key=gaps.__getitem__)
    print(f"{name:20} {count:7} numbers within {gaps[worst]:.1e} ({worst})")
    for sign, lines, others in (("-", old.lines, new.lines), ("+", new.lines, old.lines)):
        for line in dict.fromkeys(line for line in lines if line not in others):
            print(f"    {sign} {line.strip()}")
    return gaps[worst] <= TOLERANCE and old.warning_kinds == new.warning_kinds


def main() -> None:
    """Record the cases, and fail if they differ from an earlier record."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("path", type=Path, nargs="?", help="where to save the record")
    parser.add_argument("--against", type=Path, help="an earlier record")
    parser.add_argument("--only", nargs="+", choices=CASES, metavar="CASE", help="these cases")
    parser.add_argument("--quick", action="store_true", help="the first and the last case only")
    arguments = parser.parse_args()
    names = arguments.only or list(CASES)[:: len(CASES) - 1 if arguments.quick else 1]
    records = {name: record(name) for name in names}
    if arguments.path:
        arguments.path.write_bytes(pickle.dumps(records))
    if arguments.against:
        earlier = pickle.loads(arguments.against.read_bytes())
        agreements = [compare(name, earlier[name], each) for name, each in records.items()]
        raise SystemExit(not all(agreements))


if __name__ == "__main__":
    main()
