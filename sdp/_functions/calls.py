"""Calling a user's function on a batch: once per distinct input, and compiled when that pays."""

from __future__ import annotations

import functools
import itertools
import logging
import math
import numbers
import types
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sdp._functions.arguments import AnyFunction, Constant, Function, Vectorised
from sdp._functions.capture import EXACT_INTEGERS, Uncompilable, as_data, fingerprint
from sdp._functions.jit import Column, Compiled, numba_type
from sdp._space.batch import Batch
from sdp._space.domains import column
from sdp._support.errors import listing

# Python makes this many calls in about the time that compiling takes.
_CALLS_WORTH_COMPILING = 100_000
_SMALLEST_COMPILED_BATCH = 200
_SPOT_CHECKS = 5
_REPEATED_CALLS = 16
_log = logging.getLogger("sdp")


def call_for_numbers(function: AnyFunction, batch: Batch) -> np.ndarray:
    """(size,) float64, with no NaN."""
    return _as_numbers(call(function, batch)[0], function, batch, "a number")


def _as_numbers(
    results: np.ndarray, function: AnyFunction, batch: Batch, wanted: str
) -> np.ndarray:
    if results.dtype.kind == "O":
        for position, result in enumerate(results):
            plain = result[()] if isinstance(result, np.ndarray) else result
            if not isinstance(plain, numbers.Real | np.bool_) or _overflows(plain):
                raise batch.fault(position, f"{function.role} gave {result!r}. Return {wanted}.")
    results = results.astype(float, copy=False)
    if len(results) and math.isnan(results.min()):
        position = int(np.argmax(np.isnan(results)))
        raise batch.fault(position, f"{function.role} gave NaN. Return a number for every input.")
    return results


def _overflows(number: Any) -> bool:
    return isinstance(number, int) and number.bit_length() > 1023


def call_for_truth(function: AnyFunction, batch: Batch) -> np.ndarray:
    """(size,) bool."""
    results = call(function, batch)[0]
    if results.dtype.kind in "bi":
        return results.astype(bool, copy=False)
    return _as_numbers(results, function, batch, "True or False") != 0


def call(
    function: AnyFunction, batch: Batch, parts: Sequence[str] | None = None
) -> list[np.ndarray]:
    """The results as one column, or as a column for each of the named `parts` of a result."""
    if batch.size == 0:
        return [np.empty(0, np.int64) for _ in parts or [""]]
    if isinstance(function, Vectorised):
        results = function.compute(batch)
        return results if isinstance(results, list) else [results]
    varying = [name for name in function.reads if name in batch.codes]
    width = None if parts is None else len(parts)
    repetitive = 4 * batch.combinations(varying) <= batch.size
    if not repetitive:
        results = _call_compiled(function, batch, width)
        if results is not None:
            return results
        if len(varying) == len(batch.codes) and batch.combinations(varying) >= batch.size:
            return _python_columns(function, batch, varying, parts)
    examples, which = batch.distinct(varying)
    few = batch.take(examples)
    results = _call_compiled(function, few, width) if repetitive else None
    if results is None:
        results = _python_columns(function, few, varying, parts)
    return [result.take(which) for result in results]


def _python_columns(
    function: Function, batch: Batch, varying: list[str], parts: Sequence[str] | None
) -> list[np.ndarray]:
    """A step that varies by stage often calls its other functions as it did the stage before."""
    inputs, memo = [batch.values(name) for name in varying], batch.scope.memo
    earlier, results = memo.get(("last call", function), ([], None))
    if (
        results is None
        or len(results[0]) != batch.size
        or not all(map(np.array_equal, inputs, earlier))
    ):
        raw = call_python(function, batch)
        # One that has a fingerprint reads nothing that could be random.
        if ("steady", function) not in memo and not memo.get(("fingerprint", function)):
            _require_steady(function, batch, raw)
            memo["steady", function] = True
        results = _columns(raw, function, batch, parts)
        if "t" not in function.reads:
            memo["last call", function] = inputs, results
    return results


def _require_steady(function: Function, batch: Batch, results: list[Any]) -> None:
    """A random function would be drawn once for each input, and that draw taken as certain."""
    positions = np.arange(_REPEATED_CALLS) * batch.size // _REPEATED_CALLS
    for position, again in zip(positions.tolist(), call_python(function, batch.take(positions))):
        first = results[position]
        comparable = isinstance(first, numbers.Number | np.bool_ | str | tuple | dict)
        if comparable and repr(first) != repr(again) and first != again:
            raise batch.fault(
                position,
                f"{function.role} gave {first!r} and then {again!r}. It must not be random: draw "
                "the random part in a Chance step, and read its outcome.",
            )


