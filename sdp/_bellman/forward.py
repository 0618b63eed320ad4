"""Moving mass forward through a step's table."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sdp._bellman import kernels
from sdp._bellman.tables import StepTable
from sdp._space.layout import Layout


def push(
    step: StepTable, mass: np.ndarray, held: Layout, *, drop_clamped: bool = False
) -> tuple[np.ndarray, Layout, float]:
    """The mass after `step`, its layout, and how much was dropped for being clamped.

    `mass` is flat over `held`, and is repeated along any axis that `held` lacks. A Decide passes
    all of it along every allowed choice.
    """
    lanes = held.without(step.rows.domains)
    before = rearranged(mass, held, Layout([*step.rows.axes, *lanes.axes]))
    before = before.reshape(step.rows.size, lanes.size)
    after, dropped = np.zeros((step.successors.size, lanes.size)), 0.0
    for table in step.blocks():
        starts, successor, weight = table.links()
        part = before[table.first : table.first + table.rows]
        if drop_clamped and table.clamped is not None:
            leaving = np.repeat(part.sum(axis=1), np.diff(starts))
            dropped += leaving[table.clamped] @ weight[table.clamped]
            weight = np.where(table.clamped, 0, weight)
        kernels.spread(starts, successor, weight, part, after)
    return after.ravel(), Layout([*step.successors.axes, *lanes.axes]), dropped


def rearranged(flat: np.ndarray, held: Layout, wanted: Layout) -> np.ndarray:
    """`flat` summed over the axes that `wanted` lacks, and repeated along those that it adds."""
    places = {axis.names: position for position, axis in enumerate(held.axes)}
    shared = [places.pop(axis.names) for axis in wanted.axes if axis.names in places]
    array = flat.reshape(held.shape).transpose([*shared, *places.values()])
    if places:
        array = array.sum(axis=tuple(range(len(shared), len(held.axes))))
    shape = [axis.size if axis.names[0] in held.domains else 1 for axis in wanted.axes]
    return np.broadcast_to(array.reshape(shape), wanted.shape).flatten()


def reached_rows(steps: Sequence[StepTable], rows: Layout) -> np.ndarray | None:
    """Which of `rows` can follow `steps`, from any state before them. None if all can."""
    if not steps:
        return None
    mass, held = np.ones(1), Layout([])
    for step in steps:
        mass, held, _ = push(step, mass, held)
        np.sign(mass, out=mass)
    reached = rearranged(mass, held, rows) > 0
    return None if reached.all() else reached
