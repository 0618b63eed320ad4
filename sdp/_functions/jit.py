"""Running a user's function over columns of arguments in compiled code.

A loop written in Numba would take 100 ms to compile for each function. Here the function is
compiled alone, and one small LLVM loop per signature calls it through a pointer.
"""

from __future__ import annotations

import ctypes
import functools
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from sdp._functions.capture import Uncompilable, snapshot
from sdp._functions.guards import guarded

_WORD = ir.IntType(64)
_LOOP = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)
_SCALARS = {"?": types.boolean, "l": types.int64, "q": types.int64, "d": types.float64}


class Column:
    """An argument that differs from call to call, as opposed to an array that is passed whole."""

    __slots__ = ("values",)

    def __init__(self, values: np.ndarray) -> None:
        if values.dtype.char not in _SCALARS:
            raise Uncompilable("labels")
        self.values = np.ascontiguousarray(values)


def numba_type(argument: Any) -> Any:
    """The type of a Column, a number, an array, or a tuple of those."""
    if isinstance(argument, tuple):
        return types.Tuple([numba_type(item) for item in argument])
    array = argument.values[:0] if isinstance(argument, Column) else np.asarray(argument)
    scalar = _SCALARS[array.dtype.char]
    whole = isinstance(argument, np.ndarray)
    return types.Array(scalar, array.ndim, "C", readonly=True) if whole else scalar


class Compiled:
    """A function compiled for one list of argument types. Raises if Numba cannot do so."""

    def __init__(self, function: Callable[..., Any], signature: tuple[Any, ...]) -> None:
        with global_compiler_lock, warnings.catch_warnings():
            warnings.simplefilter("ignore", numba.NumbaWarning)
            dispatcher = guarded(snapshot(function, guarded))
            dispatcher.compile(signature)
            self._code = dispatcher.overloads[signature]
            result = self._code.signature.return_type
            self.width = len(result) if isinstance(result, types.BaseTuple) else None
            parts = [result] if self.width is None else list(result)
            self._dtypes = [_result_dtype(part) for part in parts]
            self._loop = _loop_for(signature, result)[0]
            name = self._code.fndesc.llvm_func_name
            self._address = self._code.library.get_pointer_to_function(name)

    def __call__(self, arguments: Sequence[Any], count: int) -> list[np.ndarray] | None:
        """A column for each part of the result, or None if a call raised or a guard failed."""
        results: list[np.ndarray] = [np.empty(count, dtype) for dtype in self._dtypes]
        leaves = [leaf for item in arguments for leaf in (item if type(item) is tuple else [item])]
        buffers = [_buffer(leaf) for leaf in leaves] + [(out, out.itemsize) for out in results]
        slots = np.array([(array.ctypes.data, stride) for array, stride in buffers], np.int64)
        return None if self._loop(self._address, slots.ctypes.data, count) else results


def _result_dtype(kind: Any) -> type:
    kind = types.unliteral(kind)
    for dtype in (np.bool_, np.int64, np.float64):
        if kind == numba.from_dtype(np.dtype(dtype)):
            return dtype
    raise Uncompilable(f"a result of type {kind}")


def _buffer(leaf: Any) -> tuple[np.ndarray, int]:
    """The memory that holds `leaf`, and the bytes between one call's value and the next."""
    if isinstance(leaf, Column):
        return leaf.values, leaf.values.itemsize
    if isinstance(leaf, np.ndarray):
        # Numba's array: no owner, no parent, size, item size, data, shape and strides.
        fields = 0, 0, leaf.size, leaf.itemsize, leaf.ctypes.data, *leaf.shape, *leaf.strides
        return np.array(fields, np.int64), 0
    return np.array(leaf), 0


@functools.cache
def _loop_for(signature: tuple[Any, ...], result: Any) -> tuple[Any, Any]:
    """`loop(function, slots, count)`, and the engine that keeps its code alive.

    `slots` holds an address and a stride for each argument, then for each result.
    """
    context = cpu_target.target_context
    module = ir.Module()
    callee_type = context.call_conv.get_function_type(result, signature)
    loop_type = ir.FunctionType(_WORD, [callee_type.as_pointer(), _WORD.as_pointer(), _WORD])
    function = ir.Function(module, loop_type, "loop")
    callee, slots, count = function.args
    builder = ir.IRBuilder(function.append_basic_block())
    with cgutils.for_range(builder, count) as loop:
        used = 0

        def next_slot(kind: Any) -> Any:
            nonlocal used
            start, stride = (builder.load(builder.gep(slots, [_WORD(used + k)])) for k in (0, 1))
            used += 2
            address = builder.add(start, builder.mul(stride, loop.index))
            return builder.inttoptr(address, context.get_data_type(kind).as_pointer())

        def load(kind: Any) -> Any:
            if isinstance(kind, types.BaseTuple):
                return context.make_tuple(builder, kind, [load(part) for part in kind])
            return context.unpack_value(builder, kind, next_slot(kind))

        arguments = [load(kind) for kind in signature]
        status, value = context.call_conv.call_function(
            builder, callee, result, signature, arguments
        )
        with builder.if_then(status.is_error, likely=False):
            builder.ret(_WORD(1))
        if isinstance(result, types.BaseTuple):
            parts = list(zip(result, cgutils.unpack_tuple(builder, value, len(result))))
        else:
            parts = [(result, value)]
        for kind, part in parts:
            context.pack_value(builder, kind, part, next_slot(kind))
    builder.ret(_WORD(0))
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(opt=1)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(str(module)), machine)
    engine.finalize_object()
    return _LOOP(engine.get_function_address("loop")), engine
