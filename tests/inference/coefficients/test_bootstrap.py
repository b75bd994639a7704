import joblib
import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import ConvergenceWarning
from scipy import stats

from lifelines_mable import MABLEAFTFitter, k_fold_cross_validation, simulate


def test_bootstrap_draws_whole_clusters(Fitter, mixed):
    copies = pd.concat([mixed.assign(id=mixed.index)] * 3)
    once = Fitter(degree=0).fit(mixed, "left", "right").bootstrap(mixed, 10, seed=0)
    thrice = Fitter(degree=0).fit(copies, "left", "right", cluster_col="id")
    np.testing.assert_allclose(thrice.bootstrap(copies, 10, seed=0).params, once.params, atol=1e-6)


@pytest.mark.parametrize("method", ["bootstrap", "profile_confidence_intervals"])
def test_refits_need_the_training_table(mixed, method):
    with pytest.raises(ValueError, match="not the table"):
        getattr(MABLEAFTFitter().fit(mixed, "left", "right"), method)(mixed.assign(x1=-mixed["x1"]))


def test_bootstrap_agrees_with_the_analytic_errors():
    df = simulate.sample(1000, stats.weibull_min(2, scale=2), simulate.inspections(), seed=0)
    fitter = MABLEAFTFitter(degree=0).fit(df, "left", "right")
    result = fitter.bootstrap(df, seed=0)
    assert (result.params.shape, result.n_failed) == ((200, 2), 0)
    np.testing.assert_allclose(result.summary["se(coef)"], fitter.standard_errors_, rtol=0.2)


def test_each_resample_chooses_its_own_baseline(two_modes):
    result = MABLEAFTFitter().fit(two_modes, "left", "right").bootstrap(two_modes, 5, seed=0)
    assert len(result.choices[["time_transform", "s"]].drop_duplicates()) > 1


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


@pytest.mark.parametrize("transform", ["weibull", "linear"])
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
