"""The regression fitters as a scikit-learn estimator. It needs the extra ``sklearn``."""

from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from ._lock import lock_public_names
from ._messages import check_choice, check_size, refuse_missing
from ._typing import Floats
from .engine.model._effects import Effects
from .fitters._aft_ph_po import MABLEAFTFitter, MABLEPHFitter, MABLEPOFitter
from .inference._new_data import extending_splines, read_cases, read_subjects
from .inference._result import Result
from .inference.diagnostics._scoring import lateness_of
from .inference.predictions._quantities import predict
from .inputs.design._blocks import Blocks
from .inputs.options._arguments import Resolution
from .inputs.options._coefficients import coefficient_positions
from .inputs.table._alignment import by_label, is_reordered
from .inputs.table._columns import as_column, parse_numbers, to_pandas

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "lifelines_mable.sklearn needs scikit-learn 1.6 or later. Install the extra, as with "
        '`pip install ".[sklearn]"`.'
    ) from error

__all__ = ["MABLERegressor"]

_FITTERS = {"aft": MABLEAFTFitter, "ph": MABLEPHFitter, "po": MABLEPOFitter}
_SETTINGS = ("penalizer", "l1_ratio", "degree", "degree_selection", "time_transform", "tau")
_OWN_COLUMNS = ("lower bound", "upper bound", "sample_weight")
_FORMS_OF_Y = (
    "y must be two columns, the lower and the upper bounds, or a structured array of a boolean "
    "event and a time"
)


