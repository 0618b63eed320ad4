"""One step's Bellman backup: cutting the work into tasks for the kernels."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from sdp._bellman import kernels, risk_kernel
from sdp._bellman.table import Placement, Table
from sdp._model.risk import Risk
from sdp._space.layout import Layout
from sdp._support.threads import run_all

# Work is counted in table entries times lanes, each about a nanosecond.
_SERIAL_WORK = 400_000  # below this, waking a thread costs more than it saves
_TASK_WORK = 20_000_000  # short enough for Ctrl-C
_VECTOR_GAIN = 3  # how much quicker an entry is in lanes
_RISK_WORK = 30  # for each outcome, which is sorted
_TILE = 2**15  # values in a tile of successors by lanes, which should stay in the L2 cache
_WIDEST, _MANY_LANES = 256, 4096  # the lanes of a tile, and enough to share among threads


def back_up(
    step: Placement,
    table: Table,
    after: np.ndarray,
    before: np.ndarray,
    choice: np.ndarray | None,
    threads: int,
) -> None:
    """Fills the rows of `table` in `before`, and for a Decide in `choice`."""
    if step.lanes.size == 1:
        _without_lanes(table, after, before, choice, threads)
    else:
        _in_lanes(step, table, after, before, choice, threads)


def can_overwrite(step: Placement, table: Table) -> bool:
    """Whether each task can take all the rows of its lanes, and so write where it has read.

    That memory is still in the cache, which saves a quarter of the time on a large array.
    """
    short = table.starts.item(-1) * table.corners * _WIDEST < _TASK_WORK
    return short and table.rows == step.rows.size and step.lanes.size >= _MANY_LANES


def back_up_at_risk(
    table: Table, risk: Risk, after: np.ndarray, before: np.ndarray, threads: int
) -> None:
    """The same under a measure of risk, with `after` and `before` as (rows, lanes)."""
    arrays = table.starts, table.cost, table.successor, table.weight, table.chance
    work = _RISK_WORK * table.starts.item(-1) * after.shape[1]
    arguments = *arrays, risk_kernel.settings(risk), after, before[table.first :]
    spans = _row_spans(table, _task_count(work, threads))
    run_all(risk_kernel.risky, [(*arguments, *span) for span in spans], threads)


def back_up_horizon(
    decide: Table, chance: Table, discount: float, values: np.ndarray, choices: np.ndarray
) -> None:
    """Fills `values` from its last row in one call, for tables that have no lanes."""
    first, second = ((t.starts, t.cost, t.successor, t.weight) for t in (decide, chance))
    kernels.whole_horizon((*first, decide.option), second, discount, values, choices)


def _without_lanes(
    table: Table, after: np.ndarray, before: np.ndarray, choice: np.ndarray | None, threads: int
) -> None:
    first, rows = table.first, table.rows
    arguments: tuple[Any, ...] = table.starts, table.cost, table.successor, table.weight
    if choice is None:
        kernel, arguments = kernels.expected, (*arguments, after, before[first:])
    else:
        kernel = kernels.best
        arguments = *arguments, table.option, after, before[first:], choice[first:]
    work = table.starts.item(rows) + rows
    if table.successor is None and table.weight is not None and np.isfinite(after).all():
        # BLAS reads a dense matrix faster than a kernel does, on threads of its own.
        before[:] = table.cost + table.weight.reshape(rows, -1) @ after
    elif work < _SERIAL_WORK:
        kernel(*arguments, 0, rows)
    else:
        spans = _row_spans(table, _task_count(work, threads))
        run_all(kernel, [(*arguments, *span) for span in spans], threads)


def _in_lanes(
    step: Placement,
    table: Table,
    after: np.ndarray,
    before: np.ndarray,
    choice: np.ndarray | None,
    threads: int,
) -> None:
    lanes, successors = step.lanes.size, step.successors.size
    width = min(lanes, max(8, min(_WIDEST, _TILE // successors // 8 * 8)))
    tiles = -(-lanes // width)
    per_lane = table.starts.item(-1) * table.corners + table.rows
    wanted = _task_count((per_lane + successors) * lanes // _VECTOR_GAIN, threads)
    cuts = [
        min(lanes, tiles * k // min(wanted, tiles) * width) for k in range(min(wanted, tiles) + 1)
    ]
    # Every span of rows gathers its own tile, so rows are split only while that stays cheap.
    parts = min(-(-wanted // tiles), max(1, per_lane // (2 * successors)))
    spans = _row_spans(table, 1 if after is before else parts)

    geometry = _strides(step.lanes, step.after, step.before)
    after_rows = offsets(step.successors, step.after, 0, successors)
    before_rows = offsets(step.rows, step.before, table.first, table.rows)
    tasks = []
    for (top, bottom), (left, right) in itertools.product(spans, itertools.pairwise(cuts)):
        starts, place = table.starts[top : bottom + 1], (after_rows, before_rows[top:bottom])
        arguments: tuple[Any, ...]
        if choice is None:
            arguments = table.cost[top:bottom], table.successor, table.weight, after, before
        else:
            arguments = (
                table.cost,
                table.successor,
                table.weight,
                table.option,
                after,
                before,
                choice,
            )
        tasks.append((starts, *arguments, *place, geometry, left, right, width))
    run_all(
        kernels.best_in_lanes if choice is not None else kernels.expected_in_lanes, tasks, threads
    )


def _task_count(work: int, threads: int) -> int:
    if work < _SERIAL_WORK:
        return 1
    # Several tasks a thread, so that a thread that starts late or is slowed holds nobody up.
    return max(work // _TASK_WORK, min(4 * threads, 2 * work // _SERIAL_WORK) if threads > 1 else 1)


def _row_spans(table: Table, count: int) -> list[tuple[int, int]]:
    """About `count` spans of rows, with about the same number of entries."""
    if count == 1:
        return [(0, table.rows)]
    inner = np.searchsorted(table.starts, np.arange(1, count) * (table.starts[-1] // count))
    return list(itertools.pairwise(sorted({0, *inner.tolist(), table.rows})))


def _strides(part: Layout, *wholes: Layout) -> np.ndarray:
    """The shape of `part`, then its strides in each of `wholes`, with adjacent axes merged."""
    merged = [[1] * (1 + len(wholes))]
    for axis in part.axes:
        strides = [whole.stride(axis) for whole in wholes]
        if merged[-1][0] == 1 or merged[-1][1:] == [stride * axis.size for stride in strides]:
            merged[-1] = [merged[-1][0] * axis.size, *strides]
        elif axis.size > 1:
            merged.append([axis.size, *strides])
    return np.array(list(zip(*merged)), np.int64)


def offsets(part: Layout, whole: Layout, first: int, count: int) -> np.ndarray:
    """Where some points of `part` lie in `whole`, with its other axes at 0."""
    out = np.empty(count, np.uint64)
    kernels.offsets(*_strides(part, whole), first, out)
    return out
