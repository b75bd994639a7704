import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from lifelines_mable import MABLEAFTFitter, simulate


@pytest.mark.parametrize("kind", ["rows", "clusters", "sampling weights"])
@pytest.mark.usefixtures("as_if_many_units")
def test_sandwich_against_numerical_derivatives(mixed, kind):
    rng = np.random.default_rng(0)
    df = mixed.assign(
        group=rng.integers(0, 40, 150), w=rng.uniform(0.5, 2, 150) if "weights" in kind else 1.0
    )
    design = np.column_stack([df[["x1", "x2"]], np.ones(150)])

    def rows(theta):
        law = stats.lognorm(np.exp(theta[3]), scale=np.exp(design @ theta[:3]))
        chance = np.where(
            df["left"] == df["right"],
            law.pdf(df["left"]),
            law.cdf(df["right"]) - law.cdf(df["left"]),
        )
        return df["w"].to_numpy() * np.log(chance)

    def jacobian(function, theta):
        return np.column_stack(
            [(function(theta + h) - function(theta - h)) / 2e-4 for h in 1e-4 * np.eye(4)]
        )

    theta = optimize.minimize(
        lambda t: -rows(t).sum(),
        np.zeros(4),
        method="Nelder-Mead",
        tol=1e-9,
        options={"maxfev": 5000},
    ).x
    bread = np.linalg.inv(jacobian(lambda t: jacobian(rows, t).sum(axis=0), theta))
    units = df["group"] if kind == "clusters" else df.index
    influence = pd.DataFrame(jacobian(rows, theta)).groupby(units).sum().to_numpy() @ bread

    fitter = MABLEAFTFitter(degree=0, time_transform="lognormal")
    cluster = "group" if kind == "clusters" else None
    fitter.fit(
        df, "left", "right", formula="x1 + x2", weights_col="w", robust=True, cluster_col=cluster
    )
    np.testing.assert_allclose(
        fitter.variance_matrix_, (influence.T @ influence)[:2, :2], rtol=1e-4
    )


def test_copies_within_clusters_add_no_information(Fitter, mixed):
    once = Fitter(degree=0, time_transform="weibull").fit(mixed, "left", "right", robust=True)
    copies = pd.concat([mixed.assign(id=mixed.index)] * 3)
    thrice = Fitter(degree=0, time_transform="weibull").fit(
        copies, "left", "right", cluster_col="id"
    )
    np.testing.assert_allclose(thrice.standard_errors_, once.standard_errors_, rtol=1e-4)
    limits = (
        f.predict_with_confidence(mixed.head(2), "survival_function", [1, 2])
        for f in (once, thrice)
    )
    pd.testing.assert_frame_equal(*limits, rtol=1e-4)


def test_errors_allow_for_the_degrees_of_freedom_as_in_least_squares():
    df = simulate.sample(40, stats.lognorm(0.5), coef=[0.2] * 12, seed=0)
    fitter = MABLEAFTFitter(time_transform="lognormal").fit(df, "left", "right")
    design = np.column_stack([df.iloc[:, 2:], np.ones(40)])
    squares = np.linalg.lstsq(design, np.log(df["left"]), rcond=None)[1]
    errors = np.sqrt(squares / (40 - 13) * np.linalg.inv(design.T @ design).diagonal()[:-1])
    # Without the correction the ratio is near the root of 27 / 40, or 0.82.
    assert np.mean(fitter.standard_errors_ / errors) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("selection", ["auto", "aic"])
def test_weights_next_to_one_change_no_error(cosmesis, selection):
    few, fitter = (
        cosmesis.iloc[::4],
        MABLEAFTFitter(degree_selection=selection, time_transform="weibull"),
    )
    plain = fitter.fit(few, "left", "right").standard_errors_
    fitter.fit(few.assign(w=1.000001), "left", "right", weights_col="w", weights_type="counts")
    np.testing.assert_allclose(fitter.standard_errors_, plain, rtol=1e-5)
