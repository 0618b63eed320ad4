"""The `shadow-price` policy: the placements that an estimate of the future makes cheapest.

The estimate is a sum over rooms and queues, each term a table by the slack. Prices give the first
one. They treat the other rooms as an average, which is poor when rooms are few or cases are long,
so the tables are then corrected by fitted value iteration. Only differences between placements
matter, and so the fit is to pairs of placements that meet the same arrivals.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from sdp.problems.request_queue._inputs import Suite
from sdp.problems.request_queue._progress import phase
from sdp.problems.request_queue._simulation import Day, draw_arrivals, next_morning, run_days
from sdp.problems.request_queue._solvers.placement import place_each
from sdp.problems.request_queue._solvers.prices import Prices
from sdp.problems.request_queue._solvers.slack import lowest_slack

_LONGEST_QUEUE = 12  # a further case of a type adds nothing to its queue's term
_REACH = 6  # units; contexts further from zero are lumped
_STEPS = (1, 1, 0.5, 0.33, 0.25)  # of each round; later ones average out swings between policies
_DRAWS, _DAMPING = 4, 4.0
_FEWEST_PAIRS, _MOST_PAIRS = 100, 10_000  # of a day, in one round
_EXACT_WORK = 100_000  # steps; a placement that needs more is found by local search
_BAND = 0.25  # of the slack's standard deviation
_FITTING_WORK = 500_000  # pairs x rooms x case types, in one round


@dataclass(frozen=True, eq=False)
class Values:
    """The cost to come after a day's placements is the sum of these."""

    suite: Suite
    ahead: np.ndarray  # (T, S, free, held): blocking by what has been placed, which is exact
    rooms: np.ndarray  # (T, S, free, slack)
    queues: np.ndarray  # (T, K, cases left, slack)
    tilts: np.ndarray  # (T, 4, S, context, free): a correction by what the other rooms have free
    # Pickles of the first release lack these two, and the defaults give its policy.
    lowest: int = 0  # the slack of the first column
    exact_work: int = 0  # the most steps that one exact placement may take

    def place(self, t: int, free: np.ndarray, held: np.ndarray, queue: np.ndarray) -> np.ndarray:
        suite, state = self.suite, (free, held, queue, self.column(free, queue))
        today = suite.opens <= t, suite.size, suite.deferral[t]
        tables = self.ahead[t], self.rooms[t], self.queues[t], self.tilt(t, free, queue)
        return place_each(*state, *today, *tables, self.exact_work)

    def column(self, free: np.ndarray, queue: np.ndarray) -> np.ndarray:
        return np.maximum(free.sum(axis=1) - queue @ self.suite.size - self.lowest, 0)

    def contexts(self, free: np.ndarray, queue: np.ndarray) -> np.ndarray:
        """(4, n, S): what a room sees of the rest, which its own table cannot know.

        These are the slack beyond what the cheaper rooms could absorb, the slack beyond all other
        rooms, the time in the queue, and the free time of the cheaper rooms.
        """
        idle, total = self.suite.idle, free.sum(axis=1, keepdims=True)
        queued = np.broadcast_to((queue @ self.suite.size)[:, None], free.shape)
        cheaper = (free @ (1.0 * (idle[:, None] < idle))).astype(np.int64)
        centred = total - queued - cheaper + _REACH, free - queued + _REACH
        return np.clip([*centred, queued, cheaper], 0, 2 * _REACH)

    def tilt(self, t: int, free: np.ndarray, queue: np.ndarray) -> np.ndarray:
        """(n, S, free after placing)."""
        rows = self.contexts(free, queue) + self.tilts.shape[3] * np.arange(free.shape[1])
        tables = self.tilts[t].reshape(self.tilts.shape[1], -1, self.tilts.shape[4])
        return reduce(np.add, (table.take(row, axis=0) for table, row in zip(tables, rows)))

    def cells(
        self, free: np.ndarray, queue: np.ndarray, placed: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """Where placements land: the units left free, the cases left waiting, and the slack."""
        left = np.minimum(queue - placed.sum(axis=1), self.queues.shape[2] - 1)
        return free - placed @ self.suite.size, left, self.column(free, queue)[:, None]

    def estimate(
        self, t: int, free: np.ndarray, queue: np.ndarray, placed: np.ndarray
    ) -> np.ndarray:
        kept, left, slack = self.cells(free, queue, placed)
        rooms = self.rooms[t, np.arange(kept.shape[1]), kept, slack].sum(axis=1)
        return rooms + self.queues[t, np.arange(left.shape[1]), left, slack].sum(axis=1)

    def morning(self, t: int, free: np.ndarray, held: np.ndarray, queue: np.ndarray) -> np.ndarray:
        """The cost from the start of a day, less the blocking that is already on its way."""
        placed = self.place(t, free, held, queue)
        size, room = self.suite.size, np.arange(free.shape[1])
        taken = placed @ size
        blocking = self.ahead[t, room, free - taken, held + taken] - self.ahead[t, room, free, held]
        deferred = np.minimum((free[:, :, None] // size).sum(axis=1), queue) - placed.sum(axis=1)
        return (
            deferred @ self.suite.deferral[t]
            + blocking.sum(axis=1)
            + self.estimate(t, free, queue, placed)
        )


def shadow_price(suite: Suite, prices: Prices) -> Values:
    """The same rule every time: the fit has a seed of its own, apart from any that judges it."""
    width, later = prices.ahead.shape[2], prices.later
    # At a given slack, a unit more in the queue means a unit more free. Charging the rooms for the
    # queue's time leaves its own terms small, so that they can be cut off at a modest length.
    queued = later[:, -1, width:]
    rate = (queued / suite.size[:, None]).mean(axis=1, keepdims=True)
    rooms = later[:, :-1, :width] + rate[:, None] * np.arange(width)[:, None]
    lengths = np.arange(_LONGEST_QUEUE + 1)[:, None]
    queues = (queued - rate * suite.size[:, None])[:, :, None] * lengths
    tilts = np.zeros((suite.stages, 4, len(suite.capacity), 2 * _REACH + 1, width))
    values = Values(suite, prices.ahead, rooms, queues, tilts, lowest_slack(suite), _EXACT_WORK)
    random = np.random.default_rng(np.random.SeedSequence(0, spawn_key=[1]))
    # Prices go most wrong near the end, when lengths must fit exactly, so late days get more pairs.
    emphasis = 1 / np.arange(suite.stages - 1, 0, -1)
    budget = _FITTING_WORK / suite.blocking[0].size
    pairs = np.minimum(budget * emphasis / emphasis.sum(), _MOST_PAIRS).astype(int)
    fitted = np.flatnonzero(pairs >= _FEWEST_PAIRS)[::-1]
    with phase("Fitting the policy", len(_STEPS) * len(fitted), suite) as bar:
        for step in _STEPS if len(fitted) else ():
            days = list(run_days(suite, values.place, int(pairs[-1]), random))
            for t in fitted:
                _correct(values, t, Day(*(part[: pairs[t]] for part in days[t])), step, random)
                bar.advance()
    return values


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
    band = max(1, round(_BAND * landings[0][2].std()))
    terms = [_terms((room, c, z), (case, w, z), band) for c, w, z in landings]
    tables = [rooms] * 4 + [queues] * 3
    changes = _ridge_fit([table.shape for table in tables], terms, error())
    everywhere = _terms(np.indices(rooms.shape), np.indices(queues.shape), band)
    for table, change, cells in zip(tables, changes, everywhere):
        table += step * change.reshape(table.shape)[tuple(cells)]
    # Tilts take up what is left. They sway a choice, but are no part of a morning's value.
    contexts = values.contexts(free, queue)
    terms = [[(room, context, kept) for context in contexts] for kept, _, _ in landings]
    for table, fitted in zip(tilts, _ridge_fit([tilts[0].shape] * len(tilts), terms, error())):
        table += step * (fitted.reshape(table.shape) - table)


def _terms(in_rooms: Any, in_queues: Any, band: int) -> list[Any]:
    """The terms that add up to a cell: four for a room's, then three for a queue's.

    Most are shared across slacks or rooms, so that rarely seen cells borrow evidence.
    """
    (room, kept, column), (case, left, slack) = in_rooms, in_queues
    rooms = [(room, kept, column), (room, kept, 0), (0, kept, column // band), (0, kept, 0)]
    queues = [(case, left, slack), (case, left, 0), (case, left, slack // band)]
    return [np.broadcast_arrays(*term) for term in rooms + queues]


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
