"""What few clusters or groups hide of the estimates' variance, and the t law that allows for it.

A fit bends towards each unit by that unit's leverage, so the units seem to vary less than they do.
Leverages are those of a weighted linear model with the same design, so they serve every model and
candidate.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from .._typing import Floats, Ints
from ..engine.likelihood._posteriors import posterior_moments
from ..engine.model._parameters import Model
from ..engine.numerics._arrays import add_columns
from ..engine.solvers._information import inverse_root
from ..engine.solvers._problem import Problem
from ..inputs._training import Data
from ._random_effects import training_groups
from ._refits import log_likelihoods
from ._result import Result
from .covariance._few_units import FewUnits
from .covariance._pooling import Candidate, Factored, stretch

# A smaller share of a variance is rounding error.
_NOTHING = 1e-8
# A curvature is measured over this many natural units.
_NUDGE = 0.05
# Fewer degrees of freedom would make a quantile overflow.
_LEAST_DF = 0.1


class _Correction(NamedTuple):
    """What multiplies the errors of the coefficients and of each baseline, and their law."""

    coef: Floats
    baselines: Floats
    law: FewUnits

    def of(self, candidate: Candidate) -> Candidate:
        """Return the candidate with its covariance corrected."""
        weight, model, covariance = candidate
        own = self.baselines.repeat([places.size - model.coef.size for places in model.places])
        factor = sparse.block_diag([sparse.coo_array(self.coef), sparse.diags_array(own)], "csr")
        if isinstance(covariance, Factored):
            return Candidate(
                weight, model, Factored.of(factor @ covariance.root, covariance.filling)
            )
        return Candidate(weight, model, factor @ covariance @ factor.T)


class _Design(NamedTuple):
    """Covariates, as rows, and an intercept for each stratum. Together they are orthonormal."""

    #: The places of the coefficients, and each row's weight.
    places: Ints
    weights: Floats
    covariates: Floats
    intercepts: Floats
    strata: Ints
    #: This turns coefficients of ``covariates`` into the model's.
    back: Floats

    @classmethod
    def of(cls, places: Ints, matrix: Floats, weights: Floats, strata: Ints) -> "_Design":
        totals, roots = np.bincount(strata, weights), np.sqrt(weights)
        means = add_columns(matrix.T, strata, weights, totals.size) / totals
        centred = (matrix.T - means[:, strata]) * roots
        back = inverse_root(centred @ centred.T, np.eye(len(centred)))
        return cls(places, weights, back.T @ centred, roots / np.sqrt(totals)[strata], strata, back)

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


def with_few_units(result: Result, data: Data, problem: Problem) -> Result:
    """Correct a robust fit, or one that estimates a random intercept."""
    if not (result.options.robust or (problem.is_frailty & ~problem.held).any()):
        return result
    weights = data.matrix_weights
    used = np.flatnonzero(weights)
    subjects = used if data.histories is None else data.histories.owners[used]
    present, units = np.unique(data.units[subjects], return_inverse=True)
    strata = np.zeros_like(used) if data.stratum is None else data.stratum[subjects]
    options, model = result.options, result.model
    free = np.flatnonzero(~options.held & ~options.is_penalised & data.design.is_effect)

    def design(block: slice, information: Floats) -> _Design:
        at = free[(block.start <= free) & (free < block.stop)]
        # The strata share the cure's intercept.
        levels = 0 * strata if model.extras.cure and block == model.layout.cure else strata
        matrix = data.matrix[np.ix_(used, at)] / result.scale[at]
        return _Design.of(at, matrix, weights[used] * information[subjects], levels)

    ones = np.ones(len(data.labels))
    if not options.robust:
        groups = training_groups(result, model, present)
        sd, variances = model.frailty_sd, posterior_moments(*groups)[1]
        unshrunk = (variances / sd**2).clip(_NOTHING, 1) if sd else ones[present]
        law = _of_groups(design(model.layout.main, ones), units, unshrunk, model)
        # The covariance has a part of that factor already. At an sd of 0 it needs none, as the
        # groups then vary less than the fit says.
        excess = max((1 + law.excess) / result.inflation - 1, 0.0) if sd else 0.0
        return replace(result, few_units=law._replace(excess=excess))
    are_copies = data.has_counts and data.clusters is None and data.groups is None
    copies = (data.observations.weights if are_copies else ones)[present]
    mains = [design(*each) for each in _row_information(result)]
    others = [
        design(at, ones) for at in (model.layout.sigma, model.layout.cure) if at.stop > at.start
    ]
    found = _of_clusters(mains, others, units, copies, model.coef.size)
    return replace(
        result.with_candidates(list(map(found.of, result.candidates))),
        coef_covariance=found.coef @ result.coef_covariance @ found.coef.T,
        few_units=found.law,
    )


@np.errstate(invalid="ignore")
def _row_information(result: Result) -> list[tuple[slice, Floats]]:
    """Return the link's block, or each transition's, with each row's curvature in its predictor."""
    model, effects = result.model, result.effects
    blocks, episodes = result.design.places or [model.layout.main], effects.by_episode

    def values(shift: Floats | float) -> Floats:
        shifted = replace(episodes, eta=episodes.eta + shift).along(
            effects.histories, effects.stratum
        )
        return log_likelihoods(result, result.observations, shifted, result.transitions)

    twice, found = 2 * values(0.0), []
    for block, axis in zip(blocks, np.eye(len(blocks)), strict=True):
        shift = _NUDGE * model.link.unit(model.spread) * axis
        curvatures = np.nan_to_num(np.abs(values(shift) + values(-shift) - twice), posinf=0.0)
        found.append((block, curvatures + _NOTHING * _NUDGE**2))
    return found


