"""One thread at a time in pandas.

pandas and lifelines use `warnings.catch_warnings` in everyday calls, such as making an index of
text. It saves the process's filters and later restores them, so two threads that overlap there
leave them changed. So every public function holds one lock, and gives it up while it computes on
arrays or waits for workers.
"""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, wraps
from inspect import isclass, isfunction, ismodule
from threading import RLock, local
from typing import Any

PANDAS_LOCK = RLock()
_THREAD = local()
_PACKAGE = __name__.partition(".")[0]
# Python and lifelines call these from outside.
_SPECIAL = ("__repr__", "__getstate__", "__setstate__", "_central_values")

if hasattr(os, "register_at_fork"):
    # A child would wait for ever if the lock were held by a thread that it does not inherit.
    os.register_at_fork(
        before=PANDAS_LOCK.acquire,
        after_in_parent=PANDAS_LOCK.release,
        after_in_child=PANDAS_LOCK.release,
    )


@contextmanager
def pandas_lock(held: bool) -> Iterator[None]:
    """Hold the lock during a block, or do without it, whatever the caller does."""
    if held == getattr(_THREAD, "holds", False):
        yield
        return
    enter, leave = (PANDAS_LOCK.acquire, PANDAS_LOCK.release)[:: 1 if held else -1]
    enter()
    _THREAD.holds = held
    try:
        yield
    finally:
        leave()
        _THREAD.holds = not held


def lock_public_names(module_name: str) -> None:
    """Make all that a module exports take the lock: functions, classes' members, and modules'."""
    module = sys.modules[module_name]
    for name in module.__all__:
        if ismodule(member := getattr(module, name)):
            lock_public_names(member.__name__)
        elif isfunction(member):
            # pickle looks a function up where it was defined.
            setattr(module, name, locked := _locked(member))
            setattr(sys.modules[member.__module__], name, locked)
        elif isclass(member):
            for base in (each for each in member.__mro__ if each.__module__.startswith(_PACKAGE)):
                _lock_members(base)


@cache
def _lock_members(owner: type) -> None:
    for name, member in list(vars(owner).items()):
        if name.startswith("_") and name not in _SPECIAL:
            continue
        if isfunction(member):
            setattr(owner, name, _locked(member))
        elif isinstance(member, property) and member.fget:
            setattr(owner, name, property(_locked(member.fget), member.fset, doc=member.__doc__))


def _locked(function: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(function)
    def locked(*args: Any, **kwargs: Any) -> Any:
        with pandas_lock(True):
            return function(*args, **kwargs)

    return locked
