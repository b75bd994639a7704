"""What every fitter shares: one result, its attributes, and how it is stored."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceWarning
from lifelines.utils import CensoringType
from matplotlib.axes import Axes

from .._messages import (
    check_alpha,
    check_choice,
    check_count,
    listing,
    read_switch,
    warn,
    warn_once,
)
from .._typing import Floats
from ..engine._settings import Settings
from ..engine.model._links import Link
from ..engine.model._parameters import Model
from ..engine.selection._criteria import DegreePath
from ..inference._fit import fit
from ..inference._new_data import Subjects, read_cases, read_subjects
from ..inference._result import Result
from ..inference.coefficients._penalised import spike_table
from ..inference.diagnostics._quick_check import with_term_check
from ..inference.predictions._questions import Question
from ..inference.predictions._subjects import limits_of_cases, predict_cases
from ..inputs._training import Data, Options
from ..inputs.options._baseline import idle_selection, read_settings, reusable_degree
from ..inputs.outcome._observations import count_kinds
from ..plotting._degree_path import plot_candidates, plot_degree_path
from ..storage import _formats as storage
from ._fit_progress import fit_progress, print_choices
from ._summary import Summary
from ._summary_printer import SummaryPrinter

# Even the smallest float has its last digit within this many decimal places.
_MAX_DECIMALS = 350
_REBUILT = ("_stored_result", "_censoring_type")


class UnavailableError(ValueError, AttributeError):
    """A fitter has no such result. As an AttributeError, it lets `hasattr` work."""


class FittedBaseline:
    """The attributes of a fit. All are read from one result, which only a success replaces."""

    alpha: float
    degree: int | Iterable[int] | None
    degree_selection: str
    time_transform: str
    tau: float | None
    solver: str
    _stored_result: Result | None = None

    @property
    def _result(self) -> Result:
        if self._stored_result is None:
            raise UnavailableError(
                f"This {type(self).__name__} is not fitted yet. Call `fit` first."
            )
        return self._stored_result

    def _set_result(self, result: Result | None) -> None:
        self._stored_result = result
        self._censoring_type = None if result is None else CensoringType(result.columns.censoring)

    def _fit_data(
        self, read: Callable[[], tuple[Data, Options]], timeline: object, show_progress: bool
    ) -> None:
        show_progress = read_switch("show_progress", show_progress)
        with warn_once() as about_input:
            data, options = read()
        merged, strays = data.labels_read or ((), "")
        try:
            with fit_progress(show_progress, data, options.settings) as progress:
                result, notes = fit(data, options, progress, timeline)
        except ValueError as error:
            # A stray level is named by no coefficient if it is the reference.
            error.args = (f"{error}{strays}",)
            raise
        notes = [type(n)(f"{n}{strays * isinstance(n, ConvergenceWarning)}") for n in notes]
        if show_progress:
            print_choices(result)
        # If the user has turned warnings into errors, the earlier fit must stay in place.
        idle = list(idle_selection(self.degree_selection, options.settings))
        warn(*notes, *idle)
        said = tuple(map(str, [*about_input, *notes, *idle]))
        result = replace(result, warnings=said, merged=merged, factors=data.factors)
        self._set_result(with_term_check(result, data))

    def _baseline_settings(
        self, link: Link, has_x0: bool = False, open_ended: bool = True
    ) -> Settings:
        self.degree = reusable_degree(self.degree)
        choice = self.degree, self.degree_selection, self.time_transform, self.tau, self.solver
        return read_settings(link, *choice, has_x0, open_ended)

    def _read_alpha(self, alpha: float | None) -> float:
        alpha = self.alpha if alpha is None else alpha
        check_alpha(alpha)
        return alpha

    def __getstate__(self) -> storage.State:
        attributes = {key: value for key, value in vars(self).items() if key not in _REBUILT}
        return storage.to_state(attributes, self._stored_result)

    def __setstate__(self, state: storage.State) -> None:
        attributes, result = storage.from_state(state)
        vars(self).update(attributes)
        self._set_result(result)

    def __repr__(self) -> str:
        name = f"lifelines_mable.{type(self).__name__}"
        if self._stored_result is None:
            return f"<{name}>"
        counts = count_kinds(self._result.as_recorded, self._result.columns)
        kinds = ", ".join(f"{count:.10g} {kind}" for kind, count in counts.items() if count)
        return f"<{name}: fitted with {sum(counts.values()):.10g} total observations: {kinds}>"

    @property
    def degree_(self) -> int | pd.Series:
        """The degree of the Bernstein polynomial. At 0 the model is parametric.

        A smooth baseline has a high degree, and `effective_df_` says how flexible it is.

        With strata or transitions this is a Series, as are `time_transform_` and the weights.
        """
        return self._per_baseline(lambda model: model.degree, "degree")

    @property
    def time_transform_(self) -> str | pd.Series:
        """The chosen time transform."""
        return self._per_baseline(lambda model: model.transform.name, "time_transform")

    @property
    def tau_(self) -> float | None:
        """The end of the linear transform, or None for the others."""
        return self._result.tau

    @property
    def baseline_weights_(self) -> Floats | pd.Series:
        """The ``degree_ + 1`` mixture weights, then the mass beyond tau if the model has one."""
        return self._per_baseline(lambda model: model.weights.copy(), "weights")

    @property
    def degree_path_(self) -> pd.DataFrame:
        """The fits that the baseline was chosen from, indexed by degree.

        The columns are ``log_likelihood``, ``AIC``, ``BIC``, ``change_point_statistic`` and
        ``converged``. A smooth fit lists its candidates, and adds their ``time_transform``, the
        size ``s`` of their prior and their ``weight`` in the limits. Those far behind the best
        are fitted roughly, or left out. Other fits list the degrees of the chosen transform.

        With strata, the index begins with the stratum, and the figures are those of the whole fit.
        With transitions it begins with the transition, and they compare only within that one.
        """
        tables, labels = path_tables(self._result), self._result.baseline_labels
        return tables[0] if labels is None else pd.concat(tables, keys=labels)

    @property
    def spikes_(self) -> pd.DataFrame:
        """Each spike's ``time``, and its ``probability`` for an average subject at risk then.

        With strata or transitions, the index begins with those.
        """
        names, labels = ["time", "probability"], self._result.baseline_labels
        tables = [pd.DataFrame(spike_table(p).T, columns=names) for p in self._result.baseline_fits]
        return tables[0] if labels is None else pd.concat(tables, keys=labels)

    @property
    def convergence_(self) -> pd.Series:
        """``converged``, ``iterations`` and ``kkt_residual`` of the chosen fit.

        The residual is the largest violation, per observation, of a zero gradient and of
        Guan's Theorem 1. A converged fit has at most 1e-7.
        """
        return pd.Series(self._result.convergence._asdict(), dtype=object)

    @property
    def log_likelihood_(self) -> float:
        """The log-likelihood at the maximum, without any penalty or prior.

        The chance of a rounded time is divided by its step, so that it compares with a density.
        A smooth fit's estimates are corrected for their bias, so they score slightly below this.
        """
        return self._result.reported_log_likelihood

    @property
    def effective_df_(self) -> float:
        """The effective number of parameters, the baseline's included.

        The weights of a smooth baseline count only as far as the data, and not their prior,
        determine them. In other fits this is the number of free parameters.
        """
        return float(self._result.n_parameters)

    @property
    def AIC_(self) -> float:
        """Akaike's criterion, which counts `effective_df_` parameters."""
        return self._result.aic

    @property
    def BIC_(self) -> float:
        """The Bayesian criterion, with the total weight as the sample size."""
        return self._result.bic

    @property
    def lower_bound(self) -> pd.Series:
        """The training rows' lower bounds, as they were read and cut at entry.

        With an uncertain origin, the bounds are the shortest and the longest possible delay.
        """
        return self._per_row(self._result.observations.lower, "lower_bound")

    @property
    def upper_bound(self) -> pd.Series:
        """The training rows' upper bounds."""
        return self._per_row(self._result.observations.upper, "upper_bound")

    @property
    def durations(self) -> pd.Series:
        """The training rows' largest finite bounds, with rounded times as they were given."""
        return self._per_row(self._result.as_recorded.last_seen, "durations")

    @property
    def event_observed(self) -> pd.Series:
        """Which training rows are exact, as in lifelines."""
        lower, upper, *_ = self._result.as_recorded
        return self._per_row(lower == upper, "event_observed")

    @property
    def entry(self) -> pd.Series:
        """The training rows' entry times."""
        return self._per_row(self._result.observations.entry, "entry")

    @property
    def weights(self) -> pd.Series:
        """The training rows' weights. Sampling weights sum to the effective sample size."""
        return self._per_row(self._result.observations.weights, "weights")

    def _per_baseline(self, read: Callable[[Model], Any], name: str) -> Any:
        values, labels = list(map(read, self._result.model.strata)), self._result.baseline_labels
        return values[0] if labels is None else pd.Series(values, labels.copy(), name=name)

    def _predict(
        self, question: Question, df: Subjects | None, after: object, ancillary: object = None
    ) -> pd.DataFrame:
        """Return a quantity with a row for each of its points, and a column for each subject."""
        result = self._result
        cases = read_cases(result, read_subjects(result, df, ancillary), after)
        values = predict_cases(result, question, cases)
        curves = pd.DataFrame(values, question.points, cases.df.index, copy=False)
        if result.columns.unit is not None:
            # The metrics read what the times are counted in.
            curves.attrs["unit"] = result.columns.unit
        return curves

    def _predict_with_confidence(
        self, question: Question, df: Subjects | None, after: object, alpha: float | None
    ) -> pd.DataFrame:
        cases = read_cases(self._result, read_subjects(self._result, df), after)
        found = limits_of_cases(self._result, question, cases, self._read_alpha(alpha))
        table = {"subject": cases.df.index.to_flat_index().repeat(question.points.size)}
        if question.has_times:
            table["time"] = np.tile(question.points, len(cases.df))
        for name, values in zip(("estimate", "lower", "upper"), found, strict=True):
            table[name] = values.T.ravel()
        return pd.DataFrame(table)

    def _per_row(self, values: Any, name: str) -> pd.Series:
        return pd.Series(values, self._result.labels, name=name, copy=True)

    def print_summary(
        self,
        decimals: int = 2,
        style: str | None = None,
        columns: list[str] | None = None,
        **kwargs: Any,
    ) -> None:
        """Print how the rows were read, what was fitted, the estimates, and what needs attention.

        The last part repeats the warnings of the fit, and says what to do about a failed check.

        Parameters
        ----------
        decimals : int, default 2
        style : {"ascii", "html", "latex"}, optional
            By default HTML in a notebook, and text elsewhere.
        columns : list of str, optional
            The columns of ``summary`` to show. By default all but ``cmp to`` and ``-log2(p)``.
        **kwargs
            More lines for the header.
        """
        check_count("decimals", decimals, 0, _MAX_DECIMALS)
        if style is not None:
            check_choice("style", style, ("ascii", "html", "latex"))
        columns = [columns] if isinstance(columns, str) else columns
        known = (table := self._printed_table()).columns
        if unknown := [name for name in (() if columns is None else columns) if name not in known]:
            warn(f"The summary has no column {listing(unknown)}. It has {list(known)}.")
        summary = self._describe(decimals)
        summary.above[1:1] = kwargs.items()
        printer = SummaryPrinter(summary, table, decimals, columns)
        printer.print(style)

    def _describe(self, decimals: int) -> Summary:
        raise NotImplementedError

    def _printed_table(self) -> pd.DataFrame:
        raise NotImplementedError

    def plot_degree_path(self, ax: Axes | None = None) -> Axes:
        """Plot the log-likelihood and the selection criterion by degree, and mark the choice.

        For a smooth fit, it draws the weight of each candidate.

        Parameters
        ----------
        ax : Axes, optional
            By default the current axes.

        Returns
        -------
        Axes
        """
        return plot_path_of(self._result, ax)


def plot_path_of(result: Result, ax: Axes | None) -> Axes:
    """Plot the fits that a result's baselines were chosen from."""
    table, criterion = path_tables(result)[0], result.options.settings.criterion
    if result.is_smooth:
        return plot_candidates(table, ax)
    column = "change_point_statistic" if criterion == "change_point" else criterion.upper()
    return plot_degree_path(table, column, result.model.strata[0].degree, ax)


def path_tables(result: Result) -> list[pd.DataFrame]:
    """Return the table of candidates of each baseline."""
    widths = 0.0 if result.transitions or result.name else result.log_widths
    return [_path_table(path, widths) for path in result.degree_paths]


def _path_table(path: DegreePath, log_widths: float) -> pd.DataFrame:
    columns: dict[str, object] = {
        "log_likelihood": path.log_likelihood - log_widths,
        "AIC": path.aic + 2 * log_widths,
        "BIC": path.bic + 2 * log_widths,
        "change_point_statistic": path.change_point,
        "converged": path.converged,
    }
    if path.sizes is not None:
        columns |= {"time_transform": path.transforms, "s": path.sizes, "weight": path.weights}
    return pd.DataFrame(columns, pd.Index(path.degrees, name="degree", copy=True))
