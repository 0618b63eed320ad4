"""The named ways to make a plan."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

from sdp.problems._core.deadline import Deadline
from sdp.problems.allocation import _rules
from sdp.problems.allocation._instance import Instance
from sdp.problems.allocation._model import Expected, Found
from sdp.problems.allocation._solvers import l_shaped as _l_shaped
from sdp.problems.allocation._solvers import mrora as _mrora
from sdp.problems.allocation._solvers import search as _search


def run(policy: str, problem: Instance, deadline: Deadline) -> tuple[str, Found]:
    """The policy's plan, and the name to show it under."""
    found = METHODS[policy](problem, deadline)
    return "local-search" if policy == "optimal" and not found.proved else policy, found


def _optimal(problem: Instance, deadline: Deadline) -> Found:
    found = _search.optimum(problem.objective, deadline)
    if found.proved:
        return found
    note = f"The search for the optimum stopped without a proof: {deadline.why_stopped()}."
    return dataclasses.replace(found, notes=(note,))


def _local_search(problem: Instance, deadline: Deadline) -> Found:
    found = _search.local_search(problem.objective, deadline)
    if found.proved or not deadline.passed:
        return found
    note = f"The local search stopped early: {deadline.why_stopped()}."
    return dataclasses.replace(found, notes=(note,))


def _longest_first(problem: Instance, deadline: Deadline) -> Found:
    return Found(
        _rules.best_over_counts(_rules.on_means(problem.suite, problem.means + problem.padding))
    )


def _mean_value(problem: Instance, deadline: Deadline) -> Found:
    objective = _rules.on_means(problem.suite, problem.means + problem.padding)
    found = _search.optimum(objective, deadline)
    if found.proved:
        return found if problem.is_fixed else Found(found.rooms)
    note = (
        f"On the means, the mean-value plan costs {objective.cost(found.rooms):.6g} against a "
        f"lower bound of {found.bound:.6g}: {deadline.why_stopped()}."
    )
    return Found(found.rooms, min(problem.objective.floors.values()), notes=(note,))


def _robust_program(problem: Instance, deadline: Deadline) -> Found:
    rooms, claim, bound = _mrora.solve(problem.worst, deadline)
    source = ", by the paper's rule," if problem.budget is None else ""
    note = (
        f"With a budget of {problem.worst_budget:.4g}{source} MRORA bounds the worst-case cost "
        f"of its plan by {claim:.6g}."
    )
    if bound == claim:
        return Found(rooms, notes=() if problem.is_fixed else (note,))
    stopped = f"MRORA stopped with its own optimum as low as {bound:.6g}: {deadline.why_stopped()}."
    return Found(rooms, min(problem.objective.floors.values()), notes=(note, stopped))


def _decomposition(problem: Instance, deadline: Deadline) -> Found:
    assert isinstance(problem.objective, Expected)
    return _l_shaped.solve(problem.objective, deadline)


def _given(problem: Instance, deadline: Deadline) -> Found:
    return Found(problem.read_plan(problem.plan, "plan"))


METHODS: dict[str, Callable[[Instance, Deadline], Found]] = {
    "optimal": _optimal,
    "local-search": _local_search,
    "lpt": _longest_first,
    "mean-value": _mean_value,
    "mrora": _robust_program,
    "l-shaped": _decomposition,
    "given": _given,
}
