"""The covariates of all blocks side by side: the link's, spread's, cure's or transitions'."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import accumulate, chain, pairwise
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from ..._messages import listing, refuse_rows, refuse_subjects
from ..._typing import Bools, Floats
from ...engine.likelihood._observations import Observations
from ...engine.model._effects import Covariates
from ...engine.model._layout import Extras
from ...engine.model._spikes import onset
from ...engine.model._step_terms import EFFECT, SPIKE, TREND, Placed, with_steps
from ..outcome._roles import OutcomeColumns
from ..outcome._transitions import LabelledTransitions
from ..table._alignment import by_label, is_reordered
from ..table._columns import to_pandas
from ..table._frames import get_column
from ._matrix import SMOOTH, Design, PenalisedTerm, learn_design, spelled_as_in
from .formula._matrix import DesignTerm
from .formula._syntax import has_intercept

SIGMA, CURE, INTERCEPT = "sigma_", "cure_", "Intercept"
#: The block and the name of the random intercept's standard deviation.
FRAILTY_SD = ("frailty_", "sd")
_ARGUMENTS = {SIGMA: ("ancillary", "The spread of event times"), CURE: ("cure", "Being cured")}

#: Columns to take as they are, or a formula. True repeats the link's, and None is no block.
Source: TypeAlias = pd.Index | str | Literal[True] | None


@dataclass(frozen=True)
class Blocks:
    """A design for each block of ``params_``. The cure's follows its intercept, a column of 1."""

    main: Design = field(default_factory=Design)
    sigma: Design | None = None
    cure: Design | None = None
    #: Whether a column of 0 follows the link's own. Its coefficient is the random intercept's sd.
    has_frailty: bool = False

    @cached_property
    def extras(self) -> Extras:
        """The number of coefficients in the blocks after the first."""
        sigma = 0 if self.sigma is None else len(self.sigma.columns)
        cure = 0 if self.cure is None else 1 + len(self.cure.columns)
        return Extras(sigma, cure, self.has_frailty)

    @cached_property
    def columns(self) -> tuple[Hashable, ...]:
        """What a message calls each coefficient. After the first block, that names the block."""
        return (*self.main.all_columns, *self.keys("")[len(self.main.all_columns) :])

    @property
    def places(self) -> tuple[slice, ...]:
        """Where each transition's coefficients lie, if there are transitions."""
        return ()

    @property
    def is_intercept(self) -> Bools:
        """Marks the cure's intercept among the coefficients."""
        return self._marks([[self._n_main + self.extras.sigma]] * (self.cure is not None))

    @property
    def is_frailty(self) -> Bools:
        """Marks the random intercept's standard deviation among the coefficients."""
        return self.extras.marks_frailty(len(self.columns))

    @property
    def is_effect(self) -> Bools:
        """Marks the coefficients that belong to a covariate."""
        return ~self.is_intercept & ~self.is_frailty

    @property
    def _n_main(self) -> int:
        return len(self.main.all_columns) + self.has_frailty

    @cached_property
    def is_step(self) -> Bools:
        """Marks the coefficients of the `steps`."""
        return self.marks_steps(TREND, EFFECT, SPIKE)

    def marks_steps(self, *kinds: str) -> Bools:
        """Mark the coefficients of these kinds of `steps`."""
        return self._marks(range(at, at + t.width) for t, _, at in self.steps if t.kind in kinds)

    @cached_property
    def is_bend(self) -> Bools:
        """Marks the bends of the `penalised` terms."""
        return self._marks(term.bends for _, term in self.penalised())

    @cached_property
    def is_absorbed(self) -> Bools:
        """Marks the coefficients that the baselines have taken over."""
        return self._marks([first + j for j in own.absorbed] for _, own, first in self.parts())

    @cached_property
    def is_reported(self) -> Bools:
        """Marks the coefficients of ``params_``."""
        lines = self._marks(term.plain for _, term in self.penalised() if term.kind == SMOOTH)
        return ~(lines | self.is_bend | self.is_step | self.is_absorbed)

    def _marks(self, places: Iterable[Iterable[int]]) -> Bools:
        return np.isin(np.arange(len(self.columns)), list(chain(*places)))

    @property
    def steps(self) -> list[Placed]:
        """The terms that are step functions of time."""
        return [(t, at, at + place) for _, own, at in self.parts() for t, place in own.placed_steps]

    @property
    def spikes(self) -> Floats:
        """The times at which any baseline has a spike."""
        return np.unique([t for term, *_ in self.steps if term.kind == SPIKE for t in term.starts])

    @property
    def breaks(self) -> Floats:
        """The times at which the `steps` make a hazard jump."""
        return np.concatenate([onset(self.spikes), *(term.starts for term, *_ in self.steps)])

    def penalised(self, main: str = "") -> list[tuple[str, PenalisedTerm]]:
        """Return each block's name with its penalised terms, placed among all the coefficients."""
        return [
            (block, PenalisedTerm(*term[:2], *([first + j for j in each] for each in term[2:])))
            for block, design, first in self.parts(main)
            for term in design.penalised
        ]

    def mains(self, main: str = "") -> list[tuple[str, Design, int]]:
        """Return the `parts` that act through the link: one, or one for each transition."""
        return list(self.parts(main))[: len(self.places) or 1]

    def with_mains(self, designs: Sequence[Design]) -> "Blocks":
        """Return the blocks with other designs for their `mains`."""
        return replace(self, main=designs[0])

    @property
    def names(self) -> list[Hashable]:
        """The columns of a table that the blocks read."""
        return list(dict.fromkeys(name for _, design, _ in self.parts() for name in design.names))

    def parts(self, main: str = "") -> Iterator[tuple[str, Design, int]]:
        """Yield each block's name and design, and the place of that design's first column."""
        _, sigma, cure = self.extras.places(self._n_main + self.extras.sigma + self.extras.cure)
        yield main, self.main, 0
        if self.sigma is not None:
            yield SIGMA, self.sigma, sigma.start
        if self.cure is not None:
            yield CURE, self.cure, cure.start + 1

    def keys(self, main: str) -> list[tuple[str, Hashable]]:
        """Return the block and the covariate of each coefficient, given the first block's name."""
        keys = [
            (block, column)
            for block, design, _ in self.parts(main)
            for column in (INTERCEPT,) * (block == CURE) + design.all_columns
        ]
        at = len(self.main.all_columns)
        return [*keys[:at], *[FRAILTY_SD] * self.has_frailty, *keys[at:]]

    def terms(self, df: pd.DataFrame, main: str = "") -> list[tuple[str, DesignTerm]]:
        """Return each block's name with each of its terms, placed among all the coefficients."""
        return [
            (block, term._replace(places=[first + i for i in term.places]))
            for block, design, first in self.parts(main)
            for term in design.terms(df)
        ]

    def matrix(
        self, df: pd.DataFrame, is_training: Callable[[int, int, Floats], bool] | None = None
    ) -> Floats:
        """Do as `Design.matrix`. ``is_training`` is told a block's number, place and columns."""

        def recognises(number: int, block: str, first: int, matrix: Floats) -> bool:
            assert is_training is not None
            return is_training(number, first - (block == CURE), _with_intercept(block, matrix))

        parts = {
            block: design.matrix(df, is_training and partial(recognises, number, block, first))
            for number, (block, design, first) in enumerate(self.parts())
        }
        return self.padded(self.with_zero_sd(_side_by_side(parts)))

    def with_zero_sd(self, values: np.ndarray) -> np.ndarray:
        """Give values for the covariates a 0 for any random intercept."""
        return np.insert(values, len(self.main.columns), 0, axis=-1) if self.has_frailty else values

    def padded(self, values: np.ndarray) -> np.ndarray:
        """Give values for the other coefficients a 0 for each of those of the `steps`."""
        at = np.flatnonzero(self.is_step)
        return np.insert(values, at - np.arange(at.size), 0, axis=-1) if at.size else values

    def with_steps(self, covariates: Covariates, ends: Floats | None = None) -> Covariates:
        """Return subjects from `matrix` with any `steps` filled in, until their ``ends``."""
        return with_steps(covariates, self.steps, ends)

    def within_spikes(self, lower: Floats, upper: Floats, entry: Floats) -> Floats:
        """Return the lower bounds, with an exact time at a spike as the span of that spike."""
        is_spike = (lower == upper) & np.isin(upper, self.spikes)
        return np.where(is_spike, np.maximum(onset(upper), entry), lower)

    def with_spikes(self, rows: Observations) -> Observations:
        """Return the rows `within_spikes`."""
        if not self.spikes.size:
            return rows
        windows = rows.as_windows
        return windows._replace(lower=self.within_spikes(*windows[:3])).observed(rows.weights)

    def for_transitions(self, own: LabelledTransitions, rows: Observations) -> LabelledTransitions:
        """Tell the transitions of some rows where their coefficients and their spikes lie."""
        ends = np.array([self.within_spikes(own.ends[0], own.ends[1], rows.entry), own.ends[1]])
        spikes = tuple(Blocks(design).spikes for _, design, _ in self.parts())
        return replace(own, ends=ends, blocks=self.places, spikes=spikes)

    def require_constant(self, covariates: Covariates, subjects: pd.Index) -> None:
        """Refuse a covariate of the spread or the cure that changes between episodes."""
        for block, design, first in list(self.parts())[1:]:
            changes = covariates.changes()[:, first:]
            argument, meaning = _ARGUMENTS[block]
            for name, column in zip(design.columns, changes.T, strict=False):
                refuse_subjects(
                    column,
                    subjects,
                    f"Covariate {name!r} of {argument} changes between episodes",
                    f"{meaning} belongs to the subject as a whole, so it cannot depend on a "
                    f"time-varying covariate. Give {argument} a formula of constant columns.",
                )

    def extended(self) -> "Blocks":
        """Return the blocks with their splines continued past their range."""
        sigma, cure = (design and design.extended() for design in (self.sigma, self.cure))
        return replace(self, main=self.main.extended(), sigma=sigma, cure=cure)

    def typical_row(self) -> pd.DataFrame:
        """Return one subject with the median or most common value of each variable."""
        typical: dict[Hashable, list[object]] = {}
        for variable in (each for _, design, _ in self.parts() for each in design.variables):
            typical.setdefault(variable.name, [variable.typical])
        return pd.DataFrame(typical, index=["baseline"])


