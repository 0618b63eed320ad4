"""Herring's heuristics. A rule places cases for many states at once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import chain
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
    reserves: np.ndarray  # (T, S) units that it keeps in reserve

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
    return Rule(partial(_follow_solution, suite, solution), reserved)


def _follow_solution(
    suite: Suite, solution: Solution, t: int, free: Array, held: Array, queue: Array
) -> np.ndarray:
    names, rows = Names(suite), []
    for lists in zip(suite.hours(free), suite.hours(held), np.minimum(queue, suite.queue_caps)):
        state = dict(zip(names.free + names.held + names.queue, chain(*lists)))
        action = solution.action(t, **{name: state[name] for name in solution.state})
        rows.append([[action[name] for name in room] for room in names.place])
    return np.array(rows)


def threshold_rule(suite: Suite, reserved: np.ndarray, priority: str) -> Rule:
    """Fill each room down to its reserve. Rooms take turns, the dearest to leave idle first."""
    orders = _preferences(suite, priority)
    return Rule(partial(_fill_to_reserves, suite, reserved, priority, orders), reserved)


def table_rule(suite: Suite, reserved: np.ndarray) -> Rule:
    """How a table of thresholds is followed when no priority is named."""
    return threshold_rule(suite, reserved, "threshold-first")


def _fill_to_reserves(
    suite: Suite,
    reserved: Array,
    priority: str,
    orders: Array,
    t: int,
    free: Array,
    _: Array,
    queue: Array,
) -> np.ndarray:
    turns, targets = np.argsort(-suite.idle, kind="stable"), np.maximum(free - reserved[t], 0)
    if priority != "threshold-first":
        return _fill_in_order(targets, queue, suite.size, turns, orders[t])
    last_day = t == suite.stages - 1
    worth = (suite.deferral[t] + suite.idle[:, None] * suite.size) * last_day
    by_count = worth[:, :, None] * np.arange(suite.capacity.max() + 1)
    too_short = 2 / suite.unit - 1e-9 if suite.as_tabulated and not last_day else np.inf
    return _pack(targets, queue, suite.size, turns, orders[t], by_count, too_short)


def _preferences(suite: Suite, priority: str) -> np.ndarray:
    """(T, S, K): the case types, most preferred first. On day 0 no blocking is left to pay."""
    if priority == "duration":
        return np.tile(suite.longest_first, (*suite.blocking.shape[:2], 1))
    ratios = [(costs / suite.size).round(12) for costs in (suite.blocking, suite.deferral[:, None])]
    return np.lexsort([-key for key in np.broadcast_arrays(suite.size, *ratios)])


def _preference(suite: Suite, t: int, room: int, priority: str) -> np.ndarray:
    """Results of the first release that were saved with cloudpickle call this by name."""
    return _preferences(suite, priority)[t, room]


@kernel
def _fill_in_order(targets: Array, queue: Array, size: Array, turns: Array, orders: Array) -> Array:
    placed, queue = np.zeros((*targets.shape, len(size)), np.int64), queue.copy()
    for n in range(len(targets)):
        for room in turns:
            for k in orders[room]:
                placed[n, room, k] = min(queue[n, k], targets[n, room] // size[k])
                targets[n, room] -= placed[n, room, k] * size[k]
                queue[n, k] -= placed[n, room, k]
    return placed


@kernel
def _pack(
    targets: Array,
    queue: Array,
    size: Array,
    turns: Array,
    orders: Array,
    worth: Array,
    too_short: float,
) -> Array:
    """Each room takes the cases of most worth within its target, then of most time.

    It takes none if they would miss the target by `too_short`.
    """
    placed, queue = np.zeros((*targets.shape, len(size)), np.int64), queue.copy()
    tables = np.empty((len(size) + 1) * worth.shape[2])
    for n in range(len(targets)):
        for room in turns:
            target, most = targets[n, room], 0
            for k in range(len(size) if target else 0):
                most += queue[n, k] * size[k] * (size[k] <= target)
            if most == 0:
                continue
            most, units = min(most, target), 0
            table = tables[: (len(size) + 1) * (most + 1)].reshape(-1, most + 1)
            fill_knapsack(queue[n], size, orders[room], worth[room], table)
            for more in range(1, most + 1):
                units = more if table[-1, more] >= table[-1, units] - 1e-9 else units
            if target - units < too_short:
                unpack_knapsack(size, orders[room], worth[room], table, units, placed[n, room])
                for k in range(len(size)):
                    queue[n, k] -= placed[n, room, k]
    return placed


def slowest_ascent(suite: Suite) -> Rule:
    """Rooms ask for cases down to their thresholds; the room that minds least goes short."""
    reserved, loss = reserves(suite, "smart"), np.abs(recursion(suite)[1])
    loss[-1] = suite.idle[:, None]
    return Rule(partial(_ask_and_ration, reserved, loss), reserved)


def _ask_and_ration(
    reserved: Array, loss: Array, t: int, free: Array, _: Array, queue: Array
) -> Array:
    return _ration(np.maximum(free - reserved[t], 0), free, queue[:, 0].copy(), loss[t])[:, :, None]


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
