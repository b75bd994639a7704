"""What few clusters or groups hide of the estimates' variance, and the t law that allows for it.

A fit bends towards each unit by that unit's leverage, so the units seem to vary less than they do.
Leverages are those of a linear model with the same design. They then depend on no residual, and
serve every model and candidate.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from ..._typing import Bools, Floats, Ints
from ...engine.likelihood._posteriors import posterior_moments
from ...engine.model._parameters import Model
from ...engine.numerics._arrays import add_columns
from ...engine.solvers._information import inverse_root
from ...engine.solvers._problem import Problem
from ...inputs._training import Data, Options
from ...inputs.design._blocks import CauseBlocks
from ._pooling import stretch

# A smaller share of a variance is rounding error.
_NOTHING = 1e-8
# Fewer degrees of freedom would make a quantile overflow.
_LEAST_DF = 0.1


class FewUnits(NamedTuple):
    """The law that a fit's tests and limits refer to."""

    #: The degrees of freedom of an estimate whose variance comes from differences between units.
    df: float
    #: For each coefficient, the share of its variance that does.
    between: Floats
    #: With a random intercept, the share by which the maximum understates that variance.
    excess: float
    #: Marks the coefficients, and then the baselines, whose variance the clusters cannot show.
    unsupported: Bools

    def df_at(self, between: Floats) -> Floats:
        """Return Satterthwaite's degrees of freedom, given that share of some variances."""
        return self.df / np.maximum(between, _NOTHING) ** 2

    def within(self, stratum: int) -> "FewUnits":
        """Return the law of one stratum's fit."""
        places = np.append(np.arange(count := self.between.size), count + stratum)
        return self._replace(unsupported=self.unsupported[places])


class Correction(NamedTuple):
    """What multiplies the errors of the coefficients and of each baseline, and their law."""

    coef: Floats
    baselines: Floats
    law: FewUnits

    def matrix(self, model: Model) -> sparse.csr_array:
        """Return the factor for all of a model's parameters."""
        sizes = [places.size - model.coef.size for places in model.places]
        blocks = sparse.coo_array(self.coef), sparse.diags_array(self.baselines.repeat(sizes))
        return sparse.block_diag(blocks, format="csr")


class _Design(NamedTuple):
    """Covariates, as rows, and an intercept for each stratum. Together they are orthonormal."""

    covariates: Floats
    intercepts: Floats
    strata: Ints
    #: This turns coefficients of ``covariates`` into the model's.
    back: Floats

    @classmethod
    def of(cls, matrix: Floats, weights: Floats, strata: Ints) -> "_Design":
        totals, roots = np.bincount(strata, weights), np.sqrt(weights)
        means = add_columns(matrix.T, strata, weights, totals.size) / totals
        centred = (matrix.T - means[:, strata]) * roots
        back = inverse_root(centred @ centred.T, np.eye(len(centred)))
        return cls(back.T @ centred, roots / np.sqrt(totals)[strata], strata, back)

    def squared_totals(self, factors: Floats, owners: Ints) -> Floats:
        """Return the sum of squares of the owners' totals, with each row times its factor."""
        dense = add_columns(self.covariates, owners, factors, owners.max() + 1)
        own = sparse.csr_array((self.intercepts * factors, (self.strata, owners)))
        crossed = own @ dense.T
        return np.block([[dense @ dense.T, crossed.T], [crossed, (own @ own.T).toarray()]])

    def factors(self, narrow: Floats, wide: Floats) -> tuple[Floats, Floats]:
        """Return what turns one covariance into another: for the coefficients, and each stratum."""
        count, back = len(self.back), self.back
        coef = stretch(*(back @ each[:count, :count] @ back.T for each in (narrow, wide)))
        return coef, np.sqrt(wide.diagonal() / narrow.diagonal())[count:]


def correction_of(
    data: Data, options: Options, scale: Floats, problem: Problem, model: Model
) -> Correction | None:
    """Return the correction of a robust fit, or of one that estimates a random intercept."""
    if not (options.robust or (problem.is_frailty & ~problem.held).any()):
        return None
    weights, count = data.matrix_weights, model.coef.size
    used = np.flatnonzero(weights)
    subjects = used if data.histories is None else data.histories.owners[used]
    present, units = np.unique(data.units[subjects], return_inverse=True)
    strata = np.zeros_like(used) if data.stratum is None else data.stratum[subjects]
    free = np.flatnonzero(~options.held & (options.penalizer == 0) & data.design.is_effect)

    def design(block: slice) -> tuple[Ints, _Design]:
        at = free[(block.start <= free) & (free < block.stop)]
        # The strata share the cure's intercept.
        levels = strata * (block != model.layout.cure)
        return at, _Design.of(data.matrix[np.ix_(used, at)] / scale[at], weights[used], levels)

    if not options.robust:
        sd, variances = model.frailty_sd, posterior_moments(problem.rough.sample, model)[1]
        unshrunk = (variances[present] / sd**2).clip(_NOTHING, 1) if sd else np.ones(present.size)
        found = _of_groups(*design(model.layout.main), weights[used], units, unshrunk, count)
        # The intercept adds nothing to the variance of a spread's or a cure's coefficients.
        found.law.between[model.layout.main.stop :] = 0.0
        return found
    copies: Floats = np.ones(present.size)
    if data.has_counts and data.clusters is None and data.groups is None:
        copies = data.observations.weights[present]
    if isinstance(data.design, CauseBlocks):
        blocks, n_mains = list(data.design.places), len(data.design.places)
    else:
        blocks, n_mains = (
            [model.layout.main] + [b for b in model.extras.places(count)[1:] if b.stop > b.start],
            1,
        )
    return _of_clusters(list(map(design, blocks)), n_mains, weights[used], units, copies, count)


