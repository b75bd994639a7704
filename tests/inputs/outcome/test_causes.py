"""Reading causes: from a table of subjects, and from visits."""

import io

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning
from scipy import stats

from lifelines_mable import MABLECompetingRisksFitter, intervals_from_visits, simulate


@pytest.fixture(scope="module")
def df():
    laws = {"relapse": stats.gamma(3), "death": stats.gamma(2, scale=2)}
    return simulate.competing_risks(90, laws, simulate.inspections(3, exact_share=0), seed=1)


def fitter():
    return MABLECompetingRisksFitter(degree=0, time_transform="weibull")


def fit(df, cause=None):
    return fitter().fit(df if cause is None else df.assign(cause=cause), "left", "right", "cause")


def numbered(df):
    return df["cause"].map({"death": 1, "relapse": 2})


@pytest.mark.parametrize(
    ("write", "labels"),
    [
        (numbered, [1, 2]),
        (lambda df: numbered(df).fillna(0).astype(int), [1, 2]),
        (lambda df: numbered(df).astype("Int64"), [1, 2]),
        (lambda df: numbered(df).fillna(0).astype(int).astype(str), ["1", "2"]),
        (lambda df: df["cause"].fillna(" "), ["death", "relapse"]),
        (lambda df: df["cause"].fillna("NA"), ["death", "relapse"]),
        (lambda df: df["cause"].mask(df.index % 2 == 0, df["cause"] + " "), ["death", "relapse"]),
        (
            lambda df: pd.Categorical(df["cause"], ["relapse", "other", "death"]),
            ["relapse", "death"],
        ),
    ],
)
def test_causes_may_be_written_in_many_ways(df, write, labels):
    found = fit(df, write(df))
    assert found.causes_ == labels
    assert list(map(type, found.causes_)) == list(map(type, labels))
    assert found.log_likelihood_ == pytest.approx(fit(df).log_likelihood_)
    text = pd.read_csv(io.StringIO(df.assign(cause=write(df)).to_csv(index=False)), dtype=str)
    assert found.score(text) * len(df) == pytest.approx(found.log_likelihood_, abs=1e-4)


def test_errors_name_the_rows(df):
    censored, event = df.index[df["cause"].isna()][0], df.index[df["cause"].notna()][0]
    with pytest.raises(ValueError, match=f"names a cause, but 'right' .* in row {censored} "):
        fit(df, df["cause"].mask(df.index == censored, "death"))
    with pytest.raises(ValueError, match=f"is 0, which means no event.* in row {event} "):
        fit(df, numbered(df).mask(df.index == event, 0))
    with pytest.raises(ValueError, match="11 causes"):
        fit(df, (1 + df.index.to_series() % 11).where(df["cause"].notna()))


def test_causes_that_differ_by_case_are_one_unless_they_are_categories(df, capsys):
    twins = df["cause"].mask(df.index % 3 == 0, df["cause"].replace("death", "Death."))
    found = fit(df, twins)
    assert found.causes_ == ["death", "relapse"]
    assert found.log_likelihood_ == fit(df).log_likelihood_
    by_name = (found.predict_cumulative_incidence(df, name, [2]) for name in ("death", "DEATH"))
    pd.testing.assert_frame_equal(*by_name)
    found.print_summary(style="ascii")
    assert "'Death.' as 'death' in 'cause'" in capsys.readouterr().out
    assert len(fit(df, twins.astype("category")).causes_) == 3
    assert fit(df, df["cause"].map({"death": "A", "relapse": "a"})).causes_ == ["A", "a"]


def fit_durations(df, cause, **arguments):
    table = pd.DataFrame({"t": df["left"] + 1, "cause": cause})
    return fitter().fit_right_censoring(table, "t", "cause", **arguments)


@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize(
    "word", ["censor", "Censored.", "CENS", "right-censored", "censored (lost)"]
)
def test_any_spelling_of_censored_needs_no_argument(df, word, dtype):
    cause = df["cause"].fillna(word).astype(dtype)
    assert fit_durations(df, cause).AIC_ == fit_durations(df, df["cause"]).AIC_
    assert fit(df, cause).AIC_ == fit(df).AIC_


