"""Python's and NumPy's arithmetic on symbols, to the last digit.

The type of a result is found by trying the operation on each pair of the operands' types. Where
Python would raise, or an integer would grow past what compiled code holds, the point is marked as
failed, and Python decides about it.
"""

from __future__ import annotations

import functools
import itertools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sdp._compiler import graph, machine
from sdp._compiler.graph import BOOL, FALSE, FLOAT, INT, Node
from sdp._functions.symbols import (
    BOOLS,
    EXACT,
    FLOATS,
    INTEGERS,
    NUMBERS,
    Number,
    Uncompilable,
    as_number,
    either,
)

Fail = Callable[[Node], None]
_LOGICAL = {operator.and_: "and", operator.or_: "or", operator.xor: "xor"}
COMPARISONS: dict[Any, Callable[[Node, Node], Node]] = {
    **{test: test for test in (operator.lt, operator.le, operator.gt, operator.ge)},
    operator.eq: graph.equal,
    operator.ne: lambda left, right: ~graph.equal(left, right),
}


@functools.cache
def result_types(function: Any, *operands: frozenset[type]) -> frozenset[type]:
    try:
        with np.errstate(all="ignore"):
            cases = itertools.product(*operands)
            types = frozenset(type(function(*(kind(1) for kind in case))) for case in cases)
    except (TypeError, ValueError):
        types = frozenset([object])
    if not types <= NUMBERS:
        kinds = " and ".join("/".join(sorted(k.__name__ for k in types)) for types in operands)
        raise Uncompilable(f"{function.__name__} on {kinds}")
    return types


def is_true(number: Number) -> Node:
    return number.node if number.node.kind == BOOL else ~graph.equal(number.node, 0)


def is_finite(node: Node) -> Node:
    return abs(graph.to_float(node)) < math.inf


def _limits(types: frozenset[type]) -> tuple[int, int]:
    """The range in which integers of all these types neither wrap nor lose digits."""
    ranges = [np.iinfo(kind) for kind in types & INTEGERS - {int}]
    return max([-EXACT, *(r.min for r in ranges)]), min([EXACT, *(r.max for r in ranges)])


def whole(node: Node, types: frozenset[type], fail: Fail, estimate: Node | None = None) -> Number:
    """An integer, from a node that may be too large or not finite."""
    low, high = _limits(types)
    tested = node if estimate is None else estimate
    fail(~((tested >= low) & (tested <= high)))
    return Number(graph.to_int(graph.clip(node, low, high)), types)


def binary(function: Any, left: Number, right: Number, fail: Fail) -> Number:
    if function is operator.pow:
        return _power(left, right, fail)
    types, a, b = result_types(function, left.types, right.types), left.node, right.node
    if function in COMPARISONS:
        return Number(COMPARISONS[function](a, b), types)
    if np.bool_ in types and function is operator.add:
        if len(types) > 1:
            raise Uncompilable("a sum of what may be NumPy's bools, which add as `or`")
        return Number(a | b, types)
    if types <= BOOLS:
        both = (a | b) & ~(a & b) if function is operator.xor else a & b
        return Number(a | b if function is operator.or_ else both, types)
    if types & FLOATS:
        return _in_floats(function, left, right, types, fail)
    a, b = (whole(graph.to_int(node), types, fail).node for node in (a, b))
    if function in _LOGICAL:
        return whole(graph.apply(f"bit{_LOGICAL[function]}", a, b), types, fail)
    if function in (operator.lshift, operator.rshift):
        most = _limits(types)[1].bit_length() - 1
        fail((b < 0) | (b > most))
        b = graph.look_up(2 ** np.arange(min(max(b.high, 0), most) + 1), b)
        function = operator.mul if function is operator.lshift else operator.floordiv
    if function in (operator.floordiv, operator.mod):
        fail(graph.equal(b, 0))
        b = graph.select(graph.equal(b, 0), 1, b)
        divide = graph.floor_divide if function is operator.floordiv else graph.remainder
        return whole(divide(a, b), types, fail)
    estimate = graph.to_float(a) * b if function is operator.mul else None
    return whole(function(a, b), types, fail, estimate)


