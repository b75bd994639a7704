"""Coverage where options are combined, and the checks' false alarms with strata and episodes."""

import io
import warnings
from contextlib import redirect_stdout
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import study
from episodes_and_strata import EPISODES, along_paths

from lifelines_mable import simulate

N = 400
VISITS = simulate.inspections(14, 2.0, exact_share=0)
#: The true coefficients of the blocks, where a cell has them.
TRUTH = {"cure": (-0.8, 0.6), "ancillary": (0.25,), "no block": ()}
DESIGNS: dict[str, dict[str, Any]] = {
    "4 strata": {"strata": "site"},
    "16 strata": {"strata": "site"},
    "episodes": EPISODES,
    "origins": {"origin_cols": ("earliest", "latest")},
}


def draw(design: str, block: str, link: str, rng: np.random.Generator) -> pd.DataFrame:
    """Return gamma times, on which ``x1`` acts from a random time on if there are episodes."""
    x1, x2 = rng.uniform(-1, 1, N), rng.choice([-1.0, 1.0], N)
    x1 = np.c_[rng.uniform(-1, 1, N) if design == "episodes" else x1, x1]
    starts, hazards = np.c_[np.zeros(N), rng.uniform(0, 3, N)], rng.exponential(size=N)
    if block == "ancillary":
        # The spread stretches log time about the median.
        law, stretch = study.BASELINES["gamma"], np.exp(TRUTH[block][0] * x2)
        hazards = -law.logsf(law.median() * (law.isf(np.exp(-hazards)) / law.median()) ** stretch)
    eta = study.TRUE_COEF[0] * x1 + study.TRUE_COEF[1] * x2[:, None]
    times = along_paths("gamma", link, starts, eta, hazards)
    if block == "cure":
        times[rng.logistic(size=N) < np.c_[np.ones(N), x2] @ TRUTH[block]] = np.inf
    site = np.arange(N) % int(design.split()[0]) if "strata" in design else np.zeros(N)
    latest = rng.uniform(0, 1.5, N) * (design == "origins")
    left, right = VISITS(times * np.exp(np.sin(site) / 4) + latest * rng.random(N), rng)
    columns = {"id": np.arange(N), "left": left, "right": right, "x2": x2, "site": site}
    df = pd.DataFrame(columns | {"earliest": 0.0, "latest": latest})
    count = 2 if design == "episodes" else 1
    return pd.concat(df.assign(start=starts[:, i], x1=x1[:, i]) for i in range(count))


def replicate(cell: study.Cell, rng: np.random.Generator) -> dict[str, Any]:
    """Return whether limits cover, and whether the checks raise a false alarm."""
    design, block, link = cell
    df, blocks = draw(*cell, rng), {} if block == "no block" else {block: "x2"}
    fitter, _ = study.try_fit(df, link, DESIGNS[design] | blocks | {"formula": "x1 + x2"})
    if fitter is None:
        return {}
    lower, upper = fitter.confidence_intervals_.to_numpy().T
    truth = np.r_[study.TRUE_COEF, TRUTH[block]]
    if block == "ancillary" and np.all(fitter.time_transform_ == "weibull"):
        # This family gives the time ratio at the 63rd percentile, and the others at the median.
        law = study.BASELINES["gamma"]
        truth[1] += np.sinh(truth[2]) * np.log(law.isf(np.exp(-1)) / law.median())
    covered = 100.0 * (lower <= truth) * (truth <= upper)
    found = {"main coverage, %": covered[:2].mean()}
    with redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
        # A null model may stop at a local maximum.
        warnings.simplefilter("ignore")
        fitter.print_summary(style="ascii")
        if not blocks:
            p = fitter.check_assumptions(df, advice=False)["p"].dropna()
            found["alarms of single checks, %"] = 100 * (p < 0.01).mean()
    found["alarms of the summary, %"] = 100.0 * ("FAILED" in printed.getvalue())
    return found | ({"block coverage, %": covered[2:].mean()} if blocks else {})


if __name__ == "__main__":
    arguments = study.parse_arguments(__doc__, replicates=100)
    cells = [
        *product(["4 strata", "episodes"], ["cure"], ["ph"]),
        *product(["4 strata", "episodes"], ["ancillary"], ["aft"]),
        ("origins", "cure", "aft"),
        *product(["4 strata", "16 strata", "episodes"], ["no block"], ["aft"]),
    ]
    keys = ["design", "block", "link"]
    rows = [
        dict(zip(keys, cell, strict=True)) | {"fits": len(draws.dropna()), **draws.mean()}
        for cell, draws in study.run(replicate, cells, arguments).items()
    ]
    study.report("combined_options", rows, keys, arguments)
