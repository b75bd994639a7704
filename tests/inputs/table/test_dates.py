"""Dates as people type them, and the signs that they mean something else."""

import re
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lifelines_mable import (
    MABLEAFTFitter,
    MABLEFitter,
    intervals_from_visits,
    k_fold_cross_validation,
)

DAY, MONDAY = pd.Timedelta(1, "D"), pd.Timestamp("2023-05-01")


def outbreak(delay=4.0, length=50):
    rng = np.random.default_rng(3)
    exposed = rng.uniform(0, length, 120)
    days = pd.DataFrame({"exposed": exposed, "onset": exposed + delay * rng.gamma(5, 0.2, 120)})
    return np.floor(days).apply(lambda column: MONDAY + column * DAY)


def fit(first, last=None):
    last = first if last is None else last
    fitter = MABLEFitter(degree=0, time_transform="lognormal")
    return fitter.fit(first["onset"], last["onset"], origin=(first["exposed"], last["exposed"]))


def in_days(df):
    return (df - MONDAY) / DAY


def written(df, form):
    return df.apply(lambda column: column.dt.strftime(form))


def periods(df, frequency):
    return df.apply(lambda column: column.dt.to_period(frequency))


def mended(error, df):
    """Return the table after each line that an error offers."""
    scopes = [
        {"df": df.copy(), "pd": pd, "np": np, "line": line}
        for line in re.findall(r"`(df\[.*?)`", str(error.value))
    ]
    for scope in scopes:
        exec(scope["line"], scope)
    return [scope["df"] for scope in scopes]


def fit_table(df, **arguments):
    bounds = ("onset", "until") if "until" in df else ("onset", "onset")
    fitter = MABLEAFTFitter(degree=0, time_transform="lognormal")
    return fitter.fit(df, *bounds, origin_cols=["exposed"] * 2, **arguments).log_likelihood_


def elapsed(*dates, **arguments):
    """Return the bounds of one subject, who is positive at the last of these visits."""
    found = [0] * (len(dates) - 1) + [1]
    visits = pd.DataFrame({"id": 1, "date": dates, "found": found})
    if "origin" in arguments:
        visits["origin"], arguments["origin_col"] = arguments.pop("origin"), "origin"
    return intervals_from_visits(visits, "id", "date", "found", **arguments).iloc[0].tolist()


@given(
    st.datetimes(datetime(1950, 1, 1), datetime(2090, 1, 1)),
    st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%d %b %Y", "%B %d %Y"]),
    st.sampled_from([" %H:%M:%S", " %I:%M:%S %p"]),
)
def test_text_reads_as_the_time_that_was_written(time, form, clock):
    first, time = datetime(1949, 12, 31), time.replace(microsecond=0)
    found = elapsed(*(each.strftime(form + clock) for each in (first, time)), unit="s")
    assert found[1] == (time - first).total_seconds()


def test_one_day_above_12_settles_the_order_for_all_columns():
    assert elapsed("1/2/2024", "3/2/2024", origin="31/1/2024") == [1, 3]
    assert elapsed("1/2/2024", "3/2/2024", origin="12/31/2023") == [2, 62]
    assert elapsed("1/1/2024", "3/3/2024") == [0, 62]
    with pytest.raises(ValueError, match=r"disagree.*'31/1/2024' in column 'origin'.*'2/13/2024'"):
        elapsed("1/2/2024", "2/13/2024", origin="31/1/2024")


def test_the_error_for_an_ambiguous_order_has_the_lines_that_settle_it():
    dates = outbreak(1, 5)
    df = written(dates, "%d/%m/%Y")
    with pytest.raises(ValueError, match="ambiguous") as error:
        MABLEAFTFitter().fit(df, "onset", "onset", origin_cols=["exposed"] * 2)
    day_first, month_first = mended(error, df)
    pd.testing.assert_frame_equal(day_first, dates, check_dtype=False)
    pd.testing.assert_frame_equal(written(month_first, "%m/%d/%Y"), df)


