"""What each value of one choice loses against the best, in every state."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sdp._bellman.forward import push, rearranged
from sdp._bellman.tables import StepTable
from sdp._bellman.walk import Landing, batches_of, walk
from sdp._model.states import BATCH
from sdp._results.distribution import mass_before, propagate
from sdp._results.solution import Solution
from sdp._space.domains import Domain
from sdp._space.points import positions_of
from sdp._support.errors import ModelError, listing

_SAME_VALUE = 1e-9  # relative; an action that loses less than this is optimal
_MOST_CELLS = 6 * 10**7


def as_solution(given: Any) -> Solution:
    if not isinstance(given, Solution):
        raise ModelError(
            f"Expected a Solution, not a {type(given).__name__}. "
            "Get one from sdp.solve(model) or sdp.evaluate(model, policy)."
        )
    return given


def coordinates(domain: Domain) -> tuple[np.ndarray, np.ndarray]:
    """The codes in increasing order, and their values. Labels count 0, 1, ... as listed."""
    if not domain.numeric:
        return np.arange(domain.size), np.arange(domain.size, dtype=float)
    order = np.argsort(domain.values)
    return order, domain.values[order].astype(float)


@dataclass(frozen=True)
class Choice:
    """One choice of a solution, with the state as it stands just before its own step."""

    solution: Solution
    name: str
    place: int

    @classmethod
    def of(cls, solution: Solution, name: str | None) -> Choice:
        names = [name for view in solution._decisions() for name in view._domains]
        if name is None and len(names) > 1:
            raise ModelError(
                f"The model has several choices. Pass choice= one of: {listing(names)}."
            )
        view = solution.decision(name)
        name = name or names[0]
        place = view._place_of(name)
        if not solution.optimal and place != view._run.start:
            raise ModelError(
                f"A given policy may pick {name!r} by the choices just before it, so it has no "
                "threshold of its own. Draw it with policy_map."
            )
        return cls(solution, name, place)

    def step(self, t: int) -> StepTable:
        return self.solution._stages[t][self.place]

    @property
    def domain(self) -> Domain:
        return self.step(0).options.domains[self.name]

    def variables(self) -> list[str]:
        state = self.solution._stages.order
        return [*state, *(name for name in self.step(0).before.domains if name not in state)]

    def options(self, t: int, positions: np.ndarray | None = None) -> Iterator[tuple[Landing, Any]]:
        """Every allowed option and its cost to go, in batches. `origin` counts over all batches.

        A policy that was given, not solved for, is described as it is: its own option costs 0,
        and any other 1.
        """
        solution, step, done = self.solution, self.step(t), 0
        stage, size = solution._stages[t], max(1, 8 * BATCH // step.options.size)
        for part, batch in batches_of(step.before, solution._stages.scope, t, positions, size):
            landing = walk(stage, range(self.place, self.place + 1), batch)
            if solution.optimal:
                totals = landing.totals(solution._values_before(t, self.place + 1))
            else:
                own = solution._choices[t][self.place].take(part.take(landing.origin))
                totals = np.where(own < 0, np.inf, landing.options[0] != own)
            yield landing._replace(origin=landing.origin + done), totals
            done += len(part)

    def regrets(self, t: int) -> np.ndarray:
        """(states, values): 0 for a best value, infinity for a fatal one, NaN if not allowed."""
        step = self.step(t)
        if step.before.size * self.domain.size > _MOST_CELLS:
            raise ModelError(
                f"{step.before.size:,} states by {self.domain.size:,} values of {self.name!r} "
                "are too many to search for thresholds. Use a smaller model, or a policy_map."
            )
        costs = np.full((step.before.size, self.domain.size), np.nan)
        for landing, totals in self.options(t):
            codes = step.options.unravel(landing.options[0])[self.name]
            if len(step.options.axes) == 1:
                costs[landing.origin, codes] = totals
            else:
                np.fmin.at(costs, (landing.origin, codes), totals)
        least = np.fmin.reduce(costs, axis=1, keepdims=True)
        least[np.isinf(least)] = 0
        costs -= least
        costs[
            costs <= _SAME_VALUE * np.abs(least) + 1e-14 * np.nanmax(np.abs(least), initial=0)
        ] = 0
        return costs

    def direction(self, along: str) -> int:
        """1 if this choice only ever raises `along` in its step, -1 if it only lowers it, or 0."""
        signs = set()
        for t in {0, self.solution.horizon - 1}:
            step = self.step(t)
            if along not in step.after.domains:
                return 0
            for landing, _ in self.options(t):
                amount = self.domain.take(step.options.unravel(landing.options[0])[self.name])
                level = step.after.domains[along].take(
                    step.after.unravel(landing.position[:, 0])[along]
                )
                start = step.before.domains[along].take(step.before.unravel(landing.origin)[along])
                signs |= set(np.unique(np.sign((level + 0.0 - start) * amount)))
        return int(sum(signs))

    def weights(self, start: Mapping[str, Any]) -> list[np.ndarray]:
        """For each stage, how much each state before this step counts on the way from `start`.

        That is 0 if no policy can reach it, and otherwise a little more than its probability.
        """
        stages = self.solution._stages
        mass = np.bincount(*positions_of(stages.state, start), stages.state.size)
        weights = []
        for t, (likely, _) in zip(range(stages.horizon), propagate(self.solution, start)):
            for place, step in enumerate(stages[t]):
                if place == self.place:
                    floor = 1e-3 * (mass > 0) / np.count_nonzero(mass)
                    weights.append(floor + mass_before(self.solution, t, place, likely))
                mass, held, _ = push(step, np.sign(mass), step.before)
                mass = rearranged(mass, held, step.after)
        return weights
