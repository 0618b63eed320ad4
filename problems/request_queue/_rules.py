"""Herring's heuristics. A rule places cases for many states at once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sdp import Solution
from sdp._interface import Batch, Vectorised
from sdp._support.kernel import kernel
from sdp.problems.request_queue._inputs import Suite
from sdp.problems.request_queue._knapsack import fill_knapsack, unpack_knapsack
from sdp.problems.request_queue._model import Names
from sdp.problems.request_queue._thresholds import recursion, reserves

PRIORITIES = ("duration", "ratios", "threshold-first")
Array = Any
# Takes the stage, and (n, S) free, (n, S) held and (n, K) queued. Gives (n, S, K) cases to place.
Place = Callable[[int, np.ndarray, np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Rule:
    place: Place
    reserves: np.ndarray  # (T, S) units that it holds back

    def as_policy(self, suite: Suite) -> dict[Any, Any]:
        """The same rule, for `sdp.evaluate` on the model."""
        names = Names(suite)

        def units(batch: Batch, variables: list[str]) -> np.ndarray:
            zeros = np.zeros(batch.size, np.int64)
            return np.stack([batch.codes.get(name, zeros) for name in variables], axis=1)

        def choose(batch: Batch) -> list[np.ndarray]:
            state = (units(batch, group) for group in (names.free, names.held, names.queue))
            return list(self.place(batch.t or 0, *state).reshape(batch.size, -1).T)

        return {tuple(name for room in names.place for name in room): Vectorised(choose, ())}


def solution_rule(suite: Suite, solution: Solution, reserved: np.ndarray) -> Rule:
    names = Names(suite)

    def place(t: int, free: np.ndarray, held: np.ndarray, queue: np.ndarray) -> np.ndarray:
        rows = []
        for lists in zip(suite.hours(free), suite.hours(held), np.minimum(queue, suite.queue_caps)):
            state = dict(
                zip(names.free + names.held + names.queue, (v for part in lists for v in part))
            )
            action = solution.action(t, **{name: state[name] for name in solution.state})
            rows.append([[action[name] for name in room] for room in names.place])
        return np.array(rows)

    return Rule(place, reserved)


def threshold_rule(suite: Suite, held: np.ndarray, priority: str) -> Rule:
    """Fill each room down to its reserve. Rooms take turns, the dearest to leave idle first."""
    turns = np.argsort(-suite.idle, kind="stable")

    def place(t: int, free: np.ndarray, _: np.ndarray, queue: np.ndarray) -> np.ndarray:
        placed, queue = np.zeros((*free.shape, len(suite.size)), np.int64), queue.copy()
        last_day = t == suite.stages - 1
        for room in turns:
            targets = np.maximum(free[:, room] - held[t, room], 0)
            order = _preference(suite, t, room, priority)
            if priority == "threshold-first":
                worth = (suite.deferral[t] + suite.idle[room] * suite.size) * last_day
                by_count = np.outer(worth, np.arange(suite.capacity[room] + 1))
                cases = _pack_each(targets, queue, suite.size, order, by_count)
                if suite.as_tabulated and not last_day:
                    cases[(targets - cases @ suite.size) * suite.unit >= 2] = 0
                placed[:, room] = cases
            else:
                for k in order:
                    placed[:, room, k] = np.minimum(queue[:, k], targets // suite.size[k])
                    targets -= placed[:, room, k] * suite.size[k]
            queue -= placed[:, room]
        return placed

    return Rule(place, held)


def _preference(suite: Suite, t: int, room: int, priority: str) -> np.ndarray:
    """The case types, most preferred first. No blocking is left to pay on the day of surgery."""
    if priority == "duration":
        return suite.longest_first
    ratios = [
        (costs / suite.size).round(12) for costs in (suite.blocking[t, room], suite.deferral[t])
    ]
    return np.lexsort([-key for key in (suite.size, *ratios)])


@kernel
def _pack_each(targets: Array, queue: Array, size: Array, order: Array, worth: Array) -> Array:
    """For each state the cases of most worth within its target, then of most time."""
    cases, table = np.zeros_like(queue), np.empty((len(size) + 1, targets.max() + 1))
    for n in range(len(targets)):
        if targets[n] and queue[n].any():
            fill_knapsack(queue[n], size, order, worth, table)
            units = 0
            for more in range(1, targets[n] + 1):
                units = more if table[-1, more] >= table[-1, units] - 1e-9 else units
            unpack_knapsack(size, order, worth, table, units, cases[n])
    return cases


def slowest_ascent(suite: Suite) -> Rule:
    """Rooms ask for cases down to their thresholds; the room that minds least goes short."""
    held, loss = reserves(suite, "smart"), np.abs(recursion(suite)[1])
    loss[-1] = suite.idle[:, None]

    def place(t: int, free: np.ndarray, _: np.ndarray, queue: np.ndarray) -> np.ndarray:
        return _ration(np.maximum(free - held[t], 0), free, queue[:, 0].copy(), loss[t])[:, :, None]

    return Rule(place, held)


@kernel
def _ration(asked: Array, free: Array, queue: Array, loss: Array) -> Array:
    for n in range(len(asked)):
        for _ in range(asked[n].sum() - queue[n]):
            least, pick = np.inf, 0
            for room in range(asked.shape[1]):
                if asked[n, room] and loss[room, free[n, room] - asked[n, room] + 1] < least:
                    least, pick = loss[room, free[n, room] - asked[n, room] + 1], room
            asked[n, pick] -= 1
    return asked
