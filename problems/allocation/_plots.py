"""The picture of a plan: a bar per room, against the end of the session."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from sdp._support.figures import PALETTE, axes_or_new, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sdp.problems.allocation._result import RoomPlan

_BLOCK, _RAISED, _SESSION = PALETTE[4], PALETTE[1], PALETTE[5]
# About how many small characters span the axes.
_CHARACTERS_ACROSS = 95
_TALLEST_INCHES = 40


def draw_loads(plan: RoomPlan, ax: Axes | None) -> Axes:
    problem, count = plan._problem, len(plan.rooms)
    ax = axes_or_new(ax, (8, min(1.7 + 0.42 * count, _TALLEST_INCHES)))
    robust = plan.worst_durations is not None
    width = 1.04 * max(problem.session, plan._load_ranges.max(), *map(sum, _lengths(plan)))
    lows = dict(zip(problem._names, problem._limits[0])) if robust else plan._lengths
    legend: dict[str, Any] = {}
    for row, (room, lengths) in enumerate(zip(plan.rooms, _lengths(plan)), start=1):
        for name, length, end in zip(room, lengths, np.cumsum(lengths)):
            raised = length > lows[name]
            colour = _RAISED if raised else _BLOCK
            bar = ax.barh(row, length, 0.55, end - length, color=colour, edgecolor="white")
            legend[_block_label(plan, raised)] = bar
            label = _shortened(name, int(_CHARACTERS_ACROSS * length / width))
            ax.text(end - length / 2, row, literal(label), ha="center", va="center", size="small")
    rows = np.arange(1, count + 1)
    if not problem._is_fixed:
        low, high = plan._load_ranges
        label = "this room's least to greatest load" if robust else "10th to 90th percentile"
        legend[label] = ax.hlines(rows + 0.38, low, high, color="black", linewidth=1.5)
    legend["session"] = ax.axvline(problem.session, color=_SESSION, linestyle="--")
    if not (robust or problem._is_fixed):
        margin = ax.secondary_yaxis("right")
        margin.set_yticks(rows, [f"{chance:.0%}" for chance in plan._figures["overtime_chance"]])
        margin.set_ylabel("Chance of overtime")
    ax.set_yticks(rows, [f"Room {row}" for row in rows])
    ax.set(xlim=(0, width), ylim=(count + 0.6, 0.5), xlabel="Load")
    ax.set_title(f"{plan.policy}: {plan._measure.lower()} {plan.value:.6g}", pad=24)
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


def _lengths(plan: RoomPlan) -> list[list[float]]:
    return [[plan._lengths[name] for name in room] for room in plan.rooms]


def _block_label(plan: RoomPlan, raised: bool) -> str:
    if plan.worst_durations is not None:
        return "longer in the worst case" if raised else "at its lower limit"
    return "duration" if plan._problem._is_fixed else "mean duration"


def _shortened(name: str, space: int) -> str:
    name = " ".join(name.split())
    if len(name) <= space:
        return name
    return name[: space - 1] + "…" if space > 1 else ""
