"""Bias, coverage and false alarms with many parameters, few groups, late entry or short follow-up.

All figures are in percent, but for errors over standard errors and ratios of errors.
"""

import warnings
from itertools import cycle, product
from typing import Any

import numpy as np
import pandas as pd
import study
from lifelines.exceptions import StatisticalWarning
from scipy import stats

from lifelines_mable import simulate
from lifelines_mable.inference._fit import prepare
from lifelines_mable.inference._new_data import read_for_refits
from lifelines_mable.inference._refits import at_maximum
from lifelines_mable.inference.coefficients._wald import coefficient_table

Row = dict[str, Any]
VISITS = simulate.inspections(6, 1.5, exact_share=0)
PERCENTILES = np.array([5, 25, 50, 75, 95])
#: The intercepts' standard deviation. Under AFT, that is about half of the baselines' own.
SD = {"aft": 0.35, "ph": 0.7}
LEVEL = 0.05


def covariates(link: str, baseline: str, rng: np.random.Generator) -> Row | None:
    """Fit 20 covariates to 200 rows, and compare the coefficients' error with the maximum's."""
    law, coef = study.BASELINES[baseline], study.spread_coef(20)
    df = simulate.sample(200, law, simulate.inspections(2), coef=coef, link=link, seed=rng)
    if (fitter := study.try_fit(df, link)[0]) is None:
        return None
    result, subject = fitter._result, 0 * df.filter(like="x")[:1]
    top = at_maximum(result, prepare(read_for_refits(result, df), result.options).problem).model
    band = fitter.predict_with_confidence(subject, "survival_function", law.ppf(PERCENTILES / 100))
    names = (f"covers {p}th" for p in PERCENTILES)
    return dict(
        zip(names, _covers(band[["lower", "upper"]], 1 - PERCENTILES / 100), strict=True)
    ) | {
        "covers coefficients": _covers(fitter.confidence_intervals_, coef).mean(),
        "square": np.mean((fitter.params_.to_numpy() - coef) ** 2),
        "square at the maximum": np.mean((result.scaling.to_user(top.coef) - coef) ** 2),
    }


def strata(link: str, count: int, size: int, rng: np.random.Generator) -> Row | None:
    """Fit small strata, whose baselines are of three kinds in turn."""
    laws = cycle(study.BASELINES[name] for name in ("Weibull 2", "two modes", "log-normal"))
    df = pd.concat(
        simulate.sample(size, next(laws), VISITS, link=link, seed=rng).assign(site=site)
        for site in range(count)
    )
    fitter, warned = study.try_fit(df, link, {"strata": "site"})
    return fitter and _coefficients(fitter) | {"warned": 100.0 * warned}


def _grouped(
    link: str, baseline: str, sizes: np.ndarray, rng: np.random.Generator
) -> tuple[pd.DataFrame, np.ndarray]:
    """Return groups and their intercepts. Neither ``arm`` nor ``dose`` has an effect.

    Half of the groups are in each arm, and the dose varies within groups.
    """
    groups, intercepts = np.arange(sizes.size).repeat(sizes), rng.normal(0, SD[link], sizes.size)
    x = pd.DataFrame({"x1": rng.uniform(-1, 1, groups.size), "b": intercepts[groups]})
    truth = {"coef": (0.5, 1.0), "covariates": x, "link": link}
    df = simulate.sample(groups.size, study.BASELINES[baseline], VISITS, seed=rng, **truth)
    return df.drop(columns="b").assign(
        arm=groups % 2, dose=rng.normal(size=groups.size), group=groups
    ), intercepts


def _false_alarms(fitter: Any) -> Row:
    # These are the summary's p-values, without its refits for a random intercept's sd.
    p = coefficient_table(fitter._result, LEVEL)["p"].set_axis(fitter.params_.index.droplevel(0))
    return {f"rejects {name}": 100.0 * (p[name] < LEVEL) for name in ("arm", "dose")}


