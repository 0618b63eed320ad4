"""The colours of actions, and the key that explains them."""

from __future__ import annotations

from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import (
    BoundaryNorm,
    CenteredNorm,
    LinearSegmentedColormap,
    ListedColormap,
    Normalize,
)
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from sdp._interface import Domain
from sdp._support.figures import PALETTE, literal
from sdp.policies._names import label_text

LONGEST_LEGEND = 14
BESIDE: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.02, 1), "borderaxespad": 0}
# Doing nothing is grey, so that the edge of the region of action stands out, and white is blank.
_IDLE = "#d9d9d9"
_SIGNED = LinearSegmentedColormap.from_list(
    "signed", ["#08306b", "#4292c6", _IDLE, "#f08c2e", "#7f2704"], 255
)


def are_numbers(values: list[Any]) -> bool:
    return bool(values) and all(type(v) in (int, float) and np.isfinite(v) for v in values)


def in_order(values: list[Any], listed: Domain | None) -> list[Any]:
    """Labels as they were listed, and anything else in increasing order."""
    if listed is not None and not listed.numeric:
        known = {label: k for k, label in enumerate(listed.listed())}
        if all(value in known for value in values):
            return sorted(values, key=known.__getitem__)
    try:
        return sorted(values)
    except TypeError:
        return sorted(values, key=str)


def action_text(action: Any) -> str:
    return ", ".join(map(label_text, action)) if type(action) is tuple else label_text(action)


def round_ticks(values: Any) -> MaxNLocator:
    whole = bool(np.all(np.asarray(values) % 1 == 0))
    return MaxNLocator("auto", steps=[1, 2, 5, 10], integer=whole)


class Colours:
    """Amounts are coloured by their value, and other actions each get a colour of their own.

    Attributes:
        cells: What a map holds for each of the `seen` actions: the amount, or its place in the key.
    """

    def __init__(self, seen: list[Any], listed: Domain | None) -> None:
        self._actions = actions = in_order(seen, listed)
        self._amounts = are_numbers(actions) and max(len(actions), listed.size if listed else 0) > 2
        if self._amounts:
            self.cells, self.scale = np.array(seen, float), _by_value(actions[0], actions[-1])
            return
        places = {action: k for k, action in enumerate(actions)}
        self.cells = np.array([places[action] for action in seen], float)
        known = listed.listed() if listed is not None and listed.size <= len(PALETTE) else ()
        colours: list[Any] = list(PALETTE[: len(actions)])
        if set(actions) <= set(known):
            # An action keeps its colour from one map to the next.
            known = in_order(list(known), listed)
            colours = [PALETTE[known.index(action)] for action in actions]
        elif len(actions) > len(PALETTE):
            colours = list(matplotlib.colormaps["viridis"](np.linspace(0, 1, len(actions))))
        span = Normalize(-0.5, max(len(actions), 1) - 0.5)
        self.scale = ScalarMappable(span, ListedColormap(colours or ["white"]))

    def text(self, cell: float) -> str:
        if self._amounts:
            return str(int(cell)) if cell % 1 == 0 else label_text(float(cell))
        return action_text(self._actions[int(cell)])

    def draw_key(self, axes: list[Axes], title: str, lines: list[Any]) -> None:
        """A legend for a few actions, and otherwise a colour bar. `lines` join the legend."""
        actions, figure = self._actions, axes[0].figure
        cells = np.array(actions if self._amounts else range(len(actions)), float)
        if len(actions) <= LONGEST_LEGEND:
            patches = [
                Patch(color=colour, label=literal(action_text(action)))
                for action, colour in zip(actions, self.scale.to_rgba(cells))
            ]
            corner = max(axes, key=lambda ax: (round(ax.bbox.y1), ax.bbox.x1))
            style = {"title": literal(title), "frameon": False, "alignment": "left", **BESIDE}
            corner.legend(handles=patches + lines, **style)
            return
        if self._amounts:
            idle = actions[0] == 0
            bar = figure.colorbar(
                self.scale, ax=axes, ticks=round_ticks(cells), extend="min" if idle else "neither"
            )
            if actions[0] < 0 <= actions[-1]:
                bar.ax.set_ylim(actions[0], actions[-1])
        else:
            bounds = BoundaryNorm(np.arange(len(actions) + 1) - 0.5, len(actions))
            bar = figure.colorbar(
                ScalarMappable(bounds, self.scale.cmap),
                ax=axes,
                ticks=np.unique(np.linspace(0, len(actions) - 1, 9).round()).tolist(),
                format=FuncFormatter(lambda tick, _: literal(self.text(tick))),
            )
            bar.minorticks_off()
        bar.set_label(literal(title))
        if lines:
            above: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1)}
            axes[0].legend(handles=lines, frameon=False, fontsize="small", borderaxespad=0, **above)


def _by_value(low: float, high: float) -> ScalarMappable:
    if low < 0 <= high:
        return ScalarMappable(CenteredNorm(0, max(-low, high)), _SIGNED)
    shades = matplotlib.colormaps["viridis"]
    if low == 0:
        top = high or 1
        return ScalarMappable(Normalize(1e-12 * top, top), shades.with_extremes(under=_IDLE))
    return ScalarMappable(Normalize(low, high if high > low else low + 1), shades)
