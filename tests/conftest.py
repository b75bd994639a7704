import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import settings
from matplotlib import pyplot
from scipy import stats

from lifelines_mable import MABLEAFTFitter, MABLEPHFitter, MABLEPOFitter, simulate
from lifelines_mable.datasets import load_breast_cosmesis

matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(
    params=[MABLEAFTFitter, MABLEPHFitter, MABLEPOFitter], ids=["aft", "ph", "po"], scope="session"
)
def Fitter(request):
    return request.param


@pytest.fixture
def cosmesis():
    return load_breast_cosmesis()


@pytest.fixture
def mixed():
    """All four kinds of row, on a Weibull baseline."""
    return simulate.sample(150, stats.weibull_min(2, scale=2), simulate.inspections(), seed=1)


@pytest.fixture
def two_modes():
    return simulate.sample(300, simulate.LogNormalMixture(), simulate.inspections(), seed=2)


@pytest.fixture(scope="session")
def cured():
    """A third never have the event, and the covariates act on all three blocks."""
    truth = {"coef": (0.3, -0.3), "ancillary": (0.0, 0.25), "cure": (-0.7, 0.6, -0.6)}
    visits = simulate.inspections(12, 2.0, exact_share=0)
    return simulate.sample(300, stats.weibull_min(2, scale=2), visits, seed=4, **truth)


@pytest.fixture
def seeds():
    """Invented germination counts: 30 of 200 seeds are still dormant on day 15."""
    counts = [1, 14, 44, 49, 33, 17, 7, 3, 2, 30]
    return pd.DataFrame(
        {"left": [*range(1, 10), 15], "right": [*range(2, 11), np.inf], "n": counts}
    )


@pytest.fixture
def durations():
    df = simulate.sample(150, stats.weibull_min(2, scale=2), simulate.right_censoring(6), seed=3)
    return df.assign(T=df["left"], E=np.isfinite(df["right"]).astype(int)).drop(
        columns=["left", "right"]
    )


@pytest.fixture(params=[MABLEAFTFitter, MABLEPHFitter], ids=["aft", "ph"], scope="session")
def PathFitter(request):
    return request.param


@pytest.fixture
def episodes():
    """All four kinds of row, with up to three episodes each, some of them after follow-up."""
    df = simulate.sample(120, stats.weibull_min(2, scale=2), simulate.inspections(), seed=5)
    rng = np.random.default_rng(5)
    df = df.assign(id="s" + df.index.astype(str), site=rng.choice(["a", "b"], 120))
    df = df.loc[df.index.repeat(rng.integers(1, 4, 120))].reset_index(drop=True)
    lengths = pd.Series(rng.uniform(0.2, 1.5, len(df)))
    starts = lengths.groupby(df["id"]).cumsum().groupby(df["id"]).shift(fill_value=0.0)
    return df.assign(start=starts, x1=df["x1"] + rng.normal(0, 0.5, len(df)))


@pytest.fixture
def sites():
    """Three strata whose baselines differ in place, spread and shape."""
    laws = {
        "a": stats.weibull_min(2, scale=2),
        "b": simulate.LogNormalMixture(),
        "c": stats.fisk(2),
    }
    parts = (
        simulate.sample(90, law, simulate.inspections(), seed=i).assign(site=site)
        for i, (site, law) in enumerate(laws.items())
    )
    return pd.concat(parts, ignore_index=True).sample(frac=1, random_state=0)


@pytest.fixture
def assert_same_fit():
    def check(one, other, rtol=1e-5):
        assert (one.degree_, one.time_transform_) == (other.degree_, other.time_transform_)
        np.testing.assert_allclose(one.params_, other.params_, rtol=rtol, atol=1e-7)
        np.testing.assert_allclose(one.standard_errors_, other.standard_errors_, rtol=rtol)

    return check


@pytest.fixture
def hostile(mixed):
    """Names that are markup in HTML, LaTeX or a plot."""
    names = ["<b>x</b>", "a_b%", "$x", r"_$\oops{$"]
    rng = np.random.default_rng(0)
    return mixed.rename(columns={"left": "<i>$l"}).assign(
        **{name: rng.integers(0, 2, 150) for name in names}
    )


@pytest.fixture
def cases():
    """A growing outbreak, in days. `windows` are the arguments that fit it."""
    return simulate.line_list(150, stats.lognorm(0.5, scale=5), max_window=3, coef=[0.3], seed=1)


@pytest.fixture
def windows():
    origin = {"origin_cols": ("earliest", "latest"), "growth_rate": 0.1}
    return origin | {"right_truncation_col": "limit"}


@pytest.fixture(scope="session")
def clustered():
    """All four kinds of row on two modes, in 40 groups of 4 with a random intercept."""
    truth = {"groups": np.arange(160) // 4, "frailty_sd": 0.5}
    visits = simulate.inspections(4, 1.5)
    return simulate.sample(160, simulate.LogNormalMixture(), visits, seed=6, **truth)


@pytest.fixture
def at_the_maximum(monkeypatch):
    """Leave a smooth fit's bias in, so that its curves are those of the likelihood's maximum."""
    monkeypatch.setattr("lifelines_mable.inference._fit.with_bias_step", lambda _, found, __: found)


@pytest.fixture
def as_if_many_units(monkeypatch):
    """Leave a sandwich as it is, and all limits normal, for oracles of large-sample formulas."""
    monkeypatch.setattr("lifelines_mable.inference._fit.with_few_units", lambda result, *_: result)
