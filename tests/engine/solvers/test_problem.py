import numpy as np
import pytest

from lifelines_mable import MABLEAFTFitter


def test_holding_coefficients(cosmesis):
    fitter = MABLEAFTFitter(tau=100, x0={"treat": "RCT"}, degree=6)
    free = fitter.fit(cosmesis, "left", "right").log_likelihood_, fitter.AIC_
    fitter.fit(cosmesis, "left", "right", fixed_params=fitter.params_)
    assert (fitter.log_likelihood_, fitter.AIC_ + 2) == pytest.approx(free)
    fitter.fit(cosmesis, "left", "right", fixed_params={"treat": -0.3})
    assert fitter.params_.item() == -0.3
    assert fitter.standard_errors_.isna().all()
    assert fitter.log_likelihood_ < free[0] - 0.5
    with pytest.raises(ValueError, match="no free coefficient"):
        fitter.log_likelihood_ratio_test()


def test_lasso_sets_coefficients_to_zero(Fitter, mixed):
    df = mixed.assign(noise=np.random.default_rng(0).normal(size=150))
    coef = Fitter(penalizer=0.1, l1_ratio=1.0).fit(df, "left", "right").params_.droplevel(0)
    assert coef["noise"] == 0 != coef["x2"]
