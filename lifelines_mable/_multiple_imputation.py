"""One answer from the fits of multiply imputed tables."""

from collections.abc import Callable, Iterable
from copy import copy
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ._messages import level, listing, warn, warn_once
from ._typing import Floats
from .engine.model._step_terms import SPIKE
from .fitters._predictions import PredictingFitter
from .fitters._summary import Summary
from .fitters._summary_printer import SummaryPrinter
from .inference.coefficients._ratios import droppable, penalised_rows, term_index
from .inference.coefficients._rubin import pooled_p_values, pooled_wald_test, rubins_rules
from .inference.coefficients._wald import t_laws
from .inputs.table._spelling import meant_name
from .plotting._effects import as_list

_LIMITS = ["estimate", "lower", "upper"]
_AREAS = ("restricted_mean", "time_lost", "time_in_state")
_UNBOUNDED = ("hazard", "cumulative_hazard", "density", "percentile", "expectation")


def pool(fits: Iterable[PredictingFitter]) -> "PooledFit":
    """Pool the fits of multiply imputed tables by Rubin's rules.

    Parameters
    ----------
    fits : iterable of fitters
        Two or more fits of one model with coefficients, each to one imputed table.

    Returns
    -------
    PooledFit
    """
    return PooledFit(fits)


def _averaged(name: str) -> Callable[..., Any]:
    def method(self: "PooledFit", df: Any = None, *args: Any, **kwargs: Any) -> Any:
        first, *others = self._each(name, df, *args, **kwargs)
        return sum(others, first) / len(self.fits)

    method.__name__, method.__doc__ = name, f"Return the mean of the fits' ``{name}``."
    return method


