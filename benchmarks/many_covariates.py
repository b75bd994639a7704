"""Coverage of 95% coefficient intervals with many covariates, on a Weibull baseline."""

from typing import Any

import numpy as np
import pandas as pd
import study

from lifelines_mable import simulate

ESTIMATORS: dict[str, dict[str, Any]] = {
    "default": {},
    "BIC": {"degree_selection": "bic"},
    "Weibull": {"degree": 0, "time_transform": "weibull"},
}


def replicate(cell: study.Cell, rng: np.random.Generator) -> dict[str, Any]:
    """Return the share of coefficients that each estimator covers: none if it failed."""
    d, n = cell
    coef = study.spread_coef(d)
    df = simulate.sample(n, study.WEIBULL, simulate.inspections(2), coef=coef, seed=rng)
    row = {}
    for name, settings in ESTIMATORS.items():
        fitter, warned = study.try_fit(df, **settings)
        lower, upper = (
            (np.nan, np.nan) if fitter is None else fitter.confidence_intervals_.T.to_numpy()
        )
        row |= {name: np.mean((lower <= coef) & (coef <= upper)), f"{name} warned": warned}
    return row


def summarise(cell: study.Cell, draws: pd.DataFrame) -> dict[str, Any]:
    """Return a cell's row, in percent."""
    warned = draws["default warned"]
    shares = {
        **draws[list(ESTIMATORS)].mean(),
        "default warned": warned.mean(),
        "default, where it did not warn": draws.loc[~warned, "default"].mean(),
    }
    design = {"covariates": cell[0], "n": cell[1], "replicates": len(draws)}
    return design | {name: 100 * share for name, share in shares.items()}


if __name__ == "__main__":
    arguments = study.parse_arguments(__doc__, replicates=200)
    results = study.run(replicate, [(10, 100), (20, 200)], arguments)
    rows = [summarise(*item) for item in results.items()]
    study.report("many_covariates", rows, ["covariates", "n"], arguments)
