"""The problem: its fields, their checks, and its policies."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from sdp._support.errors import ModelError
from sdp.problems import _durations
from sdp.problems._core import fields as _fields
from sdp.problems._core.deadline import Deadline
from sdp.problems._core.problem import Problem, ranking
from sdp.problems.allocation._inputs import Block, Limits, has_law
from sdp.problems.allocation._instance import Instance
from sdp.problems.allocation._judge import Judge
from sdp.problems.allocation._model import Found, beats
from sdp.problems.allocation._result import RoomPlan
from sdp.problems.allocation._solvers import policies as _policies

if TYPE_CHECKING:
    from sdp._support.frame import Table

_TIME_LIMIT = 30.0
_BRIEF_LIMITS = {"mrora": 10.0, "l-shaped": 10.0}
_RUNS = 20_000
_MOST_BLOCKS = 500
_MOST_DURATIONS = 20_000_000
# Far below overflow, even once squared for a standard error.
_LARGEST_NUMBER = 1e100


@dataclass(frozen=True, kw_only=True, eq=False)
class Allocation(Problem):
    """Split blocks of surgery among identical rooms at least cost.

    The durations decide the objective: the cost if all are fixed, the worst-case cost if any is
    given as limits and there are no `scenarios`, and otherwise the expected cost.

    Parameters
    ----------
    session : float
        The time that a room runs without overtime.
    room_cost : float
        The cost of opening a room.
    overtime : float
        The cost of a unit of time beyond the session.
    blocks : sequence
        Each a `Block`, or a mapping of its fields.
    scenarios : array_like, optional
        Equally likely rows of durations, with a column per block.
    samples : int, default 1000
        How many scenarios to draw when durations are distributions.
    seed : int, default 0
        The seed of those draws.
    budget : float, optional
        How many blocks may reach their upper limits at once; it need not be whole. Under expected
        cost it affects only the `mrora` policy and `robust`.
    rooms : int, optional
        Open exactly this many rooms.
    max_rooms : int, optional
        Open at most this many.
    plan : list of lists of str, optional
        A plan of your own, as block names by room. It becomes the policy `given`.
    turnover : duration, optional
        The duration between consecutive blocks of a room, and between the procedures of a block. It
        does not follow a room's last.

    Examples
    --------
    >>> blocks = [{"name": name, "duration": 160} for name in "ABCD"]
    >>> Allocation(session=480, room_cost=1, overtime=0.005, blocks=blocks).solve().value
    1.8
    """

    session: float
    room_cost: float
    overtime: float
    blocks: Sequence[Any]
    scenarios: Any = dataclasses.field(default=None, repr=False)
    samples: int = 1000
    seed: int = 0
    budget: float | None = None
    rooms: int | None = None
    max_rooms: int | None = None
    plan: Sequence[Sequence[str]] | None = None
    turnover: Any = None

    def __post_init__(self) -> None:
        if _fields.is_list(self.blocks) and len(self.blocks) > _MOST_BLOCKS:
            raise ModelError(
                f"blocks: {len(self.blocks):,} is more than the limit of {_MOST_BLOCKS}. "
                "Plan each day or each suite by itself."
            )
        _fields.settle(
            self,
            session=_fields.number(self.session, "session", above=0),
            room_cost=_fields.number(self.room_cost, "room_cost"),
            overtime=_fields.number(self.overtime, "overtime"),
            blocks=_fields.records(Block, self.blocks, "blocks"),
            samples=_fields.whole(self.samples, "samples", at_least=2),
            seed=_fields.whole(self.seed, "seed"),
            budget=None if self.budget is None else _fields.number(self.budget, "budget"),
            turnover=_durations.turnover(self.turnover),
        )
        self._check_rooms()
        self._check_durations()
        if self.plan is not None:
            rooms = self._instance.read_plan(self.plan, "plan")
            _fields.settle(
                self, plan=tuple(tuple(self._instance.names[i] for i in room) for room in rooms)
            )

    def policies(self) -> list[str]:
        """List the policies that apply to this problem.

        Returns
        -------
        list[str]
            The names that `evaluate` takes.

        Examples
        --------
        >>> from sdp.problems import Allocation
        >>> blocks = [{"name": "Hips", "duration": 500}]
        >>> day = Allocation(session=480, room_cost=900, overtime=6, blocks=blocks)
        >>> day.policies()[:2]
        ['optimal', 'local-search']
        """
        absent = {"l-shaped": self._instance.is_robust, "given": self.plan is None}
        return [name for name in _policies.METHODS if not absent.get(name)]

    def solve(
        self, *, time_limit: float = _TIME_LIMIT, runs: int = _RUNS, seed: int | None = None
    ) -> RoomPlan:
        """Find the cheapest plan.

        If it cannot be proved best in time, the best found has `optimal` false, and a `gap`.

        Parameters
        ----------
        time_limit : float, optional
            Seconds after which the search hands back what it has.
        runs : int, optional
            The number of fresh scenarios, where scenarios are sampled.
        seed : int, optional
            In place of the problem's `seed`.

        Returns
        -------
        RoomPlan
            The blocks of each room, with the plan's cost.

        Examples
        --------
        >>> blocks = [{"name": name, "duration": 200} for name in "ABC"]
        >>> day = Allocation(session=480, room_cost=900, overtime=6, blocks=blocks)
        >>> plan = day.solve()
        >>> plan.rooms, plan.value
        ((('A', 'B', 'C'),), 1620.0)
        """
        return self.evaluate("optimal", time_limit=time_limit, runs=runs, seed=seed)

    def evaluate(
        self,
        policy: str | RoomPlan | Sequence[Sequence[str]],
        *,
        time_limit: float = _TIME_LIMIT,
        runs: int = _RUNS,
        seed: int | None = None,
    ) -> RoomPlan:
        """Judge a plan by this problem's objective.

        Parameters
        ----------
        policy : str or RoomPlan or Sequence[Sequence[str]]
            One of `policies()`, a `RoomPlan`, or the names of each room's blocks.
        time_limit, runs, seed
            As for `solve`.

        Returns
        -------
        RoomPlan
            The plan, with its cost in this problem.

        Examples
        --------
        >>> blocks = [{"name": name, "duration": 200} for name in "ABC"]
        >>> day = Allocation(session=480, room_cost=900, overtime=6, blocks=blocks)
        >>> day.evaluate([["A", "B"], ["C"]]).value
        1800.0
        """
        problem, seconds, judge = self._prepare(time_limit, runs, seed)
        if isinstance(policy, str):
            if self._instance.is_robust and _fields.folded(policy) == "l_shaped":
                raise ModelError("l-shaped needs scenarios, not limits. Use optimal or mrora.")
            name = _fields.one_of(policy, "policy", self.policies())
            return judge.result(*_policies.run(name, problem, Deadline(seconds)))
        name, plan = (policy.policy, policy.rooms) if isinstance(policy, RoomPlan) else ("", policy)
        # What was optimal for another problem must not pass under that name here.
        name = "given" if name in ("", "optimal") else name
        return judge.result(name, Found(self._instance.read_plan(plan, "the plan")))

    def compare(
        self, *, time_limit: float | None = None, runs: int = _RUNS, seed: int | None = None
    ) -> Table:
        """Rank every policy, the best first.

        Parameters
        ----------
        time_limit : float, optional
            Seconds for each policy. By default it is 30, but 10 for `mrora` and `l-shaped`, which
            often use all that they are given.
        runs, seed : int, optional
            As for `solve`.

        Returns
        -------
        DataFrame
            A row per policy: its cost and gap, its rooms, and their idle time and overtime.

        Examples
        --------
        >>> blocks = [{"name": name, "duration": 200} for name in "ABC"]
        >>> day = Allocation(session=480, room_cost=900, overtime=6, blocks=blocks)
        >>> float(day.compare().set_index("policy").loc["lpt", "expected_overtime"])
        120.0
        """
        limits = _BRIEF_LIMITS if time_limit is None else {}
        time_limit = _TIME_LIMIT if time_limit is None else time_limit
        problem, seconds, judge = self._prepare(time_limit, runs, seed)
        plans: dict[str, RoomPlan] = {}
        for policy in self.policies():
            if policy not in plans:
                name, found = _policies.run(policy, problem, Deadline(limits.get(policy, seconds)))
                plans[name] = judge.result(name, found)
        notes = dict.fromkeys(note for plan in plans.values() for note in plan.notes)
        bound = max(plan.lower_bound or 0 for plan in plans.values())
        for name, plan in plans.items():
            # One method's bound proves another's plan.
            plans[name] = dataclasses.replace(plan, optimal=not beats(bound, plan.value))
        table = ranking(plans.values(), measure=problem.measure, notes=notes)
        ranked = [plans[name] for name in table["policy"]]
        table["rooms"] = [len(plan.rooms) for plan in ranked]
        times = [plan.expected_times() for plan in ranked]
        for column in times[0]:
            table[column] = [own[column] for own in times]
        if not ranked[0].optimal:
            table["lower_bound"] = bound
        if self._instance.is_sampled:
            table["fresh_value"] = [plan.fresh_value for plan in ranked]
            table["fresh_stderr"] = [plan.fresh_stderr for plan in ranked]
        return table

    def robust(self, budget: float | None = None) -> Allocation:
        """The problem of the worst case for these blocks, as the `mrora` policy sees it.

        Limits that are not given are the 10th and 90th percentiles. The budget is `budget`, or else
        this problem's, or else that of the paper's rule.

        Parameters
        ----------
        budget : float, optional
            How many blocks may reach their upper limits at once.

        Returns
        -------
        Allocation
            A new problem, whose durations are limits.

        Examples
        --------
        >>> blocks = [{"name": "A", "duration": [400, 500]}]
        >>> day = Allocation(session=480, room_cost=900, overtime=6, blocks=blocks)
        >>> day.robust(budget=1).solve().worst_durations
        {'A': 500.0}
        """
        blocks = [
            Block(name=block.name, duration=Limits(low, high, getattr(block.duration, "parts", ())))
            for block, (low, high) in zip(self.blocks, self._instance.limits.T.tolist())
        ]
        budget = self._instance.worst_budget if budget is None else budget
        return dataclasses.replace(self, blocks=blocks, scenarios=None, budget=budget)

    def _check_rooms(self) -> None:
        if self.rooms is not None and self.max_rooms is not None:
            raise ModelError(
                "rooms fixes the number of rooms and max_rooms caps it. Give only one."
            )
        for field, most in (("rooms", _MOST_BLOCKS), ("max_rooms", None)):
            if getattr(self, field) is not None:
                count = _fields.whole(getattr(self, field), field, at_least=1, at_most=most)
                _fields.settle(self, **{field: count})

    def _check_durations(self) -> None:
        if self.scenarios is not None:
            if isinstance(self.scenarios, int):
                raise ModelError(
                    "scenarios must be a list of rows. To draw them from the blocks' "
                    f"distributions, write samples = {self.scenarios}."
                )
            names, rows = [block.name for block in self.blocks], self.scenarios
            if set(map(str, getattr(rows, "columns", ()))) == set(names):
                rows = rows.rename(columns=str)[names]
            _fields.settle(self, scenarios=_fields.scenario_matrix(rows, names, "block"))
        for block in self.blocks:
            if self.scenarios is None and block.duration is None:
                raise ModelError(f"block {block.name!r} has no duration. Give one, or scenarios.")
            if self.scenarios is not None and has_law(block):
                raise ModelError(
                    f"block {block.name!r} has a duration, but scenarios gives its durations too. "
                    "Remove one of them."
                )
        if self._instance.is_robust and self.budget is None:
            raise ModelError(
                "Durations with low and high need a budget: how many blocks may reach their upper "
                'limits at once. Add one, or add distribution = "uniform" for the expected cost.'
            )
        if self._instance.is_sampled:
            self._check_draws(self.samples, "samples")
        longest = float((self._instance.means + self._instance.padding).max())
        if max(longest, self.session, self.room_cost, self.overtime * longest) > _LARGEST_NUMBER:
            raise ModelError("The durations or costs are too large to add up. Use larger units.")

    def _check_draws(self, count: int, field: str) -> None:
        most = _MOST_DURATIONS // len(self.blocks)
        if count > most:
            raise ModelError(
                f"{field}: {count:,} scenarios of {len(self.blocks)} blocks take too much memory. "
                f"Use at most {most:,}."
            )

    def _prepare(self, time_limit: Any, runs: Any, seed: Any) -> tuple[Instance, float, Judge]:
        """The problem, the time and the judge that a verb's options ask for."""
        if time_limit != math.inf:
            time_limit = _fields.number(time_limit, "time_limit", above=0)
        runs = _fields.whole(runs, "runs", at_least=2)
        if self._instance.is_sampled:
            self._check_draws(runs, "runs")
        problem = self._instance
        if seed is not None:
            problem = dataclasses.replace(problem, seed=_fields.whole(seed, "seed"))
        return problem, time_limit, Judge(problem, runs)

    @cached_property
    def _instance(self) -> Instance:
        return Instance.of(self)
