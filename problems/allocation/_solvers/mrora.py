"""The paper's mixed-integer program for the robust problem (section 6), and its budget rule.

MRORA dualises a relaxation of the adversary's problem, so its objective is an upper bound on the
worst case of its plan. With the price of budget fixed at a, in units of time, it is budget * a plus
the cost of the plan when each block takes low + max(high - low - a, 0).
"""

from __future__ import annotations

import numpy as np

from sdp.problems._core.deadline import Deadline
from sdp.problems.allocation import _rules
from sdp.problems.allocation._model import Rooms, beats
from sdp.problems.allocation._solvers import highs as _highs
from sdp.problems.allocation._solvers import subsets as _subsets
from sdp.problems.allocation._worst_case import Worst

_STARTING_PRICES = 13
_STARTING_STEPS = 2e7


def solve(objective: Worst, deadline: Deadline) -> tuple[Rooms, float, float]:
    """A plan, MRORA's objective for it, and a lower bound that is equal if the plan is MRORA's."""
    prices = np.quantile(np.append(objective.spread, 0), np.linspace(0, 1, _STARTING_PRICES))
    starts = [_plan_at_price(objective, price, deadline) for price in np.unique(prices)]
    claim, rooms = min((claimed_cost(objective, start), start) for start in starts)
    bound = min(objective.floors.values())
    counts = objective.counts_within(claim)
    if not beats(bound, claim):
        return rooms, claim, claim
    if not _highs.fits(objective, counts):
        return rooms, claim, bound
    found, floor, finished = _program(objective, counts, claim).solve(deadline)
    if found and not beats(claim, claimed_cost(objective, found)):
        rooms, claim = found, claimed_cost(objective, found)
    return rooms, claim, claim if finished else min(max(bound, floor), claim)


def claimed_cost(objective: Worst, rooms: Rooms) -> float:
    """MRORA's objective for a plan: the least over the price of budget."""
    # It is convex and piecewise linear in the price, with a corner at each spread and wherever a
    # room's padded load meets the session.
    spreads = np.unique(np.append(objective.spread, 0))
    padded = np.array([objective.padded(spread) for spread in spreads])
    excesses = [padded[:, room].sum(axis=1) - objective.suite.session for room in rooms]
    meetings = [np.interp(0, excess[::-1], spreads[::-1]) for excess in excesses]
    prices = np.append(spreads, meetings)
    overtime = sum(np.maximum(np.interp(prices, spreads, excess), 0) for excess in excesses)
    return objective.price(len(rooms), float(np.min(objective.usable_budget * prices + overtime)))


def _plan_at_price(objective: Worst, price: float, deadline: Deadline) -> Rooms:
    """A plan to narrow the number of rooms with, and to fall back on if time runs out."""
    fixed = _rules.on_means(objective.suite, objective.padded(price))
    rooms = _rules.best_over_counts(fixed)
    if _subsets.steps(fixed) > _STARTING_STEPS:
        return rooms
    return _subsets.solve(fixed, rooms, deadline) or rooms


def _program(objective: Worst, counts: range, ceiling: float) -> _highs.Assignment:
    """Equations 40 and 41, with alpha, kappa and gamma in units of time.

    Equation 40 is summed over the rooms, with kappa held at zero outside a block's own. The best
    value of each plan is unchanged, and the linear relaxation is much tighter.
    """
    program = _highs.Assignment(objective, counts, ceiling)
    low, spread = objective.low / program.time_unit, objective.spread / program.time_unit
    price = objective.suite.overtime * program.time_unit
    alpha = program.variables(1, objective.usable_budget * price)
    kappa = program.variables(program.placed.size, 0).reshape(program.placed.shape)
    for block, choices in enumerate(program.placed):
        program.require([(alpha, 1), (kappa[block], 1)], at_least=spread[block])
        for excess, placed in zip(kappa[block], choices):
            program.require([(excess, 1), (placed, -spread[block])], at_most=0)
    for excesses, placed, opened in zip(kappa.T, program.placed.T, program.opened):
        gamma = program.variables(1, price)
        terms = [(excesses, 1), (placed, low), (opened, -_highs.SCALE), (gamma, -1)]
        program.require(terms, at_most=0)
    return program