def _in_floats(
    function: Any, left: Number, right: Number, types: frozenset[type], fail: Fail
) -> Number:
    """The result is a float at some points at least. At the others it is a small integer."""
    a, b = graph.to_float(left.node), graph.to_float(right.node)
    signless, reach = left.signless_zero or right.signless_zero, 0.0
    if not types <= FLOATS:
        reach = left.reach * right.reach if function is operator.mul else left.reach + right.reach
        low, high = _limits(types)
        if max(reach, left.reach, right.reach) > min(-low, high):
            raise Uncompilable("what may be a float or a large integer")
        signless = signless or function not in (operator.add, operator.sub)
    if function in (operator.add, operator.sub, operator.mul):
        return Number(function(a, b), types, reach, signless)
    # NumPy divides by zero where Python raises.
    if function is not operator.truediv or types != {np.float64} or right.signless_zero:
        fail(graph.equal(b, 0))
    if function is operator.truediv:
        return Number(a / b, types, 0, signless)
    fail(~(is_finite(a) & is_finite(b)))
    rest = c_function("fmod", a, b)
    turned = ~graph.equal(rest, 0) & (graph.to_int(b < 0) - (rest < 0) > 0)
    turned = turned | (~graph.equal(rest, 0) & (graph.to_int(rest < 0) - (b < 0) > 0))
    if function is operator.mod:
        return Number(graph.select(turned, rest + b, rest), types, reach, True)
    quotient = (a - rest) / b - turned
    below = graph.apply("floor", quotient)
    return Number(below + (quotient - below > 0.5), types, reach, True)


def _power(base: Number, exponent: Number, fail: Fail) -> Number:
    types, count = result_types(operator.pow, base.types, exponent.types), exponent.node
    if not types & FLOATS:
        if count.op != "constant" or not 0 <= count.detail <= 64 or not types <= {int, np.int64}:
            raise Uncompilable("an integer to a power that varies or is negative")
        result = Number(graph.constant(1), types)
        for _ in range(count.detail):
            result = binary(operator.mul, result, Number(base.node, types), fail)
        return result
    pairs = [set(pair) for pair in itertools.product(base.types, exponent.types)]
    # NumPy's integers go through its array loop, which is not the C library's everywhere.
    if not all(np.float64 in pair or pair <= {bool, int, float} for pair in pairs):
        raise Uncompilable("a power that mixes a NumPy integer with a Python float")
    reach = 0.0
    if not types <= FLOATS:
        if count.low < 0 or exponent.reach * math.log2(base.reach + 1) > 50:
            raise Uncompilable("a power of what may be a float or a large integer")
        reach = max(base.reach, 1) ** exponent.reach
    node = c_function("pow", base.node, count)
    if types != {np.float64} or base.signless_zero:
        fail(~is_finite(node))
    return Number(node, types, reach, base.signless_zero)


def unary(function: Any, number: Number, fail: Fail) -> Number:
    types, node = result_types(function, number.types), number.node
    if np.bool_ in number.types and function is operator.invert:
        if len(number.types) > 1:
            raise Uncompilable("~ on what may be one of NumPy's bools")
        return Number(~node, types)
    if node.kind != FLOAT:
        node = graph.to_int(node)
        return whole(
            -1 - node if function is operator.invert else _signed(function, node), types, fail
        )
    if number.reach > -_limits(types)[0] - 1 and function is not operator.pos:
        raise Uncompilable("what may be a float or a narrow integer")
    mixed = function is operator.neg and not types <= FLOATS
    return Number(_signed(function, node), types, number.reach, number.signless_zero or mixed)


def _signed(function: Any, node: Node) -> Node:
    return node if function is operator.pos else function(node)


