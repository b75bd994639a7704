"""What the covariates do: their coefficients."""

from collections.abc import Hashable
from itertools import compress
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from pandas.api.types import is_list_like

from .._messages import MissingColumnError, check_choice, level, listing
from ..inference._result import Result
from ..inference.coefficients._wald import coefficient_errors, wald_limits
from ..inputs.design._blocks import FRAILTY_SD
from ..inputs.options._coefficients import coefficient_positions
from ._axes import (
    draw_intervals,
    or_current,
)


def chosen_coefficients(
    result: Result, main: str, columns: object, parameter: Hashable
) -> list[int]:
    """Return the coefficients to plot from the bottom up: by default, the summary's in reverse."""
    design, owners = result.design, [block for block, _ in result.design.keys(main)]
    if parameter is not None and result.causes is None:
        check_choice("parameter", parameter, [block for block, _, _ in design.parts(main)])
    if columns is None:
        shown = np.flatnonzero(design.is_reported & ~design.is_frailty)[::-1].tolist()
        return [i for i in shown if parameter in (None, owners[i])]
    order = []
    for name in as_list(columns):
        found = coefficient_positions(name, design, main)
        if FRAILTY_SD[0] in found:
            raise ValueError(
                "The random intercept's sd is no covariate's effect. Use plot_random_effects."
            )
        if not (positions := [i for b, at in found.items() if parameter in (None, b) for i in at]):
            known = compress(design.columns, (parameter in (None, block) for block in owners))
            raise MissingColumnError(
                f"The fit has no coefficient {name!r}. Use one of {listing(known)}."
            )
        order += positions
    return order


def plot_coefficients(
    result: Result,
    alpha: float,
    order: list[int],
    meanings: dict[str, str],
    as_ratios: bool,
    ax: Axes | None,
    style: dict[str, Any],
) -> Axes:
    """Draw coefficients, or their ratios, one below the other. ``meanings`` has each block's."""
    keys = result.design.keys(main := next(iter(meanings)))
    blocks = {keys[i][0] for i in order} or {main}
    labels = [": ".join(map(str, keys[i][len(blocks) == 1 :])) for i in order]
    ratios = {meanings[block] for block in blocks}
    ratio = ratios.pop() if len(ratios) == 1 else None
    ends = wald_limits(result.coef, coefficient_errors(result), alpha)
    values = np.c_[result.coef, ends][order].T
    with np.errstate(over="ignore"):
        values = np.exp(values) if as_ratios else values
    quantity = "coef" if ratio is None else ratio if as_ratios else f"log({ratio})"
    draw_intervals(ax := or_current(ax), labels, values, float(as_ratios), style)
    ax.set(
        xlabel=f"{quantity} ({level(alpha)} CI)", ylabel="covariate" if order else "no covariates"
    )
    return ax


def as_list(value: Any) -> list[Any]:
    """Return one value or several as a list."""
    return list(value) if is_list_like(value) else [value]
