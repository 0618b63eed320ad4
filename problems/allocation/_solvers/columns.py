"""A lower bound over scenarios by column generation, which often finds a better plan too.

Put any price on each block, and call a room's expected overtime less its blocks' prices its *net*.
A plan with m rooms has overtime  sum of prices + sum of nets >= sum of prices + m * least net.
The duals of the set-covering linear program are the prices that make this bound greatest.

A plan within g of the bound uses only rooms whose net is within g of the least. Those are few, so
they are listed and HiGHS picks the best plan among them. If the list is complete, that is a proof.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, sparse

from sdp._support.kernel import kernel
from sdp.problems._core.deadline import Deadline
from sdp.problems.allocation import _rules
from sdp.problems.allocation._model import Expected, Rooms, beats
from sdp.problems.allocation._solvers import highs as _highs
from sdp.problems.allocation._solvers.subsets import summed_excess

_LARGEST = 150
_NEW_ROOMS = 300
_FEW_ROOMS = 3
_PROGRAM_ROOMS = 600
_LISTED_ROOMS = 1000
_NET_TOLERANCE = 1e-10
# The last fraction of a percent is dear, so this step takes only part of the time limit, counted
# as within these seconds: a share for HiGHS's choices, and so much work a second for the rest.
_SECONDS = (30, 3600)
_SHARE_FOR_CHOICES = 0.08
# Work is in scenarios read.
_WORK_PER_SECOND = 9e8
_WORK_PER_SUM = 150
_WORK_PER_PROGRAM = 3e8
_WORK_PER_CALL = 1e9


def tighten(objective: Expected, start: Rooms, deadline: Deadline) -> tuple[Rooms, float]:
    """A plan no worse than `start`, and a lower bound on the optimum."""
    search = _Search(objective, start, deadline)
    unsettled = {}
    # The program's value is convex in the count, so a near count's prices settle those beyond it.
    for count in sorted(objective.counts, key=lambda count: abs(count - len(start))):
        if objective.size > _LARGEST or not beats(search.floors[count], search.cost):
            continue
        prices = search.find_prices(count)
        if prices is None:
            break
        if beats(search.floors[count], search.cost):
            unsettled[count] = prices
    for count in sorted(unsettled, key=search.floors.__getitem__):
        if beats(search.floors[count], search.cost):
            search.choose_among_cheapest(count, unsettled[count])
    return search.best, min(search.floors.values())


@dataclass(frozen=True)
class _Prices:
    by_block: np.ndarray
    least_net: float

    def least_overtime(self, count: int) -> float:
        return float(self.by_block.sum()) + count * self.least_net


class _Search:
    """The best plan so far, a bound for each number of rooms, and the rooms met on the way."""

    def __init__(self, objective: Expected, start: Rooms, deadline: Deadline) -> None:
        self._objective, self._deadline = objective, deadline
        self.best, self.cost = start, objective.cost(start)
        self.floors = dict(objective.floors)
        seconds = float(np.clip(deadline.seconds, *_SECONDS))
        self._work_left = _WORK_PER_SECOND * seconds
        self._seconds_to_choose = _SHARE_FOR_CHOICES * seconds
        # Room -> expected overtime.
        self._pool: dict[tuple[int, ...], float] = {}

    def find_prices(self, count: int) -> _Prices | None:
        """Raise the floors until that of `count` is the linear program's. None if cut short."""
        objective = self._objective
        self._add([[block] for block in range(objective.size)])
        while True:
            self._add(_rules.longest_first(objective.means, count) + self.best)
            duals = self._duals(count)
            if duals is None:
                return None
            by_block, going_net = duals
            self._work_left -= _WORK_PER_PROGRAM
            self._trim(by_block)
            wanted = going_net - _NET_TOLERANCE * objective.suite.session
            # Only a full listing gives a bound, but it is dear: wait until the prices settle.
            if len(nearby := self._nearby(by_block, wanted)) > _FEW_ROOMS and self._add(nearby):
                continue
            listed = self._cheapest(by_block, going_net, slack=0, keep=_NEW_ROOMS)
            if listed is None:
                return None
            rooms, nets = listed
            prices = _Prices(by_block, min(nets, default=going_net))
            for other in self.floors:
                self._raise_floor(other, prices.least_overtime(other))
            settled = prices.least_net >= wanted
            if not self._add(rooms) or settled or not beats(self.floors[count], self.cost):
                return prices

    def choose_among_cheapest(self, count: int, prices: _Prices) -> None:
        """Find the best plan of `count` rooms among those of least net, and raise its floor."""
        if self._seconds_to_choose == 0:
            return
        objective = self._objective
        floor = prices.least_overtime(count)
        reach = (self.cost - objective.suite.rent(count)) / objective.suite.overtime - floor
        listed = self._cheapest(prices.by_block, prices.least_net + reach, reach, _LISTED_ROOMS)
        if listed is None:
            return
        rooms, nets = listed
        if len(rooms) == _LISTED_ROOMS:
            reach = max(nets) - prices.least_net
        # With one whole plan among the rooms there is always an answer.
        rooms += (
            self.best if len(self.best) == count else _rules.longest_first(objective.means, count)
        )
        unit = self.cost / objective.suite.overtime / _highs.SCALE
        overtimes = np.array([objective.overtime([room]) for room in rooms])
        matrix = sparse.vstack([self._incidence(rooms), np.ones((1, len(rooms)))])
        needed = np.append(np.ones(objective.size), count)
        deadline = Deadline(min(self._deadline.remaining, self._seconds_to_choose))
        outcome = _highs.minimise(
            overtimes / unit,
            optimize.LinearConstraint(matrix, needed, needed),
            np.ones(len(rooms), dtype=bool),
            deadline,
            presolve=False,
        )
        self._seconds_to_choose = deadline.remaining
        least = outcome.bound * unit
        if outcome.point is not None:
            chosen = [rooms[position] for position in np.flatnonzero(outcome.point > 0.5)]
            if sorted(block for room in chosen for block in room) != list(range(objective.size)):
                return
            least = objective.overtime(chosen) if outcome.finished else least
            if objective.cost(chosen) < self.cost:
                self.best, self.cost = chosen, objective.cost(chosen)
        self._raise_floor(count, min(least, floor + reach))

    def _raise_floor(self, count: int, overtime: float) -> None:
        self.floors[count] = max(self.floors[count], self._objective.price(count, overtime))

    def _add(self, rooms: Rooms) -> bool:
        """Put rooms in the pool, and say whether any was new."""
        new = [room for room in rooms if tuple(sorted(room)) not in self._pool]
        self._pool.update({tuple(sorted(room)): self._objective.overtime([room]) for room in new})
        return bool(new)

    def _trim(self, prices: np.ndarray) -> None:
        """Keep the rooms of least net, least first, so that the linear programs stay small."""
        rooms, overtimes = list(self._pool), np.array(list(self._pool.values()))
        nets = overtimes - self._incidence(rooms).T @ prices
        kept = np.argsort(nets, kind="stable")[:_PROGRAM_ROOMS]
        self._pool = {rooms[position]: overtimes[position] for position in kept}

    def _nearby(self, prices: np.ndarray, ceiling: float) -> Rooms:
        """Rooms of net below `ceiling` that add or swap one block in the first of the pool."""
        objective, nets = self._objective, {}
        rooms = list(self._pool)[: 2 * objective.size]
        bases = {room[:i] + room[i + 1 :] for room in rooms for i in range(len(room) + 1)}
        for base in map(list, sorted(bases)):
            if self._deadline.passed:
                break
            excess = objective.durations[base].sum(axis=0) - objective.suite.session
            enlarged = _with_each(excess, objective.durations) - prices - prices[base].sum()
            enlarged[base] = np.inf
            for block in np.flatnonzero(enlarged < ceiling).tolist():
                nets[tuple(sorted([*base, block]))] = enlarged[block]
        self._work_left -= len(bases) * objective.durations.size
        return [list(room) for room in sorted(nets, key=nets.__getitem__)[:_NEW_ROOMS]]

    def _incidence(self, rooms: Sequence[Sequence[int]]) -> sparse.csc_matrix:
        blocks, starts = np.concatenate(rooms), np.cumsum([0, *map(len, rooms)])
        shape = (self._objective.size, len(rooms))
        return sparse.csc_matrix((np.ones(len(blocks)), blocks, starts), shape=shape)

    def _duals(self, count: int) -> tuple[np.ndarray, float] | None:
        """The prices of covering the blocks with `count` rooms of the pool, and their net."""
        if self._deadline.passed or self._work_left <= 0:
            return None
        unit = self._objective.suite.session / _highs.SCALE
        result = optimize.linprog(
            np.array(list(self._pool.values())) / unit,
            A_ub=-self._incidence(list(self._pool)),
            b_ub=-np.ones(self._objective.size),
            A_eq=np.ones((1, len(self._pool))),
            b_eq=[count],
            options={"time_limit": self._deadline.remaining, "presolve": False},
        )
        if result.status != 0:
            return None
        return -result.ineqlin.marginals * unit, float(result.eqlin.marginals[0]) * unit

    def _cheapest(
        self, prices: np.ndarray, ceiling: float, slack: float, keep: int
    ) -> tuple[Rooms, list[float]] | None:
        """Up to `keep` rooms of least net below `ceiling`. None if the work or time runs out.

        A room is passed over if it adds `slack` or more to the net of a part of itself.
        """
        objective = self._objective
        size, scenarios = objective.durations.shape
        order = np.argsort(-objective.means, kind="stable")
        nets, held = np.full(keep, float(ceiling)), np.zeros((keep, size), dtype=np.bool_)
        excess = np.empty((size + 1, scenarios))
        excess[0] = -objective.suite.session
        options, extras = np.zeros((size + 1, size), dtype=np.int64), np.zeros((size + 1, size))
        options[0] = order
        extras[0] = (_with_each(excess[0], objective.durations) - prices)[order]
        spans, path_nets = np.zeros((size + 1, 2), dtype=np.int64), np.zeros(size + 1)
        spans[0, 1] = size
        blocks = (objective.durations, objective.means, prices)
        stack = (excess, options, extras, spans, path_nets)
        sums = int(_WORK_PER_CALL / (scenarios + _WORK_PER_SUM)) + 1
        depth = 0
        while depth >= 0:
            if self._deadline.passed or self._work_left <= 0:
                return None
            depth, done = _list(*blocks, slack, *stack, depth, sums, nets, held)
            self._work_left -= done * (scenarios + _WORK_PER_SUM)
        found = nets < ceiling
        return [np.flatnonzero(room).tolist() for room in held[found]], nets[found].tolist()


