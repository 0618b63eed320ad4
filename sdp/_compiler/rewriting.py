"""Rewrites that keep an expression's meaning and change the loops that compute it."""

from __future__ import annotations

import functools
import itertools
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from sdp._compiler import graph
from sdp._compiler.graph import INT, REDUCTIONS, STAGE, TRUE, ZERO, Buffer, Node

_MOST_TERMS = 16
_MOST_ROUNDS_UNROLLED, _MOST_NODES_UNROLLED = 6, 500
_LEAST_SAVING = 10**7  # points of a loop over a whole solve, to be worth compiling a table


class Level(NamedTuple):
    """A loop: the indices that it sets, and how often its body runs in one call."""

    indices: frozenset[Node]
    rounds: int


Chain = tuple[Level, ...]  # loops, from the outermost in
OUTSIDE: Chain = (Level(frozenset(), 1),)


def within(chain: Chain, indices: Iterable[Node]) -> Chain:
    for index in indices:
        chain = (*chain, Level(frozenset([index]), chain[-1].rounds * index.size))
    return chain


def depth_of(node: Node, chain: Chain) -> int:
    """The outermost loop in which `node` can be computed."""
    depth = len(chain) - 1
    while depth and chain[depth].indices.isdisjoint(node.free):
        depth -= 1
    return depth


def inner_chain(reduction: Node, chain: Chain) -> Chain:
    return within(chain[: depth_of(reduction, chain) + 1], reduction.detail)


def rewritten(
    roots: Sequence[Node], chain: Chain, change: Callable[[Node, Chain], Node]
) -> list[Node]:
    """`change` applied to every operation, from the leaves up, with the loops around it."""
    new: dict[Node, Node] = {}
    for node in graph.walk(roots, lambda node: node.op not in REDUCTIONS):
        if node.op in REDUCTIONS:
            args = rewritten(node.args, inner_chain(node, chain), change)
        else:
            args = [new[arg] for arg in node.args]
        rebuilt = graph.rebuilt(node, args)
        new[node] = change(rebuilt, chain) if rebuilt.args else rebuilt
    return [new[root] for root in roots]


def regrouped(node: Node, chain: Chain) -> Node:
    """A sum of integers with the terms of outer loops added first, so that they stand together."""
    if node.kind != INT or node.op not in ("add", "sub"):
        return node
    terms, pending = list[tuple[int, int, Node]](), [(1, node)]
    while pending and len(terms) + len(pending) <= _MOST_TERMS:
        sign, term = pending.pop()
        if term.op in ("add", "sub"):
            pending += [(sign, term.args[0]), (sign if term.op == "add" else -sign, term.args[1])]
        else:
            depth = len(chain) if term.op == "constant" else depth_of(term, chain)
            terms.append((depth, sign, term))
    if pending or len(terms) < 3:
        return node

    def plus(left: tuple[int, Node], right: tuple[int, Node]) -> tuple[int, Node]:
        return left[0], left[1] + right[1] if left[0] == right[0] else left[1] - right[1]

    terms.sort(key=lambda term: term[0])
    levels = itertools.groupby(terms, key=lambda term: term[0])
    sums = [functools.reduce(plus, [term[1:] for term in level]) for _, level in levels]
    if len(sums) == 1 or sums[0][0] > 0:
        sign, result = functools.reduce(plus, sums)
        return result if sign > 0 else node
    # `last - first` needs no negation, and leaves `first` as it stands in other sums.
    inner = len(sums) - 1 - (sums[-1][1].op == "constant" and len(sums) > 2)
    outer = functools.reduce(plus, sums[:inner])
    sign, result = functools.reduce(plus, [sums[inner], outer, *sums[inner + 1 :]])
    return result if sign > 0 else node


def unrolled(node: Node, chain: Chain) -> Node:
    """A short sum written out, so that what depends on its index alone becomes constant."""
    if node.op not in ("sum", "any") or graph.extent(node.detail) > _MOST_ROUNDS_UNROLLED:
        return node
    index, *others = node.detail
    varying = sum(1 for _ in graph.walk(node.args, lambda inner: index in inner.free))
    if varying * index.size > _MOST_NODES_UNROLLED:
        return node
    rounds = (graph.replaced(node.args, {index: graph.constant(k)}) for k in range(index.size))
    if node.op == "any":
        return functools.reduce(operator.or_, (graph.exists(others, *args) for args in rounds))
    terms = [term for term in itertools.starmap(graph.when, rounds) if term is not ZERO]
    return functools.reduce(operator.add, terms) if terms else ZERO


class Room:
    """The bytes left for tables."""

    def __init__(self, size: float) -> None:
        self.left = size

    def take(self, table: Buffer) -> bool:
        size = table.size * table.dtype.itemsize
        fits = size <= self.left
        self.left -= size * fits
        return fits


