import copy
import io
import json
import pickle
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import ConvergenceWarning, StatisticalWarning
from matplotlib.figure import Figure
from scipy import special

from lifelines_mable import MABLEAFTFitter, MABLEFitter

PLAIN = ("numpy", "builtins", "datetime", "zoneinfo", "pytz")
STORED = Path(__file__).parents[1] / "stored"
FORMULA = "bs(x1, df=3) + C(x2, contr.sum) + scale(x3) + poly(x4, 2)"


def through_joblib(fitter):
    joblib.dump(fitter, buffer := io.BytesIO())
    return joblib.load(io.BytesIO(buffer.getvalue()))


class PublicOnly(pickle.Unpickler):
    def find_class(self, module, name):
        assert module.split(".")[0] in PLAIN or module == "lifelines_mable"
        return super().find_class(module, name)


def through_pickle(fitter):
    return PublicOnly(io.BytesIO(pickle.dumps(fitter))).load()


@pytest.mark.parametrize("clone", [through_pickle, through_joblib, copy.deepcopy])
def test_round_trip(Fitter, mixed, clone):
    df = mixed.assign(x3=mixed.index % 7, x4=mixed.index % 5)
    fitter = Fitter(degree=range(3, 4), time_transform="weibull").fit(
        df, "left", "right", formula=FORMULA, robust=True
    )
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
    assert (
        clone(Fitter(degree=1, time_transform="weibull")).fit(mixed, "left", "right").degree_ == 1
    )


def test_one_sample_round_trip(cosmesis):
    fitter = MABLEFitter(label="a", degree=2).fit(cosmesis["left"], cosmesis["right"])
    pd.testing.assert_frame_equal(
        through_pickle(fitter).confidence_interval_, fitter.confidence_interval_
    )


WORDS = [f"p{i}" for i in range(94)]
LABELS = {
    "range": pd.RangeIndex(200, 12, -2, name="id"),
    "numbers": pd.Index(np.arange(94) / 2),
    "text": pd.Index(WORDS, name="id"),
    "nullable text": pd.Index([None, *WORDS[1:]], dtype="string"),
    "nullable numbers": pd.Index([None, *range(93)], dtype="Int64"),
    "mixed": pd.Index([(1, 2), 3, *WORDS[2:]]),
    "categorical": pd.CategoricalIndex(WORDS, WORDS[::-1], ordered=True),
    "dates": pd.date_range("2020", periods=94),
    "zoned": pd.date_range("2020", periods=94, tz="Europe/Paris"),
    "periods": pd.period_range("2020", periods=94, freq="M"),
    "intervals": pd.interval_range(0, 94, closed="left"),
    "levels": pd.MultiIndex.from_arrays([WORDS, np.arange(94) % 2], names=["id", None]),
}


@pytest.mark.parametrize("kind", LABELS)
def test_labels_are_stored_without_pandas(cosmesis, kind):
    fitter = MABLEAFTFitter(degree=0).fit(cosmesis.set_axis(LABELS[kind]), "left", "right")
    pd.testing.assert_index_equal(through_pickle(fitter).weights.index, LABELS[kind], exact=True)


def test_arguments_are_stored_without_pandas(cosmesis):
    subject, penalizer = cosmesis.loc[[3], ["treat"]], pd.Series({"treat": 0.1})
    other = through_pickle(MABLEAFTFitter(penalizer=penalizer, x0=subject))
    pd.testing.assert_frame_equal(other.x0, subject)
    pd.testing.assert_series_equal(other.penalizer, penalizer)


def test_later_format_is_refused():
    with pytest.raises(ValueError, match="format 99"):
        MABLEAFTFitter().__setstate__(MABLEAFTFitter().__getstate__() | {"format_version": 99})


def stored(version, name):
    """Never regenerate these files: they stand for what users have stored."""
    fitters = pickle.loads((STORED / f"format_{version}.pkl").read_bytes())
    return fitters[name], json.loads((STORED / f"format_{version}.json").read_text())[name]


def on_the_logit_scale(survival, lower, upper):
    """Restate limits that are symmetric in the log cumulative hazard, by the delta method."""
    margin = np.log(np.log(lower) / np.log(upper)) / 2 * -np.log(survival) / (1 - survival)
    return special.expit(special.logit(survival) + np.array([-margin, margin]))


