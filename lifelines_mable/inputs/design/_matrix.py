"""The design matrix: learnt from the training table, and rebuilt the same way for any other."""

import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, chain
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._typing import Floats
from ...engine.model._step_terms import StepTerm
from ..outcome._roles import OutcomeColumns
from ..table._columns import cell_type, read_finite
from ..table._frames import get_column, is_unnamed, with_headers, without_spare_columns
from ._variables import Use, Variable, learn_variable
from ._width import Width, require_few_columns, require_sound_terms
from .formula._analysis import callee
from .formula._evaluation import Learnt
from .formula._matrix import DesignTerm, column_uses, formula_terms, learn_matrix, rebuild_matrix
from .formula._syntax import as_formula, parse

SMOOTH = "smooth"


class PenalisedTerm(NamedTuple):
    """A term whose ``bends`` share a ridge of estimated size, which leaves its ``plain`` part."""

    #: `SMOOTH`, or the kind of a `StepTerm`.
    kind: str
    name: Hashable
    plain: list[int]
    bends: list[int]


@dataclass(frozen=True)
class Design:
    """How columns become covariates. Without a formula, levels become dummies."""

    variables: tuple[Variable, ...] = ()
    columns: tuple[Hashable, ...] = ()
    formula: str | None = None
    learnt: Learnt = field(default_factory=Learnt)
    #: The terms whose columns follow ``columns``. They are filled in once episodes are known.
    steps: tuple[StepTerm, ...] = ()
    #: The columns whose coefficients are 0 and hidden, as the baselines have their effect.
    absorbed: tuple[int, ...] = ()

    @cached_property
    def all_columns(self) -> tuple[Hashable, ...]:
        """The ``columns``, and then those of the ``steps``."""
        more = (f"{t.kind} {t.names[0]} [{j}]" for t in self.steps for j in range(t.width))
        return (*self.columns, *more)

    @property
    def placed_steps(self) -> Iterator[tuple[StepTerm, int]]:
        """Each of the ``steps``, and the place of its first column."""
        places = accumulate((term.width for term in self.steps), initial=len(self.columns))
        return zip(self.steps, places, strict=False)

    @cached_property
    def penalised(self) -> list[PenalisedTerm]:
        """Each curve of an ``s()``, and then the ``steps`` that multiply covariates."""
        parsed = parse(self.formula).expressions if self.formula else ()
        names = "|".join(re.escape(each.name) for each in parsed if callee(each.tree) == "s")
        basis, curves = re.compile(rf"({names})\[(\d+)\]"), dict[str, PenalisedTerm]()
        for j, column in enumerate(map(str, self.columns) if names else ()):
            if numbers := {number for _, number in basis.findall(column)}:
                name = basis.sub(r"\1", column)
                term = curves.setdefault(name, PenalisedTerm(SMOOTH, name, [], []))
                (term.plain if numbers == {"0"} else term.bends).append(j)
        found = list(curves.values())
        for step, first in self.placed_steps:
            if step.loadings is not None:
                read = np.flatnonzero(step.loadings[1:].any(axis=1)).tolist()
                bends = list(range(first, first + step.width))
                found.append(PenalisedTerm(step.kind, step.names[0], read, bends))
        return found

    @property
    def names(self) -> list[Hashable]:
        """The columns of a table that the design reads."""
        return [variable.name for variable in self.variables]

    def matrix(
        self, df: pd.DataFrame, is_training: Callable[[Floats], bool] | None = None
    ) -> Floats:
        """Return the covariates of each row of ``df``, in a new array.

        A formula that mixes rows is refused, unless ``is_training`` recognises its matrix.
        """
        if not len(df):
            for name in self.names:
                get_column(df, name)
            return np.empty((0, len(self.columns)))
        if self.formula is not None:
            return rebuild_matrix(self.formula, self.variables, df, self.learnt, is_training)
        matrix = np.empty((len(df), len(self.columns)), order="F")
        targets = iter(matrix.T)
        for variable in self.variables:
            column = get_column(df, variable.name)
            if variable.levels is None:
                next(targets)[:] = read_finite(column)
            else:
                codes = variable.codes(column)
                for level in range(1, len(variable.levels)):
                    next(targets)[:] = codes == level
        return matrix

    def extended(self) -> "Design":
        """Return the design with its splines continued past their range."""
        return replace(self, learnt=replace(self.learnt, extends=True))

    def as_formula(self) -> str | None:
        """Return a formula for the design: None if a column's name is not text."""
        names = list(map(as_formula, self.names))
        if self.formula is not None or None in names:
            return self.formula
        return " + ".join(map(str, names)) or "1"

    def terms(self, df: pd.DataFrame) -> list[DesignTerm]:
        """Return the terms, which are the same for any table that the design can read."""
        if self.formula is not None:
            return formula_terms(self.formula, self.variables, df, self.learnt)
        ends = np.cumsum([0, *(len(_dummy_names(variable)) for variable in self.variables)])
        return [
            DesignTerm(name, as_formula(name), range(first, last), (name,), frozenset([name]))
            for name, first, last in zip(self.names, ends, ends[1:], strict=False)
        ]


