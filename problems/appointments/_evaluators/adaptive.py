"""Lateness when each patient is booked only as the case before theirs starts."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sdp.problems._core.laws import Duration


def expected_times(
    laws: Sequence[Duration], times: np.ndarray, on_time: np.ndarray, shift_end: float | None
) -> tuple[float, float, float]:
    """Waiting, idle time and overtime, if case k is allowed `on_time[k]` on starting at `times`.

    Whatever its delay, a case that is allowed a on top of it overruns by (T - a)+, and the next
    starts max(T, a) after it. With a shift end the laws are rounded to the grid of `times`.
    """
    if shift_end is None:
        unused = np.array([law.shortfall(a) for law, (a,) in zip(laws, on_time)])
        late = np.maximum([law.mean for law in laws] - on_time[:, 0] + unused, 0)
        return float(late[:-1].sum()), float(unused.sum()), float(late[-1])
    step, count = times[1], len(times)
    starts, waiting, idle = np.eye(1, count)[0], 0.0, 0.0
    for law, allowed in zip(laws, on_time):
        points = np.arange(count + int(allowed.max() / step) + 1)
        chances, after, early = (
            law.rounded(0.0, step, len(points))[0],
            np.zeros(count + len(points)),
            0.0,
        )
        for start in np.flatnonzero(starts):
            early += starts[start] * chances @ np.maximum(allowed[start] - step * points, 0)
            np.add.at(
                after,
                start + np.maximum(points, round(allowed[start] / step)),
                starts[start] * chances,
            )
        waiting, idle = waiting + law.mean - starts @ allowed + early, idle + early
        # The grid's last point stands for all later times.
        starts = np.append(after[: count - 1], 1 - after[: count - 1].sum())
    ends = np.convolve(starts, laws[-1].rounded(0.0, step, count)[0])
    spare = ends @ np.maximum(shift_end - step * np.arange(len(ends)), 0)
    overtime = sum(law.mean for law in laws) + idle - shift_end + spare
    return max(float(waiting), 0.0), float(idle), max(float(overtime), 0.0)
