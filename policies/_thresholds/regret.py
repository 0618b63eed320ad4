"""What each value of one choice loses against the best, in every state."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sdp import Solution
from sdp._interface import Domain, StepMoment, choices_of
from sdp._support.errors import ModelError, listing

_SAME_VALUE = 1e-9  # relative; an action that loses less than this is optimal
_MOST_CELLS = 6 * 10**7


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

    @classmethod
    def of(cls, solution: Solution, name: str | None) -> Choice:
        names = choices_of(solution)
        if name is None and len(names) > 1:
            raise ModelError(
                f"The model has several choices. Pass choice= one of: {listing(names)}."
            )
        solution.decision(name)  # raises if there is no such choice
        name = name or names[0]
        if not solution.optimal and not StepMoment(solution, name).opens_decision:
            raise ModelError(
                f"A given policy may pick {name!r} by the choices just before it, so it has no "
                "threshold of its own. Draw it with policy_map."
            )
        return cls(solution, name)

    def __getstate__(self) -> dict[str, Any]:
        return {"solution": self.solution, "name": self.name}

    @cached_property
    def moment(self) -> StepMoment:
        return StepMoment(self.solution, self.name)

    @property
    def domain(self) -> Domain:
        return self.moment.options.domains[self.name]

    def variables(self) -> list[str]:
        return self.moment.variables

    def codes(self, options: np.ndarray) -> np.ndarray:
        """This choice's codes in the step's `options`, with -1 kept."""
        codes = self.moment.options.unravel(np.maximum(options, 0))[self.name]
        return np.where(options < 0, -1, codes)

    def costs(self, t: int, positions: np.ndarray) -> np.ndarray:
        """(n, options) the cost to go; NaN if not allowed.

        A policy that was given, not solved for, is described as it is: its own option costs 0,
        and any other 1.
        """
        if self.solution.optimal:
            return self.moment.all_costs(t, positions)
        every = np.arange(self.moment.options.size)
        pairs = positions.repeat(len(every)), np.tile(every, len(positions))
        own = self.moment.chosen(t)[positions, None]
        costs = np.where(own < 0, np.inf, own != every)
        return np.where(self.moment.allowed(t, *pairs).reshape(costs.shape), costs, np.nan)

    def regrets(self, t: int) -> np.ndarray:
        """(states, values): 0 for a best value, infinity for a fatal one, NaN if not allowed."""
        count = self.moment.layout(t).size
        if count * self.domain.size > _MOST_CELLS:
            raise ModelError(
                f"{count:,} states by {self.domain.size:,} values of {self.name!r} "
                "are too many to search for thresholds. Use a smaller model, or a policy_map."
            )
        options = self.moment.options
        others = tuple(k + 1 for k, name in enumerate(options.domains) if name != self.name)
        costs = self.costs(t, np.arange(count)).reshape(count, *options.shape)
        costs = np.fmin.reduce(costs, axis=others) if others else costs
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
            layout = self.moment.layout(t)
            if along not in self.solution.state:
                return 0
            positions, options = np.nonzero(~np.isnan(self.costs(t, np.arange(layout.size))))
            amount, domain = self.domain.take(self.codes(options)), layout.domains[along]
            level = domain.take(self.moment.next_codes(t, positions, options)[along])
            start = domain.take(layout.unravel(positions)[along])
            signs |= set(np.unique(np.sign((level + 0.0 - start) * amount)))
        return int(sum(signs))

    def weights(self, start: Mapping[str, Any]) -> list[np.ndarray]:
        """For each stage, how much each state before this step counts on the way from `start`.

        That is 0 if no policy can reach it, and otherwise a little more than its probability.
        """
        pairs = zip(self.moment.reachable(start), self.moment.occupancy(start))
        return [1e-3 * reached / np.count_nonzero(reached) + likely for reached, likely in pairs]
