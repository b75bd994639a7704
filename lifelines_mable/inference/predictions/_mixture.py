"""A function of the model under each candidate, and the mixture that its limits are quantiles of.

A limit solves ``sum(weights * Phi((limit - centres) / errors)) = alpha / 2``, or 1 less that (Turek
and Fletcher, 2012). So candidates that lie far off to one side widen that side alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._typing import Bools, Floats
from ...engine.likelihood._sample import systematic_draw
from .._result import Result
from ..covariance._pooling import Candidate

# This stands for infinity in the search for a quantile.
_FAR = 1e100
# Halving at every second step, that search needs fewer steps than this.
_MAX_STEPS = 130
# A function has no limits if more than this share of its gradient lies in parameters whose variance
# the clusters cannot show. Covariates are centred, so every subject has a slight share in each.
_SLIGHT = 0.05
# The combinations of the transitions' candidates are thinned to this many. Two have fewer.
_MAX_COMBINATIONS = 400


@dataclass(frozen=True, eq=False)
class Linearised:
    """A function's value and gradient under each candidate."""

    #: The axes run over times, subjects and candidates. The last has the value, then the gradient.
    array: Floats

    @property
    def values(self) -> Floats:
        """The value under each candidate."""
        return self.array[..., 0]

    def __add__(self, other: "Linearised") -> "Linearised":
        return Linearised(self.array + other.array)

    def __sub__(self, other: "Linearised") -> "Linearised":
        return Linearised(self.array - other.array)

    def __getitem__(self, times: slice) -> "Linearised":
        return Linearised(self.array[times])

    def mapped(self, values: Floats, derivative: Floats | float) -> "Linearised":
        """Return a function of this one, given its values and its derivative."""
        array = self.array * np.asarray(derivative)[..., None]
        array[..., 0] = values
        return Linearised(array)

    def log(self) -> "Linearised":
        """Return the logarithm."""
        return self.mapped(np.log(self.values), 1 / self.values)

    def decayed(self) -> "Linearised":
        """Return ``exp(-self)``, which turns a cumulative hazard into survival."""
        return self.mapped(values := np.exp(-self.values), -values)


class Mixture(NamedTuple):
    """Normal or t laws along a last axis, with that of the chosen candidate first."""

    weights: Floats
    centres: Floats
    errors: Floats
    #: The degrees of freedom, which all candidates share. None stands for normal laws.
    df: Floats | None = None

    def critical(self, alpha: float) -> Floats:
        """Return how many errors a single candidate's limits lie from its centre."""
        return -_quantile(self.df if self.df is None else self.df[..., 0], alpha / 2)

    @property
    def pooled_error(self) -> Floats:
        """The root mean squared distance from the first centre."""
        weights, centres, errors, _ = self._usable()
        return np.sqrt((weights * (errors**2 + (centres - centres[..., :1]) ** 2)).sum(axis=-1))

    def mapped(self, centres: Floats, derivative: Floats) -> "Mixture":
        """Return the mixture on another scale, by the delta method."""
        return self._replace(centres=centres, errors=np.abs(self.errors * derivative))

    def p_value(self) -> Floats:
        """Return the alpha at which a limit is 0."""
        weights, centres, errors, df = self._usable()
        z = np.where(centres == 0, 0.0, centres / errors)
        p = 2 * (weights * _share_below(df, np.array([z, -z]))).sum(axis=-1).min(axis=0)
        return np.where(self.is_known, p.clip(max=1), np.nan)

    def limits(self, alpha: float) -> Floats:
        """Return the lower and the upper limits: infinite where the chosen error is unknown."""
        weights, centres, errors, df = self._usable()
        signs = np.array([1.0, -1.0]).reshape(2, *[1] * centres.ndim)
        weights, centres, errors = np.broadcast_arrays(weights, signs * centres, errors)
        df = None if df is None else np.broadcast_to(df, (*centres.shape[:-1], 1))
        lower, negated_upper = _lower_quantiles(Mixture(weights, centres, errors, df), alpha / 2)
        return np.where(self.is_known, [lower, -negated_upper], -np.inf * signs[..., 0])

    @property
    def is_known(self) -> Bools:
        """Marks where the chosen candidate has an error, or is certain."""
        return np.isfinite(self.errors[..., 0] + self.centres[..., 0]) | np.isinf(
            self.centres[..., 0]
        )

    def _usable(self) -> "Mixture":
        """Make an infinite centre certain, and leave out a candidate whose error overflows."""
        errors = np.where(np.abs(self.centres) >= _FAR, 0.0, self.errors)
        counts = np.isfinite(errors) & ~np.isnan(self.centres)
        weights, centres = self.weights * counts, self.centres.clip(-_FAR, _FAR)
        weights = weights / weights.sum(axis=-1, keepdims=True)
        centres, errors = (np.where(counts, each, 0.0) for each in (centres, errors))
        return Mixture(weights, centres, errors, self.df)


