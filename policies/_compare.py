"""Several policies in one table."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from sdp import Model, evaluate, simulate, solve
from sdp._interface import checked_start
from sdp._support.errors import ModelError
from sdp._support.estimates import gap_between, standard_error
from sdp._support.frame import Table, free_name


def compare(
    model: Model,
    policies: Mapping[str, Any],
    *,
    start: Mapping[str, Any],
    runs: int | None = None,
    seed: int = 0,
) -> Table:
    """Each policy's value from `start`, best first, with its `gap` and `gap_percent`.

    Values are exact, and gaps are to the optimum, which gets a row of its own. With `runs`, the
    policies are simulated on common random numbers instead, and gaps are to the best of them.
    """
    checked_start(model, start)
    if not isinstance(policies, Mapping) or not policies:
        raise ModelError("policies must map names to policies, such as {'greedy': rule}.")
    results: dict[str, Any] = {}
    for name, policy in policies.items():
        try:
            if runs is None:
                results[name] = evaluate(model, policy, keep_values=False).value(0, **start)
            else:
                results[name] = simulate(model, policy, start=start, runs=runs, seed=seed)
        except ModelError as error:
            raise ModelError(f"Policy {name!r}: {error}") from error
    sign = -1 if model.maximise else 1
    if runs is None:
        best = solve(model, keep_values=False).value(0, **start)
        if gap_between(results.get("optimal", math.inf), best, sign)["gap"]:
            results = {free_name("optimal", results): best, **results}
        rows = [{"policy": n, "value": v, **gap_between(v, best, sign)} for n, v in results.items()]
    else:
        leader = min(results.values(), key=lambda result: sign * result.mean)
        rows = [
            {
                "policy": name,
                "value": result.mean,
                "stderr": result.stderr,
                **gap_between(result.mean, leader.mean, sign),
                "gap_stderr": standard_error(result.totals - leader.totals),
            }
            for name, result in results.items()
        ]
    return Table(sorted(rows, key=lambda row: row["gap"]))
