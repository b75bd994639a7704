"""What the simulation studies share: designs, resumable parallel runs, and result files."""

import argparse
import math
import re
import sys
import warnings
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import joblib
import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceError, ConvergenceWarning
from scipy import optimize, special, stats

import lifelines_mable
from lifelines_mable import MABLEAFTFitter, MABLEFitter, MABLEPHFitter, MABLEPOFitter, simulate


class LogNormals(NamedTuple):
    """A mixture of log-normal laws, with these shares, mean log times and standard deviations."""

    shares: tuple[float, ...]
    means: tuple[float, ...]
    sigmas: tuple[float, ...]

    def ppf(self, q: np.ndarray, /) -> np.ndarray:
        """Return the times by which the shares ``q`` have had the event."""
        log_times = np.linspace(-9, 6, 30_001)
        reached = special.ndtr((log_times[:, None] - self.means) / self.sigmas) @ self.shares
        # Shares beyond the grid would all get its last time, and such ties make a spike.
        return np.exp(np.interp(q, reached, log_times, right=np.inf))


RESULTS = Path(__file__).parent / "results"
TRUE_COEF = np.array([0.5, -0.5])
WEIBULL = stats.weibull_min(2, scale=2)
GERMINATION = stats.lognorm(0.3, scale=4.5)
DAYS = range(1, 16)
BASELINES: dict[str, Any] = {
    "Weibull 2": WEIBULL,
    "Weibull 0.6": stats.weibull_min(0.6, scale=2),
    "log-normal": stats.lognorm(1, scale=1.5),
    "log-logistic": stats.fisk(2, scale=1.5),
    "gamma": stats.gamma(3, scale=0.6),
    "Gompertz": stats.gompertz(0.1),
    "two modes": simulate.LogNormalMixture(),
    "late failures": LogNormals((0.75, 0.25), (0.0, 0.9), (0.3, 0.8)),
    "skewed mixture": LogNormals((0.25, 0.75), (-1.0, 0.8), (1.0, 0.2)),
    "plateau": simulate.Plateau(WEIBULL, 0.3),
    **{f"plateau {share:.0%}": simulate.Plateau(GERMINATION, share) for share in (0.05, 0.15, 0.3)},
}
#: Laws of a delay in days, and the arguments that fit a line list of them.
DELAYS: dict[str, Any] = {
    "gamma": stats.gamma(2.5, scale=2.2),
    "log-normal": stats.lognorm(0.5, scale=4.95),
    "two modes": simulate.LogNormalMixture((1.0, 2.1)),
}
LINE_LIST: dict[str, Any] = {
    "origin_cols": ("earliest", "latest"),
    "right_truncation_col": "limit",
    "growth_rate": 0.15,
}
FITTERS = {"aft": MABLEAFTFitter, "ph": MABLEPHFitter, "po": MABLEPOFitter}

Cell = tuple[Any, ...]
Replicate = Callable[[Cell, np.random.Generator], dict[str, Any]]

# Replicates in one task and one saved file.
_CHUNK = 25
_SEED = 1


