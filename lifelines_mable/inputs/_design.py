"""The design matrix: learnt from the training table, and rebuilt the same way for any other."""

import math
import re
import warnings
from collections.abc import Hashable, Iterator
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec, SimpleFormula
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.types import Factor

from .._typing import Floats
from ._errors import listing, refuse_rows
from ._outcome import OutcomeColumns
from ._spelling import near_twins
from ._table import get_column, is_unnamed, without_spare_columns
from ._variables import Variable, learn_variable

#: More columns than this almost always come from an identifier that was taken for levels.
MAX_COLUMNS = 1000
# In a table this short, levels that all differ need not be identifiers.
_FEW_ROWS = 10
_SHOWN_TWINS = 5

_AS_LEVELS = re.compile(r"C\(\s*(?:`([^`]+)`|(\w+))\s*[,)]")


@dataclass(frozen=True)
class Design:
    """How columns become covariates. Without a formula, levels become dummies."""

    variables: tuple[Variable, ...] = ()
    columns: tuple[Hashable, ...] = ()
    formula: str | None = None
    #: What formulaic learnt from the training table, such as knots and levels.
    transform_state: dict[str, Any] = field(default_factory=dict)
    factor_levels: dict[str, list[Any]] = field(default_factory=dict)

    @property
    def names(self) -> list[Hashable]:
        """The columns of a table that the design reads."""
        return [variable.name for variable in self.variables]

    def matrix(self, df: pd.DataFrame) -> Floats:
        """Return the covariates of each row of ``df``, in a new array."""
        if self.formula is not None:
            return self._evaluate(df)[0]
        matrix = np.empty((len(df), len(self.columns)), order="F")
        targets = iter(matrix.T)
        for variable in self.variables:
            column = get_column(df, variable.name)
            if variable.levels is None:
                next(targets)[:] = variable.read(column)
            else:
                codes = variable.codes(column)
                for level in range(1, len(variable.levels)):
                    next(targets)[:] = codes == level
        return matrix

    def typical_row(self) -> pd.DataFrame:
        """Return one subject with the median or most common value of each variable."""
        return pd.DataFrame({v.name: [v.typical] for v in self.variables}, index=["baseline"])

    def _evaluate(self, df: pd.DataFrame) -> tuple[Floats, "Design"]:
        """Return the formula's matrix, and the design with what formulaic learnt from it."""
        assert self.formula is not None
        clean = {v.name: v.read(get_column(df, v.name)) for v in self.variables}
        spec = ModelSpec(
            formula=_parse(self.formula),
            na_action="ignore",
            transform_state=deepcopy(self.transform_state),
            encoder_state={
                factor: (Factor.Kind.CATEGORICAL, {"categories": levels})
                for factor, levels in self.factor_levels.items()
            },
        )
        # Values that the formula makes invalid are reported below, with their rows.
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            try:
                built = spec.get_model_matrix(pd.DataFrame(clean, index=range(len(df))))
            except (FormulaicError, DataMismatchWarning) as error:
                raise ValueError(
                    f"The formula {self.formula!r} fails on this table: {error}"
                ) from error

        names = tuple(built.columns[1:])
        matrix = np.array(built.iloc[:, 1:], dtype=float, order="F")
        for name, values in zip(names, matrix.T, strict=True):
            fix = "Correct the formula or its variables, or drop those rows."
            column = pd.Series(values, df.index, name=name)
            refuse_rows(~np.isfinite(values), column, "of the formula is missing or infinite", fix)
        levels = {
            factor: list(state["categories"])
            for factor, (kind, state) in built.model_spec.encoder_state.items()
            if kind is Factor.Kind.CATEGORICAL
        }
        state = dict(built.model_spec.transform_state)
        return matrix, replace(self, columns=names, transform_state=state, factor_levels=levels)


