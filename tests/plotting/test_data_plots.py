import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lifelines import KaplanMeierFitter
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy import stats

from lifelines_mable import (
    MABLEAFTFitter,
    MABLEFitter,
    add_at_risk_counts,
    plot_intervals,
    simulate,
)

BOUNDS = "left", "right"
FEW = pd.DataFrame({"left": [2, 0, 4, 3, 1], "right": [5, 2, np.inf, 3, np.inf]})


def table_of(ax):
    """Return the rows of the table below a plot, by their labels."""
    ax.figure.draw_without_rendering()
    (table,), (first, last) = ax.child_axes, ax.get_xlim()
    ticks = (each for each in table.get_xticklabels() if first <= each.get_position()[0] <= last)
    rows = zip(
        *(text.get_text().split("\n") for text in (*table.texts, *ticks) if text.get_text()),
        strict=True,
    )
    return {label: [int(n.replace(",", "")) for n in row if n.strip()] for label, *row in rows}


def axes_with_ticks(ticks):
    ax = Figure().subplots()
    ax.set(xticks=ticks, xlim=(ticks[0], ticks[-1]))
    return ax


def test_each_subject_is_one_mark_in_order_of_time():
    left, right = plot_intervals(FEW, *BOUNDS)
    intervals, censored, exact, _ = left.collections
    np.testing.assert_allclose(intervals.get_segments(), [[[0, 1], [2, 1]], [[2, 3], [5, 3]]])
    np.testing.assert_allclose(exact.get_offsets(), [[3, 2]])
    np.testing.assert_allclose(np.array(censored.get_segments())[:, 0], [[1, 4], [4, 5]])
    assert left.get_xlim() == right.get_xlim()


def test_on_exact_times_the_estimate_is_kaplan_meiers(durations):
    df = durations.assign(right=durations["T"].where(durations["E"] > 0))
    lines = plot_intervals(df, "T", "right", by="x2")[1].lines
    for line, (_, rows) in zip(lines, df.groupby("x2"), strict=True):
        expected = KaplanMeierFitter().fit(rows["T"], rows["E"]).predict([0.5, 1, 2])
        np.testing.assert_allclose(np.interp([0.5, 1, 2], *line.get_data()), expected, atol=1e-4)


def test_a_count_is_drawn_as_that_many_subjects():
    counts = [3, 0, 2, 1, 4]
    one = plot_intervals(FEW.assign(n=counts), *BOUNDS, weights_col="n")
    other = plot_intervals(FEW.loc[FEW.index.repeat(counts)], *BOUNDS)
    np.testing.assert_allclose(*(axes[0].collections[0].get_segments() for axes in (one, other)))
    np.testing.assert_allclose(*(axes[1].lines[0].get_xydata() for axes in (one, other)), atol=1e-6)


def test_a_large_sample_is_thinned_evenly_and_says_so():
    df = simulate.sample(5000, stats.gamma(3), simulate.inspections(exact_share=0), seed=0)
    left, _ = plot_intervals(df, *BOUNDS)
    assert left.get_ylabel() == "400 of 5,000 subjects"
    censored = len(left.collections[1].get_segments())
    assert censored == pytest.approx(400 * np.isinf(df["right"]).mean(), abs=1)


@pytest.mark.parametrize("rows", [[2], [2, 4], [1], [3]])
def test_a_group_may_have_one_row_or_no_event(rows):
    df = FEW.assign(g=np.where(FEW.index.isin(rows), r"_$\oops{$", "b"))
    left, right = plot_intervals(df, *BOUNDS, "g")
    add_at_risk_counts(df, *BOUNDS, "g", ax=right)
    left.figure.savefig(io.BytesIO())
    assert all(line.get_ydata()[0] == 1 for line in right.lines)
    assert len(right.lines) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"by": "many"}, "pd.qcut"),
        ({"by": "none"}, "'none' is missing"),
        ({"by": ["x1", "x2"]}, "one column"),
        ({"axes": [None]}, "must be a pair"),
        ({"entry_col": "many"}, "entry that is not before"),
    ],
)
def test_bad_arguments_are_refused_before_a_figure_is_made(mixed, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        plot_intervals(mixed.assign(many=mixed.index), *BOUNDS, **arguments)
    assert not pyplot.get_fignums()


def test_subjects_are_under_observation_until_their_event_is_found():
    assert table_of(add_at_risk_counts(FEW, *BOUNDS, ax=axes_with_ticks([0, 2, 4, 6]))) == {
        "Under observation": [5, 3, 1, 0],
        "Censored": [0, 1, 2, 2],
        "Events found": [0, 1, 2, 3],
    }


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(1, 4), st.booleans()), min_size=1))
def test_on_exact_times_the_counts_are_those_of_lifelines(rows):
    entry, length, seen = np.array(rows).T
    df = pd.DataFrame({"entry": entry, "left": entry + length})
    df["right"] = df["left"].where(seen > 0, np.inf)
    found = add_at_risk_counts(df, *BOUNDS, entry_col="entry", ax=axes_with_ticks(range(8)))
    theirs = KaplanMeierFitter().fit(df["left"], seen, entry=entry).event_table
    theirs = theirs.reindex(range(8), fill_value=0).cumsum()
    assert table_of(found) == {
        "At risk": list(theirs["entrance"] - theirs["removed"]),
        "Censored": list(theirs["censored"]),
        "Events": list(theirs["observed"]),
    }