@pytest.mark.parametrize("name", ["aft", "ph", "po", "one_sample"])
@pytest.mark.parametrize("version", [1, 2, 3])
def test_every_format_loads(version, name, cosmesis):
    fitter, expected = stored(version, name)
    if (version, name) == (1, "po"):
        # The estimate and its error are as stored. Proportional odds are linear in the logit.
        expected[5:7] = on_the_logit_scale(*expected[4:7])
    df = cosmesis.assign(age=40.0 + cosmesis.index % 9)
    if name == "one_sample":
        found = [fitter.AIC_, fitter.median_survival_time_, *fitter.confidence_interval_.iloc[50]]
    else:
        limits = fitter.predict_with_confidence(df.head(1), "survival_function", [20]).iloc[0, 2:]
        test = refitted_test(fitter)
        found = [
            fitter.AIC_,
            fitter.score(df),
            fitter.concordance_index_,
            test,
            *limits,
            *fitter.standard_errors_,
        ]
    assert_as_stored(found, expected)


def test_a_fitter_from_pandas_3_keeps_its_labels_and_readings(capsys):
    fitter = stored(3, "aft")[0]
    assert fitter.weights.index[:2].tolist() == ["p0", "p1"]
    assert stored(3, "po")[0].x0.to_dict() == {"treat": "RT"}
    for each in (fitter, stored(3, "ph")[0]):
        each.print_summary(style="ascii")
    printed = capsys.readouterr().out
    assert all(line in printed for line in ("sampling weights", "skipped = 1", "unit = days"))


def test_a_stored_fitter_remembers_that_ties_capped_the_degree(capsys):
    stored(2, "one_sample")[0].print_summary()
    assert "4 by tied exact times" in capsys.readouterr().out


class Recomputed(float):
    """A figure that is not stored, and that today's methods compute in their own way."""


def recomputed(values, noise):
    figures = [Recomputed(value) for value in np.ravel(values)]
    for figure in figures:
        figure.noise = noise
    return figures


def with_limits(table):
    """Return the first estimate and its limits, which were once symmetric on their own scale."""
    estimate, *limits = table[["estimate", "lower", "upper"]].iloc[0]
    return [estimate, *recomputed(limits, max(np.ptp(limits) / 8, 0.025))]


def refitted_test(fitter):
    """Return the likelihood ratio. Without a prior, the null model was once searched for longer."""
    statistic = fitter.log_likelihood_ratio_test().test_statistic
    is_searched = np.any(fitter.degree_) and fitter.tau_ is None and "s" not in fitter.degree_path_
    return recomputed(statistic, 0.1 * statistic)[0] if is_searched else statistic


def assert_as_stored(figures, expected):
    for found, value in zip(figures, expected, strict=True):
        assert found == pytest.approx(value, rel=1e-6, abs=getattr(found, "noise", 0), nan_ok=True)


def load_and_compare(version, name, figures):
    """Return a stored fitter, whose figures must be the stored ones, also after another save."""
    fitter, expected = stored(version, name)
    for each in (fitter, through_pickle(fitter)):
        assert_as_stored(figures(each), expected)
    return fitter


def figures_of_all_blocks(fitter):
    if isinstance(fitter, MABLEFitter):
        return [fitter.AIC_, fitter.cured_fraction_, *fitter.confidence_interval_.iloc[50]]
    subject = pd.DataFrame({"x1": [0.4], "x2": [-1.0], "g": ["b"]})
    limits = fitter.predict_with_confidence(subject, "survival_function", [2.0]).iloc[0, 2:]
    test = refitted_test(fitter)
    return [
        fitter.AIC_,
        fitter.concordance_index_,
        test,
        *limits,
        *fitter.params_,
        *fitter.standard_errors_,
    ]


@pytest.mark.parametrize("name", ["aft", "ph", "po", "one_sample"])
def test_format_4_keeps_the_spread_and_the_cure(name):
    load_and_compare(4, name, figures_of_all_blocks)


def figures_along_paths(fitter):
    path = pd.DataFrame(
        {"id": 7, "start": [0, 1], "x1": [0.4, -1], "x2": 1, "site": "b", "half": 1}
    )
    limits = fitter.predict_with_confidence(path, "survival_function", [2.0]).iloc[0, 2:]
    test = refitted_test(fitter)
    degrees = [*np.ravel(fitter.degree_), fitter.degree_path_["AIC"].sum()]
    return [fitter.AIC_, test, *limits, *fitter.params_, *fitter.variance_matrix_.sum(), *degrees]


