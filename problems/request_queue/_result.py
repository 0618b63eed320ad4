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

    Attributes
    ----------
    policy : str
        The policy's name.
    value : float
        Its expected cost.
    optimal : bool
        Whether it is proved to be the best.
    stderr : float or None
        The standard error of `value`, if that was simulated.
    notes : tuple of str
        What a reader must know about how far to trust the result.
    solution : sdp.Solution or None
        The policy on the problem's Model, where it was valued exactly; otherwise None.
    lower_bound : float or None
        A cost that no policy can beat, with 99% confidence. It is None for the optimal policy,
        and for a heuristic on a problem that can be solved exactly unless `bound` asked for one.
    table_value : float or None
        For `shadow-price`, which no table describes, the cost of following `thresholds` instead.
    table_stderr : float or None
        The standard error of a simulated `table_value`.

    Examples
    --------
    >>> from sdp.problems.request_queue import Case, RequestQueue, Room
    >>> case = Case(name="case", hours=1, secondary=1, deferral=1)
    >>> room = Room(name="OR 1", capacity=4, idle=5, primary=[1, 2, 0.5, 0.5], blocking=3)
    >>> best = RequestQueue(days=4, cases=[case], rooms=[room]).solve()
    >>> best.policy, best.lower_bound
    ('optimal', None)
    """

    solution: Solution | None
    lower_bound: float | None = None
    table_value: float | None = None
    table_stderr: float | None = None
    _suite: Suite = field(repr=False)
    _rule: Rule = field(repr=False)

    @property
    def thresholds(self) -> dict[str, list[float]]:
        """The hours that each room reserves for its own specialty.

        Returns
        -------
        dict
            For each room, a list from the first day down to day 0.

        Examples
        --------
        >>> from sdp.problems.request_queue import Case, RequestQueue, Room
        >>> case = Case(name="case", hours=1, secondary=1, deferral=1)
        >>> room = Room(name="OR 1", capacity=4, idle=5, primary=[1, 2, 0.5, 0.5], blocking=3)
        >>> best = RequestQueue(days=4, cases=[case], rooms=[room]).solve()
        >>> best.thresholds
        {'OR 1': [2, 3, 1, 1, 0]}
        """
        return dict(zip(self._suite.room_names, self._suite.hours(self._rule.reserves.T).tolist()))

    def table(self) -> Table:
        """Lay out the thresholds as a table.

        Returns
        -------
        pandas.DataFrame
            A DataFrame with a row for each room and a column for each day.

        Examples
        --------
        >>> from sdp.problems.request_queue import Case, RequestQueue, Room
        >>> case = Case(name="case", hours=1, secondary=1, deferral=1)
        >>> room = Room(name="OR 1", capacity=4, idle=5, primary=[1, 2, 0.5, 0.5], blocking=3)
        >>> best = RequestQueue(days=4, cases=[case], rooms=[room]).solve()
        >>> best.table()["day 3"].tolist()
        [3]
        """
        from sdp._support.frame import Table

        days = [f"day {day}" for day in reversed(range(self._suite.stages))]
        return Table(
            [[room, *hours] for room, hours in self.thresholds.items()], columns=["room", *days]
        )

    def plot(self, ax: Axes | None = None) -> Any:
        """Draw the policy map of each day, for one room of unit cases, or else the thresholds.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Axes on which to draw the thresholds; by default a new figure.

        Returns
        -------
        matplotlib.axes.Axes or numpy.ndarray
            The axes, or an array of them with one for each day.

        Examples
        --------
        >>> from sdp.problems.request_queue import Case, RequestQueue, Room
        >>> case = Case(name="case", hours=1, secondary=1, deferral=1)
        >>> room = Room(name="OR 1", capacity=4, idle=5, primary=[1, 2, 0.5, 0.5], blocking=3)
        >>> best = RequestQueue(days=4, cases=[case], rooms=[room]).solve()
        >>> best.plot()[0].get_title()
        'day 4: reserve 2'
        """
        from sdp.problems.request_queue._plots import plot_policy

        return plot_policy(self._suite, self._rule, self.solution, ax)

    def decide(self, day: int, *, free: Any, queue: Any, held: Any = 0) -> Table:
        """Say which cases to place today, by room and type.

        Each argument is a mapping by name, a list in the problem's order, or one number for all.

        Parameters
        ----------
        day : int
            Days until surgery.
        free : float, list or mapping
            Each room's free hours.
        queue : int, list or mapping
            The waiting cases of each type. A type that a mapping leaves out has none.
        held : float, list or mapping, default 0
            Each room's hours given to queued cases that have not yet blocked anyone.

        Returns
        -------
        pandas.DataFrame
            A DataFrame with a row for each room: the cases of each type, and the hours left free.

        Examples
        --------
        >>> from sdp.problems.request_queue import Case, RequestQueue, Room
        >>> case = Case(name="case", hours=1, secondary=1, deferral=1)
        >>> room = Room(name="OR 1", capacity=4, idle=5, primary=[1, 2, 0.5, 0.5], blocking=3)
        >>> best = RequestQueue(days=4, cases=[case], rooms=[room]).solve()
        >>> best.decide(2, free=4, queue=5)["place case"].tolist()
        [3]
        """
        from sdp._support.frame import Table

        suite = self._suite
        t = suite.stages - 1 - whole(day, "day", at_most=suite.stages - 1)
        free_units, held_units = self._units(free, "free", None), self._units(held, "held", 0)
        for room, used, units in zip(suite.room_names, free_units + held_units, suite.capacity):
            if used > units:
                raise ModelError(
                    f"room {room!r}: its free hours and those given to queued cases (`held`) "
                    f"come to {suite.hours(used)}. They can be at most its capacity, "
                    f"{suite.hours(units)}."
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
        """Simulate one run.

        Parameters
        ----------
        seed : int, default 0
            The seed of its arrivals.

        Returns
        -------
        pandas.DataFrame
            A DataFrame with a row for each day. Hours and cases are summed over rooms and types.
            `held` is the hours given to queued cases that have not yet blocked anyone.

        Examples
        --------
        >>> from sdp.problems.request_queue import Case, RequestQueue, Room
        >>> case = Case(name="case", hours=1, secondary=1, deferral=1)
        >>> room = Room(name="OR 1", capacity=4, idle=5, primary=[1, 2, 0.5, 0.5], blocking=3)
        >>> best = RequestQueue(days=4, cases=[case], rooms=[room]).solve()
        >>> best.sample_path(seed=1)["day"].tolist()
        [4, 3, 2, 1, 0]
        """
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
        extras = {
            name: getattr(self, name) for name in ("lower_bound", "table_value", "table_stderr")
        }
        given = {name: value for name, value in extras.items() if value is not None}
        return {"thresholds": self.thresholds, **given}

    def _summary(self) -> list[str]:
        rooms, span = list(self.thresholds.values()), f"days {self._suite.stages - 1} to 0"
        hours = (
            ", ".join(f"{value:g}" for value in rooms[0]) if len(rooms) == 1 else "by room, below"
        )
        lines = super()._summary()
        if self.lower_bound is not None:
            share = 1 - self.lower_bound / self.value if self.value else 0
            lines.append(
                f"Lower bound: {self.lower_bound:.6g} ({share:.1%} below this policy's cost)"
            )
        if self.table_value is not None:
            error = self.table_stderr
            figure = (
                f"{self.table_value:.11g}"
                if error is None
                else f"{self.table_value:.6g} +/- {1.96 * error:.3g}"
            )
            lines.append(f"Expected cost of following the fixed thresholds instead: {figure}")
        return [*lines, f"Thresholds (hours to reserve, {span}): {hours}"]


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
