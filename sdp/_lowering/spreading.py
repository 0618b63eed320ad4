"""Noticing an infinite value that comes only from interpolating on a Grid."""

from __future__ import annotations

import numpy as np

from sdp._bellman.chain import Move
from sdp._lowering.by_hand import may_be_finite
from sdp._lowering.stages import ModelStages
from sdp._space.layout import Layout
from sdp._support.errors import assignments, listing, warn

GRID_REMEDY = (
    "Start the Grid where the value is finite, as in Clipped(Grid(np.linspace(0.001, 1, 200))), "
    "and keep a choice allowed at its lowest point; or give a large finite penalty there."
)
_ROWS_AT_ONCE = 64


class Spreading:
    """The line from an infinite point to a finite one is infinite, so that gains a cell a stage."""

    def __init__(self, stages: ModelStages) -> None:
        self._stages = stages
        self._message: str | None = None
        self._grids = [
            {name for name in step.writes if stages.spec.domain_of(name).interpolates}
            for step in stages.spec.steps
        ]
        self.possible = any(self._grids)

    def watch(
        self,
        t: int,
        places: range,
        after: np.ndarray,
        before: np.ndarray,
        move: Move,
    ) -> None:
        """Looks at the backup that `move` made of the steps at `places`."""
        grids = set().union(*(self._grids[place] for place in places))
        if not grids or self._message or after.max() < np.inf or before.max() < np.inf:
            return
        stages, finite = self._stages, after < np.inf
        near = _with_neighbours(finite, stages.layout(t, places.stop), grids)
        if np.array_equal(near, finite):
            return
        suspects = np.flatnonzero(
            (before == np.inf) & (move.backed_up(np.where(near, 0, after), 1)[0] < np.inf)
        )
        for first in range(0, len(suspects), _ROWS_AT_ONCE):
            rows = suspects[first : first + _ROWS_AT_ONCE]
            found = rows[may_be_finite(stages.legs(t, places), stages.scope, rows, finite)]
            if len(found):
                point = stages.layout(t, places.start).batch(found[:1], stages.scope, t).point(0)
                where = assignments(point if stages.stationary else {"t": t, **point})
                self._message = (
                    f"The value at {where} is infinite only because {listing(sorted(grids))} lands "
                    "between a finite and an infinite point of its Grid. That spreads by a cell at "
                    f"each stage, so other infinite values may be false too. {GRID_REMEDY}"
                )
                return

    def report(self, values: np.ndarray) -> None:
        if self._message and values.max() == np.inf:
            warn(self._message)


def _with_neighbours(finite: np.ndarray, layout: Layout, grids: set[str]) -> np.ndarray:
    near = finite.reshape(layout.shape).copy()
    for axis in layout.holding(grids).axes:
        line = np.moveaxis(near, layout.position(axis), 0)
        was = line.copy()
        line[1:] |= was[:-1]
        line[:-1] |= was[1:]
    return near.ravel()
