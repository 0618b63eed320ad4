"""Room values from a shadow price on queued time, which brings the rooms' idle costs to bear.

Call the slack Z the free time of all rooms less the time in the queue. Placing a case leaves Z
as it is, and any arrival lowers it by the case's length, so no policy affects it. With C' the time
left free after placing, a day's deferral is h (sum of C' - max(Z, 0)), and all that ties the rooms
together is that the queue cannot be overdrawn: sum of C' >= Z.

Pricing that constraint by day and slack leaves a small recursion over (C, Z) for each room. The
prices are adjusted until the constraint holds on average. Rooms choose by a soft minimum, which
lets the prices settle and stands in for their swings about the average.

For unit cases this is a Lagrangian relaxation. Mixed lengths count by their time.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sdp._support.kernel import kernel
from sdp.problems.request_queue._arrivals import cut, total_units
from sdp.problems.request_queue._inputs import Suite, means
from sdp.problems.request_queue._thresholds import per_unit

_ROUNDS = 25
_SOFTNESS = 0.1  # the last temperature of the soft minimum, as a share of a typical cost
Array = Any


class _Day(NamedTuple):
    """How a day's arrivals move one room, and the slack."""

    moves: np.ndarray  # (m, 3): free units before, free units after, and units that arrived
    chances: np.ndarray  # (m,)
    elsewhere: np.ndarray  # the law of the units that arrive for other rooms and the queue


def _unit_deferral(suite: Suite) -> np.ndarray:
    """(T,) the deferral cost of a unit of queued time."""
    # Primary cases join only once their room is full, so they count for little in the mix.
    mix = means(suite.secondary).sum(axis=0) + 0.25 * means(suite.primary).sum(axis=1).mean(axis=0)
    return np.array([per_unit(costs, mix, suite.size) for costs in suite.deferral])


