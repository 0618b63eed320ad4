"""Judging a plan by the problem's objective, and working out each room's figures."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from sdp._support.estimates import standard_error
from sdp.problems.allocation import _inputs
from sdp.problems.allocation._instance import Instance
from sdp.problems.allocation._model import Expected, Found, RandomTurnover, Rooms
from sdp.problems.allocation._result import RoomPlan
from sdp.problems.allocation._worst_case import Worst


class Judge:
    """Turns what methods find into results, all on the same `runs` fresh scenarios."""

    def __init__(self, problem: Instance, runs: int) -> None:
        self._problem, self._runs = problem, runs

    def result(self, policy: str, found: Found) -> RoomPlan:
        problem, objective = self._problem, self._problem.objective
        rooms = sorted(map(sorted, found.rooms))
        value = objective.cost(rooms)
        bound = value if found.proved else found.bound
        shown = rooms + [[] for _ in range(objective.suite.fewest - len(rooms))]
        if isinstance(objective, Worst):
            particulars = self._worst_case(objective, rooms, shown)
        else:
            particulars = self._over_scenarios(objective, shown)
        notes = found.notes
        if len(shown) > len(rooms):
            notes += (f"All {len(shown)} rooms are paid for; blocks use {len(rooms)} of them.",)
        return RoomPlan(
            policy=policy,
            value=value,
            optimal=found.proved,
            notes=notes + problem.notes,
            rooms=tuple(tuple(problem.names[block] for block in room) for room in shown),
            lower_bound=None if bound is None else min(bound, value),
            _problem=problem,
            **particulars,
        )

    def _worst_case(self, objective: Worst, rooms: Rooms, shown: Rooms) -> dict[str, Any]:
        problem, durations = self._problem, objective.durations(rooms)
        last = self._last_turnovers(shown)
        loads = np.array([durations[room].sum() for room in shown]) - last
        least = np.array([objective.low[room].sum() for room in shown]) - last
        greatest = np.array([objective.greatest_load(room) for room in shown]) - last
        own = np.where(durations > objective.low, durations - problem.padding, problem.limits[0])
        by_name = dict(zip(problem.names, own.tolist()))
        figures = {
            "least_load": least,
            "greatest_load": greatest,
            "worst_case_load": loads,
            "worst_case_overtime": np.maximum(loads - problem.session, 0),
        }
        return {
            "worst_durations": dict(by_name),
            "_lengths": by_name,
            "_figures": figures,
            "_load_ranges": np.array([least, greatest]),
        }

    def _over_scenarios(self, objective: Expected, rooms: Rooms) -> dict[str, Any]:
        problem, sampled = self._problem, {}
        overtimes = objective.overtimes(rooms)
        if problem.is_sampled:
            # A plan is fitted to its own scenarios, which therefore flatter each of its rooms.
            stderr, objective = standard_error(self._costs(overtimes)), self._fresh
            overtimes = objective.overtimes(rooms)
            costs = self._costs(overtimes)
            sampled = {
                "stderr": stderr,
                "fresh_value": float(costs.mean()),
                "fresh_stderr": standard_error(costs),
            }
        loads = objective.loads(rooms) - self._last_turnovers(rooms)[:, None]
        chances = objective.chances(rooms)
        figures = {
            "mean_load": loads.mean(axis=1),
            "expected_overtime": np.where(chances > 0, overtimes.mean(axis=1), 0),
            "overtime_chance": chances,
        }
        if isinstance(objective, RandomTurnover):
            # The plot's ranges need only a sample.
            loads, rng = np.tile(loads, -(-self._runs // loads.shape[1])), np.random.default_rng(0)
            for load, law in zip(loads, map(objective.turnover_in, rooms)):
                load += law.sample(len(load), rng) - law.mean
        return {
            **sampled,
            "_lengths": dict(zip(problem.names, problem.means.tolist())),
            "_figures": figures,
            "_load_ranges": np.quantile(loads, _inputs.LIMIT_LEVELS, axis=1, method="inverted_cdf"),
        }

    def _last_turnovers(self, rooms: Rooms) -> np.ndarray:
        """What the solvers count after each room's last case, though it is no part of the load."""
        return np.array([self._problem.mean_turnover * bool(room) for room in rooms])

    def _costs(self, overtimes: np.ndarray) -> np.ndarray:
        problem = self._problem
        return problem.room_cost * len(overtimes) + problem.overtime * overtimes.sum(axis=0)

    @cached_property
    def _fresh(self) -> Expected:
        problem = self._problem
        return problem.expected_over(
            _inputs.draw(problem.blocks, self._runs, problem.seed, fresh=True)
        )
