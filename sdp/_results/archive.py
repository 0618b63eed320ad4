"""A solution taken apart into JSON and arrays, and put together again."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from sdp._bellman.tables import StepTable, Table
from sdp._lowering.stages import Stages
from sdp._results.solution import Solution
from sdp._space.domains import Clipped, Domain, Grid
from sdp._space.layout import Axis, Layout
from sdp._support.errors import ModelError

_MOST_TABLE_BYTES = 250 * 10**6
_TABLE_TYPES = {
    "starts": np.int64,
    "cost": np.float64,
    "successor": np.uint32,
    "weight": np.float64,
    "option": np.int32,
    "probability": np.float64,
    "clamped": np.bool_,
}


class Writer:
    """`describe` gives the header, in which a number stands for each of `arrays`."""

    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        self._axes: dict[Axis, int] = {}

    def describe(self, solution: Solution) -> dict[str, Any]:
        stages = solution._stages
        steps = list(dict.fromkeys(step for t in range(stages.horizon) for step in stages[t]))
        numbers = {step: number for number, step in enumerate(steps)}
        tables = _tables_if_small(steps)
        # Following a decision from step to step takes the tables; without them, do it now.
        stepwise = solution._stepwise and tables is not None
        choices = []
        for t in range(stages.horizon):
            held = dict(solution._choices[t])
            for view in solution._decisions() if solution._stepwise and not stepwise else ():
                if len(view._run) > 1:
                    held.update(zip(view._run, view._walked(t, view._layout(t), None)))
            choices.append([[place, self._array(options)] for place, options in held.items()])
        header = {
            "maximise": stages.maximise,
            "discount": stages.discount,
            "optimal": solution.optimal,
            "stepwise": stepwise,
            "order": stages.order,
            "state": self._layout(stages.state),
            "costs": self._array(solution._costs),
            "choices": choices,
            "stages": [[numbers[step] for step in stages[t]] for t in range(stages.horizon)],
            "steps": [self._step(step, tables[step] if tables else None) for step in steps],
        }
        return {**header, "axes": [self._axis(axis) for axis in self._axes]}

    def _array(self, array: np.ndarray) -> int:
        self.arrays.append(array)
        return len(self.arrays) - 1

    def _layout(self, layout: Layout) -> list[int]:
        return [self._axes.setdefault(axis, len(self._axes)) for axis in layout.axes]

    def _axis(self, axis: Axis) -> dict[str, Any]:
        members = None if axis.members is None else self._array(axis.members)
        domains = {name: self._domain(domain) for name, domain in zip(axis.names, axis.domains)}
        return {"domains": domains, "members": members}

    def _domain(self, domain: Domain) -> dict[str, Any]:
        kind = {"clipped": domain.clamps, "grid": domain.interpolates}
        if not domain.numeric:
            return {**kind, "labels": [_to_json(label) for label in domain.listed()]}
        points = domain._points
        if isinstance(points, range):
            return {**kind, "range": [points.start, points.stop, points.step]}
        return {**kind, "numbers": self._array(points)}

    def _step(self, step: StepTable, tables: list[Table] | None) -> dict[str, Any]:
        blocks = [
            {name: self._array(array) for name, array in table.arrays().items()}
            for table in tables or ()
        ]
        return {
            "label": step.label,
            "interpolates": step.interpolates,
            "before": self._layout(step.before),
            "after": self._layout(step.after),
            "rows": self._layout(step.rows),
            "options": self._layout(step.options) if step.decides else None,
            "blocks": blocks or None,
        }


def _tables_if_small(steps: list[StepTable]) -> dict[StepTable, list[Table]] | None:
    tables: dict[StepTable, list[Table]] = {step: [] for step in steps}
    size = 0
    for step in steps:
        if isinstance(step, _WithoutTable):
            return None
        for table in step.blocks():
            size += table.nbytes
            if size > _MOST_TABLE_BYTES:
                return None
            tables[step].append(table)
    return tables


def _to_json(label: Any) -> Any:
    label = label.item() if isinstance(label, np.generic) else label
    if label is None or type(label) in (str, int, float, bool):
        return label
    if isinstance(label, tuple):
        return [_to_json(part) for part in label]
    if isinstance(label, frozenset):
        return {"set": [_to_json(part) for part in label]}
    raise ModelError(
        f"Cannot save the label {label!r}: reading a {type(label).__name__} back would mean "
        "running code. Use text, numbers, None, tuples or frozensets as labels."
    )


def _from_json(label: Any) -> Any:
    if isinstance(label, dict):
        return frozenset(map(_from_json, label["set"]))
    return tuple(map(_from_json, label)) if isinstance(label, list) else label


class _WithoutTable(StepTable):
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

    def solution(self) -> Solution:
        header, state = self._header, self._layout(self._header["state"])
        horizon, stepwise = len(header["stages"]), bool(header["stepwise"])
        stages = Stages(
            horizon, bool(header["maximise"]), float(header["discount"]), state, header["order"]
        )
        _require(sorted(stages.order) == sorted(state.domains), "variables")
        steps = [self._step(step) for step in header["steps"]]
        costs = self._array(header["costs"])
        shapes = [(1, state.size), (horizon + 1, state.size)]
        _require(costs.dtype == np.float64 and costs.shape in shapes, "values")
        choices = []
        for t, numbers in enumerate(header["stages"]):
            stages.known[t] = stage = [steps[number] for number in numbers]
            befores = [step.before.axes for step in stage] + [state.axes]
            afters = [state.axes] + [step.after.axes for step in stage]
            _require(list(map(_outline, befores)) == list(map(_outline, afters)), "steps")
            choices.append({place: self._array(number) for place, number in header["choices"][t]})
        solution = Solution(stages, costs, choices, optimal=header["optimal"], stepwise=stepwise)
        for t in range(horizon):
            for run in (view._run for view in solution._decisions()):
                for place in run:
                    options, step = choices[t][place], stages[t][place]
                    size = stages[t][place if stepwise else run.start].before.size
                    _require(options.shape == (size,) and options.dtype.kind == "i", "actions")
                    _require(options.min() >= -1 and options.max() < step.options.size, "actions")
        return solution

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
        step = (StepTable if blocks else _WithoutTable)(
            str(given["label"]),
            **{name: self._layout(given[name]) for name in ("before", "after", "rows")},
            options=None if given["options"] is None else self._layout(given["options"]),
            interpolates=bool(given["interpolates"]),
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
    lengths = {"starts": table.rows + 1, "cost": entries if step.decides else table.rows}
    lengths |= {"successor": links, "weight": links}
    for name, array in arrays.items():
        require(array.dtype == _TABLE_TYPES[name] and array.shape == (lengths.get(name, entries),))
    require(table.starts[0] == 0 and np.all(np.diff(table.starts) >= 0))
    require(("option" in arrays) == step.decides and (step.decides or "weight" in arrays))
    if table.successor is None:
        require(not step.decides and step.lanes.size == 1)
        require(np.all(np.diff(table.starts) == step.successors.size))
    else:
        require(table.successor.max(initial=0) < step.successors.size)


def _outline(axes: tuple[Axis, ...]) -> list[tuple[tuple[str, ...], int]]:
    return [(axis.names, axis.size) for axis in axes]


def _require(condition: Any, what: str) -> None:
    if not condition:
        raise ValueError(f"its {what} do not fit together")
