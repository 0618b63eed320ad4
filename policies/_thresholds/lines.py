"""One stage's regrets, arranged as lines along one variable."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from sdp.policies._thresholds.fit import (
    LIMIT,
    UP,
    Fit,
    fit_level,
    fit_limit,
    nearest,
    nearest_allowed,
)
from sdp.policies._thresholds.regret import Choice, coordinates

_MOST_LEVELS = 1024


class Lines:
    """Actions and points are numbered in increasing order here, not as they were listed.

    Attributes:
        relevant: (states,) whether the state counts.
        taken: (states, m) the action that results from aiming at each.
        regret: (states, m) what that loses.
        own: (states,) the solution's action.
    """

    def __init__(self, choice: Choice, t: int, along: str, weights: np.ndarray | None) -> None:
        layout = choice.moment.layout(t)
        self.domains = layout.domains
        self.codes = layout.unravel(np.arange(layout.size))
        self.point_order, self.points = coordinates(self.domains[along])
        self.action_order, self.actions = coordinates(choice.domain)
        self.point = np.argsort(self.point_order).take(self.codes[along])

        regrets = choice.regrets(t)[:, self.action_order]
        self._live = live = (regrets == 0).any(axis=1)
        weights = live * (1.0 if weights is None else weights)
        self.relevant = weights > 0
        self.taken = nearest_allowed(~np.isnan(regrets), self.actions)
        self.regret = np.where(live[:, None], np.take_along_axis(regrets, self.taken, axis=1), 0)
        self.own = np.argsort(self.action_order)[choice.codes(choice.moment.chosen(t))]

        fatal = np.isinf(self.regret)
        worst = self.regret.max(initial=1.0, where=~fatal) * len(live)
        self._losses = np.empty(self.regret.shape, complex)
        self._losses.real = np.where(fatal, worst, self.regret) * weights[:, None]
        # Ties go to the rule that is right in the ignored states too, then to the solver's action.
        self._losses.imag = (self.regret > 0) + 2**-10 * (self.taken != self.own[:, None]) * live[
            :, None
        ]
        self._best = (regrets == 0) & self.relevant[:, None]

    def groups(self, by: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        """A state from each combination of `by` that occurs, and every state's combination."""
        key = np.zeros(len(self.point), np.int64)
        for name in by:
            key = key * self.domains[name].size + self.codes[name]
        return np.unique(key, return_index=True, return_inverse=True)[1:]

    def fit(self, family: str, by: Sequence[str]) -> Fit:
        examples, group = self.groups(by)
        shape = len(examples), len(self.points), len(self.actions)
        losses = _summed(self._losses, group * shape[1] + self.point, math.prod(shape[:2]))
        if family == LIMIT:
            refused = (self.taken != np.arange(shape[2])).astype(float)
            return fit_limit(losses.reshape(shape), _summed(refused, group, shape[0]))
        levels = self._levels(1 if family == UP else -1)
        return fit_level(losses.reshape(shape), self.points, self.actions, levels, family)

    def aims(self, family: str, fit: Fit, group: np.ndarray) -> np.ndarray:
        """(states,) the action that the fitted rule aims at."""
        first = self.point < fit.cut[group]
        if family == LIMIT:
            return np.where(first, fit.first[group], fit.second[group])
        gap = fit.first[group] - self.points[self.point]
        return nearest(self.actions, np.maximum(gap * first if family == UP else -gap * ~first, 0))

    def looks_like_a_limit(self) -> bool | None:
        """Whether there are two actions at most; None if it does not act at two points either."""
        own, point = self.own[self._live], self.point[self._live]
        if len(np.unique(own)) > 2:
            return False
        return len(np.unique(point[self.actions[own] != 0])) > 1 or None

    def _levels(self, sign: int) -> np.ndarray:
        """The levels that a best action leads to, and the one that means never acting."""
        state, action = np.nonzero(self._best & (self.actions > 0))
        levels = np.unique((self.points[self.point[state]] + sign * self.actions[action]).round(12))
        levels = (
            levels[:: -(-len(levels) // _MOST_LEVELS) or 1]
            if len(levels) > 4 * _MOST_LEVELS
            else levels
        )
        few = len(self.points) <= _MOST_LEVELS // 4
        return np.union1d(levels, self.points if few else self.points[[0, -1]])


def _summed(rows: np.ndarray, target: np.ndarray, count: int) -> np.ndarray:
    """(count, m): `rows` added up by `target`."""
    order = np.argsort(target, kind="stable")
    present, starts = np.unique(target[order], return_index=True)
    sums = np.zeros((count, rows.shape[1]), rows.dtype)
    sums[present] = (
        rows[order] if len(present) == len(rows) else np.add.reduceat(rows[order], starts)
    )
    return sums
