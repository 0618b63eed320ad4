"""The plans that a sweep follows at its times, from the last to the first."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator

import numpy as np

from sdp.problems.triage._inputs import Incident
from sdp.problems.triage._policy import Policy
from sdp.problems.triage._rules import IndexRule
from sdp.problems.triage._solvers.values import BEST, assuming, following

_BISECTIONS = 9
_REMEMBERED_BYTES = 1e8


class Plans:
    """Take the best choice everywhere. `seconds` is the rough cost of a state at a new time."""

    seconds = 0.0

    def block(self, waiting: np.ndarray, time: float = 0.0) -> np.ndarray:
        """The plan for some states at one time."""
        return BEST

    def at(self, times: np.ndarray) -> Iterator[np.ndarray]:
        """For decisions that fall exactly on `times`."""
        return itertools.repeat(BEST)

    def around(self, times: np.ndarray) -> Iterator[np.ndarray]:
        """For decisions that fall anywhere between `times`."""
        return self.at(times)


class FluidPlans(Plans):
    """Take each state to be worth its fluid value under `rule`."""

    def __init__(self, rule: IndexRule) -> None:
        self._rule = rule
        self.seconds = rule.fluid_seconds

    def block(self, waiting: np.ndarray, time: float = 0.0) -> np.ndarray:
        return assuming(self._rule.fluid(waiting, np.full(len(waiting), time)), waiting.shape[1])

    def at(self, times: np.ndarray) -> Iterator[np.ndarray]:
        return (self.block(self._rule.incident.waiting, time) for time in times[::-1])


class PolicyPlans(Plans):
    """Follow `policy`."""

    def __init__(self, incident: Incident, policy: Policy) -> None:
        self._incident, self._policy = incident, policy
        self._classes = len(incident.classes)
        self.seconds = 0.0 if policy.stationary else policy.seconds
        # Half of a mesh's times are those of the level before.
        remembered = functools.lru_cache(int(_REMEMBERED_BYTES // incident.states))
        self._choices = remembered(self._all_choices)

    def block(self, waiting: np.ndarray, time: float = 0.0) -> np.ndarray:
        return following(self._policy.choose(waiting, np.full(len(waiting), time)), self._classes)

    def at(self, times: np.ndarray) -> Iterator[np.ndarray]:
        if self._policy.stationary:
            return itertools.repeat(following(self._choices(0.0), self._classes))
        return (following(self._choices(time), self._classes) for time in times[::-1])

    def around(self, times: np.ndarray) -> Iterator[np.ndarray]:
        """Each choice is weighted by the time for which it holds, as interpolation weights it.

        The value jumps where the policy switches. Without this the error would be of first order.
        """
        if self._policy.stationary:
            yield from self.at(times)
            return
        steps = np.diff(times, prepend=times[0], append=times[-1])
        widths = steps[:-1] + steps[1:]
        choices = self._choices(times[-1])
        plan = following(choices, self._classes)
        for node in range(len(times) - 1, 0, -1):
            earlier = self._choices(times[node - 1])
            earlier_plan = following(earlier, self._classes)
            states = np.flatnonzero(earlier != choices)
            if len(states):
                old, new = earlier[states], choices[states]
                part = self._switches(states, old, times[node - 1], steps[node])
                moved = part**2 * steps[node] / widths[node]
                plan[states, old] += moved
                plan[states, new] -= moved
                moved = (1 - part) ** 2 * steps[node] / widths[node - 1]
                earlier_plan[states, new] += moved
                earlier_plan[states, old] -= moved
            yield plan
            choices, plan = earlier, earlier_plan
        yield plan

    def _all_choices(self, time: float) -> np.ndarray:
        waiting = self._incident.waiting
        return self._policy.choose(waiting, np.full(len(waiting), time)).astype(np.int8)

    def _switches(
        self, states: np.ndarray, old: np.ndarray, time: float, step: float
    ) -> np.ndarray:
        """The share of the step from `time` for which each state keeps its `old` choice."""
        waiting = self._incident.waiting[states]
        part = np.full(len(states), 0.5)
        for halving in range(_BISECTIONS):
            holds = self._policy.choose(waiting, time + step * part) == old
            part += (holds - 0.5) / 2 ** (halving + 1)
        return part
