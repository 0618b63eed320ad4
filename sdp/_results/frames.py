"""Solutions as DataFrames. Imported on first use, as pandas is slow to load."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sdp._space.domains import NULLABLE, with_gaps
from sdp._space.layout import Layout
from sdp._support.errors import ModelError
from sdp._support.frame import Table, free_name, stacked
from sdp._support.memory import default_memory

if TYPE_CHECKING:
    from sdp._results.decision import Decision
    from sdp._results.solution import Solution


def decision_frame(view: Decision, t: int | None) -> Table:
    solution = view._solution
    stages = range(solution.horizon) if t is None else [t]
    _require_room(len(stages) * view._layout(0).size, len(view._variables) + len(view._domains))
    parts = []
    for stage in stages:
        layout = view._layout(stage)
        columns = _state_columns(layout, view._variables, stage, np.arange(layout.size))
        for name, codes in view._codes(stage).items():
            columns[name] = with_gaps(view._domains[name], codes)
        if len(solution._costs) > 1 or stage == view._run.start == 0:
            values = solution._signed(solution._values_before(stage, view._run.start))
        else:
            values = np.nan
        columns[free_name("value", columns)] = values
        parts.append(columns)
    return stacked(parts)


def value_frame(solution: Solution, t: int | None) -> Table:
    layout, order = solution._stages.state, solution._stages.order
    stages = range(len(solution._costs)) if t is None else [t]
    _require_room(len(stages) * layout.size, len(order))
    parts = []
    for stage in stages:
        values = solution._signed(solution._costs_at(stage))
        columns = _state_columns(layout, order, stage, np.arange(layout.size))
        parts.append({**columns, free_name("value", columns): values})
    return stacked(parts)


def distribution_frame(solution: Solution, masses: Iterable[np.ndarray]) -> Table:
    layout, order = solution._stages.state, solution._stages.order
    parts, rows = [], 0
    for t, mass in enumerate(masses):
        positions = np.flatnonzero(mass)
        rows += len(positions)
        _require_room(rows, len(order))
        columns = _state_columns(layout, order, t, positions)
        parts.append({**columns, free_name("probability", columns): mass[positions]})
    return stacked(parts)


def paths_frame(rows: list[dict[str, np.ndarray]]) -> Table:
    """The columns that the simulator adds have names that start with a space."""
    run, payoff = (name for name in rows[0] if name.startswith(" "))
    frames = [pd.DataFrame(row) for row in rows]
    # The last stage has no choices or outcomes, and their whole numbers should stay whole.
    gapped = {name: frames[0][name].dtype.kind for name in rows[0] if name not in rows[-1]}
    nullable = {name: NULLABLE[kind] for name, kind in gapped.items() if kind in NULLABLE}
    frame = pd.concat(frames, ignore_index=True).sort_values([run, "t"], ignore_index=True)
    for name, dtype in nullable.items():
        if all(row[name].dtype.kind == gapped[name] for row in rows if name in row):
            frame[name] = frame[name].astype(dtype)
    frame = frame[[*(name for name in rows[0] if name != payoff), payoff]]
    return Table(frame.rename(columns={n: free_name(n.strip(), frame) for n in (run, payoff)}))


def _state_columns(
    layout: Layout, order: list[str], t: int, positions: np.ndarray
) -> dict[str, Any]:
    codes = layout.unravel(positions)
    columns = {name: layout.domains[name].take(codes[name]) for name in order}
    return {"t": np.full(len(positions), t), **columns}


def _require_room(rows: int, columns: int) -> None:
    if 3 * 8 * rows * (columns + 2) > default_memory():
        raise ModelError(
            f"A table of {rows:,} rows would not fit in memory. Ask for one stage, or use the "
            "arrays from values() and actions()."
        )
