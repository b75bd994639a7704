import io

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning
from matplotlib import pyplot

from lifelines_mable import MABLEAFTFitter, MABLEFitter, simulate


def test_names_stay_text_in_plots(Fitter, hostile):
    fitter, name = Fitter().fit(hostile, "<i>$l", "right"), hostile.columns[-1]
    figure, axes = pyplot.subplots(7, figsize=(8, 20))
    fitter.plot(ax=axes[0])
    fitter.plot_partial_effects_on_outcome(name, [0, 1], ax=axes[1])
    fitter.plot_fit(hostile, by=name, ax=axes[2])
    fitter.plot_hazard(hostile.head(1).set_axis([name]), ax=axes[3])
    MABLEFitter(label=name).fit(hostile["<i>$l"], hostile["right"]).plot(ax=axes[4])
    fitter.plot_marginal(hostile, {name: [0, 1]}, "ratio", times=[1, 2], ax=axes[5])
    fitter.plot_marginal(hostile, {name: [0, 1]}, t=1, ax=axes[6])
    figure.savefig(io.BytesIO())
    for ax in axes[1:6]:
        assert "oops" in ax.get_legend().get_texts()[0].get_text()


@pytest.mark.parametrize(
    "draw",
    [
        lambda f, df, ax: f.plot(ax=ax, c="r"),
        lambda f, df, ax: f.plot_partial_effects_on_outcome("treat", ["RT", "RCT"], ax=ax),
        lambda f, df, ax: f.plot_survival_function(df.head(2), ax=ax),
        lambda f, df, ax: f.plot_hazard(df.head(2), ax=ax),
        lambda f, df, ax: f.plot_density(df.head(2), ci_show=False, ax=ax),
        lambda f, df, ax: f.plot_degree_path(ax=ax),
        lambda f, df, ax: f.plot_fit(df, by="treat", ax=ax),
        lambda f, df, ax: f.plot_residuals(df, ax=ax),
    ],
)
def test_plots_use_and_label_the_given_axes(Fitter, cosmesis, draw):
    _, (given, current) = pyplot.subplots(2)
    assert draw(Fitter().fit(cosmesis, "left", "right"), cosmesis, given) is given
    assert all([given.lines, given.get_xlabel(), given.get_ylabel()])
    assert not any([current.lines, current.get_xlabel(), current.get_ylabel()])


def test_partial_effects_are_predictions(Fitter, mixed):
    df = mixed.assign(x2=np.where(mixed["x2"] > 0, "high", "low"))
    fitter = Fitter().fit(df, "left", "right")
    ax = fitter.plot_partial_effects_on_outcome(
        ["x1", "x2"], [[0.5, "low"], [0, "high"]], times=[1, 2], y="hazard"
    )
    expected = fitter.predict_hazard(
        pd.DataFrame({"x1": [0.5, 0], "x2": ["low", "high"]}), times=[1, 2]
    )
    np.testing.assert_allclose([line.get_ydata() for line in ax.lines[:2]], expected.T)
    assert [line.get_label() for line in ax.lines] == [
        "x1=0.5, x2=low",
        "x1=0, x2=high",
        "baseline",
    ]


def test_band_is_the_confidence_interval(Fitter, mixed):
    fitter = Fitter().fit(mixed, "left", "right")
    (band,) = fitter.plot_survival_function(mixed.head(1), times=[1, 2]).collections
    table = fitter.predict_with_confidence(mixed.head(1), "survival_function", [1, 2])
    np.testing.assert_allclose(
        np.unique(band.get_paths()[0].vertices[:, 1]), np.unique(table[["lower", "upper"]])
    )


def test_fit_plot_averages_each_group(Fitter, mixed):
    fitter = Fitter().fit(mixed, "left", "right")
    times, drawn = fitter.plot_fit(mixed, by="x2").lines[0].get_data()
    np.testing.assert_allclose(
        drawn, fitter.predict_survival_function(mixed[mixed["x2"] < 0], times).mean(axis=1)
    )


def test_fit_plot_of_a_large_group_is_its_weighted_mean():
    df = simulate.sample(5000, simulate.LogNormalMixture(), seed=0)
    df["w"] = np.where(df["x1"] > 0, 9, 1)
    fitter = MABLEAFTFitter(degree=0).fit(df, "left", "right", weights_col="w")
    times, drawn = fitter.plot_fit(df).lines[0].get_data()
    curves = fitter.predict_survival_function(df, times)
    np.testing.assert_allclose(drawn, np.average(curves, axis=1, weights=df["w"]), atol=1 / 2000)


