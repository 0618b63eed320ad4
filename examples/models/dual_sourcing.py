"""Buy from a fast, dear supplier and a slow, cheap one, on made-up data. Saves dual_sourcing.png.

Fast orders arrive at once, and slow ones a period later. With lead times one period apart, each
supplier has a base stock: order fast up to the lower, then slow up to the higher. So the slow order
is capped by the difference between the two.
"""

from scipy.stats import poisson

import sdp
from sdp.policies import policy_curve, thresholds

PREMIUM, PENALTY = 3, 19

model = sdp.Model(
    horizon=10,
    state={"stock": sdp.Clipped(range(-15, 31))},
    steps=[
        sdp.Decide({"fast": range(31), "slow": range(16)}, cost=lambda fast: PREMIUM * fast),
        sdp.Chance(
            {"demand": poisson(5)},
            cost=lambda stock, fast, demand: max(
                stock + fast - demand, PENALTY * (demand - stock - fast)
            ),
            then={"stock": lambda stock, fast, slow, demand: stock + fast + slow - demand},
        ),
    ],
)
best = sdp.solve(model)
fast, slow = (thresholds(best, along="stock", choice=name) for name in ("fast", "slow"))
print(fast, slow, sep="\n\n")
policy_curve(best, "stock").figure.savefig("dual_sourcing.png")