def call_python(function: Function, batch: Batch) -> list[Any]:
    """The raw result at each point."""

    def stream(source: Any) -> Any:
        if isinstance(source, tuple):
            return zip(*map(stream, source)) if source else itertools.repeat((), batch.size)
        if source in batch.codes:
            return batch.values(source).tolist()
        value = source.value if isinstance(source, Constant) else batch.constant(source)
        return itertools.repeat(value, batch.size)

    results: list[Any] = []
    try:
        if function.sources:
            results.extend(map(function.positional, *map(stream, function.sources)))
        else:
            results.extend(function.target() for _ in range(batch.size))
    except MemoryError:
        raise
    except Exception as error:
        raise batch.fault(
            len(results),
            f"{function.role} raised {type(error).__name__}: {str(error).rstrip('.')}. "
            "Mend the function, or rule this input out with `allowed` or `possible`.",
        ) from error
    return results


def _columns(
    results: list[Any], function: Function, batch: Batch, parts: Sequence[str] | None
) -> list[np.ndarray]:
    if parts is None:
        return [column(results)]
    for position, result in enumerate(results):
        if type(result) is tuple and len(result) == len(parts):
            continue
        if isinstance(result, Mapping) and result.keys() == set(parts):
            results[position] = [result[name] for name in parts]
        elif not isinstance(result, tuple | list | np.ndarray) or _length(result) != len(parts):
            raise batch.fault(
                position,
                f"{function.role} gave {result!r}. Return a value for each of {listing(parts)}, "
                "as a tuple or a mapping.",
            )
    return [column([result[k] for result in results]) for k in range(len(parts))]


def _length(result: Any) -> int:
    return len(result) if getattr(result, "ndim", 1) else -1


@dataclass
class _Record:
    """What is known about one function, with given captured values and argument types."""

    calls: float = 0
    compiled: Compiled | None = None
    refused: bool = False


@functools.lru_cache(maxsize=4096)
def _record_for(identity: Hashable, signature: tuple[Any, ...]) -> _Record:
    return _Record()


def _call_compiled(function: Function, batch: Batch, width: int | None) -> list[np.ndarray] | None:
    """None where Python must do the work."""
    if batch.size < _SMALLEST_COMPILED_BATCH or not isinstance(function.target, types.FunctionType):
        return None
    memo, key = batch.scope.memo, ("fingerprint", function)
    first_use = key not in memo
    if not first_use and memo[key] is None:
        return None
    try:
        if first_use:
            if len(function.sources) != _argument_count(function.target):
                raise Uncompilable("**keywords")
            memo[key] = fingerprint(function.target)
        arguments = [_argument(source, batch) for source in function.sources]
    except Uncompilable as reason:
        memo[key] = None
        _log.debug("%s %s runs in Python, as it uses %s", batch.where, function.role, reason)
        return None
    signature = tuple(map(numba_type, arguments))
    record = _record_for(memo[key], signature)
    if record.compiled is None and not record.refused:
        if record.calls + batch.size * batch.repeats < _CALLS_WORTH_COMPILING:
            record.calls += batch.size
            return None
        try:
            record.compiled = Compiled(function.target, signature)
        except Exception as reason:  # Numba has many ways to say that it cannot
            record.refused = True
            _log.debug("%s %s runs in Python: %s", batch.where, function.role, reason)
    if record.compiled is None or record.refused or record.compiled.width != width:
        return None
    results = record.compiled(arguments, batch.size)
    if results is not None and ("checked", function) not in memo:
        memo["checked", function] = True
        record.refused = not _agrees_with_python(results, function, batch)
    return None if record.refused else results


def _argument_count(target: types.FunctionType) -> int:
    return target.__code__.co_argcount + target.__code__.co_kwonlyargcount


def _argument(source: Any, batch: Batch) -> Any:
    if isinstance(source, tuple):
        return tuple(_argument(name, batch) for name in source)
    if source in batch.codes:
        domain = batch.domains[source]
        if domain.numeric and max(map(abs, domain.bounds)) >= EXACT_INTEGERS:
            raise Uncompilable("very large numbers")
        return Column(batch.values(source))
    if source == "t":
        return batch.t
    memo, key = batch.scope.memo, ("data", source)
    if key not in memo:
        value = source.value if isinstance(source, Constant) else batch.constant(source)
        memo[key] = as_data(value)
    return memo[key]


def _agrees_with_python(results: list[np.ndarray], function: Function, batch: Batch) -> bool:
    """A last net for any difference that the guards do not know of."""
    positions = np.arange(_SPOT_CHECKS) * (batch.size - 1) // (_SPOT_CHECKS - 1)
    for position, expected in zip(positions, call_python(function, batch.take(positions))):
        for part, result in zip(expected if isinstance(expected, tuple) else [expected], results):
            number = isinstance(part, numbers.Real | np.bool_)
            if not number or not math.isclose(part, result[position], rel_tol=1e-12):
                return False
    return True
