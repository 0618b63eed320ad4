"""What each possible release day costs."""

from __future__ import annotations

import dataclasses

from sdp._support.estimates import gap_between, standard_error
from sdp._support.frame import Table
from sdp.problems.request_queue._inputs import Suite
from sdp.problems.request_queue._progress import phase
from sdp.problems.request_queue._simulation import total_costs
from sdp.problems.request_queue._solvers.study import Study, heuristics

_DEFAULT_RUNS = 2000  # every day meets the same arrivals, so the gaps need fewer runs than a value


def release_costs(suite: Suite, room: str | None, runs: int | None, seed: int) -> Table:
    rooms = slice(None) if room is None else suite.room_names.index(room)
    study = Study(suite, _DEFAULT_RUNS if runs is None else runs, seed)
    exact = study.exact and runs is None
    # Fitting shadow prices anew for each day would take minutes, and its noise would blur the gaps.
    fixed_rules = [name for name in heuristics(suite) if name != "shadow-price"]
    name = "optimal" if exact else study.best_rule(fixed_rules)[0]
    values, totals = [], []
    with phase("Release days", suite.stages, suite) as bar:
        for t in range(suite.stages):
            opens = suite.opens.copy()
            opens[rooms] = t
            changed = Study(dataclasses.replace(suite, opens=opens))
            if exact:
                values.append(changed.optimum(describe=False).value)
            else:
                totals.append(
                    total_costs(changed.suite, changed.rule(name).place, study.runs, study.seed)
                )
                values.append(float(totals[-1].mean()))
            bar.advance()
    best = values.index(min(values))
    table = Table(
        {"release_day": suite.stages - 1 - t, "value": value, **gap_between(value, values[best], 1)}
        for t, value in enumerate(values)
    )
    notes = []
    if not exact:
        table.insert(2, "stderr", [standard_error(costs) for costs in totals])
        table["gap_stderr"] = [standard_error(costs - totals[best]) for costs in totals]
        notes = [f"Simulated under {name}, over {study.runs:,} runs with seed {study.seed}."]
    table.attrs.update(policy=name, room=room, notes=notes)
    return table
