"""Reading the arguments that give a value for each coefficient: penalties, starts and x0."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from ..._messages import listing
from ..._typing import Bools, Floats
from ..design._blocks import CURE, FRAILTY_SD, INTERCEPT, Blocks
from ..design._matrix import Design
from ..table._alignment import by_label
from ..table._columns import to_pandas
from ..table._frames import with_headers
from ..table._spelling import meant_name


def read_penalizer(penalizer: object, blocks: Blocks, main: str) -> Floats:
    """Return one penalizer for each coefficient. One for all spares the cure's intercept."""
    # The standard deviation is no effect to be shrunk, so it takes no penalizer.
    shown, found = blocks.is_reported & ~blocks.is_frailty, np.zeros(len(blocks.columns))
    if is_auto(penalizer):
        return found
    keys, columns = list(compress(blocks.keys(main), shown)), tuple(compress(blocks.columns, shown))
    for names in (keys, columns, [name for _, name in keys]):
        penalizer = by_label(penalizer, pd.Index(list(names), tupleize_cols=False), "penalizer")
    values = _finite("penalizer", penalizer)
    if (values < 0).any():
        raise ValueError(f"penalizer must not be negative, but it is {penalizer!r}.")
    if not values.ndim:
        return values * (blocks.is_effect & ~blocks.is_bend)
    found[shown] = _one_each("penalizer", values, columns)
    return found


def is_auto(penalizer: object) -> bool:
    """Tell whether the penalizer is to be estimated."""
    return isinstance(penalizer, str) and penalizer == "auto"


def restraint(penalizer: object, fixed_params: object) -> Callable[[str], bool]:
    """Return a test of whether a factor's coefficients are penalised, or some of them held."""
    penalised = is_auto(penalizer) or bool(_finite("penalizer", penalizer).any())
    held = [] if fixed_params is None else _flattened("fixed_params", fixed_params)
    names = [str(key[-1] if isinstance(key, tuple) else key) for key, _ in held]
    return lambda factor: penalised or any(factor in name for name in names)


def read_start(
    initial_point: object, fixed_params: object, blocks: Blocks, main: str
) -> tuple[Floats, Bools]:
    """Return the starting coefficients, and which of them are held."""
    start, held = np.zeros(len(blocks.columns)), np.zeros(len(blocks.columns), dtype=bool)
    if isinstance(initial_point, Mapping | pd.Series):
        for position, value in _by_position("initial_point", initial_point, blocks, main):
            start[position] = value
    elif initial_point is not None:
        values = _finite("initial_point", initial_point)
        shown = blocks.is_reported & ~(blocks.is_frailty & (values.size < blocks.is_reported.sum()))
        start[shown] = _one_each("initial_point", values, tuple(compress(blocks.columns, shown)))
    if fixed_params is not None:
        for position, value in _by_position("fixed_params", fixed_params, blocks, main):
            start[position], held[position] = value, True
    if (start[blocks.is_frailty] < 0).any():
        raise ValueError(f"{FRAILTY_SD} is a standard deviation, so it must not be negative.")
    return start, held


def read_x0(x0: object, df: pd.DataFrame, design: Blocks, weights: Floats) -> Floats | None:
    """Return the baseline subject's covariates, averaged over the variables that x0 omits."""
    if x0 is None:
        return None
    if isinstance(x0 := to_pandas(x0), pd.DataFrame) and len(x0) == 1:
        x0 = x0.astype(object).iloc[0]
    names = design.names
    values = {meant_name(name, names): value for name, value in _as_dict("x0", x0).items()}
    if unknown := [name for name in values if name not in names]:
        raise ValueError(f"x0 names {listing(unknown)}, but the covariates are {listing(names)}.")
    subject = design.typical_row().set_axis(["x0"])
    everyone = with_headers(df, names)[names].copy(deep=False)
    for name, value in values.items():
        subject[name], everyone[name] = [value], value
    row = design.matrix(subject)[0]
    return row if len(values) == len(names) else weights @ design.matrix(everyone) / weights.sum()


def coefficient_positions(name: object, blocks: Blocks, main: str) -> dict[str, list[int]]:
    """Return the coefficients that a name stands for, in each block that has any.

    A pair such as ``("cure_", "age")`` is looked up in that block alone.
    """
    parts = list(blocks.parts(main))
    if blocks.has_frailty and isinstance(name, tuple) and name == FRAILTY_SD:
        return {FRAILTY_SD[0]: np.flatnonzero(blocks.is_frailty).tolist()}
    if isinstance(name, tuple) and len(name) == 2 and name[0] in (part[0] for part in parts):
        parts, name = [part for part in parts if part[0] == name[0]], name[1]
    found = {
        block: [first - 1]
        if (block, name) == (CURE, INTERCEPT)
        else [first + i for i in _column_positions(name, design)]
        for block, design, first in parts
    }
    return {block: positions for block, positions in found.items() if positions}


def _column_positions(name: object, design: Design) -> list[int]:
    """Return the design columns that a name stands for: itself, or the dummies of a variable."""
    if name not in design.names:
        name = meant_name(name, list(dict.fromkeys([*design.columns, *design.names])))
    if name in design.columns:
        return [design.columns.index(name)]
    starts = (f"{name}[", f"C({name})[")
    return [
        i for i, c in enumerate(map(str, design.columns)) if c.startswith(starts) and "]:" not in c
    ]


def _by_position(
    argument: str, given: object, blocks: Blocks, main: str
) -> list[tuple[int, float]]:
    """Read names and values. A bare name means the first block that has it."""
    pairs: list[tuple[int, float]] = []
    owners = [block for block, _ in blocks.keys(main)]
    for key, value in _flattened(argument, given):
        numbers, found = _finite(argument, value), coefficient_positions(key, blocks, main)
        positions = next(iter(found.values()), [])
        if blocks.places and len(found) > 1:
            raise ValueError(
                f"{argument} names {key!r}, which several causes or transitions have. Say which, "
                f"as in {(next(iter(found)), key)}."
            )
        if key in owners and numbers.ndim:
            positions = [i for i, block in enumerate(owners) if block == key]
            _one_each(argument, numbers, tuple(blocks.columns[i] for i in positions))
        elif len(positions) != 1 or numbers.ndim:
            raise ValueError(
                f"{argument} must give one number for a coefficient, not {key!r}: {value!r}. The "
                f"coefficients are {listing(blocks.columns)}."
            )
        pairs += zip(positions, numbers.ravel().tolist(), strict=True)
    return pairs


def _flattened(argument: str, given: object) -> Iterator[tuple[Any, Any]]:
    """Yield names and values, with ``{block: {name: value}}`` as the pair of block and name."""
    for key, value in _as_dict(argument, given).items():
        if isinstance(value, Mapping | pd.Series):
            yield from (((key, name), each) for name, each in value.items())
        else:
            yield key, value


def _as_dict(argument: str, given: object) -> dict[Any, Any]:
    if not isinstance(given, Mapping | pd.Series):
        raise TypeError(f"{argument} must be a dict from names to values, not {given!r}.")
    return dict(given.items())


def _finite(argument: str, given: object) -> Floats:
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if not np.isfinite(values).all():
        raise ValueError(f"{argument} must hold finite numbers, not {given!r}.")
    return values


def _one_each(argument: str, values: Floats, columns: tuple[Hashable, ...]) -> Floats:
    if values.shape != (len(columns),):
        raise ValueError(
            f"{argument} has {values.size} values, but needs one for each of the {len(columns)} "
            f"coefficients ({listing(columns)}). The baseline's parameters take none."
        )
    return values