@pytest.mark.parametrize("contrast", [None, "difference", "ratio"])
def test_marginal_curves_and_bands_are_the_predictions(cosmesis, contrast):
    fitter, at = MABLEAFTFitter().fit(cosmesis, "left", "right"), {"treat": ["RT", "RCT"]}
    _, (given, current) = pyplot.subplots(2)
    ax = fitter.plot_marginal(cosmesis, at, contrast, times=[30, 10, 20], ax=given, ls=":")
    assert (ax, len(current.lines)) == (given, 0)
    table = fitter.predict_marginal(cosmesis, at=at, contrast=contrast, times=[10, 20, 30])
    for i, (arm, rows) in enumerate(table.groupby("treat", sort=False)):
        assert ax.lines[i].get_label() == f"treat={arm}" + " vs treat=RT" * bool(contrast)
        np.testing.assert_allclose(ax.lines[i].get_xydata(), rows[["time", "estimate"]])
        edge = np.unique(ax.collections[i].get_paths()[0].vertices[:, 1])
        np.testing.assert_allclose(edge, np.unique(rows[["lower", "upper"]]))
    assert ax.get_ylabel().startswith(contrast or "survival")
    assert not fitter.plot_marginal(cosmesis, at, contrast, ci_show=False, ax=current).collections


def test_single_marginal_numbers_are_intervals(cured):
    fitter, at = MABLEAFTFitter(degree=0).fit(cured, "left", "right", cure=True), {"x2": [-1, 1]}
    ax = fitter.plot_marginal(cured, at, quantity="cure_fraction")
    table = fitter.predict_marginal(cured, "cure_fraction", at=at)[::-1]
    assert [label.get_text() for label in ax.get_yticklabels()] == ["x2=1", "x2=-1"]
    bars = np.array(ax.collections[0].get_segments())[..., 0]
    np.testing.assert_allclose(bars, table[["lower", "upper"]])
    with pytest.warns(StatisticalWarning, match="infinite"):
        ax = fitter.plot_marginal(cured, at, quantity="percentile", p=table["estimate"][1] + 0.01)
    remarks = [label.get_text().split("\n")[1] for label in ax.get_yticklabels()]
    assert remarks == ["(no upper limit)", "(infinite)"]


def test_plots_go_by_stratum(sites):
    df = sites.replace({"site": {"a": r"_$\oops{$"}})
    fitter = MABLEAFTFitter(degree=[0, 10], time_transform="weibull").fit(
        df, "left", "right", strata="site"
    )
    panels = fitter.plot_partial_effects_on_outcome("x2", [1], times=[1, 2])
    subject = pd.DataFrame({"x1": df["x1"].median(), "x2": [1]})
    for ax, site in zip(panels, fitter.degree_.index, strict=True):
        expected = fitter.predict_survival_function(subject.assign(site=site), [1, 2])[0]
        np.testing.assert_allclose(ax.lines[0].get_ydata(), expected)
    assert panels[1].get_title() == "site=b"
    axes = pyplot.subplots(1, 3)[1]
    assert len(fitter.plot_partial_effects_on_outcome("x2", [0, 1], ax=axes[0]).lines) == 9
    assert len(fitter.plot_partial_effects_on_outcome("site", [*"bc"], ax=axes[1]).lines) == 2
    ring = fitter.plot_degree_path(axes[2]).lines[-1]
    assert ring.get_ydata()[0] == fitter.degree_path_["weight"].max()
    for ax in (panels[0], axes[0]):
        ax.figure.canvas.draw()


def test_a_path_is_one_curve(episodes):
    fitter = MABLEAFTFitter(degree=0).fit(episodes, "left", "right", id_col="id", start_col="start")
    ax = fitter.plot_survival_function(episodes[episodes["id"].isin(["s0", "s1"])])
    assert [line.get_label() for line in ax.lines] == ["s0", "s1"]


@pytest.mark.parametrize("count", [20, 40])
def test_random_effects_are_drawn_in_order_with_their_intervals(clustered, count):
    df = clustered[: 4 * count].assign(group=lambda df: "$" + df["group"].astype(str) + "$")
    fitter = MABLEAFTFitter(degree=0).fit(df, "left", "right", frailty_col="group")
    ax, table = fitter.plot_random_effects(color="C1"), fitter.random_effects_.sort_values("mean")
    np.testing.assert_allclose(ax.lines[0].get_xdata().astype(float), table["mean"])
    ends = np.array(ax.collections[0].get_segments())[..., 0]
    np.testing.assert_allclose(np.diff(ends)[:, 0], 2 * 1.959964 * table["sd"], rtol=1e-6)
    labels = [each.get_text() for each in ax.get_yticklabels()]
    assert (labels == [name.replace("$", r"\$") for name in table.index]) == (count == 20)
    ax.clear()
    assert {each.get_text() for each in fitter.plot(ax=ax).get_yticklabels()} == {"x1", "x2"}
