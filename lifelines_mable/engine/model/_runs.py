"""Arrays that hold a run of items for each row, end to end."""

import numpy as np

from ..._typing import Ints


def runs(counts: Ints) -> tuple[Ints, Ints]:
    """Lay runs of these lengths end to end, and return each item's run and its rank in it."""
    numbers = np.repeat(np.arange(counts.size), counts)
    return numbers, np.arange(numbers.size) - (counts.cumsum() - counts)[numbers]