def test_later_tables_and_folds_keep_the_order_of_the_whole_table(capsys):
    dates = outbreak(1, 5)
    dates.loc[0] += 15 * DAY
    text, origin = written(dates, "%d/%m/%Y"), {"origin_cols": ["exposed"] * 2}
    fitter = MABLEAFTFitter(degree=0).fit(text, "onset", "onset", **origin)
    assert fitter.score(text[1:]) == fitter.score(dates[1:])
    fitter.print_summary()
    assert "order in dates = day, month" in capsys.readouterr().out
    found, expected = (
        k_fold_cross_validation(fitter, df, "onset", "onset", 2, seed=0, fitter_kwargs=origin)
        for df in (text, dates)
    )
    assert found == expected


@pytest.mark.parametrize(
    "word",
    ["today", "now", " Today", "2024", "12:30", "May 2024", "2024-05", "31/02/2024", "31 Foo 2024"],
)
def test_what_is_no_date_is_refused_by_both_readers(word):
    with pytest.raises(ValueError, match="in row 1 "):
        elapsed("2024-01-01", word)
    df = written(outbreak(), "%Y-%m-%d")
    df.loc[1, "onset"] = word
    with pytest.raises(ValueError, match="in row 1 "):
        fit(df)


def test_a_year_of_two_digits_is_read_unless_it_may_come_first():
    dates = outbreak()
    for form in ("%d/%m/%y", "%m/%d/%y", "%d-%b-%y"):
        assert fit_table(written(dates, form)) == fit_table(dates)
    with pytest.raises(ValueError, match="two digits, which may come first"):
        fit(written(dates, "%y/%m/%d"))


def test_text_dates_without_an_origin_are_told_to_give_one():
    text = written(outbreak(), "%d/%m/%Y")
    with pytest.raises(ValueError, match=r"look like dates.*origin_cols"):
        MABLEAFTFitter().fit(text, "exposed", "onset")


def test_zones_are_read_and_never_mixed_with_none():
    assert elapsed("2024-01-01 08:00Z", "2024-01-02 08:00 UTC+09:00", unit="h") == [0, 15]
    with pytest.raises(ValueError, match="differ in having a time zone"):
        elapsed("2024-01-01 08:00", "2024-01-02 08:00+09:00")
    with pytest.raises(ValueError, match="differ in having a time zone"):
        elapsed("2024-01-05", "2024-01-09", origin=pd.Timestamp("2024-01-01", tz="UTC"))


@pytest.mark.parametrize("dtype", [object, "category", "timestamp[us, tz=Europe/Paris][pyarrow]"])
def test_days_count_whole_across_a_change_of_clocks_in_every_type_of_column(dtype):
    days = pd.Series(pd.date_range("2021-03-20", periods=12, tz="Europe/Paris")).astype(dtype)
    first = days[[0] * 12].reset_index(drop=True)
    fitter = MABLEFitter(degree=0).fit(days, days, origin=(first, first), unit="h")
    assert fitter.upper_bound.diff().value_counts().to_dict() == {24: 11}
    assert elapsed(*days[[7, 9]]) == elapsed(*days[[7, 9]].astype(str)) == [0, 2]
    assert elapsed("2021-03-27 09:00+01:00", "2021-03-29 09:00+02:00", unit="h") == [0, 47]


@pytest.mark.parametrize(("frequency", "scale"), [("12h", 1), ("W", 3), ("M", 12), ("Q", 40)])
def test_a_period_is_its_span(frequency, scale):
    spans = periods(outbreak(4 * scale, 50 * scale), frequency)
    first, last = (in_days(spans.apply(lambda c, n=n: (c + n).dt.start_time)) for n in (0, 1))
    assert fit(spans).log_likelihood_ == pytest.approx(fit(first, last).log_likelihood_)


