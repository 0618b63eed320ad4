"""Judging a plan by the problem's objective, and working out each room's figures."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from sdp._support.estimates import standard_error
from sdp.problems.allocation import _inputs
from sdp.problems.allocation._instance import Instance
from sdp.problems.allocation._model import Expected, Found, Rooms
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
        durations = objective.durations(rooms)
        loads = np.array([durations[room].sum() for room in shown])
        least = np.array([objective.low[room].sum() for room in shown])
        greatest = np.array([objective.greatest_load(room) for room in shown])
        by_name = dict(zip(self._problem.names, durations.tolist()))
        figures = {
            "least_load": least,
            "greatest_load": greatest,
            "worst_case_load": loads,
            "worst_case_overtime": np.maximum(loads - objective.suite.session, 0),
        }
        return {
            "worst_durations": dict(by_name),
            "_lengths": by_name,
            "_figures": figures,
            "_load_ranges": np.array([least, greatest]),
        }

    def _over_scenarios(self, objective: Expected, rooms: Rooms) -> dict[str, Any]:
        problem, sampled = self._problem, {}
        loads = objective.loads(rooms)
        if problem.is_sampled:
            # A plan is fitted to its own scenarios, which therefore flatter each of its rooms.
            stderr = standard_error(self._costs(loads))
            loads = self._fresh.loads(rooms)
            costs = self._costs(loads)
            sampled = {
                "stderr": stderr,
                "fresh_value": float(costs.mean()),
                "fresh_stderr": standard_error(costs),
            }
        overtime = np.maximum(loads - problem.session, 0).mean(axis=1)
        # Decimal durations that add up to the session exactly can exceed it by rounding.
        late = loads > problem.session * (1 + 1e-12)
        figures = {
            "mean_load": loads.mean(axis=1),
            "expected_overtime": np.where(late.any(axis=1), overtime, 0),
            "overtime_chance": late.mean(axis=1),
        }
        return {
            **sampled,
            "_lengths": dict(zip(problem.names, problem.means.tolist())),
            "_figures": figures,
            "_load_ranges": np.quantile(loads, _inputs.LIMIT_LEVELS, axis=1, method="inverted_cdf"),
        }

    def _costs(self, loads: np.ndarray) -> np.ndarray:
        problem = self._problem
        overtime = np.maximum(loads - problem.session, 0).sum(axis=0)
        return problem.room_cost * len(loads) + problem.overtime * overtime

    @cached_property
    def _fresh(self) -> Expected:
        problem = self._problem
        durations = _inputs.draw(problem.blocks, self._runs, problem.seed, fresh=True)
        return Expected(problem.suite, durations)
