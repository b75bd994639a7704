"""The coverage of pooled limits, in the design and with the imputation of docs/missing.md.

The code of that page's examples is what runs here, with a new seed for each sample.
"""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from study import Cell, parse_arguments, report, run

from lifelines_mable import MABLEPHFitter, pool

PAGE = Path(__file__).parents[1] / "docs/missing.md"
COEF = pd.Series({"age": 0.5, "marker": 0.5, "pressure": 0.0})
SUBJECT, TIME = pd.DataFrame({"age": [0.0], "marker": [1.0], "pressure": [0.0]}), 3.0
SURVIVAL = np.exp(-((TIME / 5) ** 1.5) * np.exp(SUBJECT @ COEF).item())


def replicate(_: Cell, rng: np.random.Generator) -> dict[str, float]:
    """Tell which limits hold the truth: pooled, of one imputation, and of the complete rows."""
    cohort, imputation = re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)[:2]
    names: dict[str, Any] = {}
    exec(cohort.replace("default_rng(0)", f"default_rng({rng.integers(2**32)})"), names)
    exec(imputation.replace("=seed", f"=seed + {rng.integers(2**31)}"), names)
    pooled, found = pool(names["fits"]), {}
    with warnings.catch_warnings(action="ignore"):
        complete = MABLEPHFitter().fit(names["df"].dropna(), "left", "right")
    for way, fit in {
        "pooled": pooled,
        "one imputation": pooled.fits[0],
        "complete": complete,
    }.items():
        table = fit.summary.loc["beta_"]
        covers = COEF.between(table["coef lower 95%"], table["coef upper 95%"])
        _, _, _, lower, upper = fit.predict_with_confidence(SUBJECT, times=[TIME]).iloc[0]
        found |= {f"{way}: {name}": value for name, value in covers.items()}
        found[f"{way}: bias of marker"] = table.loc["marker", "coef"] / COEF["marker"] - 1
        found[f"{way}: survival"] = lower <= SURVIVAL <= upper
    p = pooled.term_tests(names["tables"]).loc[("beta_", "pressure"), "p"]
    return found | {"pooled: test of pressure accepts": p >= 0.05}


def main() -> None:
    """Run the study."""
    arguments = parse_arguments(__doc__, 400)
    (table,) = run(replicate, [("the manual's cohort",)], arguments).values()
    rows = [{"limits": name, "percent": 100 * covers.mean()} for name, covers in table.items()]
    report("pooled_limits", rows, ["limits"], arguments)


if __name__ == "__main__":
    main()