def parse_arguments(description: str | None, replicates: int) -> argparse.Namespace:
    """Read the command line."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--replicates", type=int, default=replicates)
    parser.add_argument("--seed", type=int, default=_SEED)
    parser.add_argument("--n-jobs", type=int, default=-1)
    parser.add_argument("--quick", action="store_true", help="run a few samples; save nothing")
    parser.add_argument(
        "--only", metavar="REGEX", default="", help="the cells to run, as in 'plateau, exact, 200'"
    )
    parser.add_argument("--cache", type=Path, default=Path(__file__).parent / ".cache")
    parser.add_argument("--dask", metavar="ADDRESS", help="run on this Dask scheduler")
    arguments = parser.parse_args()
    arguments.replicates = 2 if arguments.quick else arguments.replicates
    return arguments


def run(
    replicate: Replicate,
    cells: Sequence[Cell],
    arguments: argparse.Namespace,
    share: Callable[[Cell], float] = lambda _: 1,
) -> dict[Cell, pd.DataFrame]:
    """Return one row for each replicate of each cell. Finished chunks are kept, and reused.

    A cell gets its ``share`` of the replicates.
    """
    cells = [cell for cell in cells if re.search(arguments.only, ", ".join(map(str, cell)))]
    if not cells:
        sys.exit(f"No cell matches --only {arguments.only!r}.")
    cells = cells[:: -7 if arguments.quick else 1]
    folder = cache_folder(arguments.cache)
    numbers = {cell: range(math.ceil(arguments.replicates * share(cell))) for cell in cells}
    chunks = [
        (cell, each[i : i + _CHUNK], arguments.seed)
        for cell, each in numbers.items()
        for i in each[::_CHUNK]
    ]
    paths = {chunk: folder / f"{joblib.hash(repr(chunk))}.pkl" for chunk in chunks}
    missing = [chunk for chunk in chunks if not paths[chunk].exists()]
    print(
        f"{len(chunks) - len(missing)} of {len(chunks)} chunks were already done.", file=sys.stderr
    )

    backend = "loky"
    if arguments.dask:
        from distributed import Client

        Client(arguments.dask).upload_file(__file__)
        backend = "dask"
    # Dask's backend cannot stream results, so they are saved a round at a time.
    with joblib.parallel_config(backend), joblib.Parallel(arguments.n_jobs) as parallel:
        size = 16 * joblib.effective_n_jobs(arguments.n_jobs)
        for batch in (missing[i : i + size] for i in range(0, len(missing), size)):
            tables = parallel(joblib.delayed(_run_chunk)(replicate, *chunk) for chunk in batch)
            for chunk, table in zip(batch, tables, strict=True):
                table.to_pickle(unfinished := paths[chunk].with_suffix(".part"))
                unfinished.replace(paths[chunk])
    return {
        cell: pd.concat([pd.read_pickle(paths[chunk]) for chunk in chunks if chunk[0] == cell])
        for cell in cells
    }


def cache_folder(root: Path) -> Path:
    """Return a folder for this version of the code, which must not be credited with old results."""
    package = sorted(Path(lifelines_mable.__file__).parent.rglob("*.py"))
    sources = [*package, Path(__file__), Path(sys.argv[0])]
    folder = root / joblib.hash([path.read_bytes() for path in sources])
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _run_chunk(replicate: Replicate, cell: Cell, numbers: range, seed: int) -> pd.DataFrame:
    streams = (np.random.default_rng([seed, number, *repr(cell).encode()]) for number in numbers)
    return pd.DataFrame([replicate(cell, rng) for rng in streams], numbers)


def try_fit(
    df: pd.DataFrame, link: str = "aft", arguments: dict[str, Any] | None = None, **settings: Any
) -> tuple[Any, bool]:
    """Return the fit, or None if it announced its failure, and whether it warned at all.

    The link "none" is the one-sample fitter, with limits on `DAYS`. Any other failure stops
    the study. ``arguments`` go to a regression's ``fit``.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            if link == "none":
                fitter = MABLEFitter(**settings).fit(df["left"], df["right"], timeline=DAYS)
            else:
                fitter = FITTERS[link](**settings).fit(df, "left", "right", **arguments or {})
        except ConvergenceError:
            return None, True
    if foreign := [w for w in caught if not w.category.__module__.startswith("lifelines")]:
        raise AssertionError(f"A bare warning, with {settings}: {foreign[0]}\n{df.to_csv()}")
    bounded = link == "none" or np.isfinite(fitter.variance_matrix_).all(axis=None)
    if fitter.convergence_.converged and bounded:
        return fitter, bool(caught)
    if not any(warning.category is ConvergenceWarning for warning in caught):
        raise AssertionError(f"An unannounced failure, with {settings}:\n{df.to_csv()}")
    return None, True


def as_plain_delays(cases: pd.DataFrame) -> pd.DataFrame:
    """Return a line list with the shortest and the longest delay of each case as its bounds."""
    left, right = cases["left"] - cases["latest"], cases["right"] - cases["earliest"]
    plain = cases.drop(columns=["earliest", "latest", "limit"])
    return plain.assign(left=left.clip(lower=0), right=right)


def spread_coef(d: int) -> np.ndarray:
    """Return ``d`` coefficients that together have the effect of `TRUE_COEF`."""
    return np.resize(TRUE_COEF, d) * np.sqrt(2 / d)


@cache
def right_censoring(baseline: str, share: float, link: str = "aft") -> simulate.Censoring:
    """Return uniform right censoring that hides this share of the events."""
    law = BASELINES[baseline]
    times = simulate.sample(200_000, law, simulate.exact(1e12), link=link, seed=0)["left"]
    return simulate.right_censoring(
        optimize.brentq(lambda end: np.minimum(times / end, 1).mean() - share, 1e-2, 1e3)
    )


def root_mean(squares: pd.Series) -> tuple[float, float]:
    """Return the root of a mean of squared errors, and its simulation error."""
    root = float(np.sqrt(squares.mean()))
    return root, float(squares.sem() / (2 * root))


def report(
    name: str, rows: Sequence[dict[str, Any]], keys: Sequence[str], arguments: argparse.Namespace
) -> None:
    """Print the rows, and put them in a result file in place of those with the same ``keys``."""
    table = pd.DataFrame(rows)
    if table.empty:
        return
    print(table.to_string(index=False, na_rep="", float_format="{:.4g}".format), end="\n\n")
    if arguments.quick:
        return
    seed = getattr(arguments, "seed", _SEED)
    path = RESULTS / (f"{name}.csv" if seed == _SEED else f"{name}_seed_{seed}.csv")
    if path.exists():
        table = pd.concat([pd.read_csv(path), table]).drop_duplicates(list(keys), keep="last")
    RESULTS.mkdir(exist_ok=True)
    table.sort_values(list(keys)).to_csv(path, index=False, float_format="%.4g")
