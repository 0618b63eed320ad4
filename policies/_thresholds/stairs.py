"""Where no rule fits: whether the action rises or falls along a line, and where it steps."""

from __future__ import annotations

import numpy as np

from sdp._support.kernel import kernel
from sdp.policies._thresholds.lines import Lines

RISES, FALLS, VARIES, NONE = 1, -1, 0, 2
# The kinds of state that a staircase may pass over, in the order in which they are given up.
_DEAD, _UNREACHED, _FORCED, _NEVER = range(4)
_MONOTONE = [(way, skip) for skip in (_DEAD, _UNREACHED, _FORCED) for way in (RISES, FALLS)]
_ANY_SHAPE = [(VARIES, _DEAD), (VARIES, _FORCED)]


def staircases(lines: Lines, *, ordered: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each line's shape, and an optimal action at each of its states that gives it that shape.

    The shape is NONE if the states at one point of the line have no optimal action in common.
    """
    block = lines.block
    rank = np.select([lines.own < 0, ~lines.counts, lines.forced], range(_NEVER), _NEVER)
    attempts = np.array(_MONOTONE * ordered + _ANY_SHAPE)
    action = np.empty(lines.x.shape, np.int64)
    optimal = block.low[lines.state], block.high[lines.state], lines.slot, block.regret, block.taken
    return _climb(lines.x, rank, *optimal, attempts, action), np.maximum(action, 0)


@kernel
def _climb(
    x: np.ndarray,
    rank: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    slot: np.ndarray,
    regret: np.ndarray,
    taken: np.ndarray,
    attempts: np.ndarray,
    action: np.ndarray,
) -> np.ndarray:
    """Going forward, step as late and as little as possible, which finds the shape if it exists.

    Then let each action spread back, and forward again, as far as it is optimal. That removes the
    steps that ties made, and leaves the others at their highest place, as with two actions.
    """
    count, width = x.shape
    shapes = np.full(count, NONE)
    for line in range(count):
        for attempt in range(len(attempts)):
            way, skip = attempts[attempt, 0], attempts[attempt, 1]
            failed = False
            for sweep in range(3):
                heading = -1 if sweep == 1 else 1
                first, held = 0 if heading > 0 else width - 1, -1
                while 0 <= first < width and not failed:
                    # The states at this point, and the actions that could suit them all.
                    stop, least, most, passed = first, 0, regret.shape[1] - 1, True
                    while 0 <= stop < width and x[line, stop] == x[line, first]:
                        if rank[line, stop] > skip:
                            least, most = max(least, low[line, stop]), min(most, high[line, stop])
                            passed = False
                        stop += heading
                    pick = held if passed else -1
                    for trial in range(-1, 0 if passed or sweep else most - least + 1):
                        aim = held if trial < 0 else most - trial if way == FALLS else least + trial
                        suits = least <= aim <= most and (held < 0 or way * (aim - held) >= 0)
                        for k in range(first, stop, heading):
                            if suits and rank[line, k] > skip and low[line, k] < high[line, k]:
                                row = slot[line, k]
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
        if shapes[line] == NONE:
            for k in range(width):
                action[line, k] = low[line, k]
    return shapes
