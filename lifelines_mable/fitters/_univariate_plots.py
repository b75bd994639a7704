"""The plots of the one-sample fitter."""

from abc import abstractmethod
from typing import Any

import numpy as np
import pandas as pd
from lifelines.plotting import _plot_estimate
from matplotlib.axes import Axes

from ..engine.model._curves import cumulative_hazard, time_at
from ..inference.checks._turnbull import nonparametric_estimate
from ..inference.predictions._quantities import NO_EFFECT
from ..plotting import _axes as plotting
from ._base import FittedBaseline


class OneSamplePlots(FittedBaseline):
    """lifelines' plots of an estimate, and checks against Turnbull's."""

    @property
    @abstractmethod
    def label(self) -> str:
        """The name of the estimate."""

    @property
    @abstractmethod
    def event_table(self) -> pd.DataFrame:
        """The numbers at risk."""

    def plot_survival_function(self, **kwargs: Any) -> Axes:
        """Plot the survival function, with the options of lifelines' plots, such as ``ax``."""
        return self._plot("survival_function", kwargs)

    plot = plot_survival_function

    def plot_cumulative_density(self, **kwargs: Any) -> Axes:
        """Plot the distribution function, with the options of lifelines' plots."""
        return self._plot("cumulative_density", kwargs)

    def plot_cumulative_hazard(self, **kwargs: Any) -> Axes:
        """Plot the cumulative hazard, with the options of lifelines' plots."""
        return self._plot("cumulative_hazard", kwargs)

    def plot_hazard(self, **kwargs: Any) -> Axes:
        """Plot the hazard, with the options of lifelines' plots."""
        return self._plot("hazard", kwargs)

    def plot_density(self, **kwargs: Any) -> Axes:
        """Plot the density, with the options of lifelines' plots."""
        return self._plot("density", kwargs)

    def plot_fit(self, ax: Axes | None = None) -> Axes:
        """Plot the survival function on top of Turnbull's estimate, like lifelines' ``cdf_plot``.

        With delayed entry, both are conditional on survival to the first entry.

        Parameters
        ----------
        ax : Axes, optional

        Returns
        -------
        Axes
        """
        result = self._result
        times = np.linspace(result.first_entry, result.last_time, 201)
        hazards = cumulative_hazard(result.model, times, NO_EFFECT)
        fitted = pd.Series(np.exp(hazards[0] - hazards), times, name=self.label)
        return plotting.fit_over_turnbull(
            [(fitted, nonparametric_estimate(result.observations))], ax
        )

    def plot_qq(self, ax: Axes | None = None) -> Axes:
        """Plot the quantiles of Turnbull's estimate against the fitted ones, like ``qq_plot``.

        Each step of the estimate is a bar over the times at which it may lie. A right model
        follows the diagonal. Delayed entry is treated as in `plot_fit`.

        Parameters
        ----------
        ax : Axes, optional

        Returns
        -------
        Axes
        """
        result = self._result
        estimate = nonparametric_estimate(result.observations).with_visible_steps()
        halfway = (np.append(1.0, estimate.survival[:-1]) + estimate.survival) / 2
        spent = cumulative_hazard(result.model, np.array([result.first_entry]), NO_EFFECT)
        fitted = time_at(result.model, spent - np.log(halfway), NO_EFFECT)
        return plotting.quantiles(fitted, estimate, ax)

    def _plot(self, quantity: str, kwargs: dict[str, Any]) -> Axes:
        if kwargs.get("at_risk_counts"):
            _ = self.event_table
        label = plotting.as_text(kwargs.pop("label", self.label))
        ax = _plot_estimate(
            self, f"{quantity}_", **{"drawstyle": "default", "label": label, **kwargs}
        )
        return plotting.label_curves(ax, quantity)
