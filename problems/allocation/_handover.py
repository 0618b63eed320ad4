"""One room of a plan as the appointment problem."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

from sdp._support.errors import ModelError
from sdp.problems.allocation._inputs import Block, has_law
from sdp.problems.allocation._instance import Instance
from sdp.problems.appointments import Appointments


def appointments(problem: Instance, names: Sequence[str], fields: dict[str, Any]) -> Appointments:
    positions = [problem.names.index(name) for name in names]
    inherited: dict[str, Any] = {"overtime": problem.overtime, "shift_end": problem.session}
    inherited["turnover"] = problem.turnover
    if problem.scenarios is None:
        inherited["cases"] = [case for i in positions for case in _cases(problem.blocks[i])]
    else:
        inherited["cases"] = [{"name": name} for name in names]
        inherited["scenarios"] = problem.scenarios[:, positions]
    return Appointments(**{**inherited, **fields})


def _cases(block: Block) -> list[dict[str, Any]]:
    """A case for each procedure of the block, or else one for all of it."""
    if not has_law(block):
        raise ModelError(
            f"Start times need distributions, and block {block.name!r} has only limits. Evaluate "
            "this plan in a problem that has them, and hand over a room of that result."
        )
    parts = block.duration.parts
    if not parts:
        return [{"name": block.name, "duration": block.duration}]
    totals = Counter(procedure for procedure, _ in parts)
    seen: Counter[str] = Counter()
    cases = []
    for procedure, law in parts:
        seen[procedure] += 1
        repeat = f" ({seen[procedure]})" if totals[procedure] > 1 else ""
        cases.append({"name": f"{block.name}: {procedure}{repeat}", "duration": law})
    return cases
