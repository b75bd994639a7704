"""What all plots of curves share: their labels, their range and their marks."""

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning
from matplotlib import pyplot
from scipy import stats

from lifelines_mable import MABLEAFTFitter, MABLECompetingRisksFitter, MABLEFitter, simulate

BOUNDS, PAST = ("left", "right"), "past the last inspection"
CURVES = {
    "survival": lambda f, df, **k: f.plot_survival_function(df[:2], **k),
    "hazard": lambda f, df, **k: f.plot_hazard(df[:2], **k),
    "partial effects": lambda f, df, **k: f.plot_partial_effects_on_outcome("x1", [0, 1], **k),
    "average": lambda f, df, **k: f.plot_marginal(df, {"x1": [0, 1]}, **k),
}


def fit(df, **arguments):
    return MABLEAFTFitter(degree=0).fit(df, *BOUNDS, **arguments)


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def shaded(ax):
    (span,) = (patch for patch in ax.patches if patch.get_label() == PAST)
    box = span.get_extents().transformed(ax.transData.inverted())
    return pytest.approx((box.x0, box.x1))


@pytest.mark.parametrize("name", CURVES)
@pytest.mark.parametrize(
    ("unit", "label"),
    [(None, "time"), ("D", "time (days)"), ("7D", "time (weeks)"), ("3D", "time (units of 3D)")],
)
def test_time_is_named_with_its_unit(mixed, name, unit, label):
    spans = {c: pd.to_timedelta(mixed[c].replace(np.inf, np.nan), "D") for c in BOUNDS}
    fitter = fit(mixed) if unit is None else fit(mixed.assign(**spans), unit=unit)
    assert CURVES[name](fitter, mixed).get_xlabel() == label
    assert CURVES[name](fitter, mixed, xlabel="age").get_xlabel() == "age"


def test_time_is_named_after_a_column_of_durations_or_its_origin(durations, cases, windows):
    df = durations.rename(columns={"T": "weeks"})
    fitter = MABLEAFTFitter(degree=0).fit_right_censoring(df, "weeks", "E")
    assert fitter.plot_fit(df).get_xlabel() == "weeks"
    assert MABLEFitter().fit_right_censoring(df["weeks"], df["E"]).plot().get_xlabel() == "time"
    fitter = fit(cases, **windows)
    assert fitter.plot_density(cases[:1]).get_xlabel() == "time since the origin"
    assert fitter.plot_fit(cases).get_xlabel() == "time since the earliest origin"


@pytest.mark.parametrize("name", [*CURVES, "fit", "one sample"])
def test_curves_with_a_cure_fraction_start_from_0(cured, name):
    others = {
        "fit": lambda f, df: f.plot_fit(df),
        "one sample": lambda _, df: MABLEFitter().fit(df["left"], df["right"], cure=True).plot(),
    }
    assert (CURVES | others)[name](fit(cured, cure="1"), cured).get_ylim()[0] == 0


def test_the_users_range_and_scale_are_kept(cured):
    fitter, (one, other) = fit(cured, cure="1"), pyplot.subplots(2)[1]
    assert fitter.plot_survival_function(cured[:1], ax=one, ylim=(0.2, 0.9)).get_ylim() == (
        0.2,
        0.9,
    )
    assert fitter.plot_survival_function(cured[:1], ax=other, logy=True).get_ylim()[0] > 0.1


def test_a_wide_band_does_not_flatten_a_one_sample_hazard(cosmesis):
    fitter = MABLEFitter(alpha=1e-6).fit(cosmesis["left"], cosmesis["right"])
    assert fitter.confidence_interval_hazard_.max().max() > 20 * fitter.hazard_.max().item()
    assert fitter.plot_hazard().get_ylim()[1] == pytest.approx(3 * fitter.hazard_.max().item())


@pytest.mark.parametrize("name", CURVES)
def test_times_past_the_last_inspection_are_shaded_once(mixed, name):
    fitter, (inside, beyond) = fit(mixed), pyplot.subplots(2)[1]
    last = mixed[[*BOUNDS]].replace(np.inf, 0).max().max()
    assert not CURVES[name](fitter, mixed, ax=inside).patches
    for _ in range(2):
        CURVES[name](fitter, mixed, times=[0.5, 1, 2 * last], ax=beyond)
    assert (last, 2 * last) == shaded(beyond)
    assert (len(beyond.patches), legend_of(beyond).count(PAST)) == (1, 1)


