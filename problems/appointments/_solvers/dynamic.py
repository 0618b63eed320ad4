"""The policy `dynamic`: given how late the room is running, what to allow for the next case."""

from __future__ import annotations

import numpy as np

import sdp
from sdp.problems._core.clock import Clock
from sdp.problems.appointments._day import Lineup
from sdp.problems.appointments._model import Recursion
from sdp.problems.appointments._result import DynamicPolicy
from sdp.problems.appointments._rules import myopic, newsvendor_cost

_NO_FIXED_SCHEDULE = (
    "dynamic can cost less than optimal because it knows more: it books each patient only when "
    "the case before theirs starts. Optimal is the best of the schedules fixed in advance."
)


def dynamic_policy(lineup: Lineup, clock: Clock, notes: tuple[str, ...]) -> DynamicPolicy:
    """By Proposition 5.2 of the thesis where that holds, and on the grid with a shift end."""
    day, notes = lineup.day, (*notes, _NO_FIXED_SCHEDULE)
    if day.shift_end is None:
        times, on_time, error = np.zeros(1), myopic(lineup)[:, None], 0.0
        value = sum(newsvendor_cost(day, *pair) for pair in zip(lineup.held, lineup.late_costs))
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
