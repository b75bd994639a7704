"""Reading origins, truncation times, dates and units."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from lifelines_mable import MABLEAFTFitter, MABLEFitter

TIMES = ["earliest", "latest", "left", "right", "limit"]
START = pd.Timestamp("2020-04-15")


def fit(df, **arguments):
    fitter = MABLEAFTFitter(degree=0, time_transform="lognormal")
    return fitter.fit(df, "left", "right", **arguments)


def as_times(df):
    return df.assign(**{name: START + pd.to_timedelta(df[name], "D") for name in TIMES})


@pytest.fixture
def dates(cases):
    """The line list as people keep it: each window from its first day to its last."""
    return as_times(cases - [0, 1, 0, 1, 1, 0])


FORMS = {
    "timestamps": lambda column: column,
    "seconds": lambda column: column.astype("M8[s]"),
    "dates": lambda column: column.dt.date,
    "text": lambda column: column.dt.strftime(" %Y-%m-%d"),
    "text at midnight": lambda column: column.dt.strftime("%Y-%m-%d 00:00:00").astype("string"),
    "categories": lambda column: column.astype("category"),
    "zoned": lambda column: column.dt.tz_localize("Asia/Tokyo"),
    "periods": lambda column: column.dt.to_period("D"),
    **{
        form: lambda column, form=form: column.dt.strftime(form)
        for form in (
            *("%d/%m/%Y", "%m/%d/%Y", "\xa0%d.%m.%Y ", "%d-%m-%Y 00:00", "%Y/%m/%d", "%d %b %Y"),
            *("%d%b%Y", "%B %d, %Y", "%a, %d %B %Y", "%m/%d/%Y 12:00:00 AM", "%Y-%m-%dT00:00Z"),
        )
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_a_date_stands_for_its_whole_day(cases, dates, windows, form):
    df = dates.assign(**{name: FORMS[form](dates[name]) for name in TIMES})
    before = df.copy()
    found, expected = fit(df, **windows), fit(cases, **windows)
    assert found.log_likelihood_ == pytest.approx(expected.log_likelihood_, rel=1e-12)
    assert found.score(dates) == pytest.approx(expected.score(cases))
    pd.testing.assert_frame_equal(df, before)


def test_the_summary_states_the_reading(dates, windows, capsys):
    fit(dates, **windows).print_summary()
    printed = capsys.readouterr().out
    lines = ["that whole day", "unit = days", "exp(0.1 t) in its window", "truncated = 150"]
    assert all(line in printed for line in [*lines, "latest origin col = 'latest'", "model check"])


def test_exposure_and_onset_on_one_date_are_a_row(dates):
    df = dates.copy()
    df.loc[0, ["earliest", "left"]] = START
    fitter = MABLEFitter(degree=0).fit(df["left"], df["left"], origin=(df["earliest"],) * 2)
    assert (fitter.lower_bound[0], fitter.upper_bound[0]) == (0, 1)
    same = MABLEFitter(degree=0).fit_right_censoring(df["left"], origin=(df["earliest"],) * 2)
    assert same.log_likelihood_ == fitter.log_likelihood_


def test_follow_up_without_the_event_outlasts_its_last_date_in_every_method(dates):
    origin, seen = dates[["earliest", "latest"]], dates.index % 5 > 0
    durations = MABLEFitter(degree=0).fit_right_censoring(dates["left"], seen, origin=origin)
    start = (dates["left"] - dates["latest"]).dt.days - 1
    np.testing.assert_allclose(durations.lower_bound, (start + ~seen).clip(lower=0))
    for empty in (pd.NaT, np.inf, "NA"):
        upper = dates["left"].astype(object).where(seen, empty)
        bounds = MABLEFitter(degree=0).fit(dates["left"], upper, origin=origin)
        assert bounds.log_likelihood_ == durations.log_likelihood_


def test_times_of_day_are_instants_and_so_are_their_midnights(cases, windows):
    df = cases.copy()
    df[TIMES] = df[TIMES].add(df.index % 8 / 8, axis=0)
    fitter, expected = fit(as_times(df), **windows), fit(df, **windows)
    assert fitter.log_likelihood_ == pytest.approx(expected.log_likelihood_)
    # A later table is read as the fit's was, though it holds midnights alone.
    assert fitter.score(as_times(df)[::8]) == pytest.approx(expected.score(df[::8]))


def test_many_midnights_among_times_of_day_are_refused_unless_they_are_bare_dates(dates, windows):
    df = dates.copy()
    df.loc[0, "right"] += timedelta(hours=18)
    with pytest.raises(ValueError, match=r"'right' has times of day.* rows 1, 2, 3"):
        fit(df, **windows)
    instants = fit(df.assign(right=df["right"] + timedelta(days=1)), **windows, resolution=0)
    assert instants.upper_bound[1:].equals(fit(dates, **windows).upper_bound[1:])
    text = fit(df.assign(right=df["right"].astype(str).str.removesuffix(" 00:00:00")), **windows)
    shortened = fit(dates, **windows).upper_bound - text.upper_bound
    assert shortened.tolist() == [0.25] + [0] * 149


@pytest.mark.parametrize(
    ("unit", "days"),
    [
        ("h", 1 / 24),
        ("W", 7),
        ("weeks", 7),
        ("2 Weeks", 14),
        ("years", 365.25),
        (timedelta(days=2), 2),
    ],
)
def test_the_unit_rescales_times_and_the_growth_rate(cases, dates, windows, unit, days):
    expected = fit(cases, **windows).predict_median(cases)
    spans = cases.assign(**{name: pd.to_timedelta(cases[name], "D") for name in TIMES})
    for df in (dates, spans):
        fitter = fit(df, **windows | {"growth_rate": 0.1 * days, "unit": unit})
        np.testing.assert_allclose(fitter.predict_median(cases) * days, expected, rtol=1e-6)
    at_median = fitter.predict_survival_function(cases[:1], pd.to_timedelta(expected[:1], "D"))
    assert at_median.iloc[0, 0] == pytest.approx(0.5)


def test_plain_timedeltas_take_the_unit_too():
    spans = np.array([100, 250, 300, 400], "m8[s]") * 86400 * 365
    fitter = MABLEFitter(degree=0).fit(spans, spans, unit="365D")
    assert fitter.upper_bound.tolist() == [100, 250, 300, 400]


def test_an_interval_is_cut_at_its_limit(cases, windows):
    cut, df = cases.assign(limit=39.5).query("left < 39.5"), cases.copy()
    expected = fit(cut.assign(right=cut["right"].clip(upper=39.5)), **windows)
    assert fit(cut, **windows).log_likelihood_ == expected.log_likelihood_
    df.loc[2, "right"] = np.inf
    with pytest.raises(ValueError, match="no event was seen, in row 2"):
        fit(df, **windows)


def test_windows_may_all_overlap():
    """Onsets alone tell the delay, if exposures were steady from a known start."""
    rng = np.random.default_rng(0)
    onsets = rng.uniform(0, 30, 4000) + rng.lognormal(np.log(5), 0.5, 4000)
    days = np.floor(onsets[onsets < 30])
    fitter = MABLEFitter(degree=0, time_transform="lognormal")
    fitter.fit(days, days + 1, origin=(0, 30), right_truncation=30)
    assert fitter.lower_bound.max() == 0
    errors = (fitter.summary["coef"] - [np.log(5), 0.5]) / fitter.summary["se(coef)"]
    assert errors.abs().max() < 3


DAY = timedelta(days=1)


@pytest.mark.parametrize("dated", [False, True])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda r, d: {"limit": r["left"] - d}, "'limit' has a truncation time before the event"),
        (lambda r, d: dict.fromkeys(TIMES[2:4], r["earliest"] - d), "'right' .* before its origin"),
        (lambda r, d: {"earliest": r["latest"] + d}, "'earliest' .* after the latest, 'latest',"),
        (lambda r, d: {"right": r["left"] - d}, "'left' has a lower bound above"),
        (lambda r, d: {"latest": None}, "'latest' has missing values"),
        (lambda r, d: {"limit": None}, "'limit' has missing values"),
        (lambda r, d: {"left": None, "right": None}, "'left' and column 'right' are both missing"),
    ],
)
def test_impossible_rows_are_named(cases, dates, windows, dated, change, message):
    df = (dates if dated else cases).set_axis(cases.index + 100)
    for name, value in change(df.loc[107], DAY if dated else 1).items():
        df.loc[107, name] = value
    with pytest.raises(ValueError, match=f"{message}.* in row 107"):
        fit(df, **windows)


@pytest.mark.parametrize(
    ("name", "cell", "message"),
    [
        ("left", 3.0, "'left' holds numbers, where 'left' holds dates"),
        ("limit", "43900", "'limit' holds numbers, where 'left' holds dates"),
        ("latest", "April 2020", "'latest' holds no valid date"),
        ("latest", "2020-02-31", "'latest' holds no valid date"),
        ("latest", DAY, "'latest' holds no valid date"),
        ("limit", "2020-06-01T10:00Z", "'limit' and .* differ in having a time zone"),
    ],
)
def test_cells_that_are_unlike_the_dates_are_named(dates, windows, name, cell, message):
    df = dates.astype({name: object})
    df.loc[7, name] = cell
    with pytest.raises(ValueError, match=f"{message}.* in row 7 "):
        fit(df, **windows)


def test_columns_of_different_types_are_refused(cases, dates, windows):
    with pytest.raises(ValueError, match=r"'limit' holds numbers.* in rows 0, 1"):
        fit(dates.assign(limit=40), **windows)
    with pytest.raises(ValueError, match="'left' holds numbers, where 'limit' holds timedeltas"):
        fit(cases.assign(limit=40 * DAY), **windows)
    with pytest.raises(ValueError, match="may be dates if you give origin_cols"):
        fit(dates, right_truncation_col="limit", formula="x1")
    with pytest.raises(ValueError, match="holds dates"):
        fit(cases, **windows).score(dates)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"origin_cols": "earliest"}, "must be a pair"),
        ({"origin_cols": ["earliest"]}, "must be a pair"),
        ({"origin_cols": None}, "growth_rate .* needs origin_cols"),
        ({"growth_rate": np.nan}, "finite number"),
        ({"unit": "h"}, "Numbers stay in the unit that they have"),
        ({"unit": 7}, "no length of time"),
        ({"unit": "M"}, "no length of time"),
        ({"unit": "MS"}, "could mean months"),
        ({"unit": "3m"}, "could mean months"),
        ({"entry_col": "limit"}, "entry that is not before"),
    ],
)
def test_bad_arguments(cases, windows, arguments, message):
    with pytest.raises(ValueError, match=message):
        fit(cases, **windows | arguments)


def test_a_limit_must_leave_time_after_entry():
    with pytest.raises(ValueError, match="equals the entry in row 0"):
        MABLEFitter().fit([1, 2, 3], [1, 2, 3], entry=[1, 0, 0], right_truncation=[1, 5, 5])
