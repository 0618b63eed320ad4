"""How a day's arrivals move one room together with the slack.

The slack is the free time of all rooms less the time in the queue. Placing a case leaves it as it
is, and any arrival lowers it by the case's length, so no policy affects it.

Tables here have a column for each slack. They have a row for each amount of free time, and then a
row for each case type, which stands for one queued case. The queue's own arrivals count as those of
a last room that has no time, so that they all overflow.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sdp._support.kernel import kernel
from sdp.problems.request_queue._arrivals import cut, total_units
from sdp.problems.request_queue._inputs import Suite

_EXACT, _ROUGH = 1e-12, 1e-6  # the smallest chances that are kept
Array = Any


class Moves(NamedTuple):
    """One day of one room."""

    steps: np.ndarray  # (m, 3): the row before, the row after, and the columns that the slack falls
    weights: np.ndarray  # (m,): chances, or into a case's row the expected overflow
    elsewhere: np.ndarray  # the law of the further fall that all other arrivals cause


def lowest_slack(suite: Suite) -> int:
    """All slack below this shares a column. With unit cases nothing changes below 0."""
    return -int(np.minimum(suite.capacity, suite.size.max() - 1).sum())


def slack_grid(suite: Suite, stride: int) -> np.ndarray:
    """The slack of each column, up to that of the first day."""
    return np.arange(suite.capacity.sum(), lowest_slack(suite) - stride, -stride)[::-1]


def slack_laws(suite: Suite) -> np.ndarray:
    """(T, columns): the chance of each slack on each morning."""
    span, sizes = len(slack_grid(suite, 1)) - 1, np.tile(suite.size, len(suite.capacity) + 1)
    fallen = [cut(np.ones(1), span)]
    for primary, secondary in zip(suite.primary[:-1], suite.secondary):
        today = total_units([*np.concatenate(primary), *secondary], sizes, span)
        fallen.append(cut(np.convolve(fallen[-1], today), span))
    return np.array(fallen)[:, ::-1]


def day_moves(suite: Suite, t: int, stride: int) -> list[Moves]:
    """For each room and then the queue. With a stride of 1 they are exact."""
    span, top = len(slack_grid(suite, 1)), int(suite.capacity.max())
    least = _EXACT if stride == 1 else _ROUGH
    streams = [*suite.primary[t], suite.secondary[t]]
    own = [_trimmed(total_units(laws, suite.size, span)) for laws in streams]
    before, after = [np.ones(1)], [np.ones(1)]
    for earlier, later in zip(own, reversed(own)):
        before.append(_trimmed(cut(np.convolve(before[-1], earlier), span)))
        after.append(_trimmed(cut(np.convolve(after[-1], later), span)))
    moves = []
    for room, units in enumerate([*suite.capacity, 0]):
        joint = np.zeros((top + 1 + len(suite.size),) * 2 + (len(own[room]),))
        rows = np.r_[0, top + 1 : len(joint)] if units == 0 else np.arange(units + 1)
        joint[rows, rows, 0] = 1
        for k in suite.longest_first:
            joint = _admit(joint, streams[room][k], suite.size[k], top, top + 1 + k)
        joint = _on_columns(joint, stride)
        steps = np.ascontiguousarray(np.argwhere(joint > least))
        others = _trimmed(cut(np.convolve(before[room], after[len(own) - 1 - room]), span), least)
        moves.append(Moves(steps, joint[tuple(steps.T)], _on_columns(others, stride)))
    return moves


def _trimmed(law: np.ndarray, least: float = _EXACT) -> np.ndarray:
    return cut(law, np.flatnonzero(law > least)[-1])


def _on_columns(by_units: np.ndarray, stride: int) -> np.ndarray:
    """Shares each fall in the slack between the two nearest columns, keeping its mean."""
    if stride == 1:
        return by_units
    falls = np.arange(by_units.shape[-1])[:, None] / stride
    return by_units @ np.maximum(1 - np.abs(falls - np.arange(np.ceil(falls.max()) + 1)), 0)


@kernel
def _admit(joint: Array, chances: Array, size: int, top: int, queue_row: int) -> Array:
    """joint[row before, row after, units arrived], once one more case type has arrived."""
    result = np.zeros_like(joint)
    for (start, row, units), mass in np.ndenumerate(joint):
        for count in range(len(chances) if mass > 1e-16 else 0):
            arrived, share = min(units + count * size, joint.shape[2] - 1), mass * chances[count]
            fit = min(count, row // size) if row <= top else 0
            result[start, row - fit * size, arrived] += share
            if row <= top:
                result[start, queue_row, arrived] += share * (count - fit)
    return result


@kernel
def expect(morning: Array, steps: Array, weights: Array, elsewhere: Array, out: Array) -> None:
    """out: the value before a day's arrivals, given that of the next `morning`."""
    others = np.zeros_like(morning)
    for row, fall in np.ndindex(len(morning), len(elsewhere)):
        _lowered(morning[row], fall, elsewhere[fall], others[row])
    out[:] = 0.0
    for m in range(len(weights)):
        _lowered(others[steps[m, 1]], steps[m, 2], weights[m], out[steps[m, 0]])


@kernel
def spread(kept: Array, steps: Array, weights: Array, elsewhere: Array, out: Array) -> None:
    """out: the mass on the next morning, given that `kept` before a day's arrivals."""
    own = np.zeros_like(kept)
    for m in range(len(weights)):
        _moved_down(kept[steps[m, 0]], steps[m, 2], weights[m], own[steps[m, 1]])
    out[:] = 0.0
    for row, fall in np.ndindex(len(own), len(elsewhere)):
        _moved_down(own[row], fall, elsewhere[fall], out[row])


@kernel(inline="always")
def _lowered(values: Array, fall: int, chance: float, total: Array) -> None:
    """total[z] += chance * values[max(z - fall, 0)]."""
    for column in range(min(fall, len(total))):
        total[column] += chance * values[0]
    above = total[fall:]
    for column in range(len(above)):
        above[column] += chance * values[column]


@kernel(inline="always")
def _moved_down(mass: Array, fall: int, chance: float, total: Array) -> None:
    """total[max(z - fall, 0)] += chance * mass[z]."""
    total[0] += chance * mass[:fall].sum()
    above = mass[fall:]
    for column in range(len(above)):
        total[column] += chance * above[column]
