from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lifelines.utils import concordance_index

from lifelines_mable import MABLEAFTFitter, metrics

ROWS = st.tuples(
    st.integers(1, 6), st.sampled_from([0, 0, 1, 3, np.inf]), st.integers(0, 9), st.integers(1, 3)
)


@settings(max_examples=200)
@given(st.lists(ROWS, min_size=1, max_size=25))
def test_counts_against_all_pairs(rows):
    lower, width, predicted, weights = np.array(rows, dtype=float).T
    upper, expected = lower + width, {-1: 0, 1: 0, 0: 0}
    for i, j in permutations(range(len(rows)), 2):
        if upper[i] < lower[j] or (upper[i] == lower[j] and width[j] > 0):
            expected[np.sign(predicted[i] - predicted[j])] += weights[i] * weights[j]
    assert metrics.interval_concordance_counts(lower, upper, predicted, weights) == tuple(
        expected.values()
    )


def test_equals_lifelines_on_right_censored_data():
    times, predicted, seen = np.random.default_rng(0).integers(
        [[1], [0], [0]], [[40], [30], [2]], (3, 2000)
    )
    found = metrics.interval_concordance_index(times, np.where(seen, times, np.nan), predicted)
    assert found == pytest.approx(concordance_index(times, predicted, seen), abs=1e-14)


def test_concordance_refusals():
    with pytest.raises(ZeroDivisionError, match="overlap"):
        metrics.interval_concordance_index([0, 1], [3, 2], [1, 2])
    with pytest.raises(ValueError, match="'predicted_times' has missing"):
        metrics.interval_concordance_index([0, 1], [1, 2], [1, np.nan])


@pytest.mark.parametrize(
    "curves", [pd.DataFrame([[0.5, 0.5]]), pd.DataFrame([0.2, 0.7]), pd.DataFrame([1, 0], [2, 1])]
)
def test_brier_score_refuses_what_is_no_curve(curves):
    with pytest.raises(ValueError, match="survival must"):
        metrics.interval_brier_score([1], [2], curves)


def test_the_brier_score_knows_the_unit_of_the_fit_or_says_that_it_cannot(durations):
    df = pd.DataFrame({"left": durations["T"], "right": durations["T"].where(durations["E"] == 1)})
    spans = df.apply(lambda column: pd.to_timedelta(column.round(6) * 7, "D"))
    fitter = MABLEAFTFitter(degree=0).fit(spans, "left", "right", unit="7D")
    curves = fitter.predict_survival_function(spans, [1, 2, 4])

    def score(table, curves):
        return metrics.integrated_interval_brier_score(table["left"], table["right"], curves)

    expected = pytest.approx(score(df, curves), rel=1e-5)
    assert score(spans, curves) == expected
    assert score(spans, curves.set_axis(pd.to_timedelta([7, 14, 28], "D"))) == expected
    with pytest.raises(ValueError, match=r"unit .* cannot be known"):
        score(spans, pd.DataFrame(curves.to_numpy(), curves.index))
    with pytest.raises(ValueError, match="unknown unit"):
        score(df, curves.set_axis(pd.to_timedelta([7, 14, 28], "D")))
