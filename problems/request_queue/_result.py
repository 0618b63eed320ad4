"""A policy for the request queue, and what a manager asks of it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from sdp import Solution
from sdp._support.errors import ModelError, listing
from sdp.problems._core.fields import is_list, number, one_of, whole
from sdp.problems._core.problem import Result
from sdp.problems.request_queue._inputs import Suite
from sdp.problems.request_queue._rules import Rule
from sdp.problems.request_queue._simulation import run_days

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sdp._support.frame import Table


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class QueueResult(Result):
    """A policy with its expected cost.

    Attributes:
        solution: The policy on the problem's Model, where it was valued exactly; otherwise None.
    """

    solution: Solution | None
    _suite: Suite = field(repr=False)
    _rule: Rule = field(repr=False)

    @property
    def thresholds(self) -> dict[str, list[float]]:
        """For each room, the hours to hold back from the first day down to day 0."""
        return dict(zip(self._suite.room_names, self._suite.hours(self._rule.reserves.T).tolist()))

    def table(self) -> Table:
        """The thresholds, with a row for each room and a column for each day."""
        from sdp._support.frame import Table

        days = [f"day {day}" for day in reversed(range(self._suite.stages))]
        return Table(
            [[room, *hours] for room, hours in self.thresholds.items()], columns=["room", *days]
        )

    def plot(self, ax: Axes | None = None) -> Any:
        """The policy map of each day, for one room of unit cases. Otherwise the thresholds."""
        from sdp.problems.request_queue._plots import plot_policy

        return plot_policy(self._suite, self._rule, self.solution, ax)

    def decide(self, day: int, *, free: Any, queue: Any, held: Any = 0) -> Table:
        """The cases to place today, by room and type.

        Each argument is a mapping by name, a list in the problem's order, or one number for all.

        Args:
            day: Days until surgery.
            free: Each room's free hours.
            queue: The waiting cases of each type. A type that a mapping leaves out has none.
            held: Each room's hours given to queued cases that have not yet blocked anyone.
        """
        from sdp._support.frame import Table

        suite = self._suite
        t = suite.stages - 1 - whole(day, "day", at_most=suite.stages - 1)
        free_units, held_units = self._units(free, "free", None), self._units(held, "held", 0)
        for room, used, units in zip(suite.room_names, free_units + held_units, suite.capacity):
            if used > units:
                raise ModelError(
                    f"room {room!r}: free and held hours come to {suite.hours(used)}. "
                    f"They can be at most its capacity, {suite.hours(units)}."
                )
        waiting = _by_name(queue, "queue", suite.case_names, 0)
        counts = [
            whole(count, f"queue of {name!r}", at_most=10**6) for name, count in waiting.items()
        ]
        placed = self._rule.place(t, free_units[None], held_units[None], np.array([counts]))[0]
        left = suite.hours(free_units - placed @ suite.size)
        rows = [[room, *cases, hours] for room, cases, hours in zip(suite.room_names, placed, left)]
        return Table(
            rows, columns=["room", *(f"place {name}" for name in suite.case_names), "free after"]
        )

    def sample_path(self, seed: int = 0) -> Table:
        """One run, a row per day. Hours and cases are summed over rooms and types."""
        from sdp._support.frame import Table

        suite, random = self._suite, np.random.default_rng(whole(seed, "seed"))
        return Table(
            {
                "day": suite.stages - 1 - t,
                "queue": day.queue.sum(),
                "held": suite.hours(day.held.sum()).item(),
                "free": suite.hours(day.free.sum()).item(),
                **{
                    name: getattr(day, name).sum()
                    for name in ("placed", "primary", "secondary", "deferred", "blocked", "cost")
                },
            }
            for t, day in enumerate(run_days(suite, self._rule.place, 1, random))
        )

    def _units(self, given: Any, what: str, default: float | None) -> np.ndarray:
        unit, units = self._suite.unit, []
        for room, hours in _by_name(given, what, self._suite.room_names, default).items():
            steps = number(hours, f"{what} hours of {room!r}", at_most=1e6) / unit
            if abs(steps - round(steps)) > 1e-6:
                raise ModelError(
                    f"{what} hours of {room!r} must be a multiple of {unit:g}, not {hours}."
                )
            units.append(round(steps))
        return np.array(units)

    def _details(self) -> dict[str, Any]:
        return {"thresholds": self.thresholds}

    def _summary(self) -> list[str]:
        rooms, span = list(self.thresholds.values()), f"days {self._suite.stages - 1} to 0"
        hours = (
            ", ".join(f"{value:g}" for value in rooms[0]) if len(rooms) == 1 else "by room, below"
        )
        return [*super()._summary(), f"Thresholds (hours to hold, {span}): {hours}"]


def _by_name(given: Any, what: str, names: Sequence[str], default: float | None) -> dict[str, Any]:
    if isinstance(given, Mapping):
        values = {one_of(name, what, names): value for name, value in given.items()}
        missing = [name for name in names if name not in values]
        if missing and default is None:
            raise ModelError(f"{what} leaves out {listing(missing)}. Give a value for each.")
        return {name: values.get(name, default) for name in names}
    if is_list(given) and len(given) != len(names):
        raise ModelError(
            f"{what} lists {len(given)} values. Give one for each of {listing(names)}."
        )
    return dict(zip(names, given if is_list(given) else [given] * len(names)))
