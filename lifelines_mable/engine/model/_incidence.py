"""The cumulative incidences of competing risks, from their cumulative hazards.

In a short stretch of time, the fall of survival is shared among the causes as their hazards are.
That takes no density, so a hazard may be infinite at 0, and the shares add up to 1 exactly. The
error is of second order, and Romberg's method takes out its first two terms.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._typing import Bools, Floats
from ._special import LOG_LONGEST

# A cell is halved until the rule of fourth order has this error. That of sixth order is used.
_TOLERANCE = 1e-8
# It is also halved if it holds this much probability, as limits use the rule of second order.
_MOST_MASS = 0.02
# All rules would agree, and be wrong, in a cell with this share of its events in one quarter.
_CROWDED, _NO_MASS = 0.6, 1e-11
_MAX_HALVINGS = 60
_HUGE = 1e300


class Incidence(NamedTuple):
    """Curves on a grid of log times. The axes run over causes, subjects and times."""

    log_times: Floats
    incidence: Floats
    #: The integral of time over the incidence.
    moments: Floats
    #: The survival from all causes.
    survival: Floats


@np.errstate(all="ignore")
def increments(hazards: Floats) -> Floats:
    """Return each cause's part of the fall of survival, between the times along the last axis."""
    hazards = np.minimum(hazards, _HUGE)
    steps = np.maximum(np.diff(hazards), 0.0)
    total = steps.sum(axis=0)
    falls = np.exp(-hazards[..., :-1].sum(axis=0)) * -np.expm1(-total)
    return steps / np.where(total > 0, total, 1.0) * falls


def running_total(values: Floats) -> Floats:
    """Return the totals of the cells along the last axis at all their edges, the first being 0."""
    return np.insert(values.cumsum(axis=-1), 0, 0.0, axis=-1)


def from_log(log_times: Floats) -> Floats:
    """Return the times that a grid stands for. Its first one is 0."""
    return np.where(log_times > -LOG_LONGEST, np.exp(log_times), 0.0)


@np.errstate(all="ignore")
def cumulative_incidence(hazards_at: Callable[[Floats], Floats], log_times: Floats) -> Incidence:
    """Integrate on a grid that holds these log times, given the cumulative hazards at any times."""
    edges = np.union1d(log_times.clip(-LOG_LONGEST, LOG_LONGEST), [-LOG_LONGEST, 1 - LOG_LONGEST])
    cells, kept = np.c_[edges[:-1], edges[1:]], []
    for halvings in range(_MAX_HALVINGS + 1):
        points = np.linspace(cells[:, 0], cells[:, 1], 5, axis=-1)
        hazards = hazards_at(from_log(points.ravel()))
        hazards = hazards.reshape(*hazards.shape[:2], *points.shape)
        integrals, rough = _romberg(hazards, points)
        rough &= halvings < _MAX_HALVINGS
        kept.append((cells[~rough, 1], integrals[..., ~rough], hazards[..., ~rough, -1]))
        if not rough.any():
            break
        cells = points[rough][:, [0, 2, 2, 4]].reshape(-1, 2)
    ends, integrals, hazards = (np.concatenate(each, axis=-1) for each in zip(*kept, strict=True))
    order = np.argsort(ends)
    ends, (masses, moments) = ends[order], integrals[..., order]
    survival = np.insert(np.exp(-hazards.sum(axis=0)[:, order]), 0, 1.0, axis=-1)
    incidence = np.minimum(running_total(masses), 1.0)
    return Incidence(
        np.append(edges[0], ends), incidence, running_total(moments * np.exp(ends)), survival
    )


def _romberg(hazards: Floats, points: Floats) -> tuple[Floats, Bools]:
    """Return the cells' masses, and their moments in units of their ends. Also marks rough ones."""
    levels = []
    for step in (4, 2, 1):
        masses, edges = increments(hazards[..., ::step]), points[:, ::step]
        times = np.exp((edges[:, 1:] + edges[:, :-1]) / 2 - points[:, -1:])
        levels.append(np.array([masses.sum(axis=-1), (masses * times).sum(axis=-1)]))
    coarse, fine = (4 * levels[1] - levels[0]) / 3, (4 * levels[2] - levels[1]) / 3
    quarters = masses.sum(axis=0)
    mass = quarters.sum(axis=-1)
    rough = (np.abs(fine - coarse) > _TOLERANCE).any(axis=(0, 1)) | (mass > _MOST_MASS)
    rough |= (quarters.max(axis=-1) > _CROWDED * mass) & (mass > _NO_MASS)
    best = np.maximum((16 * fine - coarse) / 15, 0.0)
    return best * (mass / np.maximum(best[0].sum(axis=0), np.finfo(float).tiny)), rough.any(axis=0)
