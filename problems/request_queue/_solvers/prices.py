"""The prices at which no queue is overdrawn on average, and the values that they give.

They maximise the smooth concave function that `relaxation` computes, so a quasi-Newton method with
a line search cannot cycle. It works on a coarse grid of slacks where the full one would be slow.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sdp._support.progress import Progress
from sdp.problems.request_queue._dynamics import blocking_ahead
from sdp.problems.request_queue._inputs import Suite
from sdp.problems.request_queue._progress import phase
from sdp.problems.request_queue._rules import threshold_rule
from sdp.problems.request_queue._simulation import run_days
from sdp.problems.request_queue._solvers.relaxation import Relaxation
from sdp.problems.request_queue._solvers.slack import slack_grid, slack_laws
from sdp.problems.request_queue._thresholds import reserves

_WARM_UP = {1: 15, 0.3: 25}  # heats, as shares of a typical cost, and the passes spent on each
_HEAT = 0.1
_TOLERANCE = 0.002  # the imbalance at which prices have settled
_RARE = 1e-4  # slacks further out in the tails share the price of the last one within
_FEWEST_COLUMNS, _FEWEST_PASSES, _MOST_PASSES = 24, 60, 600
_PASS_WORK, _ALL_PASSES_WORK = 1_300_000, 2 * 10**9  # days x rooms x choices x columns
_MOST_WORK = 5 * 10**8


@dataclass(frozen=True, eq=False)
class Prices:
    """What the prices give. The tables have a column for every slack, as `slack` lays them out.

    Attributes:
        ahead: (T, S, free, held), the blocking to come if nothing more is placed.
        morning: (T, S + 1, rows, columns), the cost to come before a day's placements.
        later: The same after them, which is the exact expectation of the next `morning`.
        value: That of the first morning.
        waits: (K, columns), the chance that a further case of a type would fit.
        heat: The softness of the rooms' choices.
        imbalance: The time by which the queues are overdrawn, or priced though not empty, on an
            average day, as a share of all the rooms' time.
    """

    ahead: np.ndarray
    morning: np.ndarray
    later: np.ndarray
    value: float
    waits: np.ndarray
    heat: float
    imbalance: float

    @property
    def settled(self) -> bool:
        return self.imbalance <= _TOLERANCE


def affordable(suite: Suite) -> bool:
    """Whether the prices can be worked out in a minute or so."""
    rooms, top = len(suite.capacity), int(suite.capacity.max()) + 1
    slack = int(suite.capacity.sum())
    return suite.stages * rooms * top * slack * (top + slack // 16) <= _MOST_WORK


def find_prices(suite: Suite) -> Prices:
    width, slacks = int(suite.capacity.max()) + 1, slack_grid(suite, 1)
    choices = suite.stages * len(suite.capacity) * width**2 / 2
    stride = math.ceil(len(slacks) / max(_PASS_WORK / choices, _FEWEST_COLUMNS))
    grid = slack_grid(suite, stride)
    passes = min(_MOST_PASSES, max(_FEWEST_PASSES, int(_ALL_PASSES_WORK / choices / len(grid))))
    scale = max((suite.deferral / suite.size).mean(), 0.1 * suite.idle.mean(), 1e-9)
    with phase("Pricing queued time", sum(_WARM_UP.values()) + passes, suite) as bar:
        ahead = np.zeros((suite.stages, len(suite.capacity), width, width))
        for room, units in enumerate(suite.capacity + 1):
            ahead[:, room, :units, :units] = blocking_ahead(suite, room)
        waits = _waits(suite, slacks)
        rough = Relaxation(suite, ahead, stride, _resampled(waits, slacks, grid))
        chances = slack_laws(suite) @ _resampled(np.eye(len(grid)), grid, slacks).T
        search = _Search(rough, chances, scale, bar)
        for heat, most in {**_WARM_UP, _HEAT: passes}.items():
            search.run(heat * scale, most)
        fine = rough if stride == 1 else Relaxation(suite, ahead, 1, waits)
        value = fine.backward(_resampled(search.prices(), grid, slacks), _HEAT * scale)
    return Prices(ahead, fine.morning, fine.later, value, waits, _HEAT * scale, search.imbalance)


class _Search:
    """L-BFGS-B over the prices, each scaled so that rare slacks move as readily as common ones."""

    def __init__(
        self, relaxation: Relaxation, chances: np.ndarray, scale: float, bar: Progress
    ) -> None:
        self._relaxation, self._scale, self._bar = relaxation, scale, bar
        suite, below = relaxation.suite, chances.cumsum(axis=1)
        stage, case, column = np.indices((suite.stages, len(suite.size), chances.shape[1]))
        first, last = ((below >= share).argmax(axis=1)[stage] for share in (_RARE, 1 - _RARE))
        tied = np.ravel_multi_index((stage, case, np.clip(column, first, last)), stage.shape)
        _, one_of_each, shared = np.unique(tied.ravel(), return_index=True, return_inverse=True)
        self._shared = shared.reshape(stage.shape)  # the variable that holds each price
        chance = np.bincount(shared, chances[stage, column].ravel())
        self._unit = scale / np.sqrt(np.maximum(chance, _RARE))
        self._share = suite.size[case.ravel()[one_of_each]] / (suite.stages * suite.capacity.sum())
        self._point, self.imbalance = np.zeros(len(chance)), math.inf

    def prices(self) -> np.ndarray:
        return (self._point * self._unit)[self._shared]

    def run(self, heat: float, passes: int) -> None:
        """Go on from the last prices until they settle, or the passes are used up."""
        from scipy.optimize import Bounds, minimize

        def stop_if_settled(_: np.ndarray) -> None:
            if self.imbalance <= _TOLERANCE:
                raise StopIteration

        found = minimize(
            self._loss,
            self._point,
            args=(heat,),
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(0, np.inf),
            callback=stop_if_settled,
            options={"maxfun": passes, "maxcor": 20, "ftol": 0, "gtol": 0},
        )
        if not np.array_equal(found.x, self._point):  # the last trial was turned down
            self._loss(found.x, heat)

    def _loss(self, point: np.ndarray, heat: float) -> tuple[float, np.ndarray]:
        self._point = point.copy()
        value = self._relaxation.backward(self.prices(), heat)
        waiting = np.bincount(self._shared.ravel(), self._relaxation.forward(heat).ravel())
        self.imbalance = float(np.maximum(-waiting, waiting * (point > 0)) @ self._share)
        self._bar.advance()
        return -value / self._scale, waiting * self._unit / self._scale


def _waits(suite: Suite, slacks: np.ndarray) -> np.ndarray:
    """(K, slack): how often a further case of a type would fit, under a simple rule."""
    from scipy.optimize import isotonic_regression

    if suite.unit_cases:
        return 1.0 * (slacks[None] > 0)
    rule = threshold_rule(suite, reserves(suite, "smart"), "ratios")
    seen, fitted = np.zeros(len(slacks)), np.zeros((len(suite.size), len(slacks)))
    seen[[0, -1]], fitted[:, -1] = 1, 1
    for day in run_days(suite, rule.place, 1000, np.random.default_rng([0, 2])):
        column = np.maximum(day.free.sum(axis=1) - day.queue @ suite.size - slacks[0], 0)
        np.add.at(seen, column, 1)
        np.add.at(fitted.T, column, (day.free[:, :, None] // suite.size).sum(axis=1) > day.queue)
    known = seen > 0
    rising = [isotonic_regression(f[known] / seen[known], weights=seen[known]).x for f in fitted]
    return _resampled(np.array(rising), slacks[known], slacks)


def _resampled(table: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    return np.apply_along_axis(lambda row: np.interp(new, old, row), -1, table)
