"""Lateness for independent durations of any law, by convolution on a grid.

Each run is followed on a grid of its own that starts at its appointment, so neither appointments
nor fixed durations need lie on a grid. Only lateness small enough to be made up later is kept:
the rest follows from the means and the idle time, and no tail is cut off.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from sdp._support.kernel import kernel
from sdp.problems._core.laws import NEGLIGIBLE, Duration
from sdp.problems.appointments._evaluators.lateness import Lateness, renew

# A direct convolution beats the FFT up to about this many non-zero terms.
_DIRECT_TERMS = 200


class Lattice:
    """The `laws` rounded to multiples of `step` above the low ends of their `supports`."""

    def __init__(self, laws: Sequence[Duration], supports: np.ndarray, step: float) -> None:
        self.step = step
        self._laws = laws
        self._means = np.array([law.mean for law in laws])
        self._lows = supports[:, 0].copy()
        self._lengths = np.ceil((supports[:, 1] - supports[:, 0]) / step) + 1
        self._continuous = np.array([law.law is not None for law in laws])
        self._masses = [np.empty(0)] * len(laws)
        self._harm = np.zeros(len(laws))
        for case, law in enumerate(laws):
            reach = supports[case, 1] if law.law is None else 2 * law.mean - self._lows[case]
            self._rounded(case, int(min((reach - self._lows[case]) / step + 2, 2**22)))
        self.regular = not self._harm[~self._continuous].any()

    def lateness(
        self, order: np.ndarray, gaps: np.ndarray, weights: np.ndarray, tie: float
    ) -> Lateness:
        n = len(order)
        slack = (gaps - self._lows[order]) / self.step
        reach = _reach(slack)
        lasts, density, idle = np.zeros((3, n, n))
        runs, offsets, blurred = np.ones((1, 1)), np.zeros(n + 1), np.zeros(n + 1, dtype=np.bool_)
        for k, case in enumerate(order.tolist()):
            ends = _convolve(runs, self._rounded(case, reach[k]), reach[k])
            if self._continuous[case]:
                blurred[: k + 1] = True
            runs = _cut(ends, offsets, blurred, slack[k], tie / self.step, lasts, density, idle)
        begins, *rest = renew(lasts, density / self.step, weights)
        mean = np.cumsum(self._means[order] - gaps + self.step * (begins @ idle))
        return Lateness(np.maximum(mean, 0), *rest)

    def error_bound(self, order: np.ndarray, weights: np.ndarray) -> float:
        # The cost is convex in each duration, and its slope varies by the weights from there on.
        return float(np.cumsum(self._harm[order]) @ weights)

    def sum_quantiles(self, order: np.ndarray, levels: np.ndarray) -> np.ndarray:
        count = int((self._means - self._lows)[order].sum() / self.step) + 2
        while (quantiles := self._sum_quantiles_within(count, order, levels)) is None:
            count *= 2
        return quantiles

    def _sum_quantiles_within(
        self, count: int, order: np.ndarray, levels: np.ndarray
    ) -> np.ndarray | None:
        total, points = np.ones((1, 1)), []
        for k, (case, level) in enumerate(zip(order, levels)):
            total = _convolve(total, self._rounded(case, count), count)
            below = np.cumsum(total[0])
            point = int(np.argmax(below >= level - 1e-12))
            if below[point] < level - 1e-12 and len(below) == count:
                return None
            blurred = self._continuous[order[: k + 1]].any() and total[0, point] > 0
            points.append(
                point + (0.5 - (below[point] - level) / total[0, point] if blurred else 0)
            )
        return np.cumsum(self._lows[order]) + self.step * np.maximum(points, 0)

    def _rounded(self, case: int, count: int) -> np.ndarray:
        """The first `count` masses of a case, or all that it has."""
        if len(self._masses[case]) < min(count, self._lengths[case]):
            ample = int(min(count + count // 2, self._lengths[case]))
            self._masses[case], self._harm[case] = self._laws[case].rounded(
                self._lows[case], self.step, ample
            )
        return self._masses[case][:count]


def _convolve(rows: np.ndarray, law: np.ndarray, count: int) -> np.ndarray:
    """The first `count` terms of each row's convolution with `law`."""
    full = min(rows.shape[1], count) + len(law) - 1
    if min(rows.shape[1], len(law)) <= _DIRECT_TERMS or (np.count_nonzero(law) <= _DIRECT_TERMS):
        return _convolve_directly(rows, law, min(full, count))
    size = fft.next_fast_len(full, real=True)
    spectrum = fft.rfft(rows[:, :count], size)
    spectrum *= fft.rfft(law, size)
    return np.ascontiguousarray(fft.irfft(spectrum, size)[:, : min(full, count)])


