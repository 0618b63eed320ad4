"""A policy that was computed without a Model, in the form that tables and maps read."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sdp._bellman.backup import back_up
from sdp._bellman.tables import StepTable, Table
from sdp._lowering.stages import Stages
from sdp._results.solution import Solution
from sdp._space.domains import Domain
from sdp._space.layout import Axis, Layout


def one_decision(
    axes: Mapping[str, Sequence[Any]], choice: str, labels: Sequence[Any], costs: np.ndarray
) -> Solution:
    """A solution of one stage that takes the cheapest action. Names may be any text but `t`.

    `costs` has a dimension for each of `axes`, then one for `labels`. It is infinite where an
    action is not allowed.
    """
    state = Layout(Axis((name,), (Domain(values),)) for name, values in axes.items())
    costs = np.asarray(costs, float).reshape(state.size, len(labels))
    row, option = np.nonzero(costs < np.inf)
    starts = np.searchsorted(row, np.arange(state.size + 1))
    table = Table(
        0, starts, costs[row, option], row.astype(np.uint32), option=option.astype(np.int32)
    )
    options = Layout([Axis((choice,), (Domain(labels),))])
    step = StepTable(choice, before=state, after=state, rows=state, options=options, blocks=[table])
    stages = Stages(1, False, 1.0, state, list(axes))
    stages.known[0] = [step]
    values = np.zeros((2, state.size))
    values[0], best = back_up(step, values[1], threads=1)
    assert best is not None
    return Solution(stages, values, [{0: best}], optimal=True, stepwise=True)
