import copy
import io
import json
import pickle
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest

from lifelines_mable import MABLEAFTFitter, MABLEFitter

STORED = Path(__file__).parents[1] / "stored"
FORMULA = "bs(x1, df=3) + C(x2, contr.sum) + scale(x3) + poly(x4, 2)"


def through_joblib(fitter):
    joblib.dump(fitter, buffer := io.BytesIO())
    return joblib.load(io.BytesIO(buffer.getvalue()))


class PublicOnly(pickle.Unpickler):
    def find_class(self, module, name):
        assert (
            module.split(".")[0] in ("numpy", "pandas", "builtins") or module == "lifelines_mable"
        )
        return super().find_class(module, name)


def through_pickle(fitter):
    return PublicOnly(io.BytesIO(pickle.dumps(fitter))).load()


@pytest.mark.parametrize("clone", [through_pickle, through_joblib, copy.deepcopy])
def test_round_trip(Fitter, mixed, clone):
    df = mixed.assign(x3=mixed.index % 7, x4=mixed.index % 5)
    fitter = Fitter(degree=range(3, 4)).fit(df, "left", "right", formula=FORMULA, robust=True)
    fitter.note = "mine"
    other = clone(fitter)
    pd.testing.assert_frame_equal(other.summary, fitter.summary)
    pd.testing.assert_frame_equal(
        *(f.predict_with_confidence(df.head(3), "hazard", [1]) for f in (other, fitter))
    )
    assert (other.note, other.concordance_index_, other.degree) == (
        "mine",
        fitter.concordance_index_,
        range(3, 4),
    )
    assert clone(Fitter(degree=1)).fit(mixed, "left", "right").degree_ == 1


def test_one_sample_round_trip(cosmesis):
    fitter = MABLEFitter(label="a", degree=2).fit(cosmesis["left"], cosmesis["right"])
    pd.testing.assert_frame_equal(
        through_pickle(fitter).confidence_interval_, fitter.confidence_interval_
    )


def test_later_format_is_refused():
    with pytest.raises(ValueError, match="format 99"):
        MABLEAFTFitter().__setstate__(MABLEAFTFitter().__getstate__() | {"format_version": 99})


@pytest.mark.parametrize("name", ["aft", "ph", "po", "one_sample"])
def test_format_1_always_loads(name, cosmesis):
    """Never regenerate these files: they stand for what users have stored."""
    fitter = pickle.loads((STORED / "format_1.pkl").read_bytes())[name]
    expected = json.loads((STORED / "format_1.json").read_text())[name]
    df = cosmesis.assign(age=40.0 + cosmesis.index % 9)
    if name == "one_sample":
        found = [fitter.AIC_, fitter.median_survival_time_, *fitter.confidence_interval_.iloc[50]]
    else:
        limits = fitter.predict_with_confidence(df.head(1), "survival_function", [20]).iloc[0, 2:]
        test = fitter.log_likelihood_ratio_test().test_statistic
        found = [
            fitter.AIC_,
            fitter.score(df),
            fitter.concordance_index_,
            test,
            *limits,
            *fitter.standard_errors_,
        ]
    np.testing.assert_allclose(found, expected, rtol=1e-6)
