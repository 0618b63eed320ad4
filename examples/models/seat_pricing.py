"""Price the seats of one flight, with made-up demand. Saves seat_pricing.png.

In each period at most one customer comes, and buys if the fare is below what they would pay.
Customers who come later would pay more. Seats left at departure are worth nothing.
"""

import math

import sdp
from sdp.policies import compare, policy_map, thresholds

SEATS, PERIODS = 15, 100
FARES = [100, 150, 200, 300, 400]


def chance_of_sale(t, fare):
    mean_willingness = 120 + 100 * t / PERIODS
    return 0.6 * math.exp(-fare / mean_willingness)


def sale(t, seats, fare):
    p = chance_of_sale(t, fare) if seats else 0
    return {1: p, 0: 1 - p}


def flight(fares):
    sell = sdp.Chance(
        {"sold": sale},
        reward=lambda fare, sold: fare * sold,
        then={"seats": lambda seats, sold: seats - sold},
    )
    steps = [sdp.Decide({"fare": fares}), sell]
    return sdp.Model(horizon=PERIODS, state={"seats": range(SEATS + 1)}, steps=steps)


best = sdp.solve(flight(FARES))

print(thresholds(best, along="seats", stages=range(0, PERIODS, 20)))

# Five fares fall in steps, but two have a threshold: charge the higher while few seats are left.
table = thresholds(sdp.solve(flight([200, 300])), along="seats")
print(table)

rules = {"two fares": table, "always 200": {"fare": 200}}
print(compare(flight(FARES), rules, start={"seats": SEATS}))
policy_map(best, x="t", y="seats").figure.savefig("seat_pricing.png")
