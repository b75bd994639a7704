"""Error and coverage of the default estimator, across baselines, censoring and sample sizes."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import study
from scipy import optimize, special

from lifelines_mable import simulate

BASELINES = (
    "Weibull 2",
    "Weibull 0.6",
    "log-normal",
    "log-logistic",
    "gamma",
    "two modes",
    "plateau",
)
#: The time transform at which degree 0 is the right model, where there is one.
FAMILIES = {
    "Weibull 2": "weibull",
    "Weibull 0.6": "weibull",
    "log-normal": "lognormal",
    "log-logistic": "loglogistic",
}
CENSORING = ("exact", "70% right", "current status", "two inspections")
SIZES = (50, 200, 1000)
PLATEAUS = ("plateau 5%", "plateau 15%", "plateau 30%")
ORIGIN = pd.DataFrame({"x1": [0.0], "x2": [0.0]})


class Design(NamedTuple):
    """A cell, with the link that the AFT cells leave out. Link "none" has no covariates."""

    baseline: str
    censoring: str
    n: int
    link: str = "aft"

    def sample(self, rng: np.random.Generator) -> pd.DataFrame:
        """Draw one table."""
        model = {"coef": (0, 0)} if self.link == "none" else {"link": self.link}
        law = study.BASELINES[self.baseline]
        return simulate.sample(self.n, law, self._observer(), seed=rng, **model)

    def _observer(self) -> simulate.Censoring:
        # An event that never happens cannot be seen exactly.
        never = self.baseline == "plateau"
        if self.censoring == "daily":
            return simulate.schedule(study.DAYS)
        if self.censoring == "exact":
            return simulate.exact(10 if never else np.inf)
        if self.censoring == "70% right":
            return study.right_censoring(self.baseline, 0.7, self.link)
        if self.censoring == "current status":
            return simulate.current_status()
        return simulate.inspections(2, exact_share=0.0 if never else 0.3)


def replicate(cell: study.Cell, rng: np.random.Generator) -> dict[str, Any]:
    """Fit one sample with the default, and with the right parametric model or else Weibull's."""
    design = Design(*cell)
    df = design.sample(rng)
    default, warned = study.try_fit(df, design.link)
    row: dict[str, Any] = {"failed": default is None, "warned": warned and default is not None}
    row["degree"] = np.nan if default is None else default.degree_
    if design.censoring == "daily":
        row["covered last"] = default is not None and covers_last_day(default, design)
    if design.link == "none":
        return row

    family = FAMILIES.get(design.baseline, "weibull")
    parametric, _ = study.try_fit(df, design.link, degree=0, time_transform=family)
    errors = {
        name: np.full(2, np.nan) if fitter is None else fitter.params_.to_numpy() - study.TRUE_COEF
        for name, fitter in (("default", default), ("parametric", parametric))
    }
    if design.baseline == "gamma" and design.link == "aft":
        errors["parametric"] = gamma_regression(df) - study.TRUE_COEF
    for j, x in enumerate(ORIGIN):
        lower, upper = (np.nan,) * 2 if default is None else default.confidence_intervals_.iloc[j]
        row[f"covered {x}"] = lower <= study.TRUE_COEF[j] <= upper
        row |= {f"{name} {x}": error[j] for name, error in errors.items()}
    return row


def covers_last_day(fitter: Any, design: Design) -> bool:
    """Tell whether the limits of survival at the last inspection hold the truth, at x = 0."""
    law, last = study.BASELINES[design.baseline], study.DAYS[-1]
    truth = law.survivors + (1 - law.survivors) * law.baseline.sf(last)
    if design.link == "none":
        lower, upper = fitter.confidence_interval_.loc[last]
    else:
        limits = fitter.predict_with_confidence(ORIGIN, "survival_function", [last])
        lower, upper = limits[["lower", "upper"]].iloc[0]
    return bool(lower <= truth <= upper)


def gamma_regression(df: pd.DataFrame) -> np.ndarray:
    """Return the coefficients of the gamma AFT model, which no time transform contains."""
    x, bounds = df[["x1", "x2"]].to_numpy(), df[["left", "right"]].to_numpy().T
    exact = bounds[0] == bounds[1]

    def loss(theta: np.ndarray) -> float:
        shape, scale = np.exp(theta[3]), np.exp(x @ theta[:2] + theta[2] - theta[3])
        lower, upper = bounds / scale
        density = special.xlogy(shape - 1, lower) - lower - special.gammaln(shape) - np.log(scale)
        chance = special.gammaincc(shape, lower) - special.gammaincc(shape, upper)
        return -np.where(exact, density, np.log(chance)).mean()

    truth = np.append(study.TRUE_COEF, np.log([1.8, 3]))
    with np.errstate(all="ignore"):
        return optimize.minimize(loss, truth, method="BFGS").x[:2]


def summarise(cell: study.Cell, draws: pd.DataFrame) -> dict[str, Any]:
    """Return a cell's row. A failed fit counts as not covering, and is left out of the errors."""
    design = Design(*cell)
    row = design._asdict() | {"replicates": len(draws), **draws[["failed", "warned"]].sum()}
    row["positive degree %"] = 100 * (draws["degree"] > 0).mean()
    for name, share in draws.filter(like="covered").mean().items():
        row[name.replace("covered", "coverage")] = 100 * share
    errors = np.sqrt((draws.dropna().filter(regex="default|parametric") ** 2).mean())
    for x in ORIGIN if design.link != "none" else ():
        row[f"RMSE {x}"] = errors[f"default {x}"]
        row[f"over parametric {x}"] = errors[f"default {x}"] / errors[f"parametric {x}"]
    return row


if __name__ == "__main__":
    arguments = study.parse_arguments(__doc__, replicates=500)
    cells = [
        *product(BASELINES, CENSORING, SIZES),
        *product(BASELINES, CENSORING, [200], ("ph", "po")),
        *product(PLATEAUS, ["daily"], [200], ("aft", "none")),
    ]
    rows = [summarise(*item) for item in study.run(replicate, cells, arguments).items()]
    study.report("calibration", rows, ["link", "baseline", "censoring", "n"], arguments)
