"""Rerun Tables 1 and 2 of Guan (2019), arXiv:1911.07087."""

from typing import Any

import numpy as np
import pandas as pd
import study

from lifelines_mable import simulate

ESTIMATORS: dict[str, dict[str, Any]] = {
    "paper's estimator": {"tau": 12, "x0": {"x1": 0, "x2": 0}, "degree": range(3, 26)},
    "Weibull": {"degree": 0, "time_transform": "weibull"},
}
TARGETS = ("gamma1", "gamma2", "f", "S")

# By inspections and n, for each target: the printed error of the proposed and the Weibull fit.
TABLE_1 = {
    (0, 30): [(0.172, 0.166), (0.098, 0.096), (0.114, 0.146), (0.117, 0.152)],
    (0, 50): [(0.129, 0.128), (0.077, 0.075), (0.097, 0.105), (0.094, 0.113)],
    (0, 100): [(0.088, 0.087), (0.053, 0.052), (0.079, 0.074), (0.073, 0.083)],
    (1, 30): [(0.315, 0.428), (0.199, 0.288), (0.183, 1.623), (0.201, 0.319)],
    (1, 50): [(0.232, 0.278), (0.136, 0.160), (0.140, 0.324), (0.141, 0.213)],
    (1, 100): [(0.163, 0.191), (0.097, 0.113), (0.116, 0.159), (0.113, 0.137)],
    (2, 30): [(0.225, 0.232), (0.132, 0.130), (0.137, 0.195), (0.145, 0.181)],
    (2, 50): [(0.170, 0.174), (0.094, 0.094), (0.120, 0.135), (0.114, 0.132)],
    (2, 100): [(0.111, 0.113), (0.066, 0.066), (0.096, 0.091), (0.085, 0.094)],
    (5, 30): [(0.227, 0.236), (0.128, 0.128), (0.156, 0.194), (0.152, 0.174)],
    (5, 50): [(0.164, 0.169), (0.101, 0.101), (0.119, 0.135), (0.114, 0.134)],
    (5, 100): [(0.117, 0.118), (0.070, 0.068), (0.097, 0.092), (0.086, 0.097)],
}
# By censored share and n, for each coefficient: the same two, then rank and least squares.
TABLE_2 = {
    ("30%", 30): [(0.211, 0.217, 0.249, 0.260), (0.121, 0.121, 0.145, 0.149)],
    ("30%", 50): [(0.157, 0.159, 0.180, 0.188), (0.093, 0.093, 0.106, 0.110)],
    ("30%", 100): [(0.105, 0.108, 0.127, 0.136), (0.063, 0.061, 0.072, 0.076)],
    ("70%", 30): [(0.319, 0.404, 0.482, 0.469), (0.187, 0.612, 0.525, 0.528)],
    ("70%", 50): [(0.240, 0.284, 0.344, 0.331), (0.145, 0.365, 0.332, 0.325)],
    ("70%", 100): [(0.162, 0.178, 0.217, 0.216), (0.105, 0.136, 0.166, 0.153)],
}
PRINTED = ("printed", "printed Weibull", "printed rank", "printed least squares")

INSPECTIONS = {
    0: simulate.exact(),
    1: simulate.current_status(3.66),
    2: simulate.inspections(2, 2.5),
    5: simulate.inspections(5, 1.0),
}
STEP = 0.02
MIDPOINTS = np.arange(STEP / 2, 12, STEP)
ORIGIN = pd.DataFrame({"x1": [0.0], "x2": [0.0]})


def replicate(cell: study.Cell, rng: np.random.Generator) -> dict[str, Any]:
    """Return each estimator's squared errors on one sample: NaN where it failed."""
    case, n = cell
    censoring = INSPECTIONS.get(case) or study.right_censoring("Weibull 2", int(case[:-1]) / 100)
    df = simulate.sample(n, study.WEIBULL, censoring, seed=rng)
    row = {}
    for name, settings in ESTIMATORS.items():
        fitter, _ = study.try_fit(df, **settings)
        squares = np.full(len(TARGETS), np.nan)
        if fitter is not None:
            squares[:2] = (fitter.params_ - study.TRUE_COEF) ** 2
            f = fitter.predict_density(ORIGIN, MIDPOINTS)[0] - study.WEIBULL.pdf(MIDPOINTS)
            s = fitter.predict_survival_function(ORIGIN, MIDPOINTS)[0] - study.WEIBULL.sf(MIDPOINTS)
            squares[2:] = STEP * (f @ f), STEP * (s @ s)
        row |= {f"{name} {target}": square for target, square in zip(TARGETS, squares, strict=True)}
    return row


def summarise(
    label: str, table: dict[Any, Any], results: dict[study.Cell, pd.DataFrame]
) -> list[dict[str, Any]]:
    """Return one row for each cell and target."""
    rows = []
    for cell, draws in results.items():
        for target, printed in zip(TARGETS, table.get(cell, ()), strict=False):
            row = {label: cell[0], "n": cell[1], "error of": target, "replicates": len(draws)}
            for name in ESTIMATORS:
                squares = draws[f"{name} {target}"]
                row[name], row[f"{name} simulation error"] = study.root_mean(squares)
                row[f"{name} failed"] = squares.isna().sum()
            rows.append(row | dict(zip(PRINTED, printed, strict=False)))
    return rows


if __name__ == "__main__":
    arguments = study.parse_arguments(__doc__, replicates=1000)
    results = study.run(replicate, [*TABLE_1, *TABLE_2], arguments)
    for number, label, table in ((1, "inspections", TABLE_1), (2, "censored", TABLE_2)):
        rows = summarise(label, table, results)
        study.report(f"paper_table_{number}", rows, [label, "n", "error of"], arguments)
