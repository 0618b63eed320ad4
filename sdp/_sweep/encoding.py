"""Parameters and results as JSON that keeps apart what Python keeps apart.

What JSON has no form for becomes `{"$tag": content}`. docs/formats.md lists the tags.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sdp._support.errors import ModelError

_SCALARS = (bool, int, float, str)
_COLLECTIONS = {"$tuple": tuple, "$set": set, "$frozenset": frozenset}


def encode(value: Any) -> Any:
    kind = type(value)
    if value is None or kind in _SCALARS:
        return value
    if kind in (np.bool_, np.int64, np.float64, np.str_):
        return value.item()
    if kind is list:
        return [encode(item) for item in value]
    if kind is dict:
        if all(type(key) is str and not key.startswith("$") for key in value):
            return {key: encode(item) for key, item in value.items()}
        return {"$dict": [[encode(key), encode(item)] for key, item in value.items()]}
    if kind is tuple:
        return {"$tuple": encode(list(value))}
    if kind in (set, frozenset):  # whose order differs from one process to the next
        return {f"${kind.__name__}": sorted(map(encode, value), key=json.dumps)}
    if kind is pd.Series:
        labels = [_label(label) for label in value.index.tolist()]
        content = [encode(value.tolist()), str(value.dtype), labels]
        return {"$series": [*content, _label(value.name), _label(tuple(value.index.names))]}
    if (kind is np.ndarray or isinstance(value, np.generic)) and value.dtype.char not in "gGV":
        stored = value.astype(np.int64) if value.dtype.kind in "mM" else value
        dtype = "str" if value.dtype.kind == "U" else value.dtype.name
        content = [dtype, list(value.shape), encode(stored.ravel().tolist())]
        return {"$array" if kind is np.ndarray else "$scalar": content}
    return {"$as": [kind.__qualname__, encode(_simpler(value))]}


def _simpler(value: Any) -> Any:
    """A plain stand-in, as building another class from a file would mean running its code."""
    if isinstance(value, _SCALARS):
        return json.loads(json.dumps(value))
    for base in (tuple, list, set, frozenset):
        if isinstance(value, base):
            return base(value)
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "tolist") and type(value.tolist()) is not type(value):
        return value.tolist()
    raise ModelError(
        f"A checkpoint cannot hold {value!r}. As parameters and results, use numbers, text, and "
        "lists, tuples, sets, mappings, arrays or Series of them."
    )


def _label(label: Any) -> Any:
    """A Series may be labelled by dates or intervals, which are kept as text."""
    try:
        return encode(label)
    except ModelError:
        return {"$as": [type(label).__qualname__, str(label)]}


def decode(given: Any) -> Any:
    """Raises ValueError, TypeError or OverflowError for what `encode` did not write."""
    if isinstance(given, list):
        return [decode(item) for item in given]
    if not isinstance(given, dict):
        return given
    if not any(key.startswith("$") for key in given):
        return {key: decode(item) for key, item in given.items()}
    ((tag, content),) = given.items()
    match tag, decode(content):
        case "$dict", pairs:
            return dict(pairs)
        case _, items if tag in _COLLECTIONS:
            return _COLLECTIONS[tag](items)
        case "$array" | "$scalar", [dtype, shape, items]:
            array = np.fromiter(items, object) if dtype == "object" else np.array(items, dtype)
            return array.reshape(shape) if tag == "$array" else array.reshape(())[()]
        case "$series", [items, dtype, labels, name, levels]:
            return pd.Series(items, pd.Index(labels), dtype, name).rename_axis(
                list(levels) if labels else None
            )
        case "$as", [_, simpler]:
            return simpler
    raise ValueError(f"unknown tag {tag}")