def test_visits_in_periods_give_the_widest_interval():
    january, march, may = (pd.Period(f"2023-{month}") for month in ("01", "03", "05"))
    assert elapsed(march, may, origin="2023-01-01") == [59, 150]
    assert elapsed(january, march, may) == [59 - 30, 150]
    assert elapsed(march, origin=march) == [0, 30]
    assert elapsed(*pd.period_range("2023-01-01", periods=3)) == [1, 2]
    with pytest.raises(ValueError, match="already positive"):
        elapsed(march)
    with pytest.raises(ValueError, match="goes back"):
        elapsed(may, may - 1, origin=january)


@pytest.mark.parametrize("form", ["%Y%m%d", "%d%m%Y", "%m%d%Y", "%Y%m%d0000", "%Y%m%d000000"])
@pytest.mark.parametrize("dtype", [int, float, str, "Int64"])
def test_numbers_that_spell_dates_are_dates(form, dtype):
    dates = outbreak()
    numbers = written(dates, form).astype(dtype)
    assert fit_table(numbers) == fit_table(dates)
    found, expected = (
        intervals_from_visits(df.assign(id=df.index, found=0), "id", "onset", "found", "exposed")
        for df in (numbers, dates)
    )
    pd.testing.assert_frame_equal(found, expected)
    with pytest.raises(ValueError, match=r"look like dates.*origin_cols"):
        MABLEAFTFitter().fit(numbers, "exposed", "onset")


@pytest.mark.parametrize("typo", [20230532, 20230631])
def test_a_number_that_is_no_date_among_dates_is_named(typo):
    numbers = written(outbreak(), "%Y%m%d").astype(int)
    numbers.loc[4, "onset"] = typo
    with pytest.raises(ValueError, match=rf"in row 4 \({typo}\)"):
        fit_table(numbers)


def test_six_digits_may_be_months_or_numbers():
    months = periods(outbreak(48, 600), "M")
    numbers = written(months, "%Y%m").astype(int)
    with pytest.raises(ValueError, match="look like dates, such as 202") as error:
        fit_table(numbers)
    as_months, *_, as_numbers = mended(error, numbers)
    assert fit_table(as_months) == fit_table(months)
    assert as_numbers.equals(numbers / 1000)


@pytest.mark.parametrize("epoch", ["1899-12-30", "1970-01-01"])
def test_serial_days_with_equal_bounds_have_two_readings(epoch):
    dates = outbreak()
    serial = (dates - pd.Timestamp(epoch)) // DAY
    with pytest.raises(ValueError, match=r"serial dates.*resolution=0") as error:
        fit_table(serial)
    assert fit_table(*mended(error, serial)) == fit_table(dates)
    assert fit_table(serial, resolution=0) == pytest.approx(fit_table(in_days(dates)))
    with pytest.raises(ValueError, match="serial dates"):
        fit(serial, serial + np.array([0, 1]))
    assert fit(serial, serial + 1).log_likelihood_ == pytest.approx(fit(dates).log_likelihood_)


def test_serial_days_without_an_origin_are_refused():
    with pytest.raises(ValueError, match=r"look like dates.*origin_col"):
        elapsed(45301, 45322)
    assert elapsed(45301, 45322, origin=45300) == [1, 22]
    serial = (outbreak() - pd.Timestamp("1899-12-30")) // DAY
    with pytest.raises(ValueError, match=r"look like dates.*origin_cols"):
        MABLEFitter(degree=0).fit(serial["exposed"], serial["onset"])


@pytest.mark.parametrize(
    ("frequency", "end", "scale", "sign"),
    [
        ("W-SUN", "start", 3, "Monday"),
        ("W-SAT", "end", 3, "Saturday"),
        ("M", "start", 12, "the first of the month"),
        ("M", "end", 12, "the last day of the month"),
        ("Y", "start", 150, "the first of the month"),
    ],
)
def test_dates_that_name_a_longer_period_have_two_readings(frequency, end, scale, sign):
    spans = periods(outbreak(4 * scale, 50 * scale), frequency)
    named = spans.apply(lambda column: getattr(column.dt, f"{end}_time").dt.normalize())
    for df in (named, written(named, "%d %b %Y"), written(named, "%Y%m%d").astype(int)):
        with pytest.raises(ValueError, match=f'{sign}.*"{frequency}"') as error:
            fit_table(df)
        readings = [each["onset"].astype(str).tolist() for each in mended(error, df)]
        assert spans["onset"].astype(str).tolist() in readings[:-1]
        assert readings[-1] == named["onset"].astype(str).tolist()
    as_days = fit(in_days(named), in_days(named) + 1).log_likelihood_
    assert fit(periods(named, "D")).log_likelihood_ == pytest.approx(as_days)
    first, last = (spans.apply(lambda c, h=h: c.dt.asfreq("D", h).dt.start_time) for h in "se")
    assert fit(first, last).log_likelihood_ == fit(spans).log_likelihood_


