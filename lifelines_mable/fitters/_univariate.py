"""The one-sample fitter."""

from collections.abc import Iterable
from functools import partial
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
import pandas as pd
from lifelines.fitters import UnivariateFitter
from lifelines.plotting import _plot_estimate
from lifelines.utils import survival_table_from_events
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .._messages import check_share, warn_once
from .._typing import Floats
from ..engine.model._links import AFT
from ..inference.coefficients._wald import parameter_table
from ..inference.predictions._quantities import NO_CURE, median_time_left
from ..inference.predictions._questions import Question, read_question
from ..inputs._added_terms import with_added_terms
from ..inputs._training import Data, Options
from ..inputs.options._arguments import ArrayArguments, LifelinesArrayArguments
from ..inputs.options._combinations import refuse_combinations
from ..inputs.outcome._roles import CensoringKind
from ..inputs.table._columns import read_times
from ..plotting._at_risk import draw_at_risk_counts, read_at_risk_counts
from ..plotting._axes import as_text, cut_off_band, drawn_on, or_current, start_at_zero, with_label
from ..plotting._goodness_of_fit import plot_fit, plot_quantiles
from ..plotting._legend import keeping_legend
from ..plotting._time_axis import Span, annotate_time, read_span, split_style
from ._base import FittedBaseline, UnavailableError
from ._signatures import takes, takes_as_in_lifelines
from ._summary import Summary, one_sample_summary


def _estimate(quantity: str) -> Any:
    return property(
        lambda self: self._at_times(quantity, self.timeline).to_frame(),
        doc=f"The {quantity.replace('_', ' ')} over `timeline`, as a DataFrame.",
    )


def _confidence_interval(quantity: str) -> Any:
    return property(
        lambda self: self._limits(quantity, Span(None, self.timeline, 0.0)),
        doc=f"Pointwise limits of the {quantity.replace('_', ' ')}, as a DataFrame.",
    )


