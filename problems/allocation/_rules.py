"""Rules of thumb: longest processing time first, and the paper's rule for the budget."""

from __future__ import annotations

import heapq
import math

import numpy as np

from sdp.problems.allocation._inputs import LIMIT_LEVELS
from sdp.problems.allocation._model import Expected, Objective, Rooms, Suite, beats


def longest_first(means: np.ndarray, count: int) -> Rooms:
    """Each block, longest first, into the emptiest of `count` rooms."""
    rooms: Rooms = [[] for _ in range(count)]
    # Whether a room is in use breaks ties, so that blocks of no length leave no room empty.
    emptiest = [(0.0, False, room) for room in range(count)]
    for block in np.argsort(-means, kind="stable").tolist():
        load, _, room = emptiest[0]
        rooms[room].append(block)
        heapq.heapreplace(emptiest, (load + float(means[block]), True, room))
    return rooms


def best_over_counts(objective: Objective) -> Rooms:
    """The rule's plan for the number of rooms that `objective` favours; the fewest in a tie."""
    plans: dict[int, Rooms] = {}
    costs: dict[int, float] = {}
    for count, floor in sorted(objective.floors.items(), key=lambda entry: entry[1]):
        if costs and beats(min(costs.values()), floor):
            break
        plans[count] = longest_first(objective.means, count)
        costs[count] = objective.cost(plans[count])
    least = min(costs.values())
    return plans[min(count for count, cost in costs.items() if not beats(least, cost))]


def on_means(suite: Suite, means: np.ndarray) -> Expected:
    """The problem in which every block takes its mean."""
    return Expected(suite, np.array(means, dtype=float)[:, None])


def budget_rule(objective: Expected) -> float:
    """Section 6.1: where the newsvendor's quantile of the total lies between the total's limits."""
    suite = objective.suite
    if suite.room_cost >= suite.overtime * suite.session:
        return 0.0
    level = 1 - suite.room_cost / (suite.overtime * suite.session)
    totals = objective.durations.sum(axis=0)
    low, high, allotted = np.quantile(totals, [*LIMIT_LEVELS, level], method="inverted_cdf")
    share = (allotted - low) / (high - low) if high > low else 0.0
    return float(np.clip(math.sqrt(objective.size) * share, 0, objective.size))
