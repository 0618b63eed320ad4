"""Calling a user's function on a batch: once per distinct input, and compiled when that pays."""

from __future__ import annotations

import itertools
import logging
import math
import numbers
import time
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sdp._compiler import graph, machine
from sdp._compiler.columns import Columns
from sdp._compiler.rewriting import Room
from sdp._functions.arguments import AnyFunction, Constant, Function, Vectorised
from sdp._functions.distributions import LISTED, Unbuilt
from sdp._functions.expressions import traced, value_at
from sdp._functions.symbols import Uncompilable, as_number, cases_of, is_number
from sdp._space.batch import Batch
from sdp._space.domains import Domain, column
from sdp._support.errors import listing, warn

# Python makes this many calls in about the time that compiling takes.
_CALLS_WORTH_COMPILING = 40_000
_SMALLEST_COMPILED_BATCH = 100
_VERSIONS_KEPT = 32  # of a function's code, as an outcome's values may differ by stage
_LAWS_WORTH_COMPILING = 0.004  # seconds in Python, which is ten of SciPy's
_SLOW = 4.0  # seconds in Python, over a whole solve, that are worth a warning
_REPEATED_CALLS = 16
_ROOM_FOR_TABLES = 10**7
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


def call_for_stop(function: AnyFunction, batch: Batch) -> np.ndarray:
    """As `call_for_truth`, but a fraction is surely meant as a chance, and not as True."""
    results = _as_numbers(call(function, batch)[0], function, batch, "True or False")
    for position in np.flatnonzero((results > 0) & (results < 1))[:1]:
        raise batch.fault(
            position,
            f"stop gave {results[position]:g}, but it is True or False and not a probability. "
            "Draw the event in a Chance step, and stop on its outcome.",
        )
    return results != 0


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
    repetitive = 4 * batch.combinations(varying) <= batch.size
    if not repetitive:
        results = _call_compiled(function, batch, parts)
        if results is not None:
            return results
        if len(varying) == len(batch.codes) and batch.combinations(varying) >= batch.size:
            return _python_columns(function, batch, varying, parts)
    examples, which = batch.distinct(varying)
    few = batch.take(examples)
    results = _call_compiled(function, few, parts) if repetitive else None
    if results is None:
        results = _python_columns(function, few, varying, parts)
    return [result.take(which) for result in results]


def call_for_laws(function: Function, batch: Batch) -> list[Any]:
    """What a function that gives a law returns at each point, or an `Unbuilt` in place of that.

    Python makes the first few, which also shows that SciPy takes such arguments.
    """
    memo, laws = batch.scope.memo, list[Any]()
    while len(laws) < batch.size and ("refused", function) not in memo:
        if memo.get(("seconds", function), 0) > _LAWS_WORTH_COMPILING:
            return laws + _unbuilt_laws(function, batch.take(np.arange(len(laws), batch.size)))
        part = np.arange(len(laws), min(batch.size, 2 * len(laws) + 1))
        laws += call_python(function, batch.take(part))
        if not hasattr(laws[-1], "dist"):
            memo["refused", function] = True
    return laws + call_python(function, batch.take(np.arange(len(laws), batch.size)))


def _unbuilt_laws(function: Function, batch: Batch) -> list[Any]:
    compiled = _known_code(function, batch) or _new_code(function, batch, None, for_law=True)
    columns = None if compiled is None else compiled(batch)
    if compiled is None or columns is None:
        return call_python(function, batch)
    return [compiled.law.given(row) for row in zip(*(column.tolist() for column in columns))]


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
        if ("steady", function) not in memo:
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
    started = time.thread_time()
    try:
        if function.sources:
            results.extend(map(function.positional, *map(stream, function.sources)))
        else:
            results.extend(function.target() for _ in range(batch.size))
    except MemoryError:
        raise
    except Exception as error:
        by_label = (
            isinstance(error, KeyError) and error.args == (batch.t,) and "t" in function.reads
        )
        raise batch.fault(
            len(results),
            f"{function.role} raised {type(error).__name__}: {str(error).rstrip('.')}. "
            "Mend the function, or rule this input out with `allowed` or `possible`."
            + " A pandas Series is read by position with .iloc[t]."
            * by_label,
        ) from error
    if results:
        warn_if_slow(function, batch, time.thread_time() - started)
    return results


