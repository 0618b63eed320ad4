"""The two exact verbs: find the best policy, or the value of a given one."""

from __future__ import annotations

import numbers
from typing import Any

from sdp._lowering.stages import ModelStages
from sdp._model.model import Model, spec_of
from sdp._results.solution import Solution
from sdp._solvers.backward import backward_induction
from sdp._solvers.cut_tails import warn_of_cut_tails
from sdp._solvers.policy import Policy
from sdp._solvers.stationary import solve_for_ever
from sdp._support.errors import ModelError
from sdp._support.threads import thread_count


def solve(
    model: Model,
    *,
    keep_values: bool = True,
    memory: float | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    tolerance: float = 1e-9,
) -> Solution:
    """Find the optimal policy and its value, for every stage and state.

    A finite horizon is solved exactly by backward induction, and an infinite one by policy
    iteration.

    Parameters
    ----------
    model : Model
        The model to solve.
    keep_values : bool, optional
        If false, keep the values of stage 0 only. Actions are always kept.
    memory : float, optional
        The budget in bytes, which by default is three quarters of the machine's memory. A table
        that does not fit is computed in blocks as it is used. A model whose states do not fit is
        refused.
    threads : int, optional
        How many threads to use for large steps. By default there is one for each core. The result
        does not depend on it.
    progress : bool, optional
        Whether to draw a progress bar. By default a long solve draws one in a terminal or a
        notebook.
    tolerance : float, optional
        For an infinite horizon, the largest error to accept, relative to the largest value or to
        the gain. It is 1e-9 by default. If it is not reached, there is a warning.

    Returns
    -------
    Solution
        The optimal policy and its values.

    Raises
    ------
    ModelError
        A function fails or leaves a domain, the states do not fit in memory, a total diverges, or a
        long-run average depends on the start.

    Examples
    --------
    >>> import math, sdp
    >>> search = sdp.Model(
    ...     horizon=math.inf,
    ...     discount=0.9,
    ...     state={"seeking": [True]},
    ...     steps=[
    ...         sdp.Chance({"wage": {1: 0.5, 3: 0.5}}),
    ...         sdp.Decide(
    ...             {"accept": [False, True]},
    ...             reward=lambda wage, accept: 10 * wage * accept,
    ...             stop=lambda accept: accept,
    ...         ),
    ...     ],
    ... )
    >>> best = sdp.solve(search)
    >>> round(best.value(seeking=True), 4), best.action(seeking=True, wage=1)
    (27.2727, {'accept': False})
    """
    return _solved(model, None, keep_values, memory, threads, progress, tolerance)


def evaluate(
    model: Model,
    policy: Any,
    *,
    keep_values: bool = True,
    memory: float | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    tolerance: float = 1e-9,
) -> Solution:
    """Find the exact value of a given policy, for every stage and state.

    Parameters
    ----------
    model : Model
        The model to run the policy on.
    policy : Solution, ThresholdTable, callable or mapping
        A `Solution`, which may be that of another model with the same names, or a table from
        `sdp.policies.thresholds`. It may also be a function whose arguments are matched by name
        like a model's, and which returns the choice, or a mapping or tuple of several. Finally it
        may map each choice's name to any of those or to a constant, and each then sees the state as
        it stands at its own step.
    keep_values : bool, optional
        If false, keep the values of stage 0 only.
    memory : float, optional
        The budget in bytes, as for `solve`.
    threads : int, optional
        How many threads to use, as for `solve`.
    progress : bool, optional
        Whether to draw a progress bar, as for `solve`.
    tolerance : float, optional
        For an infinite horizon, the largest relative error to accept, as for `solve`.

    Returns
    -------
    Solution
        The policy's actions and their values.

    Raises
    ------
    ModelError
        The policy picks a choice that is not allowed, or the model has a fault that `solve` would
        report.

    Examples
    --------
    >>> import sdp
    >>> step = sdp.Decide({"work": range(4)}, reward=lambda work: 4 * work - work**2)
    >>> week = sdp.Model(horizon=5, state={"s": [0]}, steps=[step])
    >>> sdp.evaluate(week, lambda t: 1 if t == 4 else 3).value(0, s=0)
    15.0
    """
    return _solved(model, Policy(model, policy), keep_values, memory, threads, progress, tolerance)


def _solved(
    model: Model,
    policy: Policy | None,
    keep_values: bool,
    memory: float | None,
    threads: int | None,
    progress: bool | None,
    tolerance: float,
) -> Solution:
    spec, threads = spec_of(model), thread_count(threads)
    if not isinstance(tolerance, numbers.Real) or not 0 < tolerance < 1:
        raise ModelError(f"tolerance must lie between 0 and 1, such as 1e-6, not {tolerance!r}.")
    stages = ModelStages(spec, memory, keep_values)
    if spec.stationary:
        record = solve_for_ever(stages, policy, float(tolerance), threads, progress)
    else:
        record = backward_induction(stages, policy, keep_values, threads, progress)
    warn_of_cut_tails(stages, record)
    stages.scope.memo.clear()
    return Solution(record)
