"""Requests that could never be met are refused before memory is taken for them."""

import itertools
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from formulaic import Formula
from scipy import sparse, stats

from lifelines_mable import MABLEAFTFitter, MABLEFitter, simulate
from lifelines_mable.sklearn import MABLERegressor

NAMES = [f"v{i}" for i in range(30)]
HUGE, LAW = 10**12, stats.expon()


def with_formula(formula, argument="formula"):
    def call(_, df):
        columns = np.random.default_rng(0).integers(0, 2, (len(df), len(NAMES)))
        df = df.join(pd.DataFrame(columns, columns=NAMES))
        return MABLEAFTFitter().fit(df, "left", "right", **{argument: formula})

    return call


def coefficients(formula, df):
    df = df.join(
        pd.DataFrame(np.random.default_rng(0).normal(size=(len(df), 6)), columns=[*"abcdef"])
    )
    fitter = MABLEAFTFitter(degree=0, penalizer=1.0).fit(df, "left", "right", formula=formula)
    return fitter.params_["gamma_"].index.tolist()


REQUESTS = {
    "a power": with_formula(f"({' + '.join(NAMES)})**12"),
    "a huge power": with_formula(f"({' + '.join(NAMES)})^{HUGE}", "cure"),
    "a product": with_formula(" * ".join(NAMES), "ancillary"),
    "a product of sums": with_formula(":".join([f"({' + '.join(NAMES)})"] * 8)),
    "a product of levels": with_formula(":".join(f"C({name})" for name in NAMES)),
    "a grid": lambda f, df: f.predict_marginal(df, at=dict.fromkeys(["x1", "x2"], range(10**4))),
    "endless values": lambda f, df: f.plot_marginal(df, at={"x1": itertools.count()}),
    "curves": lambda f, df: f.plot_partial_effects_on_outcome("x1", range(HUGE)),
    "subjects to plot": lambda f, df: f.plot_hazard(df.loc[df.index.repeat(100)]),
    "resamples": lambda f, df: f.bootstrap(df, 10**9),
    "workers": lambda f, df: f.bootstrap(df, n_jobs=10**6),
    "times": lambda f, df: f.predict_survival_function(df, range(HUGE)),
    "a timeline": lambda f, df: f.fit(df, "left", "right", timeline=range(HUGE)),
    "decimals": lambda f, df: f.print_summary(10**9),
    "an origin": lambda f, df: MABLEFitter().fit(df["left"], df["right"], origin=(-1e9, 0)),
    "rows": lambda *_: simulate.sample(HUGE, LAW),
    "cases": lambda *_: simulate.line_list(HUGE, LAW),
    "inspections": lambda *_: simulate.sample(10, LAW, simulate.inspections(HUGE)),
    "sparse features": lambda *_: MABLERegressor().fit(sparse.eye(10**6, format="csr"), None),
}


@pytest.mark.parametrize("name", REQUESTS)
def test_refusals(mixed, name):
    fitter = MABLEAFTFitter(degree=0).fit(mixed, "left", "right")
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"limit|typical delay"):
            REQUESTS[name](fitter, mixed)
        assert tracemalloc.get_traced_memory()[1] < 1e8
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "formula", ["(d + b + a + c)**3", "(b:a + c + d:e + f)^4 - c:f", "b * a * (c + d):e", "(a)**1"]
)
def test_terms_come_in_formulaics_order(formula, mixed):
    assert coefficients(formula, mixed) == list(map(str, Formula(formula)))[1:]


def test_a_high_power_of_few_terms_is_no_burden(mixed):
    assert len(coefficients(f"(a + b + c + d + e)**{HUGE}", mixed)) == 2**5 - 1
