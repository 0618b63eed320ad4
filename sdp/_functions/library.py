"""The built-in, `math` and NumPy functions that a compiled function may call."""

from __future__ import annotations

import functools
import math
import operator
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sdp._compiler import graph
from sdp._compiler.graph import TRUE, Node
from sdp._functions import arithmetic, distributions
from sdp._functions.operations import Method, Operations, Raises, Stream, is_plain
from sdp._functions.symbols import (
    BOOLS,
    FLOATS,
    INTEGERS,
    Local,
    Number,
    Pick,
    Row,
    Uncompilable,
    all_of,
    any_of,
    as_number,
    boolean,
    described,
    is_number,
    is_symbolic,
)

_IN_C = "acos asin atan cos cosh erf erfc exp expm1 log log10 log1p log2 pow sin sinh sqrt tan tanh"
_PURE_IN_NUMPY = "clip dot interp max mean min prod round searchsorted sum"
_PURE = {abs, bool, divmod, float, int, len, max, min, range, round, sum, sorted, isinstance}
_PURE |= {getattr(np, name) for name in _PURE_IN_NUMPY.split()} | {np.float64, np.int64}
_PURE |= {function for function in vars(math).values() if type(function) is type(math.exp)}
_PURE_METHODS = "count dot endswith get index items keys lower max mean min startswith sum values"
_PURE_METHODS += " to_numpy"
_GROWS_FAST = (math.factorial, math.comb, math.perm)
_Handler = Callable[..., Any]


def call_library(run: Operations, function: Any, args: Sequence[Any], keywords: Any) -> Any:
    """The result of a function that is not written in Python, or not by the user."""
    if isinstance(function, Method):
        return _call_method(run, function, args, keywords)
    if distributions.is_family(function):
        return distributions.unbuilt(function, args, keywords)
    what = f"a call of {getattr(function, '__name__', described(function))}"
    handler = _handler_for(function)
    structural = function in (list, tuple, enumerate, zip, reversed, any, all)
    if handler is not None and (structural or is_symbolic((*args, *keywords.values()))):
        try:
            return handler(run, *args, **keywords)
        except Uncompilable as reason:
            what = reason.args[0]
        except TypeError:  # it takes no such arguments
            pass
    large = function in _GROWS_FAST and any(
        is_number(a) and as_number(a).reach > 2000 for a in args
    )
    plain = all(is_plain(arg) or function is isinstance for arg in (*args, *keywords.values()))
    writes = "out" in keywords or len(args) > getattr(function, "nin", len(args))
    if not is_library(function) or structural or large or writes or not plain:
        raise Uncompilable(what)
    return _by_cases(run, function, args, keywords, what)


def is_library(function: Any) -> bool:
    # np.frompyfunc makes a ufunc of any Python function, which may not be pure.
    if isinstance(function, np.ufunc):
        return any("O" not in signature for signature in function.types)
    return any(function is known for known in _PURE)


def _by_cases(run: Operations, function: Any, args: Sequence[Any], keywords: Any, what: str) -> Any:
    def called(*values: Any) -> Any:
        return function(*values[: len(args)], **dict(zip(keywords, values[len(args) :])))

    return run.by_cases(called, *args, *keywords.values(), what=what)


def _call_method(run: Operations, method: Method, args: Sequence[Any], keywords: Any) -> Any:
    owner, name = method.owner, method.name
    what = f"the method {name} of {described(owner)}"
    if distributions.is_question(owner, name):
        return distributions.answer(owner, name, args, keywords, run.stages)
    if name == "copy" and not args and (isinstance(owner, Local) or type(owner) is list):
        return run.new_list(run.items(owner))
    if isinstance(owner, Local) and name in ("append", "extend", "insert", "pop", "reverse"):
        items = list(run.heap[owner])
        args = [run.items(arg) for arg in args] if name == "extend" else args
        if keywords or (name in ("insert", "pop") and is_symbolic(tuple(args[:1]))):
            raise Uncompilable(what)
        result = run.by_cases(lambda: getattr(items, name)(*args), what=what)
        run.change(owner, items)
        return result
    if name not in _PURE_METHODS.split() or "out" in keywords:
        raise Uncompilable(what)
    return _by_cases(
        run, lambda o, *a, **k: getattr(o, name)(*a, **k), [owner, *args], keywords, what
    )


def _numbers(args: Sequence[Any]) -> list[Number]:
    return [as_number(arg) for arg in args]


def _extreme(function: Any, run: Operations, *args: Any) -> Any:
    items = run.guarded_items(args[0]) if len(args) == 1 else [(arg, TRUE) for arg in args]
    if not items:
        raise Raises
    (best, found), *others = items
    for item, there in others:
        if is_symbolic((best, item)):
            better = arithmetic.extreme(function, as_number(best), as_number(item))
        else:
            better = run.by_cases(function, best, item, what="")
        best, found = run.choose(there, run.choose(found, better, item), best), found | there
    run.fail(~found)
    return best


