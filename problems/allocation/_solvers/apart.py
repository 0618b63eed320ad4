"""Mending a plan in which blocks share a room though they must not."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator, Sequence

from sdp.problems._core.deadline import Deadline
from sdp.problems.allocation._model import Objective, Rooms, beats

Room = frozenset[int]


def kept_apart(
    objective: Objective, start: Rooms, rivals: Sequence[set[int]], deadline: Deadline
) -> Rooms:
    """A plan near `start` in which no room has two blocks of one set of `rivals`.

    Blocks are moved and swapped while that removes a clash or, until the deadline, saves cost.
    For two sets, neither larger than the number of rooms, some move always removes a clash.
    """

    @functools.cache
    def score(room: Room) -> tuple[int, float]:
        clashes = sum(max(len(room & group) - 1, 0) for group in rivals)
        return clashes, objective.cost([sorted(room)]) if room else 0.0

    def together(pair: Sequence[Room]) -> tuple[int, float]:
        first, second = map(score, pair)
        return first[0] + second[0], first[1] + second[1]

    rooms = [*map(Room, start), *[Room()] * (objective.counts[-1] - len(start))]
    while not deadline.passed or any(score(room)[0] for room in rooms):
        gains = []
        for i, j in itertools.combinations(range(len(rooms)), 2):
            clashes, cost = together((rooms[i], rooms[j]))
            pair = min(_exchanges(rooms[i], rooms[j]), key=together)
            fewer, less = together(pair)
            if fewer < clashes or beats(less, cost):
                gains.append((fewer - clashes, less - cost, i, j, pair))
        if not gains:
            break
        _, _, i, j, pair = min(gains)
        rooms[i], rooms[j] = pair
    return [sorted(room) for room in rooms if room]


def _exchanges(one: Room, other: Room) -> Iterator[tuple[Room, Room]]:
    """The two rooms once each has handed the other a block, or none."""
    offers = ([Room(), *(Room([block]) for block in sorted(room))] for room in (one, other))
    for given, taken in itertools.product(*offers):
        yield one - given | taken, other - taken | given
