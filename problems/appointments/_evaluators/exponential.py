"""Exact lateness for exponential cases.

The case in progress is a Markov chain, so a gap moves it on by a matrix exponential. Closed forms
divide by differences of rates; this never subtracts, and so holds for equal and close rates alike.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.optimize import brentq

from sdp._support.kernel import kernel
from sdp.problems.appointments._evaluators.lateness import Lateness, renew

# With rate x time at most 1/2, the series' remainder is below 1e-19.
_TERMS = 16


class Exponential:
    regular = True

    def __init__(self, means: np.ndarray) -> None:
        self._means = means

    def lateness(
        self, order: np.ndarray, gaps: np.ndarray, weights: np.ndarray, tie: float
    ) -> Lateness:
        lasts, density, late = _runs(1 / self._means[order], gaps)
        begins, *rest = renew(lasts, density, weights)
        return Lateness(begins @ late, *rest)

    def error_bound(self, order: np.ndarray, weights: np.ndarray) -> float:
        return 0.0

    def sum_quantiles(self, order: np.ndarray, levels: np.ndarray) -> np.ndarray:
        means = self._means[order]
        return np.array([_sum_quantile(means[: k + 1], level) for k, level in enumerate(levels)])


def _sum_quantile(means: np.ndarray, level: float) -> float:
    rates = 1 / means
    # By then each case alone has overrun with less than its share of 1 - level.
    beyond = means.sum() * (1 + math.log(len(means) / (1 - level)))
    return brentq(
        lambda time: _transitions(rates, time)[0].sum() - (1 - level),
        0,
        beyond,
        xtol=1e-15 * beyond,
    )


@kernel
def _runs(rates: np.ndarray, gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`lasts` and `density` as `renew` takes them, and each run's share of the lateness."""
    n = len(rates)
    lasts, density, late = np.zeros((n, n)), np.zeros((n, n)), np.zeros((n, n))
    in_progress = np.zeros((n, n))
    for k in range(n):
        in_progress[k, k] = 1.0
        moved = _product(in_progress, _transitions(rates[: k + 1], max(gaps[k], 0.0)))
        for j in range(k + 1):
            # A gap is negative when the last case is booked after the end of the shift.
            work_left = max(-gaps[k], 0.0)
            for case in range(k, j - 1, -1):
                work_left += 1 / rates[case]
                in_progress[j, case] = moved[j, case]
                lasts[j, k] += moved[j, case]
                late[j, k] += moved[j, case] * work_left
            density[j, k] = rates[k] * moved[j, k] if gaps[k] >= 0 else 0.0
    return lasts, density, late


@kernel
def _transitions(rates: np.ndarray, time: float) -> np.ndarray:
    """The chance that case j is in progress `time` after case i was: uniformise, then square."""
    n, fastest = len(rates), rates.max()
    squarings = max(0, math.frexp(fastest * time)[1] + 1)
    step = math.ldexp(time, -squarings)
    matrix = np.zeros((n, n))
    for i in range(n):
        row = matrix[i]
        for term in range(_TERMS, 0, -1):
            for j in range(min(n - 1, i + _TERMS), i - 1, -1):
                arriving = row[j - 1] * rates[j - 1] if j > i else 0.0
                row[j] = (row[j] * (fastest - rates[j]) + arriving) * (step / term)
            row[i] += math.exp(-fastest * step)
    for _ in range(squarings):
        matrix, step = _product(matrix, matrix), 2 * step
        for i in range(n):
            # Squaring would double the diagonal's relative error each time.
            matrix[i, i] = math.exp(-rates[i] * step)
    return matrix


@kernel
def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Of upper triangular matrices, at the size of `right`."""
    n = len(right)
    product = np.zeros((n, n))
    for i in range(n):
        for k in range(i, n):
            for j in range(k, n):
                product[i, j] += left[i, k] * right[k, j]
    return product
