"""Tables of what stays in Python, each over its own arguments, for a generated loop to read."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sdp._bellman.following import batches_of
from sdp._compiler import graph
from sdp._compiler.graph import STAGE, TRUE, Buffer, Node
from sdp._compiler.program import Program
from sdp._compiler.rewriting import Room
from sdp._functions.symbols import Uncompilable
from sdp._model.outcomes import Computed, encode
from sdp._space.batch import Batch, Scope
from sdp._space.domains import Domain
from sdp._space.layout import Axis, Layout

_MOST_LAWS = 10**6


class Arguments(NamedTuple):
    """What a function reads, the stage included, and where in the loop it is called."""

    layout: Layout
    codes: list[Node]
    mask: Node

    @classmethod
    def of(cls, variables: Mapping[str, tuple[Domain, Node]], mask: Node) -> Arguments:
        layout = Layout(Axis((name,), (domain,)) for name, (domain, _) in variables.items())
        return cls(layout, [code for _, code in variables.values()], mask)

    @property
    def position(self) -> Node:
        return graph.position(self.codes, self.layout.shape)

    def batches(self, scope: Scope, where: str) -> Iterator[tuple[np.ndarray, Batch]]:
        """The inputs that occur. No function is called for a choice that is not allowed."""
        for positions, batch in batches_of(self.layout, scope, None, self._needed(scope)):
            batch.where = where
            yield positions, batch

    def _needed(self, scope: Scope) -> np.ndarray | None:
        plain = all(code.op in ("index", "constant") or code.free == {STAGE} for code in self.codes)
        if (
            self.mask is TRUE
            and plain
            and len({code.free for code in self.codes}) == len(self.codes)
        ):
            return None
        at, mask = graph.replaced([self.position, self.mask], {STAGE: graph.index(scope.stages)})
        mask = graph.exists(sorted(mask.free - at.free, key=lambda node: node.number), mask)
        indices, hits = (
            sorted(at.free, key=lambda node: node.number),
            Buffer(self.layout.size, float),
        )
        mark = graph.apply(
            "add_to", at, graph.constant(1.0), *indices, STAGE, detail=(hits, object())
        )
        counts = np.zeros(hits.size)
        Program(indices, [(None, graph.constant(0), graph.when(mask, mark))]).run(0, {hits: counts})
        return np.flatnonzero(counts)


class PythonTables:
    """Buffers that Python fills before the loop first runs."""

    def __init__(self, scope: Scope, room: Room) -> None:
        self._scope, self._room = scope, room
        self._pending: list[Callable[[], None]] = []
        self.bytes = 0

    def add(
        self,
        arguments: Arguments,
        where: str,
        compute: Callable[[Batch], Sequence[np.ndarray]],
        columns: Sequence[tuple[type, Any, Any]],
    ) -> list[Node]:
        """Nodes for what `compute` gives: a column of each type, within the bounds beside it."""
        size = arguments.layout.size
        buffers = [Buffer(size, dtype, (low, high, False)) for dtype, low, high in columns]
        for buffer in buffers:
            buffer.changes = False
            self.reserve(buffer)

        def fill() -> None:
            arrays = [np.zeros(size, buffer.dtype) for buffer in buffers]
            for positions, batch in arguments.batches(self._scope, where):
                for array, values in zip(arrays, compute(batch)):
                    array[positions] = values
            for buffer, array in zip(buffers, arrays):
                buffer.array = array

        self._pending.append(fill)
        return [graph.load(buffer, arguments.position) for buffer in buffers]

    def number(self, compute: Callable[[], float]) -> Node:
        """A float that is known once the tables so far have been filled."""
        buffer = Buffer(1, float)
        buffer.changes = False
        self._pending.append(lambda: setattr(buffer, "array", np.array([compute()])))
        return graph.load(buffer, graph.constant(0))

    def reserve(self, buffer: Buffer) -> None:
        if not self._room.take(buffer):
            raise Uncompilable("a function that stays in Python and has too many inputs to list")
        self.bytes += buffer.size * buffer.dtype.itemsize

    def fill(self) -> None:
        """In order, as a table may be needed to tell which inputs of a later one occur."""
        while self._pending:
            self._pending[0]()
            del self._pending[0]


class LawTable:
    """The laws that a function returns, padded to one length.

    Attributes:
        domains: Every value that any of them gives, for each outcome.
        codes: For each outcome, (inputs, longest) codes.
        weights: (inputs, longest) probabilities.
    """

    def __init__(
        self, source: Computed, arguments: Arguments, scope: Scope, where: str, tables: PythonTables
    ) -> None:
        if arguments.layout.size > _MOST_LAWS:
            raise Uncompilable("a law that stays in Python and has too many inputs to list")
        if arguments.mask is not TRUE:
            tables.fill()
        inputs, laws = [np.empty(0, np.int64)], []
        for positions, batch in arguments.batches(scope, where):
            inputs.append(positions)
            laws += source.laws(batch)
        if not laws:
            raise Uncompilable("a law that is never drawn from")
        counts = np.array([len(law.values) for law in laws])
        shape, rows = (
            (arguments.layout.size, int(counts.max())),
            np.concatenate(inputs).repeat(counts),
        )
        tables.reserve(Buffer(math.prod(shape) * (1 + len(source.names)), float))
        self.domains, codes = encode([value for law in laws for value in law.values], source.names)
        slots = np.arange(len(rows)) - (counts.cumsum() - counts).repeat(counts)
        # Where each value can have a column of its own, the outcome does not depend on the input.
        if len(codes) == 1 and self.domains[0].size <= 1.25 * shape[1]:
            shape, slots = (shape[0], self.domains[0].size), codes[0]
            self.codes = [np.broadcast_to(np.arange(shape[1]), shape)]
        else:
            self.codes = [np.zeros(shape, np.int64) for _ in codes]
            for table, column in zip(self.codes, codes):
                table[rows, slots] = column
        self.weights, self._arguments = np.zeros(shape), arguments
        self.weights[rows, slots] = np.concatenate([law.probabilities for law in laws])

    def at(self, table: np.ndarray, index: Node) -> Node:
        """The entry of `table` for the loop's input, and the outcome at `index`."""
        if (table == table[0]).all():
            return graph.look_up(table[0], index)
        return graph.look_up(table.ravel(), self._arguments.position * index.size + index)

    def _stages_first(self, table: np.ndarray) -> np.ndarray:
        layout = self._arguments.layout
        table = table.reshape(*layout.shape, -1)
        return (
            np.moveaxis(table, list(layout.domains).index("t"), 0)
            if "t" in layout.domains
            else table[None]
        )

    def by_stage(self, number: int, stages: int) -> list[Domain]:
        """For each stage, the values that an outcome can then have."""
        whole, known, domains = self.domains[number], dict[bytes, Domain](), []
        for part in self._stages_first(np.where(self.weights > 0, self.codes[number], -1)):
            present = np.unique(part[part >= 0])
            if present.tobytes() not in known:
                values = whole.take(present if len(present) else np.zeros(1, np.int64))
                known[present.tobytes()] = Domain(
                    np.sort(values) if whole.numeric else list(values)
                )
            domains.append(known[present.tobytes()])
        return domains * (stages // len(domains))

    def slots(self, number: int, by_stage: list[Domain]) -> np.ndarray:
        """Like an outcome's `codes`, but in the domain of each stage."""
        slots = np.array(self.codes[number], order="C")
        for part, domain in zip(self._stages_first(slots), by_stage):
            found = domain.locate(self.domains[number].take(part.ravel())).codes
            part[...] = found.clip(0).reshape(part.shape)
        return slots
