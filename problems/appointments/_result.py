"""A day's schedule or dynamic policy, with what it is expected to cost."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from sdp._support.errors import ModelError
from sdp.problems._core import fields as _fields
from sdp.problems._core.caveats import NO_TURNOVER, WITHOUT_TURNOVER
from sdp.problems._core.clock import Clock
from sdp.problems._core.problem import Result
from sdp.problems.appointments._day import Lineup
from sdp.problems.appointments._evaluators.adaptive import expected_times

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sdp._support.frame import Table

_TIMES = ("expected_waiting", "expected_idle", "expected_overtime")
_SEARCHES = {
    "exhaustive": "the best of all orders",
    "local": "from a local search, not proved best",
}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class DayResult(Result):
    """What a schedule and the dynamic policy share.

    Attributes
    ----------
    order : tuple[str, ...]
        The cases' names, first to last.
    error : float
        An estimate of the grid's error in `value`; 0 when that is exact.
    """

    order: tuple[str, ...]
    error: float
    _lineup: Lineup = field(repr=False)
    _clock: Clock = field(repr=False)

    @abstractmethod
    def expected_times(self) -> dict[str, float]:
        """Give the times behind the cost.

        Returns
        -------
        dict[str, float]
            The day's `expected_waiting`, `expected_idle` and `expected_overtime`.
        """

    def _summary(self) -> list[str]:
        policy, cost = super()._summary()
        if self.error:
            digits = np.clip(np.log10(max(self.value, self.error) / self.error), 2, 10)
            cost = f"{self._measure}: {self.value:.{int(digits) + 1}g}"
        return [policy, cost]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Schedule(DayResult):
    """Start times for a day's cases. Arrays follow `order`, and times count from the opening.

    Attributes
    ----------
    order_search : str or None
        `exhaustive` or `local` when the order was searched for, else None.
    starts : ndarray
        When each case is booked.
    allowances : ndarray
        The time from each start to the next, and from the last to `end`.
    end : float
        When overtime begins: the shift's end, or else the planned end of the last case.
    expected_waits : ndarray
        How long each patient waits, on average.
    wait_chances : ndarray
        The chance that each waits at all.
    expected_idle : float
        The idle time that is charged for.
    expected_overtime : float
        How far the last case runs past `end`, on average.
    overtime_chance : float
        The chance that it does.
    unrounded_value : float or None
        With a `slot`, the cost of this policy and order without it.

    Examples
    --------
    >>> from sdp.problems import Appointments
    >>> cases = [{"name": "Hip", "duration": [80, 120]}, {"name": "Eye", "duration": 30}]
    >>> costs = {"idle": 1, "waiting": 1, "overtime": 2}
    >>> best = Appointments(cases=cases, order="variance", turnover=15, **costs).solve()
    >>> best.order, best.table()["start"].tolist(), best.expected_times()["expected_idle"]
    (('Eye', 'Hip'), [0.0, 45.0], 20.0)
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

    def expected_times(self) -> dict[str, float]:
        """Give the expected waiting, idle time and overtime of the day.

        Returns
        -------
        dict[str, float]
            The three times by name, in the problem's unit.

        Examples
        --------
        >>> from sdp.problems import Appointments
        >>> cases = [{"name": "Hip", "duration": [80, 120]}, {"name": "Eye", "duration": 30}]
        >>> day = Appointments(idle=1, waiting=2, overtime=2, order="given", cases=cases)
        >>> round(day.solve().expected_times()["expected_idle"], 6)
        20.0
        """
        waiting = float(self.expected_waits.sum())
        return dict(zip(_TIMES, [waiting, self.expected_idle, self.expected_overtime]))

    def table(self) -> Table:
        """Lay out the schedule by case.

        Returns
        -------
        DataFrame
            A row per case, first to last. One that is booked after the shift's end has no
            allowance.

        Examples
        --------
        >>> from sdp.problems import Appointments
        >>> cases = [{"name": "Hip", "duration": [80, 120]}, {"name": "Eye", "duration": 30}]
        >>> day = Appointments(idle=1, waiting=2, overtime=2, order="given", cases=cases)
        >>> day.solve().table()["start"].tolist()
        [0.0, 120.0]
        """
        from sdp._support.frame import Table

        return Table(self._columns())

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw a Gantt chart of the bookings, and of the chance that each case is under way.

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
        >>> from sdp.problems import Appointments
        >>> cases = [{"name": "Hip", "duration": [80, 120]}, {"name": "Eye", "duration": 30}]
        >>> day = Appointments(idle=1, waiting=2, overtime=2, order="given", cases=cases)
        >>> day.solve().plot().figure.savefig("schedule.png")
        """
        from sdp.problems.appointments._plots import gantt

        title = (
            f"{self._policy_shown().capitalize()} schedule: expected cost {self.value:.5g}, "
            f"chance of overtime {self.overtime_chance:.0%}{self._caveat()}"
        )
        return gantt(self._lineup, np.append(self.starts, self.end), self._clock, title, ax)

    def _columns(self) -> dict[str, Any]:
        on_clock = self._clock.opening is not None
        return {
            "case": self.order,
            **({"time": [self._clock.label(start) for start in self.starts]} if on_clock else {}),
            "start": self.starts,
            "allowance": np.where(self.allowances < 0, np.nan, self.allowances),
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
        beyond = -float(self.allowances[-1])
        return [
            policy,
            cost,
            *([f"Order: {_SEARCHES[self.order_search]}"] if self.order_search else []),
            f"Expected waiting {self.expected_waits.sum():.4g}, idle time "
            f"{self.expected_idle:.4g}, overtime {self.expected_overtime:.4g}",
            f"Chance of running past {end}: {self.overtime_chance:.1%}{self._caveat()}",
            *[f"{self.order[-1]!r} is booked {beyond:.4g} {self._clock.unit} after that."]
            * (beyond > 0),
        ]

    def _caveat(self) -> str:
        return f", {WITHOUT_TURNOVER}" if NO_TURNOVER in self.notes else ""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class DynamicPolicy(DayResult):
    """The solution of the myopic recursion, for the cases in `order`.

    Examples
    --------
    >>> from sdp.problems import Appointments
    >>> cases = [{"name": "Hip", "duration": [80, 120]}, {"name": "Eye", "duration": 30}]
    >>> day = Appointments(idle=1, waiting=2, overtime=2, order="given", cases=cases)
    >>> day.evaluate("dynamic").allowance("Hip", late=10)
    130.0
    """

    # What to allow a case that starts on time: (positions with a choice, start times).
    _on_time: np.ndarray = field(repr=False)
    _start_times: np.ndarray = field(repr=False)

    def allowance(self, case: str, *, late: float = 0, clock: Any = None) -> float:
        """The time from this case's appointment to the next.

        Parameters
        ----------
        case : str
            Its name.
        late : float, default 0
            How long after its appointment it starts.
        clock : float or str, optional
            When it starts, which matters only with a shift end.

        Returns
        -------
        float
            The allowance, in the problem's unit of time.

        Examples
        --------
        >>> from sdp.problems import Appointments
        >>> cases = [{"name": "Hip", "duration": [80, 120]}, {"name": "Eye", "duration": 30}]
        >>> day = Appointments(idle=1, waiting=2, overtime=2, order="given", cases=cases)
        >>> policy = day.evaluate("dynamic")
        >>> policy.allowance("Hip", late=10)
        130.0
        """
        position = self.order.index(_fields.one_of(case, "case", self.order))
        if position == self._lineup.count:
            raise ModelError(f"case {case!r} is the last: it has the rest of the shift.")
        if clock is None and self._lineup.day.shift_end is not None:
            raise ModelError("With a shift_end the allowance depends on the time. Give clock too.")
        start = 0 if clock is None else self._clock.elapsed(clock, "clock")
        delay = max(_fields.number(late, "late", at_least=None), 0)
        return delay + float(self._on_time[position, np.abs(self._start_times - start).argmin()])

    def expected_times(self) -> dict[str, float]:
        """Give the expected waiting, idle time and overtime of the day.

        Returns
        -------
        dict[str, float]
            The three times by name, in the problem's unit.

        Examples
        --------
        >>> from sdp.problems import Appointments
        >>> cases = [{"name": "Hip", "duration": [80, 120]}, {"name": "Eye", "duration": 30}]
        >>> day = Appointments(idle=1, waiting=2, overtime=2, order="given", cases=cases)
        >>> policy = day.evaluate("dynamic")
        >>> round(policy.expected_times()["expected_idle"], 6)
        20.0
        """
        day = self._lineup.day
        laws = [day.laws[law] for law in self._lineup.held]
        return dict(
            zip(_TIMES, expected_times(laws, self._start_times, self._on_time, day.shift_end))
        )

    def table(self) -> Table:
        """Lay out what to allow each case.

        Returns
        -------
        DataFrame
            A column for each delay, and a row for each case. With a shift end, a case has a row for
            each of several start times.

        Examples
        --------
        >>> from sdp.problems import Appointments
        >>> cases = [{"name": "Hip", "duration": [80, 120]}, {"name": "Eye", "duration": 30}]
        >>> day = Appointments(idle=1, waiting=2, overtime=2, order="given", cases=cases)
        >>> policy = day.evaluate("dynamic")
        >>> policy.table()["case"].tolist()
        ['Hip', 'Eye']
        """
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
        """Map the allowance by case and delay, or with a shift end by case and start time.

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
        >>> from sdp.problems import Appointments
        >>> cases = [{"name": "Hip", "duration": [80, 120]}, {"name": "Eye", "duration": 30}]
        >>> day = Appointments(idle=1, waiting=2, overtime=2, order="given", cases=cases)
        >>> policy = day.evaluate("dynamic")
        >>> policy.plot().figure.savefig("allowances.png")
        """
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
