"""Maps of a policy, of its value, and of its regret against another."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import CenteredNorm, Normalize
from matplotlib.ticker import MaxNLocator

from sdp import Solution
from sdp._interface import Values, as_solution
from sdp._support.errors import ModelError
from sdp._support.figures import PALETTE
from sdp.policies._plots.colours import Colours
from sdp.policies._plots.fields import Shown, Solutions, Start, named, value_field
from sdp.policies._plots.overlay import draw_thresholds, overlaid_choice
from sdp.policies._plots.panels import draw_cells, panel_axes, split
from sdp.policies._plots.slices import Slice, slices

At = Mapping[str, Any] | None
Choices = str | Callable[..., Any] | Sequence[str | Callable[..., Any]] | None


def policy_map(
    solution: Solutions,
    x: str,
    y: str,
    at: At = None,
    ax: Any = None,
    *,
    choice: Choices = None,
    overlay: Any = None,
    start: Start = None,
) -> Any:
    """Colour each state by its action.

    Amounts are coloured by their value, and zero is grey. A state stays blank if it is impossible
    or has no action.

    Parameters
    ----------
    solution : Solution or mapping
        One solution, or several by name. Each gets a panel, and the panels share one scale.
    x, y : str
        The variables on the horizontal and the vertical axis. One of them may be `"t"`, the stage,
        if the horizon is finite.
    at : mapping, optional
        The values at which to hold the other variables on which the action depends. With a finite
        horizon, `t` is 0 unless it is given. A list or a range of values makes a panel for each.
    ax : Axes or sequence of Axes, optional
        The axes to draw on, one for each panel. By default a new figure is made.
    choice : str, callable or list, optional
        What to show. It can be the name of a choice, or a function such as `lambda x, order: x +
        order`, whose arguments are matched by name. A function of one argument may instead take the
        action as a mapping. A list of these makes a panel for each. By default every choice of the
        first decision is shown.
    overlay : ThresholdTable, optional
        A table from `thresholds`, whose thresholds are drawn as a line.
    start : mapping, optional
        A state at stage 0. States that no policy can reach from it stay blank.

    Returns
    -------
    Axes or ndarray of Axes
        The axes, or an array of them if there are several panels. If `choice` is left out and the
        choices have too many combinations for one legend, each choice gets a panel of its own, and
        the axes of the first are returned.

    Raises
    ------
    ModelError
        A name is unknown, or the action depends on a variable that `at` does not fix.

    Examples
    --------
    >>> import sdp
    >>> order = sdp.Decide({"order": range(9)}, cost=lambda t, x, order: abs(x + order - t))
    >>> best = sdp.solve(sdp.Model(horizon=8, state={"x": range(9)}, steps=[order]))
    >>> policy_map(best, x="t", y="x", choice=lambda x, order: x + order).get_ylabel()
    'x'
    """
    solutions, listed = named(solution), isinstance(choice, list | tuple)
    if listed and not choice:
        raise ModelError("choice is an empty list. Name a choice, or leave it out.")
    layers = [Shown(solutions, one, start) for one in (choice if listed else [choice])]  # type: ignore[union-attr]
    grids = [slices(layer.fields, (x, y), at) for layer in layers]
    rows, columns = len(grids[0]), len(grids[0][0])
    count = rows * columns
    crowded = choice is None and layers[0].domain is None and len(layers[0].values()) > len(PALETTE)
    if crowded:
        layers = [Shown(solutions, name, start) for name in layers[0].choices]
        grids = [slices(layer.fields, (x, y), at) for layer in layers]
    marked = None if overlay is None else overlaid_choice(overlay, x, y)
    if crowded and ax is not None:
        parts = [split(given, len(layers)) for given in panel_axes(rows, columns, ax)]
        axes = [part[k] for k in range(len(layers)) for part in parts]
    elif len(layers) > 1:
        axes = panel_axes(len(layers), count, ax, keyed_rows=True)
    else:
        axes = panel_axes(rows, columns, ax)
    everywhere = all(layer.title != marked for layer in layers)
    for k, (layer, grid) in enumerate(zip(layers, grids)):
        table = overlay if everywhere or layer.title == marked else None
        panels = [panel for row in grid for panel in row]
        _draw_actions(axes[k * count : (k + 1) * count], panels, layer, x, y, table)
    if listed:
        return np.array(axes, dtype=object)
    return _returned(axes[:count])


def _draw_actions(
    axes: list[Axes], panels: list[Slice], layer: Shown, x: str, y: str, overlay: Any
) -> None:
    colours, lines = Colours(layer.values(), layer.domain), []
    cells = np.append(colours.cells, np.nan)
    for ax, panel in zip(axes, panels):
        panel.cells[:] = cells[np.nan_to_num(panel.cells, nan=-1).astype(int)]
        draw_cells(ax, panel, x, y, colours.scale, colours.text)
        lines += [] if overlay is None else draw_thresholds(ax, panel, x, y, overlay)
    colours.draw_key(axes, layer.title, lines[:1])


def value_map(
    solution: Solutions, x: str, y: str, at: At = None, ax: Any = None, *, start: Start = None
) -> Any:
    """Colour each state by its value.

    The value is the cost or reward to come. In a model of the long-run average it is relative to
    that of the first state. A state with an infinite value stays blank.

    Parameters
    ----------
    solution : Solution or mapping
        One solution, or several by name. Each gets a panel, and the panels share one scale.
    x, y : str
        The variables on the horizontal and the vertical axis. One of them may be `"t"`, the stage,
        if the horizon is finite.
    at : mapping, optional
        The values at which to hold the other variables, as for `policy_map`.
    ax : Axes or sequence of Axes, optional
        The axes to draw on, one for each panel. By default a new figure is made.
    start : mapping, optional
        A state at stage 0. States that no policy can reach from it stay blank.

    Returns
    -------
    Axes or ndarray of Axes
        The axes, or an array of them if there are several panels.

    Examples
    --------
    >>> import sdp
    >>> order = sdp.Decide({"order": range(3)}, cost=lambda x, order: abs(x + order - 5))
    >>> best = sdp.solve(sdp.Model(horizon=4, state={"x": range(9)}, steps=[order]))
    >>> value_map(best, x="t", y="x").get_xlabel()
    't'
    """
    solutions = named(solution)
    fields = {name: value_field(one, None, start) for name, one in solutions.items()}
    first = next(iter(solutions.values()))
    measure = "risk-adjusted" if Values(first).under_risk else "expected"
    measure = measure if first.gain is None else "relative"
    title = f"{measure} {'reward' if first.maximise else 'cost'}"
    return _number_map(slices(fields, (x, y), at), x, y, ax, title, regret=False)


def regret_map(
    solution: Solutions,
    against: Solution,
    x: str,
    y: str,
    at: At = None,
    ax: Any = None,
    *,
    start: Start = None,
) -> Any:
    """Colour each state by how much worse `solution` does from there than `against`.

    Parameters
    ----------
    solution : Solution or mapping
        The policy to judge, as `evaluate` returns it, or several by name. Each gets a panel, and
        the panels share one scale.
    against : Solution
        The solution to compare with, which is usually the optimal one.
    x, y : str
        The variables on the horizontal and the vertical axis. One of them may be `"t"`, the stage,
        if the horizon is finite.
    at : mapping, optional
        The values at which to hold the other variables, as for `policy_map`.
    ax : Axes or sequence of Axes, optional
        The axes to draw on, one for each panel. By default a new figure is made.
    start : mapping, optional
        A state at stage 0. States that no policy can reach from it stay blank.

    Returns
    -------
    Axes or ndarray of Axes
        The axes, or an array of them if there are several panels.

    Raises
    ------
    ModelError
        The solutions differ in horizon or goal, or their goal is a long-run average. That is the
        same from every state, so use `compare` for it.

    Examples
    --------
    >>> import sdp
    >>> order = sdp.Decide({"order": range(3)}, cost=lambda x, order: abs(x + order - 5))
    >>> shop = sdp.Model(horizon=4, state={"x": range(9)}, steps=[order])
    >>> never = sdp.evaluate(shop, {"order": 0})
    >>> regret_map(never, sdp.solve(shop), x="t", y="x").get_xlabel()
    't'
    """
    reference, solutions = as_solution(against), named(solution)
    if any(one.gain is not None for one in (reference, *solutions.values())):
        raise ModelError(
            "A long-run average is the same from every state, so its regret has no map. "
            "Use compare."
        )
    fields = {name: value_field(one, reference, start) for name, one in solutions.items()}
    return _number_map(slices(fields, (x, y), at), x, y, ax, "regret", regret=True)


def _returned(axes: list[Axes]) -> Any:
    return axes[0] if len(axes) == 1 else np.array(axes, dtype=object)


def _number_map(
    rows: list[list[Slice]], x: str, y: str, ax: Any, title: str, *, regret: bool
) -> Any:
    panels = [panel for row in rows for panel in row]
    finite = np.concatenate([panel.cells[np.isfinite(panel.cells)] for panel in panels])
    low, high = (finite.min(), finite.max()) if len(finite) else (0, 1)
    if not regret:
        scale = ScalarMappable(Normalize(low, high if high > low else low + 1), "viridis")
    elif low < 0:
        scale = ScalarMappable(CenteredNorm(0, max(-low, high)), "PuOr_r")
    else:
        scale = ScalarMappable(Normalize(0, high or 1), "Oranges")
    axes = panel_axes(len(rows), len(rows[0]), ax)
    for target, panel in zip(axes, panels):
        draw_cells(target, panel, x, y, scale, _short)
    axes[0].figure.colorbar(scale, ax=axes, label=title, ticks=MaxNLocator(6, steps=[1, 2, 5, 10]))
    return _returned(axes)


def _short(number: float) -> str:
    return (
        f"{number:.0f}"
        if 100 <= abs(number) < 1e6
        else f"{number:.2f}"
        if 0.005 <= abs(number) < 1
        else f"{number:.3g}"
    )
