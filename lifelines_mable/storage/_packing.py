"""pandas objects as builtins and arrays, which every version of pandas can rebuild.

pandas pickles its own classes by their internals, and an older version cannot read a newer one's.
"""

from typing import Any

import numpy as np
import pandas as pd

Packed = dict[str, Any]

PANDAS_TYPES = (pd.Index, pd.Series, pd.DataFrame)


def pack(value: pd.Index | pd.Series | pd.DataFrame) -> Packed:
    """Return an index, a Series or a DataFrame without any class of pandas."""
    if isinstance(value, pd.DataFrame):
        columns = [_pack_values(column) for _, column in value.items()]
        return {"frame": columns, "index": pack(value.index), "columns": pack(value.columns)}
    if isinstance(value, pd.Series):
        return {"series": _pack_values(value), "index": pack(value.index), "name": value.name}
    if isinstance(value, pd.MultiIndex):
        return {"levels": list(map(pack, value.levels)), "codes": list(map(np.array, value.codes))}
    if isinstance(value, pd.RangeIndex):
        return {"range": (value.start, value.stop, value.step), "name": value.name}
    regular = isinstance(value, pd.DatetimeIndex | pd.TimedeltaIndex) and value.freq is not None
    return {"labels": _pack_values(value), "name": value.name, "regular": regular}


def unpack(packed: Packed) -> Any:
    """Undo `pack`."""
    if "frame" in packed:
        columns = dict(enumerate(map(_unpack_values, packed["frame"])))
        frame = pd.DataFrame(columns, unpack(packed["index"]))
        return frame.set_axis(unpack(packed["columns"]), axis=1)
    if "series" in packed:
        values = _unpack_values(packed["series"])
        return pd.Series(values, unpack(packed["index"]), name=packed["name"])
    if "levels" in packed:
        levels = list(map(unpack, packed["levels"]))
        return pd.MultiIndex(levels, packed["codes"], names=[level.name for level in levels])
    if "range" in packed:
        return pd.RangeIndex(*packed["range"], name=packed["name"])
    index = _unpack_values(packed["labels"]).rename(packed["name"])
    return type(index)(index, freq="infer") if packed["regular"] else index


def _pack_values(values: pd.Index | pd.Series) -> Packed:
    dtype, array = values.dtype, values.array
    if isinstance(dtype, np.dtype):
        return {"array": values.to_numpy()}
    if isinstance(dtype, pd.CategoricalDtype):
        return {
            "categories": pack(dtype.categories),
            "codes": array.codes,
            "ordered": dtype.ordered,
        }
    if isinstance(dtype, pd.DatetimeTZDtype):
        return {"utc": array.tz_convert(None).to_numpy(), "zone": dtype.tz}
    if isinstance(dtype, pd.IntervalDtype):
        return {"left": pack(array.left), "right": pack(array.right), "closed": dtype.closed}
    if isinstance(dtype, pd.PeriodDtype):
        return {"ordinals": array.asi8, "frequency": array.freqstr}
    # Text takes the default type of the pandas that loads it, and Arrow may be absent there.
    name = dtype.name if dtype.name != "str" and not isinstance(dtype, pd.ArrowDtype) else None
    return {"objects": values.to_numpy(dtype=object, na_value=None), "dtype": name}


def _unpack_values(packed: Packed) -> pd.Index:
    if "categories" in packed:
        categories = unpack(packed["categories"])
        return pd.Index(pd.Categorical.from_codes(packed["codes"], categories, packed["ordered"]))
    if "utc" in packed:
        return pd.DatetimeIndex(packed["utc"], tz="UTC").tz_convert(packed["zone"])
    if "closed" in packed:
        ends = unpack(packed["left"]), unpack(packed["right"])
        return pd.IntervalIndex.from_arrays(*ends, packed["closed"])
    if "ordinals" in packed:
        return pd.PeriodIndex.from_ordinals(packed["ordinals"], freq=packed["frequency"])
    if "objects" in packed:
        return pd.Index(packed["objects"].tolist(), packed["dtype"], tupleize_cols=False)
    return pd.Index(packed["array"], packed["array"].dtype, tupleize_cols=False)
