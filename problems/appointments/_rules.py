"""Rules of thumb: for the allowances of a given order, and for the order itself."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from sdp._support.errors import ModelError
from sdp.problems.appointments._day import Day, Lineup


def myopic(lineup: Lineup) -> np.ndarray:
    """Each case's own critical quantile, as if it were sure to start on time."""
    levels = _critical_levels(lineup)
    allowances = [lineup.day.quantile(case, level) for case, level in zip(lineup.chosen, levels)]
    return _finite(np.array(allowances), lineup)


def veteran(lineup: Lineup) -> np.ndarray:
    """Appointments at the critical quantiles of the work so far, as if the room never idled."""
    day, levels = lineup.day, _critical_levels(lineup)
    if not lineup.count:
        return np.empty(0)
    inner = np.where((levels > 0) & (levels < 1), levels, 0.5)
    if day.scenarios is not None:
        inner = levels
    ends = np.full(lineup.count, np.inf)
    for evaluator in lineup.evaluators(day.means[lineup.held]):
        coarser, ends = ends, evaluator.sum_quantiles(lineup.chosen, inner)
        if not day.discrete and np.abs(ends - coarser).max() < 1e-6 * day.spreads.mean():
            break
    for extreme in set(levels[inner != levels]):
        limits = np.cumsum([day.quantile(case, extreme) for case in lineup.chosen])
        ends = np.where(levels == extreme, limits, ends)
    return np.maximum(np.diff(_finite(ends, lineup), prepend=0), 0)


ALLOWANCE_RULES: dict[str, Callable[[Lineup], np.ndarray]] = {
    "mean": lambda lineup: lineup.day.means[lineup.chosen],
    "myopic": myopic,
    "veteran": veteran,
    "no-idle": lambda lineup: np.zeros(lineup.count),
}


def newsvendor_cost(day: Day, case: int, late_cost: float) -> float:
    """min over a of E[late_cost (T - a)+ + idle (a - T)+]."""
    if not (late_cost and day.idle):
        return 0.0
    allowance = day.quantile(case, day.critical_level(late_cost))
    early = day.laws[case].shortfall(allowance)
    return max(day.idle * early + late_cost * (day.means[case] - allowance + early), 0.0)


def newsvendor_indices(day: Day) -> list[float]:
    """An overrun delays someone else, so it is priced at the other cases' mean waiting cost."""
    cases = range(day.size)
    others = [np.delete(day.waiting, case) if len(cases) > 1 else day.waiting for case in cases]
    return [newsvendor_cost(day, case, float(others[case].mean())) for case in cases]


ORDER_RULES: dict[str, Callable[[Day], list[float]]] = {
    "given": lambda day: [0.0] * day.size,
    "mean": lambda day: [law.mean for law in day.laws[: day.size]],
    "variance": lambda day: [law.sd for law in day.laws[: day.size]],
    "newsvendor": newsvendor_indices,
}


def ordered_by(rule: str, day: Day) -> tuple[int, ...]:
    """Smallest index first. Indices that differ only by rounding keep the order given."""
    indices = [float(f"{index:.10g}") for index in ORDER_RULES[rule](day)]
    return day.placing.arranged(sorted(range(len(indices)), key=indices.__getitem__))


def _critical_levels(lineup: Lineup) -> np.ndarray:
    return np.array([lineup.day.critical_level(cost) for cost in lineup.late_costs[: lineup.count]])


def _finite(times: np.ndarray, lineup: Lineup) -> np.ndarray:
    for case, time in zip(lineup.chosen, times):
        if not math.isfinite(time):
            raise ModelError(
                f"This policy allows case {lineup.day.name_of(case)!r} unlimited time, because "
                "idle time is free and the case has no longest duration. Give idle a cost above 0."
            )
    return times