def learn_blocks(
    df: pd.DataFrame,
    source: pd.Index | str,
    others: tuple[Source, Source],
    outcome: OutcomeColumns,
    weights: Floats,
    is_restrained: Callable[[str], bool],
) -> tuple[Floats, Blocks, list[str]]:
    """Do as `learn_design` for the link, and for the spread and the cure from ``others``."""
    headers = df.columns
    if any(each is not None for each in others):
        df = spelled_as_in(df, (source, *others), outcome)

    def learn(source: pd.Index | str) -> tuple[Floats, Design, list[str]]:
        if not isinstance(source, pd.Index):
            return learn_design(df, source, outcome, weights, is_restrained)
        chosen = headers.isin([*source, *outcome.names])
        table = df if chosen.all() else df.loc[:, chosen]
        return learn_design(table, None, outcome, weights, is_restrained)

    main = learn(source)
    sigma, cure = (None if s is None else main if s is True else learn(s) for s in others)
    if sigma is not None and not sigma[1].columns:
        sigma = None
    if cure is not None and INTERCEPT in cure[1].columns:
        raise ValueError(
            f"A covariate of cure is named {INTERCEPT!r}, as the cure's intercept is. Rename it."
        )
    parts = {name: part for name, part in [("", main), (SIGMA, sigma), (CURE, cure)] if part}
    matrix = _side_by_side({name: part[0] for name, part in parts.items()})
    messages = dict.fromkeys(message for part in parts.values() for message in part[2])
    blocks = Blocks(main[1], sigma and sigma[1], cure and cure[1], outcome.frailty is not None)
    return blocks.with_zero_sd(matrix), blocks, list(messages)


