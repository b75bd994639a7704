"""The probability of a span of the calendar, averaged over the origin by adaptive quadrature.

Given the origin, a span is a plain interval. Its probability has a kink where the origin passes the
span's lower end, so the origins before that end and those after it start as separate panels. Within
a panel, the variable is the cube root of the time left, which smooths a power law at time 0.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from ..._typing import Bools, Floats, Ints
from ..model import _curves as curves
from ..model._effects import Effects
from ..model._parameters import Model
from ..numerics._arrays import runs
from ._formulas import predicted_log_probabilities
from ._observations import Kind, Observations, Spans, Windows, as_instants, classify

#: So many spans are integrated at once.
MAX_SPANS = 4096
# Each panel gets a Gauss rule, whose points give the derivatives, and a finer Lobatto rule. That
# one includes both ends of the panel, so it cannot miss a steep edge.
_COARSE, _FINE = 6, 9
# This is the error allowed in a panel's coarse rule, relative to its span's probability.
_TOLERANCE = 1e-6
# A density can have a pole at time 0, beside which the fine rule is hardly better than the coarse.
_DENSITY_TOLERANCE = 1e-7
# The error of a span recurs in each row that shares it. Up to this many rows tighten its tolerance.
_MAX_COUNT = 1e4
# In a panel wider than this many standard deviations of a component, a mode could lie unseen.
_WIDEST = 6.0
# Only rounding error, far from any maximum, asks for more rounds or more panels than these.
_MAX_ROUNDS, _MAX_PANELS = 30, 200
# In one round, a panel is cut into at most this many parts.
_MAX_PARTS = 4
#: An origin is drawn from a histogram with this many cells in each panel.
CELLS = 64


class Rule(NamedTuple):
    """The points of a quadrature rule on [0, 1], and their weights."""

    points: Floats
    weights: Floats


def _gauss_and_lobatto() -> Rule:
    points, weights = special.roots_legendre(_COARSE)
    polynomial = legendre.Legendre.basis(_FINE - 1)
    # Lobatto's inner points are the roots of this polynomial's derivative, a Jacobi polynomial.
    more = np.r_[-1.0, special.roots_jacobi(_FINE - 2, 1, 1)[0], 1.0]
    weights = np.append(weights / 2, 1 / (_FINE * (_FINE - 1) * polynomial(more) ** 2))
    return Rule((np.append(points, more) + 1) / 2, weights)


def _null_rules(rule: Rule) -> Floats:
    """Return weighted sums that are 0 for every polynomial that both rules integrate exactly.

    Their norm bounds the difference between the rules. Unlike that, it is never small by chance.
    """
    vandermonde = legendre.legvander(2 * rule.points - 1, rule.points.size - 1)
    unseen = np.linalg.qr(vandermonde)[0].T[2 * _COARSE :]
    return unseen * np.linalg.norm(rule.weights) / rule.weights


_BOTH_RULES, _MIDPOINT = _gauss_and_lobatto(), Rule(np.array([0.5]), np.ones(1))
_NULL_RULES = _null_rules(_BOTH_RULES)


class Nodes(NamedTuple):
    """Plain rows of one kind, for the origins of each panel along the first axis."""

    kind: Kind
    #: The span of each panel.
    owners: Ints
    lower: Floats
    upper: Floats
    #: The log of each node's share of the origins, and of its contribution to the span's
    #: probability.
    log_weights: Floats
    log_terms: Floats


class Panels(NamedTuple):
    """Origins of spans, with the cube root of the time left from ``top - width`` to ``top``."""

    owners: Ints
    top: Floats
    width: Floats
    #: The panel's first origin, and the width of the intervals that its origins give.
    first: Floats
    reach: Floats
    #: Whether the origins lie within the span.
    inside: Bools

    def take(self, rows: Ints | Bools) -> "Panels":
        """Return some of the panels."""
        return Panels._make(column[rows] for column in self)

    def cut(self, parts: Ints) -> "Panels":
        """Cut each panel into so many equal parts."""
        whole, rank = runs(parts)
        panels = self.take(whole)
        width = panels.width / parts[whole]
        panels = panels._replace(width=width)
        return panels._replace(top=panels.top - rank * width, first=panels.origins(rank))

    def origins(self, points: Floats | Ints) -> Floats:
        """Return the origins at these points. Counted back from a far end, they would be noise."""
        passed = self.width * points
        return self.first + passed * (3 * self.top * (self.top - passed) + passed * passed)

    def rows(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the bounds of the plain rows at these points of each panel, and the roots."""
        roots = np.maximum(self.top - self.width * points, 0.0)
        left = roots * roots * roots
        return left * ~self.inside, left + self.reach, roots


