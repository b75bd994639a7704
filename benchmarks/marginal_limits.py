"""Coverage of 95% limits for marginal predictions and their contrasts, at n = 300."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import study
from scipy import integrate, optimize, special

from lifelines_mable import simulate

N, COEF, AT = 300, np.array([0.5, 0.4]), {"treated": [0, 1]}
TIMES, HORIZON = np.array([1.0, 2.0, 3.0]), 3.0
#: Evenly spaced values that stand for the confounder's uniform law.
POPULATION = np.linspace(-1, 1, 1001)[1::2]
BASELINES = ("Weibull 2", "two modes")
CENSORING = {
    "two inspections": simulate.inspections(2),
    "five inspections": simulate.inspections(5, 1.6, exact_share=0),
    "right": simulate.right_censoring(8),
}
#: Each quantity's arguments, and the names of its values.
QUANTITIES: dict[str, tuple[dict[str, Any], list[str]]] = {
    "survival_function": ({"times": TIMES}, [f"S({time:g})" for time in TIMES]),
    "restricted_mean": ({"t": HORIZON}, ["restricted mean"]),
    "percentile": ({}, ["median"]),
}
NAMES = [name for _, names in QUANTITIES.values() for name in names]


def truth(baseline: str, link: str, x: np.ndarray) -> np.ndarray:
    """Return the values of `NAMES` over rows with this confounder, with one row for each arm."""
    law, grid = study.BASELINES[baseline], np.linspace(1e-9, HORIZON, 201)

    def survival(times: Any, arm: int) -> np.ndarray:
        times, ratios = np.atleast_1d(times)[:, None], np.exp(COEF[0] * x + COEF[1] * arm)
        return (law.sf(times / ratios) if link == "aft" else law.sf(times) ** ratios).mean(axis=1)

    def values(arm: int) -> list[float]:
        median = optimize.brentq(lambda time: survival(time, arm)[0] - 0.5, 1e-3, 1e3)
        return [*survival(TIMES, arm), integrate.simpson(survival(grid, arm), x=grid), median]

    return np.array([values(arm) for arm in AT["treated"]])


POPULATION_TRUTHS = {key: truth(*key, POPULATION) for key in product(BASELINES, ("aft", "ph"))}


def replicate(cell: study.Cell, rng: np.random.Generator) -> dict[str, Any]:
    """Tell which limits cover the truth for the rows, and which that for the population."""
    baseline, censoring, link = cell
    x = rng.uniform(-1, 1, N)
    covariates = pd.DataFrame({"x": x, "treated": rng.binomial(1, special.expit(x))})
    law, design = study.BASELINES[baseline], {"coef": COEF, "covariates": covariates, "link": link}
    df = simulate.sample(N, law, CENSORING[censoring], seed=rng, **design)
    fitter, _ = study.try_fit(df, link)
    if fitter is None:
        return {"failed": True}
    truths = {"rows": truth(baseline, link, x), "population": POPULATION_TRUTHS[baseline, link]}
    row: dict[Any, Any] = {"failed": False}
    for contrast in ("difference", "ratio", None):
        at = AT if contrast else {"treated": 1}
        limits = pd.concat(
            fitter.predict_marginal(df, quantity, at=at, contrast=contrast, **where)
            for quantity, (where, _) in QUANTITIES.items()
        )
        for target, (untreated, treated) in truths.items():
            value = {"difference": treated - untreated, "ratio": treated / untreated, None: treated}
            hits = (limits["lower"] <= value[contrast]) & (value[contrast] <= limits["upper"])
            row |= dict(zip(product([contrast or "level"], [target], NAMES), hits, strict=True))
    return row


def summarise(cell: study.Cell, draws: pd.DataFrame, keys: list[str]) -> list[dict[str, Any]]:
    """Return coverages in percent. A fit that failed covers nothing."""
    counts = {"replicates": len(draws), "failed": int(draws["failed"].sum())}
    return [
        dict(zip(keys, (*cell, *kind), strict=True))
        | counts
        | {name: 100 * draws[(*kind, name)].eq(True).mean() for name in NAMES}
        for kind in product(("difference", "ratio", "level"), ("rows", "population"))
    ]


if __name__ == "__main__":
    arguments = study.parse_arguments(__doc__, replicates=500)
    cells = [
        *product(BASELINES, CENSORING, ["aft"]),
        *product(BASELINES, ["two inspections"], ["ph"]),
    ]
    keys = ["baseline", "censoring", "link", "contrast", "target"]
    results = study.run(replicate, cells, arguments)
    rows = [row for item in results.items() for row in summarise(*item, keys)]
    study.report("marginal_limits", rows, keys, arguments)
