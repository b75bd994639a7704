"""The curves of a subject whose group has an unknown random intercept.

The intercept shifts the threshold that `_error_law` describes, so all curves are means of the
error's law over that shift.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.optimize import elementwise

from ..._typing import Floats, Ints
from ..numerics._special import softplus
from ..numerics._trapezoid import integrate
from ._effects import Effects
from ._error_law import (
    TOLERANCE,
    bandwidth,
    error_grid,
    error_law,
    lattice_step,
    log_density,
    log_distribution,
    log_survival,
)
from ._mixture import baseline_log_hazard, baseline_logit, baseline_quantile
from ._parameters import Model

# The normal law of the intercept is followed this many standard deviations out.
_REACH = 8.5
# So many pairs of a threshold and a node are summed at once.
_BATCH = 2**17
# Beyond these, a threshold is too large or the intercepts too widely spread for a shared lattice.
_FARTHEST, _WIDEST = 1e6, 100.0

#: Returns the logarithm of one of the error's curves.
LogCurve = Callable[[Model, Floats], Floats]


def threshold(model: Model, z: Floats, effects: Effects) -> Floats:
    """Return the threshold of susceptible subjects whose intercept is 0."""
    if (scale := model.link.scale) is None:
        return z
    return scale.inverse_logit(baseline_logit(model, z)) + effects.eta


def shift_rate(model: Model, effects: Effects) -> Floats:
    """Return what an intercept of 1 adds to each subject's threshold."""
    lateness = model.link.lateness(np.ones(effects.eta.shape))
    return -lateness / model.link.unit(model.spread_of(effects))


def marginal_logit(model: Model, thresholds: Floats, effects: Effects) -> Floats:
    """Return the logit of F, with the intercept integrated out."""
    below, above = _log_means(model, (log_distribution, log_survival), thresholds, effects)
    return np.where(np.isfinite(thresholds), below - above, thresholds)


def marginal_log_survival(model: Model, thresholds: Floats, effects: Effects) -> Floats:
    """Return log S. Near 0 it is less precise than from `marginal_logit`, and much faster."""
    (above,) = _log_means(model, (log_survival,), thresholds, effects)
    return np.where(np.isfinite(thresholds), np.minimum(above, 0.0), -softplus(thresholds))


def marginal_log_hazard_ratio(model: Model, thresholds: Floats, effects: Effects) -> Floats:
    """Return the log of the hazard over that of a subject whose intercept is 0."""
    density, survival = _log_means(model, (log_density, log_survival), thresholds, effects)
    ratio = density - survival - baseline_log_hazard(error_law(model), thresholds)
    # Where survival underflows for every intercept, the hazard is far below that subject's.
    return np.where(np.isnan(ratio) & (thresholds < 0), 0.0, np.fmax(ratio, -np.inf))


def typical_logit(model: Model, logits: Floats, effects: Effects) -> Floats:
    """Return the logit of F at an intercept of 0, at the time when the marginal one has these."""
    shape = np.broadcast_shapes(np.shape(logits), effects.eta.shape)
    goals = np.array(np.broadcast_to(logits, shape))
    finite = np.isfinite(goals)
    subjects, places = effects.broadcast_to(shape)[finite], np.arange(np.count_nonzero(finite))
    targets, law = goals[finite], error_law(model)
    if subjects.sigma is None and subjects.group is None:
        # Such subjects differ only in their thresholds, so they share their roots.
        targets, first, places = np.unique(targets, return_index=True, return_inverse=True)
        subjects = subjects[first]

    def excess(thresholds: Floats, rows: Floats) -> Floats:
        own = rows.astype(int)
        return np.arcsinh(marginal_logit(model, thresholds, subjects[own]) - targets[own])

    rows, start = np.arange(float(targets.size)), baseline_quantile(law, targets)
    bracket = elementwise.bracket_root(excess, start - 1, start + 1, args=(rows,)).bracket
    roots = elementwise.find_root(excess, bracket, args=(rows,), tolerances={"xatol": 1e-13}).x
    goals[finite] = baseline_logit(law, roots)[places]
    return goals


@np.errstate(all="ignore")
def kendalls_tau(model: Model) -> float:
    """Return Kendall's tau between the event times of two baseline subjects in one group."""
    if not (sd := model.frailty_sd):
        return 0.0
    law, spread = error_law(model), np.sqrt(2) * sd / model.link.unit(model.spread)
    errors = error_grid(law)
    masses = np.exp(log_density(law, errors)) * (errors[1] - errors[0])
    # Given the difference between two groups' intercepts, each member of the first has the same
    # chance of outliving one of the second.
    step = lattice_step(model, spread) / 2
    differences = np.arange(0, _REACH * spread, step)[:, None] + step / 2
    chances = special.expit(baseline_logit(law, errors + differences)) @ masses
    return float(special.softmax(-((differences[:, 0] / spread) ** 2) / 2) @ (2 * chances - 1) ** 2)


