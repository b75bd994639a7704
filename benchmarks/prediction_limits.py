"""Coverage of 95% limits for survival at its three quartiles, and for the median, at n = 200."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import study

from lifelines_mable import simulate

SUBJECTS = pd.DataFrame({"x1": [0.0, 0.5], "x2": [0.0, 1.0]}, index=["x = (0, 0)", "x = (0.5, 1)"])
LEVELS = np.array([0.75, 0.5, 0.25])
CENSORING = {"two inspections": simulate.inspections(2), "exact": simulate.exact()}


def replicate(cell: study.Cell, rng: np.random.Generator) -> dict[str, Any]:
    """Tell which limits cover the truth. Those of a failed fit do not."""
    law = study.BASELINES[cell[0]]
    fitter, _ = study.try_fit(simulate.sample(200, law, CENSORING[cell[1]], seed=rng))
    row = {}
    for name, x in SUBJECTS.iterrows():
        quartiles = law.ppf(1 - LEVELS) * np.exp(x @ study.TRUE_COEF)
        covered = np.zeros(4, dtype=bool)
        if fitter is not None:
            curve = fitter.predict_with_confidence(x, "survival_function", quartiles)
            limits = pd.concat([curve, fitter.predict_with_confidence(x, "percentile")])
            truth = np.append(LEVELS, quartiles[1])
            covered = ((limits["lower"] <= truth) & (truth <= limits["upper"])).to_numpy()
        labels = [*(f"S = {level}" for level in LEVELS), "median"]
        row |= {f"{name}: {label}": hit for label, hit in zip(labels, covered, strict=True)}
    return row


def summarise(cell: study.Cell, draws: pd.DataFrame, subject: str) -> dict[str, Any]:
    """Return one subject's coverage, in percent."""
    shares = draws.filter(like=subject).mean()
    design = {"baseline": cell[0], "censoring": cell[1], "subject": subject}
    coverage = {label.split(": ")[1]: 100 * share for label, share in shares.items()}
    return design | {"replicates": len(draws)} | coverage


if __name__ == "__main__":
    arguments = study.parse_arguments(__doc__, replicates=1000)
    cells = list(product(("Weibull 2", "log-normal", "two modes"), CENSORING))
    results = study.run(replicate, cells, arguments)
    rows = [summarise(*item, subject) for item in results.items() for subject in SUBJECTS.index]
    study.report("prediction_limits", rows, ["baseline", "censoring", "subject"], arguments)
