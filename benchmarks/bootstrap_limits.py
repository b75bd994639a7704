"""Coverage and standard errors of the bootstrap, beside those of the summary."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import study
from lifelines.exceptions import ConvergenceWarning

from lifelines_mable import simulate

CELLS = (("Weibull 2", 100), ("two modes", 100))
VISITS = simulate.inspections(5, 1.5, exact_share=0)


def replicate(n_resamples: int, cell: study.Cell, rng: np.random.Generator) -> dict[str, Any]:
    """Return what each kind of limit covers, and the squares of the errors and standard errors."""
    df = simulate.sample(cell[1], study.BASELINES[cell[0]], VISITS, seed=rng)
    fitter, _ = study.try_fit(df)
    if fitter is None:
        return {"summary: coverage": 0.0, "bootstrap: coverage": 0.0}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        resampled = fitter.bootstrap(df, n_resamples, seed=rng).summary
    truth, row = study.TRUE_COEF, {"error": np.mean((fitter.params_ - study.TRUE_COEF) ** 2)}
    for name, table in {"summary": fitter.summary, "bootstrap": resampled}.items():
        covered = (table["coef lower 95%"] <= truth) & (truth <= table["coef upper 95%"])
        row |= {f"{name}: coverage": 100 * covered.mean(), name: np.mean(table["se(coef)"] ** 2)}
    return row


if __name__ == "__main__":
    arguments, rows = study.parse_arguments(__doc__, replicates=150), []
    run = partial(replicate, 4 if arguments.quick else 100)
    for (baseline, n), draws in study.run(run, CELLS, arguments).items():
        means = draws.mean()
        ratios = np.sqrt(means[["summary", "bootstrap"]] / means["error"]).add_suffix(": se / RMSE")
        design = {"baseline": baseline, "n": n, "replicates": len(draws)}
        rows.append(design | {**means.filter(like="coverage"), **ratios})
    study.report("bootstrap_limits", rows, ["baseline", "n"], arguments)
