"""Matching a Series to rows: by label if it has the rows' labels, and otherwise by position."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

_LABELLED = (pd.Series, pd.DataFrame)


def is_reordered(values: object, labels: pd.Index) -> bool:
    """Tell whether these are pandas' values with the same labels, in another order."""
    if not isinstance(values, _LABELLED) or values.index.equals(labels):
        return False
    own, labels = values.index.to_flat_index(), labels.to_flat_index()
    return bool(own.isin(labels).all() and labels.isin(own).all())


def by_label(values: Any, labels: pd.Index, name: str) -> Any:
    """Return the argument ``name`` in the order of the ``labels``, if it has the same ones."""
    if not is_reordered(values, labels):
        return values
    if values.index.is_unique:
        return values.take(values.index.to_flat_index().get_indexer(labels.to_flat_index()))
    if len(values) == len(labels):
        raise ValueError(
            f"{name} has the rows' labels in another order, and some labels repeat. To match by "
            "label, make the labels unique. To match by position, pass its `.to_numpy()`."
        )
    return values


def aligned(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Put arguments with a value for each row in the order of the first one that has labels."""
    first = next((each for each in arguments.values() if isinstance(each, _LABELLED)), None)
    if first is None:
        return dict(arguments)
    return {name: by_label(values, first.index, name) for name, values in arguments.items()}
