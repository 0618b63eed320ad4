"""What primary cases do to a room. The Model and the compiled code share these functions."""

from __future__ import annotations

from typing import Any

import numpy as np

from sdp.problems.request_queue._arrivals import cut
from sdp.problems.request_queue._inputs import Suite


def admit(free: Any, unclaimed: Any, arrived: Any, length: Any) -> tuple[Any, Any, Any]:
    """How many arrivals fit, how many would have, and the time that queued cases took from them.

    `unclaimed` is the time that would be free had no queued case been placed.
    """
    fit = min(arrived, int(free / length + 1e-9))
    would = min(arrived, int(unclaimed / length + 1e-9))
    return fit, would, max(length * would - free, 0)


def blocked(fit: Any, would: Any, overlap: Any, length: Any, weight: Any) -> Any:
    """The blocked cases: whole ones, mixed by `weight` with the share that overlaps."""
    return weight * max(would - fit, 0) + (1 - weight) * overlap / length


def blocking_ahead(suite: Suite, room: int) -> np.ndarray:
    """(T, n, n): the blocking to come, by free and held units, if nothing more is placed.

    Charging each placement the rise that it causes here gives every policy its true blocking cost.
    With unit cases that rise does not depend on the held time, which then leaves the state.
    """
    top = int(suite.capacity[room])
    ahead = np.zeros((suite.stages, top + 1, top + 1))
    free, held, unclaimed = np.ogrid[: top + 1, : top + 1, : top + 1]
    for t in reversed(range(suite.stages - 1)):
        later: np.ndarray = np.broadcast_to(ahead[t + 1, :, :, None], (top + 1,) * 3)
        for position, k in reversed(list(enumerate(suite.longest_first))):
            size, total = suite.size[k], np.zeros(())
            room_for = np.minimum(free + held, top) if position == 0 else unclaimed
            for arrived, chance in enumerate(cut(suite.primary[t, room, k], top // size)):
                fit, would = (
                    np.minimum(arrived, free // size),
                    np.minimum(arrived, room_for // size),
                )
                overlap = np.maximum(size * would - free, 0)
                whole = suite.blocking_weight * np.maximum(would - fit, 0)
                cost = suite.blocking[t, room, k] * (
                    whole + (1 - suite.blocking_weight) * overlap / size
                )
                after = free - size * fit, np.maximum(held - overlap, 0), room_for - size * would
                total = total + chance * (cost + later[after])
            later = total
        ahead[t] = later[:, :, 0]
    return ahead
