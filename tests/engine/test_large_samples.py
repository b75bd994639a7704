"""Shortcuts for large samples must not change the answer."""

import numpy as np
import pytest

from lifelines_mable import MABLEAFTFitter, simulate
from lifelines_mable.engine.search import _pilot
from lifelines_mable.engine.solve import _newton


@pytest.mark.parametrize("rare_rows", [0, 6])
def test_same_fit_without_the_shortcuts(rare_rows, monkeypatch, assert_same_fit):
    df = simulate.sample(40_000, simulate.LogNormalMixture(), simulate.inspections(), seed=0)
    if rare_rows:
        df["rare"] = np.arange(len(df)) < rare_rows
    quick = MABLEAFTFitter().fit(df, "left", "right")
    assert quick.convergence_.converged
    assert quick.degree_ > 10
    assert quick.score(df) * len(df) == pytest.approx(quick.log_likelihood_, abs=1e-6)

    monkeypatch.setattr(_pilot, "_SKETCH_ROWS", len(df))
    monkeypatch.setattr(_newton, "_LARGE", len(df))
    assert_same_fit(quick, MABLEAFTFitter().fit(df, "left", "right"), rtol=1e-4)
