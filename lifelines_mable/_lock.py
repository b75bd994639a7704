"""One thread at a time in pandas.

pandas and lifelines use `warnings.catch_warnings` in everyday calls, such as making an index of
text. It saves the process's filters and later restores them, so two threads that overlap there
leave them changed. The engine needs no lock, and that is where a fit spends its time.
"""

import os
from collections.abc import Callable
from functools import wraps
from threading import RLock
from typing import ParamSpec, TypeVar

_Arguments = ParamSpec("_Arguments")
_Returned = TypeVar("_Returned")

PANDAS_LOCK = RLock()

if hasattr(os, "register_at_fork"):
    # A child would wait for ever if the lock were held by a thread that it does not inherit.
    os.register_at_fork(
        before=PANDAS_LOCK.acquire,
        after_in_parent=PANDAS_LOCK.release,
        after_in_child=PANDAS_LOCK.release,
    )


def uses_pandas(function: Callable[_Arguments, _Returned]) -> Callable[_Arguments, _Returned]:
    """Run a function under the lock. It must not wait for other threads."""

    @wraps(function)
    def locked(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Returned:
        with PANDAS_LOCK:
            return function(*args, **kwargs)

    return locked
