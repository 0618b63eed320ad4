"""A day's schedule, with what it is expected to cost."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from sdp.problems._core.problem import Result
from sdp.problems.appointments._clock import Clock
from sdp.problems.appointments._day import Lineup

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sdp._support.frame import Table

_SEARCHES = {
    "exhaustive": "the best of all orders",
    "local": "from a local search, not proved best",
}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class DayResult(Result):
    """What a schedule and the dynamic policy share.

    Attributes:
        order: The cases' names, first to last.
        error: An estimate of the grid's error in `value`; 0 when that is exact.
    """

    order: tuple[str, ...]
    error: float
    _lineup: Lineup = field(repr=False)
    _clock: Clock = field(repr=False)

    def _summary(self) -> list[str]:
        policy, cost = super()._summary()
        if self.error:
            digits = np.clip(np.log10(max(self.value, self.error) / self.error), 2, 10)
            cost = f"{self._measure}: {self.value:.{int(digits) + 1}g}"
        return [policy, cost]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Schedule(DayResult):
    """Start times for a day's cases. Arrays follow `order`, and times count from the opening.

    Attributes:
        order_search: `exhaustive` or `local` when the order was searched for, else None.
        starts: When each case is booked.
        allowances: The time from each start to the next, and from the last to `end`.
        end: When overtime begins: the shift's end, or else the planned end of the last case.
        expected_waits: How long each patient waits, on average.
        wait_chances: The chance that each waits at all.
        expected_idle: The idle time that is charged for.
        expected_overtime: How far the last case runs past `end`, on average.
        overtime_chance: The chance that it does.
        unrounded_value: With a `slot`, the cost of this policy and order without it.
    """

    order_search: str | None
    starts: np.ndarray
    allowances: np.ndarray
    end: float
    expected_waits: np.ndarray
    wait_chances: np.ndarray
    expected_idle: float
    expected_overtime: float
    overtime_chance: float
    unrounded_value: float | None

    def table(self) -> Table:
        """A row per case, first to last."""
        from sdp._support.frame import Table

        return Table(self._columns())

    def plot(self, ax: Axes | None = None) -> Axes:
        """A Gantt chart of the bookings, and of the chance that each case is under way."""
        from sdp.problems.appointments._plots import gantt

        return gantt(self, self._lineup, self._clock, ax)

    def _columns(self) -> dict[str, Any]:
        on_clock = self._clock.opening is not None
        return {
            "case": self.order,
            **({"time": [self._clock.label(start) for start in self.starts]} if on_clock else {}),
            "start": self.starts,
            "allowance": self.allowances,
            "mean_duration": self._lineup.day.means[self._lineup.order],
            "expected_wait": self.expected_waits,
            "wait_chance": self.wait_chances,
        }

    def _details(self) -> dict[str, Any]:
        names = ["order", "order_search", "starts", "allowances", "end", "expected_waits"]
        names += ["wait_chances", "expected_idle", "expected_overtime", "overtime_chance"]
        details = {name: getattr(self, name) for name in [*names, "unrounded_value", "error"]}
        details["times"] = self._columns().get("time")
        return {
            name: np.asarray(value).tolist() for name, value in details.items() if value is not None
        }

    def _summary(self) -> list[str]:
        policy, cost = super()._summary()
        if self.unrounded_value is not None:
            cost += f" ({self.unrounded_value:.6g} before rounding to slots)"
        end = f"{self.end:.6g}" if self._clock.opening is None else self._clock.label(self.end)
        return [
            policy,
            cost,
            *([f"Order: {_SEARCHES[self.order_search]}"] if self.order_search else []),
            f"Expected waiting {self.expected_waits.sum():.4g}, idle time "
            f"{self.expected_idle:.4g}, overtime {self.expected_overtime:.4g}",
            f"Chance of running past {end}: {self.overtime_chance:.1%}",
        ]
