"""The compiled loops. `Table` gives the shapes of the arguments.

Indices are unsigned, which spares Numba a test for negative ones. An argument that is None is
pruned when the kernel compiles. No kernel assumes that values are finite.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import uint64

from sdp._compiler.graph import TIE
from sdp._support.kernel import kernel

_LONG_ROW = 48
Array = Any


@kernel
def best(
    starts: Array,
    cost: Array,
    successor: Array,
    weight: Array,
    option: Array,
    after: Array,
    before: Array,
    choice: Array,
    first: int,
    stop: int,
) -> None:
    """before[r] = the least of cost + after[successor] over row r."""
    corners = uint64(len(successor) // max(len(cost), 1))
    for row in range(first, stop):
        begin, end = uint64(starts[row]), uint64(starts[row + 1])
        least, other, pick = np.inf, np.inf, begin
        if end - begin < _LONG_ROW:
            # Going backward lets one pass, with no branch to mispredict, give a tie to the first.
            for back in range(end - begin):
                entry = end - back - uint64(1)
                total = _total(cost, successor, weight, after, corners, entry)
                pick = entry if total <= least + TIE * abs(least) else pick
                least = _lesser(total, least)
        else:
            # Two running minima, so that a comparison need not wait for the one before.
            for inward in range((end - begin + uint64(1)) >> uint64(1)):
                front, rear = begin + inward, end - inward - uint64(1)
                least = _lesser(_total(cost, successor, weight, after, corners, front), least)
                other = _lesser(_total(cost, successor, weight, after, corners, rear), other)
            least = min(least, other)
            while _total(cost, successor, weight, after, corners, pick) > least + TIE * abs(least):
                pick += uint64(1)
        before[row], choice[row] = least, option[pick] if least < np.inf else -1


@kernel(forceinline=True)
def _lesser(a: float, b: float) -> float:
    """One instruction, where `min` also looks for NaN."""
    return a if a < b else b


@kernel(forceinline=True)
def _total(
    cost: Array, successor: Array, weight: Array, after: Array, corners: int, entry: int
) -> float:
    if weight is None:
        return cost[entry] + after[successor[entry]]
    total = cost[entry]
    for corner in range(entry * corners, entry * corners + corners):
        if weight[corner] > 0:
            total += weight[corner] * after[successor[corner]]
    return total


@kernel(fastmath={"contract"})
def expected(
    starts: Array,
    cost: Array,
    successor: Array,
    weight: Array,
    after: Array,
    before: Array,
    first: int,
    stop: int,
) -> None:
    """before[r] = cost[r] + the sum of weight * after[successor] over row r."""
    for row in range(first, stop):
        begin, end = uint64(starts[row]), uint64(starts[row + 1])
        total = 0.0
        if end - begin < _LONG_ROW:
            for entry in range(begin, end):
                total += weight[entry] * after[_target(successor, entry, begin)]
        else:
            # Two running sums, so that an addition need not wait for the one before.
            other, half = 0.0, (end - begin) >> uint64(1)
            for entry in range(begin, begin + half):
                total += weight[entry] * after[_target(successor, entry, begin)]
                other += weight[entry + half] * after[_target(successor, entry + half, begin)]
            for entry in range(begin + half + half, end):
                total += weight[entry] * after[_target(successor, entry, begin)]
            total += other
        if np.isnan(total):  # zero times infinity, which is too rare to test for above
            total = 0.0
            for entry in range(begin, end):
                if weight[entry] > 0:
                    total += weight[entry] * after[_target(successor, entry, begin)]
        before[row] = cost[row] + total


@kernel(forceinline=True)
def _target(successor: Array, entry: int, begin: int) -> int:
    return entry - begin if successor is None else successor[entry]


@kernel
def whole_horizon(decide: Any, chance: Any, discount: float, values: Array, choices: Array) -> None:
    """A Decide and a Chance repeated over (T + 1, states) `values`, with no return to Python."""
    between = np.empty(len(chance[0]) - 1)
    for t in range(len(choices) - 1, -1, -1):
        expected(*chance, discount * values[t + 1], between, 0, len(between))
        best(*decide, between, values[t], choices[t], 0, values.shape[1])


@kernel
def offsets(shape: Array, strides: Array, first: int, out: Array) -> None:
    """Where the points of a strided array lie in memory, from the `first` in C order onward."""
    last, done = len(shape) - 1, 0
    while done < len(out):
        rest, inner = divmod(first + done, shape[last])
        base = inner * strides[last]
        for axis in range(last - 1, -1, -1):
            rest, digit = divmod(rest, shape[axis])
            base += digit * strides[axis]
        count = min(shape[last] - inner, len(out) - done)
        for k in range(count):
            out[uint64(done + k)] = base + k * strides[last]
        done += count


@kernel
def _gather(values: Array, rows: Array, lanes: Array, tile: Array) -> None:
    if lanes[-1] - lanes[0] == len(lanes) - 1:
        for row in range(len(rows)):
            base = rows[row] + lanes[0]
            for lane in range(len(lanes)):
                tile[row, lane] = values[base + uint64(lane)]
        return
    # Neighbouring rows tend to share a line of the cache, so each lane takes four at a time.
    for row in range(0, len(rows), 4):
        p, q, r, s = _four_from(row, len(rows))
        a, b, c, d = rows[p], rows[q], rows[r], rows[s]
        for lane in range(len(lanes)):
            at = lanes[lane]
            tile[p, lane], tile[q, lane] = values[at + a], values[at + b]
            tile[r, lane], tile[s, lane] = values[at + c], values[at + d]


@kernel
def _scatter(tile: Array, rows: Array, lanes: Array, values: Array) -> None:
    if lanes[-1] - lanes[0] == len(lanes) - 1:
        for row in range(len(rows)):
            base = rows[row] + lanes[0]
            for lane in range(len(lanes)):
                values[base + uint64(lane)] = tile[row, lane]
        return
    p, q, r, s = _four_from(0, len(rows))
    a, b, c, d = rows[p], rows[q], rows[r], rows[s]
    for lane in range(len(lanes)):
        at = lanes[lane]
        values[at + a], values[at + b] = tile[p, lane], tile[q, lane]
        values[at + c], values[at + d] = tile[r, lane], tile[s, lane]


@kernel(forceinline=True)
def _four_from(first: int, stop: int) -> tuple[int, int, int, int]:
    """Where fewer than four are left, the last is repeated."""
    last = stop - 1
    second, third, fourth = min(first + 1, last), min(first + 2, last), min(first + 3, last)
    return uint64(first), uint64(second), uint64(third), uint64(fourth)


@kernel
def best_in_lanes(
    starts: Array,
    cost: Array,
    successor: Array,
    weight: Array,
    option: Array,
    after: Array,
    before: Array,
    choice: Array,
    after_rows: Array,
    before_rows: Array,
    lanes: Array,
    first: int,
    stop: int,
    width: int,
) -> None:
    """`best` for lanes `first:stop`, a tile of `width` at a time.

    `lanes` has three rows: the shape of the lanes, and their strides after and before.
    """
    corners, blend = len(successor) // max(len(cost), 1), len(after_rows)
    tile = np.empty((len(after_rows) + 1, width))
    least, pick = np.empty((4, width)), np.empty((4, width), np.int64)
    lane_offsets = np.empty((2, width), np.uint64)
    for start in range(first, stop, width):
        count = min(width, stop - start)
        source, target = lane_offsets[0, :count], lane_offsets[1, :count]
        offsets(lanes[0], lanes[1], start, source)
        offsets(lanes[0], lanes[2], start, target)
        _gather(after, after_rows, source, tile)
        for row in range(len(before_rows)):
            own = row & 3
            for lane in range(count):
                least[own, lane] = np.inf
            for entry in range(starts[row + 1] - 1, starts[row] - 1, -1):
                line = successor[entry] if weight is None else uint64(blend)
                if weight is not None:
                    _weigh(
                        weight, successor, entry * corners, corners, 0.0, tile, tile, line, count
                    )
                price, label = cost[entry], option[entry]
                for lane in range(count):
                    total, held = price + tile[line, lane], least[own, lane]
                    pick[own, lane] = label if total <= held + TIE * abs(held) else pick[own, lane]
                    least[own, lane] = _lesser(total, held)
            for lane in range(count):
                pick[own, lane] = pick[own, lane] if least[own, lane] < np.inf else -1
            if own == 3 or row == len(before_rows) - 1:
                done = before_rows[row - own : row + 1]
                _scatter(least, done, target, before)
                _scatter(pick, done, target, choice)


@kernel(fastmath={"contract"}, forceinline=True)
def _weigh(
    weight: Array,
    successor: Array,
    first: int,
    entries: int,
    cost: float,
    tile: Array,
    out: Array,
    line: int,
    count: int,
) -> None:
    """out[line] = cost + the sum of weight * tile[successor]. A weight of 0 may meet infinity."""
    for lane in range(count):
        out[line, lane] = cost
    entry, stop = first, first + entries
    while entry < stop:
        i, j, k, m = _four_from(entry, stop)
        a, b, c, d = weight[i], weight[j], weight[k], weight[m]
        p, q, r, s = successor[i], successor[j], successor[k], successor[m]
        if entry + 4 <= stop and min(a, b, c, d) > 0:
            for lane in range(count):
                half = out[line, lane] + a * tile[p, lane] + b * tile[q, lane]
                out[line, lane] = half + c * tile[r, lane] + d * tile[s, lane]
            entry += 3
        elif a > 0:
            for lane in range(count):
                out[line, lane] += a * tile[p, lane]
        entry += 1


@kernel
def expected_in_lanes(
    starts: Array,
    cost: Array,
    successor: Array,
    weight: Array,
    after: Array,
    before: Array,
    after_rows: Array,
    before_rows: Array,
    lanes: Array,
    first: int,
    stop: int,
    width: int,
) -> None:
    """`expected` for lanes `first:stop`, laid out as for `best_in_lanes`."""
    tile, total = np.empty((len(after_rows), width)), np.empty((4, width))
    lane_offsets = np.empty((2, width), np.uint64)
    for start in range(first, stop, width):
        count = min(width, stop - start)
        source, target = lane_offsets[0, :count], lane_offsets[1, :count]
        offsets(lanes[0], lanes[1], start, source)
        offsets(lanes[0], lanes[2], start, target)
        _gather(after, after_rows, source, tile)
        for row in range(len(before_rows)):
            own, entries = row & 3, starts[row + 1] - starts[row]
            _weigh(weight, successor, starts[row], entries, cost[row], tile, total, own, count)
            if own == 3 or row == len(before_rows) - 1:
                _scatter(total, before_rows[row - own : row + 1], target, before)


@kernel(fastmath={"contract"})
def spread(starts: Array, successor: Array, weight: Array, before: Array, after: Array) -> None:
    """Add the mass in `before` (rows, lanes) to `after` (successors, lanes)."""
    for row in range(len(before)):
        if before[row].any():
            for entry in range(starts[row], starts[row + 1]):
                share, target = weight[entry], successor[entry]
                for lane in range(before.shape[1]):
                    after[target, lane] += share * before[row, lane]


@kernel
def find_entries(starts: Array, option: Array, rows: Array, wanted: Array) -> Array:
    """The entry of each row that holds its `wanted` option, or -1."""
    entries = np.empty(len(rows), np.int64)
    for k in range(len(rows)):
        low, end = starts[rows[k]], starts[rows[k] + 1]
        high = end
        while low < high:
            middle = (low + high) >> 1
            if option[middle] < wanted[k]:
                low = middle + 1
            else:
                high = middle
        entries[k] = low if low < end and option[low] == wanted[k] else -1
    return entries


@kernel
def draw(starts: Array, probability: Array, rows: Array, uniforms: Array) -> Array:
    """For each of `rows`, the entry at which its running probability passes its uniform."""
    running = np.empty(len(probability))
    for row in range(len(starts) - 1):
        total = 0.0
        for entry in range(starts[row], starts[row + 1]):
            total += probability[entry]
            running[entry] = total
    entries = np.empty(len(rows), np.int64)
    for k in range(len(rows)):
        low = starts[rows[k]]
        count = starts[rows[k] + 1] - low
        while count > 1:
            half = count >> 1
            low += half * (running[uint64(low + half - 1)] <= uniforms[k])
            count -= half
        entries[k] = low
    return entries
