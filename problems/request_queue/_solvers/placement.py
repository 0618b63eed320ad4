"""Choosing a day's placements, given what each room's load and each queue's length will cost.

A short queue is placed exactly, by a recursion over the rooms. For a long one, a greedy start is
improved by trades between rooms and by refilling one room exactly, until neither helps.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from sdp._support.kernel import kernel
from sdp.problems.request_queue._knapsack import fill_knapsack, unpack_knapsack

_GAIN = 1e-9
_MOST_SWEEPS = 20  # rounding in very large costs could otherwise go on finding gains
Array = Any


@kernel
def place_each(
    free: Array,
    held: Array,
    queue: Array,
    column: Array,
    released: Array,
    size: Array,
    deferral: Array,
    ahead: Array,
    room_values: Array,
    queue_values: Array,
    tilts: Array,
    most_work: int,
) -> Array:
    """(n, S, K) cases for n states. `Values` describes the last five arguments."""
    rooms, top, longest = free.shape[1], ahead.shape[1] - 1, queue_values.shape[1] - 1
    placed = np.zeros((len(free), rooms, len(size)), np.int64)
    by_load = np.empty((rooms, 2 * top + 1))  # a room's cost to come, by the units that it takes
    by_length = np.empty((len(size), queue.max() + 1))  # a queue's, by the cases left in it
    scratch = np.empty((len(size) + 1, top + 1)), np.empty((len(size), top + 1))
    waiting, load = np.empty(len(size), np.int64), np.empty(rooms, np.int64)
    for n in range(len(free)):
        waiting[:], load[:], slack = queue[n], 0, column[n]
        if not waiting.any():
            continue
        for k in range(len(size)):
            for left in range(waiting[k] + 1):
                by_length[k, left] = deferral[k] * left + queue_values[k, min(left, longest), slack]
        by_load[:] = np.inf
        for room in range(rooms):
            for units in range(free[n, room] + 1 if released[room] else 1):
                left = free[n, room] - units
                by_load[room, units] = ahead[room, left, held[n, room] + units]
                by_load[room, units] += room_values[room, left, slack] + tilts[n, room, left]
        if _fill_exactly(
            by_load, by_length, size, waiting, free[n] * released, most_work, placed[n]
        ):
            continue
        _fill_greedily(by_load, by_length, size, waiting, load, placed[n])
        for _ in range(_MOST_SWEEPS):
            refilled = _refill(by_load, by_length, size, waiting, load, placed[n], *scratch)
            if not (_trade(by_load, size, load, placed[n]) or refilled):
                break
    return placed


@kernel
def _fill_exactly(
    by_load: Array,
    by_length: Array,
    size: Array,
    waiting: Array,
    free: Array,
    most_work: int,
    placed: Array,
) -> bool:
    """Find the cheapest way to place each selection of cases, room by room, and take the best.

    Does nothing, and says so, if that would take more than about `most_work` steps.
    """
    most, rooms, count = np.zeros_like(waiting), np.flatnonzero(free), 1
    for k in range(len(size)):
        for room in rooms:
            most[k] = min(most[k] + free[room] // size[k], waiting[k])
        count *= most[k] + 1
        if count * (len(rooms) + 1) > most_work:
            return False
    cases, units = _selections(most, size, count)
    fitting, work = np.flatnonzero(units <= free.max()), 0
    for room in rooms:
        for mix in fitting:
            work += count * (units[mix] <= free[room])
    if work > most_work:
        return False
    least, picks = np.full(count, np.inf), np.zeros((len(rooms), count), np.int32)
    least[0] = 0.0
    for i, room in enumerate(rooms):
        # Going down lets each selection be extended before this room has changed its cost.
        for used in range(count - 1, -1, -1):
            for m in range(1, len(fitting) if least[used] < np.inf else 0):
                mix = fitting[m]
                if used + mix >= count:
                    break
                cost = least[used] + by_load[room, units[mix]] - by_load[room, 0]
                if cost < least[used + mix] - _GAIN and _adds_up(cases, used, mix):
                    least[used + mix], picks[i, used + mix] = cost, mix
    for used, k in np.ndindex(cases.shape):
        least[used] += by_length[k, waiting[k] - cases[used, k]]
    used = int(np.argmax(least <= least.min() + _GAIN))
    for i in range(len(rooms) - 1, -1, -1):
        placed[rooms[i]] = cases[picks[i, used]]
        used -= picks[i, used]
    return True


@kernel
def _selections(most: Array, size: Array, count: int) -> tuple[Array, Array]:
    """Every count of cases up to `most`, in an odometer's order, and the time that it takes."""
    cases, units, step = np.zeros((count, len(size)), np.int64), np.zeros(count, np.int64), 1
    for k in range(len(size)):
        for row in range(step, step * (most[k] + 1)):
            for other in range(k + 1):
                cases[row, other] = cases[row - step, other] + (other == k)
            units[row] = units[row - step] + size[k]
        step *= most[k] + 1
    return cases, units


