"""A threshold table drawn as a line on a map."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from sdp._interface import Domain, column
from sdp._support.errors import ModelError
from sdp.policies._plots.panels import edges
from sdp.policies._plots.slices import Slice
from sdp.policies._thresholds.table import ThresholdTable


def draw_thresholds(ax: Axes, panel: Slice, x: str, y: str, table: Any) -> list[Any]:
    """The line runs along the far edge of the last cell of the first regime."""
    if not isinstance(table, ThresholdTable):
        raise ModelError(
            f"overlay must be a table from thresholds(), not a {type(table).__name__}."
        )
    origin = table._source()
    if origin.along not in (x, y):
        raise ModelError(f"The thresholds are values of {origin.along!r}. Make that x or y.")
    upright = origin.along == y
    across, base, height = (x, panel.x, panel.y) if upright else (y, panel.y, panel.x)
    headings, rows = {"t": "t", **origin.headings}, table
    for name, heading in headings.items():
        if name in panel.fixed:
            rows = rows[[cell == panel.fixed[name] for cell in rows[heading]]]
        elif name != across:
            raise ModelError(f"The thresholds depend on {name!r}. Fix it with `at`.")
    levels = np.full(base.size, np.nan)
    found = edges(height)[_positions(height, rows["threshold"]) + 1]
    if across in headings:
        places = _positions(base, rows[headings[across]])
        levels[places[places >= 0]] = found[places >= 0]
    elif len(found):
        levels[:] = found[0]
    line = np.repeat(edges(base), 2)[1:-1], np.repeat(levels, 2)
    halo = [withStroke(linewidth=3.5, foreground="white")]
    style = {"color": "black", "linewidth": 1.8, "path_effects": halo, "label": "threshold"}
    return ax.plot(*(line if upright else line[::-1]), scalex=False, scaley=False, **style)  # type: ignore[arg-type]


def _positions(domain: Domain, cells: Any) -> np.ndarray:
    """-1 for a gap. An edited threshold between two values counts as the lower."""
    if not domain.numeric:
        return domain.locate(column(list(cells))).codes
    numbers = cells.to_numpy(float, na_value=-np.inf)
    return np.searchsorted(domain.values, numbers, side="right") - 1
