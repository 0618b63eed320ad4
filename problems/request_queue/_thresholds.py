"""How much of each room to reserve on each day.

Herring's Theorem 3.1, for one room and unit cases, with h the deferral and r the blocking cost:

    G_j(n) = -h_j + r_j P[T_j >= n] + sum over i = 1..Y_(j-1) of P[T_j = n - i] G_(j-1)(i)

G_j(n) is the gain from reserving an n-th unit on day j. Y_0 = 0, and Y_j is one less than the first
n with G_j(n) < 0. Reserving Y_j is optimal if blocking never gets dearer toward the day of surgery.
"""

from __future__ import annotations

import numpy as np

from sdp.problems.request_queue._arrivals import cut, poisson, total_units
from sdp.problems.request_queue._inputs import Suite, means

KINDS = ("greedy", "day-to-day", "cumulative", "smart")


def theorem_applies(suite: Suite) -> bool:
    """Whether the recursion is optimal for each room on its own, from its release day on."""
    rooms = enumerate(suite.opens)
    return suite.unit_cases and all(
        np.all(np.diff(suite.blocking[t:, s, 0]) <= 0) for s, t in rooms
    )


def reserves(suite: Suite, kind: str) -> np.ndarray:
    """(T, S) units to reserve: at most the room, and all of it before its release day."""
    demand = means(suite.primary) @ suite.size
    if kind == "smart":
        reserved = recursion(suite)[0]
    else:
        ahead = {
            "greedy": 0 * demand,
            "day-to-day": demand,
            "cumulative": demand[::-1].cumsum(0)[::-1],
        }
        reserved = np.ceil(ahead[kind] - 1e-9).astype(np.int64)
    return within_rooms(suite, reserved)


def within_rooms(suite: Suite, reserved: np.ndarray) -> np.ndarray:
    closed = np.arange(suite.stages)[:, None] < suite.opens
    return np.where(closed, suite.capacity, np.minimum(reserved, suite.capacity))


def per_unit(costs: np.ndarray, arrivals: np.ndarray, size: np.ndarray) -> float:
    """The cost of a unit of time in the expected mix of cases; with none, in an even mix."""
    weights = arrivals if arrivals.any() else np.ones(len(size))
    return float(costs @ weights / (size @ weights))


def recursion(suite: Suite) -> tuple[np.ndarray, np.ndarray]:
    """Y as (T, S), and G as (T, S, largest room + 1). Several case types count by their time."""
    top, arrivals = int(suite.capacity.max()), means(suite.primary)
    reserved = np.zeros(arrivals.shape[:2], np.int64)
    gain = np.zeros((*reserved.shape, top + 1))
    for room in range(len(suite.capacity)):
        for t in reversed(range(suite.stages - 1)):
            mix = arrivals[t, room]
            if suite.as_tabulated:
                demand = cut(poisson(mix @ suite.size), top)
            else:
                demand = total_units(suite.primary[t, room], suite.size, top)
            at_least = demand[::-1].cumsum()[::-1]
            carried = np.convolve(demand, gain[t + 1, room, : reserved[t + 1, room] + 1])[: top + 1]
            blocking = per_unit(suite.blocking[t, room], mix, suite.size)
            today = blocking * at_least - per_unit(suite.deferral[t], mix, suite.size) + carried
            gain[t, room, 1:] = today[1:]
            reserved[t, room] = np.argmax(np.append(today[1:] < 0, True))
    return reserved, gain
