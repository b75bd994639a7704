"""Error and coverage of the default estimator, across baselines, censoring and sample sizes."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import study

from lifelines_mable import simulate

CENSORING = ("exact", "70% right", "current status", "two inspections")
SIZES = (50, 200, 1000)


class Design(NamedTuple):
    """A cell, with the link that the AFT cells leave out."""

    baseline: str
    kind: str
    n: int
    link: str = "aft"


def censoring(baseline: str, kind: str, link: str) -> simulate.Censoring:
    """Return a way to observe. An event that never happens cannot be seen exactly."""
    never = baseline == "plateau"
    if kind == "exact":
        return simulate.exact(10 if never else np.inf)
    if kind == "70% right":
        return study.right_censoring(baseline, 0.7, link)
    if kind == "current status":
        return simulate.current_status()
    return simulate.inspections(2, exact_share=0.0 if never else 0.3)


def replicate(cell: study.Cell, rng: np.random.Generator) -> dict[str, Any]:
    """Fit one sample with the default, and with the right parametric model or else Weibull's."""
    baseline, kind, n, link = Design(*cell)
    law, family = study.BASELINES[baseline]
    df = simulate.sample(n, law, censoring(baseline, kind, link), link=link, seed=rng)
    default, warned = study.try_fit(df, link)
    parametric, _ = study.try_fit(df, link, degree=0, time_transform=family or "weibull")
    row: dict[str, Any] = {"failed": default is None, "warned": warned and default is not None}
    for j, truth in enumerate(study.TRUE_COEF):
        lower, upper = (
            (np.nan, np.nan) if default is None else default.confidence_intervals_.iloc[j]
        )
        row[f"covered{j}"] = lower <= truth <= upper
        for name, fitter in (("default", default), ("parametric", parametric)):
            row[f"{name}{j}"] = np.nan if fitter is None else fitter.params_.iloc[j] - truth
    return row


def summarise(cell: study.Cell, draws: pd.DataFrame) -> dict[str, Any]:
    """Return a cell's row. A failed fit counts as not covering, and is left out of the errors."""
    baseline, kind, n, _ = Design(*cell)
    squares = draws.dropna().filter(regex="default|parametric") ** 2
    errors = np.sqrt(squares.mean())
    ratios = [errors[f"default{j}"] / errors[f"parametric{j}"] for j in range(2)]
    coverage = [100 * draws[f"covered{j}"].mean() for j in range(2)]

    lowest, highest = (90, 100) if n == 50 else (92, 98)
    worst_ratio = 1.10 if study.BASELINES[baseline][1] else np.inf
    if (baseline, n) == ("two modes", 1000) and kind in ("exact", "two inspections"):
        worst_ratio = 0.6
    return {
        "baseline": baseline,
        "censoring": kind,
        "n": n,
        "RMSE": ", ".join(f"{errors[f'default{j}']:.3f}" for j in range(2)),
        "over parametric": ", ".join(_marked(f"{r:.2f}", r <= worst_ratio) for r in ratios),
        "coverage %": ", ".join(
            _marked(f"{c:.1f}", lowest <= round(c, 6) <= highest) for c in coverage
        ),
        "failed": draws["failed"].sum(),
        "warned": draws["warned"].sum(),
    }


def _marked(text: str, on_target: bool) -> str:
    return text if on_target else f"**{text}**"


if __name__ == "__main__":
    arguments = study.parse_arguments(__doc__, replicates=500)
    cells = [
        *product(study.BASELINES, CENSORING, SIZES),
        *product(study.BASELINES, CENSORING, [200], ("ph", "po")),
    ]
    results = study.run(replicate, cells, arguments)
    for link in study.FITTERS:
        if rows := [summarise(*item) for item in results.items() if Design(*item[0]).link == link]:
            print(f"{link.upper()}\n")
            study.print_table(rows)
