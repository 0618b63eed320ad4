"""Policies that take the best choice by a solver's values: the optimum, and the original FPI."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from sdp.problems._core.laws import TIE
from sdp.problems.triage._inputs import Incident
from sdp.problems.triage._policy import Policy
from sdp.problems.triage._rules import best_classes
from sdp.problems.triage._solvers.plans import Plans
from sdp.problems.triage._solvers.sweeps import Steps, Sweeps
from sdp.problems.triage._solvers.values import choice_values

_REMEMBERED_TIMES = 64


class MarkovLookahead(Policy):
    """The best choice by `after`, at any time."""

    def __init__(self, incident: Incident, after: np.ndarray) -> None:
        super().__init__(incident, stationary=True, seconds=5e-8)
        self._after = after

    def choose(self, waiting: np.ndarray, times: np.ndarray) -> np.ndarray:
        values = choice_values(self.incident, self._after, self.incident.initial_rewards, waiting)
        return best_classes(values, waiting)


class TimedLookahead(Policy):
    """The best choice by the values that `plans` give. They are found again when first needed."""

    def __init__(self, sweeps: Sweeps, level: int, plans: Plans) -> None:
        super().__init__(sweeps.incident, stationary=False, seconds=2e-7)
        self._sweeps, self._level, self._plans = sweeps, level, plans
        self._by_time: dict[float, np.ndarray] = {}

    def choose(self, waiting: np.ndarray, times: np.ndarray) -> np.ndarray:
        states = waiting @ self.incident.strides
        on_mesh, on_exact_times = self._schedules
        if self._sweeps.exact:
            return on_exact_times.choose(states, times)
        exact_times = self._sweeps.exact_times
        nearest = exact_times[np.searchsorted(exact_times, times * (1 + TIE), side="right") - 1]
        hit = times <= nearest * (1 + TIE)
        choices = on_mesh.choose(states, times)
        choices[hit] = on_exact_times.choose(states[hit], times[hit])
        return choices

    def choose_from(self, waiting: np.ndarray, time: float) -> np.ndarray:
        if np.count_nonzero(waiting, axis=1).max(initial=0) < 2:
            return best_classes(np.zeros(waiting.shape), waiting)
        # The sweep from 0 is coarse and cut short where the incident seldom gets, so start anew.
        if time not in self._by_time:
            sweeps = Sweeps(self.incident, self._sweeps.method, self._sweeps.neglected, time)
            self.remember(time, sweeps.at_start(self._level, self._plans))
        return self._by_time[time][waiting @ self.incident.strides]

    def remember(self, time: float, after: np.ndarray) -> None:
        """Keep the choices from a sweep that started at `time`."""
        if len(self._by_time) == _REMEMBERED_TIMES:
            self._by_time.clear()
        self._by_time[time] = _best(self.incident, time, after)[1]

    @cached_property
    def _schedules(self) -> tuple[_Schedule, _Schedule]:
        on_mesh = _Schedule(self.incident, interpolate=True)
        on_exact_times = _Schedule(self.incident, interpolate=False)
        for _ in on_exact_times.record(self._sweeps.run(self._level, self._plans, on_mesh.record)):
            pass
        return on_mesh, on_exact_times


class _Schedule:
    """The best choice in every state, stored as the times at which it changes."""

    def __init__(self, incident: Incident, *, interpolate: bool) -> None:
        self._incident, self._interpolate = incident, interpolate
        self._changes: list[tuple[np.ndarray, np.ndarray]] = []
        self._earliest = np.empty(0, np.int8)

    def record(self, steps: Steps) -> Steps:
        """Take note of the steps of a sweep, and pass them on."""
        later = None
        for time, after in steps:
            values, choices = _best(self._incident, time, after)
            if later is not None:
                later_time, later_values, later_choices = later
                states = np.flatnonzero(choices != later_choices)
                old, new = choices[states], later_choices[states]
                lead = np.maximum(values[states, old] - values[states, new], 0)
                lag = np.maximum(later_values[states, new] - later_values[states, old], 1e-300)
                part = lead / (lead + lag) if self._interpolate else 1
                self._changes.append((states + 1j * (time + part * (later_time - time)), new))
            later, self._earliest = (time, values, choices), choices
            yield time, after

    def choose(self, states: np.ndarray, times: np.ndarray) -> np.ndarray:
        keys, choices = self._index
        found = np.searchsorted(keys, states + 1j * times * (1 + TIE), side="right") - 1
        return choices[found].astype(np.int64)

    @cached_property
    def _index(self) -> tuple[np.ndarray, np.ndarray]:
        # Complex numbers sort by state, then by time.
        entries = [(np.arange(self._incident.states) + 0j, self._earliest), *self._changes[::-1]]
        keys, choices = map(np.concatenate, zip(*entries))
        order = np.argsort(keys, kind="stable")
        return keys[order], choices[order]


def _best(incident: Incident, time: float, after: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values = choice_values(incident, after, incident.rewards(time), incident.waiting)
    return values, best_classes(values, incident.waiting).astype(np.int8)
