"""Valuing policies: exactly where the states fit, and by simulation where they do not."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

import sdp
from sdp._support.errors import ModelError, listing
from sdp._support.estimates import standard_error
from sdp._support.memory import count_text, default_memory
from sdp.problems._core.fields import is_list, keyed, number, one_of, whole
from sdp.problems.request_queue._inputs import Suite
from sdp.problems.request_queue._model import build_model, start_state, state_count
from sdp.problems.request_queue._progress import SMALL, phase, show_at_once
from sdp.problems.request_queue._result import QueueResult
from sdp.problems.request_queue._rules import (
    PRIORITIES,
    Rule,
    slowest_ascent,
    solution_rule,
    table_rule,
    threshold_rule,
)
from sdp.problems.request_queue._simulation import total_costs
from sdp.problems.request_queue._solvers.bound import CONFIDENCE, EFFORTS, Bound, lower_bound
from sdp.problems.request_queue._solvers.fixed_table import best_table
from sdp.problems.request_queue._solvers.priced_rule import shadow_price
from sdp.problems.request_queue._solvers.prices import Prices, affordable, find_prices
from sdp.problems.request_queue._thresholds import KINDS, reserves, theorem_applies, within_rooms

_THRESHOLD_HEURISTICS = [f"{kind}+{priority}" for kind in KINDS for priority in PRIORITIES]
ALL_HEURISTICS = (*_THRESHOLD_HEURISTICS, "slowest-ascent", "shadow-price")
_MOST_WORK = 6 * 10**9  # points x steps x days: about a minute
_DEFAULT_RUNS = 10_000
_SCREENING_WORK = 10**6  # runs x days x rooms x case types
_TABLE_NOTE = (
    "shadow-price reserves more when time is plentiful and less when it is scarce, which no fixed "
    "table can do. The table is the best that a search found. For the full policy, ask `decide` "
    "for each day's placements."
)
_TABLE_WINS_NOTE = (
    "The table is the best that a search found, and here it came out cheaper than shadow-price "
    "itself. `decide` follows shadow-price; to follow the table, pass `thresholds` to `evaluate`."
)
_UNSETTLED_NOTE = (
    "The prices behind shadow-price did not settle: on an average day the queue is out of balance "
    "by {:.2%} of the rooms' time. The costs shown are right, but a better policy or bound may "
    "exist. A coarser step of time helps."
)
# A bound is slow and belongs to the problem, so one serves every policy that is valued on it.
_BOUNDS: WeakKeyDictionary[Suite, dict[tuple[str, int], Bound]] = WeakKeyDictionary()


def heuristics(suite: Suite) -> list[str]:
    """Those that apply. With one case type the three priorities are the same."""
    names = [n for n in _THRESHOLD_HEURISTICS if len(suite.size) > 1 or n.endswith("+duration")]
    several = suite.unit_cases and len(suite.capacity) > 1
    return names + ["slowest-ascent"] * several + ["shadow-price"] * affordable(suite)


class Study:
    def __init__(
        self,
        suite: Suite,
        runs: int | None = None,
        seed: int = 0,
        *,
        simulate: bool = False,
        bound: str | None = None,
    ) -> None:
        self.suite, self.states = suite, state_count(suite)
        self.runs = whole(
            _DEFAULT_RUNS if runs is None else runs, "runs", at_least=2, at_most=10**7
        )
        self.seed = whole(seed, "seed")
        rooms, cases = len(suite.capacity), len(suite.size)
        widest = self.states * (1 if cases == 1 else int(suite.capacity.max()) + 1)
        steps, stages = 2 * (rooms + 1) * cases + 1, suite.stages
        # A room's tables have an entry for each of its states, queue length and arrival.
        own = int(suite.capacity.max() + 1) ** (1 if suite.unit_cases else min(cases + 1, 3))
        entries = own * int(suite.queue_caps.max() + 1) * min(suite.primary.shape[-1], 30)
        memory = 24 * widest + self.states * (40 + stages * rooms * cases)
        work = (widest + 20 * entries) * steps * stages
        self.exact = work <= _MOST_WORK and memory <= default_memory()
        self._simulate = simulate or not self.exact
        usual = "none" if self.exact else "quick"
        self._effort = one_of(usual if bound is None else bound, "bound", ["none", *EFFORTS])

    @cached_property
    def _prices(self) -> Prices:
        return find_prices(self.suite)

    @cached_property
    def _model(self) -> sdp.Model:
        return build_model(self.suite, self.suite.unit_cases)

    def rule(self, name: str) -> Rule:
        suite = self.suite
        if name in _THRESHOLD_HEURISTICS:
            kind, priority = name.split("+")
            return threshold_rule(suite, reserves(suite, kind), priority)
        if name == "slowest-ascent" and suite.unit_cases:
            return slowest_ascent(suite)
        if name == "shadow-price" and affordable(suite):
            # The search for its own table waits until a result is to show one.
            return Rule(shadow_price(suite, self._prices).place, reserves(suite, "smart"))
        need = (
            "one case type that fills each room evenly"
            if name == "slowest-ascent"
            else "fewer rooms, days or steps of time"
        )
        raise ModelError(f"{name} needs {need}. Choose from: {listing(heuristics(suite))}.")

    def heuristic(
        self, name: str, rule: Rule | None = None, *notes: str, describe: bool = True
    ) -> QueueResult:
        """`describe` adds the bound, and looks for a fixed table where the rule is not one."""
        rule, table_value, table_stderr = rule or self.rule(name), None, None
        value, stderr, solution = self._value("the policy", rule, self._simulate)
        if name == "shadow-price" and describe:
            rule = Rule(rule.place, best_table(self.suite, rule.place))
            simulate = self._simulate or self.states > SMALL
            table = table_rule(self.suite, rule.reserves)
            table_value, table_stderr, _ = self._value("the table", table, simulate)
            notes = (*notes, _TABLE_WINS_NOTE if table_value < value * (1 - 1e-9) else _TABLE_NOTE)
        if name == "shadow-price" and not self._prices.settled:
            notes = (*notes, _UNSETTLED_NOTE.format(self._prices.imbalance))
        if self._simulate:
            notes = (*notes, f"Simulated over {self.runs:,} runs with seed {self.seed}.")
        least, about_it = self.bound(value) if describe else (None, [])
        return QueueResult(
            policy=name,
            value=value,
            stderr=stderr,
            optimal=False,
            notes=(*notes, *about_it),
            solution=solution,
            table_value=table_value,
            table_stderr=table_stderr,
            lower_bound=least,
            _suite=self.suite,
            _rule=rule,
        )

    def _value(
        self, name: str, rule: Rule, simulate: bool
    ) -> tuple[float, float | None, sdp.Solution | None]:
        """The cost, with its standard error if simulated and its solution if not."""
        suite = self.suite
        if simulate:
            with phase(f"Simulating {name}", self.runs * suite.stages, suite) as bar:
                totals = total_costs(suite, rule.place, self.runs, self.seed, bar.advance)
            return float(totals.mean()), standard_error(totals), None
        solution = sdp.evaluate(self._model, rule.as_policy(suite), **self._engine_options)
        return self._from_start(solution), None, solution

    def bound(self, known_cost: float) -> tuple[float | None, list[str]]:
        """The lower bound, if wanted, and its note. It is at most a policy's `known_cost`."""
        if self._effort == "none":
            return None, []
        found, key = _BOUNDS.setdefault(self.suite, {}), (self._effort, self.seed)
        if key not in found:
            prices = self._prices if affordable(self.suite) else None
            found[key] = lower_bound(self.suite, prices, EFFORTS[self._effort], self.seed)
        least = min(found[key].value, known_cost)
        return least, [
            f"With {CONFIDENCE:.0%} confidence, no policy costs less than {least:.6g}. That rests "
            f"on {found[key].basis}. The optimum may lie well above it."
        ]

    @property
    def _engine_options(self) -> dict[str, Any]:
        return {"keep_values": self.states <= SMALL, "progress": show_at_once(self.suite)}

    def own_thresholds(self, given: Mapping[str, Any]) -> QueueResult:
        suite, columns = self.suite, []
        by_room = keyed(given, "thresholds", required=suite.room_names)
        for room in suite.room_names:
            where, hours = f"thresholds of {room!r}", by_room[room]
            if not is_list(hours) or len(hours) != suite.stages:
                raise ModelError(
                    f"{where} must list {suite.stages} values, from the first day to day 0."
                )
            columns.append(
                [math.ceil(number(h, where, at_most=1e9) / suite.unit - 1e-9) for h in hours]
            )
        reserved = within_rooms(suite, np.array(columns).T)
        return self.heuristic("own thresholds", table_rule(suite, reserved))

    def best_rule(self, names: list[str]) -> tuple[str, Rule]:
        """Judged on other runs than those that value it, so that luck does not flatter it."""
        rules = {name: self.rule(name) for name in names}
        runs = min(_DEFAULT_RUNS, max(500, _SCREENING_WORK // self.suite.blocking.size))
        with phase(
            "Comparing heuristics", len(rules) * runs * self.suite.stages, self.suite
        ) as bar:
            costs = {
                name: total_costs(self.suite, rule.place, runs, self.seed + 1, bar.advance).mean()
                for name, rule in rules.items()
            }
        name = min(costs, key=costs.__getitem__)
        return name, rules[name]

    def best_heuristic(self) -> QueueResult:
        names = heuristics(self.suite)
        note = f"{self._too_large} This is the best of {len(names)} heuristics."
        return self.heuristic(*self.best_rule(names), note)

    def optimum(self, describe: bool = True) -> QueueResult:
        """`describe` also looks for the thresholds that come closest to the optimal policy."""
        if not self.exact:
            raise ModelError(f"{self._too_large} Choose from: {listing(heuristics(self.suite))}.")
        solution = sdp.solve(self._model, **self._engine_options)
        value, reserved, notes = (
            self._from_start(solution),
            reserves(self.suite, "smart"),
            list[str](),
        )
        proved = theorem_applies(self.suite) and len(self.suite.capacity) == 1
        if describe and not proved:
            reserved, notes = self._nearest_thresholds(solution, value)
        return QueueResult(
            policy="optimal",
            value=value,
            optimal=True,
            notes=tuple(notes),
            solution=solution,
            _suite=self.suite,
            _rule=solution_rule(self.suite, solution, reserved),
        )

    def _nearest_thresholds(
        self, solution: sdp.Solution, optimum: float
    ) -> tuple[np.ndarray, list[str]]:
        suite, notes = self.suite, []
        if not suite.unit_cases:
            name, rule = self.best_rule([n for n in heuristics(suite) if "+" in n])
            source = f"from {name}, the best threshold heuristic here"
        elif len(suite.capacity) > 1:
            rule, source = slowest_ascent(suite), "from slowest-ascent"
        else:
            rule, source = self._extracted(solution), "the closest that there are"
        if suite.unit_cases and not theorem_applies(suite):
            notes.append(
                "Blocking gets dearer toward the day of surgery, so Herring's threshold theorem "
                "does not apply."
            )
        cost = ""
        if self.states <= SMALL:
            value = self._value("the table", rule, simulate=False)[0]
            if math.isclose(value, optimum, rel_tol=1e-9):
                return rule.reserves, notes
            # With several rooms or lengths, the cost also depends on who gets which case.
            followed = "that heuristic" if source.startswith("from") else "them alone"
            cost = f" Following {followed} costs {value:.6g}."
        notes.append(
            f"The optimal policy is not a table of thresholds. Those shown are {source}.{cost}"
        )
        return rule.reserves, notes

    def _extracted(self, solution: sdp.Solution) -> Rule:
        from sdp.policies import thresholds

        suite, reserved = self.suite, reserves(self.suite, "smart")
        table = thresholds(solution, "free", by=[], start=start_state(suite, True))
        for t, kind, hours in zip(table["t"], table["kind"], table["threshold"]):
            if kind in ("reserve", "draw-down"):
                reserved[t] = 0 if table["threshold"].isna().iloc[t] else round(hours / suite.unit)
        return threshold_rule(suite, within_rooms(suite, reserved), "duration")

    def _from_start(self, solution: sdp.Solution) -> float:
        return solution.value(0, **start_state(self.suite, self.suite.unit_cases))

    @property
    def _too_large(self) -> str:
        return f"With {count_text(self.states)} states, the problem is too large to solve exactly."
