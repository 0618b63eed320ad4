"""Running a policy forward on random outcomes. No table is built, so any model will do."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sdp._bellman import kernels
from sdp._functions.calls import call_for_truth
from sdp._model.model import Model, spec_of
from sdp._model.spec import Spec
from sdp._model.states import decisions
from sdp._model.transitions import Step, costs_of
from sdp._results.simulation import Simulation
from sdp._solvers.policy import Policy
from sdp._space.batch import Batch
from sdp._space.domains import Located, with_gaps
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
    stages: int | None = None,
) -> Simulation:
    """Follow a policy through random outcomes, many times over.

    A `Grid` variable moves to one of its two neighbouring points at random, with the weights of the
    interpolation. So, in a model with no measure of risk, the mean estimates the very number that
    `evaluate` computes.

    Parameters
    ----------
    model : Model
        The model to run. Its states are never listed, so it may be of any size.
    policy : Solution, ThresholdTable, callable or mapping
        What to do, in any form that `evaluate` takes. A model with no choice takes None.
    start : mapping
        The value of each state variable at stage 0.
    runs : int, optional
        How many runs to make. It is 10,000 by default.
    seed : int, optional
        The same seed gives each run the same random numbers under any policy, which makes
        differences between policies precise. By default a new seed is drawn, and kept in the
        result.
    paths : int, optional
        For how many runs to keep the whole path. By default none is kept.
    progress : bool, optional
        Whether to draw a progress bar, as for `solve`.
    stages : int, optional
        For an infinite horizon, how many stages each run lasts, unless it stops.

    Returns
    -------
    Simulation
        The runs' plain totals, whatever measure of risk the model has.

    Examples
    --------
    >>> import sdp
    >>> toss = sdp.Chance({"heads": {0: 0.5, 1: 0.5}}, reward=lambda heads: heads)
    >>> game = sdp.Model(horizon=10, state={"s": [0]}, steps=[toss])
    >>> low, high = sdp.simulate(game, None, start={"s": 0}, seed=1).interval()
    >>> low < 5 < high
    True
    """
    spec, rule = spec_of(model), Policy(model, policy)
    located = locate_state(spec.state, start)
    if spec.stationary == (stages is None):
        raise ModelError(
            "With an infinite horizon, say how long a run lasts, as in stages=1000."
            if spec.stationary
            else "stages is for an infinite horizon. A run of this model lasts until its horizon."
        )
    length = spec.stages if stages is None else whole_number(stages, "stages", 0)
    runs = whole_number(runs, "runs", 1)
    paths = runs if paths is True else min(runs, whole_number(paths or 0, "paths", 0))
    fresh = np.random.SeedSequence().generate_state(1, np.uint64).item()
    seed = fresh if seed is None else whole_number(seed, "seed", 0)
    columns = 3 + len(spec.state) + sum(len(step.names) for step in spec.steps)
    if 8 * (3 * runs + 3 * paths * (length + 1) * columns) > default_memory():
        raise ModelError(f"{runs:,} runs and {paths:,} paths do not fit in memory. Ask for fewer.")
    totals, clamped, rows = np.empty(runs), 0, []
    scope, firsts = spec.new_scope(length), range(0, runs, _RUNS_AT_ONCE)
    with Progress("Simulating", len(firsts) * length, progress) as bar:
        for first in firsts:
            batch = Batch(scope, 0, min(_RUNS_AT_ONCE, runs - first))
            batch.repeats = len(firsts) * length
            group = _Runs(spec, rule, batch, seed, first, max(0, paths - first))
            group.begin(located)
            for t in range(length):
                group.stage(t)
                bar.advance()
            group.end(length)
            totals[first : first + batch.size] = group.costs
            clamped += int(np.count_nonzero(group.clamped))
            rows += group.rows
    return Simulation(0.0 - totals if spec.maximise else totals, seed, clamped / runs, rows)


class _Runs:
    """A group of runs that move in step. The batch holds those that have not stopped."""

    def __init__(
        self, spec: Spec, policy: Policy, batch: Batch, seed: int, first: int, recorded: int
    ) -> None:
        self._spec, self._policy, self._batch = spec, policy, batch
        self._random = np.random.default_rng([seed, first])
        self._first, self._recorded = first, min(recorded, batch.size)
        self._going: Any = slice(None)
        self._numbers = np.arange(batch.size)
        self._discount: Any = 1.0
        self._run_ends = {run[-1] for run in decisions(spec.steps)}
        self.costs = np.zeros(batch.size)
        self.clamped = np.zeros(batch.size, bool)
        self.rows: list[dict[str, Any]] = []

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
        self._batch.t = t
        row = self._new_row()
        for place, step in enumerate(self._spec.steps):
            if not self._batch.size:
                return
            self._batch.where = step.label
            if step.decides:
                self._policy.apply(place, self._batch)
            else:
                self._draw(step)
            self._pay(step.costs(self._batch) if step.payoff else None, row)
            self._record(step.names, row)
            batch = self._keep(step.going_on(self._batch))
            factors = step.discounts(batch)
            if factors is not None:
                self._discount = self._discount * factors
            self._move(step.destinations(batch))
            if not step.decides or place in self._run_ends:
                for name in (
                    batch.codes.keys() - self._spec.state.keys() - self._spec.carried[place + 1]
                ):
                    del batch.codes[name]
                batch.notes.clear()
        self._discount = self._discount * self._spec.discount

    def end(self, t: int) -> None:
        batch, spec = self._batch, self._spec
        batch.t, batch.where = t, "The end"
        self._pay(costs_of(spec.terminal, batch, spec.maximise), self._new_row())

    def _keep(self, going: np.ndarray | None) -> Batch:
        if going is not None and len(going) < self._batch.size:
            self._batch, self._going = (
                self._batch.take(going),
                self._numbers[self._going].take(going),
            )
            self._discount = (
                self._discount.take(going) if np.ndim(self._discount) else self._discount
            )
        return self._batch

    def _uniforms(self) -> np.ndarray:
        """Runs that have stopped draw too, so that the others' numbers do not depend on it."""
        return self._random.random(len(self.costs))[self._going]

    def _draw(self, step: Step) -> None:
        # With a uniform for each outcome, one whose law depends on the state disturbs no other.
        groups = [step.sources] if step.weigh else [(source,) for source in step.sources]
        for sources in groups:
            _sample(dataclasses.replace(step, sources=sources), self._batch, self._uniforms())

    def _pay(self, costs: np.ndarray | None, row: dict[str, Any]) -> None:
        if costs is None:
            return
        counted = costs if np.all(self._discount) else np.where(self._discount, costs, 0)
        self.costs[self._going] += self._discount * counted
        if row:
            places = self._places_in(row)
            row[self._payoff_name][places] += costs[: len(places)] * (
                -1 if self._spec.maximise else 1
            )

    def _move(self, located: dict[str, Located]) -> None:
        batch = self._batch
        for name, (codes, fraction, clamped) in located.items():
            if fraction is not None:
                codes = codes + (self._uniforms() < fraction)
            if clamped is not None:
                self.clamped[self._going] |= clamped
            batch.set(name, self._spec.domain_of(name), codes)
        for test in self._spec.possible:
            if not located.keys().isdisjoint(test.reads):
                possible = call_for_truth(test, batch)
                if not possible.all():
                    message = "`possible` rules this state out. It must hold after every step."
                    raise batch.fault(int(possible.argmin()), message)

    @property
    def _payoff_name(self) -> str:
        # The space keeps it apart from the model's own names until the table is made.
        return " reward" if self._spec.maximise else " cost"

    def _watched(self) -> np.ndarray:
        """The numbers of the runs whose paths are kept. They come first in the batch."""
        numbers = self._numbers[self._going]
        return self._first + numbers[: np.searchsorted(numbers, self._recorded)]

    def _places_in(self, row: dict[str, Any]) -> np.ndarray:
        return np.searchsorted(row[" run"], self._watched())

    def _new_row(self) -> dict[str, Any]:
        runs = self._watched() if self._recorded else ()
        if not len(runs):
            return {}
        row = {" run": runs, "t": np.full(len(runs), self._batch.t)}
        self._record(tuple(self._spec.state), row)
        row[self._payoff_name] = np.zeros(len(runs))
        self.rows.append(row)
        return row

    def _record(self, names: tuple[str, ...], row: dict[str, Any]) -> None:
        for name in names if row else ():
            codes, places = np.full(len(row["t"]), -1), self._places_in(row)
            codes[places] = self._batch.codes[name][: len(places)]
            row[name] = with_gaps(self._batch.domains[name], codes)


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
