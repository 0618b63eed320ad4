"""Schedules whose start times are whole multiples of a slot.

As a function of the start times the cost is L-natural convex (Begen and Queyranne), and stays so
on the slots. Interpolating it between them by rounding all times at one common threshold therefore
gives a convex function, whose minimum is on the slots.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sdp.problems.appointments._convex import Box, Goal, Minimum, Tangent, level


def nearest(times: np.ndarray, slot: float) -> np.ndarray:
    return np.floor(times / slot + 0.5 + 1e-9) * slot


class Slots:
    """The `cost` of allowances that are multiples of `slot`, and the cheapest seen so far."""

    def __init__(self, cost: Callable[[np.ndarray], float], slot: float) -> None:
        self._cost, self._slot = cost, slot
        self._seen: dict[tuple[float, ...], float] = {}

    def interpolate(self, allowances: np.ndarray) -> Tangent:
        """One of the roundings that this tries costs no more than the value that it returns."""
        corner, fractions = np.divmod(np.cumsum(allowances) / self._slot, 1)
        value = cost = self._at(corner)
        slopes = np.zeros(len(corner))
        # Of two equal times the later moves first, so that no allowance is negative.
        for moved in np.argsort(fractions, kind="stable")[::-1]:
            corner[moved] += 1
            slopes[moved] = self._at(corner) - cost
            cost += slopes[moved]
        return Tangent(value + slopes @ fractions, np.cumsum(slopes[::-1])[::-1] / self._slot, None)

    def cheapest(self) -> tuple[np.ndarray, float]:
        corner = min(self._seen, key=self._seen.__getitem__)
        return np.diff(corner, prepend=0) * self._slot, self._seen[corner]

    def minimise(self, start: np.ndarray, box_for: Callable[[float], Box], goal: Goal) -> Minimum:
        here = self.interpolate(start)
        free = box_for(here.value)
        box = Box(np.zeros(len(start)), free.high + self._slot, free.scale)
        bound = level(self.interpolate, start, here, box, goal).bound
        return Minimum(*self.cheapest(), bound)

    def _at(self, corner: np.ndarray) -> float:
        key = tuple(corner.tolist())
        if key not in self._seen:
            self._seen[key] = self._cost(np.diff(corner, prepend=0) * self._slot)
        return self._seen[key]
