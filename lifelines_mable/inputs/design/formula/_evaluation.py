"""Running one expression on a table, with whatever it learnt from the training table."""

import builtins
from collections.abc import Callable, Hashable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from formulaic import FactorValues
from formulaic.transforms import TRANSFORMS

from ...._messages import OutsideRangeError, bounded_list, listing, refuse_rows
from .._variables import Variable
from .._width import MAX_COLUMNS, require_few_columns
from ._analysis import STATEFUL, Analysis
from ._compile import EVALUATION, compiled
from ._splines import smooth
from ._syntax import Expression

# The rows on which an expression is run again, to see whether it looks at the others.
_PROBED_ROWS = 200
_SUM_TO_ONE = ("cc", "cr", "cs")
_FUNCTIONS = TRANSFORMS | {"s": smooth}


@dataclass(frozen=True)
class Learnt:
    """What a formula keeps of the training table. Keys are the text of its parts."""

    #: The state of each call of a transform, such as the knots of a spline.
    transform_state: dict[str, Any] = field(default_factory=dict)
    #: The value of each part that sums up a column, such as ``age.mean()``.
    summaries: dict[str, Any] = field(default_factory=dict)
    factor_levels: dict[str, list[Any]] = field(default_factory=dict)
    #: The factors that drop a column if theirs add up to the intercept.
    reduced: set[str] = field(default_factory=set)
    #: The factors whose value for one row depends on the other rows.
    entangled: set[str] = field(default_factory=set)
    #: Whether splines go on past their range, unless their terms say otherwise. It is not stored.
    extends: bool = False


