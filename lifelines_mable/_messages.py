"""How users are told: errors that name the cause and the fix, and warnings at their line."""

import reprlib
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from inspect import currentframe
from itertools import islice
from numbers import Integral, Real
from traceback import walk_stack
from typing import Any, NamedTuple, TypeGuard

import numpy as np
import pandas as pd
from lifelines.exceptions import StatisticalWarning
from pandas.api.types import is_list_like

from ._typing import Bools

_SHOWN = 5
# So many floats take 8 GB.
_MAX_NUMBERS = 10**9
_COLLECTED: ContextVar[list[Warning] | None] = ContextVar("collected", default=None)


class MissingColumnError(KeyError, ValueError):
    """A named column is absent. pandas and lifelines raise KeyError for that."""

    def __str__(self) -> str:
        return str(self.args[0])


class MissingValueError(ValueError, TypeError):
    """Cells are empty or infinite. lifelines raises TypeError for that."""


class TooLargeError(MemoryError, ValueError):
    """The arguments go past a limit on size."""


class OutsideRangeError(ValueError):
    """Values lie beyond the range of a spline."""


class Note(NamedTuple):
    """A warning's text, a name for its cause, and the words that place it in a stratum or cause."""

    cause: str
    text: str
    where: str = ""


def one_per_cause(
    notes: Iterable[Note], category: type[Warning] = StatisticalWarning
) -> list[Warning]:
    """Return a warning for the first note of each cause, which names where the others arose."""
    by_cause: dict[str, list[Note]] = {}
    for note in notes:
        by_cause.setdefault(note.cause, []).append(note)
    found: list[Warning] = []
    for first, *others in by_cause.values():
        elsewhere = (each.where for each in others if each.where not in ("", first.where))
        places = list(dict.fromkeys(elsewhere))
        more = f" and {len(places) - _SHOWN:,} more" * (len(places) > _SHOWN)
        also = f" The same holds{','.join(places[:_SHOWN])}{more}." * bool(places)
        found.append(category(first.text + also))
    return found


def listing(values: Iterable[object], total: int | None = None) -> str:
    """Return the first few values as text."""
    if total is None:
        values = list(values)
        total = len(values)
    plain = (v.item() if isinstance(v, np.generic) else v for v in islice(values, _SHOWN))
    shown = ", ".join(map(repr, plain))
    return shown if total <= _SHOWN else f"{shown} and {total - _SHOWN:,} more"


def refuse_rows(
    bad: Bools,
    column: pd.Series,
    problem: str,
    fix: str,
    show: bool = True,
    error: type[ValueError] = ValueError,
) -> None:
    """Raise an error about the ``bad`` rows, if there are any."""
    rows = np.flatnonzero(bad)
    if rows.size:
        first = column.iloc[rows[:_SHOWN]]
        where = f"row{'s' * (rows.size > 1)} {listing(first.index, rows.size)}"
        values = f" ({listing(first)})" if show else ""
        raise error(f"Column {column.name!r} {problem} in {where}{values}. {fix}")


def refuse_subjects(bad: Bools, subjects: pd.Index, problem: str, fix: str) -> None:
    """Raise an error about the ``bad`` subjects, if there are any."""
    if count := int(bad.sum()):
        raise ValueError(f"{problem} for subjects {listing(subjects[bad], count)}. {fix}")


def refuse_missing(missing: Bools, column: pd.Series, fix: str | None = None) -> None:
    """Raise an error about empty cells, if there are any."""
    fix = fix or "Fill them in, or drop those rows with `df.dropna(subset=...)`."
    refuse_rows(missing, column, "has missing values", fix, False, MissingValueError)


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse a value that is not one of ``choices``."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def check_count(name: str, value: object, least: int, most: int | None = None) -> None:
    """Refuse a value that is not a whole number from ``least`` to ``most``."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if most is not None and int(value) > most:
        raise TooLargeError(f"{name}={value:,} is past the limit of {most:,}. Lower it.")


def check_size(count: int, request: str, fix: str) -> None:
    """Refuse a ``request``, such as "9 rows", that needs so many numbers at once."""
    if count > _MAX_NUMBERS:
        raise TooLargeError(
            f"{request} need {count:,} numbers; the limit is {_MAX_NUMBERS:,}. {fix}"
        )


def bounded_list(name: str, given: Any, most: int) -> list[Any]:
    """Return one value or several as a list, and refuse more than ``most`` before making it."""
    values = list(islice(given, most + 1)) if is_list_like(given) else [given]
    if len(values) > most:
        raise TooLargeError(f"{name} has more values than the limit of {most:,}. Give fewer.")
    return values


def check_share(name: str, value: object) -> None:
    """Refuse a value outside [0, 1]."""
    if not _is_number(value) or not 0 <= float(value) <= 1:
        raise ValueError(f"{name} must be a number between 0 and 1, not {value!r}.")


def check_alpha(alpha: object) -> None:
    """Refuse a value that gives no confidence level."""
    if not _is_number(alpha) or not 0 < float(alpha) <= 1:
        raise ValueError(f"alpha must lie above 0 and at most at 1, such as 0.05, not {alpha!r}.")


def read_switch(name: str, value: object) -> bool:
    """Return an argument that is True or False. Anything else may be one in the wrong place."""
    if np.ndim(value) == 0 and value in (None, 0, 1):  # type: ignore[arg-type]
        return bool(value)
    is_on = np.size(value) > 1 or bool(np.all(value))  # type: ignore[arg-type, call-overload]
    warn(
        f"{name} must be True or False, and {reprlib.repr(value)} was read as {is_on}. If it was "
        "meant for another argument, pass it by name."
    )
    return is_on


def _is_number(value: object) -> TypeGuard[Real]:
    return isinstance(value, Real) and not isinstance(value, bool)


def warn(*given: Warning | str) -> None:
    """Issue warnings that point at the line that called this package. Text is a statistical one."""
    notes = [StatisticalWarning(each) if isinstance(each, str) else each for each in given]
    if (collected := _COLLECTED.get()) is not None:
        collected.extend(notes)
        return
    package = __name__.partition(".")[0]
    modules = (frame.f_globals.get("__name__", "") for frame, _ in walk_stack(currentframe()))
    inside = [i for i, module in enumerate(modules) if module.partition(".")[0] == package]
    for note in notes:
        warnings.warn(note, stacklevel=inside[-1] + 2)


@contextmanager
def collected_warnings() -> Iterator[list[Warning]]:
    """Keep this thread's calls of `warn` in a list. The warning filters are left alone."""
    notes: list[Warning] = []
    token = _COLLECTED.set(notes)
    try:
        yield notes
    finally:
        _COLLECTED.reset(token)


@contextmanager
def warn_once() -> Iterator[list[Warning]]:
    """Issue each distinct warning of the block once, at its end. The list then holds those.

    They are issued even if the block fails, because they may tell why it did.
    """
    distinct: list[Warning] = []
    try:
        with collected_warnings() as notes:
            yield distinct
    finally:
        distinct += {(type(note), str(note)): note for note in notes}.values()
        warn(*distinct)


def level(alpha: float) -> str:
    """Return the confidence level as lifelines writes it."""
    return f"{100 * (1 - alpha):g}%"
