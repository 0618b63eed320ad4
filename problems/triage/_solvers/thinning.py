"""Any service and lifetime laws: the decisions alone, on a grid of times.

    V(n, t) = max_j R_j(t) + W_j(n - e_j, t),
    W_j(q, t) = E[V(those of q still alive at t + X_j, t + X_j)].

A window holds, for each later time u within reach of a service, the mean of V(., u) over the deaths
between now and u. Stepping back thins it binomially along each class's axis. W_j is the window
taken as linear between times and integrated exactly over the law of X_j.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np

from sdp._support.kernel import kernel
from sdp.problems._core.laws import Duration
from sdp.problems.triage._inputs import Incident
from sdp.problems.triage._solvers.values import state_value

_NEGLIGIBLE = 1e-16


def sweep(
    incident: Incident,
    times: np.ndarray,
    plans: Iterable[np.ndarray],
    *,
    alive: np.ndarray,
    reach: float,
    served: np.ndarray,
    others: Iterator[np.ndarray] | None = None,
) -> Iterator[tuple[float, np.ndarray]]:
    """Each time from last to first, with W then: (states, K).

    Parameters
    ----------
    alive : ndarray
        The chance of being alive at each time, (times, K).
    reach : float
        The longest service that counts.
    served : ndarray
        Whether a class's W is found here at each time, (times, K).
    others : Iterator[ndarray], optional
        W for the other classes at each time, with zeros for those served.
    """
    classes = len(incident.classes)
    spans = _spans(times, reach)
    window = np.zeros((incident.states, spans.max() + 1))
    rewards = incident.rewards(times)
    kept = np.divide(alive[1:], alive[:-1], out=np.zeros_like(alive[1:]), where=alive[:-1] > 0)
    for node, plan in zip(range(len(times) - 1, -1, -1), plans):
        span = spans[node]
        weights = np.zeros((classes, span + 1))
        if span:
            thin(incident, window, span, np.minimum(kept[node], 1))
        delays = times[node : node + span + 1] - times[node]
        for j in np.flatnonzero(served[node]):
            weights[j] = _landing(incident.classes[j].service, delays)
        after = np.zeros((incident.states, classes)) if others is None else next(others)
        _step_back(after, window, weights, incident.waiting, incident.strides, rewards[node], plan)
        yield times[node], after


def cost(incident: Incident, times: np.ndarray, reach: float) -> tuple[float, float]:
    """Rough seconds and bytes for a sweep."""
    spans = _spans(times, reach)
    terms = sum(min(count / 2, 6 + count / 20) + 2 for count in incident.counts)
    seconds = 1e-4 * len(times) + 3e-10 * incident.states * terms * float(np.sum(spans + 20))
    return seconds, 8 * incident.states * (int(spans.max()) + 8 * len(incident.classes))


def thin(incident: Incident, values: np.ndarray, columns: int, kept: np.ndarray) -> None:
    """Average the first columns of `values` over deaths; class i lives with chance kept[i]."""
    for axis, (size, stride) in enumerate(zip(incident.shape, incident.strides)):
        if kept[axis] != 1:
            _thin(values, columns, stride, _death_chances(size, kept[axis]))


def _spans(times: np.ndarray, reach: float) -> np.ndarray:
    """How many later times a service that starts at each time can touch."""
    last = np.minimum(np.searchsorted(times, times + reach), len(times) - 1)
    return last - np.arange(len(times))


def _landing(service: Duration, delays: np.ndarray) -> np.ndarray:
    """The mean, over the service time, of each delay's weight in linear interpolation."""
    outlasting = service.mean_survival(delays)
    beyond = 0.0 if service.law is not None else float(service.survival(delays[-1]))
    chances: np.ndarray = np.concatenate(([1.0], outlasting, [beyond]))
    return chances[:-1] - chances[1:]


@kernel
def _death_chances(size: int, kept: float) -> np.ndarray:
    """P[d of n die], (size, as many d as matter)."""
    expected = (size - 1) * abs(1 - kept)
    chances = np.zeros((size, min(size, int(expected + 9 * math.sqrt(expected)) + 14)))
    chances[0, 0] = 1
    for n in range(1, size):
        chances[n, 0] = kept * chances[n - 1, 0]
        for d in range(1, chances.shape[1]):
            chances[n, d] = kept * chances[n - 1, d] + (1 - kept) * chances[n - 1, d - 1]
    return chances


@kernel
def _thin(values: np.ndarray, columns: int, stride: int, chances: np.ndarray) -> None:
    # Downward, so that the smaller states are still as they were.
    for state in range(len(values) - 1, -1, -1):
        n = state // stride % len(chances)
        target, spared = values[state], chances[n, 0]
        for column in range(columns):
            target[column] *= spared
        for d in range(1, min(n + 1, chances.shape[1])):
            chance = chances[n, d]
            if abs(chance) > _NEGLIGIBLE:
                source = values[state - d * stride]
                for column in range(columns):
                    target[column] += chance * source[column]


@kernel(fastmath={"reassoc", "contract"})
def _step_back(
    after: np.ndarray,
    window: np.ndarray,
    weights: np.ndarray,
    waiting: np.ndarray,
    strides: np.ndarray,
    rewards: np.ndarray,
    plan: np.ndarray,
) -> None:
    """Put the present at the front of the window, and add its weighted sum to `after`."""
    for state in range(len(waiting)):
        row = window[state]
        for column in range(weights.shape[1] - 1, 0, -1):
            row[column] = row[column - 1]
        row[0] = state_value(after, 0, state, waiting, strides, rewards, plan)
        for j in range(len(strides)):
            total = 0.0
            for column in range(weights.shape[1]):
                total += weights[j, column] * row[column]
            after[state, j] += total
