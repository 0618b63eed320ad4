"""A solution taken apart into JSON and arrays."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from sdp._bellman.table import Table
from sdp._bellman.table_operator import StepTable
from sdp._lowering.stages import Stages
from sdp._results.archive_reader import WithoutTable
from sdp._results.record import Record
from sdp._space.domains import Domain
from sdp._space.layout import Axis, Layout
from sdp._support.errors import ModelError, warn

_MOST_TABLE_BYTES = 250 * 10**6
_MOST_ENTRIES_TRIED = 2 * 10**8  # few of them may be allowed


class Writer:
    """`describe` gives the header, in which a number stands for each of `arrays`."""

    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        self._axes: dict[Axis, int] = {}

    def describe(self, record: Record) -> dict[str, Any]:
        stages = record.stages
        tables = _tables_if_small(stages)
        by_stage = [
            [stages.table(t, place) for place in range(len(stages.steps))]
            if tables
            else _outlines(stages, t)
            for t in range(stages.count)
        ]
        if not tables:
            alike = {
                (step.label, step.before, step.after): step for stage in by_stage for step in stage
            }
            by_stage = [[alike[s.label, s.before, s.after] for s in stage] for stage in by_stage]
        numbers = {
            step: k for k, step in enumerate(dict.fromkeys(s for stage in by_stage for s in stage))
        }
        # Following a decision from step to step takes the tables; without them, do it now.
        stepwise = record.stepwise and bool(tables)
        choices = []
        for t in range(stages.count):
            held = {place: options[t] for place, options in record.choices.items()}
            for run in stages.runs if record.stepwise and not stepwise else ():
                if len(run) > 1:
                    held.update(zip(run, record.followed(t, run).options()))
            for run in stages.runs if tables else ():
                for place in run:
                    held[place] = _where_open(
                        stages, t, place if stepwise else run.start, held[place]
                    )
            choices.append([[place, self._array(options)] for place, options in held.items()])
        header = {
            "maximise": stages.maximise,
            "discount": stages.discount,
            "stationary": stages.stationary,
            "gain": record.gain,
            "error": record.error,
            "optimal": record.optimal,
            "stepwise": stepwise,
            "order": stages.order,
            "state": self._layout(stages.state),
            "costs": self._array(record.costs),
            "choices": choices,
            "stages": [[numbers[step] for step in stage] for stage in by_stage],
            "steps": [self._step(step, tables.get(step)) for step in numbers],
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
        points = domain.points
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
            "interpolates": step.ends_decision,
            "risk": step.risk
            and [type(step.risk).__name__, *map(float, dataclasses.astuple(step.risk))],  # type: ignore[call-overload]
            "before": self._layout(step.before),
            "after": self._layout(step.after),
            "rows": self._layout(step.rows),
            "options": self._layout(step.options) if step.decides else None,
            "blocks": blocks or None,
        }


def _where_open(stages: Stages, t: int, place: int, options: np.ndarray) -> np.ndarray:
    """A loop also chooses in states that the stage never reaches, for which a table has no row."""
    table = stages.table(t, place)
    if place == 0 or stages[t].get(place) is table:
        return options
    codes = table.before.unravel(np.arange(len(options)))
    return np.where(table.is_open(codes, len(options)), options, -1)


def _outlines(stages: Stages, t: int) -> list[StepTable]:
    """The steps of a stage, with no entries."""
    layouts = [stages.layout(t, place) for place in range(len(stages.steps) + 1)]
    return [
        WithoutTable(
            step.label,
            before=before,
            after=after,
            rows=before,
            options=step.options if step.decides else None,
            ends_decision=step.ends_decision,
        )
        for step, before, after in zip(stages.steps, layouts, layouts[1:])
    ]


def _tables_if_small(stages: Stages) -> dict[StepTable, list[Table]]:
    """Every table of every stage, or none."""
    tables, size = dict[StepTable, list[Table]](), 0
    if stages.entries() > _MOST_ENTRIES_TRIED or any(
        isinstance(s, WithoutTable) for s in stages.steps
    ):
        return {}
    try:
        for t in reversed(range(stages.count)):
            for step in (stages.table(t, place) for place in range(len(stages.steps))):
                for table in step.blocks() if step not in tables else ():
                    size += table.nbytes
                    if size > _MOST_TABLE_BYTES:
                        return {}
                    tables.setdefault(step, []).append(table)
            stages.require_unchanged(t)
    except ModelError as error:
        warn(f"The solution is saved without its tables, as if they were too large. {error}")
        return {}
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
