"""A day in numbers: its laws and costs, the grids that suit it, and the cost of one order."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from sdp.problems._core.laws import Duration
from sdp.problems._core.sums import followed_by
from sdp.problems.appointments._convex import Box, Tangent
from sdp.problems.appointments._evaluators.exponential import Exponential
from sdp.problems.appointments._evaluators.lateness import Evaluator, Lateness
from sdp.problems.appointments._evaluators.lattice import Lattice
from sdp.problems.appointments._evaluators.scenarios import Scenarios, every_combination
from sdp.problems.appointments._inputs import Placing

_MOST_COMBINATIONS = 50_000
# Each by whether the cost is smooth. Kinks need finer grids, and many more evaluations on them.
_FIRST_STEPS_PER_SPREAD = {True: 6, False: 24}
_MOST_POINTS_TIMES_CASES_SQUARED = {True: 1e8, False: 1.5e7}
_MOST_POINTS = 2**19
# A multiple of every usual fraction: seconds of an hour, and five decimal places.
_DENOMINATOR = 3_600_000


def common_unit(values: np.ndarray) -> float | None:
    """The largest step of which all `values` are whole multiples, if there is a usual one."""
    scaled = np.abs(values) * _DENOMINATOR
    largest = scaled.max(initial=0)
    if not 0 < largest < 1e12 or np.abs(scaled - np.rint(scaled)).max() > 1e-14 * largest + 1e-6:
        return None
    return int(np.gcd.reduce(np.rint(scaled).astype(np.int64), axis=None)) / _DENOMINATOR or None


class Day:
    """`names` and `waiting` are by case. So are `laws`; with `scenarios` they are the margins.

    With a `turnover`, a case holds the room for longer unless it is the last. The laws, and all
    that follows from them, then have a second half: each case together with its turnover.
    """

    # The defaults serve the pickles of the first release.
    turnover: Duration | None = None
    placing = Placing()

    def __init__(
        self,
        names: Sequence[str],
        laws: Sequence[Duration],
        scenarios: np.ndarray | None,
        *,
        idle: float,
        waiting: np.ndarray,
        overtime: float,
        shift_end: float | None,
        turnover: Duration | None,
        placing: Placing,
    ) -> None:
        self.work = float(np.sum([law.mean for law in laws]))
        self.placing = placing
        if turnover is not None and turnover.mean and len(laws) > 1:
            self.turnover = turnover
            self.work += (len(laws) - 1) * turnover.mean
            laws = [*laws, *(followed_by(law, turnover) for law in laws)]
        self.names, self.laws, self.scenarios = names, laws, scenarios
        self.idle, self.waiting, self.overtime, self.shift_end = idle, waiting, overtime, shift_end
        self.means = np.array([law.mean for law in laws])
        self.discrete = all(law.law is None for law in laws)
        # A fixed duration's only kink is at the least allowance worth giving it.
        kinked = scenarios is not None or any(law.family == "samples" for law in laws)
        self.smooth = not (self.discrete or kinked)
        self._exponential = all(law.family == "exponential" for law in laws)
        self._lattices: dict[float, Lattice] = {}
        self._quantiles: dict[tuple[int, float], float] = {}
        self.delay_is_free = not idle and (shift_end is None or not overtime)
        # What floating point blurs, where lateness is a difference of times as long as the day.
        self.negligible_cost = 1e-14 * self.work * (idle + waiting.sum() + overtime)

    @property
    def size(self) -> int:
        return len(self.names)

    def name_of(self, law: int) -> str:
        return self.names[law % self.size]

    @cached_property
    def draws_turnover(self) -> bool:
        """Whether the scenarios have too many combinations with turnover to list them all."""
        return self.scenarios is not None and self._combinations(len(self.scenarios)) > max(
            _MOST_COMBINATIONS, len(self.scenarios)
        )

    def allowed_error(self, cost: float, tolerance: float) -> float:
        return max(tolerance * cost, 1e3 * self.negligible_cost)

    def quantile(self, case: int, level: float) -> float:
        if self._exponential:
            return -self.means[case] * math.log1p(-level) if level < 1 else math.inf
        if (case, level) not in self._quantiles:
            self._quantiles[case, level] = float(self.laws[case].quantile(level))
        return self._quantiles[case, level]

    def critical_level(self, late_cost: float) -> float:
        """The chance of ending on time at which `late_cost` balances the idle cost."""
        return late_cost / (late_cost + self.idle) if late_cost else 0.0

    @cached_property
    def shortest(self) -> np.ndarray:
        return np.array([self.quantile(case, 0) for case in range(len(self.laws))])

    @cached_property
    def spreads(self) -> np.ndarray:
        """Standard deviations, but not inflated by a heavy tail, and never zero."""
        spreads = np.array([law.sd for law in self.laws])
        for case, law in enumerate(self.laws):
            if law.law is not None:
                body = self.quantile(case, 0.9) - self.quantile(case, 0.1)
                spreads[case] = min(law.sd, max(body / 2, (law.mean - self.shortest[case]) / 1e3))
        return np.maximum(spreads, spreads.mean() / 10 or self.means.mean() or 1.0)

    @cached_property
    def unit(self) -> float | None:
        """A step of which every duration and the shift are multiples. So is some optimum."""
        if not self.discrete:
            return None
        return common_unit(np.concatenate([[self.shift_end or 0], *(x.atoms for x in self.laws)]))

    def evaluators(self, span: float) -> Iterator[Evaluator]:
        """One exact evaluator, or grids of ever half the step, for schedules `span` long."""
        if self._exact is not None:
            yield self._exact
            return
        for step in self._steps(span):
            if step not in self._lattices:
                self._lattices[step] = Lattice(self.laws, self._supports, step)
            yield self._lattices[step]

    def can_be_exact(self, span: float) -> bool:
        """Whether the last of the `evaluators` has no error."""
        return self._exact is not None or (self.discrete and self._atom_unit in self._steps(span))

    def _steps(self, span: float) -> list[float]:
        span = min(max(span, self.work), self._supports[-self.size :, 1].sum())
        span = max(span - self._supports[: self.size, 0].sum(), self.spreads[: self.size].sum())
        affordable = _MOST_POINTS_TIMES_CASES_SQUARED[self.smooth] / self.size**2
        finest = span / min(_MOST_POINTS, affordable)
        step = max(self.spreads.mean() / _FIRST_STEPS_PER_SPREAD[self.smooth], 6 * finest)
        base = self._atom_unit or self.spreads.mean()
        step = base * 2.0 ** round(math.log2(step / base))
        if self.discrete and self._atom_unit:
            step, finest = max(step, self._atom_unit), max(finest, self._atom_unit)
        return [step / 2**halvings for halvings in range(int(math.log2(step / finest)) + 1)]

    @cached_property
    def _exact(self) -> Evaluator | None:
        alone = self.laws[: self.size]
        if self.scenarios is not None:
            count = len(self.scenarios)
            return Scenarios(*self._with_turnover(self.scenarios.T, np.full(count, 1 / count)))
        if self._exponential:
            return Exponential(self.means)
        if (
            self.discrete
            and self._combinations(math.prod(len(x.atoms) for x in alone)) <= _MOST_COMBINATIONS
        ):
            return Scenarios(*self._with_turnover(*every_combination(alone)))
        return None

    def _combinations(self, scenarios: int) -> float:
        if self.turnover is None:
            return scenarios
        return (
            math.inf
            if self.turnover.law is not None
            else scenarios * len(self.turnover.atoms) ** self.size
        )

    def _with_turnover(
        self, taken: np.ndarray, chances: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The (cases, scenarios) durations `taken`, with their second half, and their chances."""
        if self.turnover is None:
            return taken, chances
        if self.draws_turnover:
            copies = math.ceil(_MOST_COMBINATIONS / len(chances))
            drawn = self.turnover.sample(taken.size * copies, np.random.default_rng(0))
            gaps, shares = drawn.reshape(self.size, -1), np.full(copies, 1 / copies)
        else:
            gaps, shares = every_combination([self.turnover] * self.size)
            gaps = np.tile(gaps, len(chances))
        taken = np.repeat(taken, len(shares), axis=1)
        return np.vstack([taken, taken + gaps]), np.outer(chances, shares).ravel()

    @cached_property
    def _supports(self) -> np.ndarray:
        return np.array([law.support() for law in self.laws])

    @cached_property
    def _atom_unit(self) -> float | None:
        above_least = [law.atoms - law.atoms[0] for law in self.laws if law.law is None]
        return common_unit(np.concatenate([[0], *above_least]))


