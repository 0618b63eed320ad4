"""Several policies in one table."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from sdp import Model, Solution, evaluate, simulate, solve
from sdp._interface import checked_start
from sdp._support.errors import ModelError, whole_number
from sdp._support.estimates import gap_between, standard_error
from sdp._support.frame import Table, free_name


def compare(
    model: Model,
    policies: Mapping[str, Any],
    *,
    start: Mapping[str, Any],
    runs: int | None = None,
    seed: int = 0,
    stages: int | None = None,
) -> Table:
    """Set several policies side by side, with the best first.

    By default each policy is evaluated exactly, and its gap is to the optimum, which gets a row of
    its own. With `runs`, the policies are simulated on common random numbers instead, and the gaps
    are to the best of them.

    In a model of the long-run average, a value is the cost or reward of one stage. In a model with
    a measure of risk, an exact value includes that measure, but a simulated one is a plain mean.

    Parameters
    ----------
    model : Model
        The model in which to follow the policies.
    policies : mapping
        Each policy by its name, in any form that `evaluate` takes.
    start : mapping
        The value of each state variable at stage 0.
    runs : int, optional
        How many times to simulate each policy. Use it for a model that is too large to solve.
    seed : int, optional
        The seed of a simulation's random numbers. It is 0 by default.
    stages : int, optional
        For an infinite horizon, how many stages each run lasts. Nothing after them is counted.

    Returns
    -------
    Table
        A DataFrame with the columns `policy`, `value`, `gap` and `gap_percent`. A simulation adds
        the standard errors `stderr` and `gap_stderr`.

    Examples
    --------
    >>> import sdp
    >>> order = sdp.Decide({"order": range(4)}, cost=lambda order: 4 + abs(order - 2))
    >>> model = sdp.Model(horizon=1, state={"x": [0]}, steps=[order])
    >>> compare(model, {"never": {"order": 0}}, start={"x": 0})
        policy  value  gap  gap_percent
    0  optimal    4.0  0.0          0.0
    1    never    6.0  2.0         50.0
    """
    checked_start(model, start)
    if not isinstance(policies, Mapping) or not policies:
        raise ModelError("policies must map names to policies, such as {'greedy': rule}.")
    if stages is not None and runs is None:
        raise ModelError("stages is the length of a simulation. Give runs too, or leave it out.")
    if runs is not None and stages is None and model.horizon == math.inf:
        raise ModelError("The horizon is infinite, so say how many stages to simulate: stages=.")
    if stages is not None:
        stages = whole_number(stages, "stages", 1)
    results: dict[str, Any] = {}
    for name, policy in policies.items():
        try:
            if runs is None:
                results[name] = _worth(evaluate(model, policy, keep_values=False), start)
            else:
                results[name] = simulate(
                    model, policy, start=start, runs=runs, seed=seed, stages=stages
                )
        except ModelError as error:
            raise ModelError(f"Policy {name!r}: {error}") from error
    sign = -1 if model.maximise else 1
    if runs is None:
        rows = _exact_rows(results, _worth(solve(model, keep_values=False), start), sign)
    else:
        rows = _simulated_rows(results, stages if stages and model.average else 1, sign)
    return Table(sorted(rows, key=lambda row: row["gap"]))


class _Worth(NamedTuple):
    value: float
    error: float


def _worth(solution: Solution, start: Mapping[str, Any]) -> _Worth:
    value = solution.value(0, **start)
    # The gain holds only for the states from which the process can go on for ever.
    averaged = solution.gain is not None and math.isfinite(value)
    return _Worth(solution.gain or 0.0 if averaged else value, solution.error)


def _exact_rows(results: dict[str, _Worth], best: _Worth, sign: int) -> list[dict[str, Any]]:
    def gaps(own: _Worth) -> dict[str, float]:
        # A difference within the error bounds of an infinite horizon is no gap.
        alike = abs(own.value - best.value) <= own.error + best.error < math.inf
        return gap_between(best.value if alike else own.value, best.value, sign)

    if "optimal" not in results or gaps(results["optimal"])["gap"]:
        results = {free_name("optimal", results): best, **results}
    return [{"policy": name, "value": own.value, **gaps(own)} for name, own in results.items()]


def _simulated_rows(results: dict[str, Any], unit: int, sign: int) -> list[dict[str, Any]]:
    leader = min(results.values(), key=lambda result: sign * result.mean)
    return [
        {
            "policy": name,
            "value": result.mean / unit,
            "stderr": result.stderr / unit,
            **gap_between(result.mean / unit, leader.mean / unit, sign),
            "gap_stderr": standard_error(result.totals - leader.totals) / unit,
        }
        for name, result in results.items()
    ]
