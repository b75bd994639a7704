"""Shortcuts for large samples must not change the answer."""

import numpy as np
import pytest

from lifelines_mable import MABLEAFTFitter, simulate
from lifelines_mable.engine.likelihood import _log_likelihood
from lifelines_mable.engine.selection import _binned_likelihood, _parametric


def large_table(n, link="aft"):
    return simulate.sample(
        n, simulate.LogNormalMixture(), simulate.inspections(), link=link, seed=0
    )


@pytest.mark.parametrize("rare_rows", [0, 6])
@pytest.mark.usefixtures("at_the_maximum")
def test_same_fit_without_a_subsample_to_start_from(rare_rows, monkeypatch, assert_same_fit):
    df = large_table(9000)
    if rare_rows:
        df["rare"] = np.arange(len(df)) < rare_rows
    quick = MABLEAFTFitter().fit(df, "left", "right")
    assert quick.convergence_.converged
    assert quick.score(df) * len(df) == pytest.approx(quick.log_likelihood_, abs=1e-6)

    monkeypatch.setattr(_parametric, "_SUBSAMPLE_ROWS", len(df))
    assert_same_fit(quick, MABLEAFTFitter().fit(df, "left", "right"), rtol=1e-4)


def test_same_fit_without_interpolation(Fitter, monkeypatch):
    df = large_table(6000, Fitter._link.name).assign(entry=lambda df: df["left"] / 3)
    quick = Fitter().fit(df, "left", "right", entry_col="entry")
    monkeypatch.setattr(_log_likelihood, "MANY_ROWS", len(df))
    exact = Fitter().fit(df, "left", "right", entry_col="entry")
    assert 0 < abs(quick.log_likelihood_ - exact.log_likelihood_) < 0.01
    assert (abs(quick.params_ - exact.params_) < 1e-3 * exact.standard_errors_).all()
    np.testing.assert_allclose(quick.standard_errors_, exact.standard_errors_, rtol=1e-3)


@pytest.mark.parametrize(
    "options", [{"ancillary": "x2"}, {"cure": "x2"}, {"robust": True}], ids=str
)
def test_same_blocks_without_interpolation(options, monkeypatch):
    truth = {"cure": (-1, 0, 0.5)} if "cure" in options else {"ancillary": (0, 0.1)}
    visits = simulate.inspections(12, 2.0, exact_share=0.3 * ("cure" not in options))
    df = simulate.sample(5000, simulate.LogNormalMixture(), visits, seed=0, **truth)
    fitter = MABLEAFTFitter(time_transform="lognormal")
    quick = fitter.fit(df, "left", "right", **options).summary
    monkeypatch.setattr(_log_likelihood, "MANY_ROWS", len(df))
    exact = fitter.fit(df, "left", "right", **options).summary
    assert 0 < (abs(quick["coef"] - exact["coef"]) / exact["se(coef)"]).max() < 0.01
    np.testing.assert_allclose(quick["se(coef)"], exact["se(coef)"], rtol=0.01)


def test_bins_keep_the_candidates_that_carry_weight(Fitter, monkeypatch):
    df = large_table(6000, Fitter._link.name)
    quick = Fitter().fit(df, "left", "right")
    monkeypatch.setattr(_binned_likelihood, "_LARGE", len(df))
    full = Fitter().fit(df, "left", "right")
    kept, weights = (
        f.degree_path_.set_index(["time_transform", "s"])["weight"] for f in (quick, full)
    )
    assert len(kept) < len(weights)
    assert weights[weights.index.isin(kept.index)].sum() > 0.9
    assert (abs(quick.params_ - full.params_) < 0.1 * full.standard_errors_).all()
    np.testing.assert_allclose(quick.standard_errors_, full.standard_errors_, rtol=0.02)
