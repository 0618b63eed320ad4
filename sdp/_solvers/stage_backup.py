"""The Bellman operator of a whole stage: its steps, undone from the last."""

from __future__ import annotations

import numpy as np

from sdp._bellman.following import Followed
from sdp._bellman.operator import Operator
from sdp._lowering.spreading import Spreading
from sdp._lowering.stages import ModelStages
from sdp._results.record import Choices
from sdp._solvers.policy import Policy
from sdp._support.errors import ModelError
from sdp._support.progress import Progress


class StageBackup:
    """Takes the best choices, or those of `policy`, and notes them in `choices`."""

    def __init__(
        self, stages: ModelStages, policy: Policy | None, threads: int, bar: Progress
    ) -> None:
        self._stages, self._policy, self._threads, self._bar = stages, policy, threads, bar
        self.spreading = Spreading(stages)
        self.choices: Choices = {
            place: [None] * stages.count for run in stages.runs for place in run
        }
        self._spare: list[np.ndarray] = []

    def __call__(self, t: int, later: np.ndarray, discount: float) -> np.ndarray:
        """The values at stage `t`, in an array that the next call may overwrite."""
        while True:
            try:
                values = self._through_steps(t, later, discount)
            except ModelError:
                # After a fault in a loop, a policy may have been asked about a state that is none.
                if self._policy is not None and self._stages.look_into(t):
                    continue
                raise
            if values.min() > -np.inf:
                return values
            if not self._stages.look_into(t):
                raise ModelError(
                    "The values overflow a float. Scale the payoffs, or the discount, down."
                )

    def _through_steps(self, t: int, after: np.ndarray, discount: float) -> np.ndarray:
        if discount != 1:
            scaled = self._array(len(after), after)
            after = np.multiply(after, discount, scaled) if discount else np.zeros(len(after))
        for place, move in reversed(self._moves(t).items()):
            if isinstance(move, Followed):
                options = move.blank_options()
                before = move.backed_up(after, self._threads, options)[0]
            else:
                spent = not self.spreading.possible and any(after is own for own in self._spare)
                before = after if spent and move.in_place else self._array(move.before.size, after)
                options = [np.empty(len(before), move.choice_type)] if move.decides else []
                move.back_up(after, before, options[0] if options else None, self._threads)
            for number, chosen in enumerate(options):
                self.choices[place + number][t] = chosen
            if self.spreading.possible:
                places = range(place, place + move.steps)
                self.spreading.watch(t, places, after, before, move)
            after = before
            self._bar.advance(move.steps)
        return after

    def _moves(self, t: int) -> dict[int, Operator] | dict[int, Operator | Followed]:
        stage = self._stages[t]
        if self._policy is None:
            return stage
        moves: dict[int, Operator | Followed] = {k: op for k, op in stage.items() if not op.decides}
        for run in self._stages.runs:
            operators = [stage[place] for place in run]
            moves[run.start] = self._policy.followed(operators, run.start, t, self._stages.scope)
        return dict(sorted(moves.items()))

    def _array(self, size: int, in_use: np.ndarray) -> np.ndarray:
        """One that has served before, if any has: new memory costs as much as the arithmetic."""
        for array in self._spare:
            if len(array) == size and array is not in_use:
                return array
        self._spare = [*self._spare[-2:], np.empty(size)]
        return self._spare[-1]