def _with_intercept(block: str, matrix: Floats) -> Floats:
    return np.insert(matrix, 0, 1.0, axis=1) if block == CURE else matrix


def _side_by_side(matrices: dict[str, Floats]) -> Floats:
    first, *others = (_with_intercept(*each).T for each in matrices.items())
    return (np.concatenate([first, *others]) if others else first).T


def read_source(name: str, given: object, default: bool = False) -> Source:
    """Return the source that the argument ``ancillary`` or ``cure`` stands for."""
    if given is None or isinstance(given, bool | np.bool_):
        return True if given or default else None
    if name == "ancillary" and isinstance(given, pd.DataFrame):
        return given.columns
    if not isinstance(given, str):
        other = "a DataFrame" if name == "ancillary" else '"1" for one fraction'
        raise TypeError(
            f'{name} must be True, a formula such as "age + sex", or {other}, not '
            f"{type(given).__name__}."
        )
    if name == "cure" and not has_intercept(given):
        raise ValueError(
            f"cure={given!r} drops the intercept, which the cure block always has. To hold it at "
            f"0, pass fixed_params={{{(CURE, INTERCEPT)}: 0}}."
        )
    return given


def read_ancillary(given: Any, df: pd.DataFrame) -> Any:
    """Return the argument ``ancillary``. A table of another library takes the labels of ``df``."""
    table = to_pandas(given)
    has_no_labels = isinstance(table, pd.DataFrame) and not isinstance(given, pd.DataFrame)
    return table.set_axis(df.index) if has_no_labels and len(table) == len(df) else table


