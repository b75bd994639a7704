"""Reading ``at``: the values that some covariates are set to, in every row of a table."""

import math
from collections.abc import Hashable, Mapping, Sequence
from itertools import product
from typing import Any, TypeAlias

import pandas as pd

from ..._messages import MissingColumnError, TooLargeError, bounded_list, listing
from ..table._columns import to_pandas
from ..table._spelling import meant_name
from ._blocks import Blocks

#: A value for each of some columns.
Scenario: TypeAlias = dict[Hashable, Any]
#: Each scenario takes a pass over the whole table, so this many would take hours.
MAX_SCENARIOS = 100_000


def read_scenarios(
    at: object, blocks: Blocks, strata: Sequence[Hashable], df: pd.DataFrame
) -> list[Scenario]:
    """Return every combination of the values, with the last column changing fastest."""
    if at is None:
        return [{}]
    if not isinstance(at, Mapping):
        raise TypeError(
            "at must be a dict from columns to their values, such as {'treat': ['RT', 'RCT']}, not "
            f"{type(at).__name__}."
        )
    choices: dict[Hashable, list[Any]] = {}
    for given, values in at.items():
        if (name := _covariate(given, [*dict.fromkeys([*blocks.names, *strata])], df)) in choices:
            raise ValueError(f"at names the column {name!r} twice. Give its values in one list.")
        choices[name] = _values(name, values, blocks)
    if (count := math.prod(map(len, choices.values()))) > MAX_SCENARIOS:
        raise TooLargeError(
            f"at makes {count:,} combinations of values, and the limit is {MAX_SCENARIOS:,}. Give "
            "fewer values, or vary one column at a time."
        )
    return [dict(zip(choices, values, strict=True)) for values in product(*choices.values())]


def with_scenario(df: pd.DataFrame, scenario: Scenario) -> pd.DataFrame:
    """Return the table with these values in every row."""
    df = df.copy(deep=False)
    for name, value in scenario.items():
        df[name] = pd.Series([value]).array.repeat(len(df))
    return df


def describe(scenario: Scenario) -> str:
    """Return a scenario as a label."""
    return ", ".join(f"{name}={value}" for name, value in scenario.items())


def _covariate(given: Hashable, names: list[Hashable], df: pd.DataFrame) -> Hashable:
    if (name := meant_name(given, names)) in names:
        return name
    fault = (
        "which the model does not use"
        if name in df.columns
        else "which is not a column of the table"
    )
    raise MissingColumnError(
        f"at names {given!r}, {fault}. The covariates are: {listing(names) or 'none'}."
    )


def _values(name: Hashable, given: Any, blocks: Blocks) -> list[Any]:
    if isinstance(given, set | frozenset | Mapping):
        raise TypeError(f"at must give the values of {name!r} in order, as a list.")
    given = to_pandas(given)
    if not (values := bounded_list(f"at[{name!r}]", given, MAX_SCENARIOS)):
        raise ValueError(f"at has no value for {name!r}. Give at least one.")
    for variable in (v for _, design, _ in blocks.parts() for v in design.variables):
        if variable.name == name and (unseen := variable.unseen(values)):
            raise ValueError(
                f"at sets {name!r} to {listing(unseen)}, unseen in the fit. Use one of the levels "
                f"{listing(variable.levels or variable.known)}."
            )
    return values
