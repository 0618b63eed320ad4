"""Expressions over loop indices.

A node is a bool, an integer or a float. Equal expressions are one object, and each knows the
indices that it depends on and bounds on its value. Nothing here can trap, so any node may be
computed early, or at points where it is not needed. For that, `load` clamps its position.
"""

from __future__ import annotations

import itertools
import math
import operator
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

BOOL, INT, FLOAT = "b", "i", "f"
REDUCTIONS = frozenset({"sum", "any", "best"})
TIE = 1e-12  # values within this relative distance are tied
_WIDEST = 2**63 - 1
_numbers = itertools.count()
_known: weakref.WeakValueDictionary[Any, Node] = weakref.WeakValueDictionary()


class Node:
    """`op` applied to `args`. The value lies in `low .. high`, or is NaN if `nan` allows that."""

    def __init__(
        self, op: str, args: tuple[Node, ...], detail: Any, kind: str, bounds: tuple[Any, Any, bool]
    ) -> None:
        self.op, self.args, self.detail, self.kind = op, args, detail, kind
        self.low, self.high, self.nan = bounds
        self.number = next(_numbers)
        self.free: frozenset[Node] = frozenset().union(*[arg.free for arg in args])

    @property
    def size(self) -> int:
        """How many values an integer can take."""
        return self.high - self.low + 1

    def __add__(self, other: Any) -> Node:
        return apply("add", *_alike(self, other))

    def __sub__(self, other: Any) -> Node:
        return apply("sub", *_alike(self, other))

    def __rsub__(self, other: Any) -> Node:
        return apply("sub", *_alike(other, self))

    def __mul__(self, other: Any) -> Node:
        return apply("mul", *_alike(self, other))

    def __truediv__(self, other: Any) -> Node:
        return apply("div", to_float(self), to_float(other))

    def __neg__(self) -> Node:
        return self * -1

    def __abs__(self) -> Node:
        return apply("abs", self) if self.kind == FLOAT else greater_of(self, -self, least=0)

    def __lt__(self, other: Any) -> Node:
        return apply("lt", *_alike(self, other))

    def __gt__(self, other: Any) -> Node:
        return apply("lt", *_alike(other, self))

    def __le__(self, other: Any) -> Node:
        return _at_most(*_alike(self, other))

    def __ge__(self, other: Any) -> Node:
        return _at_most(*_alike(other, self))

    def __and__(self, other: Node) -> Node:
        return apply("and", self, other)

    def __or__(self, other: Node) -> Node:
        return apply("or", self, other)

    def __invert__(self) -> Node:
        return apply("not", self)

    def __bool__(self) -> bool:
        raise TypeError("A node has no truth value until it is computed.")


class Buffer:
    """A flat array that compiled code reads or writes.

    Attributes:
        array: Its content, or None if that is handed over at each call.
        definition: For a table that the program fills itself: its indices, and an entry.
        changes: Whether the content may differ from one call to the next.
    """

    def __init__(self, size: int, dtype: Any, bounds: tuple[Any, Any, bool] | None = None) -> None:
        self.size, self.dtype = size, np.dtype(dtype)
        self.kind = self.dtype.kind
        self.bounds = bounds or (-math.inf, math.inf, True)
        self.array: np.ndarray | None = None
        self.definition: tuple[tuple[Node, ...], Node] | None = None
        self.changes = True

    @classmethod
    def holding(cls, values: np.ndarray) -> Buffer:
        """A copy of bools, floats or integers that fit in 64 bits."""
        low, high = np.fmin.reduce(values, axis=None).item(), np.fmax.reduce(values, None).item()
        kind = {"b": BOOL, "f": FLOAT}.get(values.dtype.kind, INT)
        nan = kind == FLOAT and bool(np.isnan(values).any())
        bounds = (low, high, nan) if low == low else (-math.inf, math.inf, True)
        buffer = cls(values.size, storage_type(kind, *bounds[:2]), bounds)
        buffer.array, buffer.changes = np.array(values, buffer.dtype, order="C").ravel(), False
        return buffer

    @classmethod
    def tabulating(cls, indices: Sequence[Node], entry: Node) -> Buffer:
        dtype = storage_type(entry.kind, entry.low, entry.high)
        buffer = cls(extent(indices), dtype, (entry.low, entry.high, entry.nan))
        buffer.definition, buffer.changes = (tuple(indices), entry), STAGE in entry.free
        return buffer


