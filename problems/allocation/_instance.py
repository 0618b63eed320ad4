"""A checked problem in the terms that the solvers, the results and the plots need."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sdp._support.errors import ModelError
from sdp.problems._core import caveats
from sdp.problems._core.laws import Duration, notes_of
from sdp.problems.allocation import _inputs
from sdp.problems.allocation._inputs import Block, Limits, case_count, is_random
from sdp.problems.allocation._model import Expected, RandomTurnover, Rooms, Suite
from sdp.problems.allocation._rules import budget_rule
from sdp.problems.allocation._worst_case import Worst


@dataclass(frozen=True, eq=False)
class Instance:
    """The fields of an `Allocation`, and what follows from them."""

    session: float
    room_cost: float
    overtime: float
    blocks: Sequence[Block]
    scenarios: Any
    samples: int
    seed: int
    budget: float | None
    rooms: int | None
    max_rooms: int | None
    plan: Any
    turnover: Duration | None

    @classmethod
    def of(cls, problem: object) -> Instance:
        return cls(*(getattr(problem, field.name) for field in dataclasses.fields(cls)))

    @property
    def measure(self) -> str:
        """What a plan's value is."""
        return "Worst-case cost" if self.is_robust else "Cost" if self.is_fixed else "Expected cost"

    def read_plan(self, plan: Any, field: str) -> Rooms:
        rooms = _inputs.read_plan(plan, self.names, field)
        if len(rooms) > self.suite.most:
            limit = "max_rooms" if self.rooms is None else "rooms"
            raise ModelError(
                f"{field} uses {len(rooms)} rooms, but {limit} is {self.suite.most}. "
                f"Merge some, or raise {limit}."
            )
        return rooms

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(block.name for block in self.blocks)

    @cached_property
    def is_robust(self) -> bool:
        has_limits = any(isinstance(block.duration, Limits) for block in self.blocks)
        return has_limits and self.scenarios is None

    @cached_property
    def is_sampled(self) -> bool:
        return not self.is_robust and any(is_random(block) for block in self.blocks)

    @property
    def is_fixed(self) -> bool:
        varies = self.is_robust or self.is_sampled or self._turnover_varies
        return self.scenarios is None and not varies

    @property
    def _turnover_varies(self) -> bool:
        return self.turnover is not None and self.turnover.family != "fixed"

    @property
    def mean_turnover(self) -> float:
        return 0.0 if self.turnover is None else self.turnover.mean

    @cached_property
    def cases(self) -> np.ndarray:
        """How many cases each block has."""
        return np.array([case_count(block) for block in self.blocks])

    @property
    def padding(self) -> np.ndarray:
        """What the solvers add to each block: the mean turnover after each of its cases."""
        return self.cases * self.mean_turnover

    @cached_property
    def suite(self) -> Suite:
        most = self.rooms or self.max_rooms or len(self.blocks)
        return Suite(
            self.session + self.mean_turnover, self.room_cost, self.overtime, self.rooms or 1, most
        )

    @cached_property
    def means(self) -> np.ndarray:
        if self.scenarios is not None:
            return self.scenarios.mean(axis=0)
        return np.array([block.duration.mean for block in self.blocks])

    @cached_property
    def limits(self) -> np.ndarray:
        return _inputs.limits(self.blocks, self.scenarios)

    @cached_property
    def worst_budget(self) -> float:
        if self.budget is not None:
            return self.budget
        assert isinstance(self.objective, Expected)
        return budget_rule(self.objective)

    @cached_property
    def worst(self) -> Worst:
        return Worst(
            self.suite,
            self.limits[0] + self.padding,
            self.limits[1] + self.padding,
            self.worst_budget,
        )

    @cached_property
    def objective(self) -> Expected | Worst:
        if self.is_robust:
            return self.worst
        if self.is_sampled:
            durations = _inputs.draw(self.blocks, self.samples, self.seed, fresh=False)
        else:
            durations = self.means[:, None] if self.scenarios is None else self.scenarios.T
        return self.expected_over(durations)

    def expected_over(self, durations: np.ndarray) -> Expected:
        """The expected cost over the (blocks, scenarios) `durations`."""
        padded = np.add(durations, self.padding[:, None], order="C")
        if self.turnover is not None and self._turnover_varies:
            return RandomTurnover(self.suite, padded, self.turnover, self.cases)
        return Expected(self.suite, padded)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What holds for every result of this problem."""
        durations = [block.duration for block in self.blocks]
        notes = [caveats.NO_TURNOVER] * caveats.lacks_turnover(durations, self.turnover)
        notes += caveats.unit_notes("session", self.session, self.means)
        notes += notes_of([*durations, self.turnover])
        if self.is_robust and self._turnover_varies:
            notes.append(f"The worst case takes turnover at its mean, {self.mean_turnover:.4g}.")
        if self.is_sampled:
            notes.append(
                f"Values, bounds and proofs are for {self.samples:,} scenarios drawn with seed "
                f"{self.seed}. The fresh cost and each room's figures come from other draws."
            )
        if self.is_robust and any(is_random(block) for block in self.blocks):
            notes.append("Blocks with a distribution lie between its 10th and 90th percentiles.")
        if self.budget is not None and not (self.is_robust or self.is_fixed):
            notes.append("The objective is the expected cost: budget affects only mrora.")
        return tuple(notes)