class Means(NamedTuple):
    """The log probability of each span, and the nodes and panels that gave it."""

    values: Floats
    #: These are the values without the width of a span that counts as an instant.
    log_integrals: Floats
    nodes: list[Nodes]
    panels: list[tuple[Kind, Panels]]


def batches_of(windows: Windows) -> Iterator[Ints]:
    """Split rows into batches that `mean_over_origins` can take at once."""
    # A known origin has one node, where an uncertain one has a few dozen.
    size, count = windows.lower.size, MAX_SPANS // 2 * (1 if windows.origin.any() else 32)
    return (np.arange(first, min(first + count, size)) for first in range(0, size, count))


@np.errstate(all="ignore")
def mean_over_origins(
    model: Model, spans: Spans, effects: Effects, counts: Floats | None = None
) -> Means:
    """Integrate each span, cutting up its panels until all are accurate.

    The error of a span recurs in each of the ``counts`` rows that share it, so it is held smaller.
    """
    kinds = classify(spans.lower, spans.upper)
    log_counts = np.zeros(kinds.size) if counts is None else np.log(counts.clip(1, _MAX_COUNT))
    # A very narrow span counts as the density at its middle, times its width.
    ends, values = np.array(spans[:2]), np.zeros(kinds.size)
    exact = kinds == Kind.DENSITY
    ends[:, exact], values[exact] = as_instants(*ends[:, exact])
    spans = Spans(ends[0], ends[1], spans.origin * (kinds != Kind.UNINFORMATIVE), spans.growth)

    settled, nodes = _known_origins(model, spans, effects, kinds)
    waiting, accepted = _first_panels(spans, kinds), []
    for rounds_left in reversed(range(_MAX_ROUNDS)):
        found = [_nodes_at(model, spans, effects, *each, _BOTH_RULES) for each in waiting]
        sums = [_integral_and_error(each.log_terms) for each in found]
        totals = settled.copy()
        for each, (fine, _) in zip(found, sums, strict=True):
            np.logaddexp.at(totals, each.owners, fine)
        rough = []
        for (kind, panels), each, (fine, error) in zip(waiting, found, sums, strict=True):
            parts = _parts(
                model, effects, each, error + log_counts[each.owners], totals[each.owners]
            )
            is_done = (parts == 1) | (not rounds_left)
            if not is_done.all():
                rough.append((kind, panels.take(~is_done).cut(parts[~is_done])))
            np.logaddexp.at(settled, each.owners[is_done], fine[is_done])
            arrays = (array[:_COARSE, is_done] for array in each[2:])
            nodes.append(Nodes(each.kind, each.owners[is_done], *arrays))
            accepted.append((kind, panels.take(is_done)))
        if not (waiting := rough):
            break
    return Means(values + settled, settled, nodes, accepted)


@np.errstate(all="ignore")
def given_drawn_origins(
    model: Model, observations: Observations, effects: Effects, shares: Floats
) -> tuple[Floats, Floats]:
    """Return the bounds of each row's delay, at the quantiles ``shares`` of its origin."""
    spans = observations.as_windows.ratio.take(np.arange(effects.size))
    lower, upper = (np.tile(bound, (len(shares), 1)) for bound in spans[:2])
    if not spans.origin.any():
        return lower, upper
    means = mean_over_origins(model, spans, effects)
    groups = [(kind, each.cut(np.full(each.top.size, CELLS))) for kind, each in means.panels]
    if not groups:
        return lower, upper
    nodes = (_nodes_at(model, spans, effects, *group, _MIDPOINT) for group in groups)
    masses = np.concatenate([np.exp(n.log_terms[0] - means.values[n.owners]) for n in nodes])
    cells = Panels._make(map(np.concatenate, zip(*(each for _, each in groups), strict=True)))
    order, totals = np.argsort(cells.owners, kind="stable"), np.bincount(cells.owners, masses)
    cells, uncertain = cells.take(order), np.flatnonzero(totals)
    # The masses of each row add up to 1, so all rows can share one running sum.
    reached = np.append(0.0, (masses[order] / totals[cells.owners]).cumsum())
    goals = np.arange(uncertain.size) + shares[:, uncertain]
    first, after = (np.searchsorted(cells.owners, uncertain + i) for i in (0, 1))
    drawn = np.clip(np.searchsorted(reached, goals) - 1, first, after - 1)
    within = np.fmin(np.fmax((goals - reached[drawn]) / np.diff(reached)[drawn], 0.0), 1.0)
    lower[:, uncertain], upper[:, uncertain], _ = cells.take(drawn).rows(within)
    return lower, upper


