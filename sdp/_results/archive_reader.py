"""A solution put together again from JSON and arrays."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from sdp._bellman.table import Table
from sdp._bellman.table_operator import StepTable
from sdp._lowering.stages import Stages
from sdp._model.risk import CVaR, Entropic, WorstCase
from sdp._results.record import Record
from sdp._space.domains import Clipped, Domain, Grid
from sdp._space.layout import Axis, Layout
from sdp._support.errors import ModelError

_RISKS = {kind.__name__: kind for kind in (CVaR, Entropic, WorstCase)}
_TABLE_TYPES = {
    "starts": np.int64,
    "cost": np.float64,
    "successor": np.uint32,
    "weight": np.float64,
    "option": np.int32,
    "probability": np.float64,
    "chance": np.float64,
    "clamped": np.bool_,
}


def _from_json(label: Any) -> Any:
    if isinstance(label, dict):
        return frozenset(map(_from_json, label["set"]))
    return tuple(map(_from_json, label)) if isinstance(label, list) else label


class WithoutTable(StepTable):
    def blocks(self, wanted: np.ndarray | None = None) -> Iterator[Table]:
        raise ModelError(
            "This needs the model's tables, which were too large to save with the solution. "
            "Pass the model and this solution to sdp.evaluate, or solve again."
        )


class Reader:
    """The kernels trust their indices, so every one is checked here. A fault raises ValueError."""

    def __init__(self, header: Any, array: Callable[[Any], np.ndarray]) -> None:
        self._header, self._array = header, array
        self._axes = [self._axis(axis) for axis in header["axes"]]

    def record(self) -> Record:
        header, state = self._header, self._layout(self._header["state"])
        count, stepwise = len(header["stages"]), bool(header["stepwise"])
        steps = [self._step(step) for step in header["steps"]]
        tables = [[steps[number] for number in numbers] for numbers in header["stages"]]
        horizon = math.inf if header.get("stationary") else count
        stages = Stages(
            horizon,
            bool(header["maximise"]),
            float(header["discount"]),
            state,
            header["order"],
            tables,
        )
        _require(
            sorted(stages.order) == sorted(state.domains) and stages.count == count, "variables"
        )
        costs = self._array(header["costs"])
        _require(
            costs.dtype == np.float64 and costs.shape in [(1, state.size), (count + 1, state.size)],
            "values",
        )
        choices: dict[int, list[np.ndarray]] = {place: [] for run in stages.runs for place in run}
        for stage, listed in zip(tables, header["choices"], strict=True):
            befores = [step.before.axes for step in stage] + [state.axes]
            afters = [state.axes] + [step.after.axes for step in stage]
            _require(list(map(_outline, befores)) == list(map(_outline, afters)), "steps")
            _require(list(map(_kind, stage)) == list(map(_kind, tables[0])), "steps")
            for run in stages.runs:
                for place in run:
                    options = self._array(dict(listed)[place])
                    size = stage[place if stepwise else run.start].before.size
                    _require(options.shape == (size,) and options.dtype.kind == "i", "actions")
                    _require(
                        options.min() >= -1 and options.max() < stage[place].options.size, "actions"
                    )
                    choices[place].append(options)
        gain = None if header.get("gain") is None else float(header["gain"])
        return Record(
            stages, costs, choices, header["optimal"], stepwise, gain, float(header.get("error", 0))
        )

    def _layout(self, numbers: list[int]) -> Layout:
        return Layout(self._axes[number] for number in numbers)

    def _axis(self, axis: dict[str, Any]) -> Axis:
        domains = tuple(map(self._domain, axis["domains"].values()))
        members = None if axis["members"] is None else self._array(axis["members"])
        if members is None:
            _require(len(domains) == 1, "variables")
        else:
            bounded = np.concatenate([[-1], members, [math.prod(d.size for d in domains)]])
            _require(members.dtype.kind == "i" and np.all(np.diff(bounded) > 0), "possible states")
        return Axis(tuple(axis["domains"]), domains, members)

    def _domain(self, given: dict[str, Any]) -> Domain:
        if "labels" in given:
            return Domain(_from_json(given["labels"]))
        points: Any = range(*given["range"]) if "range" in given else self._array(given["numbers"])
        domain = Grid(points) if given["grid"] else Domain(points)
        return Clipped(domain) if given["clipped"] else domain  # type: ignore[arg-type]

    def _step(self, given: dict[str, Any]) -> StepTable:
        blocks, first = [], 0
        for block in given["blocks"] or ():
            arrays: dict[str, Any] = {name: self._array(number) for name, number in block.items()}
            arrays.setdefault("successor", None)
            blocks.append(Table(first, **arrays))
            first += blocks[-1].rows
        step = (StepTable if blocks else WithoutTable)(
            str(given["label"]),
            **{name: self._layout(given[name]) for name in ("before", "after", "rows")},
            options=None if given["options"] is None else self._layout(given["options"]),
            ends_decision=bool(given["interpolates"]),
            risk=_RISKS[given["risk"][0]](*given["risk"][1:]) if given.get("risk") else None,
            blocks=blocks,
        )
        _require(step.rows.axes == step.before.holding(step.rows.domains).axes, "steps")
        lanes = step.after.holding(step.lanes.domains)
        _require(_outline(lanes.axes) == _outline(step.lanes.axes), "steps")
        _require(not blocks or first == step.rows.size, "tables")
        for table in blocks:
            _check_table(table, step)
        return step


def _check_table(table: Table, step: StepTable) -> None:
    require = functools.partial(_require, what="tables")
    arrays, entries = table.arrays(), int(table.starts[-1])
    links = entries * table.corners
    lengths = {
        "starts": table.rows + 1,
        "cost": entries if step.decides or step.risk else table.rows,
    }
    lengths |= {"successor": links, "weight": links, "probability": links}
    for name, array in arrays.items():
        require(array.dtype == _TABLE_TYPES[name] and array.shape == (lengths.get(name, entries),))
    require(table.starts[0] == 0 and np.all(np.diff(table.starts) >= 0))
    require(("option" in arrays) == step.decides and (step.decides or "weight" in arrays))
    require(("chance" in arrays) == (step.risk is not None))
    if table.successor is None:
        require(not step.decides and step.risk is None and step.lanes.size == 1)
        require(np.all(np.diff(table.starts) == step.successors.size))
    else:
        require(table.successor.max(initial=0) < step.successors.size)


def _kind(step: StepTable) -> tuple[bool, Any]:
    return step.decides, _outline(step.options.axes)


def _outline(axes: tuple[Axis, ...]) -> list[tuple[tuple[str, ...], int]]:
    return [(axis.names, axis.size) for axis in axes]


def _require(condition: Any, what: str) -> None:
    if not condition:
        raise ValueError(f"its {what} do not fit together")
