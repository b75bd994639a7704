"""What the fitters of competing risks and of illness and death share."""

from collections.abc import Hashable, Iterable
from typing import Any

import pandas as pd
from lifelines.fitters import BaseFitter
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .._messages import check_choice, check_share
from ..engine._settings import Settings
from ..engine.model._links import LINKS
from ..inference._new_data import Subjects
from ..inference.predictions._questions import Question, one_transition
from ..inputs.options._combinations import refuse_combinations
from ..inputs.outcome._roles import TRANSITIONS, OutcomeColumns
from ..inputs.outcome._transitions import LabelledTransitions
from ..plotting._degree_path import plot_choices
from ..plotting._effects import as_list
from ._base import path_tables, plot_path_of
from ._predictions import PredictingFitter

_RATIOS = {"ph": "hazard ratio", "aft": "time ratio", "po": "odds ratio"}


class TransitionFitter(PredictingFitter, BaseFitter):
    """A baseline and coefficients for each transition. A competing cause is a transition too."""

    def __init__(
        self,
        model: str = "ph",
        alpha: float = 0.05,
        penalizer: ArrayLike = 0.0,
        l1_ratio: float = 0.0,
        *,
        degree: int | Iterable[int] | None = None,
        degree_selection: str = "auto",
        time_transform: str = "auto",
        tau: None = None,
        x0: None = None,
        covariance: str = "joint",
        solver: str = "newton",
    ) -> None:
        super().__init__(alpha=alpha)
        self.model = model
        self.penalizer = penalizer
        self.l1_ratio = l1_ratio
        self.degree = degree
        self.degree_selection = degree_selection
        self.time_transform = time_transform
        self.tau = tau
        self.x0 = x0
        self.covariance = covariance
        self.solver = solver
        self._read_settings()

    def predict_cumulative_incidence(
        self,
        df: Subjects | None = None,
        cause: Hashable = None,
        times: ArrayLike | None = None,
        conditional_after: ArrayLike | None = None,
        *,
        transition: Hashable = None,
    ) -> pd.DataFrame:
        """Predict each subject's chance of having made one transition, such as a cause's event.

        Parameters
        ----------
        df, times, conditional_after
            As in `predict_survival_function`.
        cause, transition : label
            Give either, here and in all other methods: one of ``causes_``, or "illness",
            "death_healthy" or "death_ill".

        Returns
        -------
        DataFrame
            One row for each time and one column for each subject.
        """
        question = self._question("cumulative_incidence", times, cause=cause, transition=transition)
        return self._predict(question, df, conditional_after)

    def predict_hazard(
        self,
        df: Subjects | None = None,
        cause: Hashable = None,
        times: ArrayLike | None = None,
        conditional_after: ArrayLike | None = None,
        *,
        transition: Hashable = None,
    ) -> pd.DataFrame:
        """Predict a transition's hazard among those at risk, or else the sum over the causes.

        The arguments are those of `predict_cumulative_incidence`. With ``clock="reset"``, the times
        of "death_ill" count from the onset, and so do any episodes.
        """
        question = self._question("hazard", times, cause=cause, transition=transition)
        return self._predict(question, df, conditional_after)

    def predict_cumulative_hazard(
        self,
        df: Subjects | None = None,
        cause: Hashable = None,
        times: ArrayLike | None = None,
        conditional_after: ArrayLike | None = None,
        *,
        transition: Hashable = None,
    ) -> pd.DataFrame:
        """Predict the integral of `predict_hazard`. That of one cause gives no probability.

        With ``clock="forward"``, "death_ill" needs ``conditional_after``: nobody is ill at time 0.
        """
        question = self._question("cumulative_hazard", times, cause=cause, transition=transition)
        return self._predict(question, df, conditional_after)

    def plot_cumulative_incidence(
        self,
        df: Subjects | None = None,
        cause: Hashable | list[Hashable] = None,
        times: ArrayLike | None = None,
        *,
        transition: Hashable | list[Hashable] = None,
        conditional_after: ArrayLike | None = None,
        stacked: bool = False,
        ci_show: bool = True,
        ax: Axes | None = None,
        **kwargs: Any,
    ) -> Axes:
        """Plot the transitions' incidences: as curves with pointwise bands, or as stacked areas.

        Parameters
        ----------
        df : DataFrame or Series
            The subjects' covariates, whose index labels the curves. A fit without any needs no
            table. Stacked areas show the mean of the rows, weighted as in `predict_marginal`.
        cause, transition : label or list of labels, optional
            By default all causes, or "illness" and "death_healthy".
        times, conditional_after, ci_show, ax
            As in `plot_survival_function`.
        stacked : bool, default False
            Whether to stack the incidences. The space above them is the chance of no event.
        **kwargs
            ``at_risk_counts``, as in `plot_survival_function`: its events are those that are drawn.
            The others are passed to `pandas.DataFrame.plot`.

        Returns
        -------
        Axes
        """
        each = self._each("cumulative_incidence", cause, transition)
        return self._plot_curves(each, df, ci_show, times, conditional_after, ax, kwargs, stacked)

    def plot_hazard(
        self,
        df: Subjects | None = None,
        cause: Hashable | list[Hashable] = None,
        times: ArrayLike | None = None,
        *,
        transition: Hashable | list[Hashable] = None,
        conditional_after: ArrayLike | None = None,
        ci_show: bool = True,
        ax: Axes | None = None,
        **kwargs: Any,
    ) -> Axes:
        """Plot the transitions' hazards, in the manner of `plot_cumulative_incidence`.

        With ``clock="reset"``, "death_ill" is drawn by itself, against the time since the onset.
        """
        questions = self._each("hazard", cause, transition)
        if any(each.is_since_onset(self._result) for each in questions):
            if len(questions) > 1:
                raise ValueError("With clock='reset', 'death_ill' has its own time. Plot it alone.")
            conditional_after, kwargs = 0.0, {"xlabel": "time since the onset"} | kwargs
        return self._plot_curves(questions, df, ci_show, times, conditional_after, ax, kwargs)

    def plot_degree_path(
        self, ax: Axes | None = None, *, cause: Hashable = None, transition: Hashable = None
    ) -> Axes:
        """Plot the weight of each flexibility for all transitions, or all the candidates of one."""
        fits = self._result.by_transition
        if (label := one_transition(self._result, cause, transition)) is not None:
            return plot_path_of(fits[self._transitions.number(label)], ax)
        paths = {f"{fit.name}: {fit.model.transform.name}": path_tables(fit)[0] for fit in fits}
        return plot_choices(paths, ax)

    @property
    def _transitions(self) -> LabelledTransitions:
        assert self._result.transitions is not None
        return self._result.transitions

    def _labels(self, given: object = None) -> list[Any]:
        """Return the labels of one transition, of a list of them, or by default of all."""
        labels, number = self._transitions.labels.tolist(), self._transitions.number
        return labels if given is None else [labels[number(each)] for each in as_list(given)]

    def _each(self, quantity: str, cause: object, transition: object) -> list[Question]:
        """Ask for a quantity of some transitions: by default, of those from the first state."""
        labels = self._labels(given := one_transition(self._result, cause, transition))
        labels = labels if given is not None else [labels[k] for k in self._transitions.firsts]
        return [self._question(quantity, [], transition=label) for label in labels]

    @property
    def _block(self) -> Any:  # type: ignore[override]
        return None if self._stored_result is None else self._labels()[0]

    @property
    def _meanings(self) -> dict[str, str]:
        ratio = f"{self._block_level}-specific {_RATIOS[self._result.model.link.name]}"
        return dict.fromkeys(self._labels(), ratio)

    def _read_settings(self) -> Settings:
        check_choice("model", self.model, _RATIOS)
        check_share("l1_ratio", self.l1_ratio)
        if self.covariance != "joint":
            raise ValueError(
                f"covariance={self.covariance!r} cannot be combined with {TRANSITIONS}: the "
                "errors must count every baseline as estimated. Leave it out."
            )
        settings = self._baseline_settings(LINKS[self.model], has_x0=self.x0 is not None)
        refuse_combinations(settings, False, False, OutcomeColumns("interval", cause="cause"))
        if self.x0 is not None:
            raise ValueError(f"x0 cannot be combined with {TRANSITIONS}. Predict for that subject.")
        return settings
