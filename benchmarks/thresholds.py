"""Finding thresholds, beside the solve that they describe."""

import numpy as np
from _measure import report, timed
from scipy.stats import poisson

import sdp
from sdp.policies import thresholds


def engine():
    replace = sdp.Decide(
        {"replace": [False, True]},
        cost=lambda miles, replace: 10 if replace else 0.0023 * miles,
        then={"miles": lambda miles, replace: 0 if replace else miles},
    )
    drive = sdp.Chance(
        {"more": {0: 0.39, 1: 0.6, 2: 0.01}},
        then={"miles": lambda miles, more: min(miles + more, 89)},
    )
    state = {"miles": range(90)}
    return sdp.Model(horizon=1000, state=state, steps=[replace, drive], discount=0.9999)


def inventory():
    order = sdp.Decide(
        {"order": range(90)},
        allowed=lambda stock, order: stock + order < 60,
        cost=lambda order: 30 if order else 0,
        then={"stock": lambda stock, order: stock + order},
    )
    sell = sdp.Chance(
        {"demand": poisson(8)},
        cost=lambda stock, demand: max(stock - demand, 9 * (demand - stock)),
        then={"stock": lambda stock, demand: stock - demand},
    )
    state = {"stock": sdp.Clipped(range(-30, 60))}
    return sdp.Model(horizon=1000, state=state, steps=[order, sell])


def savings():
    grid, level, age = np.linspace(0, 30, 1000), np.exp(np.linspace(-0.6, 0.6, 7)), np.arange(40)
    chain = np.exp(-1.5 * np.subtract.outer(np.arange(7), np.arange(7)) ** 2.0)
    chain /= chain.sum(axis=1, keepdims=True)
    wage = 1 + 0.04 * age - 0.001 * age**2
    save = sdp.Decide(
        {"saved": grid},
        allowed=lambda t, assets, y, saved: 1.03 * assets + wage[t] * level[y] > saved,
        reward=lambda t, assets, y, saved: -1 / (1.03 * assets + wage[t] * level[y] - saved),
        then={"assets": lambda saved: saved},
    )
    earn = sdp.Chance(
        {"new": range(7)}, probability=lambda y, new: chain[y, new], then={"y": lambda new: new}
    )
    state = {"assets": grid, "y": range(7)}
    return sdp.Model(horizon=40, state=state, steps=[save, earn], discount=0.96)


def measure(title, model, along):
    solving, best = timed(lambda: sdp.solve(model))
    seconds, table = timed(lambda: thresholds(best, along))
    measured = f"{seconds:.3f} s after a solve of {solving:.3f} s, mostly {table['kind'].mode()[0]}"
    report(title, measured, "3 times the solve, or 0.3 s", seconds <= max(3 * solving, 0.3))


if __name__ == "__main__":
    measure("Engine replacement, 90 states, 1,000 stages", engine(), "miles")
    measure("Inventory, 90 states and orders, 1,000 stages", inventory(), "stock")
    measure("Saving, 7,000 states, 1,000 choices, 40 stages", savings(), "assets")
