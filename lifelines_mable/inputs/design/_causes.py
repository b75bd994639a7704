"""The covariates of competing risks: a block of coefficients for each cause."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import pandas as pd

from ..._messages import listing
from ..._typing import Floats
from ...engine.model._effects import Covariates
from ..outcome._causes import LabelledCauses
from ..outcome._roles import OutcomeColumns
from ._blocks import Blocks
from ._matrix import Design, learn_design, spelled_as_in


@dataclass(frozen=True)
class CauseBlocks(Blocks):
    """`Blocks` that are named by their causes. There is no ``main`` one."""

    by_cause: tuple[tuple[Any, Design], ...] = ()

    @cached_property
    def places(self) -> tuple[slice, ...]:
        """Where each cause's coefficients lie."""
        ends = accumulate((len(design.columns) for _, design in self.by_cause), initial=0)
        return tuple(slice(*each) for each in pairwise(ends))

    @cached_property
    def columns(self) -> tuple[Hashable, ...]:
        """What a message calls each coefficient: its cause and its covariate."""
        return tuple(self.keys(""))

    @property
    def nuisance(self) -> slice:
        """The empty place after the coefficients."""
        return slice(self.places[-1].stop, self.places[-1].stop)

    def parts(self, main: str = "") -> Iterator[tuple[str, Design, int]]:
        """Yield each cause, its design, and the place of that design's first column."""
        return ((*each, at.start) for each, at in zip(self.by_cause, self.places, strict=True))

    def keys(self, main: str) -> list[tuple[str, Hashable]]:
        """Return the cause and the covariate of each coefficient."""
        return [(cause, name) for cause, design in self.by_cause for name in design.columns]

    def matrix(
        self, df: pd.DataFrame, is_training: Callable[[int, int, Floats], bool] | None = None
    ) -> Floats:
        """Do as `Blocks.matrix`."""
        return np.hstack(
            [
                design.matrix(df, is_training and partial(is_training, number, first))
                for number, (_, design, first) in enumerate(self.parts())
            ]
        )

    def require_constant(self, covariates: Covariates, subjects: pd.Index) -> None:
        """Do nothing, as competing risks have no episodes."""

    def extended(self) -> "CauseBlocks":
        """Return the blocks with their splines continued past their range."""
        return replace(self, by_cause=tuple((c, design.extended()) for c, design in self.by_cause))


def read_formulas(given: Any, causes: LabelledCauses) -> list[str | None]:
    """Return the formula of each cause, from one for all or from a dict."""
    if not isinstance(given, Mapping):
        given = dict.fromkeys(causes.labels.tolist(), given)
    try:
        by_number = {causes.number(cause): formula for cause, formula in given.items()}
    except ValueError as error:
        raise ValueError(f"In formula, each {error}") from None
    if len(by_number) < len(given):
        raise ValueError(f"formula names a cause twice, among {listing(given)}. Keep one.")
    if missing := [cause for i, cause in enumerate(causes.labels.tolist()) if i not in by_number]:
        raise ValueError(
            f'formula has no entry for the cause {listing(missing)}. Add one: "1" means no '
            "covariates."
        )
    if odd := [each for each in given.values() if not isinstance(each, str | None)]:
        raise TypeError(
            'formula must be text such as "age + sex", or a dict from causes to such text, not '
            f"{type(odd[0]).__name__}."
        )
    return [by_number[number] for number in range(len(causes.labels))]


def learn_cause_blocks(
    df: pd.DataFrame,
    formulas: list[str | None],
    causes: pd.Index,
    outcome: OutcomeColumns,
    weights: Floats,
    is_restrained: Callable[[str], bool],
) -> tuple[Floats, CauseBlocks, list[str]]:
    """Do as `learn_design` for each cause."""
    df = spelled_as_in(df, formulas, outcome)
    learnt = {
        f: learn_design(df, f, outcome, weights, is_restrained) for f in dict.fromkeys(formulas)
    }
    matrices, designs, messages = zip(*(learnt[formula] for formula in formulas), strict=True)
    blocks = CauseBlocks(by_cause=tuple(zip(causes.tolist(), designs, strict=True)))
    return np.hstack(matrices), blocks, list(dict.fromkeys(m for each in messages for m in each))
