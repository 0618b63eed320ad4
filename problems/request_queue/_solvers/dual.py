"""The Lagrangian dual of the best plan for one tree of arrivals.

A plan pays the true costs and a penalty for its foresight: on each morning, the value that it
expected the evening before less the value that it finds. Rearranged, that is the first morning's
value, which is left out here, and for each morning the true costs plus the rise in value that its
placements cause. With a price on each queue of each morning, every room has a shortest path.

Deferral is the lesser of two linear costs. `limit` says which one a type pays on a morning.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from sdp._support.kernel import kernel
from sdp.problems.request_queue._solvers.tree import Routes, Tree

# What limits the deferred cases: those that wait, or the places free. If unknown, none is charged.
QUEUE, UNKNOWN, PLACES = 1, 0, -1
_MOMENTUM = 0.8
Array = Any


@kernel
def ascend(
    tree: Tree, routes: Routes, limit: Array, prices: Array, steps: Array
) -> tuple[float, Array, Array]:
    """Subgradient steps from `prices`: the best dual, its prices, and the mean cases waiting."""
    best, kept, prices = -np.inf, prices.copy(), prices.copy()
    waiting, mean, direction = (
        np.zeros(prices.shape),
        np.zeros(prices.shape),
        np.zeros(prices.shape),
    )
    # A branch moves the earlier days less than the trunk does, so it can take longer steps.
    reach = tree.chance**-0.7
    for taken in range(len(steps)):
        value = _dual(tree, routes, limit, prices, waiting)
        for j, k in np.ndindex(prices.shape):
            kept[j, k] = prices[j, k] if value > best else kept[j, k]
            mean[j, k] += (waiting[j, k] - mean[j, k]) * 2 / (taken + 2)
            direction[j, k] += (waiting[j, k] - direction[j, k]) * (1 - _MOMENTUM)
            prices[j, k] = max(prices[j, k] - steps[taken] * reach[j] * direction[j, k], 0.0)
        best = max(best, value)
    return best, kept, mean


@kernel
def _dual(tree: Tree, routes: Routes, limit: Array, prices: Array, waiting: Array) -> float:
    """Also fills `waiting` with the cases that the rooms' best paths leave in each queue."""
    mornings, width = routes.most_free.shape[1:]
    joining, loads, last_case, places = _case_costs(tree, limit, prices, width)
    after, picks = np.empty((mornings, width, width)), np.empty((mornings, width, width), np.uint8)
    value = 0.0
    for j, k in np.ndindex(joining.shape):
        value += tree.chance[j] * joining[j, k] * tree.secondary[j, k]
        waiting[j, k] = tree.secondary[j, k]
    for room in range(len(routes.capacity)):
        value += _best_path(tree, routes, room, joining, loads, places, after, picks)
        _follow(tree, routes, room, picks, last_case, waiting)
    for j, k in np.ndindex(mornings - 1, len(tree.size)):
        waiting[j + 1, k] += waiting[tree.parent[j + 1], k]
    return value


@kernel
def _case_costs(tree: Tree, limit: Array, prices: Array, width: int) -> Any:
    """By morning: what a case costs that joins the queue for good; the cheapest mix of cases for
    each load, with the last case of that mix; and the deferral charged on each free time."""
    mornings, size = len(tree.parent), tree.size
    joining, places = np.zeros(prices.shape), np.zeros((mornings, width))
    loads, last_case = np.full((mornings, width), np.inf), np.zeros((mornings, width), np.int64)
    for j in range(mornings - 1, -1, -1):
        loads[j, 0] = 0.0
        for k in range(len(size)):
            rate, before = tree.deferral[j, k], tree.queued[0, j, k]
            joining[j, k] += tree.queued[1, j, k] - before - prices[j, k]
            joining[j, k] += rate * (limit[j, k] == QUEUE)
            placing = -joining[j, k] - before - rate * (limit[j, k] == PLACES)
            if j:
                joining[tree.parent[j], k] += tree.chance[j] * joining[j, k]
            for free in range(width if limit[j, k] == PLACES else 0):
                places[j, free] += rate * (free // size[k])
            for units in range(size[k], width):
                if loads[j, units - size[k]] + placing < loads[j, units]:
                    loads[j, units], last_case[j, units] = loads[j, units - size[k]] + placing, k
    return joining, loads, last_case, places


@kernel
def _best_path(
    tree: Tree,
    routes: Routes,
    room: int,
    joining: Array,
    loads: Array,
    places: Array,
    after: Array,
    picks: Array,
) -> float:
    """One room's least cost. Fills picks[morning, total, free] with the units that it takes."""
    most_free, frees, totals = routes.most_free[room], routes.free[room], routes.total[room]
    morning, later = routes.values[0, room], routes.values[1, room]
    overflow, ahead, (mornings, width) = routes.overflow[room], routes.ahead, loads.shape
    before, spilled = np.empty((width, width)), np.empty(width)
    for j in range(mornings):
        for total in range(width):
            for left in range(most_free[j, total] + 1):
                after[j, total, left] = (
                    later[j, left] + ahead[tree.stage[j], room, left, total - left]
                )
    for j in range(mornings - 1, -1, -1):
        t, up = tree.stage[j], tree.parent[j]
        for total in range(width):
            for free in range(most_free[j, total] + 1):
                least, pick = after[j, total, free], 0
                for units in range(1, free + 1 if t >= routes.opens[room] else 1):
                    # Unsigned positions spare the check for negative ones.
                    cost = loads[j, np.uint64(units)] + after[j, total, np.uint64(free - units)]
                    pick, least = units if cost < least else pick, min(least, cost)
                picks[j, total, free] = pick
                least -= morning[j, free] + ahead[t, room, free, total - free]
                before[total, free] = least + places[j, free]
        spilled[:] = 0.0
        for k in range(joining.shape[1]):
            for left in range(width if overflow[j, k, 0] else 0):
                spilled[left] += overflow[j, k, left] * joining[j, k]
        for total in range(width if j else 0):
            for left in range(most_free[up, total] + 1):
                found = before[totals[j, total, left], frees[j, left]]
                after[up, total, left] += tree.chance[j] * (spilled[left] + found)
    return before[routes.capacity[room], routes.capacity[room]]


@kernel
def _follow(
    tree: Tree, routes: Routes, room: int, picks: Array, last_case: Array, change: Array
) -> None:
    """Add to change[morning, type] what a room's path brings to the queue, less what it takes."""
    totals, lefts = np.empty((2, len(picks)), np.int64)
    total = free = routes.capacity[room]
    for j in range(len(picks)):
        if j:
            left = lefts[tree.parent[j]]
            total = np.int64(routes.total[room, j, totals[tree.parent[j]], left])
            free = np.int64(routes.free[room, j, left])
            for k in range(len(tree.size)):
                change[j, k] += routes.overflow[room, j, k, left]
        units = np.int64(picks[j, total, free])
        totals[j], lefts[j] = total, free - units
        while units:
            change[j, last_case[j, units]] -= 1
            units -= tree.size[last_case[j, units]]