def test_the_other_fitters_shade_those_times_too():
    laws = {"a": stats.gamma(2), "b": stats.gamma(3)}
    df, times = simulate.competing_risks(80, laws, seed=0), [1, 50]
    fitter, axes = (
        MABLECompetingRisksFitter(degree=0).fit(df, *BOUNDS, "cause"),
        pyplot.subplots(3)[1],
    )
    fitter.plot_cumulative_incidence(times=times, ax=axes[0])
    fitter.plot_cumulative_incidence(times=times, stacked=True, ax=axes[1])
    MABLEFitter().fit(df["left"], df["right"], timeline=times).plot(ax=axes[2])
    assert all((df["right"].max(), 50) == shaded(ax) for ax in axes)


def test_a_curve_is_ringed_where_its_own_stratum_ends(sites):
    ends = sites[[*BOUNDS]].replace(np.inf, 0).max(axis=1).groupby(sites["site"]).max()
    subjects = sites.drop_duplicates("site").set_index("site", drop=False).loc[ends.index]
    fitter = fit(sites, strata="site")
    (rings,) = fitter.plot_survival_function(subjects, ci_show=False).collections
    early = ends[ends < ends.max()]
    curves = fitter.predict_survival_function(subjects, early)
    expected = [(end, curves.loc[end, site]) for site, end in early.items()]
    np.testing.assert_allclose(rings.get_offsets(), expected, atol=1e-3)


def test_strata_on_shared_axes_all_look_different(mixed):
    fitter = fit(mixed.assign(site=mixed.index % 6), strata="site")
    lines = fitter.plot_partial_effects_on_outcome("x1", [0, 1], ax=pyplot.gca()).lines
    assert len({(line.get_color(), str(line._unscaled_dash_pattern)) for line in lines}) == 18


def test_the_levels_of_a_term_stay_together_in_the_order_of_the_summary(mixed):
    df = mixed.assign(g=np.array(list("abcd"))[mixed.index % 4], z=mixed.index % 7)
    fitter = fit(df, formula="x1 + g + z + x2")
    from_the_top = [label.get_text() for label in fitter.plot().get_yticklabels()][::-1]
    assert from_the_top == ["x1", "g[T.b]", "g[T.c]", "g[T.d]", "z", "x2"]


@pytest.mark.parametrize("name", [*CURVES, "one sample"])
def test_a_plot_gives_a_warning_once(mixed, name):
    df = (mixed[[*BOUNDS]] + 1).assign(x1=mixed["x1"], entry=0.9)
    one = MABLEFitter().fit(df["left"], df["right"], entry=df["entry"])
    draw, fitter = (
        CURVES.get(name, lambda *_, **start: one.plot(**start)),
        fit(df, entry_col="entry"),
    )
    with pytest.warns(StatisticalWarning, match="Nobody was observed") as caught:
        draw(fitter, df, conditional_after=0)
    assert len(caught) == 1


@pytest.mark.parametrize("name", CURVES)
@pytest.mark.parametrize("style", [{"secondary_y": True}, {"subplots": True}, {"kind": "bar"}])
@pytest.mark.filterwarnings("ignore:To output multiple subplots")
def test_pandas_may_draw_on_other_axes_or_without_lines(mixed, name, style):
    CURVES[name](fit(mixed), mixed, times=[1, 2, 50], **style)
    assert any(ax.has_data() for ax in pyplot.gcf().axes)


@pytest.mark.parametrize("style", [{"secondary_y": True}, {"loc": slice(100, 200)}])
def test_a_one_sample_plot_may_have_no_curve_on_its_axes(cosmesis, style):
    ax = MABLEFitter().fit(cosmesis["left"], cosmesis["right"]).plot_hazard(**style)
    assert not ax.patches


def test_the_shade_of_a_longer_curve_starts_where_the_last_one_ends(mixed):
    fitter = fit(mixed)
    for end in (50, 80, 60):
        ax = fitter.plot_survival_function(mixed[:1], times=[1, end])
    spans = [p.get_extents().transformed(ax.transData.inverted()).intervalx for p in ax.patches]
    np.testing.assert_allclose(np.ravel(spans)[1:], [50, 50, 80])
