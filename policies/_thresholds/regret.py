"""What each value of one choice loses against the best."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sdp import Solution
from sdp._interface import Domain, StepMoment, choices_of
from sdp._support.errors import ModelError, listing
from sdp._support.kernel import kernel

_CELLS_AT_ONCE = 2**19


def coordinates(domain: Domain) -> tuple[np.ndarray, np.ndarray]:
    """The codes in increasing order, and their values. Labels count 0, 1, ... as listed."""
    if not domain.numeric:
        return np.arange(domain.size), np.arange(domain.size, dtype=float)
    order = np.argsort(domain.values)
    return order, domain.values[order].astype(float)


def nearest(points: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The position in increasing `points` nearest to each value; the lower on a tie."""
    if np.all(np.diff(points) == 1):
        return np.ceil(values - (points[0] + 0.5)).clip(0, len(points) - 1).astype(np.intp)
    middles = np.minimum((points[1:] + points[:-1]) / 2, np.finfo(float).max)
    return np.searchsorted(middles, values)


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
        if not isinstance(name, str | None):
            raise ModelError(f"choice must be the name of one of: {listing(names)}.")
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

    def codes(self, options: np.ndarray) -> np.ndarray:
        """This choice's codes in the step's `options`, with -1 kept."""
        codes = self.moment.options.unravel(np.maximum(options, 0))[self.name]
        return np.where(options < 0, -1, codes)

    def option_costs(self, t: int, positions: np.ndarray) -> np.ndarray:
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

    def costs(self, t: int, positions: np.ndarray) -> Iterator[np.ndarray]:
        """(n, values) the cost to go by this choice's code, with any others at their best.

        It comes in parts, for increasing `positions`.
        """
        moment, options = self.moment, self.moment.options
        others = tuple(k + 1 for k, name in enumerate(options.domains) if name != self.name)
        whole = self.solution.optimal and moment.quicker_in_full(t, len(positions))
        size = len(positions) if whole else max(1, _CELLS_AT_ONCE // options.size)
        for first in range(0, len(positions), size):
            if whole:
                costs = moment.all_costs(t)
                costs = costs if len(costs) == size else costs.take(positions, axis=0)
            else:
                costs = self.option_costs(t, positions[first : first + size])
            yield np.fmin.reduce(costs.reshape(-1, *options.shape), others) if others else costs


@kernel
def to_regrets(
    costs: np.ndarray, least: np.ndarray, slack: np.ndarray, actions: np.ndarray, taken: np.ndarray
) -> np.ndarray:
    """Turn `costs` (n, m), NaN where not allowed, into the regret of aiming at each action.

    An aim that is not allowed leads to the nearest action that is, the lower on a tie, and `taken`
    records it. The result is (n, 3): the lowest and highest optimal action, and the number allowed.
    """
    count, width = costs.shape
    facts = np.empty((count, 3), np.int64)
    for row in range(count):
        low, high, allowed, last, best, small = -1, -1, 0, -1, least[row], slack[row]
        for action in range(width):
            regret = costs[row, action] - best
            if regret != regret:
                continue
            if regret <= small:
                regret, high = 0.0, action
                low = action if low < 0 else low
            costs[row, action], taken[row, action] = regret, action
            for aim in range(last + 1, action):
                lower = last >= 0 and actions[aim] - actions[last] <= actions[action] - actions[aim]
                near = last if lower else action
                costs[row, aim], taken[row, aim] = costs[row, near], near
            allowed, last = allowed + 1, action
        for aim in range(last + 1, width):
            costs[row, aim], taken[row, aim] = costs[row, last], last
        facts[row, 0], facts[row, 1], facts[row, 2] = low, high, allowed
    return facts