def learn_design(
    df: pd.DataFrame, formula: str | None, outcome: OutcomeColumns, weights: Floats
) -> tuple[Floats, Design]:
    """Return the training table's covariates, and how to build them again."""
    if formula is None:
        names = [
            name for name in without_spare_columns(df, ()).columns if name not in outcome.names
        ]
        variables = tuple(learn_variable(get_column(df, name), weights) for name in names)
        _check_size([[variable] for variable in variables], len(df))
        design = Design(variables, tuple(name for v in variables for name in _dummy_names(v)))
        return design.matrix(df), design

    parsed = _parse(formula)
    terms = [[factor.expr for factor in term.factors] for term in parsed]
    wrapped = {
        expr: m[1] or m[2] for term in terms for expr in term if (m := _AS_LEVELS.match(expr))
    }
    learnt = {}
    for name in _variable_names(parsed, df):
        if name in outcome.responses:
            raise ValueError(f"Column {name!r} is part of the outcome. Take it out of the formula.")
        learnt[name] = learn_variable(get_column(df, name), weights, name in wrapped.values())
    plain = ([wrapped.get(expr, expr) for expr in term] for term in terms)
    _check_size([[learnt[name] for name in term if name in learnt] for term in plain], len(df))
    matrix, design = Design(tuple(learnt.values()), formula=formula)._evaluate(df)
    if len(design.columns) > MAX_COLUMNS:
        raise ValueError(
            f"The formula makes {len(design.columns):,} columns; the limit is {MAX_COLUMNS:,}. "
            "Simplify it."
        )
    return matrix, design


def doubts(design: Design, df: pd.DataFrame) -> Iterator[str]:
    """Yield what may have been read otherwise than the table's author meant it."""
    for variable in design.variables:
        name = variable.name
        if design.formula is None and is_unnamed(name):
            yield (
                f"Column {name!r} has no header, and was taken for a covariate. If it numbers the "
                "rows, drop it, or read the file with `index_col=0`."
            )
        if not isinstance(df[name].dtype, pd.CategoricalDtype):
            for twins in near_twins(variable.levels or ())[:_SHOWN_TWINS]:
                yield (
                    f"Column {name!r} has the levels {listing(twins)}, which differ only by case "
                    "or a full stop. They were fitted as different levels. If they are one, spell "
                    'them alike. If not, say so with `.astype("category")`.'
                )


def _parse(formula: str) -> SimpleFormula:
    if not isinstance(formula, str):
        raise TypeError(f'formula must be text such as "age + sex", not {type(formula).__name__}.')
    try:
        # The baseline is the intercept, so levels always need a reference.
        parsed = Formula(f"{formula} + 1")
    except (FormulaicError, SyntaxError) as error:
        fix = "Put `backticks` around names with spaces or signs."
        raise ValueError(f"The formula {formula!r} cannot be read. {fix}\n{error}") from error
    if not isinstance(parsed, SimpleFormula):
        raise ValueError(f'The formula {formula!r} must list covariates only, as in "age + sex".')
    return parsed


def _variable_names(formula: SimpleFormula, df: pd.DataFrame) -> list[str]:
    names = []
    for factor in (factor for term in formula for factor in term.factors):
        if factor.eval_method is Factor.EvalMethod.LOOKUP:
            names.append(factor.expr)
        elif factor.eval_method is Factor.EvalMethod.PYTHON:
            # formulaic's own list misses `age.abs()`, and columns named like its functions.
            tokens = re.findall(
                r"""`([^`]+)`|Q\(['"](.+?)['"]\)|'.*?'|".*?"|(?<![\w.])(\w+)\b(?!\s*\(|=[^=])""",
                factor.expr,
            )
            names += [name for name in map("".join, tokens) if name in df.columns]
    return list(dict.fromkeys(names))


def _dummy_names(variable: Variable) -> list[Hashable]:
    if variable.levels is None:
        return [variable.name]
    return [f"{variable.name}[T.{level}]" for level in variable.levels[1:]]


def _check_size(terms: list[list[Variable]], n_rows: int) -> None:
    """Refuse terms that make no column, or too many, before any is built."""
    levels = {v.name: v.levels for term in terms for v in term if v.levels is not None}
    for name, values in levels.items():
        if len(values) == 1:
            raise ValueError(
                f"Covariate {name!r} is constant: it is {listing(values)} in every row. Drop it."
            )
    size = sum(math.prod(len(v.levels) - 1 for v in term if v.levels) for term in terms if term)
    if size > MAX_COLUMNS:
        widest = max(levels, key=lambda name: len(levels[name]), default=None)
        cause = f"Column {widest!r} has {len(levels[widest]):,} levels. " if levels else ""
        raise ValueError(
            f"{cause}The design would have {size:,} columns; the limit is {MAX_COLUMNS:,}. Drop "
            "identifiers, pass them as cluster_col, or choose covariates with `formula`."
        )
    for name, values in levels.items():
        if len(values) == n_rows > _FEW_ROWS:
            raise ValueError(
                f"Column {name!r} has a different level in every row, like an identifier. Drop "
                "it, or choose covariates with `formula`."
            )
