import joblib
import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import ConvergenceWarning, StatisticalWarning
from scipy import optimize, stats

from lifelines_mable import MABLEAFTFitter, k_fold_cross_validation, simulate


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


def test_bootstrap_draws_whole_clusters(Fitter, mixed):
    copies = pd.concat([mixed.assign(id=mixed.index)] * 3)
    once = Fitter(degree=0).fit(mixed, "left", "right").bootstrap(mixed, 10, seed=0)
    thrice = Fitter(degree=0).fit(copies, "left", "right", cluster_col="id")
    np.testing.assert_allclose(thrice.bootstrap(copies, 10, seed=0).params, once.params, atol=1e-6)


def test_doubtful_variances_are_announced(mixed):
    with pytest.warns(StatisticalWarning, match="not whole numbers"):
        MABLEAFTFitter().fit(mixed.assign(w=0.7), "left", "right", weights_col="w")
    with pytest.warns(StatisticalWarning, match="only 3 clusters"):
        MABLEAFTFitter().fit(mixed.assign(c=mixed.index % 3), "left", "right", cluster_col="c")


def test_a_flexible_fit_with_many_covariates_and_few_events_is_announced():
    df = simulate.sample(70, simulate.LogNormalMixture(sigma=0.1), coef=[0.1] * 6, seed=0)
    with pytest.warns(StatisticalWarning, match="may be fitting noise"):
        MABLEAFTFitter(degree=[0, 14, 200]).fit(df, "left", "right")


def test_holding_coefficients(cosmesis):
    fitter = MABLEAFTFitter(tau=100, x0={"treat": "RCT"}, degree=6)
    free = fitter.fit(cosmesis, "left", "right").log_likelihood_, fitter.AIC_
    fitter.fit(cosmesis, "left", "right", fixed_params=fitter.params_)
    assert (fitter.log_likelihood_, fitter.AIC_ + 2) == pytest.approx(free)
    fitter.fit(cosmesis, "left", "right", fixed_params={"treat": -0.3})
    assert fitter.params_.item() == -0.3
    assert fitter.standard_errors_.isna().all()
    assert fitter.log_likelihood_ < free[0] - 0.5
    assert fitter.log_likelihood_ratio_test().degrees_freedom == 0


def test_lasso_sets_coefficients_to_zero(Fitter, mixed):
    df = mixed.assign(noise=np.random.default_rng(0).normal(size=150))
    coef = Fitter(penalizer=0.1, l1_ratio=1.0).fit(df, "left", "right").params_.droplevel(0)
    assert coef["noise"] == 0 != coef["x2"]


@pytest.mark.parametrize("method", ["bootstrap", "profile_confidence_intervals"])
def test_refits_need_the_training_table(mixed, method):
    with pytest.raises(ValueError, match="not the table"):
        getattr(MABLEAFTFitter().fit(mixed, "left", "right"), method)(mixed.assign(x1=-mixed["x1"]))


def test_bootstrap_agrees_with_the_analytic_errors():
    df = simulate.sample(1000, stats.weibull_min(2, scale=2), simulate.inspections(), seed=0)
    fitter = MABLEAFTFitter().fit(df, "left", "right")
    result = fitter.bootstrap(df, seed=0)
    assert (result.params.shape, result.n_failed) == ((200, 2), 0)
    assert result.choices["degree"].nunique() > 1
    np.testing.assert_allclose(result.summary["se(coef)"], fitter.standard_errors_, rtol=0.2)


def test_bootstrap_reports_failures(mixed):
    df = mixed.assign(rare=mixed.index == mixed.index[mixed["left"] == mixed["right"]][0])
    with pytest.warns(ConvergenceWarning, match="of 12 resamples failed.*'rare' is constant"):
        result = MABLEAFTFitter(degree=0).fit(df, "left", "right").bootstrap(df, 12, seed=0)
    assert sorted([*result.params.index, *result.failures.index]) == list(range(12))


def resampled(df, n_jobs):
    draws = MABLEAFTFitter().fit(df, "left", "right").bootstrap(df, 6, seed=1, n_jobs=n_jobs).params
    scores = k_fold_cross_validation(
        MABLEAFTFitter(), df, "left", "right", 3, seed=1, n_jobs=n_jobs
    )
    return np.append(draws, scores)


def test_one_seed_gives_one_result_on_any_workers(mixed):
    np.testing.assert_allclose(resampled(mixed, 2), resampled(mixed, 1), rtol=1e-12)


@pytest.mark.parametrize("transform", ["auto", "weibull", "linear"])
def test_workers_fit_the_model_that_was_asked_for(Fitter, cosmesis, transform):
    fitter = Fitter(degree=3, time_transform=transform).fit(cosmesis, "left", "right")
    serial, parallel = (fitter.bootstrap(cosmesis, 2, seed=0, n_jobs=n) for n in (1, 2))
    np.testing.assert_allclose(parallel.params, serial.params, rtol=1e-12)


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_dask_gives_the_serial_numbers(mixed):
    from distributed import Client, LocalCluster

    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
    )
    with cluster, Client(cluster) as client, joblib.parallel_config("dask"):
        found = resampled(mixed, -1)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0
    np.testing.assert_allclose(found, resampled(mixed, 1), rtol=1e-12)


def test_small_samples_pay_for_the_choice_of_model(cosmesis, capsys):
    few = cosmesis.iloc[::4]
    events = np.isfinite(few["right"]).sum()
    for df, factor in [(cosmesis, 1), (few, 0.8 + 2 * 3 / events)]:
        chosen, given = (MABLEAFTFitter(degree=d).fit(df, "left", "right") for d in (None, 0))
        assert chosen.degree_ == 0
        np.testing.assert_allclose(chosen.variance_matrix_, factor * given.variance_matrix_)
    chosen.print_summary()
    assert f"times {factor:.2f} for a small sample" in capsys.readouterr().out
