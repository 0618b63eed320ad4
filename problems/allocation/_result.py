"""A plan with its cost, and what to expect in each of its rooms."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sdp._support.errors import ModelError
from sdp.problems._core import fields as _fields
from sdp.problems._core.caveats import NO_TURNOVER, WITHOUT_TURNOVER
from sdp.problems._core.problem import Result
from sdp.problems.allocation._instance import Instance

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sdp._support.frame import Table
    from sdp.problems.appointments import Appointments

_Z_95 = 1.96


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class RoomPlan(Result):
    """Which blocks share a room. `value` is its cost by the problem's own objective.

    Attributes
    ----------
    rooms : tuple[tuple[str, ...], ...]
        The names of the blocks in each room. Tables number the rooms from 1.
    lower_bound : float or None
        No plan costs less. None for a rule that looks for no bound.
    fresh_value : float or None
        For sampled scenarios, the mean cost on others that the plan has not seen.
    fresh_stderr : float or None
        Its standard error.
    worst_durations : dict[str, float] or None
        For a robust problem, the durations by block that cause the worst case.

    Examples
    --------
    >>> from sdp.problems import Allocation
    >>> blocks = [{"name": name, "duration": 235} for name in "AB"]
    >>> day = Allocation(session=480, room_cost=900, overtime=6, turnover=30, blocks=blocks)
    >>> plan = day.solve()
    >>> plan.rooms, plan.expected_times()["expected_overtime"]
    ((('A', 'B'),), 20.0)
    >>> plan.appointments(1, idle=2, waiting=1).solve().starts.tolist()
    [0.0, 265.0]
    """

    rooms: tuple[tuple[str, ...], ...]
    lower_bound: float | None = None
    fresh_value: float | None = None
    fresh_stderr: float | None = None
    worst_durations: dict[str, float] | None = None
    _problem: Instance
    # By block: the mean, or the duration in the worst case.
    _lengths: dict[str, float]
    # By room: the figures of the table, and the range of its load.
    _figures: dict[str, np.ndarray]
    _load_ranges: np.ndarray

    @property
    def gap(self) -> float | None:
        """The most by which `value` can exceed the optimum."""
        return None if self.lower_bound is None else self.value - self.lower_bound

    @property
    def gap_percent(self) -> float | None:
        """`gap` as a percentage of the lower bound."""
        if not self.gap:
            return self.gap
        return 100 * self.gap / self.lower_bound if self.lower_bound else math.inf

    @property
    def fresh_interval(self) -> tuple[float, float] | None:
        """The 95% confidence interval of `fresh_value`."""
        if self.fresh_value is None or self.fresh_stderr is None:
            return None
        margin = _Z_95 * self.fresh_stderr
        return self.fresh_value - margin, self.fresh_value + margin

    def table(self) -> Table:
        """Lay out the plan by room.

        Returns
        -------
        DataFrame
            A row per room, with its blocks, load and overtime.

        Examples
        --------
        >>> from sdp.problems import Allocation
        >>> blocks = [{"name": "Hips", "duration": 500}]
        >>> day = Allocation(session=480, room_cost=900, overtime=6, blocks=blocks)
        >>> day.solve().table()["blocks"].tolist()
        ['Hips']
        """
        from sdp._support.frame import Table

        numbers = range(1, len(self.rooms) + 1)
        return Table({"room": numbers, "blocks": list(map(", ".join, self.rooms)), **self._figures})

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each room's load, block by block, against the session.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        Axes
            The axes that were drawn on.

        Examples
        --------
        >>> from sdp.problems import Allocation
        >>> blocks = [{"name": "Hips", "duration": 500}]
        >>> day = Allocation(session=480, room_cost=900, overtime=6, blocks=blocks)
        >>> day.solve().plot().figure.savefig("rooms.png")
        """
        from sdp.problems.allocation._plots import draw_loads

        # The cost on the scenarios that a plan was fitted to would flatter it.
        cost = f"{self.value:.6g}"
        if self.fresh_interval is not None:
            low, high = self.fresh_interval
            cost = f"{self.fresh_value:.5g} on fresh scenarios (95%: {low:.5g} to {high:.5g})"
        title = f"{self.policy}: {self._measure.lower()} {cost}"
        if NO_TURNOVER in self.notes:
            title += f"\n{WITHOUT_TURNOVER}"
        lengths = [{name: self._lengths[name] for name in room} for room in self.rooms]
        chances = self._figures.get("overtime_chance")
        return draw_loads(self._problem, lengths, self._load_ranges, chances, title, ax)

    def expected_times(self) -> dict[str, float]:
        """The unused time and the overtime of all rooms together.

        Returns
        -------
        dict[str, float]
            `expected_idle` and `expected_overtime`; for a robust problem, `worst_case_idle` and
            `worst_case_overtime`.

        Examples
        --------
        >>> from sdp.problems import Allocation
        >>> blocks = [{"name": "Hips", "duration": 500}]
        >>> day = Allocation(session=480, room_cost=900, overtime=6, blocks=blocks)
        >>> day.solve().expected_times()
        {'expected_idle': 0.0, 'expected_overtime': 20.0}
        """
        kind, load = (
            ("worst_case", "worst_case_load") if self.worst_durations else ("expected", "mean_load")
        )
        overtime = self._figures[f"{kind}_overtime"]
        idle = np.maximum(self._problem.session - self._figures[load] + overtime, 0)
        return {f"{kind}_idle": float(idle.sum()), f"{kind}_overtime": float(overtime.sum())}

    def appointments(
        self, room: int, *, idle: float, waiting: float, **fields: Any
    ) -> Appointments:
        """The problem of ordering and timing the cases of a room, numbered from 1.

        Parameters
        ----------
        room : int
            Its number.
        idle, waiting : float
            Costs per unit of time, in the same money as this problem's `overtime`.
        **fields
            Further fields of `Appointments`. By default its `shift_end` is the session, and its
            `overtime` and `turnover` are this problem's.

        Returns
        -------
        Appointments
            The problem, to be solved.

        Examples
        --------
        >>> from sdp.problems import Allocation
        >>> blocks = [{"name": "Hips", "duration": 500}]
        >>> day = Allocation(session=480, room_cost=900, overtime=6, blocks=blocks)
        >>> day.solve().appointments(1, idle=2, waiting=1).solve().order
        ('Hips',)
        """
        from sdp.problems.allocation._handover import appointments

        names = self.rooms[_fields.whole(room, "room", at_least=1, at_most=len(self.rooms)) - 1]
        if not names:
            raise ModelError(f"Room {room} has no blocks to schedule. Choose another.")
        return appointments(self._problem, names, {"idle": idle, "waiting": waiting, **fields})

    @property
    def _measure(self) -> str:  # type: ignore[override]
        return self._problem.measure

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle of the first release holds the `Allocation` itself.
        vars(self).update(state, _problem=Instance.of(state["_problem"]))

    def _details(self) -> dict[str, Any]:
        details: dict[str, Any] = {"rooms": [list(room) for room in self.rooms]}
        details["by_room"] = {name: column.tolist() for name, column in self._figures.items()}
        for name in (
            *("lower_bound", "gap", "gap_percent"),
            *("fresh_value", "fresh_stderr", "fresh_interval", "worst_durations"),
        ):
            if getattr(self, name) is not None:
                details[name] = getattr(self, name)
        return details

    def _summary(self) -> list[str]:
        lines = super()._summary()
        if self.fresh_interval is not None:
            low, high = self.fresh_interval
            lines[1:] = [
                f"Mean cost on the {self._problem.samples:,} sampled scenarios: {self.value:.6g}",
                f"Mean cost on fresh scenarios: {self.fresh_value:.6g} "
                f"(95% interval {low:.6g} to {high:.6g})",
            ]
        if self.lower_bound is not None and not self.optimal:
            lines.append(
                f"Not proved optimal: lower bound {self.lower_bound:.6g}, "
                f"gap {self.gap_percent:.3g}%"
            )
        if NO_TURNOVER in self.notes:
            lines.append(f"Loads and chances of overtime are {WITHOUT_TURNOVER}.")
        if self.worst_durations is not None:
            lines.append(f"Worst case: {self._describe_worst(self.worst_durations)}")
        return lines

    def _describe_worst(self, durations: dict[str, float]) -> str:
        lows = self._problem.limits[0]
        raised = [
            f"{name} takes {length:.6g}"
            for (name, length), low in zip(durations.items(), lows)
            if length > low
        ]
        if not raised:
            return "no durations within the budget cost more than the lower limits do"
        rest = ", the rest their lower limits" if len(raised) < len(durations) else ""
        return ", ".join(raised) + rest
