"""The policy `dynamic`: given how late the room is running, what to allow for the next case."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

import sdp
from sdp._support.errors import ModelError
from sdp.problems._core import fields as _fields
from sdp.problems.appointments._clock import Clock
from sdp.problems.appointments._day import Lineup
from sdp.problems.appointments._model import Recursion
from sdp.problems.appointments._result import DayResult
from sdp.problems.appointments._rules import myopic, newsvendor_cost

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sdp._support.frame import Table

_NO_FIXED_SCHEDULE = (
    "dynamic books each patient only when the case before theirs starts, so it costs no more "
    "than any schedule fixed in advance for the same order."
)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class DynamicPolicy(DayResult):
    """The solution of the myopic recursion, for the cases in `order`."""

    # What to allow a case that starts on time: (positions with a choice, start times).
    _on_time: np.ndarray = field(repr=False)
    _start_times: np.ndarray = field(repr=False)

    def allowance(self, case: str, *, late: float = 0, clock: Any = None) -> float:
        """The time from this case's appointment to the next.

        The case starts `late` after its appointment, at the time `clock`, which matters only with
        a shift end.
        """
        position = self.order.index(_fields.one_of(case, "case", self.order))
        if position == self._lineup.count:
            raise ModelError(f"case {case!r} is the last: it has the rest of the shift.")
        if clock is None and self._lineup.day.shift_end is not None:
            raise ModelError("With a shift_end the allowance depends on the time. Give clock too.")
        start = 0 if clock is None else self._clock.elapsed(clock, "clock")
        delay = max(_fields.number(late, "late", at_least=None), 0)
        return delay + float(self._on_time[position, np.abs(self._start_times - start).argmin()])

    def table(self) -> Table:
        """Allowances: a column per delay, and a row per case and, with a shift end, start time."""
        from sdp._support.frame import Table

        shift_end, rows = self._lineup.day.shift_end, []
        delays = {f"late {delay:g}": delay for delay in self._delays()}
        for position, case in enumerate(self.order[: self._lineup.count]):
            varies = shift_end and position
            for start in self._clock.marks(self._start_times[-1], 8) if varies else [0.0]:
                row: dict[str, Any] = {"case": case}
                if shift_end is not None:
                    row["starts"] = self._clock.shown(start)
                for column, delay in delays.items():
                    row[column] = self.allowance(case, late=delay, clock=start)
                rows.append(row)
        return Table(rows, columns=["case", *["starts"] * (shift_end is not None), *delays])

    def plot(self, ax: Axes | None = None) -> Axes:
        """A map of the allowance by case and delay, or with a shift end by case and start time."""
        from sdp.problems.appointments._plots import allowance_map

        cases = self.order[: self._lineup.count]
        if self._lineup.day.shift_end is not None:
            ax = allowance_map(cases, self._start_times, self._on_time, self._clock, ax)
            ax.set_title("What to allow a case, on top of any delay in its start", size="medium")
            return ax
        delays = np.linspace(0, self._delays()[-1], 201)
        ax = allowance_map(cases, delays, self._on_time + delays, Clock(None, self._clock.unit), ax)
        ax.set_title("What to allow the next case", size="medium")
        ax.set_xlabel("How late the room is running")
        return ax

    def _delays(self) -> np.ndarray:
        return self._clock.marks(2 * self._lineup.day.spreads.mean(), 5)

    def _details(self) -> dict[str, Any]:
        rows = self.table().to_dict("records")
        return {"order": list(self.order), "error": self.error, "allowances": rows}


def dynamic_policy(lineup: Lineup, clock: Clock, notes: tuple[str, ...]) -> DynamicPolicy:
    """By Proposition 5.2 of the thesis where that holds, and on the grid with a shift end."""
    day, notes = lineup.day, (*notes, _NO_FIXED_SCHEDULE)
    if day.shift_end is None:
        times, on_time, error = np.zeros(1), myopic(lineup)[:, None], 0.0
        value = sum(newsvendor_cost(day, *pair) for pair in zip(lineup.order, lineup.late_costs))
    else:
        recursion = Recursion(lineup)
        solution, times = sdp.solve(recursion.model()), recursion.clock_points()
        value, error = solution.value(0, late=0.0, clock=0.0), 0.0
        row = list(solution.state["late"]).index(0)
        choices = [solution.actions(t)["allowance"][row] for t in range(lineup.count)]
        on_time = np.reshape(choices, (lineup.count, len(times)))
        if recursion.step != day.unit:
            coarse = sdp.solve(Recursion(lineup, 2 * recursion.step).model())
            error = abs(coarse.value(0, late=0.0, clock=0.0) - value)
            notes += (
                f"dynamic is solved on a grid of step {recursion.step:g}. Twice that step changes "
                f"its cost by {error:.2g}.",
            )
    return DynamicPolicy(
        policy="dynamic",
        value=float(value),
        optimal=False,
        notes=notes,
        order=tuple(day.names[case] for case in lineup.order),
        error=float(error),
        _lineup=lineup,
        _clock=clock,
        _on_time=on_time,
        _start_times=times,
    )
