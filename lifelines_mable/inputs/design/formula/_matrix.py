"""From the values of a formula's expressions to its columns."""

from collections.abc import Callable, Collection, Container, Hashable, Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic import FactorValues, ModelSpec
from formulaic.parser.types import Factor

from ...._messages import MissingValueError, listing, refuse_rows
from ...._typing import Floats
from ...table._columns import factorize, is_calendar
from ...table._frames import get_column
from .._variables import Use, Variable, refuse_unseen
from .._width import Width, require_sound_terms
from ._analysis import Analysis, analyse
from ._evaluation import Evaluation, Learnt, unwrapped
from ._syntax import Expression, parse

_CORRECT_OR_DROP = "Correct the formula or its variables, or drop those rows."


class DesignTerm(NamedTuple):
    """Columns of a design that belong together, such as the dummies of one factor."""

    name: Hashable
    #: How a formula writes it, if one can.
    formula: str | None
    places: Sequence[int]
    #: The columns of the table that it reads.
    variables: tuple[Hashable, ...]
    #: The names of the factors that it is the product of.
    factors: frozenset[Hashable]


def column_uses(formula: str, headers: Container[object]) -> dict[str, Use]:
    """Return what a formula does with each column that it names."""
    return _merged(analyse(expression, headers) for expression in parse(formula).expressions)


def learn_matrix(
    formula: str, variables: Collection[Variable], df: pd.DataFrame, reduced: Iterable[str]
) -> tuple[Floats, tuple[str, ...], Learnt]:
    """Return the training table's covariates, their names, and what was learnt for them."""
    learnt = Learnt(reduced=set(reduced))
    values, entangled = _evaluate(formula, variables, df, learnt, learning=True)
    learnt.entangled.update(entangled)
    widths = {name: _width(name, value, learnt) for name, value in values.items()}
    terms = (term.factors for term in parse(formula).terms)
    require_sound_terms(
        [[widths[f.expr] for f in factors if f.expr in widths] for factors in terms], len(df)
    )
    matrix, spec = _encode(formula, values, learnt, len(df))
    for name in learnt.factor_levels:
        # `C(x, levels=...)` has its own order.
        learnt.factor_levels[name] = list(spec.encoder_state[name][1]["categories"])
    names = tuple(spec.column_names[1:])
    return _require_finite(matrix, names, df.index), names, learnt


def rebuild_matrix(
    formula: str,
    variables: Collection[Variable],
    df: pd.DataFrame,
    learnt: Learnt,
    is_training: Callable[[Floats], bool] | None,
) -> Floats:
    """Return any table's covariates. Factors that mix rows hold for the training table alone."""
    if is_training is None:
        _refuse_entangled(learnt.entangled)
    values, entangled = _evaluate(formula, variables, df, learnt, learning=False)
    matrix, spec = _encode(formula, values, learnt, len(df))
    if (entangled := entangled | learnt.entangled) and not (is_training and is_training(matrix)):
        _refuse_entangled(entangled)
    return _require_finite(matrix, spec.column_names[1:], df.index)


def formula_terms(
    formula: str, variables: Collection[Variable], df: pd.DataFrame, learnt: Learnt
) -> list[DesignTerm]:
    """Return the terms that make any column."""
    values, _ = _evaluate(formula, variables, df, learnt, learning=False)
    names, terms = frozenset(variable.name for variable in variables), []
    expressions = {expression.name: expression for expression in parse(formula).expressions}
    for term, places in _encode(formula, values, learnt, len(df))[1].term_indices.items():
        factors = [expressions[f.expr] for f in term.factors if f.expr in expressions]
        if factors and places:
            name = ":".join(factor.name for factor in factors)
            text = ":".join(factor.as_factor for factor in factors)
            read = tuple(_merged(_analysis(factor, names) for factor in factors))
            parts = frozenset(factor.name for factor in factors)
            terms.append(DesignTerm(name, text, [place - 1 for place in places], read, parts))
    return terms


def _refuse_entangled(names: set[str]) -> None:
    if names:
        raise ValueError(
            f"In the formula, {listing(sorted(names))} depends on the other rows of the table, so "
            "it has no value for rows but those of the fit. Refit with a transform that remembers "
            "the training table, such as `center` or `scale`, or compute the column beforehand."
        )


def _merged(analyses: Iterable[Analysis]) -> dict[str, Use]:
    uses: dict[str, Use] = {}
    for analysis in analyses:
        for name, use in analysis.uses.items():
            uses[name] = uses.get(name, Use(0)) | use
    return uses


