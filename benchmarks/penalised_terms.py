"""Smooth effects, effects that change with time, the test of proportional hazards, and spikes."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import study
from lifelines import CoxPHFitter
from lifelines.statistics import proportional_hazard_test

from lifelines_mable import simulate
from lifelines_mable.inference._new_data import read_for_refits, read_terms
from lifelines_mable.inference.diagnostics._time_check import time_tests

SEEN = {"exact": simulate.right_censoring(8), "visits": simulate.inspections(8, 1.0, exact_share=0)}
#: Log hazard ratios, or log paces, along age and along time.
CURVES = {
    "none": lambda age: 0 * age,
    "straight": lambda age: 0.03 * age,
    "U-shaped": lambda age: 0.0016 * (age - 55) ** 2,
    "threshold": lambda age: 0.05 * np.maximum(age - 60, 0),
    "jump": lambda age: 0.7 * (age > 61),
}
COURSES = {
    "constant": lambda t: -0.5 + 0 * t,
    "delayed": lambda t: -0.8 * (t > 1),
    "fading": lambda t: -1.2 * np.exp(-t),
}
AGES, TIMES = np.arange(32, 79, 2), np.linspace(0.4, 3, 14)
GRID = np.linspace(0, 40, 8001)
TERM, SHARE = 36, 0.6
ARMS = pd.DataFrame({"arm": [0, 1], "z": 0.0})


def covers(limits: pd.DataFrame, truth: np.ndarray) -> float:
    """Return the percentage of the limits that hold the truth."""
    return 100 * ((limits["lower"] <= truth) & (truth <= limits["upper"])).mean()


def cumulative_hazard(link: str, baseline: str, eta: np.ndarray) -> np.ndarray:
    """Return it on `GRID`, given the log hazard ratio or the log pace in each of its cells."""
    shares = -np.expm1(-(hazards := np.geomspace(1e-9, 30, 20_000)))
    times = study.BASELINES[baseline].ppf(shares)
    clock = GRID if link == "aft" else np.interp(GRID, times, hazards)
    exposure = np.append(0, (np.exp(eta) * np.diff(clock)).cumsum())
    return np.interp(exposure, times, hazards) if link == "aft" else exposure


def trial(
    link: str, baseline: str, course: str, seen: str, rng: np.random.Generator, size: float = 1.0
) -> tuple[pd.DataFrame, list[np.ndarray]]:
    """Return 600 patients, and each arm's cumulative hazard at ``z = 0``."""
    effect = size * COURSES[course]((GRID[1:] + GRID[:-1]) / 2)
    arm, z, times = np.arange(600) % 2, rng.choice([-1, 0, 1], 600), np.empty(600)
    for a, b in product((0, 1), (-1, 0, 1)):
        rows, curve = (arm == a) & (z == b), cumulative_hazard(link, baseline, a * effect + 0.3 * b)
        times[rows] = np.interp(rng.exponential(size=rows.sum()), curve, GRID)
    left, right = SEEN[seen](times, rng)
    df = pd.DataFrame({"left": left, "right": right, "arm": arm, "z": z})
    return df, [cumulative_hazard(link, baseline, a * effect) for a in (0, 1)]


def smooth(link: str, curve: str, seen: str, rng: np.random.Generator) -> dict[str, Any]:
    """Compare each age with 50, by ``s(age)`` and by a straight line."""
    age, x = rng.uniform(30, 80, 500), np.arange(500) % 2
    size = 1.0 if link == "ph" else -0.5
    eta = CURVES[curve](age) - CURVES[curve](np.array(55)) - 0.5 * x
    # A Weibull law of shape 2 is both kinds of model.
    left, right = SEEN[seen](2 * (rng.exponential(size=500) / np.exp(eta)) ** 0.5, rng)
    df = pd.DataFrame({"left": left, "right": right, "age": age, "x": x})
    truth = size * (CURVES[curve](ages := AGES[AGES != 50]) - CURVES[curve](np.array(50)))
    fitter, warned = study.try_fit(df, link, {"formula": "x + s(age)"})
    found = fitter.predict_ratio(df.head(1), at={"age": [50, *ages]})
    tests = fitter.smooth_terms_.iloc[0]
    row = {
        "warned": 100 * warned,
        "band": covers(found, np.exp(truth)),
        "df": tests["effective_df"],
    }
    row |= {"any_effect": 100 * (tests["p"] < 0.05), "bends": 100 * (tests["p_linear"] < 0.05)}
    row["squared_error"] = np.mean((np.log(found["estimate"]) - truth) ** 2)
    if curve == "straight":
        slope = study.try_fit(df, link, {"formula": "x + age"})[0].params_.iloc[-1]
        row["squared_error_of_line"] = np.mean((slope * (ages - 50) - truth) ** 2)
    return row


def changing(link: str, course: str, seen: str, rng: np.random.Generator) -> dict[str, Any]:
    """Fit the arm's effect over time, and each arm's survival."""
    size = 1.0 if link == "ph" else 0.5
    df, hazards = trial(link, "gamma", course, seen, rng, size)
    fitter, warned = study.try_fit(df, link, {"time_varying_effects": "arm"})
    truth = np.exp(COURSES[course](TIMES) * (size if link == "ph" else -size))
    found = fitter.predict_ratio(ARMS, at={"arm": [0, 1]}, times=TIMES)
    curves = fitter.predict_with_confidence(ARMS, times=TIMES[1::3])
    row = {"warned": 100 * warned, "band": covers(found, truth)}
    for arm, hazard in enumerate(hazards):
        survival = np.exp(-np.interp(TIMES[1::3], GRID, hazard))
        row[f"survival_{arm}"] = covers(curves[curves["subject"] == arm], survival)
    test = fitter.time_varying_effects_.iloc[0]
    return row | {"df": test["effective_df"], "bends": 100 * (test["p_constant"] < 0.05)}


