import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from lifelines_mable import MABLEAFTFitter
from lifelines_mable.engine._threads import serial_blas


def threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture(autouse=True)
def _two_threads():
    with threadpool_limits(2, "blas"):
        if threads() != {2}:
            pytest.skip("This BLAS has no threads to set.")
        yield


def test_a_fit_leaves_the_threads_as_they_were(mixed):
    MABLEAFTFitter().fit(mixed, "left", "right")
    assert threads() == {2}
    with pytest.raises(KeyboardInterrupt), serial_blas(1):
        raise KeyboardInterrupt
    assert threads() == {2}


def test_overlapping_fits_may_end_in_any_order():
    first, second = serial_blas(1), serial_blas(1)
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert threads() == {1}
    second.__exit__(None, None, None)
    assert threads() == {2}


def test_a_wide_design_keeps_its_threads():
    with serial_blas(500):
        assert threads() == {2}
