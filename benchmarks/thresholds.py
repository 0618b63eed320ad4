"""Finding thresholds, beside the solve that they describe."""

import time

import loops
from _measure import report, timed
from _more_loops import two_queues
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


def measure(title, model, along, *, promised=False, repeats=3):
    solving, best = timed(lambda: sdp.solve(model, progress=False), 3, time.process_time)
    seconds, table = timed(
        lambda: thresholds(best, along, progress=False), repeats, time.process_time
    )
    measured = f"{seconds:.2f} s after a solve of {solving:.3f} s, mostly {table['kind'].mode()[0]}"
    target = ("3 times the solve, or 0.3 s", seconds <= max(3 * solving, 0.3)) if promised else ()
    report(title, measured, *target)


if __name__ == "__main__":
    print("CPU seconds")
    measure("Engine replacement, 90 states, 1,000 stages", engine(), "miles", promised=True)
    measure("Inventory, 90 states and orders, 1,000 stages", inventory(), "stock", promised=True)
    measure("Saving, 7,000 states, 40 stages", loops.savings()[0], "assets", promised=True)
    measure("Pricing, 301 states, 2,000 stages", loops.pricing()[0], "left")
    measure("Two queues, 6,561 states, 200 stages", two_queues()[0], "a")
    measure("Battery, 8,040 states, 720 stages", loops.battery()[0], "level")
    measure("Perishable stock, 161,051 states, 20 stages", loops.perishable()[0], "a5", repeats=1)
    measure("Lost sales, 559,682 states, 20 stages", loops.lost_sales()[0], "x", repeats=1)
