"""How often a test rejects what is true, at level 0.05 and n = 300."""

from itertools import product
from typing import Any

import numpy as np
import study

from lifelines_mable import simulate

N, LEVEL = 300, 0.05
MODELS = (("Weibull 2", "aft"), ("two modes", "aft"), ("two modes", "ph"))
#: The first two test a factor of four levels that has no effect. The Wald test is a robust fit's.
TESTS = ("term: likelihood ratio", "term: Wald", "all coefficients", "profile limits")


def replicate(cell: study.Cell, rng: np.random.Generator) -> dict[str, Any]:
    """Tell whether the test rejects: NaN if the fit failed."""
    baseline, link, test = cell
    coef = study.TRUE_COEF * (test != "all coefficients")
    law, seen = study.BASELINES[baseline], simulate.inspections(2)
    df = simulate.sample(N, law, seen, coef=coef, link=link, seed=rng)
    if test != "profile limits":
        df["site"] = rng.choice(list("abcd"), N)
    fitter, _ = study.try_fit(df, link, {"robust": test == "term: Wald"})
    if fitter is None:
        return {"rejected": np.nan}
    if test == "profile limits":
        lower, upper = fitter.profile_confidence_intervals(df, LEVEL).to_numpy().T
        return {"rejected": 1 - np.mean((lower <= coef) & (coef <= upper))}
    if test == "all coefficients":
        return {"rejected": float(fitter.log_likelihood_ratio_test().p_value < LEVEL)}
    return {"rejected": float(fitter.term_tests(df)["p"].xs("site", level="term").item() < LEVEL)}


if __name__ == "__main__":
    arguments = study.parse_arguments(__doc__, replicates=500)
    keys, cells = ["baseline", "link", "test"], [(*m, test) for m, test in product(MODELS, TESTS)]
    rows = [
        dict(zip(keys, cell, strict=True))
        | {"replicates": len(draws), "failed": int(draws["rejected"].isna().sum())}
        | {"rejected, %": 100 * draws["rejected"].mean()}
        for cell, draws in study.run(replicate, cells, arguments).items()
    ]
    study.report("term_test_levels", rows, keys, arguments)
