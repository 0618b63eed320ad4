"""What comes of aiming at an action in a state, as compiled code for the fits to share.

A loss has two parts. The first is the regret that counts. The second settles ties: by the states in
which the rule is wrong, counting those that cannot be reached; then by its repairs; then by how
simple it is. Sums run from both ends and are never subtracted, so a perfect fit is exactly zero.

Numba's cache of a kernel does not notice an edit to another file. After changing this one, delete
the folder __pycache__ beside it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sdp._support.kernel import kernel

WRONG, REPAIRED = 2.0**28, 8.0
UNPRICED, DEAD = 0, 1  # the first two rows of regrets: a guess of 1, and nothing to lose


class Actions(NamedTuple):
    values: np.ndarray  # in increasing order
    middles: np.ndarray  # between neighbours
    consecutive: bool  # whether they go up by 1
    slack: float  # values that differ by less are the same

    @classmethod
    def of(cls, values: np.ndarray) -> Actions:
        middles = np.minimum((values[1:] + values[:-1]) / 2, np.finfo(float).max)
        finite = values[np.isfinite(values)]
        slack = 1e-9 * float(np.ptp(finite)) if len(finite) else 0.0
        return cls(values, middles, bool(np.all(np.diff(values) == 1)), slack)


class Prices(NamedTuple):
    """The arrays of a `Block`, in a form that a kernel can take."""

    actions: Actions
    own: np.ndarray
    low: np.ndarray
    high: np.ndarray
    forced: np.ndarray
    weight: np.ndarray
    slot: np.ndarray
    regret: np.ndarray
    taken: np.ndarray
    fatal: float


class Outcome(NamedTuple):
    """What `judge` says of each state."""

    taken: np.ndarray
    regret: np.ndarray
    repaired: np.ndarray  # the action taken is not the aim
    bent: np.ndarray  # nor the aim rounded to a listed value, although the state offers a choice


class Tally(NamedTuple):
    """What comes of a rule on each line. Only the states that count do so, except in `anywhere`."""

    loss: np.ndarray
    regret: np.ndarray  # the largest,
    worst: np.ndarray  # and its place on the line
    counted: np.ndarray
    active: np.ndarray  # states in which the rule acts or is missed
    missed: np.ndarray  # states in which it is wrong or bent
    anywhere: np.ndarray
    bent: np.ndarray
    repairs: np.ndarray
    example: np.ndarray  # the place of a repair, bent if possible
    taken: np.ndarray  # the action there
    nonzero: np.ndarray  # points at which it aims at something other than 0
    unsure: np.ndarray  # states with any regret, whether they count or not
    tied: np.ndarray  # states known to have several optimal actions


@kernel(forceinline=True)
def _nearest(actions: Actions, aim: float) -> int:
    """The lower on a tie."""
    low, high = 0, len(actions.middles)
    if actions.consecutive:
        return int(min(max(np.ceil(aim - (actions.values[0] + 0.5)), 0.0), high))
    while low < high:
        middle = (low + high) >> 1
        if actions.middles[middle] < aim:
            low = middle + 1
        else:
            high = middle
    return low


@kernel(forceinline=True)
def judge(prices: Prices, state: int, aim: float) -> tuple[int, float, bool, bool]:
    """One entry of an `Outcome`. An unpriced state loses 1 unless its own action agrees."""
    own, values, slack = prices.own[state], prices.actions.values, prices.actions.slack
    if own >= 0 and aim == values[own]:
        return np.int64(own), 0.0, False, False  # type: ignore[return-value]
    action, slot = _nearest(prices.actions, aim), prices.slot[state]
    taken = np.int64(prices.taken[slot, action])
    regret = 0.0 if action == own else prices.regret[slot, action]
    repaired = (own >= 0) & (abs(values[taken] - aim) > slack)
    beyond = (aim < values[0] - slack) | (aim > values[-1] + slack)
    bent = repaired & ((taken != action) | beyond) & (not prices.forced[state])
    return taken, regret, repaired, bent  # type: ignore[return-value]


@kernel(forceinline=True)
def loss_at(prices: Prices, state: int, aim: float) -> tuple[float, float]:
    _, regret, repaired, bent = judge(prices, state, aim)
    if regret == 0 and not repaired:
        return 0.0, 0.0
    weight = prices.weight[state]
    refused = (bent | (repaired & prices.forced[state])) & (weight > 0)
    return min(regret, prices.fatal) * weight, WRONG * (regret > 0) + REPAIRED * refused


@kernel(forceinline=True)
def less(loss: tuple[float, float], other: tuple[float, float]) -> bool:
    return loss[0] < other[0] or (loss[0] == other[0] and loss[1] < other[1])


def outcome_of(prices: Prices, states: np.ndarray, aims: np.ndarray) -> Outcome:
    """`aims` are values of the choice, for each of `states` or for each line of them."""
    outcome = Outcome(*(np.empty(states.shape, kind) for kind in (np.int64, float, bool, bool)))
    if len(states):  # or a first call would compile it for nothing
        _outcomes(prices, states, np.ascontiguousarray(aims, float), outcome)
    return outcome


@kernel
def _outcomes(prices: Prices, states: np.ndarray, aims: np.ndarray, out: Outcome) -> None:
    for line in range(len(states)):
        for k in range(states.shape[1]):
            aim = aims[line, min(k, aims.shape[1] - 1)]
            taken, regret, repaired, bent = judge(prices, states[line, k], aim)
            out.taken[line, k], out.regret[line, k] = taken, regret
            out.repaired[line, k], out.bent[line, k] = repaired, bent


def tally_of(
    prices: Prices, states: np.ndarray, x: np.ndarray, aims: np.ndarray, regime: np.ndarray
) -> Tally:
    """The rule acts where `regime` is not zero."""
    count = len(states)
    tally = Tally(*np.empty((2, count)), *np.empty((len(Tally._fields) - 2, count), np.int64))
    _tally(prices, states, x, aims, regime, tally)
    return tally


@kernel
def _tally(
    prices: Prices,
    states: np.ndarray,
    x: np.ndarray,
    aims: np.ndarray,
    regime: np.ndarray,
    out: Tally,
) -> None:
    for line in range(len(states)):
        loss, most, worst, gravest, example, instead = 0.0, 0.0, 0, 0, 0, 0
        counted = active = missed = anywhere = bends = repairs = nonzero = unsure = tied = 0
        for k in range(states.shape[1]):
            state, aim = states[line, k], aims[line, k]
            taken, regret, repaired, bent = judge(prices, state, aim)
            counts, flawed = prices.weight[state] > 0, (regret > 0) | bent
            counted += counts
            active += counts & (flawed | (regime[line, k] != 0))
            tied += prices.low[state] != prices.high[state]
            fresh = k == 0 or x[line, k] != x[line, k - 1]
            nonzero += fresh & (aim != 0) & (prices.own[state] >= 0)
            if flawed or repaired:
                anywhere, unsure = anywhere + flawed, unsure + (regret > 0)
                if counts:
                    loss += min(regret, prices.fatal) * prices.weight[state]
                    missed, bends, repairs = missed + flawed, bends + bent, repairs + repaired
                    if regret > most:
                        most, worst = regret, k
                    if repaired + bent > gravest:
                        gravest, example, instead = repaired + bent, k, taken
        out.loss[line], out.regret[line], out.worst[line] = loss, most, worst
        out.counted[line], out.active[line], out.missed[line] = counted, active, missed
        out.anywhere[line], out.bent[line], out.repairs[line] = anywhere, bends, repairs
        out.example[line], out.taken[line], out.nonzero[line] = example, instead, nonzero
        out.unsure[line], out.tied[line] = unsure, tied
