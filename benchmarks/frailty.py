"""Coverage, false alarms and quadrature error of fits with a random intercept.

There are 100 groups. ``x1`` varies within groups, and ``x2`` between them. The intercept's standard
deviation is a multiple of the spread: the standard deviation of the baseline's log time under AFT,
and that of the link's error under PH and PO.
"""

from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import study
from scipy import special, stats

from lifelines_mable import simulate

N_GROUPS = 100
SIZES, BASELINES, MULTIPLES = (2, 4, 30), ("Weibull 2", "two modes"), (0.0, 0.5, 1.5)
CELLS = [
    *product(["aft"], BASELINES, SIZES, MULTIPLES),
    *product(["ph", "po"], ["two modes"], [4], MULTIPLES),
]
VISITS = simulate.inspections(6, 1.5, exact_share=0)
SUBJECT = pd.DataFrame({"x1": [0.5], "x2": [1.0]})
#: Marginal survival is checked at the times when it has these values.
SURVIVAL = {"early": 0.8, "middle": 0.5, "late": 0.25}
# The finer quadrature has these nodes, in standard deviations, and checks this many samples.
NODES, FINER_SAMPLES = np.linspace(-8, 8, 2001), 2


def true_sd(link: str, baseline: str, multiple: float) -> float:
    """Return the intercept's standard deviation."""
    log_times = np.log(study.BASELINES[baseline].ppf((np.arange(10_000) + 0.5) / 10_000))
    spreads = {"aft": log_times.std(), "ph": stats.gumbel_l.std(), "po": stats.logistic.std()}
    return float(multiple * spreads[link])


def draw(cell: study.Cell, x: pd.DataFrame, groups: Any, censoring: Any, seed: Any) -> pd.DataFrame:
    """Return a sample from the cell's model."""
    link, baseline, _, multiple = cell
    truth = {"link": link, "groups": groups, "frailty_sd": true_sd(link, baseline, multiple)}
    law = study.BASELINES[baseline]
    return simulate.sample(len(x), law, censoring, covariates=x, seed=seed, **truth)


def true_times(cell: study.Cell) -> np.ndarray:
    """Return the times of `SURVIVAL`, from 400,000 subjects in groups of their own."""
    x = pd.DataFrame(SUBJECT.to_numpy().repeat(400_000, axis=0), columns=SUBJECT.columns)
    times = draw(cell, x, x.index, None, 0)["left"]
    return np.quantile(times, [1 - share for share in SURVIVAL.values()])


def fit_sample(cell: study.Cell, rng: np.random.Generator) -> tuple[pd.DataFrame, Any]:
    """Return a sample and its default fit, which is None if that announced its failure."""
    groups = np.arange(N_GROUPS).repeat(cell[2])
    x = {"x1": rng.uniform(-1, 1, groups.size), "x2": rng.choice([-1.0, 1.0], N_GROUPS)[groups]}
    df = draw(cell, pd.DataFrame(x), groups, VISITS, rng)
    return df, study.try_fit(df, cell[0], {"frailty_col": "group"})[0]


def replicate(
    times: dict[study.Cell, np.ndarray], cell: study.Cell, rng: np.random.Generator
) -> dict[str, Any]:
    """Tell which limits of one sample cover."""
    if (fitter := fit_sample(cell, rng)[1]) is None:
        return {"failed": True}
    sd, (lower, upper) = true_sd(*cell[:2], cell[3]), fitter.confidence_intervals_.to_numpy().T
    truth = np.append(study.TRUE_COEF, sd)
    found = dict(zip(("x1", "x2", "sd"), (lower <= truth) & (truth <= upper), strict=True))
    band = fitter.predict_with_confidence(SUBJECT, "survival_function", times[cell])
    for (name, share), (_, row) in zip(SURVIVAL.items(), band.iterrows(), strict=True):
        found[name] = row["lower"] <= share <= row["upper"]
    if sd:
        found["sd over truth"] = fitter.frailty_sd_ / sd
    else:
        found |= {"sd": np.nan, "false alarms": fitter.summary["p"].iloc[-1] < 0.05}
    return {"failed": False} | found


def quadrature_error(cell: study.Cell, rng: np.random.Generator) -> float:
    """Compare the log-likelihood with a sum over fixed nodes, made from predicted curves."""
    df, fitter = fit_sample(cell, rng)
    if fitter is None:
        return np.nan
    link, total, coef = cell[0], 0.0, fitter.params_.to_numpy()[:2]
    for _, rows in df.groupby("group"):
        eta = (rows[["x1", "x2"]].to_numpy() @ coef)[:, None] + fitter.frailty_sd_ * NODES
        times = rows[["left", "right"]].to_numpy().T[..., None]
        times = times * np.exp(-eta) if link == "aft" else times
        at_0 = fitter.predict_cumulative_hazard(0 * SUBJECT, times.ravel(), frailty="typical")
        hazards = at_0.to_numpy().reshape(times.shape)
        with np.errstate(all="ignore"):
            if link != "aft":
                odds = np.expm1(hazards) * np.exp(eta)
                hazards = hazards * np.exp(eta) if link == "ph" else np.log1p(odds)
            logs = np.fmax(np.log(-np.expm1(hazards[0] - hazards[1])) - hazards[0], -np.inf)
        total += special.logsumexp(logs.sum(axis=0), b=special.softmax(-(NODES**2) / 2))
    return abs(total - fitter.score(df) * len(df))


def main() -> None:
    """Run the study."""
    arguments = study.parse_arguments(__doc__, replicates=100)
    cells = [CELLS[1]] if arguments.quick else CELLS
    keys = ["link", "baseline", "group size", "sd over spread"]
    # Large groups take longest, and the other links are a check beside the main study.
    tables = study.run(
        partial(replicate, {cell: true_times(cell) for cell in cells}),
        cells,
        arguments,
        lambda c: 0.5 if c[2] > 4 or c[0] != "aft" else 1,
    )
    rows = []
    for cell, table in tables.items():
        errors = [
            quadrature_error(cell, np.random.default_rng([arguments.seed, i]))
            for i in range(1 if arguments.quick else FINER_SAMPLES)
        ]
        means = table.drop(columns="failed").astype(float).mean().to_dict()
        counts = {"samples": len(table), "failed": table["failed"].sum()}
        design = dict(zip(keys, cell, strict=True))
        rows.append(design | counts | means | {"quadrature error": np.nanmax(errors)})
    study.report("frailty", rows, keys, arguments)


if __name__ == "__main__":
    main()
