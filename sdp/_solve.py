"""Backward induction, for the best policy or for a given one."""

from __future__ import annotations

from typing import Any

import numpy as np

from sdp._backup import back_up, discounted
from sdp._errors import ModelError
from sdp._model import Model
from sdp._policy import Policy
from sdp._progress import Progress
from sdp._solution import Solution
from sdp._space import decisions
from sdp._stages import ModelStages
from sdp._threads import thread_count
from sdp._walk import follow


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
    horizon, places = model.horizon, range(len(model._steps) - 1, -1, -1)
    runs = {run[-1]: run for run in decisions(model._steps)}
    values = np.empty((horizon + 1 if keep_values else 1, stages.state.size))
    choices: list[dict[int, np.ndarray]] = [{} for _ in range(horizon)]
    values[-1] = after = stages.terminal_costs()
    with Progress("Solving", horizon * len(places), progress) as bar:
        for t in reversed(range(horizon)):
            stage, after = stages[t], discounted(after, model.discount)
            for place in places:
                if policy is None or not stage[place].decides:
                    after, choice = back_up(stage[place], after, threads)
                    if choice is not None:
                        choices[t][place] = choice
                elif place in runs:
                    after, chosen = follow(
                        stage, runs[place], t, stages.scope, policy.options, after
                    )
                    choices[t].update(chosen)
                bar.advance()
            if keep_values or t == 0:
                values[t] = after
    if not values.min() > -np.inf:
        raise ModelError("The values overflow a float. Scale the payoffs, or the discount, down.")
    stages.scope.memo.clear()
    return Solution(stages, values, choices, optimal=policy is None, stepwise=policy is None)
