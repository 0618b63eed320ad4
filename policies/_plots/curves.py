"""Curves: the action against one variable, and a table's thresholds."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.lines import Line2D

from sdp._interface import Domain, column
from sdp._support.errors import ModelError, listing
from sdp._support.figures import PALETTE, axes_or_new, literal
from sdp.policies._names import function_label, label_text
from sdp.policies._plots.colours import BESIDE, action_text, are_numbers, in_order, round_ticks
from sdp.policies._plots.fields import Shown, Solutions, Start, moment_of, named
from sdp.policies._plots.maps import Choices
from sdp.policies._plots.panels import set_ticks
from sdp.policies._plots.slices import checked_at, require, slices, values_of
from sdp.policies._thresholds.origin import BANDS, UPWARD
from sdp.policies._thresholds.regret import coordinates
from sdp.policies._thresholds.table import ThresholdTable

_DASHES: tuple[Any, ...] = ("-", "--", ":", "-.")
_MOST_LINES, _LONGEST_LEGEND, _MOST_MARKS = 2000, 12, 30
_SHADES = ListedColormap(matplotlib.colormaps["viridis"](np.linspace(0, 0.9, 256)))


def policy_curve(
    solution: Solutions,
    x: str,
    at: Mapping[str, Any] | None = None,
    by: str | None = None,
    choice: Choices = None,
    ax: Axes | None = None,
    *,
    start: Start = None,
) -> Axes:
    """Draw the action against one variable.

    Parameters
    ----------
    solution : Solution or mapping
        One solution, or several by name, which get a line each.
    x : str
        The variable on the horizontal axis. It may be `"t"`, the stage, if the horizon is finite.
    at : mapping, optional
        The values at which to hold the other variables on which the action depends. With a finite
        horizon, `t` is 0 unless it is given. A list or a range of values makes a line for each.
    by : str, optional
        A variable, or `"t"`, that gets a line for each of its values. If `at` lists some of them,
        only those are drawn.
    choice : str, callable or list, optional
        What to draw, as for `policy_map`. Each of up to four choices gets its own style of line.
    ax : Axes, optional
        The axes to draw on. By default a new figure is made.
    start : mapping, optional
        A state at stage 0. States that no policy can reach from it are left out.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import sdp
    >>> order = sdp.Decide({"order": range(9)}, cost=lambda t, x, order: abs(x + order - 4 - t))
    >>> best = sdp.solve(sdp.Model(horizon=2, state={"x": range(6)}, steps=[order]))
    >>> [line.get_ydata().tolist() for line in policy_curve(best, "x", by="t").lines]
    [[4.0, 3.0, 2.0, 1.0, 0.0, 0.0], [5.0, 4.0, 3.0, 2.0, 1.0, 0.0]]
    """
    solutions, at = named(solution), checked_at(at)
    if choice is None:
        choice = list(moment_of(next(iter(solutions.values())), None).domains)
    choices = list(choice) if isinstance(choice, list | tuple) else [choice]
    if not 1 <= len(choices) <= len(_DASHES):
        raise ModelError(f"One picture holds 1 to {len(_DASHES)} choices. Pick some with choice=.")
    layers = [Shown(solutions, one, start) for one in choices]
    if by is not None:
        field = next(iter(layers[0].fields.values()))
        require(field, [by])
        at.setdefault(by, list(values_of(field, by, field.view.stages).listed()))
    grids = [slices(layer.fields, [x], at, _MOST_LINES, "lines") for layer in layers]
    varied = [name for name, v in at.items() if isinstance(v, list | range | np.ndarray)]
    seen = list(dict.fromkeys(value for layer in layers for value in layer.values()))
    labels = None if are_numbers(seen) else in_order(seen, layers[0].domain)
    if labels and len(layers) > 1 and any(are_numbers(layer.values()) for layer in layers):
        raise ModelError("Amounts and labels cannot share an axis. Pick one with choice=.")

    ax, first = axes_or_new(ax), grids[0][0][0]
    curves = [[curve for row in grid for curve in row] for grid in grids]
    keys = [(*[c.name] * (len(solutions) > 1), *(c.fixed[n] for n in varied)) for c in curves[0]]
    key = _Key(keys, listing(varied))
    for layer, own, dashes in zip(layers, curves, _DASHES):
        values = layer.values() if labels is None else [*map(labels.index, layer.values())]
        heights = np.array([*values, np.nan], float)
        stepped = labels is not None or first.x.values.dtype.kind != "f"
        for curve, name in zip(own, keys):
            cells = heights[np.nan_to_num(curve.cells, nan=-1).astype(int)]
            key.draw(ax, coordinates(curve.x)[1], cells, name, dashes, stepped=stepped)
    fixed = {n: v for n, v in first.fixed.items() if n not in varied and f"{n}=" in first.title}
    ax.set_title(literal(listing(f"{n}={label_text(v)}" for n, v in fixed.items())), size="medium")
    ax.set(xlabel=literal(x), ylabel=literal(listing(layer.title for layer in layers)))
    set_ticks(ax.xaxis, first.x)
    if labels is None:
        ax.yaxis.set_major_locator(round_ticks(seen))
    else:
        ax.set_yticks(range(len(labels)), [literal(action_text(label)) for label in labels])
    key.explain(ax, [layer.title for layer in layers])
    return ax


def threshold_plot(table: ThresholdTable, ax: Axes | None = None) -> Axes:
    """Draw a table's thresholds, targets and ceilings as curves.

    The curves run against the stage. If the table has one stage or none, they run against a
    variable on which the thresholds depend. Each value of any other such variable gets its own
    colour.

    Parameters
    ----------
    table : ThresholdTable
        A table from `thresholds`, with all of its rows or only some.
    ax : Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Raises
    ------
    ModelError
        No row has a threshold. Draw such a policy with `policy_curve`.

    Examples
    --------
    >>> import sdp
    >>> from sdp.policies import thresholds
    >>> step = sdp.Decide({"go": [0, 1]}, reward=lambda t, x, go: go * (x - t - 0.5))
    >>> best = sdp.solve(sdp.Model(horizon=3, state={"x": range(6)}, steps=[step]))
    >>> threshold_plot(thresholds(best, along="x")).lines[0].get_ydata().tolist()
    [0.0, 1.0, 2.0]
    """
    if not isinstance(table, ThresholdTable):
        raise ModelError(f"Expected a table from thresholds(), not a {type(table).__name__}.")
    origin, along = table.source(), table.source().along
    heights = _heights(table)
    keys = [name for name in origin.keys if name in table]
    varied = [name for name in keys if table[name].nunique() > 1]
    if "t" not in varied:
        varied.sort(key=lambda name: -table[name].nunique())
    across, others = next(iter(varied or keys), None), varied[1:]
    places = [0] * len(table) if across is None else table[across].tolist()
    base = Domain(list(dict.fromkeys(places)))
    base = Domain(sorted(base.listed())) if base.numeric else base
    position, names = (
        base.locate(column(places)).codes,
        [*zip(*(table[n].tolist() for n in others))] or [()] * len(table),
    )
    groups = pd.Series(np.arange(len(table))).groupby(pd.factorize(pd.Series(names))[0]).indices
    if len(groups) > _MOST_LINES:
        raise ModelError(f"That makes {len(groups):,} lines. Pick some rows, with table.query.")

    ax, key = axes_or_new(ax), _Key(list(dict.fromkeys(names)), listing(others))
    for values, dashes in zip(heights.values(), _DASHES):
        for rows in groups.values():
            cells = np.full(base.size, np.nan)
            cells[position[rows]] = values[rows]
            if across is None:  # a single rule, whose numbers are drawn as level lines
                key.draw(ax, [0, 1], cells.repeat(2), (), dashes, stepped=False)
            else:
                key.draw(ax, coordinates(base)[1], cells, names[rows[0]], dashes, stepped=True)
    ax.set_xlabel(literal(across or ""))
    label = function_label(along) if callable(along) else along
    # With one kind of line there is no legend to say what it is.
    ax.set_ylabel(literal(f"{label} ({listing(heights)})" if len(heights) == 1 else label))
    set_ticks(ax.xaxis, base) if across else ax.set_xticks([])
    if origin.domain is not None and origin.domain.values.dtype.kind in "bO":
        set_ticks(ax.yaxis, origin.domain)
    else:
        ax.yaxis.set_major_locator(round_ticks(np.nan_to_num(list(heights.values()))))
    key.explain(ax, list(heights))
    return ax


def _heights(table: ThresholdTable) -> dict[str, np.ndarray]:
    """The columns that have something of their own to draw, as places on the axis."""
    origin, heights = table.source(), dict[str, np.ndarray]()
    kinds = table["kind"] if "kind" in table else pd.Series("", table.index)
    for name in ("threshold", "target", "ceiling", "upper_threshold"):
        if name not in table or name in origin.keys or not len(table):
            continue
        if origin.domain is None or origin.domain.numeric:
            values = table[name].to_numpy(float, na_value=np.nan)
        else:
            codes = origin.domain.locate(column(table[name].tolist())).codes
            values = np.where(codes < 0, np.nan, codes)
        values = np.where(kinds == "constant", np.nan, values)
        implied = name == "threshold" and kinds.isin([*UPWARD[:2], BANDS[0]]).all()
        repeated = any(np.array_equal(values, other, equal_nan=True) for other in heights.values())
        if not (implied or repeated or np.isnan(values).all()):
            heights[name] = values
    if not heights:
        raise ModelError("The table has no threshold to draw. Draw the action with policy_curve.")
    return heights


class _Key:
    """A colour for each of `names`, which are tuples. One number is coloured by its value."""

    def __init__(self, names: list[tuple[Any, ...]], title: str) -> None:
        self._names, self._title, self._scale = names, title, None
        numbers = [name[0] for name in names if len(name) == 1]
        colours: Any = PALETTE
        if len(names) > _LONGEST_LEGEND and are_numbers(numbers):
            self._scale = ScalarMappable(Normalize(min(numbers), max(numbers)), _SHADES)
            colours = self._scale.to_rgba(np.array(numbers, float))
        elif len(names) > len(PALETTE) or (len(names) > 2 and are_numbers(numbers)):
            colours = _SHADES(np.linspace(0, 1, len(names)))
        self._colours = dict(zip(names, colours))

    def draw(
        self, ax: Axes, x: Any, y: Any, name: tuple[Any, ...], dashes: str, *, stepped: bool
    ) -> None:
        gaps = np.pad(np.isnan(y), 1, constant_values=True)
        # A point between two gaps would not show as a line.
        lone = gaps[:-2] & gaps[2:] & ~gaps[1:-1]
        few = stepped and len(x) <= _MOST_MARKS
        ax.plot(
            x,
            y,
            color=self._colours[name],
            linestyle=dashes,
            linewidth=1.6 if len(self._names) <= _LONGEST_LEGEND else 1,
            drawstyle="steps-mid" if stepped and not few else "default",
            marker="o" if few or lone.any() else "",
            markersize=3.5,
            markevery=None if few else lone.tolist(),
            markerfacecolor=self._colours[name] if dashes == "-" else "white",
            label=literal(action_text(name)),
        )

    def explain(self, ax: Axes, styles: list[str]) -> None:
        """`styles` say what each kind of dash stands for."""
        ax.spines[["top", "right"]].set_visible(False)
        names, handles = self._names, []
        if self._scale is not None:
            ticks = round_ticks([name[0] for name in names])
            ax.figure.colorbar(self._scale, ax=ax, label=literal(self._title), ticks=ticks)
        elif len(names) > 1:
            every = -(-len(names) // (_LONGEST_LEGEND + 4))
            handles = [
                Line2D([], [], color=self._colours[name], label=literal(action_text(name)))
                for name in names[::every]
            ]
        title = literal(self._title) if handles else None
        if len(styles) > 1:
            colour = "0.25" if len(names) > 1 else PALETTE[0]
            handles += [
                Line2D([], [], color=colour, linestyle=dashes, label=literal(style))
                for style, dashes in zip(styles, _DASHES)
            ]
        above = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": len(styles)}
        if handles:
            place = BESIDE if self._scale is None else above
            ax.legend(handles=handles, title=title, frameon=False, alignment="left", **place)
