"""Maps of a policy, of its value, and of its regret against another."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, CenteredNorm, ListedColormap, Normalize
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from sdp import Solution
from sdp._interface import Domain, Moment, Values, as_solution, positions_from
from sdp._support.errors import ModelError, listing
from sdp._support.figures import PALETTE, literal
from sdp.policies._plots.overlay import draw_thresholds
from sdp.policies._plots.panels import draw_cells, label_text, panel_axes
from sdp.policies._plots.slices import Field, Slice, slices

Solutions = Solution | Mapping[str, Solution]
At = Mapping[str, Any] | None
_LONGEST_LEGEND = 14
_IDLE = "#d9d9d9"


def policy_map(
    solution: Solutions,
    x: str,
    y: str,
    at: At = None,
    ax: Any = None,
    *,
    choice: str | Callable[..., Any] | None = None,
    overlay: Any = None,
) -> Any:
    """Colour each state by its action, and return the axes: an array of them for several panels.

    States that are not possible, or have no action, stay blank.

    Args:
        solution: A solution, or several by name, which get a panel each on one scale.
        x: The variable across, or `"t"`.
        y: The variable up, or `"t"`.
        at: Values for the other variables on which the action depends; `t` is 0 unless given.
            A list or a range of values makes a panel for each.
        ax: The axes to draw on, one per panel.
        choice: The one choice to show; by default all of the first decision. Or a function of the
            action's dictionary, such as `lambda action: sum(action.values())`.
        overlay: A table from `thresholds`, to draw as a line.
    """
    seen: dict[Any, int] = {}
    fields = {name: _action_field(one, choice, seen) for name, one in _named(solution).items()}
    rows = slices(fields, x, y, at)
    panels = [panel for row in rows for panel in row]
    view = Moment(
        next(iter(_named(solution).values())), choice if isinstance(choice, str) else None
    )
    title = choice if isinstance(choice, str) else listing(view.domains)
    listed = view.domains[title] if title in view.domains and choice in (None, title) else None
    if callable(choice):
        title = (
            getattr(choice, "__name__", "<lambda>").replace("<lambda>", "action").replace("_", " ")
        )
    actions, colours = _ordered(list(seen), listed)
    rank = np.append(np.argsort([seen[action] for action in actions]).astype(float), np.nan)
    for panel in panels:
        panel.cells[:] = rank[np.nan_to_num(panel.cells, nan=-1).astype(int)]

    labels = [", ".join(map(label_text, a)) if type(a) is tuple else label_text(a) for a in actions]
    count = max(len(actions), 1)
    scale = ScalarMappable(Normalize(-0.5, count - 0.5), ListedColormap(colours or ["white"]))
    axes = panel_axes(rows, ax)
    lines = []
    for target, panel in zip(axes, panels):
        draw_cells(target, panel, x, y, scale, lambda cell: labels[int(cell)])
        lines += [] if overlay is None else draw_thresholds(target, panel, x, y, overlay)
    _key(axes, scale, labels, _round_ranks(actions), literal(title), lines[:1])
    return axes[0] if len(axes) == 1 else np.array(axes, dtype=object)


def value_map(solution: Solutions, x: str, y: str, at: At = None, ax: Any = None) -> Any:
    """Colour each state by its value. The arguments are those of `policy_map`."""
    named = _named(solution)
    fields = {name: _value_field(one, None) for name, one in named.items()}
    title = "expected reward" if next(iter(named.values())).maximise else "expected cost"
    return _number_map(slices(fields, x, y, at), x, y, ax, title, regret=False)


def regret_map(
    solution: Solutions, against: Solution, x: str, y: str, at: At = None, ax: Any = None
) -> Any:
    """Colour each state by how much worse `solution` does from there than `against`."""
    reference = as_solution(against)
    fields = {name: _value_field(one, reference) for name, one in _named(solution).items()}
    return _number_map(slices(fields, x, y, at), x, y, ax, "regret", regret=True)


def _named(given: Solutions) -> dict[str, Solution]:
    named = given if isinstance(given, Mapping) and given else {"": given}
    return {str(name): as_solution(solution) for name, solution in named.items()}


def _action_field(solution: Solution, choice: Any, seen: dict[Any, int]) -> Field:
    """Actions are numbered in `seen` as they turn up."""
    view = Moment(solution, choice if isinstance(choice, str) else None)
    names = [choice] if isinstance(choice, str) else list(view.domains)

    def read(t: int, positions: np.ndarray) -> np.ndarray:
        chosen = view.codes(t, positions)
        codes = np.stack([chosen[name] for name in names], axis=1)
        flat = len(names) == 1
        rows, which = np.unique(
            codes[:, 0] if flat else codes, axis=None if flat else 0, return_inverse=True
        )
        numbers = np.full(len(rows), np.nan)
        for number, row in enumerate(rows.reshape(-1, len(names))):
            if row.min() >= 0:
                action = {name: view.domains[name].item(code) for name, code in zip(names, row)}
                shown = choice(action) if callable(choice) else tuple(action.values())
                shown = shown[0] if flat and not callable(choice) else shown
                numbers[number] = seen.setdefault(shown, len(seen))
        return numbers[which.ravel()]

    return Field(solution.horizon, view.layout, read)


def _ordered(actions: list[Any], listed: Domain | None) -> tuple[list[Any], list[Any]]:
    """The actions in the legend's order, and their colours."""
    known = listed.listed() if listed is not None and listed.size <= 10_000 else ()
    if listed is not None and not listed.numeric and set(actions) <= set(known):
        actions = sorted(actions, key=known.index)
        if len(known) <= len(PALETTE):
            # A label keeps its colour from one map to the next.
            return actions, [PALETTE[known.index(action)] for action in actions]
    else:
        try:
            actions = sorted(actions)
        except TypeError:
            actions = sorted(actions, key=str)
    amounts = all(isinstance(action, int | float) for action in actions)
    if len(actions) <= (2 if amounts else len(PALETTE)) and not (amounts and len(known) > 2):
        return actions, list(PALETTE[: len(actions)])
    # Doing nothing is grey, so that the edge of the region of action stands out.
    idle = [_IDLE] if amounts and actions[0] == 0 else []
    shades = matplotlib.colormaps["viridis"](np.linspace(0, 1, len(actions) - len(idle)))
    return actions, [*idle, *shades]