def test_upper_dates_on_the_next_day_have_two_readings():
    dates = outbreak()
    df = dates.assign(until=dates["onset"] + DAY)
    with pytest.raises(ValueError, match="one day after the lower") as error:
        fit_table(df)
    one_day, two_days = map(fit_table, mended(error, df))
    assert one_day == fit_table(dates)
    days = in_days(dates)
    assert two_days == pytest.approx(fit(days, days + np.array([1, 2])).log_likelihood_)
    some = dates.add(dates.index % 2 * DAY, axis=0)
    assert fit(dates, some).log_likelihood_ > fit(dates).log_likelihood_


def test_inspections_on_mondays_are_those_days():
    mondays = periods(outbreak(30, 200), "W").apply(lambda column: column.dt.start_time)
    df = mondays.assign(until=mondays["onset"] + 7 * DAY)
    assert fit_table(df) == fit_table(periods(df, "D"))
    # So is the origin, if it is on any day.
    df["exposed"] -= df.index % 5 * DAY
    assert fit_table(df) == fit_table(periods(df, "D"))


def test_no_message_advises_dropping_a_case_whose_onset_is_on_the_day_of_exposure():
    dates = outbreak()
    dates.loc[0, "onset"] = dates.loc[0, "exposed"]
    days, origin = in_days(dates), (in_days(dates)["exposed"],) * 2
    calls = [
        lambda: fit(days),
        lambda: MABLEFitter().fit(
            days["onset"], days["onset"] + 1, origin=origin, right_truncation=days["onset"].max()
        ),
        lambda: elapsed("2024-01-01", origin="2024-01-01"),
    ]
    for call in calls:
        with pytest.raises(ValueError, match="whole day") as error:
            call()
        assert "drop" not in str(error.value)


def test_an_entry_or_an_origin_may_lie_within_a_date():
    dates = outbreak()
    entry, origin = dates["onset"] + DAY / 4, (dates["exposed"],) * 2
    entry = entry.where(entry.index == 0, dates["exposed"])
    fitter = MABLEFitter(degree=0).fit_right_censoring(dates["onset"], entry=entry, origin=origin)
    assert fitter.upper_bound[0] - fitter.lower_bound[0] == 1.75
    assert elapsed("2024-01-01", "2024-01-03", origin="2024-01-01 12:00") == [0, 1.5]


def test_origins_that_growth_rules_out_do_not_change_the_fit():
    days = in_days(outbreak(8))
    found, expected = (
        MABLEFitter(degree=0)
        .fit(days["onset"], days["onset"] + 1, origin=(start, days["exposed"] + 1), growth_rate=0.2)
        .log_likelihood_
        for start in (-1e5, -150)
    )
    assert found == pytest.approx(expected, abs=1e-4)


def test_windows_that_end_just_before_their_events_are_not_too_long():
    days = in_days(outbreak())

    def log_likelihood(gap):
        latest = (days["onset"] - gap).where(days.index % 3 > 0, days["exposed"])
        fitter = MABLEFitter(degree=0, time_transform="lognormal")
        fitter.fit(days["onset"] - 1, days["onset"], origin=(days["exposed"] - 1, latest))
        return fitter.log_likelihood_

    assert log_likelihood(1e-9) == pytest.approx(log_likelihood(0))
