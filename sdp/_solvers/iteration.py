"""Policy iteration, which is Newton's method on the Bellman equation v = T(discount * v)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sdp._bellman.chain import Chain
from sdp._bellman.operator import Operator
from sdp._compiler.graph import TIE
from sdp._lowering.stages import ModelStages
from sdp._results.record import Choices, Record
from sdp._solvers.policy import Policy
from sdp._solvers.stage_backup import StageBackup
from sdp._support.progress import Progress

ROUNDING = 4 * np.finfo(float).eps  # of one backup, relative to the largest value
_FIRST_SWEEPS, _MOST_ROUNDS, _MOST_SWEEPS, _PATIENCE = 8, 300, 512, 4
_ROUNDS_UNDER_RISK = 30
_NEAR_TIES = 100 * TIE  # a residual this small, beside the values, may be due to ties
_TO_FACTORISE, _TO_START_SWEEP = 7e-8, 5e-5  # seconds, the first for each entry of the factors
_TOTALS_AT_ONCE = 2**20


class Iteration:
    """Works on the states that have a finite value, which it finds first.

    Attributes:
        conserves: Whether nothing stops and no step discounts. Adding a constant to the values then
            adds it to their backup, so they are kept relative to the first, which saves digits.
        values: Over the `live` states.
    """

    def __init__(
        self, stages: ModelStages, policy: Policy | None, threads: int, bar: Progress
    ) -> None:
        self.stages, self.optimises, self._threads = stages, policy is None, threads
        self.bellman = StageBackup(stages, policy, threads, bar)
        leaks = any(step.stop or step.discount for step in stages.spec.steps)
        self.conserves = not leaks and (stages.discount < 1 or stages.spec.average)
        self._size, self._direct = stages.state.size, False
        self.live, self.values = np.arange(self._size), np.zeros(self._size)
        self.choices: Choices = {}
        self._chain: Chain | None = None
        self._within = 0.0  # large costs that cancel within a stage still leave their rounding
        while (
            len(self.live)
            and not (finite := self.backup(self.values, stages.discount) < np.inf).all()
        ):
            self.live, self.values = self.live[finite], self.values[finite]
        self.choices = self._latest_choices()

    def spread_out(self, values: np.ndarray) -> np.ndarray:
        whole = np.full(self._size, np.inf)
        whole[self.live] = values
        return whole

    def backup(self, values: np.ndarray, discount: float) -> np.ndarray:
        """With the best choices, or for a given policy with its own."""
        if not self.optimises and self.choices:
            return self.chain.back_up(discount * values)
        return self.bellman(0, self.spread_out(values), discount).take(self.live)

    def _latest_choices(self) -> Choices:
        return {place: list(options) for place, options in self.bellman.choices.items()}

    def record(self, costs: np.ndarray) -> Record:
        return Record(self.stages, costs[None], self.choices, self.optimises, self.optimises)

    @property
    def chain(self) -> Chain:
        """Of the present choices."""
        if self._chain is None:
            moves = self.record(np.zeros(0)).moves(0)
            self._chain = Chain(list(moves.values()), self.live, self._threads)
            self._chain.direct |= self._direct
        return self._chain

    def adopt(self, choices: Choices) -> bool:
        """Whether they differ from the present ones."""
        changed = any(not np.array_equal(choices[k][0], old[0]) for k, old in self.choices.items())
        if changed:
            self._direct = self._chain is not None and self._chain.direct
            self.choices, self._chain = choices, None
        return changed

    def improve(self, discount: float, loyal: bool, sharp: bool = False) -> tuple[np.ndarray, bool]:
        """The backup of `values`, and whether the policy has changed to attain it.

        A `loyal` policy changes only for a real gain. Without a discount, a choice that ties with
        the best may put off the end for ever. A `sharp` one takes nothing but rounding for a tie,
        since what ties hide adds up over the stages, and would keep the residual from shrinking.
        """
        backed_up = self.backup(self.values, discount)
        if not self.optimises:
            return backed_up, False
        choices = self._latest_choices()
        if discount and (loyal or sharp):
            after = discount * self.spread_out(self.values)
            noise = ROUNDING * np.abs(self.values).max()
            for place, step in reversed(self.stages[0].items()):
                before = step.backed_up(after, self._threads)[0]
                if step.decides:
                    most = before + noise + (0 if sharp else TIE * np.abs(before))
                    _prefer(step, after, most, self.choices[place][0], choices[place][0], sharp)
                after = before
        return backed_up, self.adopt(choices)

    def size_of(self, residual: np.ndarray) -> float:
        return float(np.ptp(residual) / 2 if self.conserves else np.abs(residual).max())

    def noise(self, backed_up: np.ndarray) -> float:
        largest = max(np.abs(self.values).max(), np.abs(backed_up).max(), self._within)
        return float(ROUNDING * largest)

    def _set(self, values: np.ndarray) -> None:
        self.values = values - values[0] if self.conserves else values

    def sweep(self, discount: float, count: int = _FIRST_SWEEPS) -> None:
        """Value iteration, which is cheap, and gives policy iteration a sensible start."""
        for _ in range(count if self.optimises else 0):
            self._set(self.backup(self.values, discount))

    def evaluate(
        self, discount: float, residual: np.ndarray, accuracy: float, enough: float
    ) -> None:
        """Brings `values` to those of the present policy. Under risk that takes several steps."""
        chain = self.chain
        for _ in range(1 if chain.linear else _ROUNDS_UNDER_RISK):
            residual = residual - residual[0] if self.conserves else residual
            step = chain.solve(discount * self.values, discount, residual, accuracy, self.conserves)
            if not np.isfinite(step).all():
                return
            self._set(self.values + (step - step[0] if self.conserves else step))
            if not chain.linear:
                backed_up = chain.back_up(discount * self.values)
                residual = backed_up - self.values
                if self.size_of(residual) <= max(enough, self.noise(backed_up)):
                    return

    def converge(
        self,
        discount: float,
        enough: Callable[[np.ndarray], float],
        loyal: bool = False,
        sharp: bool = False,
    ) -> np.ndarray:
        """Iterates until the residual is at most `enough` of it, or stops shrinking. Gives it."""
        least, idle, accuracy = np.inf, 0, 1e-3
        for number in range(_MOST_ROUNDS):
            near = not loyal and least < _NEAR_TIES * np.abs(self.values).max()
            backed_up, changed = self.improve(discount, loyal, sharp or near)
            residual, noise = backed_up - self.values, self.noise(backed_up)
            size, goal = self.size_of(residual), max(enough(residual), noise)
            idle = 0 if size < 0.9 * least or (changed and size > 1e4 * noise) else idle + 1
            if size <= goal or idle >= _PATIENCE or number == _MOST_ROUNDS - 1:
                break
            # Rough values serve while the policy is far from the best.
            accuracy = accuracy if changed and size < least else accuracy / 30
            accuracy, least = max(accuracy, 1e-12), min(least, size)
            wanted = accuracy if changed else 1e-12
            self.evaluate(discount, residual, max(wanted, min(0.01, 0.1 * goal / size)), goal)
            # Where each round carries the news only one state further, sweeps carry it faster.
            sweeps = max(2 ** (number // 4) // 4, self._sweeps_per_factorisation())
            self.sweep(discount, min(sweeps, _MOST_SWEEPS) * changed)
        if near:
            self.improve(discount, loyal)  # a tie goes to the choice listed first
        self._within = self.chain.largest_within(discount * self.values)
        return residual

    def _sweeps_per_factorisation(self) -> int:
        """How many take about a third as long as the last one did."""
        stages = self.stages
        if not self.chain.factor_entries or stages.spec.ready_tables:
            return 0
        backup = sum(group.seconds for group in stages.groups) / stages.chooser.calls
        return int(self.chain.factor_entries * _TO_FACTORISE / 3 / (backup + _TO_START_SWEEP))


def _prefer(
    step: Operator,
    after: np.ndarray,
    most: np.ndarray,
    old: np.ndarray,
    new: np.ndarray,
    sharp: bool,
) -> None:
    """Puts `old` choices back in `new` if they cost at `most`, or with `sharp` else the least."""
    rows = np.flatnonzero(((old != new) | sharp) & (old >= 0) & (new >= 0))
    totals = step.pairs(step.before.unravel(rows), old[rows].astype(np.int64)).totals(after)
    kept = totals <= most[rows]
    new[rows[kept]] = old[rows[kept]]
    rows, size = rows[~kept], max(1, _TOTALS_AT_ONCE // step.options.size)
    for first in range(0, len(rows) if sharp else 0, size):
        part = rows[first : first + size]
        new[part] = np.nanargmin(step.every_total(after, part), axis=1)
