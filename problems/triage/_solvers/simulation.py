"""A simulator that draws each patient's lifetime and service time. It shares no solver's formulas.

Many runs advance together, one treatment at a time, so that any policy can choose for all at once.
"""

from __future__ import annotations

import numpy as np

from sdp._support.errors import ModelError
from sdp._support.kernel import kernel
from sdp.problems._core.laws import TIE, Duration
from sdp.problems.triage._inputs import Incident
from sdp.problems.triage._policy import Policy
from sdp.problems.triage._solvers.times import snapped

MOST_RUNS = 10_000_000
_MOST_PATIENTS = 100_000
_PATIENTS_AT_ONCE = 1 << 19
USUAL_RUNS, _FEWEST_RUNS = 20_000, 30
_USUAL_SECONDS = 5


def default_runs(incident: Incident, policy: Policy) -> int:
    """As many runs as take a few seconds."""
    runs = _USUAL_SECONDS / (2e-7 * (incident.patients + 1) + policy.seconds * incident.treatable)
    return max(min(int(runs), USUAL_RUNS), _FEWEST_RUNS)


def _check_size(incident: Incident) -> None:
    if incident.patients > _MOST_PATIENTS:
        raise ModelError(
            f"This incident has {incident.patients:,} patients, and the simulator takes "
            f"{_MOST_PATIENTS:,} at most. Check each class's count."
        )


def simulate(incident: Incident, policy: Policy, runs: int, seed: int) -> np.ndarray:
    """The survivors of each run. The patients drawn do not depend on the policy."""
    _check_size(incident)
    rng = np.random.default_rng(seed)
    batch = _PATIENTS_AT_ONCE // max(incident.patients, 1)
    sizes = [min(batch, runs - done) for done in range(0, runs, batch)]
    return np.concatenate([_run_together(incident, policy, size, rng) for size in sizes])


def _run_together(
    incident: Incident, policy: Policy, runs: int, rng: np.random.Generator
) -> np.ndarray:
    classes = incident.classes
    lifetimes = np.hstack([_draw(g.lifetime, (runs, g.count), rng, alive=True) for g in classes])
    services = np.hstack([_draw(g.service, (runs, g.count), rng, alive=False) for g in classes])
    class_of = np.repeat(np.arange(len(classes)), incident.counts)
    by_death = np.argsort(lifetimes, axis=1)
    gone = np.zeros(lifetimes.shape, dtype=bool)
    waiting = np.tile(incident.counts, (runs, 1))
    next_in_class = np.cumsum(waiting, axis=1) - waiting
    next_death = np.zeros(runs, dtype=np.int64)
    clocks, survivors = np.zeros(runs), np.zeros(runs)

    active = np.arange(runs)
    while len(active := active[waiting[active].any(axis=1)]):
        times = snapped(clocks[active])
        choices = policy.choose(waiting[active], times)
        survivors[active] += incident.rewards(times)[np.arange(len(active)), choices]
        _treat(active, choices, services, gone, waiting, next_in_class, clocks)
        _remove_dead(active, lifetimes, by_death, class_of, gone, waiting, next_death, clocks)
    return survivors


def _draw(
    law: Duration, shape: tuple[int, int], rng: np.random.Generator, *, alive: bool
) -> np.ndarray:
    """Draws from `law`; with `alive`, given that they exceed 0."""
    if law.law is None:
        weights = law.weights * (law.atoms > 0) if alive else law.weights
        return rng.choice(law.atoms, shape, p=weights / weights.sum())
    if hasattr(law.law, "rvs"):
        return np.maximum(law.law.rvs(size=shape, random_state=rng), 0)
    return law.sample(shape[0] * shape[1], rng).reshape(shape)


@kernel
def _treat(
    active: np.ndarray,
    choices: np.ndarray,
    services: np.ndarray,
    gone: np.ndarray,
    waiting: np.ndarray,
    next_in_class: np.ndarray,
    clocks: np.ndarray,
) -> None:
    """In each run, treat the chosen class's first living patient, whose lifetime nobody knows."""
    for run, j in zip(active, choices):
        while gone[run, next_in_class[run, j]]:
            next_in_class[run, j] += 1
        patient = next_in_class[run, j]
        gone[run, patient] = True
        waiting[run, j] -= 1
        clocks[run] += services[run, patient]


@kernel
def _remove_dead(
    active: np.ndarray,
    lifetimes: np.ndarray,
    by_death: np.ndarray,
    class_of: np.ndarray,
    gone: np.ndarray,
    waiting: np.ndarray,
    next_death: np.ndarray,
    clocks: np.ndarray,
) -> None:
    """In each run, remove the waiting patients whose lifetimes have ended."""
    for run in active:
        while next_death[run] < len(class_of):
            patient = by_death[run, next_death[run]]
            if lifetimes[run, patient] > clocks[run] * (1 + TIE):
                break
            if not gone[run, patient]:
                gone[run, patient] = True
                waiting[run, class_of[patient]] -= 1
            next_death[run] += 1
