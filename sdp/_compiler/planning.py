"""Choosing how to run an expression: which index fills the vectors, and what gets a table.

Work is counted in units of one simple instruction, on a scalar or on four floats.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from sdp._compiler import graph
from sdp._compiler.graph import FALSE, REDUCTIONS, STAGE, Buffer, Node
from sdp._compiler.rewriting import (
    OUTSIDE,
    Chain,
    Level,
    Room,
    depth_of,
    factored,
    inner_chain,
    regrouped,
    rewritten,
    unrolled,
    within,
)

SECONDS_PER_UNIT = 1.5e-10
ROW_WIDTH = 8  # rows that are given come in vectors of this many
_UNITS = {"div": 8, "sqrt": 10, "when": 3, "best": 6, "sum": 2, "any": 3, "add_to": 6}
_CALL, _GATHER, _LANDING = 80, 3, 0.3  # for each lane; the last for each byte of a large table
_CACHE = 4 * 10**6
_TABLE_TO_COMPILE, _TABLE_TO_CALL = 4e7, 1e4
_TILE = 512
_SHARED_WORK = 1e7  # of one round of the outermost loop, which is the least that a task takes

# A buffer, a position in it and the value to store there. With no buffer, a node to compute.
Store = tuple[Buffer | None, Node, Node]


class Nest(NamedTuple):
    """Loops over `loops`. The first `shared` are run as one, which tasks divide among them."""

    loops: tuple[Node, ...]
    shared: int
    lane: Node | None
    stores: list[Store]
    alarm: Node
    work: float  # of a call

    @property
    def roots(self) -> list[Node]:
        return _roots(self.stores, self.alarm)


class Rows(NamedTuple):
    """Points that are listed at each call, in place of every combination of the indices."""

    row: Node
    given: Mapping[Node, Node]  # each index, in terms of the row
    usual_count: int


def slope(node: Node, index: Node, known: dict[Node, tuple[int, bool]]) -> tuple[int, bool]:
    """How much `node` grows with `index`, and whether that is certain or only a guess."""
    for part in graph.walk([node], lambda part: part not in known and index in part.free):
        if part in known:
            continue
        if part is index or index not in part.free:
            known[part] = int(part is index), True
            continue
        (left, sure), (right, surer) = known[part.args[0]], known[part.args[-1]]
        if part.kind == graph.INT and part.op in ("add", "sub"):
            known[part] = left + right if part.op == "add" else left - right, sure and surer
        elif part.kind == graph.INT and part.op == "mul" and part.args[1].op == "constant":
            known[part] = left * part.args[1].detail, sure
        else:
            steps = [known[arg][0] for arg in part.args if arg.kind != graph.BOOL]
            known[part] = -right if part.op == "sub" and not left else max(steps, default=0), False
    return known[node]


def plan(
    indices: Sequence[Node],
    stores: Sequence[Store],
    alarm: Node = FALSE,
    *,
    calls: int,
    room: Room,
    rows: Rows | None = None,
) -> Nest:
    """The nest that makes `stores` at every point of `indices`, when it is called `calls` times."""
    indices = [index for index in indices if index.size > 1 or rows]
    roots = _roots(stores, alarm)
    single = {i: graph.constant(0) for root in roots for i in root.free if i.size == 1}
    chain = chain_of(indices, rows)
    roots = graph.replaced(roots, single) if single else roots
    effects = any(buffer is None for buffer, _, _ in stores)
    roots = roots if effects else factored(roots, chain, calls, room)
    roots = rewritten(roots, chain, unrolled)
    if rows is not None:
        best = _over_rows(roots, rows, 1 if effects else ROW_WIDTH, calls, room)
    else:
        axes = [None] if effects or not indices else _promising(indices, roots)
        best = min(
            (_along(axis, indices, roots, calls, room) for axis in axes), key=lambda t: t.work
        )
    room.left = best.left
    *parts, alarm = best.roots
    shared = 1
    while shared < len(best.loops) and not effects:
        rounds = graph.extent(best.loops[:shared])
        if best.work < _SHARED_WORK / 10 or (rounds >= 64 and best.work < _SHARED_WORK * rounds):
            break
        shared += 1
    stores = [(store[0], *parts[2 * k : 2 * k + 2]) for k, store in enumerate(stores)]  # type: ignore[misc]
    return Nest(best.loops or (graph.index(1),), shared, best.lane, stores, alarm, best.work)


def chain_of(indices: Sequence[Node], rows: Rows | None) -> Chain:
    if rows is None:
        return within(OUTSIDE, indices)
    return (*OUTSIDE, Level(frozenset([rows.row, *rows.given]), rows.usual_count))


def _roots(stores: Sequence[Store], alarm: Node) -> list[Node]:
    return [*(node for store in stores for node in store[1:]), alarm]


class _Trial(NamedTuple):
    loops: tuple[Node, ...]
    lane: Node | None
    roots: list[Node]
    work: float
    left: float  # of the room


def _promising(indices: Sequence[Node], roots: list[Node]) -> list[Node | None]:
    last, slopes = indices[-1], dict[Node, tuple[int, bool]]()
    loads = [node for node in graph.walk(roots) if node.op == "load" and node.detail.changes]
    if last.size >= 24 and all(slope(node.args[0], last, slopes) == (1, True) for node in loads):
        return [last]
    largest = sorted(indices, key=lambda index: -index.size)[:2]
    return list(dict.fromkeys([*reversed(indices[-2:]), *largest]))


def _along(
    axis: Node | None, indices: Sequence[Node], roots: list[Node], calls: int, room: Room
) -> _Trial:
    """With vectors along `axis`. The last one overlaps the one before, so none is part empty."""
    loops, lane = list(indices), None
    if axis is not None:
        nodes = list(graph.walk(roots))
        widest = 4 if len(nodes) > 400 else 8 if any(n.op == "best" for n in nodes) else 16
        widths = [width for width in (2, 4, 8, 16) if width <= min(widest, axis.size)]
        width = min(widths, key=lambda width: -(-axis.size // width) * (width + 4))
        # A long axis is cut into tiles, so that the outer loops find their neighbours in the cache.
        length = _TILE if axis.size > 8 * _TILE and axis is not indices[0] else axis.size
        tile, block = graph.index(-(-axis.size // length)), graph.index(-(-length // width))
        lane, start = graph.index(width), graph.constant(0)
        for index, step, span in ((tile, length, axis.size), (block, width, length)):
            start = start + graph.lesser_of(index * step, span - step)
        roots = graph.replaced(roots, {axis: start + lane})
        loops = [tile, *(block if index is axis else index for index in indices)]
        loops = [index for index in loops if index.size > 1]
    costs = _Costs(frozenset([lane] if lane is not None else []), lane, calls, Room(room.left))
    chain = within(OUTSIDE, loops)
    roots = costs.with_tables(rewritten(roots, chain, costs.relaid), chain)
    return _Trial(
        tuple(loops), lane, roots, costs.work(roots, chain) + costs.filling, costs.room.left
    )


def _over_rows(roots: list[Node], rows: Rows, width: int, calls: int, room: Room) -> _Trial:
    chain = chain_of((), rows._replace(usual_count=-(-rows.usual_count // width)))
    block, lane = graph.index(rows.row.size // width), graph.index(width) if width > 1 else None
    costs = _Costs(chain[1].indices if width > 1 else frozenset(), lane, calls, Room(room.left))
    roots = costs.with_tables(roots, chain, never=rows.row)
    work, row = costs.work(roots, chain), block if lane is None else block * width + lane
    roots = graph.replaced(graph.replaced(roots, rows.given), {rows.row: row})
    return _Trial((block,), lane, roots, work, costs.room.left)


class _Costs:
    """Estimates of work, where a node that depends on any of `spread` is a vector."""

    def __init__(self, spread: frozenset[Node], lane: Node | None, calls: int, room: Room) -> None:
        self._spread, self._lane, self._calls, self.room = spread, lane, calls, room
        self._slopes: dict[Node, tuple[int, bool]] = {}
        self._loads: dict[Node, Node] = {}
        self.filling = 0.0  # the share of a call in filling the tables that were chosen

    def _lanes(self, node: Node) -> int:
        return 1 if self._lane is None or self._spread.isdisjoint(node.free) else self._lane.size

    def _units(self, node: Node) -> float:
        lanes = self._lanes(node)
        if node.op == "call":
            return _CALL * lanes
        if node.op == "load" and self._lane is not None and lanes > 1:
            step, exact = slope(node.args[0], self._lane, self._slopes)
            return lanes * (_GATHER if step != 1 else 0.25 if exact else 1.5)
        return _UNITS.get(node.op, 1) * max(1, lanes / 4)

    def work(self, roots: Sequence[Node], chain: Chain, least: int = 0) -> float:
        """Of `roots`, leaving out what is computed in the loops outside the one at `least`."""

        def enter(node: Node) -> bool:
            return node.op not in REDUCTIONS and depth_of(node, chain) >= least

        work = 0.0
        for node in graph.walk(roots, enter):
            depth = depth_of(node, chain)
            if not node.args or depth < least:
                continue
            if node.op in REDUCTIONS:
                inner = inner_chain(node, chain)
                work += self._units(node) * inner[-1].rounds + self.work(node.args, inner, least)
            else:
                work += self._units(node) * chain[depth].rounds
        return work

    def with_tables(self, roots: list[Node], chain: Chain, never: Node | None = None) -> list[Node]:
        """`roots`, with a table in place of each part for which looking up is quicker.

        A part that reads fewer indices than the whole is computed over those alone, and one that
        does not depend on the stage is computed once.
        """

        def parts_looked_up(node: Node, chain: Chain) -> Node:
            if node.op == "chosen":
                return node
            loops = inner_chain(node, chain) if node.op in REDUCTIONS else chain
            args = [
                arg
                if never in arg.free or (arg.free == node.free and node.op not in REDUCTIONS)
                else self._looked_up(arg, loops)
                for arg in node.args
            ]
            return graph.rebuilt(node, args)

        return rewritten(roots, chain, parts_looked_up)

    def relaid(self, load: Node, chain: Chain) -> Node:
        """A load whose lanes lie far apart, made from a copy in which they lie side by side."""
        lane, place = self._lane, load.args[0]
        if load.op != "load" or lane is None or slope(place, lane, self._slopes)[0] in (0, 1):
            return load
        parts = graph.walk([place], lambda node: node.op in ("add", "sub"))
        terms = [node for node in parts if node.free and node.op not in ("add", "sub")]
        scaled = (t.args[0] if t.op == "mul" and not t.args[1].free else t for t in terms)
        codes = sorted(
            dict.fromkeys(scaled), key=lambda code: (lane in code.free, depth_of(code, chain))
        )
        size, count = graph.extent(codes), chain[depth_of(load, chain)].rounds * lane.size
        filling = (_TABLE_TO_COMPILE + 16 * size) / self._calls + _TABLE_TO_CALL + 8 * size
        in_step = slope(codes[-1], lane, self._slopes)[0] == 1 and len(codes) > 1
        pays = count > max(filling, 4 * size) and size <= 2 * load.detail.size
        if not in_step or STAGE in codes or not pays:
            return load
        fresh = {code: graph.index(code.size) for code in codes}
        (entry,) = graph.replaced([load], {code: new + code.low for code, new in fresh.items()})
        table = Buffer.tabulating(list(fresh.values()), entry)
        if not entry.free <= {STAGE, *fresh.values()} or not self.room.take(table):
            return load
        self.filling += filling
        place = regrouped(graph.position([code - code.low for code in codes]), chain)
        return graph.load(table, place)

    def _looked_up(self, node: Node, chain: Chain) -> Node:
        if node in self._loads or not node.args or node.op in ("best", "chosen"):
            return self._loads.get(node, node)
        if self._lane is not None and slope(node, self._lane, self._slopes) == (1, True):
            return node  # from a table, it would no longer be known to run side by side
        depth, lanes, size = depth_of(node, chain), self._lanes(node), graph.extent(node.free)
        count, changes = chain[depth].rounds, STAGE in node.free
        share = size / (count * lanes) / (1 if changes else self._calls)
        memory = size * (8 if node.kind == graph.FLOAT else 4)
        if share > 0.6 or memory > self.room.left or _has_effect(node):
            return node
        inline = self.work([node], chain, depth)
        filling = inline * share + (_TABLE_TO_COMPILE + 2 * memory) / self._calls
        filling += (_TABLE_TO_CALL + size) * changes
        each = _GATHER if self._spread - {self._lane} else 0.25
        each += _LANDING * memory / size * (memory > _CACHE)
        if filling + count * (2 + each * lanes) >= 0.9 * inline:
            return node
        order = {index: depth for depth, level in enumerate(chain) for index in level.indices}
        indices = sorted(node.free - {STAGE}, key=lambda i: (order.get(i, math.inf), i.number))
        table = Buffer.tabulating(indices, node)
        self.room.take(table)
        self.filling += filling
        self._loads[node] = graph.load(table, graph.position(indices))
        return self._loads[node]


def _has_effect(node: Node) -> bool:
    return STAGE in node.free and any(part.op == "add_to" for part in graph.walk([node]))
