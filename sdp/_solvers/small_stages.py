"""Backward induction within compiled code, for stages so small that Python would take longer."""

from __future__ import annotations

import numpy as np

from sdp._bellman.backup import back_up_horizon
from sdp._bellman.loop_operator import LoopOperator
from sdp._bellman.table_operator import StepTable
from sdp._compiler import graph
from sdp._compiler.graph import Buffer
from sdp._compiler.program import Program, Succession
from sdp._lowering.stages import ModelStages
from sdp._results.record import Choices
from sdp._support.progress import Progress

_LONG_HORIZON = 10
_TINY_TABLE, _ENTRIES_AT_ONCE = 5_000, 20_000_000
_SECONDS_AT_ONCE = 0.02  # short enough for Ctrl-C


def all_at_once(
    stages: ModelStages, values: np.ndarray, threads: int, bar: Progress
) -> Choices | None:
    """Fills `values` from its last row and gives the choices; or None, with that row as it was.

    It also gives None on meeting anything that has to be looked into.
    """
    if stages.count < _LONG_HORIZON or not stages.discount:
        return None
    if all(group.program and group.program.is_brief(threads) for group in stages.groups):
        terminal = values[-1].copy()
        choices = _by_loops(stages, values, bar)
    else:
        terminal, choices = None, _by_tables(stages, values)
    if choices is not None:
        spreads = any(step.interpolates for step in stages.spec.steps) and values.max() == np.inf
        if values.min() > -np.inf and not spreads:
            return choices
    if terminal is not None:
        values[-1] = terminal
    return None


def _by_tables(stages: ModelStages, values: np.ndarray) -> Choices | None:
    """For a Decide and a Chance that are the same at every stage."""
    if stages.timed or len(values) == 1 or [step.decides for step in stages.steps] != [True, False]:
        return None
    tables = []
    for step in stages[0].values():
        if (
            not isinstance(step, StepTable)
            or step.risk
            or step.lanes.size > 1
            or step.rows.size > _TINY_TABLE
        ):
            return None
        tables.append(next(step.blocks()))
        most = min(_TINY_TABLE, _ENTRIES_AT_ONCE / len(values))
        if tables[-1].rows < step.rows.size or tables[-1].starts[-1] > most:
            return None
    choices = np.empty((stages.count, stages.state.size), stages[0][0].choice_type)
    back_up_horizon(tables[0], tables[1], stages.discount, values, choices)
    return {0: choices}


def _by_loops(stages: ModelStages, values: np.ndarray, bar: Progress) -> Choices | None:
    size, count, choices = stages.state.size, stages.count, Choices()
    later, scaled, state = Buffer(size, float), Buffer(size, float), graph.index(size)
    discounting = Program([state], [(scaled, state, graph.load(later, state) * stages.discount)])
    kept, after = len(values) > 1, np.empty(size)
    calls = [(discounting, {later: values[1:] if kept else values[0], scaled: after})]
    for place, step in reversed(stages[count - 1].items()):
        if not isinstance(step, LoopOperator):
            return None
        most = step.loop.before.size
        before = np.empty(most) if place else values if kept else values[0]
        if step.decides:
            choices[place] = np.empty((count, most), step.choice_type)
        calls.append((step.program, step.arrays(after, before, choices.get(place))))
        after = before
    succession = Succession(calls)
    stride = max(
        1, int(_SECONDS_AT_ONCE * count / sum(program.seconds for program, _ in calls[1:]))
    )
    for first in range(count - 1, -1, -stride):
        last = max(first - stride + 1, 0)
        if succession.run(first, last) >= last:
            return None
        bar.advance((first - last + 1) * len(stages.steps))
    for place, options in choices.items():
        if stages.varies(place):
            choices[place] = [row[: stages.layout(t, place).size] for t, row in enumerate(options)]
    return choices
