"""Which method looks for the optimum: an exact one where it fits, else a search with a bound."""

from __future__ import annotations

from sdp.problems._core.deadline import Deadline
from sdp.problems.allocation import _rules
from sdp.problems.allocation._model import Expected, Found, Rooms, beats
from sdp.problems.allocation._solvers import annealing as _annealing
from sdp.problems.allocation._solvers import columns as _columns
from sdp.problems.allocation._solvers import robust as _robust
from sdp.problems.allocation._solvers import subsets as _subsets
from sdp.problems.allocation._worst_case import Worst

# Up to the first size an exact program runs at once. Up to the second it follows a search that
# has proved nothing.
_QUICK_STEPS = 2e9
_MOST_STEPS = 1.2e10
# Slower than most machines: a program that might miss the deadline waits until there is a plan.
_STEPS_PER_SECOND = 2e8


def optimum(objective: Expected | Worst, deadline: Deadline) -> Found:
    """A plan that is proved best, or else the best found, with a lower bound."""
    steps = _robust.steps(objective) if isinstance(objective, Worst) else _subsets.steps(objective)
    if steps <= min(_QUICK_STEPS, _STEPS_PER_SECOND * deadline.remaining):
        found = _judged(objective, _rules.best_over_counts(objective))
        if isinstance(objective, Worst) and not found.proved:
            # Branching gains much from a good plan to prune with.
            found = local_search(objective, deadline)
    else:
        found = local_search(objective, deadline)
    if found.proved or steps > _MOST_STEPS or deadline.passed:
        return found
    if isinstance(objective, Worst):
        exact = _robust.solve(objective, found.rooms, deadline)
        return exact if exact.proved else Found(exact.rooms, found.bound)
    rooms = _subsets.solve(objective, found.rooms, deadline)
    return Found(rooms, proved=True) if rooms else found


def local_search(objective: Expected | Worst, deadline: Deadline) -> Found:
    """Improve on LPT, with fewer and then more rooms while that pays, and bound the gap."""
    best = _annealing.improve(objective, _rules.best_over_counts(objective), deadline)
    first, cost = len(best), objective.cost(best)
    for direction in (-1, 1):
        count = first + direction
        while count in objective.counts and beats(objective.floors[count], cost):
            start = _rules.longest_first(objective.means, count)
            rooms = _annealing.improve(objective, start, deadline)
            if not beats(objective.cost(rooms), cost):
                break
            best, cost, count = rooms, objective.cost(rooms), count + direction
    if isinstance(objective, Worst):
        return _judged(objective, best)
    return _judged(objective, *_columns.tighten(objective, best, deadline))


def _judged(objective: Expected | Worst, rooms: Rooms, bound: float | None = None) -> Found:
    bound = min(objective.floors.values()) if bound is None else bound
    return Found(rooms, bound, proved=not beats(bound, objective.cost(rooms)))
