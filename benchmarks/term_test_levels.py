"""How often `term_tests` rejects a factor of four levels that has no effect, at n = 300."""

from itertools import product
from typing import Any

import numpy as np
import study

from lifelines_mable import simulate

N = 300
#: The arguments of the fit that lead to each test.
TESTS: dict[str, dict[str, Any]] = {"likelihood ratio": {}, "Wald": {"robust": True}}


def replicate(cell: study.Cell, rng: np.random.Generator) -> dict[str, Any]:
    """Return the factor's p-value: NaN if the fit failed."""
    df = simulate.sample(N, study.BASELINES[cell[0]], simulate.inspections(2), seed=rng)
    df["site"] = rng.choice(list("abcd"), N)
    fitter, _ = study.try_fit(df, arguments=TESTS[cell[1]])
    return {"p": np.nan if fitter is None else fitter.term_tests(df)["p"]["gamma_", "site"]}


if __name__ == "__main__":
    arguments = study.parse_arguments(__doc__, replicates=500)
    results = study.run(replicate, list(product(("Weibull 2", "two modes"), TESTS)), arguments)
    rows = [
        {"baseline": baseline, "test": test, "replicates": len(draws)}
        | {"failed": int(draws["p"].isna().sum())}
        | {f"rejected at {level}, %": 100 * (draws["p"] < level).mean() for level in (0.05, 0.01)}
        for (baseline, test), draws in results.items()
    ]
    study.report("term_test_levels", rows, ["baseline", "test"], arguments)
