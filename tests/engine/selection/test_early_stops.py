"""Leaving candidates short of their maxima must not change the answer."""

import numpy as np
import pytest
from scipy import stats

from lifelines_mable import simulate
from lifelines_mable.engine.selection import _smoothing


@pytest.mark.parametrize("options", [{}, {"strata": "site"}], ids=str)
def test_same_fit_if_every_candidate_reaches_its_maximum(Fitter, options, monkeypatch):
    law, truth = simulate.LogNormalMixture(), {"groups": np.arange(240) // 3, "frailty_sd": 0.2}
    df = simulate.sample(240, law, simulate.inspections(), link=Fitter._link.name, seed=0, **truth)
    df, options = df.assign(site=df.index % 4), options | {"formula": "x1 + x2"}
    quick = Fitter().fit(df, "left", "right", **options)
    for name in ("_STARTED", "_RANKED", "_CLOSE"):
        monkeypatch.setattr(_smoothing, name, 1e-8)
    full = Fitter().fit(df, "left", "right", **options)
    assert (abs(quick.params_ - full.params_) <= 0.05 * full.standard_errors_).all()
    ours, theirs = (f.predict_with_confidence(df[:2], times=[0.7, 2]) for f in (quick, full))
    error = (theirs["upper"] - theirs["lower"]) / 3.92
    assert (abs(ours["estimate"] - theirs["estimate"]) < 0.05 * error).all()
    np.testing.assert_allclose(quick.standard_errors_, full.standard_errors_, rtol=0.02)


def test_the_rough_quadrature_favours_no_candidate(Fitter):
    law, link = stats.weibull_min(2, scale=2), Fitter._link.name
    df = simulate.sample(2000, law, simulate.inspections(), link=link, seed=0)
    held = {"frailty_col": "pair", "fixed_params": {("frailty_", "sd"): 1e-4}}
    paired = Fitter().fit(df.assign(pair=df.index // 2), "left", "right", **held)
    ours, plain = (
        fitter.degree_path_.set_index(["time_transform", "s"])["weight"]
        for fitter in (paired, Fitter().fit(df, "left", "right"))
    )
    assert ours.sub(plain, fill_value=0).abs().max() < 0.02
