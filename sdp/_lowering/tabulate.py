"""Filling a step's table from the model's functions, a block at a time."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from typing import TypeVar

import numpy as np

from sdp._bellman.table import Table, joined
from sdp._bellman.table_operator import StepTable
from sdp._lowering.allowance import Allowance
from sdp._model.states import BATCH
from sdp._model.transitions import Step
from sdp._space.batch import Batch, Scope
from sdp._space.domains import Domain
from sdp._space.layout import Axis, Layout
from sdp._support.errors import ModelError, listing

_MOST_BRANCHES = 2 * 10**7  # of one point
_MOST_ENTRIES = 2 * 10**10  # ten minutes' work, even compiled
_ASSUMED_FANOUT = 256  # of a law that depends on the state
_BATCHES_PER_BLOCK = 64
_Result = TypeVar("_Result")


class Tabulated(StepTable):
    """A table that is computed when first used, and kept if the allowance has room.

    Args:
        carry: The names from this stage that later steps read, with the domains known for them.
        reached: (rows,) bool, or None for all. No function is called for the other rows.
        strictly_reached: Gives the rows that the stage can reach from its very start. That takes a
            pass over every state, so it is only worked out to excuse a fault.
    """

    def __init__(
        self,
        step: Step,
        t: int | None,
        scope: Scope,
        allowance: Allowance,
        *,
        before: Layout,
        state: Layout,
        carry: Mapping[str, Domain | None],
        reached: np.ndarray | None,
        strictly_reached: Callable[[], np.ndarray | None] | None,
        repeats: int,
    ) -> None:
        self._step, self._t, self._scope, self._allowance = step, t, scope, allowance
        self.reached, self._strictly_reached, self.strict = reached, strictly_reached, False
        self.rows = before.holding(step.reads | step.writes)
        self._plan_batches(repeats)
        self._kept: dict[int, Table] = {}
        self._checksums: dict[int, list[float]] = {}
        earlier = {axis.names[0]: axis for axis in before.axes}
        axes = [
            earlier[name] if name in earlier else Axis((name,), (domain or self._values_of(name),))
            for name, domain in carry.items()
        ]
        super().__init__(
            step.label,
            before=before,
            after=Layout([*axes, *state.axes]),
            rows=self.rows,
            options=step.options if step.decides else None,
            ends_decision=step.ends_decision,
            risk=step.risk,
        )
        allowance.require_array(self.after, step.label)

    def _plan_batches(self, repeats: int) -> None:
        probe = Batch(self._scope, self._t, 1, self._step.label)
        counts = [source.fanout(probe) for source in self._step.sources]
        known = math.prod(count or 1 for count in counts)
        require_feasible(self._step, known, self.rows.size, known * self.rows.size > _MOST_ENTRIES)
        fanout = known * (_ASSUMED_FANOUT if None in counts else 1)
        self._batch_rows = max(1, BATCH // fanout)
        self._block_rows = self._batch_rows * self._allowance.batches_per_block(_BATCHES_PER_BLOCK)
        self._repeats = repeats * math.ceil(self.rows.size / self._batch_rows)

    def blocks(self, wanted: np.ndarray | None = None) -> Iterator[Table]:
        size, block_rows = self.rows.size, self._block_rows
        firsts = list(range(0, size, block_rows))
        if wanted is not None and len(wanted) and len(firsts) > 1:
            firsts = (np.flatnonzero(np.bincount(wanted // block_rows)) * block_rows).tolist()
        for first in firsts:
            yield self._kept.get(first) or self._compute(first, min(first + block_rows, size))

    def release(self) -> None:
        """Give back the memory of a table that no earlier stage shares."""
        if not self._allowance.spare(sum(table.nbytes for table in self._kept.values())):
            for first, table in self._kept.items():
                self._checksums[first] = _checksum(table)
            self._kept = {}

    def _compute(self, first: int, stop: int) -> Table:
        table = joined(self._excusing(lambda: [self._fill(*b) for b in self._batches(first, stop)]))
        expected = self._checksums.get(first)
        if expected is not None and not np.allclose(_checksum(table), expected, 1e-9, 1e-9):
            raise changed(self.label)
        if self._allowance.take(table.nbytes):
            self._kept[first] = table
        elif expected is None:
            self._checksums[first] = _checksum(table)
        return table

    def _excusing(self, work: Callable[[], _Result]) -> _Result:
        """`work`, but a fault does not count in a state that the earlier steps never lead to."""
        try:
            return work()
        except ModelError:
            if self._strictly_reached is None or self.strict:
                raise
        self.reached, self.strict = self._strictly_reached(), True
        self._checksums = {}
        return work()

    def _batches(self, first: int, stop: int) -> Iterator[tuple[Batch, np.ndarray, range]]:
        for start in range(first, stop, self._batch_rows):
            span = range(start, min(start + self._batch_rows, stop))
            if self.reached is None:
                local = np.arange(len(span))
            else:
                local = np.flatnonzero(self.reached[span.start : span.stop])
            batch = self.rows.batch(local + start, self._scope, self._t, self._step.label)
            batch.repeats = self._repeats
            yield batch, local, span

    def _values_of(self, name: str) -> Domain:
        """Every value that a computed law gives to an outcome."""

        def collect() -> list[object]:
            batches = (batch for batch, _, _ in self._batches(0, self.rows.size) if batch.size)
            domains = (self._step.branch(batch).batch.domains[name] for batch in batches)
            return list(dict.fromkeys(value for domain in domains for value in domain.listed()))

        domain = Domain(self._excusing(collect) or [0])
        return Domain(np.sort(domain.values)) if domain.numeric else domain

    def _fill(self, batch: Batch, local: np.ndarray, span: range) -> Table:
        step = self._step
        branches, parent, probability = step.branch(batch)
        row = parent if len(local) == len(span) else local.take(parent)
        costs, landing, weight, clamped, factors = step.effects(branches, self.successors)
        successor = landing.astype(np.uint32)
        if probability is None:
            option = self.options.ravel(branches.codes, branches.size).astype(np.int32)
            flat = None if weight is None else weight.ravel()
            return Table(
                span.start,
                _starts(row, len(span)),
                costs,
                successor.ravel(),
                flat,
                option,
                None,
                clamped,
            )
        if step.risk is not None:
            weight = np.ones(successor.shape) if weight is None else weight
            table = Table(
                span.start, _starts(row, len(span)), costs, successor.ravel(), clamped=clamped
            )
            table.weight = (weight if factors is None else weight * factors[:, None]).ravel()
            table.chance, table.probability = probability, (weight * probability[:, None]).ravel()
            return table
        expected = np.full(len(span), np.inf)
        expected[local] = np.bincount(parent, probability * costs, len(local))
        if weight is not None:
            entry, corner = np.nonzero(weight)
            row, probability = row[entry], probability[entry] * weight[entry, corner]
            successor = successor[entry, corner]
            clamped, factors = (
                None if part is None else part[entry] for part in (clamped, factors)
            )
        starts = _starts(row, len(span))
        table = Table(span.start, starts, expected, successor.ravel(), probability, clamped=clamped)
        if factors is not None:
            table.weight, table.probability = probability * factors, probability
        return table


def changed(label: str) -> ModelError:
    return ModelError(
        f"{label} no longer gives what it gave before. Its functions must not be random, and what "
        "they read must not change. Solve the model again."
    )


def require_feasible(step: Step, branches: int, states: int, too_slow: bool) -> None:
    if too_slow or branches > _MOST_BRANCHES:
        raise ModelError(
            f"{step.label} is too large: {branches:,} combinations of {listing(step.names)} for "
            f"each of {states:,} states. Split it into steps that each touch fewer variables, or "
            "narrow the domains."
        )


def _starts(row: np.ndarray, rows: int) -> np.ndarray:
    """(rows + 1,) from each entry's row, in order."""
    if len(row) > 16 * rows:
        return np.searchsorted(row, np.arange(rows + 1))
    return np.cumsum(np.bincount(row + 1, minlength=rows + 1))


def _checksum(table: Table) -> list[float]:
    """Sums, which are quicker than a hash."""
    sums = []
    for array in table.arrays().values():
        if array.dtype.kind == "f" and array.max(initial=0) == np.inf:
            array = np.where(array == np.inf, 1.0, array)
        sums += [float(array.sum()), float(array[::7].sum())]
    return sums