def with_ancillary(df: pd.DataFrame, ancillary: pd.DataFrame) -> pd.DataFrame:
    """Return the table with those columns of ``ancillary`` that it lacks, matched by row label."""
    if not ancillary.index.equals(df.index):
        is_unique = ancillary.index.is_unique and df.index.is_unique
        if not (is_unique and is_reordered(ancillary, df.index)):
            raise ValueError(
                f"ancillary must have the rows of df, {listing(df.index, len(df))}, but it has "
                f"{listing(ancillary.index, len(ancillary))}. Give both the same index."
            )
        ancillary = by_label(ancillary, df.index, "ancillary")
    joined = df.copy(deep=False)
    for name in ancillary.columns:
        column = get_column(ancillary, name)
        if name not in df.columns:
            joined[name] = column.array
        elif not column.equals(ours := get_column(df, name)):
            cells = (each.to_numpy(object, na_value=None) for each in (column, ours))
            fix = "A covariate has one value in all blocks: rename one of the columns."
            refuse_rows(np.not_equal(*cells), column, "differs between ancillary and df", fix)
    return joined


@dataclass(frozen=True)
class TransitionBlocks(Blocks):
    """`Blocks` that are named by their transitions. There is no ``main`` one."""

    by_transition: tuple[tuple[Any, Design], ...] = ()

    @cached_property
    def places(self) -> tuple[slice, ...]:
        """Where each transition's coefficients lie."""
        ends = accumulate((len(design.all_columns) for _, design in self.by_transition), initial=0)
        return tuple(slice(*each) for each in pairwise(ends))

    @cached_property
    def columns(self) -> tuple[Hashable, ...]:
        """What a message calls each coefficient: its transition and its covariate."""
        return tuple(self.keys(""))

    def with_mains(self, designs: Sequence[Design]) -> "TransitionBlocks":
        """Return the blocks with other designs."""
        labels = (label for label, _ in self.by_transition)
        return replace(self, by_transition=tuple(zip(labels, designs, strict=True)))

    def parts(self, main: str = "") -> Iterator[tuple[str, Design, int]]:
        """Yield each transition, its design, and the place of that design's first column."""
        return ((*each, at.start) for each, at in zip(self.by_transition, self.places, strict=True))

    def keys(self, main: str) -> list[tuple[str, Hashable]]:
        """Return the transition and the covariate of each coefficient."""
        return [(label, name) for label, own in self.by_transition for name in own.all_columns]

    def matrix(
        self, df: pd.DataFrame, is_training: Callable[[int, int, Floats], bool] | None = None
    ) -> Floats:
        """Do as `Blocks.matrix`."""
        each, check = enumerate(self.parts()), is_training
        matrices = [d.matrix(df, check and partial(check, k, at)) for k, (_, d, at) in each]
        return self.padded(np.hstack(matrices))

    def require_constant(self, covariates: Covariates, subjects: pd.Index) -> None:
        """Do nothing, as every covariate of a transition may change."""

    def extended(self) -> "TransitionBlocks":
        """Return the blocks with their splines continued past their range."""
        return self.with_mains([design.extended() for _, design in self.by_transition])


def read_formulas(given: Any, transitions: LabelledTransitions) -> dict[Any, str | None]:
    """Return the formula of each transition, from one for all or from a dict."""
    labels, kind = transitions.labels.tolist(), transitions.labels.name
    if not isinstance(given, Mapping):
        given = dict.fromkeys(labels, given)
    try:
        by_number = {transitions.number(label): formula for label, formula in given.items()}
    except ValueError as error:
        raise ValueError(f"In formula, each {error}") from None
    if len(by_number) < len(given):
        raise ValueError(f"formula names a {kind} twice, among {listing(given)}. Keep one.")
    if missing := [label for i, label in enumerate(labels) if i not in by_number]:
        raise ValueError(
            f'formula has no entry for the {kind} {listing(missing)}. Add one: "1" means no '
            "covariates."
        )
    if odd := [each for each in given.values() if not isinstance(each, str | None)]:
        raise TypeError(
            f'formula must be text such as "age + sex", or a dict from {kind}s to such text, not '
            f"{type(odd[0]).__name__}."
        )
    return {label: by_number[number] for number, label in enumerate(labels)}


def learn_transition_blocks(
    df: pd.DataFrame,
    formulas: dict[Any, str | None],
    outcome: OutcomeColumns,
    weights: Floats,
    is_restrained: Callable[[str], bool],
) -> tuple[Floats, Blocks, list[str]]:
    """Do as `learn_design` for each transition."""
    df = spelled_as_in(df, given := list(formulas.values()), outcome)
    learnt = {f: learn_design(df, f, outcome, weights, is_restrained) for f in dict.fromkeys(given)}
    matrices, designs, messages = zip(*(learnt[formula] for formula in given), strict=True)
    blocks = TransitionBlocks(by_transition=tuple(zip(formulas, designs, strict=True)))
    return np.hstack(matrices), blocks, list(dict.fromkeys(m for each in messages for m in each))
