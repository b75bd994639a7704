"""Everything that one fit leaves behind, in one immutable object."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._lock import uses_pandas
from .._typing import Floats
from ..engine.likelihood._sample import Observations
from ..engine.model._parameters import Model
from ..engine.search._criteria import DegreePath
from ..inputs._columns import read_times
from ..inputs._design import Design
from ..inputs._outcome import OutcomeColumns
from ..inputs._training import Options


class Convergence(NamedTuple):
    """How the chosen fit ended."""

    converged: bool
    iterations: int
    kkt_residual: float


@dataclass(frozen=True, eq=False)
class Result:
    """A fit. The model and covariances refer to the design as ``(x - centre) / scale``."""

    options: Options
    design: Design
    columns: OutcomeColumns
    centre: Floats
    scale: Floats
    model: Model
    #: Of `Model.vector`, with the baseline counted as estimated.
    covariance: Floats
    #: Of the coefficients, as the ``covariance`` argument asked.
    coef_covariance: Floats
    #: The small-sample factor that the joint covariance includes.
    inflation: float
    log_likelihood: float
    n_parameters: int
    path: DegreePath
    #: The highest candidate degree, if tied exact times ruled out higher ones.
    degree_cap: int | None
    tau: float | None
    convergence: Convergence
    fitted_at: str
    #: The training rows, their labels and linear predictors, and the held part of those.
    observations: Observations
    labels: pd.Index
    eta: Floats
    offset: Floats | None
    timeline: Floats | None = None
    n_blank_rows: int = 0
    _remembered: dict[Callable[..., float], float] = field(default_factory=dict, init=False)

    @property
    def coef(self) -> Floats:
        """The coefficients on the user's scale."""
        return np.where(self.options.held, self.options.start, self.model.coef / self.scale)

    @cached_property
    def last_time(self) -> float:
        """The largest finite bound."""
        return float(self.observations.last_seen.max())

    @cached_property
    def first_entry(self) -> float:
        """The time before which nobody was under observation."""
        return float(self.observations.entry[self.observations.weights > 0].min())

    @property
    def aic(self) -> float:
        """Akaike's criterion."""
        return 2 * self.n_parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """The Bayesian criterion."""
        n = self.observations.weights.sum()
        return float(self.n_parameters * np.log(n) - 2 * self.log_likelihood)

    def remembered(self, compute: Callable[["Result"], float]) -> float:
        """Return ``compute(self)``, computed only when it is first asked for."""
        if compute not in self._remembered:
            self._remembered[compute] = compute(self)
        return self._remembered[compute]

    @property
    def headers(self) -> list[Hashable]:
        """All the columns that the fit read."""
        return [*self.columns.names, *self.design.names]

    @uses_pandas
    def matrix(self, df: pd.DataFrame) -> Floats:
        """Return the covariates of any table on the user's scale."""

        def is_training(matrix: Floats) -> bool:
            return np.allclose(self.eta_of(matrix), self.eta, rtol=1e-7, atol=1e-7)

        return self.design.matrix(df, is_training if len(df) == self.eta.size else None)

    def eta_of(self, matrix: Floats) -> Floats:
        """Return the linear predictors of a `matrix`."""
        return linear_predictor(matrix, self.centre, self.scale, self.model.coef)

    def standardized(self, df: pd.DataFrame) -> Floats:
        """Return the covariates of any table on the model's scale."""
        matrix = self.matrix(df)
        matrix -= self.centre
        matrix /= self.scale
        return matrix

    def predictor(self, df: pd.DataFrame) -> Floats:
        """Return the linear predictor of each row of any table."""
        return self.eta_of(self.matrix(df))

    def times(self, given: object = None) -> Floats:
        """Return the times given, or else the user's timeline, or else all finite bounds."""
        if given is not None:
            return read_times(given, self.columns.unit)
        if self.timeline is not None:
            return self.timeline.copy()
        lower, upper, _, _ = self.observations
        if self.columns.censoring == "left":
            return np.unique(upper)
        return np.union1d(lower, upper[np.isfinite(upper)])

    def plot_times(self, given: object = None) -> Floats:
        """Do as `times`, in order, and with a grid on which curves look smooth for the bounds."""
        if given is None and self.timeline is None:
            return np.linspace(0, self.last_time, 201)
        return np.unique(self.times(given))


def linear_predictor(matrix: Floats, centre: Floats, scale: Floats, coef: Floats) -> Floats:
    """Return the standardised ``matrix @ coef``. Equal rows tie exactly, unlike under BLAS."""
    eta = np.zeros(len(matrix))
    for j, column in enumerate(matrix.T):
        eta += (column - centre[j]) / scale[j] * coef[j]
    return eta
