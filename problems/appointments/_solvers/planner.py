"""From a policy to a `Schedule`: the order, the allowances, the rounding and the caveats."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sdp._support.errors import ModelError
from sdp.problems._core.clock import Clock
from sdp.problems.appointments._day import Day, Lineup
from sdp.problems.appointments._result import Schedule
from sdp.problems.appointments._rules import ALLOWANCE_RULES, ordered_by
from sdp.problems.appointments._solvers.accuracy import outcome
from sdp.problems.appointments._solvers.optimum import Optimum, Settings, solved
from sdp.problems.appointments._solvers.orders import best_order
from sdp.problems.appointments._solvers.slots import nearest

# The largest relative error of a grid on which a minimum is still called optimal.
_TRUSTED = 1e-4


@dataclass(frozen=True)
class Planner:
    """The work of one call on a problem, which shares one order among all policies."""

    day: Day
    clock: Clock
    order: str
    settings: Settings
    exhaustive: bool | None
    data_notes: tuple[str, ...]

    @cached_property
    def lineup(self) -> Lineup:
        if self.order == "best":
            return self._best[0].lineup
        return Lineup(self.day, ordered_by(self.order, self.day))

    def notes(self) -> tuple[str, ...]:
        """What holds for every policy that takes the shared order."""
        if self._search != "local":
            return self.data_notes
        return (*self.data_notes, "The order is from a local search, and is not proved the best.")

    def optimal(self) -> Schedule:
        found = self._best[0] if self.order == "best" else solved(self.lineup, self.settings)
        schedule = self._schedule("optimal", found.lineup, found.allowances)
        tolerance, notes = self.settings.tolerance, self.notes() + schedule.notes
        allowed = self.day.allowed_error(found.cost, tolerance)
        # The schedule is costed afresh, which checks the optimiser's own figure.
        gap = max(found.gap, schedule.value - found.cost - 10 * max(schedule.error, allowed))
        converged = gap <= allowed
        if not converged:
            notes += (
                "The optimiser has not converged: the best start times for this order may cost up "
                f"to {gap:.3g} less.",
            )
        trusted = schedule.error <= self.day.allowed_error(found.cost, max(tolerance, _TRUSTED))
        return replace(
            schedule,
            optimal=bool(
                converged and trusted and self._search != "local" and not self.day.draws_turnover
            ),
            order_search=self._search,
            unrounded_value=float(found.free_cost) if self.settings.slot else None,
            notes=notes,
        )

    def by_rule(self, name: str) -> Schedule:
        if name == "hybrid":
            cheaper = min(map(self.by_rule, ["myopic", "veteran"]), key=lambda plan: plan.value)
            return replace(cheaper, policy=name)
        allowances, unrounded = ALLOWANCE_RULES[name](self.lineup), None
        if self.settings.slot:
            unrounded = outcome(self.lineup, allowances, self.settings.tolerance).cost
            allowances = np.diff(nearest(np.cumsum(allowances), self.settings.slot), prepend=0)
        schedule = self._schedule(name, self.lineup, allowances)
        notes = self.notes() + schedule.notes
        return replace(schedule, unrounded_value=unrounded, notes=notes)

    def given(
        self, name: str, order: Sequence[int], starts: np.ndarray, end: float | None
    ) -> Schedule:
        """A user's own schedule, just as it is."""
        lineup, notes = Lineup(self.day, order, float(starts[0])), self.data_notes
        if self.day.shift_end is None:
            if end is None:
                end = starts[-1] + self.day.means[order[-1]]
                notes += ("With no planned_end, the last case is allowed its mean duration.",)
            if end < starts[-1]:
                raise ModelError("planned_end is before the last case's start. Make it later.")
            starts = np.append(starts, end)
        schedule = self._schedule(name, lineup, np.diff(starts))
        return replace(schedule, notes=notes + schedule.notes)

    @cached_property
    def _best(self) -> tuple[Optimum, bool]:
        return best_order(self.day, self.settings, self.exhaustive)

    @property
    def _search(self) -> str | None:
        return None if self.order != "best" else "exhaustive" if self._best[1] else "local"

    def _schedule(self, name: str, lineup: Lineup, allowances: np.ndarray) -> Schedule:
        day = self.day
        cost, error, late, chance = outcome(lineup, allowances, self.settings.tolerance)
        notes: tuple[str, ...] = ()
        if error > day.allowed_error(cost, self.settings.tolerance):
            notes = (
                f"The cost of {name} is good to about {error:.1g}: a finer grid is too large.",
            )
        gaps = lineup.gaps(allowances)
        times = np.cumsum([lineup.first_start, *gaps])
        idle = lineup.first_start + (allowances - day.means[lineup.chosen]).sum()
        return Schedule(
            policy=name,
            value=cost,
            optimal=False,
            notes=notes,
            order=tuple(day.names[case] for case in lineup.order),
            order_search=None,
            starts=times[:-1],
            allowances=gaps,
            end=float(times[-1]) if day.shift_end is None else day.shift_end,
            expected_waits=np.append(0, late[:-1]),
            wait_chances=np.append(0, chance[:-1]),
            expected_idle=max(float(idle + (late[lineup.count - 1] if lineup.count else 0)), 0.0),
            expected_overtime=float(late[-1]),
            overtime_chance=float(chance[-1]),
            unrounded_value=None,
            error=error,
            _lineup=lineup,
            _clock=self.clock,
        )
