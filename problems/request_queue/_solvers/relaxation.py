"""The rooms solved one by one, with a price in place of the queue that they share.

All that ties the rooms together is that no queue can be overdrawn. A price for that, by day, case
type and slack, leaves a small recursion over free time and slack for each room. The sum of the
rooms' values is concave in the prices, and its gradient is the expected overdraft.

Rooms choose by a soft minimum, which makes that sum smooth, and stands in for their swings about
the average. With unit cases and no softness this is a Lagrangian relaxation. Mixed lengths need two
approximations: a room is charged for blocking as if it had placed nothing before, and deferral is
linear, with the `waits` share charged to the queue and the rest to the places that are free.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from sdp._support.kernel import kernel
from sdp.problems.request_queue._inputs import Suite
from sdp.problems.request_queue._solvers.slack import day_moves, expect, spread

Array = Any


class Relaxation:
    """Tables as `slack` lays them out, which each pass backward fills anew.

    Attributes:
        morning: (T, S + 1, rows, columns), the cost to come before a day's placements.
        later: The same after them.
    """

    def __init__(self, suite: Suite, ahead: np.ndarray, stride: int, waits: np.ndarray) -> None:
        """`waits` is (K, columns): the chance that a further case of a type would fit."""
        self.suite, self._waits = suite, waits
        self._moves = [day_moves(suite, t, stride) for t in range(suite.stages - 1)] + [[]]
        self._free = free = ahead.shape[2]
        shape = suite.stages, len(suite.capacity) + 1, free + len(suite.size), waits.shape[1]
        self.morning, self.later = np.zeros(shape), np.zeros(shape)
        self.later[-1, :-1, :free] = suite.idle[:, None, None] * np.arange(free)[:, None]
        before, taken = np.indices((free, free))
        self._blocking = ahead[:, :, np.maximum(before - taken, 0), taken]
        self._most = np.where(np.arange(suite.stages)[:, None] < suite.opens, 0, suite.capacity)
        self._places = np.arange(free)[:, None] // suite.size
        self._loads: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def backward(self, prices: np.ndarray, heat: float) -> float:
        """The value of the first morning, at `prices` of shape (T, K, columns)."""
        suite, free, morning, later = self.suite, self._free, self.morning, self.later
        for t in reversed(range(suite.stages)):
            for room, moves in enumerate(self._moves[t]):
                expect(morning[t + 1, room], *moves, later[t, room])
            deferral = suite.deferral[t][:, None]
            queued, place = deferral * self._waits, deferral * (1 - self._waits)
            # On the last day the free places are all used up, and charging for them overstates.
            place *= t < suite.stages - 1
            queued += later[t, -1, free:] - prices[t]
            self._loads[t] = _soft_loads(-queued - place, suite.size, free, heat)
            _soft_least(*self._choice(t), heat, morning[t])
            morning[t, :-1, :free] += self._places @ place
            morning[t, -1, 0], morning[t, :, free:] = later[t, -1, 0], queued
        return float(morning[0, np.arange(len(suite.capacity) + 1), [*suite.capacity, 0], -1].sum())

    def forward(self, heat: float) -> np.ndarray:
        """(T, K, columns): the cases left waiting after the last pass backward, times the chance
        of that slack. It is negative where the queue is overdrawn."""
        suite, free = self.suite, self._free
        mass = np.zeros(self.later.shape[1:])
        mass[np.arange(len(mass)), [*suite.capacity, 0], -1] = 1
        waiting = np.zeros((suite.stages, *self._waits.shape))
        for t in range(suite.stages):
            kept, taken = _soft_choices(*self._choice(t), heat, mass)
            placed = np.einsum("zu,zuk->kz", taken, self._loads[t][1])
            waiting[t] = mass[:, free:].sum(axis=0) - placed
            kept[-1, 0], kept[-1, free:] = mass[-1, 0], waiting[t]
            for room, moves in enumerate(self._moves[t]):
                spread(kept[room], *moves, mass[room])
        return waiting

    def _choice(self, t: int) -> tuple[np.ndarray, ...]:
        return self._blocking[t], self.later[t], self._loads[t][0], self._most[t]


@kernel
def _soft_loads(costs: Array, size: Array, width: int, heat: float) -> tuple[Array, Array]:
    """By slack and units taken: the soft minimum over the mixes of cases, and the mean mix."""
    least = np.full((costs.shape[1], width), np.inf)
    mix = np.zeros((costs.shape[1], width, len(size)))
    least[:, 0] = 0.0
    for column, k in np.ndindex(len(least), len(size)):
        for units in range(size[k], width):
            without, with_one = least[column, units], least[column, units - size[k]]
            if with_one == np.inf:
                continue
            with_one += costs[k, column]
            odds = np.exp(-abs(without - with_one) / heat)
            share = (1 if with_one < without else odds) / (1 + odds)
            least[column, units] = min(without, with_one) - heat * np.log1p(odds)
            for other in range(len(size)):
                more = mix[column, units - size[k], other] + (other == k)
                mix[column, units, other] += share * (more - mix[column, units, other])
    return least, mix


@kernel(inline="always")
def _odds(odds: Array, count: int, heat: float) -> tuple[float, float]:
    """Turns the first `count` costs into odds. Gives the least cost and the sum of the odds."""
    least, total = np.inf, 0.0
    for units in range(count):
        least = min(least, odds[units])
    for units in range(count):
        gap = (odds[units] - least) / heat
        odds[units] = 1.0 if gap == 0 else np.exp(-gap) if gap < 25 else 0.0
        total += odds[units]
    return least, total


@kernel
def _soft_least(
    blocking: Array, later: Array, loads: Array, most: Array, heat: float, morning: Array
) -> None:
    odds = np.empty(loads.shape[1])
    for room, free, column in np.ndindex(len(most), len(odds), len(loads)):
        count = min(free, most[room]) + 1
        for u in range(count):
            odds[u] = blocking[room, free, u] + later[room, free - u, column] + loads[column, u]
        least, total = _odds(odds, count, heat)
        morning[room, free, column] = least - heat * np.log(total) if total > 1 else least


@kernel
def _soft_choices(
    blocking: Array, later: Array, loads: Array, most: Array, heat: float, mass: Array
) -> tuple[Array, Array]:
    """The mass after placing, and by slack the mass of the rooms that take each load."""
    kept, taken, odds = np.zeros_like(mass), np.zeros_like(loads), np.empty(loads.shape[1])
    for room, free, column in np.ndindex(len(most), len(odds), len(loads)):
        if mass[room, free, column] > 1e-12:
            count = min(free, most[room]) + 1
            for u in range(count):
                odds[u] = blocking[room, free, u] + later[room, free - u, column] + loads[column, u]
            share = mass[room, free, column] / _odds(odds, count, heat)[1]
            for u in range(count):
                kept[room, free - u, column] += share * odds[u]
                taken[column, u] += share * odds[u]
    return kept, taken