@dataclass
class Evaluation:
    """One run of an expression. Its code calls back into the public methods."""

    expression: Expression
    analysis: Analysis
    variables: Mapping[Hashable, Variable]
    columns: Mapping[str, Any]
    labels: pd.Index
    learnt: Learnt
    #: Whether this is the training table, so that ``learnt`` is to be filled.
    learning: bool
    #: Whether the run needed something that the fit did not keep.
    relearnt: bool = False

    def run(self) -> tuple[Any, bool]:
        """Return the expression's values, and whether those of one row depend on other rows."""
        try:
            values = self._values()
        except Exception as error:
            kind = OutsideRangeError if isinstance(error, OutsideRangeError) else ValueError
            raise kind(
                f"The term {self.expression.name!r} of the formula fails on this table. {error}"
            ) from error
        return values, self.relearnt or not (self.analysis.by_row or self._is_repeatable(values))

    def call(self, name: str, text: str, subject: str, /, *args: Any, **kwargs: Any) -> Any:
        """Call a function of formulaic or Python. ``subject`` is the text of the first argument."""
        if name in STATEFUL:
            return self._transform(name, text, subject, *args, **kwargs)
        if name == "C":
            return self._levels(subject, *args, **kwargs)
        if name == "hashed":
            return self._hashed(*args, **kwargs)
        if name == "Q":
            return self._series(*args)
        if name not in TRANSFORMS and not hasattr(builtins, name):
            raise NameError(f"There is no function {name!r}. Those of NumPy start with `np.`.")
        return (TRANSFORMS.get(name) or getattr(builtins, name))(*args, **kwargs)

    def part(self, text: str, compute: Callable[[], Any]) -> Any:
        """Return the value of a part. If it sums up the rows, that is the training table's."""
        if text in self.learnt.summaries:
            return deepcopy(self.learnt.summaries[text])
        value = compute()
        if pd.api.types.is_scalar(unwrapped(value)):
            self.relearnt |= not self.learning
        elif not (type(value) is np.ndarray and 2 * value.size <= len(self.labels)):
            return value
        if self.learning:
            self.learnt.summaries[text] = deepcopy(value)
        return value

    def level(self, text: str) -> Any:
        """Return text as the table's levels spell it, since their padding is gone."""
        for variable in (self.variables[name] for name in self.analysis.uses):
            if isinstance(spelling := variable.spelling(text), str):
                return spelling
        return text

    @staticmethod
    def as_floats(values: Any, kinds: str = "biu") -> Any:
        """Return whole numbers as floats, which have every power and difference."""
        is_array = isinstance(values, pd.Series | np.ndarray)
        return values.astype(float) if is_array and values.dtype.kind in kinds else values

    def _values(self) -> Any:
        scope = {name: self._series(name) for name in self.analysis.uses}
        scope |= {alias: scope.get(name) for alias, name in self.expression.aliases.items()}
        code = compiled(self.expression, frozenset(self.analysis.uses))
        values = eval(code, TRANSFORMS | scope | {EVALUATION: self})
        if pd.api.types.is_scalar(unwrapped(values)):
            return np.full(len(self.labels), values)
        return np.asarray(values) if isinstance(values, list | tuple | range) else values

    def _series(self, name: str) -> pd.Series:
        values = self.columns[name]
        if values.dtype.kind not in self.analysis.own_kinds:
            values = self.as_floats(values)
        return pd.Series(values, dtype=values.dtype, name=name, copy=True)

    def _transform(
        self, name: str, text: str, subject: str, data: Any, /, *args: Any, **kwargs: Any
    ) -> Any:
        options = dict(zip(STATEFUL[name], args, strict=False)) | kwargs
        sizes = [options.get(size) or 0 for size in ("df", "degree", "k")]
        require_few_columns(max(*sizes, np.size(options.get("knots", 0))))
        states = self.learnt.transform_state
        self.relearnt |= not self.learning and text not in states
        state = states.setdefault(text, {}) if self.learning else deepcopy(states.get(text, {}))
        if name == "bs" and self.learnt.extends:
            kwargs.setdefault("extrapolation", "extend")
        try:
            values = _FUNCTIONS[name](self.as_floats(data), *args, _state=state, **kwargs)
        except ValueError:
            if "upper_bound" in state and kwargs.get("extrapolation", name) in ("raise", "bs"):
                self._refuse_outside(self._column(data, subject), state)
            raise
        if name in _SUM_TO_ONE and state["constraints"] is None and self._is_reduced:
            return FactorValues(values, spans_intercept=True, drop_field=1)
        return values

    def _refuse_outside(self, column: pd.Series, state: dict[str, Any]) -> None:
        low, high = state["lower_bound"], state["upper_bound"]
        refuse_rows(
            ((column < low) | (column > high)).to_numpy(),
            column,
            f"lies outside the spline's range, {low:g} to {high:g},",
            "Fit with a wider `lower_bound=` and `upper_bound=` in that term, or with "
            "`extrapolation='extend'` or `extrapolation='clip'`.",
            error=OutsideRangeError,
        )

    def _levels(self, subject: str, data: Any, /, *args: Any, **kwargs: Any) -> Any:
        if kwargs.get("levels") is not None:
            levels = kwargs["levels"] = bounded_list("levels", kwargs["levels"], 100 * MAX_COLUMNS)
            require_few_columns(len(levels) - 1)
            column = self._column(data, subject)
            fix = f"Add it to the levels {listing(levels)}, or drop those rows."
            refuse_rows(~column.isin(levels).to_numpy(), column, "has another level", fix)
        return TRANSFORMS["C"](data, *args, **kwargs)

    def _hashed(
        self, data: Any, levels: int, contrasts: Any = None, *, spans_intercept: bool = False
    ) -> Any:
        require_few_columns(levels)
        buckets = np.asarray(TRANSFORMS["hashed"](data, levels))
        # As levels, empty buckets make no column.
        return TRANSFORMS["C"](
            buckets, contrasts, spans_intercept=spans_intercept or self._is_reduced
        )

    @property
    def _is_reduced(self) -> bool:
        return self.expression.name in self.learnt.reduced

    def _column(self, data: Any, subject: str) -> pd.Series:
        return pd.Series(np.asarray(data), self.labels, name=subject.strip("`"))

    def _is_repeatable(self, values: Any) -> bool:
        """Tell whether rows keep their values alone, twice over, and among a few in reverse."""
        size, expected = len(self.labels), _cells(values)
        spaced = np.arange(size)[:: -max(2, size // _PROBED_ROWS)]
        for rows in map(np.array, (spaced, [0], [size - 1], [size // 2] * 2)):
            columns = {name: self.columns[name][rows] for name in self.analysis.uses}
            probe = replace(self, columns=columns, labels=self.labels[rows], learning=False)
            try:
                found = _cells(probe._values())
            except Exception:
                # Predicting for these rows would fail as loudly.
                continue
            if len(expected) != size or not _agree(found, expected[rows]):
                return False
        return True


def unwrapped(values: Any) -> Any:
    """Return values without formulaic's notes on how to encode them."""
    return values.__wrapped__ if isinstance(values, FactorValues) else values


def _cells(values: Any) -> np.ndarray:
    values = unwrapped(values)
    return (
        np.column_stack(list(values.values())) if isinstance(values, dict) else np.asarray(values)
    )


def _agree(found: np.ndarray, expected: np.ndarray) -> bool:
    if found.shape != expected.shape:
        return False
    if found.dtype.kind in "biuf" and expected.dtype.kind in "biuf":
        noise = 1e-12 * np.abs(np.nan_to_num(expected.astype(float), posinf=0, neginf=0)).max()
        return np.allclose(found, expected, rtol=1e-9, atol=noise, equal_nan=True)
    return bool(((found == expected) | (pd.isna(found) & pd.isna(expected))).all())
