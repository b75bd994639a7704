"""Running tasks with joblib, so that their warnings reach the caller."""

import os
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from threading import current_thread, main_thread
from typing import Any, TypeVar

from joblib import Parallel, delayed

from ._lock import pandas_lock
from ._messages import collected_warnings, warn
from ._progress import Advance, counted

_Returned = TypeVar("_Returned")

# Each worker is a process with its own copy of NumPy and pandas, and no machine has more cores.
_MAX_WORKERS = 1024
# This matches a number that is not a part of a name, as the 1 in 'x1' or 'g[T.1]' is.
_FIGURE = re.compile(r"(?<![\w'.\[])\d[\d.,]*")


def run_tasks(
    function: Callable[..., _Returned],
    tasks: Iterable[tuple[Any, ...]],
    n_jobs: int | None,
    advance: Advance = lambda: None,
    calls_lifelines: bool = False,
) -> list[_Returned]:
    """Call the function with each task's arguments, and then issue each kind of warning once.

    ``advance`` is called as the tasks end. What is not given here follows `joblib.parallel_config`.
    """
    if isinstance(n_jobs, int) and n_jobs > _MAX_WORKERS:
        raise ValueError(
            f"n_jobs={n_jobs:,} is past the limit of {_MAX_WORKERS:,}. Use -1 for all."
        )
    try:
        parallel = Parallel(n_jobs, return_as="generator")
    except ValueError:
        # Some backends, such as "multiprocessing", return all results at once.
        parallel = Parallel(n_jobs)
    run, origin = delayed(_run), os.getpid()
    calls = (run(function, each, origin, calls_lifelines) for each in tasks)
    with pandas_lock(False):
        outcomes = list(counted(parallel(calls), advance))
    warn(*_one_of_each(note for _, notes in outcomes for note in notes))
    return [value for value, _ in outcomes]


def _one_of_each(notes: Iterable[Warning]) -> Iterator[Warning]:
    """Yield the first of the warnings that differ by their figures alone, as those of folds do."""
    alike: dict[tuple[type, str], list[Warning]] = {}
    for note in notes:
        alike.setdefault((type(note), _FIGURE.sub("", str(note))), []).append(note)
    for first, *others in alike.values():
        if any(str(other) != str(first) for other in others):
            first.args = (f"{first} Other refits gave this warning with other figures.",)
        yield first


def _run(
    function: Callable[..., _Returned], arguments: tuple[Any, ...], origin: int, foreign: bool
) -> tuple[_Returned, list[Warning]]:
    """Return a task's value and its warnings."""
    caught: list[warnings.WarningMessage] = []
    with collected_warnings() as notes, ExitStack() as stack:
        # Other libraries' warnings can only be caught for a whole process. That needs the lock,
        # which would leave this package's fits in threads no faster than in turn.
        if foreign or (os.getpid() != origin and current_thread() is main_thread()):
            stack.enter_context(pandas_lock(True))
            caught = stack.enter_context(warnings.catch_warnings(record=True))
            warnings.simplefilter("always")
        value = function(*arguments)
    return value, [*notes, *(each.message for each in caught if isinstance(each.message, Warning))]
