"""Bias and coverage of a delay's median and 95th percentile, in a growing outbreak."""

import warnings
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import study
from lifelines.exceptions import StatisticalWarning

from lifelines_mable import simulate

N, MAX_WINDOW = 500, 3
#: The days that the outbreak has lasted, and their share of the replicates.
DAYS = {12: 0.3, 40: 1}
PERCENTILES = {"median": 0.5, "95th": 0.95}
ANYONE = pd.DataFrame(index=[0])


def replicate(cell: study.Cell, rng: np.random.Generator) -> dict[str, Any]:
    """Return the relative errors of our fit and a naive one, and whether our limits cover."""
    law, growth = study.DELAYS[cell[0]], study.LINE_LIST["growth_rate"]
    df = simulate.line_list(
        N, law, growth_rate=growth, days=cell[1], max_window=MAX_WINDOW, seed=rng
    )
    ours, warned = study.try_fit(df, arguments=study.LINE_LIST)
    naive, _ = study.try_fit(study.as_plain_delays(df))
    row: dict[str, Any] = {"failed": ours is None}
    for name, share in PERCENTILES.items():
        truth = law.ppf(np.array([share]))[0]
        row[f"warned {name}"] = warned
        if naive is not None:
            row[f"naive {name}"] = naive.predict_percentile(ANYONE, p=1 - share).item() / truth - 1
        if ours is not None:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("error")
                warnings.simplefilter("always", StatisticalWarning)
                found = ours.predict_with_confidence(ANYONE, "percentile", p=1 - share).iloc[0]
            row[f"warned {name}"] |= bool(caught)
            row[name] = found["estimate"] / truth - 1
            row[f"covered {name}"] = float(found["lower"] <= truth <= found["upper"])
    return row


def summarise(cell: study.Cell, draws: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """Yield a row for each percentile. The limits of a failed fit do not cover."""
    for name in PERCENTILES:
        errors, covered = 100 * draws[name], 100 * draws[f"covered {name}"].fillna(0)
        warned = draws[f"warned {name}"]
        yield {
            "delay": cell[0],
            "days": cell[1],
            "percentile": name,
            "replicates": len(draws),
            "failed": draws["failed"].sum(),
            "warned, %": 100 * warned.mean(),
            "naive bias, %": 100 * draws[f"naive {name}"].mean(),
            "bias, %": errors.mean(),
            "error of the bias": errors.sem(),
            "coverage, %": covered.mean(),
            "bias where not warned, %": errors[~warned].mean(),
            "coverage where not warned, %": covered[~warned].mean(),
        }


if __name__ == "__main__":
    arguments = study.parse_arguments(__doc__, replicates=1000)
    cells = list(product(study.DELAYS, DAYS))
    results = study.run(replicate, cells, arguments, lambda cell: DAYS[cell[1]])
    rows = [row for cell, draws in results.items() for row in summarise(cell, draws)]
    study.report("delays", rows, ["days", "delay", "percentile"], arguments)
