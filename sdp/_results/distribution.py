"""The exact distribution of the state under a solution's policy."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from sdp._bellman.forward import push, rearranged
from sdp._bellman.walk import batches_of, walk
from sdp._space.points import positions_of
from sdp._support.errors import ModelError, assignments

if TYPE_CHECKING:
    from sdp._results.decision import Decision
    from sdp._results.solution import Solution


def propagate(
    solution: Solution, start: Mapping[str, Any], *, drop_clamped: bool = False
) -> Iterator[tuple[np.ndarray, float]]:
    """For t = 0 .. horizon: the flat mass on the states, and the mass just dropped as clamped."""
    stages = solution._stages
    positions, weights = positions_of(stages.state, start)
    mass = np.bincount(positions, weights, stages.state.size)
    yield mass, 0.0
    for t in range(stages.horizon):
        mass, dropped = _through_steps(solution, t, len(stages[t]), mass, drop_clamped)
        yield mass, dropped


def mass_before(solution: Solution, t: int, place: int, mass: np.ndarray) -> np.ndarray:
    """From the mass at the start of stage `t`, that just before one of its steps."""
    return _through_steps(solution, t, place, mass, False)[0]


def _through_steps(
    solution: Solution, t: int, stop: int, mass: np.ndarray, drop_clamped: bool
) -> tuple[np.ndarray, float]:
    views, dropped = {view._run.start: view for view in solution._decisions()}, 0.0
    for place, step in enumerate(solution._stages[t][:stop]):
        if place in views:
            run = range(place, min(stop, views[place]._run.stop))
            mass, lost = _through_decision(views[place], run, t, mass, drop_clamped)
        elif not step.decides:
            mass, held, lost = push(step, mass, step.before, drop_clamped=drop_clamped)
            mass = rearranged(mass, held, step.after)
        else:
            continue
        dropped += lost
    return mass, dropped


def _through_decision(
    view: Decision, run: range, t: int, mass: np.ndarray, drop_clamped: bool
) -> tuple[np.ndarray, float]:
    stage, layout, scope = view._stages[t], view._layout(t), view._stages.scope
    after, dropped = np.zeros(stage[run[-1]].after.size), 0.0
    for positions, batch in batches_of(layout, scope, t, np.flatnonzero(mass)):
        landing = walk(stage, run, batch, view._chooser(t))
        if len(landing.origin) < len(positions):
            stuck = layout.batch(np.delete(positions, landing.origin)[:1], scope, t).point(0)
            raise ModelError(
                f"The path can reach {assignments({'t': t, **stuck})}, where there is no action. "
                "Start from a state whose value is finite."
            )
        moved = mass.take(positions)
        if drop_clamped:
            dropped += moved[landing.clamped].sum()
            moved[landing.clamped] = 0
        np.add.at(after, landing.position.ravel(), (landing.weight * moved[:, None]).ravel())
    return after, dropped