def _of_clusters(
    blocks: list[tuple[Ints, _Design]],
    n_mains: int,
    weights: Floats,
    units: Ints,
    copies: Floats,
    count: int,
) -> Correction:
    """Give the sandwich the size of the jackknife, after Mancl and DeRouen (2001).

    Each unit stands for some ``copies``. The first ``n_mains`` blocks belong to baselines.
    """
    # The entropy of their shares counts unequal units as fewer.
    shares = np.bincount(units, weights) / weights.sum()
    n_units = float(np.exp(-special.xlogy(shares, shares / copies).sum()))
    jackknife = np.sqrt(max(1 - 1 / n_units, _LEAST_DF))
    coef, unsupported, baselines, hidden = np.eye(count), np.zeros(count, dtype=bool), [], []
    for at, design in blocks:
        kept, axes = np.linalg.eigh(_kept_by_residuals(design, units, copies))
        is_lost = kept < _NOTHING
        kept[is_lost] = 1.0
        coef[np.ix_(at, at)], own = design.factors(axes * kept @ axes.T, axes / kept @ axes.T)
        moved = np.linalg.norm(design.back @ axes[: at.size, is_lost], axis=1)
        unsupported[at] = moved**2 > _NOTHING * (design.back**2).sum(axis=1)
        baselines.append(own)
        hidden.append((axes[at.size :, is_lost] ** 2).sum(axis=1) > 1 - _NOTHING)
    # Penalised coefficients and a cure's intercept are corrected as the baselines are.
    others = np.setdiff1d(np.arange(count), np.concatenate([at for at, _ in blocks]))
    coef[others, others] = np.median(baselines[-1])
    unsupported = np.concatenate([unsupported, *hidden[:n_mains]])
    law = FewUnits(max(n_units - 1, _LEAST_DF), np.ones(count), 0.0, unsupported)
    return Correction(jackknife * coef, jackknife * np.concatenate(baselines[:n_mains]), law)


def _kept_by_residuals(design: _Design, units: Ints, copies: Floats) -> Floats:
    """Return what a sandwich is expected to be, where the true covariance is the identity.

    That is the identity less the sum of the squares of the units' information.
    """
    each, cells = 1 / np.sqrt(copies[units]), units + copies.size * design.strata
    if copies.size == units.size:
        leverages = design.intercepts**2 + (design.covariates**2).sum(axis=0)
        lost = design.squared_totals(each * np.sqrt(leverages), units)
    else:
        lost = design.squared_totals(
            each * design.intercepts, np.unique(cells, return_inverse=True)[1]
        )
        lost += sum(design.squared_totals(each * row, units) for row in design.covariates)
    return np.eye(len(lost)) - lost


def _of_groups(
    at: Ints, design: _Design, weights: Floats, units: Ints, unshrunk: Floats, count: int
) -> Correction:
    """Do what restricted maximum likelihood does to the variance between groups.

    A group's mean keeps the share ``unshrunk`` of the information that independent rows have.
    """
    sizes = np.bincount(units, weights)
    loads = np.sqrt(weights / sizes[units])
    between = design.squared_totals(loads * np.sqrt(unshrunk[units]), units)
    narrow = np.linalg.inv(np.eye(len(between)) - design.squared_totals(loads, units) + between)
    precisions = sizes * unshrunk
    n_units = precisions.sum() ** 2 / (precisions @ precisions)
    left = max(1 - np.vdot(narrow, between) / sizes.size, _LEAST_DF / sizes.size)
    from_groups, back = narrow @ between @ narrow, design.back
    coef, shares = np.eye(count), np.ones(count)
    coef[np.ix_(at, at)], baselines = design.factors(narrow, narrow + (1 / left - 1) * from_groups)
    part, whole = (
        (back @ e[: at.size, : at.size] * back).sum(axis=1) for e in (from_groups, narrow)
    )
    shares[at] = part / whole
    unsupported = np.zeros(count + baselines.size, dtype=bool)
    return Correction(
        coef, baselines, FewUnits(max(n_units * left, _LEAST_DF), shares, 1 / left - 1, unsupported)
    )
