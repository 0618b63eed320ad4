"""Several policies in one table."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from sdp import Model, evaluate, simulate, solve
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
    """Several policies side by side, best first.

    Values are exact, and gaps are to the optimum, which gets a row of its own. With `runs`, the
    policies are simulated on common random numbers instead, and gaps are to the best of them. In a
    model of the long-run average, a value is the cost or reward of one stage.

    Args:
        model: The model in which to follow them.
        policies: Each policy by its name.
        start: The state at stage 0.
        runs: How many times to simulate each; by default they are evaluated exactly.
        seed: For the random numbers of a simulation.
        stages: How many stages to simulate. An infinite horizon needs it.

    Returns:
        A table of `policy`, `value`, `gap` and `gap_percent`; with `runs`, also `stderr` and
        `gap_stderr`.

    Example:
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
    average = getattr(model, "average", False)
    length: dict[str, Any] = {} if stages is None else {"stages": whole_number(stages, "stages", 1)}

    def worth(solution: Any) -> float:
        return solution.gain if average else solution.value(0, **start)

    results: dict[str, Any] = {}
    for name, policy in policies.items():
        try:
            if runs is None:
                results[name] = worth(evaluate(model, policy, keep_values=False))
            else:
                results[name] = simulate(model, policy, start=start, runs=runs, seed=seed, **length)
        except ModelError as error:
            raise ModelError(f"Policy {name!r}: {error}") from error
    sign = -1 if model.maximise else 1
    if runs is None:
        best = worth(solve(model, keep_values=False))
        if gap_between(results.get("optimal", math.inf), best, sign)["gap"]:
            results = {free_name("optimal", results): best, **results}
        rows = [{"policy": n, "value": v, **gap_between(v, best, sign)} for n, v in results.items()]
    else:
        leader = min(results.values(), key=lambda result: sign * result.mean)
        unit = length["stages"] if average else 1
        rows = [
            {
                "policy": name,
                "value": result.mean / unit,
                "stderr": result.stderr / unit,
                **gap_between(result.mean / unit, leader.mean / unit, sign),
                "gap_stderr": standard_error(result.totals - leader.totals) / unit,
            }
            for name, result in results.items()
        ]
    return Table(sorted(rows, key=lambda row: row["gap"]))
