"""The best order of the cases: every order of a small day, and a local search beyond."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from sdp.problems._core.deadline import Deadline
from sdp.problems.appointments._convex import Goal
from sdp.problems.appointments._day import Day, Lineup
from sdp.problems.appointments._rules import ORDER_RULES, ordered_by
from sdp.problems.appointments._solvers.optimum import (
    Optimum,
    Settings,
    descend,
    first_guess,
    optimum,
    solved,
)

Order = tuple[int, ...]

# By whether the cost is smooth: the orders of seven cases, and of six.
_MOST_ORDERS = {True: 5040, False: 720}
# Orders tried in a local search, times the square of the number of cases.
_LOCAL_EFFORT = {True: 200_000, False: 50_000}
_LOCAL_GAIN = 1e-5


def best_order(day: Day, settings: Settings, exhaustive: bool | None) -> tuple[Optimum, bool]:
    """The best schedule found, and whether every order was ruled out."""
    if day.delay_is_free:
        cases = range(day.size)
        bounded_first = sorted(
            cases, key=lambda i: (math.isinf(day.quantile(i, 1)), not day.waiting[i])
        )
        return solved(Lineup(day, day.placing.arranged(bounded_first)), settings), True
    kinds = _kinds(day)
    movable = tuple(
        case for case in range(day.size) if case not in (day.placing.first, day.placing.last)
    )
    if exhaustive is None:
        repeats = math.prod(map(math.factorial, Counter(kinds[case] for case in movable).values()))
        exhaustive = math.factorial(len(movable)) // repeats <= _MOST_ORDERS[day.smooth]
    by_rule = list(dict.fromkeys(ordered_by(rule, day) for rule in ORDER_RULES))
    # A good order at the outset lets the others be dismissed on a coarse grid. Half of the time is
    # kept for its start times.
    halfway = Deadline(settings.deadline.remaining / 2)
    best = solved(Lineup(day, _local_search(day, by_rule, kinds, halfway)), settings)
    first = [kinds[case] for case in best.lineup.order]
    for order in _allowed_orders(day, kinds, movable) if exhaustive else by_rule:
        cutoff = best.cost - day.allowed_error(best.cost, _tie(best, settings))
        if cutoff <= 0:
            return best, True
        if [kinds[case] for case in order] == first:
            continue
        lineup = Lineup(day, order)
        rival = optimum(lineup, settings, best.guess_for(lineup), cutoff)
        if settings.deadline.passed:
            return best, False
        if rival is not None and rival.cost < cutoff:
            best = rival
        elif rival is not None and rival.gap > day.allowed_error(rival.cost, settings.tolerance):
            exhaustive = exhaustive and rival.cost - rival.gap >= cutoff
    return best, exhaustive


def _tie(best: Optimum, settings: Settings) -> float:
    """The relative difference below which two orders cannot be told apart."""
    exact = best.lineup.day.can_be_exact(best.lineup.span(best.allowances))
    return 1e-9 if exact else settings.tolerance


def _kinds(day: Day) -> list[int]:
    """For each case, the first case that it could swap with to no effect."""
    marks = []
    for case, law in enumerate(day.laws[: day.size]):
        if day.scenarios is not None:
            shape = day.scenarios[:, case]
        elif law.law is None:
            shape = np.append(law.atoms, law.weights)
        else:
            shape = np.append(law.quantile(np.linspace(0.001, 0.999, 15)), [law.mean, law.sd])
        fixed = case in (day.placing.first, day.placing.last)
        ties = case if fixed else day.placing.surgeons[case : case + 1]
        marks.append((day.waiting[case], shape.tobytes(), ties))
    return [marks.index(mark) for mark in marks]


def _allowed_orders(day: Day, kinds: Sequence[int], movable: Order) -> Iterator[Order]:
    first, last = ([] if case is None else [case] for case in (day.placing.first, day.placing.last))
    for middle in _distinct_orders(kinds, movable):
        order = (*first, *middle, *last)
        if day.placing.arranged(order) == order:
            yield order


def _distinct_orders(kinds: Sequence[int], left: Order) -> Iterator[Order]:
    if not left:
        yield ()
    for first in {kinds[case]: case for case in reversed(left)}.values():
        for rest in _distinct_orders(kinds, tuple(case for case in left if case != first)):
            yield (first, *rest)


def _local_search(
    day: Day, starts: Sequence[Order], kinds: Sequence[int], deadline: Deadline
) -> Order:
    """Move and swap cases while that helps, judged on the coarsest grid."""
    lineup = Lineup(day, starts[0])
    guess = first_guess(lineup)
    evaluator = next(lineup.evaluators(guess))
    best = Optimum(lineup, guess, math.inf, 0, math.inf)
    gain = _LOCAL_GAIN * lineup.tangent(evaluator, guess).value
    tried: set[Order] = set()

    def improves(order: Order) -> bool:
        nonlocal best
        order = day.placing.arranged(order)
        pattern = tuple(kinds[case] for case in order)
        if pattern in tried:
            return False
        tried.add(pattern)
        lineup = Lineup(day, order)
        cutoff = best.cost - gain
        goal = Goal(gain, cutoff, deadline)
        allowances, cost, _ = descend(lineup, evaluator, best.guess_for(lineup), goal)
        if cost < cutoff:
            best = Optimum(lineup, allowances, cost, 0, cost)
        return cost < cutoff

    for order in starts:
        improves(order)
    budget = _LOCAL_EFFORT[day.smooth] / len(kinds) ** 2
    moves = _moves(len(kinds))
    fruitless = 0
    for move in itertools.cycle(moves):
        if fruitless == len(moves) or len(tried) > budget or deadline.passed:
            break
        fruitless = 0 if improves(tuple(best.lineup.order[move].tolist())) else fruitless + 1
    return tuple(best.lineup.order.tolist())


def _moves(n: int) -> list[np.ndarray]:
    """Rearrangements: of neighbours first, then of the last case, then by distance."""
    pairs = sorted(
        itertools.combinations(range(n), 2),
        key=lambda pair: 1.5 if pair[1] == n - 1 else pair[1] - pair[0],
    )
    moves = []
    for i, j in pairs:
        between = range(i + 1, j)
        for middle in dict.fromkeys([(*between, j, i), (j, i, *between), (j, *between, i)]):
            moves.append(np.array([*range(i), *middle, *range(j + 1, n)]))
    return moves
