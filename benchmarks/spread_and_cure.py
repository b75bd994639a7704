"""Coverage of the link's, the spread's and the cure's coefficients, and of late survival."""

from typing import Any

import numpy as np
import pandas as pd
import study
from scipy import special

from lifelines_mable import simulate

N = 500
#: For x1 and x2. Only x2 acts on the spread, and it has two values.
GAMMA, SIGMA, CURE = np.array([0.3, -0.3]), (0.0, 0.2), (-0.8, 0.5, -0.4)
#: The baseline time that the spread stretches about: the Weibull's scale, and between the modes.
PIVOTS = {"Weibull 2": 2.0, "two modes": 1.0}
CENSORING = {
    "right": simulate.right_censoring(20),
    "inspections": simulate.inspections(12, 2.0, exact_share=0),
}
#: What is fitted. "apart" leaves x2 out of the location, which warns if the baseline bends.
MODELS: dict[str, dict[str, Any]] = {
    "all": {"formula": "x1 + x2", "ancillary": True, "cure": True},
    "apart": {"formula": "x1", "ancillary": "x2", "cure": "x1 + x2"},
}
SUBJECT, TIMES = pd.DataFrame({"x1": [0.5], "x2": [1.0]}), np.array([1.5, 10.0])


def true_coefficients(fitter: Any, baseline: str, gamma: np.ndarray) -> pd.Series:
    """Return the truth. Where spreads differ, the time ratio is that at one percentile."""
    names = ["x1", "x2"]
    truth = pd.concat(
        {
            "gamma_": pd.Series(gamma, names),
            "sigma_": pd.Series(SIGMA, names),
            "cure_": pd.Series(CURE, ["Intercept", *names]),
        }
    )
    # The ratio holds at the percentile that the fit's family has at its location.
    share = 1 - np.exp(-1) if fitter.time_transform_ == "weibull" else 0.5
    log_pivot = np.log(study.BASELINES[baseline].ppf(np.array(share)) / PIVOTS[baseline])
    truth["gamma_", "x2"] += log_pivot * np.sinh(SIGMA[1])
    return truth[fitter.params_.index]


def true_survival(baseline: str, gamma: np.ndarray) -> np.ndarray:
    """Return the survival of `SUBJECT` at `TIMES`."""
    x, pivot = SUBJECT.to_numpy()[0], PIVOTS[baseline]
    times = pivot * (TIMES * np.exp(-x @ gamma) / pivot) ** np.exp(-x @ SIGMA)
    cured = special.expit(CURE[0] + x @ CURE[1:])
    return cured + (1 - cured) * study.BASELINES[baseline].sf(times)


def replicate(cell: study.Cell, rng: np.random.Generator) -> dict[str, Any]:
    """Return what each interval covers. A fit that fails covers nothing."""
    baseline, censoring, model = cell
    gamma = GAMMA * [1, model == "all"]
    truth = {"coef": gamma, "ancillary": SIGMA, "pivot": PIVOTS[baseline], "cure": CURE}
    df = simulate.sample(N, study.BASELINES[baseline], CENSORING[censoring], seed=rng, **truth)
    fitter, warned = study.try_fit(df, arguments=MODELS[model])
    row = {"failed": 100.0 * (fitter is None), "warned": 100.0 * warned}
    if fitter is None:
        return row
    lower, upper = fitter.confidence_intervals_.T.to_numpy()
    expected = true_coefficients(fitter, baseline, gamma)
    covered = 100.0 * ((lower <= expected) & (expected <= upper))
    row |= {f"{block} {name}": value for (block, name), value in covered.items()}
    if model == "all":
        row["gamma_ x2 as simulated"] = 100.0 * (lower[1] <= gamma[1] <= upper[1])
    band = fitter.predict_with_confidence(SUBJECT, "survival_function", TIMES)
    survival = true_survival(baseline, gamma)
    inside = 100.0 * ((band["lower"] <= survival) & (survival <= band["upper"]))
    return row | {
        "early survival": inside[0],
        "late survival": inside[1],
        "df": fitter.effective_df_,
    }


def summarise(draws: pd.DataFrame) -> pd.Series:
    """Return the means, with failures counted as misses."""
    return draws.fillna(dict.fromkeys(draws.columns.drop("df"), 0.0)).mean()


if __name__ == "__main__":
    arguments = study.parse_arguments(__doc__, replicates=400)
    cells = [(b, censoring, model) for b in PIVOTS for censoring in CENSORING for model in MODELS]
    keys = ["baseline", "censoring", "model"]
    rows = [
        dict(zip(keys, cell, strict=True)) | {"replicates": len(draws), **summarise(draws)}
        for cell, draws in study.run(replicate, cells, arguments).items()
    ]
    study.report("spread_and_cure", rows, keys, arguments)
