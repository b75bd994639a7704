"""Guides: rough fits at whose coefficients the baseline is scouted.

The pilot's coefficients can mislead. They may blur the baseline's modes, and where many never
have the event, they follow the share who do instead of the timing of the events.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._typing import Floats
from ..model._parameters import Model
from ..solve._newton import newton
from ..solve._problem import Problem, Solution
from ._criteria import FIRST_CEILING, default_degrees
from ._kernel_table import tabulate_kernels
from ._life_table import tabulate
from ._scout import scout

# A flexible fit that gains less over the pilot has mostly fitted noise, and is a worse guide.
_SIGNAL = 10.0
# A guide need not be closer to its maximum than this.
_ROUGH = 0.3
# In spreads. Linear predictors that differ by less than this lie on the same hill.
_APART = 0.4
# For each observation, what a climb from rough coefficients may still gain.
_HEADROOM = 0.02
# Enough events to find the hill.
_REGRESSED_ROWS = 10_000


class Lead(NamedTuple):
    """A start, and the log-likelihood that a life table expects there."""

    model: Model
    promise: float


class Guide:
    """A model, with the life table at its coefficients and the leads found there."""

    def __init__(self, problem: Problem, model: Model, value: float) -> None:
        self.model, self.value = model, value
        self._log_likelihood = value + problem.penalty(model)
        is_plain = problem.sample.observations.windows is None
        self._table = tabulate(problem, model) if is_plain else tabulate_kernels(problem, model)
        self._leads: dict[tuple[Model, int], list[Lead]] = {}

    def leads(self, pilot: Model, degree: int) -> list[Lead]:
        """Return the leads at one degree of the pilot's family, with the best first."""
        if (pilot, degree) not in self._leads:
            self._leads[pilot, degree] = self.scout(pilot, degree, wide=False)
        return self._leads[pilot, degree]

    def scout(self, pilot: Model, degree: int, wide: bool) -> list[Lead]:
        """Look for leads anew."""
        peaks = scout(self._table, pilot, degree, wide)
        return [Lead(model, self._log_likelihood + gain) for model, gain in peaks]


def find_guides(problem: Problem, pilot: Solution, few_rows: bool) -> list[Guide]:
    """Return one guide, or two if distinct coefficients fit about as well."""
    plain = Guide(problem, pilot.model, pilot.value)
    degree = min(default_degrees(problem.sample)[0][-1], FIRST_CEILING)
    if degree == 0:
        return [plain]

    def bend(guide: Guide, needed: float, headroom: float) -> Guide | None:
        for lead in guide.leads(pilot.model, degree)[:1]:
            if lead.promise - problem.penalty(lead.model) + headroom > needed:
                fit = with_transform_held(problem, lead.model, _ROUGH)
                if fit.value > needed:
                    return Guide(problem, fit.model, fit.value)
        return None

    # In a small sample, refitting the coefficients can double what the modes gain.
    guides = [bend(plain, pilot.value + _SIGNAL, _SIGNAL / 2 * few_rows) or plain]
    if pilot.model.link.regresses_log_time:
        timed = replace(pilot.model, coef=_coef_of_events(problem, pilot.model))
        if are_apart(problem, timed, guides[0].model) and np.isfinite(
            value := problem.value(timed)
        ):
            needed = max(guides[0].value - _SIGNAL, pilot.value + _SIGNAL)
            other = bend(
                Guide(problem, timed, value), needed, _HEADROOM * problem.sample.total_weight
            )
            if other is not None and are_apart(problem, other.model, guides[0].model):
                guides.append(other)
    best = max(guide.value for guide in guides)
    return [guide for guide in guides if guide.value > best - _SIGNAL]


def with_transform_held(problem: Problem, start: Model, enough: float) -> Solution:
    """Climb in the coefficients and weights, until a step would gain less than ``enough``."""
    free = problem.free(start, placement=False)
    return newton(problem, start, free, lambda _, gain: gain < enough)


def are_apart(problem: Problem, one: Model, other: Model) -> bool:
    """Tell whether the coefficients of two models could lie on different hills."""
    change = (one.coef - other.coef) / other.natural_units[one.layout.coef]
    return bool(change @ problem.gram @ change > _APART**2)


def _coef_of_events(problem: Problem, pilot: Model) -> Floats:
    """Regress the middle of the closed intervals on the covariates, in log time."""
    lower, upper, _, weights, _ = problem.sample.observations
    rows = np.flatnonzero(np.isfinite(upper))
    rows = rows[:: -(-rows.size // _REGRESSED_ROWS)]
    covariates, root = problem.sample.covariates[:, rows], np.sqrt(weights[rows])
    free, coef = problem.free_main, np.where(problem.free_main, 0.0, pilot.coef)
    residuals = np.log(lower[rows] / 2 + upper[rows] / 2)
    residuals -= replace(pilot, coef=coef).effects(covariates).eta
    design = np.vstack([covariates[free], np.ones(rows.size)]) * root
    coef[free] = np.linalg.lstsq(design.T, residuals * root, rcond=None)[0][:-1]
    return coef
