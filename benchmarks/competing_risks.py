"""Coverage and bias of fits of competing risks, beside fits that censor the other causes.

There are 500 rows. ``x1`` acts on the first cause alone, and ``x2`` on the last alone. The
workaround censors an event of another cause at the left or the right end of its interval. It fits
the same model with the default baseline.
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

from lifelines_mable import MABLECompetingRisksFitter, simulate

N_ROWS = 500
LAWS: dict[str, dict[str, Any]] = {
    "gamma, log-normal": {"a": stats.gamma(3, scale=0.8), "b": stats.lognorm(1.2, scale=3)},
    "two modes, Gompertz": {"a": study.BASELINES["two modes"], "b": stats.gompertz(0.5, scale=2.5)},
    "late failures, gamma, Gompertz": {
        "a": study.LogNormals((0.6, 0.4), (0.4, 1.5), (0.35, 0.8)),
        "b": stats.gamma(0.8, scale=8),
        "c": stats.gompertz(0.15, scale=1.5),
    },
}
DESIGNS = {
    "visits": simulate.inspections(5, 1.5, exact_share=0),
    "current status": simulate.current_status(3.5),
}
CELLS = [
    *product(["ph"], LAWS, DESIGNS),
    ("aft", "two modes, Gompertz", "visits"),
    ("aft", "gamma, log-normal", "current status"),
]
SUBJECT = pd.DataFrame({"x1": [0.5], "x2": [1.0]})
#: Incidences are checked at the times when this share of such subjects has had an event.
SHARES = {"early": 0.2, "middle": 0.5, "late": 0.8}


def true_coef(laws: str) -> np.ndarray:
    """Return a row of coefficients for each cause."""
    coef = np.zeros((len(LAWS[laws]), 2))
    coef[0, 0], coef[-1, 1] = 0.8, -0.5
    return coef


def draw(link: str, laws: str, censoring: Any, n: int, **more: Any) -> pd.DataFrame:
    """Return a sample from one of the models."""
    coef = true_coef(laws).tolist()
    return simulate.competing_risks(n, LAWS[laws], censoring, coef=coef, link=link, **more)


def true_incidences(link: str, laws: str) -> pd.DataFrame:
    """Return the subject's incidences at the times of `SHARES`, from a million exact draws."""
    x = pd.DataFrame(SUBJECT.to_numpy().repeat(10**6, axis=0), columns=SUBJECT.columns)
    df = draw(link, laws, None, len(x), covariates=x, seed=0)
    times = df["left"].quantile(list(SHARES.values()))
    found = {
        c: [((df["cause"] == c) & (df["left"] <= t)).mean() for t in times] for c in LAWS[laws]
    }
    return pd.DataFrame(found, times)


def workarounds(df: pd.DataFrame, link: str, cause: str) -> dict[str, Any]:
    """Return what censoring the other causes makes of ``x1``, which has no effect on this one."""
    found, is_other = {}, df["cause"].notna() & (df["cause"] != cause)
    for end in ("left", "right"):
        bounds = {"left": df["left"].mask(is_other, df[end]), "right": df["right"].mask(is_other)}
        if fitter := study.try_fit(df.drop(columns="cause").assign(**bounds), link)[0]:
            row = fitter.summary.iloc[0]
            found |= {f"{end}: coef": row["coef"], f"{end}: covers": row["p"] > 0.05}
    return found


def replicate(
    truths: dict[Any, pd.DataFrame], cell: study.Cell, rng: np.random.Generator
) -> dict[str, Any]:
    """Return the estimates of one sample, and which limits cover."""
    link, laws, design = cell
    df, truth = draw(link, laws, DESIGNS[design], N_ROWS, seed=rng), true_coef(laws).ravel()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fitter = MABLECompetingRisksFitter(link).fit(df, "left", "right", "cause")
        except ConvergenceError:
            return {"failed": True}
    if not fitter.convergence_.converged:
        return {"failed": True}
    found: dict[str, Any] = {"failed": False, "warned": bool(caught)}
    lower, upper = fitter.confidence_intervals_.to_numpy().T
    for i, (cause, name) in enumerate(fitter.params_.index):
        found[f"error {cause} {name}"] = fitter.params_.iloc[i] - truth[i]
        found[f"se {cause} {name}"] = fitter.standard_errors_.iloc[i]
        found[f"covers {cause} {name}"] = lower[i] <= truth[i] <= upper[i]
    for cause, incidences in truths[link, laws].items():
        band = fitter.predict_with_confidence(SUBJECT, cause=cause, times=incidences.index)
        covers = (band["lower"] <= incidences.to_numpy()) & (incidences.to_numpy() <= band["upper"])
        found |= {f"{when} {cause}": each for when, each in zip(SHARES, covers, strict=True)}
    return found | workarounds(df, link, "b")


def summarise(cell: study.Cell, table: pd.DataFrame) -> list[dict[str, Any]]:
    """Return a row for each cause. A bias is in units of the mean standard error."""
    means, rows = table.drop(columns="failed").astype(float).mean(), []
    for cause in LAWS[cell[1]]:
        row = dict(zip(("link", "baselines", "design"), cell, strict=True)) | {"cause": cause}
        row |= {"samples": len(table), "failed": table["failed"].sum(), "warned": means["warned"]}
        for x in SUBJECT:
            row[f"coverage {x}"] = 100 * means[f"covers {cause} {x}"]
            row[f"bias {x}"] = means[f"error {cause} {x}"] / means[f"se {cause} {x}"]
        row |= {f"coverage {when}": 100 * means[f"{when} {cause}"] for when in SHARES}
        for end in ("left", "right") if cause == "b" else ():
            row[f"censored at {end}: bias x1"] = (
                means.get(f"{end}: coef", np.nan) / means["se b x1"]
            )
            row[f"censored at {end}: coverage"] = 100 * means.get(f"{end}: covers", np.nan)
        rows.append(row)
    return rows


def main() -> None:
    """Run the study."""
    arguments = study.parse_arguments(__doc__, replicates=200)
    cells = CELLS[:1] if arguments.quick else CELLS
    truths = {model: true_incidences(*model) for model in {cell[:2] for cell in cells}}
    tables = study.run(partial(replicate, truths), cells, arguments)
    rows = [row for cell, table in tables.items() for row in summarise(cell, table)]
    study.report("competing_risks", rows, ["link", "baselines", "design", "cause"], arguments)


if __name__ == "__main__":
    main()
