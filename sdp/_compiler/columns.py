"""Computing expressions at a list of points, each given by a code for every index."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from sdp._compiler import graph
from sdp._compiler.graph import Buffer, Node
from sdp._compiler.planning import ROW_WIDTH, Rows
from sdp._compiler.program import Program
from sdp._compiler.rewriting import Room

_MOST_ROWS = 2**40


def padded(column: np.ndarray, dtype: type = np.int64) -> np.ndarray:
    """`column`, lengthened to a whole number of vectors."""
    if len(column) % ROW_WIDTH == 0:
        return np.ascontiguousarray(column, dtype)
    longer: np.ndarray = np.zeros(-(-len(column) // ROW_WIDTH) * ROW_WIDTH, dtype)
    longer[: len(column)] = column
    return longer


class Listed:
    """The buffers through which a program is told its points."""

    def __init__(self, indices: Sequence[Node], usual_count: int) -> None:
        row = graph.index(_MOST_ROWS)
        self.buffers = [Buffer(_MOST_ROWS, np.int64, (0, index.high, False)) for index in indices]
        given = {index: graph.load(buffer, row) for index, buffer in zip(indices, self.buffers)}
        self.rows = Rows(row, given, usual_count)

    def column(self, dtype: type) -> Buffer:
        return Buffer(_MOST_ROWS, dtype)


class Columns:
    """`results` at points that each call lists."""

    def __init__(
        self,
        indices: Sequence[Node],
        results: Sequence[Node],
        *,
        usual_count: int,
        calls: int,
        room: Room,
    ) -> None:
        self._listed = listed = Listed(indices, usual_count)
        types = {graph.BOOL: np.bool_, graph.INT: np.int64, graph.FLOAT: np.float64}
        self._outputs = [listed.column(types[result.kind]) for result in results]
        stores = [(out, listed.rows.row, result) for out, result in zip(self._outputs, results)]
        self._program = Program(indices, stores, calls=calls, room=room, rows=listed.rows)

    def __call__(
        self,
        t: int,
        codes: Sequence[np.ndarray],
        count: int,
        arrays: Mapping[Buffer, np.ndarray] | None = None,
        threads: int = 1,
    ) -> list[np.ndarray]:
        """A column for each result. The codes are trusted to be within their indices."""
        rows = -(-count // ROW_WIDTH) * ROW_WIDTH
        outputs = {buffer: np.empty(rows, buffer.dtype) for buffer in self._outputs}
        if count:
            inputs = dict(zip(self._listed.buffers, map(padded, codes)))
            self._program.run(t, {**inputs, **outputs, **(arrays or {})}, threads, rows)
        return [output[:count] for output in outputs.values()]
