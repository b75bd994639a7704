"""Keeping predictions within the memory: in batches, or refused before any time is spent."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..._typing import Ints
from ...engine.model._stratified import members

_BATCH = 2**16
# Smaller results are not worth asking the system about.
_SMALL = 2**28
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class TooLargeError(MemoryError, ValueError):
    """The arguments ask for more than the memory holds."""


def batches(item_size: int, n_items: int) -> list[slice]:
    """Split items, such as subjects, into groups whose arrays fit the cache."""
    width = max(_BATCH // max(item_size, 1), 1)
    return [slice(first, first + width) for first in range(0, n_items, width)]


def batches_by_stratum(
    item_size: int, n_subjects: int, strata: Ints | None
) -> Iterator[tuple[int, Ints | slice]]:
    """Yield `batches` of subjects, each with the one stratum that they are in."""
    if strata is None:
        yield from ((0, batch) for batch in batches(item_size, n_subjects))
        return
    for stratum, rows in enumerate(members(strata)):
        yield from ((stratum, rows[batch]) for batch in batches(item_size, rows.size))


def require_room(n_subjects: int, n_each: int, each: str, fix: str, n_arrays: int = 1) -> None:
    """Refuse ``n_arrays`` float arrays of this shape, if they are too large."""
    size = 8 * n_arrays * n_subjects * n_each
    if size > _SMALL and not _has_room(size):
        raise TooLargeError(
            f"{n_subjects:,} subjects with {n_each:,} {each} each need {size / 1e9:,.1f} GB, which "
            f"is more than the memory holds. {fix}, or pass the subjects in batches."
        )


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
