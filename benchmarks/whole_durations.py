"""Durations in whole steps: curves beside Kaplan-Meier and Aalen-Johansen, coverage, false alarms.

Each sample has 400 rows. Follow-up ends after the grid's last step or, for half of the subjects,
after a step drawn at random. With zeros, the times count completed steps. A curve is compared at
the end of each step: the time itself without zeros, and one step later with them.
"""

import warnings
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import study
from lifelines import KaplanMeierFitter
from scipy import integrate

from lifelines_mable import MABLECompetingRisksFitter, MABLEFitter, simulate

N_ROWS, GROUP_SIZE, END = 400, 4, 4.0
TASKS = ("survival", "incidence", "aft", "ph", "po", "frailty aft", "frailty ph")
CELLS = list(product(TASKS, (5, 20, 200), ("no zeros", "zeros")))
#: The second has enough early events for a sample to have some in the finest grid's first step.
LAWS = study.BASELINES["two modes"], study.BASELINES["Weibull 0.6"]
#: Limits are checked at the ends of the coarsest grid's steps.
CHECKED = END * np.arange(1, 6) / 5


def recorded(cell: study.Cell, times: pd.Series, rng: np.random.Generator) -> pd.DataFrame:
    """Return the durations and event flags of a table that counts in steps."""
    steps = np.ceil(times.to_numpy() * cell[1] / END)
    last = np.minimum(rng.integers(1, 2 * cell[1] + 1, steps.size), cell[1])
    durations = np.minimum(steps, last) - (cell[2] == "zeros")
    return pd.DataFrame({"t": durations, "seen": steps <= last})


def compare(estimate: Any, reference: Any, lower: Any, upper: Any, truth: Any) -> dict[str, Any]:
    """Return the largest distance from the nonparametric curve, and which limits cover."""
    covers = (np.ravel(lower) <= truth) & (truth <= np.ravel(upper))
    distance = np.abs(np.ravel(estimate) - np.ravel(reference)).max()
    return {"distance": distance} | {f"curve {i + 1}": each for i, each in enumerate(covers)}


class Mixture:
    """An equal mixture of the two `LAWS`, which no parametric family fits."""

    def ppf(self, q: np.ndarray, /) -> np.ndarray:
        """Return the times by which the shares ``q`` have had the event."""
        times = np.geomspace(1e-8, 200, 20_000)
        return np.interp(q, sum(cdf(law, times) for law in LAWS) / 2, times)


def survival(cell: study.Cell, rng: np.random.Generator) -> dict[str, Any]:
    """Compare the one-sample fit with Kaplan and Meier's."""
    df, ends = (
        recorded(cell, pd.Series(Mixture().ppf(rng.random(N_ROWS))), rng),
        np.arange(1.0, cell[1] + 1),
    )
    fit = MABLEFitter().fit_right_censoring(df["t"], df["seen"], timeline=CHECKED * cell[1] / END)
    reference = KaplanMeierFitter().fit(df["t"], df["seen"]).predict(ends - (cell[2] == "zeros"))
    truth = 1 - cdf(Mixture(), CHECKED)
    return compare(fit.predict(ends), reference, *fit.confidence_interval_.T.to_numpy(), truth)


def cdf(law: Any, times: np.ndarray) -> np.ndarray:
    """Return a law's distribution function, from its quantiles."""
    shares = (np.arange(20_000) + 0.5) / 20_000
    return np.interp(times, law.ppf(shares), shares)


def incidence(cell: study.Cell, rng: np.random.Generator) -> dict[str, Any]:
    """Compare the first of two causes with Aalen and Johansen's estimate."""
    first, second = (law.ppf(rng.random(N_ROWS)) for law in LAWS)
    df, ends = recorded(cell, pd.Series(np.minimum(first, second)), rng), np.arange(cell[1]) + 1.0
    df["cause"] = np.where(first < second, 1, 2) * df.pop("seen")
    fit = MABLECompetingRisksFitter().fit_right_censoring(df, "t", "cause")
    # lifelines' fitter jitters tied times, so the estimate is written out.
    is_at = df["t"].to_numpy() + (cell[2] == "zeros") == ends[:, None]
    at_risk = np.maximum(is_at.sum(axis=1)[::-1].cumsum()[::-1], 1)
    own, either = (is_at @ rows.to_numpy(float) for rows in (df["cause"] == 1, df["cause"] > 0))
    reference = np.cumsum(np.append(1, np.cumprod(1 - either / at_risk)[:-1]) * own / at_risk)
    fine = np.linspace(0, END, 4001)
    truth = integrate.cumulative_trapezoid(1 - cdf(LAWS[1], fine), cdf(LAWS[0], fine), initial=0)
    band = fit.predict_with_confidence(cause=1, times=CHECKED * cell[1] / END)
    estimate = fit.predict_cumulative_incidence(cause=1, times=ends)
    return compare(estimate, reference, band["lower"], band["upper"], truth[800::800])


def regression(cell: study.Cell, rng: np.random.Generator) -> dict[str, Any]:
    """Tell whether the coefficients' limits cover, and whether independent rows show a frailty."""
    *frailty, link = cell[0].split()
    df = simulate.sample(N_ROWS, Mixture(), link=link, seed=rng)
    df = recorded(cell, df["left"], rng).join(df[["x1", "x2"]])
    df, arguments = (
        df.assign(group=df.index // GROUP_SIZE),
        {"frailty_col": "group"} if frailty else {},
    )
    fit = study.FITTERS[link]().fit_right_censoring(df, "t", "seen", formula="x1 + x2", **arguments)
    summary = fit.summary
    lower, upper = summary[["coef lower 95%", "coef upper 95%"]].to_numpy()[:2].T
    covers = (lower <= study.TRUE_COEF) & (upper >= study.TRUE_COEF)
    found = {"x1": covers[0], "x2": covers[1]}
    return found | ({"false alarms": summary["p"].iloc[-1] < 0.05} if frailty else {})


def replicate(cell: study.Cell, rng: np.random.Generator) -> dict[str, Any]:
    """Measure one sample. One that warns is counted like any other."""
    task = {"survival": survival, "incidence": incidence}.get(cell[0], regression)
    with warnings.catch_warnings(record=True, action="always") as caught:
        return task(cell, rng) | {"warned": bool(caught)}


def main() -> None:
    """Run the study."""
    arguments = study.parse_arguments(__doc__, replicates=500)
    cells, keys = CELLS[::3] if arguments.quick else CELLS, ["task", "values", "zeros"]
    tables = study.run(replicate, cells, arguments, lambda c: 0.5 if c[0][0] in "if" else 1)
    rows = [
        dict(zip(keys, cell, strict=True)) | {"samples": len(table), **table.astype(float).mean()}
        for cell, table in tables.items()
    ]
    study.report("whole_durations", rows, keys, arguments)


if __name__ == "__main__":
    main()