@pytest.mark.parametrize("label", ["Suspended", "well", "uncensored", -1])
def test_other_labels_for_no_event_must_be_named(df, label):
    cause = (numbered(df) if label == -1 else df["cause"]).fillna(label)
    with pytest.raises(ValueError, match=r"no row censored.*censored=\[\]"):
        fit_durations(df, cause)
    with pytest.raises(ValueError, match="none of censored"):
        fit_durations(df, cause, censored="typo")
    with pytest.raises(ValueError, match="censored="):
        fit(df, cause)
    expected = fit_durations(df, df["cause"]).AIC_
    for censored in (label, [str(label).upper(), "lost"]):
        assert pytest.approx(expected) == fit_durations(df, cause, censored=censored).AIC_
    assert len(fit_durations(df, cause, censored=[]).causes_) == 3
    named = df.assign(cause=cause)
    found = fitter().fit(named, "left", "right", "cause", censored=label)
    assert found.score(named) == pytest.approx(fit(df).score(df))


def test_positive_codes_may_be_complete_and_doubtful_words_may_not(df):
    assert fit_durations(df, numbered(df).fillna(3)).causes_ == [1, 2, 3]
    with pytest.raises(ValueError, match="'alive', and each would be fitted as a cause"):
        fit_durations(df, df["cause"].fillna("alive").mask(df.index == 0))


def test_visits_take_labels_for_no_event(visits):
    alone = visits[:-1].drop(columns="event")

    def read(label, **arguments):
        table = alone.fillna({"found": label})
        return intervals_from_visits(table, "id", "month", "found", cause_col="found", **arguments)

    with pytest.raises(ValueError, match="censored="):
        read("well")
    for found in (read("well", censored="Well"), read("Censored")):
        pd.testing.assert_frame_equal(found, read(""))


def test_an_event_column_lets_durations_have_an_unknown_cause(df):
    t, event = df["left"] + 1, df["cause"].notna()
    cause = df["cause"].mask(df.index % 5 == 0)
    bounds = pd.DataFrame({"left": t, "right": t.where(event), "cause": cause})
    durations = pd.DataFrame({"t": t, "event": event, "cause": cause})
    found = fitter().fit_right_censoring(durations, "t", "cause", "event")
    assert found.log_likelihood_ == pytest.approx(fit(bounds).log_likelihood_)


@pytest.fixture
def visits():
    found = [None, "relapse", "death", None, None, "death ", None]
    table = {"id": [1, 1, 1, 2, 2, 3, 4], "month": [3, 6, 9, 3, 6, 3, 5], "found": found}
    return pd.DataFrame(table).assign(event=[0, 1, 1, 0, 0, 1, 1], age=lambda v: 50 + v["id"])


def test_a_subject_gets_the_cause_of_its_first_positive_visit(visits):
    df = intervals_from_visits(visits[::-1], "id", "month", "event", cause_col="found")
    assert list(df) == ["left", "right", "found", "age"]
    assert df["found"].fillna("").tolist() == ["relapse", "", "death", ""]
    assert df["right"].tolist() == [6, np.inf, 3, 5]
    alone = visits[:-1].drop(columns="event")
    same = intervals_from_visits(alone, "id", "month", "found", cause_col="found")
    pd.testing.assert_frame_equal(same, df[:-1])


def test_doubtful_causes_at_visits_are_refused_or_warned_of(visits):
    def read(visits, **arguments):
        return intervals_from_visits(visits, "id", "month", "event", cause_col="found", **arguments)

    with pytest.raises(ValueError, match="at a negative visit for subjects 2"):
        read(visits.assign(found=visits["found"].mask(visits["id"] == 2, "death")))
    with pytest.raises(
        ValueError, match="different causes at the first positive visit for subjects 1"
    ):
        read(visits.replace({"month": {9: 6}}))
    with pytest.warns(
        StatisticalWarning, match="only after the first positive visit for subjects 1"
    ):
        assert pd.isna(read(visits.replace({"found": {"relapse": None}})).loc[1, "found"])
    episodes = read(visits, time_varying=True)
    assert list(episodes) == ["id", "start", "left", "right", "found", "age"]
    assert episodes["found"].fillna("").tolist() == ["relapse", "", "", "death", ""]


def test_the_summary_claims_no_merge_of_causes_that_stayed_apart(df, capsys):
    found = fit(df, df["cause"].map({"death": "A", "relapse": "a"}).fillna("censored"))
    found.print_summary(style="ascii")
    assert found.causes_ == ["A", "a"]
    assert "labels merged" not in capsys.readouterr().out
