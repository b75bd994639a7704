"""The fitter of illness and death."""

from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .._messages import check_choice
from ..engine._settings import Settings
from ..inference._new_data import Subjects
from ..inputs.options._arguments import IllnessArguments, TableArguments
from ..inputs.outcome._roles import CensoringKind, OutcomeColumns
from ..inputs.outcome._transitions import STATES
from ..plotting._effects import as_list
from ._signatures import takes
from ._transitions import TransitionFitter


class MABLEIllnessDeathFitter(TransitionFitter):
    """An illness that is found at visits, and deaths that may hide it.

    A healthy subject may fall ill or die, and an ill one may die. These are the transitions
    "illness", "death_healthy" and "death_ill". Each has its own coefficients, and a baseline that
    is learnt from the data. The likelihood allows for an onset between the last visit and the
    death, which nobody saw.

    Parameters
    ----------
    model : {"ph", "aft", "po"}, default "ph"
        How covariates act on each transition: as in `MABLEPHFitter`, `MABLEAFTFitter` or
        `MABLEPOFitter`.
    clock : {"forward", "reset"}, default "forward"
        What the hazard of "death_ill" depends on: the study's time, such as age, or the time since
        the onset.
    **settings
        ``alpha``, ``penalizer``, ``l1_ratio``, ``degree``, ``degree_selection`` and
        ``time_transform``, as in `MABLECompetingRisksFitter`.

    Examples
    --------
    >>> from scipy import stats
    >>> from lifelines_mable import simulate
    >>> laws = [stats.gamma(3), stats.expon(scale=10), stats.expon(scale=2)]
    >>> visits = simulate.schedule([1, 2, 3, 4, 5])
    >>> df = simulate.illness_death(300, laws, visits, follow_up=5, seed=1)
    >>> fit = MABLEIllnessDeathFitter().fit(df, "left", "right", "last", "died")
    >>> fit.predict_time_in_states(t=5).columns.tolist()
    ['healthy', 'ill', 'dead']
    """

    __module__ = "lifelines_mable"
    _block_level = "transition"

    def __init__(self, model: str = "ph", clock: str = "forward", **settings: Any) -> None:
        self.clock = clock
        super().__init__(model, **settings)

    @takes(IllnessArguments)
    def fit(self, arguments: IllnessArguments) -> Self:
        """Fit the model to onsets that lie in ``(lower, upper]``, and to deaths.

        Parameters
        ----------
        df : DataFrame
            One row for each subject or episode, as from `intervals_from_visits`.
        lower_bound_col : str
            The last visit without the illness: 0 or missing if there was none. If it equals the
            time of a death, the subject is known to have died healthy.
        upper_bound_col : str
            The first visit with the illness: inf or missing if it was never found. Equal bounds
            are an exact onset.
        last_col, died_col : str
            The time of the death or of the last news, and 1 or True if that was a death.
        formula : str or dict, optional
            The covariates of all transitions, or a dict with a formula for each. "1" means none.
            By default, all columns not named here are covariates of every transition.
        entry_col : str, optional
            The time at which a subject came under observation, healthy.
        weights_col, weights_type, robust, cluster_col, strata, id_col, start_col, origin_cols
            As in `MABLECompetingRisksFitter.fit`. Episodes count up to the last news.
        unit, resolution, fixed_params, initial_point, timeline, show_progress
            Likewise.
        ancillary, cure, frailty_col, entry_by, right_truncation_col, growth_rate
            Options of the other fitters, which do not combine with this one.
        duration_col, event_col
            Likewise.

        Returns
        -------
        self

        Raises
        ------
        ValueError
            For invalid data or arguments. An earlier fit then stays as it was.
        lifelines.exceptions.ConvergenceError
            If a transition, or a coefficient of a rare one, has no estimate.
        """
        return self._fit_table(arguments, "interval")

    fit_interval_censoring = fit

    def predict_state_probabilities(
        self,
        df: Subjects | None = None,
        times: ArrayLike | None = None,
        conditional_after: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Predict each subject's chances of being healthy, ill and dead.

        Parameters
        ----------
        df, times, conditional_after
            As in `predict_survival_function`.

        Returns
        -------
        DataFrame
            The columns ``subject`` and ``time``, and ``healthy``, ``ill`` and ``dead``, which add
            up to 1. ``healthy`` is progression-free survival.
        """
        questions = (self._question("state_probability", times, state=s) for s in STATES[:2])
        healthy, ill = (self._predict(each, df, conditional_after) for each in questions)
        table = {"subject": ill.columns.to_flat_index().repeat(len(ill))}
        table["time"] = np.tile(ill.index, ill.shape[1])
        return pd.DataFrame(table | _with_dead(1.0, healthy.to_numpy().T, ill.to_numpy().T))

    def predict_time_in_states(
        self,
        df: Subjects | None = None,
        t: float | None = None,
        conditional_after: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Predict the mean time that each subject spends in each state, up to a horizon.

        Parameters
        ----------
        df, t, conditional_after
            As in `predict_restricted_mean`.

        Returns
        -------
        DataFrame
            A row for each subject. The columns ``healthy``, ``ill`` and ``dead`` add up to ``t``.
        """
        t = self._result.time(t, "t")
        questions = (self._question("time_in_state", t, state=s) for s in STATES[:2])
        healthy, ill = (self._numbers(each, df, conditional_after) for each in questions)
        return pd.DataFrame(_with_dead(t, healthy.to_numpy(), ill.to_numpy()), ill.index)

    def plot_state_probabilities(
        self,
        df: Subjects | None = None,
        state: str | list[str] | None = None,
        times: ArrayLike | None = None,
        *,
        conditional_after: ArrayLike | None = None,
        stacked: bool | None = None,
        ci_show: bool = True,
        ax: Axes | None = None,
        **kwargs: Any,
    ) -> Axes:
        """Plot the chances of the states: as stacked areas, or as curves with pointwise bands.

        Parameters
        ----------
        df, times, conditional_after, ci_show, ax, **kwargs
            As in `plot_cumulative_incidence`.
        state : str or list of str, optional
            By default all three.
        stacked : bool, optional
            Whether to stack the mean of the rows. By default, only if no state is named.

        Returns
        -------
        Axes
        """
        states, stacked = as_list(state or STATES), state is None if stacked is None else stacked
        each = [self._question("state_probability", [], state=name) for name in states]
        return self._plot_curves(each, df, ci_show, times, conditional_after, ax, kwargs, stacked)

    def _read_settings(self) -> Settings:
        check_choice("clock", self.clock, ("forward", "reset"))
        return super()._read_settings()

    def _columns(self, arguments: TableArguments, censoring: CensoringKind) -> OutcomeColumns:
        return arguments.columns(censoring)._replace(clock=self.clock)


def _with_dead(total: float, healthy: np.ndarray, ill: np.ndarray) -> dict[str, np.ndarray]:
    states = healthy, ill, np.maximum(total - healthy - ill, 0.0)
    return dict(zip(STATES, map(np.ravel, states), strict=True))
