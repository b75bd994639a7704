"""Plots follow matplotlib's conventions, count those at risk by curve, and draw ratios as such."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.layout_engine import TightLayoutEngine

from lifelines_mable import MABLEFitter, MABLEPHFitter, add_at_risk_counts

BOUNDS, ARMS, PAST = ("left", "right"), {"arm": ["old", "new"]}, "past the last inspection"
CURVES = {
    "subject": lambda f, df, **k: f.plot_survival_function(df[:1], times=[0, 1, 99], **k),
    "hazard": lambda f, df, **k: f.plot_hazard(df[:1], times=[1, 2, 99], **k),
    "average": lambda f, df, **k: f.plot_marginal(df, times=[0, 1, 99], **k),
    "ratio": lambda f, df, **k: f.plot_ratio(df, ARMS, times=[1, 2], **k),
    "one sample": lambda _, df, **k: (
        MABLEFitter(degree=0).fit(df["left"], df["right"], timeline=[0, 1, 99]).plot(**k)
    ),
}


@pytest.fixture
def trial(sites):
    df = sites.assign(arm=np.where(sites.pop("x2") > 0, "new", "old"), sex=sites.index % 2)
    # These had no visit after the first.
    df.loc[[0, 1, 2], [*BOUNDS]] = 0.0, np.inf
    return df


def fit(df, **arguments):
    return MABLEPHFitter(degree=0, time_transform="weibull").fit(df, *BOUNDS, **arguments)


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def counts_at(ax, time):
    (table,) = ax.child_axes
    rows = table.texts[0].get_text().split("\n"), table.xaxis.major.formatter(time).split("\n")
    return {label: int(count) for label, count in zip(*rows, strict=True) if count.strip()}


def fits_the_figure(ax):
    return ax.figure.bbox.padded(1).count_contains(ax.get_tightbbox().corners()) == 4


@pytest.mark.parametrize("name", CURVES)
def test_a_label_names_one_curve_and_may_be_mathtext(trial, name):
    assert legend_of(CURVES[name](fit(trial), trial, label=r"$\hat S$"))[0] == r"$\hat S$"


def test_a_label_precedes_the_names_of_several_curves_which_stay_text(trial):
    fitter, subjects = fit(trial), trial[:2].set_axis([r"$\oops{", "b"])
    ax = fitter.plot_survival_function(subjects, label="$S$")
    fitter.plot_survival_function(subjects, label=["c", "d"])
    fitter.plot_survival_function(subjects[:1], label="_nolegend_")
    assert legend_of(ax) == [r"$S$: \$\oops{", "$S$: b", "c", "d"]
    ax.figure.savefig(io.BytesIO())
    with pytest.raises(ValueError, match="label has 3 entries"):
        fitter.plot_survival_function(subjects, label=list("abc"))


@pytest.mark.parametrize("name", CURVES)
def test_a_secondary_axis_gets_the_curve_its_band_and_its_name(trial, name):
    fitter, (plain, ax) = fit(trial), pyplot.subplots(2)[1]
    CURVES[name](fitter, trial, ax=plain)
    assert CURVES[name](fitter, trial, ax=ax, secondary_y=True) is ax
    assert (len(ax.lines), len(ax.collections), ax.get_ylabel()) == (0, 0, "")
    assert (ax.get_xlabel(), ax.right_ax.get_ylabel()) == (plain.get_xlabel(), plain.get_ylabel())
    np.testing.assert_allclose(ax.right_ax.get_ylim(), plain.get_ylim())
    np.testing.assert_allclose(
        *(each.collections[0].get_paths()[0].vertices for each in (ax.right_ax, plain))
    )


def test_bands_follow_the_curves_that_secondary_y_names(trial):
    ax = fit(trial).plot_survival_function(trial[:2].set_axis(["a", "b"]), secondary_y=["a"])
    for side in (ax, ax.right_ax):
        (line,), (band,) = side.lines, side.collections
        assert band.get_paths()[0].contains_points(line.get_xydata()[5:60]).all()


@pytest.mark.parametrize("style", [{}, {"legend": False}, {"secondary_y": True}])
@pytest.mark.parametrize("name", ["subject", "average", "one sample"])
def test_a_legend_keeps_its_settings(trial, name, style):
    _, ax = pyplot.subplots()
    ax.plot([0, 1], label="mine")
    legend = ax.legend(
        loc="lower left", bbox_to_anchor=(1, 0), frameon=False, title="T", fontsize=6
    )
    corner = legend.get_window_extent().min
    CURVES[name](fit(trial), trial, ax=ax, **style)
    legend = ax.get_legend()
    assert (legend_of(ax)[0], legend_of(ax)[-1]) == ("mine", PAST)
    assert (legend.get_frame_on(), legend.get_title().get_text()) == (False, "T")
    assert {text.get_fontsize() for text in legend.get_texts()} == {6}
    np.testing.assert_allclose(legend.get_window_extent().min, corner)


def test_a_layout_is_kept(trial):
    _, ax = pyplot.subplots(layout="tight")
    fit(trial).plot_marginal(trial, ARMS, ax=ax, at_risk_counts=True)
    assert isinstance(ax.figure.get_layout_engine(), TightLayoutEngine)
    figure, ax = pyplot.subplots()
    figure.subplots_adjust(left=0.4, bottom=0.4)
    add_at_risk_counts(trial, *BOUNDS, "arm", ax=ax)
    assert (figure.subplotpars.left, figure.subplotpars.bottom) == (0.4, 0.4)


@pytest.mark.parametrize("strata", [None, "site"])
@pytest.mark.parametrize("contrast", [None, "difference"])
def test_average_curves_count_each_arm_and_at_0_everyone(trial, strata, contrast):
    fitter = pickle.loads(pickle.dumps(fit(trial, strata=strata)))
    ax = fitter.plot_marginal(trial, ARMS, contrast, at_risk_counts=True)
    arms, last = "arm=" + trial["arm"], trial["right"].replace(np.inf, np.nan).fillna(trial["left"])
    assert list(counts_at(ax, 0).items()) == list(
        arms.value_counts()[["arm=old", "arm=new"]].items()
    )
    assert counts_at(ax, 1.5) == arms[last > 1.5].value_counts().to_dict()


def test_a_subgroups_curves_count_that_subgroup(trial):
    rows = trial[trial["sex"] == 1]
    ax = fit(trial).plot_marginal(rows, ARMS, at_risk_counts=True)
    assert counts_at(ax, 0) == ("arm=" + rows["arm"] + ", sex=1").value_counts().to_dict()


def test_subjects_count_those_who_share_what_sets_them_apart(trial):
    fitter, sizes, axes = (
        fit(trial),
        trial["arm"].value_counts(),
        pyplot.subplots(3, figsize=(6, 12))[1],
    )
    subjects = pd.DataFrame({"arm": ["OLD", "new"], "x1": 0.0, "sex": 0, "site": "a"}, ["u", "v"])
    fitter.plot_survival_function(subjects, ax=axes[0], at_risk_counts=True)
    assert counts_at(axes[0], 0) == {"u": sizes["old"], "v": sizes["new"]}
    fitter.plot_hazard(subjects.assign(x1=[0, 1]), ax=axes[1], at_risk_counts=True)
    fitter.plot_partial_effects_on_outcome("arm", ARMS["arm"], ax=axes[2], at_risk_counts=True)
    assert counts_at(axes[1], 0) == counts_at(axes[2], 0) == sizes.add_prefix("arm=").to_dict()


def test_a_lone_curve_says_whom_it_counts(trial):
    ax = fit(trial, formula="arm + x1").plot_survival_function(trial[:1], at_risk_counts=True)
    arm = trial["arm"].iloc[0]
    assert counts_at(ax, 0)[f"Under observation, arm={arm}"] == (trial["arm"] == arm).sum()


def test_many_subjects_get_as_many_rows_as_fit(trial):
    assert sum(
        counts_at(
            fit(trial).plot_survival_function(trial[:99], False, at_risk_counts=True), 0
        ).values()
    ) == len(trial)


@pytest.mark.parametrize(
    "draw",
    [
        lambda f, df, at: f.plot(list(at), hazard_ratios=True),
        lambda f, df, at: f.plot_ratio(df, at),
        lambda f, df, at: f.plot_marginal(df, at, "ratio", quantity="cumulative_density", t=1e-3),
    ],
)
def test_a_forest_has_a_log_axis_its_numbers_and_room_for_its_labels(trial, draw):
    name = "the treatment that the patient was given at random"
    df = trial.rename(columns={"arm": name})
    fitter = fit(df)
    ax, row = draw(fitter, df, {name: ["new", "old"]}), fitter.summary.filter(like=name, axis=0)
    (beside,) = ax.child_axes[0].get_yticklabels()
    assert beside.get_text() == "{:.2f} ({:.2f} to {:.2f})".format(*row.filter(like="exp(").iloc[0])
    assert ax.get_xscale() == "log"
    assert fits_the_figure(ax)
    assert ax.get_position().width > 0.25


def test_a_forest_tells_close_limits_apart_and_shows_none_for_a_held_ratio(trial):
    fitter = fit(trial.assign(x1=500 * trial["x1"]), formula="x1 + sex", fixed_params={"sex": 0.1})
    held, close = (
        t.get_text() for t in fitter.plot(hazard_ratios=True).child_axes[0].get_yticklabels()
    )
    assert held == "1.11"
    assert len({*close.strip(")").split("(")[1].split(" to ")}) == 2


def test_two_forests_on_one_axes_both_show_their_numbers(trial):
    for value in (2, 3):
        ax = fit(trial, fixed_params={"sex": np.log(value)}).plot("sex", hazard_ratios=True)
    assert [t.get_text() for each in ax.child_axes for t in each.get_yticklabels()] == [
        "2.00\n3.00"
    ]


def test_curves_of_a_ratio_have_a_log_axis(trial):
    assert fit(trial).plot_marginal(trial, ARMS, "ratio", times=[1, 2]).get_yscale() == "log"
