"""The chance of a span of the calendar, as a mean over the origin, by adaptive quadrature.

Given the origin, a span is a plain row. That has a kink where the origin passes the span's lower
end, so origins before it and origins within the span start as separate panels. A panel runs over
the cube root of the time left until the end ahead, which smooths a power law at time 0.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._typing import Bools, Floats, Ints
from ..model import _curves as curves
from ..model._effects import Effects
from ..model._parameters import Model
from ..model._special import log1mexp, softplus
from ._observations import Kind, Spans, as_instants, classify
from ._panel_rule import COARSE, PAIR, Rule, integral_and_error

# Relative to a span's chance, the error of a panel's derivatives. Its value is far closer.
_TOLERANCE = 1e-6
# It is not beside a pole, which a density can have at time 0.
_DENSITY_TOLERANCE = 1e-7
# The most that sharing a span tightens those by.
_MAX_COUNT = 1e4
# The rounding error of a log chance grows with it, and from here on the tolerance does too.
_UNLIKELY = 30.0
# In standard deviations of a component. In a wider panel, a mode could hide between the nodes.
_WIDEST = 6.0
# Only rounding noise, far from any maximum, asks for more rounds, or more panels of a span in one.
_MAX_ROUNDS, _MAX_PANELS = 30, 200
# The parts that a panel is cut into at most.
_MAX_PARTS = 4


class Nodes(NamedTuple):
    """Plain rows of one kind, for the origins of each panel along the first axis."""

    kind: Kind
    #: The span of each panel.
    owners: Ints
    lower: Floats
    upper: Floats
    #: The share of the origins that each stands for, and its part in the span's chance.
    log_weights: Floats
    log_terms: Floats


class Panels(NamedTuple):
    """Origins of spans, with the cube root of the time left from ``top - width`` to ``top``."""

    owners: Ints
    top: Floats
    width: Floats
    #: The origin at the top, and how far the span reaches beyond the end that time is left until.
    first: Floats
    reach: Floats
    #: Whether the origins lie within the span.
    inside: Bools

    def take(self, rows: Ints | Bools) -> "Panels":
        """Return some of the panels."""
        return Panels._make(column[rows] for column in self)

    def cut(self, parts: Ints) -> "Panels":
        """Cut each panel into so many equal parts."""
        whole = np.repeat(np.arange(parts.size), parts)
        panels, rank = self.take(whole), np.arange(whole.size) - (parts.cumsum() - parts)[whole]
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
    """The log chance of each span, and the plain rows that it is a mean of."""

    values: Floats
    nodes: list[Nodes]
    panels: list[tuple[Kind, Panels]]


@np.errstate(all="ignore")
def mean_over_origins(
    model: Model, spans: Spans, effects: Effects, counts: Floats | None = None
) -> Means:
    """Integrate each span, cutting up its panels until all are accurate.

    The error of a span recurs in each of the ``counts`` rows that share it, so it is held smaller.
    """
    kinds = classify(spans.lower, spans.upper)
    log_counts = np.zeros(kinds.size) if counts is None else np.log(counts.clip(1, _MAX_COUNT))
    # A narrow span is an instant, times its width.
    ends, values = np.array(spans[:2]), np.zeros(kinds.size)
    exact = kinds == Kind.DENSITY
    ends[:, exact], values[exact] = as_instants(*ends[:, exact])
    spans = Spans(ends[0], ends[1], spans.origin * (kinds != Kind.UNINFORMATIVE), spans.growth)

    settled, nodes = _known_origins(model, spans, effects, kinds)
    waiting, accepted = _first_panels(spans, kinds), []
    for rounds_left in reversed(range(_MAX_ROUNDS)):
        found = [nodes_at(model, spans, effects, *each, PAIR) for each in waiting]
        sums = [integral_and_error(each.log_terms) for each in found]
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
            arrays = (array[:COARSE, is_done] for array in each[2:])
            nodes.append(Nodes(each.kind, each.owners[is_done], *arrays))
            accepted.append((kind, panels.take(is_done)))
        if not (waiting := rough):
            break
    return Means(values + settled, nodes, accepted)


def nodes_at(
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
    log_terms = log_weights + _log_chances(model, kind, lower, upper, effects[owners])
    return Nodes(kind, owners, lower, upper, log_weights, np.fmax(log_terms, -np.inf))


def _log_chances(
    model: Model, kind: Kind, lower: Floats, upper: Floats, effects: Effects
) -> Floats:
    if kind is Kind.DENSITY:
        return curves.log_density(model, lower, effects)
    if kind is Kind.INTERVAL:
        start, end = curves.logit(model, np.log([lower, upper]), effects)
        return log1mexp(end - start) - softplus(-end) - softplus(start)
    if kind is Kind.ONE_SIDED:
        is_open = np.isinf(upper[0])
        logits = curves.logit(model, np.log(np.where(is_open, lower, upper)), effects)
        return -softplus(logits * np.where(is_open, 1.0, -1.0))
    return np.zeros(lower.shape)


def _known_origins(
    model: Model, spans: Spans, effects: Effects, kinds: Ints
) -> tuple[Floats, list[Nodes]]:
    """Return the values of the spans that are plain rows already, with -inf for the others."""
    values, nodes = np.full(kinds.size, -np.inf), []
    for kind in Kind:
        if (rows := np.flatnonzero((spans.origin == 0) & (kinds == kind))).size:
            bounds = spans.lower[None, rows], spans.upper[None, rows]
            terms = np.fmax(_log_chances(model, kind, *bounds, effects[rows]), -np.inf)
            values[rows] = terms[0]
            nodes.append(Nodes(kind, rows, *bounds, np.zeros(terms.shape), terms))
    return values, nodes


def _first_panels(spans: Spans, kinds: Ints) -> list[tuple[Kind, Panels]]:
    """Return, by the kind of their rows, the origins before each span and those within it."""
    lower, upper, origin, _ = spans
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
    error = np.exp(log_error - totals) / (tolerance * np.maximum(np.abs(totals) / _UNLIKELY, 1.0))
    ends = np.log([bound[[COARSE, -1]] for bound in (nodes.lower, nodes.upper)])
    passed = curves.components_passed(model, ends, effects[nodes.owners])
    needed = np.fmax(error ** (0.5 / COARSE), (passed[:, 0] - passed[:, 1]).max(axis=0) / _WIDEST)
    has_room = np.bincount(nodes.owners)[nodes.owners] < _MAX_PANELS
    return np.where(has_room & (needed > 1), np.ceil(np.fmin(needed, _MAX_PARTS)), 1).astype(int)
