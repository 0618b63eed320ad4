"""The Gantt chart of a day: a row per room, and a bar per case."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from sdp._support.figures import PALETTE, axes_or_new, literal
from sdp.problems._core.clock import Clock
from sdp.problems._core.drawing import legible, mark_times, name_bars
from sdp.problems.appointments import Schedule

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TALLEST_INCHES = 60


def gantt(
    sheet: Any, schedules: dict[str, Schedule], clock: Clock, title: str, ax: Axes | None
) -> Axes:
    rows = np.arange(len(schedules))
    ax = axes_or_new(ax, (13, min(1.6 + 0.85 * len(rows), _TALLEST_INCHES)))
    bars, ends = [], []
    for row, (room, schedule) in enumerate(schedules.items()):
        cases = sheet[sheet["room"] == room]
        # The colour changes with the surgeon, whose name stands under their first case.
        takes_over = (cases["surgeon"] != cases["surgeon"].shift()).to_numpy()
        colours = np.where(takes_over.cumsum() % 2, PALETTE[4], PALETTE[1])
        ax.barh(row, cases["minutes"], 0.56, schedule.starts, color=colours, edgecolor="white")
        for case, start, new in zip(cases.itertuples(), schedule.starts, takes_over):
            ax.text(start, row - 0.29, case.start, va="bottom", size="x-small", weight="bold")
            if new:
                ax.text(
                    start,
                    row + 0.3,
                    literal(case.surgeon),
                    va="top",
                    size="x-small",
                    style="italic",
                )
            bars.append((case.procedure, row, start, case.minutes))
        ends.append(schedule.starts[-1] + schedule.expected_waits[-1] + cases["minutes"].iloc[-1])
    ax.scatter(ends, rows, 18, "black", marker="D", label="Expected end, with delays")
    ax.axvline(schedule.end, color=PALETTE[5], linestyle="--", label="Closing time", zorder=0.5)
    right = 1.03 * max(*ends, schedule.end)
    ax.set(xlim=(-0.01 * right, right), ylim=(len(rows) - 0.45, -0.55))
    ax.set_yticks(rows, [literal(room) for room in schedules])
    mark_times(ax.xaxis, clock, right)
    xlabel = "Time of day. A bar starts when the case is booked, and lasts its mean duration."
    name_bars(ax, bars, xlabel, sheet["case"])
    margin = ax.secondary_yaxis("right")
    margin.set_yticks(rows, [f"{own.overtime_chance:.0%}" for own in schedules.values()])
    margin.set_ylabel("Chance of overtime")
    ax.set_title(title, fontsize="medium", pad=22)
    ax.legend(
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        borderaxespad=0,
        ncols=2,
        frameon=False,
        fontsize="small",
    )
    return legible(ax)