@pytest.mark.parametrize("name", ["aft", "ph", "po"])
def test_format_5_keeps_paths_and_strata(name, capsys):
    fitter = load_and_compare(5, name, figures_along_paths)
    fitter.print_summary(style="ascii")
    line = {
        "aft": "stratum site=b = ",
        "ph": "adjusted by a Bernstein polynomial",
        "po": "stratum site=b, half=1 = ",
    }
    assert line[name] in " ".join(capsys.readouterr().out.split())


def figures_of_delays(fitter):
    if isinstance(fitter, MABLEFitter):
        return [fitter.AIC_, fitter.median_survival_time_, *fitter.confidence_interval_.iloc[50]]
    # The likelihood ratio refits the stored windows, and the score reads new dates as they were.
    case = {"earliest": "2024-03-01", "latest": "2024-03-02", "limit": "2024-03-09"}
    case = pd.DataFrame([case | {"left": "2024-03-06", "right": "2024-03-06", "x1": 0.4, "g": "b"}])
    limits = fitter.predict_with_confidence(case, "percentile", p=0.5).iloc[0, -3:]
    test = refitted_test(fitter)
    return [fitter.AIC_, test, fitter.score(case), *limits, *fitter.standard_errors_]


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("aft", "weighted by exp(0.1 t)"),
        ("ph", "time unit = weeks"),
        ("po", "midnight is an instant in = 'left', 'right'"),
        ("one_sample", "right-truncated = 150"),
    ],
)
def test_format_6_keeps_windows_and_the_reading_of_dates(name, line, capsys):
    fitter = load_and_compare(6, name, figures_of_delays)
    fitter.print_summary(style="ascii")
    assert line in capsys.readouterr().out


def figures_of_candidates(fitter):
    figures = [fitter.AIC_, fitter.effective_df_, *fitter.degree_path_["weight"].nlargest(2)]
    if isinstance(fitter, MABLEFitter):
        return [*figures, *with_limits(fitter.predict_with_confidence(t=fitter.timeline[50]))[1:]]
    subject = pd.DataFrame({"x1": [0.4], "x2": [-1.0], "site": ["b"]})
    limits = with_limits(fitter.predict_with_confidence(subject, "survival_function", [2.0]))
    test = refitted_test(fitter)
    return [*figures, test, *limits, *fitter.standard_errors_]


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("aft", "exp(coef) of sigma_"),
        ("ph", "stratum site=b = "),
        ("po", "are robust"),
        ("one_sample", "mean cure fraction"),
    ],
)
def test_format_7_keeps_the_priors_and_the_pooled_candidates(name, line, capsys):
    fitter = load_and_compare(7, name, figures_of_candidates)
    fitter.print_summary(style="ascii")
    printed = capsys.readouterr().out
    assert all(text in printed for text in (line, "smoothly adjusted"))
    assert (fitter._result.options.settings.dispersion > 1) == (name == "po")


def dated_cases(form):
    """A small line list, in which every fifth case is still free of the event at its date."""
    i = np.arange(60)
    exposed = pd.Timestamp("2024-01-01") + pd.to_timedelta(i * 7 % 25, "D")
    onset = pd.Series(exposed + pd.to_timedelta(2 + i * i % 11, "D")).dt.strftime(form)
    table = {"exposed": exposed.strftime(form), "left": onset, "right": onset.where(i % 5 > 0)}
    return pd.DataFrame(table).assign(x=i % 3)


def figures_of_dates(fitter):
    df = dated_cases("%d/%m/%Y" if fitter._result.columns.day_first else "%Y-%m-%d")
    return [fitter.score(df), fitter.score(df[:1]), *fitter.term_tests(df)["statistic"]]


def figures_of_trends(fitter):
    path = pd.DataFrame({"id": 0, "start": [0, 3], "age": 50, "trend": [0, 150], "site": 1})
    limits = with_limits(fitter.predict_with_confidence(path, "survival_function", [5.0]))
    return [*limits, *fitter.params_, refitted_test(fitter)]


