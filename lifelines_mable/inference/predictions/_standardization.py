"""Marginal predictions for a table: its rows under each scenario, averaged and contrasted."""

from collections.abc import Hashable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from ..._lock import uses_pandas
from ..._memory import require_room
from ..._messages import Note, check_choice, check_share, listing, one_per_cause, warn
from ..._progress import counted, progress_bar
from ..._typing import Floats
from ...engine._threads import serial_blas
from ...inputs.design._scenarios import Scenario, describe, read_scenarios, with_scenario
from ...inputs.table._columns import read_times, read_weights
from ...inputs.table._frames import as_frame, get_column
from .._new_data import Cases, Subjects, read_cases, read_subjects
from .._result import CompetingResult, Result
from ..covariance._pooling import Candidate, pooled_errors
from ._cause_limits import cause_caveats, cause_marginal, cause_margins, read_target, slope_count
from ._marginal import CONTRASTS, MARGINALS, Linearised, Marginal
from ._population import Population
from ._quantities import INFINITE, NO_CURE, caveats, one_of_times, unused_arguments

_ALIASES = {"cumulative_incidence": "cumulative_density"}
_UNTIMED = ("cure_fraction", "percentile")
# By default every row is predicted at every bound, which is too much in a large sample.
_MAX_DEFAULT_TIMES = 1000


class Question(NamedTuple):
    """A quantity, where it is wanted, and any contrast."""

    quantity: str
    #: Times, horizons, or a percentile's survival probability.
    points: Floats
    contrast: str | None
    #: The cause that the quantity is of, among competing risks.
    cause: Hashable = None

    @property
    def has_times(self) -> bool:
        """Whether the points are times."""
        return self.quantity not in _UNTIMED


class Limits(NamedTuple):
    """What is kept of a `Marginal`: its derivatives would fill the memory in a large grid."""

    estimate: Floats
    lower: Floats
    upper: Floats


class Answer(NamedTuple):
    """The quantity in each scenario, or its contrast with that in the ``reference``."""

    question: Question
    scenarios: list[Scenario]
    marginals: list[Limits]
    reference: Scenario | None


def default_times(result: Result) -> Floats:
    """Return the times of an average for which none are given."""
    times = result.times()
    if result.timeline is None and times.size > _MAX_DEFAULT_TIMES:
        return times[np.linspace(0, times.size - 1, _MAX_DEFAULT_TIMES).astype(int)]
    return times


def read_question(
    result: Result,
    quantity: str,
    contrast: str | None,
    times: object,
    t: object,
    p: float | None,
    timeline: Floats,
) -> Question:
    """Check the arguments, and refuse those that the quantity has no use for."""
    if result.causes is None:
        check_choice("quantity", quantity, [*MARGINALS, *_ALIASES])
        quantity = _ALIASES.get(quantity, quantity)
    if contrast is not None:
        check_choice("contrast", contrast, CONTRASTS)
    for message in unused_arguments(quantity, {"times": times, "t": t, "p": p}):
        raise ValueError(message)

    if quantity == "cure_fraction":
        if not result.model.extras.cure:
            raise ValueError(NO_CURE)
        points = np.array([np.inf])
    elif quantity == "percentile":
        check_share("p", p := 0.5 if p is None else p)
        if p in (0, 1):
            raise ValueError(f"p must lie above 0 and below 1, not at {p!r}.")
        points = np.array([p], dtype=float)
    elif (given := one_of_times(times, t)) is not None:
        points = read_times(given, result.columns.unit, "times" if t is None else "t")
    else:
        is_undefined_at_0 = contrast == "ratio" and quantity != "survival_function"
        points = timeline[timeline > 0] if is_undefined_at_0 else timeline
    if quantity == "restricted_mean" and np.isinf(points).any():
        raise ValueError("A restricted mean needs a finite horizon. Give one as t.")
    return Question(quantity, points, contrast)


