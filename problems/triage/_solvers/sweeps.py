"""One pass backward through an incident in which time matters, at a chosen level of detail.

A decision can fall on a time that has a probability of its own: the start, and any sum of fixed or
sampled service times after it. There a tie with a deadline or with a rule's switch must be settled
exactly, so those times have a pass of their own. All other decisions are spread over a mesh.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from sdp._support.memory import default_memory
from sdp.problems._core.laws import VANISHED
from sdp.problems.triage._inputs import Incident
from sdp.problems.triage._solvers import ode as _ode
from sdp.problems.triage._solvers import thinning as _thinning
from sdp.problems.triage._solvers import times as _times
from sdp.problems.triage._solvers.plans import Plans

Steps = Iterator[tuple[float, np.ndarray]]

_EXACT_PASS_SECONDS = 10
# Beside a mesh the exact pass is repeated at every level, so it must be short.
_MOST_TIMES_BESIDE_A_MESH = 2000


class Sweeps:
    """The passes from `start` by `method`, which leave out events rarer than `neglected`.

    Attributes
    ----------
    exact
        Whether every decision falls on a known time, so that the level has no effect.
    """

    def __init__(self, incident: Incident, method: str, neglected: float, start: float = 0) -> None:
        self.incident, self.method, self.neglected = incident, method, neglected
        followed, times = _discrete_services(incident, start)
        self.exact = len(followed) == len(incident.classes)
        end = _times.horizon(incident, start, neglected)
        self._mesh = _times.Mesh(incident, start, end, times - start)
        self._reach = _reach(incident, range(len(incident.classes)), neglected)
        if not self.exact:
            times = np.append(times[times <= end], _times.early_times(incident, start, end))
        self.exact_times = np.unique(_times.snapped(times))
        # Whether each class's service leads from each exact time to another, and not to the mesh.
        self._stays = np.ones((len(self.exact_times), len(incident.classes)), dtype=bool)
        if not self.exact:
            for stays, group in zip(self._stays.T, incident.classes):
                stays[:] = _times.stays_on(self.exact_times, group, end)

    def times(self, level: int) -> np.ndarray:
        return self.exact_times if self.exact else self._mesh.times(level)

    def cost(self, level: int, plans: Plans) -> tuple[float, float]:
        """Rough seconds and bytes."""
        incident, times = self.incident, self.times(level)
        if self.method == "ode":
            seconds, size = _ode.cost(incident, times)
        else:
            seconds, size = _thinning.cost(incident, times, self._reach)
        if self._stays.any() and not self.exact:
            more = _thinning.cost(incident, self.exact_times, self._exact_reach())
            seconds, size = seconds + more[0], size + more[1]
            times = np.append(times, self.exact_times)
        return seconds + len(times) * incident.states * plans.seconds, size

    def run(self, level: int, plans: Plans, watch: Callable[[Steps], Steps] = iter) -> Steps:
        """W at each of `exact_times`, the start last. The mesh's steps pass through `watch`."""
        if self.exact:
            return self._exact_pass(plans, None)
        incident, times = self.incident, self.times(level)
        alive = self._mesh.alive(incident, times)
        if self.method == "ode":
            steps = _ode.sweep(incident, times, plans.around(times))
        else:
            served = np.ones(alive.shape, dtype=bool)
            steps = _thinning.sweep(
                incident, times, plans.around(times), alive=alive, reach=self._reach, served=served
            )
        if not self._stays.any():
            return (step for step in watch(steps) if step[0] == times[0])
        return self._exact_pass(plans, self._from_mesh(watch(steps), times, alive))

    def at_start(self, level: int, plans: Plans) -> np.ndarray:
        """W at the start."""
        return deque(self.run(level, plans), maxlen=1)[0][1]

    def _exact_pass(self, plans: Plans, others: Iterator[np.ndarray] | None) -> Steps:
        return _thinning.sweep(
            self.incident,
            self.exact_times,
            plans.at(self.exact_times),
            alive=_times.alive(self.incident, self.exact_times),
            reach=self._exact_reach(),
            served=self._stays,
            others=others,
        )

    def _exact_reach(self) -> float:
        return _reach(self.incident, np.flatnonzero(self._stays.any(axis=0)), self.neglected)

    def _from_mesh(
        self, steps: Steps, times: np.ndarray, alive: np.ndarray
    ) -> Iterator[np.ndarray]:
        """W at the exact times, last first, for the classes whose service leaves them."""
        incident = self.incident
        sampled = np.array([group.lifetime.law is None for group in incident.classes])
        # The mesh spreads a sampled death around its time; here it has happened or it has not.
        true = _times.alive(incident, self.exact_times)
        spread = np.column_stack([np.interp(self.exact_times, times, own) for own in alive.T])
        ratios = np.divide(spread, true, out=np.ones_like(true), where=sampled & (true > 0))
        # Thinning by more than 1 extrapolates, which must not overflow in a large class.
        ratios = np.minimum(ratios, 1 + 10 / incident.counts)
        later, earlier = next(steps), next(steps)
        for time, ratio, stays in zip(self.exact_times[::-1], ratios[::-1], self._stays[::-1]):
            while earlier[0] > max(time, times[0]):
                later, earlier = earlier, next(steps)
            part = min((time - earlier[0]) / (later[0] - earlier[0]), 1)
            after = earlier[1] + part * (later[1] - earlier[1])
            _thinning.thin(incident, after, after.shape[1], ratio)
            after[:, stays] = 0
            yield after


def _reach(incident: Incident, served: Iterable[int], neglected: float) -> float:
    chance = neglected / incident.patients
    return max(incident.classes[j].service.beyond(chance) for j in served)


def _discrete_services(incident: Incident, start: float) -> tuple[list[int], np.ndarray]:
    """The classes whose fixed or sampled services can be followed exactly, and their times."""
    services = [group.service for group in incident.classes]
    candidates = [j for j, service in enumerate(services) if service.law is None]
    end = _times.horizon(incident, start, VANISHED) if candidates else start
    chosen: list[int] = []
    times = np.array([float(start)])
    short = chosen, times
    for j in sorted(candidates, key=lambda j: len(services[j].atoms)):
        more = _times.exact_times(times, incident.classes[j], end)
        if more is not None:
            reach = _reach(incident, [*chosen, j], VANISHED)
            seconds, size = _thinning.cost(incident, more, reach)
            if seconds <= _EXACT_PASS_SECONDS and size <= default_memory() / 2:
                chosen, times = [*chosen, j], more
                short = (chosen, times) if len(times) <= _MOST_TIMES_BESIDE_A_MESH else short
    return (chosen, times) if len(chosen) == len(services) else short
