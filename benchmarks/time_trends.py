"""Tests and limits for a covariate whose trend in time is largely shared by all subjects."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import study
from episodes_and_strata import EPISODES, along_paths

from lifelines_mable import simulate

N, STEPS = 300, 12
BASELINES = ("Weibull 2", "log-normal", "Gompertz", "two modes", "skewed mixture")
#: The coefficient of the changing covariate, where it has an effect.
EFFECTS = {"age x start": 0.002, "cumulative dose": 0.1, "age x own visits": 0.002}


def covariate(
    name: str, age: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return the starts of the episodes, counted in steps, and the covariate's values in them."""
    starts = np.tile(np.arange(float(STEPS)), (N, 1))
    if name == "age x own visits":
        starts[:, 1:] += rng.uniform(-0.5, 0.5, (N, STEPS - 1))
    if name == "cumulative dose":
        return starts, rng.gamma(4, 0.25, (N, STEPS)).cumsum(axis=1)
    return starts, age * starts


def replicate(cell: study.Cell, rng: np.random.Generator) -> dict[str, Any]:
    """Return whether the limits miss the coefficient. Without an effect, that is a rejection."""
    link, name, baseline, seen, has_effect = cell
    end = study.BASELINES[baseline].ppf(np.array([0.9])).item()
    age, truth = rng.normal(55, 10, (N, 1)), EFFECTS[name] * has_effect
    starts, values = covariate(name, age, rng)
    starts, eta = starts * end / STEPS, 0.03 * (age - 55) + truth * values
    times = along_paths(baseline, link, starts, eta, rng.exponential(size=N))
    visits = simulate.inspections(6, end / 3, exact_share=0)
    left, right = (visits if seen == "visits" else simulate.right_censoring(2 * end))(times, rng)
    subjects = {"id": np.arange(N), "left": left, "right": right, "age": age.ravel()}
    table = {key: column.repeat(STEPS) for key, column in subjects.items()}
    df = pd.DataFrame(table | {"start": starts.ravel(), "x": values.ravel()})
    fitter, warned = study.try_fit(df, link, EPISODES)
    if fitter is None:
        return {"failed": 100.0}
    z = (fitter.params_.iloc[-1] - truth) / fitter.standard_errors_.iloc[-1]
    return {"failed": 0.0, "warned": 100.0 * warned, "missed": 100.0 * (abs(z) > 1.96), "bias": z}


if __name__ == "__main__":
    arguments = study.parse_arguments(__doc__, replicates=200)
    cells = [
        *product(["ph"], ["age x start", "cumulative dose"], BASELINES, ["exact"], [False]),
        *product(["ph"], EFFECTS, ["Gompertz", "two modes"], ["visits"], [False]),
        *product(["ph"], ["age x own visits"], ["Gompertz", "two modes"], ["exact"], [False]),
        *product(["ph"], ["age x start", "cumulative dose"], ["Gompertz"], ["exact"], [True]),
        ("aft", "cumulative dose", "Gompertz", "exact", False),
    ]
    keys = ["link", "covariate", "baseline", "seen", "effect"]
    rows = [
        dict(zip(keys, cell, strict=True)) | {"replicates": len(draws), **draws.mean()}
        for cell, draws in study.run(replicate, cells, arguments).items()
    ]
    study.report("time_trends", rows, keys, arguments)
