"""Tables and columns from polars and pyarrow."""

from datetime import timedelta

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal

from lifelines_mable import (
    MABLEAFTFitter,
    MABLEFitter,
    intervals_from_visits,
    k_fold_cross_validation,
    metrics,
)
from lifelines_mable.sklearn import MABLERegressor


def to_polars(df):
    levels = {name: pl.Enum(c.cat.categories) for name, c in df.items() if c.dtype == "category"}
    return pl.from_pandas(df).cast(levels)


@pytest.fixture(
    params=[
        to_polars,
        pa.Table.from_pandas,
        lambda df: pa.Table.from_pandas(df).to_pandas(types_mapper=pd.ArrowDtype),
    ],
    ids=["polars", "pyarrow", "arrow columns"],
)
def convert(request):
    return request.param


@pytest.fixture
def df(mixed):
    """Its categories are neither sorted nor in order of appearance."""
    levels = np.resize(["low", "high", "mid"], len(mixed))
    return mixed.assign(dose=pd.Categorical(levels, ["mid", "low", "high"]))


@pytest.mark.parametrize("arguments", [{}, {"formula": "x1 * dose"}, {"strata": "dose"}])
def test_every_method_reads_them_as_it_reads_pandas(convert, df, arguments):
    def results(table):
        fitter = MABLEAFTFitter(degree=0).fit(table, "left", "right", **arguments)
        folds = k_fold_cross_validation(
            fitter, table, "left", "right", 2, seed=0, fitter_kwargs=arguments
        )
        return [
            fitter.summary,
            fitter.baseline_survival_.rename(columns=str),
            fitter.predict_survival_function(table, [1, 2], conditional_after=table["left"]),
            fitter.predict_marginal(table, at={"dose": ["low"]}, times=[1]),
            fitter.compute_residuals(table, "martingale"),
            fitter.term_tests(table),
            pd.DataFrame([*folds, fitter.score(table)]),
        ]

    for found, expected in zip(results(convert(df)), results(df), strict=True):
        assert_frame_equal(found, expected, check_column_type=False)


def test_they_have_no_labels_so_they_go_by_position(df):
    shuffled, fitter = df.sample(frac=1, random_state=0), MABLEAFTFitter(degree=0)
    plain = shuffled.reset_index(drop=True)
    expected = fitter.fit(plain, "left", "right", ancillary=plain[["x1"]]).params_
    for table in (to_polars(plain), pa.Table.from_pandas(plain)):
        found = fitter.fit(shuffled, "left", "right", ancillary=table.select(["x1"])).params_
        np.testing.assert_allclose(found, expected)
        one = MABLEFitter(degree=0).fit(shuffled["left"], table["right"])
        np.testing.assert_array_equal(one.upper_bound, plain["right"])


def test_the_regressor_keeps_their_categories(convert, df):
    X, y = df[["x1", "dose"]], df[["left", "right"]]
    found, expected = (MABLERegressor(degree=0).fit(f(X), f(y)) for f in (convert, pd.DataFrame))
    assert_frame_equal(found.fitter_.summary, expected.fitter_.summary)
    np.testing.assert_array_equal(found.predict(convert(X)), expected.predict(X))


def test_their_dates_and_columns(convert, cases):
    days = cases[["earliest", "left"]].apply(
        lambda c: pd.Timestamp("2024") + pd.to_timedelta(c, "D")
    )
    days["left"] += timedelta(days=1)
    visits = days.assign(id=days.index, found=1)

    def results(table):
        fitter = MABLEFitter(degree=0)
        fitter.fit(table["left"], table["left"], origin=(table["earliest"],) * 2)
        bounds = intervals_from_visits(table, "id", "left", "found", "earliest")
        index = metrics.interval_concordance_index(bounds["right"], bounds["right"], table["id"])
        return [fitter.log_likelihood_, index, *bounds["right"]]

    assert results(convert(visits)) == results(visits)


def test_a_lazy_table_is_told_to_collect(df):
    with pytest.raises(TypeError, match="collect"):
        MABLEAFTFitter().fit(to_polars(df).lazy(), "left", "right")
