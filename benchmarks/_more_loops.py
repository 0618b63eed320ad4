"""Further models in the manner of loops.py: each returns (model, start, loop)."""

import numpy as np
from numba import njit
from scipy import stats

import sdp


def _chances(mean, top):
    return np.diff(stats.poisson(mean).cdf(np.arange(top)), prepend=0, append=1)


def reservoir(points=400, horizon=156):
    """Weekly releases of water on a Grid, with seasonal prices and inflows."""
    grid, releases = np.linspace(0, 100, points), np.linspace(0, 12, 49)
    season = np.sin(2 * np.pi * np.arange(horizon) / 52)
    price, wet = 30 + 10 * season, 4 - 2 * season
    shocks = stats.lognorm(0.5).ppf((np.arange(15) + 0.5) / 15)
    release = sdp.Decide(
        {"out": releases},
        allowed=lambda level, out: out <= level,
        reward=lambda t, level, out: price[t] * out * (0.5 + level / 200) - 0.4 * out**2,
    )
    rain = sdp.Chance(
        {"shock": dict.fromkeys(shocks, 1 / 15)},
        then={"level": lambda t, level, out, shock: min(level - out + wet[t] * shock, 100)},
    )
    model = sdp.Model(horizon=horizon, state={"level": sdp.Grid(grid)}, steps=[release, rain])

    @njit
    def loop():
        v, act = np.zeros(points), np.empty((horizon, points), np.int8)
        for t in range(horizon - 1, -1, -1):
            new = np.empty(points)
            for i, level in enumerate(grid):
                most, pick = -np.inf, 0
                for k, out in enumerate(releases):
                    if out <= level:
                        total = price[t] * out * (0.5 + level / 200) - 0.4 * out**2
                        for shock in shocks:
                            place = min(level - out + wet[t] * shock, 100) * ((points - 1) / 100)
                            low = min(int(place), points - 2)
                            total += (v[low] + (place - low) * (v[low + 1] - v[low])) / 15
                        if total > most:
                            most, pick = total, k
                new[i], act[t, i] = most, pick
            v = new
        return v[0]

    return model, {"level": 0.0}, loop


def two_queues(top=80, horizon=200):
    """Eight servers are shared between two queues, whose arrival rates vary by stage."""
    phase = np.sin(np.arange(horizon) / 8)
    first, second = (np.array([_chances(m, 12) for m in 3.5 + s * phase]) for s in (2, -1.5))
    share = sdp.Decide(
        {"k": range(9)},
        cost=lambda a, b: 2 * a + b + 0.01 * b * b,
        then={"a": lambda a, k: max(a - k, 0), "b": lambda b, k: max(b - (8 - k), 0)},
    )
    arrive = sdp.Chance(
        {"i": lambda t: dict(enumerate(first[t])), "j": lambda t: dict(enumerate(second[t]))},
        then={"a": lambda a, i: min(a + i, top), "b": lambda b, j: min(b + j, top)},
    )
    state = dict.fromkeys("ab", range(top + 1))
    model = sdp.Model(horizon=horizon, state=state, steps=[share, arrive])

    @njit
    def loop():
        v, act = np.zeros((top + 1, top + 1)), np.empty((horizon, top + 1, top + 1), np.int8)
        for t in range(horizon - 1, -1, -1):
            later = np.zeros_like(v)
            for a, b in np.ndindex(v.shape):
                total = 0.0
                for i in range(13):
                    for j in range(13):
                        total += first[t, i] * second[t, j] * v[min(a + i, top), min(b + j, top)]
                later[a, b] = total
            for a, b in np.ndindex(v.shape):
                least, pick = np.inf, 0
                for k in range(9):
                    total = later[max(a - k, 0), max(b - (8 - k), 0)]
                    if total < least:
                        least, pick = total, k
                v[a, b], act[t, a, b] = 2 * a + b + 0.01 * b * b + least, pick
        return v[0, 0]

    return model, {"a": 0, "b": 0}, loop


def two_suppliers(top=14, horizon=30):
    """A dear supplier delivers at once, and a cheap one after three stages."""
    chances = _chances(5, 18)
    order = sdp.Decide(
        {"fast": range(top + 1), "slow": range(top + 1)},
        cost=lambda fast, slow: 6 * fast + 4 * slow,
    )
    sell = sdp.Chance(
        {"d": dict(enumerate(chances))},
        cost=lambda x, fast, d: max(x + fast - d, 19 * (d - x - fast)),
        then={
            "x": lambda x, fast, d, q1: min(max(x + fast - d + q1, -30), 50),
            "q1": lambda q2: q2,
            "q2": lambda slow: slow,
        },
    )
    state = {"x": range(-30, 51), "q1": range(top + 1), "q2": range(top + 1)}
    model = sdp.Model(horizon=horizon, state=state, steps=[order, sell])

    @njit
    def loop():
        n = top + 1
        v, act = np.zeros((81, n, n)), np.empty((horizon, 81, n, n), np.int16)
        for t in range(horizon - 1, -1, -1):
            new = np.empty_like(v)
            for i, q1, q2 in np.ndindex(v.shape):
                least, pick = np.inf, 0
                for fast in range(n):
                    for slow in range(n):
                        total = 6.0 * fast + 4 * slow
                        for d in range(len(chances)):
                            left = i - 30 + fast - d
                            later = v[min(max(left + q1, -30), 50) + 30, q2, slow]
                            total += chances[d] * (max(left, -19 * left) + later)
                        if total < least:
                            least, pick = total, fast * n + slow
                new[i, q1, q2], act[t, i, q1, q2] = least, pick
            v = new
        return v[30, 0, 0]

    return model, {"x": 0, "q1": 0, "q2": 0}, loop


def car_rental(split, top=20, horizon=50):
    """Sutton and Barto's example, with its four outcomes in one step or in a step each."""
    move = sdp.Decide(
        {"move": range(-5, 6)},
        allowed=lambda a, b, move: -b <= move <= a,
        reward=lambda move: -2 * abs(move),
        then={"a": lambda a, move: min(a - move, top), "b": lambda b, move: min(b + move, top)},
    )
    laws = dict(zip(["ask_a", "ask_b", "back_a", "back_b"], map(stats.poisson, [3, 4, 3, 2])))
    steps = [
        sdp.Chance(
            laws,
            reward=lambda a, b, ask_a, ask_b: 10 * (min(a, ask_a) + min(b, ask_b)),
            then={
                "a": lambda a, ask_a, back_a: min(max(a - ask_a, 0) + back_a, top),
                "b": lambda b, ask_b, back_b: min(max(b - ask_b, 0) + back_b, top),
            },
        )
    ]
    if split:
        steps = []
        for lot in "ab":
            ask, back = f"ask_{lot}", f"back_{lot}"
            earned = sdp.bind(lambda x, n: 10 * min(x, n), x=lot, n=ask)
            fewer = sdp.bind(lambda x, n: max(x - n, 0), x=lot, n=ask)
            more = sdp.bind(lambda x, n: min(x + n, top), x=lot, n=back)
            steps.append(sdp.Chance({ask: laws[ask]}, reward=earned, then={lot: fewer}))
            steps.append(sdp.Chance({back: laws[back]}, then={lot: more}))
    state = dict.fromkeys("ab", range(top + 1))
    return sdp.Model(horizon=horizon, state=state, steps=[move, *steps], discount=0.9)
