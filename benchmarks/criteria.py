"""Coverage and time of fits by AIC, by BIC and at a given degree, beside the default's."""

import time
from typing import Any

import numpy as np
import pandas as pd
import study
from calibration import Design, survival_limits

SETTINGS: dict[str, dict[str, Any]] = {
    "default": {},
    "AIC": {"degree_selection": "aic"},
    "BIC": {"degree_selection": "bic"},
    "degree 10": {"degree": 10},
}
CELLS = [
    ("Weibull 2", "two inspections", 200),
    ("log-normal", "70% right", 200),
    ("gamma", "current status", 200),
    ("Gompertz", "five inspections", 200),
    ("two modes", "two inspections", 200, "ph"),
    ("two modes", "exact", 1000),
]


def replicate(cell: study.Cell, rng: np.random.Generator) -> dict[Any, Any]:
    """Fit one sample in each way, in a random order so that none always runs first."""
    design, row = Design(*cell), {}
    df = design.sample(rng)
    for name in rng.permutation(list(SETTINGS)).tolist():
        started = time.process_time()
        fitter, _ = study.try_fit(df, design.link, **SETTINGS[name])
        found = {"seconds": time.process_time() - started, "failed": fitter is None}
        lower, upper = (np.nan,) * 2 if fitter is None else fitter.confidence_intervals_.T.values
        found["covered coefficients"] = ((lower <= design.coef) & (design.coef <= upper)).mean()
        found |= survival_limits(fitter, design, df)
        row |= {f"{name}: {key}": value for key, value in found.items()}
    return row


def summarise(cell: study.Cell, draws: pd.DataFrame, name: str) -> dict[str, Any]:
    """Return the row of one way to fit. A failed fit counts as not covering."""
    own = draws.filter(regex=f"^{name}: ").rename(columns=lambda key: key.partition(": ")[2])
    row = Design(*cell)._asdict() | {"fit": name, "replicates": len(draws)}
    row |= {"failed": own["failed"].sum()}
    row["time over default"] = own["seconds"].sum() / draws["default: seconds"].sum()
    shares = 100 * own.filter(regex="covered|width").mean()
    return row | {key.replace("covered", "coverage"): share for key, share in shares.items()}


if __name__ == "__main__":
    arguments = study.parse_arguments(__doc__, replicates=100)
    results = study.run(replicate, CELLS, arguments)
    rows = [summarise(*item, name) for item in results.items() for name in SETTINGS]
    study.report("criteria", rows, ["link", "baseline", "censoring", "n", "fit"], arguments)
