"""From a table of visits to one interval for each subject, and its episodes."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._messages import listing, refuse_missing, refuse_rows, refuse_subjects, warn
from ..._typing import Bools, Floats, Ints
from ..table._columns import (
    in_units,
    read_flags,
    read_ids,
    read_labels,
    read_numbers,
    read_unit,
    require_finite,
)
from ..table._dates import DAY, NUMBERS_OR_DATES, TICK, Dates, read_dates
from ..table._frames import get_column, read_table, without_spare_columns
from ._ambiguous_times import refuse_numbers_like_dates
from ._calendar import are_durations
from ._causes import read_cause_labels, read_censored

_BEFORE_ORIGIN = "has a visit before the origin", "Correct the time or the origin."


def intervals_from_visits(
    visits: pd.DataFrame,
    id_col: Hashable,
    time_col: Hashable,
    event_col: Hashable,
    origin_col: Hashable = None,
    unit: str | pd.Timedelta = "D",
    *,
    time_varying: bool = False,
    cause_col: Hashable = None,
    censored: Any = None,
    last_col: Hashable = None,
    died_col: Hashable = None,
) -> pd.DataFrame:
    """Turn a table with one row for each visit into one with a row for each subject or episode.

    Parameters
    ----------
    visits : DataFrame
        The visits, in any order. Wholly blank rows are skipped.
    id_col : str
        The column that identifies the subject.
    time_col : str
        When the visit took place: numbers, timedeltas or dates, which are read as in ``fit``.
        A Period of several days gives the widest interval that those days allow.
    event_col : str
        1 or True if the event had happened by this visit, else 0 or False.
    origin_col : str, optional
        The subject's time 0, such as the date of birth or of treatment. Without it, numbers
        and timedeltas are taken as they are, and dates count from the subject's first visit.
    unit : str or Timedelta, default "D"
        The unit of the result where times are dates or timedeltas, such as ``"h"``, ``"W"``
        or ``"365.25D"``.
    time_varying : bool, default False
        Whether the other columns may change. Each negative visit then starts an episode, with its
        own values and, where it has none, those of earlier visits. Positive visits start one only
        with ``last_col``. A subject's first episode starts at 0: with a warning, if its visit was
        later.
    cause_col : str, optional
        For competing risks, the cause that a positive visit found: empty or 0 at a negative one.
        A subject gets that of its first positive visit, and an unknown cause if that names none.
        It may be ``event_col`` itself, if every positive visit names a cause.
    censored : label or list of labels, optional
        The labels in ``cause_col`` that mean no event, as in `MABLECompetingRisksFitter.fit`.
    last_col, died_col : str, optional
        For illness and death: the time or date of the death or the last news, and 1 or True if that
        was a death. Both belong to the subject. A survivor's may be missing, and is then the last
        visit. They become the columns ``last`` and ``died``, after ``right``.

    Returns
    -------
    DataFrame
        Indexed by subject, ready for ``fit(df, "left", "right")``. ``left`` is the last
        negative visit, or 0. ``right`` is the first positive visit, or inf. Any cause and all other
        columns of ``visits`` follow; one that is filled in at only some visits is fine.
        With ``time_varying``, the rows are episodes and begin with the columns ``id_col`` and
        ``start``, ready for ``fit(df, "left", "right", id_col=id_col, start_col="start")``.

    Raises
    ------
    ValueError
        Naming the subjects whose status goes back from positive to negative, who are
        positive at their origin, or whose other columns change between visits. With
        ``time_varying``, those who are positive before such a column was ever measured.

    Examples
    --------
    >>> visits = pd.DataFrame({"id": [1, 1, 2], "month": [3, 9, 6], "caries": [0, 1, 0]})
    >>> intervals_from_visits(visits, "id", "month", "caries").to_dict("index")
    {1: {'left': 3.0, 'right': 9.0}, 2: {'left': 6.0, 'right': inf}}
    """
    named = (id_col, time_col, event_col, origin_col, cause_col, last_col, died_col)
    if (last_col is None) != (died_col is None):
        raise ValueError("last_col and died_col go together. Give both, or neither.")
    visits = without_spare_columns(read_table(visits, named).df, named)
    codes, subjects = read_ids(get_column(visits, id_col), sort=True)

    def refuse(bad: "Bools | pd.Series", problem: str, fix: str) -> None:
        refuse_subjects(np.asarray(bad), subjects, problem, fix)

    own = [id_col, get_column(visits, time_col).name, get_column(visits, event_col).name]
    own += [] if cause_col is None else [get_column(visits, cause_col).name]
    values, levels = _read_others(visits.drop(columns=own))
    changes = levels.groupby(codes).nunique() > 1
    for name in values:
        problem = f"Column {name!r} changes between visits"
        if name in (origin_col, last_col, died_col):
            refuse(changes[name], problem, "A subject has one origin, and one end.")
        elif not time_varying:
            fix = "Pass time_varying=True, keep each subject's first value, or drop the column."
            refuse(changes[name], problem, fix)
    table = values.groupby(codes).first().reindex(range(len(subjects)))

    origins = None
    if origin_col is not None:
        origins = get_column(table, origin_col)
        refuse(origins.isna(), f"Column {origin_col!r} is missing", "Fill it in, or drop them.")
        origins = origins.take(codes).set_axis(visits.index)
        table = table.drop(columns=[origin_col])
    times = [visits[time_col]]
    if last_col is not None:
        died = read_flags(get_column(table, died_col).set_axis(subjects))
        given = get_column(table, last_col)
        refuse(died & given.isna(), f"Column {last_col!r} is missing", "Give the time of death.")
        given = given.take(codes).set_axis(visits.index)
        times.append(given.astype(object).where(given.notna(), times[0]).infer_objects())
        table = table.drop(columns=[last_col, died_col])
    (elapsed, least, most), *news = read_visit_times(times, origins, codes, unit)
    if cause_col is not None:
        censored = read_censored(visits[cause_col], censored, cause_col == event_col)
    elif censored is not None:
        raise ValueError("censored names labels of cause_col. Give that too, or leave it out.")
    if cause_col == event_col:
        positive = read_cause_labels(visits[cause_col], censored)[0] >= 0
    else:
        positive = read_flags(visits[event_col])
    left, last_negative = (_extreme(np.maximum, t, codes, ~positive, 0.0) for t in (least, elapsed))
    right, first_positive = (
        _extreme(np.minimum, t, codes, positive, np.inf) for t in (most, elapsed)
    )
    refuse(
        (first_positive if origins is None else right) <= 0,
        f"Column {event_col!r} is already positive at time 0",
        "If their time starts earlier, give that as origin_col. If origin and event may share a "
        "day, give times of day, or pass the dates to `fit` with origin_cols, which reads each as "
        "a whole day. Only those with the event before their origin do not belong in the table.",
    )
    refuse(
        (left >= right) | (last_negative > first_positive),
        f"Column {event_col!r} goes back from positive to negative, or is both at one time,",
        "Correct the status, or drop the visits after the first positive one.",
    )
    if cause_col is not None:
        is_first = positive & (elapsed == first_positive[codes])
        found = _first_causes(visits[cause_col], censored, codes, positive, is_first, subjects)
        table.insert(0, cause_col, found)
    outcome: dict[str, Any] = {"left": left, "right": right}
    if news:
        everyone = np.full(codes.size, True)
        last, seen = (
            _extreme(np.maximum, t, codes, everyone, 0.0) for t in (news[0].most, elapsed)
        )
        problem = f"Column {last_col!r} is before a visit"
        refuse(last < seen, problem, "It is the death or the last news: correct one of them.")
        right = np.where(right < np.inf, np.minimum(right, last), right)
        outcome |= {"right": right, "last": last, "died": died}
    added = ["start"] * time_varying + list(outcome)
    if taken := [name for name in added if name in (*table.columns, *[id_col] * time_varying)]:
        raise ValueError(
            f"The result needs the column names {listing(taken)}. Rename those columns."
        )
    table = pd.concat([pd.DataFrame(outcome), table], axis=1)
    if not time_varying:
        return table.set_axis(subjects)

    # What is measured after the onset can still explain a death.
    starting = np.flatnonzero(~positive | (bool(news) & np.isin(codes, codes[~positive])))
    names = table.columns[len(outcome) + (cause_col is not None) :]
    moments = [codes[starting], elapsed[starting]]
    clashes = (levels[names].iloc[starting].groupby(moments).nunique() > 1).groupby(level=0).any()
    for name in names:
        problem = f"Column {name!r} has different values at visits of one time"
        refuse(clashes[name].reindex(table.index, fill_value=False), problem, "Keep one of them.")
    measured = values[names].iloc[starting].groupby(moments).first()
    return _episodes(measured, table, subjects, list(changes.columns[changes.any()]))


def _first_causes(
    column: pd.Series,
    censored: Any,
    owners: Ints,
    positive: Bools,
    is_first: Bools,
    subjects: pd.Index,
) -> pd.Series:
    """Return the cause that each subject's first positive visit found."""
    codes, labels, _ = read_cause_labels(column, censored)
    name, named = f"Column {column.name!r}", codes >= 0

    def owning(rows: Bools) -> Bools:
        return np.bincount(owners[rows], minlength=len(subjects)) > 0

    fix = "Leave it empty there, name it in `censored=[...]`, or mark that visit as positive."
    refuse_subjects(
        owning(named & ~positive), subjects, f"{name} names a cause at a negative visit", fix
    )
    first = np.full(len(subjects), -1)
    np.maximum.at(first, owners[is_first], codes[is_first])
    refuse_subjects(
        owning(is_first & named & (codes != first[owners])),
        subjects,
        f"{name} names different causes at the first positive visit",
        "Keep the one that came first or, if that is unknown, leave them empty.",
    )
    if (late := owning(named) & (first < 0)).any():
        warn(
            f"{name} names a cause only after the first positive visit for subjects "
            f"{listing(subjects[late], late.sum())}. That may be a second event, so their cause is "
            "left unknown. If it is the same event, fill it in at the first positive visit."
        )
    if isinstance(column.dtype, pd.CategoricalDtype):
        return pd.Series(pd.Categorical.from_codes(first, labels.rename(None)))
    return pd.Series(labels).reindex(first).reset_index(drop=True)


