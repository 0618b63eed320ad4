"""The worst case of a plan, and a lower bound on it over all plans.

Overtime is convex in the durations, so the worst case is a vertex of the uncertainty set: whole
blocks at their upper limits, and one more that takes the budget's fraction. A room's *profile* is
its worst overtime at each *level* of budget: 0, 1, 2, ..., or 0, f, 1, 1 + f, ... for a fraction
f. The profile of several rooms is the max-plus convolution of theirs, except that only one can
take the fraction: an even level splits into even levels only.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdp._support.kernel import kernel
from sdp.problems.allocation._model import Objective, Rooms

# What the bound tries: weights of the spread in the size of a block, and numbers of rooms.
_SPREAD_WEIGHTS = np.linspace(0, 1, 9)
_GROUP_SIZES = (1, 2, 3, 4, 6, 8, 12, 16)


@dataclass(frozen=True, eq=False)
class Worst(Objective):
    """The greatest cost with durations between `low` and `high`, within `budget`."""

    low: np.ndarray
    high: np.ndarray
    budget: float

    @cached_property
    def means(self) -> np.ndarray:
        return (self.low + self.high) / 2

    @cached_property
    def spread(self) -> np.ndarray:
        return self.high - self.low

    @cached_property
    def usable_budget(self) -> float:
        return min(float(self.budget), float(np.count_nonzero(self.spread)))

    @property
    def fraction(self) -> float:
        return self.usable_budget % 1

    @property
    def levels(self) -> int:
        return (int(self.usable_budget) + 1) * (2 if self.fraction else 1)

    @cached_property
    def order(self) -> np.ndarray:
        """The blocks, widest spread first: the order in which a room's budget is spent."""
        return np.lexsort((self.low, -self.spread))

    def overtime(self, rooms: Rooms) -> float:
        durations = self.durations(rooms)
        return float(sum(max(durations[room].sum() - self.suite.session, 0) for room in rooms))

    def durations(self, rooms: Rooms) -> np.ndarray:
        """Durations at which the plan costs most. Budget that would add nothing is left unspent."""
        ranked = [np.array(sorted(room, key=lambda block: -self.spread[block])) for room in rooms]
        own = np.empty((len(rooms), self.levels))
        together = np.zeros((len(rooms) + 1, self.levels))
        for room, blocks in enumerate(ranked):
            excess = self.low[blocks].sum() - self.suite.session
            fill_profile(excess, self.spread[blocks], self.fraction, own[room])
            convolve(together[room], own[room], self.fraction, together[room + 1])
        durations = self.low.copy()
        level = self.levels - 1
        for room, blocks in reversed(list(enumerate(ranked))):
            options = np.arange(0, level + 1, stride(level, self.fraction))
            spent = int(options[np.argmax(own[room, options] + together[room, level - options])])
            amount = spent // 2 + spent % 2 * self.fraction if self.fraction else spent
            durations[blocks] += self.spread[blocks] * np.clip(
                amount - np.arange(len(blocks)), 0, 1
            )
            level -= spent
        return np.minimum(durations, self.high)

    def greatest_load(self, room: list[int]) -> float:
        """A room's load if the whole budget is spent on it."""
        shares = np.clip(self.usable_budget - np.arange(len(room)), 0, 1)
        return float(self.low[room].sum() + np.sort(self.spread[room])[::-1] @ shares)

    def least_overtime(self, count: int) -> float:
        return float(self._least_overtimes[count - 1])

    @cached_property
    def _least_overtimes(self) -> np.ndarray:
        """The bound for 1, 2, ... rooms.

        Give the blocks any sizes. Some j of m rooms hold at least j / m of the total size, and the
        whole budget can be spent on those, so the overtime is at least the least worst-case load
        of any such share of the blocks, less j sessions.
        """
        counts = np.arange(1, self.size + 1)[:, None]
        groups = np.hstack([np.minimum(_GROUP_SIZES, counts), (counts + 1) // 2, counts])
        loads = [
            self._least_load(self.low + weight * self.spread, groups / counts)
            for weight in _SPREAD_WEIGHTS
        ]
        shared = (np.max(loads, axis=0) - groups * self.suite.session).max(axis=1)
        return np.maximum(shared, self.overtime([[block] for block in range(self.size)]))

    def _least_load(self, sizes: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """A lower bound on the worst load of any blocks that hold `shares` of the total size.

        By duality (Bertsimas and Sim, 2003) a set's worst load is the least, over thresholds a, of
        budget * a + sum of low + max(spread - a, 0). For each a, relax to a fractional knapsack.
        """
        least = np.full(shares.shape, np.inf)
        sized = sizes > 0
        sizes = sizes[sized]
        for threshold in np.unique(np.append(self.spread, 0)):
            loads = self.padded(threshold)[sized]
            order = np.argsort(loads / sizes)
            held, load = (np.append(0, np.cumsum(values[order])) for values in (sizes, loads))
            knapsack = np.interp(shares * held[-1], held, load)
            least = np.minimum(least, self.usable_budget * threshold + knapsack)
        return least

    def padded(self, threshold: float) -> np.ndarray:
        """The lows, each with as much of its spread as exceeds `threshold`."""
        return self.low + np.maximum(self.spread - threshold, 0)


@kernel
def stride(level: int, fraction: float) -> int:
    """The step between the levels into which `level` may be split."""
    return 2 if fraction and level % 2 == 0 else 1


@kernel
def fill_profile(excess: float, spreads: np.ndarray, fraction: float, out: np.ndarray) -> None:
    """A room's profile, from its lowest load less the session and its spreads, widest first."""
    per_block = 2 if fraction else 1
    for whole in range(len(out) // per_block):
        spread = spreads[whole] if whole < len(spreads) else 0.0
        out[per_block * whole] = max(excess, 0.0)
        if fraction:
            out[2 * whole + 1] = max(excess + fraction * spread, 0.0)
        excess += spread


@kernel(inline="always")
def worst_split(first: np.ndarray, second: np.ndarray, level: int, fraction: float) -> float:
    """The most that `level` of budget can do to two profiles."""
    worst = 0.0
    for spent in range(0, level + 1, stride(level, fraction)):
        worst = max(worst, first[spent] + second[level - spent])
    return worst


@kernel
def convolve(first: np.ndarray, second: np.ndarray, fraction: float, out: np.ndarray) -> None:
    """The profile of two sets of rooms together. `out` may be `first`."""
    for level in range(len(out) - 1, -1, -1):
        out[level] = worst_split(first, second, level, fraction)
