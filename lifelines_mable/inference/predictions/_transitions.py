"""Laws under a model of transitions: of leaving the first state, of an incidence, of a state."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._typing import Floats
from ...engine.likelihood._log_likelihood import row_scores, unit_log_likelihoods
from ...engine.likelihood._observations import Observations
from ...engine.likelihood._paths import START
from ...engine.likelihood._transitions import make_transition_sample
from ...engine.numerics._chebyshev import running_integrals
from ...engine.numerics._gauss import Accuracy
from ...inputs.outcome._transitions import ILLNESS, LabelledTransitions
from ._laws import LANDMARKS, Law, SubjectLaw, pooled_landmarks
from ._mixture import Linearised

# The rules for a state's chance and for its limits. Such long intervals start at high orders.
_CLOSE, _LOOSE = Accuracy(1e-7, np.inf, (12, 18, 27)), Accuracy(1e-4, np.inf, (5, 8, 12, 18))


@dataclass(frozen=True, eq=False)
class TransitionsLaw(SubjectLaw):
    """The time to the first of the ``counted`` transitions, if the others were absent.

    Along the candidates, each transition in turn takes its part of the joint fit and then its own
    candidates, with the others held. The gradients are in that transition's parameters.
    """

    counted: tuple[int, ...] = ()

    @property
    def shape(self) -> tuple[int, int]:
        """The lengths of the last two axes of a `Linearised`."""
        counts, widths = zip(*(each.shape for each in self._each), strict=True)
        return (sum(counts), max(widths)) if self.has_gradients else (1, 1)

    @property
    def landmarks(self) -> Floats:
        """Times that span all first transitions, less the far tails, which need many nodes."""
        inner, firsts = np.abs(LANDMARKS) < 20, self._transitions.firsts
        return pooled_landmarks(np.concatenate([self._each[k].landmarks[inner] for k in firsts]))

    @property
    def predictors(self) -> list[Floats]:
        """All that sets each subject's curve, in natural units."""
        first, *others = (law.predictors for law in self._each)
        return [*first, *(each for own in others for each in own[:-1])]

    def cumulative_hazard(self, times: Floats) -> Linearised:
        """Return the sum over the transitions."""
        return self._total(lambda law: law.cumulative_hazard(times))

    def rate(self, name: str, times: Floats) -> Linearised:
        """Return the sum of the transitions' hazards."""
        return self._total(lambda law: law.rate(name, times))

    def rough_survival(self, times: Floats) -> Floats:
        """Return the chance of being in the first state."""
        return np.prod([self._each[k].rough_survival(times) for k in self._transitions.firsts], 0)

    mean = Law.mean

    @property
    def _transitions(self) -> LabelledTransitions:
        assert self.result.transitions is not None
        return self.result.transitions

    @cached_property
    def _each(self) -> list[SubjectLaw]:
        """The law of each transition by itself. A clock that is reset starts at the onset."""
        laws = []
        for k, fit in enumerate(self.result.transition_fits):
            own = replace(
                self.covariates, matrix=self.covariates.matrix[:, self._transitions.blocks[k]]
            )
            after = self.after * (not self._transitions.is_reset(k))
            laws.append(SubjectLaw(fit, own, after, self.has_gradients))
        return laws

    def _total(self, of_one: Callable[[SubjectLaw], Linearised]) -> Linearised:
        return self._combined({k: of_one(self._each[k]) for k in self.counted}, np.add)

    def _combined(self, found: dict[int, Linearised], operation: np.ufunc) -> Linearised:
        """Return the sum or the product of some transitions' functions, as each in turn varies."""
        size = next(iter(found.values())).array.shape[:2]
        none = Linearised(np.full((*size, 1, 1), operation.identity, dtype=float))
        parts = [found.get(k, none).array for k in range(len(self._each))]
        array, first = np.zeros((*size, *self.shape)), 0
        for k, own in enumerate(parts[: self.shape[0]]):
            others = operation.reduce([p[..., :1, :1] for p in parts[:k] + parts[k + 1 :]])
            rows = slice(first, first := first + self._each[k].shape[0])
            array[..., rows, : own.shape[-1]] = own
            moved = array[..., rows, : 1 if operation is np.add else None]
            operation(moved, others, out=moved)
        return Linearised(array)


