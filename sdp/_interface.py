"""All that `sdp.policies` and `sdp.problems` may ask of the engine, beyond its public names.

Everything here speaks in arrays. A value is its *code*, which is its place in its `Domain`. A state
is its *position* in a `Layout`. The choices of one step together are an *option*: a position in
the layout of those choices, or -1 for no action. Costs are to be minimised, so rewards are negated.

An object of those packages can serve as a policy by having a method `__sdp_policy__(model)`. It
returns a mapping from tuples of choices' names to policies, among which may be a `Vectorised`.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from sdp._bellman.operator import Pairs
from sdp._bellman.table import Table
from sdp._bellman.table_operator import StepTable
from sdp._functions.arguments import Vectorised, resolve
from sdp._functions.calls import call, call_for_truth
from sdp._lowering.stages import Stages
from sdp._model.laws import as_law, is_law
from sdp._model.model import Model, spec_of
from sdp._results.distribution import long_run, mass_at, propagate, pushed
from sdp._results.record import Record
from sdp._results.solution import Solution, record_of
from sdp._solvers.unfold import Edge, Unfolding
from sdp._space.batch import Batch
from sdp._space.domains import Domain, column, with_gaps
from sdp._space.layout import Axis, Layout
from sdp._space.points import locate_state, positions_from, stage_number
from sdp._support.errors import ModelError

__all__ = [
    "Batch",
    "Domain",
    "Edge",
    "Layout",
    "ModelChoice",
    "Moment",
    "StepMoment",
    "Unfolding",
    "Values",
    "Vectorised",
    "as_law",
    "as_solution",
    "checked_start",
    "choices_of",
    "column",
    "is_law",
    "locate_state",
    "one_decision",
    "positions_from",
    "stage_number",
    "with_gaps",
]
_FIRST_STAGES = 100
_LISTED_COST, _MOST_COSTS = 10, 2**24


def as_solution(given: Any) -> Solution:
    record_of(given)
    return given


def checked_start(model: Any, start: Any) -> None:
    """Raise unless `model` is a Model and `start` one of its states."""
    locate_state(spec_of(model).state, start)


def choices_of(solution: Solution) -> list[str]:
    """The name of every choice in a stage, in order."""
    record = record_of(solution)
    return [name for run in record.stages.runs for name in record.domains(run)]


class _View:
    """The states at one place in every stage of a solution.

    Attributes:
        stationary: Whether the horizon is infinite. There is then one stage, 0.
        stages: The stages at which this view has something to give.
        variables: The state variables in the model's order, then what the stage has carried here.
    """

    stages: range

    def __init__(self, solution: Solution, place: int) -> None:
        self.solution, self._place, self._record = solution, place, record_of(solution)
        self._stages, self.variables = self._record.stages, self._record.variables(place)
        self.stationary, self.stages = self._stages.stationary, range(self._stages.count)

    def layout(self, t: int) -> Layout:
        """Stages share one object, unless an outcome that is carried here varies by stage."""
        return self._stages.layout(t, self._place)

    def batch(self, t: int, positions: np.ndarray) -> Batch:
        return self.layout(t).batch(positions, self._stages.scope, t)

    def call(self, function: Any, role: str, batch: Batch) -> np.ndarray:
        """A user's function at each point. It may name the batch's variables, t and parameters."""
        known = ["t"] * (not self.stationary) + [*batch.codes, *batch.scope.params]
        return call(resolve(function, role, known, list(batch.codes)), batch)[0]

    def reachable(self, start: Mapping[str, Any]) -> Iterator[np.ndarray]:
        """For each stage, (states,) bool: whether any policy can come here from `start`."""
        mass = mass_at(self._record, start)
        for t in self.stages:
            while self.stationary and not np.array_equal(
                mass > 0, more := mass + self._reach(t, mass)[-1] > 0
            ):
                mass = more.astype(float)
            masses = self._reach(t, mass) if t < self._stages.count else {0: mass, -1: mass}
            yield masses[self._place] > 0
            mass = masses[-1]

    def _reach(self, t: int, mass: np.ndarray) -> dict[int, np.ndarray]:
        """Positive where any choices can lead: before each operator, and at -1 after the last."""
        masses = {}
        self._record.operator(t, 0)
        for place, operator in self._stages[t].items():
            masses[place], mass = mass, operator.push(np.sign(mass))[0]
        return {**masses, -1: mass}

    def occupancy(self, start: Mapping[str, Any]) -> Iterator[np.ndarray]:
        """For each stage, (states,): the chance of being here under the solution's policy.

        For ever, it is the long-run share, or if the process stops the share of its first stages.
        """
        record = self._record
        masses = (
            mass for mass, _ in propagate(record, start, _FIRST_STAGES if self.stationary else None)
        )
        if self.stationary:
            share = long_run(record, start)
            masses = iter([share if share.sum() > 0.5 else sum(masses) / (_FIRST_STAGES + 1)])  # type: ignore[assignment]
        for t, mass in zip(self.stages, masses):
            yield pushed(record, t, mass, self._place)[0] if self._place else mass


class Values(_View):
    """The states at the start of each stage, and at the end of the last."""

    def __init__(self, solution: Solution) -> None:
        super().__init__(solution, 0)
        self.stages = range(self._stages.count + (not self.stationary))

    def costs(self, t: int) -> np.ndarray:
        """(states,) the cost to go. Raises if that stage's values were not kept."""
        return self._record.costs_at(t)

    @property
    def under_risk(self) -> bool:
        """Whether some step takes a measure of risk in place of the mean."""
        return bool(self._stages.count) and not all(op.linear for op in self._stages[0].values())

    def kept(self, t: int) -> bool:
        return self.stationary or t < len(self._record.costs)


