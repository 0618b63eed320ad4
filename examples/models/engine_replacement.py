"""When to replace a bus engine, after Rust, with round figures. Saves engine_replacement.png.

Running costs rise with the mileage, counted in 90 bins, and the bus runs for ever. The best policy
is a control limit: keep the engine up to some mileage, and replace it beyond.
"""

import math

import sdp
from sdp.policies import policy_curve, thresholds

PRICE, UPKEEP, BINS = 10, 0.005, 90
WEAR = {0: 0.35, 1: 0.6, 2: 0.05}

steps = [
    sdp.Decide(
        {"act": ["keep", "replace"]},
        cost=lambda mileage, act: PRICE if act == "replace" else UPKEEP * mileage,
        then={"mileage": lambda mileage, act: 0 if act == "replace" else mileage},
    ),
    sdp.Chance({"wear": WEAR}, then={"mileage": lambda mileage, wear: mileage + wear}),
]
state = {"mileage": sdp.Clipped(range(BINS))}
best = sdp.solve(sdp.Model(horizon=math.inf, discount=0.9999, state=state, steps=steps))
table = thresholds(best, along="mileage")
print(table)
policy_curve(best, "mileage").figure.savefig("engine_replacement.png")
