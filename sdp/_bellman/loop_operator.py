"""The operator that computes a step in a generated loop, and stores no table of it."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdp._bellman.operator import Codes, Links, Operator, Pairs
from sdp._bellman.terms import StepTerms, cost_to_go, landing, paths
from sdp._compiler import graph
from sdp._compiler.columns import Columns, Listed, padded
from sdp._compiler.graph import NAN, TRUE, Buffer, Node
from sdp._compiler.planning import Rows, chain_of
from sdp._compiler.program import Program
from sdp._compiler.rewriting import Room, factored, transposed
from sdp._space.layout import Layout

_FAULT = graph.constant(-math.inf)


@dataclass(frozen=True)
class Frame:
    """The states that a loop runs over."""

    indices: tuple[Node, ...]
    groups: tuple[tuple[str, ...], ...]  # the variables that each index stands for
    before: Node  # a state's position
    after: Node  # where a path from it ends
    sizes: tuple[int, int]  # of the arrays before and after, at their largest
    distinct: Node  # false where a stage with fewer states repeats its last


class Loop:
    """One or more steps as expressions, and the programs made from them. Stages share it.

    Args:
        calls: About how many backups there will be.
        prepare: Fills the tables of functions that stay in Python.
    """

    def __init__(
        self,
        frame: Frame,
        terms: Sequence[StepTerms],
        calls: int,
        room: Room,
        prepare: Callable[[], None],
    ) -> None:
        self.frame, self.terms, self.prepare = frame, terms, functools.cache(prepare)
        self._calls, self._room = calls, room
        self.decides, self.choices = bool(terms[0].choices), terms[0].choices
        self.states, self.options = graph.extent(frame.indices), graph.extent(self.choices)
        self.before = Buffer(frame.sizes[0], float)
        self.after = Buffer(frame.sizes[1], float, (-math.inf, math.inf, False))
        self.choice = Buffer(frame.sizes[0], np.min_scalar_type(-self.options))
        self.dropped = Buffer(1, float)
        self._total = cost_to_go(terms, graph.load(self.after, frame.after))
        self._pushers: dict[tuple[bool, bool], _Pusher] = {}
        self._links: dict[bool, Columns] = {}

    def backup(self, alarmed: bool = False) -> Program:
        """With `alarmed`, it reports whether any state has a fault."""
        value = self._total
        if self.decides:
            value = graph.least(self.choices, self.terms[0].allowed, value)
        sound, at = value > _FAULT, self.frame.before
        stores = [(self.before, at, graph.select(sound, value, _FAULT))]
        if self.decides:
            stores.append((self.choice, at, graph.select(sound, graph.first_best(value), -1)))
        alarm = ~sound if alarmed else graph.FALSE
        return Program(self.frame.indices, stores, alarm, calls=self._calls, room=self._room)

    def _columns(self, results: Sequence[Node], with_choices: bool = True) -> Columns:
        indices = [*self.frame.indices, *self.choices * with_choices]
        return Columns(
            indices, results, usual_count=self.states, calls=self._calls, room=self._room
        )

    @cached_property
    def _pair_total(self) -> Node:
        return graph.when(self.terms[0].allowed, graph.greater_of(_FAULT, self._total), NAN)

    @cached_property
    def is_open(self) -> Columns:
        return self._columns([graph.exists(self.choices, self.terms[0].allowed)], False)

    @cached_property
    def allowed(self) -> Columns:
        return self._columns([self.terms[0].allowed])

    @cached_property
    def advance(self) -> Columns:
        first = self.terms[0]
        return self._columns(
            [graph.greater_of(_FAULT, first.own_cost), first.clamped, *first.moved.values()]
        )

    @cached_property
    def totals(self) -> Columns:
        return self._columns([self._pair_total])

    @cached_property
    def every_total(self) -> tuple[Program, Buffer]:
        out = Buffer(self.frame.sizes[0] * self.options, float)
        at = self.frame.before * self.options + graph.position(self.choices)
        indices, stores = [*self.frame.indices, *self.choices], [(out, at, self._pair_total)]
        return Program(indices, stores, calls=self._calls, room=self._room), out

    def pusher(self, listed: bool, drop_clamped: bool) -> _Pusher:
        """From pairs that are `listed`, or else from every state along every allowed choice."""
        if (listed, drop_clamped) not in self._pushers:
            dropped = graph.load(self.dropped, graph.constant(0)) if drop_clamped else None
            root = landing(self.terms, graph.load(self.after, self.frame.after), dropped)
            indices, rows = list(self.frame.indices), None
            if listed:
                indices += self.choices
                rows = Listed(indices, self.states)
            elif self.decides:
                root = graph.least(self.choices, self.terms[0].allowed, root)
            pusher = _Pusher(self, root, indices, rows, self._calls, self._room)
            self._pushers[listed, drop_clamped] = pusher
        return self._pushers[listed, drop_clamped]

    @cached_property
    def draws(self) -> list[Node]:
        return [
            index
            for step in self.terms
            for draw in (*step.draws, *step.corners)
            for index in draw.indices
        ]

    def links(self, discounted: bool) -> Columns:
        """For states, choices and `draws`: where the path ends, and its weight."""
        if discounted not in self._links:
            indices = [*self.frame.indices, *self.choices, *self.draws]
            results = [self.frame.after, paths(self.terms, discounted)]
            count = self.states * graph.extent(self.draws)
            self._links[discounted] = Columns(
                indices, results, usual_count=count, calls=1, room=self._room
            )
        return self._links[discounted]


class _Pusher:
    def __init__(
        self,
        loop: Loop,
        root: Node,
        indices: list[Node],
        listed: Listed | None,
        calls: int,
        room: Room,
    ) -> None:
        self._loop, self._listed = loop, listed
        rows: Rows | None = None if listed is None else listed.rows
        self._mass = loop.before if listed is None else listed.column(np.float64)
        mass = graph.load(self._mass, loop.frame.before if rows is None else rows.row)
        mass = mass if rows else graph.select(loop.frame.distinct, mass, 0.0)
        (root,) = factored([root], chain_of(indices, rows), calls, room)
        targets = {loop.after: loop.after, loop.dropped: loop.dropped}
        effects, self._shadows = transposed(
            root, [*indices, *([rows.row] if rows else [])], mass, targets
        )
        self._programs = [
            Program(own, [(None, graph.constant(0), root)], calls=calls, room=room, rows=given)
            for (own, root), given in zip(effects, [rows, *[None] * len(effects)])
        ]

    def __call__(
        self, t: int, mass: np.ndarray, columns: Sequence[np.ndarray], size: int
    ) -> tuple[np.ndarray, float]:
        arrays = {shadow: np.zeros(shadow.size) for shadow in self._shadows}
        arrays[self._loop.after], arrays[self._loop.dropped] = after, dropped = (
            np.zeros(size),
            np.zeros(1),
        )
        arrays[self._mass] = np.ascontiguousarray(mass, float)
        if self._listed is not None:
            arrays.update(zip(self._listed.buffers, columns))
        for program in self._programs if len(mass) else ():
            program.run(t, arrays, rows=len(mass))
        return after, dropped.item()


class LoopOperator(Operator):
    """A `Loop` at one stage."""

    def __init__(
        self,
        loop: Loop,
        program: Program,
        t: int,
        label: str,
        layouts: tuple[Layout, Layout, Layout],
    ) -> None:
        self.loop, self.program, self.t, self.label = loop, program, t, label
        self.before, self.after, self.options = layouts
        self.decides, self.steps = loop.decides, len(loop.terms)

    @property
    def fanout(self) -> float:  # type: ignore[override]
        return graph.extent(self.loop.draws)

    def arrays(
        self, after: np.ndarray, before: np.ndarray, choice: np.ndarray | None
    ) -> dict[Buffer, np.ndarray]:
        arrays = {self.loop.after: after, self.loop.before: before}
        return arrays if choice is None else {**arrays, self.loop.choice: choice}

    def back_up(
        self, after: np.ndarray, before: np.ndarray, choice: np.ndarray | None, threads: int
    ) -> None:
        self.program.run(self.t, self.arrays(self.at_largest(after), before, choice), threads)

    def at_largest(self, after: np.ndarray) -> np.ndarray:
        """A table may read any position that some stage has, though none of this stage uses it."""
        missing = self.loop.after.size - len(after)
        return np.append(after, np.zeros(missing)) if missing else after

    def push(self, mass: np.ndarray, drop_clamped: bool = False) -> tuple[np.ndarray, float]:
        return self.loop.pusher(False, drop_clamped)(self.t, mass, (), self.after.size)

    def columns(self, codes: Codes, count: int) -> list[np.ndarray]:
        """The loop's indices at some states."""
        groups = self.loop.frame.groups
        return [padded(self.before.holding(names).ravel(codes, count)) for names in groups]

    def links(self, rows: np.ndarray, after: np.ndarray | None) -> Links:
        columns = self.columns(self.before.unravel(rows), len(rows))
        return self.links_from(columns, len(rows), after is not None)

    def links_from(self, columns: list[np.ndarray], count: int, discounted: bool) -> Links:
        shape = [index.size for index in self.loop.draws]
        fanout, parts = math.prod(shape), []
        draws, size = np.indices(shape).reshape(-1, fanout), max(1, 2**18 // fanout)
        for first in range(0, max(count, 1), size):
            parent = np.arange(first, min(first + size, count)).repeat(fanout)
            codes = [column.take(parent) for column in columns]
            codes += list(np.tile(draws, len(parent) // fanout))
            position, weight = self.loop.links(discounted)(self.t, codes, len(parent))
            kept = np.flatnonzero(weight > 0)
            parts.append((parent.take(kept), position.take(kept), weight.take(kept)))
        return Links(*map(np.concatenate, zip(*parts)))

    def is_open(self, codes: Codes, count: int) -> np.ndarray:
        if self.loop.terms[0].allowed is TRUE:
            return np.ones(count, bool)
        return self.loop.is_open(self.t, self.columns(codes, count), count)[0]

    def pairs(self, codes: Codes, options: np.ndarray) -> Pairs:
        return _LoopPairs(self, codes, options)

    def every_total(self, after: np.ndarray, positions: np.ndarray | None) -> np.ndarray:
        count = self.options.size
        if positions is not None:
            codes = {n: c.repeat(count) for n, c in self.before.unravel(positions).items()}
            options = np.tile(np.arange(count), len(positions))
            return self.pairs(codes, options).totals(after).reshape(-1, count)
        (program, out), totals = self.loop.every_total, np.empty((self.before.size, count))
        program.run(self.t, {self.loop.after: self.at_largest(after), out: totals.ravel()})
        return totals


class _LoopPairs(Pairs):
    def __init__(self, operator: LoopOperator, codes: Codes, options: np.ndarray) -> None:
        self._operator, self._loop, self._t, self._count = (
            operator,
            operator.loop,
            operator.t,
            len(options),
        )
        chosen = map(padded, operator.options.unravel(options).values())
        self._columns = [*operator.columns(codes, self._count), *chosen]

    @cached_property
    def allowed(self) -> np.ndarray:
        if self._loop.terms[0].allowed is TRUE:
            return np.ones(self._count, bool)
        return self._loop.allowed(self._t, self._columns, self._count)[0]

    def advance(self) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        cost, clamped, *moved = self._loop.advance(self._t, self._columns, self._count)
        return cost, clamped, dict(zip(self._loop.terms[0].moved, moved))

    def totals(self, after: np.ndarray, threads: int = 1) -> np.ndarray:
        arrays = {self._loop.after: self._operator.at_largest(after)}
        return self._loop.totals(self._t, self._columns, self._count, arrays, threads)[0]

    def push(self, mass: np.ndarray, drop_clamped: bool = False) -> tuple[np.ndarray, float]:
        pusher = self._loop.pusher(True, drop_clamped)
        return pusher(self._t, mass, self._columns, self._operator.after.size)

    def links(self, discounted: bool) -> Links:
        return self._operator.links_from(self._columns, self._count, discounted)