@lru_cache(512)
def _analysis(expression: Expression, names: frozenset[Hashable]) -> Analysis:
    return analyse(expression, names)


def _evaluate(
    formula: str, variables: Collection[Variable], df: pd.DataFrame, learnt: Learnt, learning: bool
) -> tuple[dict[str, Any], set[str]]:
    """Return each factor's values, and the factors in which they depend on other rows."""
    by_name = {variable.name: variable for variable in variables}
    analyses = {each: _analysis(each, frozenset(by_name)) for each in parse(formula).expressions}
    columns = {
        name: by_name[name].read(get_column(df, name), optional=Use.COMPLETE not in use)
        for name, use in _merged(analyses.values()).items()
    }
    values, entangled = {}, set()
    for expression, analysis in analyses.items():
        evaluation = Evaluation(expression, analysis, by_name, columns, df.index, learnt, learning)
        # Values that an expression makes invalid are reported later, with their rows.
        with np.errstate(all="ignore"):
            found, is_entangled = evaluation.run()
        values[expression.name] = _typed(expression.name, found, df.index, learnt, learning)
        if is_entangled:
            entangled.add(expression.name)
    return values, entangled


def _typed(name: str, values: Any, labels: pd.Index, learnt: Learnt, learning: bool) -> Any:
    """Return a factor as numbers or as levels: whichever it was in the fit."""
    data = unwrapped(values)
    if isinstance(data, dict):
        return values
    if np.shape(data)[:1] != (len(labels),):
        raise ValueError(f"The term {name!r} of the formula must give one value for each row.")
    if np.ndim(data) > 1:
        return values
    column = pd.Series(data, name=name).set_axis(labels)
    notes = getattr(values, "__formulaic_metadata__", None)
    is_marked = notes is not None and notes.kind is Factor.Kind.CATEGORICAL
    if learning and not is_marked and is_calendar(column):
        raise ValueError(
            f"The term {name!r} of the formula holds dates or timedeltas. Convert them to "
            "numbers, as with `.dt.days`."
        )
    holds_labels = is_marked or column.dtype.kind not in "biuf"
    if not (holds_labels if learning else name in learnt.factor_levels):
        return column.to_numpy(dtype=float, na_value=np.nan)

    codes, found = factorize(column)
    problem = "of the formula is missing"
    refuse_rows(codes < 0, column, problem, _CORRECT_OR_DROP, False, MissingValueError)
    if learning:
        seen = found[np.bincount(codes, minlength=len(found)) > 0]
        in_order = isinstance(column.dtype, pd.CategoricalDtype)
        learnt.factor_levels[name] = pd.factorize(seen, sort=not in_order)[1].tolist()
    levels = learnt.factor_levels[name]
    position = {level: i for i, level in enumerate(levels)}
    codes = np.array([position.get(value, -1) for value in found.tolist()])[codes]
    refuse_unseen(codes < 0, column, levels)
    coded = pd.Series(pd.Categorical.from_codes(codes, pd.Index(levels, tupleize_cols=False)))
    return FactorValues(coded, notes) if is_marked else coded


def _width(name: str, values: Any, learnt: Learnt) -> Width:
    if name in learnt.factor_levels:
        return Width.of_levels(name, learnt.factor_levels[name])
    data = unwrapped(values)
    return Width(name, len(data) if isinstance(data, dict) else int(np.prod(np.shape(data)[1:])))


def _encode(
    formula: str, values: dict[str, Any], learnt: Learnt, n_rows: int
) -> tuple[Floats, ModelSpec]:
    """Let formulaic code the levels and multiply the factors of each term."""
    spec = ModelSpec(
        formula=parse(formula).terms,
        na_action="ignore",
        output="numpy",
        encoder_state={
            name: (Factor.Kind.CATEGORICAL, {"categories": levels})
            for name, levels in learnt.factor_levels.items()
        },
    )
    try:
        with np.errstate(all="ignore"):
            built = spec.get_model_matrix(pd.DataFrame(np.empty((n_rows, 0))), context=values)
        return np.array(built[:, 1:], dtype=float, order="F"), built.model_spec
    except Exception as error:
        raise ValueError(f"The formula {formula!r} fails on this table. {error}") from error


def _require_finite(matrix: Floats, names: Iterable[str], labels: pd.Index) -> Floats:
    for name, values in zip(names, matrix.T, strict=True):
        if (bad := ~np.isfinite(values)).any():
            column = pd.Series(values, labels, name=name)
            problem = "of the formula is missing or infinite"
            refuse_rows(bad, column, problem, _CORRECT_OR_DROP, error=MissingValueError)
    return matrix
