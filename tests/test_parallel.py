"""Workers follow joblib's configuration, and their warnings reach the caller."""

import warnings

import joblib
import pytest
from joblib.parallel import ThreadingBackend
from lifelines import WeibullAFTFitter

from lifelines_mable import MABLEAFTFitter, k_fold_cross_validation


class CountingBackend(ThreadingBackend):
    def configure(self, n_jobs=1, **arguments):
        self.asked_for = n_jobs
        return super().configure(n_jobs, **arguments)


def test_the_number_of_workers_follows_the_configuration(mixed):
    fitter = MABLEAFTFitter(degree=0).fit(mixed, "left", "right")
    for call in (
        lambda **jobs: fitter.bootstrap(mixed, 2, seed=0, **jobs),
        lambda **jobs: k_fold_cross_validation(fitter, mixed, "left", "right", 2, **jobs),
    ):
        with joblib.parallel_config(backend := CountingBackend(), n_jobs=3):
            call()
            assert backend.asked_for == 3
            call(n_jobs=2)
            assert backend.asked_for == 2


@pytest.mark.parametrize("backend", ["sequential", "threading", "loky"])
@pytest.mark.parametrize(
    "fitter", [MABLEAFTFitter(degree=0), WeibullAFTFitter()], ids=["ours", "its"]
)
def test_a_warning_of_every_fold_comes_once(mixed, fitter, backend):
    # Ours doubts whole numbers beside robust errors, and lifelines doubts fractions without them.
    is_ours = isinstance(fitter, MABLEAFTFitter)
    arguments = {"weights_col": "w", "robust": is_ours}
    df = mixed.assign(
        w=300 if is_ours else 1.5, left=mixed["left"] + 1e-6, right=mixed["right"] + 1e-6
    )
    with warnings.catch_warnings(record=True) as caught, joblib.parallel_config(backend, n_jobs=2):
        warnings.simplefilter("always")
        k_fold_cross_validation(fitter, df, "left", "right", 3, fitter_kwargs=arguments)
    assert [each.filename for each in caught if "weights" in str(each.message)] == [__file__]