class _Lattice(NamedTuple):
    """The nodes of some thresholds, with a row for each. Nodes are places among the ``errors``."""

    rows: Ints
    errors: Floats
    places: Ints
    shares: Floats


def _flattened(thresholds: Floats, effects: Effects) -> tuple[tuple[int, ...], Floats, Effects]:
    shape = np.broadcast_shapes(np.shape(thresholds), effects.eta.shape)
    return shape, np.broadcast_to(thresholds, shape).ravel(), effects.broadcast_to(shape).ravel()


def _log_means(
    model: Model, curves: tuple[LogCurve, ...], thresholds: Floats, effects: Effects
) -> Floats:
    """Return the logarithm of each curve's mean over the intercept, along a first axis."""
    shape, flat, subjects = _flattened(thresholds, effects)
    law, is_normal = error_law(model), subjects.group is None
    means = np.full((len(curves), flat.size), np.nan)
    for rows, errors, places, shares in _lattices(model, flat, subjects):
        for mean, curve in zip(means, curves, strict=True):
            if not is_normal:
                mean[rows] = special.logsumexp(curve(law, errors)[places], axis=1, b=shares)
                continue
            terms = np.exp(curve(law, errors))[places] * shares
            totals = terms.sum(axis=1)
            is_covered = terms[:, 0] + terms[:, -1] + np.finfo(float).tiny < TOLERANCE * totals
            mean[rows] = np.where(is_covered, np.log(totals), np.nan)

    # Far out in a tail, the few subjects who are left have intercepts beyond the lattice.
    spreads = np.abs(shift_rate(model, subjects)) * model.frailty_sd
    for mean, curve in zip(means, curves, strict=True):
        if (far := np.flatnonzero(np.isnan(mean) & np.isfinite(flat + spreads))).size:
            frequencies = bandwidth(model, TOLERANCE) * spreads[far]
            shifted = partial(_shifted, partial(curve, law), flat[far], spreads[far])
            mean[far] = integrate(shifted, frequencies / 4, frequencies, TOLERANCE)[0]
    return means.reshape(len(curves), *shape)


def _shifted(
    curve: Callable[[Floats], Floats], thresholds: Floats, spreads: Floats, rows: Ints, u: Floats
) -> Floats:
    return curve(thresholds[rows] + spreads[rows] * u)


def _lattices(model: Model, thresholds: Floats, subjects: Effects) -> Iterator[_Lattice]:
    """Yield the nodes of all thresholds but those that are too far out, in batches."""
    rates = shift_rate(model, subjects)
    if subjects.group is not None:
        assert subjects.posteriors is not None
        intercepts, shares = subjects.posteriors
        for rows in _batches(np.flatnonzero(np.isfinite(thresholds)), shares.shape[1]):
            groups = subjects.group[rows]
            errors = thresholds[rows, None] + rates[rows, None] * intercepts[groups]
            places = np.arange(errors.size).reshape(errors.shape)
            yield _Lattice(rows, errors.ravel(), places, shares[groups])
        return
    spreads = np.abs(rates) * model.frailty_sd
    near = np.flatnonzero((np.abs(thresholds) < _FARTHEST) & (spreads > 0) & (spreads < _WIDEST))
    octaves = np.frexp(spreads[near])[1]
    for octave in np.unique(octaves):
        alike = near[octaves == octave]
        step = lattice_step(model, spreads[alike].min())
        half = int(_REACH * spreads[alike].max() / step) + 1
        for rows in _batches(alike, 2 * half + 1):
            yield _on_lattice(rows, thresholds[rows] / step, spreads[rows] / step, step, half)


def _on_lattice(rows: Ints, centres: Floats, spreads: Floats, step: float, half: int) -> _Lattice:
    """Put the nodes at multiples of the step, so that the thresholds share the error's values."""
    nearest, offsets = np.rint(centres).astype(int), np.arange(-half, half + 1)
    shares = (offsets + (nearest - centres)[:, None]) / (np.sqrt(2) * spreads[:, None])
    shares = np.exp(-shares * shares) / (np.sqrt(2 * np.pi) * spreads[:, None])
    first, count = nearest.min() - half, np.ptp(nearest) + offsets.size
    if count < shares.size:
        errors, starts = first + np.arange(count), nearest - nearest.min()
    else:
        errors, starts = (nearest[:, None] + offsets).ravel(), np.arange(rows.size) * offsets.size
    return _Lattice(rows, step * errors, starts[:, None] + np.arange(offsets.size), shares)


def _batches(rows: Ints, n_nodes: int) -> Iterator[Ints]:
    size = max(_BATCH // n_nodes, 1)
    return (rows[first : first + size] for first in range(0, rows.size, size))
