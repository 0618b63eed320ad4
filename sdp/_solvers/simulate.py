"""Running a policy forward on random outcomes. No table is built, so any model will do."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sdp._bellman import kernels
from sdp._functions.calls import call_for_truth
from sdp._model.model import Model
from sdp._model.states import carried, decisions
from sdp._model.transitions import Step, costs_of
from sdp._results.simulation import Simulation
from sdp._solvers.policy import Policy
from sdp._solvers.solve import checked
from sdp._space.batch import Batch, Scope
from sdp._space.domains import Located
from sdp._space.points import locate_state
from sdp._support.errors import ModelError, whole_number
from sdp._support.memory import default_memory
from sdp._support.progress import Progress

_RUNS_AT_ONCE = 2**15  # part of what a seed means: changing it changes every result
_MOST_BRANCHES = 2**21


def simulate(
    model: Model,
    policy: Any,
    *,
    start: Mapping[str, Any],
    runs: int = 10_000,
    seed: int | None = None,
    paths: int = 0,
    progress: bool | None = None,
) -> Simulation:
    """Follow `policy`, in any form that `evaluate` takes, from `start` at stage 0.

    A Grid variable moves to one of its two neighbouring points at random, with the weights of
    the interpolation. So the mean estimates the very number that `evaluate` computes.

    Args:
        model: What to run. Its states are never enumerated.
        policy: What to do.
        start: A value for each state variable.
        runs: How many paths to draw.
        seed: The same seed gives each run the same random numbers under any policy, which makes
            differences between policies precise. By default a new one, kept in the result.
        paths: For how many runs to keep the whole path.
        progress: As for `solve`.
    """
    rule = Policy(checked(model), policy)
    located = locate_state(model._state, start)
    runs = whole_number(runs, "runs", 1)
    paths = runs if paths is True else min(runs, whole_number(paths or 0, "paths", 0))
    fresh = np.random.SeedSequence().generate_state(1, np.uint64).item()
    seed = fresh if seed is None else whole_number(seed, "seed", 0)
    columns = 3 + len(model._state) + sum(len(step.names) for step in model._steps)
    if 8 * (3 * runs + 3 * paths * (model.horizon + 1) * columns) > default_memory():
        raise ModelError(f"{runs:,} runs and {paths:,} paths do not fit in memory. Ask for fewer.")
    totals, clamped, rows = np.empty(runs), 0, []
    scope, firsts = Scope(model._params), range(0, runs, _RUNS_AT_ONCE)
    with Progress("Simulating", len(firsts) * model.horizon, progress) as bar:
        for first in firsts:
            batch = Batch(scope, 0, min(_RUNS_AT_ONCE, runs - first))
            batch.repeats = len(firsts) * model.horizon
            group = _Runs(model, rule, batch, seed, first, max(0, paths - first))
            group.begin(located)
            for t in range(model.horizon):
                group.stage(t)
                bar.advance()
            group.end()
            totals[first : first + batch.size] = group.costs
            clamped += int(np.count_nonzero(group.clamped))
            rows += group.rows
    return Simulation(0.0 - totals if model.maximise else totals, seed, clamped / runs, rows)


class _Runs:
    """A group of runs that move in step."""

    def __init__(
        self, model: Model, policy: Policy, batch: Batch, seed: int, first: int, recorded: int
    ) -> None:
        self._model, self._policy, self._batch = model, policy, batch
        self._random = np.random.default_rng([seed, first])
        self._run_numbers = first + np.arange(min(recorded, batch.size))
        self._discount: Any = 1.0
        self._carried = carried(model)
        self._run_ends = {run[-1] for run in decisions(model._steps)}
        self.costs = np.zeros(batch.size)
        self.clamped = np.zeros(batch.size, bool)
        self.rows: list[dict[str, np.ndarray]] = []

    def begin(self, start: dict[str, Located]) -> None:
        self._batch.where = "The start"
        size = self._batch.size
        self._move(
            {
                name: Located(*(None if part is None else part.repeat(size) for part in found))  # type: ignore[arg-type]
                for name, found in start.items()
            }
        )

    def stage(self, t: int) -> None:
        batch = self._batch
        batch.t = t
        row = self._new_row()
        for place, step in enumerate(self._model._steps):
            batch.where = step.label
            if step.decides:
                self._policy.apply(place, batch)
            else:
                self._draw(step)
            self._pay(step.costs(batch) if step.payoff else None, row)
            self._record(step.names, row)
            factors = step.discounts(batch)
            if factors is not None:
                self._discount = self._discount * factors
            self._move(step.destinations(batch))
            if not step.decides or place in self._run_ends:
                for name in (
                    batch.codes.keys() - self._model._state.keys() - self._carried[place + 1]
                ):
                    del batch.codes[name]
                batch.notes.clear()
        self._discount = self._discount * self._model.discount

    def end(self) -> None:
        batch, model = self._batch, self._model
        batch.t, batch.where = model.horizon, "The end"
        self._pay(costs_of(model._terminal, batch, model.maximise), self._new_row())

    def _draw(self, step: Step) -> None:
        # With a uniform for each outcome, one whose law depends on the state disturbs no other.
        groups = [step.sources] if step.weigh else [(source,) for source in step.sources]
        for sources in groups:
            _sample(
                dataclasses.replace(step, sources=sources),
                self._batch,
                self._random.random(self._batch.size),
            )

    def _pay(self, costs: np.ndarray | None, row: dict[str, np.ndarray]) -> None:
        if costs is None:
            return
        if np.all(self._discount):
            self.costs += self._discount * costs
        else:
            self.costs += self._discount * np.where(self._discount, costs, 0)
        if row:
            kept = costs[: len(self._run_numbers)]
            row[self._payoff_name] += -kept if self._model.maximise else kept

    def _move(self, located: dict[str, Located]) -> None:
        batch, model = self._batch, self._model
        for name, (codes, fraction, clamped) in located.items():
            if fraction is not None:
                codes = codes + (self._random.random(batch.size) < fraction)
            if clamped is not None:
                self.clamped |= clamped
            batch.set(name, model._state.get(name) or model._scratch[name], codes)
        for test in model._possible:
            if not located.keys().isdisjoint(test.reads):
                possible = call_for_truth(test, batch)
                if not possible.all():
                    message = "`possible` rules this state out. It must hold after every step."
                    raise batch.fault(int(possible.argmin()), message)

    @property
    def _payoff_name(self) -> str:
        # The space keeps it apart from the model's own names until the table is made.
        return " reward" if self._model.maximise else " cost"

    def _new_row(self) -> dict[str, np.ndarray]:
        count = len(self._run_numbers)
        if count == 0:
            return {}
        row = {" run": self._run_numbers, "t": np.full(count, self._batch.t)}
        self._record(tuple(self._model._state), row)
        row[self._payoff_name] = np.zeros(count)
        self.rows.append(row)
        return row

    def _record(self, names: tuple[str, ...], row: dict[str, np.ndarray]) -> None:
        for name in names if row else ():
            codes = self._batch.codes[name][: len(self._run_numbers)]
            row[name] = self._batch.domains[name].take(codes.copy())


def _sample(step: Step, batch: Batch, uniforms: np.ndarray) -> None:
    """Give each point one of the outcomes of `step`, by inverting its distribution."""
    readers = [*step.sources, *([step.weigh] if step.weigh else [])]
    reads = list(dict.fromkeys(n for reader in readers for n in reader.reads if n in batch.codes))
    names = [name for source in step.sources for name in source.names]
    examples, which = batch.distinct(reads)
    fanout = math.prod(source.fanout(batch) or 1 for source in step.sources)
    if len(examples) > 1 and len(examples) * fanout > _MOST_BRANCHES and _has_domains(step):
        drawn = {name: np.empty(batch.size, np.int64) for name in names}
        for half in (which < len(examples) // 2, which >= len(examples) // 2):
            part = batch.take(np.flatnonzero(half), reads)
            _sample(step, part, uniforms[half])
            for name in names:
                drawn[name][half] = part.codes[name]
                batch.set(name, part.domains[name], drawn[name])
        return
    branches, parent, probability = step.branch(batch.take(examples, reads))
    starts = np.searchsorted(parent, np.arange(len(examples) + 1))
    entries = kernels.draw(starts, probability, which, uniforms)
    for name in names:
        batch.set(name, branches.domains[name], branches.codes[name].take(entries))
    batch.notes.update({key: note.take(entries) for key, note in branches.notes.items()})


def _has_domains(step: Step) -> bool:
    return all(source.domains for source in step.sources)