class MABLERegressor(RegressorMixin, BaseEstimator):
    """A regression for censored times, for scikit-learn's pipelines and model selection.

    Parameters
    ----------
    model : {"aft", "ph", "po"}, default "aft"
        Accelerated failure time, proportional hazards or proportional odds.
    penalizer, l1_ratio, degree, degree_selection, time_transform, tau
        As in `lifelines_mable.MABLEAFTFitter`. The baseline holds the intercept, so without a
        penalty an encoder must drop a level, as ``OneHotEncoder(drop="first")`` does.
    formula, ancillary, cure, weights_type, resolution, time_varying_effects
        As in `lifelines_mable.MABLEAFTFitter.fit`, but ``ancillary`` is no table. Columns without
        names are ``x0``, ``x1``, ... in a formula.

    Attributes
    ----------
    fitter_ : MABLEAFTFitter, MABLEPHFitter or MABLEPOFitter
        The fit, with its summary and curves.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if the columns of ``X`` have names.
    coef_ : ndarray of shape (n_features_in_,)
        Each feature's coefficient in the main block of ``fitter_.params_``: 0 if the formula
        leaves it out. It does not exist if a feature has several, or is transformed.
    unique_times_ : ndarray
        The distinct finite bounds of the training rows.

    Examples
    --------
    >>> from lifelines_mable.datasets import load_breast_cosmesis
    >>> df = load_breast_cosmesis()
    >>> regressor = MABLERegressor().fit(df[["treat"]], df[["left", "right"]])
    >>> regressor.predict(pd.DataFrame({"treat": ["RT", "RCT"]})).round(1)
    array([40.3, 22.3])
    """

    # A pickle holds a regressor's own attributes alone. scikit-survival reads the second name too.
    resolution: Resolution = "auto"
    time_varying_effects: str | None = None
    _predict_risk_score = False

    def __init__(
        self,
        model: str = "aft",
        *,
        penalizer: ArrayLike = 0.0,
        l1_ratio: float = 0.0,
        degree: int | Iterable[int] | None = None,
        degree_selection: str = "auto",
        time_transform: str = "auto",
        tau: float | None = None,
        formula: str | None = None,
        ancillary: bool | str | None = None,
        cure: bool | str | None = None,
        weights_type: str = "auto",
        resolution: Resolution = "auto",
        time_varying_effects: str | None = None,
    ) -> None:
        self.model = model
        self.penalizer = penalizer
        self.l1_ratio = l1_ratio
        self.degree = degree
        self.degree_selection = degree_selection
        self.time_transform = time_transform
        self.tau = tau
        self.formula = formula
        self.ancillary = ancillary
        self.cure = cure
        self.weights_type = weights_type
        self.resolution = resolution
        self.time_varying_effects = time_varying_effects

    def fit(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model. The rows of ``X`` and ``y`` are matched by position.

        Parameters
        ----------
        X : array-like, sparse matrix or DataFrame of shape (n, n_features)
            A pandas, polars or pyarrow table may hold text and categories.
        y : array-like of shape (n, 2), or structured array of shape (n,)
            The bounds of each event, as in `lifelines_mable.MABLEAFTFitter.fit`. Or, as in
            scikit-survival, whether the event was seen and the time of it or of censoring.
        sample_weight : array-like of shape (n,), optional
            Read as ``weights_type`` says. Unless that is "sampling", their sum is the sample size.
            A Series with the rows' labels is matched by label.

        Returns
        -------
        self
        """
        check_choice("model", self.model, _FITTERS)
        if isinstance(self.ancillary, pd.DataFrame):
            raise TypeError(
                "ancillary must be True or a formula here. Put the table's columns in X."
            )
        settings = {name: getattr(self, name) for name in _SETTINGS}
        fitter = _FITTERS[self.model](**settings)
        # Reading X changes an estimator, and a failure must leave the earlier fit whole.
        fitted = copy(self)
        table, (lower, upper, weights) = fitted._table(X, y, sample_weight, reset=True)
        fitted.fitter_ = fitter.fit(
            table,
            lower,
            upper,
            formula=self.formula,
            weights_col=weights,
            weights_type=self.weights_type,
            ancillary=self.ancillary,
            cure=self.cure,
            resolution=self.resolution,
            time_varying_effects=self.time_varying_effects,
        )
        fitted._predict_risk_score = _is_structured(y)
        self.__dict__ = fitted.__dict__
        return self

    def predict(self, X: Any) -> Floats:
        """Predict what the form of ``y`` in `fit` calls for: risk scores or median times.

        Parameters
        ----------
        X : array-like, sparse matrix or DataFrame of shape (n, n_features)

        Returns
        -------
        ndarray of shape (n,)
            After scikit-survival's structured array it is `predict_risk`, as in that library's
            estimators. After two columns of bounds it is `predict_median`.
        """
        return self.predict_risk(X) if self._predict_risk_score else self.predict_median(X)

    def predict_median(self, X: Any, *, conditional_after: ArrayLike | None = None) -> Floats:
        """Predict the median times.

        Parameters
        ----------
        X : array-like, sparse matrix or DataFrame of shape (n, n_features)
        conditional_after : float or array-like of shape (n,), optional
            A time that each row is known to have survived. The result is the time left.

        Returns
        -------
        ndarray of shape (n,)
            It is infinite, with a warning, where half or more never have the event.
        """
        effects, after = self._effects(X, conditional_after)
        return predict(self.fitter_._result, "percentile", np.array([0.5]), effects, after)[0]

    def predict_risk(self, X: Any) -> Floats:
        """Predict risk scores, as scikit-survival's metrics take them.

        Parameters
        ----------
        X : array-like, sparse matrix or DataFrame of shape (n, n_features)

        Returns
        -------
        ndarray of shape (n,)
            Larger means earlier, in the order that the fit's concordance uses. They are finite.
        """
        effects, _ = self._effects(X)
        return -lateness_of(self.fitter_._result, effects)

    def predict_survival_function(
        self, X: Any, return_array: bool = False, *, conditional_after: ArrayLike | None = None
    ) -> np.ndarray:
        """Predict survival curves, in the form that scikit-survival's estimators give them.

        Parameters
        ----------
        X : array-like, sparse matrix or DataFrame of shape (n, n_features)
        return_array : bool, default False
            Whether to return the curves' values at ``unique_times_``.
        conditional_after : float or array-like of shape (n,), optional
            A time that each row is known to have survived. The curves' times then count from it.

        Returns
        -------
        ndarray of shape (n,) or (n, n_unique_times)
            By default, a function of time for each row. It is exact at any time, and has
            ``unique_times_`` and its values there as the attributes ``x`` and ``y``.
        """
        return self._curves("survival_function", X, return_array, conditional_after)

    def predict_cumulative_hazard_function(
        self, X: Any, return_array: bool = False, *, conditional_after: ArrayLike | None = None
    ) -> np.ndarray:
        """Predict cumulative hazards, in the manner of `predict_survival_function`."""
        return self._curves("cumulative_hazard", X, return_array, conditional_after)

    @property
    def coef_(self) -> Floats:
        """The log time ratios of the AFT model, or the log hazard or odds ratios of the others."""
        check_is_fitted(self, "fitter_")
        result = self.fitter_._result
        main = Blocks(result.design.main)
        places = [coefficient_positions(name, main, "").get("", []) for name in self._names]
        if max(map(len, places)) > 1 or sum(map(len, places)) != len(main.main.columns):
            # Feature selectors would match the coefficients to the features by position.
            raise AttributeError(
                "There is no coef_, as the coefficients are not one for each feature. Read "
                "fitter_.params_, or encode the features before the fit."
            )
        return np.array([result.coef[each].sum() for each in places])

    @property
    def _names(self) -> list[str]:
        numbered = (f"x{i}" for i in range(self.n_features_in_))
        return list(getattr(self, "feature_names_in_", numbered))

    @property
    def unique_times_(self) -> Floats:
        """The times of the curves that are returned as arrays."""
        check_is_fitted(self, "fitter_")
        return self.fitter_.timeline

    def score(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> float:
        """Return the mean log-likelihood of the rows. Higher is better.

        Parameters
        ----------
        X, y, sample_weight
            As in `fit`.

        Returns
        -------
        float
        """
        check_is_fitted(self, "fitter_")
        return self.fitter_.score(self._table(X, y, sample_weight, reset=False)[0])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.target_tags.positive_only = True
        tags.input_tags.categorical = tags.target_tags.two_d_labels = True
        # The score is no R-squared.
        tags.regressor_tags.poor_score = True
        return tags

    def _effects(self, X: Any, after: object = None) -> tuple[Effects, Floats | None]:
        check_is_fitted(self, "fitter_")
        result = self.fitter_._result
        table = read_subjects(result, self._features(X, reset=False)[0])
        cases = extending_splines(result, lambda each: read_cases(each, table, after), "prediction")
        return result.effects_of(cases.covariates), cases.after

    def _curves(self, quantity: str, X: Any, as_array: bool, given: object) -> np.ndarray:
        (effects, after), result = self._effects(X, given), self.fitter_._result
        if as_array:
            return predict(result, quantity, self.unique_times_, effects, after).T
        each = (slice(i, i + 1) for i in range(effects.size))
        curves = (
            _Curve(result, quantity, effects[i], after if after is None else after[i]) for i in each
        )
        return np.fromiter(curves, object)

    def _features(self, X: Any, reset: bool) -> tuple[pd.DataFrame, list[str]]:
        """Return a table of ``X`` with unit weights, and free names for the bounds and weights."""
        if isinstance(X := to_pandas(X), pd.DataFrame):
            validate_data(self, X, reset=reset, skip_check_array=True)
        else:
            X = validate_data(
                self, X, reset=reset, accept_sparse="csr", ensure_min_samples=1 + reset
            )
            request = f"{X.shape[0]:,} rows with {X.shape[1]:,} dense columns"
            check_size(X.shape[0] * X.shape[1], request, "Use fewer features.")
            X = pd.DataFrame(X.toarray() if sparse.issparse(X) else X)
        names, own = self._names, list(_OWN_COLUMNS)
        while set(own) & set(names):
            own = [f"{name}_" for name in own]
        # With a weight no row is blank, so none is skipped.
        return X.set_axis(names, axis=1).assign(**{own[-1]: 1.0}), own

    def _table(
        self, X: Any, y: Any, sample_weight: ArrayLike | None, reset: bool
    ) -> tuple[pd.DataFrame, list[str]]:
        table, own = self._features(X, reset)
        sample_weight = _in_order_of_rows(X, y, sample_weight)
        for name, values in zip(own, (*_bounds(y), sample_weight), strict=True):
            if values is not None:
                table[name] = as_column(np.asarray(values), name, len(table)).array
        return table, own


@dataclass(frozen=True, eq=False, repr=False)
class _Curve:
    """One subject's curve, with the attributes of scikit-survival's step functions."""

    result: Result
    quantity: str
    subject: Effects
    after: Floats | None
    domain = (0.0, np.inf)

    def __call__(self, times: ArrayLike) -> Floats | float:
        at = self.result.times(times)
        values = predict(self.result, self.quantity, at, self.subject, self.after)[:, 0]
        return values if np.ndim(times) else values.item()

    @property
    def x(self) -> Floats:
        return self.result.times()

    @property
    def y(self) -> Floats | float:
        return self(self.x)


def _in_order_of_rows(X: Any, y: Any, sample_weight: Any) -> Any:
    """Return the weights in the order of the rows. X and y go by position, as in scikit-learn."""
    labels = [each.index for each in (X, y) if isinstance(each, pd.DataFrame)]
    if labels and is_reordered(y, labels[0]):
        raise ValueError(
            "X and y have the same labels in another order, and scikit-learn matches them by "
            "position. To match by label, pass `y.loc[X.index]`. If the positions are right, pass "
            "`y.to_numpy()`."
        )
    own = sample_weight.index if isinstance(sample_weight, pd.Series) else None
    if own is None or not labels or any(map(own.equals, labels)):
        return sample_weight
    return by_label(sample_weight, labels[0], "sample_weight")


def _is_structured(y: Any) -> bool:
    return isinstance(y, np.ndarray) and bool(y.dtype.names)


def _bounds(y: Any) -> tuple[Any, Any]:
    """Return the lower and the upper bounds, still unread."""
    if y is None:
        raise ValueError(
            f"This estimator requires y to be passed, but the target y is None. {_FORMS_OF_Y}."
        )
    y = y if isinstance(y := to_pandas(y), pd.DataFrame) else np.asarray(y)
    if _is_structured(y):
        if (
            y.ndim != 1
            or len(y.dtype) != 2
            or y.dtype[0].kind != "b"
            or y.dtype[1].kind not in "iuf"
        ):
            raise ValueError(f"{_FORMS_OF_Y}, not the fields {y.dtype}.")
        event, time = (y[name] for name in y.dtype.names)
        refuse_missing(np.isnan(time), pd.Series(time, name=y.dtype.names[1]))
        return time, np.where(event, time, np.inf)
    if y.shape[1:] != (2,):
        raise ValueError(
            f"{_FORMS_OF_Y}, not of shape {y.shape}. Give exact times in both columns."
        )
    lower, upper = (column for _, column in pd.DataFrame(y).items())
    flags, times = (parse_numbers(column)[0] for column in (lower, upper))
    if set(np.unique(flags)) == {0, 1} and np.isfinite(times).all() and np.unique(times).size > 2:
        raise ValueError(
            "The first column of y holds only 0 and 1. If it flags the events, pass a structured "
            "array, as from `sksurv.util.Surv`. If it holds lower bounds, write 0 as -inf."
        )
    return lower, upper


lock_public_names(__name__)
