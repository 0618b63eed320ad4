"""Exponential times, with rewards that are constant or decay to zero at one rate lambda.

Time drops out, and one pass over the states in increasing order solves

    V(n) = max_j R_j + W_j(n - e_j),
    W_j(q) = (mu_j V(q) + sum_i q_i r_i W_j(q - e_i)) / (mu_j + q.r + lambda).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sdp._support.kernel import kernel
from sdp.problems.triage._inputs import Incident
from sdp.problems.triage._solvers.values import deaths, state_value


def solve(incident: Incident, plan: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """W, (states, K), when `plan(waiting)` gives the plan for a block of states."""
    after = np.empty((incident.states, len(incident.classes)))
    for first, waiting in incident.blocks():
        _fill(
            after,
            first,
            waiting,
            incident.strides,
            incident.initial_rewards,
            plan(waiting),
            incident.service_rates,
            incident.death_rates,
            incident.decay_rate,
        )
    return after


@kernel(error_model="numpy")
def _fill(
    after: np.ndarray,
    first: int,
    waiting: np.ndarray,
    strides: np.ndarray,
    rewards: np.ndarray,
    plan: np.ndarray,
    service_rates: np.ndarray,
    death_rates: np.ndarray,
    decay_rate: float,
) -> None:
    for row in range(len(waiting)):
        value = state_value(after, first, row, waiting, strides, rewards, plan)
        for j in range(len(strides)):
            inflow, rate = deaths(after, first + row, waiting, row, j, strides, death_rates)
            mu = service_rates[j]
            after[first + row, j] = (mu * value + inflow) / (mu + rate + decay_rate)
