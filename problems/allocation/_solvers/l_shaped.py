"""The paper's integer L-shaped method (section 7).

The master problem assigns blocks to rooms, with a variable for each room's expected overtime.
Each plan that it proposes gives a cut per room, the tangent of that overtime:

    overtime[room] >= mean over scenarios of  late * (load of room - session * opened[room]),

where `late` marks the scenarios in which the proposed room runs over.
"""

from __future__ import annotations

import numpy as np

from sdp.problems._core.deadline import Deadline
from sdp.problems.allocation import _rules
from sdp.problems.allocation._model import Expected, Found, Rooms, beats
from sdp.problems.allocation._solvers import highs as _highs

# The paper's schedule for the master problem's relative gap, but that its last is exact.
_GAPS = (0.2, 2e-2, 2e-3, 2e-4, 2e-5, 2e-6, 0.0)
# What the tolerances of HiGHS may leave between a plan's cost and the bound that proves it.
_SOLVER_TOLERANCE = 1e-6


def solve(objective: Expected, deadline: Deadline) -> Found:
    best = _rules.best_over_counts(objective)
    cost, bound = objective.cost(best), min(objective.floors.values())
    counts = objective.counts_within(cost)
    if beats(bound, cost) and _highs.fits(objective, counts):
        master = _Master(objective, counts, cost)
        master.cut([list(range(objective.size)), *best])
        gaps = iter(_GAPS)
        while bound < cost * (1 - _SOLVER_TOLERANCE):
            gap = next(gaps, 0.0)
            rooms, floor, finished = master.program.solve(deadline, gap)
            bound = max(bound, floor)
            if rooms and objective.cost(rooms) < cost:
                best, cost = rooms, objective.cost(rooms)
            if not (rooms and finished) or (not master.cut(rooms) and gap == 0):
                break
    if bound >= cost * (1 - _SOLVER_TOLERANCE):
        return Found(best, proved=True)
    note = f"The L-shaped method stopped without a proof: {deadline.why_stopped()}."
    return Found(best, bound, notes=(note,))


class _Master:
    def __init__(self, objective: Expected, counts: range, ceiling: float) -> None:
        self._objective = objective
        self._seen: set[bytes] = set()
        self.program = _highs.Assignment(objective, counts, ceiling)
        price = objective.suite.overtime * self.program.time_unit
        self._overtime = self.program.variables(counts[-1], price)

    def cut(self, rooms: Rooms) -> bool:
        """Add the cuts of these rooms, and say whether any was new."""
        objective, program, known = self._objective, self.program, len(self._seen)
        for late in objective.loads(rooms) > objective.suite.session:
            if not late.any() or np.packbits(late).tobytes() in self._seen:
                continue
            self._seen.add(np.packbits(late).tobytes())
            slopes = objective.durations @ late / len(late) / program.time_unit
            allowance = late.mean() * _highs.SCALE
            # Rooms are alike, so a cut for one holds for all.
            for placed, opened, overtime in zip(program.placed.T, program.opened, self._overtime):
                program.require([(placed, slopes), (opened, -allowance), (overtime, -1)], at_most=0)
        return len(self._seen) > known
