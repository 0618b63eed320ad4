"""Buy and sell power with a battery for a day, at made-up prices. Saves battery_arbitrage.png.

Each hour and price has a band: charge up to its lower end, discharge down to its upper end, and
rest in between, each as fast as the battery can. The band is wider the more is lost on the way.
"""

import math

import sdp
from sdp.policies import policy_map, thresholds

SIZE, CHARGE, DISCHARGE, EFFICIENCY = 20, 3, 4, 0.9
SHOCKS = {-15: 0.25, 0: 0.5, 15: 0.25}


def payment(t, shock, flow):
    price = 50 - 20 * math.cos((t - 4) * math.pi / 12) + shock
    return price * (flow / EFFICIENCY if flow > 0 else flow * EFFICIENCY)


model = sdp.Model(
    horizon=24,
    state={"level": range(SIZE + 1)},
    steps=[
        sdp.Chance({"shock": SHOCKS}),
        sdp.Decide(
            {"flow": range(-DISCHARGE, CHARGE + 1)},
            allowed=lambda level, flow: 0 <= level + flow <= SIZE,
            cost=payment,
            then={"level": lambda level, flow: level + flow},
        ),
    ],
)
best = sdp.solve(model)
table = thresholds(best, along="level")
print(table.query("shock == 0"))
axes = policy_map(best, x="t", y="level", at={"shock": list(SHOCKS)}, overlay=table)
axes[0].figure.savefig("battery_arbitrage.png")
