"""The likelihood of transitions: of all together, or of one with the others held.

A leg is its own transition's probability of the bounds, which is exact, times the mean of the other
factors under that transition's density. Only the mean takes a quadrature. If the whole integral
did, a fit could raise its likelihood by moving density onto the nodes. A death on a clock that is
reset puts a second density into the integral, whose error is cancelled in the same way.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from typing import Any, Self

import numpy as np

from ..._typing import Floats, Ints
from ..model._effects import Covariates
from ..model._parameters import Model
from ..model._spikes import onset
from ..model._strata import members
from ..numerics._arrays import log_totals
from ..numerics._gauss import Accuracy, adaptive_rule
from ._expressions import Chunk, probabilities
from ._log_likelihood import evaluation
from ._observations import Kind, Observations, classify
from ._operations import Evaluation, Expression, Part, across_baselines, log_sum_exp, signed_sum
from ._paths import Paths, Transitions
from ._sample import Sample, make_sample, split_by_cost, systematic_draw

#: The quadrature of a fit of all transitions, and of a small sample's search for one baseline.
FINE, ROUGH = Accuracy(1e-6, 5e-4), Accuracy(1e-3, 3e-3)
# The errors of merged rows add up, so they get a closer rule, until rounding allows no more.
_HEAVIEST = 1e4
# A subsample keeps this many rows of each kind, if there are so many.
_LEAST_ROWS = 200
# Nodes are placed for a chunk of rows at a time, on the guess that each needs this many.
_USUAL_NODES = 4
# Beyond this many numbers, the nodes' covariates would fill memory, and are gathered at each pass.
_KEPT = 1e7
# A path with a smaller share of its row can lie far out in a tail, and says nothing about it.
_NEGLIGIBLE = 1e-6


@dataclass(frozen=True, eq=False, kw_only=True)
class TransitionSample(Sample):
    """Rows with their paths. The observations serve only for weights and starting values."""

    transitions: Transitions
    strata: Ints
    #: Each leg at its middle, and the legs at their nodes, which stay put while a solver runs.
    legs: Paths
    paths: Paths
    #: The transition whose covariates these are, if the others are held. Else all lie side by side.
    only: int | None = None

    @cached_property
    def n_terms(self) -> int:
        """The number of terms that each transition has."""
        return self.paths.rows.size

    @property
    def is_separable(self) -> bool:
        """Whether the likelihood has a factor for each transition, as it has with exact times."""
        are_exact = (classify(self.legs.lower, self.legs.upper) == Kind.DENSITY).all()
        return self.legs.rows.size == self.size and (are_exact or len(self._numbers) == 1)

    def at_face_value(self, k: int) -> tuple[Observations, Covariates]:
        """Return the plain rows that one transition has if nothing happened unseen."""
        legs = self.legs.at_face_value()
        lower, upper, entry = legs.seen_by(k, self.transitions)
        rows = Observations(lower, upper, entry, self.observations.weights)
        return rows, replace(self._subjects_of(k, legs), strata=self.strata)

    def placed_for(self, model: Model, accuracy: Accuracy = FINE) -> Self:
        """Return the sample with nodes that are accurate near this model of all transitions."""
        at, legs = evaluation(self, model, False), self._cut_legs()
        # In a score test, the covariates that change have no effect yet.
        is_changing = model.coef[~self.subjects.is_constant].any()
        rows = self if is_changing else replace(self, episodes=None)
        runs = self._runs_of(legs, _USUAL_NODES)
        found = (rows._with_nodes(legs.pick(own), stratum, at, accuracy) for stratum, own in runs)
        paths = Paths._make(map(np.concatenate, zip(*found, strict=True)))
        return replace(self, paths=paths.pick(np.argsort(paths.rows, kind="stable")))

    def holding(self, k: int, model: Model) -> Self:
        """Return the rows as one transition sees them, beside this model's others."""
        at, held = evaluation(self, model, False), np.zeros(self.n_terms)
        for (stratum, nodes), j in product(self._runs_of(self.paths), set(self._numbers) - {k}):
            held[nodes] += self._logs(j, self.paths.pick(nodes), self._own(j, stratum, at))
        block, episodes = self.transitions.blocks[k], self.episodes
        return replace(
            self,
            observations=self.at_face_value(k)[0],
            covariates=self.covariates[block],
            episodes=episodes and replace(episodes, matrix=episodes.matrix[:, block]),
            paths=self.paths._replace(held=held),
            only=k,
        )

    def in_cells(self, k: int) -> Self:
        """Return what `holding` did, a little less exactly, in a form that is safe to maximise."""
        # With episodes, the covariates on a reset clock differ from one onset to the next.
        has_paths = self.episodes and self.transitions.has_paths
        is_mirrored = self.transitions.is_reset(k) and not has_paths
        paths = self.paths.on_reset_clock(k, self.transitions) if is_mirrored else self.paths
        return replace(self, paths=paths.in_cells(k, self.transitions))

    def over_posteriors(self, model: Model) -> Sample:
        """Return plain rows that share each row's weight as its paths share its likelihood."""
        assert self.only is not None
        at, paths, k = evaluation(self, model, False), self.paths, self.only
        logs = paths.log_weights * paths.is_node + paths.held
        for _, nodes in self._runs_of(paths):
            logs[nodes] += self._logs(k, paths.pick(nodes), at)
        shares = np.exp(logs - log_totals(logs, paths.rows, self.size)[paths.rows])
        paths = paths.pick(kept := np.flatnonzero(shares > _NEGLIGIBLE))
        weights = self.observations.weights[paths.rows] * shares[kept]
        rows = Observations._make([*paths.seen_by(k, self.transitions), weights, None])
        return Sample(rows, self.covariates[:, paths.rows], self.kinds[paths.rows])

    def thinned(self, size: int) -> Self:
        """Return about ``size`` rows, among which even a rare transition has enough."""
        weights, drawn = self.observations.weights, np.zeros(self.size)
        kinds = np.c_[self.strata, self.transitions.codes, np.isfinite(self.transitions.ends[1])]
        for rows in members(np.unique(kinds, axis=0, return_inverse=True)[1].ravel()):
            share = size * weights[rows].sum() / self.total_weight
            kept, counts = systematic_draw(weights[rows], max(round(share), _LEAST_ROWS))
            drawn[rows[kept]] = share * counts / counts.sum()
        return self.reweighted(np.flatnonzero(drawn), drawn[drawn > 0])

    def reweighted(self, rows: Ints, weights: Floats) -> Self:
        """Return some of the rows, in order, with these weights."""
        return replace(
            super().reweighted(rows, weights),
            transitions=self.transitions.take(rows),
            strata=self.strata[rows],
            legs=self.legs.take(rows),
            paths=self.paths.take(rows),
        )

    @property
    def _numbers(self) -> range:
        return range(len(self.transitions.follows))

    def _own(self, k: int, stratum: int, at: Evaluation) -> Evaluation:
        return at.of_baseline(k * self.transitions.n_strata + stratum, self.transitions.blocks[k])

    def _runs_of(self, paths: Paths, cost: int = 1) -> Iterator[tuple[int, Ints]]:
        """Yield chunks of whole rows in one stratum: its number, and the places of their nodes."""
        counts = cost * np.bincount(paths.rows)
        for stratum, own in enumerate(members(self.strata)):
            yield from ((stratum, paths.nodes_of(r)) for r in split_by_cost(own, counts[own]))

    def _subjects_of(self, k: int, paths: Paths, nodes: Ints | slice = slice(None)) -> Covariates:
        """Return some nodes' covariates for one transition, with episodes on its clock."""
        block = self.transitions.blocks[k] if self.only is None else slice(None)
        subjects = replace(self.subjects, matrix=self.subjects.matrix[:, block])[paths.rows[nodes]]
        if not (self.transitions.is_reset(k) and self.transitions.has_paths):
            return subjects
        # A density that only cancels an error takes the last covariates, so that it never jumps.
        return subjects.since(np.where(paths.firsts == k, paths.stop, paths.times)[nodes])

    def _cut_legs(self) -> Paths:
        """Cut the legs where covariates change, as the integrand jumps there."""
        if (histories := self.subjects.histories) is None:
            return self.legs
        legs, instants = self.legs, np.flatnonzero(self.legs.lower == self.legs.upper)
        # A spike gets a leg of its own, or no node would find it.
        starts, is_spike = histories.starts, histories.starts == histories.ends
        starts = np.where(is_spike, np.maximum(onset(starts), np.roll(starts, 1)), starts)
        histories = replace(histories, starts=starts)
        owners, _, lower, upper = histories.overlaps(legs.rows, legs.lower, legs.upper)
        lower, upper = (np.append(each, legs.lower[instants]) for each in (lower, upper))
        cut = legs.pick(np.append(owners, instants))._replace(lower=lower, upper=upper)
        return cut.pick(np.argsort(cut.rows, kind="stable")).at_middles()

    @np.errstate(all="ignore")
    def _with_nodes(self, legs: Paths, stratum: int, at: Evaluation, accuracy: Accuracy) -> Paths:
        is_wide = (legs.lower < legs.upper) & (classify(legs.lower, legs.upper) != Kind.DENSITY)
        wide = legs.pick(places := np.flatnonzero(is_wide))
        each = [self._own(k, stratum, at) for k in self._numbers]

        def log_factors(owners: Ints, log_times: Floats) -> Floats:
            nodes = wide.pick(owners).at_times(np.exp(log_times))
            nodes = nodes._replace(lower=nodes.times, upper=nodes.times, entry=0 * log_times)
            logs = np.array([self._logs(k, nodes, own) for k, own in enumerate(each)])
            own, second = logs[nodes.firsts, np.arange(owners.size)], log_times - np.inf
            dying, mirrored = nodes.before_reset_end(last := len(each) - 1, self.transitions)
            second[dying] = self._logs(last, mirrored.pick(dying), each[last])
            return np.array([own, logs.sum(axis=0), second]) + log_times

        centres, spreads = np.zeros((2, places.size))
        for k, (model, *_) in enumerate(each):
            effects = model.effects(self.covariates[self.transitions.blocks[k]][:, wide.rows])
            centres += (wide.firsts == k) * model.log_time(np.zeros(places.size), effects)
            spreads += (wide.firsts == k) * model.spread
        counts = self.observations.weights[wide.rows].clip(1, _HEAVIEST)
        accuracy = Accuracy(accuracy.error / counts, accuracy.variation / counts**0.5, accuracy[2])
        # A hazard may be infinite just after its clock is reset.
        is_steep = self.transitions.resets & (wide.upper >= wide.start)
        is_steep &= np.isin(wide.firsts, self.transitions.follows)
        owners, log_times, log_weights = adaptive_rule(
            log_factors, np.log([wide.lower, wide.upper]), centres, spreads, is_steep, accuracy
        )
        sources = np.append(places[owners], narrow := np.flatnonzero(~is_wide))
        nodes = legs.pick(sources).at_times(np.append(np.exp(log_times), legs.times[narrow]))
        weights = np.append(log_weights + log_times, legs.log_weights[narrow])
        nodes = nodes._replace(log_weights=weights).pick(order := sources.argsort(kind="stable"))
        return nodes._replace(is_head=np.diff(sources[order], prepend=-1) > 0)

    def _factor(self, k: int, paths: Paths) -> tuple[Expression, Expression]:
        """Return what one transition contributes: to the nodes of `Paths.is_node`, and to legs."""
        legs, heads, is_node = paths.legs, np.flatnonzero(paths.is_head), paths.is_node
        lower, upper, entry = paths.seen_by(k, self.transitions)
        places, on_nodes, on_legs = is_node.cumsum() - 1, list[Part](), list[Part]()

        def terms(
            of: Paths, lower: Floats, upper: Floats, at: Ints, owners: Ints
        ) -> Iterator[Part]:
            kinds = classify(lower[at], upper[at])
            for kind in np.flatnonzero(np.bincount(kinds)[: Kind.UNINFORMATIVE]):
                subjects = self._subjects_of(k, of, own := at[kinds == kind])
                found = probabilities(np.full(own.size, kind), lower[own], upper[own], subjects)
                yield Part(found, owners[own])

        tails = heads + np.bincount(legs) - 1
        for first, last, sign in ((lower, upper, 1.0), (entry, entry + np.inf, -1.0)):
            # What all nodes of a leg share is evaluated once.
            varies = (first[heads] != first[tails]) | (last[heads] != last[tails])
            levels = (
                (on_nodes, np.flatnonzero(varies[legs]), places),
                (on_legs, heads[~varies], legs),
            )
            for parts, *where in levels:
                parts += (each._replace(signs=sign) for each in terms(paths, first, last, *where))

        def over_rule(density: Expression, nodes: Ints) -> Part:
            sums, owners = np.unique(legs[nodes], return_inverse=True)
            by_rule = Part(density, owners, 1.0, paths.log_weights[nodes])
            return Part(log_sum_exp([by_rule], sums.size), sums, -1.0)

        own = np.flatnonzero(is_node & (paths.firsts == k))
        for density, owners, *_ in terms(paths, paths.times, paths.times, own, places):
            on_nodes.append(Part(density := _used_twice(density), owners))
            on_legs.append(over_rule(density, own))
        dying, ill = paths.before_reset_end(k, self.transitions)
        dying = dying[(paths.lower < paths.upper)[dying]]
        on_legs += (over_rule(e[0], dying) for e in terms(ill, ill.times, ill.times, dying, legs))
        on_legs += terms(ill, ill.lower, ill.upper, dying[paths.is_head[dying]], legs)
        return signed_sum(on_nodes, int(is_node.sum())), signed_sum(on_legs, heads.size)

    @np.errstate(all="ignore")
    def _logs(self, k: int, paths: Paths, at: Evaluation) -> Floats:
        """Return the whole `_factor` at each node."""
        on_nodes, on_legs = self._factor(k, paths)
        logs = on_legs(at).values[paths.legs]
        logs[paths.is_node] += on_nodes(at).values
        return logs

    def _chunks(self) -> Iterator[Chunk]:
        is_kept = self.n_terms * (len(self.covariates) + len(self.paths)) < _KEPT
        for stratum, nodes in self._runs_of(self.paths):
            rows = np.flatnonzero(np.bincount(self.paths.rows[nodes]))
            build = partial(self._expression, stratum, nodes)
            expression = build() if is_kept else partial(lambda build, at: build()(at), build)
            yield Chunk(rows, self.observations.weights[rows], expression)

    def _expression(self, stratum: int, nodes: Ints) -> Expression:
        paths, n_strata = self.paths.pick(nodes), self.transitions.n_strata
        if self.only is not None:
            on_nodes, on_legs = self._factor(self.only, paths)
        else:
            blocks = [block for block in self.transitions.blocks for _ in range(n_strata)]
            factors: list[tuple[Expression | None, ...]] = [(None, None)] * len(blocks)
            factors[stratum::n_strata] = [self._factor(k, paths) for k in self._numbers]
            on_nodes, on_legs = (across_baselines(e, blocks) for e in zip(*factors, strict=True))
        is_node, logs = paths.is_node, paths.log_weights + paths.held
        sums, owners = np.unique(paths.legs[is_node], return_inverse=True)
        integrals = log_sum_exp([Part(on_nodes, owners, 1.0, logs[is_node])], sums.size)
        rows, owners = np.unique(paths.rows[paths.is_head], return_inverse=True)
        parts = [Part(integrals, sums), Part(on_legs, np.arange(owners.size))]
        alone = np.where(is_node, 0.0, paths.held)[paths.is_head]
        return log_sum_exp([Part(signed_sum(parts, owners.size), owners, 1.0, alone)], rows.size)


def make_transition_sample(
    rows: Observations,
    subjects: Covariates,
    transitions: Transitions,
    units: tuple[Floats, Floats] | None = None,
) -> tuple[TransitionSample, Ints]:
    """Do as `make_sample`. Its integrals are crude until it is `placed_for` a model."""
    strata = np.zeros(subjects.size, dtype=int) if subjects.strata is None else subjects.strata
    keys, ended = (strata, transitions.codes, *rows[:2]), transitions.until_end(rows)
    plain, places = make_sample(ended, subjects.matrix, subjects.histories, units, None, keys)
    kept = np.empty(plain.size, dtype=int)
    kept[places[places >= 0]] = np.flatnonzero(places >= 0)
    legs = (transitions := transitions.take(kept)).legs(rows.take(kept))
    own: Any = {"transitions": transitions, "strata": strata[kept], "legs": legs, "paths": legs}
    return TransitionSample(**vars(plain), **own), places


def _used_twice(expression: Expression) -> Expression:
    """Return an expression whose every second call, at the same model, repeats the one before."""
    waiting: list[Any] = []

    def evaluate(at: Evaluation) -> Any:
        waiting[:] = waiting or [expression(at)] * 2
        return waiting.pop()

    return evaluate