@kernel(inline="always")
def _adds_up(cases: Array, first: int, second: int) -> bool:
    """Whether two selections fit the queue together, so that their numbers add without a carry."""
    fits = True
    for k in range(cases.shape[1]):
        fits &= cases[first, k] + cases[second, k] <= cases[-1, k]
    return fits


@kernel
def _fill_greedily(
    by_load: Array, by_length: Array, size: Array, waiting: Array, load: Array, placed: Array
) -> None:
    """Add the case that gains most per unit of time, while any gains."""
    while True:
        most, room, k = _GAIN, -1, -1
        for case in range(len(size)):
            for other in range(len(load) if waiting[case] else 0):
                saved = by_length[case, waiting[case]] - by_length[case, waiting[case] - 1]
                rise = by_load[other, load[other] + size[case]] - by_load[other, load[other]]
                if saved - rise > most * size[case]:
                    most, room, k = (saved - rise) / size[case], other, case
        if room < 0:
            return
        placed[room, k] += 1
        waiting[k] -= 1
        load[room] += size[k]


@kernel
def _trade(by_load: Array, size: Array, load: Array, placed: Array) -> bool:
    """Move a case to another room, perhaps for some of one type there. Says whether any helped."""
    helped = False
    for room, k in np.ndindex(placed.shape):
        for other, back in np.ndindex(len(load) if placed[room, k] else 0, len(size)):
            count = 1 if back else 0
            while other != room and placed[room, k] and count <= placed[other, back]:
                shift = size[k] - count * size[back]
                now = by_load[room, load[room]] + by_load[other, load[other]]
                if (
                    by_load[room, load[room] - shift] + by_load[other, load[other] + shift]
                    < now - _GAIN
                ):
                    placed[room, k] -= 1
                    placed[other, k] += 1
                    placed[other, back] -= count
                    placed[room, back] += count
                    load[room] -= shift
                    load[other] += shift
                    helped = True
                count += 1
    return helped


@kernel
def _refill(
    by_load: Array,
    by_length: Array,
    size: Array,
    waiting: Array,
    load: Array,
    placed: Array,
    best: Array,
    worth: Array,
) -> bool:
    """Give each room the best of its own cases and those still waiting. Says whether any gained."""
    helped, order, known = False, np.arange(len(size)), False
    for room in range(len(load)):
        for k in order:
            waiting[k] += placed[room, k]
        # Empty rooms all choose from the same cases, so they share one knapsack.
        if load[room] or not known:
            for k in order:
                for count in range(min(waiting[k], worth.shape[1] - 1) + 1):
                    worth[k, count] = by_length[k, waiting[k]] - by_length[k, waiting[k] - count]
            fill_knapsack(waiting, size, order, worth, best)
        least, pick = by_load[room, load[room]], -1
        for k in order:
            least -= worth[k, placed[room, k]]
        for units in range(best.shape[1]):
            if by_load[room, units] - best[-1, units] < least - _GAIN:
                least, pick = by_load[room, units] - best[-1, units], units
        known = load[room] == 0 and pick < 0
        if pick >= 0:
            unpack_knapsack(size, order, worth, best, pick, placed[room])
            load[room], helped = pick, True
        for k in order:
            waiting[k] -= placed[room, k]
    return helped
