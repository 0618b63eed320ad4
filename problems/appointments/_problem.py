"""The appointment problem: its fields and its verbs."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sdp._support.errors import ModelError, listing, suggestion
from sdp.problems._core import caveats
from sdp.problems._core import fields as _fields
from sdp.problems._core.clock import SECONDS_IN, Clock, seconds_after_midnight
from sdp.problems._core.deadline import Deadline
from sdp.problems._core.laws import Duration, notes_of
from sdp.problems._core.problem import Problem, ranking
from sdp.problems._core.sums import total
from sdp.problems._durations import duration, turnover
from sdp.problems.appointments._day import Day
from sdp.problems.appointments._inputs import Case, Placing
from sdp.problems.appointments._model import Recursion
from sdp.problems.appointments._result import DynamicPolicy, Schedule
from sdp.problems.appointments._rules import ORDER_RULES, newsvendor_indices
from sdp.problems.appointments._solvers.dynamic import dynamic_policy
from sdp.problems.appointments._solvers.optimum import Settings
from sdp.problems.appointments._solvers.planner import Planner

if TYPE_CHECKING:
    from sdp import Model
    from sdp._support.frame import Table

_ORDERS = (*ORDER_RULES, "best")
_POLICIES = ("optimal", "mean", "myopic", "veteran", "hybrid", "no-idle", "dynamic", "current")
_MOST_CASES = 100
_TOLERANCE = 1e-6
# Products and squares of times and costs must stay within floating point.
_LARGEST = 1e30


@dataclass(frozen=True, kw_only=True, eq=False)
class Appointments(Problem):
    """One room's day: the order of its cases, and when to book each. No case starts early.

    The verbs take `tolerance`, the relative error to aim for where a grid is needed, and
    `time_limit`, the seconds after which a search returns the best that it has.

    Parameters
    ----------
    cases : sequence
        Each a `Case`, or a mapping of its fields.
    idle : float
        The cost per unit of time that the room stands empty.
    waiting : float
        The cost per unit of time that a patient waits, unless the case has its own.
    overtime : float
        The cost per unit of time that the last case runs past the end.
    shift_end : float or str, optional
        When overtime begins; idle time after the last case is then free. Without it the end is
        planned too, and idle time before it is charged.
    order : str, default "best"
        `given`, `mean`, `variance`, `newsvendor` or `best`.
    scenarios : array_like, optional
        Equally likely joint durations, a row each with a column per case, in place of the cases'
        own independent durations.
    opening : str, optional
        The time of day at which the room opens, such as "07:30".
    unit : str, default "minutes"
        `minutes`, `hours` or `seconds`: how durations convert to the clock.
    slot : float, optional
        Start times are multiples of this, counted from the opening.
    planned_end : float or str, optional
        Without a `shift_end`, the end of the schedule `current`.
    turnover : duration, optional
        The duration from the end of one case until the room is ready for the next. It is neither
        idle time nor waiting, and does not follow the last case.

    Examples
    --------
    >>> cases = [{"name": name, "duration": 115} for name in "ABCD"]
    >>> costs = {"idle": 1, "waiting": 1, "overtime": 2}
    >>> Appointments(cases=cases, shift_end=480, turnover=30, **costs).solve().expected_overtime
    70.0
    """

    cases: Sequence[Any]
    idle: float
    waiting: float
    overtime: float
    shift_end: Any = None
    order: str = "best"
    scenarios: Any = None
    opening: Any = None
    unit: str = "minutes"
    slot: float | None = None
    planned_end: Any = None
    turnover: Any = None

    def __post_init__(self) -> None:
        if _fields.is_list(self.cases) and len(self.cases) > _MOST_CASES:
            raise ModelError(
                f"There are {len(self.cases):,} cases, and the limit for one room's day is "
                f"{_MOST_CASES}. Split them into sessions."
            )
        _fields.settle(
            self,
            cases=_fields.records(Case, self.cases, "cases"),
            idle=_fields.number(self.idle, "idle"),
            waiting=_fields.number(self.waiting, "waiting"),
            overtime=_fields.number(self.overtime, "overtime"),
            order=_fields.one_of(self.order, "order", _ORDERS),
            unit=_fields.one_of(self.unit, "unit", SECONDS_IN),
            slot=None if self.slot is None else _fields.number(self.slot, "slot", above=0),
            turnover=turnover(self.turnover),
        )
        self._check_durations()
        self._check_sizes()
        self._end_given(self.planned_end)
        if self._current:
            self._start_times(self._current)

    def policies(self) -> list[str]:
        """List the policies that apply to this day.

        Returns
        -------
        list[str]
            The names that `evaluate` takes.

        Examples
        --------
        >>> from sdp.problems import Appointments
        >>> cases = [{"name": "Hip", "duration": [80, 120]}, {"name": "Eye", "duration": 30}]
        >>> day = Appointments(idle=1, waiting=2, overtime=2, order="given", cases=cases)
        >>> day.policies()[:2]
        ['optimal', 'mean']
        """
        applies = {"dynamic": self.scenarios is None, "current": bool(self._current)}
        return [name for name in _POLICIES if applies.get(name, True)]

    def solve(
        self,
        *,
        tolerance: float = _TOLERANCE,
        time_limit: float | None = None,
        exhaustive: bool | None = None,
    ) -> Schedule:
        """Find the schedule of least expected cost, for the problem's `order`.

        Parameters
        ----------
        tolerance : float, optional
            The relative error to aim for, where a grid is needed.
        time_limit : float, optional
            Seconds after which the search returns the best that it has.
        exhaustive : bool, optional
            For the order `best`, forces or forbids trying every order.

        Returns
        -------
        Schedule
            The order and start times, with what to expect of them.

        Examples
        --------
        >>> cases = [{"name": "Hip", "duration": [80, 120]}, {"name": "Eye", "duration": 30}]
        >>> day = Appointments(cases=cases, idle=1, waiting=2, overtime=3, shift_end=150)
        >>> best = day.solve()
        >>> best.order, best.starts.round().tolist()
        (('Eye', 'Hip'), [0.0, 30.0])
        """
        return self._planner(tolerance, time_limit, exhaustive).optimal()

    def evaluate(
        self,
        policy: Any = None,
        *,
        allowances: Sequence[float] | None = None,
        planned_end: Any = None,
        tolerance: float = _TOLERANCE,
        time_limit: float | None = None,
    ) -> Any:
        """Work out what to expect of a policy, or of a schedule of your own.

        Parameters
        ----------
        policy : str, Schedule or mapping
            One of `policies()`, a `Schedule`, or a mapping from names to start times.
        allowances : sequence of float, optional
            In its place, a time for each of `cases`, in their order.
        planned_end : float or str, optional
            With a mapping and no shift end, when overtime begins.
        tolerance, time_limit : float, optional
            As for `solve`.

        Returns
        -------
        Schedule or DynamicPolicy
            The result, with its expected cost as `value`. Only `dynamic` gives a `DynamicPolicy`.

        Examples
        --------
        >>> cases = [{"name": "Hip", "duration": [80, 120]}, {"name": "Eye", "duration": 30}]
        >>> day = Appointments(cases=cases, idle=1, waiting=2, overtime=3, shift_end=150)
        >>> day.evaluate({"Hip": 0, "Eye": 100}).expected_waits.tolist()
        [0.0, 10.0]
        """
        planner = self._planner(tolerance, time_limit)
        if (policy is None) == (allowances is None):
            raise ModelError("Give evaluate either a policy or allowances=[...], and not both.")
        if planned_end is not None and not isinstance(policy, Mapping):
            raise ModelError("planned_end goes with a mapping of start times. Leave it out.")
        if allowances is not None:
            return planner.given("given", range(len(self.cases)), *self._allowed(allowances))
        if isinstance(policy, Schedule):
            planned_end = policy.end if self.shift_end is None else None
            policy = dict(zip(policy.order, policy.starts))
        if isinstance(policy, Mapping):
            return planner.given("given", *self._start_times(policy), self._end_given(planned_end))
        if not isinstance(policy, str):
            raise ModelError(
                f"A policy is a name ({listing(self.policies())}), or a mapping from each case's "
                "name to its start time. For a list of allowances, write allowances=[...]."
            )
        return self._named(_fields.one_of(policy, "policy", _POLICIES), planner)

    def compare(self, *, tolerance: float = _TOLERANCE, time_limit: float | None = None) -> Table:
        """Rank every policy. All but `current` take the cases in the same order.

        Parameters
        ----------
        tolerance, time_limit : float, optional
            As for `solve`.

        Returns
        -------
        DataFrame
            A row per policy: its cost and gap, and its expected waiting, idle time and overtime.

        Examples
        --------
        >>> cases = [{"name": "Hip", "duration": [80, 120]}, {"name": "Eye", "duration": 30}]
        >>> day = Appointments(cases=cases, idle=1, waiting=2, overtime=3, shift_end=150)
        >>> float(day.compare().set_index("policy").loc["no-idle", "expected_waiting"])
        30.0
        """
        planner = self._planner(tolerance, time_limit)
        results, notes = [], list(planner.notes())
        for name in self.policies():
            try:
                results.append(self._named(name, planner))
            except ModelError as error:
                notes.append(f"{name} is left out. {error}")
        notes += [note for result in results for note in result.notes]
        return _ranked(results, notes)

    def compare_orders(
        self, *, tolerance: float = _TOLERANCE, time_limit: float | None = None
    ) -> Table:
        """Rank the five orders, each with its optimal start times.

        Parameters
        ----------
        tolerance, time_limit : float, optional
            As for `solve`.

        Returns
        -------
        DataFrame
            A row per order, with the columns of `compare` and the `cases` from first to last.

        Examples
        --------
        >>> cases = [{"name": "Hip", "duration": [80, 120]}, {"name": "Eye", "duration": 30}]
        >>> day = Appointments(cases=cases, idle=1, waiting=2, overtime=3, shift_end=150)
        >>> day.compare_orders().set_index("order").loc["variance", "cases"]
        'Eye, Hip'
        """
        results = {}
        for rule in _ORDERS:
            found = self._planner(tolerance, time_limit, order=rule).optimal()
            results[rule] = replace(found, policy=rule, optimal=found.optimal and rule == "best")
        notes = [note for result in results.values() for note in result.notes]
        table = _ranked(list(results.values()), notes)
        table["cases"] = [", ".join(results[rule].order) for rule in table["policy"]]
        return table.rename(columns={"policy": "order"})

    def newsvendor_indices(self) -> dict[str, float]:
        """Measure how much each case can disturb the day, as the order `newsvendor` does.

        Returns
        -------
        dict[str, float]
            By case, the least expected cost of waiting and idle time that it alone can cause.

        Examples
        --------
        >>> cases = [{"name": "Hip", "duration": [80, 120]}, {"name": "Eye", "duration": 30}]
        >>> day = Appointments(cases=cases, idle=1, waiting=2, overtime=3, shift_end=150)
        >>> day.newsvendor_indices()
        {'Hip': 20.0, 'Eye': 0.0}
        """
        return dict(zip(self._day.names, map(float, newsvendor_indices(self._day))))

    def model(self, *, step: float | None = None) -> Model:
        """The myopic recursion on a grid of `step`: stage t sets the allowance of case t.

        The state is `late`, how long after its appointment the room is free for the case, and
        with a shift end also `clock`, when it starts. The choice is `allowance`.

        Parameters
        ----------
        step : float, optional
            The grid's step, by default one that suits the durations.

        Returns
        -------
        sdp.Model
            A model for `sdp.solve`.

        Examples
        --------
        >>> cases = [{"name": "Hip", "duration": [80, 120]}, {"name": "Eye", "duration": 30}]
        >>> day = Appointments(cases=cases, idle=1, waiting=2, overtime=3, shift_end=150)
        >>> day.model(step=10).horizon
        2
        """
        self._require_independence()
        step = None if step is None else _fields.number(step, "step", above=0)
        return Recursion(self._planner(_TOLERANCE, None).lineup, step).model()

    def _named(self, name: str, planner: Planner) -> Schedule | DynamicPolicy:
        if name == "optimal":
            return planner.optimal()
        if name == "dynamic":
            self._require_independence()
            return dynamic_policy(planner.lineup, self._clock, planner.notes())
        if name != "current":
            return planner.by_rule(name)
        if not self._current:
            raise ModelError('The policy "current" needs your schedule. Give each case its start.')
        end = self._end_given(self.planned_end)
        return planner.given(name, *self._start_times(self._current), end)

    def _planner(
        self,
        tolerance: float,
        time_limit: float | None,
        exhaustive: bool | None = None,
        order: str | None = None,
    ) -> Planner:
        tolerance = _fields.number(tolerance, "tolerance", at_least=1e-10, at_most=0.1)
        seconds = math.inf if time_limit is None else _fields.number(time_limit, "time_limit")
        settings = Settings(tolerance, self.slot, Deadline(seconds))
        return Planner(
            self._day, self._clock, order or self.order, settings, exhaustive, self._notes
        )

    @cached_property
    def _notes(self) -> tuple[str, ...]:
        """What holds for every result of this problem."""
        day, alone = self._day, self._day.laws[: self._day.size]
        notes = (caveats.NO_TURNOVER,) * caveats.lacks_turnover(alone, self.turnover)
        notes += caveats.unit_notes("shift_end", day.shift_end, day.means[: day.size])
        times = {"shift_end": self.shift_end, "planned_end": self.planned_end}
        for field, given in times.items():
            notes += self._clock.doubts(given, field)
        if day.draws_turnover:
            notes += (
                "Turnover is drawn at random for copies of the scenarios, so costs are estimates.",
            )
        return notes + notes_of([*alone, day.turnover, *day.laws])

    @cached_property
    def _clock(self) -> Clock:
        opening = None if self.opening is None else seconds_after_midnight(self.opening, "opening")
        return Clock(opening, self.unit)

    @cached_property
    def _day(self) -> Day:
        laws: list[Duration]
        gap = self.turnover and self.turnover.in_unit(self.unit)
        if self.scenarios is None:
            laws = [case.duration.in_unit(self.unit) for case in self.cases]
            for at, law in enumerate(laws):
                if gap and gap.mean and law.parts:
                    # There is turnover between the procedures of one entry too.
                    summed = total([law, *[gap] * (len(law.parts) - 1)])
                    laws[at] = replace(summed, parts=law.parts)
        else:
            laws = [duration(column, "scenarios") for column in self.scenarios.T]
        end = None if self.shift_end is None else self._clock.elapsed(self.shift_end, "shift_end")
        return Day(
            [case.name for case in self.cases],
            laws,
            self.scenarios,
            idle=self.idle,
            waiting=np.array(
                [self.waiting if c.waiting is None else c.waiting for c in self.cases]
            ),
            overtime=self.overtime,
            shift_end=end,
            turnover=gap,
            placing=Placing.of(self.cases),
        )

    @property
    def _current(self) -> dict[str, Any]:
        return {case.name: case.start for case in self.cases if case.start is not None}

    def _check_durations(self) -> None:
        for case in self.cases:
            if self.scenarios is None and case.duration is None:
                raise ModelError(
                    f"case {case.name!r} has no duration. Give it one, or give scenarios for all."
                )
            if self.scenarios is not None and case.duration is not None:
                raise ModelError(
                    f"case {case.name!r} has a duration, and there are scenarios too. Remove one."
                )
        if self.scenarios is not None:
            names, rows = [case.name for case in self.cases], self.scenarios
            if set(map(str, getattr(rows, "columns", ()))) >= set(names):
                rows = rows.rename(columns=str)[names]
            _fields.settle(self, scenarios=_fields.scenario_matrix(rows, names, "case"))

    def _check_sizes(self) -> None:
        day = self._day
        sizes = {f"case {name!r}: duration": mean for name, mean in zip(day.names, day.means)}
        sizes |= {"idle": day.idle, "waiting": day.waiting.max(), "overtime": day.overtime}
        sizes["turnover"] = self.turnover and self.turnover.mean
        for field, size in {**sizes, "shift_end": day.shift_end, "slot": self.slot}.items():
            if size and not 1 / _LARGEST <= size <= _LARGEST:
                raise ModelError(f"{field} is too far from 1 at {size:g}. Use other units.")

    def _require_independence(self) -> None:
        if self.scenarios is not None:
            raise ModelError(
                "The dynamic recursion needs independent durations, and scenarios are joint. "
                "Give each case its own samples in their place."
            )

    def _end_given(self, planned_end: Any) -> float | None:
        clock = self._clock
        if planned_end is not None and self.shift_end is not None:
            raise ModelError("planned_end is for a day without a shift_end. Remove one.")
        return None if planned_end is None else clock.elapsed(planned_end, "planned_end")

    def _start_times(self, starts: Mapping[Any, Any]) -> tuple[list[int], np.ndarray]:
        """The cases by start time, and those times."""
        names = [case.name for case in self.cases]
        times = {}
        for key, start in starts.items():
            if (name := _fields.text(key, "a case's name")) not in names:
                raise ModelError(f"There is no case {name!r}. {suggestion(name, names)}")
            times[names.index(name)] = self._clock.elapsed(start, f"case {name!r}: start")
        for case, name in enumerate(names):
            if case not in times:
                raise ModelError(f"case {name!r} has no start time. Give one for every case.")
        order = sorted(times, key=times.__getitem__)
        return order, np.array([times[case] for case in order])

    def _allowed(self, allowances: Sequence[float]) -> tuple[np.ndarray, float | None]:
        """The start times and the planned end that `allowances` come to."""
        n = len(self.cases)
        needed = n if self.shift_end is None else n - 1
        if not _fields.is_list(allowances) or len(allowances) not in (needed, n):
            raise ModelError(f"allowances must be a list of {needed} numbers, in the cases' order.")
        checked = [
            _fields.number(allowance, f"case {case.name!r}: allowance")
            for case, allowance in zip(self.cases[:needed], allowances)
        ]
        times = np.cumsum([0.0, *checked])
        return times[:n], float(times[n]) if self.shift_end is None else None


def _ranked(results: Sequence[Schedule | DynamicPolicy], notes: list[str]) -> Table:
    """`ranking`, with the times behind each cost."""
    table = ranking(results, notes=dict.fromkeys(notes))
    times = {result.policy: result.expected_times() for result in results}
    for column in times[results[0].policy]:
        table[column] = [round(times[policy][column], 9) for policy in table["policy"]]
    return table