def _sum(run: Operations, values: Any, start: Any = 0) -> Any:
    items = [(start, TRUE), *run.guarded_items(values)]
    terms = _numbers([item for item, _ in items])
    if sys.version_info >= (3, 12) and sum(float in term.types for term in terms) > 1:
        # Python compensates a run of its own floats, in ways that differ where others come between.
        if start != 0 or is_symbolic(start) or any(term.types != {float} for term in terms[1:]):
            raise Uncompilable("sum of floats mixed with other numbers; add them in a loop")
        if any(there is not TRUE for _, there in items):
            raise Uncompilable("sum of floats under a condition; add them in a loop")
        return arithmetic.compensated_sum(terms[1:])
    total = start
    for item, there in items[1:]:
        total = run.choose(there, run.binary(operator.add, total, item), total)
    return total


def _any(run: Operations, values: Any) -> Any:
    return boolean(any_of(there & run.truth(item) for item, there in run.guarded_items(values)))


def _all(run: Operations, values: Any) -> Any:
    return boolean(all_of(~there | run.truth(item) for item, there in run.guarded_items(values)))


def _sorted(run: Operations, values: Any, *, reverse: Any = False) -> Local:
    if type(reverse) is not bool:
        raise Uncompilable("sorted, with a direction that varies")
    items = _numbers(run.items(values))
    for item in items:
        run.fail(~graph.equal(item.node, item.node))
    for last in range(1, len(items)):
        for k in range(last, 0, -1):
            a, b = items[k - 1], items[k]
            swap = a.node < b.node if reverse else b.node < a.node
            items[k - 1], items[k] = run.choose(swap, b, a), run.choose(swap, a, b)
    return run.new_list(items)


def _range(run: Operations, *args: Any) -> Stream:
    start, stop, step = (0, args[0], 1) if len(args) == 1 else (*args, 1)[:3]
    ends = _numbers([start, stop])
    if type(step) is not int or not step or any(not end.types <= INTEGERS | {bool} for end in ends):
        raise Uncompilable("a range whose step varies, or whose ends may not be integers")
    first, last = (graph.to_int(end.node) for end in ends)

    def item(number: int) -> tuple[Any, Node] | None:
        node = first + number * step
        there = node < last if step > 0 else node > last
        value = node.detail if node.op == "constant" else Number(node, frozenset([int]))
        return None if there is graph.FALSE else (value, there)

    return Stream(item)


def _zip(run: Operations, *values: Any, strict: bool = False) -> Stream:
    if strict is not False and len({len(run.items(value)) for value in values}) > 1:
        raise Raises
    streams = [run.stream(value) for value in values]

    def item(number: int) -> tuple[Any, Node] | None:
        parts = [part for stream in streams if (part := stream.item(number)) is not None]
        if not parts or len(parts) < len(streams):
            return None
        return tuple(value for value, _ in parts), all_of(there for _, there in parts)

    return Stream(item, any(stream.runs_ahead for stream in streams))


def _enumerate(run: Operations, values: Any, start: int = 0) -> Stream:
    if type(start) is not int:
        raise Uncompilable("enumerate from a start that varies")
    return _zip(run, range(start, start + 2**31), values)


def _reversed(run: Operations, values: Any) -> Stream:
    if not isinstance(values, Local | Row | tuple | list | range | np.ndarray):
        raise Uncompilable(f"reversed on {described(values)}")
    last = len(run.items(values)) - 1
    return Stream(lambda k: (run.getitem(values, last - k), TRUE) if k <= last else None)


def _len(run: Operations, value: Any) -> int:
    if isinstance(value, Stream | Pick):
        raise Uncompilable(f"len of {described(value)}")
    return len(run.items(value))


def _rounded(function: Any, rounding: str | None, run: Operations, value: Any) -> Number:
    number = as_number(value)
    if arithmetic.result_types(function, number.types) != {int}:
        raise Uncompilable(f"{function.__name__} of a NumPy number")
    return arithmetic.to_whole(rounding, number, run.fail)


def _float(kind: type, run: Operations, value: Any) -> Number:
    number = as_number(value)
    return Number(graph.to_float(number.node), frozenset([kind]), 0, number.signless_zero)


def _math(name: str, run: Operations, *args: Any) -> Any:
    if name == "log" and len(args) == 2:
        return run.binary(operator.truediv, *(_math(name, run, arg) for arg in args))
    if len(args) != 1 + (name == "pow"):
        raise Raises
    return arithmetic.math_function(name, _numbers(args), run.fail)