class Moment(_View):
    """The states at the start of the decision that includes `choice`; by default the first.

    Attributes:
        domains: Each choice of the decision.
    """

    def __init__(self, solution: Solution, choice: str | None = None) -> None:
        self._run = record_of(solution).run_of(choice)
        super().__init__(solution, self._run.start)
        self.domains = self._record.domains(self._run)

    def codes(self, t: int, positions: np.ndarray | None = None) -> dict[str, np.ndarray]:
        """Each choice's codes at `positions`, or in every state; -1 for no action."""
        return self._record.codes(t, self._run, positions)


class StepMoment(_View):
    """The states just before the step that makes `choice`.

    Attributes:
        options: The layout of that step's choices.
        opens_decision: Whether no Decide comes right before it. If one does, a given policy may
            depend on that choice, and `chosen` cannot be asked.
    """

    def __init__(self, solution: Solution, choice: str) -> None:
        super().__init__(solution, record_of(solution).place_of(choice))
        self.options = self._stages.steps[self._place].options
        self.opens_decision = self._place == self._record.run_of(choice).start

    def chosen(self, t: int) -> np.ndarray:
        """(states,) the solution's option."""
        return self._record.choices[self._place][t]

    def costs(self, t: int, positions: np.ndarray, options: np.ndarray) -> np.ndarray:
        """(n,) the cost to go of n pairs, following the solution afterwards; NaN if not allowed."""
        return _excused(self._pairs(t, positions, options).totals(self._after(t)))

    def all_costs(self, t: int, positions: np.ndarray | None = None) -> np.ndarray:
        """(n, options) `costs` of every option, at `positions` or in every state."""
        return _excused(
            self._record.operator(t, self._place).every_total(self._after(t), positions)
        )

    def quicker_in_full(self, t: int, count: int) -> bool:
        """Whether `all_costs` is better asked about every state than about `count` of them."""
        step = self._record.operator(t, self._place)
        # A loop over all states shares work between them and fills vectors, as no list can.
        share = 1 if isinstance(step, StepTable) else _LISTED_COST
        size = step.before.size
        return size <= share * count and size * self.options.size <= _MOST_COSTS

    def allowed(self, t: int, positions: np.ndarray, options: np.ndarray) -> np.ndarray:
        """(n,) bool for n pairs. Unlike `costs`, it needs no values."""
        return self._pairs(t, positions, options).allowed

    def next_codes(
        self, t: int, positions: np.ndarray, options: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Each state variable's codes just after the step, for n pairs that are allowed.

        Between two points of a Grid, it is the lower. Where the step stops, it means nothing.
        """
        codes = self.layout(t).unravel(positions) | self._pairs(t, positions, options).advance()[2]
        return {name: codes[name] for name in self._stages.order}

    def _pairs(self, t: int, positions: np.ndarray, options: np.ndarray) -> Pairs:
        if len(options) and not 0 <= options.min() <= options.max() < self.options.size:
            raise ValueError("Compiled code trusts its options, and these are out of range.")
        step = self._record.operator(t, self._place)
        return step.pairs(step.before.unravel(positions), options.astype(np.int64, copy=False))

    def _after(self, t: int) -> np.ndarray:
        steps = self._record.operator(t, self._place).steps
        return self._record.values_before(t, self._place + steps)


def _excused(costs: np.ndarray) -> np.ndarray:
    """A fault that the solve let pass is in a state that never occurs, so nothing is allowed."""
    if np.fmin.reduce(costs, axis=None, initial=0) == -np.inf:
        costs[costs == -np.inf] = np.nan
    return costs


class ModelChoice:
    """The Decide step of `model` that makes `choice`, for a policy that acts on its batches.

    Attributes:
        options: The layout of that step's choices.
        others: The choices of the model's other steps.
    """

    def __init__(self, model: Model, choice: str) -> None:
        steps = [step for step in spec_of(model).steps if step.decides]
        own = next((step for step in steps if choice in step.names), None)
        if own is None:
            raise ModelError(f"The policy sets {choice!r}, which is not a choice of this model.")
        self._step, self.options = own, own.options
        self.others = [name for step in steps if step is not own for name in step.names]

    def allowed(self, batch: Batch, options: np.ndarray) -> np.ndarray:
        """(size,) bool: whether each point of `batch` may take its option."""
        if self._step.weigh is None:
            return np.ones(batch.size, bool)
        trial = batch.take(np.arange(batch.size))
        for name, codes in self.options.unravel(options).items():
            trial.set(name, self.options.domains[name], codes)
        return call_for_truth(self._step.weigh, trial)


def one_decision(
    axes: Mapping[str, Sequence[Any]], choice: str, labels: Sequence[Any], costs: np.ndarray
) -> Solution:
    """A solution of one stage that takes the cheapest action. Names may be any text but `t`.

    `costs` has a dimension for each of `axes`, then one for `labels`. It is infinite where an
    action is not allowed.
    """
    state = Layout(Axis((name,), (Domain(values),)) for name, values in axes.items())
    costs = np.asarray(costs, float).reshape(state.size, len(labels))
    row, option = np.nonzero(costs < np.inf)
    starts = np.searchsorted(row, np.arange(state.size + 1))
    table = Table(
        0, starts, costs[row, option], row.astype(np.uint32), option=option.astype(np.int32)
    )
    options = Layout([Axis((choice,), (Domain(labels),))])
    step = StepTable(choice, before=state, after=state, rows=state, options=options, blocks=[table])
    stages, values = Stages(1, False, 1.0, state, list(axes), [[step]]), np.zeros((2, state.size))
    values[0], best = step.backed_up(values[1], threads=1)
    return Solution(Record(stages, values, {0: [best]}, optimal=True, stepwise=True))
