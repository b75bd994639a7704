"""Reading a later table as a fit read its own: for predictions, for checks and for refits."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from .._messages import OutsideRangeError, listing, warn
from .._typing import Bools, Floats
from ..engine.likelihood._log_likelihood import row_log_likelihoods
from ..engine.likelihood._observations import Observations
from ..engine.model._effects import Covariates, Effects
from ..inputs._training import Data, read_data
from ..inputs.design._blocks import read_ancillary, with_ancillary
from ..inputs.design._scenarios import Scenario, describe, with_scenario
from ..inputs.design._strata import locate_strata, stratum_values
from ..inputs.design.formula._matrix import DesignTerm
from ..inputs.outcome._episodes import Grouped, group_for_prediction, group_with_outcome
from ..inputs.outcome._observations import read_outcome
from ..inputs.outcome._roles import OutcomeColumns
from ..inputs.table._alignment import by_label
from ..inputs.table._columns import read_times
from ..inputs.table._frames import Table, as_frame, read_table, with_headers, without_spare_columns
from ._refits import log_likelihoods
from ._result import Result

Subjects: TypeAlias = pd.DataFrame | pd.Series
_Read = TypeVar("_Read")
NO_PREDICTION = (
    "cannot be combined with time-varying covariates (id_col and start_col): a path is known only "
    "until the event, so its curve is no prediction."
)


class Cases(NamedTuple):
    """Subjects to predict for: a row for each, and their covariates on the user's scale."""

    df: pd.DataFrame
    covariates: Covariates
    #: The time that each is known to have survived.
    after: Floats | None = None


class Rows(NamedTuple):
    """A table as a fit reads it: a row for each subject, the outcomes and the linear predictors."""

    df: pd.DataFrame
    observations: Observations
    effects: Effects


def read_subjects(result: Result, df: Subjects | None, ancillary: object = None) -> Table:
    """Read a table of covariates, with more in ``ancillary``. A Series is one subject."""
    if df is None:
        if names := result.design.names:
            raise ValueError(f"Give a table of subjects as df, with the columns {names}.")
        df = pd.DataFrame(index=[0])
    df, ancillary = (
        each.to_frame().T.infer_objects() if isinstance(each, pd.Series) else each
        for each in (df, ancillary)
    )
    df = as_frame(df, allow_empty=True)
    if ancillary is not None and ancillary is not False:
        if result.design.sigma is None:
            raise ValueError("ancillary was given, but the fit has none. Leave it out, or refit.")
        df = with_ancillary(df, as_frame(read_ancillary(ancillary, df), allow_empty=True))
    n_rows, n_columns = df.shape
    # In a table of covariates alone, a blank row may well be a subject with missing values.
    if n_rows > 1 and (n_columns > len(result.design.names) or result.n_blank_rows):
        return read_table(df, result.headers)
    return Table(with_headers(df, result.headers), np.zeros(n_rows, dtype=bool))


def read_cases(
    result: Result,
    table: Table,
    after: object = None,
    scenario: Scenario | None = None,
    with_steps: bool = True,
) -> Cases:
    """Read the rows of `read_subjects`, which may be episodes, and when each is known to be alive.

    Only an average has a ``scenario``, which is set in all rows. It also counts their weights.
    """
    try:
        df = table.df if not scenario else with_scenario(table.df, scenario)
        grouped = group_for_prediction(
            df, result.columns, result.design.names, scenario is not None
        )
        covariates = _covariates(result, grouped, with_steps)
    except ValueError as error:
        if not scenario:
            raise
        raise type(error)(f"With {describe(scenario)} in every row: {error}") from None
    if after is None:
        return Cases(grouped.subjects, covariates)
    blank = table.blank & (grouped.subjects is df)
    return Cases(
        grouped.subjects, covariates, _read_starts(result, after, grouped.subjects.index, blank)
    )


def typical_subjects(result: Result) -> pd.DataFrame:
    """Return the subject with the median or most common values, once in each stratum."""
    typical = result.design.typical_row()
    if result.strata is None:
        return typical
    copies = [with_scenario(typical, values) for values in stratum_values(result.strata)]
    return pd.concat(copies).set_axis(result.strata.copy())


def _read_starts(result: Result, after: object, labels: pd.Index, blank: Bools) -> Floats:
    """Return the time that each subject is known to have survived."""
    if isinstance(after, pd.DataFrame) and after.shape[1] == 1:
        after = after.iloc[:, 0]
    if blank.any() and np.asarray(after).shape == blank.shape:
        # The values of blank rows are skipped too.
        is_labelled = isinstance(after, pd.Series) and labels.isin(after.index).all()
        column = pd.Series(after)
        after = column[column.index.isin(labels)] if is_labelled else column.to_numpy()[~blank]
    after = by_label(after, labels, "conditional_after")
    starts = read_times(after, result.columns.unit, "conditional_after")
    if starts.size not in (1, len(labels)):
        raise ValueError(
            f"conditional_after has {starts.size} values for {len(labels)} subjects. Give one time "
            "for all, or one for each."
        )
    return np.broadcast_to(starts, len(labels))


