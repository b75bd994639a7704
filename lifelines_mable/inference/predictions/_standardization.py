"""Marginal predictions for a table: its rows under each scenario, averaged and contrasted."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._messages import Note, check_size, listing, one_per_cause, warn
from ..._progress import counted, progress_bar
from ..._typing import Floats
from ...inputs.design._scenarios import Scenario, describe, read_scenarios
from ...inputs.table._columns import read_weights
from ...inputs.table._frames import as_frame, get_column
from .._new_data import Cases, Subjects, read_cases, read_subjects
from .._refits import computing
from .._result import Result
from ._average import AverageLaw
from ._caveats import INFINITE, caveats
from ._contrasts import Contrast, contrast
from ._limits import AREAS, Limits, evaluate, limits
from ._questions import Question

# By default every row is predicted at every bound, which is too much in a large sample.
_MAX_DEFAULT_TIMES = 1000


class Answer(NamedTuple):
    """The quantity in each scenario, or its contrast with that in the ``reference``."""

    question: Question
    scenarios: list[Scenario]
    #: The estimate, its two limits and a contrast's p-value, by scenario and then by point.
    values: Floats
    reference: Scenario | None
    #: The rows that were averaged over.
    rows: pd.DataFrame


def default_times(result: Result) -> Floats:
    """Return the times of an average for which none are given."""
    times = result.times()
    if result.timeline is None and times.size > _MAX_DEFAULT_TIMES:
        return times[np.linspace(0, times.size - 1, _MAX_DEFAULT_TIMES).astype(int)]
    return times


@np.errstate(all="ignore")
def standardize(
    result: Result,
    df: Subjects | None,
    at: object,
    after: object,
    question: Question,
    alpha: float,
    show_progress: bool,
) -> Answer:
    """Average the quantity over the rows, with the covariates of ``at`` set in all of them."""
    quantity, points, *_ = question
    table = read_subjects(result, df)
    scenarios = read_scenarios(at, result.design, result.columns.strata, as_frame(table.df))
    if question.contrast is not None and len(scenarios) < 2:
        found = f"only {describe(scenarios[0])}" if scenarios[0] else "none"
        raise ValueError(
            f"contrast={question.contrast!r} needs two or more values in at, the reference first, "
            f"and there is {found}."
        )
    # Each time has a gradient under each candidate, and a few copies of those.
    gradients = sum(c.model.vector.size for part in result.baseline_fits for c in part.candidates)
    request = f"{len(scenarios):,} combinations in at with {points.size:,} times each"
    check_size(
        points.size * (5 * gradients + 8 * len(scenarios)), request, "Choose fewer of either."
    )
    notes: list[Note] = []

    def average(scenario: Scenario) -> Limits:
        subjects, covariates, starts = read_cases(result, table, after, scenario)
        weights = averaging_weights(result, subjects, notes)
        covariates = result.standardized(covariates)
        laws = list(question.laws(result, covariates, starts, np.flatnonzero(weights)))
        with computing(result.scale.size):
            found = limits(AverageLaw.of(result, laws, weights), quantity, points, alpha)
        for _, law, _ in laws:
            asked = quantity, points, starts, found.estimate.T
            notes.extend(caveats(law.result, *asked, "the averaged rows"))
        return found

    reference, ceiling = None, np.inf if quantity == "percentile" else 1.0
    with progress_bar(show_progress, "averaging", len(scenarios), "curves") as advance:
        averages = map(average, counted(scenarios, advance))
        if question.contrast is None:
            values = np.array([each[1:4] for each in averages])
        else:
            first, (reference, *scenarios) = next(averages), scenarios
            most = points[:, None] if quantity in AREAS else ceiling
            values = np.array(
                [contrast(question.contrast, each, first, most, alpha) for each in averages]
            )
            notes += _undefined(question, values[:, 0, :, 0])
    warn(*one_per_cause(notes))
    return Answer(question, scenarios, values[..., 0].swapaxes(0, 1), reference, table.df)


@np.errstate(all="ignore")
def mean_curve(result: Result, question: Question, cases: Cases, weights: Floats) -> Floats:
    """Return an average for a plot: of merged rows, and without limits."""
    subjects, rows = result.standardized(cases.covariates), np.flatnonzero(weights)
    laws = list(question.laws(result, subjects, cases.after, rows))
    found = evaluate(
        AverageLaw.of(result, laws, weights).merged, question.quantity, question.points
    )
    warn(*one_per_cause(caveats(laws[0][1].result, *question[:2], cases.after, found.T)))
    return found[:, 0]


def tabulate_marginals(answer: Answer) -> pd.DataFrame:
    """Return the table that users get."""
    question, scenarios, values, *_ = answer
    own = {"time": np.tile(question.points, len(scenarios))} if question.has_times else {}
    own |= {name: each.ravel() for name, each in zip(Contrast._fields, values, strict=False)}
    if taken := [name for name in scenarios[0] if name in own]:
        raise ValueError(
            f"The result has a column {taken[0]!r} of its own. Rename that covariate, and refit."
        )
    labels = {
        name: pd.Series([each[name] for each in scenarios]).array.repeat(question.points.size)
        for name in scenarios[0]
    }
    return pd.DataFrame(labels | own)


def averaging_weights(result: Result, subjects: pd.DataFrame, notes: list[Note]) -> Floats:
    """Return the subjects' weights, and add to ``notes`` if the fit had some that they lack."""
    if (name := result.columns.weights) is not None and name in subjects.columns:
        return read_weights(get_column(subjects, name))
    if len(subjects) > 1 and np.ptp(result.observations.weights) > 0:
        text = (
            f"The fit is weighted by {name!r}, which this table lacks, so its rows count equally. "
            f"Add that column. If they should count equally, set df[{name!r}] = 1."
        )
        notes.append(Note("weights", text))
    return np.ones(len(subjects))


def _undefined(question: Question, estimates: Floats) -> Iterator[Note]:
    if (bad := ~np.isfinite(estimates).all(axis=0)).any():
        where = f" at the times {listing(question.points[bad])}" * question.has_times
        text = (
            f"The {question.contrast} is NaN or infinite{where}: a {question.quantity} there is 0 "
            "or infinite. Leave contrast out to see the values that are compared."
        )
        yield Note(INFINITE, text)
