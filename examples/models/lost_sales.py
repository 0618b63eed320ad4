"""Lost sales with a lead time of two periods, in the long run. Saves lost_sales.png.

No base stock is optimal. The order falls as the stock or the order that is due rises, but by less
than one for one. A base stock on their sum, with a cap on the order, comes close.
"""

import math

from scipy.stats import poisson

import sdp
from sdp.policies import compare, policy_map, thresholds

PENALTY, MOST = 4, 25

model = sdp.Model(
    horizon=math.inf,
    average=True,
    state={"stock": sdp.Clipped(range(MOST + 1)), "due": range(11)},
    steps=[
        sdp.Decide({"order": range(11)}),
        sdp.Chance(
            {"demand": poisson(5)},
            cost=lambda stock, demand: max(stock - demand, PENALTY * (demand - stock)),
            then={
                "stock": lambda stock, demand, due: max(stock - demand, 0) + due,
                "due": lambda order: order,
            },
        ),
    ],
)
best = sdp.solve(model)
start = {"stock": 0, "due": 0}
print(f"A period costs {best.gain:.3f} in the long run")


def position(stock, due):
    return stock + due


table = thresholds(best, along=position, start=start)
print(table, compare(model, {"capped base stock": table}, start=start), sep="\n\n")
policy_map(best, x="stock", y="due", overlay=table).figure.savefig("lost_sales.png")