def read_rows(result: Result, df: pd.DataFrame, whole: bool = False) -> Rows:
    """Read a table that has the outcome too. Unless ``whole``, later episodes are dropped."""
    df = read_table(df, result.headers).df
    columns = _columns_in(result, df)._replace(cluster=None)
    grouped = group_with_outcome(df, columns, result.design.names, whole)
    observations = result.design.with_spikes(read_outcome(grouped.subjects, columns))
    return Rows(grouped.subjects, observations, result.effects_of(_covariates(result, grouped)))


def read_possible_rows(result: Result, df: pd.DataFrame, whole: bool = False) -> Rows:
    """Do as `read_rows`, and refuse rows to which the fit gives no chance."""
    rows = read_rows(result, df, whole)
    impossible = np.isinf(row_log_likelihoods(result.model, rows.observations, rows.effects))
    if impossible.any():
        raise ValueError(no_chance_message(rows.df.index[impossible]))
    return rows


def extending_splines(result: Result, read: Callable[[Result], _Read], what: str) -> _Read:
    """Read held-out rows, whose extremes may lie past the range of a spline."""
    try:
        return read(result)
    except OutsideRangeError as error:
        found = read(replace(result, design=result.design.extended()))
        warn(f"The {what} extends a spline past its range. {error.__cause__}")
        return found


def no_chance_message(labels: pd.Index) -> str:
    """Say why these rows are impossible."""
    return (
        f"The model gives no chance to rows {listing(labels, len(labels))}: they lie beyond "
        "tau, after which it allows no event. Raise tau, or use the default time_transform."
    )


def read_for_refits(result: Result, df: pd.DataFrame) -> Data:
    """Read the training table again, and refuse any other."""
    grouped, columns = _regrouped(result, df)
    columns = columns._replace(frailty=result.columns.frailty)
    known = result.transitions and result.transitions.labels
    data = read_data(grouped, columns, result.strata, result.n_blank_rows, known)
    data = data.with_design(result.matrix(grouped.episodes), result.design)

    def fingerprint(of: Data | Result, effects: Effects) -> Floats:
        rows, groups = of.observations, of.groups
        values = log_likelihoods(result, rows, effects, of.transitions)
        values = rows.weights * np.where(rows.weights > 0, values, 0.0)
        by_group = np.zeros(0) if groups is None else np.bincount(groups.codes, values)
        return np.array([rows.weights.sum(), values.sum(), by_group @ by_group])

    found = fingerprint(data, result.effects_of(data.covariates))
    if not np.allclose(found, fingerprint(result, result.effects), rtol=1e-7):
        raise ValueError(
            "This is not the table that the model was fitted on. Pass that table, or refit."
        )
    return data


def read_terms(result: Result, df: pd.DataFrame, main: str = "") -> list[tuple[str, DesignTerm]]:
    """Return `Blocks.terms`, from the training table."""
    return result.design.terms(_regrouped(result, df)[0].episodes, main)


def has_spare_columns(result: Result, df: pd.DataFrame) -> bool:
    """Tell whether a table has columns besides the fit's outcome and its main covariates."""
    headers = without_spare_columns(read_table(df, result.headers).df, ()).columns
    return not set(headers) <= {*result.columns.names, *result.design.main.names}


def _regrouped(result: Result, df: pd.DataFrame) -> tuple[Grouped, OutcomeColumns]:
    df = read_table(df, result.headers).df
    columns = _columns_in(result, df)
    return group_with_outcome(df, columns, result.design.names), columns


def _covariates(result: Result, grouped: Grouped, with_steps: bool = True) -> Covariates:
    episodes, subjects, histories = grouped
    strata = locate_strata(subjects, result.strata)
    covariates = Covariates(result.matrix(episodes), histories, strata)
    result.design.require_constant(covariates, subjects.index)
    return result.design.with_steps(covariates) if with_steps else covariates


def _columns_in(result: Result, df: pd.DataFrame) -> OutcomeColumns:
    """Return the fit's columns. Without the one of the weights, these are 1."""
    columns = result.columns
    if not (columns.has_stops or columns.id in df.columns or columns.start in df.columns):
        columns = columns._replace(id=None, start=None)
    if columns.frailty not in df.columns:
        columns = columns._replace(frailty=None)
    return columns if columns.weights in df.columns else columns._replace(weights=None)