def storage_type(kind: str, low: Any, high: Any) -> type:
    if kind == INT:
        return np.int32 if low > -(2**31) and high < 2**31 else np.int64
    return np.bool_ if kind == BOOL else np.float64


def constant(value: Any) -> Node:
    if isinstance(value, Node):
        return value
    value = value.item() if isinstance(value, np.generic) else value
    kind = {bool: BOOL, int: INT, float: FLOAT}[type(value)]
    key = kind, repr(value)
    node = _known.get(key)
    if node is None:
        bounds = (value, value, False) if value == value else (-math.inf, math.inf, True)
        _known[key] = node = Node("constant", (), value, kind, bounds)
    return node


def index(size: int) -> Node:
    """A new loop index, which runs from 0 to `size - 1`."""
    node = Node("index", (), None, INT, (0, size - 1, False))
    node.free = frozenset([node])
    return node


TRUE, FALSE, NAN, ZERO, INFINITY = map(constant, (True, False, math.nan, 0.0, math.inf))
# What is given at each call. All that differs from one call to the next depends on it.
STAGE = index(2**31 - 1)


def stage(count: int) -> Node:
    """The stage that a call is for, out of `count`."""
    return clip(STAGE, 0, count - 1)


def extent(indices: Iterable[Node]) -> int:
    """The number of points in the loops over `indices`."""
    return math.prod(node.size for node in indices if node is not STAGE)


def position(codes: Sequence[Node], sizes: Sequence[Any] | None = None) -> Node:
    """The flat position of `codes` in C order. The sizes are by default those of the codes."""
    flat, stride = constant(0), constant(1)
    for code, size in reversed(list(zip(codes, sizes or [code.size for code in codes]))):
        flat, stride = code * stride + flat, stride * size
    return flat


def to_float(value: Any) -> Node:
    node = constant(value)
    return node if node.kind == FLOAT else apply("float", to_int(node))


def to_int(node: Node) -> Node:
    """A float is cut toward zero, and must have been clipped to a range that an integer holds."""
    if node.kind == FLOAT:
        assert not node.nan and max(-node.low, node.high) < _WIDEST
    return node if node.kind == INT else apply("int", node)


def equal(left: Any, right: Any) -> Node:
    return apply("eq", *_alike(left, right))


def lesser_of(first: Any, second: Any) -> Node:
    """Like Python's `min`, it gives the first unless the second is less."""
    return apply("min", *_alike(first, second))


def greater_of(first: Any, second: Any, least: int | None = None) -> Node:
    greater = apply("max", *_alike(first, second))
    return greater if least is None else greater_of(least, greater)


def clip(node: Node, low: Any, high: Any) -> Node:
    """NaN becomes `low`."""
    return lesser_of(high, greater_of(low, node))


def floor_divide(left: Node, right: Any) -> Node:
    """For integers of at most 52 bits, which a float divides exactly; `right` is never 0."""
    right = constant(right)
    if right is constant(1):
        return left
    reach = max(-left.low, left.high)
    return to_int(clip(apply("floor", left / right), -reach, reach))


def remainder(left: Node, right: Any) -> Node:
    right = constant(right)
    if left.low >= 0 and left.high < right.low:
        return left
    rest = left - floor_divide(left, right) * right
    return clip(rest, min(right.low + 1, 0), max(right.high - 1, 0))


def select(condition: Node, yes: Any, no: Any) -> Node:
    yes, no = constant(yes), constant(no)
    return apply("select", condition, *((yes, no) if yes.kind == no.kind else _alike(yes, no)))