def test_a_fitter_counts_its_own_rows_by_stratum_or_by_group(sites):
    def counted(draw, **arguments):
        return table_of(draw(ax=axes_with_ticks([0, 1, 2]), **arguments))

    fitter = MABLEAFTFitter(degree=0).fit(sites, *BOUNDS, strata="site")
    data = {"df": sites, "lower_bound_col": "left", "upper_bound_col": "right"}
    by_site = counted(add_at_risk_counts, **data, by="site")
    assert [row[:1] for row in by_site.values()] == [[], [90], [90], [90]]
    on = {"at_risk_counts": True}
    assert counted(fitter.plot_fit, df=sites, by="site", **on) == by_site
    assert (
        counted(fitter.plot_marginal, df=sites, at={"site": [*"abc"]}, xlim=(0, 2), **on) == by_site
    )
    one = MABLEFitter().fit(sites["left"], sites["right"])
    assert counted(one.plot, xlim=(0, 2), **on) == counted(add_at_risk_counts, **data)


def test_the_table_fits_the_figure_and_follows_its_axis(mixed):
    fitter = MABLEAFTFitter(degree=0).fit(mixed, *BOUNDS, formula="x1")
    ax = fitter.plot_survival_function(mixed[:1], at_risk_counts=True)
    assert all(
        ax.figure.bbox.contains(*text.get_window_extent().min) for text in ax.child_axes[0].texts
    )
    ax.set(xticks=[0, 0.7, 1.1, 5], xlim=(0, 2))
    last = mixed["right"].where(np.isfinite(mixed["right"]), mixed["left"])
    assert table_of(ax)["Under observation"] == [(last > t).sum() for t in (0, 0.7, 1.1)]


def test_each_curve_adds_a_row_under_its_own_label(cosmesis):
    ax = axes_with_ticks([0, 20, 40])
    for arm in ("RT", "RCT", "RT"):
        rows = cosmesis[cosmesis["treat"] == arm]
        fitter = MABLEFitter(label=f"treat={arm}").fit(rows["left"], rows["right"])
        fitter.plot_fit(ax, at_risk_counts=True)
        fitter.plot(ax=ax, at_risk_counts=True, xlim=(0, 40))
    together = add_at_risk_counts(cosmesis, *BOUNDS, "treat", ax=axes_with_ticks([0, 20, 40]))
    assert table_of(ax) == table_of(together)
    assert ax.child_axes[0].texts[0].get_text().count("\n") == 2
    with pytest.raises(TypeError, match="at_risk_counts=True"):
        add_at_risk_counts(fitter, fitter, ax=ax)


def test_dates_are_counted_from_their_origin(cosmesis):
    day = pd.Timestamp("2020-01-01") + pd.to_timedelta(cosmesis.index, "D")
    spans = cosmesis[[*BOUNDS]].replace(np.inf, np.nan)
    df = pd.DataFrame({c: day + pd.to_timedelta(spans[c], "D") for c in BOUNDS}).assign(day=day)
    origin, ticks = {"origin_cols": ("day", "day")}, [0, 11.5, 31.5]
    fitter = MABLEAFTFitter(degree=0).fit(df, *BOUNDS, **origin)
    found = table_of(add_at_risk_counts(df, *BOUNDS, **origin, ax=axes_with_ticks(ticks)))
    assert found == table_of(fitter.plot_fit(df, ax=axes_with_ticks(ticks), at_risk_counts=True))
    assert found["Events found"] == [(cosmesis["right"] + 1 <= t).sum() for t in ticks]


def test_truncated_rows_cannot_be_counted(cases, windows):
    fitter = MABLEAFTFitter(degree=0).fit(cases, *BOUNDS, **windows)
    for draw in (fitter.plot_survival_function, fitter.plot_fit, fitter.plot_marginal):
        with pytest.raises(ValueError, match="at_risk_counts cannot be combined with right trunc"):
            draw(cases, at_risk_counts=True)
