"""Figures from ever finer grids, until they are good enough."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sdp.problems._core.extrapolation import Halvings
from sdp.problems.appointments._day import Lineup
from sdp.problems.appointments._evaluators.lateness import Evaluator

# As a share of the day's work. A shorter wait is rounding, and is not counted in a chance.
_NO_WAIT = 1e-8


class Refinement:
    """A cost and the figures that go with it, as the grid's step is halved again and again.

    With continuous laws the error falls with the square of the step, and is extrapolated away
    (Richardson). `error` is the cost's: the last change, or the grid's own bound if that is less.
    """

    def __init__(self, lineup: Lineup, allowances: np.ndarray) -> None:
        self._lineup = lineup
        self._can_be_exact = lineup.day.can_be_exact(lineup.span(allowances))
        self._grids = Halvings()
        self._was_regular = False
        self._change = np.inf
        self.cost, self.figures, self.error = np.inf, np.empty(0), np.inf

    def add(self, evaluator: Evaluator, cost: float, figures: np.ndarray) -> None:
        bound = self._lineup.error_bound(evaluator)
        self._grids.add(cost, figures)
        best = self._grids.best(second_order=self._was_regular)
        change = abs(best[0] - self.cost)
        # Two grids can agree by luck, above all when samples fall between their points.
        if self._was_regular:
            estimate = max(change, min(self._change, bound) / 16)
        else:
            estimate = max(change, self._change, bound / 10)
        self.cost, self.figures, self.error = max(best[0], 0), best[1:], min(bound, estimate)
        self._was_regular, self._change = evaluator.regular, change

    def finished(self, tolerance: float) -> bool:
        if self._can_be_exact:
            return not self.error
        return self.error <= self._lineup.day.allowed_error(self.cost, tolerance)


class Outcome(NamedTuple):
    """A schedule's expected cost and its error; by position, the lateness and its chance."""

    cost: float
    error: float
    late: np.ndarray
    chance: np.ndarray


def outcome(lineup: Lineup, allowances: np.ndarray, tolerance: float) -> Outcome:
    refinement = Refinement(lineup, allowances)
    for evaluator in lineup.evaluators(allowances):
        late, chance, *_ = lineup.lateness(evaluator, allowances, _NO_WAIT * lineup.day.work)
        refinement.add(evaluator, lineup.cost(allowances, late), np.append(late, chance))
        if refinement.finished(tolerance):
            break
    late, chance = np.maximum(refinement.figures, 0).reshape(2, -1)
    # What is left of a difference of long times would print as a wait of 1e-13.
    late = np.where(late > 1e-14 * (lineup.span(allowances) + lineup.day.work), late, 0)
    chance = np.where(chance > 1e-13, chance, 0)
    return Outcome(float(refinement.cost), float(refinement.error), late, np.minimum(chance, 1))
