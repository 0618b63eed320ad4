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
    """Rooms held for their own specialties, and a queue of other cases that want their time.

    Where a verb takes `runs` and `seed`, they govern simulation, which stands in when the states
    are too many. Giving `runs` to `evaluate` or `compare` asks for simulation at any size.

    Attributes:
        days: The days before the day of surgery, which is day 0.
        cases: The case types, as `Case`s or tables of their fields.
        rooms: The rooms, as `Room`s or tables of their fields.
        blocking_weight: 1 charges each blocked case in full; 0 charges only the share of its hours
            that queued cases took.
        as_tabulated: Follow the two departures from its own text that the thesis's Tables 13 to 15
            show. They affect the `smart` and `threshold-first` heuristics only.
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
        return ["optimal"] * Study(self._suite).exact + heuristics(self._suite)

    def model(self, *, separate: bool = True) -> sdp.Model:
        """The problem as a Model, in which stage `t` is day `days - t`.

        With unit cases the held hours are left out of the state, which is exact, unless `separate`
        is false.
        """
        return build_model(self._suite, separate and self._suite.unit_cases)

    def start(self, *, separate: bool = True) -> dict[str, Any]:
        """The state of `model` on the first day."""
        return start_state(self._suite, separate and self._suite.unit_cases)

    def solve(self, *, runs: int | None = None, seed: int = 0) -> QueueResult:
        study = Study(self._suite, runs, seed)
        return study.optimum() if study.exact else study.best_heuristic()

    def evaluate(self, policy: Any, *, runs: int | None = None, seed: int = 0) -> QueueResult:
        """One of `policies`, or your own thresholds: each room's name, with its hours to hold from
        the first day down to day 0."""
        study = Study(self._suite, runs, seed, simulate=runs is not None)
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

    def compare(self, *, runs: int | None = None, seed: int = 0) -> Table:
        study = Study(self._suite, runs, seed, simulate=runs is not None)
        results = [study.optimum(describe=False)] if study.exact else []
        # Each solution is let go at once: near the size limit, two would not fit.
        results = [dataclasses.replace(result, solution=None) for result in results]
        for name in heuristics(self._suite):
            results.append(dataclasses.replace(study.heuristic(name), solution=None))
        return ranking(results, notes=dict.fromkeys(note for r in results for note in r.notes))

    def release_days(
        self, room: str | None = None, *, runs: int | None = None, seed: int = 0
    ) -> Table:
        """What each release day costs, set for one `room` or for all, and its `gap` to the best."""
        from sdp.problems.request_queue._solvers.release import release_costs

        names = self._suite.room_names
        rooms = range(len(names)) if room is None else [names.index(one_of(room, "room", names))]
        return release_costs(self._suite, list(rooms), runs, seed)