def mixture_of(result: Result, function: Linearised) -> Mixture:
    """Return the law of a function of the fit.

    Each of several transitions has its own candidates, whose changes to the function add up. Their
    variances take the others as held, so they are scaled to that of the joint fit.
    """
    if result.transitions is None:
        return _with_law(result, function.array)
    fits, coef = result.transition_fits, np.arange(first := result.scale.size)
    blocks = np.split(function.array, np.cumsum([len(fit.candidates) for fit in fits])[:-1], axis=2)
    whole = np.zeros((*function.array.shape[:2], 1, 1 + result.model.vector.size))
    for block, at, fit in zip(blocks, result.design.places, fits, strict=True):
        baselines = np.arange(first, first := first + fit.model.places[-1][-1] + 1 - fit.scale.size)
        places = np.r_[0, 1 + coef[at], 1 + baselines]
        whole[..., places] = block[..., :1, : places.size]
    weights, centres, joint, df = _with_law(result, whole)
    variances, alone = np.zeros((2, *centres.shape))
    for part, block in zip(result.by_transition, blocks, strict=True):
        own = _over_candidates(part.candidates, block[..., 1:, :])
        if not own.errors.any():
            continue
        alone += own.errors[..., :1] ** 2 / part.inflation
        old, new = np.divmod(np.arange(weights.size * own.weights.size), own.weights.size)
        weights = weights[old] * own.weights[new]
        if weights.size > _MAX_COMBINATIONS:
            kept, draws = systematic_draw(weights, _MAX_COMBINATIONS)
            old, new, weights = old[kept], new[kept], draws / _MAX_COMBINATIONS
        changes = np.where(
            own.centres == own.centres[..., :1], 0, own.centres - own.centres[..., :1]
        )
        centres = centres[..., old] + changes[..., new]
        variances = variances[..., old] + own.errors[..., new] ** 2
    errors = np.where(alone > 0, joint * np.sqrt(variances / alone), joint)
    return Mixture(weights, centres, errors, df)


def _with_law(result: Result, array: Floats) -> Mixture:
    """Return the mixture over the result's candidates, with the t law of any clusters or groups."""
    found, law, model = _over_candidates(result.candidates, array), result.few_units, result.model
    if law is None:
        return found
    slopes, count = array[..., 0, 1:], model.coef.size
    within = slopes[..., :count] * np.sqrt((1 - law.between).clip(0))
    within = ((within @ result.coef_covariance) * within).sum(axis=-1, keepdims=True)
    between = np.nan_to_num(1 - within / found.errors[..., :1] ** 2, nan=1.0)
    found = found._replace(errors=found.errors * law.scale_at(between), df=law.df_at(between))
    if not law.unsupported.any():
        return found
    # In natural units, this is how far the function moves with each coefficient and baseline.
    moves = [
        slopes[..., at[: count + 1]] * own.natural_units[: count + 1]
        for own, at in zip(model.strata, model.places, strict=True)
    ]
    squares = np.dstack([moves[0][..., :count], *(each[..., count] for each in moves)]) ** 2
    is_unsupported = squares @ law.unsupported > _SLIGHT * squares.sum(axis=-1)
    return found._replace(errors=np.where(is_unsupported[..., None], np.inf, found.errors))


def _over_candidates(candidates: Sequence[Candidate], array: Floats) -> Mixture:
    variances = np.empty(array.shape[:-1])
    for k, (_, model, covariance) in enumerate(candidates):
        size = model.places[-1][-1] + 1
        slopes = array[..., k, 1 : 1 + size].reshape(-1, size)
        variances[..., k] = np.einsum("np,np->n", slopes @ covariance, slopes).reshape(
            array.shape[:2]
        )
    weights = np.array([each.weight for each in candidates])
    return Mixture(weights, array[..., 0], np.sqrt(np.maximum(variances, 0.0)))


def _quantile(df: Floats | None, share: float) -> Floats:
    return special.ndtri(share) if df is None else special.stdtrit(df, share)


def _share_below(df: Floats | None, z: Floats) -> Floats:
    return special.ndtr(z) if df is None else special.stdtr(df, z)


@np.errstate(divide="ignore", invalid="ignore")
def _lower_quantiles(mixture: Mixture, share: float) -> Floats:
    """Solve for the quantiles, which lie between the least and the greatest candidate's.

    On a normal scale the mixture is nearly a line, so the secant method needs about four steps.
    """
    weights, centres, errors, df = mixture
    own, goal = centres + _quantile(df, share) * errors, special.ndtri(share)
    found, high = own.min(axis=-1), own.max(axis=-1)
    at, errors = np.nonzero(found < high), np.maximum(errors, 1 / _FAR)
    low, high, x, unit = (e[at] for e in (found, high, own[..., 0], errors[..., 0]))
    before, last = x - unit, None
    for step in range(_MAX_STEPS if x.size else 0):
        below = _share_below(df if df is None else df[at], (x[:, None] - centres[at]) / errors[at])
        excess = special.ndtri(np.einsum("nk,nk->n", weights[at], below).clip(max=1)) - goal
        low, high = np.where(excess < 0, [x, high], [low, x])
        goes = x - excess * (x - before) / (1.0 if last is None else excess - last)
        # On this scale, even a bracket that reaches to infinity is short.
        is_inside = (low <= goes) & (goes <= high) & (step < 8 or step % 2 > 0)
        found[at] = goes = np.where(is_inside, goes, np.sinh(np.arcsinh([low, high]).mean(axis=0)))
        is_open = ~(is_inside & (np.abs(excess) < 1e-7)) & (high - low > 1e-13 * (1 + np.abs(x)))
        at = tuple(each[is_open] for each in at)
        low, high, before, last, x = (each[is_open] for each in (low, high, x, excess, goes))
        if not x.size:
            break
    return np.where(np.abs(found) > _FAR / 2, found * np.inf, found)