class MABLEFitter(FittedBaseline, UnivariateFitter):
    """A smooth estimate of one distribution of event times, from censored data.

    Parameters
    ----------
    alpha : float, default 0.05
        One minus the level of confidence intervals.
    label : str, optional
        The name of the estimate in tables and plots.
    degree, degree_selection, time_transform, solver
        As for `MABLEAFTFitter`.
    tau : float, optional
        The end of the linear transform: by default the largest finite bound. One more
        weight holds the mass beyond it.

    Examples
    --------
    >>> from lifelines_mable.datasets import load_breast_cosmesis
    >>> df = load_breast_cosmesis()
    >>> round(MABLEFitter().fit(df["left"], df["right"]).median_survival_time_)
    28
    """

    __module__ = "lifelines_mable"
    _estimate_name = "survival_function_"
    _ci_labels: list[str] | None = None

    survival_function_ = _estimate("survival_function")
    cumulative_density_ = _estimate("cumulative_density")
    cumulative_hazard_ = _estimate("cumulative_hazard")
    hazard_ = _estimate("hazard")
    density_ = _estimate("density")
    confidence_interval_ = _confidence_interval("survival_function")
    confidence_interval_survival_function_ = _confidence_interval("survival_function")
    confidence_interval_cumulative_density_ = _confidence_interval("cumulative_density")
    confidence_interval_cumulative_hazard_ = _confidence_interval("cumulative_hazard")
    confidence_interval_hazard_ = _confidence_interval("hazard")
    confidence_interval_density_ = _confidence_interval("density")

    def __init__(
        self,
        alpha: float = 0.05,
        label: str | None = None,
        *,
        degree: int | Iterable[int] | None = None,
        degree_selection: str = "auto",
        time_transform: str = "auto",
        tau: float | None = None,
        solver: str = "newton",
    ) -> None:
        super().__init__(alpha=alpha, label=label)
        self.degree = degree
        self.degree_selection = degree_selection
        self.time_transform = time_transform
        self.tau = tau
        self.solver = solver
        self._baseline_settings(AFT)

    @takes(ArrayArguments)
    def fit(self, arguments: ArrayArguments) -> Self:
        """Fit the distribution of events that lie in ``(lower_bound, upper_bound]``.

        Parameters
        ----------
        lower_bound, upper_bound : array-like of shape (n,)
            Read as by `MABLEAFTFitter.fit`. Here and below, Series with the same labels are
            matched by label, and anything else by position.
        weights : array-like of shape (n,), optional
            Case weights.
        entry : array-like of shape (n,), optional
            The time at which each subject came under observation, free of the event.
        label : str, optional
            The name of the estimate in tables and plots.
        weights_type : {"auto", "counts", "sampling"}, default "auto"
            As for `MABLEAFTFitter.fit`. Sampling weights give robust limits.
        timeline : array-like, optional
            The times of `survival_function_` and its like. By default a grid over the data.
        show_progress : bool, default False
            Whether to show a progress bar, and then list the candidate baselines.
        cure : bool, optional
            Whether a share never has the event: see `cured_fraction_`. It needs follow-up past
            the last events. "1" is the same as True.
        right_truncation : array-like of shape (n,) or one time, optional
            The time by which each event had to come for its row to be seen.
        origin : pair of array-like of shape (n,), optional
            The earliest and the latest time of each origin. All times are then on its calendar.
        growth_rate : float, default 0.0
            Within its window, the origin has a density proportional to ``exp(growth_rate * t)``.
        unit : str or Timedelta, default "D"
            What dates and timedeltas are counted in. `MABLEAFTFitter.fit` tells how dates are read.
        resolution : "auto", float or Timedelta, default "auto"
            The step in which exact times were recorded, as for `MABLEAFTFitter.fit`.

        Returns
        -------
        self
        """
        return self.fit_interval_censoring(**vars(arguments))

    @takes_as_in_lifelines(LifelinesArrayArguments, "lower_bound", "upper_bound")
    def fit_interval_censoring(self, arguments: LifelinesArrayArguments) -> Self:
        """Do as `fit`, under lifelines' signature. ``event_observed`` marks the exact rows."""
        return self._fit_arrays(arguments, "interval")

    @takes_as_in_lifelines(LifelinesArrayArguments, "durations")
    def fit_right_censoring(self, arguments: LifelinesArrayArguments) -> Self:
        """Do as `fit`, for events at the duration or, where not observed, after it."""
        return self._fit_arrays(arguments, "right")

    @takes_as_in_lifelines(LifelinesArrayArguments, "durations")
    def fit_left_censoring(self, arguments: LifelinesArrayArguments) -> Self:
        """Do as `fit`, for events at the duration or, where not observed, before it."""
        return self._fit_arrays(arguments, "left")

    @property
    def label(self) -> str:
        """The name of the estimate in tables and plots."""
        return self._label

    @property
    def _label(self) -> str:
        # lifelines' plots read this. The instance keeps None until the user gives a label.
        given = self.__dict__["_label"]
        return "MABLE_estimate" if given is None else given

    @_label.setter
    def _label(self, label: str | None) -> None:
        self.__dict__["_label"] = label

    @property
    def timeline(self) -> Floats:
        """The times of `survival_function_` and its like."""
        return read_span(self._result, None, 0.0).times.copy()

    @property
    def event_table(self) -> pd.DataFrame:
        """Lifelines' table of events and numbers at risk, for right-censored data only."""
        lower, upper, entry, weights, _ = self._result.as_recorded
        if self._result.observations.windows is not None:
            raise UnavailableError(
                f"There is no event table with {self._result.columns.windows[0]}."
            )
        if ((lower < upper) & np.isfinite(upper)).any():
            raise UnavailableError(
                "There is no event table, which show_censors needs too: within an interval, it is "
                "unknown who is at risk. Use plot(at_risk_counts=True) to count those under "
                "observation, or plot_intervals to see each subject."
            )
        return survival_table_from_events(lower, lower == upper, entry, weights=weights)

    @property
    def mean_survival_time_(self) -> float:
        """The mean: inf, with a warning, if some are cured, or the tail is heavy or unseen."""
        return self._number("expectation", np.inf)

    @property
    def cured_fraction_(self) -> float:
        """The share who never have the event, in a fit with ``cure``. `summary` has its limits."""
        if not self._result.model.extras.cure:
            raise UnavailableError(NO_CURE)
        return self.predict_cure_fraction()

    @property
    def conditional_time_to_event_(self) -> pd.DataFrame:
        """The median time left, given survival to each time of `timeline`."""
        name = f"{self.label} - Conditional median duration remaining to event"
        return pd.DataFrame({name: median_time_left(self._result, self.timeline)}, self.timeline)

    @property
    def summary(self) -> pd.DataFrame:
        """The fitted parameters, in the layout of lifelines' parametric fitters.

        First come the two of the time transform, under lifelines' names. At degree 0 they are
        those of its Weibull, log-logistic or log-normal fit. At a higher degree the weights
        after the first follow. The parameters then stand in for each other, so judge the fit by
        the limits of its curves. A weight of 0 has no standard error. Any cure fraction comes
        last, with limits from its logit and no test.

        In a smooth fit, only the cure fraction's error is pooled: the other parameters mean
        something else in each candidate baseline. `print_summary` leaves out its weights.
        """
        return parameter_table(self._result, self.alpha)

    def _printed_table(self) -> pd.DataFrame:
        table = self.summary
        return table.filter(regex="^(?!weight_)", axis=0) if self._result.model.prior else table

    def _describe(self, decimals: int) -> Summary:
        return one_sample_summary(self._result, type(self).__name__, decimals)

    def percentile(self, p: float, *, conditional_after: float | None = None) -> float:
        """Return the time at which survival falls to ``p``: inf, with a warning, if never.

        With ``conditional_after``, it is the time left for those who survive that long.
        """
        check_share("p", p)
        return self._number("percentile", p, conditional_after)

    def predict_with_confidence(
        self,
        quantity: str = "survival_function",
        times: ArrayLike | None = None,
        p: float | None = None,
        alpha: float | None = None,
        *,
        t: ArrayLike | None = None,
        conditional_after: float | None = None,
    ) -> pd.DataFrame:
        """Do as `MABLEAFTFitter.predict_with_confidence`, without a table or its ``subject``."""
        question = read_question(self._result, quantity, {"times": times, "t": t, "p": p})
        return self._predict_with_confidence(question, None, conditional_after, alpha).iloc[:, 1:]

    def predict_cure_fraction(self, conditional_after: float = 0.0) -> float:
        """Return the chance of never having the event, given survival to ``conditional_after``."""
        return self._number("cure_fraction", np.inf, conditional_after)

    def predict(
        self, times: ArrayLike, interpolate: bool = False, *, conditional_after: float | None = None
    ) -> pd.Series | float:
        """Return the exact survival function: a float for one time. ``interpolate`` is moot.

        Here and in all other methods, ``conditional_after`` is a time that was survived. ``times``
        then count from it.
        """
        values = self.survival_function_at_times(times, conditional_after=conditional_after)
        return float(values.iloc[0]) if len(values) == 1 else values

    def survival_function_at_times(
        self, times: ArrayLike, label: str | None = None, *, conditional_after: float | None = None
    ) -> pd.Series:
        """Return the survival function at ``times``, as a Series named ``label``."""
        return self._at_times("survival_function", times, label, conditional_after)

    def cumulative_density_at_times(
        self, times: ArrayLike, label: str | None = None, *, conditional_after: float | None = None
    ) -> pd.Series:
        """Return the distribution function at ``times``, as a Series named ``label``."""
        return self._at_times("cumulative_density", times, label, conditional_after)

    def cumulative_hazard_at_times(
        self, times: ArrayLike, label: str | None = None, *, conditional_after: float | None = None
    ) -> pd.Series:
        """Return the cumulative hazard at ``times``, as a Series named ``label``."""
        return self._at_times("cumulative_hazard", times, label, conditional_after)

    def hazard_at_times(
        self, times: ArrayLike, label: str | None = None, *, conditional_after: float | None = None
    ) -> pd.Series:
        """Return the hazard at ``times``, as a Series named ``label``."""
        return self._at_times("hazard", times, label, conditional_after)

    def density_at_times(
        self, times: ArrayLike, label: str | None = None, *, conditional_after: float | None = None
    ) -> pd.Series:
        """Return the density at ``times``, as a Series named ``label``."""
        return self._at_times("density", times, label, conditional_after)

    def subtract(self, other: UnivariateFitter) -> pd.DataFrame:
        """Return this survival function less that of ``other``, at the times of both."""
        return self._compare(other, np.subtract, "diff")

    def divide(self, other: UnivariateFitter) -> pd.DataFrame:
        """Return this survival function over that of ``other``, at the times of both."""
        return self._compare(other, np.divide, "ratio")

    @np.errstate(divide="ignore", invalid="ignore")
    def _compare(self, other: UnivariateFitter, operation: np.ufunc, name: str) -> pd.DataFrame:
        # lifelines would take the other's main estimate, which may be a cumulative hazard.
        if len(getattr(other, "survival_function_", pd.DataFrame()).columns) != 1:
            raise TypeError(
                f"This {type(other).__name__} has no single survival function to compare with. "
                "Fit it first, or compare `cumulative_hazard_at_times` of both."
            )
        times = np.union1d(self.timeline, other.survival_function_.index)
        curves = (each.survival_function_at_times(times).to_numpy() for each in (self, other))
        return pd.DataFrame({name: operation(*curves)}, times)

    def plot_survival_function(self, **kwargs: Any) -> Axes:
        """Plot the survival function, with the options of lifelines' plots, such as ``ax``.

        ``at_risk_counts=True`` adds the table of `add_at_risk_counts`. With ``conditional_after``,
        the curve starts at that time: by default the first entry, where everyone enters late.
        """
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

    def plot_fit(
        self,
        ax: Axes | None = None,
        *,
        conditional_after: float = 0.0,
        at_risk_counts: bool = False,
    ) -> Axes:
        """Plot the survival function on top of Turnbull's estimate, like lifelines' ``cdf_plot``.

        With delayed entry, both are conditional on survival to the first entry. With right
        truncation or an uncertain origin, both are of the times as they were observed.

        Parameters
        ----------
        ax : Axes, optional
        conditional_after : float, default 0.0
            A later time than the first entry, on survival to which both are conditional.
        at_risk_counts : bool, default False
            Whether to count the subjects still under observation in a table below.

        Returns
        -------
        Axes
        """
        result, start = self._result, self._result.time(conditional_after, "conditional_after")
        at_risk = read_at_risk_counts(at_risk_counts, result.columns)
        ax = plot_fit(result, result.observations, result.effects, self.label, ax, start)
        if at_risk:
            draw_at_risk_counts(ax, {self.label: result.observations}, result.columns)
        return ax

    def plot_qq(self, ax: Axes | None = None) -> Axes:
        """Plot the quantiles of Turnbull's estimate against the fitted ones, like ``qq_plot``.

        Each step of the estimate is a bar over the times at which it may lie. A correct model
        follows the diagonal. Delayed entry is treated as in `plot_fit`. Right truncation and an
        uncertain origin are refused.

        Parameters
        ----------
        ax : Axes, optional

        Returns
        -------
        Axes
        """
        return plot_quantiles(self._result, ax)

    def _fit_arrays(self, arguments: LifelinesArrayArguments, censoring: CensoringKind) -> Self:
        settings, alpha = self._baseline_settings(AFT), self._read_alpha(arguments.alpha)
        ci_labels = arguments.ci_labels
        if ci_labels is not None and len(ci_labels) != 2:
            raise ValueError(
                "ci_labels must hold two names: the lower limit's and the upper limit's."
            )

        def read() -> tuple[Data, Options]:
            data = arguments.read(censoring, settings.keeps_instants)
            refuse_combinations(settings, False, data.design.cure is not None, data.columns)
            zeros, robust = np.zeros(len(data.design.columns)), data.columns.is_sampled
            options = Options(settings, zeros, 0.0, zeros, zeros > 0, robust=robust)
            return with_added_terms(data, options, [])

        self._fit_data(read, arguments.timeline, arguments.show_progress)
        self.alpha, self._ci_labels = alpha, None if ci_labels is None else list(ci_labels)
        if arguments.label is not None:
            self._label = arguments.label
        return self

    def _number(self, quantity: str, at: float, after: object = None) -> float:
        after = None if after is None else self._result.time(after, "conditional_after")
        return (
            self._predict(Question(quantity, np.array([at], float)), None, after).to_numpy().item()
        )

    def _at_times(
        self, quantity: str, times: ArrayLike, label: str | None = None, after: object = None
    ) -> pd.Series:
        question = Question(quantity, read_times(times, self._result.columns.unit))
        curve = self._predict(question, None, after)[0]
        curve.name = self.label if label is None else label
        return curve

    def _limits(self, quantity: str, span: Span) -> pd.DataFrame:
        ends = self._predict_with_confidence(Question(quantity, span.times), None, span.after, None)
        names = [f"{self.label}_{end}_{1 - self.alpha:g}" for end in ("lower", "upper")]
        return pd.DataFrame(ends.iloc[:, -2:].to_numpy(), span.axis, self._ci_labels or names)

    def _plot(self, quantity: str, kwargs: dict[str, Any]) -> Axes:
        span = read_span(self._result, None, kwargs.pop("conditional_after", None))
        style, at_risk = split_style(self._result, span, kwargs)
        (label,), ax = with_label([self.label], style), or_current(style.pop("ax", None))
        style = {"drawstyle": "default", "label": as_text(label), **style}
        (side := drawn_on(ax, style)).set_ylabel(span.label(quantity.replace("_", " ")))
        drawn, top = len(side.lines), side.get_ylim()[1] if side.lines else 0.0

        def on_axis(name: str, times: Floats) -> pd.Series:
            elapsed = np.maximum(np.subtract(times, span.axis[0] - span.times[0]), 0.0)
            return self._at_times(name, elapsed, after=span.after)

        with warn_once(), keeping_legend(ax):
            curve = on_axis(quantity, span.axis).set_axis(span.axis).to_frame()
            # lifelines' plot reads these attributes of a fitter.
            view = {f"{quantity}_": curve, "timeline": span.axis, "_label": label}
            view[f"confidence_interval_{quantity}_"] = self._limits(quantity, span)
            view |= {f"{q}_at_times": partial(on_axis, q) for q in (quantity, "survival_function")}
            view["event_table"] = self.event_table if style.get("show_censors") else None
            _plot_estimate(SimpleNamespace(**view), f"{quantity}_", ax=side, **style)
        if quantity not in ("survival_function", "cumulative_density"):
            cut_off_band(side, curve.to_numpy(), top)
        groups = {label: np.arange(len(self._result.labels))} if at_risk else {}
        return annotate_time(ax, self._result, span, start_at_zero(side).lines[drawn:], groups)
