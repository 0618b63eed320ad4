"""The states of several stages in flat arrays, with regrets for those that have been priced.

Pricing every action in every state would cost many times what the solve did. So a small model is
priced in full, and a large one only where the solution's own actions leave a doubt.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sdp._support.errors import ModelError
from sdp.policies._thresholds.prices import DEAD, UNPRICED, Prices
from sdp.policies._thresholds.regret import coordinates, to_regrets
from sdp.policies._thresholds.subject import Subject

# An action that loses less than this share of the value is optimal. For ever, a loss recurs
# without end, and the bound on the solution's error says what is a tie.
_SAME_VALUE, _SAME_FOR_EVER = 1e-9, 1e-13
_MOST_CELLS, _REUSED_CELLS = 6 * 10**7, 10**6
_SMALL_MODEL, _SMALL_STAGE = 4 * 10**6, 2 * 10**4  # pairs of a state and an option
_STATES_IN_A_BLOCK = 2**17


def _cells(subject: Subject) -> int:
    return sum(own.size for own in subject.layouts.values()) * subject.choice.moment.options.size


def is_small(subject: Subject) -> bool:
    """Whether pricing everything takes little time, or no more than asking about each stage."""
    cells = _cells(subject)
    if subject.along == "t" and cells > _MOST_CELLS:
        return False
    return cells <= max(_SMALL_MODEL, _SMALL_STAGE * len(subject.stages))


def stages_by_block(subject: Subject) -> list[list[int]]:
    stages, states = subject.stages, max(layout.size for layout in subject.layouts.values())
    if subject.along == "t":
        return [stages]
    # Fresh memory costs more than the pricing that fills it, and a small block's is used again.
    cells = _REUSED_CELLS if is_small(subject) and _cells(subject) > _SMALL_MODEL else _MOST_CELLS
    count = max(1, min(_STATES_IN_A_BLOCK, cells // len(subject.actions)) // states)
    return [stages[first : first + count] for first in range(0, len(stages), count)]


class Block:
    """Each array by state has one more entry at its end: a dead state, to pad lines with.

    Attributes:
        x: Where each state lies along the line, and `points` every such place.
        own: The solution's action; -1 in a dead state, which has none.
        low, high: The lowest and highest action known to be optimal.
        forced: Whether only one action is known to be allowed.
        weight: How much the state counts; 0 if it is dead or cannot be reached.
        slot: Its row in `regret` and `taken`, which are (rows, actions) as `to_regrets` gives them.
        fatal: What an infinite regret counts as in a sum.
    """

    def __init__(self, subject: Subject, stages: list[int]) -> None:
        self.subject, choice, width = subject, subject.choice, len(subject.actions)
        sizes = [subject.layouts[t].size for t in stages]
        self.stages, self._starts = stages, np.cumsum([0, *sizes])
        self.size = int(self._starts[-1])
        self.x = np.concatenate([*map(subject.x, stages), [-np.inf]])
        if subject.domain is None:
            self.points = np.unique(self.x[:-1])
        else:
            self.points = coordinates(subject.domain)[1]
        self.slack = 1e-9 * np.ptp(self.points[np.isfinite(self.points)])

        options = np.concatenate([*map(choice.moment.chosen, stages), np.array([-1], np.int8)])
        ranks = np.argsort(subject.action_codes)[
            choice.codes(np.arange(choice.moment.options.size))
        ]
        self.own = np.append(ranks, -1).astype(np.int32).take(options)
        self.low, self.high = self.own.copy(), self.own.copy()
        self.forced = np.zeros(self.size + 1, bool)
        self.weight = (self.own >= 0).astype(float)
        if subject.weights is not None:
            self.weight[:-1] *= np.concatenate([subject.weights[t] for t in stages])

        self.slot = np.where(self.own < 0, np.int32(DEAD), np.int32(UNPRICED))
        self.regret = np.repeat([[1.0], [0.0]], width, axis=1)
        self.taken = np.tile(np.arange(width, dtype=np.int16 if width < 2**15 else int), (2, 1))
        self.fatal = 1e3
        if is_small(subject):
            self.price(np.arange(self.size))

    @property
    def prices(self) -> Prices:
        by_state = self.own, self.low, self.high, self.forced, self.weight, self.slot
        return Prices(self.subject.ranked, *by_state, self.regret, self.taken, float(self.fatal))

    def price(self, states: np.ndarray) -> None:
        """Find the regret of every action in `states`."""
        states = np.sort(states[self.slot[states] == UNPRICED])
        if not len(states):
            return
        known, width = self.regret.shape
        if (known + len(states)) * width > _MOST_CELLS + 2 * width:
            raise ModelError(
                f"{known + len(states):,} states by {width:,} values of "
                f"{self.subject.choice.name!r} are too many to search for thresholds. Use a "
                "smaller model, or draw the policy with policy_map or policy_curve."
            )
        self.regret, self.taken = (_longer(a, len(states)) for a in (self.regret, self.taken))
        costs = self.regret[known:]
        self._fill(costs, states)
        least = costs[np.arange(len(states)), self.own[states]]
        scale = np.abs(least).max()
        share = _SAME_FOR_EVER if self.subject.stationary else _SAME_VALUE
        slack = share * np.abs(least) + 1e-14 * scale + self.subject.noise
        facts = to_regrets(costs, least, slack, self.subject.actions, self.taken[known:])
        self.low[states], self.high[states] = facts[:, 0], facts[:, 1]
        self.forced[states] = facts[:, 2] == 1
        self.slot[states] = known + np.arange(len(states))
        self.fatal = max(self.fatal, 1e3 * scale)

    def place(self, states: np.ndarray, names: Sequence[str]) -> dict[str, np.ndarray]:
        """The codes of `names`, among which may be `t`, in some states."""
        subject, stage = self.subject, np.searchsorted(self._starts, states, side="right") - 1
        shifts = np.array([subject.first[t] for t in self.stages]) - self._starts[:-1]
        at = states + shifts[stage]
        return {n: np.take(self.stages, stage) if n == "t" else subject.codes[n][at] for n in names}

    def _fill(self, costs: np.ndarray, states: np.ndarray) -> None:
        choice, codes = self.subject.choice, self.subject.action_codes
        order = slice(None) if np.all(np.diff(codes) > 0) else codes
        ends, done = np.searchsorted(states, self._starts).tolist(), 0
        for t, offset, start, stop in zip(self.stages, self._starts.tolist(), ends, ends[1:]):
            if start < stop:
                for part in choice.costs(t, states[start:stop] - offset):
                    costs[done : done + len(part)] = part[:, order]
                    done += len(part)


def _longer(array: np.ndarray, rows: int) -> np.ndarray:
    longer = np.empty((len(array) + rows, array.shape[1]), array.dtype)
    longer[: len(array)] = array
    return longer
