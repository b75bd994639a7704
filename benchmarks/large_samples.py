"""What must hold in samples that are too large for the tests. It fails if something does not."""

import argparse
from unittest import mock

import numpy as np
import study
from scipy import stats

from lifelines_mable import MABLEAFTFitter, simulate


def two_modes(n: int) -> None:
    """Past 10,000 rows the degree grows, and the reported log-likelihood is still exact."""
    df = simulate.sample(n, simulate.LogNormalMixture(), simulate.inspections(), seed=0)
    # Scores equal that log-likelihood only at the maximum, before the step for bias.
    with mock.patch("lifelines_mable.inference._fit.with_bias_step", lambda _, found, __: found):
        fitter = MABLEAFTFitter().fit(df, "left", "right")
    assert fitter.convergence_.converged
    assert fitter.degree_ > 40
    np.testing.assert_allclose(fitter.score(df) * n, fitter.log_likelihood_, atol=1e-6, rtol=0)


def smooth_law(n: int) -> None:
    """Check that a law beside the families needs few parameters, in half as many rows."""
    df = simulate.sample(n // 2, stats.gamma(3, scale=0.6), simulate.inspections(), seed=0)
    assert 4 < MABLEAFTFitter().fit(df, "left", "right").effective_df_ <= 4 + 10


def whole_days(n: int) -> None:
    """Check that the quadrature's errors, which equal cases repeat, do not bend a law."""
    df = simulate.line_list(n, stats.lognorm(0.5, scale=5), max_window=10, seed=0)
    fitter = MABLEAFTFitter().fit(df, "left", "right", **study.LINE_LIST | {"growth_rate": 0.1})
    assert fitter.convergence_.converged
    assert fitter.effective_df_ <= 2 + 8
    np.testing.assert_allclose(fitter.median_survival_time_, 5, rtol=0.02)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="20,000 rows in place of 100,000")
    rows = 20_000 if parser.parse_args().quick else 100_000
    for check in (two_modes, smooth_law, whole_days):
        check(rows)
        print(f"{check.__name__}: holds in {rows:,} rows")
