"""Valuing policies: exactly where the states fit, and by simulation where they do not."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

import sdp
from sdp._support.errors import ModelError, listing
from sdp._support.estimates import standard_error
from sdp._support.memory import count_text, default_memory
from sdp.problems._core.fields import is_list, keyed, number, whole
from sdp.problems.request_queue._inputs import Suite
from sdp.problems.request_queue._model import build_model, start_state, state_count
from sdp.problems.request_queue._result import QueueResult
from sdp.problems.request_queue._rules import (
    PRIORITIES,
    Rule,
    slowest_ascent,
    solution_rule,
    threshold_rule,
)
from sdp.problems.request_queue._simulation import total_costs
from sdp.problems.request_queue._solvers.priced_rule import affordable, shadow_price
from sdp.problems.request_queue._thresholds import KINDS, reserves, theorem_applies, within_rooms

_THRESHOLD_HEURISTICS = [f"{kind}+{priority}" for kind in KINDS for priority in PRIORITIES]
ALL_HEURISTICS = (*_THRESHOLD_HEURISTICS, "slowest-ascent", "shadow-price")
_MOST_WORK = 6 * 10**9  # points x steps x days: about a minute
_SMALL = 300_000  # states; up to here, a further exact evaluation is not noticed
_DEFAULT_RUNS = 10_000
_SCREENING_WORK = 10**6  # runs x days x rooms x case types
_PRICED_NOTE = (
    "shadow-price holds more when time is plentiful and less when it is scarce. Its thresholds are "
    "those of a typical day; ask `decide` for today's placements."
)


def heuristics(suite: Suite) -> list[str]:
    """Those that apply. With one case type the three priorities are the same."""
    names = [n for n in _THRESHOLD_HEURISTICS if len(suite.size) > 1 or n.endswith("+duration")]
    several = suite.unit_cases and len(suite.capacity) > 1
    return names + ["slowest-ascent"] * several + ["shadow-price"] * affordable(suite)


class Study:
    def __init__(
        self, suite: Suite, runs: int | None = None, seed: int = 0, *, simulate: bool = False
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
            return shadow_price(suite)
        need = (
            "one case type that fills each room evenly"
            if name == "slowest-ascent"
            else "fewer rooms, days or steps of time"
        )
        raise ModelError(f"{name} needs {need}. Choose from: {listing(heuristics(suite))}.")

    def heuristic(self, name: str, rule: Rule | None = None, *notes: str) -> QueueResult:
        rule, solution, stderr = rule or self.rule(name), None, None
        if name == "shadow-price":
            notes = (*notes, _PRICED_NOTE)
        if self._simulate:
            totals = total_costs(self.suite, rule.place, self.runs, self.seed)
            value, stderr = float(totals.mean()), standard_error(totals)
            notes = (*notes, f"Simulated over {self.runs:,} runs with seed {self.seed}.")
        else:
            policy = rule.as_policy(self.suite)
            solution = sdp.evaluate(self._model, policy, keep_values=self.states <= _SMALL)
            value = self._from_start(solution)
        common: dict[str, Any] = {"policy": name, "value": value, "stderr": stderr, "notes": notes}
        return QueueResult(
            **common, optimal=False, solution=solution, _suite=self.suite, _rule=rule
        )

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
        held = within_rooms(suite, np.array(columns).T)
        return self.heuristic("own thresholds", threshold_rule(suite, held, "threshold-first"))

    def best_rule(self, names: list[str]) -> tuple[str, Rule]:
        """Judged on other runs than those that value it, so that luck does not flatter it."""
        rules = {name: self.rule(name) for name in names}
        runs = min(_DEFAULT_RUNS, max(500, _SCREENING_WORK // self.suite.blocking.size))
        costs = {
            n: total_costs(self.suite, r.place, runs, self.seed + 1).mean()
            for n, r in rules.items()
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
        solution = sdp.solve(self._model, keep_values=self.states <= _SMALL)
        value, held, notes = self._from_start(solution), reserves(self.suite, "smart"), list[str]()
        proved = theorem_applies(self.suite) and len(self.suite.capacity) == 1
        if describe and not proved:
            held, notes = self._nearest_thresholds(solution, value)
        return QueueResult(
            policy="optimal",
            value=value,
            optimal=True,
            notes=tuple(notes),
            solution=solution,
            _suite=self.suite,
            _rule=solution_rule(self.suite, solution, held),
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
        if self.states <= _SMALL:
            value = self._from_start(sdp.evaluate(self._model, rule.as_policy(suite)))
            if math.isclose(value, optimum, rel_tol=1e-9):
                return rule.reserves, notes
            cost = f" Following them alone costs {value:.6g}."
        notes.append(
            f"The optimal policy is not a table of thresholds. Those shown are {source}.{cost}"
        )
        return rule.reserves, notes

    def _extracted(self, solution: sdp.Solution) -> Rule:
        from sdp.policies import thresholds

        suite, held = self.suite, reserves(self.suite, "smart")
        table = thresholds(solution, "free", by=[], start=start_state(suite, True))
        for t, kind, hours in zip(table["t"], table["kind"], table["threshold"]):
            if kind in ("reserve", "draw-down"):
                held[t] = 0 if table["threshold"].isna().iloc[t] else round(hours / suite.unit)
        return threshold_rule(suite, within_rooms(suite, held), "duration")

    def _from_start(self, solution: sdp.Solution) -> float:
        return solution.value(0, **start_state(self.suite, self.suite.unit_cases))

    @property
    def _too_large(self) -> str:
        return f"With {count_text(self.states)} states, the problem is too large to solve exactly."
