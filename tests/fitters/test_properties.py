"""What must hold for any data."""

import warnings

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from lifelines.exceptions import ConvergenceWarning, StatisticalWarning
from scipy import stats

from lifelines_mable import simulate

SETTINGS = st.fixed_dictionaries(
    {
        "degree": st.sampled_from([None, 0, 3, 8]),
        "time_transform": st.sampled_from(["weibull", "lognormal", "loglogistic"]),
    }
) | st.sampled_from([{"time_transform": "auto"}, {"degree": 4, "time_transform": "linear"}])


@st.composite
def tables(draw):
    baseline = draw(
        st.sampled_from(
            [stats.weibull_min(2, scale=2), stats.lognorm(1), simulate.LogNormalMixture()]
        )
    )
    censoring = draw(
        st.builds(
            simulate.inspections, st.integers(1, 4), st.floats(1.5, 3), st.sampled_from([0, 0.3, 1])
        )
        | st.builds(simulate.right_censoring, st.floats(3, 9))
    )
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    df = simulate.sample(draw(st.integers(50, 90)), baseline, censoring, seed=rng)
    entry = df["left"] * rng.choice([0, 0.5], len(df)) * draw(st.booleans())
    return df.assign(entry=entry, count=rng.integers(0, 4, len(df)))


def converged_fit(fitter, df, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.simplefilter("ignore", StatisticalWarning)
        fitter.fit(df, "left", "right", formula="x1 + x2", entry_col="entry", **keywords)
    assume(fitter.convergence_.converged)
    return fitter


@pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
@given(df=tables(), settings=SETTINGS)
def test_curves_are_monotone_and_give_the_likelihood(Fitter, df, settings):
    fitter = converged_fit(Fitter(**settings), df)
    curves = fitter.predict_survival_function(df, np.append(0, np.geomspace(1e-9, 1e9, 200)))
    assert (curves.iloc[0] == 1).all()
    assert (curves >= 0).all(axis=None)
    assert (curves.diff().iloc[1:] <= 1e-14).all(axis=None)

    # The paper's estimator keeps its plain pointwise limits.
    if settings["time_transform"] != "linear":
        times = np.geomspace(1e-3, 1e3, 50)
        band = fitter.predict_with_confidence(df.head(1), "survival_function", times)
        assert (band[["lower", "upper"]].diff().iloc[1:] <= 1e-12).all(axis=None)

    lower, upper, entry = (
        np.diag(fitter.predict_survival_function(df, df[c])) for c in ("left", "right", "entry")
    )
    density = np.diag(fitter.predict_density(df, df["left"]))
    chance = np.where(
        df["left"] == df["right"], density, lower - np.where(np.isinf(df["right"]), 0, upper)
    )
    total = np.log(chance / entry).sum()
    assert fitter.score(df) * len(df) == pytest.approx(total, abs=1e-6)
    # Only a smooth fit steps away from the maximum.
    stays = settings["time_transform"] == "linear" or settings.get("degree") == 0
    assert -1e-6 < fitter.log_likelihood_ - total < (1e-6 if stays else 2)


@given(df=tables(), settings=SETTINGS, robust=st.booleans())
def test_weights_equal_repetition(Fitter, df, settings, robust):
    weighted = converged_fit(Fitter(**settings), df, weights_col="count", robust=robust)
    repeated = converged_fit(
        Fitter(**settings), df.loc[df.index.repeat(df["count"])], robust=robust
    )
    assert weighted.degree_ == repeated.degree_
    np.testing.assert_allclose(
        weighted.summary[["coef", "se(coef)"]], repeated.summary[["coef", "se(coef)"]], atol=1e-5
    )
    assert pytest.approx(repeated.BIC_) == weighted.BIC_
    assert weighted.concordance_index_ == pytest.approx(repeated.concordance_index_)


@pytest.mark.parametrize(
    "change",
    [
        lambda df: df.assign(left=df["left"] * 1e6, right=df["right"] * 1e6),
        lambda df: df.assign(left=df["left"] / 1e6, right=df["right"] / 1e6),
        lambda df: df.assign(x1=df["x1"] + 20_000),
        lambda df: df.sample(frac=1, random_state=0),
    ],
    ids=["larger unit", "smaller unit", "shift", "shuffle"],
)
@pytest.mark.parametrize("data", ["mixed", "two_modes"])
def test_invariance(Fitter, data, change, request, assert_same_fit):
    df = request.getfixturevalue(data)
    assert_same_fit(Fitter().fit(change(df), "left", "right"), Fitter().fit(df, "left", "right"))
