"""A block's states as lines: one for each row of the table, in order along the variable.

A loss is a complex number, because NumPy orders those by real part first. The real part is the
regret that counts. The imaginary part settles ties: first by the states in which the rule is wrong,
counting those that cannot be reached; then by its repairs; then by how simple it is. Sums run from
both ends and are never subtracted, so a perfect fit is exactly zero.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sdp.policies._thresholds.block import UNPRICED, Block
from sdp.policies._thresholds.regret import nearest

WRONG, REPAIRED = 2.0**28, 8.0


class Outcome(NamedTuple):
    """What comes of aiming at an action in each state."""

    taken: np.ndarray
    regret: np.ndarray
    repaired: np.ndarray  # the action taken is not the aim
    bent: np.ndarray  # nor the aim rounded to a listed value, although the state offers a choice


class Lines:
    """Arrays are (lines, width). A short line is padded with dead states at its last point."""

    def __init__(self, block: Block, state: np.ndarray, x: np.ndarray) -> None:
        self.block, self.state, self.x = block, state, x
        self.own, self.slot, self.weight = (a[state] for a in (block.own, block.slot, block.weight))
        self.actions = block.subject.actions

    @classmethod
    def of(cls, block: Block, by: Sequence[str], states: np.ndarray | None = None) -> Lines:
        """A line for each stage and combination of `by`, through `states` or through all."""
        states = np.arange(block.size) if states is None else states
        key = group_keys(block, [*["t"] * (block.subject.along != "t"), *by])[states]
        order = np.argsort(key + 1j * block.x[states], kind="stable")
        starts = np.flatnonzero(np.diff(key[order], prepend=-1))
        lengths = np.diff(starts, append=len(states))
        state = np.full((len(starts), lengths.max()), block.size)
        state[np.arange(lengths.max()) < lengths[:, None]] = states[order]
        return cls(block, state, np.maximum.accumulate(block.x[state], axis=1))

    def __len__(self) -> int:
        return len(self.state)

    def take(self, rows: np.ndarray) -> Lines:
        return Lines(self.block, self.state[rows], self.x[rows])

    def mirrored(self) -> Lines:
        return Lines(self.block, self.state[:, ::-1], self.x[:, ::-1])

    def priced(self, where: np.ndarray) -> Lines:
        """These lines, once the states or whole lines in the mask `where` have been priced."""
        self.block.price(self.state[where].ravel())
        return Lines(self.block, self.state, self.x)

    @cached_property
    def cuts(self) -> np.ndarray:
        """(lines, width + 1): whether a threshold can lie before each state, or at the end."""
        return np.pad(self.x[:, 1:] != self.x[:, :-1], ((0, 0), (1, 1)), constant_values=True)

    @cached_property
    def point(self) -> np.ndarray:
        """A number for each state, shared by those at one point of one line."""
        return np.cumsum(self.cuts[:, :-1]).reshape(self.x.shape) - 1

    @cached_property
    def forced(self) -> np.ndarray:
        return self.block.forced[self.state]

    @cached_property
    def tied(self) -> np.ndarray:
        """(lines,) whether some state is known to have several optimal actions."""
        return (self.block.low[self.state] != self.block.high[self.state]).any(axis=1)

    def before(self, cut: np.ndarray) -> np.ndarray:
        """(lines,) the point just before each cut; minus infinity at the start."""
        return np.where(cut > 0, self.x[np.arange(len(self)), cut - 1], -np.inf)

    def outcome(self, aims: np.ndarray) -> Outcome:
        """`aims` are values of the choice. An unpriced state loses 1 unless its action agrees."""
        block, actions = self.block, self.actions
        action = nearest(actions, aims)
        cell = self.slot * len(actions) + action
        regret, taken = block.regret.take(cell), block.taken.take(cell)
        regret[action == self.own] = 0
        slack = 1e-9 * np.ptp(actions[np.isfinite(actions)])
        with np.errstate(invalid="ignore"):
            repaired = (np.abs(actions.take(taken) - aims) > slack) & (self.own >= 0)
        beyond = (aims < actions[0] - slack) | (aims > actions[-1] + slack)
        bent = repaired & ((taken != action) | beyond) & ~self.forced
        return Outcome(taken, regret, repaired, bent)

    def losses(self, outcome: Outcome) -> np.ndarray:
        losses = np.empty(self.x.shape, complex)
        losses.real = np.minimum(outcome.regret, self.block.fatal) * self.weight
        refused = outcome.bent | (outcome.repaired & self.forced)
        losses.imag = WRONG * (outcome.regret > 0) + REPAIRED * (refused & self.counts)
        return losses

    @cached_property
    def counts(self) -> np.ndarray:
        return self.weight > 0

    @property
    def unpriced(self) -> np.ndarray:
        return self.slot == UNPRICED


def group_keys(block: Block, names: Sequence[str]) -> np.ndarray:
    """(states,) a number for each combination of `names`, in the order of their codes."""
    key, span = np.zeros(block.size, np.int64), 1
    for name in names:
        size = block.subject.domains[name].size
        if span * size > 2**52:
            key, span = np.unique(key, return_inverse=True)[1], block.size
        key, span = key * size + block.codes[name], span * size
    return key


def sums_before(losses: np.ndarray) -> np.ndarray:
    """(..., width + 1): at k, the sum over the first k states."""
    sums = np.zeros((*losses.shape[:-1], losses.shape[-1] + 1), complex)
    np.cumsum(losses, axis=-1, out=sums[..., 1:])
    return sums


def sums_from(losses: np.ndarray) -> np.ndarray:
    return sums_before(losses[..., ::-1])[..., ::-1]


def commonest(values: np.ndarray) -> np.ndarray:
    """(lines,) the value that occurs most often in each line, NaN aside; the lowest on a tie."""
    ordered, places = np.sort(values, axis=1), np.arange(values.shape[1])
    fresh = np.pad(ordered[:, 1:] != ordered[:, :-1], ((0, 0), (1, 0)))
    runs = places - np.maximum.accumulate(places * fresh, axis=1)
    return ordered[np.arange(len(values)), runs.argmax(axis=1)]
