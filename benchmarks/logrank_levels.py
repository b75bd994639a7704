"""How often `logrank_test` rejects a true null, when arms are inspected alike and differently.

The permutation variance alone is measured on the same samples, from the scores of `turnbull`.
"""

from itertools import product

import numpy as np
import pandas as pd
from scipy import stats
from study import Cell, parse_arguments, report, run

from lifelines_mable import logrank_test, simulate, turnbull

LAW, LEVEL = stats.weibull_min(1.3, scale=12), 0.05
SCHEDULES = {
    **{f"every {k}": simulate.schedule(range(k, 25, k)) for k in (2, 3, 4, 6, 12)},
    **{f"about every {k}": simulate.inspections(24 // k, 2 * k, 0) for k in (1, 3, 8)},
    **{f"once by {end}": simulate.current_status(end) for end in (12, 24)},
    **{f"exact to {end}": simulate.right_censoring(end) for end in (10, 40)},
}
ALIKE = [(name, name) for name in ("every 3", "about every 3", "once by 24", "exact to 40")]
DIFFERENT = [
    ("every 2", "every 6"),
    ("every 3", "every 4"),
    ("every 2", "every 12"),
    ("about every 1", "about every 8"),
    ("about every 3", "once by 24"),
    ("once by 12", "once by 24"),
    ("exact to 10", "exact to 40"),
    ("exact to 40", "every 6"),
]
SIZES = [(30, 30), (100, 100), (50, 200), (200, 50)]
OPTIONS = ["wilcoxon", "four groups", "strata", "pairs", "counts", "sampling", "clusters", "entry"]


def draw(
    schedules: tuple[str, ...], sizes: tuple[int, ...], option: str, rng: np.random.Generator
) -> tuple[pd.DataFrame, dict[str, object]]:
    """Return arms that do not differ, and the test's arguments."""
    arms, tables = zip(schedules * 2, sizes * (1 + (option == "four groups")), strict=False), []
    for arm, (schedule, n) in enumerate(arms):
        rows = np.arange(n)
        block = {"strata": rows * (arm + 1) % 5 // 2, "pairs": rows, "clusters": rows // 4}
        site = block.get(option, 0 * rows)
        effects = rng.normal(0, 0.6, n) if option == "clusters" else np.sin(2.0 * rows)
        times = LAW.rvs(n, random_state=rng) * np.exp(effects[site])
        left, right = SCHEDULES[schedule](times, rng)
        columns = {"left": left, "right": right, "arm": arm, "site": site, "entry": 0.0}
        tables.append(pd.DataFrame(columns | {"cluster": arm * 1000 + site}))
    df = pd.concat(tables, ignore_index=True)
    if option == "entry":
        # Half of the first arm enter at their first visit.
        df.loc[(df["arm"] == 0) & (df.index % 2 == 0), "entry"] = 2.0
        df = df[df["right"] > df["entry"]]
    if option == "counts":
        df = df.value_counts().rename("w").reset_index()
    if option == "sampling":
        df["w"] = rng.lognormal(0, 0.5, len(df))
    return df, {
        "wilcoxon": {"weightings": "wilcoxon"},
        **{name: {"strata": "site"} for name in ("strata", "pairs")},
        **{name: {"weights_col": "w"} for name in ("counts", "sampling")},
        "clusters": {"cluster_col": "cluster"},
        "entry": {"entry_col": "entry"},
    }.get(option, {})


def permutation_p(df: pd.DataFrame) -> float:
    """Return the p-value of two arms under the permutation variance."""
    steps = turnbull(df, "left", "right")
    survival = np.append(1.0, steps["survival"])
    terms = -survival * np.append(0.0, (steps["probability"] / survival[:-1]).cumsum())
    left = np.where(df["left"] == df["right"], np.nextafter(df["left"], 0), df["left"])
    first, last = (steps["end"].searchsorted(each, "right") for each in (left, df["right"]))
    scores = (terms[first] - terms[last]) / (survival[first] - survival[last])
    return 2 * stats.norm.sf(abs(np.corrcoef(scores, df["arm"])[0, 1]) * np.sqrt(len(df) - 1))


def replicate(cell: Cell, rng: np.random.Generator) -> dict[str, float]:
    """Test one sample."""
    df, arguments = draw(*cell, rng)
    test = logrank_test(df, "left", "right", "arm", **arguments)
    alone = permutation_p(df) < LEVEL if cell[-1] == "plain" else np.nan
    return {
        "rejected": test.p_value < LEVEL,
        "permutation alone": alone,
        "took permutation": test.variance == "permutation",
    }


def main() -> None:
    """Run the study."""
    arguments = parse_arguments(__doc__, 1500)
    cells = [
        *product(ALIKE + DIFFERENT, SIZES, ["plain"]),
        *product([DIFFERENT[0], DIFFERENT[4]], [(100, 100)], OPTIONS),
    ]
    rows = [
        {"schedules": " / ".join(pair), "sizes": "{} / {}".format(*sizes), "option": option}
        | (100 * table.mean()).to_dict()
        for (pair, sizes, option), table in run(replicate, cells, arguments).items()
    ]
    report("logrank_levels", rows, ["option", "schedules", "sizes"], arguments)


if __name__ == "__main__":
    main()
