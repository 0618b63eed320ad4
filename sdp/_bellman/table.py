"""A step as a sparse table over just the variables that it touches."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from sdp._space.layout import Layout


@dataclass(eq=False)
class Table:
    """Rows `first` onward of a step. Row r has the entries `starts[r]:starts[r + 1]`.

    A Decide has an entry per allowed choice, each with c successors: 2 for every Grid variable
    that it sets, multiplied. So has a Chance with a measure of risk, per outcome. Any other Chance
    has an entry per outcome and successor, and each row's expected cost.
    """

    first: int
    starts: np.ndarray  # (rows + 1,) int64
    cost: np.ndarray  # (entries,), or (rows,) if it is the expected cost
    successor: np.ndarray | None  # (entries * c,) uint32; None if each row lists all, in order
    weight: np.ndarray | None = None  # (entries * c,) on its value; None for 1
    option: np.ndarray | None = None  # Decide: (entries,) int32, increasing within a row
    probability: np.ndarray | None = None  # (entries * c,), where `weight` is not that
    clamped: np.ndarray | None = None  # (entries,) bool; None where nothing is
    chance: np.ndarray | None = None  # with risk: (entries,) each outcome's probability

    @property
    def rows(self) -> int:
        return len(self.starts) - 1

    @property
    def corners(self) -> int:
        if (self.option is None and self.chance is None) or self.weight is None:
            return 1
        return len(self.weight) // max(len(self.cost), 1) or 1

    def arrays(self) -> dict[str, np.ndarray]:
        held = {field.name: getattr(self, field.name) for field in fields(self)[1:]}
        return {name: array for name, array in held.items() if array is not None}

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.arrays().values())

    def links(self, discounted: bool = False) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Starts, successors and weights, with an entry for each successor."""
        weight = self.weight if self.probability is None or discounted else self.probability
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


class Placement:
    """How a table sits in the value arrays.

    `rows` is the part of `before` that the step touches, and `successors` that of `after`. The
    axes that are left, the lanes, are the same on both sides.
    """

    def __init__(self, before: Layout, after: Layout, rows: Layout) -> None:
        self.before, self.after, self.rows = before, after, rows
        self.lanes = before.without(rows.domains)
        self.successors = after.without(self.lanes.domains)
