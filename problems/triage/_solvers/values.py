"""The step that all three solvers share: from what follows a choice to the value of a state.

`after[q, j]` is the reward still to come when class j has just entered treatment and the queue is
state q. Choosing j in state n is then worth R_j + after[n - e_j, j].

A plan, (states, K + 1), says how a state's value comes from those: a weight for each choice, then
a constant. A plan with no rows takes the best choice.
"""

from __future__ import annotations

import numpy as np

from sdp._support.kernel import kernel
from sdp.problems.triage._inputs import Incident

BEST = np.empty((0, 0))


def following(choices: np.ndarray, classes: int) -> np.ndarray:
    """The plan that makes `choices`."""
    plan = np.eye(classes + 1)
    plan[-1] = 0  # The row that NOBODY selects.
    return plan.take(choices, axis=0)


def assuming(values: np.ndarray, classes: int) -> np.ndarray:
    """The plan under which the states are worth `values`, whatever follows."""
    plan = np.zeros((len(values), classes + 1))
    plan[:, -1] = values
    return plan


def choice_values(
    incident: Incident, after: np.ndarray, rewards: np.ndarray, waiting: np.ndarray
) -> np.ndarray:
    """What each choice is worth for each row of counts: (B, K), meaningless where a count is 0."""
    queues = (waiting @ incident.strides)[:, None] - incident.strides
    return rewards + after[queues, np.arange(len(rewards))]


@kernel(forceinline=True)
def state_value(
    after: np.ndarray,
    first: int,
    row: int,
    waiting: np.ndarray,
    strides: np.ndarray,
    rewards: np.ndarray,
    plan: np.ndarray,
) -> float:
    """The value of state `first + row`, whose counts and plan are in that row."""
    value = plan[row, len(strides)] if len(plan) else 0.0
    for j in range(len(strides)):
        if waiting[row, j]:
            worth = rewards[j] + after[first + row - strides[j], j]
            value = value + plan[row, j] * worth if len(plan) else max(value, worth)
    return value


@kernel(forceinline=True)
def deaths(
    after: np.ndarray,
    state: int,
    waiting: np.ndarray,
    row: int,
    j: int,
    strides: np.ndarray,
    death_rates: np.ndarray,
) -> tuple[float, float]:
    """For exponential lifetimes: sum_i q_i r_i after[q - e_i, j], and the rate of deaths q.r."""
    inflow = rate = 0.0
    for i in range(len(strides)):
        if waiting[row, i]:
            inflow += waiting[row, i] * death_rates[i] * after[state - strides[i], j]
            rate += waiting[row, i] * death_rates[i]
    return inflow, rate
