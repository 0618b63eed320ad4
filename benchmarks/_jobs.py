"""The models of the comparison, each written for sdp and, as well as we know how, for its peers."""

import itertools

import numpy as np
from scipy import sparse
from scipy.stats import poisson

TOP, MOST_ORDERED, PERIODS = 2000, 200, 52


def inventory_model(top=TOP, periods=PERIODS, discount=1):
    import sdp

    return sdp.Model(
        horizon=periods,
        discount=discount,
        state={"stock": range(top + 1)},
        params={"setup": 100, "top": top},
        steps=[
            sdp.Decide(
                {"order": range(MOST_ORDERED + 1)},
                allowed=lambda stock, order, top: stock + order <= top,
                cost=lambda order, setup: setup + 2 * order if order else 0,
                then={"stock": lambda stock, order: stock + order},
            ),
            sdp.Chance(
                {"demand": poisson(60)},
                cost=lambda stock, demand: max(stock - demand, 10 * (demand - stock)),
                then={"stock": lambda stock, demand: max(stock - demand, 0)},
            ),
        ],
    )


def inventory_pairs(setup=100, top=TOP):
    """(R, Q, states, actions). Demand is cut where sdp cuts it, and rows are built once a level."""
    law = poisson(60)
    demand = np.arange(int(law.ppf(1e-12)), int(law.isf(1e-12)) + 1)
    chance = np.diff(law.cdf(demand[:-1]), prepend=0, append=1)
    level = np.arange(top + 1)[:, None]
    cost = np.maximum(level - demand, 10 * (demand - level)) @ chance
    by_level = _rows(np.maximum(level - demand, 0), chance, top + 1)
    stock, order = np.nonzero(level + np.arange(MOST_ORDERED + 1) <= top)
    reward = -(np.where(order > 0, setup + 2 * order, 0) + cost[stock + order])
    return reward, by_level[stock + order], stock, order


def _rows(successors, chances, width):
    count, each = successors.shape
    data = np.broadcast_to(chances, successors.shape).flatten()
    matrix = sparse.csr_matrix(
        (data, successors.ravel(), np.arange(count + 1) * each), (count, width)
    )
    matrix.sum_duplicates()
    return matrix


def queue_problem(rooms, capacity):
    from sdp.problems import RequestQueue

    room = {"capacity": capacity, "idle": 5, "primary": 0.8, "blocking": 3}
    return RequestQueue(
        days=4,
        cases=[{"name": "case", "hours": 1, "secondary": 1.5, "deferral": 1}],
        rooms=[{"name": number + 1, **room} for number in range(rooms)],
    )


def queue_pairs(rooms=3, capacity=4):
    """(R, Q, states, actions, values on the day of surgery, start), over (C, B) in each room and W.

    The transitions are built once for each state after placing, and then copied to its pairs.
    """
    own = [(c, b) for c in range(capacity + 1) for b in range(capacity + 1 - c)]
    number, (free, held), cap = (
        {pair: n for n, pair in enumerate(own)},
        np.array(own).T,
        rooms * capacity,
    )
    shape = (len(own),) * rooms + (cap + 1,)
    grid = np.indices(shape).reshape(rooms + 1, -1)
    size, queue, total_free = grid.shape[1], grid[-1], free[grid[:-1]].sum(axis=0)

    def law(mean):
        return np.diff(poisson(mean).cdf(np.arange(cap)), prepend=0, append=1)

    arrived = np.arange(cap + 1)
    joined = np.minimum(queue[:, None] + arrived, cap)
    moves = _rows(np.arange(size)[:, None] - queue[:, None] + joined, law(1.5), size)
    fit = np.minimum(arrived, free[:, None])
    blocked = np.minimum(arrived - fit, held[:, None])
    after = np.vectorize(lambda c, b: number[c, b])(free[:, None] - fit, held[:, None] - blocked)
    for room in range(rooms):
        stride, mine = np.prod(shape[room + 1 :]), grid[room]
        longer = np.minimum(queue[:, None] + (arrived - fit)[mine], cap) - queue[:, None]
        target = np.arange(size)[:, None] + (after[mine] - mine[:, None]) * stride + longer
        moves = _rows(target, law(0.8), size) @ moves
    blocking = (3 * blocked @ law(0.8))[grid[:-1]].sum(axis=0)

    plans = np.array(list(itertools.product(range(capacity + 1), repeat=rooms)))
    fits = (plans[None] <= free[grid[:-1]].T[:, None]).all(axis=2)
    state, action = np.nonzero(fits & (plans.sum(axis=1) <= queue[:, None]))
    filled = np.array(
        [[number.get((c - x, b + x), 0) for x in range(capacity + 1)] for c, b in own]
    )
    placed = plans.sum(axis=1)[action]
    parts = [filled[grid[room, state], plans[action, room]] for room in range(rooms)]
    post = np.ravel_multi_index([*parts, queue[state] - placed], shape)
    reward = -(np.minimum(total_free, queue)[state] - placed + blocking[post])
    last_day = -5.0 * np.maximum(total_free - queue, 0)
    start = np.ravel_multi_index([number[capacity, 0]] * rooms + [0], shape)
    return reward, moves[post], state, action, last_day, start


def random_sparse(states, actions, successors):
    """Rewards (S, A), and transitions with a row for each state and action, in that order."""
    rng = np.random.default_rng(0)
    chances = rng.dirichlet(np.ones(successors), states * actions)
    return rng.random((states, actions)), _rows(
        rng.integers(states, size=chances.shape), chances, states
    )


def random_dense(states, actions, seed=0):
    """Rewards (S, A) and transitions (S, A, S)."""
    rng = np.random.default_rng(seed)
    chances = rng.random((states, actions, states))
    chances /= chances.sum(axis=2, keepdims=True)
    return rng.random((states, actions)), chances
