"""Each row's log-likelihood, written with the operations.

A row is the probability of its interval, divided by the probability of being seen at all, which
is that of ``(entry, limit]``. If the origin is uncertain, each of the two is a mean over origins.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._typing import Floats, Ints
from ..model._effects import Covariates
from ._observations import Kind, Observations, Spans, classify, term_times
from ._operations import (
    Evaluation,
    Expression,
    LogProbabilities,
    Part,
    log_sum_exp,
    repeated,
    signed_sum,
)
from ._quadrature import MAX_SPANS, Nodes, mean_over_origins
from ._terms import Rows, Terms
from ._time_varying import time_varying_probabilities

# A node with a smaller log share of its integral adds nothing, even to a zero weight's slope.
_NEGLIGIBLE = -200.0


class Chunk(NamedTuple):
    """Rows that are evaluated together: their places in the sample, weights and likelihoods."""

    rows: Ints
    weights: Floats
    log_likelihoods: Expression


def plain_rows(kind: Kind, lower: Floats, upper: Floats, covariates: Floats) -> Rows:
    """Return intervals of one kind, whose covariates are the columns of a matrix."""
    times, side, log_width = term_times(kind, lower, upper)
    log_times = np.log(times)
    offset = log_width - log_times[0] if kind is Kind.DENSITY else 0.0
    return Rows(kind, log_times, covariates, side, offset)


def probabilities(kinds: Ints, lower: Floats, upper: Floats, subjects: Covariates) -> Expression:
    """Return the log probability of each subject's interval, counted from a known origin."""
    if subjects.histories is not None:
        return time_varying_probabilities(kinds, lower, upper, subjects)
    parts = []
    for kind in (Kind.DENSITY, Kind.ONE_SIDED, Kind.INTERVAL):
        if (rows := np.flatnonzero(kinds == kind)).size:
            # A slice spares a large sample a second copy of its covariates.
            own = slice(None) if rows.size == kinds.size else rows
            terms = plain_rows(kind, lower[own], upper[own], subjects[own].columns)
            parts.append(Part(partial(Terms, terms), rows))
    return signed_sum(parts, kinds.size)


def from_known_origins(kinds: Ints, observations: Observations, subjects: Covariates) -> Expression:
    """Return the log-likelihoods of rows whose origins are known."""
    lower, upper, *_ = observations.as_windows
    return given_seen(probabilities(kinds, lower, upper, subjects), observations, subjects)


def given_seen(events: Expression, observations: Observations, subjects: Covariates) -> Expression:
    """Divide each row's probability by that of being seen at all."""
    _, _, entry, limit, *_ = observations.as_windows
    parts = [Part(events, np.arange(subjects.size))]
    if (rows := np.flatnonzero((entry > 0) | np.isfinite(limit))).size:
        entry, limit = entry[rows], limit[rows]
        seen = probabilities(classify(entry, limit), entry, limit, subjects[rows])
        parts.append(Part(seen, rows, -1.0))
    return signed_sum(parts, subjects.size)


def from_uncertain_origins(observations: Observations, subjects: Covariates) -> Iterator[Chunk]:
    """Divide rows with uncertain origins into chunks, in which equal spans are integrated once.

    In whole days, thousands of rows share a few hundred spans.
    """
    ratio, size, first = observations.as_windows.ratio, subjects.size, 0
    alike = list(subjects.columns) if subjects.histories is None else [np.arange(size)]
    numbers = _number_alike([*ratio, np.tile(_number_alike(alike, size), 2)], 2 * size)
    numbers, most = numbers.reshape(2, size), max(MAX_SPANS * size // len(subjects.matrix), 2)
    while first < size:
        count = most // 2
        while first + count < size and np.unique(numbers[:, first:][:, : 2 * count]).size <= most:
            count *= 2
        rows = np.arange(first, first := min(first + count, size))
        _, kept, places = np.unique(numbers[:, rows].ravel(), True, return_inverse=True)
        kept, weights = np.append(rows, rows + size)[kept], observations.weights[rows]
        spans, counts = ratio.take(kept), np.bincount(places, np.tile(weights, 2)).astype(float)
        means = repeated(partial(_means, spans, subjects[kept % size], counts), places)
        ratios = Part(means, np.tile(np.arange(rows.size), 2), np.repeat([1.0, -1.0], rows.size))
        yield Chunk(rows, weights, signed_sum([ratios], rows.size))


def _number_alike(columns: list[Floats | Ints], size: int) -> Ints:
    """Give rows the same number if they agree in all the columns."""
    order = np.lexsort(columns) if columns else np.arange(size)
    is_new, numbers = np.zeros(size, dtype=bool), np.empty(size, dtype=int)
    for column in columns:
        is_new[1:] |= column[order[1:]] != column[order[:-1]]
    numbers[order] = is_new.cumsum()
    return numbers


def _means(spans: Spans, subjects: Covariates, counts: Floats, at: Evaluation) -> LogProbabilities:
    """Return the log probability of each span, averaged over its origin.

    The nodes adapt to the model, so this expression is built anew at each evaluation.
    """
    means = mean_over_origins(at.model, spans, at.model.effects_of(subjects), counts)
    nodes = means.nodes if at.with_derivatives else []
    parts = [
        _node_part(kind, same, means.log_integrals, subjects)
        for kind in Kind
        if (same := [each for each in nodes if each.kind is kind])
    ]
    total = log_sum_exp(parts, subjects.size)(at)
    # The derivatives need only the coarse rule, but the fine one has given closer values.
    total.values = means.values
    return total


def _node_part(kind: Kind, nodes: list[Nodes], log_integrals: Floats, subjects: Covariates) -> Part:
    arrays = []
    for _, owners, lower, upper, log_weights, log_terms in nodes:
        kept = log_terms - log_integrals[owners] > _NEGLIGIBLE
        each = np.broadcast_to(owners, kept.shape), lower, upper, log_weights
        arrays.append([array[kept] for array in each])
    owners, lower, upper, log_weights = map(np.concatenate, zip(*arrays, strict=True))
    terms = probabilities(np.full(owners.size, kind), lower, upper, subjects[owners])
    return Part(terms, owners, log_weights=log_weights)