class PooledFit:
    """The coefficients, tests and predictions of `pool`.

    Each method takes the arguments of the fitters' own. Its ``df`` is one complete table, or a list
    with a table for each fit. Limits add the variance between the fits to that within them.

    Attributes
    ----------
    fits : list
        Copies of the fitters, for checks and for whatever is not pooled.
    """

    __module__ = "lifelines_mable"

    def __init__(self, fits: Iterable[PredictingFitter]) -> None:
        # A fitter's `fit` returns itself, so a list may hold its last fit many times over.
        given = [(copy(fit), getattr(fit, "_stored_result", None)) for fit in fits]
        self.fits: list[Any] = [fit for fit, _ in given]
        if len(self.fits) < 2 or not all(isinstance(f, PredictingFitter) for f in self.fits):
            raise ValueError("pool needs a list of two or more fitted regression models.")
        for number, fit in enumerate(self.fits):
            ours, first = _model_of(fit), _model_of(self.fits[0])
            if differ := [name for name in ours if ours[name] != first[name]]:
                raise ValueError(
                    f"Fits 0 and {number} differ in their {listing(differ)}. Fit one model to all "
                    "the imputed tables, with the same levels in the same order."
                )
        if len({result for _, result in given}) < len(given):
            warn("One fit is in the list twice, so limits are too narrow. Make a fitter per table.")

    predict_survival_function = _averaged("predict_survival_function")
    predict_cumulative_hazard = _averaged("predict_cumulative_hazard")
    predict_cumulative_incidence = _averaged("predict_cumulative_incidence")
    predict_hazard = _averaged("predict_hazard")
    predict_median = _averaged("predict_median")
    predict_percentile = _averaged("predict_percentile")
    predict_restricted_mean = _averaged("predict_restricted_mean")

    @property
    def params_(self) -> pd.Series:
        """The mean of the fits' coefficients."""
        return sum(fit.params_ for fit in self.fits) / len(self.fits)

    @property
    @np.errstate(all="ignore")
    def summary(self) -> pd.DataFrame:
        """The columns of a fit's ``summary``, and two more.

        ``z`` is referred to a t law with Barnard and Rubin's ``df``. ``missing information`` is the
        share of the variance that lies between the fits.
        """
        first, coef, ends = self.fits[0], self.params_, level(self.fits[0].alpha)
        tables = [fit.summary for fit in self.fits]
        names = ["coef", f"coef lower {ends}", f"coef upper {ends}", "se(coef)"]
        values = np.array([table[names] for table in tables], float).transpose(2, 0, 1)
        fits, errors = values[:3], values[3]
        own = np.array([t_laws(fit._result)[0][fit._reported] for fit in self.fits])
        full = np.minimum(own.mean(axis=0), self._full_df)
        lower, upper, p, df, share = rubins_rules(coef.to_numpy(), fits, first.alpha, own, full)
        lower = np.where(first._result.design.is_frailty[first._reported], lower.clip(0), lower)
        se = np.sqrt(np.mean(errors**2, 0) + (1 + 1 / len(tables)) * np.var(fits[0], 0, ddof=1))
        columns = dict(zip(names, (coef, lower, upper, se), strict=True))
        columns |= {n.replace("coef", "exp(coef)"): np.exp(columns[n]) for n in names[:3]}
        columns |= {"z": coef / se, "p": p, "-log2(p)": np.abs(np.log2(p))}
        return tables[0].assign(**columns, df=df, **{"missing information": share})

    def print_summary(self, decimals: int = 2, style: str | None = None) -> None:
        """Print `summary` as the fitters do, with any warnings of the fits."""
        said = dict.fromkeys(text for fit in self.fits for text in fit._result.warnings)
        above = [("model", type(self.fits[0]).__name__), ("imputations pooled", len(self.fits))]
        below = [("missing information", f"up to {self.summary['missing information'].max():.0%}")]
        SummaryPrinter(Summary(above, below, [*said]), self.summary, decimals, None).print(style)

    def term_tests(self, df: Any) -> pd.DataFrame:
        """Test each term of the fitters' ``term_tests`` against 0, given any of the imputed tables.

        Returns
        -------
        DataFrame
            An F ``statistic``, its ``df`` and ``denominator df``, ``p``, and which ``test`` it is:
            "D1" pools Wald tests, and "D2" the p-values of a term that bends or changes with time.
        """
        first, rows = self.fits[0], []
        results, main = [fit._result for fit in self.fits], first._block
        tested = droppable(results[0], df[0] if isinstance(df, list | tuple) else df, main)
        curves = [penalised_rows(result, tested, main) for result in results]
        covariances = np.array([fit.variance_matrix_ for fit in self.fits])
        coef, laws = np.array([fit.params_ for fit in self.fits]), t_laws(results[0])[0]
        for key, places in tested.items():
            if key in curves[0]:
                _, k, p = np.array([each[key][:3] for each in curves]).T
                rows.append((*pooled_p_values(p, k.mean()), "D2"))
            else:
                at, full = first._reported.cumsum()[places] - 1, min(self._full_df, *laws[places])
                test = pooled_wald_test(coef[:, at], covariances[:, at[:, None], at], full)
                rows.append((*test, "D1"))
        names = ["statistic", "df", "denominator df", "p", "test"]
        return pd.DataFrame(rows, term_index(list(tested), first._block_level), names)

    def predict_with_confidence(
        self, df: Any = None, quantity: str | None = None, times: Any = None, **kwargs: Any
    ) -> pd.DataFrame:
        """Return the mean of the fits' predictions, with pooled limits."""
        kwargs |= {"quantity": quantity, "times": times}
        return self._with_limits("predict_with_confidence", df, **kwargs)

    def predict_marginal(self, df: Any, quantity: str | None = None, **kwargs: Any) -> pd.DataFrame:
        """Return the mean of the fits' averages or contrasts, with pooled limits."""
        return self._with_limits("predict_marginal", df, quantity=quantity, **kwargs)

    def predict_ratio(
        self, df: Any, at: Any, by: Any = None, times: Any = None, **kwargs: Any
    ) -> pd.DataFrame:
        """Return the geometric mean of the fits' ratios, with pooled limits."""
        return self._with_limits("predict_ratio", df, at=at, by=by, times=times, **kwargs)

    @property
    def _full_df(self) -> float:
        return max(self.fits[0].weights.sum() - len(self.params_), 1.0)

    def _each(self, name: str, df: Any, *args: Any, **kwargs: Any) -> list[Any]:
        tables = df if isinstance(df, list | tuple) else [df] * len(self.fits)
        if len(tables) != len(self.fits):
            raise ValueError(f"df has {len(tables)} tables. Give one, or {len(self.fits)}.")
        with warn_once():
            each = zip(self.fits, tables, strict=True)
            found = [getattr(fit, name)(table, *args, **kwargs) for fit, table in each]
        keys = [_keys(table) for table in found]
        if not all(a.equals(b) for own in keys for a, b in zip(own, keys[0], strict=True)):
            raise ValueError(
                "The fits predict for different subjects, subgroups or times. Give times, tables "
                "with the same index, and subgroups with the same levels."
            )
        return found

    @np.errstate(all="ignore")
    def _with_limits(self, name: str, df: Any, **kwargs: Any) -> pd.DataFrame:
        """Pool the fits' own limits, on a scale that keeps them in the quantity's range."""
        alpha = self.fits[0]._read_alpha(kwargs.pop("alpha", None))
        first, *_ = tables = self._each(name, df, alpha=alpha, **kwargs)
        fits = np.array([table[_LIMITS] for table in tables], float).transpose(2, 0, 1)
        contrast = "ratio" if name == "predict_ratio" else kwargs.get("contrast")
        to_scale, back = _scale(kwargs.get("quantity"), contrast, first)
        mean = np.exp(np.log(fits[0]).mean(axis=0)) if contrast == "ratio" else fits[0].mean(axis=0)
        pooled = rubins_rules(to_scale(mean), to_scale(fits), alpha, np.inf, np.inf)
        # At the edge of the range there is no variance, but all the fits' intervals still bound it.
        ends, widest = back(np.array(pooled[:2])), (fits[1].min(axis=0), fits[2].max(axis=0))
        lower, upper = np.where(np.isnan(ends), widest, ends)
        table = first.assign(estimate=mean, lower=lower, upper=upper)
        if "p_interaction" in table:
            by = first[[meant_name(each, first.columns) for each in as_list(kwargs["by"])]]
            p = np.array([each["p_interaction"] for each in tables]).T
            tests = map(pooled_p_values, p, by.notna() @ (by.nunique() - 1))
            table["p_interaction"] = [test[-1] for test in tests]
        return table.assign(p=pooled.p) if contrast else table


def _scale(
    quantity: object, contrast: object, table: pd.DataFrame
) -> tuple[Callable[[Floats], Floats], ...]:
    """Return an unbounded scale, on which no contrast is 0, and its inverse."""
    if contrast == "difference":
        return np.positive, np.positive
    if contrast or quantity in _UNBOUNDED:
        return np.log, np.exp
    top = table["time"].to_numpy() if quantity in _AREAS else 1.0
    return lambda x: special.logit(x / top), lambda z: top * special.expit(z)


def _keys(found: Any) -> list[Any]:
    """Return what a prediction's values are of."""
    is_long = found.ndim == 2 and _LIMITS[0] in found
    return [found.loc[:, : _LIMITS[0]].iloc[:, :-1]] if is_long else found.axes


def _model_of(fit: PredictingFitter) -> dict[str, object]:
    result = fit._result
    return {
        "kind of model": (type(fit), result.model.link.name, result.columns.clock),
        "coefficients": (fit.params_.index.tolist(), result.options.held[fit._reported].tolist()),
        "penalised terms": [t.name for _, t in result.design.penalised() if t.kind != SPIKE],
        "strata": result.columns.strata,
        "number of rows": len(result.labels),
        "alpha": fit.alpha,
    }