def extreme(function: Any, first: Number, second: Number) -> Number:
    """Python's `min` or `max`."""
    merged = either(FALSE, first, second)
    if first.node.kind == second.node.kind == BOOL:
        node = first.node & second.node if function is min else first.node | second.node
    else:
        node = (graph.lesser_of if function is min else graph.greater_of)(first.node, second.node)
    return Number(node, merged.types, merged.whole_reach, merged.signless_zero)


def to_whole(rounding: str | None, number: Number, fail: Fail) -> Number:
    node = number.node if number.node.kind == FLOAT else graph.to_int(number.node)
    node = graph.apply(rounding, node) if rounding and node.kind == FLOAT else node
    return whole(node, frozenset([int]), fail)


def c_function(name: str, *args: Node) -> Node:
    routine = machine.from_c_library(name)
    if routine is None:
        raise Uncompilable(f"{name}, which compiled code would round differently here")
    return graph.apply("call", *map(graph.to_float, args), detail=routine)


def math_function(name: str, args: Sequence[Number], fail: Fail) -> Number:
    """Where C gives infinity or NaN, `math` mostly raises."""
    nodes = [graph.to_float(arg.node) for arg in args]
    node = graph.apply("sqrt", *nodes) if name == "sqrt" else c_function(name, *nodes)
    fail(~is_finite(node))
    return Number(node, frozenset([float]), 0, any(arg.signless_zero for arg in args))


def ufunc(function: np.ufunc, args: Sequence[Number], fail: Fail) -> Number:
    name, types = function.__name__, result_types(function, *(arg.types for arg in args))
    ours, nodes = getattr(np, name, None) is function, [arg.node for arg in args]
    reach = max(arg.reach for arg in args)
    if ours and name in ("minimum", "maximum") and types <= {np.int64, np.float64}:
        node = extreme(min if name == "minimum" else max, *args).node
        if nodes[1].nan:
            node = graph.select(graph.equal(nodes[1], nodes[1]), node, nodes[1])
        return Number(node if node.kind != BOOL else graph.to_int(node), types, reach, True)
    if ours and name in ("absolute", "fabs", "floor", "ceil", "rint", "sign", "square"):
        if types <= {np.int64, np.float64} and (name != "square" or len(types) == 1):
            node = graph.to_float(nodes[0]) if np.float64 in types else graph.to_int(nodes[0])
            if name == "square":
                return binary(operator.mul, Number(node, types), Number(node, types), fail)
            return Number(_exactly(name, node), types, reach, True)
    elif ours and name == "isfinite":
        return Number(is_finite(nodes[0]), types)
    elif types == {np.float64} and all(arg.types <= {int, np.int64, *FLOATS} for arg in args):
        signless, floats = any(arg.signless_zero for arg in args), list(map(graph.to_float, nodes))
        if ours and name == "sqrt":
            return Number(graph.apply("sqrt", *floats), types, 0, signless)
        # With two arguments, a loop may take a short cut for one that is the same throughout.
        routine = machine.from_ufunc(function) if len(args) == 1 else None
        if routine is not None:
            if signless and name not in ("log", "exp", "log1p", "log2", "log10"):
                fail(graph.equal(floats[0], 0))
            return Number(graph.apply("call", *floats, detail=routine), types, 0, signless)
    raise Uncompilable(f"{name} on these arguments")


def _exactly(name: str, node: Node) -> Node:
    if name in ("absolute", "fabs"):
        return abs(node)
    if name == "sign":
        return graph.select(node > 0, 1, graph.select(node < 0, -1, node))
    return node if node.kind == INT else graph.apply(name, node)


def compensated_sum(terms: Sequence[Any]) -> Number:
    """Neumaier's sum of floats, as the built-in `sum` takes it from Python 3.12."""
    total = error = graph.ZERO
    for term in (graph.to_float(as_number(term).node) for term in terms):
        rounded = total + term
        lost = (total - rounded) + term, (term - rounded) + total
        total, error = rounded, error + graph.select(abs(total) >= abs(term), *lost)
    return Number(graph.select(is_finite(error), total + error, total), frozenset([float]), 0, True)
