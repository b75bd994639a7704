"""Where covariates act on the spread, the location is also the pivot that they stretch time about.

A life table takes the baseline to be free to move. But a subject whose spread is stretched keeps
its law only if its own location moves further than the baseline's, by that stretch. The
coefficients supply as much of this as they can, and the rest costs log-likelihood.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._typing import Floats
from ..likelihood._log_likelihood import row_scores
from ..model._parameters import Model
from ..solve._problem import Problem


class Pivot(NamedTuple):
    """What follows from each unit by which the location leaves a guide's."""

    location: float
    #: The changes in the coefficients, and the further one in the location.
    coef_drift: Floats | float = 0.0
    location_drift: float = 0.0
    #: The first and second derivatives of what the rest costs.
    slope: float = 0.0
    stiffness: float = 0.0

    def cost(self, location: Floats) -> Floats:
        """Return the log-likelihood that is lost at these locations."""
        move = location - self.location
        return move * (self.slope + self.stiffness * move / 2)

    def pull(self, location: Floats) -> Floats:
        """Return the derivative of `cost`."""
        return self.slope + self.stiffness * (location - self.location)

    def follow(self, model: Model) -> Model:
        """Return a model that was scouted at the guide's coefficients, with those moved along."""
        move = model.location - self.location
        location = model.location + move * self.location_drift
        return replace(model, coef=model.coef + move * self.coef_drift, location=location)


def find_pivot(problem: Problem, guide: Model) -> Pivot:
    """Regress the rows' stretches on the covariates of their location."""
    sample, weights = problem.sample, problem.sample.observations.weights
    if not problem.extras.sigma:
        return Pivot(guide.location)
    excess = guide.spread_of(guide.effects(sample.covariates)) / guide.spread - np.ones(sample.size)
    movable = problem.free_main & guide.link.regresses_log_time
    design = np.vstack([sample.covariates[movable], np.ones(sample.size)])
    fitted = sample.regress(design, excess)

    rest, slope, stiffness = excess - fitted @ design, 0.0, 0.0
    for rows, scores in row_scores(sample, guide):
        along = scores[:, guide.layout.location] * rest[rows]
        slope += float(weights[rows] @ along)
        stiffness += float(weights[rows] @ along**2)
    drift = np.zeros(movable.size)
    drift[movable] = fitted[:-1]
    return Pivot(guide.location, drift, fitted[-1], slope, stiffness)