def _round_ranks(actions: list[Any]) -> np.ndarray:
    """Which actions a colour bar names: round numbers if there are enough, or an even spread."""
    if len(actions) > 1 and all(isinstance(action, int | float) for action in actions):
        marks = MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(actions[0], actions[-1])
        ranks = np.flatnonzero(np.isclose(np.array(actions)[:, None], marks).any(axis=1))
        if len(ranks) >= 4:
            return ranks
    return np.unique(np.linspace(0, len(actions) - 1, 9).round())


def _key(
    axes: list[Axes],
    scale: ScalarMappable,
    labels: list[str],
    ticks: Any,
    title: str,
    lines: list[Any],
) -> None:
    if len(labels) <= _LONGEST_LEGEND:
        patches = [Patch(color=scale.cmap(k), label=literal(text)) for k, text in enumerate(labels)]
        corner = max(axes, key=lambda ax: (round(ax.bbox.y1), ax.bbox.x1))
        place = {"loc": "upper left", "bbox_to_anchor": (1.02, 1), "borderaxespad": 0}
        corner.legend(
            handles=patches + lines, title=title, frameon=False, alignment="left", **place
        )  # type: ignore[call-overload]
        return
    steps = ScalarMappable(BoundaryNorm(np.arange(len(labels) + 1) - 0.5, len(labels)), scale.cmap)
    text = FuncFormatter(lambda tick, _: literal(labels[int(tick)]))
    axes[0].figure.colorbar(steps, ax=axes, ticks=ticks, format=text, label=title).minorticks_off()
    if lines:
        above: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
        axes[0].legend(handles=lines, frameon=False, fontsize="small", **above)


def _value_field(solution: Solution, reference: Solution | None) -> Field:
    values = Values(solution)
    if reference is not None and (reference.horizon, reference.maximise) != (
        solution.horizon,
        solution.maximise,
    ):
        raise ModelError("The two solutions differ in horizon or goal. Evaluate both on one model.")

    def read(t: int, positions: np.ndarray) -> np.ndarray:
        costs = values.costs(t).take(positions)
        if reference is None:
            return np.where(np.isinf(costs), np.nan, 0.0 - costs if solution.maximise else costs)
        batch = values.batch(t, positions)
        theirs = Values(reference)
        others = theirs.costs(t).take(positions_from(theirs.layout(t), batch))
        with np.errstate(invalid="ignore"):
            tied = np.isclose(costs, others, rtol=1e-12, atol=0) & np.isfinite(costs)
            return np.where(tied, 0, costs - others)

    return Field(solution.horizon + 1, values.layout, read)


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
    axes = panel_axes(rows, ax)
    for target, panel in zip(axes, panels):
        draw_cells(target, panel, x, y, scale, _short)
    axes[0].figure.colorbar(scale, ax=axes, label=title, ticks=MaxNLocator(6))
    return axes[0] if len(axes) == 1 else np.array(axes, dtype=object)


def _short(number: float) -> str:
    return (
        f"{number:.0f}"
        if 100 <= abs(number) < 1e6
        else f"{number:.2f}"
        if 0.005 <= abs(number) < 1
        else f"{number:.3g}"
    )
