"""Backward induction, for the best policy or for a given one."""

from __future__ import annotations

from typing import Any

import numpy as np

from sdp._bellman.backup import back_up, back_up_horizon, discounted
from sdp._bellman.walk import follow
from sdp._lowering.stages import ModelStages
from sdp._model.model import Model
from sdp._model.states import decisions
from sdp._results.solution import Solution
from sdp._solvers.policy import Policy
from sdp._support.errors import ModelError
from sdp._support.progress import Progress
from sdp._support.threads import thread_count

_LONG_HORIZON = 10


def solve(
    model: Model,
    *,
    keep_values: bool = True,
    memory: float | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Solution:
    """The optimal policy and its value, exactly, for every stage and state.

    Args:
        model: What to solve.
        keep_values: If false, keep the values of stage 0 only. Actions are always kept.
        memory: The budget in bytes; by default three quarters of the machine's. A table that does
            not fit is computed in blocks as it is used. States that do not fit are refused.
        threads: How many to use for large steps; by default one for each core. The result does
            not depend on it.
        progress: Whether to draw a bar; by default on long solves, in a terminal or a notebook.
    """
    return _backward(checked(model), None, keep_values, memory, threads, progress)


def evaluate(
    model: Model,
    policy: Any,
    *,
    keep_values: bool = True,
    memory: float | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Solution:
    """The exact value of `policy`, for every stage and state. The options are those of `solve`.

    A policy is one of:

    - a `Solution`, also of another model with the same names;
    - a table from `sdp.policies.thresholds`;
    - a function, whose arguments are matched by name like a model's. It returns the choice, or a
      mapping or tuple of several;
    - a mapping from each choice's name to any of those, or to a constant. Each sees the state as
      it stands at its own step.
    """
    rule = Policy(checked(model), policy)
    return _backward(model, rule, keep_values, memory, threads, progress)


def checked(model: Any) -> Model:
    if not isinstance(model, Model):
        hint = " Call its model() first." if hasattr(model, "model") else ""
        raise ModelError(f"Expected an sdp.Model, not a {type(model).__name__}.{hint}")
    return model


def _backward(
    model: Model,
    policy: Policy | None,
    keep_values: bool,
    memory: float | None,
    threads: int | None,
    progress: bool | None,
) -> Solution:
    threads = thread_count(threads)
    stages = ModelStages(model, memory, keep_values)
    values = np.empty((model.horizon + 1 if keep_values else 1, stages.state.size))
    values[-1] = stages.terminal_costs()
    choices = None
    if policy is None and len(values) > _LONG_HORIZON and not stages.timed and not progress:
        choices = back_up_horizon(stages[0], model.discount, values)
    if choices is None:
        with Progress("Solving", model.horizon * len(model._steps), progress) as bar:
            choices = _step_by_step(stages, policy, values, threads, bar)
    if not values.min() > -np.inf:
        raise ModelError("The values overflow a float. Scale the payoffs, or the discount, down.")
    stages.scope.memo.clear()
    return Solution(stages, values, choices, optimal=policy is None, stepwise=policy is None)


def _step_by_step(
    stages: ModelStages, policy: Policy | None, values: np.ndarray, threads: int, bar: Progress
) -> list[dict[int, np.ndarray]]:
    """Fill `values` from its last row, which holds the terminal costs. Gives the choices."""
    choices: list[dict[int, np.ndarray]] = [{} for _ in range(stages.horizon)]
    after, spare = values[-1], None
    for t in reversed(range(stages.horizon)):
        stage, after = stages[t], discounted(after, stages.discount)
        runs = {} if policy is None else {run[-1]: run for run in decisions(stage)}
        for place in reversed(range(len(stage))):
            if policy is None or not stage[place].decides:
                before, choice = back_up(stage[place], after, threads, spare)
                after, spare = before, None if after.base is values else after
                if choice is not None:
                    choices[t][place] = choice
            elif place in runs:
                after, chosen = follow(stage, runs[place], t, stages.scope, policy.options, after)
                choices[t].update(chosen)
            bar.advance()
        if t < len(values):
            values[t] = after
    return choices
