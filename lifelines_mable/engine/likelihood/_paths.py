"""A model as a list of transitions, and the paths through them that a row leaves open.

Everyone starts in one state. A transition leaves that state, or the one that another has led to.
Competing risks have only the first kind, and illness and death have one of the second.

A row's likelihood is a sum over its *legs*. A leg is one first transition within some bounds, or
none. Given the time of that transition, every transition has a plain interval to explain. So a leg
is an integral of products of plain probabilities, and a *path* is a leg at one of its nodes.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ..._typing import Bools, Floats, Ints
from ..numerics._arrays import runs
from ..numerics._special import log1mexp
from ._observations import Observations, as_instants

#: What a transition follows if it leaves the first state, and the code of a row that names none.
START = UNSEEN = -1
#: A baseline has a location and a spread, and fewer events than this say little about either.
FEW_EVENTS = 5
# A node stays this far below its leg's end, where a clock that is reset would have no time at all.
_INSIDE = 1 - 1e-15
# An end whose bounds fit this many times into a leg is narrower than the gaps between its nodes.
_SHARP = 20


@dataclass(frozen=True, eq=False, kw_only=True)
class Transitions:
    """A model's transitions, and what rows tell of them besides the bounds of their first event."""

    #: For each transition, `START` or the one that leads to its state.
    follows: tuple[int, ...]
    #: Whether a later transition runs on the time since the one that it follows.
    resets: bool = False
    #: Whether episodes are the subjects' own. Otherwise they are steps on each transition's clock.
    has_paths: bool = True
    #: Each row's first transition, and two lines of bounds for when it reached a final state.
    codes: Ints
    ends: Floats
    #: The place of each transition's coefficients, and the number of baselines that each has.
    blocks: tuple[slice, ...] = ()
    n_strata: int = 1
    #: The times of each transition's spikes, whose events say nothing about its smooth hazard.
    spikes: tuple[Floats, ...] = ()

    @property
    def firsts(self) -> tuple[int, ...]:
        """The transitions that leave the first state."""
        return tuple(k for k, source in enumerate(self.follows) if source == START)

    @property
    def has_later(self) -> bool:
        """Whether any transition follows another."""
        return len(self.firsts) < len(self.follows)

    def is_reset(self, k: int) -> bool:
        """Tell whether a transition's clock starts anew."""
        return self.resets and self.follows[k] != START

    @cached_property
    def events(self) -> Bools:
        """Marks the rows that seem to have made each transition, in a line for each."""
        has_ended = np.isfinite(self.ends[1])
        direct = [k for k in self.firsts if k not in self.follows]
        codes = self.codes
        if len(direct) == 1:
            codes = np.where(has_ended & (codes == UNSEEN), direct[0], codes)
        each = enumerate(self.follows)
        return np.array([codes == k if s == START else has_ended & (codes == s) for k, s in each])

    def are_rare(self, weights: Floats) -> Bools:
        """Mark the transitions with few events. A weight below 1 still stands for a subject."""
        is_spike = np.array([np.isin(self.ends[1], times) for times in self.spikes] or False)
        return (self.events & ~is_spike) @ np.maximum(weights, weights > 0) < FEW_EVENTS

    def take(self, rows: Ints) -> Self:
        """Return some of the rows."""
        return replace(self, codes=self.codes[rows], ends=self.ends[:, rows])

    def until_end(self, rows: Observations) -> Observations:
        """Return the rows with the bounds of their final state."""
        return rows._replace(lower=self.ends[0], upper=self.ends[1])

    def legs(self, rows: Observations) -> "Paths":
        """Return each leg at its middle."""
        (lower, upper, entry, *_), (start, stop) = rows, self.ends
        is_unseen, has_ended = self.codes == UNSEEN, np.isfinite(stop)
        ways = [(is_unseen & ~has_ended, UNSEEN, start, start)]
        for k in reversed(range(len(self.follows))):
            may = (self.codes == k) | (is_unseen & (self.follows[k] == START))
            if k not in self.follows:
                ways.append((may & has_ended, k, start, stop))
                continue
            # If the end has bounds of its own, the first transition may lie between them too.
            before, since = np.minimum(upper, start), np.maximum(lower, start)
            until = np.minimum(upper, stop)
            ways.append((may & ((lower < before) | (lower == upper)), k, lower, before))
            ways.append((may & has_ended & (since < until), k, since, until))
        is_open, firsts, lows, highs = map(np.array, zip(*ways, strict=True))
        owners, way = np.nonzero(is_open.T)
        bounds, none = (lows[way, owners], highs[way, owners]), np.zeros(owners.size)
        shared = entry[owners], start[owners], stop[owners]
        return Paths(owners, none == 0, firsts[way], *bounds, *shared, *[none] * 3).at_middles()


