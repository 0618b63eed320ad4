"""Trees of arrivals, and where each room can go in one.

A tree is one run up to the morning before surgery, which then branches into several last days.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sdp._support.kernel import kernel
from sdp.problems.request_queue._dynamics import admit
from sdp.problems.request_queue._inputs import Suite
from sdp.problems.request_queue._solvers.prices import Prices
from sdp.problems.request_queue._solvers.slack import lowest_slack

Array = Any


class Tree(NamedTuple):
    """J mornings, each after its parent, with the values that the prices give them."""

    parent: Array  # (J,)
    chance: Array  # (J,)
    stage: Array  # (J,)
    slack: Array  # (J,)
    size: Array  # (K,)
    deferral: Array  # (J, K)
    secondary: Array  # (J, K): the cases that have joined the queue since the parent
    queued: Array  # (2, J, K): the value of a queued case, before the day's placements and after


class Routes(NamedTuple):
    """Each room in a tree. Its state is its free units and its total, which is free plus held."""

    capacity: Array  # (S,)
    opens: Array  # (S,)
    values: Array  # (2, S, J, free): before the day's placements and after
    ahead: Array  # (T, S, free, held)
    most_free: Array  # (S, J, total): -1 where the total cannot occur
    # The rest is by the free units that the parent's placements left.
    free: Array  # (S, J, left)
    total: Array  # (S, J, the parent's total, left)
    overflow: Array  # (S, J, K, left): the primary cases that have joined the queue


def grow(suite: Suite, prices: Prices, primary: Array, secondary: Array) -> tuple[Tree, Routes]:
    """Arrivals are (J, S, K) and (J, K): none, then the trunk's by day, then the branches'."""
    number, trunk, width = np.arange(len(primary)), suite.stages - 1, prices.ahead.shape[2]
    stage = np.minimum(number, trunk)
    parent = np.maximum(stage - 1, 0)
    fall = (primary.sum(axis=1) + secondary) @ suite.size
    slack = suite.capacity.sum() - fall[:trunk].cumsum()[parent] - fall
    column = np.maximum(slack - lowest_slack(suite), 0)
    values = np.array([table[stage, :, :, column] for table in (prices.morning, prices.later)])
    chance = np.where(number < trunk, 1, 1 / (len(number) - trunk))
    queued, rooms = values[:, :, -1, width:].copy(), values[:, :, :-1, :width].swapaxes(1, 2).copy()
    tree = Tree(parent, chance, stage, slack, suite.size, suite.deferral[stage], secondary, queued)
    moves = _reach(tree, primary, suite.longest_first, suite.capacity, width)
    return tree, Routes(suite.capacity, suite.opens, rooms, prices.ahead, *moves)


@kernel
def _reach(tree: Tree, primary: Array, order: Array, capacity: Array, width: int) -> Any:
    rooms, mornings, size = len(capacity), len(tree.parent), tree.size
    most_free = np.full((rooms, mornings, width), -1, np.int16)
    frees = np.zeros((rooms, mornings, width), np.uint8)
    totals = np.zeros((rooms, mornings, width, width), np.uint8)
    overflow = np.zeros((rooms, mornings, len(size), width), np.int16)
    for room, units in enumerate(capacity):
        most_free[room, 0, units] = units
        for j, total in np.ndindex(mornings, units + 1):
            for left in range(most_free[room, tree.parent[j], total] + 1 if j else 0):
                free, held, unclaimed = left, total - left, total
                for k in order:
                    fit, would, overlap = admit(free, unclaimed, primary[j, room, k], size[k])
                    overflow[room, j, k, left] = primary[j, room, k] - fit
                    free, held = free - size[k] * fit, held - overlap
                    unclaimed -= size[k] * would
                # Held time no longer matters on the day of surgery, so one total serves for all.
                after = units if tree.stage[j] == tree.stage[-1] else free + held
                frees[room, j, left], totals[room, j, total, left] = free, after
                most_free[room, j, after] = max(most_free[room, j, after], free)
    return most_free, frees, totals, overflow
