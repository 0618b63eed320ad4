"""LLVM's assembly to machine code, through llvmlite, and the C functions that such code may call.

This is the only module that depends on llvmlite, or on how NumPy and C lay things out.
"""

from __future__ import annotations

import ctypes
import ctypes.util
import functools
import math
import os
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sdp._support.errors import warn

_WORD, _POINTER, _DOUBLE = ctypes.c_int64, ctypes.c_void_p, ctypes.c_double
_ENTRY = ctypes.CFUNCTYPE(_WORD, _POINTER, _WORD, _WORD, _WORD)
_PROBE = "define i64 @run(ptr %slots, i64 %a, i64 %b, i64 %c) { %s = add i64 %a, %b\n ret i64 %s }"
_lock = threading.Lock()


def _new_lock() -> None:
    global _lock
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_new_lock)


class Code(NamedTuple):
    """A compiled `run(slots, stage, first, stop)`. It frees the interpreter lock."""

    run: Callable[[int, int, int, int], int]
    address: int
    engine: Any  # owns the memory


@functools.lru_cache(maxsize=1024)
def compiled(assembly: str) -> Code:
    from llvmlite import binding

    with _lock:
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
            cpu=binding.get_host_cpu_name(), features=_features(), opt=1, jit=True
        )
        module = binding.parse_assembly(assembly)
        module.verify()
        engine = binding.create_mcjit_compiler(module, machine)
        engine.finalize_object()
        address = engine.get_function_address("run")
    return Code(_ENTRY(address), address, engine)


@functools.cache
def _features() -> str:
    from llvmlite import binding

    try:
        return binding.get_host_cpu_features().flatten()
    except RuntimeError:
        return ""


@functools.cache
def available() -> bool:
    """Whether code can be compiled here. If not, it warns, once."""
    try:
        return compiled(_PROBE).run(0, 2, 3, 0) == 5
    except Exception as error:
        warn(
            f"sdp cannot compile functions with this version of Numba's llvmlite ({error!r}), so "
            "they run in Python. Answers are the same, but large models are slower. Upgrade "
            "numba-sdp, or install an earlier Numba."
        )
        return False


class Routine(NamedTuple):
    """A function of floats in C. A NumPy loop takes arrays, and has `data` to go with them."""

    address: int
    data: int | None = None


@functools.cache
def from_c_library(name: str) -> Routine | None:
    """The routine behind `math.<name>`, if it can be found and gives the very same digits."""
    python, count = getattr(math, name), 2 if name in ("pow", "fmod") else 1
    try:
        library = ctypes.CDLL("ucrtbase" if os.name == "nt" else None)
        routine = ctypes.CFUNCTYPE(_DOUBLE, *[_DOUBLE] * count)((name, library))
    except (OSError, AttributeError):
        return None
    samples = _samples(count) / (8 if name in ("asin", "acos") else 1)
    if any(routine(*point) != python(*point) for point in samples.T.tolist()):
        return None
    return Routine(ctypes.cast(routine, _POINTER).value or 0)


class _Ufunc(ctypes.Structure):
    """The start of PyUFuncObject, as NumPy's C API documents it."""

    _fields_ = (
        ("head", ctypes.c_char * object.__basicsize__),
        *((name, ctypes.c_int) for name in ("nin", "nout", "nargs", "identity")),
        *((name, ctypes.POINTER(_POINTER)) for name in ("functions", "data")),
        ("ntypes", ctypes.c_int),
    )


@functools.cache
def from_ufunc(ufunc: np.ufunc) -> Routine | None:
    """A ufunc's own loop over floats, which on some processors is not the C library's."""
    signature, layout = "d" * ufunc.nin + "->d", _Ufunc.from_address(id(ufunc))
    expected = ufunc.nin, ufunc.nout, ufunc.ntypes
    if signature not in ufunc.types or (layout.nin, layout.nout, layout.ntypes) != expected:
        return None
    number = ufunc.types.index(signature)
    if not layout.functions or not layout.functions[number]:
        return None
    routine = Routine(layout.functions[number], (layout.data and layout.data[number]) or 0)
    columns = np.vstack([_samples(ufunc.nin), np.zeros((1, _SAMPLES))])
    pointers = (_POINTER * len(columns))(*(column.ctypes.data for column in columns))
    steps = (ctypes.c_ssize_t * len(columns))(*[8] * len(columns))
    loop = ctypes.CFUNCTYPE(None, *[_POINTER] * 4)(routine.address)
    loop(pointers, ctypes.byref(ctypes.c_ssize_t(_SAMPLES)), steps, routine.data)
    with np.errstate(all="ignore"):
        one_by_one = [ufunc(*point) for point in columns[:-1].T.tolist()]
    return routine if np.array_equal(columns[-1], one_by_one, equal_nan=True) else None


_SAMPLES = 256


def _samples(count: int) -> np.ndarray:
    return np.random.default_rng(0).uniform(0.01, 8, (count, _SAMPLES))
