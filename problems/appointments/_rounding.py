"""A duration rounded at random to the two nearest points of a grid, which keeps its mean."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from sdp.problems._durations import Duration

NEGLIGIBLE = 1e-15
# A multiple of every usual fraction: seconds of an hour, and five decimal places.
_DENOMINATOR = 3_600_000
_MOST_HALVINGS = 40


def common_unit(values: np.ndarray) -> float | None:
    """The largest step of which all `values` are whole multiples, if there is a usual one."""
    scaled = np.abs(values) * _DENOMINATOR
    largest = scaled.max(initial=0)
    if not 0 < largest < 1e12 or np.abs(scaled - np.rint(scaled)).max() > 1e-14 * largest + 1e-6:
        return None
    return int(np.gcd.reduce(np.rint(scaled).astype(np.int64), axis=None)) / _DENOMINATOR or None


def support(law: Duration) -> tuple[float, float]:
    """The least and the greatest duration, but for a negligible chance."""
    if law.law is None:
        return float(law.atoms[0]), float(law.atoms[-1])
    low, high = law.quantile(np.array([NEGLIGIBLE, 1 - NEGLIGIBLE]))
    return (float(low) if low < law.mean else 0.0), (float(high) if high > law.mean else math.inf)


def shortfall(law: Duration, time: float) -> float:
    """E[(time - T)+], which is the integral of the cdf up to `time`."""
    if law.law is None:
        return float(np.maximum(time - law.atoms, 0) @ law.weights)
    edges = np.linspace(min(support(law)[0], time), time, 65)
    width = edges[1] - edges[0]
    return float(width * _averages(law.cdf, edges[:-1], width, 1e-13).sum())


def masses(law: Duration, origin: float, step: float, count: int) -> tuple[np.ndarray, float]:
    """The chances of the first `count` points from `origin`, and a bound on the harm done.

    The bound is the most that rounding adds to E[(T - x)+] at any x among those points.
    """
    if law.law is not None:
        edges = origin + step * np.arange(count + 1)
        below = _averages(law.cdf, edges[:-1], step, 1e-11)
        # A quarter is twice what a flat density needs, which covers `Lattice`'s smoothing too.
        return np.diff(below, prepend=0), step / 4 * float(np.diff(law.cdf(edges)).max())
    place = np.minimum((law.atoms - origin) / step, count)
    place = np.where(np.abs(place - np.rint(place)) < 1e-8, np.rint(place), place)
    cell = place.astype(np.int64)
    up = place - cell
    chances = np.bincount(cell, law.weights * (1 - up), count + 2)
    chances += np.bincount(cell + 1, law.weights * up, count + 2)
    return chances[:count], step * float(np.bincount(cell, law.weights * up * (1 - up)).max())


def _averages(
    cdf: Callable[[np.ndarray], np.ndarray],
    left: np.ndarray,
    width: float,
    tolerance: float,
    halvings: int = 0,
) -> np.ndarray:
    """The mean of `cdf` over each cell, by Simpson's rule, halving cells with a kink or a pole."""
    values = cdf(left[:, None] + width * np.linspace(0, 1, 5))
    coarse, fine = values @ [1, 0, 4, 0, 1] / 6, values @ [1, 4, 2, 4, 1] / 12
    averages = fine + (fine - coarse) / 15
    rough = np.abs(fine - coarse) > 15 * tolerance
    if rough.any() and halvings < _MOST_HALVINGS:
        halves = np.concatenate([left[rough], left[rough] + width / 2])
        parts = _averages(cdf, halves, width / 2, 2 * tolerance, halvings + 1)
        averages[rough] = parts.reshape(2, -1).mean(axis=0)
    return averages
