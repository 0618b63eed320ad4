"""Run a reservoir with a continuous level for a year, on made-up data. Saves reservoir.png.

Each month, water is released and sold. Then some of the rest evaporates, rain flows in, and what
does not fit spills.
"""

import numpy as np
from scipy.stats import gamma

import sdp
from sdp.policies import policy_map, thresholds

CAPACITY, KEPT, LEFTOVER_PRICE = 100, 0.98, 3
PRICES = [6, 6, 5, 3, 2, 2, 3, 4, 4, 5, 6, 7]
MEAN_INFLOWS = [8, 10, 18, 30, 35, 25, 12, 8, 8, 10, 10, 8]
INFLOWS = [sdp.discretize(gamma(4, scale=mean / 4), 10) for mean in MEAN_INFLOWS]
RELEASES = range(41)


def reservoir(levels):
    release = sdp.Decide(
        {"release": RELEASES},
        allowed=lambda level, release: release <= level,
        reward=lambda t, release: PRICES[t] * release,
        then={"level": lambda level, release: level - release},
    )
    rain = sdp.Chance(
        {"inflow": lambda t: INFLOWS[t]},
        then={"level": lambda level, inflow: min(KEPT * level + inflow, CAPACITY)},
    )
    return sdp.Model(
        horizon=12,
        state={"level": sdp.Grid(levels)},
        steps=[release, rain],
        terminal_reward=lambda level: LEFTOVER_PRICE * level,
    )


levels = np.linspace(0, CAPACITY, 101)
best = sdp.solve(reservoir(levels))
finer = sdp.solve(reservoir(np.linspace(0, CAPACITY, 201)))
print(f"Revenue from a level of 62.5: {best.value(0, level=62.5):.2f}")
print(f"With half the grid's spacing: {finer.value(0, level=62.5):.2f}")

# Each month has a level to keep: release what lies above it, as far as the turbines allow.
table = thresholds(best, along="level")
print(table)
policy_map(best, x="t", y="level", overlay=table).figure.savefig("reservoir.png")
