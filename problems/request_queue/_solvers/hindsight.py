"""A lower bound on the best plan for one tree of arrivals, by branch and bound.

A type's deferred cases are the fewer of those that wait and the places that are free. The places
less the queue never rise, so under any plan each type switches from the first to the second once.
The search branches on those days, and `dual` bounds each branch. It can stop at any point.
The tree's last days are too many to branch on, so they pay only the deferral that is certain.
"""

from __future__ import annotations

import heapq
from dataclasses import dataclass, field

import numpy as np

from sdp.problems.request_queue._inputs import Suite
from sdp.problems.request_queue._solvers.dual import PLACES, QUEUE, UNKNOWN, ascend
from sdp.problems.request_queue._solvers.prices import Prices
from sdp.problems.request_queue._solvers.tree import Routes, Tree

# Subgradient steps, in units of the prices' heat.
FIRST_STEPS = np.geomspace(0.6, 0.04, 200)
_BRANCH_STEPS = np.geomspace(0.25, 0.05, 20)
_LAST_STEPS = np.geomspace(0.15, 0.005, 200)
_LAST_GAIN = 0.3  # a branch that cannot be split is polished until it gains less


@dataclass(order=True)
class _Branch:
    bound: float
    limit: np.ndarray = field(compare=False)  # (J, K), as `dual` takes it
    prices: np.ndarray = field(compare=False)
    waiting: np.ndarray = field(compare=False)
    polished: bool = field(default=False, compare=False)


def least_cost(suite: Suite, prices: Prices, tree: Tree, routes: Routes, steps: int) -> float:
    """No plan for the tree costs less, its penalty included. Takes about `steps` of the dual."""
    trunk = (tree.stage < suite.stages - 1)[:, None]

    def explore(start: _Branch, limit: np.ndarray, lengths: np.ndarray) -> _Branch:
        nonlocal steps
        # A price can take up a change in a queue's charge, so that a branch starts where it left.
        shift = tree.deferral * (1.0 * (limit == QUEUE) - (start.limit == QUEUE))
        moved = np.maximum(start.prices + shift, 0)
        bound, best, waiting = ascend(tree, routes, limit, moved, lengths * prices.heat)
        steps -= len(lengths)
        return _Branch(max(bound, start.bound), limit, best, waiting)

    known = _known_limits(suite, tree)
    no_charge = np.full_like(known, UNKNOWN)
    start = _Branch(-np.inf, no_charge, tree.queued[1] - tree.queued[0], np.zeros(known.shape))
    branches = [explore(start, known, FIRST_STEPS)]
    while steps > 0:
        lowest = heapq.heappop(branches)
        at_stake = (
            trunk * (lowest.limit == UNKNOWN) * tree.deferral * (lowest.waiting.clip(0) + 1e-3)
        )
        if at_stake.any():
            children = [
                explore(lowest, half, _BRANCH_STEPS) for half in _halves(lowest.limit, at_stake)
            ]
        elif lowest.polished:
            return prices.value + lowest.bound
        else:
            children = [explore(lowest, lowest.limit, _LAST_STEPS)]
            children[0].polished = children[0].bound < lowest.bound + _LAST_GAIN * prices.heat
        for child in children:
            heapq.heappush(branches, child)
    return prices.value + branches[0].bound


def _known_limits(suite: Suite, tree: Tree) -> np.ndarray:
    """What the slack alone settles. Each room wastes less than a case's length of its free time."""
    waste = np.minimum(suite.capacity[:, None], suite.size - 1).sum(axis=0)
    otherwise = PLACES if len(suite.size) == 1 else UNKNOWN
    known = np.where(tree.slack[:, None] > waste - suite.size, QUEUE, UNKNOWN)
    return np.where((known == UNKNOWN) & (tree.slack[:, None] <= 0), otherwise, known)


def _halves(limit: np.ndarray, at_stake: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The type with the most deferral uncharged switches after some morning, or by then."""
    k = at_stake.sum(axis=0).argmax()
    running = at_stake[:, k].cumsum()
    morning = np.searchsorted(running, running[-1] / 2)
    late, early = limit.copy(), limit.copy()
    late[: morning + 1, k], early[morning:, k] = QUEUE, PLACES
    return late, early
