"""The progress bar that every slow task shows on request."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from threading import RLock
from typing import Any, TypeVar

from ._messages import read_switch

_Step = TypeVar("_Step")
#: Moves a bar on by one step.
Advance = Callable[[], None]


@contextmanager
def progress_bar(
    show_progress: object, task: str, total: int | None, unit: str
) -> Iterator[Advance]:
    """Yield a function to call after each step.

    ``total`` may be a guess, or None. The bar is full only once the task has ended.
    """
    if not read_switch("show_progress", show_progress):
        yield lambda: None
        return
    with _bar_class()(desc=task, total=total, unit=f" {unit}", miniters=1) as bar:

        def advance() -> None:
            if total is not None and bar.n == bar.total:
                bar.total += total
            bar.update()

        yield advance
        bar.total = bar.n


def counted(steps: Iterable[_Step], advance: Advance) -> Iterator[_Step]:
    """Yield the steps, and move the bar on when each has been dealt with."""
    for step in steps:
        yield step
        advance()


@cache
def _bar_class() -> Any:
    # In a notebook without ipywidgets, tqdm.auto warns and then draws the text bar anyway.
    if find_spec("ipywidgets"):
        from tqdm.auto import tqdm
    else:
        from tqdm.std import tqdm

    class Bar(tqdm):
        # tqdm's monitor is a thread that outlives the bar.
        monitor_interval = 0

    # tqdm's own lock would fix the start method of multiprocessing for the whole program.
    Bar.set_lock(RLock())
    return Bar
