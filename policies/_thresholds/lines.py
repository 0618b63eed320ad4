"""A block's states as lines: one for each row of the table, in order along the variable."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sdp.policies._thresholds.block import Block
from sdp.policies._thresholds.prices import Outcome, Tally, outcome_of, tally_of


class Lines:
    """Arrays are (lines, width). A short line is padded with dead states at its last point."""

    def __init__(self, block: Block, state: np.ndarray, x: np.ndarray) -> None:
        self.block, self.state, self.x = block, state, x
        self.actions = block.subject.actions

    @classmethod
    def of(cls, block: Block, by: Sequence[str]) -> Lines:
        """A line for each stage and combination of `by`."""
        subject, stages = block.subject, block.stages
        layout = subject.layouts[stages[0]]
        alike = subject.domain is not None and subject.along != "t"
        if not (alike and all(subject.layouts[t] is layout for t in stages)):
            return cls.through(block, by, np.arange(block.size))
        # Sorting is dear, so one stage's order serves for every stage like it.
        key = layout, tuple(by)
        if subject.arranged[0] != key:
            one = cls.through(block, by, np.arange(layout.size))
            subject.arranged = key, np.where(one.state < block.size, one.state, 2**62), one.x
        _, first, x = subject.arranged
        state = np.minimum(first + layout.size * np.arange(len(stages))[:, None, None], block.size)
        return cls(block, state.reshape(-1, x.shape[1]), np.tile(x, (len(stages), 1)))

    @classmethod
    def through(cls, block: Block, by: Sequence[str], states: np.ndarray) -> Lines:
        """The same, with only some of the states."""
        key = group_keys(block, [*["t"] * (block.subject.along != "t"), *by], states)
        order = np.lexsort((block.x[states], key))
        starts = np.flatnonzero(np.diff(key[order], prepend=-1))
        lengths = np.diff(starts, append=len(states))
        state = np.full((len(starts), lengths.max()), block.size)
        state[np.arange(lengths.max()) < lengths[:, None]] = states[order]
        return cls(block, state, np.maximum.accumulate(block.x[state], axis=1))

    def __len__(self) -> int:
        return len(self.state)

    def take(self, rows: np.ndarray) -> Lines:
        return Lines(self.block, self.state.take(rows, axis=0), self.x.take(rows, axis=0))

    @cached_property
    def cuts(self) -> np.ndarray:
        """(lines, width + 1): whether a threshold can lie before each state, or at the end."""
        cuts = np.ones((len(self), self.x.shape[1] + 1), bool)
        cuts[:, 1:-1] = self.x[:, 1:] != self.x[:, :-1]
        return cuts

    @cached_property
    def live(self) -> np.ndarray:
        return self.block.own.take(self.state) >= 0

    def before(self, cut: np.ndarray) -> np.ndarray:
        """(lines,) the point just before each cut; minus infinity at the start."""
        return np.where(cut > 0, self.x[np.arange(len(self)), cut - 1], -np.inf)

    def outcome(self, aims: np.ndarray) -> Outcome:
        return outcome_of(self.block.prices, self.state, aims)

    def tally(self, aims: np.ndarray, regime: np.ndarray) -> Tally:
        return tally_of(self.block.prices, self.state, self.x, aims, regime)


def group_keys(block: Block, names: Sequence[str], states: np.ndarray) -> np.ndarray:
    """A number for each of `states` by its combination of `names`, in the order of their codes."""
    key, span = np.zeros(len(states), np.int64), 1
    for name, codes in block.place(states, names).items():
        size = block.subject.domains[name].size
        if span * size > 2**52:
            key, span = np.unique(key, return_inverse=True)[1], len(states)
        key, span = key * size + codes, span * size
    return key
