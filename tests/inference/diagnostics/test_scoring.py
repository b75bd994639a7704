import numpy as np
import pytest
from lifelines.utils import concordance_index

from lifelines_mable import MABLEAFTFitter, metrics


def test_concordance(Fitter, mixed, durations):
    fitter = Fitter().fit(mixed, "left", "right")
    expected = metrics.interval_concordance_index(
        mixed["left"], mixed["right"], fitter.predict_median(mixed)
    )
    assert fitter.concordance_index_ == fitter.score(mixed, "concordance_index") == expected > 0.7
    fitter.fit_right_censoring(durations, "T", "E")
    assert fitter.concordance_index_ == concordance_index(
        durations["T"], fitter.predict_median(durations), durations["E"]
    )


def test_rows_beyond_the_support_are_announced(mixed):
    fitter = MABLEAFTFitter(time_transform="linear", degree=8).fit(mixed, "left", "right")
    far = mixed.head(2).assign(left=[1.0, 500.0], right=[2.0, 600.0])
    with pytest.warns(Warning, match="no chance to rows 1"):
        assert fitter.score(far) == -np.inf
    with pytest.raises(ValueError, match="no chance to rows 1"):
        fitter.sample_event_times(far, 1)
