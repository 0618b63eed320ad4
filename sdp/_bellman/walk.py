"""Taking a batch of states through the Decide steps of one decision."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sdp._bellman.tables import Entries, StepTable
from sdp._model.states import BATCH
from sdp._space.batch import Batch, Scope
from sdp._space.layout import Layout
from sdp._support.errors import ModelError, assignments

# Given a step's place in its stage and the states before it: their options, or -1 for none.
Chooser = Callable[[int, Batch], np.ndarray]
_MOST_PATHS = 5 * 10**6


class Landing(NamedTuple):
    """Where n paths through a decision end."""

    origin: np.ndarray  # (n,) increasing: which of the states each started from
    options: list[np.ndarray]  # (n,) for each step
    cost: np.ndarray  # (n,)
    clamped: np.ndarray  # (n,)
    position: np.ndarray  # (n, c) in the layout after the last step
    weight: np.ndarray  # (n, c)

    def totals(self, after: np.ndarray) -> np.ndarray:
        """Each path's cost, with the value of where it ends."""
        values = np.where(self.weight > 0, after.take(self.position), 0)
        return self.cost + (self.weight * values).sum(axis=1)


def walk(
    stage: Sequence[StepTable], run: range, batch: Batch, choose: Chooser | None = None
) -> Landing:
    """Follow `choose`, or else every allowed choice. A state with no action leaves no path."""
    origin: np.ndarray = np.arange(batch.size)
    cost: np.ndarray = np.zeros(batch.size)
    clamped: np.ndarray = np.zeros(batch.size, bool)
    options: list[np.ndarray] = []
    for place in run:
        step = stage[place]
        batch.where = step.label
        rows = step.rows.ravel(batch.codes, batch.size)
        if choose is None:
            if len(options) and batch.size * step.options.size > _MOST_PATHS:
                raise ModelError(
                    "There are too many combinations of choices to list. Ask for the action alone."
                )
            entries = step.every_entry(rows)
        else:
            entries = _chosen(step, place, batch, rows, choose)
        if choose is None or len(entries.parent) < batch.size:
            batch = batch.take(entries.parent)
            origin, cost, clamped = (part.take(entries.parent) for part in (origin, cost, clamped))
            options = [earlier.take(entries.parent) for earlier in options]
        options.append(entries.option)
        cost, clamped = cost + entries.cost, clamped | entries.clamped
        _place(batch, step.options, entries.option)
        _place(batch, step.successors, entries.successor[:, 0])
    position = np.empty(entries.successor.shape, np.int64)
    for corner in range(entries.successor.shape[1]):
        if corner:
            _place(batch, step.successors, entries.successor[:, corner])
        position[:, corner] = step.after.ravel(batch.codes, batch.size)
    return Landing(origin, options, cost, clamped, position, entries.weight)


def _chosen(
    step: StepTable, place: int, batch: Batch, rows: np.ndarray, choose: Chooser
) -> Entries:
    open_rows = step.has_entries(rows)
    if open_rows.all():
        options = choose(place, batch)
    else:
        # A policy is not asked about a state in which nothing is allowed.
        kept, options = np.flatnonzero(open_rows), np.full(batch.size, -1)
        asked = batch.take(kept)
        options[kept] = choose(place, asked)
        for key, note in asked.notes.items():
            batch.notes[key] = np.zeros(batch.size, note.dtype)
            batch.notes[key][kept] = note
    entries = step.chosen_entry(rows, options)
    if len(entries.parent) < np.count_nonzero(options >= 0):
        refused = options >= 0
        refused[entries.parent] = False
        position = int(refused.argmax())
        raise forbidden(batch, position, step.options, options[position])
    return entries


def forbidden(batch: Batch, position: int, options: Layout, option: int) -> ModelError:
    choice = assignments(options.batch(np.array([option]), batch.scope, None).point(0))
    return batch.fault(
        position,
        f"the policy picks {choice}, which is not allowed. It must pick an allowed choice in "
        "every state that has one.",
    )


def _place(batch: Batch, layout: Layout, positions: np.ndarray) -> None:
    batch.codes.update(layout.unravel(positions))
    batch.domains.update(layout.domains)


def batches_of(
    layout: Layout, scope: Scope, t: int, positions: np.ndarray | None = None, size: int = BATCH
) -> Iterator[tuple[np.ndarray, Batch]]:
    """All of `layout`, or some `positions` in it, a batch at a time."""
    count = layout.size if positions is None else len(positions)
    for first in range(0, count, size):
        stop = min(first + size, count)
        part = np.arange(first, stop) if positions is None else positions[first:stop]
        batch = layout.batch(part, scope, t)
        batch.repeats = count / batch.size
        yield part, batch


def follow(
    stage: Sequence[StepTable], run: range, t: int, scope: Scope, choose: Chooser, after: np.ndarray
) -> tuple[np.ndarray, dict[int, np.ndarray]]:
    """The values before a decision under `choose`, and each step's options by starting state."""
    layout = stage[run.start].before
    before = np.full(layout.size, np.inf)
    choices = {place: np.full(layout.size, -1, stage[place].choice_type) for place in run}
    for positions, batch in batches_of(layout, scope, t):
        landing = walk(stage, run, batch, choose)
        positions = positions.take(landing.origin)
        before[positions] = landing.totals(after)
        for place, options in zip(run, landing.options):
            choices[place][positions] = options
    return before, choices