def _nodes_at(
    model: Model, spans: Spans, effects: Effects, kind: Kind, panels: Panels, rule: Rule
) -> Nodes:
    """Evaluate panels of one kind at the points of a rule."""
    owners, (lower, upper, roots) = panels.owners, panels.rows(rule.points[:, None])
    window, growth = spans.origin[owners], spans.growth[owners]
    log_weights = np.log(roots * roots * (rule.weights[:, None] * (3 * panels.width / window)))
    if growth.any():
        # Measured from the likelier end of the window, nothing overflows.
        origins = panels.origins(rule.points[:, None]) - window * (growth > 0)
        log_weights += growth * origins - np.log(special.exprel(-np.abs(growth) * window))
    values = predicted_log_probabilities(model, kind, lower, upper, effects[owners])
    return Nodes(kind, owners, lower, upper, log_weights, np.fmax(log_weights + values, -np.inf))


def _integral_and_error(log_terms: Floats) -> tuple[Floats, Floats]:
    """Return the logarithms of each panel's fine integral, and of its coarse rule's error."""
    peak = np.maximum(log_terms.max(axis=0), -np.finfo(float).max)
    terms = np.exp(log_terms - peak)
    squares = np.square(_NULL_RULES @ terms).sum(axis=0)
    return peak + np.log(terms[_COARSE:].sum(axis=0)), peak + np.log(squares) / 2


def _known_origins(
    model: Model, spans: Spans, effects: Effects, kinds: Ints
) -> tuple[Floats, list[Nodes]]:
    """Return the values of the spans that are plain rows already, with -inf for the others."""
    values, nodes = np.full(kinds.size, -np.inf), []
    for kind in Kind:
        if (rows := np.flatnonzero((spans.origin == 0) & (kinds == kind))).size:
            bounds = spans.lower[None, rows], spans.upper[None, rows]
            terms = predicted_log_probabilities(model, kind, *bounds, effects[rows])
            values[rows] = terms[0]
            nodes.append(Nodes(kind, rows, *bounds, np.zeros(terms.shape), terms))
    return values, nodes


def _first_panels(spans: Spans, kinds: Ints) -> list[tuple[Kind, Panels]]:
    """Return, by the kind of their rows, the origins before each span and those within it."""
    lower, upper, origin, _ = spans
    if not origin.any():
        return []
    is_open = np.isinf(upper)
    start = np.append(np.zeros(lower.size), lower)
    stop = np.minimum(np.append(lower, upper), np.tile(origin, 2))
    end = np.append(lower, np.where(is_open, origin, upper))
    reach = np.append(upper - lower, np.where(is_open, np.inf, 0.0))
    kinds = np.append(kinds, np.where(is_open, Kind.UNINFORMATIVE, Kind.ONE_SIDED))
    top, (inside, owners) = np.cbrt(end - start), np.divmod(np.arange(kinds.size), lower.size)
    width = -top * np.expm1(np.log1p((start - stop) / (end - start)) / 3)
    panels = Panels(owners, top, width, start, reach, inside > 0)
    groups = ((kind, (kinds == kind) & (stop > start)) for kind in Kind)
    return [(kind, panels.take(rows)) for kind, rows in groups if rows.any()]


def _parts(model: Model, effects: Effects, nodes: Nodes, log_error: Floats, totals: Floats) -> Ints:
    """Return the parts that each panel should be cut into."""
    tolerance = _DENSITY_TOLERANCE if nodes.kind is Kind.DENSITY else _TOLERANCE
    error = np.exp(log_error - totals) / tolerance
    ends = np.log([bound[[_COARSE, -1]] for bound in (nodes.lower, nodes.upper)])
    passed = curves.components_passed(model, ends, effects[nodes.owners])
    needed = np.fmax(error ** (0.5 / _COARSE), (passed[:, 0] - passed[:, 1]).max(axis=0) / _WIDEST)
    has_room = np.bincount(nodes.owners)[nodes.owners] < _MAX_PANELS
    return np.where(has_room & (needed > 1), np.ceil(np.fmin(needed, _MAX_PARTS)), 1).astype(int)
