"""The `shadow-price` policy: the placements that an estimate of the future makes cheapest.

The estimate is a sum over rooms and queues, each term a table by the slack. Prices give the first
one. They treat the other rooms as an average, which is poor when rooms are few or cases are long,
so the tables are then corrected by fitted value iteration. Only differences between placements
matter, and so the fit is to pairs of placements that meet the same arrivals.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sdp.problems.request_queue._dynamics import blocking_ahead
from sdp.problems.request_queue._inputs import Suite
from sdp.problems.request_queue._rules import Rule
from sdp.problems.request_queue._simulation import Day, draw_arrivals, next_morning, run_days
from sdp.problems.request_queue._solvers.placement import place_each
from sdp.problems.request_queue._solvers.prices import room_values

_LONGEST_QUEUE = 12  # a further case of a type adds nothing to its queue's term
_REACH = 6  # units; contexts further from zero are lumped
_STEPS = (1, 1, 0.5, 0.33, 0.25)  # of each round; later ones average out swings between policies
_DRAWS, _DAMPING = 4, 2.0
_FEWEST_PAIRS, _MOST_PAIRS = 200, 10_000  # of a day, in one round
_FITTING_WORK = 1_500_000  # pairs x days x rooms x case types
_MOST_PRICING_WORK = 5 * 10**8


@dataclass(frozen=True, eq=False)
class Values:
    """The cost to come after a day's placements is the sum of these."""

    suite: Suite
    ahead: np.ndarray  # (T, S, free, held): blocking by what has been placed, which is exact
    rooms: np.ndarray  # (T, S, free, slack)
    queues: np.ndarray  # (T, K, cases left, slack)
    tilts: np.ndarray  # (T, 2, S, context, free): a correction by what the other rooms have free

    def place(self, t: int, free: np.ndarray, held: np.ndarray, queue: np.ndarray) -> np.ndarray:
        suite, tables = (
            self.suite,
            (self.ahead[t], self.rooms[t], self.queues[t], self.tilt(t, free, queue)),
        )
        return place_each(
            free, held, queue, suite.opens <= t, suite.size, suite.deferral[t], *tables
        )

    def contexts(self, free: np.ndarray, queue: np.ndarray) -> np.ndarray:
        """(2, n, S): the slack beyond what the cheaper rooms could absorb, and all other rooms."""
        idle, total = self.suite.idle, free.sum(axis=1, keepdims=True)
        slack = total - (queue @ self.suite.size)[:, None]
        cheaper = free @ (idle[:, None] < idle).astype(np.int64)
        return np.clip([slack - cheaper, slack - total + free], -_REACH, _REACH) + _REACH

    def tilt(self, t: int, free: np.ndarray, queue: np.ndarray) -> np.ndarray:
        """(n, S, free after placing)."""
        room = np.arange(free.shape[1])
        first, second = self.contexts(free, queue)
        return self.tilts[t, 0, room, first] + self.tilts[t, 1, room, second]

    def cells(
        self, free: np.ndarray, queue: np.ndarray, placed: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """Where placements land: the units left free, the cases left waiting, and the slack."""
        slack = np.maximum(free.sum(axis=1) - queue @ self.suite.size, 0)
        left = np.minimum(queue - placed.sum(axis=1), self.queues.shape[2] - 1)
        return free - placed @ self.suite.size, left, slack[:, None]

    def estimate(
        self, t: int, free: np.ndarray, queue: np.ndarray, placed: np.ndarray
    ) -> np.ndarray:
        kept, left, slack = self.cells(free, queue, placed)
        rooms = self.rooms[t, np.arange(kept.shape[1]), kept, slack].sum(axis=1)
        return rooms + self.queues[t, np.arange(left.shape[1]), left, slack].sum(axis=1)

    def morning(self, t: int, free: np.ndarray, held: np.ndarray, queue: np.ndarray) -> np.ndarray:
        """The cost from the start of a day, less the blocking that is already on its way."""
        placed, size, room = (
            self.place(t, free, held, queue),
            self.suite.size,
            np.arange(free.shape[1]),
        )
        taken = placed @ size
        blocking = self.ahead[t, room, free - taken, held + taken] - self.ahead[t, room, free, held]
        deferred = np.minimum((free[:, :, None] // size).sum(axis=1), queue) - placed.sum(axis=1)
        return (
            deferred @ self.suite.deferral[t]
            + blocking.sum(axis=1)
            + self.estimate(t, free, queue, placed)
        )


def affordable(suite: Suite) -> bool:
    """Whether the prices can be worked out in a minute or so."""
    rooms, top, slack = (
        len(suite.capacity),
        int(suite.capacity.max()) + 1,
        int(suite.capacity.sum()),
    )
    return suite.stages * rooms * top * slack * (top + slack // 16) <= _MOST_PRICING_WORK


def shadow_price(suite: Suite) -> Rule:
    """The same rule every time: the fit has a seed of its own, apart from any that judges it."""
    top = int(suite.capacity.max())
    ahead = np.zeros((suite.stages, len(suite.capacity), top + 1, top + 1))
    for room, units in enumerate(suite.capacity + 1):
        ahead[:, room, :units, :units] = blocking_ahead(suite, room)
    rooms, reserves = room_values(suite, ahead)
    queues = np.zeros((suite.stages, len(suite.size), _LONGEST_QUEUE + 1, rooms.shape[-1]))
    values = Values(
        suite,
        ahead,
        rooms,
        queues,
        np.zeros((suite.stages, 2, len(suite.capacity), 2 * _REACH + 1, top + 1)),
    )
    random = np.random.default_rng(np.random.SeedSequence(0, spawn_key=[1]))
    pairs = min(_MOST_PAIRS, _FITTING_WORK // suite.blocking.size)
    # Many rooms average out, so a large suite needs the correction less, and can afford less of it.
    for step in _STEPS if pairs >= _MOST_PAIRS // 4 else _STEPS[: pairs >= _FEWEST_PAIRS]:
        days = list(run_days(suite, values.place, pairs, random))
        for t in reversed(range(suite.stages - 1)):
            _correct(values, t, days[t], step, random)
    return Rule(values.place, reserves)


def _correct(values: Values, t: int, day: Day, step: float, random: np.random.Generator) -> None:
    """Fit the tables of stage `t` to what the next morning says about pairs of placements."""
    suite = values.suite
    other = _neighbours(suite, t, day, random)
    differs = np.flatnonzero((other != day.placed).any(axis=(1, 2)))
    if len(differs) == 0:
        return
    free, held, queue = (part[differs] for part in (day.free, day.held, day.queue))
    pair = day.placed[differs], other[differs]
    observed = np.zeros(len(free))
    for _ in range(_DRAWS):
        arrivals = draw_arrivals(suite, t, len(free), random)
        for sign, placed in zip((1, -1), pair):
            state = next_morning(suite, free, held, queue, placed, *arrivals)[0]
            observed += sign * values.morning(t + 1, *state) / _DRAWS

    def error() -> np.ndarray:
        first, second = (values.estimate(t, free, queue, placed) for placed in pair)
        return observed - first + second

    rooms, queues, tilts = values.rooms[t], values.queues[t], values.tilts[t]
    room, case = np.arange(len(rooms)), np.arange(len(queues))
    landings = [values.cells(free, queue, placed) for placed in pair]
    # A cell also has a term for all slacks together, so that rarely seen cells borrow evidence.
    terms = [[(room, c, z), (room, c), (case, w, z), (case, w)] for c, w, z in landings]
    shapes = [rooms.shape, rooms.shape[:2], queues.shape, queues.shape[:2]]
    for table, change in zip([rooms, rooms, queues, queues], _ridge_fit(shapes, terms, error())):
        table += step * change.reshape(*table.shape[:2], -1)
    # Tilts take up what is left. They sway a choice, but are no part of a morning's value.
    contexts = values.contexts(free, queue)
    terms = [[(room, context, kept) for context in contexts] for kept, _, _ in landings]
    for table, fitted in zip(tilts, _ridge_fit([tilts[0].shape] * 2, terms, error())):
        table += step * (fitted.reshape(table.shape) - table)


def _ridge_fit(
    shapes: list[tuple[int, ...]], terms: list[list[Any]], error: np.ndarray
) -> list[np.ndarray]:
    """Flat tables whose sum over the cells `terms[0]`, less `terms[1]`, is near `error`."""
    from scipy import sparse
    from scipy.sparse.linalg import lsqr

    offsets = np.cumsum([0, *map(math.prod, shapes)])
    index = np.hstack(
        [
            offset + np.ravel_multi_index(cells, shape)
            for side in terms
            for offset, cells, shape in zip(offsets, side, shapes)
        ]
    )
    signs = np.tile(np.repeat([1.0, -1.0], index.shape[1] // 2), len(index))
    starts = np.arange(len(index) + 1) * index.shape[1]
    design = sparse.csr_array((signs, index.ravel(), starts), (len(index), offsets[-1]))
    design.sum_duplicates()
    design.eliminate_zeros()
    return np.split(lsqr(design, error, damp=_DAMPING, atol=1e-4, btol=1e-4)[0], offsets[1:-1])


def _neighbours(suite: Suite, t: int, day: Day, random: np.random.Generator) -> np.ndarray:
    """The day's placements with a case taken out, one put in, or both."""
    placed, runs = day.placed.copy(), np.arange(len(day.placed))
    move = random.integers(3, size=len(runs))
    move[~placed.any(axis=(1, 2))] = 1
    for change, skipped in ((-1, 1), (1, 0)):
        if change < 0:
            open_to = placed > 0
        else:
            fits = (day.free - placed @ suite.size)[:, :, None] >= suite.size
            waits = (day.queue > placed.sum(axis=1))[:, None, :]
            open_to = fits & waits & (suite.opens <= t)[:, None] & (placed == day.placed)
        odds = (open_to * random.random(placed.shape)).reshape(len(runs), -1)
        placed.reshape(odds.shape)[runs, odds.argmax(axis=1)] += change * (
            odds.any(axis=1) & (move != skipped)
        )
    return placed
