"""The best fixed table of thresholds that a search can find, to print beside `shadow-price`.

Tables are judged by following them, as `evaluate` would, on the same simulated runs. The search
starts from Herring's tables and from what the full policy tends to leave free. It then changes
the thresholds of like rooms together, and last those of single rooms, over spans of days.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from sdp._support.progress import Progress
from sdp.problems.request_queue._inputs import Suite
from sdp.problems.request_queue._progress import phase
from sdp.problems.request_queue._rules import Place, table_rule
from sdp.problems.request_queue._simulation import day_cost, draw_arrivals, next_morning, run_days
from sdp.problems.request_queue._thresholds import KINDS, reserves, within_rooms

_FEWEST_RUNS, _MOST_RUNS, _RUNS_WORK = 200, 20_000, 1_000_000  # runs x days x rooms
_WORK = 60_000_000  # the same, over the whole search
_TIERS = 4  # of rooms, by their idle cost
_EVIDENCE = 2.0  # the standard errors that a change must gain, or luck would roughen the table


def best_table(suite: Suite, policy: Place) -> np.ndarray:
    """(T, S) units to keep in reserve. The runs have a seed of their own."""
    random = np.random.default_rng([0, 3])
    runs = min(_MOST_RUNS, max(_FEWEST_RUNS, _RUNS_WORK // suite.blocking[..., 0].size))
    with phase("Searching for a table", _WORK, suite) as bar:
        trial = _Trial(suite, runs, random, bar)
        for kind in KINDS:
            trial.offer(reserves(suite, kind))
        for table in _imitations(suite, policy, runs, random):
            trial.offer(table)
        improved = True
        while improved:
            improved = False
            for days, rooms in _patches(suite):
                if trial.work > _WORK:
                    return trial.table
                improved |= _improve(suite, trial, days, rooms)
    return trial.table


class _Trial:
    """The best table so far, with its runs. Another is simulated only where it acts otherwise."""

    def __init__(self, suite: Suite, runs: int, random: np.random.Generator, bar: Progress) -> None:
        self._suite, self._bar, self.work = suite, bar, 0
        self._arrivals = [draw_arrivals(suite, t, runs, random) for t in range(suite.stages)]
        free = np.tile(suite.capacity, (suite.stages + 1, runs, 1))
        queue = np.zeros((suite.stages + 1, runs, len(suite.size)), np.int64)
        self._mornings = free, np.zeros_like(free), queue
        self._costs = np.zeros((suite.stages, runs))
        self._placed = np.full((suite.stages, runs, *suite.blocking.shape[1:]), -1)
        self.table = np.full(suite.blocking.shape[:2], -1)
        self.offer(reserves(suite, "smart"), always=True)

    def offer(self, table: np.ndarray, always: bool = False) -> bool:
        """Take `table` if it is clearly better."""
        suite, place = self._suite, table_rule(self._suite, table).place
        changed = (table != self.table).any(axis=1)
        apart, gain = np.zeros(self._costs.shape[1], bool), np.zeros(self._costs.shape[1])
        runs, days = np.flatnonzero(apart), []
        state: Any = [part[0, runs] for part in self._mornings]
        for t in range(suite.stages):
            if changed[t]:
                same = np.flatnonzero(~apart)
                placed = place(t, *(part[t, same] for part in self._mornings))
                new = same[(placed != self._placed[t, same]).any(axis=(1, 2))]
                apart[new], runs = True, np.append(runs, new)
                state = [np.vstack([a, b[t, new]]) for a, b in zip(state, self._mornings)]
                self._count(len(same) // 2)
            if len(runs):
                free, held, queue = state
                placed = place(t, free, held, queue)
                primary, secondary = (part[runs] for part in self._arrivals[t])
                state, deferred, blocked = next_morning(
                    suite, free, held, queue, placed, primary, secondary
                )
                cost = day_cost(suite, t, state[0], deferred, blocked)
                gain[runs] += self._costs[t, runs] - cost
                days.append((t, runs, placed, cost, state))
                self._count(len(runs))
        if not always and gain.sum() <= _EVIDENCE * np.sqrt(len(gain)) * gain.std() + 1e-9:
            return False
        for t, runs, placed, cost, state in days:
            self._placed[t, runs], self._costs[t, runs] = placed, cost
            for part, found in zip(self._mornings, state):
                part[t + 1, runs] = found
        self.table = table
        return True

    def _count(self, runs: int) -> None:
        work = runs * len(self._suite.capacity) + 2500  # a call costs something too
        self._bar.advance(max(0, min(work, _WORK - self.work)))
        self.work += work


def _imitations(
    suite: Suite, policy: Place, runs: int, random: np.random.Generator
) -> Iterator[np.ndarray]:
    """Quantiles of what the policy leaves free in a room that it uses. One seldom used is shut."""
    left = np.zeros((suite.stages, runs, len(suite.capacity)))
    for t, day in zip(range(suite.stages - 1), run_days(suite, policy, runs, random)):
        taken = day.placed @ suite.size
        left[t] = np.where(taken > 0, day.free - taken, np.nan)
    for seldom in (0.01, 0.03, 0.1):
        closed = np.isfinite(left).mean(axis=1, keepdims=True) < seldom
        filled = np.where(closed, suite.capacity, left)
        for table in np.nanquantile(filled, [0.25, 0.5, 0.7], axis=1, method="lower"):
            yield within_rooms(suite, table.astype(np.int64))


def _patches(suite: Suite) -> Iterator[tuple[slice, np.ndarray]]:
    """Spans of days, shorter toward the end, for all rooms, then tiers, then single rooms."""
    last, rooms = suite.stages - 1, np.argsort(suite.idle, kind="stable")
    edges = np.unique(np.minimum(np.ceil(1.6 ** np.arange(16)), last)).astype(int)
    spans = [slice(last - far, last - near) for near, far in zip([0, *edges], edges)]
    for count in sorted({1, min(_TIERS, len(rooms)), len(rooms)}):
        yield from itertools.product(spans, np.array_split(rooms, count))


def _improve(suite: Suite, trial: _Trial, days: slice, rooms: np.ndarray) -> bool:
    improved = False
    # A small shift can gain nothing where a long case or a whole room's time would.
    lengths = sorted({1, suite.size.max(), suite.capacity.max() if len(rooms) > 1 else 1})
    for shift in np.outer(lengths, [1, -1]).ravel():
        while True:
            table = trial.table.copy()
            table[days, rooms] = np.maximum(table[days, rooms] + shift, 0)
            if not trial.offer(within_rooms(suite, table)):
                break
            improved = True
    return improved