class Lineup:
    """The cases in one order. Its allowances are those that a schedule chooses.

    Those are all n without a shift end. With one they are the first n - 1, and the last case's gap
    is what remains of the shift. Idle time is the allowances less the work, plus the lateness at
    their end, so the cost is `weights @ lateness + idle * sum(allowances - means)`.
    """

    def __init__(self, day: Day, order: Sequence[int], first_start: float = 0.0) -> None:
        self.day, self.order, self.first_start = day, np.array(order, dtype=np.int64), first_start
        self.count = len(order) - (day.shift_end is not None)
        self.chosen = self.held[: self.count]
        self.late_costs = np.append(day.waiting[self.order[1:]], day.overtime)
        self.weights = self.late_costs.copy()
        if self.count:
            self.weights[self.count - 1] += day.idle
        self._work = day.means[self.chosen].sum()
        self._tie = 1e-14 * day.work

    @cached_property
    def held(self) -> np.ndarray:
        """By position, which of the day's laws says how long the room is held."""
        if self.day.turnover is None:
            return self.order
        return np.append(self.order[:-1] + self.day.size, self.order[-1])

    def gaps(self, allowances: np.ndarray) -> np.ndarray:
        if self.day.shift_end is None:
            return allowances
        rest = self.day.shift_end - self.first_start - allowances.sum()
        return np.concatenate([allowances, [rest]])

    def evaluators(self, allowances: np.ndarray) -> Iterator[Evaluator]:
        return self.day.evaluators(self.span(allowances))

    def span(self, allowances: np.ndarray) -> float:
        return max(allowances.sum(), self.day.shift_end or 0)

    def lateness(self, evaluator: Evaluator, allowances: np.ndarray, tie: float) -> Lateness:
        return evaluator.lateness(self.held, self.gaps(allowances), self.weights, tie)

    def error_bound(self, evaluator: Evaluator) -> float:
        return evaluator.error_bound(self.held, self.weights)

    def cost(self, allowances: np.ndarray, late: np.ndarray) -> float:
        idle = self.first_start + allowances.sum() - self._work
        return max(float(self.weights @ late + self.day.idle * idle), 0.0)

    def tangent(self, evaluator: Evaluator, allowances: np.ndarray) -> Tangent:
        late, _, gradient, hessian = self.lateness(evaluator, allowances, self._tie)
        if self.day.shift_end is not None:
            gradient = gradient[:-1] - gradient[-1]
            if hessian is not None:
                hessian = hessian[:-1, :-1] - hessian[:-1, -1:] - hessian[-1, :-1] + hessian[-1, -1]
        return Tangent(self.cost(allowances, late), gradient + self.day.idle, hessian)

    def box(self, cost: float) -> Box:
        """Limits on the optimal allowances, given the `cost` of some schedule."""
        day = self.day
        # Any later, and idle time or overtime alone would cost twice that.
        latest = self._work + 2 * cost / day.idle if day.idle else math.inf
        if day.shift_end is not None and day.overtime:
            latest = min(latest, day.shift_end + 2 * cost / day.overtime)
        low = day.shortest[self.chosen]
        # A patient whose waiting is free comes as soon as the room could be.
        room = np.where(self.late_costs[: self.count] > 0, max(latest - low.sum(), 0), 0)
        return Box(low, low + room, day.spreads[self.chosen])
