"""What a fit with ``frailty_col`` says about its groups."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from ..inference._random_effects import NO_FRAILTY, tabulate_random_effects
from ..inference._result import Result
from ..plotting._random_effects import plot_random_effects
from ._base import UnavailableError
from ._fitted_regression import FittedRegression


class FrailtyMethods(FittedRegression):
    """The random intercept's standard deviation, and each group's own intercept."""

    @property
    def frailty_sd_(self) -> float:
        """The standard deviation of the random intercept, in the units of the main coefficients.

        0 is a possible estimate. The block ``frailty_`` of `summary` has its limits and its test.
        """
        return self._with_frailty.model.frailty_sd

    @property
    def random_effects_(self) -> pd.DataFrame:
        """For each group, the posterior ``mean`` and ``sd`` of its intercept, and its ``n_rows``.

        The parameters are taken as known. A count of rows counts in full, and episodes count once.
        """
        return tabulate_random_effects(self._with_frailty)

    def plot_random_effects(self, ax: Axes | None = None, **kwargs: Any) -> Axes:
        """Plot the groups in order of their intercepts, with intervals from `random_effects_`.

        Up to 30 groups are labelled. More are shown by their rank.

        Parameters
        ----------
        ax : Axes, optional
        **kwargs
            The style of the points, such as ``color``.

        Returns
        -------
        Axes
        """
        return plot_random_effects(self.random_effects_, self.alpha, ax, kwargs)

    @property
    def _with_frailty(self) -> Result:
        if self._result.groups is None:
            raise UnavailableError(NO_FRAILTY)
        return self._result
