"""Putting numbers of any size and type into arrays, without changing one."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

_WIDE_NUMBERS = frozenset({bool, int, float, np.bool_, np.int64, np.float64})
_NUMPY_NUMBERS = frozenset(np.dtype(code).type for code in "?bBhHiIlLqQefdg")
EXACT_IN_FLOAT = 2**53  # a float holds every integer below this
INT64 = range(-(2**63), 2**63)


def column(items: Sequence[Any]) -> np.ndarray:
    """`items` as a flat array: bool, int64 or float64 if no number changes, else objects."""
    kinds = set(map(type, items))
    if not kinds <= _WIDE_NUMBERS and (np.ndarray in kinds or kinds & _NUMPY_NUMBERS):
        items = [as_python(item) for item in items]
        kinds = set(map(type, items))
    if not kinds <= _WIDE_NUMBERS:
        return np.fromiter(items, object, len(items))
    array = np.array(items)
    if array.dtype.kind in "bi":
        return widened(array)
    if array.dtype.kind == "f":
        large = np.flatnonzero(np.abs(array) >= EXACT_IN_FLOAT) if kinds - {float} else ()
        if all(isinstance(items[int(position)], float) for position in large):
            return array
    return np.fromiter(map(as_python, items), object, len(items))


def as_python(item: Any) -> Any:
    """A NumPy number as a Python one, which neither overflows nor promotes its neighbours."""
    if type(item) is np.ndarray and item.ndim == 0:
        item = item[()]
    if type(item) not in _NUMPY_NUMBERS:
        return item
    return float(item) if isinstance(item, np.floating) else item.item()


def as_float(item: Any) -> float:
    """The nearest float, which is infinite for a huge integer; NaN for what is not a number."""
    item = as_python(item)
    if not isinstance(item, numbers.Real):
        return np.nan
    try:
        return float(item)
    except OverflowError:
        return -np.inf if item < 0 else np.inf


def widened(array: np.ndarray) -> np.ndarray:
    """A numeric array as bool, int64 or float64, or as objects if it is beyond int64."""
    kind = array.dtype.kind
    if kind == "u" and int(array.max(initial=0)) not in INT64:
        return array.astype(object)
    if kind in "iuf":
        return array.astype(np.float64 if kind == "f" else np.int64, copy=False)
    return array


def fits_a_float(array: np.ndarray) -> bool:
    """Whether float64 holds every number in a widened array exactly."""
    if array.dtype.kind == "i":
        return array.min(initial=0) > -EXACT_IN_FLOAT and array.max(initial=0) < EXACT_IN_FLOAT
    return array.dtype.kind != "O"
