"""Show that a change leaves results alone: record varied fits at two commits, and compare.

PYTHONPATH=<a checkout of the old commit> python benchmarks/same_results.py before.pkl
python benchmarks/same_results.py after.pkl --against before.pkl
"""

import argparse
import io
import pickle
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import study
from matplotlib.figure import Figure

import lifelines_mable as mable
from lifelines_mable import simulate

TOLERANCE = 1e-8
TIMES = [0.3, 1.0, 2.5, 6.0]
CURVES = ("survival_function", "cumulative_density", "cumulative_hazard", "hazard", "density")
#: The link ("none" for one sample), the baseline, the rows, and the arguments of both calls.
CASES: dict[str, tuple[str, str, int, dict[str, Any], dict[str, Any]]] = {
    "default": ("aft", "Weibull 2", 100, {}, {}),
    "two modes": ("aft", "two modes", 400, {}, {}),
    "hazards": ("ph", "skewed mixture", 300, {}, {"entry_col": "entry"}),
    "odds": ("po", "two modes", 250, {"degree_selection": "bic"}, {"cluster_col": "site"}),
    "plateau": ("aft", "plateau", 300, {}, {"weights_col": "count", "weights_type": "counts"}),
    "survey": ("ph", "gamma", 200, {}, {"weights_col": "w", "weights_type": "sampling"}),
    "lasso": ("aft", "gamma", 150, {"penalizer": 0.1, "l1_ratio": 0.5}, {"formula": "x1 * x2"}),
    "spline": ("po", "log-normal", 200, {"degree": 3}, {"formula": "bs(x1, df=3) + C(x2)"}),
    "held": ("ph", "two modes", 200, {"time_transform": "weibull"}, {"fixed_params": {"x1": 0.4}}),
    "paper": ("aft", "Weibull 2", 80, {"tau": 9, "covariance": "fixed_baseline"}, {}),
    "em": ("aft", "Weibull 2", 60, {"degree": 4, "time_transform": "linear", "solver": "em"}, {}),
    "tail": ("ph", "plateau", 150, {"degree": range(2, 7), "x0": {"x2": 1}}, {"robust": True}),
    "large": ("aft", "two modes", 40_000, {}, {}),
    "large odds": ("po", "gamma", 40_000, {}, {}),
    "one sample": ("none", "two modes", 300, {}, {"entry": "entry", "weights": "count"}),
    "one sample, linear": ("none", "plateau", 150, {"time_transform": "linear"}, {}),
}


