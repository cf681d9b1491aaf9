"""Values as arrays, lists and text. pandas's own pickles depend on its release, and on pyarrow."""

from typing import Any

import numpy as np
import pandas as pd

import pysemrobust.errors as errors
from pysemrobust.errors import Note

_KIND = "stored as"


def plain(value: Any) -> Any:
    """The value with its notes and pandas objects taken apart."""
    if type(value) in (list, tuple):
        return type(value)(map(plain, value))
    if isinstance(value, Note):
        return {_KIND: "note", "text": str(value), "category": value.category.__name__}
    if isinstance(value, pd.RangeIndex):
        return {_KIND: "range", "range": range(value.start, value.stop, value.step), "name": value.name}
    if isinstance(value, pd.Index):
        return {_KIND: "index", "labels": value.tolist(), "names": list(value.names)}
    if isinstance(value, pd.Series):
        return {_KIND: "series", "values": value.to_numpy(), "index": plain(value.index)}
    if not isinstance(value, pd.DataFrame):
        return value
    columns = {
        name: {
            _KIND: "levels",
            "codes": column.cat.codes.to_numpy(),
            "levels": column.cat.categories.tolist(),
            "ordered": column.cat.ordered,
        }
        if isinstance(column.dtype, pd.CategoricalDtype)
        else column.to_numpy(dtype=None if isinstance(column.dtype, np.dtype) else object)
        for name, column in value.items()
    }
    return {_KIND: "frame", "columns": columns, "index": plain(value.index), "attrs": value.attrs}


def rich(value: Any) -> Any:
    """What `plain` was given."""
    if type(value) in (list, tuple):
        return type(value)(map(rich, value))
    match value.get(_KIND) if isinstance(value, dict) else None:
        case "note":
            return Note(value["text"], getattr(errors, value["category"], errors.SemWarning))
        case "range":
            return pd.Index(value["range"], name=value["name"])
        case "index":
            return pd.Index(value["labels"]).set_names(value["names"])
        case "series":
            return pd.Series(value["values"], rich(value["index"]))
        case "levels":
            return pd.Categorical.from_codes(value["codes"], value["levels"], value["ordered"])
        case "frame":
            columns = {name: rich(column) for name, column in value["columns"].items()}
            frame = pd.DataFrame(columns, rich(value["index"]))
            frame.attrs = value["attrs"]
            return frame
    return value
