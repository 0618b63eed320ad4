"""A step as a sparse table over just the variables that it touches."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from sdp._bellman import kernels
from sdp._model.outcomes import entries_of
from sdp._space.layout import Layout


@dataclass(eq=False)
class Table:
    """Rows `first` onward of a step. Row r has the entries `starts[r]:starts[r + 1]`.

    A Decide has an entry per allowed choice, each with c successors: 2 for every Grid variable
    that it sets, multiplied. A Chance has an entry per outcome and successor.
    """

    first: int
    starts: np.ndarray  # (rows + 1,) int64
    cost: np.ndarray  # Decide: (entries,). Chance: (rows,), the expected cost
    successor: np.ndarray | None  # (entries * c,) uint32; None if each row lists all, in order
    weight: np.ndarray | None = None  # (entries * c,) on its value; None for 1
    option: np.ndarray | None = None  # Decide: (entries,) int32, increasing within a row
    probability: np.ndarray | None = None  # Chance: (entries,), where a discount is in `weight`
    clamped: np.ndarray | None = None  # (entries,) bool; None where nothing is

    @property
    def rows(self) -> int:
        return len(self.starts) - 1

    @property
    def corners(self) -> int:
        if self.option is None or self.weight is None:
            return 1
        return len(self.weight) // max(len(self.option), 1) or 1

    def arrays(self) -> dict[str, np.ndarray]:
        held = {field.name: getattr(self, field.name) for field in fields(self)[1:]}
        return {name: array for name, array in held.items() if array is not None}

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.arrays().values())

    def links(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Starts, successors and undiscounted weights, with an entry for each successor."""
        weight = self.weight if self.probability is None else self.probability
        if self.successor is None:
            assert weight is not None
            kept = np.flatnonzero(weight)
            successor = (kept % self.starts[1]).astype(np.uint32)
            return np.searchsorted(kept, self.starts), successor, weight[kept]
        weight = np.ones(len(self.successor)) if weight is None else weight
        return self.starts * self.corners, self.successor, weight


def joined(tables: Sequence[Table]) -> Table:
    """Tables of consecutive rows as one."""
    if len(tables) == 1:
        return tables[0]
    counts = np.concatenate([[0], *(np.diff(table.starts) for table in tables)])
    parts = [table.arrays() for table in tables]
    arrays: dict[str, Any] = {
        name: np.concatenate([part[name] for part in parts])
        for name in parts[0]
        if name != "starts"
    }
    return Table(tables[0].first, np.cumsum(counts), **arrays)


class Entries(NamedTuple):
    """n entries of a Decide."""

    parent: np.ndarray  # (n,) increasing: which of the rows asked for
    option: np.ndarray  # (n,)
    cost: np.ndarray  # (n,)
    clamped: np.ndarray  # (n,)
    successor: np.ndarray  # (n, c)
    weight: np.ndarray  # (n, c)


class StepTable:
    """A step at one stage: its table, in blocks of rows, and how that sits in the value arrays.

    `rows` is the part of `before` that the step touches, and `successors` that of `after`. The
    axes that are left, the lanes, are the same on both sides.
    """

    def __init__(
        self,
        label: str,
        *,
        before: Layout,
        after: Layout,
        rows: Layout,
        options: Layout | None = None,
        interpolates: bool = False,
        blocks: Iterable[Table] = (),
    ) -> None:
        self.label, self.before, self.after, self.rows = label, before, after, rows
        self.decides = options is not None
        self.options = options or Layout([])
        self.interpolates = interpolates
        self.lanes = before.without(rows.domains)
        self.successors = after.without(self.lanes.domains)
        # Room for -1, which means no action.
        self.choice_type = np.min_scalar_type(-self.options.size)
        self._blocks = list(blocks)

    def blocks(self, wanted: np.ndarray | None = None) -> Iterator[Table]:
        """The whole table, or at least the blocks that hold the `wanted` rows."""
        return iter(self._blocks)

    def has_entries(self, rows: np.ndarray) -> np.ndarray:
        filled = np.zeros(len(rows), bool)
        for table, positions, local in self._by_block(rows):
            filled[positions] = table.starts.take(local + 1) > table.starts.take(local)
        return filled

    def every_entry(self, rows: np.ndarray) -> Entries:
        """All the choices that each of `rows` allows."""
        return self._entries(rows, lambda table, positions, local: entries_of(table.starts, local))

    def chosen_entry(self, rows: np.ndarray, options: np.ndarray) -> Entries:
        """For each of `rows`, the entry of its option, if that is allowed."""

        def find(table: Table, positions: Any, local: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            wanted = options[positions].astype(np.int64, copy=False)
            entries = kernels.find_entries(table.starts, table.option, local, wanted)
            found = np.flatnonzero(entries >= 0)
            return found, entries if len(found) == len(entries) else entries.take(found)

        return self._entries(rows, find)

    def _by_block(self, rows: np.ndarray) -> Iterator[tuple[Table, Any, np.ndarray]]:
        for table in self.blocks(rows):
            if table.rows == self.rows.size:
                yield table, slice(None), rows
            else:
                positions = np.flatnonzero(
                    (rows >= table.first) & (rows < table.first + table.rows)
                )
                yield table, positions, rows.take(positions) - table.first

    def _entries(self, rows: np.ndarray, select: Callable[..., Any]) -> Entries:
        parts = []
        for table, positions, local in self._by_block(rows):
            assert table.option is not None and table.successor is not None
            parent, entry = select(table, positions, local)
            successor = table.successor.reshape(-1, table.corners).take(entry, axis=0)
            if table.weight is None:
                weight = np.ones(successor.shape)
            else:
                weight = table.weight.reshape(-1, table.corners).take(entry, axis=0)
            clamped = np.zeros(len(entry), bool) if table.clamped is None else table.clamped[entry]
            parent = parent if isinstance(positions, slice) else positions.take(parent)
            option, cost = table.option.take(entry), table.cost.take(entry)
            parts.append(Entries(parent, option, cost, clamped, successor, weight))
        parts = [part for part in parts if len(part.parent)] or parts[:1]
        if len(parts) == 1:
            return parts[0]
        columns = [np.concatenate(column) for column in zip(*parts)]
        order = np.argsort(columns[0], kind="stable")
        return Entries(*(column[order] for column in columns))
