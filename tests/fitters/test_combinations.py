"""Options together: against a direct likelihood, and against the same model written another way."""

import pickle
import re
from datetime import timedelta
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning
from scipy import optimize, special, stats

from lifelines_mable import (
    MABLEAFTFitter,
    MABLEFitter,
    MABLEPHFitter,
    MABLEPOFitter,
    k_fold_cross_validation,
    simulate,
)

pytestmark = pytest.mark.filterwarnings("ignore:Some draws are infinite")

WEIBULL = {"degree": 0, "time_transform": "weibull"}
EPISODES = {"id_col": "id", "start_col": "start"}
STRATA = {"strata": "site"}
WINDOWS = {"origin_cols": ("earliest", "latest")}
ONE_DATE = {"origin_cols": ("origin", "origin")}
FIRST_DAY = pd.Timestamp("2023-03-06")


@pytest.fixture(scope="module")
def subjects():
    """Times are whole days. The spread and the cure follow x2, and the sites' baselines differ."""
    truth = {"ancillary": (0.0, 0.25), "cure": (-0.8, 0.0, 0.7)}
    visits = simulate.inspections(14, 30, exact_share=0)
    parts = (
        simulate.sample(110, stats.weibull_min(shape, scale=30), visits, seed=shape, **truth)
        for shape in (2, 3)
    )
    df = pd.concat(parts, keys=["a", "b"], names=["site"]).reset_index(level=0)
    df = df.reset_index(drop=True).rename_axis("id").reset_index()
    df = df.assign(left=np.floor(df["left"]), right=np.ceil(df["right"]))
    entry = np.minimum(df["left"], 4) * (df["id"] % 3 == 0)
    return df.assign(group=df["id"] // 8, entry=entry, earliest=0.0, latest=df["id"] % 4 * 2.0)


def cut(df, change):
    """Give each subject three episodes, in which x1 moves by ``change``."""
    rng, df = np.random.default_rng(0), df.loc[df.index.repeat(3)]
    starts = np.c_[np.zeros(len(df) // 3), rng.integers([2, 15], [15, 40], (len(df) // 3, 2))]
    df = df.assign(start=starts.ravel(), x1=df["x1"] + change * rng.normal(size=len(df)))
    return df.reset_index(drop=True)


def on_calendar(df, first=FIRST_DAY):
    """Write the times as dates. A bound's date is the last whole day before it."""
    origin = first + pd.to_timedelta(df["id"] * 3, unit="D")
    days = df.filter(["left", "right", "start", "entry"]).replace(np.inf, np.nan)
    if first == first.normalize():
        days = days.assign(left=days["left"] - days["right"].isna(), right=days["right"] - 1)
    return df.assign(origin=origin, **{c: origin + pd.to_timedelta(days[c], "D") for c in days})


def fit(fitter, df, **arguments):
    return fitter.fit(df, "left", "right", **{"formula": "x1 + x2"} | arguments)


def direct_log_likelihood(df, link, arguments):
    """Return a Weibull model's log-likelihood as a function, and a start for its parameters.

    Those are the fit's coefficients, and then each stratum's log scale and log spread.
    """
    df = df if "start" in df else df.assign(start=0.0)
    rows = df.drop_duplicates("id")
    starts, x1 = (df[name].to_numpy().reshape(len(rows), -1).T for name in ("start", "x1"))
    ends = np.vstack([starts[1:], np.full(len(rows), np.inf)])
    x2, left, right, entry = rows[["x2", "left", "right", "entry"]].to_numpy().T
    site = (rows["site"] == "b").to_numpy() * ("strata" in arguments)
    nodes, weights = special.roots_sh_legendre(24)
    origins = nodes[:, None, None] * rows["latest"].to_numpy() * ("origin_cols" in arguments)
    count = 2 + ("ancillary" in arguments) + 2 * ("cure" in arguments)

    def log_likelihood(vector):
        coef, baselines = vector[:count], vector[count:].reshape(-1, 2)
        scale, spread = np.exp(baselines[site.astype(int)].T)
        spread = spread * np.exp(coef[2] * x2) if "ancillary" in arguments else spread
        cured = special.expit(coef[-2] + coef[-1] * x2) if "cure" in arguments else 0.0
        eta = coef[0] * x1 + coef[1] * x2

        def survival(time):
            until = np.clip(np.minimum(time, 1e4) - origins, starts, ends)
            if link == "aft":
                hazard = (((until - starts) / np.exp(eta)).sum(axis=1) / scale) ** (1 / spread)
            else:
                rises = (until / scale) ** (1 / spread) - (starts / scale) ** (1 / spread)
                hazard = (rises * np.exp(eta)).sum(axis=1)
            return (cured + (1 - cured) * (weights @ np.exp(-hazard))) * np.isfinite(time)

        return np.log((survival(left) - survival(right)) / survival(entry)).sum()

    return log_likelihood, np.r_[np.zeros(count), np.tile([3.4, -0.3], site.max() + 1)]


def hessian(function, at, step=1e-3):
    moves = step * np.eye(at.size)
    differences = [
        [
            function(at + a + b)
            - function(at + a - b)
            - function(at - a + b)
            + function(at - a - b)
            for b in moves
        ]
        for a in moves
    ]
    return np.array(differences) / (4 * step**2)


@pytest.mark.parametrize(
    ("Fitter", "arguments"),
    [
        (MABLEPHFitter, STRATA | {"cure": "x2"}),
        (MABLEAFTFitter, STRATA | {"cure": "x2", "ancillary": "x2"}),
        (MABLEPHFitter, EPISODES | {"cure": "x2"}),
        (MABLEAFTFitter, EPISODES | STRATA | {"cure": "x2", "ancillary": "x2"}),
        (MABLEPHFitter, WINDOWS | {"cure": "x2"}),
        (MABLEAFTFitter, EPISODES | ONE_DATE | {"cure": "x2"}),
        (MABLEPHFitter, EPISODES | ONE_DATE | {"cure": "x2"}),
    ],
)
def test_against_a_direct_likelihood(subjects, Fitter, arguments):
    df = table = cut(subjects, 0.5) if "id_col" in arguments else subjects
    if arguments.get("origin_cols") == ONE_DATE["origin_cols"]:
        # An origin lies anywhere in its day, and an episode that starts on the last date is unseen.
        last = df["right"].where(np.isfinite(df["right"]), df["left"]) - 1
        late = (df["start"] >= last) & (df["start"] > 0)
        table, df = on_calendar(df), df.assign(latest=1.0, start=df["start"].mask(late, 2e4))
    fitter = fit(Fitter(**WEIBULL), table, entry_col="entry", **arguments)
    function, start = direct_log_likelihood(df, Fitter._link.name, arguments)
    with np.errstate(all="ignore"):
        found = optimize.minimize(lambda vector: -function(vector), start, method="BFGS")
    errors, count = (
        np.linalg.inv(-hessian(function, found.x)).diagonal() ** 0.5,
        fitter.params_.size,
    )
    assert fitter.log_likelihood_ == pytest.approx(-found.fun, abs=1e-4)
    np.testing.assert_allclose(fitter.params_, found.x[:count], atol=1e-4)
    np.testing.assert_allclose(fitter.standard_errors_, errors[:count], rtol=1e-3)


def results(fitter, df, names):
    """Yield what every method says of the subjects, and of the coefficients with these names."""
    fitter, few = pickle.loads(pickle.dumps(fitter)), df[df["id"].isin([0, 1, 150])]
    ends, has_cure = ["estimate", "lower", "upper"], "cure_" in fitter.params_
    yield fitter.summary.loc[names]
    yield [fitter.log_likelihood_, fitter.AIC_, fitter.score(df)]
    yield fitter.profile_confidence_intervals(df).loc[names]
    yield fitter.term_tests(df)["statistic"].reindex(names).dropna()
    for quantity in ("survival_function", "hazard", "density", "restricted_mean"):
        yield fitter.predict_with_confidence(few, quantity, [10, 45])[ends]
    yield fitter.predict_with_confidence(few, "percentile", p=0.8)[ends]
    yield fitter.predict_with_confidence(few, "cure_fraction" if has_cure else "expectation")[ends]
    yield fitter.predict_restricted_mean(few, 30, conditional_after=12)
    yield fitter.predict_marginal(few, at={"x2": [-1, 1]}, contrast="ratio", times=[20])[ends]
    yield fitter.predict_marginal(few, "cure_fraction" if has_cure else "percentile")[ends]
    yield fitter.compute_residuals(df, "deviance")
    yield fitter.sample_event_times(df, 2, seed=0)


def assert_same_results(one, other):
    """Compare two fits, each given with its table."""
    names = list(one[0].params_.index)
    for found, expected in zip(results(*one, names), results(*other, names), strict=True):
        np.testing.assert_allclose(found, expected, rtol=2e-4, atol=2e-5)


@pytest.mark.parametrize("blocks", [{"cure": "x2 + site"}, {"ancillary": "x2"}])
def test_weibull_strata_are_a_location_and_a_spread_for_each(subjects, blocks):
    df = subjects if "cure" in blocks else subjects[np.isfinite(subjects["right"])]
    df = df.assign(id=np.arange(len(df)))
    stratified = fit(MABLEAFTFitter(**WEIBULL), df, **STRATA | blocks)
    same = {"formula": "x1 + x2 + site", "ancillary": f"site + {blocks.get('ancillary', 1)}"}
    assert_same_results((stratified, df), (fit(MABLEAFTFitter(**WEIBULL), df, **blocks | same), df))


@pytest.mark.parametrize(
    ("Fitter", "blocks"),
    [(MABLEAFTFitter, {"cure": "x2", "ancillary": "x2"}), (MABLEPHFitter, {"cure": "x2"})],
)
def test_episodes_that_hardly_differ_are_plain_rows(subjects, Fitter, blocks):
    settings = {"degree": 3, "degree_selection": "smooth", "time_transform": "lognormal"}
    df, arguments = cut(subjects, 1e-9), blocks | {"entry_col": "entry"}
    fits = (
        fit(Fitter(**settings), df, **arguments | EPISODES),
        fit(Fitter(**settings), subjects, **arguments),
    )
    assert fits[0].degree_ == 3
    assert_same_results(*zip(fits, (df, subjects), strict=True))
    np.testing.assert_allclose(
        *(f.bootstrap(t, 2, seed=0).params for f, t in zip(fits, (df, subjects), strict=True)),
        atol=1e-4,
    )
    folds = (
        k_fold_cross_validation(Fitter(**WEIBULL), t, "left", "right", 2, seed=0, fitter_kwargs=kw)
        for t, more in ((df, EPISODES), (subjects, {}))
        for kw in [arguments | more | {"formula": "x1 + x2"}]
    )
    np.testing.assert_allclose(*folds, rtol=1e-6)


def test_a_cure_with_dates_is_that_of_windows_of_a_day(subjects):
    dated, numbers = on_calendar(subjects), subjects.assign(latest=1.0)
    one = fit(MABLEPOFitter(**WEIBULL), dated, cure="x2", **ONE_DATE)
    other = fit(MABLEPOFitter(**WEIBULL), numbers, cure="x2", **WINDOWS)
    assert_same_results((one, dated), (other, numbers))
    alone = MABLEFitter(**WEIBULL).fit(
        dated["left"], dated["right"], origin=(dated["origin"],) * 2, cure=True
    )
    same = fit(MABLEAFTFitter(**WEIBULL), numbers, formula="1", cure="1", **WINDOWS)
    assert alone.cured_fraction_ == pytest.approx(same.predict_cure_fraction(numbers[:1]).item())


def test_episodes_at_timestamps_are_those_at_elapsed_times(subjects, PathFitter):
    elapsed = cut(subjects, 0.5)
    timed, arguments = on_calendar(elapsed, FIRST_DAY + timedelta(hours=9)), {"cure": "x2"}
    arguments |= EPISODES | {"entry_col": "entry"}
    dated = fit(PathFitter(**WEIBULL), timed, **arguments | ONE_DATE)
    assert_same_results((dated, timed), (fit(PathFitter(**WEIBULL), elapsed, **arguments), elapsed))
    # Without its origins, a table gives the starts as elapsed times.
    pd.testing.assert_frame_equal(
        *(dated.predict_survival_function(df[:6], [20]) for df in (timed, elapsed))
    )


def test_dated_episodes_that_hardly_differ_are_plain_dated_rows(subjects):
    episodes, rows = on_calendar(cut(subjects, 1e-9)), on_calendar(subjects)
    # An episode that is over by the origin has no effect.
    earlier = episodes.drop_duplicates("id").assign(start=FIRST_DAY - pd.Timedelta(9, "D"), x1=50)
    episodes, arguments = pd.concat([episodes, earlier]), ONE_DATE | {"unit": "W"}
    one = fit(MABLEAFTFitter(**WEIBULL), episodes, **arguments | EPISODES)
    other = fit(MABLEAFTFitter(**WEIBULL), rows, **arguments)
    pd.testing.assert_frame_equal(one.summary, other.summary, rtol=1e-5)
    np.testing.assert_allclose(one.predict_median(episodes), other.predict_median(rows), rtol=1e-5)


def test_the_long_format_takes_dates(subjects):
    df = cut(subjects, 0.5).assign(event=lambda df: np.isfinite(df["right"]))
    df = df.assign(left=df["right"].where(df["event"], df["left"]) - df["event"])
    df = on_calendar(df[(df["start"] < df["left"] - 1) | (df["start"] == 0)])
    is_last = ~df["id"].duplicated(keep="last")
    long = df.assign(stop=df["start"].shift(-1).mask(is_last, df["left"]))
    long = long.assign(event=long["event"] & is_last)
    arguments = ONE_DATE | {"formula": "x1 + x2"}
    ours = MABLEPHFitter(**WEIBULL).fit_time_varying(long, "event", id_col="id", **arguments)
    same = fit(MABLEPHFitter(**WEIBULL), df, **ONE_DATE | EPISODES)
    pd.testing.assert_frame_equal(ours.summary, same.summary, rtol=1e-6)
    with pytest.raises(ValueError, match="without id_col each row is a subject"):
        MABLEAFTFitter().fit_time_varying(long, "event", unit="W", **arguments)


def test_what_must_be_known_of_episodes(subjects):
    df = cut(subjects, 0.5)
    with pytest.raises(ValueError, match=r"'earliest' .* rows 3, 4, 5.* how long after the origin"):
        fit(MABLEAFTFitter(), df, **EPISODES | WINDOWS)
    dated = on_calendar(df)
    with pytest.raises(ValueError, match="starts after the subject's entry for subjects 0"):
        fit(MABLEAFTFitter(), dated[1:], **EPISODES | ONE_DATE)
    fitter = fit(MABLEPHFitter(**WEIBULL), df, cure="x2", **EPISODES)
    with pytest.raises(ValueError, match="'x2' of cure changes between episodes for subjects 0"):
        fitter.predict_median(df[:3].assign(x2=[1, 1, -1]))


@pytest.mark.parametrize("arguments", [STRATA, EPISODES, STRATA | EPISODES, WINDOWS])
def test_the_checks_are_likelihood_ratios_of_fits(subjects, arguments, capsys):
    df = cut(subjects, 0.5) if "id_col" in arguments else subjects
    null, *larger = (
        fit(MABLEAFTFitter(**WEIBULL), df, **arguments | {"cure": "1"} | more)
        for more in ({}, {"ancillary": "x2"}, {"cure": "x2"})
    )
    hazards = fit(MABLEPHFitter(**WEIBULL), df, **arguments, cure="1")
    table = null.check_assumptions(df, show_plots="start" in df).set_index(["check", "term"])
    ratios = [2 * (each.log_likelihood_ - null.log_likelihood_) for each in larger]
    np.testing.assert_allclose(table["statistic"].xs("x2", level=1).drop("time"), ratios, atol=1e-4)
    assert table["AIC_change"]["link", "PH"] == pytest.approx(hazards.AIC_ - null.AIC_, abs=1e-4)
    assert (
        (("spread", "x1") in table.index) == (("link", "PO") in table.index) == ("start" not in df)
    )

    advice = capsys.readouterr().out
    assert ("'x1', which changes in time" in advice) == ("start" in df)
    assert pytest.approx(min(each.AIC_ for each in larger)) == eval(advice.splitlines()[-1]).AIC_
    null.print_summary(style="ascii")
    assert "model check = FAILED" in capsys.readouterr().out


def test_robust_checks_and_the_summary_agree_with_the_plain_rows(subjects, capsys):
    arguments = {"cure": "1", "cluster_col": "group", "fixed_params": {"x1": 0}}
    df = subjects.assign(group=subjects["id"] // 2)
    tables, lines = [], []
    for table, more in ((df, {}), (cut(df, 1e-9), EPISODES)):
        fitter = fit(MABLEAFTFitter(**WEIBULL), table, **arguments | more)
        tables.append(fitter.check_assumptions(table, advice=False).query("term == 'x2'"))
        fitter.print_summary(style="ascii")
        lines.append(capsys.readouterr().out.split("model check = ")[1].split("(p=")[0])
    np.testing.assert_allclose(*(table[["statistic", "p"]] for table in tables), rtol=1e-5)
    assert lines[0] == lines[1]


def test_checks_of_stacked_copies_in_strata_are_those_of_one_copy(subjects):
    """Two strata that are copies, in clusters that cut across them, hold nothing new."""
    one = subjects.assign(site="a")
    both = pd.concat([one, one.assign(site="b")])
    tables = (
        fit(MABLEAFTFitter(**WEIBULL), df, cure="1", cluster_col="id", **more)
        .check_assumptions(df, advice=False)
        .query("check == 'cure' and term == 'x2'")["statistic"]
        for df, more in ((one, {}), (both, STRATA))
    )
    np.testing.assert_allclose(*tables, rtol=0.05)


#: The options as the manual's table heads them: a fitter's arguments, and those of its `fit`.
OPTIONS = {
    "PH": ({"Fitter": MABLEPHFitter}, {}),
    "PO": ({"Fitter": MABLEPOFitter}, {}),
    "linear": ({"time_transform": "linear", "degree": 3}, {}),
    "`ancillary`": ({}, {"ancillary": "x2"}),
    "`cure`": ({}, {"cure": "1"}),
    "`strata`": ({}, STRATA),
    "episodes": ({}, EPISODES),
    "truncation": ({}, {"right_truncation_col": "limit"}),
    "origins": ({}, ONE_DATE),
    "frailty": ({}, {"frailty_col": "group"}),
}


def manual_table():
    page = (Path(__file__).parents[2] / "docs/models.md").read_text("utf-8")
    lines = re.search(r"## What combines.*?\n(\|.*?)\n\n", page, re.DOTALL)[1].splitlines()
    header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    return {(row[0], name): cell for row in rows for name, cell in zip(header, row, strict=True)}


def fit_options(subjects, names, **settings):
    settings, arguments = {"Fitter": MABLEAFTFitter} | WEIBULL | settings, {}
    for name in names:
        settings, arguments = settings | OPTIONS[name][0], arguments | OPTIONS[name][1]
    df = subjects[::2] if "cure" in arguments else subjects[np.isfinite(subjects["right"])][::2]
    df = cut(df, 0.5) if "id_col" in arguments else df
    if "origin_cols" in arguments:
        df = on_calendar(df).assign(limit=lambda df: df["origin"] + timedelta(days=300))
    return fit(
        settings.pop("Fitter")(**settings),
        df if "limit" in df else df.assign(limit=300),
        **arguments,
    )


@pytest.mark.filterwarnings("ignore:The log-likelihood is .* below that of a plain")
@pytest.mark.parametrize(
    "pair", [pair for pair in combinations(OPTIONS, 2) if pair != ("PH", "PO")]
)
def test_a_pair_works_or_is_refused_with_a_reason_as_the_manual_says(subjects, pair):
    table = manual_table()
    if (table.get(pair) or table[pair[::-1]]) == "yes":
        assert fit_options(subjects, pair).convergence_.converged
    else:
        with pytest.raises(ValueError, match=r"cannot be combined with .*: \w+ .*\. \w+"):
            fit_options(subjects, pair)


@pytest.mark.parametrize(
    "name", ["`ancillary`", "`cure`", "`strata`", "episodes", "truncation", "origins"]
)
def test_em_reaches_the_maximum_that_newton_does(subjects, name):
    settings = {"degree": 4, "degree_selection": "smooth", "time_transform": "loglogistic"}
    em, newton = (fit_options(subjects, [name], solver=s, **settings) for s in ("em", "newton"))
    assert em.convergence_.converged
    np.testing.assert_allclose(em.summary, newton.summary, rtol=1e-3, atol=1e-5)


def test_a_stratum_without_follow_up_is_named(subjects):
    end = np.where(subjects["site"] == "b", 22, np.inf)
    df = subjects.assign(left=subjects["left"].clip(upper=end))
    df = df.assign(right=df["right"].mask(df["right"] > end, np.inf))
    with pytest.warns(StatisticalWarning, match="too short .* where 'site' is b"):
        fit(MABLEAFTFitter(**WEIBULL), df, cure="site", **STRATA)
