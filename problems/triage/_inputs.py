"""The casualties of an incident, checked, and laid out as the solvers need them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sdp._support.errors import ModelError
from sdp.problems._core import fields as _fields
from sdp.problems._core.laws import VANISHED, Duration
from sdp.problems._durations import duration
from sdp.problems.triage._rewards import Decay, curve

TIME = "t"
NOT_CLINICAL = "A planning and research model, not a clinical tool."
_BLOCK = 1 << 15


@dataclass(frozen=True, kw_only=True)
class PatientClass:
    """Patients who are alike.

    Parameters
    ----------
    name : str
        What the class is called.
    count : int
        How many wait at time 0.
    service : duration
        The law of one patient's time in treatment.
    lifetime : duration
        The law of the time that one can live untreated, from time 0.
    reward : float, mapping or callable, default 1.0
        The chance of survival, by the time at which treatment starts: a number, `{"initial": a,
        "final": b, "decay_time": d}`, `{"times": [...], "values": [...]}`, or a function of time.
        It must not rise.

    Examples
    --------
    >>> PatientClass(name="red", count=5, service=20, lifetime=[30, 90]).lifetime.mean
    60.0
    """

    name: str
    count: int
    service: Any
    lifetime: Any
    reward: Any = 1.0

    def __post_init__(self) -> None:
        name = _fields.text(self.name, "classes: name")
        if name == TIME:
            raise ModelError(f"classes: the name {TIME!r} stands for the time. Choose another.")
        where = f"class {name!r}"
        count = _fields.whole(self.count, f"{where}: count")
        service = _positive(self.service, f"{where}: service")
        lifetime = _positive(self.lifetime, f"{where}: lifetime")
        reward = curve(self.reward, f"{where}: reward", lambda: lifetime.beyond(VANISHED))
        _fields.settle(
            self, name=name, count=count, service=service, lifetime=lifetime, reward=reward
        )


def _positive(given: Any, field: str) -> Duration:
    law = duration(given, field)
    if not law.mean > 0:
        raise ModelError(f"{field} must have a mean of more than 0. Give a positive time.")
    return law


class Incident:
    """The K classes that have patients. A state is a count for each, numbered in C order."""

    def __init__(self, listed: Sequence[PatientClass]) -> None:
        self.listed = tuple(listed)
        self.positions = [at for at, group in enumerate(listed) if group.count] or [0]
        self.classes = [listed[at] for at in self.positions]
        self.shape = tuple(group.count + 1 for group in self.classes)
        self.states = math.prod(self.shape)
        self.patients = sum(group.count for group in self.classes)
        self.service_rates = np.array([1 / group.service.mean for group in self.classes])
        self.death_rates = np.array([1 / group.lifetime.mean for group in self.classes])
        self.memoryless_lives = all(g.lifetime.is_exponential for g in self.classes)
        self.memoryless = self.memoryless_lives and all(
            group.service.is_exponential for group in self.classes
        )

    @cached_property
    def counts(self) -> np.ndarray:
        return np.array(self.shape) - 1

    @cached_property
    def strides(self) -> np.ndarray:
        """How far one more patient of each class moves a state's number."""
        return np.array([math.prod(self.shape[axis + 1 :]) for axis in range(len(self.shape))])

    @cached_property
    def decay_rate(self) -> float | None:
        """The rate at which all rewards decay to zero, if time drops out of the problem."""
        if self.patients <= 1:
            return 0.0
        curves = [group.reward for group in self.classes]
        if not self.memoryless or not all(isinstance(reward, Decay) for reward in curves):
            return None
        rates = {reward.rate for reward in curves if reward.initial}
        if len(rates) > 1 or any(reward.rate and reward.final for reward in curves):
            return None
        return max(rates, default=0.0)

    @cached_property
    def initial_rewards(self) -> np.ndarray:
        return self.rewards(0.0)

    @cached_property
    def waiting(self) -> np.ndarray:
        """The counts of every state: (states, K)."""
        return self._decode(0, self.states)

    @property
    def workload(self) -> float:
        """The mean time to treat everyone."""
        return sum(group.count * group.service.mean for group in self.classes)

    @cached_property
    def treatable(self) -> float:
        """Roughly the most patients that are treated: as if each class had a server to itself."""
        turns = [group.lifetime.mean / group.service.mean for group in self.classes]
        return sum(n * math.log1p(group.count / n) for n, group in zip(turns, self.classes))

    def rewards(self, times: Any) -> np.ndarray:
        """R_j(t): (*times.shape, K)."""
        return np.stack([group.reward(times) for group in self.classes], axis=-1)

    def may_be_alive(self, time: float) -> list[bool]:
        """Whether a patient of each class can still be waiting at `time`."""
        lives = [group.lifetime for group in self.classes]
        return [life.is_exponential or bool(life.survival(time) > VANISHED) for life in lives]

    def counts_from(self, given: Mapping[str, Any]) -> dict[str, int]:
        """A user's counts by class, none above the class's count at time 0."""
        most = {group.name: group.count for group in self.listed}
        named = {_fields.one_of(name, "class", most): count for name, count in given.items()}
        return {
            name: _fields.whole(count, f"The count of class {name!r}", at_most=most[name])
            for name, count in named.items()
        }

    def blocks(self, size: int = _BLOCK) -> Iterator[tuple[int, np.ndarray]]:
        """The first state and the counts of each run of states, so that memory stays small."""
        if self.states <= size:
            yield 0, self.waiting
            return
        for first in range(0, self.states, size):
            yield first, self._decode(first, min(first + size, self.states))

    def _decode(self, first: int, last: int) -> np.ndarray:
        return np.stack(np.unravel_index(np.arange(first, last), self.shape), axis=1)