class IncidenceLaw(TransitionsLaw):
    """The law whose distribution function is the cumulative incidence of one first transition."""

    is_incidence = True

    def cumulative_hazard(self, times: Floats) -> Linearised:
        """Return ``-log(1 - incidence)``, at one column of times."""
        # Limits need fewer digits than estimates, and each of their nodes costs far more.
        rule = self.rough_survival, times[:, 0], 1e-6 if self.has_gradients else 1e-11, self.breaks
        incidence = Linearised(running_integrals(self._density, *rule))
        shares, order = incidence.values.clip(0, 1), np.argsort(times[:, 0])
        # Rounding must not let an incidence fall.
        shares[order] = np.maximum.accumulate(shares[order])
        return incidence.mapped(-np.log1p(-shares), 1 / (1 - shares))

    def _density(self, times: Floats) -> Floats:
        others = set(self._transitions.firsts) - set(self.counted)
        factors = {k: self._each[k].cumulative_hazard(times).decayed() for k in others}
        factors |= {k: self._each[k].rate("density", times) for k in self.counted}
        return self._combined(factors, np.multiply).array


class IllLaw(TransitionsLaw):
    """The "law" whose distribution function is the chance of being ill, which also falls."""

    is_incidence, is_monotone = True, False

    def cumulative_hazard(self, times: Floats) -> Linearised:
        """Return ``-log(1 - chance)``."""
        ill = self._chance(times)
        return ill.mapped(-np.log1p(-ill.values), 1 / (1 - ill.values))

    def cost(self, n_times: int) -> int:
        """Allow larger batches: no node keeps its gradients, and each call has a fixed cost."""
        return super().cost(n_times) // (8 if self.has_gradients else 1)

    def rough_survival(self, times: Floats) -> Floats:
        """Return a curve that also bends where life with the illness ends."""
        return (super().rough_survival(times) + self._each[-1].rough_survival(times)) / 2

    def _chance(self, times: Floats) -> Linearised:
        """Return the likelihood of rows that have fallen ill by these times, and are alive."""
        model, array = self.result.model, np.zeros((len(times), self.after.size, *self.shape))
        ends = times + self.after
        if not (used := np.nonzero((ends > self.after) & np.isfinite(ends)))[0].size:
            return Linearised(array)
        after, ends = self.after[used[1]], ends[used]
        alive, codes = np.array([ends, np.inf * ends]), np.full(ends.size, ILLNESS)
        sample, places = make_transition_sample(
            Observations(after, ends, after, np.ones(ends.size)),
            replace(self.covariates[used[1]], strata=None),
            replace(self._transitions, codes=codes, ends=alive),
        )
        sample = sample.placed_for(model, _LOOSE if self.has_gradients else _CLOSE)
        pairs = [(sample, model)]
        if self.has_gradients:
            fits = enumerate(self.result.transition_fits)
            held = ((sample.holding(k, model), fit) for k, fit in fits)
            pairs = [(rows, each.model) for rows, fit in held for each in fit.candidates]
        logs = np.zeros((sample.size, *self.shape))
        for i, pair in enumerate(pairs):
            logs[:, i, 0] = unit_log_likelihoods(*pair)
            for rows, scores in row_scores(*pair) if self.has_gradients else ():
                logs[rows, i, 1 : 1 + scores.shape[1]] = np.nan_to_num(scores)
        chances = np.exp(logs[..., 0]).clip(max=1)
        array[used] = Linearised(logs).mapped(chances, chances).array[places]
        return Linearised(array)


class DeadLaw(IllLaw):
    """The time of death: of any death or, if a later transition is ``counted``, of that one."""

    is_monotone = True

    def cumulative_hazard(self, times: Floats) -> Linearised:
        """Take those who are ill off those who have left the first state, or have fallen ill."""
        follows = self._transitions.follows[self.counted[0]]
        kind, counted = (
            (TransitionsLaw, self.counted) if follows == START else (IncidenceLaw, (follows,))
        )
        left = kind(self.result, self.covariates, self.after, self.has_gradients, counted)
        hazard, ill = left.cumulative_hazard(times), self._chance(times)
        alive, dead = hazard.decayed() + ill, (-np.expm1(-hazard.values) - ill.values).clip(0)
        values = np.where(dead < 0.5, -np.log1p(-dead), -np.log(alive.values))
        return alive.mapped(values, -1 / alive.values)