def clusters(
    link: str, baseline: str, count: int, kind: str, rng: np.random.Generator
) -> Row | None:
    """Test covariates without an effect, in about 25 rows for each cluster."""
    sizes = (
        np.ceil(rng.lognormal(3, 0.7, count)).astype(int)
        if kind == "unequal"
        else np.full(count, 25)
    )
    df, _ = _grouped(link, baseline, sizes, rng)
    if (fitter := study.try_fit(df, link, {"cluster_col": "group"})[0]) is None:
        return None
    arms = fitter.predict_marginal(df, at={"arm": [0, 1]}, contrast="difference", times=[1.5])
    return _false_alarms(fitter) | {"rejects a contrast": 100.0 * (arms["p"].item() < LEVEL)}


def frailty(link: str, baseline: str, count: int, rng: np.random.Generator) -> Row | None:
    """Do as `clusters` with a random intercept. In 8 groups, check the intercepts too."""
    df, intercepts = _grouped(link, baseline, np.full(count, 25), rng)
    if (fitter := study.try_fit(df, link, {"frailty_col": "group"})[0]) is None:
        return None
    if count != 8:
        return _false_alarms(fitter)
    errors = (fitter.random_effects_["mean"] - intercepts).abs() / fitter.random_effects_["sd"]
    return _false_alarms(fitter) | {
        "covers intercepts": 100 * (errors < stats.norm.isf(LEVEL / 2)).mean(),
    }


