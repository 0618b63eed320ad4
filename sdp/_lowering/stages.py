"""The tables of every stage. Stages share a table wherever the stage makes no difference to it."""

from __future__ import annotations

import functools
import math
from typing import TYPE_CHECKING

import numpy as np

from sdp._bellman.forward import reached_rows, rearranged
from sdp._bellman.tables import StepTable
from sdp._bellman.walk import batches_of
from sdp._lowering.allowance import Allowance
from sdp._lowering.tabulate import Tabulated
from sdp._model.states import carried, state_layout
from sdp._model.transitions import costs_of
from sdp._space.batch import Scope
from sdp._space.domains import Domain
from sdp._space.layout import Layout

if TYPE_CHECKING:
    from sdp._model.model import Model

_MANY_ROWS = 5000


class Stages:
    """All that a solution needs of its model. A loaded solution has this and no code."""

    def __init__(
        self, horizon: int, maximise: bool, discount: float, state: Layout, order: list[str]
    ) -> None:
        self.horizon, self.maximise, self.discount = horizon, maximise, discount
        self.state = state
        self.order = order  # the state variables as the model listed them
        self.scope = Scope()
        self.known: dict[int, list[StepTable]] = {}

    def __getitem__(self, t: int) -> list[StepTable]:
        return self.known[t]


class ModelStages(Stages):
    """Tables made from a model's functions as they are asked for."""

    def __init__(self, model: Model, memory: float | None, keep_values: bool) -> None:
        scope = Scope(model._params)
        state = state_layout(model, scope)
        super().__init__(model.horizon, model.maximise, model.discount, state, list(model._state))
        self.scope, self._model, self._allowance = scope, model, Allowance(memory)
        domains: dict[str, Domain | None] = dict(model._scratch)
        for source in (source for step in model._steps for source in step.sources):
            domains.update(zip(source.names, source.domains or [None] * len(source.names)))
        self._carry = [{n: d for n, d in domains.items() if n in live} for live in carried(model)]
        self.timed = any("t" in step.reads for step in model._steps)
        self._latest: list[StepTable] = []
        self._reserve(keep_values)

    def _reserve(self, keep_values: bool) -> None:
        sizes = [
            self.state.size * math.prod(domain.size for domain in carry.values() if domain)
            for carry in self._carry
        ]
        per_stage = 0
        for step, size in zip(self._model._steps, sizes):
            if step.decides:
                per_stage += size * np.min_scalar_type(-step.options.size).itemsize + 500
        values = 8 * self.state.size * (self.horizon + 1 if keep_values else 1)
        self._allowance.reserve(self.state, max(sizes), values, self.horizon * per_stage)

    def terminal_costs(self) -> np.ndarray:
        terminal, size = self._model._terminal, self.state.size
        if terminal is None:
            return np.zeros(size)
        read = self.state.holding(terminal.reads)
        costs = np.empty(read.size)
        for positions, batch in batches_of(read, self.scope, self.horizon):
            batch.where = "The end"
            costs[positions] = costs_of(terminal, batch, self.maximise)
        return rearranged(costs, read, self.state)

    def __getitem__(self, t: int) -> list[StepTable]:
        if self._latest and not self.timed:
            return self._latest
        if t not in self.known:
            self.known[t] = self._latest = self._model._ready_stage(t, self.state) or self._build(t)
        return self.known[t]

    def _build(self, t: int) -> list[StepTable]:
        tables: list[StepTable] = []
        start = 0  # of the steps whose choices or outcomes are still carried
        for position, step in enumerate(self._model._steps):
            before = tables[-1].after if tables else self.state
            start = start if self._carry[position] else position
            rows = before.holding(step.reads | step.writes)
            old = self._latest[position] if self._latest else None
            assert old is None or isinstance(old, Tabulated)
            if old and "t" not in step.reads and self._still_holds(old, tables, start, before):
                tables.append(old)
                continue
            if old:
                old.release()
            timed = any("t" in earlier.reads for earlier in self._model._steps[: position + 1])
            strictly = functools.partial(reached_rows, tables.copy(), rows) if start else None
            # Filling a large table at every stage costs far more than finding the rows it needs.
            prune = (
                "t" in step.reads and not step.decides and rows.size == before.size >= _MANY_ROWS
            )
            tables.append(
                Tabulated(
                    step,
                    t if timed else None,
                    self.scope,
                    self._allowance,
                    before=before,
                    state=self.state,
                    carry=self._carry[position + 1],
                    reached=reached_rows(tables[0 if prune else start :], rows),
                    strictly_reached=strictly,
                    repeats=self.horizon if "t" in step.reads else 1,
                )
            )
        return tables

    def _still_holds(
        self, old: Tabulated, earlier: list[StepTable], start: int, before: Layout
    ) -> bool:
        """Whether a table from the stage before covers every row that this stage reaches."""
        start = 0 if old.strict else start
        if earlier[start:] == self._latest[start : len(earlier)]:
            return True
        if not old.before.same_as(before):
            return False
        if old.reached is None:
            return True
        reached = reached_rows(earlier[start:], old.rows)
        return reached is not None and not np.any(reached & ~old.reached)
