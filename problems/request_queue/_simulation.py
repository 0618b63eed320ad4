"""The days run forward, with nothing capped: for suites too large to solve, and for sample paths.

`sdp.simulate` gives the same means from the Model. This is quicker where there are hundreds of
steps in a day, as it takes each day in one compiled pass.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from sdp._support.kernel import kernel
from sdp.problems.request_queue._dynamics import admit, blocked
from sdp.problems.request_queue._inputs import Suite
from sdp.problems.request_queue._rules import Place

_RUNS_AT_ONCE = 2000
Array = Any
register_jitable(admit)
register_jitable(blocked)


class Day(NamedTuple):
    """One day of n runs. The state is that of the morning."""

    free: np.ndarray  # (n, S)
    held: np.ndarray  # (n, S)
    queue: np.ndarray  # (n, K)
    placed: np.ndarray  # (n, S, K)
    deferred: np.ndarray  # (n, K)
    primary: np.ndarray  # (n, S, K)
    blocked: np.ndarray  # (n, S, K)
    secondary: np.ndarray  # (n, K)
    cost: np.ndarray  # (n,)


def total_costs(
    suite: Suite, place: Place, runs: int, seed: int, advance: Callable[[int], Any] | None = None
) -> np.ndarray:
    """(runs,). A seed gives every rule the same arrivals. `advance` is told of runs times days."""
    random, totals = np.random.default_rng(seed), np.zeros(runs)
    for done in range(0, runs, _RUNS_AT_ONCE):
        batch = totals[done : done + _RUNS_AT_ONCE]
        for day in run_days(suite, place, len(batch), random):
            batch += day.cost
            if advance:
                advance(len(batch))
    return totals


def run_days(suite: Suite, place: Place, runs: int, random: np.random.Generator) -> Iterator[Day]:
    free = np.tile(suite.capacity, (runs, 1))
    state = free, np.zeros_like(free), np.zeros((runs, len(suite.size)), np.int64)
    for t in range(suite.stages):
        placed = place(t, *state)
        primary, secondary = draw_arrivals(suite, t, runs, random)
        after, deferred, turned_away = next_morning(suite, *state, placed, primary, secondary)
        cost = day_cost(suite, t, after[0], deferred, turned_away)
        yield Day(*state, placed, deferred, primary, turned_away, secondary, cost)
        state = after


def day_cost(suite: Suite, t: int, free: Array, deferred: Array, turned_away: Array) -> np.ndarray:
    """(runs,). `free` is the time left at the end of the day."""
    blocking = turned_away.reshape(len(free), -1) @ suite.blocking[t].ravel()
    idle = free @ suite.idle if t == suite.stages - 1 else 0
    return deferred @ suite.deferral[t] + blocking + idle


def draw_arrivals(
    suite: Suite, t: int, runs: int, random: np.random.Generator
) -> tuple[Array, Array]:
    """(runs, S, K) primary cases and (runs, K) secondary ones."""
    return _draw(suite.primary[t], runs, random), _draw(suite.secondary[t], runs, random)


def next_morning(
    suite: Suite,
    free: Array,
    held: Array,
    queue: Array,
    placed: Array,
    primary: Array,
    secondary: Array,
) -> tuple[tuple[Array, Array, Array], Array, Array]:
    """The state after a day, and the cases that were deferred and blocked in it."""
    free, held, queue = free.copy(), held.copy(), queue.copy()
    deferred, turned_away = _one_day(
        free, held, queue, placed, primary, suite.size, suite.longest_first, suite.blocking_weight
    )
    return (free, held, queue + secondary), deferred, turned_away


def _draw(laws: np.ndarray, runs: int, random: np.random.Generator) -> np.ndarray:
    running = laws.reshape(-1, laws.shape[-1]).cumsum(axis=1)
    uniforms = random.random((runs, len(running)))
    return _invert(running / running[:, -1:], uniforms).reshape(runs, *laws.shape[:-1])


@kernel
def _invert(running: Array, uniforms: Array) -> Array:
    counts = np.zeros(uniforms.shape, np.int64)
    for n in range(len(uniforms)):
        for law in range(len(running)):
            while running[law, counts[n, law]] <= uniforms[n, law]:
                counts[n, law] += 1
    return counts


@kernel
def _one_day(
    free: Array,
    held: Array,
    queue: Array,
    placed: Array,
    primary: Array,
    size: Array,
    order: Array,
    weight: float,
) -> tuple[Array, Array]:
    """Updates the state in place, and gives the cases deferred and blocked."""
    deferred, turned_away = np.zeros_like(queue), np.zeros(placed.shape)
    for n in range(len(free)):
        for k in order:
            places = taken = 0
            for room in range(free.shape[1]):
                if places < queue[n, k]:  # dividing is slow, and further places change nothing
                    places += free[n, room] // size[k]
                taken += placed[n, room, k]
            deferred[n, k] = min(places, queue[n, k]) - taken
            queue[n, k] -= taken
        for room in range(free.shape[1]):
            unclaimed = free[n, room] + held[n, room]
            for k in order:
                free[n, room] -= size[k] * placed[n, room, k]
                held[n, room] += size[k] * placed[n, room, k]
            for k in order:
                if primary[n, room, k]:
                    fit, would, overlap = admit(
                        free[n, room], unclaimed, primary[n, room, k], size[k]
                    )
                    turned_away[n, room, k] = blocked(fit, would, overlap, size[k], weight)
                    free[n, room] -= size[k] * fit
                    held[n, room] -= overlap
                    unclaimed -= size[k] * would
                    queue[n, k] += primary[n, room, k] - fit
    return deferred, turned_away
