"""Produce to stock with limited capacity, on made-up data. Saves capacitated_inventory.png.

The best policy is a modified base stock: produce up to a target, or as near to it as the capacity
allows. The target rises ahead of a season whose demand exceeds the capacity.
"""

from scipy.stats import poisson

import sdp
from sdp.policies import threshold_plot, thresholds

MEANS, CAPACITY, PENALTY = [4, 4, 4, 5, 6, 9, 11, 11, 8, 5, 4, 4], 8, 9

model = sdp.Model(
    horizon=12,
    state={"stock": sdp.Clipped(range(-120, 51))},
    steps=[
        sdp.Decide({"make": range(CAPACITY + 1)}, then={"stock": lambda stock, make: stock + make}),
        sdp.Chance(
            {"demand": lambda t: poisson(MEANS[t])},
            cost=lambda stock, demand: max(stock - demand, PENALTY * (demand - stock)),
            then={"stock": lambda stock, demand: stock - demand},
        ),
    ],
)
best = sdp.solve(model)
table = thresholds(best, along="stock")
print(table)
threshold_plot(table).figure.savefig("capacitated_inventory.png")
