"""The answer as plain arrays, and what follows from them with the stages' operators."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sdp._bellman.chain import Move
from sdp._bellman.following import Followed
from sdp._bellman.operator import Operator, discounted
from sdp._lowering.stages import Stages
from sdp._space.batch import Batch
from sdp._space.domains import Domain
from sdp._space.layout import Layout
from sdp._space.points import stage_number
from sdp._support.errors import ModelError, suggestion
from sdp._support.threads import thread_count

Choices = dict[int, Any]  # by a Decide's place, then by stage: (states,) options, -1 for none


@dataclass(eq=False)
class Record:
    """What a solver found. Rewards are negated.

    Attributes:
        costs: (horizon + 1, states), or (1, states) for stage 0 alone or for every stage alike.
        choices: Over the states just before each step if `stepwise`, and otherwise over those at
            the start of its decision.
        gain: The long-run average cost, if that is the goal.
        error: For an infinite horizon, a bound on the error of `costs`, or of `gain`.
    """

    stages: Stages
    costs: np.ndarray
    choices: Choices
    optimal: bool
    stepwise: bool
    gain: float | None = None
    error: float = 0.0
    _within: tuple[Any, Any] = field(default=(None, None), repr=False)

    def signed(self, costs: Any) -> Any:
        return 0.0 - costs if self.stages.maximise else costs + 0.0

    def stage(self, t: Any, noun: str = "an action") -> int:
        """The number under which the stage that a user names is held."""
        if self.stages.stationary:
            if t is not None and not (isinstance(t, numbers.Integral) and int(t) >= 0):
                raise ModelError(
                    f"There is no stage t={t!r}. Every stage is alike, so leave it out."
                )
            return 0
        if t is None:
            raise ModelError(
                "With a finite horizon, name the stage first, as in value(0, stock=3)."
            )
        return stage_number(t, self.stages.count - (noun == "an action"), noun)

    def costs_at(self, t: Any) -> np.ndarray:
        t = self.stage(t, "a value")
        if t >= len(self.costs):
            raise ModelError(
                f"This needs the values of stage {t}, and only those of stage 0 were kept. "
                "Solve again without keep_values=False."
            )
        return self.costs[t]

    def domains(self, run: range) -> dict[str, Domain]:
        """The choices of a decision."""
        return {n: d for place in run for n, d in self.stages.steps[place].options.domains.items()}

    def run_of(self, choice: str | None) -> range:
        """The decision that includes `choice`; by default the first."""
        if not self.stages.runs:
            raise ModelError("There are no actions: the model has no Decide step, or no stage.")
        for run in self.stages.runs:
            if choice is None or choice in self.domains(run):
                return run
        known = [name for run in self.stages.runs for name in self.domains(run)]
        raise ModelError(f"There is no choice {choice!r}. {suggestion(choice, known)}")

    def place_of(self, choice: str) -> int:
        return next(
            k for k in self.run_of(choice) if choice in self.stages.steps[k].options.domains
        )

    def variables(self, place: int) -> list[str]:
        """The state variables in the model's order, then what the stage has carried to `place`."""
        state = self.stages.order
        return [
            *state,
            *(name for name in self.stages.layout(0, place).domains if name not in state),
        ]

    def operator(self, t: int, place: int) -> Operator:
        """To be asked about any choice. A given policy's solve has tried only its own."""
        while not self.optimal and self.stages.look_into(t):
            pass
        return self.stages[t][place]

    def followed(self, t: int, run: range) -> Followed:
        operators = [self.stages[t][place] for place in run]

        def choose(number: int, batch: Batch) -> np.ndarray:
            if self.stepwise or number == 0:
                batch.notes["at"] = operators[number].before.ravel(batch.codes, batch.size)
            return self.choices[run[number]][t].take(batch.notes["at"]).astype(np.int64)

        return Followed(operators, None if self.stages.stationary else t, self.stages.scope, choose)

    def moves(self, t: int, stop: int | None = None) -> dict[int, Move]:
        """The stage under the policy as far as the step at `stop`, by the place of each move."""
        stop, moves = len(self.stages.steps) if stop is None else stop, dict[int, Move]()
        runs = {run.start: range(run.start, min(run.stop, stop)) for run in self.stages.runs}
        for place, operator in self.stages[t].items():
            if place < stop and (place in runs or not operator.decides):
                moves[place] = self.followed(t, runs[place]) if place in runs else operator
        return moves

    def codes(
        self, t: int, run: range, positions: np.ndarray | None = None
    ) -> dict[str, np.ndarray]:
        """Each choice's codes at `positions`, or in every state; -1 for no action."""
        if len(run) == 1 or not self.stepwise:
            taken = slice(None) if positions is None else positions
            return self.named(run, [self.choices[place][t][taken] for place in run])
        return self.named(run, self.followed(t, run).options(positions))

    def named(self, run: range, options: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
        layouts = (self.stages.steps[place].options for place in run)
        return {n: c for pair in zip(layouts, options) for n, c in named_codes(*pair).items()}

    def discounted_next(self, t: int) -> np.ndarray:
        return discounted(self.costs_at(t + 1), self.stages.discount)

    def values_before(self, t: int, place: int) -> np.ndarray:
        """The costs to go just before an operator of stage `t`, from the next stage's."""
        if place == 0:
            return self.costs_at(t)
        key, values = self._within
        if key != (t, place):
            values = self.discounted_next(t)
            values = values - self.gain if self.gain and np.isfinite(self.gain) else values
            for start, move in reversed(
                (self.stages[t] if self.optimal else self.moves(t)).items()
            ):
                if start >= place:
                    values = move.backed_up(values, thread_count(None))[0]
            # What is left of a fault is in a state that the stage never reaches.
            values = (
                values if values.min() > -np.inf else np.where(values > -np.inf, values, np.inf)
            )
            self._within = (t, place), values
        return values


def named_codes(layout: Layout, options: np.ndarray) -> dict[str, np.ndarray]:
    """A step's flat options as each choice's codes, with -1 kept."""
    if len(layout.axes) == 1:
        return layout.unravel(options)
    named = layout.unravel(np.maximum(options, 0))
    return {name: np.where(options < 0, -1, codes) for name, codes in named.items()}
