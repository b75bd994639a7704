"""Reading the arguments that give a value for each coefficient: penalties, starts and x0."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listing
from .._typing import Bools, Floats
from ._design import Design
from ._spelling import meant_name
from ._table import with_headers


def read_penalizer(penalizer: object, columns: tuple[Hashable, ...]) -> Floats:
    """Return one penalizer for each coefficient."""
    values = _finite("penalizer", penalizer)
    if (values < 0).any():
        raise ValueError(f"penalizer must not be negative, but it is {penalizer!r}.")
    return (
        np.full(len(columns), values)
        if values.ndim == 0
        else _one_each("penalizer", values, columns)
    )


def restraint(penalizer: object, fixed_params: object) -> Callable[[str], bool]:
    """Return a test of whether a factor's coefficients are penalised, or some of them held."""
    penalised = bool(_finite("penalizer", penalizer).any())
    held = [] if fixed_params is None else _as_dict("fixed_params", fixed_params)
    names = [str(key[-1] if isinstance(key, tuple) else key) for key in held]
    return lambda factor: penalised or any(factor in name for name in names)


def read_start(
    initial_point: object, fixed_params: object, design: Design, block: str
) -> tuple[Floats, Bools]:
    """Return the starting coefficients, and which of them are held."""
    start, held = np.zeros(len(design.columns)), np.zeros(len(design.columns), dtype=bool)
    if isinstance(initial_point, Mapping) and list(initial_point) == [block]:
        initial_point = initial_point[block]
    if isinstance(initial_point, Mapping | pd.Series):
        for position, value in _by_position("initial_point", initial_point, design, block):
            start[position] = value
    elif initial_point is not None:
        start[:] = _one_each(
            "initial_point", _finite("initial_point", initial_point), design.columns
        )
    if fixed_params is not None:
        for position, value in _by_position("fixed_params", fixed_params, design, block):
            start[position], held[position] = value, True
    return start, held


def read_x0(x0: object, df: pd.DataFrame, design: Design, weights: Floats) -> Floats | None:
    """Return the baseline subject's covariates, averaged over the variables that x0 omits."""
    if x0 is None:
        return None
    if isinstance(x0, pd.DataFrame) and len(x0) == 1:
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


def column_positions(name: object, design: Design) -> list[int]:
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
    argument: str, given: object, design: Design, block: str
) -> list[tuple[int, float]]:
    pairs = []
    for key, value in _as_dict(argument, given).items():
        name = key[1] if isinstance(key, tuple) and len(key) == 2 and key[0] == block else key
        positions, number = column_positions(name, design), _finite(argument, value)
        if len(positions) != 1 or number.ndim:
            raise ValueError(
                f"{argument} must give one number for a coefficient, not {key!r}: {value!r}. The "
                f"coefficients are {listing(design.columns)}."
            )
        pairs.append((positions[0], float(number)))
    return pairs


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
            f"coefficients ({listing(columns)}). There is no intercept or shape parameter."
        )
    return values