def _extreme(pick: np.ufunc, times: Floats, codes: Ints, rows: Bools, default: float) -> Floats:
    """Return each subject's largest or smallest time among the ``rows``."""
    found = np.full(codes.max() + 1, default)
    pick.at(found, codes[rows], times[rows])
    return found


def _read_others(columns: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the columns with blank cells as missing, and with a number for each value."""
    values, levels, rows = {}, {}, pd.RangeIndex(len(columns))
    for name in columns.columns:
        column = get_column(columns, name)
        found = read_labels(column, sort=False, optional=True)[0]
        values[name] = column.set_axis(rows).mask(found < 0)
        levels[name] = pd.Series(found).mask(found < 0)
    return pd.DataFrame(values, rows), pd.DataFrame(levels, rows)


def _episodes(
    measured: pd.DataFrame, table: pd.DataFrame, subjects: pd.Index, changing: list[Hashable]
) -> pd.DataFrame:
    """Return episodes, from the visits by subject and time, and the subjects' table."""
    owners, starts = (measured.index.get_level_values(level).to_numpy() for level in (0, 1))
    is_first, unseen = np.diff(owners, prepend=-1) > 0, ~table.index.isin(owners)
    if changing:
        refuse_subjects(
            unseen,
            subjects,
            f"Column {listing(changing)} changes, and was measured only once the event was found",
            "Such a value cannot explain the event. Add a visit at time 0 with their values then. "
            "Or drop them, and give all others their first visit as entry_col.",
        )
    if changing and (late := owners[is_first & (starts > 0)]).size:
        warn(
            f"The first visit is after time 0 for subjects {listing(subjects[late], late.size)}. "
            f"Its values of {listing(changing)} are taken to hold since then. If they only joined "
            "at that visit, give its time as entry_col."
        )
    # A subject without a negative visit gets one episode, from the columns that never change.
    parts = [measured.groupby(level=0).ffill(), table.loc[unseen, measured.columns]]
    values = pd.concat(
        [part.reset_index(drop=True) for part in parts if len(part)], ignore_index=True
    )
    owners = np.append(owners, np.flatnonzero(unseen)).astype(int)
    starts = np.append(np.where(is_first, 0.0, starts), np.zeros(unseen.sum()))
    front = {subjects.name: subjects[owners], "start": starts}
    front |= {name: table[name].array[owners] for name in table if name not in measured}
    episodes = pd.concat([pd.DataFrame(front), values], axis=1)
    return episodes.take(np.argsort(owners, kind="stable")).reset_index(drop=True)


class VisitTimes(NamedTuple):
    """When each visit began, and the least and the most time that may have passed by then.

    The three differ only if the visit or the origin is a Period of several days.
    """

    elapsed: Floats
    least: Floats
    most: Floats


def read_visit_times(
    times: list[pd.Series], origins: pd.Series | None, subjects: Ints, unit: str | pd.Timedelta
) -> list[VisitTimes]:
    """Count columns from the ``origins``. Without them, dates count from the first visits."""
    columns, length = times if origins is None else [*times, origins], read_unit(unit)
    has_unit = are_durations(columns)
    if not has_unit and (dates := read_dates(columns).by_name):
        for each in dates.values():
            refuse_missing(~each.is_date, each.column)
        origin, rows = dates[columns[0 if origins is None else -1].name], np.arange(subjects.size)
        if origins is None:
            rows = pd.Series(origin.starts).groupby(subjects).transform("idxmin").to_numpy()
        start = origin.starts[rows], _further_days(origin)[rows]
        ticks = np.array([_from_dates(dates[column.name], *start) for column in times])
        return [VisitTimes(*each) for each in ticks / (length / TICK)]

    values = [_numbers(in_units(column, unit)) for column in columns]
    if not has_unit:
        refuse_numbers_like_dates(columns, "origin_col" if origins is None else None)
        if length != read_unit("D"):
            raise ValueError(
                f"unit={unit!r} needs dates or timedeltas, and column {times[0].name!r} holds "
                "numbers. Divide them yourself, and leave unit out."
            )
    found = [each - sum(values[len(times) :]) for each in values[: len(times)]]
    refuse_rows(found[0] < 0, times[0], *_BEFORE_ORIGIN)
    return [VisitTimes(each, each, each) for each in found]


def _numbers(column: pd.Series) -> Floats:
    values = read_numbers(column, lambda _: NUMBERS_OR_DATES)
    return require_finite(values, column)


def _from_dates(visits: Dates, origin: Floats, origin_slack: Floats) -> VisitTimes:
    """Return the times in ticks."""
    elapsed, ends = visits.starts - origin, visits.ends(visits.is_timed)
    refuse_rows((elapsed < 0) & (ends <= origin), visits.column, *_BEFORE_ORIGIN)
    least = np.maximum(elapsed - origin_slack, 0.0)
    return VisitTimes(np.maximum(elapsed, 0.0), least, elapsed + _further_days(visits))


def _further_days(dates: Dates) -> Floats:
    """Return the time from the first day of each Period to its last."""
    return np.where(dates.is_period, np.maximum(dates.lengths - DAY, 0.0), 0.0)