def learn_design(
    df: pd.DataFrame,
    formula: str | None,
    outcome: OutcomeColumns,
    weights: Floats,
    is_restrained: Callable[[str], bool],
) -> tuple[Floats, Design, list[str]]:
    """Return the training table's covariates, how to build them again, and any warnings.

    A factor that ``is_restrained``, as by a penalty, keeps columns that add up to the intercept.
    """
    uses: Mapping[Hashable, Use]
    if formula is None:
        names = (name for name in without_spare_columns(df, ()) if name not in outcome.names)
        uses = dict.fromkeys(names, Use.TERM | Use.NUMBER | Use.COMPLETE)
    else:
        uses = _formula_uses(df, formula, outcome)
        df = with_headers(df, [*outcome.names, *uses])
    variables = tuple(learn_variable(get_column(df, name), weights, uses[name]) for name in uses)
    messages = [m for v in variables for m in _check_column(v, df[v.name], uses[v.name], formula)]

    if formula is None:
        widths = (
            Width.of_levels(v.name, v.levels) if v.levels else Width(v.name, 1) for v in variables
        )
        require_sound_terms([[width] for width in widths], len(df))
        design = Design(variables, tuple(name for v in variables for name in _dummy_names(v)))
        return design.matrix(df), design, messages
    reduced = (each.name for each in parse(formula).expressions if not is_restrained(each.name))
    matrix, columns, learnt = learn_matrix(formula, variables, df, reduced)
    require_few_columns(len(columns))
    return matrix, Design(variables, columns, formula, learnt), messages


def spelled_as_in(df: pd.DataFrame, sources: Iterable[object], own: OutcomeColumns) -> pd.DataFrame:
    """Respell the headers as some formulas do. A later table can give each one name only."""
    named = (column_uses(each, df.columns) for each in sources if isinstance(each, str))
    return with_headers(df, chain(own.names, *named))


def _formula_uses(df: pd.DataFrame, formula: str, outcome: OutcomeColumns) -> dict[Hashable, Use]:
    uses = column_uses(formula, df.columns)
    for name in uses:
        if name in outcome.responses:
            raise ValueError(f"Column {name!r} is part of the outcome. Take it out of the formula.")
    # If even the times are text, so was the whole file, and text says nothing about a column.
    all_text = all(cell_type(df[name]) == "string" for name in outcome.responses)
    return {name: use | Use.NUMBER if all_text else use for name, use in uses.items()}


def _check_column(
    variable: Variable, column: pd.Series, use: Use, formula: str | None
) -> Iterator[str]:
    """Refuse a column that would be misread, and yield a warning if it may have been."""
    start = f"Column {variable.name!r}"
    if formula is None and is_unnamed(variable.name):
        raise ValueError(
            f"{start} has values but no header. Name it if it is a covariate. Otherwise drop it, "
            "or read the file with `index_col=0`."
        )
    if variable.is_numeric and Use.MATCHED in use:
        raise ValueError(
            f"{start} holds numbers, which never equal the formula's text. Remove its quotes."
        )
    if variable.is_numeric and Use.NUMBER not in use and cell_type(column) == "string":
        yield (
            f"{start} holds many numbers as text, and was read as one numeric covariate. Convert "
            "it with `pd.to_numeric`, or put it in `C(...)` if they are levels."
        )


def _dummy_names(variable: Variable) -> list[Hashable]:
    if variable.levels is None:
        return [variable.name]
    return [f"{variable.name}[T.{level}]" for level in variable.levels[1:]]
