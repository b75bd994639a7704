import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning

from lifelines_mable import intervals_from_visits

EXPECTED = pd.DataFrame(
    {"left": [14.0, 0, 28], "right": [21, 7, np.inf], "sex": ["f", "m", "f"]},
    pd.Index(["a", "b", "c"], name="id"),
)


@pytest.fixture
def visits():
    return pd.DataFrame(
        {
            "id": list("cabaaca"),
            "day": [28, 21, 7, 7, 35, 14, 14],
            "sick": [0, 1, 1, 0, 1, 0, 0],
            "sex": ["f", None, "m", "f", "", "f", "f"],
        },
        index=[0, 0, 1, 1, 2, 2, 3],
    )


def convert(visits, **keywords):
    return intervals_from_visits(visits, "id", "day", "sick", **keywords)


def test_numbers_and_timedeltas(visits):
    original = visits.copy()
    pd.testing.assert_frame_equal(convert(visits), EXPECTED)
    pd.testing.assert_frame_equal(visits, original)
    pd.testing.assert_frame_equal(
        convert(visits.assign(day=visits["day"] + 5, t0=5), origin_col="t0"), EXPECTED
    )
    weeks = convert(visits.assign(day=pd.to_timedelta(visits["day"], "D")), unit="W")
    assert weeks["left"].tolist() == [2, 0, 4]


@pytest.mark.parametrize(
    "form",
    [
        lambda s: s,
        lambda s: s.astype(str),
        lambda s: s.dt.date,
        lambda s: s.dt.tz_localize("Asia/Tokyo"),
        lambda s: s.astype("timestamp[s][pyarrow]"),
    ],
)
def test_dates(visits, form):
    born = pd.to_datetime(
        visits["id"].map({"a": "2020-02-20", "b": "2021-01-01", "c": "1999-12-25"})
    )
    dated = visits.assign(
        born=form(born), day=form(born + pd.to_timedelta(visits["day"], "D").array)
    )
    pd.testing.assert_frame_equal(convert(dated, origin_col="born"), EXPECTED)
    from_first_visit = convert(dated[dated["id"] != "b"])
    assert from_first_visit[["left", "right"]].to_numpy().tolist() == [[7, 14], [14, np.inf]]


@pytest.mark.parametrize(
    ("changes", "keywords", "message"),
    [
        ({"sick": [0, 1, 1, 0, 0, 1, 0]}, {}, "positive to negative.*subjects 'a', 'c'"),
        ({"sex": list("ffmmfff")}, {}, "'sex' changes between visits for subjects 'a'"),
        ({"sick": [0, 1, 1, None, 1, 0, 0]}, {}, "'sick' is missing"),
        ({"t0": 7}, {"origin_col": "t0"}, "positive at time 0 for subjects 'b'"),
        ({"t0": 10}, {"origin_col": "t0"}, "before the origin"),
        (
            {"t0": pd.Timestamp("2020")},
            {"origin_col": "t0"},
            "holds numbers, where .t0. holds dates",
        ),
        ({"day": "01/02/2020"}, {}, "order of day and month is ambiguous"),
        ({"day": pd.Timedelta(1, "D")}, {"unit": "Y"}, '"years"'),
        ({}, {"unit": "W"}, "needs dates or timedeltas"),
        ({}, {"censored": "no"}, "labels of cause_col"),
        ({"left": 1}, {}, "Rename"),
    ],
)
def test_refusals(visits, changes, keywords, message):
    with pytest.raises(ValueError, match=message):
        convert(visits.assign(**changes), **keywords)


@pytest.fixture
def measured():
    return pd.DataFrame(
        [
            ("a", 9, 1, 99.0, "f"),
            ("b", 4, 0, 3.0, None),
            ("a", 0, 0, 1.0, "f"),
            ("a", 6, 0, None, None),
            ("b", 0, 0, 5.0, "m"),
            ("a", 3, 0, 2.0, ""),
            ("a", 3, 0, None, "f"),
            ("a", 12, 1, 98.0, "f"),
        ],
        columns=["id", "day", "sick", "dose", "sex"],
    )


def episodes_of(visits):
    return intervals_from_visits(visits, "id", "day", "sick", time_varying=True)


def test_episodes_carry_values_forward_and_never_those_of_a_positive_visit(measured):
    expected = {
        "id": list("aaabb"),
        "start": [0.0, 3, 6, 0, 4],
        "left": [6.0, 6, 6, 4, 4],
        "right": [9, 9, 9, np.inf, np.inf],
        "dose": [1.0, 2, 2, 5, 3],
        "sex": list("fffmm"),
    }
    pd.testing.assert_frame_equal(episodes_of(measured), pd.DataFrame(expected))
    only_then = measured.assign(dose=measured["dose"].where(measured["day"] == 9))
    assert episodes_of(only_then)["dose"].isna().all()


def test_episodes_of_subjects_first_seen_after_time_0(measured):
    with pytest.warns(StatisticalWarning, match="after time 0 for subjects 'a'.* 'dose'"):
        assert episodes_of(measured.drop(index=2))["start"].tolist() == [0, 6, 0, 4]
    found_at_once = measured.drop(index=[2, 3, 5, 6])
    with pytest.raises(ValueError, match=r"'dose' changes, .* found for subjects 'a'"):
        episodes_of(found_at_once)
    assert episodes_of(found_at_once.drop(columns="dose")).iloc[0].tolist() == ["a", 0, 0, 9, "f"]


def test_refusals_of_episodes(measured):
    with pytest.raises(ValueError, match="different values at visits of one time for subjects 'a'"):
        episodes_of(measured.fillna({"dose": 7}))
    with pytest.raises(ValueError, match="needs the column names 'start'"):
        episodes_of(measured.rename(columns={"dose": "start"}))
    with pytest.raises(ValueError, match="Pass time_varying=True"):
        intervals_from_visits(measured, "id", "day", "sick")
