"""The law of a subject who is drawn at random from weighted rows."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from ..._typing import Floats, Ints
from ...engine.model._effects import Covariates
from ...engine.numerics._arrays import add_columns
from .._result import Result
from ._laws import Law, SubjectLaw, pooled_landmarks
from ._mixture import Linearised
from ._quantities import batches

# Rows are merged until so many gradients are left, but never to fewer than so many rows for each
# predictor. That leaves an error of second order. A random intercept makes a gradient this costly.
_GRADIENTS, _ROWS, _FRAILTY_COST = 1000, 32, 10
# Merging starts with the rows whose predictors agree to this, in natural units.
_FINEST = 2.0**-9


class _Rows(NamedTuple):
    """The subjects of one stratum, and their shares of the weight in all strata."""

    stratum: int
    law: SubjectLaw
    shares: Floats

    def merged(self, width: float) -> "_Rows":
        """Replace the rows whose predictors lie in one cell of this width by their mean."""
        stratum, law, shares = self
        histories = law.covariates.histories
        if histories is not None and not histories.are_alike:
            return self
        cells = np.zeros(shares.size, dtype=int)
        for values in law.predictors:
            codes = np.unique(np.rint(values / width) if width else values, return_inverse=True)[1]
            cells = np.unique(cells * shares.size + codes, return_inverse=True)[1]
        totals, lines = np.bincount(cells, shares), law.covariates.matrix.reshape(shares.size, -1)
        columns = np.c_[lines, law.after].T
        means = add_columns(columns, cells, shares / totals[cells], totals.size).T
        matrix = means[:, :-1].reshape(len(means) * (len(law.covariates.matrix) // shares.size), -1)
        merged = Covariates(matrix, histories and histories.take(slice(totals.size))[0])
        law = replace(law, covariates=merged, after=means[:, -1])
        return _Rows(stratum, law, totals.astype(float))

    def few(self) -> "_Rows":
        """Merge until few enough are left to differentiate."""
        if (histories := self.law.covariates.histories) and not histories.are_alike:
            return self
        cost = self.law.shape[0] * _FRAILTY_COST**self.law.result.model.extras.frailty
        most = max(_GRADIENTS / cost * self.shares.sum(), _ROWS * len(self.law.predictors))
        rows, width = self, _FINEST
        while rows.shares.size > most and width < 2:
            rows, width = rows.merged(width), 2 * width
        return rows


@dataclass(frozen=True, eq=False)
class AverageLaw(Law):
    """One column, whose survival is the weighted mean of the rows'."""

    result: Result
    rows: list[_Rows]
    is_incidence: bool = False
    is_monotone: bool = True

    @classmethod
    def of(
        cls, result: Result, laws: Iterable[tuple[int, SubjectLaw, Ints]], weights: Floats
    ) -> Self:
        """Average the subjects of `Question.laws`."""
        shares = weights / weights.sum()
        rows = [_Rows(stratum, law, shares[own]).merged(0.0) for stratum, law, own in laws]
        return cls(result, rows, rows[0].law.is_incidence, rows[0].law.is_monotone)

    @cached_property
    def estimated(self) -> Self:
        """The law under the chosen candidate alone, without any gradient."""
        return replace(self, rows=[each._replace(law=each.law.estimated) for each in self.rows])

    @property
    def merged(self) -> Self:
        """Nearly the same law, from fewer rows."""
        return replace(self, rows=self._few)

    @cached_property
    def landmarks(self) -> Floats:
        """Times from before the earliest subject's events to after the latest one's."""
        marks = np.hstack([each.law.landmarks for each in self._few])
        return pooled_landmarks(marks.reshape(-1, 1))

    @property
    def known_until(self) -> Floats:
        """The earliest time at which any row's curve becomes unknown."""
        return np.array([min(each.law.known_until.min() for each in self.rows)])

    @property
    def breaks(self) -> Floats:
        """Those of the rows, unless they differ. The mean of many has no large jump."""
        own = (law for _, law, _ in self.rows if not np.ptp(law.after))
        return np.concatenate([[], *(law.breaks for law in own)])

    def cumulative_hazard(self, times: Floats) -> Linearised:
        """Return ``-log S``, with the gradient and the other candidates from merged rows."""
        if not self.rows[0].law.has_gradients:
            return self._of_mean(self.rows, times)
        found = self._of_mean(self._few, times)
        exact = self.estimated.cumulative_hazard(times).values
        ratio = np.nan_to_num(exact / found.values[..., :1], nan=1.0, posinf=1.0)
        return found.mapped(found.values * ratio, ratio)

    def rough_survival(self, times: Floats) -> Floats:
        """Return the mean over the merged rows."""
        return np.sum([law.rough_survival(times) @ w[:, None] for _, law, w in self._few], axis=0)

    @cached_property
    def _few(self) -> list[_Rows]:
        return [each.few() for each in self.rows]

    def _of_mean(self, rows: list[_Rows], times: Floats) -> Linearised:
        found, weight = None, 0.0
        for stratum, law, shares in rows:
            for batch in batches(law.cost(len(times)), shares.size):
                own = _mean_hazard(law[batch].cumulative_hazard(times).array, shares[batch])
                if self.result.strata is not None and law.has_gradients:
                    own = self._among_strata(own, stratum)
                both = np.array([weight, shares[batch].sum()])
                found = own if found is None else _mean_hazard(np.hstack([found, own]), both)
                weight = both.sum()
        assert found is not None
        return Linearised(found)

    def _among_strata(self, own: Floats, stratum: int) -> Floats:
        """Place one stratum's gradients among the parameters of all."""
        fits = self.result.transition_fits if self.result.transitions else [self.result]
        places = [each.model.places for fit in fits for each in fit.candidates]
        array = np.zeros((*own.shape[:-1], 2 + max(each[-1][-1] for each in places)))
        for k, each in enumerate(places):
            array[..., k, np.append(0, 1 + each[stratum])] = own[..., k, : 1 + each[stratum].size]
        return array


def _mean_hazard(array: Floats, weights: Floats) -> Floats:
    """Return the cumulative hazard of the columns' mean survival, precise in both tails."""
    hazards, shares = array[..., 0], weights / weights.sum()
    logs = np.log(shares)[:, None] - hazards
    log_survival = special.logsumexp(logs, axis=1, keepdims=True)
    # Each column counts with its share of the survivors.
    mean = np.einsum("tnk,tnkp->tkp", np.nan_to_num(np.exp(logs - log_survival)), array)[:, None]
    failed = -shares[None] @ np.expm1(-hazards)
    mean[..., 0] = np.where(failed < 0.5, -np.log1p(-failed), -log_survival)
    return mean