def warn_if_slow(function: Function, batch: Batch, seconds: float) -> None:
    memo = batch.scope.memo
    spent = memo["seconds", function] = memo.get(("seconds", function), 0.0) + seconds
    # One pause of the garbage collector must not be taken for the pace of every batch.
    earlier, memo["pace", function] = memo.get(("pace", function), 0.0), seconds / batch.size
    pace = seconds / batch.size if seconds > _SLOW / 4 else min(earlier, seconds / batch.size)
    expected = max(spent, pace * batch.size * batch.repeats if spent > _SLOW / 20 else 0)
    if expected < _SLOW or ("slow", function) in memo:
        return
    memo["slow", function] = True
    reason = reason_to_stay(function, batch)
    if reason is not None:
        head = f"{batch.where}: " if batch.where else ""
        warn(
            f"{head}{function.role} runs in Python, for about {expected:.0f} s, because {reason}. "
            "Do that part before the solve and pass the result as an array, or let the function "
            "name fewer variables. sdp.explain(model) shows how each step runs."
        )


def reason_to_stay(function: Function, batch: Batch) -> str | None:
    """Why `function` cannot be compiled for the variables of `batch`, if it cannot."""
    try:
        (result,), _ = traced(function, _Compiled.symbols(function, batch)[1], batch.scope)
        if isinstance(result, Unbuilt):
            raise Uncompilable(LISTED)
    except Uncompilable as reason:
        return str(reason)
    return None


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


class _Compiled:
    """A function compiled for the domains of a batch. Raises `Uncompilable` if it cannot be."""

    def __init__(
        self, function: Function, batch: Batch, parts: Sequence[str] | None, for_law: bool
    ) -> None:
        indices, values = self.symbols(function, batch)
        self._names = list(indices)
        results, failed = traced(function, values, batch.scope, parts)
        if for_law:
            if not isinstance(results[0], Unbuilt):
                raise Uncompilable("a law that is not a call of one of SciPy's families")
            self.law, results = results[0], results[0].parameters
        nodes, self._labels = [], list[np.ndarray | None]()
        for result in results:
            cases = None if is_number(result) else cases_of(result)
            if cases is None:
                nodes.append(as_number(result).node)
            else:
                nodes.append(cases.code)
            self._labels.append(None if cases is None else column(cases.items))
        self._columns = Columns(
            list(indices.values()),
            [*nodes, failed],
            usual_count=batch.size,
            calls=math.ceil(batch.repeats),
            room=Room(_ROOM_FOR_TABLES),
        )

    @staticmethod
    def symbols(function: Function, batch: Batch) -> tuple[dict[str, graph.Node], dict[str, Any]]:
        domains = _domains(function, batch)
        indices = {name: graph.index(domain.size) for name, domain in domains.items()}
        values = {name: value_at(domains[name], index) for name, index in indices.items()}
        if "t" in function.reads and "t" not in values:
            count = batch.scope.stages + 1
            values["t"] = value_at(Domain(range(count)), graph.stage(count))
        return indices, values

    def __call__(self, batch: Batch) -> list[np.ndarray] | None:
        codes = [batch.codes[name] for name in self._names]
        *results, failed = self._columns(batch.t or 0, codes, batch.size)
        if failed.any():
            return None
        pairs = zip(results, self._labels)
        return [result if labels is None else labels.take(result) for result, labels in pairs]


def _call_compiled(
    function: Function, batch: Batch, parts: Sequence[str] | None
) -> list[np.ndarray] | None:
    """None where Python must do the work."""
    memo = batch.scope.memo
    if batch.size < _SMALLEST_COMPILED_BATCH or ("refused", function) in memo:
        return None
    compiled = _known_code(function, batch)
    if compiled is None:
        calls = memo["calls", function] = memo.get(("calls", function), 0) + batch.size
        # An outcome's domain may be new in every batch, and then so must the code be.
        first = ("compiled", function) not in memo
        ahead = batch.size * (batch.repeats - 1) * first
        slow = memo.get(("seconds", function), 0) > 0.05 and first
        if calls + ahead >= _CALLS_WORTH_COMPILING / (1 if first else 4) or slow:
            compiled, memo["calls", function] = _new_code(function, batch, parts), 0
    return None if compiled is None else compiled(batch)


def _domains(function: Function, batch: Batch) -> dict[str, Domain]:
    return {name: batch.domains[name] for name in function.reads if name in batch.codes}


def _known_code(function: Function, batch: Batch) -> _Compiled | None:
    domains = _domains(function, batch)
    for known, compiled in reversed(batch.scope.memo.get(("compiled", function), ())):
        if known.keys() == domains.keys() and all(domains[n].same_values(known[n]) for n in known):
            return compiled
    return None


def _new_code(
    function: Function, batch: Batch, parts: Sequence[str] | None, for_law: bool = False
) -> _Compiled | None:
    if not machine.available():
        return None
    try:
        compiled = _Compiled(function, batch, parts, for_law)
    except Uncompilable as reason:
        batch.scope.memo["refused", function] = True
        _log.debug("%s %s runs in Python, because %s", batch.where, function.role, reason)
        return None
    kept = batch.scope.memo.setdefault(("compiled", function), deque(maxlen=_VERSIONS_KEPT))
    kept.append((_domains(function, batch), compiled))
    return compiled
