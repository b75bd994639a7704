import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning
from scipy import optimize, stats

from lifelines_mable import MABLEAFTFitter, simulate


@pytest.mark.parametrize("kind", ["rows", "clusters", "sampling weights"])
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
    once = Fitter(degree=3).fit(mixed, "left", "right", robust=True)
    copies = pd.concat([mixed.assign(id=mixed.index)] * 3)
    thrice = Fitter(degree=3).fit(copies, "left", "right", cluster_col="id")
    np.testing.assert_allclose(thrice.standard_errors_, once.standard_errors_, rtol=1e-4)
    limits = (
        f.predict_with_confidence(mixed.head(2), "survival_function", [1, 2])
        for f in (once, thrice)
    )
    pd.testing.assert_frame_equal(*limits, rtol=1e-4)


def test_doubtful_variances_are_announced(mixed):
    with pytest.warns(StatisticalWarning, match="not whole numbers"):
        MABLEAFTFitter().fit(mixed.assign(w=0.7), "left", "right", weights_col="w")
    with pytest.warns(StatisticalWarning, match="only 3 clusters"):
        MABLEAFTFitter().fit(mixed.assign(c=mixed.index % 3), "left", "right", cluster_col="c")


def test_a_flexible_fit_with_many_covariates_and_few_events_is_announced():
    df = simulate.sample(70, simulate.LogNormalMixture(sigma=0.1), coef=[0.1] * 6, seed=0)
    with pytest.warns(StatisticalWarning, match="may be fitting noise"):
        MABLEAFTFitter(degree=[0, 14, 200]).fit(df, "left", "right")


def test_small_samples_pay_for_the_choice_of_model(cosmesis, capsys):
    few = cosmesis.iloc[::4]
    events = np.isfinite(few["right"]).sum()
    for df, factor in [(cosmesis, 1), (few, 0.8 + 2 * 3 / events)]:
        chosen, given = (MABLEAFTFitter(degree=d).fit(df, "left", "right") for d in (None, 0))
        assert chosen.degree_ == 0
        np.testing.assert_allclose(chosen.variance_matrix_, factor * given.variance_matrix_)
    chosen.print_summary()
    assert f"times {factor:.2f} for a small sample" in capsys.readouterr().out