def _points(values: Any, increasing: bool = True) -> np.ndarray:
    array = np.asarray(values) if not is_symbolic(values) else np.empty(0)
    usable = array.ndim == 1 and len(array) > 1 and array.dtype in (np.int64, np.float64)
    if not usable or not np.abs(array).max() < 2**52 or (increasing and np.diff(array).min() <= 0):
        raise Uncompilable("a search among points that vary, or do not increase")
    return array.astype(float)


def _interp(run: Operations, value: Any, points: Any, heights: Any) -> Number:
    points, heights = _points(_listed(run, points)), _points(_listed(run, heights), False)
    if len(points) != len(heights):
        raise Raises
    slopes = np.append(np.diff(heights) / np.diff(points), 0)
    trials = np.linspace(points[0], points[-1], 257)
    cell = np.searchsorted(points, trials, "right") - 1
    # On some processors NumPy multiplies and adds in one step, which rounds differently.
    if any(
        slopes[cell] * (trials - points[cell]) + heights[cell] != np.interp(trials, points, heights)
    ):
        raise Uncompilable("interp, which compiled code would round differently here")
    given = graph.to_float(as_number(value).node)
    run.fail(~graph.equal(given, given))
    node = graph.clip(given, points.item(0), points.item(-1))
    code = graph.count_up_to(points, node) - 1
    rise = graph.look_up(slopes, code) * (node - graph.look_up(points, code))
    return Number(rise + graph.look_up(heights, code), frozenset([np.float64]), 0, True)


def _searchsorted(run: Operations, points: Any, value: Any, side: str = "left") -> Number:
    points, node = _points(_listed(run, points)), graph.to_float(as_number(value).node)
    if side not in ("left", "right"):
        raise Uncompilable("a search from a side that varies")
    run.fail(~graph.equal(node, node))
    limits = points if side == "right" else np.nextafter(points, np.inf)
    return Number(graph.count_up_to(limits, node), frozenset([np.intp]))


def _listed(run: Operations, values: Any) -> Any:
    return run.heap[values] if isinstance(values, Local) else values


def _clip(run: Operations, value: Any, low: Any, high: Any) -> Number:
    numbers = _numbers([value, low, high])
    if any(number.types & BOOLS or number.types - FLOATS - {int, np.int64} for number in numbers):
        raise Uncompilable("clip on bools or narrow integers")
    raised = arithmetic.ufunc(np.maximum, numbers[:2], run.fail)
    return arithmetic.ufunc(np.minimum, [raised, numbers[2]], run.fail)


def _test(name: str, run: Operations, value: Any) -> Any:
    node = graph.to_float(as_number(value).node)
    finite, nan = arithmetic.is_finite(node), ~graph.equal(node, node)
    return boolean({"isfinite": finite, "isnan": nan, "isinf": ~finite & ~nan}[name])


def _fabs(run: Operations, value: Any) -> Number:
    return Number(abs(graph.to_float(as_number(value).node)), frozenset([float]))


_HANDLERS: dict[Any, _Handler] = {
    abs: lambda run, value: run.unary(abs, as_number(value)),
    all: _all,
    any: _any,
    bool: lambda run, value: boolean(run.truth(value)),
    divmod: lambda run, a, b: tuple(run.binary(f, a, b) for f in (operator.floordiv, operator.mod)),
    enumerate: _enumerate,
    len: _len,
    list: lambda run, values=(): run.new_list(run.items(values)),
    pow: lambda run, base, exponent: run.binary(operator.pow, base, exponent),
    range: _range,
    reversed: _reversed,
    sorted: _sorted,
    sum: _sum,
    tuple: lambda run, values=(): tuple(run.items(values)),
    zip: _zip,
    math.fabs: _fabs,
    np.clip: _clip,
    np.interp: _interp,
    np.searchsorted: _searchsorted,
    **{kind: functools.partial(_float, kind) for kind in FLOATS},
    **{function: functools.partial(_extreme, function) for function in (min, max)},
    **{getattr(math, name): functools.partial(_math, name) for name in _IN_C.split()},
    **{getattr(math, n): functools.partial(_test, n) for n in ("isfinite", "isinf", "isnan")},
    **{
        function: functools.partial(_rounded, function, rounding)
        for function, rounding in [
            (int, None),
            (math.trunc, None),
            (round, "rint"),
            (math.floor, "floor"),
            (math.ceil, "ceil"),
        ]
    },
}


def _handler_for(function: Any) -> _Handler | None:
    if isinstance(function, np.ufunc) and is_library(function):
        return lambda run, *args: arithmetic.ufunc(function, _numbers(args), run.fail)
    return next((handler for known, handler in _HANDLERS.items() if known is function), None)
