"""Refusing a request that the memory cannot hold, before any time is spent on it."""

import os
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from pandas.api.types import is_list_like

from ._messages import TooLargeError

# Smaller results are not worth asking the system about.
_SMALL = 2**28
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def require_room(n_floats: int, request: str, fix: str) -> None:
    """Refuse a ``request``, such as "9 rows", that needs so many floats at once."""
    size = 8 * n_floats
    if size > _SMALL and not _has_room(size):
        raise TooLargeError(
            f"{request} need {size / 1e9:,.1f} GB, which is more than the memory holds. {fix}"
        )


def bounded_list(name: str, given: Any, most: int) -> list[Any]:
    """Return one value or several as a list, and refuse more than ``most`` before making it."""
    values = list(islice(given, most + 1)) if is_list_like(given) else [given]
    if len(values) > most:
        raise TooLargeError(f"{name} has more values than the limit of {most:,}. Give fewer.")
    return values


def _has_room(size: int) -> bool:
    # Linux may grant more than it has, and kill the process when the pages are filled.
    if any(size > limit for limit in _limits()):
        return False
    try:
        np.empty(size, dtype=np.uint8)
    except MemoryError:
        return False
    return True


def _limits() -> Iterator[int]:
    """Yield the memory of the machine and of the container, where the system tells them."""
    with suppress(AttributeError, OSError, ValueError):
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            yield int(Path(path).read_text())
