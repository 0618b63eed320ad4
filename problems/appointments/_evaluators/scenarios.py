"""Exact lateness over a finite list of joint scenarios."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sdp._support.kernel import kernel
from sdp.problems._core.laws import Duration
from sdp.problems.appointments._evaluators.lateness import Lateness

# Scenarios taken at a time, so that their lateness stays in the processor's first cache.
_BLOCK = 256


def every_combination(laws: Sequence[Duration]) -> tuple[np.ndarray, np.ndarray]:
    """The (laws, scenarios) values that independent samples take together, and their chances."""
    durations, chances = np.empty((0, 1)), np.ones(1)
    for law in laws:
        earlier = np.repeat(durations, len(law.atoms), axis=1)
        durations = np.vstack([earlier, np.tile(law.atoms, len(chances))])
        chances = np.outer(chances, law.weights).ravel()
    return durations, chances


class Scenarios:
    """`durations` is (cases, scenarios), and `chances` (scenarios,)."""

    regular = True

    def __init__(self, durations: np.ndarray, chances: np.ndarray) -> None:
        self._durations = np.array(durations, order="C")
        self._chances = chances

    def lateness(
        self, order: np.ndarray, gaps: np.ndarray, weights: np.ndarray, tie: float
    ) -> Lateness:
        mean, chance, gradient = _sweep(self._durations, self._chances, order, gaps, weights, tie)
        return Lateness(mean, chance, gradient, None)

    def error_bound(self, order: np.ndarray, weights: np.ndarray) -> float:
        return 0.0

    def sum_quantiles(self, order: np.ndarray, levels: np.ndarray) -> np.ndarray:
        quantiles = []
        for sums, level in zip(self._durations[order].cumsum(axis=0), levels):
            ranks = np.argsort(sums)
            reached = np.searchsorted(self._chances[ranks].cumsum()[:-1], level - 1e-12)
            quantiles.append(sums[ranks[reached]])
        return np.array(quantiles)


@kernel(fastmath={"reassoc", "nsz"})
def _sweep(
    durations: np.ndarray,
    chances: np.ndarray,
    order: np.ndarray,
    gaps: np.ndarray,
    weights: np.ndarray,
    tie: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Lateness forward through the day, then the cost of a delay backward through it."""
    n = len(order)
    mean, chance, gradient = np.zeros(n), np.zeros(n), np.zeros(n)
    late, delay_cost = np.zeros((n + 1, _BLOCK)), np.zeros(_BLOCK)
    for first in range(0, len(chances), _BLOCK):
        share = chances[first : first + _BLOCK]
        for k in range(n):
            taken, before, after = durations[order[k], first:], late[k], late[k + 1]
            gap, total = gaps[k], 0.0
            for s in range(len(share)):
                after[s] = max(before[s] + taken[s] - gap, 0.0)
                total += share[s] * after[s]
            mean[k] += total
        delay_cost[:] = 0.0
        for k in range(n - 1, -1, -1):
            after, weight, overruns, slope = late[k + 1], weights[k], 0.0, 0.0
            for s in range(len(share)):
                overran = 1.0 if after[s] > tie else 0.0
                delay_cost[s] = overran * (delay_cost[s] + weight)
                overruns += share[s] * overran
                slope += share[s] * delay_cost[s]
            chance[k] += overruns
            gradient[k] -= slope
    return mean, chance, gradient