def make_table(link: str, baseline: str, n: int) -> pd.DataFrame:
    """Return every kind of row, with columns for the options of a fit."""
    rng, law = np.random.default_rng(n), study.BASELINES[baseline]
    seen = simulate.inspections(exact_share=0.0 if baseline == "plateau" else 0.3)
    df = simulate.sample(n, law, seen, link=link.replace("none", "aft"), seed=rng)
    extra = {"count": rng.integers(1, 4, n), "w": rng.uniform(0.5, 3, n), "site": np.arange(n) // 4}
    return df.assign(entry=df["left"] * rng.choice([0.1, 0.5], n), **extra)


def regression_results(fitter: Any, df: pd.DataFrame, arguments: dict[str, Any]) -> Iterator[Any]:
    """Yield the estimates, limits, predictions and checks of a regression."""
    yield fitter.fit(df, "left", "right", **arguments).variance_matrix_
    few = df.head(4)
    for quantity in (*CURVES, "percentile", "expectation", "restricted_mean"):
        timed = quantity not in ("percentile", "expectation", "cure_fraction")
        yield fitter.predict_with_confidence(few, quantity, TIMES if timed else None)
    yield fitter.predict_survival_function(few, TIMES, conditional_after=0.5)
    yield fitter.predict_restricted_mean(few, 2.0, conditional_after=[0.1, 0.2, 0.3, 0.4])
    yield fitter.compute_residuals(df, "deviance")
    yield fitter.sample_event_times(df, 2, seed=0)
    yield [fitter.score(df), fitter.concordance_index_]
    yield fitter.log_likelihood_ratio_test().test_statistic
    yield drawn(lambda ax: fitter.plot_fit(df.head(5000), "x2", ax))
    if len(df) < 1000:
        yield drawn(lambda ax: fitter.plot_residuals(df, ax))
        yield fitter.profile_confidence_intervals(df)
        yield fitter.bootstrap(df, 4, seed=0).params
        yield mable.k_fold_cross_validation(
            fitter, df, "left", "right", 2, seed=0, fitter_kwargs=arguments
        )


def one_sample_results(fitter: Any, df: pd.DataFrame, arguments: dict[str, Any]) -> Iterator[Any]:
    """Yield the curves, limits and checks of a one-sample fit."""
    fitter.fit(df["left"], df["right"], **{key: df[name] for key, name in arguments.items()})
    for curve in CURVES:
        yield getattr(fitter, f"{curve}_")
        yield getattr(fitter, f"confidence_interval_{curve}_")
    yield [fitter.median_survival_time_, fitter.mean_survival_time_]
    yield fitter.conditional_time_to_event_
    yield drawn(fitter.plot_fit)
    yield drawn(fitter.plot_qq)


def drawn(plot: Callable[[Any], Any]) -> np.ndarray:
    """Return the points of a plot's lines."""
    return np.concatenate([line.get_xydata() for line in plot(Figure().subplots()).lines])


def record(name: str) -> tuple[np.ndarray, list[str]]:
    """Return all numbers of one case, and its printed summary and warnings."""
    link, baseline, n, settings, arguments = CASES[name]
    df, fitter = (
        make_table(link, baseline, n),
        study.FITTERS.get(link, mable.MABLEFitter)(**settings),
    )
    with warnings.catch_warnings(record=True) as caught, redirect_stdout(io.StringIO()) as printed:
        warnings.simplefilter("always")
        if link == "none":
            results = [*one_sample_results(fitter, df, arguments)]
        else:
            results = [*regression_results(fitter, df, {"formula": "x1 + x2"} | arguments)]
        results += [
            fitter.summary,
            fitter.baseline_weights_,
            fitter.degree_path_.select_dtypes([float, bool]),
        ]
        fitter.print_summary()
    text = re.sub("time fit was run.*", "", printed.getvalue())
    numbers = np.concatenate([np.asarray(result, dtype=float).ravel() for result in results])
    return numbers, [text, *(str(warning.message) for warning in caught)]


def difference(old: np.ndarray, new: np.ndarray) -> float:
    """Return the largest difference, relative where values exceed 1."""
    if old.shape != new.shape:
        return np.inf
    moved = (old != new) & ~(np.isnan(old) & np.isnan(new))
    return float(np.max(np.abs(new[moved] - old[moved]) / np.abs(old[moved]).clip(1), initial=0))


def main() -> None:
    """Record the cases, and fail if they differ from an earlier record."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("path", type=Path, nargs="?", help="where to save the record")
    parser.add_argument("--against", type=Path, help="an earlier record")
    parser.add_argument("--quick", action="store_true", help="the first and the last case only")
    arguments = parser.parse_args()
    names = list(CASES)[:: len(CASES) - 1 if arguments.quick else 1]
    records = {name: record(name) for name in names}
    if arguments.path:
        arguments.path.write_bytes(pickle.dumps(records))
    if arguments.against:
        earlier, agree = pickle.loads(arguments.against.read_bytes()), True
        for name, (numbers, text) in records.items():
            gap, same_text = difference(earlier[name][0], numbers), earlier[name][1] == text
            print(f"{name:20} {numbers.size:7} numbers within {gap:.1e}; same text: {same_text}")
            agree &= gap <= TOLERANCE and same_text
        raise SystemExit(not agree)


if __name__ == "__main__":
    main()
