"""False alarms and power of the summary's model check, among covariates of several kinds."""

import io
import warnings
from contextlib import redirect_stdout
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import study
from lifelines.exceptions import ConvergenceWarning
from model_checks import CENSORING

from lifelines_mable import simulate

#: The first covariate has no effect on the location, so the linear predictor cannot show a fault.
COEF = (0.0, 0.3, 0.1, 0.5)
FAULTS: dict[str, dict[str, Any]] = {
    "none": {},
    "spread": {"ancillary": (0.4, 0, 0, 0)},
    "cure": {"cure": (-2.2, 1.4, 0, 0, 0)},
}


def replicate(cell: study.Cell, rng: np.random.Generator) -> dict[str, Any]:
    """Return whether the check fails, and whether it names the covariate at fault."""
    fault, baseline, censoring, n = cell
    covariates = {
        "binary": rng.integers(0, 2, n),
        "rare": 1 * (np.arange(n) < 0.07 * n),
        "skewed": rng.lognormal(0, 0.8, n),
        "normal": rng.normal(size=n),
    }
    design = {"coef": COEF, "covariates": pd.DataFrame(covariates), **FAULTS[fault]}
    df = simulate.sample(n, study.BASELINES[baseline], CENSORING[censoring], seed=rng, **design)
    fitter, _ = study.try_fit(df)
    if fitter is None:
        return {}
    with redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
        # A null model may stop at a local maximum.
        warnings.simplefilter("ignore", ConvergenceWarning)
        fitter.print_summary(style="ascii")
    line = printed.getvalue().partition("model check")[2]
    return {"failed": 100.0 * ("FAILED" in line), "named": 100.0 * ("'binary'" in line)}


if __name__ == "__main__":
    arguments = study.parse_arguments(__doc__, replicates=150)
    baselines, sizes = ("Weibull 2", "two modes"), (200, 1000)
    cells = [
        *product(["none"], baselines, CENSORING, sizes),
        *product(["spread", "cure"], baselines, ["inspections"], sizes),
    ]
    keys = ["fault", "baseline", "censoring", "n"]
    tables = study.run(replicate, cells, arguments, lambda cell: 1 if cell[0] == "none" else 1 / 3)
    rows = [
        dict(zip(keys, cell, strict=True)) | {"replicates": len(draws.dropna()), **draws.mean()}
        for cell, draws in tables.items()
    ]
    study.report("summary_check", rows, keys, arguments)
