"""The operator that reads a step's sparse table."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sdp._bellman import backup, kernels, risk_kernel
from sdp._bellman.operator import Codes, Links, Operator, Pairs, rearranged
from sdp._bellman.table import Placement, Table
from sdp._model.outcomes import entries_of
from sdp._model.risk import Risk
from sdp._space.layout import Layout

_CELLS_AT_ONCE = 2**19


class Entries(NamedTuple):
    """n entries, each with c successors."""

    parent: np.ndarray  # (n,) increasing: which of the rows asked for
    option: np.ndarray  # (n,); under risk, the outcome's probability
    cost: np.ndarray  # (n,)
    clamped: np.ndarray  # (n,)
    successor: np.ndarray  # (n, c)
    weight: np.ndarray  # (n, c)


class StepTable(Placement, Operator):
    """A step at one stage, as a table in blocks of rows."""

    def __init__(
        self,
        label: str,
        *,
        before: Layout,
        after: Layout,
        rows: Layout,
        options: Layout | None = None,
        ends_decision: bool = False,
        risk: Risk | None = None,
        blocks: Iterable[Table] = (),
    ) -> None:
        super().__init__(before, after, rows)
        self.label, self.decides, self.options = label, options is not None, options or Layout([])
        self.ends_decision, self.risk, self.linear = ends_decision, risk, risk is None
        self._blocks = list(blocks)

    def blocks(self, wanted: np.ndarray | None = None) -> Iterator[Table]:
        """The whole table, or at least the blocks that hold the `wanted` rows."""
        return iter(self._blocks)

    @cached_property
    def fanout(self) -> float:  # type: ignore[override]
        table = next(self.blocks())
        return table.corners * (1 if self.decides else table.starts[-1] / table.rows)

    @cached_property
    def in_place(self) -> bool:
        alike = self.linear and self.before.same_as(self.after)
        return alike and backup.can_overwrite(self, next(self.blocks()))

    def back_up(
        self, after: np.ndarray, before: np.ndarray, choice: np.ndarray | None, threads: int
    ) -> None:
        if self.risk is None:
            for table in self.blocks():
                backup.back_up(self, table, after, before, choice, threads)
            return
        lanes, result = self.lanes.axes, np.empty((self.rows.size, self.lanes.size))
        after = rearranged(after, self.after, Layout([*self.successors.axes, *lanes]))
        for table in self.blocks():
            backup.back_up_at_risk(
                table, self.risk, after.reshape(-1, self.lanes.size), result, threads
            )
        before[:] = rearranged(result.ravel(), Layout([*self.rows.axes, *lanes]), self.before)

    def push(self, mass: np.ndarray, drop_clamped: bool = False) -> tuple[np.ndarray, float]:
        mass, held, dropped = self._spread(mass, self.before, drop_clamped)
        return rearranged(mass, held, self.after), dropped

    def reach(self, mass: np.ndarray, held: Layout) -> tuple[np.ndarray, Layout]:
        return self._spread(mass, held, False)[:2]

    def _spread(
        self, mass: np.ndarray, held: Layout, drop_clamped: bool
    ) -> tuple[np.ndarray, Layout, float]:
        lanes = held.without(self.rows.domains)
        before = rearranged(mass, held, Layout([*self.rows.axes, *lanes.axes]))
        before = before.reshape(self.rows.size, lanes.size)
        after, dropped = np.zeros((self.successors.size, lanes.size)), 0.0
        for table in self.blocks():
            starts, successor, weight = table.links()
            part = before[table.first : table.first + table.rows]
            if drop_clamped and table.clamped is not None:
                leaving = np.repeat(part.sum(axis=1), np.diff(starts))
                clamped = table.clamped.repeat(table.corners)
                dropped += leaving[clamped] @ weight[clamped]
                weight = np.where(clamped, 0, weight)
            kernels.spread(starts, successor, weight, part, after)
        return after.ravel(), Layout([*self.successors.axes, *lanes.axes]), dropped

    def links(self, rows: np.ndarray, after: np.ndarray | None) -> Links:
        if self.risk is not None and after is not None:
            entries, position, shares = self._tilted(rows, after)
            return _positive(entries.parent, position, entries.weight * shares[:, None])
        codes = self.before.unravel(rows)
        own = self.rows.ravel(codes, len(rows))
        parts = []
        for table, positions, local in self._by_block(own):
            starts, successor, weight = table.links(discounted=after is not None)
            parent, entry = entries_of(starts, local)
            parent = parent if isinstance(positions, slice) else positions.take(parent)
            parts.append((parent, successor.take(entry), weight.take(entry)))
        parent, successor, weight = map(np.concatenate, zip(*parts))
        return _positive(parent, self.landing(codes, parent, successor[:, None]), weight[:, None])

    def _tilted(
        self, rows: np.ndarray, after: np.ndarray
    ) -> tuple[Entries, np.ndarray, np.ndarray]:
        """The entries of some states, where they land, and the measure of risk's weight on each."""
        assert self.risk is not None
        codes = self.before.unravel(rows)
        entries = self.entries(self.rows.ravel(codes, len(rows)), _every_entry)
        position = self.landing(codes, entries.parent, entries.successor)
        starts = np.searchsorted(entries.parent, np.arange(len(rows) + 1))
        totals, risk = _totals(entries, position, after), risk_kernel.settings(self.risk)
        return entries, position, risk_kernel.pessimistic(starts, totals, entries.option, risk)

    def share_of_rare(self, rows: np.ndarray, after: np.ndarray, rare: float) -> np.ndarray:
        """In each state, the measure of risk's weight on outcomes with a chance below `rare`."""
        entries, _, shares = self._tilted(rows, after)
        return np.bincount(entries.parent, shares * (entries.option < rare), len(rows))

    def landing(self, codes: Codes, parent: np.ndarray, successor: np.ndarray) -> np.ndarray:
        """(n, c) `successor`s as positions in `after`, with the lanes of their `parent`s."""
        if not self.lanes.axes:
            return successor
        lanes = sum(axis.join(codes) * self.after.stride(axis) for axis in self.lanes.axes)
        return self._successor_offsets.take(successor) + np.take(lanes, parent)[:, None]

    @cached_property
    def _successor_offsets(self) -> np.ndarray:
        return backup.offsets(self.successors, self.after, 0, self.successors.size).view(np.int64)

    def is_open(self, codes: Codes, count: int) -> np.ndarray:
        filled = np.zeros(count, bool)
        for table, positions, local in self._by_block(self.rows.ravel(codes, count)):
            filled[positions] = table.starts.take(local + 1) > table.starts.take(local)
        return filled

    def pairs(self, codes: Codes, options: np.ndarray) -> Pairs:
        return _TablePairs(self, codes, options)

    def every_total(self, after: np.ndarray, positions: np.ndarray | None) -> np.ndarray:
        positions = np.arange(self.before.size) if positions is None else positions
        totals = np.full((len(positions), self.options.size), np.nan)
        size = max(1, _CELLS_AT_ONCE // self.options.size)
        for first in range(0, len(positions), size):
            part = positions[first : first + size]
            codes = self.before.unravel(part)
            entries = self.entries(self.rows.ravel(codes, len(part)), _every_entry)
            position = self.landing(codes, entries.parent, entries.successor)
            totals[first + entries.parent, entries.option] = _totals(entries, position, after)
        return totals

    def _by_block(self, rows: np.ndarray) -> Iterator[tuple[Table, Any, np.ndarray]]:
        for table in self.blocks(rows):
            if table.rows == self.rows.size:
                yield table, slice(None), rows
            else:
                positions = np.flatnonzero(
                    (rows >= table.first) & (rows < table.first + table.rows)
                )
                yield table, positions, rows.take(positions) - table.first

    def entries(self, rows: np.ndarray, select: Callable[..., Any]) -> Entries:
        """Those that `select` finds in each block, for a Decide or a step with risk."""
        parts = []
        for table, positions, local in self._by_block(rows):
            labels = table.option if self.decides else table.chance
            assert labels is not None and table.successor is not None
            parent, entry = select(table, positions, local)
            successor = table.successor.reshape(-1, table.corners).take(entry, axis=0)
            if table.weight is None:
                weight = np.ones(successor.shape)
            else:
                weight = table.weight.reshape(-1, table.corners).take(entry, axis=0)
            clamped = np.zeros(len(entry), bool) if table.clamped is None else table.clamped[entry]
            parent = parent if isinstance(positions, slice) else positions.take(parent)
            option, cost = labels.take(entry), table.cost.take(entry)
            parts.append(Entries(parent, option, cost, clamped, successor, weight))
        parts = [part for part in parts if len(part.parent)] or parts[:1]
        if len(parts) == 1:
            return parts[0]
        columns = [np.concatenate(column) for column in zip(*parts)]
        order = np.argsort(columns[0], kind="stable")
        return Entries(*(column[order] for column in columns))


class _TablePairs(Pairs):
    def __init__(self, step: StepTable, codes: Codes, options: np.ndarray) -> None:
        def find(table: Table, positions: Any, local: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            wanted = options[positions].astype(np.int64, copy=False)
            entries = kernels.find_entries(table.starts, table.option, local, wanted)
            found = np.flatnonzero(entries >= 0)
            return found, entries if len(found) == len(entries) else entries.take(found)

        self._step, self._codes, self._count = step, dict(codes), len(options)
        self._entries = step.entries(step.rows.ravel(codes, len(options)), find)

    @cached_property
    def allowed(self) -> np.ndarray:
        allowed = np.zeros(self._count, bool)
        allowed[self._entries.parent] = True
        return allowed

    @cached_property
    def _position(self) -> np.ndarray:
        return self._step.landing(self._codes, self._entries.parent, self._entries.successor)

    def advance(self) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        entries = self._entries
        return entries.cost, entries.clamped, self._step.successors.unravel(entries.successor[:, 0])

    def totals(self, after: np.ndarray, threads: int = 1) -> np.ndarray:
        found = _totals(self._entries, self._position, after)
        if len(found) == self._count:
            return found
        totals = np.full(self._count, np.nan)
        totals[self._entries.parent] = found
        return totals

    def push(self, mass: np.ndarray, drop_clamped: bool = False) -> tuple[np.ndarray, float]:
        dropping = self._entries.clamped & drop_clamped
        moved = self._entries.weight * np.where(dropping, 0, mass)[:, None]
        after = np.bincount(self._position.ravel(), moved.ravel(), self._step.after.size)
        return after, float(mass[dropping].sum())

    def links(self, discounted: bool) -> Links:
        return _positive(self._entries.parent, self._position, self._entries.weight)


def _every_entry(table: Table, positions: Any, local: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return entries_of(table.starts, local)


def _totals(entries: Entries, position: np.ndarray, after: np.ndarray) -> np.ndarray:
    values = np.where(entries.weight > 0, after.take(position), 0)
    with np.errstate(invalid="ignore"):
        totals = entries.cost + (entries.weight * values).sum(axis=1)
    return np.fmax(totals, -np.inf)


def _positive(parent: np.ndarray, position: np.ndarray, weight: np.ndarray) -> Links:
    entry, corner = np.nonzero(weight)
    return Links(parent.take(entry), position[entry, corner], weight[entry, corner])
