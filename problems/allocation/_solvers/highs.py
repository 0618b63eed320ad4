"""Mixed-integer programs for HiGHS, and the part that the paper's formulations share."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, sparse

from sdp.problems._core.deadline import Deadline
from sdp.problems.allocation._model import Objective, Rooms, grouped
from sdp.problems.allocation._solvers import interruptible as _interruptible

# HiGHS's tolerances are absolute, so times and costs are scaled to make a session, and a known
# plan, this large whatever the user's units.
SCALE = 1000.0
# The symmetry-breaking rows hold about (blocks^2 * rooms) / 2 entries.
_MOST_ENTRIES = 2_000_000


@dataclass(frozen=True)
class Outcome:
    """The best point found, if any, a lower bound, and whether the gap asked for was reached."""

    point: np.ndarray | None
    bound: float
    finished: bool


def minimise(
    costs: np.ndarray,
    rows: optimize.LinearConstraint,
    binary: np.ndarray,
    deadline: Deadline,
    **options: float,
) -> Outcome:
    """Minimise over variables that are not negative, and 0 or 1 where `binary` says so."""
    if deadline.passed:
        return Outcome(None, -np.inf, False)
    result = _interruptible.call(
        lambda: optimize.milp(
            costs,
            constraints=rows,
            integrality=binary,
            bounds=optimize.Bounds(0, np.where(binary, 1, np.inf)),
            options={"time_limit": deadline.remaining, "mip_rel_gap": 0, **options},
        )
    )
    bound = result.get("mip_dual_bound")
    return Outcome(result.x, -np.inf if bound is None else bound, result.status == 0)


def fits(objective: Objective, counts: range) -> bool:
    return objective.size**2 * counts[-1] / 2 <= _MOST_ENTRIES


class Assignment:
    """A program over `opened[room]` and `placed[block, room]`, with the symmetry breaking of
    the paper's section 4.1.

    `ceiling` is the cost of a known plan, and sets the scale of the costs.
    """

    def __init__(self, objective: Objective, counts: range, ceiling: float) -> None:
        self._costs: list[float] = []
        self._binary: list[bool] = []
        self._rows: list[tuple[np.ndarray, np.ndarray, float, float]] = []
        suite, size, count = objective.suite, objective.size, counts[-1]
        self._cost_unit = ceiling / SCALE
        self._idle_rent = suite.rent(count) - suite.room_cost * count
        self.time_unit = suite.session / SCALE
        self.opened = self.variables(count, suite.room_cost, binary=True)
        self.placed = self.variables(size * count, 0, binary=True).reshape(size, count)
        # The longest blocks go first, where the symmetry breaking leaves the least choice.
        ranked = self.placed[np.argsort(-objective.means, kind="stable")]
        self.require([(self.opened[: counts[0]], 1)], at_least=counts[0])
        for rank, choices in enumerate(ranked):
            self.require([(choices, 1)], at_least=1, at_most=1)
            self.require([(choices[rank + 1 :], 1)], at_most=0)
            for room in range(min(rank + 1, count)):
                self.require([(choices[room], 1), (self.opened[room], -1)], at_most=0)
                if room:
                    earlier = ranked[room - 1 : rank, room - 1]
                    self.require([(choices[room : rank + 1], 1), (earlier, -1)], at_most=0)
        for room in range(count):
            self.require([(ranked[:, room], 1), (self.opened[room], -1)], at_least=0)
            if room:
                self.require([(self.opened[room], 1), (self.opened[room - 1], -1)], at_most=0)

    def variables(self, count: int, cost: float, *, binary: bool = False) -> np.ndarray:
        """The positions of `count` new variables."""
        self._costs += [cost / self._cost_unit] * count
        self._binary += [binary] * count
        return np.arange(len(self._costs) - count, len(self._costs))

    def require(
        self,
        terms: Iterable[tuple[Any, Any]],
        *,
        at_least: float = -np.inf,
        at_most: float = np.inf,
    ) -> None:
        """Bound a sum of terms, each some variables and their coefficients."""
        pairs = [np.broadcast_arrays(np.ravel(columns), weights) for columns, weights in terms]
        columns, weights = (np.concatenate(part) for part in zip(*pairs))
        self._rows.append((columns, weights, at_least, at_most))

    def solve(self, deadline: Deadline, gap: float = 0) -> tuple[Rooms | None, float, bool]:
        """The best plan found, a lower bound on the cost, and whether `gap` was reached."""
        columns, weights, lower, upper = zip(*self._rows)
        starts = np.cumsum([0, *map(len, columns)])
        matrix = sparse.csr_matrix(
            (np.concatenate(weights), np.concatenate(columns), starts),
            shape=(len(lower), len(self._costs)),
        )
        rows = optimize.LinearConstraint(matrix, lower, upper)
        costs, binary = np.array(self._costs), np.array(self._binary)
        outcome = minimise(costs, rows, binary, deadline, mip_rel_gap=gap)
        point = outcome.point
        rooms = None if point is None else grouped(point[self.placed].argmax(axis=1))
        return rooms, outcome.bound * self._cost_unit + self._idle_rent, outcome.finished
