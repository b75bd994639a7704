"""Coverage and bias of fits of illness and death, beside the two usual workarounds.

There are 500 rows. ``x1`` acts on illness and on death while healthy. ``x2`` acts only on death
after illness. One workaround censors the dead at their last visit. The other takes illness and
death for competing risks.
"""

import warnings
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import study
from lifelines.exceptions import ConvergenceError
from scipy import stats

from lifelines_mable import MABLECompetingRisksFitter, MABLEIllnessDeathFitter, simulate

N_ROWS, FOLLOW_UP = 500, 8.0
STATES = ("healthy", "ill", "dead")
#: The laws of illness, of death while healthy, and of death after illness.
LAWS: dict[str, list[Any]] = {
    "gamma, Gompertz, log-normal": [
        stats.gamma(2.5, scale=2),
        stats.gompertz(0.3, scale=6),
        stats.lognorm(0.9, scale=2.5),
    ],
    "late failures, log-normal, gamma": [
        study.LogNormals((0.45, 0.55), (0.6, 2.2), (0.45, 0.7)),
        stats.lognorm(1.1, scale=12),
        stats.gamma(0.7, scale=4.5),
    ],
}
#: The mean time between two visits.
GAPS = {"close": 0.5, "far": 2.0}
COEF = [(0.5, 0.0), (-0.4, 0.0), (0.0, -0.5)]
CELLS = list(product(LAWS, ("forward", "reset"), GAPS))
SUBJECT = pd.DataFrame({"x1": [0.5], "x2": [1.0]})
TIMES = {"early": 1.5, "middle": 4.0, "late": 7.0}


def draw(cell: study.Cell, n: int, seed: Any) -> pd.DataFrame:
    """Return a sample from one of the models, with visits for all of follow-up."""
    laws, clock, gap = cell
    visits = simulate.inspections(round(2 * FOLLOW_UP / GAPS[gap]) + 4, 2 * GAPS[gap], 0)
    return simulate.illness_death(
        n, LAWS[laws], visits, follow_up=FOLLOW_UP, coef=COEF, clock=clock, seed=seed
    )


def true_states(laws: str, clock: str) -> pd.DataFrame:
    """Return the subject's chances of the states at `TIMES`, from a million exact draws."""
    x = pd.DataFrame(SUBJECT.to_numpy().repeat(10**6, axis=0), columns=SUBJECT.columns)
    df = simulate.illness_death(len(x), LAWS[laws], coef=COEF, covariates=x, clock=clock, seed=0)
    healthy, alive = ([(df[c] > t).mean() for t in TIMES.values()] for c in ("left", "last"))
    shares = healthy, np.subtract(alive, healthy), np.subtract(1, alive)
    return pd.DataFrame(dict(zip(STATES, shares, strict=True)), list(TIMES))


def workarounds(df: pd.DataFrame) -> dict[str, Any]:
    """Return what each makes of the effect of ``x2`` on illness, which is 0."""
    found, is_dead = {}, df["died"] & np.isinf(df["right"])
    plain = df.drop(columns=["last", "died"])
    if fitter := study.try_fit(plain, "ph")[0]:
        found["censored"] = fitter.summary.loc[("beta_", "x2")]
    first = plain.assign(
        left=df["left"].mask(is_dead, df["last"]),
        right=df["right"].mask(is_dead, df["last"]),
        cause=np.select([is_dead, np.isfinite(df["right"])], ["death", "illness"], ""),
    )
    with warnings.catch_warnings():
        # It points to the illness-death model.
        warnings.simplefilter("ignore")
        fitter = MABLECompetingRisksFitter().fit(first, "left", "right", "cause")
    found["competing"] = fitter.summary.loc[("illness", "x2")]
    return {
        f"{name}: {key}": value
        for name, row in found.items()
        for key, value in {"coef": row["coef"], "covers": row["p"] > 0.05}.items()
    }


def replicate(
    truths: dict[Any, pd.DataFrame], share: float, cell: study.Cell, rng: np.random.Generator
) -> dict[str, Any]:
    """Return the estimates of one sample, and which limits cover."""
    df, truth = draw(cell, N_ROWS, rng), np.ravel(COEF)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fitter = MABLEIllnessDeathFitter(clock=cell[1]).fit(df, "left", "right", "last", "died")
        except ConvergenceError:
            return {"failed": True}
    if not fitter.convergence_.converged:
        return {"failed": True}
    found: dict[str, Any] = {"failed": False, "warned": bool(caught)}
    lower, upper = fitter.confidence_intervals_.to_numpy().T
    for i, (transition, name) in enumerate(fitter.params_.index):
        found[f"error {transition} {name}"] = fitter.params_.iloc[i] - truth[i]
        found[f"se {transition} {name}"] = fitter.standard_errors_.iloc[i]
        found[f"covers {transition} {name}"] = lower[i] <= truth[i] <= upper[i]
    for state, shares in truths[cell[:2]].items():
        band = fitter.predict_with_confidence(SUBJECT, state=state, times=list(TIMES.values()))
        covers = (band["lower"] <= shares.to_numpy()) & (shares.to_numpy() <= band["upper"])
        found |= {f"{state} {when}": each for when, each in zip(TIMES, covers, strict=True)}
    # The workarounds miss by so much that fewer samples show it.
    return found | (workarounds(df) if rng.random() < share else {})


def summarise(cell: study.Cell, table: pd.DataFrame) -> dict[str, Any]:
    """Return coverages in percent, and biases in units of the mean standard error."""
    means = table.drop(columns="failed").astype(float).mean()
    row = dict(zip(("baselines", "clock", "visits"), cell, strict=True))
    row |= {"samples": len(table), "failed": table["failed"].sum(), "warned": means["warned"]}
    for name in map(" ".join, product(("illness", "death_healthy", "death_ill"), SUBJECT)):
        row[f"coverage {name}"] = 100 * means[f"covers {name}"]
        row[f"bias {name}"] = means[f"error {name}"] / means[f"se {name}"]
    row |= {f"coverage {n}": 100 * means[n] for n in map(" ".join, product(STATES, TIMES))}
    for name in ("censored", "competing"):
        row[f"{name}: bias"] = means[f"{name}: coef"] / means["se illness x2"]
        row[f"{name}: coverage"] = 100 * means[f"{name}: covers"]
    return row


def main() -> None:
    """Run the study."""
    arguments = study.parse_arguments(__doc__, replicates=200)
    cells = CELLS[:1] if arguments.quick else CELLS
    truths = {model: true_states(*model) for model in {cell[:2] for cell in cells}}
    tables = study.run(
        partial(replicate, truths, 1 if arguments.quick else 1 / 3), cells, arguments
    )
    rows = [summarise(cell, table) for cell, table in tables.items()]
    study.report("illness_death", rows, ["baselines", "clock", "visits"], arguments)


if __name__ == "__main__":
    main()
