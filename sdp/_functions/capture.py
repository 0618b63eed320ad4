"""What a function reads from outside its arguments, taken afresh for every solve.

Numba freezes globals and closures when it compiles. So compiled code is filed under a fingerprint
of their present values, and a function that reads anything we cannot fingerprint stays in Python.
"""

from __future__ import annotations

import builtins
import dis
import functools
import hashlib
import math
import types
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

EXACT_INTEGERS = 2**53  # below this, int64, float64 and Python's integers all agree

_BUILTINS = (abs, all, any, bool, enumerate, float, int, len, max, min, range, round, sum, zip)
_MATH = (
    "acos asin atan atan2 ceil cos cosh e erf erfc exp expm1 fabs floor gamma gcd hypot inf "
    "isfinite isinf isnan lgamma log log10 log1p log2 pi pow sin sinh sqrt tan tanh trunc"
)
_NUMPY = (
    "abs ceil cos e exp expm1 floor inf interp isfinite log log1p maximum minimum pi rint "
    "searchsorted sign sin sqrt sum tanh"
)
_ATTRIBUTES = {math: set(_MATH.split()), np: set(_NUMPY.split())}
_SAFE = {id(getattr(module, name)) for module, names in _ATTRIBUTES.items() for name in names}
_SAFE |= set(map(id, _BUILTINS))
_WRITES = {"STORE_GLOBAL", "DELETE_GLOBAL", "IMPORT_NAME", "IS_OP"}
_DEEPEST_CALL = 8


class Uncompilable(Exception):
    """Compiled code might not mean what the Python means."""


def as_data(value: Any) -> Any:
    """A number, or an array for an array or a sequence of numbers, as compiled code takes them."""
    if type(value) in (list, tuple, range):
        try:
            array = np.array(value)
        except ValueError:
            raise Uncompilable("a ragged sequence") from None
    elif type(value) in (bool, int, float, np.ndarray) or isinstance(value, np.generic):
        array = np.asarray(value)
    else:
        raise Uncompilable(f"a {type(value).__name__}")
    # Narrower types wrap and round in their own way.
    if array.dtype not in (np.bool_, np.int64, np.float64):
        raise Uncompilable(f"data of type {array.dtype}")
    if array.dtype == np.int64 and array.size and np.abs(array + 0.0).max() >= EXACT_INTEGERS:
        raise Uncompilable("a very large integer")
    if array.dtype == np.float64 and np.isnan(array).any():
        raise Uncompilable("NaN, which min and max order differently")
    return array.item() if array.ndim == 0 else np.ascontiguousarray(array)


def fingerprint(value: Any, depth: int = 0) -> Hashable:
    """Equal for two functions only if they compute the same."""
    value = getattr(value, "py_func", value)
    if isinstance(value, types.FunctionType):
        if depth > _DEEPEST_CALL or value.__kwdefaults__:
            raise Uncompilable("recursion, or keyword-only defaults")
        outside = [*_globals_of(value).values(), *_closure_of(value)]
        # The engine passes every argument of the outermost function itself.
        outside += (value.__defaults__ or ()) if depth else ()
        names = _names_in(value.__code__)[1]
        for module, allowed in _ATTRIBUTES.items():
            if any(item is module for item in outside) and not names <= allowed:
                raise Uncompilable(f"{module.__name__}.{min(names - allowed)}")
        return value.__code__, tuple(fingerprint(item, depth + 1) for item in outside)
    if _passes_as_is(value):
        return id(value)
    data = as_data(value)
    if isinstance(data, np.ndarray):
        return data.dtype.char, data.shape, hashlib.sha1(data.data, usedforsecurity=False).digest()
    return repr(data)


def snapshot(function: Any, compile_helper: Callable[[Any], Any]) -> types.FunctionType:
    """A copy of `function` that holds its own copy of all that it reads."""

    def frozen(value: Any) -> Any:
        value = getattr(value, "py_func", value)
        if isinstance(value, types.FunctionType):
            helper = snapshot(value, compile_helper)
            helper.__defaults__ = tuple(map(frozen, value.__defaults__ or ())) or None
            return compile_helper(helper)
        if _passes_as_is(value):
            return value
        data = as_data(value)
        return data.copy() if isinstance(data, np.ndarray) else data

    scope = {name: frozen(value) for name, value in _globals_of(function).items()}
    cells = tuple(types.CellType(frozen(value)) for value in _closure_of(function))
    return types.FunctionType(function.__code__, {"__name__": __name__, **scope}, None, None, cells)


def _passes_as_is(value: Any) -> bool:
    return value is math or value is np or (callable(value) and id(value) in _SAFE)


def _globals_of(function: types.FunctionType) -> dict[str, Any]:
    names = sorted(_names_in(function.__code__)[0])
    return {name: function.__globals__.get(name, getattr(builtins, name, None)) for name in names}


def _closure_of(function: types.FunctionType) -> list[Any]:
    try:
        return [cell.cell_contents for cell in function.__closure__ or ()]
    except ValueError:
        raise Uncompilable("a variable that is not yet set") from None


@functools.lru_cache(maxsize=1024)
def _names_in(code: types.CodeType) -> tuple[frozenset[str], frozenset[str]]:
    """The globals and the attributes that `code` reads."""
    global_names: set[str] = set()
    attributes: set[str] = set()
    if getattr(code, "co_exceptiontable", None):
        raise Uncompilable("a try block, which would catch the guards' own alarms")
    for instruction in dis.get_instructions(code):
        name = instruction.argval
        if instruction.opname in _WRITES or (
            instruction.opname == "STORE_DEREF" and name in code.co_freevars
        ):
            raise Uncompilable(instruction.opname)
        if instruction.opname == "LOAD_GLOBAL":
            global_names.add(name)
        elif instruction.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            attributes.add(name)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            inner = _names_in(constant)
            global_names |= inner[0]
            attributes |= inner[1]
    return frozenset(global_names), frozenset(attributes)
