"""What stands for a Python value while a function is traced.

A value that is the same at every point stays the Python object that it is. A tuple may hold
symbols.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sdp._compiler import graph
from sdp._compiler.graph import FALSE, FLOAT, TRUE, Node

EXACT = 2**52  # up to here, floats and all kinds of integer agree
FLOATS = frozenset({float, np.float64})
BOOLS = frozenset({bool, np.bool_})
INTEGERS = frozenset({int, *(np.dtype(code).type for code in "bhilqBHI")})
NUMBERS = FLOATS | BOOLS | INTEGERS
MOST_CASES = 2**17  # that Python works out in advance, for one operation
RAISED = object()  # in place of a result, where Python raises


class Uncompilable(Exception):
    """The function uses something for which compiled code is not known to agree with Python."""

    place = ""  # the line, once that is known

    def __str__(self) -> str:
        return f"it uses {self.args[0]}{self.place}"


class Symbol:
    """A value that Python's own operations must never see."""


@dataclass(frozen=True, eq=False)
class Number(Symbol):
    """A number, with every type that it can have in Python."""

    node: Node
    types: frozenset[type]
    whole_reach: float = 0  # of a float node: how large it can be where Python has an integer
    signless_zero: bool = False  # whether a zero's sign may differ from Python's

    @property
    def reach(self) -> float:
        node = self.node
        return self.whole_reach if node.kind == FLOAT else max(-node.low, node.high)


@dataclass(frozen=True, eq=False)
class Pick(Symbol):
    """`items[code]`, of labels or other objects."""

    code: Node
    items: Sequence[Any]


@dataclass(frozen=True, eq=False)
class Row(Symbol):
    """An array that has had some of its indices."""

    array: np.ndarray
    codes: tuple[Node, ...]


@dataclass(frozen=True, eq=False)
class Entries(Symbol):
    """A dictionary: keys, values, and where each pair is present. A later key wins."""

    pairs: tuple[tuple[Any, Any, Node], ...]


class Local(Symbol):
    """A list or a closure's cell that the function made. Its content is in the heap."""

    frozen = False  # set once it may be another name for a different list


def is_symbolic(value: Any) -> bool:
    if isinstance(value, slice):
        value = value.start, value.stop, value.step
    return isinstance(value, Symbol) or (type(value) is tuple and any(map(is_symbolic, value)))


def is_number(value: Any) -> bool:
    return isinstance(value, Number) or type(value) in NUMBERS


def as_number(value: Any) -> Number:
    if isinstance(value, Number):
        return value
    if type(value) not in NUMBERS:
        raise Uncompilable(f"{described(value)} as a number")
    if type(value) in INTEGERS and abs(int(value)) > EXACT:
        raise Uncompilable("an integer above 2**52")
    return Number(graph.constant(value), frozenset([type(value)]))


def described(value: Any) -> str:
    names = {Number: "number", Pick: "label", Row: "ndarray", Entries: "dict", Local: "list"}
    name = names.get(type(value), type(value).__name__)
    return f"{'an' if name[0] in 'aeiouAEIOU' else 'a'} {name}"


def boolean(node: Node) -> Any:
    return node.detail if node.op == "constant" else Number(node, frozenset([bool]))


def picked(code: Node, items: Sequence[Any]) -> tuple[Any, Node]:
    """`items[code]` for Python objects, and where it is `RAISED` or too large an integer."""
    types = set(map(type, items))
    numbers = types - {object} <= NUMBERS
    failed = FALSE
    if object in types or (numbers and not types <= FLOATS):
        bad = [item is RAISED or (numbers and _too_large(item)) for item in items]
        if all(bad):
            return 0, TRUE
        if any(bad):
            failed, stand_in = graph.look_up(bad, code), items[bad.index(False)]
            items = [stand_in if wrong else item for item, wrong in zip(items, bad)]
            types = set(map(type, items))
    if not types <= NUMBERS:
        same = all(item is items[0] for item in items)
        return items[0] if same else Pick(code, items), failed
    values = np.array(items, float if types & FLOATS else np.int64 if types & INTEGERS else bool)
    mixed = values.dtype.kind == "f" and not types <= FLOATS
    reach = max(abs(int(item)) for item in items if type(item) not in FLOATS) if mixed else 0
    return Number(graph.look_up(values, code), frozenset(types), reach), failed


def _too_large(item: Any) -> bool:
    return type(item) in INTEGERS and not -EXACT <= item <= EXACT


def cases_of(value: Any) -> Pick | None:
    """`value` as one of a few Python objects, if it is that."""
    if isinstance(value, Pick):
        return value
    if isinstance(value, Row):
        shape = value.array.shape[: len(value.codes)]
        rows = value.array.reshape(-1, *value.array.shape[len(shape) :])
        return Pick(graph.position(value.codes, shape), list(rows))
    if type(value) is tuple and is_symbolic(value):
        return combined(value, lambda *parts: parts)
    if isinstance(value, slice) and is_symbolic(value):
        return combined((value.start, value.stop, value.step), slice)
    if not isinstance(value, Symbol):
        return Pick(graph.constant(0), [value])
    if not isinstance(value, Number) or len(value.types) > 1:
        return None
    node, (kind,) = value.node, value.types
    if node.kind != FLOAT and node.size <= MOST_CASES:
        return Pick(
            graph.to_int(node) - node.low, [kind(k) for k in range(node.low, node.high + 1)]
        )
    if node.op == "load" and node.detail.array is not None and node.detail.size <= MOST_CASES:
        return Pick(node.args[0], [kind(item) for item in node.detail.array.tolist()])
    return None


def combined(operands: Sequence[Any], function: Callable[..., Any]) -> Pick | None:
    """A pure `function`, run by Python itself on every case of its operands, if they are few."""
    picks = [pick for pick in map(cases_of, operands) if pick is not None]
    sizes = [len(pick.items) for pick in picks]
    if len(picks) < len(operands) or math.prod(sizes) > MOST_CASES:
        return None
    results = []
    with np.errstate(all="ignore"):
        for case in itertools.product(*(pick.items for pick in picks)):
            try:
                results.append(function(*case))
            except Exception:
                results.append(RAISED)
    return Pick(graph.position([pick.code for pick in picks], sizes), results)


def either(condition: Node, yes: Number, no: Number) -> Number:
    node, signless = (
        graph.select(condition, yes.node, no.node),
        yes.signless_zero or no.signless_zero,
    )
    return Number(node, yes.types | no.types, max(yes.reach, no.reach), signless)


def all_of(conditions: Any) -> Node:
    return functools.reduce(Node.__and__, conditions, TRUE)


def any_of(conditions: Any) -> Node:
    return functools.reduce(Node.__or__, conditions, FALSE)
