"""The request queue as a problem to solve, evaluate and compare."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import sdp
from sdp._support.errors import ModelError, suggestion
from sdp.problems._core.fields import folded, number, one_of, records, settle, whole
from sdp.problems._core.problem import Problem, ranking
from sdp.problems.request_queue._inputs import Case, Room, Suite, suite_of
from sdp.problems.request_queue._model import build_model, start_state
from sdp.problems.request_queue._result import QueueResult
from sdp.problems.request_queue._solvers.study import ALL_HEURISTICS, Study, heuristics
from sdp.problems.request_queue._thresholds import KINDS

if TYPE_CHECKING:
    from sdp._support.frame import Table


@dataclass(frozen=True, kw_only=True)
class RequestQueue(Problem):
    """Rooms reserved for their own specialties, and a queue of other cases that want their time.

    Parameters
    ----------
    days : int
        The days before the day of surgery, which is day 0.
    cases : sequence of Case or mapping
        The case types, as `Case`s or tables of their fields.
    rooms : sequence of Room or mapping
        The rooms, as `Room`s or tables of their fields.
    blocking_weight : float, default 1
        1 charges each blocked case in full; 0 charges only the share of its hours that queued cases
        took.
    as_tabulated : bool, default False
        Follow the two departures from its own text that the thesis's Tables 13 to 15 show. They
        affect the `smart` and `threshold-first` heuristics only.

    Examples
    --------
    >>> from sdp.problems.request_queue import RequestQueue
    >>> case = {"name": "case", "hours": 1, "secondary": 1, "deferral": 1}
    >>> room = {"name": "OR", "capacity": 4, "idle": 5, "primary": 1, "blocking": 3}
    >>> RequestQueue(days=2, cases=[case], rooms=[room]).solve().thresholds
    {'OR': [2, 1, 0]}
    """

    days: int
    cases: Sequence[Case | Mapping[str, Any]]
    rooms: Sequence[Room | Mapping[str, Any]]
    blocking_weight: float = 1
    as_tabulated: bool = False
    _suite: Suite = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.as_tabulated, bool):
            raise ModelError(f"as_tabulated must be true or false, not {self.as_tabulated!r}.")
        days = whole(self.days, "days", at_least=1, at_most=1000)
        cases, rooms = records(Case, self.cases, "cases"), records(Room, self.rooms, "rooms")
        weight = number(self.blocking_weight, "blocking_weight", at_most=1)
        settle(self, days=days, cases=cases, rooms=rooms, blocking_weight=weight)
        settle(self, _suite=suite_of(days, cases, rooms, weight, self.as_tabulated))

    def policies(self) -> list[str]:
        """List the policies that apply to this problem.

        Returns
        -------
        list
            The names that `evaluate` takes.

        Examples
        --------
        >>> from sdp.problems.request_queue import Case, RequestQueue, Room
        >>> case = Case(name="case", hours=1, secondary=1, deferral=1)
        >>> room = Room(name="OR 1", capacity=4, idle=5, primary=[1, 2, 0.5, 0.5], blocking=3)
        >>> problem = RequestQueue(days=4, cases=[case], rooms=[room])
        >>> problem.policies()[:2]
        ['optimal', 'greedy+duration']
        """
        return ["optimal"] * Study(self._suite).exact + heuristics(self._suite)

    def model(self, *, separate: bool = True) -> sdp.Model:
        """Write the problem as a Model, in which stage `t` is day `days - t`.

        Parameters
        ----------
        separate : bool, default True
            Leave the hours given to queued cases, `held`, out of the state. That is exact, and is
            done only with unit cases.

        Returns
        -------
        sdp.Model
            A Model with steps for each room.

        Examples
        --------
        >>> from sdp.problems.request_queue import Case, RequestQueue, Room
        >>> case = Case(name="case", hours=1, secondary=1, deferral=1)
        >>> room = Room(name="OR 1", capacity=4, idle=5, primary=[1, 2, 0.5, 0.5], blocking=3)
        >>> problem = RequestQueue(days=4, cases=[case], rooms=[room])
        >>> problem.model().horizon
        5
        """
        return build_model(self._suite, separate and self._suite.unit_cases)

    def start(self, *, separate: bool = True) -> dict[str, Any]:
        """Give the state of `model` on the first day.

        Parameters
        ----------
        separate : bool, default True
            As given to `model`.

        Returns
        -------
        dict
            Each state variable with its value.

        Examples
        --------
        >>> from sdp.problems.request_queue import Case, RequestQueue, Room
        >>> case = Case(name="case", hours=1, secondary=1, deferral=1)
        >>> room = Room(name="OR 1", capacity=4, idle=5, primary=[1, 2, 0.5, 0.5], blocking=3)
        >>> problem = RequestQueue(days=4, cases=[case], rooms=[room])
        >>> problem.start()
        {'free': 4, 'queue': 0}
        """
        return start_state(self._suite, separate and self._suite.unit_cases)

    def solve(
        self, *, runs: int | None = None, seed: int = 0, bound: str | None = None
    ) -> QueueResult:
        """Find the optimal policy or, where the problem is too large, the best heuristic.

        Parameters
        ----------
        runs : int, optional
            How many runs to simulate, if the problem is too large; by default 10,000.
        seed : int, default 0
            The seed of those runs, and of the bound's.
        bound : {"none", "quick", "tight"}, optional
            How hard to work on a lower bound: "none", "quick" or "tight". By default it is "quick"
            where the problem is too large to solve, and "none" elsewhere.

        Returns
        -------
        QueueResult
            The policy and its cost. A heuristic comes with a `lower_bound`.

        Examples
        --------
        >>> from sdp.problems.request_queue import Case, RequestQueue, Room
        >>> case = Case(name="case", hours=1, secondary=1, deferral=1)
        >>> room = Room(name="OR 1", capacity=4, idle=5, primary=[1, 2, 0.5, 0.5], blocking=3)
        >>> problem = RequestQueue(days=4, cases=[case], rooms=[room])
        >>> round(problem.solve().value, 4)
        2.1001
        """
        study = Study(self._suite, runs, seed, bound=bound)
        return study.optimum() if study.exact else study.best_heuristic()

    def evaluate(
        self, policy: Any, *, runs: int | None = None, seed: int = 0, bound: str | None = None
    ) -> QueueResult:
        """Work out the expected cost of one policy.

        Parameters
        ----------
        policy : str or mapping
            One of `policies`, or your own thresholds: each room's name, with its hours to reserve
            from the first day down to day 0.
        runs : int, optional
            How many runs to simulate. Giving it asks for simulation at any size.
        seed : int, default 0
            The seed of those runs, and of the bound's.
        bound : {"none", "quick", "tight"}, optional
            How hard to work on a lower bound: "none", "quick" or "tight". By default it is "quick"
            where the problem is too large to solve, and "none" elsewhere.

        Returns
        -------
        QueueResult
            The policy and its cost.

        Examples
        --------
        >>> from sdp.problems.request_queue import Case, RequestQueue, Room
        >>> case = Case(name="case", hours=1, secondary=1, deferral=1)
        >>> room = Room(name="OR 1", capacity=4, idle=5, primary=[1, 2, 0.5, 0.5], blocking=3)
        >>> problem = RequestQueue(days=4, cases=[case], rooms=[room])
        >>> round(problem.evaluate({"OR 1": [0, 0, 0, 0, 0]}).value, 4)
        2.5925
        """
        study = Study(self._suite, runs, seed, simulate=runs is not None, bound=bound)
        if isinstance(policy, Mapping):
            return study.own_thresholds(policy)
        if not isinstance(policy, str):
            raise ModelError(
                "policy must be a name, or thresholds by room, as in {'OR 1': [2, 1, 0]}. For any "
                "other rule, use sdp.evaluate(problem.model(), rule)."
            )
        known = {folded(name): name for name in ("optimal", *ALL_HEURISTICS)}
        if len(self.cases) == 1:  # the priorities are all the same
            known |= {folded(kind): f"{kind}+duration" for kind in KINDS}
        name = known.get(folded("+".join(part.strip() for part in policy.split("+"))))
        if name is None:
            raise ModelError(
                f"policy: {policy!r} is unknown. {suggestion(policy, self.policies())}"
            )
        return study.optimum() if name == "optimal" else study.heuristic(name)

    def compare(self, *, runs: int | None = None, seed: int = 0, bound: str | None = None) -> Table:
        """Work out the expected cost of every policy that applies.

        Parameters
        ----------
        runs : int, optional
            How many runs to simulate. Giving it asks for simulation at any size.
        seed : int, default 0
            The seed of those runs, and of the bound's.
        bound : {"none", "quick", "tight"}, optional
            How hard to work on a lower bound: "none", "quick" or "tight". By default it is "quick"
            where the problem is too large to solve, and "none" elsewhere.

        Returns
        -------
        pandas.DataFrame
            A DataFrame, best first. `attrs["lower_bound"]` is the bound, or None.

        Examples
        --------
        >>> from sdp.problems.request_queue import Case, RequestQueue, Room
        >>> case = Case(name="case", hours=1, secondary=1, deferral=1)
        >>> room = Room(name="OR 1", capacity=4, idle=5, primary=[1, 2, 0.5, 0.5], blocking=3)
        >>> problem = RequestQueue(days=4, cases=[case], rooms=[room])
        >>> problem.compare()["policy"][0]
        'optimal'
        """
        study = Study(self._suite, runs, seed, simulate=runs is not None, bound=bound)
        results = [study.optimum(describe=False)] if study.exact else []
        # Each solution is let go at once: near the size limit, two would not fit.
        results = [dataclasses.replace(result, solution=None) for result in results]
        for name in heuristics(self._suite):
            result = study.heuristic(name, describe=False)
            results.append(dataclasses.replace(result, solution=None))
        least, about_it = study.bound(min(result.value for result in results))
        notes = dict.fromkeys(note for result in results for note in result.notes)
        table = ranking(results, notes=[*notes, *about_it])
        table.attrs["lower_bound"] = least
        return table

    def release_days(
        self, room: str | None = None, *, runs: int | None = None, seed: int = 0
    ) -> Table:
        """Work out the expected cost for each choice of release day.

        A room's release day is the first on which queued cases may be placed in it.

        Parameters
        ----------
        room : str, optional
            The room whose release day varies; by default all of them together.
        runs : int, optional
            How many runs to simulate. Giving it asks for simulation at any size.
        seed : int, default 0
            The seed of those runs.

        Returns
        -------
        pandas.DataFrame
            A DataFrame with a row for each day: its `value`, and its `gap` to the best.

        Examples
        --------
        >>> from sdp.problems.request_queue import Case, RequestQueue, Room
        >>> case = Case(name="case", hours=1, secondary=1, deferral=1)
        >>> room = Room(name="OR 1", capacity=4, idle=5, primary=[1, 2, 0.5, 0.5], blocking=3)
        >>> problem = RequestQueue(days=4, cases=[case], rooms=[room])
        >>> problem.release_days("OR 1")["release_day"].tolist()
        [4, 3, 2, 1, 0]
        """
        from sdp.problems.request_queue._solvers.release import release_costs

        name = None if room is None else one_of(room, "room", self._suite.room_names)
        return release_costs(self._suite, name, runs, seed)
