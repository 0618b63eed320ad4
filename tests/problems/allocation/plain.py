"""Brute force for the allocation problem, and made-up instances to try it on."""

import functools
import itertools

import numpy as np
from hypothesis import strategies as st

from sdp.problems import Allocation


def partitions(items):
    if not items:
        yield []
        return
    for rooms in partitions(items[1:]):
        yield [(items[0],), *rooms]
        for position, room in enumerate(rooms):
            yield [*rooms[:position], (items[0], *room), *rooms[position + 1 :]]


def vertices(low, high, budget):
    """Every corner of the uncertainty set."""
    rows = []
    for raised in itertools.product([0.0, 1.0], repeat=len(low)):
        if sum(raised) <= budget:
            rows.append(raised)
        if budget % 1 and sum(raised) == int(budget):
            lower = [i for i, share in enumerate(raised) if not share]
            rows += [(*raised[:i], budget % 1, *raised[i + 1 :]) for i in lower]
    return low + np.array(rows) * (high - low)


def limits_of(problem):
    return np.array([(block.duration.low, block.duration.high) for block in problem.blocks]).T


def cost_function(problem):
    """The cost of a list of tuples of positions, for given scenarios or for limits."""
    robust = problem.scenarios is None
    rows = vertices(*limits_of(problem), problem.budget) if robust else problem.scenarios

    @functools.cache
    def overtime(room):
        return np.maximum(rows[:, list(room)].sum(axis=1) - problem.session, 0)

    def cost(rooms):
        total = sum(map(overtime, rooms))
        rent = problem.room_cost * (problem.rooms or len(rooms))
        return rent + problem.overtime * (total.max() if robust else total.mean())

    return cost


def plans(problem):
    most = problem.rooms or problem.max_rooms or len(problem.blocks)
    return [rooms for rooms in partitions(range(len(problem.blocks))) if len(rooms) <= most]


def optimum(problem):
    return min(map(cost_function(problem), plans(problem)))


def positions(plan):
    """The rooms of a plan whose blocks are named by their positions."""
    return [tuple(map(int, room)) for room in plan.rooms if room]


def build(durations=None, *, scenarios=None, **fields):
    """A problem with blocks named 0, 1, ...; a tuple among `durations` is a pair of limits."""
    blocks = [
        {"name": i, "duration": dict(zip(["low", "high"], d)) if isinstance(d, tuple) else d}
        for i, d in enumerate([None] * len(scenarios[0]) if durations is None else durations)
    ]
    defaults = {"session": 480, "room_cost": 1, "overtime": 0.0333}
    return Allocation(blocks=blocks, scenarios=scenarios, **{**defaults, **fields})


def lognormal_day(size, seed, *, scenarios=100, means=(60, 300), **fields):
    rng = np.random.default_rng(seed)
    rows = rng.uniform(*means, size) * rng.lognormal(-0.05, 0.3, (scenarios, size))
    return build(scenarios=rows, **fields)


def small_problem(seed, *, robust, largest=8):
    """Coarse durations give ties, twins, zeros and blocks longer than the session."""
    rng = np.random.default_rng(seed)
    size = int(max(rng.integers(1, largest + 1, 2)))
    step = rng.choice([0.37, 1, 60])

    def lengths(top, *shape):
        return step * rng.integers(0, int(top / step) + 1, shape)

    fields = {
        "room_cost": rng.choice([0, 1, 2.5], p=[0.1, 0.6, 0.3]),
        "overtime": rng.choice([0, 0.001, 0.0083, 0.0333, 1], p=[0.04, 0.06, 0.4, 0.4, 0.1]),
        rng.choice(["rooms", "max_rooms"]): rng.choice([None, None, rng.integers(1, size + 2)]),
    }
    top = rng.choice([200, 320, 600])
    if not robust:
        return build(scenarios=lengths(top, rng.choice([1, 3, 20]), size), **fields)
    low = lengths(top, size)
    budget = rng.integers(0, size + 1) + rng.choice([0, 0, 0.3, 0.5])
    return build(list(zip(low, low + lengths(180, size))), budget=budget, **fields)


SEEDS = st.integers(0, 2**32)
