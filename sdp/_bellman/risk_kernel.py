"""A measure of risk over the rows of a table, as weights on their outcomes."""

from __future__ import annotations

from typing import Any

import numpy as np

from sdp._model.risk import CVaR, Entropic, Risk
from sdp._support.kernel import kernel

_WORST, _CVAR, _ENTROPIC = range(3)
Array = Any


def settings(risk: Risk) -> tuple[int, float, float]:
    if isinstance(risk, CVaR):
        return _CVAR, float(risk.tail), float(risk.weight)
    return (
        (_ENTROPIC, float(risk.aversion), 1.0) if isinstance(risk, Entropic) else (_WORST, 0.0, 1.0)
    )


@kernel
def measure(totals: Array, chance: Array, risk: Any, shares: Array) -> float:
    """The risk of `totals`. `shares` gets its slope in each: the chances that a pessimist sees."""
    kind, level, weight = risk
    worst, shares[:] = np.argmax(totals), 0.0
    if not totals.min() > -np.inf:
        return -np.inf
    if kind == _WORST or totals[worst] == np.inf:
        shares[worst] = 1.0
        return totals[worst]
    if kind == _ENTROPIC:
        below = 0.0
        for k in range(len(totals)):
            exponent = level * (totals[k] - totals[worst])
            shares[k] = chance[k] * np.exp(exponent)
            below += chance[k] * np.expm1(exponent)
        whole = shares.sum()
        shares /= whole
        # The first form keeps its digits for a small aversion, the second for a large.
        return totals[worst] + (np.log1p(below) if below > -0.5 else np.log(whole)) / level
    left, result = level, 0.0
    for k in np.argsort(totals)[::-1]:
        taken = min(chance[k], left)
        left -= taken
        shares[k] = weight * taken / level + (1 - weight) * chance[k]
        result += shares[k] * totals[k]
    return result


@kernel
def risky(
    starts: Array,
    cost: Array,
    successor: Array,
    weight: Array,
    chance: Array,
    risk: Any,
    after: Array,
    before: Array,
    first: int,
    stop: int,
) -> None:
    """Fills `before` (rows, lanes) from `after` (successors, lanes)."""
    corners, longest = len(successor) // max(len(cost), 1), np.diff(starts[first : stop + 1]).max()
    totals, shares = np.empty(longest), np.empty(longest)
    for row in range(first, stop):
        begin, count = starts[row], starts[row + 1] - starts[row]
        before[row] = np.inf
        for lane in range(after.shape[1] if count else 0):
            for k in range(count):
                totals[k] = cost[begin + k]
                for link in range((begin + k) * corners, (begin + k + 1) * corners):
                    if weight[link] > 0:
                        totals[k] += weight[link] * after[successor[link], lane]
            chances = chance[begin : begin + count]
            before[row, lane] = measure(totals[:count], chances, risk, shares[:count])


@kernel
def pessimistic(starts: Array, totals: Array, chance: Array, risk: Any) -> Array:
    """The `shares` of `measure`, for every row."""
    shares = np.empty(len(totals))
    for row in range(len(starts) - 1):
        own = slice(starts[row], starts[row + 1])
        if starts[row] < starts[row + 1]:
            measure(totals[own], chance[own], risk, shares[own])
    return shares
