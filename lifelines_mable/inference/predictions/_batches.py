"""Predicting for subjects in batches, so that the working arrays stay small."""

from collections.abc import Iterator

from ..._typing import Ints
from ...engine.model._strata import members

_BATCH = 2**16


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