@np.errstate(all="ignore")
def standardize(
    result: Result, df: Subjects, at: object, question: Question, alpha: float, show_progress: bool
) -> Answer:
    """Average the quantity over the rows, with the covariates of ``at`` set in all of them."""
    quantity, points, contrast, cause = question
    df, scenarios = _read(result, df, at)
    if contrast is not None and len(scenarios) < 2:
        found = f"only {describe(scenarios[0])}" if scenarios[0] else "none"
        raise ValueError(
            f"contrast={contrast!r} needs two or more values in at, the reference first, and "
            f"there is {found}."
        )
    critical = stats.norm.isf(alpha / 2)
    if isinstance(result, CompetingResult):
        margins, slopes = cause_margins(result, critical), slope_count(result)
    else:
        margins = partial(_margins, result.candidates, critical)
        slopes = len(result.candidates) * result.model.vector.size
    request = f"{len(scenarios):,} combinations in at with {points.size:,} times each"
    # A time has a derivative for each parameter of each candidate, and a few copies of those.
    require_room(
        points.size * (5 * slopes + 8 * len(scenarios)), request, "Choose fewer of either."
    )
    notes: list[Note] = []

    def average(scenario: Scenario) -> Marginal:
        subjects, covariates = _cases(result, df, scenario)
        weights = averaging_weights(result, subjects, notes)
        if isinstance(result, CompetingResult):
            target = read_target(result, quantity, cause, points)
            found = cause_marginal(result, target, covariates, weights, margins)
            notes.extend(cause_caveats(result, target, found.estimate))
            return found
        population = Population(result, covariates, weights)
        found = MARGINALS[quantity](population, points, margins)
        for part in population.parts if points.size else ():
            estimate = found.estimate[None]
            notes.extend(caveats(part, quantity, points, None, estimate, "the averaged rows"))
        return found

    bar = progress_bar(show_progress, "averaging", len(scenarios), "curves")
    with serial_blas(result.scale.size), bar as advance:
        marginals: Iterator[Marginal] = map(average, counted(scenarios, advance))
        reference = None
        if contrast is not None:
            first, (reference, *scenarios) = next(marginals), scenarios
            marginals = (CONTRASTS[contrast](each, first, margins) for each in marginals)
        answer = Answer(question, scenarios, [Limits(*each[:3]) for each in marginals], reference)
    if contrast is not None:
        notes += _undefined(answer)
    warn(*one_per_cause(notes))
    return answer


@uses_pandas
def tabulate_marginals(answer: Answer) -> pd.DataFrame:
    """Return the table that users get."""
    question, scenarios, marginals, _ = answer
    own = {"time": np.tile(question.points, len(scenarios))} if question.has_times else {}
    own |= {
        end: np.concatenate([getattr(each, end) for each in marginals]) for end in Limits._fields
    }
    if taken := [name for name in scenarios[0] if name in own]:
        raise ValueError(
            f"The result has a column {taken[0]!r} of its own. Rename that covariate, and refit."
        )
    labels = {
        name: pd.Series([each[name] for each in scenarios]).array.repeat(question.points.size)
        for name in scenarios[0]
    }
    return pd.DataFrame(labels | own)


@uses_pandas
def _read(result: Result, df: Subjects, at: object) -> tuple[pd.DataFrame, list[Scenario]]:
    df = as_frame(read_subjects(result, df).df)
    return df, read_scenarios(at, result.design, result.columns.strata, df)


@uses_pandas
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


@uses_pandas
def _cases(result: Result, df: pd.DataFrame, scenario: Scenario) -> Cases:
    try:
        return read_cases(result, with_scenario(df, scenario), weighted=True)
    except ValueError as error:
        if not scenario:
            raise
        raise type(error)(f"With {describe(scenario)} in every row: {error}") from None


def _margins(candidates: list[Candidate], critical: float, quantity: Linearised) -> Floats:
    variances = []
    for (_, model, covariance), padded in zip(candidates, quantity.slopes, strict=True):
        slopes = padded[:, : model.places[-1][-1] + 1]
        variances.append((slopes @ covariance * slopes).sum(axis=1))
    return critical * pooled_errors(candidates, list(quantity.values), variances)


def _undefined(answer: Answer) -> Iterator[Note]:
    quantity, points, contrast, _ = answer.question
    if (bad := ~np.isfinite([each.estimate for each in answer.marginals]).all(axis=0)).any():
        where = f" at the times {listing(points[bad])}" * answer.question.has_times
        text = (
            f"The {contrast} is NaN or infinite{where}: a {quantity} there is 0 or infinite. "
            "Leave contrast out to see the values that are compared."
        )
        yield Note(INFINITE, text)