def room_values(suite: Suite, ahead: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(T, S, free, slack): the cost to come of the units that a room has free after placing.

    Also (T, S): the units that an empty room keeps at the price of each day's likeliest slack.
    """
    rooms, top, most = len(suite.capacity), int(suite.capacity.max()), int(suite.capacity.sum())
    days = [_arrivals(suite, t, most) for t in range(suite.stages - 1)]
    blocking, deferral = _placing_costs(suite, ahead), _unit_deferral(suite)
    later = np.zeros((suite.stages, rooms, top + 1, most + 1))
    later[-1] = suite.idle[:, None, None] * np.arange(top + 1)[:, None]
    prices = np.zeros((suite.stages, most + 1))
    scale = max(deferral.mean(), 0.1 * suite.idle.mean(), 1e-9)
    for number in range(_ROUNDS + 1):
        heat = scale * max(_SOFTNESS, 2 * 0.8**number)
        for t in range(suite.stages - 1, 0, -1):
            for room, day in enumerate(days[t - 1]):
                morning = _soft_least(
                    blocking[t, room], later[t, room], deferral[t] - prices[t], heat
                )
                _expect(morning, *day, later[t - 1, room])
        if number < _ROUNDS:
            usual = _adjust_prices(suite, days, blocking, later, deferral, prices, heat)
    stages = np.arange(suite.stages)
    keeping = (deferral - prices[stages, usual])[:, None, None] * np.arange(top + 1)
    costs = blocking[:, np.arange(rooms), suite.capacity] + later[stages, :, :, usual] + keeping
    costs[-1, :, 0] = -np.inf  # on the day of surgery there is nothing left to hold for
    return later, costs.argmin(axis=2)


def _adjust_prices(
    suite: Suite,
    days: list[list[_Day]],
    blocking: np.ndarray,
    later: np.ndarray,
    deferral: np.ndarray,
    prices: np.ndarray,
    heat: float,
) -> list[int]:
    """A pass forward, with a damped Newton step on the prices. Gives the likeliest slacks."""
    slack, usual = np.arange(prices.shape[1]), []
    mass = np.zeros(later.shape[1:])
    mass[np.arange(len(mass)), suite.capacity, -1] = 1
    for t in range(suite.stages):
        chance = np.maximum(mass[0].sum(axis=0), 1e-300)
        kept, mean, variance = _soft_choices(
            blocking[t], later[t], deferral[t] - prices[t], heat, mass
        )
        usual.append(int(chance.argmax()))
        short = slack - mean / chance
        step = 0.5 * heat * short / (variance / chance + 1e-3)
        prices[t] = np.maximum(
            prices[t] + np.clip(step, -2 * heat, 2 * heat) * (chance > 1e-200), 0
        )
        for room, day in enumerate(days[t] if t < len(days) else ()):
            _spread(kept[room], *day, mass[room])
    return usual


def _placing_costs(suite: Suite, ahead: np.ndarray) -> np.ndarray:
    """(T, S, before, after): the blocking caused by filling a room, as if nothing were held yet."""
    before, after = np.indices(ahead.shape[2:])
    closed = np.arange(suite.stages)[:, None] < suite.opens
    barred = (after > before) | (closed[:, :, None, None] & (after < before))
    return np.where(barred, np.inf, ahead[:, :, after, before - after])


def _arrivals(suite: Suite, t: int, most: int) -> list[_Day]:
    own = [total_units(laws, suite.size, most) for laws in suite.primary[t]]
    before, after = [total_units(suite.secondary[t], suite.size, most)], [np.ones(1)]
    for earlier, later in zip(own, reversed(own)):
        before.append(cut(np.convolve(before[-1], earlier), most))
        after.append(cut(np.convolve(after[-1], later), most))
    days = []
    for room, top in enumerate(suite.capacity):
        joint = np.eye(top + 1)[:, :, None] * (np.arange(most + 1) == 0)
        for k in suite.longest_first:
            joint = _admit_type(joint, suite.primary[t, room, k], suite.size[k])
        elsewhere = cut(np.convolve(before[room], after[len(own) - 1 - room]), most)
        moves = np.argwhere(joint > 1e-7)
        chances = joint[tuple(moves.T)]
        chances /= np.bincount(moves[:, 0], chances)[moves[:, 0]]
        elsewhere = cut(elsewhere, np.flatnonzero(elsewhere > 1e-7)[-1])
        days.append(_Day(np.ascontiguousarray(moves), chances, elsewhere))
    return days


@kernel
def _admit_type(joint: Array, chances: Array, size: int) -> Array:
    result = np.zeros_like(joint)
    for (start, free, units), mass in np.ndenumerate(joint):
        for count in range(len(chances) if mass > 1e-12 else 0):
            left = free - size * min(count, free // size)
            result[start, left, min(units + count * size, joint.shape[2] - 1)] += (
                mass * chances[count]
            )
    return result


@kernel
def _weights(costs: Array, later: Array, rate: float, heat: float, weights: Array) -> float:
    """Fill `weights` with the soft choice of how much to keep free, and give the soft minimum."""
    least = np.inf
    for keep in range(len(weights)):
        weights[keep] = costs[keep] + rate * keep + later[keep]
        least = min(least, weights[keep])
    total = 0.0
    for keep in range(len(weights)):
        gap = (weights[keep] - least) / heat
        weights[keep] = np.exp(-gap) if gap < 30 else 0.0
        total += weights[keep]
    for keep in range(len(weights)):
        weights[keep] /= total
    return least - heat * np.log(total)


@kernel
def _soft_least(costs: Array, later: Array, rates: Array, heat: float) -> Array:
    morning, weights = np.empty_like(later), np.empty(len(later))
    for free, slack in np.ndindex(later.shape):
        row = weights[: free + 1]
        morning[free, slack] = _weights(costs[free], later[:, slack], rates[slack], heat, row)
    return morning


@kernel
def _soft_choices(
    costs: Array, later: Array, rates: Array, heat: float, mass: Array
) -> tuple[Array, Array, Array]:
    """The mass after placing. By slack, times its chance: the mean and variance of time kept."""
    kept, weights = np.zeros_like(mass), np.empty(mass.shape[1])
    mean, variance = np.zeros(len(rates)), np.zeros(len(rates))
    for (room, free, slack), share in np.ndenumerate(mass):
        if share > 0:
            _weights(
                costs[room, free], later[room, :, slack], rates[slack], heat, weights[: free + 1]
            )
            first = second = 0.0
            for keep in range(free + 1):
                kept[room, keep, slack] += share * weights[keep]
                first += keep * weights[keep]
                second += keep * keep * weights[keep]
            mean[slack] += share * first
            variance[slack] += share * (second - first * first)
    return kept, mean, variance


@kernel
def _lowered(values: Array, drop: int, chance: float, total: Array) -> None:
    """total[z] += chance * values[max(z - drop, 0)]."""
    for slack in range(min(drop, len(total))):
        total[slack] += chance * values[0]
    above = total[drop:]
    for slack in range(len(above)):
        above[slack] += chance * values[slack]


@kernel
def _moved_down(mass: Array, drop: int, chance: float, total: Array) -> None:
    """total[max(z - drop, 0)] += chance * mass[z]."""
    total[0] += chance * mass[:drop].sum()
    above = mass[drop:]
    for slack in range(len(above)):
        total[slack] += chance * above[slack]


@kernel
def _expect(morning: Array, moves: Array, chances: Array, elsewhere: Array, out: Array) -> None:
    others = np.zeros_like(morning)
    for free, drop in np.ndindex(len(morning), len(elsewhere)):
        _lowered(morning[free], drop, elsewhere[drop], others[free])
    out[:] = 0.0
    for m in range(len(chances)):
        _lowered(others[moves[m, 1]], moves[m, 2], chances[m], out[moves[m, 0]])


@kernel
def _spread(kept: Array, moves: Array, chances: Array, elsewhere: Array, out: Array) -> None:
    own = np.zeros_like(kept)
    for m in range(len(chances)):
        _moved_down(kept[moves[m, 0]], moves[m, 2], chances[m], own[moves[m, 1]])
    out[:] = 0.0
    for free, drop in np.ndindex(len(own), len(elsewhere)):
        _moved_down(own[free], drop, elsewhere[drop], out[free])
