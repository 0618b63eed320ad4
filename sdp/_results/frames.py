"""Solutions as DataFrames. Imported on first use, as pandas is slow to load."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from sdp._results.record import Record
from sdp._space.domains import NULLABLE, with_gaps
from sdp._space.layout import Layout
from sdp._support.errors import ModelError
from sdp._support.frame import Table, free_name, stacked
from sdp._support.memory import default_memory


def decision_frame(record: Record, run: range, t: int | None) -> Table:
    stages = range(record.stages.count) if t is None else [record.stage(t)]
    variables, domains = record.variables(run.start), record.domains(run)
    _require_room(
        len(stages) * record.stages.layout(0, run.start).size, len(variables) + len(domains)
    )
    parts = []
    for stage in stages:
        layout = record.stages.layout(stage, run.start)
        columns = _state_columns(layout, variables, _shown(record, stage), np.arange(layout.size))
        for name, codes in record.codes(stage, run).items():
            columns[name] = with_gaps(domains[name], codes)
        known = len(record.costs) > 1 or record.stages.stationary or stage == run.start == 0
        values = record.signed(record.values_before(stage, run.start)) if known else np.nan
        parts.append({**columns, free_name("value", columns): values})
    return stacked(parts)


def value_frame(record: Record, t: int | None) -> Table:
    layout, order = record.stages.state, record.stages.order
    stages = range(len(record.costs)) if t is None else [t]
    _require_room(len(stages) * layout.size, len(order))
    parts = []
    for stage in stages:
        values = record.signed(record.costs_at(stage))
        columns = _state_columns(layout, order, _shown(record, stage), np.arange(layout.size))
        parts.append({**columns, free_name("value", columns): values})
    return stacked(parts)


def distribution_frame(record: Record, masses: Iterable[tuple[int | None, np.ndarray]]) -> Table:
    layout, order = record.stages.state, record.stages.order
    parts, rows = [], 0
    for t, mass in masses:
        positions = np.flatnonzero(mass)
        rows += len(positions)
        _require_room(rows, len(order))
        columns = _state_columns(layout, order, t, positions)
        parts.append({**columns, free_name("probability", columns): mass[positions]})
    return stacked(parts)


def _shown(record: Record, t: int) -> int | None:
    return None if record.stages.stationary else t


def paths_frame(rows: list[dict[str, np.ndarray]]) -> Table:
    """The columns that the simulator adds have names that start with a space."""
    run, payoff = (name for name in rows[0] if name.startswith(" "))
    frames = [pd.DataFrame(row) for row in rows]
    frame = pd.concat(frames, ignore_index=True).sort_values([run, "t"], ignore_index=True)
    # The last stage has no choices or outcomes, and their whole numbers should stay whole.
    for name in frame.columns[frame.isna().any()]:
        kinds = {row[name].dtype.kind for row in rows if name in row}
        if len(kinds) == 1 and kinds <= NULLABLE.keys():
            frame[name] = frame[name].astype(NULLABLE[kinds.pop()])
    frame = frame[[*(name for name in frame if name != payoff), payoff]]
    return Table(frame.rename(columns={n: free_name(n.strip(), frame) for n in (run, payoff)}))


def _state_columns(
    layout: Layout, order: list[str], t: int | None, positions: np.ndarray
) -> dict[str, Any]:
    codes = layout.unravel(positions)
    columns = {name: layout.domains[name].take(codes[name]) for name in order}
    return columns if t is None else {"t": np.full(len(positions), t), **columns}


def _require_room(rows: int, columns: int) -> None:
    if 3 * 8 * rows * (columns + 2) > default_memory():
        raise ModelError(
            f"A table of {rows:,} rows would not fit in memory. Ask for one stage, or use the "
            "arrays from values() and actions()."
        )
