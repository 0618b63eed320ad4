"""Backward induction: V_T is the terminal cost, and V_t is the Bellman backup of V_(t+1)."""

from __future__ import annotations

import numpy as np

from sdp._lowering.stages import ModelStages
from sdp._results.record import Record
from sdp._solvers.policy import Policy
from sdp._solvers.small_stages import all_at_once
from sdp._solvers.stage_backup import StageBackup
from sdp._support.progress import Progress


def backward_induction(
    stages: ModelStages,
    policy: Policy | None,
    keep_values: bool,
    threads: int,
    progress: bool | None,
) -> Record:
    horizon, best = stages.count, policy is None
    values = np.empty((horizon + 1 if keep_values else 1, stages.state.size))
    with Progress("Solving", horizon * len(stages.steps), progress) as bar:
        values[-1] = stages.terminal_costs()
        choices = all_at_once(stages, values, threads, bar) if best else None
        if choices is None:
            bellman, last = StageBackup(stages, policy, threads, bar), len(values) - 1
            for t in reversed(range(horizon)):
                values[min(t, last)] = bellman(t, values[min(t + 1, last)], stages.discount)
            bellman.spreading.report(values)
            choices = bellman.choices
    return Record(stages, values, choices, optimal=best, stepwise=best)
