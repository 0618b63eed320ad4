"""A Gantt chart that shows the uncertainty, and a map of the dynamic policy."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.ticker import PercentFormatter

from sdp._support.figures import PALETTE, axes_or_new, literal
from sdp.problems._core.clock import Clock
from sdp.problems._core.drawing import legible, mark_times
from sdp.problems.appointments._day import Lineup

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DAYS_DRAWN = 20_000


def gantt(lineup: Lineup, booked: np.ndarray, clock: Clock, title: str, ax: Axes | None) -> Axes:
    """`booked` holds the start times, and then the time at which overtime begins."""
    rows, starts, end = np.arange(len(lineup.order)), booked[:-1], booked[-1]
    ax = axes_or_new(ax, (8.5, 2.0 + 0.4 * len(rows)))
    begins, ends = _days(lineup, starts)
    early, median, late = np.quantile(ends, [0.1, 0.5, 0.9], axis=1)
    right = 1.03 * max(np.quantile(ends[-1], 0.97), end) or 1.0
    times = np.linspace(0, right, 800)
    shade = ScalarMappable(
        Normalize(0, 1), LinearSegmentedColormap.from_list("under way", ["white", PALETTE[0]])
    )
    for row in rows:
        begun, ended = (np.searchsorted(np.sort(x[row]), times, "right") for x in (begins, ends))
        under_way = (begun - ended)[None, :] / begins.shape[1]
        extent = (0, right, row - 0.3, row + 0.3)
        ax.imshow(under_way, shade.cmap, vmin=0, vmax=1, aspect="auto", extent=extent)
    allowances = np.maximum(np.diff(booked), 0)
    ax.barh(rows, allowances, 0.6, starts, fill=False, edgecolor="black", label="Booked")
    ax.errorbar(
        median,
        rows,
        xerr=[median - early, late - median],
        fmt="o",
        color=PALETTE[1],
        markersize=4,
        capsize=3,
        label="Ends: median, 10% to 90%",
    )
    ending = "Planned end" if lineup.day.shift_end is None else "Shift end"
    ax.axvline(end, color=PALETTE[5], linestyle="--", label=ending)
    ax.set_yticks(rows, [literal(lineup.day.names[case]) for case in lineup.order])
    ax.set(xlim=(0, right), ylim=(len(rows) - 0.5, -0.5))
    ax.set_title(title, fontsize="medium", pad=24)
    _label_time(ax, clock, right)
    ax.legend(
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=3,
        frameon=False,
        borderpad=0,
        fontsize="small",
    )
    ax.figure.colorbar(shade, ax=ax, label="Chance under way", format=PercentFormatter(1), pad=0.02)
    return legible(ax)


def allowance_map(
    cases: Sequence[str], times: np.ndarray, allowances: np.ndarray, clock: Clock, ax: Axes | None
) -> Axes:
    """`allowances` is (cases, times)."""
    ax = axes_or_new(ax, (8.5, 1.6 + 0.45 * len(cases)))
    right = times[-1]
    if cases:
        extent = (0, right, len(cases) - 0.5, -0.5)
        image = ax.imshow(allowances, "viridis", aspect="auto", extent=extent, interpolation="none")
        ax.figure.colorbar(image, ax=ax, label="Allowance", pad=0.02)
        dark = allowances.min() + 0.6 * np.ptp(allowances)
        ax.hlines(np.arange(len(cases) - 1) + 0.5, 0, right, color="white")
        for time in clock.marks(right, 10)[1:]:
            column = np.abs(times - time).argmin()
            for row, allowance in enumerate(allowances[:, column] if time < 0.97 * right else []):
                ink = "white" if allowance <= dark else "black"
                text = f"{allowance:.0f}" if allowance >= 20 else f"{allowance:.3g}"
                ax.text(time, row, text, color=ink, ha="center", va="center", size="small")
    ax.set_yticks(range(len(cases)), [literal(name) for name in cases])
    _label_time(ax, clock, right)
    ax.set_xlabel("When the case starts")
    return legible(ax)


def _days(lineup: Lineup, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """When each case begins and ends, (cases, days): the scenarios, or else a fixed sample."""
    day, rng = lineup.day, np.random.default_rng(0)
    if day.scenarios is None:
        taken = np.array([day.laws[case].sample(_DAYS_DRAWN, rng) for case in lineup.order])
    else:
        taken = day.scenarios.T[lineup.order]
    begins, free = np.empty_like(taken), np.zeros(taken.shape[1])
    for position, start in enumerate(starts):
        begins[position] = np.maximum(free, start)
        free = begins[position] + taken[position]
        if day.turnover is not None:
            free += day.turnover.sample(len(free), rng)
    return begins, begins + taken


def _label_time(ax: Axes, clock: Clock, right: float) -> None:
    if clock.opening is None:
        ax.set_xlabel("Time from opening")
        return
    mark_times(ax.xaxis, clock, right)
    ax.set_xlabel("Time of day")
