"""The myopic recursion as a `Model`: each allowance is set when the case before it ends.

With `late` for the thesis's -x, and y = late+ + T - D,

    V_t(late) = waiting late+ + min over D of E[idle (-y)+ + V_(t+1)(y)].

A shift end adds `clock`, the time at which the case starts. It moves in steps of its own, so that
no table spans lateness, clock and duration at once. Overtime is charged as the clock passes the
end, and lateness beyond the grid as it arises, so stopping both at the grid's edge loses nothing.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

import sdp
from sdp._support.errors import ModelError
from sdp.problems._core.clock import round_step
from sdp.problems.appointments._day import Lineup, common_unit

_STEPS_PER_SPREAD = 40
# Cases times the square of the number of grid points.
_USUAL_SIZE = 2e6
_LARGEST_SIZE = 1e8
_UNREACHED = 1e-10


class Recursion:
    """The grid for one order of the cases, of the given `step` or a suitable one."""

    def __init__(self, lineup: Lineup, step: float | None = None) -> None:
        self.lineup, day = lineup, lineup.day
        self._spare = max(map(self._most_worth_allowing, range(lineup.count)), default=0.0)
        if day.shift_end is None:
            self._latest = max(day.quantile(case, 0.99) - day.means[case] for case in lineup.held)
        else:
            longest = [day.quantile(case, 1 - _UNREACHED) for case in lineup.held]
            self._latest = min(day.shift_end, max(longest))
            self._closing = min(day.shift_end, sum(longest) + len(longest) * self._spare)
        self._span = self._spare + self._latest
        if day.shift_end is not None:
            self._span = max(self._span, self._closing / 2)
        self.step = step or self._suitable_step()
        points = self._span / self.step
        if len(lineup.order) * points * points > _LARGEST_SIZE:
            raise ModelError(
                f"A step of {self.step:g} makes {points:.3g} points. Use a larger one."
            )

    def model(self) -> sdp.Model:
        day, order = self.lineup.day, self.lineup.order
        late = np.concatenate([-self._up_to(self._spare)[:0:-1], self._up_to(self._latest)])
        allowances = self.step * np.arange(len(late))
        laws = [self._rounded(case, len(late)) for case in self.lineup.held]
        edges = {"earliest": float(late[0]), "latest": float(late[-1])}
        waits = partial(_waiting_cost, rates=day.waiting[order])
        beyond = self.lineup.late_costs.copy()
        if day.shift_end is not None:
            beyond[:-1] += day.overtime
        ends = partial(
            _ending_cost,
            idle=day.idle * (np.arange(len(order)) < self.lineup.count),
            beyond=beyond,
            latest=edges["latest"],
        )
        wait = sdp.Chance({}, cost=waits)
        book = sdp.Decide(
            {"allowance": allowances.tolist()},
            allowed=partial(_worth_trying, earliest=edges["earliest"], slop=self.step / 2),
            then={"late": partial(_after_booking, earliest=edges["earliest"])},
        )
        operate = sdp.Chance(
            {"duration": lambda t: laws[t]},
            cost=ends,
            then={"late": partial(_after_case, latest=edges["latest"])},
        )
        if day.shift_end is None:
            return sdp.Model(
                horizon=len(order),
                state={"late": sdp.Grid(late)},
                steps=[wait, book, operate],
                terminal_cost=partial(_overrun_cost, rate=day.overtime),
            )
        return sdp.Model(
            horizon=len(order),
            state={"late": sdp.Grid(late), "clock": sdp.Grid(self.clock_points())},
            steps=[wait, book, self._tick(-1.0), operate, self._tick(1.0)],
        )

    def clock_points(self) -> np.ndarray:
        return self._up_to(self._closing)

    def _tick(self, sign: float) -> sdp.Chance:
        """Move the clock on by the time to the next appointment (-1), or by the overrun (1)."""
        day, last = self.lineup.day, float(self.clock_points()[-1])
        assert day.shift_end is not None
        return sdp.Chance(
            {},
            cost=partial(_overtime_cost, sign=sign, rate=day.overtime, end=day.shift_end),
            then={"clock": partial(_moved_clock, sign=sign, last=last)},
        )

    def _up_to(self, limit: float) -> np.ndarray:
        return self.step * np.arange(max(math.ceil(limit / self.step - 1e-9), 1) + 1)

    def _most_worth_allowing(self, position: int) -> float:
        day, case = self.lineup.day, int(self.lineup.held[position])
        late_cost = self.lineup.late_costs[position]
        most = day.quantile(case, day.critical_level(late_cost))
        if day.shift_end is not None and day.overtime:
            past_end = day.quantile(case, late_cost / (late_cost + day.idle + day.overtime))
            most = min(most, max(day.shift_end, past_end))
        if math.isinf(most):
            raise ModelError(
                f"The recursion allows case {day.name_of(case)!r} unlimited time, because idle "
                "time is free and the case has no longest duration. Give idle a cost above 0."
            )
        return most

    def _suitable_step(self) -> float:
        day = self.lineup.day
        least = self._span / math.sqrt(_USUAL_SIZE / max(day.size, 3))
        wanted = max(least, day.spreads.mean() / _STEPS_PER_SPREAD / 2)
        unit = common_unit(np.concatenate([[0], *(x.atoms for x in day.laws if x.law is None)]))
        if unit is None or unit < least:
            return round_step(wanted)
        # Samples and fixed durations then need no rounding.
        if day.unit and day.unit >= least:
            return day.unit
        step = round_step(wanted)
        return step if (unit / step).is_integer() else unit / max(unit // wanted, 1)

    def _rounded(self, case: int, count: int) -> dict[float, float]:
        """Durations that overshoot the whole grid are merged at their mean."""
        law, points = self.lineup.day.laws[case], self.step * np.arange(count + 1)
        chances = np.maximum(law.rounded(0.0, self.step, count)[0], 0)
        rest = 1 - chances.sum()
        if rest > 1e-12:
            points[-1] = max((law.mean - chances @ points[:-1]) / rest, points[-1])
        chances = np.append(chances, max(rest, 0))
        kept = chances > 1e-15
        return dict(zip(points[kept].tolist(), (chances[kept] / chances[kept].sum()).tolist()))


def _waiting_cost(t: int, late: float, *, rates: np.ndarray) -> float:
    return rates[t] * max(late, 0.0)


def _overrun_cost(late: float, *, rate: float) -> float:
    return rate * max(late, 0.0)


def _worth_trying(late: float, allowance: float, *, earliest: float, slop: float) -> bool:
    # To book the next patient before this case starts only adds waiting.
    return earliest - slop < max(late, 0.0) - allowance < slop


def _after_booking(late: float, allowance: float, *, earliest: float) -> float:
    return min(max(max(late, 0.0) - allowance, earliest), 0.0)


def _after_case(late: float, duration: float, *, latest: float) -> float:
    return min(late + duration, latest)


def _ending_cost(
    t: int, late: float, duration: float, *, idle: np.ndarray, beyond: np.ndarray, latest: float
) -> float:
    return idle[t] * max(-late - duration, 0.0) + beyond[t] * max(late + duration - latest, 0.0)


def _moved_clock(clock: float, late: float, *, sign: float, last: float) -> float:
    return min(clock + max(sign * late, 0.0), last)


def _overtime_cost(clock: float, late: float, *, sign: float, rate: float, end: float) -> float:
    return rate * (max(clock + max(sign * late, 0.0) - end, 0.0) - max(clock - end, 0.0))
