"""A model's function as an expression of its variables' codes."""

from __future__ import annotations

import dataclasses
import operator
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sdp._compiler import graph
from sdp._compiler.graph import FALSE, TRUE, Node
from sdp._functions.arguments import AnyFunction, Constant, Function
from sdp._functions.distributions import Unbuilt, binomial
from sdp._functions.operations import Operations, Raises, pairs_of
from sdp._functions.symbols import (
    BOOLS,
    EXACT,
    FLOATS,
    INTEGERS,
    MOST_CASES,
    Entries,
    Number,
    Symbol,
    Uncompilable,
    as_number,
    is_number,
    is_symbolic,
    picked,
)
from sdp._functions.tracing import trace
from sdp._space.batch import Scope
from sdp._space.domains import Domain

_MOST_NODES, _MOST_PAIRS = 8000, 32


class Traced(NamedTuple):
    """What a function gives, and the points at which Python must decide instead."""

    parts: list[Any]
    failed: Node


def value_at(domain: Domain, code: Node) -> Any:
    """What a function gets for the variable that has `code`."""
    points = domain.points
    if isinstance(points, range):
        if max(map(abs, domain.bounds)) > EXACT:
            raise Uncompilable("an integer above 2**52")
        node, kind = code * points.step + points.start, int
    elif domain.numeric and (points.dtype.kind == "f" or max(map(abs, domain.bounds)) <= EXACT):
        node, kind = graph.look_up(points, code), type(points.item(0))
    else:
        value, failed = picked(code, points.tolist()) if len(points) <= MOST_CASES else (0, TRUE)
        if failed is not FALSE:
            raise Uncompilable("an integer above 2**52, or a great many labels")
        return value
    return kind(node.detail) if node.op == "constant" else Number(node, frozenset([kind]))


def _run(function: AnyFunction, values: Mapping[str, Any], scope: Scope) -> tuple[Any, Operations]:
    if not isinstance(function, Function):
        raise Uncompilable("arrays")

    def argument(source: Any) -> Any:
        if isinstance(source, tuple):
            return tuple(map(argument, source))
        if isinstance(source, Constant):
            return source.value
        return scope.params[source] if source in scope.params else values[source]

    args = list(map(argument, function.sources))
    split = len(args) - len(function.keywords)
    keywords = dict(zip(function.keywords, args[split:]))
    return trace(function.target, args[:split], keywords, scope)


def traced(
    function: AnyFunction,
    values: Mapping[str, Any],
    scope: Scope,
    parts: Sequence[str] | None = None,
) -> Traced:
    """`function` of the symbols in `values`: one result, or one for each of the named `parts`."""
    result, run = _run(function, values, scope)
    results = [result]
    if parts is not None:
        try:
            named = isinstance(result, Entries) or type(result) is dict
            if named and {key for key, _, _ in pairs_of(result)} == set(parts):
                results = [run.getitem(result, name) for name in parts]
            elif not named and isinstance(result, Symbol | tuple | list | np.ndarray):
                results = list(run.items(result))
            else:
                raise Raises
        except Raises:
            results = []
        if len(results) != len(parts):
            raise Uncompilable("a result that lacks a value for some variable")
    nodes = [part.node for part in results if isinstance(part, Number)]
    if sum(1 for _ in graph.walk([*nodes, run.failed])) > _MOST_NODES:
        raise Uncompilable("a loop too long to write out")
    return Traced(results, run.failed)


def traced_number(
    function: AnyFunction, values: Mapping[str, Any], scope: Scope
) -> tuple[Node, Node]:
    """A result that must be a number, and where it is in doubt. NaN is left for the caller."""
    (result,), failed = traced(function, values, scope)
    if not is_number(result):
        raise Uncompilable(
            f"a result that {'may not be' if is_symbolic(result) else 'is not'} a plain number"
        )
    return as_number(result).node, failed


def traced_law(
    function: Function, values: Mapping[str, Any], scope: Scope, names: Sequence[str]
) -> tuple[Node, list[Any], list[Any], Node]:
    """For a short dictionary or a binomial law: an index over its pairs, their keys, each outcome
    at that index, and its probability, which is NaN where Python must decide.
    """
    law, run = _run(function, values, scope)
    if isinstance(law, Unbuilt):
        wins, weight = binomial(law)
        return wins, list(range(wins.size)), [], graph.select(run.failed, graph.NAN, weight)
    if not isinstance(law, Entries) or len(law.pairs) > _MOST_PAIRS:
        raise Uncompilable("a law that is not a short dictionary written in the function")
    keys, weights = [key for key, _, _ in law.pairs], []
    for number, (key, weight, present) in enumerate(law.pairs):
        for later, _, there in law.pairs[number + 1 :]:
            present = present & ~(there & run.truth(run.binary(operator.eq, key, later)))
        weights.append(
            Number(graph.select(present, graph.to_float(as_number(weight).node), 0.0), FLOATS)
        )
    index, chosen = graph.index(len(keys)), []
    if is_symbolic(tuple(keys)):
        if len(names) > 1 and any(type(key) is not tuple or len(key) != len(names) for key in keys):
            raise Uncompilable("a joint law whose values are not tuples")
        chosen = [
            _as_outcome(run.pick(index, part))
            for part in (zip(*keys) if len(names) > 1 else [keys])
        ]
    return index, keys, chosen, graph.select(run.failed, graph.NAN, run.pick(index, weights).node)


def _as_outcome(value: Any) -> Number:
    """Functions get an outcome as one of Python's own numbers."""
    number = as_number(value)
    for types, kind in ((INTEGERS, int), (FLOATS, float), (BOOLS, bool)):
        if number.types <= types:
            return dataclasses.replace(number, types=frozenset([kind]))
    raise Uncompilable("an outcome that may be an integer or a float")
