"""Exponential times with any rewards: differential equations, solved backward in time.

    V(n, t) = max_j R_j(t) + W_j(n - e_j, t),
    -dW_j(q)/dt = mu_j V(q) + sum_i q_i r_i W_j(q - e_i) - (mu_j + q.r) W_j(q).

The inflow, the first two terms on the right, is taken as linear over a step and integrated exactly.
That is stable and of second order, and explicit because inflow comes only from smaller states.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np

from sdp._support.kernel import kernel
from sdp.problems.triage._inputs import Incident
from sdp.problems.triage._solvers.values import deaths, state_value


def sweep(
    incident: Incident, times: np.ndarray, plans: Iterable[np.ndarray]
) -> Iterator[tuple[float, np.ndarray]]:
    """Each time from last to first, with W then: (states, K), overwritten at the next step."""
    after = np.zeros((incident.states, len(incident.classes)))
    inflows = np.zeros_like(after)
    steps = np.append(np.diff(times), 0)
    for time, step, rewards, plan in zip(
        times[::-1], steps[::-1], incident.rewards(times[::-1]), plans
    ):
        _step_back(
            after,
            inflows,
            step,
            incident.waiting,
            incident.strides,
            rewards,
            plan,
            incident.service_rates,
            incident.death_rates,
        )
        yield time, after


def cost(incident: Incident, times: np.ndarray) -> tuple[float, float]:
    """Rough seconds and bytes for a sweep."""
    entries = incident.states * len(incident.classes)
    return len(times) * (1e-5 + 2e-8 * entries), 64 * entries


@kernel(error_model="numpy")
def _step_back(
    after: np.ndarray,
    inflows: np.ndarray,
    step: float,
    waiting: np.ndarray,
    strides: np.ndarray,
    rewards: np.ndarray,
    plan: np.ndarray,
    service_rates: np.ndarray,
    death_rates: np.ndarray,
) -> None:
    for state in range(len(waiting)):
        value = state_value(after, 0, state, waiting, strides, rewards, plan)
        for j in range(len(strides)):
            inflow, rate = deaths(after, state, waiting, state, j, strides, death_rates)
            inflow, rate = inflow + service_rates[j] * value, rate + service_rates[j]
            if step:
                left = -math.expm1(-rate * step)
                later_share = left / (rate * step) - (1 - left)
                gained = (left - later_share) * inflow + later_share * inflows[state, j]
                after[state, j] = (1 - left) * after[state, j] + gained / rate
            inflows[state, j] = inflow
