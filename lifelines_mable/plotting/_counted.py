"""Whom the numbers at risk count: the training subjects who are like each curve that is drawn."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Ints
from ..inference._result import Result
from ..inputs.design._scenarios import Scenario, describe
from ..inputs.design._subgroups import ALL_ROWS
from ..inputs.table._columns import find_labels, read_labels
from ._at_risk import MAX_GROUPS

# More factors than this would leave a long label, and hardly anyone to count.
_MAX_FACTORS = 3


def like_subjects(result: Result, df: pd.DataFrame, names: Sequence[Any]) -> dict[str, Ints]:
    """Count by the factors in which the subjects differ and by stratum, or else by all factors."""
    factors, strata = _factors(result), result.columns.strata
    differ = [name for name in [*result.design.names, *strata] if df[name].nunique() > 1]
    used = [*([n for n in differ if n in factors] or factors), *strata]
    groups = _groups(factors, [{n: df[n].iloc[i] for n in used} for i in range(len(df))])
    # A curve's name suits its row only if nothing else sets the curves apart.
    is_named = 1 < len(groups) == len({*names}) == len(names) and {*differ} <= {*factors}
    if is_named and all(isinstance(name, str) for name in names):
        return dict(zip(names, groups.values(), strict=True))
    return groups


def like_averages(
    result: Result, df: pd.DataFrame, scenarios: Sequence[Scenario] = ({},)
) -> dict[str, Ints]:
    """Count those who really have each scenario's values, and any that all rows of ``df`` share."""
    factors = _factors(result)
    others = (name for name in factors if name in df and name not in scenarios[0])
    levels = {name: read_labels(df[name], optional=True)[1] for name in others}
    shared = {name: found[0] for name, found in levels.items() if len(found) == 1}
    return _groups(factors, [scenario | shared for scenario in scenarios])


def _factors(result: Result) -> pd.DataFrame:
    """Return the training subjects' factors and strata."""
    found = pd.DataFrame(result.factors, pd.RangeIndex(len(result.labels)), copy=True)
    for i, name in enumerate(result.columns.strata):
        assert result.strata is not None
        found[name] = pd.Categorical(result.strata.get_level_values(i).tolist())[
            result.effects.stratum
        ]
    return found


def _groups(
    factors: pd.DataFrame, scenarios: Sequence[Scenario], most: int = _MAX_FACTORS
) -> dict[str, Ints]:
    """Match on as many of the scenarios' first factors as the table has room for."""
    names: list[Hashable] = [name for name in scenarios[0] if name in factors][:most]
    groups: dict[str, Ints] = {}
    for scenario in scenarios:
        is_in, said = np.ones(len(factors), dtype=bool), {}
        for name in names:
            levels = factors[name].cat.categories.tolist()
            # A value that nobody had, such as a mean dose, sets no one apart.
            if (code := find_labels([scenario[name]], levels)[0]) >= 0:
                is_in &= factors[name].array.codes == code
                said[name] = levels[code]
        groups[describe(said) or ALL_ROWS] = np.flatnonzero(is_in)
    return groups if len(groups) <= MAX_GROUPS else _groups(factors, scenarios, most - 1)
