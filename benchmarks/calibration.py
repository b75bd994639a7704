"""Error and coverage of the default estimator, across baselines, censoring and sample sizes."""

import warnings
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import study
from lifelines.exceptions import StatisticalWarning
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
#: Beside the AFT model in 200 rows, these meet each baseline under one censoring, by turns.
VARIANTS = ((50,), (1000,), (200, "ph"), (200, "po"))
#: Harder cells: laws that no family is close to, little information, and many covariates.
HARD = (
    ("skewed mixture", "two inspections", 300),
    ("skewed mixture", "30% right", 300),
    ("late failures", "30% right", 300),
    ("two modes", "current status", 500),
    ("Gompertz", "two inspections", 200),
    ("Gompertz", "five inspections", 200),
    ("gamma", "five inspections", 200),
    ("gamma", "truncated", 500),
    ("Weibull 2", "two inspections", 100, "aft", 10),
)
PLATEAUS = ("plateau 5%", "plateau 15%", "plateau 30%")
#: Survival is predicted where all covariates are 0, at these percentiles of the true law.
PERCENTILES = (5, 25, 50, 75, 95)
#: A percentile counts as observed if this share of the rows have a bound on each side of it.
OBSERVED = 0.02


class Design(NamedTuple):
    """A cell, with the link that the AFT cells leave out. Link "none" has no covariates."""

    baseline: str
    censoring: str
    n: int
    link: str = "aft"
    covariates: int = 2

    @property
    def coef(self) -> np.ndarray:
        """The true coefficients."""
        return study.spread_coef(self.covariates) * (self.link != "none")

    @property
    def arguments(self) -> dict[str, Any]:
        """What a fit must be told."""
        return {"right_truncation_col": "limit"} if self.censoring == "truncated" else {}

    def sample(self, rng: np.random.Generator) -> pd.DataFrame:
        """Draw one table."""
        law, link = study.BASELINES[self.baseline], self.link.replace("none", "aft")
        if self.censoring != "truncated":
            return simulate.sample(
                self.n, law, self._observer(), coef=self.coef, link=link, seed=rng
            )
        df = simulate.sample(4 * self.n, law, coef=self.coef, seed=rng)
        df["limit"] = rng.uniform(0, 8, len(df))
        return df[df["right"] < df["limit"]].head(self.n)

    def true_survival(self) -> tuple[dict[str, float], np.ndarray]:
        """Return the true survival by name, and its times. A plateau has no upper percentiles."""
        law = study.BASELINES[self.baseline]
        if self.censoring == "daily":
            last = law.survivors + (1 - law.survivors) * law.baseline.sf(study.DAYS[-1])
            return {"last": last}, np.array(study.DAYS[-1:])
        shares = np.array([p for p in PERCENTILES if np.isfinite(law.ppf(np.array(p / 100)))])
        return {f"{p}th": 1 - p / 100 for p in shares}, law.ppf(shares / 100)

    def _observer(self) -> simulate.Censoring:
        # An event that never happens cannot be seen exactly.
        never = self.baseline == "plateau"
        if self.censoring.endswith("% right"):
            return study.right_censoring(self.baseline, int(self.censoring[:2]) / 100, self.link)
        return {
            "daily": simulate.schedule(study.DAYS),
            "exact": simulate.exact(10 if never else np.inf),
            "current status": simulate.current_status(),
            "two inspections": simulate.inspections(2, exact_share=0.0 if never else 0.3),
            "five inspections": simulate.inspections(5, 1.5, exact_share=0),
        }[self.censoring]


def replicate(cell: study.Cell, rng: np.random.Generator) -> dict[str, Any]:
    """Fit one sample with the default, and with the right parametric model or else Weibull's."""
    design = Design(*cell)
    df = design.sample(rng)
    default, warned = study.try_fit(df, design.link, design.arguments)
    row: dict[str, Any] = {"failed": default is None, "warned": warned and default is not None}
    row |= survival_limits(default, design, df)
    if design.link == "none":
        return row

    family = FAMILIES.get(design.baseline, "weibull")
    parametric, _ = study.try_fit(
        df, design.link, design.arguments, degree=0, time_transform=family
    )
    errors = {
        name: design.coef * np.nan if fitter is None else fitter.params_.to_numpy() - design.coef
        for name, fitter in (("default", default), ("parametric", parametric))
    }
    if design.baseline == "gamma" and design.link == "aft" and not design.arguments:
        errors["parametric"] = gamma_regression(df) - design.coef
    lower, upper = (np.nan,) * 2 if default is None else default.confidence_intervals_.to_numpy().T
    covered = (lower <= design.coef) & (design.coef <= upper)
    # The covariates of odd number are uniform like x1, and the others binary like x2.
    for j, x in enumerate(("x1", "x2")):
        row[f"covered {x}"] = covered[j::2].mean()
        row |= {f"{name} {x}": np.mean(error[j::2] ** 2) for name, error in errors.items()}
    return row


def survival_limits(fitter: Any, design: Design, df: pd.DataFrame) -> dict[str, float]:
    """Tell whether the limits of survival hold the truth, and how wide they are."""
    (truths, times), covariates = design.true_survival(), df.filter(regex=r"^x\d")
    if fitter is None:
        lower = upper = np.full(times.size, np.nan)
    elif design.link == "none":
        lower, upper = fitter.confidence_interval_.loc[times].to_numpy().T
    else:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", StatisticalWarning)
            limits = fitter.predict_with_confidence(covariates[:1] * 0, "survival_function", times)
        lower, upper = limits[["lower", "upper"]].to_numpy().T
    # Under AFT, each row speaks of the baseline at its own rescaled times.
    scale = np.exp(-covariates.to_numpy() @ design.coef * (design.link == "aft"))
    seen = df[["left", "right"]].replace({0: np.nan, np.inf: np.nan}).mul(scale, axis=0)
    first, last = seen.min(axis=1).quantile(OBSERVED), seen.max(axis=1).quantile(1 - OBSERVED)
    row = {}
    for (name, truth), time, low, high in zip(truths.items(), times, lower, upper, strict=True):
        row |= {f"covered {name}": float(low <= truth <= high), f"width {name}": high - low}
        row[f"observed {name}"] = float(first <= time <= last)
    return row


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
    for name, mean in draws.filter(regex="covered|width|observed").mean().items():
        row[name.replace("covered", "coverage")] = 100 * mean
    errors = np.sqrt(draws.dropna().filter(regex="default|parametric").mean())
    for x in ("x1", "x2") if design.link != "none" else ():
        row[f"RMSE {x}"] = errors[f"default {x}"]
        row[f"over parametric {x}"] = errors[f"default {x}"] / errors[f"parametric {x}"]
    return row


if __name__ == "__main__":
    arguments = study.parse_arguments(__doc__, replicates=500)
    cells = [
        *product(BASELINES, CENSORING, [200]),
        *(
            (baseline, CENSORING[(i + j) % len(CENSORING)], *variant)
            for (i, baseline), (j, variant) in product(enumerate(BASELINES), enumerate(VARIANTS))
        ),
        *HARD,
        *product(PLATEAUS, ["daily"], [200], ("aft", "none")),
    ]
    rows = [summarise(*item) for item in study.run(replicate, cells, arguments).items()]
    study.report(
        "calibration", rows, ["link", "baseline", "censoring", "n", "covariates"], arguments
    )