def _of_clusters(
    mains: list[_Design], others: list[_Design], units: Ints, copies: Floats, count: int
) -> _Correction:
    """Give the sandwich the size of the jackknife, after Mancl and DeRouen (2001).

    Each unit stands for some ``copies``. The intercepts of the ``mains`` are the baselines.
    """
    # The entropy of their shares of the information counts unequal units as fewer.
    shares = np.mean([np.bincount(units, each.weights / each.weights.sum()) for each in mains], 0)
    n_units = float(np.exp(-special.xlogy(shares, shares / copies).sum()))
    coef, unsupported, baselines, hidden = np.eye(count), np.zeros(count, dtype=bool), [], []
    for design in mains + others:
        kept, axes = np.linalg.eigh(_kept_by_residuals(design, units, copies))
        is_lost, at = kept < _NOTHING, design.places
        kept[is_lost] = 1.0
        coef[np.ix_(at, at)], own = design.factors(axes * kept @ axes.T, axes / kept @ axes.T)
        moved = np.linalg.norm(design.back @ axes[: at.size, is_lost], axis=1)
        unsupported[at] = moved**2 > _NOTHING * (design.back**2).sum(axis=1)
        baselines.append(own)
        hidden.append((axes[at.size :, is_lost] ** 2).sum(axis=1) > 1 - _NOTHING)
    # Penalised coefficients and a cure's intercept are corrected as the baselines are.
    rest = np.setdiff1d(np.arange(count), np.concatenate([each.places for each in mains + others]))
    coef[rest, rest] = np.median(baselines[-1])
    df = max(n_units - 1, _LEAST_DF)
    law = FewUnits(df, np.ones(count), 0.0, np.concatenate([unsupported, *hidden[: len(mains)]]))
    jackknife = np.sqrt(df / (df + 1))
    return _Correction(jackknife * coef, jackknife * np.concatenate(baselines[: len(mains)]), law)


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


def _of_groups(design: _Design, units: Ints, unshrunk: Floats, model: Model) -> FewUnits:
    """Find what restricted maximum likelihood would add to the variance between groups.

    A group's mean keeps the share ``unshrunk`` of the information that independent rows have.
    """
    at, back, sizes = design.places, design.back, np.bincount(units, design.weights)
    loads = np.sqrt(design.weights / sizes[units])
    between = design.squared_totals(loads * np.sqrt(unshrunk[units]), units)
    narrow = np.linalg.inv(np.eye(len(between)) - design.squared_totals(loads, units) + between)
    from_groups, precisions = narrow @ between @ narrow, sizes * unshrunk
    left = max(1 - np.vdot(narrow, between) / sizes.size, _LEAST_DF / sizes.size)
    df = max(left * precisions.sum() ** 2 / (precisions @ precisions), _LEAST_DF)
    # The intercept adds nothing to the variance of a spread's or a cure's coefficients.
    shares = 1.0 * (np.arange(model.coef.size) <= model.layout.frailty)
    part, whole = ((back @ e[: at.size, : at.size] * back).sum(1) for e in (from_groups, narrow))
    shares[at] = part / whole
    unsupported = np.zeros(shares.size + len(model.strata), dtype=bool)
    return FewUnits(float(df), shares, float(1 / left - 1), unsupported)
