"""All that `sdp.policies` and `sdp.problems` may ask of the engine, beyond its public names.

Everything here speaks in arrays. A value is its *code*, which is its place in its `Domain`. A state
is its *position* in a `Layout`. The choices of one step together are an *option*: a position in
the layout of those choices, or -1 for no action. Costs are to be minimised, so rewards are negated.

An object of those packages can serve as a policy by having a method `_as_policy(model)`. It returns
a mapping from tuples of choices' names to policies, among which may be a `Vectorised`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from sdp._bellman.backup import back_up
from sdp._bellman.forward import push, rearranged
from sdp._bellman.tables import StepTable, Table
from sdp._bellman.walk import batches_of, walk
from sdp._functions.arguments import Vectorised, resolve
from sdp._functions.calls import call, call_for_truth
from sdp._lowering.stages import Stages
from sdp._model.laws import as_law, is_law
from sdp._model.model import Model
from sdp._results.distribution import mass_before, propagate
from sdp._results.solution import Solution
from sdp._solvers.solve import checked
from sdp._solvers.unfold import Edge, Unfolding
from sdp._space.batch import Batch
from sdp._space.domains import Domain, column, with_gaps
from sdp._space.layout import Axis, Layout
from sdp._space.points import locate_state, positions_from, positions_of, stage_number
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


def as_solution(given: Any) -> Solution:
    if not isinstance(given, Solution):
        raise ModelError(
            f"Expected a Solution, not a {type(given).__name__}. "
            "Get one from sdp.solve(model) or sdp.evaluate(model, policy)."
        )
    return given


def checked_start(model: Any, start: Any) -> None:
    """Raise unless `model` is a Model and `start` one of its states."""
    locate_state(checked(model)._state, start)


def choices_of(solution: Solution) -> list[str]:
    """The name of every choice in a stage, in order."""
    return [name for view in solution._decisions() for name in view._domains]


class _View:
    """The states at one place in every stage of a solution.

    Attributes:
        stationary: Whether the horizon is infinite. There is then one stage, 0.
        stages: The stages at which this view has something to give.
        variables: The state variables in the model's order, then what the stage has carried here.
    """

    stages: range

    def __init__(self, solution: Solution, place: int) -> None:
        self.solution, self._place, self._stages = solution, place, solution._stages
        self.stationary = solution.horizon == math.inf
        state = self._stages.order
        self.variables = [*state, *(n for n in self.layout(0).domains if n not in state)]

    def layout(self, t: int) -> Layout:
        """Stages share one object, unless an outcome that is carried here varies by stage."""
        return self._stages[t][self._place].before if self._place else self._stages.state

    def batch(self, t: int, positions: np.ndarray) -> Batch:
        return self.layout(t).batch(positions, self._stages.scope, t)

    def call(self, function: Any, role: str, batch: Batch) -> np.ndarray:
        """A user's function at each point. It may name the batch's variables, t and parameters."""
        known = ["t"] * (not self.stationary) + [*batch.codes, *batch.scope.params]
        return call(resolve(function, role, known, list(batch.codes)), batch)[0]

    def reachable(self, start: Mapping[str, Any]) -> Iterator[np.ndarray]:
        """For each stage, (states,) bool: whether any policy can come here from `start`."""
        stages = self._stages
        mass = np.bincount(*positions_of(stages.state, start), stages.state.size)
        for t in self.stages:
            if self._place == 0:
                yield mass > 0
            for place, step in enumerate(stages[t] if t < stages.horizon else (), start=1):
                mass, held, _ = push(step, np.sign(mass), step.before)
                mass = rearranged(mass, held, step.after)
                if place == self._place:
                    yield mass > 0

    def occupancy(self, start: Mapping[str, Any]) -> Iterator[np.ndarray]:
        """For each stage, (states,): the chance of being here under the solution's policy."""
        for t, (mass, _) in zip(self.stages, propagate(self.solution, start)):
            yield mass_before(self.solution, t, self._place, mass) if self._place else mass


