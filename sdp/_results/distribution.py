"""The exact distribution of the state under a solution's policy."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from sdp._bellman.chain import Chain
from sdp._results.record import Record
from sdp._space.points import positions_of
from sdp._support.errors import ModelError, assignments, whole_number
from sdp._support.threads import thread_count


def mass_at(record: Record, start: Mapping[str, Any]) -> np.ndarray:
    return np.bincount(*positions_of(record.stages.state, start), record.stages.state.size)


def propagate(
    record: Record, start: Mapping[str, Any], stages: int | None, *, drop_clamped: bool = False
) -> Iterator[tuple[np.ndarray, float]]:
    """For t = 0 .. `stages`: the flat mass on the states, and the mass just dropped as clamped."""
    if stages is None and record.stages.stationary:
        raise ModelError(
            "With an infinite horizon, give the number of stages first, as in "
            "distribution(20, stock=0). For the long run, use stationary_distribution."
        )
    stages = record.stages.count if stages is None else whole_number(stages, "stages", 0)
    mass = mass_at(record, start)
    yield mass, 0.0
    for t in range(int(min(stages, record.stages.horizon))):
        mass, dropped = pushed(record, record.stage(t), mass, None, drop_clamped)
        yield mass, dropped


def pushed(
    record: Record, t: int, mass: np.ndarray, stop: int | None, drop_clamped: bool = False
) -> tuple[np.ndarray, float]:
    """From the mass at the start of stage `t`, that just before the step at `stop`."""
    dropped = 0.0
    for move in record.moves(t, stop).values():
        mass, lost = move.push(mass, drop_clamped)
        dropped += lost
    return mass, dropped


def long_run(record: Record, start: Mapping[str, Any]) -> np.ndarray:
    """The share of all stages that begin in each state. What is missing from 1 has stopped."""
    if not record.stages.stationary:
        raise ModelError("A finite horizon has no long run. Use distribution, or horizon=math.inf.")
    mass, finite = mass_at(record, start), record.costs[0] < np.inf
    if mass[~finite].any():
        raise ModelError(
            f"The value at {assignments(start)} is infinite. Start where it is finite."
        )
    chain = Chain(list(record.moves(0).values()), np.flatnonzero(finite), thread_count(None))
    share = chain.long_run(mass[finite])
    if share is None:
        raise ModelError(
            "The chain mixes too slowly for its long run to be found. Use distribution(stages, "
            "...) or sdp.simulate."
        )
    # Rounding aside, a process that cannot stop loses nothing.
    return chain.spread_out(share / share.sum() if abs(share.sum() - 1) < 1e-6 else share, 0)
