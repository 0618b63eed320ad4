"""A threshold table drawn as a line on a map."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from sdp._interface import Domain, column
from sdp._support.errors import ModelError
from sdp.policies._plots.fields import Field
from sdp.policies._plots.panels import edges
from sdp.policies._plots.slices import Slice, cut, require
from sdp.policies._thresholds.origin import BANDS, STAIRS, Origin, key_part, keys_of
from sdp.policies._thresholds.subject import measured
from sdp.policies._thresholds.table import ThresholdTable

_GAP = (np.nan, np.nan)


def overlaid_choice(table: Any, x: str, y: str) -> str:
    """The choice that `table` is about. Raises unless it can be drawn on such a map."""
    if not isinstance(table, ThresholdTable):
        raise ModelError(
            f"overlay must be a table from thresholds(), not a {type(table).__name__}."
        )
    origin = table.source()
    if not callable(origin.along) and origin.along not in (x, y):
        raise ModelError(f"The thresholds are values of {origin.along!r}. Make that x or y.")
    return origin.choice.name


def draw_thresholds(ax: Axes, panel: Slice, x: str, y: str, table: ThresholdTable) -> list[Any]:
    """A line runs along the far edge of the last cell of a regime, but not between blank cells."""
    origin, rows, lines = table.source(), table[~table["kind"].isin(STAIRS)], []
    halo = [withStroke(linewidth=3.5, foreground="white")]
    style = {"color": "black", "linewidth": 1.8, "path_effects": halo, "label": "threshold"}
    upper = "upper_threshold" if "upper_threshold" in rows else "ceiling"
    for name in ["threshold", *[upper] * bool(rows["kind"].isin(BANDS).any())] * bool(len(rows)):
        trace = _frontier if callable(origin.along) else _staircase
        points = np.array(trace(panel, x, y, rows, name, origin), float).reshape(-1, 2)
        lines += ax.plot(*points.T, scalex=False, scaley=False, **style)  # type: ignore[arg-type]
    return lines


def _staircase(
    panel: Slice, x: str, y: str, rows: pd.DataFrame, name: str, origin: Origin
) -> list[tuple[float, float]]:
    upright = origin.along == y
    across, base, height = (x, panel.x, panel.y) if upright else (y, panel.y, panel.x)
    headings = {"t": "t"} if "t" in origin.keys else {}
    for variable, heading in (headings := headings | origin.headings).items():
        if variable in panel.fixed:
            wanted = Domain([panel.fixed[variable]])
            rows = (
                rows[wanted.locate(column(rows[heading].tolist())).codes == 0]
                if len(rows)
                else rows
            )
        elif variable != across:
            raise ModelError(f"The thresholds depend on {variable!r}. Fix it with `at`.")
    if not len(rows):
        return []
    levels, found = np.full(base.size, -1), _positions(height, rows[name]) + 1
    if across in headings:
        places = base.locate(column(rows[headings[across]].tolist())).codes
        levels[places[places >= 0]] = found[places >= 0]
    else:
        levels[:] = found[0]
    filled = np.pad(~np.isnan(panel.cells.T if upright else panel.cells), ((0, 1), (1, 1)))
    along, up, points = edges(base), edges(height), list[tuple[float, float]]()
    for k, (level, following) in enumerate(zip(levels, [*levels[1:], -1])):
        drawn = level >= 0 and filled[k, level : level + 2].any()
        points += [(along[k], up[level]), (along[k + 1], up[level])] if drawn else [_GAP] * 2
        low, high = sorted((level, following))
        beside = filled[k : k + 2, low + 1 : high + 1].any(axis=0) & (low >= 0)
        if low < 0 or not (
            beside.all() and drawn and filled[k + 1, following : following + 2].any()
        ):
            for step in low + np.flatnonzero(beside):
                points += [_GAP, (along[k + 1], up[step]), (along[k + 1], up[step + 1])]
            points += [_GAP] * 2
    return points if upright else [point[::-1] for point in points]


def _frontier(
    panel: Slice, x: str, y: str, rows: pd.DataFrame, name: str, origin: Origin
) -> list[tuple[float, float]]:
    """For thresholds of a function: each edge between two cells on different sides of one."""
    moment = origin.choice.moment
    limits = dict(zip(keys_of(rows, origin.keys), rows[name].to_numpy(float, na_value=-np.inf)))

    def side(t: int, positions: np.ndarray) -> np.ndarray:
        batch = moment.batch(t, positions)
        columns = [[t] * batch.size] * ("t" in origin.keys)
        columns += [
            [*map(key_part, batch.values(variable).tolist())] for variable in origin.headings
        ]
        limit = np.array([limits.get(key, np.nan) for key in (zip(*columns) if columns else [()])])
        return np.where(
            np.isnan(limit), np.nan, measured(origin.choice, origin.along, batch) > limit
        )

    field = Field(moment, side)
    require(field, [x, y, *panel.fixed])
    sides = np.where(np.isnan(panel.cells), np.nan, cut(field, (x, y), panel.fixed).cells)
    across, up, points = edges(panel.x), edges(panel.y), []
    for j, i in np.argwhere(np.abs(np.diff(sides, axis=0)) == 1):
        points += [(across[i], up[j + 1]), (across[i + 1], up[j + 1]), _GAP]
    for j, i in np.argwhere(np.abs(np.diff(sides, axis=1)) == 1):
        points += [(across[i + 1], up[j]), (across[i + 1], up[j + 1]), _GAP]
    return points


def _positions(domain: Domain, cells: Any) -> np.ndarray:
    """-1 for a gap. An edited threshold between two values counts as the lower."""
    if not domain.numeric:
        return domain.locate(column(list(cells))).codes
    numbers = cells.to_numpy(float, na_value=-np.inf)
    return (
        np.searchsorted(domain.values, numbers + 1e-11 * np.abs(numbers.clip(-1e300)), "right") - 1
    )
