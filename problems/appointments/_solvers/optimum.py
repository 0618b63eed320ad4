"""The optimal allowances for cases in one order."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from sdp._support.errors import ModelError
from sdp.problems._core.deadline import NEVER, Deadline
from sdp.problems.appointments._convex import Goal, Minimum, last_step, level, newton
from sdp.problems.appointments._day import Lineup
from sdp.problems.appointments._evaluators.lateness import Evaluator
from sdp.problems.appointments._solvers.accuracy import Refinement, outcome
from sdp.problems.appointments._solvers.slots import Slots


@dataclass(frozen=True)
class Settings:
    tolerance: float
    slot: float | None = None
    deadline: Deadline = NEVER


@dataclass(frozen=True)
class Optimum:
    """`gap` is how far above the minimum `cost` may be. `free_cost` is that without slots."""

    lineup: Lineup
    allowances: np.ndarray
    cost: float
    gap: float
    free_cost: float

    def guess_for(self, other: Lineup) -> np.ndarray:
        """Allowances for another order, with as many spreads to spare at each position."""
        day, chosen = other.day, self.lineup.chosen
        spare = np.clip((self.allowances - day.means[chosen]) / day.spreads[chosen], -3, 3)
        guess = day.means[other.chosen] + spare * day.spreads[other.chosen]
        return np.maximum(guess, (day.shortest + day.spreads / 100)[other.chosen])


def first_guess(lineup: Lineup) -> np.ndarray:
    day = lineup.day
    levels = [min(day.critical_level(cost), 0.99) for cost in lineup.late_costs]
    return np.array([day.quantile(case, level) for case, level in zip(lineup.chosen, levels)])


def solved(lineup: Lineup, settings: Settings) -> Optimum:
    found = optimum(lineup, settings, first_guess(lineup), math.inf)
    assert found is not None
    return found


def optimum(lineup: Lineup, settings: Settings, point: np.ndarray, cutoff: float) -> Optimum | None:
    """Searched from `point`. None as soon as it is clear that none costs less than `cutoff`."""
    day = lineup.day
    if day.delay_is_free:
        return _never_late(lineup, settings.slot)
    refinement, used = Refinement(lineup, point), []
    for evaluator in lineup.evaluators(point):
        used.append(evaluator)
        margin = lineup.error_bound(evaluator)
        # With kinks, each further digit costs as much as the first: stop at the grid's own error.
        slack = 0 if day.smooth else min(margin / 50, refinement.error / 10)
        goal = Goal(slack, cutoff + margin, settings.deadline)
        # Once two grids have proved a smooth minimum, a finer one hardly moves it.
        settled = day.smooth and len(used) > 2
        trust = day.allowed_error(refinement.cost, settings.tolerance) / 100 if settled else 0
        point, cost, bound = descend(lineup, evaluator, point, goal, trust)
        if bound >= goal.cutoff:
            return None
        refinement.add(evaluator, cost, point)
        gap = cost - bound
        if refinement.cost - refinement.error - gap >= cutoff:
            return None
        allowed = day.allowed_error(cost, settings.tolerance)
        if refinement.finished(settings.tolerance) and gap <= allowed:
            break
        if goal.deadline.passed:
            gap += refinement.error
            break
    if day.smooth:
        box = lineup.box(math.inf)
        point = box.clip(refinement.figures) if box.near(point, refinement.figures) else point
    elif day.unit and not margin:
        vertices = Slots(partial(_cost, lineup, evaluator), day.unit)
        vertices.interpolate(point)
        point = vertices.cheapest()[0]
    free = Optimum(lineup, point, refinement.cost, gap, refinement.cost)
    if settings.slot is None:
        return free
    # A smooth cost has nearly the same error at neighbouring slots, so a coarse grid ranks them.
    return _on_slots(free, used[:2][-1] if day.smooth else evaluator, settings, cutoff)


def descend(
    lineup: Lineup, evaluator: Evaluator, start: np.ndarray, goal: Goal, trust: float = 0
) -> Minimum:
    """The minimum under one evaluator. A Newton step that gains under `trust` is not checked."""
    function = partial(lineup.tangent, evaluator)
    point = lineup.box(math.inf).clip(start)
    here = function(point)
    box = lineup.box(here.value)
    if trust and (found := last_step(point, here, box)).value - found.bound < trust:
        return found
    for method in (newton, level) if lineup.day.smooth else (level,):
        found = method(function, point, here, box, _attainable(goal, lineup))
        if _attainable(goal, lineup).met(found.value, found.bound) or goal.deadline.passed:
            break
        point, here = found.point, function(found.point)
    return found


def _attainable(goal: Goal, lineup: Lineup) -> Goal:
    return Goal(max(goal.gap, lineup.day.negligible_cost), goal.cutoff, goal.deadline)


def _cost(lineup: Lineup, evaluator: Evaluator, allowances: np.ndarray) -> float:
    return lineup.cost(allowances, lineup.lateness(evaluator, allowances, 0.0).mean)


def _on_slots(
    free: Optimum, evaluator: Evaluator, settings: Settings, cutoff: float
) -> Optimum | None:
    assert settings.slot is not None
    lineup = free.lineup
    margin = lineup.error_bound(evaluator)
    goal = Goal(min(margin, settings.tolerance * free.cost / 2), cutoff + margin, settings.deadline)
    slots = Slots(partial(_cost, lineup, evaluator), settings.slot)
    point, value, bound = slots.minimise(free.allowances, lineup.box, _attainable(goal, lineup))
    if bound >= goal.cutoff:
        return None
    cost = outcome(lineup, point, settings.tolerance).cost
    gap = min(value - bound, cost - free.cost + free.gap)
    return Optimum(lineup, point, cost, max(gap, 0), free.cost)


def _never_late(lineup: Lineup, slot: float | None) -> Optimum:
    """When it costs nothing to book later, allow each case the longest that it can take."""
    day = lineup.day
    allowances = day.means[lineup.chosen]
    for position, case in enumerate(lineup.chosen):
        if lineup.late_costs[position:].any():
            allowances[position] = day.quantile(case, 1)
        if math.isinf(allowances[position]):
            raise ModelError(
                f"There is no optimal schedule: idle time is free and case {day.name_of(case)!r} "
                "has no longest duration, so a longer allowance is always better. Give idle a "
                "cost above 0, or set a shift_end and an overtime cost."
            )
    return Optimum(lineup, np.ceil(allowances / slot) * slot if slot else allowances, 0, 0, 0)