def when(condition: Node, value: Node, otherwise: Node = ZERO) -> Node:
    """`select` for floats, which skips the work for `value` where it can."""
    return apply("when", condition, value, otherwise)


def load(buffer: Buffer, place: Node) -> Node:
    return apply("load", clip(place, 0, buffer.size - 1), detail=buffer)


def look_up(values: Any, place: Node) -> Node:
    """The item at `place` in a flat array of numbers."""
    values = np.asarray(values)
    if values.dtype.kind == "i" and np.all(np.diff(values) == 1):
        return clip(place, 0, len(values) - 1) + values.item(0)
    buffer = Buffer.holding(values)
    low, high, nan = buffer.bounds
    return constant(low) if low == high and not nan else load(buffer, place)


def count_up_to(points: np.ndarray, value: Node) -> Node:
    """How many of some increasing finite floats are at most `value`."""
    first, buckets = points.item(0), min(16 * len(points), 2**16)
    scale = buckets / ((points.item(-1) - first) or 1.0)
    # A bucket says where to start a binary search, which then has few steps left.
    homes = np.clip((points - first) * scale, 0, buckets).astype(np.int64)
    bucket = to_int(clip((value - first) * scale, 0, buckets))
    count = look_up(np.searchsorted(homes, np.arange(buckets + 1)), bucket)
    steps = int(np.bincount(homes).max()).bit_length()
    padded = Buffer.holding(np.append(points, np.full(2**steps, np.nan)))
    for step in (2**power for power in reversed(range(steps))):
        count = count + select(load(padded, count + (step - 1)) <= value, step, 0)
    return lesser_of(len(points), count)


def total(over: Node, mask: Node, term: Node) -> Node:
    """The sum of `term` over an index, where `mask` holds."""
    return apply("sum", mask, term, detail=(over,))


def exists(over: Iterable[Node], condition: Node) -> Node:
    over = tuple(node for node in over if node in condition.free)
    return apply("any", condition, detail=over) if over else condition


def least(over: Sequence[Node], mask: Node, value: Node) -> Node:
    """The least `value` where `mask` holds; infinity if nowhere, and NaN if any value is."""
    return apply("best", mask, value, detail=tuple(over))


def first_best(best: Node) -> Node:
    """The first flat position that ties with the result of `least`; -1 if that is infinite."""
    return apply("chosen", best)


def apply(op: str, *args: Node, detail: Any = None) -> Node:
    """The node for an operation, simplified where that changes no result."""
    key = (op, detail, *args)
    node = _known.get(key)
    if node is None:
        node = _simplified(op, args, detail)
        if node is not None:
            return node
        kind, bounds = _described(op, args, detail)
        if kind != FLOAT and bounds[0] == bounds[1] and op != "chosen":
            return constant(bool(bounds[0]) if kind == BOOL else bounds[0])
        _known[key] = node = Node(op, args, detail, kind, bounds)
        if op in REDUCTIONS:
            node.free = node.free.difference(detail)
        elif op == "load" and detail.changes:
            node.free = node.free | {STAGE}
    return node


def walk(roots: Iterable[Node], enter: Callable[[Node], bool] | None = None) -> Iterator[Node]:
    """Every node once, after its arguments. The arguments of one that fails `enter` are skipped."""
    seen: set[Node] = set()
    pending = [(root, False) for root in reversed(list(roots))]
    while pending:
        node, ready = pending.pop()
        if ready:
            yield node
        elif node not in seen:
            seen.add(node)
            pending.append((node, True))
            if node.args and (enter is None or enter(node)):
                pending += [(arg, False) for arg in reversed(node.args)]


