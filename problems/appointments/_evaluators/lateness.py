"""What every way of computing lateness returns, and the algebra that independent cases share.

Position k has a gap D_k before the next appointment, and runs late by
L_k = (L_(k-1) + T_k - D_k)+. Every cost is linear in the E[L_k].

A *run* begins at a case that starts on time, and lasts while each case ends late. With independent
durations a run forgets all that came before it, so the day is a renewal process over runs, and
the cost's first and second derivatives follow from the runs' own laws.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from sdp._support.kernel import kernel


class Lateness(NamedTuple):
    """By position: E[L_k], P[L_k > 0], and the derivatives of `weights @ mean` in the gaps."""

    mean: np.ndarray
    chance: np.ndarray
    gradient: np.ndarray
    hessian: np.ndarray | None


class Evaluator(Protocol):
    """The cases' durations, in a form that gives the lateness of any schedule."""

    regular: bool
    """Whether the error falls steadily with the grid's step, so that it can be extrapolated."""

    def lateness(
        self, order: np.ndarray, gaps: np.ndarray, weights: np.ndarray, tie: float
    ) -> Lateness:
        """A case that ends no more than `tie` late counts as on time in chances and slopes."""

    def error_bound(self, order: np.ndarray, weights: np.ndarray) -> float:
        """The most by which `weights @ mean` is wrong for any gaps; 0 if it is exact."""

    def sum_quantiles(self, order: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """The quantile of T_0 + ... + T_k at `levels[k]`, each strictly between 0 and 1."""


@kernel
def renew(
    lasts: np.ndarray, density: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The chance that a run begins at each position, then `Lateness`'s last three fields.

    For a run that begins at j, `lasts[j, k]` is the chance that cases j..k all end late, and
    `density[j, k]` the density of its reaching case k and ending it exactly on time.
    """
    n = len(weights)
    begins, chance, gradient = np.ones(n), np.zeros(n), np.zeros(n)
    for k in range(n):
        for j in range(k + 1):
            chance[k] += begins[j] * lasts[j, k]
        if k + 1 < n:
            begins[k + 1] = max(1 - chance[k], 0.0)
    delay_cost = np.zeros(n + 1)
    for j in range(n):
        for k in range(n - 1, j - 1, -1):
            delay_cost[j] += weights[k] * lasts[j, k]
            gradient[k] -= begins[j] * delay_cost[j]
    # A tie in the run j..k bends the cost along the sum of gaps j..k.
    hessian, bend = np.zeros((n, n)), np.zeros(n)
    for j in range(n):
        total = 0.0
        for k in range(n - 1, j - 1, -1):
            total += begins[j] * density[j, k] * (weights[k] + delay_cost[k + 1])
            bend[k] += total
            hessian[j, k] = hessian[k, j] = bend[k]
    return begins, chance, gradient, hessian
