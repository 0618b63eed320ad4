"""A lower bound on the optimal cost, by information relaxation (Brown, Smith and Sun, 2010).

A manager who knew the arrivals in advance would do no worse than the best real one. That stays true
under a penalty whose mean is zero for anyone without foresight, and the rooms' values give one that
takes away most of what foresight gains. The last day's arrivals are not revealed, since it is there
that lengths must fit exactly: each run ends in several last days, and one plan must serve them all.
"""

from __future__ import annotations

import math
import threading
from typing import NamedTuple

import numpy as np

from sdp._support.threads import run_all, thread_count
from sdp.problems.request_queue._inputs import Suite
from sdp.problems.request_queue._progress import phase
from sdp.problems.request_queue._simulation import draw_arrivals
from sdp.problems.request_queue._solvers.hindsight import FIRST_STEPS, least_cost
from sdp.problems.request_queue._solvers.prices import Prices
from sdp.problems.request_queue._solvers.tree import grow

CONFIDENCE = 0.99
_FEWEST_PAIRS, _STRATUM = 12, 32  # trees come in pairs, each picked from this many runs
_MOST_STEPS = 5000  # of the dual, for one tree; a third of them is usual
_PLAIN_RUNS = 2000


class Effort(NamedTuple):
    work: float  # steps of the dual x rooms x mornings x states
    last_days: int


EFFORTS = {"quick": Effort(1.5e9, 16), "tight": Effort(12e10, 24)}


class Bound(NamedTuple):
    """`value` is below the optimal cost with `CONFIDENCE`; `basis` says what it rests on."""

    value: float
    basis: str


def lower_bound(suite: Suite, prices: Prices | None, effort: Effort, seed: int) -> Bound:
    random = np.random.default_rng([seed, 4])
    mornings, states = suite.stages - 1 + effort.last_days, (suite.capacity.max() + 1) ** 2
    affordable = effort.work / (len(suite.capacity) * mornings * states + 10_000)
    if prices is None or 2 * _FEWEST_PAIRS * len(FIRST_STEPS) > 10 * affordable:
        return _idle_time_alone(suite, random)
    usual = _MOST_STEPS / 3 if len(suite.size) > 1 else 1.5 * len(FIRST_STEPS)
    pairs = max(_FEWEST_PAIRS, int(affordable / usual / 2))
    steps = min(_MOST_STEPS, int(3 * affordable / pairs))
    costs, lock = np.empty(2 * pairs), threading.Lock()
    with phase("Bounding the optimum", len(costs), suite) as bar:
        trunks = _stratified_runs(suite, pairs, random)
        ends = [draw_arrivals(suite, suite.stages - 2, effort.last_days, random) for _ in costs]

        def solve(number: int) -> None:
            arrivals = (np.concatenate([a[number], b]) for a, b in zip(trunks, ends[number]))
            costs[number] = least_cost(suite, prices, *grow(suite, prices, *arrivals), steps)
            with lock:
                bar.advance()

        run_all(solve, [(number,) for number in range(len(costs))], thread_count(None))
    within = np.square(costs[::2] - costs[1::2]).mean() / 2
    variance = within / len(costs) + costs.var(ddof=1) / (pairs * _STRATUM)
    basis = f"{len(costs):,} simulated runs, each planned with penalised hindsight"
    return Bound(_confident(costs.mean(), variance, pairs), basis)


def _stratified_runs(suite: Suite, pairs: int, random: np.random.Generator) -> list[np.ndarray]:
    """The primary and secondary arrivals before each morning up to day 1, for `pairs` of runs.

    Many runs are ranked by the time that they bring, and each stretch of them gives a pair.
    """
    runs = pairs * _STRATUM
    # The day of surgery has no arrivals, so it can stand for the time before the first morning.
    stages = [suite.stages - 1, *range(suite.stages - 2)]
    days = [[a.astype(np.int16) for a in draw_arrivals(suite, t, runs, random)] for t in stages]
    primary, secondary = (np.stack(part, axis=1) for part in zip(*days))
    units = (primary.sum(axis=(1, 2)) + secondary.sum(axis=1)) @ suite.size
    strata = np.argsort(units, kind="stable").reshape(pairs, _STRATUM)
    picked = random.permuted(strata, axis=1)[:, :2].ravel()
    return [primary[picked], secondary[picked]]


def _idle_time_alone(suite: Suite, random: np.random.Generator) -> Bound:
    """Time that no case asks for is idle under any policy, at best in the cheapest rooms."""
    slack = np.full(_PLAIN_RUNS, suite.capacity.sum())
    with phase("Bounding the optimum", suite.stages, suite) as bar:
        for t in range(suite.stages):
            primary, secondary = draw_arrivals(suite, t, _PLAIN_RUNS, random)
            slack -= (primary.sum(axis=1) + secondary) @ suite.size
            bar.advance()
    rates = np.sort(np.repeat(suite.idle, suite.capacity))
    costs = np.append(0, rates.cumsum())[np.maximum(slack, 0)]
    value = _confident(costs.mean(), costs.var(ddof=1) / len(costs), len(costs) - 1)
    return Bound(value, "idle time alone, as the problem is too large for a better bound")


def _confident(mean: float, variance: float, freedom: int) -> float:
    from scipy.special import stdtrit

    return max(0.0, float(mean - stdtrit(freedom, CONFIDENCE) * math.sqrt(variance)))
