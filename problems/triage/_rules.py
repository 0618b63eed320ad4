"""The index rules, and fluid policy improvement (FPI) of each.

With mu and r the service and death rates, theta = -R'/R, and q = max(n - e_j, 0) the queue that
choosing j leaves, `_score` gives each rule's index, signed so that the largest wins.

The fluid value of a state treats min(n_j, 1) of the chosen class for that share of its mean
service time, earns that share of its reward, thins all classes by their chance of living through
it, and repeats until nobody is left.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sdp._support.kernel import kernel
from sdp.problems.triage._inputs import Incident
from sdp.problems.triage._outlook import DEATH_RATE, DECAY, HAZARD, LOSS, REWARD, look, outlooks
from sdp.problems.triage._policy import NOBODY, SLICE_SECONDS, TIED, Policy

RULES = ("sept", "rmu", "reward-rmu", "decay-rmu", "tri", "rtri", "mlds", "rmlds")
_SEPT, _RMU, _REWARD_RMU, _DECAY_RMU, _TRI, _RTRI, _MLDS, _RMLDS = range(len(RULES))


class IndexRule(Policy):
    """Treat the class with the best index."""

    def __init__(self, incident: Incident, name: str) -> None:
        code = RULES.index(name)
        stationary = (
            incident.decay_rate is not None
            or code == _SEPT
            or (incident.memoryless_lives and code in (_RMU, _TRI, _MLDS))
        )
        seconds = 2e-8 + 5e-9 * len(incident.classes) ** 2
        super().__init__(incident, stationary=stationary, seconds=seconds)
        self.fluid_seconds = 1.5 * seconds * (incident.treatable / 2 + len(incident.classes))
        self._data = (code, *outlooks(incident, losses=code == _RMLDS), incident.service_rates)

    def choose(self, waiting: np.ndarray, times: np.ndarray) -> np.ndarray:
        return _index_choices(waiting, times, *self._data)

    def fluid(self, waiting: np.ndarray, times: np.ndarray, first: Any = NOBODY) -> np.ndarray:
        """The fluid value of each row: start with its class in `first`, then follow the rule."""
        first = np.full(len(waiting), first)
        values = np.empty(len(waiting))
        size = math.ceil(SLICE_SECONDS / self.fluid_seconds)
        for start in range(0, len(waiting), size):
            rows = slice(start, start + size)
            values[rows] = _fluid_values(waiting[rows], times[rows], first[rows], *self._data)
        return values


class FluidImprovement(Policy):
    """The modified FPI: treat the class that starts the best fluid path."""

    def __init__(self, rule: IndexRule) -> None:
        super().__init__(
            rule.incident,
            stationary=rule.incident.decay_rate is not None,
            seconds=rule.fluid_seconds * len(rule.incident.classes),
        )
        self._rule = rule

    def choose(self, waiting: np.ndarray, times: np.ndarray) -> np.ndarray:
        present = waiting > 0
        scores = np.zeros(waiting.shape)
        rows, first = np.nonzero(present & (present.sum(axis=1, keepdims=True) > 1))
        scores[rows, first] = self._rule.fluid(waiting[rows], times[rows], first)
        return best_classes(scores, waiting)


@kernel(forceinline=True)
def _beats(score: float, best: float) -> bool:
    """Whether a class listed later takes over from the best so far."""
    return score >= best - TIED * abs(best)


@kernel
def best_classes(scores: np.ndarray, waiting: np.ndarray) -> np.ndarray:
    """For each row of (B, K), the class with the largest score among those that have a patient."""
    choices = np.full(len(scores), NOBODY)
    for row in range(len(scores)):
        best = -np.inf
        for j in range(scores.shape[1]):
            if waiting[row, j] and _beats(scores[row, j], best):
                choices[row], best = j, max(best, scores[row, j])
    return choices


@kernel(error_model="numpy", forceinline=True)
def _score(rule: int, j: int, counts: np.ndarray, now: np.ndarray, mu: float) -> float:
    losses = 0.0
    if rule >= _TRI:
        for i in range(len(counts)):
            queue = max(counts[i] - (i == j), 0.0)
            if rule == _RMLDS:
                losses += queue * now[LOSS + j, i]
            elif rule == _MLDS:
                losses += queue * now[DEATH_RATE, i] / (now[DEATH_RATE, i] + mu)
            else:
                losses += queue * now[DEATH_RATE, i]
    if rule == _SEPT:
        score = mu
    elif rule == _RMU:
        score = now[DEATH_RATE, j] * mu
    elif rule == _REWARD_RMU:
        score = now[REWARD, j] * now[DEATH_RATE, j] * mu
    elif rule == _DECAY_RMU:
        score = now[REWARD, j] * (now[DEATH_RATE, j] + now[DECAY, j]) * mu
    elif rule == _TRI:
        score = -losses / mu
    elif rule == _RTRI:
        # The reciprocal of the published index, which is finite when a reward is zero.
        score = now[REWARD, j] / (1 + losses / (mu + now[DECAY, j]))
    elif rule == _MLDS:
        score = -losses
    else:
        score = now[REWARD, j] - losses
    return score


@kernel(error_model="numpy", forceinline=True)
def _pick(rule: int, counts: np.ndarray, now: np.ndarray, service_rates: np.ndarray) -> int:
    choice, best = NOBODY, -np.inf
    for j in range(len(counts)):
        if counts[j] > 0:
            score = _score(rule, j, counts, now, service_rates[j])
            if choice == NOBODY or _beats(score, best):
                choice, best = j, max(best, score)
    return choice


@kernel(error_model="numpy")
def _index_choices(
    waiting: np.ndarray,
    at: np.ndarray,
    rule: int,
    times: np.ndarray,
    table: np.ndarray,
    service_rates: np.ndarray,
) -> np.ndarray:
    choices = np.empty(len(waiting), np.int64)
    now, counts = np.empty(table.shape[1:]), np.empty(waiting.shape[1])
    for row in range(len(waiting)):
        if row == 0 or at[row] != at[row - 1]:
            look(now, at[row], times, table, service_rates)
        for i in range(len(counts)):
            counts[i] = waiting[row, i]
        choices[row] = _pick(rule, counts, now, service_rates)
    return choices


@kernel(error_model="numpy")
def _fluid_values(
    waiting: np.ndarray,
    at: np.ndarray,
    first: np.ndarray,
    rule: int,
    times: np.ndarray,
    table: np.ndarray,
    service_rates: np.ndarray,
) -> np.ndarray:
    values = np.zeros(len(waiting))
    now = np.zeros(table.shape[1:])
    counts, hazards = np.empty(waiting.shape[1]), np.empty(waiting.shape[1])
    for row in range(len(waiting)):
        time, starting = at[row], True
        while True:
            look(now, time, times, table, service_rates)
            for i in range(len(counts)):
                if starting:
                    counts[i] = waiting[row, i]
                elif counts[i] > 0:
                    counts[i] *= math.exp(hazards[i] - now[HAZARD, i])
                hazards[i] = now[HAZARD, i]
            j = first[row] if starting else NOBODY
            if j == NOBODY:
                j = _pick(rule, counts, now, service_rates)
            if j == NOBODY:
                break
            share = min(counts[j], 1.0)
            values[row] += share * now[REWARD, j]
            counts[j] -= share
            time, starting = time + share / service_rates[j], False
    return values
