"""Pictures of fitted durations, of arrival rates and of a backtest."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sdp._support.figures import PALETTE, axes_or_new, literal
from sdp.problems._core.clock import Clock
from sdp.problems._core.drawing import legible, mark_times
from sdp.problems.case_logs._fits import FAMILIES, Fits, Groups
from sdp.problems.case_logs._rows import counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_fits(
    panels: Mapping[int, str], groups: Groups, fits: Fits, min_cases: int, ax: Axes | None
) -> Any:
    """A panel for each group in `panels`, which gives its name."""
    axes = _grid(len(panels), ax)
    for panel, (group, name) in zip(axes, panels.items()):
        samples = groups[group]
        edges = _bin_edges(samples)
        heights = np.histogram(samples, edges)[0] / (len(samples) * np.diff(edges))
        panel.stairs(heights, edges, fill=True, color="0.82")
        if fits.best[group] != "fixed":
            _draw_fits(panel, fits, group, edges, heights.max())
        remarks = [counted(len(samples), "case")]
        if len(samples) < min_cases:
            remarks.append("too few")
        if beyond := np.count_nonzero(samples > edges[-1]):
            remarks.append(f"{beyond:,} off the scale")
        panel.set_title(f"{_label(name)}\n{', '.join(remarks)}", fontsize="medium")
        panel.set(xlabel="Minutes", ylabel="Density", yticks=[])
    return legible(axes[0] if len(axes) == 1 else axes)


def plot_rates(
    panels: Sequence[tuple[str, np.ndarray]], cases: Sequence[str], ax: Axes | None
) -> Any:
    """A panel of stacked bars for each name and its (cases, days) rates, from day N down to 1."""
    from matplotlib import colormaps
    from matplotlib.ticker import MaxNLocator

    axes = _grid(len(panels), ax)
    few = len(cases) <= len(PALETTE)
    colours = PALETTE if few else colormaps["viridis"](np.linspace(0, 1, len(cases)))
    top = max(rates.sum(axis=0).max() for _, rates in panels)
    for panel, (name, rates) in zip(axes, panels):
        days = np.arange(rates.shape[1], 0, -1)
        for case, rate, below, colour in zip(cases, rates, rates.cumsum(axis=0) - rates, colours):
            panel.bar(days, rate, bottom=below, color=colour, label=literal(case))
        panel.set_title(_label(name), fontsize="medium")
        panel.set(xlim=(days[0] + 0.6, 0.4), ylim=(0, 1.05 * top))
        panel.set(xlabel="Days before surgery", ylabel="Cases booked")
        panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes[0].legend(frameon=False, fontsize="small")
    return legible(axes[0] if len(axes) == 1 else axes)


def plot_ends(days: Any, closes: float, title: str, ax: Axes | None) -> Axes:
    """The real end of each room-day against the expected one, in minutes after midnight."""
    ax = axes_or_new(ax, (7, 6.4))
    ends = np.concatenate([days["expected_end"], days["real_end"], [closes]])
    limits = ends.min() - 20, ends.max() + 20
    for overran, colour, label in [
        (False, PALETTE[0], "Ended in time"),
        (True, PALETTE[1], "Overran"),
    ]:
        some = days[days["overran"] == overran]
        ax.hlines(some["real_end"], some["p10"], some["p90"], color=colour, alpha=0.2, linewidth=1)
        ax.scatter(some["expected_end"], some["real_end"], 16, colour, alpha=0.7, label=label)
    ax.plot(limits, limits, color="0.4", linewidth=1, label="Ended as expected")
    ax.axvline(closes, color=PALETTE[5], linestyle="--", linewidth=1, label="Closing time")
    ax.axhline(closes, color=PALETTE[5], linestyle="--", linewidth=1)
    for axis in (ax.xaxis, ax.yaxis):
        mark_times(axis, Clock(0, "minutes"), limits[1] - limits[0])
    ax.set(xlim=limits, ylim=limits, ylabel="Real end")
    ax.set_xlabel("Expected end, with the 10th to 90th percentile")
    ax.set_title(title, fontsize="medium")
    ax.legend(frameon=False, fontsize="small", loc="upper left")
    return ax


def _grid(count: int, ax: Axes | None) -> np.ndarray:
    if count == 1:
        return np.array([axes_or_new(ax)])
    import matplotlib.pyplot as plt

    across = math.ceil(math.sqrt(count)) if count > 3 else count
    down = math.ceil(count / across)
    size = (3.4 * across, 2.7 * down)
    axes = np.ravel(plt.subplots(down, across, figsize=size, layout="constrained")[1])
    for spare in axes[count:]:
        spare.remove()
    return axes[:count]


def _label(name: str) -> str:
    return "\n".join(map(literal, textwrap.wrap(name, 36, max_lines=2, placeholder="...")))


def _bin_edges(samples: np.ndarray) -> np.ndarray:
    """Bins that leave out the wildest values, and that match the step to which a log rounds."""
    first, third = np.quantile(samples, [0.25, 0.75])
    distinct = np.unique(samples[samples <= third + 8 * max(third - first, third / 4)].round(6))
    if len(distinct) == 1:
        return distinct[0] + np.array([-10, -0.5, 0.5, 10])
    span = np.ptp(distinct)
    step = min(np.diff(distinct).min(), span / 8)
    width = step * math.ceil(span / min(2 * len(samples) ** (1 / 3) + 3, 50) / step)
    return distinct[0] - step / 2 + width * np.arange(math.floor((span + step / 2) / width) + 2)


def _draw_fits(panel: Axes, fits: Fits, group: int, edges: np.ndarray, tallest: float) -> None:
    margin = np.ptp(edges) / 10
    minutes = np.linspace(max(edges[0] - margin, 0), edges[-1] + margin, 301)[1:]
    for family, colour in zip(FAMILIES, PALETTE):
        best = family == fits.best[group]
        panel.plot(
            minutes,
            fits.law(group, family).pdf(minutes),
            color=colour,
            linewidth=2.2 if best else 1,
            linestyle="-" if best else "--",
            label=f"{family} (best)" if best else family,
        )
    # A gamma density can be unbounded at zero.
    panel.set_ylim(0, min(1.35 * panel.get_ylim()[1], 2.5 * tallest))
    panel.legend(frameon=False, fontsize="small", loc="upper right")
