"""Small strata are fitted as a stack, which must give what each gives alone."""

import numpy as np
import pytest

from lifelines_mable import MABLEAFTFitter, MABLEPHFitter, MABLEPOFitter, simulate
from lifelines_mable.engine.solvers import _strata


@pytest.mark.parametrize(
    ("Fitter", "arguments"),
    [
        (MABLEAFTFitter, {"entry_col": "entry"}),
        (MABLEPHFitter, {"weights_col": "count"}),
        (MABLEPOFitter, {"right_truncation_col": "limit"}),
    ],
)
def test_a_stack_gives_the_fits_of_single_strata(Fitter, arguments, monkeypatch):
    visits = simulate.inspections(30, 1.0)
    df = simulate.sample(400, simulate.LogNormalMixture(), visits, link=Fitter._link.name, seed=0)
    df = df.assign(site=np.digitize(df.index, [40, 100, 250]), count=1 + df.index % 3)
    df = df.assign(entry=df["left"] / 2, limit=df["right"] + 9)
    # One stratum has no exact time, so its line of those terms is all padding.
    df.loc[(df["site"] == 0) & (df["left"] == df["right"]), "right"] += 0.1
    arguments = arguments | {"formula": "x1 + x2", "strata": "site"}
    settings = {"time_transform": "lognormal"}
    stacked = Fitter(**settings).fit(df, "left", "right", **arguments)
    assert stacked.degree_.min() > 0

    monkeypatch.setattr(_strata, "can_stack", lambda _: False)
    alone = Fitter(**settings).fit(df, "left", "right", **arguments)
    np.testing.assert_allclose(stacked.summary, alone.summary, rtol=1e-5)
    np.testing.assert_allclose(stacked.baseline_survival_, alone.baseline_survival_, atol=1e-6)
    np.testing.assert_allclose(stacked.degree_path_["AIC"], alone.degree_path_["AIC"], atol=1e-3)
