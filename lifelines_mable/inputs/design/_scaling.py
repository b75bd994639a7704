"""Centring and scaling the design, and refusing covariates that cannot be told apart."""

from collections.abc import Hashable, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._messages import listing
from ..._typing import Bools, Floats
from ...engine.model._effects import Covariates, Effects
from ...engine.model._parameters import Model
from ._blocks import Blocks

# A covariate counts as collinear if the others explain all but this share of its variance.
_UNEXPLAINED = 1e-11
# Relative to its size, a covariate that varies less than this holds rounding error alone.
_ROUNDING = 1e-14


class Scaling(NamedTuple):
    """The engine sees covariates as ``(x - origin) / scale``.

    The baseline absorbs the origin of other blocks, and the cure's intercept that of its own.
    """

    origin: Floats
    scale: Floats
    cure: slice
    #: The place of each transition's coefficients. Their effects have a column for each.
    blocks: tuple[slice, ...]

    @classmethod
    def around(cls, centre: Floats, scale: Floats, held: Bools, design: Blocks) -> "Scaling":
        """Put the origin at ``centre``, except where a held intercept cannot absorb that."""
        origin, cure = centre.copy(), design.extras.places(centre.size)[-1]
        if design.extras.cure:
            origin[cure if held[cure.start] else cure.start] = 0.0
        return cls(origin, scale, cure, design.places)

    def to_engine(self, coef: Floats) -> Floats:
        """Return the engine's coefficients, given the user's."""
        return self._with_origin(coef * self.scale, 1)

    def to_user(self, coef: Floats) -> Floats:
        """Undo `to_engine`."""
        return self._with_origin(coef, -1) / self.scale

    def uncentred(self, covariance: Floats) -> Floats:
        """Return the covariance of the user's coefficients, each still times its scale."""
        return self._with_origin(self._with_origin(covariance, -1).T, -1).T

    def predictor(self, matrix: Floats, coef: Floats, first: int = 0) -> Floats:
        """Return what columns from place ``first`` on add up to. Unlike in BLAS, equal rows tie."""
        total = np.zeros(len(matrix))
        for j, column in enumerate(matrix.T, first):
            total += (column - self.origin[j]) / self.scale[j] * coef[j]
        return total

    def effects(self, covariates: Covariates, model: Model) -> Effects:
        """Return what the model makes of covariates on the user's scale."""

        def total(at: slice) -> Floats:
            return self.predictor(covariates.matrix[:, at], model.coef, at.start)

        if self.blocks:
            episodes = Effects(np.column_stack(list(map(total, self.blocks))))
        else:
            episodes = Effects.of_blocks(model.extras, model.coef.size, total)
        return episodes.along(covariates.histories, covariates.strata)

    def _with_origin(self, values: Floats, sign: int) -> Floats:
        cure, values = self.cure, values.copy()
        values[cure][:1] += sign * (self.origin / self.scale)[cure] @ values[cure]
        return values


def mean_and_scale(matrix: Floats, weights: Floats, blocks: Blocks) -> tuple[Floats, Floats]:
    """Return each column's weighted mean, and each covariate's standard deviation."""
    total = weights.sum()
    mean = weights @ matrix / total
    # lifelines scales its penalty by the sample standard deviation.
    count = total - 1 if total >= 2 else total
    scale, names = np.ones(mean.size), blocks.columns
    for j in np.flatnonzero(blocks.is_effect & ~blocks.is_step).tolist():
        column = matrix[:, j]
        used = column[weights > 0]
        if np.ptp(used) <= _ROUNDING * abs(used[0]):
            raise ValueError(
                f"Covariate {names[j]!r} is constant: it is {used[0]:g} in every row. Drop it: "
                "the baseline already holds an intercept."
            )
        scale[j] = np.sqrt(weights @ (column - mean[j]) ** 2 / count)
    for _, term in blocks.penalised():
        # The bends of a term share a ridge, so they need one unit.
        scale[term.bends] = scale[term.bends].max()
    return mean, scale


def require_variation_within(
    covariance: Floats, checked: Bools, names: Sequence[Hashable], has_strata: bool
) -> None:
    """Name the ``checked`` covariates of unit variance that have none of it within a baseline."""
    if (constant := checked & (covariance.diagonal() < _UNEXPLAINED)).any():
        where = "within every stratum" if has_strata else "among those at risk"
        raise ValueError(
            f"Covariate {listing(compress(names, constant))} is constant {where}, so the baselines "
            f"already hold its effect. Drop it{', or do not stratify by it' * has_strata}."
        )


def require_full_rank(
    covariance: Floats, checked: Bools, names: Sequence[Hashable], within: str = ""
) -> None:
    """Name the first ``checked`` covariate that is a combination of earlier ones."""
    positions = np.flatnonzero(checked)
    root = np.zeros((positions.size, positions.size))
    for k, j in enumerate(positions.tolist()):
        shared = linalg.solve_triangular(root[:k, :k], covariance[positions[:k], j], trans="T")
        unexplained = covariance[j, j] - shared @ shared
        if unexplained < _UNEXPLAINED * covariance[j, j]:
            loadings = np.abs(linalg.solve_triangular(root[:k, :k], shared))
            others = [names[i] for i in positions[:k][loadings > 1e-4 * loadings.max()].tolist()]
            raise ValueError(
                f"Covariate {names[j]!r} is collinear with {listing(others)}{within}: their "
                "effects cannot be told apart. Drop one of them, or set a penalizer."
            )
        root[:k, k], root[k, k] = shared, np.sqrt(unexplained)