def test_format_7_says_that_censored_dates_are_now_read_otherwise(capsys):
    fitter, (mean_log_likelihood, of_first_row, _) = stored("7_dates", "aft")
    df = dated_cases("%Y-%m-%d")
    assert fitter.log_likelihood_ / 60 == pytest.approx(mean_log_likelihood)
    assert fitter.score(df[:1]) < of_first_row
    fitter.print_summary(style="ascii")
    assert "refit before any method" in " ".join(capsys.readouterr().out.split())


def test_a_fit_without_a_prior_refits_with_todays_estimator(cosmesis):
    fitter, _ = stored(1, "ph")
    df, coef = cosmesis.assign(age=40.0 + cosmesis.index % 9, c=cosmesis.index // 2), fitter.params_
    with pytest.warns(StatisticalWarning, match="Profile limits ignore robust"):
        lower, upper = fitter.profile_confidence_intervals(df).to_numpy().T
    assert ((lower < coef) & (coef < upper)).all()
    assert "s" in fitter.bootstrap(df, 2, seed=0).choices
    pd.testing.assert_series_equal(fitter.params_, coef)


@pytest.mark.parametrize(
    ("name", "figures", "lines"),
    [
        ("aft", figures_of_dates, ["order in dates = day, month", "no problem found"]),
        ("ph", figures_of_trends, ["the mean of 'trend' over those at risk"]),
    ],
)
def test_format_8_keeps_the_order_of_dates_the_term_check_and_trends(name, figures, lines, capsys):
    load_and_compare(8, name, figures).print_summary(style="ascii")
    printed = capsys.readouterr().out
    assert all(line in printed for line in lines)
    assert name == "ph" or "single covariates" not in printed


def figures_of_cure_with_episodes(fitter):
    subject = pd.DataFrame({"id": 0, "start": [0, 1], "x1": [-1, 1], "x2": 1, "site": "b"})
    limits = with_limits(fitter.predict_with_confidence(subject, "survival_function", [2.0]))
    return [*limits, fitter.predict_cure_fraction(subject).item(), *fitter.params_]


def test_format_9_keeps_a_spread_and_a_cure_beside_episodes_and_strata(capsys):
    load_and_compare(9, "aft", figures_of_cure_with_episodes).print_summary(style="ascii")
    assert "mean cure fraction" in capsys.readouterr().out


def figures_of_groups(fitter):
    subject = pd.DataFrame({"x1": [0.4], "x2": -1.0, "site": 1, "group": "g3"})
    limits = [
        with_limits(fitter.predict_with_confidence(subject, "survival_function", 2, frailty=each))
        for each in ("marginal", "group")
    ]
    mean, sd, n_rows = fitter.random_effects_.loc["g3"]
    # The sd once took the parameters as known.
    effect = mean, *recomputed(sd, sd / 10), n_rows
    return [*limits[0], *limits[1], *effect, *fitter.params_, fitter.AIC_]


@pytest.mark.parametrize("name", ["aft", "ph"])
def test_format_10_keeps_the_groups_of_a_random_intercept(name, capsys):
    load_and_compare(10, name, figures_of_groups).print_summary(style="ascii")
    assert "test of sd = 0" in capsys.readouterr().out


def figures_of_causes(fitter):
    subject = pd.DataFrame({"x1": [0.4], "x2": -1.0})
    limits = [
        with_limits(fitter.predict_with_confidence(subject, cause=cause, times=[2.0]))
        for cause in fitter.causes_
    ]
    # The null model is refitted, with a quadrature that may err by 1e-6 in each row.
    (test,) = recomputed(refitted_test(fitter), 1e-6 * len(fitter.weights))
    return [*limits[0], *limits[1], *fitter.params_, *fitter.standard_errors_, fitter.AIC_, test]


@pytest.mark.parametrize("name", ["aft", "ph"])
def test_format_11_keeps_competing_risks(name, capsys):
    load_and_compare(11, name, figures_of_causes).print_summary(style="ascii")
    assert "events of unknown cause" in capsys.readouterr().out


def test_format_12_keeps_the_warnings_of_the_fit(capsys):
    fitter = load_and_compare(12, "aft", lambda f: [*f.params_, *f.standard_errors_, f.AIC_])
    fitter.print_summary(style="ascii")
    last = capsys.readouterr().out.split("Needs attention")[1]
    assert all(text in last for text in ("l1_ratio has no effect", "only 6 clusters"))


def figures_of_whole_steps(fitter):
    df = pd.DataFrame(
        {"t": [0, 2, 4], "x": [0.5, -1, 0], "arm": ["A", "b", "a."], "seen": [1, 0, 1]}
    )
    test = refitted_test(fitter)
    score = fitter.score(df.assign(cause=["wear", "running", "Shock"]))
    return [*fitter.params_, *fitter.standard_errors_, fitter.AIC_, test, score]


@pytest.mark.parametrize("name", ["aft", "causes"])
def test_format_13_keeps_the_grid_and_the_reading_of_labels(name, capsys):
    load_and_compare(13, name, figures_of_whole_steps).print_summary(style="ascii")
    printed = capsys.readouterr().out
    assert all(text in printed for text in ("completed steps of 1", "'A' as 'a' in 'arm'"))


def figures_given_a_landmark(fitter):
    subject = pd.DataFrame({"treat": ["RCT"]})
    band = fitter.predict_with_confidence(subject, "survival_function", [12], conditional_after=6)
    test = refitted_test(fitter)
    return [*fitter.params_, *fitter.standard_errors_, fitter.AIC_, test, *band.iloc[0, 2:]]


@pytest.mark.parametrize("name", ["aic", "degree"])
def test_format_14_keeps_the_candidates_of_a_criterion_and_of_a_degree(name):
    fitter = load_and_compare(14, name, figures_given_a_landmark)
    assert fitter.degree_path_["weight"].max() < 0.9


def figures_of_few_units(fitter):
    subject = pd.DataFrame({"x1": [0.4], "x2": 1.0})
    band = fitter.predict_with_confidence(subject, "survival_function", [1, 20])
    tests = fitter.summary["p"].tolist()
    if "frailty_" in fitter.params_:
        # This test refits, and the stored figure came from refits up to 1e-4 short of their maxima.
        tests[-1:] = recomputed(tests[-1], 1e-4 * tests[-1])
    return [*fitter.params_, *tests, *band[["lower", "upper"]].to_numpy().ravel(), fitter.AIC_]


@pytest.mark.parametrize("name", ["clusters", "groups", "cure"])
def test_format_15_keeps_the_corrections_for_small_samples(name, capsys):
    load_and_compare(15, name, figures_of_few_units).print_summary(style="ascii")
    assert "se for bias" in capsys.readouterr().out


def figures_of_states(fitter):
    subject = pd.DataFrame({"x1": [0.4], "site": 1})
    bands = [
        fitter.predict_with_confidence(subject, state=state, times=[3]).iloc[0, -3:]
        for state in ("healthy", "ill")
    ]
    return [*fitter.params_, *fitter.standard_errors_, fitter.AIC_, *bands[0], *bands[1]]


@pytest.mark.parametrize("clock", ["forward", "reset"])
def test_format_16_keeps_illness_and_death(clock, capsys):
    load_and_compare(16, clock, figures_of_states).print_summary(style="ascii")
    assert f"clock after the onset = {clock}" in capsys.readouterr().out


def figures_of_penalised_terms(fitter):
    subject, at = pd.DataFrame({"x": [1], "z": 0.5, "site": 0}), {"z": [0, 1], "x": [0, 1]}
    band = fitter.predict_with_confidence(subject, times=[20, 36]).iloc[:, -3:]
    ratios = fitter.predict_ratio(subject, at, times=[5, 50]).iloc[:, -4:]
    tables = band, ratios, fitter.smooth_terms_, fitter.time_varying_effects_, fitter.spikes_
    return [*fitter.params_, fitter.AIC_, *(x for each in tables for x in each.to_numpy().ravel())]


@pytest.mark.parametrize("name", ["aft", "causes", "visits"])
def test_format_17_keeps_penalised_terms_and_spikes(name, capsys):
    load_and_compare(17, name, figures_of_penalised_terms).print_summary(style="ascii")
    assert "against a straight line" in " ".join(capsys.readouterr().out.split())


def numbers_at_risk(fitter):
    subjects = pd.DataFrame({"treat": ["RT", "RCT"], "age": 44.0, "site": 0})
    ax = fitter.plot_survival_function(subjects, False, ax=Figure().subplots(), at_risk_counts=True)
    return [
        int(n) for time in (0, 20) for n in ax.child_axes[0].xaxis.major.formatter(time).split()
    ]


def test_format_18_keeps_the_arms_and_a_pool():
    assert numbers_at_risk(load_and_compare(18, "ph", numbers_at_risk))[:2] == [46, 48]
    load_and_compare(18, "pool", lambda pooled: pooled.summary.to_numpy().ravel())


def test_earlier_formats_count_by_stratum():
    subjects = pd.DataFrame({"x": [0, 1], "z": 0.5, "site": 0})
    ax = stored(17, "aft")[0].plot_survival_function(subjects, False, at_risk_counts=True)
    assert ax.child_axes[0].xaxis.major.formatter(0).split() == ["80", "0", "0"]


def test_groups_of_earlier_formats_enter_together(clustered, capsys):
    df, asked = (
        clustered.assign(e=clustered["left"] / 2),
        {"frailty_col": "group", "entry_col": "e"},
    )
    fitter = MABLEAFTFitter(degree=0).fit(df, "left", "right", entry_by="group", **asked)
    state = fitter.__getstate__() | {"format_version": 14}
    del state["fit"]["columns"]["entry_by"], state["fit"]["groups"]["enter_together"]
    (earlier := MABLEAFTFitter()).__setstate__(state)
    assert earlier.score(df) * len(df) == pytest.approx(fitter.log_likelihood_)
    pd.testing.assert_series_equal(*(each.random_effects_["mean"] for each in (earlier, fitter)))
    earlier.print_summary(style="ascii")
    assert "all members of a group" in capsys.readouterr().out


def test_earlier_formats_keep_their_units_and_fractional_counts(cosmesis, capsys):
    df = cosmesis.assign(w=0.5, left=pd.to_timedelta(cosmesis["left"], "min"))
    df["right"] = pd.to_timedelta(cosmesis["right"].replace(np.inf, np.nan), "min")
    fitter = MABLEAFTFitter(degree=0)
    fitter.fit(df, "left", "right", weights_col="w", weights_type="counts", unit="min")
    state = fitter.__getstate__() | {"format_version": 12}
    state["fit"]["columns"] |= {"unit": "m", "weights_type": "auto"}
    (earlier := MABLEAFTFitter()).__setstate__(state)
    assert earlier.score(df) == fitter.score(df)
    earlier.print_summary(style="ascii")
    assert "counts of equal rows" in capsys.readouterr().out


def test_a_fit_stored_without_its_warnings_still_says_that_it_did_not_converge(cosmesis, capsys):
    df = cosmesis.assign(late=np.isinf(cosmesis["right"]) & (cosmesis["left"] > 40))
    with pytest.warns(ConvergenceWarning):
        state = MABLEAFTFitter().fit(df, "left", "right").__getstate__()
    del state["fit"]["result"]["warnings"]
    (earlier := MABLEAFTFitter()).__setstate__(state | {"format_version": 11})
    earlier.print_summary(style="ascii")
    assert "did not converge" in capsys.readouterr().out.split("Needs attention")[1]


def test_the_model_check_needs_the_clusters_that_format_4_stores(capsys):
    stored(1, "ph")[0].print_summary(style="ascii")
    assert "stored without its clusters" in " ".join(capsys.readouterr().out.split())
    stored(4, "aft")[0].print_summary(style="ascii")
    assert "model check = no problem" in capsys.readouterr().out


FORMULAS = json.loads((STORED / "format_2_formulas.json").read_text())
MIXING_ROWS = ["I(age - age.mean())", "age.rank()", "I(scale(`a+`) - scale(`a-`))"]


@pytest.mark.parametrize("formula", FORMULAS)
def test_a_formula_of_format_2_keeps_the_meaning_that_it_was_fitted_with(cosmesis, formula):
    fitter, expected = stored("2_formulas", formula)
    i = cosmesis.index
    df = cosmesis.astype({"treat": str}).assign(
        age=40 + i % 9,
        site=(i % 4 % 3 * 4 + 2).astype(str),
        flag=i % 5 < 2,
        other=i % 3 == 0,
        **{"a+": i % 7, "a-": 10 * (i % 11)},
    )
    for each in (fitter, through_pickle(fitter)):
        np.testing.assert_allclose(each.predict_median(df).head(4), expected)
        if formula in MIXING_ROWS:
            with pytest.raises(ValueError, match="depends on the other rows"):
                each.predict_median(df.head(1))
        else:
            assert each.predict_median(df.iloc[[3]]).item() == pytest.approx(expected[3])
