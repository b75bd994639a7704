"""Coverage and degree under sampling weights, scaled to their effective size or to average 1."""

from typing import Any

import numpy as np
import pandas as pd
import study

from lifelines_mable import simulate

N = 400
READINGS: dict[str, dict[str, Any]] = {
    "sampling": {"weights_type": "sampling"},
    "average 1": {"robust": True},
}


def survey(baseline: str, design: str, rng: np.random.Generator) -> pd.DataFrame:
    """Return weighted rows. "by outcome" draws those with an early event five times as often."""
    df = simulate.sample(20 * N, study.BASELINES[baseline], simulate.inspections(), seed=rng)
    if design == "random":
        return df.head(N).assign(w=rng.integers(2000, 40001, N))
    rates = np.where(df["right"] < 1, 5.0, 1.0)
    return df.assign(w=1 / rates)[rng.random(len(df)) < rates / 5].head(N)


def replicate(cell: study.Cell, rng: np.random.Generator) -> dict[str, Any]:
    """Return each reading's share of covered coefficients, none if it failed, and its error."""
    df = survey(*cell, rng)
    df["w"] /= df["w"].mean()
    row = {}
    for name, arguments in READINGS.items():
        fitter, _ = study.try_fit(df, arguments=arguments | {"weights_col": "w"})
        row[f"{name}: coverage"] = 0.0
        if fitter is not None:
            lower, upper = fitter.confidence_intervals_.T.to_numpy()
            truth = study.TRUE_COEF
            row[f"{name}: coverage"] = 100 * np.mean((lower <= truth) & (truth <= upper))
            row[f"{name}: effective df"] = fitter.effective_df_
            row[f"{name}: MSE"] = np.mean((fitter.params_.to_numpy() - truth) ** 2)
    return row


if __name__ == "__main__":
    arguments = study.parse_arguments(__doc__, replicates=500)
    cells = [(b, design) for b in ("Weibull 2", "two modes") for design in ("random", "by outcome")]
    rows = [
        {"baseline": baseline, "weights": design, "replicates": len(draws), **draws.mean()}
        for (baseline, design), draws in study.run(replicate, cells, arguments).items()
    ]
    study.report("sampling_weights", rows, ["baseline", "weights"], arguments)