def entry(link: str, baseline: str, size: int, kind: str, rng: np.random.Generator) -> Row | None:
    """Fit 400 subjects, in groups that each recruit ``size`` who are alive.

    A "clinic" takes the first whom it finds, at times by which 0 to 20% of typical subjects have
    died, or 0 to 50% with "many deaths". So does a "quota", but it fixes the covariates and the
    entry times beforehand, and seeks a survivor for each.
    """
    law, places = study.BASELINES[baseline], np.arange(400).repeat(200)
    drawn = places if kind == "quota" else np.arange(places.size)
    x = pd.DataFrame(
        {"x1": rng.uniform(-1, 1, places.size), "x2": rng.choice([-1.0, 1.0], places.size)}
    )
    truth = {"link": link, "groups": places // size, "frailty_sd": SD[link]}
    df = simulate.sample(
        places.size, law, covariates=x.iloc[drawn].reset_index(drop=True), seed=rng, **truth
    )
    df["entry"] = law.ppf(rng.uniform(0, 0.2 if kind == "clinic" else 0.5, places.size))[drawn]
    df = (
        df.assign(place=places)[df["left"] > df["entry"]]
        .groupby("place")
        .head(1)
        .drop(columns="place")
    )
    end = df["entry"] + rng.uniform(0.5, 2.5, len(df))
    df = df.assign(
        left=np.minimum(df["left"], end), right=df["right"].where(df["left"] <= end, np.inf)
    )
    arguments = {"frailty_col": "group", "entry_col": "entry"}
    if (fitter := study.try_fit(df, link, arguments)[0]) is None:
        return None
    start, stop = law.ppf(np.array([0.1, 0.55]))
    asked = {"times": [stop - start], "conditional_after": start, "frailty": "typical"}
    band = fitter.predict_with_confidence(0 * x[:1], "survival_function", **asked).iloc[0]
    return _coefficients(fitter) | {
        "error survival": band["estimate"] - 0.5,
        "se survival": (band["upper"] - band["lower"]) / (2 * stats.norm.isf(LEVEL / 2)),
        "covers survival": 100.0 * (band["lower"] <= 0.5 <= band["upper"]),
    }


def cure(baseline: str, share: float, rng: np.random.Generator) -> Row | None:
    """Fit two lots. The slow one has this share cured, and 45% of its events still to come."""
    law = study.BASELINES[baseline]
    end = law.ppf(np.array(0.55))
    fast = np.where(rng.random(200) < 0.2, np.inf, rng.lognormal(np.log(end / 4), 0.3, 200))
    slow = np.where(rng.random(200) < share, np.inf, law.ppf(rng.random(200)))
    steps, lot = np.floor(np.append(fast, slow) / end * 12), np.repeat([0, 1], 200)
    last = np.where(lot, 12, 20)
    df = pd.DataFrame(
        {
            "left": np.minimum(steps, last),
            "right": np.where(steps < last, steps + 1, np.inf),
            "lot": lot,
        }
    )
    if (fitter := study.try_fit(df, "aft", {"cure": True})[0]) is None:
        return None
    limits = fitter.predict_with_confidence(df[[True] + [False] * 398 + [True]], "cure_fraction")
    covered = _covers(limits[["lower", "upper"]], np.array([0.2, share]))
    return {"covers the fast lot": covered[0], "covers the slow lot": covered[1]}


def _covers(limits: pd.DataFrame, truth: np.ndarray) -> np.ndarray:
    lower, upper = limits.to_numpy().T
    return 100.0 * ((lower <= truth) & (truth <= upper))


def _coefficients(fitter: Any) -> Row:
    found = {}
    for name, truth in zip(("x1", "x2"), study.TRUE_COEF, strict=True):
        error, se = (
            each.droplevel(0)[name] for each in (fitter.params_ - truth, fitter.standard_errors_)
        )
        found |= {f"error {name}": error, f"se {name}": se}
    return found


DESIGNS = {each.__name__: each for each in (covariates, strata, clusters, frailty, entry, cure)}
AFT, PH = ("aft", "gamma"), ("ph", "two modes")
CELLS = [
    *product(["covariates"], ("aft", "ph"), ("Weibull 2", "gamma", "two modes")),
    *product(["strata"], ("ph", "po"), [30], [20]),
    *(("clusters", *AFT, *each) for each in ((6, "equal"), (10, "unequal"), (15, "equal"))),
    *(("clusters", *PH, *each) for each in ((6, "unequal"), (10, "equal"), (15, "unequal"))),
    *(("frailty", *each) for each in ((*AFT, 6), (*PH, 8), (*AFT, 15))),
    *(("entry", "ph", "Gompertz", size, "clinic") for size in (2, 8, 40)),
    *(("entry", "ph", "Gompertz", 2, kind) for kind in ("quota", "many deaths")),
    ("entry", *AFT, 4, "clinic"),
    *product(["cure"], ("log-normal", "gamma"), (0.0, 0.3)),
]
#: Biases and the cure need fewer samples than rates of 5% do.
SHARES = {"strata": 0.5, "entry": 0.5, "cure": 0.25}


def replicate(cell: study.Cell, rng: np.random.Generator) -> Row:
    """Return the figures of one sample."""
    with warnings.catch_warnings():
        # Some of the times lie past the last inspection.
        warnings.simplefilter("ignore", StatisticalWarning)
        found = DESIGNS[cell[0]](*cell[1:], rng)
    return {"failed": found is None} | (found or {})


def summarise(cell: study.Cell, draws: pd.DataFrame) -> list[Row]:
    """Return a row for each figure, over the fits that did not fail."""
    means = draws.drop(columns="failed").mean()
    figures = means.filter(regex="^(covers|rejects|warned)").to_dict()
    for name in means.filter(regex="^error").index.str.removeprefix("error "):
        figures[f"bias / se, {name}"] = means[f"error {name}"] / means[f"se {name}"]
    if "square" in means:
        figures["RMSE over the maximum's"] = np.sqrt(
            means["square"] / means["square at the maximum"]
        )
    about = {"design": cell[0], "setting": ", ".join(map(str, cell[1:]))}
    about |= {"samples": len(draws), "failed": draws["failed"].sum()}
    return [about | {"figure": name, "value": value} for name, value in figures.items()]


if __name__ == "__main__":
    arguments = study.parse_arguments(__doc__, replicates=400)
    results = study.run(replicate, CELLS, arguments, lambda cell: SHARES.get(cell[0], 1))
    rows = [row for item in results.items() for row in summarise(*item)]
    study.report("small_samples", rows, ["design", "setting", "figure"], arguments)
