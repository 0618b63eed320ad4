"""The picture of a plan: a bar per room, against the end of the session."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from sdp._support.figures import PALETTE, axes_or_new
from sdp.problems._core.drawing import legible, name_bars
from sdp.problems.allocation._instance import Instance

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BLOCK, _RAISED, _SESSION = PALETTE[4], PALETTE[1], PALETTE[5]
_TALLEST_INCHES = 40


def draw_loads(
    problem: Instance,
    rooms: list[dict[str, float]],
    ranges: np.ndarray,
    chances: Any,
    title: str,
    ax: Axes | None,
) -> Axes:
    """By room: the length of each of its blocks, the range of its load, its chance of overtime."""
    count, robust = len(rooms), problem.is_robust
    ax = axes_or_new(ax, (9.5, min(1.9 + 0.62 * count, _TALLEST_INCHES)))
    lows = dict(zip(problem.names, problem.limits[0] if robust else problem.means))
    inner_turnover = dict(zip(problem.names, problem.padding - problem.mean_turnover))
    legend: dict[str, Any] = {}
    bars = []
    for row, room in enumerate(rooms, start=1):
        left = 0.0
        for name, length in room.items():
            raised = length > lows[name]
            colour, length = _RAISED if raised else _BLOCK, length + inner_turnover[name]
            if left and problem.mean_turnover:
                legend["turnover"] = ax.barh(row, -problem.mean_turnover, 0.66, left, color="0.85")
            bar = ax.barh(row, length, 0.66, left, color=colour, edgecolor="white")
            legend[_block_label(problem, raised)] = bar
            bars.append((name, row, left, length))
            left += length + problem.mean_turnover
    width = 1.04 * max(problem.session, ranges.max(), *(left + length for *_, left, length in bars))
    rows = np.arange(1, count + 1)
    if not problem.is_fixed:
        low, high = ranges
        label = "this room's least to greatest load" if robust else "10th to 90th percentile"
        legend[label] = ax.hlines(rows + 0.42, low, high, color="black", linewidth=1.5)
    legend["session"] = ax.axvline(problem.session, color=_SESSION, linestyle="--")
    if not (robust or problem.is_fixed):
        margin = ax.secondary_yaxis("right")
        margin.set_yticks(rows, [f"{chance:.0%}" for chance in chances])
        margin.set_ylabel("Chance of overtime")
    ax.set_yticks(rows, [f"Room {row}" for row in rows])
    ax.set(xlim=(0, width), ylim=(count + 0.6, 0.5))
    logged = any(getattr(block.duration, "unit", None) for block in problem.blocks)
    name_bars(ax, bars, "Load (minutes)" if logged else "Load (in the session's unit of time)")
    ax.set_title(title, pad=24, fontsize="medium")
    ax.legend(
        legend.values(),
        legend.keys(),
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        borderaxespad=0.1,
        ncols=len(legend),
        frameon=False,
        fontsize="small",
    )
    return legible(ax)


def _block_label(problem: Instance, raised: bool) -> str:
    if problem.is_robust:
        return "longer in the worst case" if raised else "at its lower limit"
    return "duration" if problem.is_fixed else "mean duration"