class Values(_View):
    """The states at the start of each stage, and at the end of the last."""

    def __init__(self, solution: Solution) -> None:
        super().__init__(solution, 0)
        self.stages = range(solution.horizon + 1)

    def costs(self, t: int) -> np.ndarray:
        """(states,) the cost to go. Raises if that stage's values were not kept."""
        return self.solution._costs_at(t)

    def kept(self, t: int) -> bool:
        return t < len(self.solution._costs)


class Moment(_View):
    """The states at the start of the decision that includes `choice`; by default the first.

    Attributes:
        domains: Each choice of the decision.
    """

    def __init__(self, solution: Solution, choice: str | None = None) -> None:
        self._view = solution.decision(choice)
        super().__init__(solution, self._view._run.start)
        self.stages, self.domains = range(solution.horizon), self._view._domains

    def codes(self, t: int, positions: np.ndarray | None = None) -> dict[str, np.ndarray]:
        """Each choice's codes at `positions`, or in every state; -1 for no action."""
        return self._view._codes(t, positions)


class StepMoment(_View):
    """The states just before the step that makes `choice`.

    Attributes:
        options: The layout of that step's choices.
        opens_decision: Whether no Decide comes right before it. If one does, a given policy may
            depend on that choice, and `chosen` cannot be asked.
    """

    def __init__(self, solution: Solution, choice: str) -> None:
        view = solution.decision(choice)
        super().__init__(solution, view._place_of(choice))
        self.stages, self.options = range(solution.horizon), self._stages[0][self._place].options
        self.opens_decision = self._place == view._run.start

    def chosen(self, t: int) -> np.ndarray:
        """(states,) the solution's option."""
        return self.solution._choices[t][self._place]

    def costs(self, t: int, positions: np.ndarray, options: np.ndarray) -> np.ndarray:
        """(n,) the cost to go of n pairs, following the solution afterwards; NaN if not allowed."""
        unique, which = np.unique(positions, return_inverse=True)
        return self.all_costs(t, unique)[which, options]

    def all_costs(self, t: int, positions: np.ndarray | None = None) -> np.ndarray:
        """(n, options) `costs` of every option, at `positions` or in every state."""
        after = self.solution._values_before(t, self._place + 1)
        costs = np.full((self._count(t, positions), self.options.size), np.nan)
        for done, landing in self._landings(t, positions):
            costs[done + landing.origin, landing.options[0]] = landing.totals(after)
        return costs

    def allowed(self, t: int, positions: np.ndarray, options: np.ndarray) -> np.ndarray:
        """(n,) bool for n pairs. Unlike `costs`, it needs no values."""
        step, allowed = self._stages[t][self._place], np.zeros(len(positions), bool)
        rows = step.rows.ravel(step.before.unravel(positions), len(positions))
        allowed[step.chosen_entry(rows, options).parent] = True
        return allowed

    def next_codes(
        self, t: int, positions: np.ndarray, options: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Each state variable's codes just after the step, for n pairs that are allowed.

        Between two points of a Grid, it is the lower.
        """
        step, codes = self._stages[t][self._place], self.layout(t).unravel(positions)
        entries = step.chosen_entry(step.rows.ravel(codes, len(positions)), options)
        codes.update(step.successors.unravel(entries.successor[:, 0]))
        return {name: codes[name] for name in self._stages.order}

    def _count(self, t: int, positions: np.ndarray | None) -> int:
        return self.layout(t).size if positions is None else len(positions)

    def _landings(self, t: int, positions: np.ndarray | None) -> Iterator[Any]:
        size, done = max(1, 2**19 // self.options.size), 0
        for part, batch in batches_of(self.layout(t), self._stages.scope, t, positions, size):
            yield done, walk(self._stages[t], range(self._place, self._place + 1), batch)
            done += len(part)


class ModelChoice:
    """The Decide step of `model` that makes `choice`, for a policy that acts on its batches.

    Attributes:
        options: The layout of that step's choices.
        others: The choices of the model's other steps.
    """

    def __init__(self, model: Model, choice: str) -> None:
        steps = [step for step in model._steps if step.decides]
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
    stages = Stages(1, False, 1.0, state, list(axes))
    stages.known[0] = [step]
    values = np.zeros((2, state.size))
    values[0], best = back_up(step, values[1], threads=1)
    assert best is not None
    return Solution(stages, values, [{0: best}], optimal=True, stepwise=True)
