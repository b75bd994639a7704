"""Arrays that hold a run of items for each row, end to end."""

import numpy as np

from ..._typing import Floats, Ints


def runs(counts: Ints) -> tuple[Ints, Ints]:
    """Lay runs of these lengths end to end, and return each item's run and its rank in it."""
    numbers = np.repeat(np.arange(counts.size), counts)
    return numbers, np.arange(numbers.size) - (counts.cumsum() - counts)[numbers]


def items_of(counts: Ints, rows: Ints) -> Ints:
    """Return the places of the items in these rows' runs, given the lengths of all runs."""
    numbers, ranks = runs(counts[rows])
    return (counts.cumsum() - counts)[rows][numbers] + ranks


@np.errstate(invalid="ignore", divide="ignore")
def log_totals(log_values: Floats, owners: Ints, size: int) -> Floats:
    """Return the logarithm of each row's sum, given the row that each item belongs to."""
    peaks = np.full(size, np.finfo(float).min)
    np.maximum.at(peaks, owners, log_values)
    return peaks + np.log(np.bincount(owners, np.exp(log_values - peaks[owners]), size))