@kernel
def _with_each(excess: np.ndarray, durations: np.ndarray) -> np.ndarray:
    """A room's expected overtime with each block added to it in turn."""
    overtimes = np.empty(len(durations))
    for block in range(len(durations)):
        overtimes[block] = summed_excess(excess, durations[block]) / len(excess)
    return overtimes


@kernel
def _list(
    durations: np.ndarray,
    means: np.ndarray,
    prices: np.ndarray,
    slack: float,
    excess: np.ndarray,
    options: np.ndarray,
    extras: np.ndarray,
    spans: np.ndarray,
    path_nets: np.ndarray,
    depth: int,
    most_sums: int,
    nets: np.ndarray,
    held: np.ndarray,
) -> tuple[int, int]:
    """Go on with a depth-first search over rooms; return its depth, -1 at the end, and its work.

    At each depth, `options[spans[0]:spans[1]]` are the blocks still to try, and `extras` what each
    adds to the net. Overtime is supermodular: a block adds no less to a fuller room. So the extras
    bound a whole subtree, and a block that adds too much once is dropped from it.
    """
    scenarios, sums, dearest = durations.shape[1], 0, np.argmax(nets)
    while depth >= 0 and sums < most_sums:
        position, stop = spans[depth, 0], spans[depth, 1]
        if position == stop:
            depth -= 1
            continue
        spans[depth, 0] += 1
        net = path_nets[depth] + extras[depth, position]
        if net < nets[dearest]:
            nets[dearest] = net
            for block in range(len(prices)):
                held[dearest, block] = False
            for level in range(depth + 1):
                held[dearest, options[level, spans[level, 0] - 1]] = True
            dearest = np.argmax(nets)
        hope = net
        for later in range(position + 1, stop):
            hope += min(extras[depth, later], 0.0)
        if position + 1 == stop or hope >= nets[dearest]:
            continue
        mean_excess, overtime = excess[0, 0], net
        for level in range(depth + 1):
            block = options[level, spans[level, 0] - 1]
            mean_excess += means[block]
            overtime += prices[block]
        kept, loaded = 0, False
        for later in range(position + 1, stop):
            block = options[depth, later]
            # Jensen's inequality rules out many blocks without a sum over the scenarios.
            if mean_excess + means[block] - overtime - prices[block] >= slack:
                continue
            if not loaded:
                np.add(excess[depth], durations[options[depth, position]], excess[depth + 1])
                loaded = True
            sums += 1
            extra = summed_excess(excess[depth + 1], durations[block]) / scenarios - overtime
            if extra - prices[block] < slack:
                options[depth + 1, kept], extras[depth + 1, kept] = block, extra - prices[block]
                kept += 1
        sums += 1
        depth += 1
        spans[depth, 0], spans[depth, 1], path_nets[depth] = 0, kept, net
    return depth, sums
