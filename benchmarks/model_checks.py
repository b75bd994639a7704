"""False alarms and power of `check_assumptions`, at level 0.01."""

import io
import warnings
from contextlib import redirect_stdout
from typing import Any

import numpy as np
import study
from lifelines.exceptions import ConvergenceWarning

from lifelines_mable import simulate

LEVEL = 0.01
#: What the data have that the plain AFT model lacks.
FAULTS: dict[str, dict[str, Any]] = {
    "none": {},
    "spread": {"ancillary": (0.0, 0.2)},
    "cure": {"cure": (-1.5, 0.0, 0.7)},
    "link": {"link": "ph"},
}
CENSORING = {
    "right": simulate.right_censoring(8),
    "inspections": simulate.inspections(5, 2.5, exact_share=0),
}


def replicate(cell: study.Cell, rng: np.random.Generator) -> dict[str, Any]:
    """Return which checks speak up."""
    fault, baseline, censoring, n = cell
    law = study.BASELINES[baseline]
    df = simulate.sample(n, law, CENSORING[censoring], seed=rng, **FAULTS[fault])
    fitter, _ = study.try_fit(df)
    if fitter is None:
        return {}
    with redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
        # A check without an estimate is NaN, and a null model may stop at a local maximum.
        warnings.simplefilter("ignore", ConvergenceWarning)
        table = fitter.check_assumptions(df, LEVEL)
    tests = table[table["check"] != "link"].itertuples()
    spoke = {f"{test.check} {test.term}": test.p < LEVEL for test in tests}
    spoke |= {link: f"The {link} model has" in printed.getvalue() for link in ("PH", "PO")}
    return {name: 100.0 * value for name, value in spoke.items()}


if __name__ == "__main__":
    arguments = study.parse_arguments(__doc__, replicates=250)
    cells = [
        (fault, baseline, censoring, n)
        for fault in FAULTS
        for baseline in ("Weibull 2", "two modes")
        # Power is measured on inspections alone. A Weibull PH model is an AFT model.
        for censoring in (CENSORING if fault == "none" else ["inspections"])
        for n in (200, 1000)
        if (fault, baseline) != ("link", "Weibull 2")
    ]
    keys = ["fault", "baseline", "censoring", "n"]
    # A rate near 1% needs many more samples than a power does.
    tables = study.run(replicate, cells, arguments, lambda cell: 1 if cell[0] == "none" else 0.2)
    rows = [
        dict(zip(keys, cell, strict=True)) | {"replicates": len(draws.dropna()), **draws.mean()}
        for cell, draws in tables.items()
    ]
    study.report("model_checks", rows, keys, arguments)
