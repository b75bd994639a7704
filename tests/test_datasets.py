import numpy as np

from lifelines_mable.datasets import load_breast_cosmesis


def test_cosmesis_is_the_published_table():
    df = load_breast_cosmesis()
    assert df.columns.tolist() == ["left", "right", "treat"]
    assert list(df["treat"].value_counts(sort=False).items()) == [("RT", 46), ("RCT", 48)]
    assert (df["left"] < df["right"]).all()
    assert np.isinf(df["right"]).groupby(df["treat"], observed=True).sum().tolist() == [25, 13]
