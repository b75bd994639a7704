import numpy as np
import pytest
from scipy import integrate, optimize, stats

from lifelines_mable import MABLEAFTFitter, simulate


def test_residuals_against_their_definitions(Fitter, mixed):
    df = mixed.assign(entry=mixed["left"] / 4)
    fitter = Fitter(degree=3, time_transform="weibull").fit(df, "left", "right", entry_col="entry")
    df = df.head(30)
    hazards = {
        c: np.diag(fitter.predict_cumulative_hazard(df, times=df[c]))
        for c in ("left", "right", "entry")
    }
    a, b = hazards["left"] - hazards["entry"], hazards["right"] - hazards["entry"]
    np.testing.assert_allclose(fitter.compute_residuals(df, "cox_snell"), np.column_stack([a, b]))

    martingale, deviance = (
        fitter.compute_residuals(df, kind)[kind] for kind in ("martingale", "deviance")
    )
    for i, (low, high) in enumerate(zip(a, b, strict=True)):

        def loss(log_rate, low=low, high=high):
            rate = np.exp(log_rate)
            return rate * low - (
                log_rate if low == high else np.log(-np.expm1(rate * (low - high)))
            )

        mean = low
        if low < high:
            mean = integrate.quad(lambda h: h * np.exp(-h), low, high)[0] / (
                np.exp(-low) - np.exp(-high)
            )
        gain = (
            loss(0) - optimize.minimize_scalar(loss, bounds=(-25, 25), options={"xatol": 1e-9}).fun
        )
        assert martingale[i] == pytest.approx(1 - mean, abs=1e-7)
        assert deviance[i] == pytest.approx(np.sign(1 - mean) * np.sqrt(2 * gain), abs=1e-4)


def test_cox_residuals_are_refused(mixed):
    with pytest.raises(ValueError, match="partial likelihood"):
        MABLEAFTFitter().fit(mixed, "left", "right").compute_residuals(mixed, "schoenfeld")


def test_residual_plot_tells_a_right_model_from_a_wrong_one():
    df = simulate.sample(2000, simulate.LogNormalMixture(), simulate.inspections(), seed=0)
    distances = []
    for degree in (None, 0):
        ax = MABLEAFTFitter(degree=degree).fit(df, "left", "right").plot_residuals(df)
        x, y = ax.lines[-2].get_data()
        distances.append(np.abs(x - y)[x < 1.5].max())
    assert distances[0] < 0.1 < 0.2 < distances[1]


def test_draws_follow_the_model_within_each_interval(Fitter, two_modes):
    fitter = Fitter(degree=8, time_transform="weibull").fit(two_modes, "left", "right")
    draws = fitter.sample_event_times(two_modes, 10, seed=0)
    assert draws.equals(fitter.sample_event_times(two_modes, 10, seed=0))
    exact = two_modes["left"] == two_modes["right"]
    assert draws[exact].eq(two_modes["left"][exact], axis=0).all(axis=None)

    df, draws = two_modes[~exact], draws[~exact]
    start, end, *drawn = (
        np.diag(fitter.predict_survival_function(df, times))
        for times in (df["left"], df["right"], *draws.T.to_numpy())
    )
    assert (draws.gt(df["left"], axis=0) & draws.le(df["right"], axis=0)).all(axis=None)
    assert stats.kstest(np.ravel((start - drawn) / (start - end)), "uniform").pvalue > 0.001
