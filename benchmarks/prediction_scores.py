"""How close the Brier score, the AUC and the calibration come to those of the uncensored times.

Only the first truth has proportional hazards. Each sample judges four models of it.
"""

from collections.abc import Callable
from itertools import product

import numpy as np
import pandas as pd
from scipy import special, stats
from sklearn.metrics import roc_auc_score
from study import Cell, parse_arguments, report, run

from lifelines_mable import metrics, simulate

HORIZON = 1.0
#: Each truth's survival at some times, given a standard normal covariate.
TRUTHS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "PH": lambda t, x: np.exp(-((t / 2) ** 1.5) * np.exp(x)),
    "log-normal AFT": lambda t, x: stats.norm.sf((np.log(t) - 0.5 + x) / 0.7),
    "waning effect": lambda t, x: np.exp(-0.4 * (np.exp(x) * t.clip(0, 1.5) + (t - 1.5).clip(0))),
    "cure": lambda t, x: 1 - special.expit(1.5 * x + 0.5) * -np.expm1(-((t / 1.2) ** 2)),
}
CENSORING = {
    "right": simulate.right_censoring(3),
    "visits": simulate.inspections(3, 2.5, 0),
    "current status": simulate.current_status(3),
}


def replicate(cell: Cell, rng: np.random.Generator) -> dict[str, float]:
    """Return the errors in one sample."""
    truth, n = TRUTHS[cell[0]], cell[2]
    x, levels, grid = rng.normal(size=n), rng.random(n), np.linspace(0.002, 8, 4000)
    times = 0.001 + 0.002 * (truth(grid[:, None], x) > levels).sum(axis=0)
    times += rng.uniform(-0.001, 0.001, n)
    (left, right), free = CENSORING[cell[1]](times, rng), times > HORIZON
    right_one = truth(np.array(HORIZON), x)
    models = [right_one, right_one**4, right_one**0.25, rng.permutation(right_one)]
    errors = {}
    for name, survival in zip(("right", "high", "low", "uninformative"), models, strict=True):
        score = metrics.interval_brier_score(left, right, pd.DataFrame([survival], [HORIZON]))
        errors[f"Brier, {name}"] = score.item() - np.mean((free - survival) ** 2)
    auc = metrics.interval_auc(left, right, 1 - right_one, HORIZON)
    errors["AUC"] = auc - roc_auc_score(free, right_one)
    return errors | (metrics.calibration(left, right, 1 - right_one, HORIZON) - [1, 1, 0]).to_dict()


def main() -> None:
    """Run the study."""
    arguments = parse_arguments(__doc__, 10)
    cells = list(product(TRUTHS, CENSORING, [300 if arguments.quick else 5000]))
    rows = [
        {"truth": truth, "censoring": censoring, "figure": name}
        | {"bias": errors.mean(), "sd": errors.std(), "largest": errors.abs().max()}
        | {"within 0.01": (errors.abs() <= 0.01).mean()}
        for (truth, censoring, _), table in run(
            replicate, cells[: 1 if arguments.quick else None], arguments
        ).items()
        for name, errors in table.items()
    ]
    report("prediction_scores", rows, ["figure", "truth", "censoring"], arguments)


if __name__ == "__main__":
    main()