@kernel(fastmath={"contract"})
def _convolve_directly(rows: np.ndarray, law: np.ndarray, count: int) -> np.ndarray:
    result, terms = np.zeros((len(rows), count)), np.count_nonzero(law)
    for j in range(len(rows)):
        # The newest run is a single point, and samples leave most of a fine grid empty.
        swap = np.count_nonzero(rows[j]) * len(law) < terms * rows.shape[1]
        sparse, dense = (rows[j], law) if swap else (law, rows[j])
        for shift in range(min(len(sparse), count)):
            mass, target = sparse[shift], result[j, shift:]
            if mass != 0:
                for point in range(min(len(dense), len(target))):
                    target[point] += mass * dense[point]
    return result


@kernel
def _reach(slack: np.ndarray) -> np.ndarray:
    """By position, the points past which a case ends too late for the room ever to catch up."""
    reach, ahead = np.empty(len(slack), dtype=np.int64), 0.0
    for k in range(len(slack) - 1, -1, -1):
        ahead = max(ahead + slack[k], 0.0) + 1
        reach[k] = min(ahead + 2, 1e15)
    return reach


@kernel
def _cut(
    ends: np.ndarray,
    offsets: np.ndarray,
    blurred: np.ndarray,
    slack: float,
    tie: float,
    lasts: np.ndarray,
    density: np.ndarray,
    idle: np.ndarray,
) -> np.ndarray:
    """Stop the runs in which case k ends on time, and return the lateness of those that go on.

    `ends` has a row for each run begun at 0..k.
    Point i of row j stands for `offsets[j] + i` steps. Once a run has passed a continuous law it is
    `blurred`: each mass is spread over its cell, which makes the cost smooth in the gaps.
    Fills column k of `lasts`, `density` and `idle`, and adds a row for the run that begins next.
    """
    k, width = len(ends) - 1, ends.shape[1]
    runs, used = np.zeros((k + 2, width + 1)), 2
    for j in range(k + 1):
        due = slack - offsets[j]
        first_late = math.floor(due + 0.5) if blurred[j] else math.floor(due + tie) + 1
        first_late = min(max(first_late, 0), width)
        stopped = 0.0
        for point in range(first_late):
            stopped += ends[j, point]
            idle[j, k] += ends[j, point] * (due - point)
        for point in range(first_late, width):
            runs[j, point - first_late] = ends[j, point]
            if ends[j, point] > NEGLIGIBLE / 100:
                used = max(used, point - first_late + 1)
        part = due + 0.5 - first_late
        if blurred[j] and first_late < width and part >= 0:
            mass, tilt = ends[j, first_late], _tilt(ends[j], first_late)
            below = mass * part - tilt * part * (1 - part) / 2
            density[j, k] = mass + tilt * (part - 0.5)
            stopped += below
            idle[j, k] += mass * part**2 / 2
            # What goes on is the cell's upper end, whose centre lies above the point.
            raised = mass * (1 - part) * part / 2
            runs[j, 0] -= below + raised
            runs[j, 1] += raised
        offsets[j] = first_late - due
        lasts[j, k] = max((lasts[j, k - 1] if j < k else 1.0) - stopped, 0.0)
    runs[k + 1, 0] = 1.0
    return runs[:, :used].copy()


@kernel
def _tilt(row: np.ndarray, point: int) -> float:
    """How much the density rises across a cell, but not so much that it turns negative."""
    if not 0 < point < len(row) - 1:
        return 0.0
    return min(max((row[point + 1] - row[point - 1]) / 2, -2 * row[point]), 2 * row[point])