class Paths(NamedTuple):
    """The nodes of legs, sorted by row and then by leg."""

    rows: Ints
    #: Marks the first node of each leg.
    is_head: Bools
    #: The leg's first transition, and its bounds.
    firsts: Ints
    lower: Floats
    upper: Floats
    #: The row's entry, and the bounds of its end.
    entry: Floats
    start: Floats
    stop: Floats
    times: Floats
    #: The quadrature's log weights, and the log of what any transitions that are held contribute.
    log_weights: Floats
    held: Floats

    @property
    def legs(self) -> Ints:
        """The number of each node's leg."""
        return self.is_head.cumsum() - 1

    @property
    def is_node(self) -> Bools:
        """Marks the nodes of legs that have several. Any other leg is a plain product."""
        return ~(self.is_head & np.roll(self.is_head, -1))

    def pick(self, nodes: Ints) -> "Paths":
        """Return some of the nodes."""
        return Paths._make(column[nodes] for column in self)

    def nodes_of(self, rows: Ints) -> Ints:
        """Return the places of some rows' nodes."""
        first, last = (np.searchsorted(self.rows, rows + each) for each in (0, 1))
        owners, ranks = runs(last - first)
        return first[owners] + ranks

    def take(self, rows: Ints) -> "Paths":
        """Return the paths of some rising rows, which are numbered anew."""
        paths = self.pick(self.nodes_of(rows))
        return paths._replace(rows=np.searchsorted(rows, paths.rows))

    def at_face_value(self) -> "Paths":
        """Return each row's first leg, in which nothing happened unseen."""
        return self.pick(np.flatnonzero(np.diff(self.rows, prepend=-1)))

    def at_times(self, times: Floats) -> "Paths":
        """Return the nodes at these times."""
        latest = np.where(self.lower < self.upper, _INSIDE, 1.0) * self.upper
        return self._replace(times=np.minimum(times, latest))

    def at_middles(self) -> "Paths":
        """Return the midpoint rule of each node's leg."""
        middles, log_widths = as_instants(self.lower, self.upper)
        return self.at_times(middles)._replace(log_weights=log_widths)

    @np.errstate(all="ignore")
    def in_cells(self, k: int, transitions: Transitions) -> "Paths":
        """Make each node of one transition's legs a leg, over the times that are nearest to it.

        No density is then taken at a node, so a search gains nothing by bending it there.
        """
        order, is_own = np.lexsort([self.times, self.legs]), self.firsts == k
        # Only the last three columns vary within a leg. Sharing the others saves memory.
        nodes = Paths._make([*self[:-3], *(column[order] for column in self[-3:])])
        has_next = is_own & ~np.roll(self.is_head, -1)
        upper = np.where(has_next, nodes.times / 2 + np.roll(nodes.times, -1) / 2, nodes.upper)
        cells = nodes._replace(is_head=self.is_head | is_own, upper=upper)
        if transitions.has_later:
            lower = np.where(np.roll(has_next, 1), np.roll(upper, 1), self.lower)
            return cells._replace(lower=lower)
        # What is held can only fall. Summed by parts, the intervals are wide, and suit bins better.
        falls = np.where(has_next, np.fmax(nodes.held - np.roll(nodes.held, -1), 0.0), np.inf)
        return cells._replace(held=nodes.held + log1mexp(falls))

    def on_reset_clock(self, k: int, transitions: Transitions) -> "Paths":
        """Give a transition on a reset clock the legs in which its density is taken at nodes."""
        dying, mirrored = self.before_reset_end(k, transitions)
        is_sharp = self.is_node & (_SHARP * (self.stop - self.start) < self.upper - self.lower)
        mirrored = mirrored._replace(held=self.held + as_instants(self.start, self.stop)[1])
        is_dying = is_sharp & np.isin(np.arange(self.rows.size), dying)
        return Paths._make(np.where(is_dying, *pair) for pair in zip(mirrored, self, strict=True))

    def before_reset_end(self, k: int, transitions: Transitions) -> tuple[Ints, "Paths"]:
        """Return the nodes at which a reset clock's density is integrated.

        Also returns all paths as if that transition were their own, on its clock.
        """
        is_before = (self.firsts == transitions.follows[k]) & (self.lower < self.start)
        nodes = np.flatnonzero(transitions.is_reset(k) & is_before & np.isfinite(self.stop))
        lower, upper, times = self.start / 2 + self.stop / 2 - [self.upper, self.lower, self.times]
        firsts, entry = np.full_like(self.firsts, k), 0 * self.entry
        mirrored = self._replace(firsts=firsts, lower=lower, upper=upper, times=times, entry=entry)
        return nodes, mirrored

    def seen_by(self, k: int, transitions: Transitions) -> Floats:
        """Return lines of lower bounds, upper bounds and entries, on one transition's clock.

        The leg's own transition has the leg's bounds.
        """
        times, never = self.times, np.full(self.times.size, np.inf)
        seen = np.array([times, never, self.entry])
        if (source := transitions.follows[k]) != START:
            seen = np.array([np.maximum(self.start, times), self.stop, times])
            seen = seen - times * transitions.resets
            seen = np.where(self.firsts == source, seen, [[0.0], [np.inf], [0.0]])
        return np.where(self.firsts == k, [self.lower, self.upper, self.entry], seen)