def factored(roots: Sequence[Node], chain: Chain, calls: int, room: Room) -> list[Node]:
    """Tabulates each sum that sees the outer loops only through a few integers.

    The expected value after ordering reads the stock and the order only as their sum, so it is
    worked out once for each sum. In the same way, outcomes whose effects separate are averaged
    one after the other, and their work adds up where it would have multiplied.
    """

    def through_bottleneck(node: Node, chain: Chain) -> Node:
        if node.op != "sum":
            return regrouped(node, chain)
        count = min(chain[depth_of(node, chain)].rounds, graph.extent(node.free))
        options = [_narrowed(node, deepest) for deepest in (False, True)]
        size, codes = min(options, key=lambda option: option[0])
        if 2 * size > count or count * node.detail[0].size * calls < _LEAST_SAVING:
            return node
        fresh = {code: graph.index(code.size) for code in codes}
        (entry,) = graph.replaced([node], {code: new + code.low for code, new in fresh.items()})
        places = {index: index for index in entry.free - {STAGE}}
        places.update({new: code - code.low for code, new in fresh.items() if new in places})
        order = {index: depth for depth, level in enumerate(chain) for index in level.indices}
        indices = sorted(
            places, key=lambda i: (min(order[k] for k in places[i].free - {STAGE}), i.number)
        )
        table = Buffer.tabulating(indices, entry)
        if not room.take(table):
            return node
        sizes = [index.size for index in indices]
        return graph.load(table, graph.position([places[index] for index in indices], sizes))

    return rewritten(roots, chain, through_bottleneck)


def _narrowed(reduction: Node, deepest: bool) -> tuple[int, list[Node]]:
    """The integers to put indices in place of, and the size of the table that results."""

    @functools.cache
    def narrow(node: Node) -> bool:
        if node.kind != INT or not node.args or not node.free <= reduction.free:
            return False
        scaled = node.op == "mul" and node.args[1].op == "constant"
        repeats = deepest and any(arg.free == node.free and narrow(arg) for arg in node.args)
        return not (scaled or repeats) and node.size < graph.extent(node.free)

    reached = list(graph.walk(reduction.args, lambda node: not narrow(node)))
    kept = {node for node in reached if node.op == "index" and node in reduction.free}
    codes = [node for node in reached if narrow(node) and not node.free - {STAGE} <= kept]
    return graph.extent(kept) * graph.extent(codes), codes


class Effect(NamedTuple):
    """Additions to buffers, made at every point of some loops."""

    indices: tuple[Node, ...]
    root: Node


def transposed(
    root: Node, indices: Sequence[Node], weight: Node, targets: dict[Buffer, Buffer]
) -> tuple[list[Effect], list[Buffer]]:
    """Moves mass forward through `root`, which is linear in the keys of `targets`.

    Where `root` would read a key, the mass is added to its target. A table that `root` reads gets
    a buffer of its own, which a later effect empties into the targets. Those are listed second.
    A minimum passes the mass along every choice.
    """
    targets, tables = dict(targets), []

    def carries(buffer: Buffer) -> bool:
        if buffer not in targets and buffer.definition and linear_nodes(buffer.definition[1]):
            targets[buffer] = Buffer(buffer.size, float)
            tables.append(buffer)
        return buffer in targets

    def linear_nodes(root: Node) -> set[Node]:
        found: set[Node] = set()
        for node in graph.walk([root]):
            if not found.isdisjoint(node.args) or (node.op == "load" and carries(node.detail)):
                found.add(node)
        return found

    def effect(root: Node, indices: tuple[Node, ...], weight: Node) -> Effect:
        linear = linear_nodes(root)

        def moved(node: Node, weight: Node, loops: tuple[Node, ...]) -> Node:
            if node not in linear:
                return ZERO
            first, last = node.args[0], node.args[-1]
            if node.op == "load":
                # The loops are arguments, or it could be moved out of them.
                unique = targets[node.detail], object()
                return graph.apply("add_to", first, weight, *loops, STAGE, detail=unique)
            if node.op == "add":
                return moved(first, weight, loops) + moved(last, weight, loops)
            if node.op == "mul":
                inner, factor = (first, last) if first in linear else (last, first)
                return moved(inner, weight * factor, loops)
            if node.op in ("when", "select"):
                yes, no = (moved(side, weight, loops) for side in node.args[1:])
                return graph.when(first, yes) + graph.when(~first, no)
            result = graph.when(first, moved(last, weight, (*loops, *node.detail)))
            for index in reversed(node.detail):
                result = graph.total(index, TRUE, result)
            return result

        return Effect(indices, graph.when(~graph.equal(weight, 0), moved(root, weight, indices)))

    effects = [effect(root, tuple(indices), weight)]
    for table in reversed(tables):  # each was listed after those that it reads
        assert table.definition is not None
        own, entry = table.definition
        effects.append(effect(entry, own, graph.load(targets[table], graph.position(own))))
    return effects, [targets[table] for table in tables]


def assuming(condition: Node, node: Node) -> Node:
    """`node`, simplified by what holds wherever `condition` does."""
    facts = {}
    for part in graph.walk([condition], lambda part: part.op == "and"):
        if part.op == "not":
            facts[part.args[0]] = graph.FALSE
        elif part.op not in ("and", "constant"):
            facts[part] = TRUE
    return graph.replaced([node], facts)[0] if facts else node
