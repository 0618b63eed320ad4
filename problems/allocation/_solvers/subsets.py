"""The exact optimum over scenarios, by a dynamic program over sets of blocks.

Cost every set as one room. Then, with R the blocks that are left once j rooms are filled,

    value[j][R] = min over S in R that holds R's last block of  cost[S] + value[j + 1][R - S].

Each room takes the last block left, so R < 2^(n - j), and all layers together take at most 3^n / 4
steps. Counting the rooms lets one program serve a free, capped or fixed number of them.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sdp._support.kernel import kernel
from sdp.problems._core.deadline import Deadline
from sdp.problems.allocation._model import (
    PROOF_TOLERANCE,
    Expected,
    Objective,
    RandomTurnover,
    Rooms,
    members,
)

# A call of a kernel does about this many steps, so that the deadline and Ctrl-C are noticed.
STEPS_PER_CALL = 100_000_000
# The loads of all sets of the first few blocks stay in the processor's cache.
_CACHED_LOADS = 65_536
# With fixed durations many plans tie. A charge this small, relatively, favours even loads.
_TIE_BREAK = 1e-11


def steps(objective: Expected) -> float:
    """The size of the job, in steps of the recursion; a vectorised sum counts for less."""
    size, scenarios = objective.durations.shape
    per_scenario = 40 if isinstance(objective, RandomTurnover) else 0.1
    return np.inf if size > 30 else 3.0**size / 4 + 2.0**size * scenarios * per_scenario


def solve(objective: Expected, start: Rooms, deadline: Deadline) -> Rooms | None:
    """The best plan, or None if the deadline passes first. The cost of `start` prunes the work."""
    ceiling = objective.cost(start)
    counts = objective.counts_within(ceiling)
    cost = _room_costs(objective, deadline)
    if cost is None:
        return None
    if objective.durations.shape[1] == 1:
        cost += _TIE_BREAK * ceiling * _squared_shares(objective.means)
    values = empty_layers(objective, counts)
    for used, lefts in batches(objective, cost, ceiling, STEPS_PER_CALL):
        if deadline.passed:
            return None
        _back_up(cost, values[used + 1], values[used], lefts)
    rooms: Rooms = []
    left = len(cost) - 1
    while left:
        room = _best_room(cost, values[len(rooms) + 1], left)
        rooms.append(members(room))
        left ^= room
    return rooms


def empty_layers(objective: Objective, counts: range, *shape: int) -> list[np.ndarray]:
    """`value[j]` for each j: the rent where no block is left, and infinite elsewhere."""
    size = objective.size
    layers = [np.full((1 << (size - used), *shape), np.inf) for used in range(counts[-1] + 1)]
    for used in counts:
        layers[used][0] = objective.suite.rent(used)
    return layers


def batches(
    objective: Objective, cost: np.ndarray, ceiling: float, steps_per_call: int
) -> Iterator[tuple[int, np.ndarray]]:
    """(j, sets left) from the last layer back to j = 1, given each set's `cost` as one room.

    A set is passed over if the other blocks cannot go in j rooms for `ceiling` or less: each
    further room takes at most a session off their overtime.
    """
    suite, counts = objective.suite, objective.counts_within(ceiling)
    for used in range(counts[-1] - 1, 0, -1):
        affordable = ceiling + (used - 1) * suite.session * suite.overtime
        affordable = affordable * (1 + PROOF_TOLERANCE) - suite.rent(max(counts[0], used + 1))
        of_others = cost[::-1][1 : 1 << (objective.size - used)]
        lefts = 1 + np.flatnonzero(of_others <= affordable)
        width = max(1, int(steps_per_call / 1.5 ** (objective.size - used)))
        for start in range(0, len(lefts), width):
            yield used, lefts[start : start + width]


def _squared_shares(durations: np.ndarray) -> np.ndarray:
    """The square of each set's share of the total load."""
    loads = np.zeros(1)
    for duration in durations:
        loads = np.append(loads, loads + duration)
    return (loads / (loads[-1] or 1)) ** 2


def _room_costs(objective: Expected, deadline: Deadline) -> np.ndarray | None:
    """The cost of the overtime of each set of blocks."""
    size, scenarios = objective.durations.shape
    split = min(size, max(_CACHED_LOADS // scenarios, 1).bit_length() - 1)
    excess = np.full((1, scenarios), -objective.suite.session)
    for durations in objective.durations[:split]:
        excess = np.concatenate([excess, excess + durations])
    cost = np.empty((1 << (size - split), 1 << split))
    for others, row in enumerate(cost):
        if deadline.passed:
            return None
        if isinstance(objective, RandomTurnover):
            _sum_with_turnover(objective, excess, [split + i for i in members(others)], row)
        else:
            _sum_overtime(excess, objective.durations[split:], others, row)
    cost *= objective.suite.overtime / scenarios
    return cost.ravel()


def _sum_with_turnover(
    objective: RandomTurnover, excess: np.ndarray, others: list[int], out: np.ndarray
) -> None:
    """As `_sum_overtime`, taking together the sets that have as many cases."""
    first = np.arange(len(out).bit_length() - 1)
    cases = (np.arange(len(out))[:, None] >> first & 1) @ objective.cases[first]
    cases += objective.cases[others].sum()
    load = objective.durations[others].sum(axis=0)
    for count in np.unique(cases).tolist():
        alike = cases == count
        out[alike] = objective.overtime_given(excess[alike] + load, max(count - 1, 0)).sum(axis=1)


@kernel(fastmath={"reassoc", "nsz"})
def summed_excess(first: np.ndarray, second: np.ndarray) -> float:
    """The sum of the positive entries of `first + second`."""
    total = 0.0
    for scenario in range(len(first)):
        excess = first[scenario] + second[scenario]
        total += excess if excess > 0 else 0.0
    return total


@kernel
def _sum_overtime(excess: np.ndarray, durations: np.ndarray, mask: int, out: np.ndarray) -> None:
    load = np.zeros(excess.shape[1])
    for block in range(len(durations)):
        if mask >> block & 1:
            for scenario in range(len(load)):
                load[scenario] += durations[block, scenario]
    for row in range(len(out)):
        out[row] = summed_excess(excess[row], load)


@kernel
def last_block(mask: int) -> int:
    """The highest bit of `mask`."""
    while mask & (mask - 1):
        mask &= mask - 1
    return mask


@kernel
def _back_up(cost: np.ndarray, after: np.ndarray, out: np.ndarray, lefts: np.ndarray) -> None:
    for left in lefts:
        others = left ^ last_block(left)
        best = cost[left] + after[0]
        rest = others
        while rest:
            best = min(best, cost[np.uint64(left ^ rest)] + after[np.uint64(rest)])
            rest = (rest - 1) & others
        out[left] = best


@kernel
def _best_room(cost: np.ndarray, after: np.ndarray, left: int) -> int:
    others = left ^ last_block(left)
    best, rest = 0, others
    while rest:
        if cost[left ^ rest] + after[rest] < cost[left ^ best] + after[best]:
            best = rest
        rest = (rest - 1) & others
    return left ^ best
