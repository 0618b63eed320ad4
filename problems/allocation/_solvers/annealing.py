"""Local search for a given number of rooms: simulated annealing over moves and swaps of blocks.

The effort depends on the size of the problem and not on the clock, so that a run can be repeated.
"""

from __future__ import annotations

import numpy as np

from sdp._support.kernel import kernel
from sdp.problems._core.deadline import Deadline
from sdp.problems.allocation._model import Expected, Objective, Rooms, grouped
from sdp.problems.allocation._worst_case import Worst, convolve, fill_profile

# Temperatures, as shares of the mean duration of a block.
_COOLING = np.geomspace(3e-2, 1e-4, 50)
_TRIALS_PER_PAIR = 3
_MOST_TRIALS = 100_000
# The most array entries that the trials at one temperature may read.
_MOST_WORK = 5e7
# Few rooms decide the worst case. A small charge for the others' overtime levels them too.
_LEVELLING = 0.1


def improve(objective: Objective, start: Rooms, deadline: Deadline) -> Rooms:
    """A plan with as many rooms as `start`, and no worse."""
    if len(start) in (1, objective.size):
        return start
    room_of = np.empty(objective.size, dtype=np.int64)
    for room, held in enumerate(start):
        room_of[held] = room
    if isinstance(objective, Worst):
        work = 4 * (objective.size + len(start) * objective.levels**2)
    else:
        assert isinstance(objective, Expected)
        work = objective.durations.shape[1]
    trials = int(min(_TRIALS_PER_PAIR * objective.size**2, _MOST_TRIALS, _MOST_WORK / work + 1))
    rng = np.random.default_rng(len(start))
    best, least = start, objective.overtime(start)
    for temperature in _COOLING * objective.means.mean():
        if deadline.passed or least <= objective.least_overtime(len(start)):
            break
        # A trial is a block, and another to swap with or, if negative, a room to move to.
        blocks = rng.integers(objective.size, size=trials)
        targets = rng.integers(-len(start), objective.size, size=trials)
        allowances = rng.exponential(temperature, size=trials)
        rooms = grouped(_walk(objective, room_of, blocks, targets, allowances))
        if (overtime := objective.overtime(rooms)) < least:
            best, least = rooms, overtime
    return best


def _walk(
    objective: Expected | Worst,
    room_of: np.ndarray,
    blocks: np.ndarray,
    targets: np.ndarray,
    allowances: np.ndarray,
) -> np.ndarray:
    """Take each trial that adds less than its allowance to `room_of`; return the best seen."""
    session, sizes = objective.suite.session, np.bincount(room_of)
    trials = (room_of, sizes, blocks, targets, allowances)
    if isinstance(objective, Expected):
        excess = objective.loads(grouped(room_of)) - session
        return _walk_expected(objective.durations, excess, *trials)
    profiles = np.empty((len(sizes), objective.levels))
    limits = (objective.low, objective.spread, objective.order)
    return _walk_worst(*limits, session, objective.fraction, profiles, *trials)


@kernel
def _destination(room_of: np.ndarray, sizes: np.ndarray, block: int, target: int) -> int:
    """The room that a trial takes `block` to; its own if that would leave a room empty."""
    if target >= 0:
        return room_of[target]
    return -1 - target if sizes[room_of[block]] > 1 else room_of[block]


@kernel
def _relocate(room_of: np.ndarray, sizes: np.ndarray, block: int, target: int, room: int) -> None:
    if target >= 0:
        room_of[target] = room_of[block]
    else:
        sizes[room_of[block]] -= 1
        sizes[room] += 1
    room_of[block] = room


@kernel(fastmath={"reassoc", "nsz"})
def _walk_expected(
    durations: np.ndarray,
    excess: np.ndarray,
    room_of: np.ndarray,
    sizes: np.ndarray,
    blocks: np.ndarray,
    targets: np.ndarray,
    allowances: np.ndarray,
) -> np.ndarray:
    scenarios = durations.shape[1]
    best, above_best = room_of.copy(), 0.0
    for trial in range(len(blocks)):
        block, target = blocks[trial], targets[trial]
        source, room = room_of[block], _destination(room_of, sizes, block, target)
        if source == room:
            continue
        other, swapped = max(target, 0), 1.0 if target >= 0 else 0.0
        change = 0.0
        for scenario in range(scenarios):
            shift = durations[block, scenario] - swapped * durations[other, scenario]
            here, there = excess[source, scenario], excess[room, scenario]
            change += abs(here - shift) + abs(there + shift) - abs(here) - abs(there)
        # max(x, 0) = (|x| + x) / 2, and the x terms cancel.
        change /= 2 * scenarios
        if change < allowances[trial]:
            for scenario in range(scenarios):
                shift = durations[block, scenario] - swapped * durations[other, scenario]
                excess[source, scenario] -= shift
                excess[room, scenario] += shift
            _relocate(room_of, sizes, block, target, room)
            above_best += change
            if above_best < 0:
                best, above_best = room_of.copy(), 0.0
    return best


@kernel
def _walk_worst(
    low: np.ndarray,
    spread: np.ndarray,
    order: np.ndarray,
    session: float,
    fraction: float,
    profiles: np.ndarray,
    room_of: np.ndarray,
    sizes: np.ndarray,
    blocks: np.ndarray,
    targets: np.ndarray,
    allowances: np.ndarray,
) -> np.ndarray:
    spreads, together = np.empty(len(low)), np.empty(profiles.shape[1])

    def refresh(room: int) -> None:
        excess, held = -session, 0
        for block in order:
            if room_of[block] == room:
                excess += low[block]
                spreads[held] = spread[block]
                held += 1
        fill_profile(excess, spreads[:held], fraction, profiles[room])

    def judge() -> tuple[float, float]:
        together.fill(0)
        separate = 0.0
        for profile in profiles:
            if profile[-1] > 0:
                convolve(together, profile, fraction, together)
                separate += profile[-1]
        return together[-1], together[-1] + _LEVELLING * separate

    for room in range(len(profiles)):
        refresh(room)
    best = room_of.copy()
    least, current = judge()
    for trial in range(len(blocks)):
        block, target = blocks[trial], targets[trial]
        source, room = room_of[block], _destination(room_of, sizes, block, target)
        if source == room:
            continue
        # The second pass, reached only by a trial that is refused, undoes the first.
        for destination in (room, source):
            _relocate(room_of, sizes, block, target, destination)
            for changed in (source, room):
                refresh(changed)
            # No plan scores less than one of its rooms does alone.
            alone = (1 + _LEVELLING) * max(profiles[source, -1], profiles[room, -1])
            if destination == room and alone < current + allowances[trial]:
                worst, score = judge()
                if score < current + allowances[trial]:
                    current = score
                    if worst < least:
                        best, least = room_of.copy(), worst
                    break
    return best
