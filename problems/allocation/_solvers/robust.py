"""The exact robust optimum, by branching on one room at a time.

A node carries the profile of the rooms filled so far. Its bound comes from a subset program for an
easier game, in which the planner sees how much budget is spent on a room before filling the next:

    value[j][R][b] = min over S of max over a <= b of  profile[S][a] + value[j + 1][R - S][b - a].
"""

from __future__ import annotations

import numpy as np

from sdp._support.kernel import kernel
from sdp.problems._core.deadline import Deadline
from sdp.problems.allocation._model import Found, Rooms, members
from sdp.problems.allocation._solvers import subsets as _subsets
from sdp.problems.allocation._solvers.subsets import last_block
from sdp.problems.allocation._worst_case import Worst, convolve, fill_profile, worst_split

_LARGEST_TABLE = 20_000_000
_BRANCHES_PER_CALL = 5_000_000
# Without it rounding would make the search visit every plan that ties with the best.
_TIE = 1e-12


def steps(objective: Worst) -> float:
    """The size of the subset program, in steps like those of the one for scenarios."""
    if 2**objective.size * objective.levels > _LARGEST_TABLE:
        return np.inf
    return 3.0**objective.size / 4 * (1 + objective.levels / 2)


def solve(objective: Worst, start: Rooms, deadline: Deadline) -> Found:
    """The best plan, or one no worse than `start` if the deadline passes first."""
    ceiling, fraction = objective.cost(start), objective.fraction
    counts = objective.counts_within(ceiling)
    low, spread = objective.low[objective.order], objective.spread[objective.order]
    profiles = _profiles(low, spread, objective.suite.session, fraction, objective.levels)
    profiles *= objective.suite.overtime
    # A room that is too dear by itself is in no better plan.
    usable = profiles[:, -1] + objective.suite.rent(counts[0]) < ceiling

    # All layers lie in one array for the search; layer j starts at row 2^(n - j).
    values = np.concatenate(
        [
            np.empty((1 << (objective.size - counts[-1]), objective.levels)),
            *reversed(_subsets.empty_layers(objective, counts, objective.levels)[1:]),
        ]
    )
    per_call = _subsets.STEPS_PER_CALL // objective.levels
    for used, lefts in _subsets.batches(objective, profiles[:, -1], ceiling, per_call):
        if deadline.passed:
            return Found(start)
        row = 1 << (objective.size - used)
        _back_up(profiles, usable, values[row // 2 :], fraction, ceiling, values[row:], lefts)

    full = len(profiles) - 1
    alike = (low[1:] == low[:-1]) & (spread[1:] == spread[:-1])
    twins = sum(1 << block for block in np.flatnonzero(alike).tolist())
    path = np.zeros((counts[-1] + 1, 2), dtype=np.int64)
    path[0] = full, full >> 1
    filled = np.zeros((len(path), objective.levels))
    best = np.zeros(len(path), dtype=np.int64)
    depth = 0
    while depth >= 0 and not deadline.passed:
        depth, ceiling = _branch(
            profiles, usable, values, fraction, twins, path, filled, depth, ceiling, best
        )
    rooms = [objective.order[members(room)].tolist() for room in best.tolist() if room]
    return Found(rooms or start, proved=depth < 0)


@kernel
def _profiles(
    low: np.ndarray, spread: np.ndarray, session: float, fraction: float, levels: int
) -> np.ndarray:
    """The profile of every set of blocks, which come widest spread first."""
    profiles = np.empty((1 << len(low), levels))
    spreads = np.empty(len(low))
    for room in range(len(profiles)):
        excess, held = -session, 0
        for block in range(len(low)):
            if room >> block & 1:
                excess += low[block]
                spreads[held] = spread[block]
                held += 1
        fill_profile(excess, spreads[:held], fraction, profiles[room])
    return profiles


@kernel
def _back_up(
    profiles: np.ndarray,
    usable: np.ndarray,
    after: np.ndarray,
    fraction: float,
    ceiling: float,
    out: np.ndarray,
    lefts: np.ndarray,
) -> None:
    top = out.shape[1] - 1
    for left in lefts:
        others = left ^ last_block(left)
        rest = others
        while rest >= 0:
            room = left ^ rest
            # A choice that the whole budget would push to the ceiling is in no better plan.
            if (
                usable[room]
                and after[rest, top] < ceiling
                and worst_split(profiles[room], after[rest], top, fraction) < ceiling
            ):
                for level in range(top + 1):
                    worst = worst_split(profiles[room], after[rest], level, fraction)
                    out[left, level] = min(out[left, level], worst)
            rest = (rest - 1) & others if rest else -1


@kernel
def _branch(
    profiles: np.ndarray,
    usable: np.ndarray,
    values: np.ndarray,
    fraction: float,
    twins: int,
    path: np.ndarray,
    filled: np.ndarray,
    depth: int,
    ceiling: float,
    best: np.ndarray,
) -> tuple[int, float]:
    """Go on with a depth-first search for a while. The depth returned is -1 once it is over.

    `path[j]` holds the blocks left after j rooms and the next remainder to try, and `filled[j]`
    the profile of those rooms. Bit i of `twins` says that blocks i and i + 1 are alike.
    """
    top = filled.shape[1] - 1
    for _ in range(_BRANCHES_PER_CALL):
        left, rest = path[depth, 0], path[depth, 1]
        if rest < 0:
            depth -= 1
            if depth < 0:
                break
            continue
        path[depth, 1] = (rest - 1) & left if rest else -1
        room = left ^ rest
        # Of two blocks that are alike, the later goes first.
        if not usable[room] or room & twins & (rest >> 1):
            continue
        convolve(filled[depth], profiles[room], fraction, filled[depth + 1])
        ahead = values[(len(profiles) >> (depth + 1)) + rest]
        bound = worst_split(filled[depth + 1], ahead, top, fraction)
        if bound >= ceiling * (1 - _TIE):
            continue
        path[depth + 1, 0] = rest
        if rest:
            depth += 1
            path[depth, 1] = rest ^ last_block(rest)
        else:
            ceiling = bound
            for room in range(len(best)):
                best[room] = path[room, 0] ^ path[room + 1, 0] if room <= depth else 0
    return depth, ceiling