def replaced(roots: Sequence[Node], changes: Mapping[Node, Node]) -> list[Node]:
    """`roots` with some nodes put in place of others. A reduction keeps its own indices."""
    new, affected = dict(changes), frozenset().union(*(node.free for node in changes))

    def rebinds(node: Node) -> bool:
        return node.op in REDUCTIONS and not affected.isdisjoint(node.detail)

    for node in walk(roots, lambda node: node not in changes and not rebinds(node)):
        if node in new:
            continue
        if rebinds(node):
            outer = {old: changes[old] for old in changes if old.free.isdisjoint(node.detail)}
            new[node] = rebuilt(node, replaced(node.args, outer))
        else:
            new[node] = rebuilt(node, [new[arg] for arg in node.args])
    return [new[root] for root in roots]


def rebuilt(node: Node, args: Sequence[Node]) -> Node:
    if all(map(operator.is_, args, node.args)):
        return node
    return apply(node.op, *args, detail=node.detail)


def _alike(left: Any, right: Any) -> tuple[Node, Node]:
    left, right = constant(left), constant(right)
    if FLOAT in (left.kind, right.kind):
        return to_float(left), to_float(right)
    return to_int(left), to_int(right)


def _at_most(left: Node, right: Node) -> Node:
    return apply("le", left, right) if left.nan or right.nan else ~apply("lt", right, left)


_FOLDED: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "lt": operator.lt,
    "le": operator.le,
    "eq": operator.eq,
    "min": min,
    "max": max,
    "abs": abs,
    "float": float,
    "int": int,
}


def _simplified(op: str, args: tuple[Node, ...], detail: Any) -> Node | None:
    first, last = args[0], args[-1]
    fixed = [arg.op == "constant" for arg in args]
    if op in _FOLDED and all(fixed):
        value = _FOLDED[op](*(arg.detail for arg in args))
        return constant(value) if type(value) is not int or abs(value) <= _WIDEST else None
    if op in ("add", "sub", "mul"):
        return _simplified_arithmetic(op, first, last)
    if op == "div" and last is constant(1.0):
        return first
    if op in ("min", "max") and not (first.nan or last.nan):
        below, above = (first, last) if op == "min" else (last, first)
        if first is last or below.high <= above.low:
            return first
        if above.high < below.low or (first.kind == INT and above.high == below.low):
            return last
    if op in ("and", "or"):
        neutral, final = (TRUE, FALSE) if op == "and" else (FALSE, TRUE)
        if first is neutral or first is last:
            return last
        if last is neutral:
            return first
        if final in args or _negates(first, last) or _negates(last, first):
            return final
    if op == "not" and first.op == "not":
        return first.args[0]
    if op in ("select", "when"):
        return _simplified_choice(op, *args)
    if op == "load" and fixed[0] and not detail.changes and detail.array is not None:
        return constant(detail.array[first.detail])
    if op == "int" and first.op == "float":
        return first.args[0]
    if op == "sum" and (first is FALSE or last is ZERO):
        return ZERO
    return None


def _negates(node: Node, other: Node) -> bool:
    return node.op == "not" and node.args[0] is other


def _simplified_arithmetic(op: str, left: Node, right: Node) -> Node | None:
    if left.op == "constant" and op != "sub":
        return apply(op, right, left) if right.op != "constant" else None
    if right.op != "constant":
        return None
    # Adding 0.0 would turn -0.0 into 0.0, and Python's floats do that too.
    if right.detail == (op == "mul") and (left.kind == INT or op == "mul"):
        return left
    if left.kind == INT and op == "sub":
        return left + -right.detail
    if left.kind == INT and left.op == op and left.args[1].op == "constant":
        return apply(op, left.args[0], apply(op, left.args[1], right))
    return None


def _simplified_choice(op: str, condition: Node, yes: Node, no: Node) -> Node | None:
    if condition is TRUE or yes is no:
        return yes
    if condition is FALSE:
        return no
    if yes.kind == BOOL and (yes.op == "constant" or no.op == "constant"):
        return (condition & yes) | (~condition & no)
    if op == "select" and condition.op == "not":
        return apply(op, condition.args[0], no, yes)
    return None


