"""Drawing slices as coloured cells, side by side on one scale."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, cast

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator

from sdp._interface import Domain
from sdp._support.errors import ModelError
from sdp._support.figures import literal
from sdp.policies._names import label_text
from sdp.policies._plots.slices import Slice
from sdp.policies._thresholds.regret import coordinates

_MOST_TICKS = 13
_MOST_RULED, _MOST_LABELLED = 16, 32  # cells along a side
_MOST_WORDS = 100  # cells with a long label; beyond that they hide the colours
_SMALLEST_TEXT = 5.5  # points


def panel_axes(rows: int, columns: int, ax: Any, *, keyed_rows: bool = False) -> list[Axes]:
    """Axes for `rows` sets of `columns` panels. With `keyed_rows`, each set gets its own key."""
    count = rows * columns
    if ax is not None:
        given = list(np.ravel(np.asarray(ax, dtype=object)))
        if len(given) != count:
            raise ModelError(f"There are {count} panels and {len(given)} axes. Give one for each.")
        return given
    if rows == 1 or columns == 1:
        most = 3 if keyed_rows else 5
        columns = count if count <= most else -(-count // -(-count // (most - 1)))
    lines, width = -(-count // columns), 4.2 if keyed_rows and rows == count else 2.9
    size = (
        (6.4, 4.4) if count == 1 else (1.3 + width * columns, 0.2 + max(2.9, 0.85 * width) * lines)
    )
    figure = plt.figure(figsize=size, layout="constrained")
    return [figure.add_subplot(lines, columns, number + 1) for number in range(count)]


def split(ax: Axes, count: int) -> list[Axes]:
    """`ax` and `count` - 1 new axes, side by side in the room that it had."""
    place = ax.get_subplotspec()
    if place is not None:
        grid = place.subgridspec(1, count, wspace=0.1)
        ax.set_subplotspec(grid[0])
        return [ax, *(ax.figure.add_subplot(grid[k]) for k in range(1, count))]
    first, *rest = ax.get_position().splitx(*np.arange(1, count) / count)
    ax.set_position(first.shrunk(0.8, 1))
    return [ax, *(ax.figure.add_axes(box.shrunk(0.8, 1).bounds) for box in rest)]


def edges(domain: Domain) -> np.ndarray:
    """(size + 1,) where the cells meet."""
    centres = coordinates(domain)[1]
    if len(centres) == 1:
        return centres + np.array([-0.5, 0.5])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


def draw_cells(
    ax: Axes, panel: Slice, x: str, y: str, scale: ScalarMappable, text: Callable[[float], str]
) -> None:
    ruled, few = (max(panel.cells.shape) <= most for most in (_MOST_RULED, _MOST_LABELLED))
    ax.pcolormesh(
        edges(panel.x),
        edges(panel.y),
        np.ma.masked_invalid(panel.cells),
        cmap=scale.cmap,
        norm=cast(Normalize, scale.norm),
        edgecolors="white" if ruled else "none",
        linewidth=0.4 * ruled,
        rasterized=not ruled,
    )
    ax.grid(False)
    ax.set(xlabel=literal(x), ylabel=literal(y))
    ax.set_title(literal(panel.title), fontsize="medium")
    for axis, domain in ((ax.xaxis, panel.x), (ax.yaxis, panel.y)):
        set_ticks(axis, domain)
    if few:
        _write_in_cells(ax, panel, scale, text)


def set_ticks(axis: Any, domain: Domain) -> None:
    kind, centres = domain.values.dtype.kind, coordinates(domain)[1]
    if kind == "i" and domain.size > _MOST_TICKS:
        axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    elif kind != "f" or domain.size <= 7:
        every = -(-domain.size // (2 * _MOST_TICKS))
        labels = [literal(label_text(value)) for value in domain.listed()[::every]]
        crowded = axis.axis_name == "x" and sum(map(len, labels)) > 36
        style = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
        axis.set_ticks(centres[::every], labels, **style)


def _write_in_cells(
    ax: Axes, panel: Slice, scale: ScalarMappable, text: Callable[[float], str]
) -> None:
    filled = np.argwhere(~np.isnan(panel.cells))
    labels = [text(panel.cells[row, column]) for row, column in filled]
    across, down = edges(panel.x), edges(panel.y)
    # The narrowest cell in points, less what the legend will take.
    width = 0.9 * 72 * ax.bbox.width / ax.figure.dpi * np.diff(across).min() / np.ptp(across)
    height = 72 * ax.bbox.height / ax.figure.dpi * np.diff(down).min() / np.ptp(down)
    size = min(10, 0.75 * height, width / (0.65 * max(map(len, labels), default=1) + 0.4))
    wordy = len(labels) > _MOST_WORDS and max(map(len, labels)) > 4
    if size < _SMALLEST_TEXT or wordy:
        return
    for (row, column), label in zip(filled, labels):
        cell = panel.cells[row, column]
        red, green, blue, _ = scale.to_rgba(np.array(cell))
        dark = np.isfinite(cell) and 0.3 * red + 0.59 * green + 0.11 * blue < 0.5
        place = across[column : column + 2].mean(), down[row : row + 2].mean()
        style: dict[str, Any] = {"ha": "center", "va": "center", "in_layout": False}
        ax.text(*place, literal(label), fontsize=size, color="white" if dark else "black", **style)