def check(link: str, case: str, seen: str, rng: np.random.Generator) -> dict[str, Any]:
    """Test the arm against time, beside lifelines' test on exact times."""
    course, baseline = (case, "gamma") if case in COURSES else ("constant", case)
    df, _ = trial(link, baseline, course, seen, rng, 1.0 if course == "constant" else 0.6)
    fitter, _ = study.try_fit(df, link)
    # These are the rows "time" of check_assumptions, without its refits.
    result = fitter._result
    data = read_for_refits(result, df)._replace(terms=read_terms(result, df))
    row = {"bends": 100 * (next(time_tests(result, data, result.model))[2].p < 0.05)}
    if seen == "exact" and link == "ph":
        df = df.assign(seen=df["left"] == df["right"]).drop(columns="right")
        test = proportional_hazard_test(CoxPHFitter().fit(df, "left", "seen"), df, "rank")
        row["lifelines"] = 100 * (test.summary["p"]["arm"] < 0.05)
    return row


def spike(link: str, size: int, seen: str, rng: np.random.Generator) -> dict[str, Any]:
    """Let a share of the loans that reach their term end there, and judge both sides of it."""
    arm, ends = np.arange(size) % 2, rng.uniform(20, 150, size)
    times = 40 * rng.weibull(1.5, size) * np.exp(0.5 * arm)
    times = np.where((times > TERM) & (rng.random(size) < SHARE), TERM, times)
    left, right = np.minimum(times, ends), np.where(times <= ends, times, np.inf)
    if seen == "months":
        left, right = np.where(times <= ends, np.ceil(left), np.floor(left)), np.ceil(right)
    if seen == "visits":
        left, right = simulate.inspections(8, 20, exact_share=0.3)(times, rng)
    df = pd.DataFrame({"left": left, "right": right, "arm": arm})
    fitter, warned = study.try_fit(df, link)
    row = {"warned": 100 * warned, "found": 100 * (fitter.spikes_["time"].tolist() == [TERM])}
    for name, at in {"before": [12, 24, 35], "after": [36, 48, 60]}.items():
        truth = np.exp(-((np.array(at) / 40 / np.exp([[0], [0.5]])) ** 1.5)).ravel()
        limits = fitter.predict_with_confidence(ARMS, times=at)
        row[name] = covers(limits, truth * (1 - SHARE * (name == "after")))
    return row


def no_spike(baseline: str, size: int, seen: str, rng: np.random.Generator) -> dict[str, Any]:
    """Look for spikes in a smooth law: at instants, on two grids, and at heaped visits."""
    df = simulate.sample(size, study.BASELINES[baseline], simulate.right_censoring(8), seed=rng)
    left, right = df["left"], df["right"]
    if seen in ("fine grid", "coarse grid"):
        step = 0.02 if seen == "fine grid" else 0.4
        df["right"] = np.ceil(right / step)
        df["left"] = np.where(left == right, df["right"], np.floor(left / step))
    if seen == "heaped visits":
        # Visits are due every 0.25. Most are on time, and those at whole times are seldom missed.
        due = np.arange(1, 33) / 4
        visits = due + rng.uniform(-0.1, 0.1, (size, 32)) * (rng.random((size, 32)) < 0.2)
        visits[rng.random((size, 32)) < np.where(due % 1, 0.3, 0.02)] = np.nan
        df["left"] = np.where(visits < left.to_numpy()[:, None], visits, 0).max(axis=1)
        df["right"] = np.where(visits >= right.to_numpy()[:, None], visits, np.inf).min(axis=1)
    fitter, warned = study.try_fit(df, "ph", {"formula": "1"}, degree=1, time_transform="weibull")
    return {"warned": 100 * warned, "found": 100 * (fitter is not None and len(fitter.spikes_) > 0)}


PARTS = {each.__name__: each for each in (smooth, changing, check, spike, no_spike)}
SMOOTH_LAWS = ("Weibull 0.6", "Gompertz", "two modes", "skewed mixture")
CELLS = [
    *product(["smooth"], ["ph"], CURVES, SEEN),
    *product(["smooth"], ["aft"], ["straight", "U-shaped", "threshold"], ["visits"]),
    *product(["changing"], ["ph", "aft"], COURSES, SEEN),
    *product(["check"], ["ph"], [*COURSES, "two modes"], SEEN),
    *product(["check"], ["aft"], ["constant", "two modes"], SEEN),
    *product(["spike"], ["aft", "ph"], [500], ["exact", "months", "visits"]),
    *product(["no_spike"], SMOOTH_LAWS, [300, 5000], ["fine grid", "coarse grid", "heaped visits"]),
]


def replicate(cell: study.Cell, rng: np.random.Generator) -> dict[str, Any]:
    """Run one sample of the cell's part."""
    return PARTS[cell[0]](*cell[1:], rng)


def share(cell: study.Cell) -> float:
    """Give more samples to the cells that measure the level of a test."""
    if cell[:2] == ("changing", "aft"):
        return 0.5
    is_null = cell[0] in ("smooth", "check") and cell[2] in (
        "none",
        "straight",
        "constant",
        "two modes",
    )
    return 2.5 if is_null else 1.0


if __name__ == "__main__":
    arguments = study.parse_arguments(__doc__, replicates=200)
    keys = ["part", "model", "case", "seen"]
    rows = [
        dict(zip(keys, map(str, cell), strict=True)) | {"replicates": len(draws), **draws.mean()}
        for cell, draws in study.run(replicate, CELLS, arguments, share).items()
    ]
    study.report("penalised_terms", rows, keys, arguments)