def _described(op: str, args: tuple[Node, ...], detail: Any) -> tuple[str, tuple[Any, Any, bool]]:
    """The kind and bounds of a result."""
    first, last = args[0], args[-1]
    nan = first.nan or last.nan
    if op in ("add", "sub", "mul", "div"):
        return first.kind, _arithmetic_bounds(op, first, last)
    if op == "lt":
        return BOOL, (first.high < last.low and not nan, first.low < last.high, False)
    if op == "le":
        return BOOL, (first.high <= last.low and not nan, first.low <= last.high, False)
    if op == "eq":
        overlap = first.low <= last.high and last.low <= first.high
        return BOOL, (first is last and not nan, overlap, False)
    if op == "not":
        return BOOL, (not first.high, not first.low, False)
    if op in ("and", "or", "any"):
        return BOOL, (False, True, False) if op != "any" else (first.low, first.high, False)
    if op in ("min", "max"):
        pick = min if op == "min" else max
        low, high = pick(first.low, last.low), pick(first.high, last.high)
        if last.nan:  # then the first is given, whatever it is
            low, high = min(low, first.low), max(high, first.high)
        return first.kind, (low, high, first.nan)
    if op in ("select", "when"):
        sides = [side for side in args[1:] if side is not NAN] or [NAN]
        low, high = min(side.low for side in sides), max(side.high for side in sides)
        return last.kind, (low, high, args[1].nan or last.nan)
    if op in ("bitand", "bitor", "bitxor"):
        top = 2 ** max(max(-arg.low, arg.high).bit_length() for arg in args)
        highs = [arg.high for arg in args if arg.low >= 0]
        if op == "bitand" and highs:
            return INT, (0, min(highs), False)
        return INT, (0 if len(highs) == 2 else -top, top - 1, False)
    if op == "load":
        return detail.kind, detail.bounds
    if op == "float":
        return FLOAT, (float(first.low), float(first.high), False)
    if op == "int":
        return INT, (int(first.low), int(first.high), False)
    if op == "abs":
        return FLOAT, (max(first.low, -first.high, 0.0), max(-first.low, first.high), nan)
    if op in ("floor", "ceil", "rint"):
        rounded = getattr(np, op)
        return FLOAT, (float(rounded(first.low)), float(rounded(first.high)), nan)
    if op == "sqrt":
        return FLOAT, (0.0, math.sqrt(max(first.high, 0)), nan or first.low < 0)
    if op == "sum":
        # Twice the count leaves room for rounding.
        low, high = (2 * detail[0].size * end for end in (min(last.low, 0), max(last.high, 0)))
        return FLOAT, (low, high, last.nan or (low == -math.inf and high == math.inf))
    if op == "best":
        return FLOAT, (last.low, math.inf, last.nan)
    if op == "chosen":
        return INT, (-1, extent(first.detail) - 1, False)
    return FLOAT, (-math.inf, math.inf, True)  # a call, or an effect


def _arithmetic_bounds(op: str, left: Node, right: Node) -> tuple[Any, Any, bool]:
    """Rounding is monotone, so the ends bound floats as they do integers."""
    if op == "div" and right.low <= 0 <= right.high:
        return -math.inf, math.inf, True
    compute = operator.truediv if op == "div" else _FOLDED[op]
    ends = [compute(a, b) for a in (left.low, left.high) for b in (right.low, right.high)]
    if left.kind == INT:
        low, high = min(ends), max(ends)
        return (low, high, False) if max(-low, high) <= _WIDEST else (-_WIDEST - 1, _WIDEST, False)
    if any(end != end for end in ends):
        return -math.inf, math.inf, True
    zero_times_infinity = op == "mul" and any(
        a.low <= 0 <= a.high and max(-b.low, b.high) == math.inf
        for a, b in ((left, right), (right, left))
    )
    return min(ends), max(ends), left.nan or right.nan or zero_times_infinity
