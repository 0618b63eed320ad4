"""The picture of a plan: a bar per room, against the end of the session."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from sdp._support.figures import PALETTE, axes_or_new, literal
from sdp.problems.allocation._instance import Instance

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BLOCK, _RAISED, _SESSION = PALETTE[4], PALETTE[1], PALETTE[5]
# About how many small characters span the axes.
_CHARACTERS_ACROSS = 95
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
    ax = axes_or_new(ax, (8, min(1.7 + 0.42 * count, _TALLEST_INCHES)))
    width = 1.04 * max(problem.session, ranges.max(), *(sum(room.values()) for room in rooms))
    lows = dict(zip(problem.names, problem.limits[0] if robust else problem.means))
    legend: dict[str, Any] = {}
    for row, room in enumerate(rooms, start=1):
        for (name, length), end in zip(room.items(), np.cumsum(list(room.values()))):
            raised = length > lows[name]
            colour = _RAISED if raised else _BLOCK
            bar = ax.barh(row, length, 0.55, end - length, color=colour, edgecolor="white")
            legend[_block_label(problem, raised)] = bar
            label = _shortened(name, int(_CHARACTERS_ACROSS * length / width))
            ax.text(end - length / 2, row, literal(label), ha="center", va="center", size="small")
    rows = np.arange(1, count + 1)
    if not problem.is_fixed:
        low, high = ranges
        label = "this room's least to greatest load" if robust else "10th to 90th percentile"
        legend[label] = ax.hlines(rows + 0.38, low, high, color="black", linewidth=1.5)
    legend["session"] = ax.axvline(problem.session, color=_SESSION, linestyle="--")
    if not (robust or problem.is_fixed):
        margin = ax.secondary_yaxis("right")
        margin.set_yticks(rows, [f"{chance:.0%}" for chance in chances])
        margin.set_ylabel("Chance of overtime")
    ax.set_yticks(rows, [f"Room {row}" for row in rows])
    ax.set(xlim=(0, width), ylim=(count + 0.6, 0.5), xlabel="Load")
    ax.set_title(title, pad=24)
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
    return ax


def _block_label(problem: Instance, raised: bool) -> str:
    if problem.is_robust:
        return "longer in the worst case" if raised else "at its lower limit"
    return "duration" if problem.is_fixed else "mean duration"


def _shortened(name: str, space: int) -> str:
    name = " ".join(name.split())
    if len(name) <= space:
        return name
    return name[: space - 1] + "…" if space > 1 else ""
