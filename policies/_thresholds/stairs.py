"""Where no rule fits: whether the action rises or falls along a line, and where it steps."""

from __future__ import annotations

import numpy as np

from sdp._support.kernel import kernel
from sdp.policies._thresholds.lines import Lines
from sdp.policies._thresholds.prices import Prices

RISES, FALLS, VARIES, NONE = 1, -1, 0, 2
# The kinds of state that a staircase may pass over, in the order in which they are given up.
_DEAD, _UNREACHED, _FORCED, _NEVER = range(4)
_MONOTONE = [(way, skip) for skip in (_DEAD, _UNREACHED, _FORCED) for way in (RISES, FALLS)]
_ANY_SHAPE = [(VARIES, _DEAD), (VARIES, _FORCED)]


def staircases(lines: Lines, *, ordered: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each line's shape, and an optimal action at each of its states that gives it that shape.

    The shape is NONE if the states at one point of the line have no optimal action in common.
    """
    attempts = np.array(_MONOTONE * ordered + _ANY_SHAPE)
    action, shapes = np.empty(lines.x.shape, np.int32), np.full(len(lines), NONE)
    _climb(lines.block.prices, lines.state, lines.x, attempts, action, shapes)
    return shapes, action


@kernel
def _climb(
    prices: Prices,
    states: np.ndarray,
    x: np.ndarray,
    attempts: np.ndarray,
    action: np.ndarray,
    shapes: np.ndarray,
) -> None:
    """Going forward, step as late and as little as possible, which finds the shape if it exists.

    Then let each action spread back, and forward again, as far as it is optimal. That removes the
    steps that ties made, and leaves the others at their highest place, as with two actions.
    """
    count, width = x.shape
    regret, taken = prices.regret, prices.taken
    rank, low, high = (
        np.empty(width, np.int64),
        np.empty(width, np.int64),
        np.empty(width, np.int64),
    )
    for line in range(count):
        ranks, tied, up, down = 0, False, False, False
        for k in range(width):
            state = states[line, k]
            low[k], high[k] = prices.low[state], prices.high[state]
            rank[k] = _FORCED if prices.forced[state] else _NEVER
            if prices.weight[state] <= 0:
                rank[k] = _DEAD if prices.own[state] < 0 else _UNREACHED
            action[line, k], ranks = max(low[k], 0), ranks | (1 << rank[k])
            tied |= low[k] < high[k]
            if k > 0:
                up, down = up | (low[k] > low[k - 1]), down | (low[k] < low[k - 1])
                tied |= x[line, k] == x[line, k - 1]
        if ranks == 1 << _NEVER and not tied:
            # There is one action at each point, so there is nothing to choose.
            monotone = attempts[0, 0] == RISES and not (up and down)
            shapes[line] = VARIES if not monotone else FALLS if down else RISES
            continue
        for attempt in range(len(attempts)):
            way, skip = attempts[attempt, 0], attempts[attempt, 1]
            if way != VARIES and skip != _DEAD and not ranks & (1 << skip):
                continue  # it would only repeat an earlier attempt
            failed = False
            for sweep in range(3):
                heading = -1 if sweep == 1 else 1
                first, held = 0 if heading > 0 else width - 1, -1
                while 0 <= first < width and not failed:
                    # The states at this point, and the actions that could suit them all.
                    stop, least, most, passed = first, 0, regret.shape[1] - 1, True
                    while 0 <= stop < width and x[line, stop] == x[line, first]:
                        if rank[stop] > skip:
                            least, most = max(least, low[stop]), min(most, high[stop])
                            passed = False
                        stop += heading
                    pick = held if passed else -1
                    for trial in range(-1, 0 if passed or sweep else most - least + 1):
                        aim = held if trial < 0 else most - trial if way == FALLS else least + trial
                        suits = least <= aim <= most and (held < 0 or way * (aim - held) >= 0)
                        for k in range(first, stop, heading):
                            if suits and rank[k] > skip and low[k] < high[k]:
                                row = prices.slot[states[line, k]]
                                suits = regret[row, aim] == 0 and taken[row, aim] == aim
                        if suits:
                            pick = aim
                            break
                    if pick < 0 and sweep:
                        pick = action[line, first]
                    failed = pick < 0 and not passed
                    for k in range(first, stop, heading):
                        action[line, k] = pick
                    first, held = stop, pick
            if not failed:
                shapes[line] = way
                break
        for k in range(width):
            action[line, k] = max(low[k] if shapes[line] == NONE else action[line, k], 0)
